"""The data files of Stata and SPSS, through pyreadstat."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.data.files.formats import unless_damaged
from simstudy.data.files.frames import read_frame, without_missing_codes
from simstudy.data.files.grid import MAX_BYTES, Grid, check_bytes, check_size

# The display formats that make a number a date. pyreadstat itself knows only some of them.
_STATA_DATE = re.compile(r"%-?(?:t([cCdwmqhy])|d)")
_SPSS_DATE = re.compile(r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR")
_SPSS_DURATION = re.compile(r"[DM]?TIME")
_STATA_EPOCH, _SPSS_EPOCH = np.datetime64("1960-01-01", "us"), np.datetime64("1582-10-14", "us")
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}


def read_stata(path: Path, encoding: str | None, max_rows: int) -> Grid:
    """Return the cells of a .dta file. The missing values . and .a to .z are empty."""
    from pyreadstat import read_dta

    return _read(read_dta, "Stata file", path, encoding, max_rows)


def read_spss(path: Path, encoding: str | None, max_rows: int) -> Grid:
    """Return the cells of a .sav or .zsav file."""
    from pyreadstat import read_sav

    return _read(partial(read_sav, user_missing=True), "SPSS file", path, encoding, max_rows)


def _read(
    read: Callable[..., Any], kind: str, path: Path, encoding: str | None, max_rows: int
) -> Grid:
    check_bytes(path, path.stat().st_size)
    with unless_damaged(path, kind, "Save it again, or as CSV; or give its --encoding."):
        _, about = read(path, metadataonly=True, encoding=encoding)
        row_bytes = max(sum(about.variable_storage_width.values()), 1)
        check_size(str(path), about.number_rows or 0, len(about.column_names), max_rows)
        check_bytes(path, (about.number_rows or 0) * row_bytes)
        # A file need not state how many rows it has.
        limit = min(max_rows, MAX_BYTES // row_bytes) + 1
        frame, about = read(
            path, encoding=encoding, row_limit=limit, disable_datetime_conversion=True
        )
        check_bytes(path, len(frame) * row_bytes)
        for name, ranges in about.missing_ranges.items():
            limits = [(each["lo"], each["hi"]) for each in ranges]
            frame[name] = without_missing_codes(frame[name], limits, path)
        for name, stored_as in about.readstat_variable_types.items():
            if stored_as != "string":
                numbers = frame[name].astype(np.float32 if stored_as == "float" else np.float64)
                frame[name] = _as_displayed(numbers, about.original_variable_types[name] or "")
    return read_frame(frame, str(path), max_rows, about.variable_value_labels)


def _as_displayed(numbers: pd.Series, display: str) -> Any:
    """Return the dates or durations that a display format makes of numbers, or else the numbers."""
    values = numbers.to_numpy(dtype=float)
    if stata := _STATA_DATE.match(display):
        return _stata_dates(values, stata[1] or "d").astype("datetime64[us]")
    if _SPSS_DATE.match(display):
        return _SPSS_EPOCH + _steps(values * 1e6, "us")
    if _SPSS_DURATION.match(display):
        return numbers.map("a duration of {:g} seconds".format, na_action="ignore")
    return numbers


def _stata_dates(values: Any, period: str) -> Any:
    """Return the first moment of each period. Stata counts them from 1960, but years from 0."""
    first_year = _STATA_EPOCH.astype("datetime64[Y]")
    if period in _MONTHS_IN:
        return first_year + _steps(np.floor(values) * _MONTHS_IN[period], "M")
    if period == "y":
        return first_year + _steps(values - 1960, "Y")
    if period == "w":  # Every year has 52 weeks, of which the last is longer.
        return first_year + _steps(values // 52, "Y") + _steps(values % 52 * 7, "D")
    return _STATA_EPOCH + _steps(values * (86_400_000 if period == "d" else 1), "ms")


def _steps(values: Any, unit: str) -> Any:
    return values.round().astype(f"timedelta64[{unit}]")
