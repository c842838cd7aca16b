"""Dates and times of day, in the usual spellings."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from simstudy.data.files.numbers import normalised
from simstudy.errors import InputError

_YEAR_FIRST = r"^(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})($|[ t].*)"
_YEAR_LAST = r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d{2})($|,? .*)"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NAMED_MONTH = (
    rf"^(?:\d{{1,2}}\.?[- ]?{_MONTH},?[- ]?|{_MONTH} \d{{1,2}},? )(?:\d{{4}}|\d{{2}})($|,? .*)"
)
_ZONE = r":\d\d(?:\.\d+)? ?(?:z|utc|[-+]\d\d:?(?:\d\d)?)$"
_CLOCK = r"(?:,? +|t)\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|z|utc|[-+]\d\d:?(?:\d\d)?)?"


def look_like_dates(cells: "pd.Series[str]") -> bool:
    """Say whether the first cell with a value is written like a date."""
    filled = normalised(cells[cells != ""].iloc[:100])
    first = filled[filled != ""].iloc[:1]
    return bool(first.str.match(f"{_YEAR_FIRST}|{_YEAR_LAST}|{_NAMED_MONTH}").any())


def parse_dates(
    cells: "pd.Series[str]",
    describe: Callable[[int], str],
    *,
    day_first: bool | None,
    neighbours: Iterable["pd.Series[str]"] = (),
) -> pd.DatetimeIndex:
    """Return a column's dates, with NaT where there is no value; in UTC if they name time zones.

    Parameters
    ----------
    describe
        Gives the start of a message about the cell at an index.
    day_first
        The order of day and month, if the user gave it.
    neighbours
        Other columns of dates, which may show that order if this one does not.
    """
    cells = normalised(cells)
    filled = (cells != "").to_numpy()
    year_last = cells.str.match(_YEAR_LAST).to_numpy(dtype=bool)
    if day_first is None and year_last.any():
        day_first = _day_comes_first(cells, describe, neighbours)
    iso = cells.str.replace(_YEAR_LAST, r"\3-\2-\1\4" if day_first else r"\3-\1-\2\4", regex=True)
    # Two-digit years as POSIX reads them: 69 to 99 are in the 1900s.
    iso = iso.mask(year_last & iso.str.match(r"(69|[7-9]\d)-"), "19" + iso)
    iso = iso.mask(year_last & iso.str.match(r"\d\d-"), "20" + iso)
    iso = iso.str.replace(_YEAR_FIRST, r"\1-\2-\3\4", regex=True)

    numeric = iso.str.fullmatch(rf"\d{{4}}-(?:0?\d|1[0-2])-\d{{1,2}}(?:{_CLOCK})?")
    named = iso.str.fullmatch(_NAMED_MONTH.removesuffix("($|,? .*)") + f"(?:{_CLOCK})?")
    iso = iso.str.upper()
    dates = pd.to_datetime(iso.where(numeric), format="ISO8601", errors="coerce", utc=True)
    dates = dates.dt.as_unit("us")
    # The flexible parser is slow and accepts nearly anything, so it sees only known shapes.
    if (rest := named | (numeric & dates.isna())).any():
        flexible = pd.to_datetime(iso[rest], format="mixed", errors="coerce", utc=True)
        dates = dates.mask(rest, flexible.dt.as_unit("us"))
    for index in np.flatnonzero(filled & dates.isna().to_numpy())[:1]:
        order = f" with the {'day' if day_first else 'month'} first" if year_last[index] else ""
        raise InputError(f"{describe(index)} is not a date{order}. Write it like 2020-04-23 14:30.")

    zoned = cells.str.contains(_ZONE).to_numpy(dtype=bool)
    if not zoned.any():
        return pd.DatetimeIndex(dates).tz_localize(None)
    for index in np.flatnonzero(filled & ~zoned)[:1]:
        raise InputError(f"{describe(index)} has no time zone, though other dates have one.")
    return pd.DatetimeIndex(dates)


def _day_comes_first(
    cells: "pd.Series[str]", describe: Callable[[int], str], neighbours: Iterable["pd.Series[str]"]
) -> bool:
    above_twelve = r"(?:1[3-9]|[23]\d)[-/.]"
    for column in (cells, *neighbours):
        if column.str.match(rf"{above_twelve}\d{{1,2}}[-/.]").any():
            return True
        if column.str.match(rf"\d{{1,2}}[-/.]{above_twelve}").any():
            return False
    parts = cells.str.extract(_YEAR_LAST).dropna()
    for index in parts.index[parts[0].astype(int) != parts[1].astype(int)][:1]:
        raise InputError(
            f"{describe(index)} could have the day or the month first. "
            "Give --day-first or --month-first."
        )
    return True
