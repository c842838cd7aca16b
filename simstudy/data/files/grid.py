"""The cells of a table, before any of them is taken as a number, a date or a label."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from simstudy.contract import Floats, Ints, Mask
from simstudy.errors import InputError

log = logging.getLogger("simstudy")

MAX_BYTES = 1_000_000_000
MAX_COLUMNS = 2000
_CELLS_PER_CHUNK = 100_000
#: How far from the bottom totals and footnotes are looked for.
_FOOTER_ROWS = 20

_UNIT = re.compile(
    r"\(.*\)|\[.*\]|[-:]+|h|hrs?|hours?|min|minutes?|sec|seconds?|days?|weeks?|months?|years?"
    r"|km|mi|miles|cycles",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|average):?", re.IGNORECASE)
_COMMENT = r"#+ +[^0-9 ]"  # but not #DIV/0! or a system called # 12
_FOOTNOTE = re.compile(r"```|\(\d+ rows?.*\)|(notes?|source):.*|(\S+ +){4,}.*", re.IGNORECASE)

# Arrow's strings, with NaN for no value. Only pandas 3 means them by "str".
try:
    _TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
except TypeError:
    _TEXT = pd.StringDtype("pyarrow_numpy")  # type: ignore[call-overload]


@dataclass(frozen=True)
class Column:
    """A column's cells, as `text` (trimmed, "" where empty), as `stored` numbers, or as both.

    Workbooks, Parquet files and data frames store numbers, which need no parsing. `stored` is NaN
    where a cell holds none.
    """

    text: "pd.Series[str] | None" = None
    stored: Floats | None = None

    def take(self, rows: Mask | Ints) -> "Column":
        """Return the cells in some of the rows."""
        return Column(
            None if self.text is None else self.text.iloc[rows].reset_index(drop=True),
            None if self.stored is None else self.stored[rows],
        )

    def strings(self) -> "pd.Series[str]":
        """Return every cell as text; the stored number 2.0 is "2"."""
        if self.text is not None:
            return self.text
        return as_text(self.stored).str.removesuffix(".0")

    def empty(self) -> Mask:
        """Return where the cells hold nothing."""
        if self.text is None and self.stored is not None:
            return np.isnan(self.stored)
        return (self.strings() == "").to_numpy()


@dataclass(frozen=True)
class Grid:
    """Named columns of equal length; `rows` holds each row's number as a spreadsheet shows it."""

    source: str
    header: Sequence[str]
    columns: Sequence[Column]
    rows: Ints
    delimiter: str | None = None
    encoding: str = ""

    def row(self, index: int) -> str:
        """Say where a row is."""
        return f"row {self.rows[index]} of {self.source}"

    def take(self, rows: Mask) -> "Grid":
        """Return some of the rows."""
        if rows.all():
            return self
        return replace(self, columns=[c.take(rows) for c in self.columns], rows=self.rows[rows])


def as_text(cells: Any) -> "pd.Series[str]":
    """Return any values as text, with "" for no value."""
    return pd.Series(cells, dtype=_TEXT).fillna("")


def trimmed(cells: "pd.Series[str]") -> "pd.Series[str]":
    """Remove spaces of every kind, and the padding of fixed-width exports, around each cell."""
    return cells.str.strip(" \t\r\n\0\xa0\u2007\u2009\u202f\u200b\u3000\ufeff")


def text_columns(rows: Iterable[Sequence[str]], width: int) -> list[Column]:
    """Turn rows of at most `width` cells into columns, a chunk at a time to save memory."""
    remaining = iter(rows)
    chunks = [[as_text([])] for _ in range(width)]
    while chunk := list(islice(remaining, _CELLS_PER_CHUNK // max(width, 1))):
        # A full first row makes every column appear, however short the others are.
        columns = zip_longest([""] * width, *chunk, fillvalue="")
        for parts, cells in zip(chunks, columns, strict=False):
            parts.append(trimmed(as_text(cells[1:])))
    return [Column(pd.concat(parts, ignore_index=True)) for parts in chunks]


def check_size(source: str, rows: int, columns: int, max_rows: int) -> None:
    """Refuse a table beyond the stated limits."""
    if rows > max_rows:
        raise InputError(f"{source} has more rows than the limit of {max_rows:,}.")
    if columns > MAX_COLUMNS:
        raise InputError(f"{source} has more columns than the limit of {MAX_COLUMNS:,}.")


def check_bytes(source: object, size: int) -> None:
    """Refuse a file that holds too much once it is unpacked."""
    if size > MAX_BYTES:
        raise InputError(f"{source} unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB.")


def without_empty_rows(grid: Grid) -> Grid:
    """Drop the rows in which every cell is empty."""
    filled = np.zeros(len(grid.rows), dtype=bool)
    for column in grid.columns:
        filled |= ~column.empty()
    return grid.take(filled)


def without_trimmings(grid: Grid) -> Grid:
    """Drop what people put around data: repeated headers, comments, units, totals and footnotes."""
    repeated = np.ones(len(grid.rows), dtype=bool)
    for name, column in zip(grid.header, grid.columns, strict=True):
        repeated &= (column.strings() == name).to_numpy()
    comment = grid.columns[0].strings().str.match(_COMMENT).to_numpy(dtype=bool)
    for column in grid.columns[1:]:
        comment = comment & column.empty()
    grid = grid.take(~(repeated | comment))
    keep = np.ones(len(grid.rows), dtype=bool)

    def cells(index: int) -> list[str]:
        return [cell for column in grid.columns if (cell := column.strings().iloc[index])]

    def skip(index: int, what: str) -> None:
        log.warning("Skipped %s: it holds %s.", grid.row(index), what)
        keep[index] = False

    if keep.size and all(_UNIT.fullmatch(cell) for cell in cells(0)):
        skip(0, "units")
    for index in range(keep.size - 1, max(keep.size - _FOOTER_ROWS, 0), -1):
        first, *others = cells(index)
        # "Total" may also be a label like any other, and then it is seldom used only once.
        if _TOTAL.fullmatch(first) and sum((c.strings() == first).sum() for c in grid.columns) == 1:
            skip(index, "totals")
        elif not others and _FOOTNOTE.fullmatch(first):
            skip(index, "a footnote")
        else:
            break
    return grid.take(keep)
