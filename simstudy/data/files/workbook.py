"""Find the table in a workbook of any format."""

import logging
from array import array
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, product, repeat, zip_longest
from pathlib import Path
from typing import NamedTuple
from zipfile import ZipFile

import numpy as np
from openpyxl.utils import get_column_letter

from simstudy.data.files.grid import Column, Grid, as_text, check_bytes, check_size, trimmed
from simstudy.data.files.header import (
    SEARCHED_ROWS,
    TextRows,
    find_header,
    is_number,
    likeliest_table,
    named_table,
)
from simstudy.errors import InputError
from simstudy.text import counted

log = logging.getLogger("simstudy")

#: What a cell shows, and the number that it stores or NaN.
SheetCell = tuple[str, float]
EMPTY: SheetCell = ("", np.nan)
#: A cell that is there but has no value. It may hold a formula that was never calculated.
VALUELESS: SheetCell = ("", np.inf)


class CellRange(NamedTuple):
    """A rectangle of cells. Rows and columns count from 1."""

    rows: range
    columns: range


@dataclass(frozen=True)
class Appearance:
    """What a spreadsheet shows otherwise than it stores: merged cells, and runs of hidden rows."""

    merged: list[CellRange] = field(default_factory=list)
    hidden: list[range] = field(default_factory=list)


@dataclass(frozen=True)
class Worksheet:
    """A sheet, whose `rows` start at its first row and column, and may differ in length.

    `formulas` yields the row and column, from 1, of each formula, where a cell can be `VALUELESS`.
    """

    title: str
    visible: bool
    rows: Callable[[], Iterator[Sequence[SheetCell]]]
    appearance: Callable[[], Appearance]
    formulas: Callable[[], Iterator[tuple[int, int]]] = lambda: iter(())


def read_sheets(
    sheets: Sequence[Worksheet],
    path: Path,
    expect: Collection[str],
    wanted: str | int | None,
    max_rows: int,
) -> Grid:
    """Return the cells below the header of one sheet."""
    sheet = _choose(sheets, path, expect, wanted)
    top = _first_rows(sheet)
    if not any(map(any, top)):
        raise InputError(f"sheet '{sheet.title}' of {path} is empty.")
    appearance = sheet.appearance()
    above, header = _headings(top, find_header(top, expect)[0], appearance.merged)
    check_size(str(path), 0, len(header), max_rows)
    texts: list[list[str]] = [[] for _ in header]
    numbers = [array("d") for _ in header]
    rows: list[int] = []
    valueless: set[tuple[int, int]] = set()
    beside = characters = 0
    for number, cells in enumerate(islice(sheet.rows(), above + 1, None), above + 2):
        check_size(str(path), number - above - 1, 0, max_rows)
        named = cells[: len(header)]
        valueless.update((number, at) for at, cell in enumerate(named, 1) if cell is VALUELESS)
        filled = [place for place, (text, _) in enumerate(cells) if text.strip()]
        if not filled or filled[0] >= len(header):
            beside += bool(filled)
            continue
        # Cells to the right of the header are in columns without a heading.
        width = max(filled[-1] + 1, len(texts))
        check_size(str(path), 0, width, max_rows)
        characters += sum(len(text) for text, _ in cells)  # Many cells may share one long text.
        check_bytes(path, characters + 8 * width * (len(rows) + 1))
        while len(texts) < width:
            texts.append([""] * len(rows))
            numbers.append(array("d", [np.nan]) * len(rows))
        rows.append(number)
        for shown, stored, cell in zip(texts, numbers, chain(cells, repeat(EMPTY)), strict=False):
            shown.append(cell[0])
            stored.append(np.nan if cell is VALUELESS else cell[1])
    if valueless:
        _refuse_uncalculated(path, valueless.intersection(sheet.formulas()))
    if beside:
        message = "Skipped %s of %s with cells only to the right of the table."
        log.warning(message, counted(beside, "row"), path)
    header += [""] * (len(texts) - len(header))
    _mention_hidden(path, appearance.hidden, rows)
    if spread := [b for b in appearance.merged if _spread(b, header, rows, texts, numbers)]:
        row, column = min((block.rows[0], block.columns[0]) for block in spread)
        first = f"{get_column_letter(column)}{row}"
        message = "A merged cell of %s counts for each cell that it covers (%s, %d in all)."
        log.warning(message, path, first, len(spread))
    columns = [
        Column(trimmed(as_text(t)), np.array(n)) for t, n in zip(texts, numbers, strict=True)
    ]
    return Grid(str(path), header, columns, np.array(rows, dtype=np.int64))


def number_cell(value: float, decimals: int | None) -> SheetCell:
    """Return a number's cell. The labels 1.1 and 1.10 differ only in the decimals shown."""
    if decimals and value % 1 and float(padded := f"{value:.{decimals}f}") == value:
        return padded, value
    return str(value).removesuffix(".0"), value


def check_archive(path: Path) -> None:
    """Refuse a zipped workbook that unpacks to too much. No member yields more than it states."""
    with ZipFile(path) as archive:
        check_bytes(path, sum(member.file_size for member in archive.infolist()))


def _headings(top: TextRows, found: int, merged: Sequence[CellRange]) -> tuple[int, list[str]]:
    """Return the index of the last row of headings, and each column's lowest heading.

    A cell that is merged with the row above or below shows that the headings take several rows.
    """
    first = last = found
    for block in merged:
        start, stop = block.rows[0] - 1, block.rows[-1]
        if start <= found < stop <= len(top) and not any(map(is_number, chain(*top[start:stop]))):
            first, last = min(first, start), max(last, stop - 1)
    columns = zip_longest(*top[first : last + 1], fillvalue="")
    return last, [next(filter(None, map(str.strip, column[::-1])), "") for column in columns]


def _places(rows: Sequence[int], among: range) -> range:
    """Return the positions of some of a sheet's rows among the table's."""
    return range(bisect_left(rows, among.start), bisect_left(rows, among.stop))


def _mention_hidden(path: Path, hidden: Sequence[range], rows: Sequence[int]) -> None:
    if unseen := [rows[place] for run in hidden for place in _places(rows, run)]:
        log.warning(
            "%s has %s (the first is row %d). Hidden rows are read like the others: to leave "
            "them out, delete them.",
            *(path, counted(len(unseen), "hidden or filtered row"), min(unseen)),
        )


def _spread(
    block: CellRange,
    header: Sequence[str],
    rows: Sequence[int],
    texts: list[list[str]],
    numbers: "list[array[float]]",
) -> bool:
    """Copy a merged cell, which is stored once, to the cells that it covers. Say if there are any.

    A text is not copied sideways, where it is a note or the name of a total.
    """
    places, left = _places(rows, block.rows), block.columns[0] - 1
    if not places or rows[places[0]] != block.rows[0] or left >= len(header):
        return False
    text, number = texts[left][places[0]], numbers[left][places[0]]
    beside = [] if np.isnan(number) else range(left + 1, min(block.columns[-1], len(header)))
    columns = [left, *(column for column in beside if header[column])]
    for column, place in product(columns, places):
        texts[column][place], numbers[column][place] = text, number
    return bool(text) and len(columns) * len(places) > 1


def _refuse_uncalculated(path: Path, cells: set[tuple[int, int]]) -> None:
    """A formula that no spreadsheet has yet calculated would read as an empty cell."""
    if cells:
        row, column = min(cells)
        raise InputError(
            f"cell {get_column_letter(column)}{row} of {path} holds a formula without its value. "
            "Open the workbook in a spreadsheet program and save it."
        )


def _choose(
    sheets: Sequence[Worksheet], path: Path, expect: Collection[str], wanted: str | int | None
) -> Worksheet:
    by_title = {sheet.title: sheet for sheet in sheets}
    if wanted is not None:
        return by_title[named_table(path, "sheet", list(by_title), wanted)]
    visible = [sheet for sheet in sheets if sheet.visible] or sheets
    tops = ((sheet.title, _first_rows(sheet)) for sheet in visible)
    found = {title: find_header(top, expect)[1] for title, top in tops if any(map(any, top))}
    return by_title[likeliest_table(path, "sheet", found)]


def _first_rows(sheet: Worksheet) -> TextRows:
    return [[text for text, _ in row] for row in islice(sheet.rows(), SEARCHED_ROWS)]
