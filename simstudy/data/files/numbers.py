"""Numbers as people type them: either decimal mark, with or without thousands separators."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from simstudy.contract import Floats, Mask
from simstudy.errors import InputError

#: What stands for "no value", in lower case. The full stop is Stata's and SAS's.
MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", ".")

_EXPONENT = r"(?:e[-+]?[0-9]+)?"
_OTHER = {".": ",", ",": "."}


class NotANumberError(InputError):
    """A cell is no number, whichever the decimal mark."""


def _pattern(decimal: str) -> str:
    mark, group = f"[{decimal}]", f"[{_OTHER[decimal]} ']"
    plain = rf"(?:[0-9]+{mark}?[0-9]*|{mark}[0-9]+){_EXPONENT}"
    grouped = rf"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+(?:{mark}[0-9]*)?"
    return rf"[-+]?(?:{plain}|{grouped}|inf|infinity)"


def normalised(cells: "pd.Series[str]") -> "pd.Series[str]":
    """Put cells in lower case, with ASCII digits, signs and spaces, and "" for no value."""
    if cells.str.contains(r"[^\x00-\x7f]").any():
        # Not NFKC, which would also turn 10 to the power 3, in superscript, into 103.
        full_width = range(0xFF01, 0xFF5F)  # the forms of "!" to "~" in East Asian text
        plain = dict(zip(full_width, range(ord("!"), ord("~") + 1), strict=True))
        plain |= str.maketrans("\xa0\u2009\u202f\u2212\u2019", "   -'")
        cells = cells.str.translate(plain)
    cells = cells.str.lower()
    return cells.mask(cells.isin(MISSING), "")


def parse_numbers(
    cells: "pd.Series[str]",
    describe: Callable[[int], str],
    *,
    decimal: str | None,
    delimiter: str | None,
    neighbours: Iterable["pd.Series[str]"] = (),
) -> Floats:
    """Return a column's numbers, with NaN where there is no value.

    Parameters
    ----------
    describe
        Gives the start of a message about the cell at an index.
    decimal, delimiter
        The decimal mark if the user gave one, and the file's delimiter if it has one.
    neighbours
        Other columns of numbers, which may show the decimal mark if this one does not.
    """
    cells = normalised(cells)
    empty = (cells == "").to_numpy()
    fits = _fits(cells)
    for index in np.flatnonzero(~(empty | fits["."] | fits[","]))[:1]:
        raise NotANumberError(f"{describe(index)} is not a number.")
    decimal = decimal or _decimal_mark(cells, fits, describe, delimiter, neighbours)
    for index in np.flatnonzero(~(empty | fits[decimal]))[:1]:
        raise InputError(
            f"{describe(index)} is not a number with the decimal mark '{decimal}'. Use one mark "
            "throughout, or check --decimal."
        )
    plain = cells.str.replace(f"[{_OTHER[decimal]} '+]", "", regex=True).str.replace(",", ".")
    numbers = plain.mask(empty, "nan").astype("float64[pyarrow]")
    return np.array(numbers.to_numpy(dtype=float, na_value=np.nan), dtype=np.float64)


def _fits(cells: "pd.Series[str]") -> dict[str, Mask]:
    return {mark: cells.str.fullmatch(_pattern(mark)).to_numpy(dtype=bool) for mark in _OTHER}


def _evident_mark(fits: dict[str, Mask]) -> str | None:
    """Return the mark that more cells require, if any does."""
    votes = {mark: int((fits[mark] & ~fits[other]).sum()) for mark, other in _OTHER.items()}
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _decimal_mark(
    cells: "pd.Series[str]",
    fits: dict[str, Mask],
    describe: Callable[[int], str],
    delimiter: str | None,
    neighbours: Iterable["pd.Series[str]"],
) -> str:
    if mark := _evident_mark(fits):
        return mark
    # Any mark that is left has three digits after it, and could separate thousands.
    marked = cells.str.contains("[.,]").to_numpy(dtype=bool)
    if not marked.any():
        return "."
    for neighbour in neighbours:
        if mark := _evident_mark(_fits(normalised(neighbour))):
            return mark
    if not cells.str.contains(",").any() and not _points_may_group(cells, delimiter):
        return "."
    index = int(marked.argmax())
    cell = cells.iloc[index]
    mark = "," if "," in cell else "."
    raise InputError(
        f"{describe(index)} could be {cell.replace(mark, '')} or {float(cell.replace(',', '.')):g}."
        f" Give --decimal '{_OTHER[mark]}' for the first or --decimal '{mark}' for the second."
    )


def _points_may_group(cells: "pd.Series[str]", delimiter: str | None) -> bool:
    if delimiter in (",", ";"):  # Semicolons are the sign of a country with decimal commas.
        return delimiter == ";"
    # No program writes 1.200 beside 850, unless it means 1200.
    return bool(cells.str.fullmatch(r".*\...0").any() and cells.str.fullmatch(r"[0-9]+").any())
