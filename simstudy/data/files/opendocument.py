"""The sheets of an OpenDocument spreadsheet (.ods).

The XML is read here, because calamine makes an empty cell of an error such as #DIV/0!, and odfpy
is no longer kept.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import partial
from itertools import repeat
from pathlib import Path
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

import numpy as np

from simstudy.data.files.formats import unless_damaged
from simstudy.data.files.grid import check_bytes, check_size
from simstudy.data.files.workbook import (
    EMPTY,
    VALUELESS,
    Appearance,
    CellRange,
    SheetCell,
    Worksheet,
    check_archive,
    number_cell,
)

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "style", "table", "text")
)
_LAST_ROW = 2**24  # of the largest sheet that LibreOffice can make

#: Rows as the file stores them: the cells, and how often they repeat.
Runs = list[tuple[Sequence[SheetCell], int]]


@contextmanager
def ods_sheets(path: Path) -> Iterator[list[Worksheet]]:
    """Open an .ods workbook."""
    with unless_damaged(path, ".ods workbook", "Save it again without a password, or as CSV."):
        check_archive(path)
        yield list(_sheets(path))


def _sheets(path: Path) -> Iterator[Worksheet]:
    hidden: set[str | None] = set()
    runs: Runs = []
    size = 0
    row = 1
    appearance = Appearance()
    with ZipFile(path) as archive, archive.open("content.xml") as content:
        for _, element in iterparse(content):
            if element.tag == f"{_TABLE}table-row":
                cells, times = _cells(element, path), _repeats(element, "rows")
                size += times * sum(8 + len(text) for text, _ in cells)
                check_bytes(path, size)
                runs.append((cells, times))
                appearance.merged.extend(_merged(element, row))
                if element.get(f"{_TABLE}visibility", "visible") != "visible":
                    appearance.hidden.append(range(row, row + times))
                row += times
                element.clear()
            elif element.tag == f"{_TABLE}table":
                while runs and not runs[-1][0]:  # A sheet is often filled up with empty rows.
                    runs.pop()
                check_size(str(path), sum(times for _, times in runs), 0, _LAST_ROW)
                title = element.attrib[f"{_TABLE}name"]
                visible = element.get(f"{_TABLE}style-name", "") not in hidden
                rows, formulas = partial(_rows, runs), partial(_formulas, runs)
                yield Worksheet(title, visible, rows, partial(copy, appearance), formulas)
                runs, row, appearance = [], 1, Appearance()
                element.clear()
            elif element.find(f"{_STYLE}table-properties[@{_TABLE}display='false']") is not None:
                hidden.add(element.get(f"{_STYLE}name"))


def _rows(runs: Runs) -> Iterator[Sequence[SheetCell]]:
    for cells, times in runs:
        yield from repeat(cells, times)


def _formulas(runs: Runs) -> Iterator[tuple[int, int]]:
    for row, cells in enumerate(_rows(runs), 1):
        yield from ((row, column) for column, cell in enumerate(cells, 1) if cell is VALUELESS)


def _repeats(element: Element, what: str) -> int:
    times = int(element.get(f"{_TABLE}number-{what}-repeated", 1))
    if times < 1:
        raise ValueError(f"{what} are repeated {times} times")
    return times


def _merged(row: Element, number: int) -> Iterator[CellRange]:
    column = 1
    for cell in row:
        high, wide = (int(cell.get(f"{_TABLE}number-{w}-spanned", 1)) for w in ("rows", "columns"))
        if high * wide > 1:
            yield CellRange(range(number, number + high), range(column, column + wide))
        column += _repeats(cell, "columns")


def _cells(row: Element, path: Path) -> list[SheetCell]:
    cells: list[SheetCell] = []
    width = 0
    for element in row:
        times = _repeats(element, "columns")
        width += times
        if (cell := _cell(element)) is not EMPTY:
            check_size(str(path), 0, width, 0)
            cells += [EMPTY] * (width - times - len(cells)) + [cell] * times
    return cells


def _cell(element: Element) -> SheetCell:
    # A comment is a child of its own kind, and is left out.
    shown = "\n".join(map(_words, element.findall(f"{_TEXT}p")))
    kind = element.get(f"{_OFFICE}value-type")
    if kind in ("float", "percentage", "currency") and not shown.startswith(("#", "Err:")):
        decimals = re.fullmatch(r"-?\d+[.,](\d+)", shown)
        value = float(element.attrib[f"{_OFFICE}value"])
        return number_cell(value, len(decimals[1]) if decimals else None)
    if kind == "date":
        shown = element.attrib[f"{_OFFICE}date-value"].replace("T", " ")
    elif kind == "boolean":
        shown = element.attrib[f"{_OFFICE}boolean-value"].capitalize()
    elif kind == "time":
        shown = f"a duration of {shown or element.get(f'{_OFFICE}time-value')}"
    elif kind is None and f"{_TABLE}formula" in element.attrib and len(element) == 0:
        return VALUELESS
    shown = shown or element.get(f"{_OFFICE}string-value", "")
    return (shown, np.nan) if shown else EMPTY


def _words(element: Element) -> str:
    if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
        return " "
    return (element.text or "") + "".join(_words(child) + (child.tail or "") for child in element)
