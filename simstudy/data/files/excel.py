"""The sheets of Excel's workbooks: .xlsx through openpyxl, and the older .xls through xlrd."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import iterparse
from zipfile import ZipFile

import numpy as np
from openpyxl.cell.read_only import EMPTY_CELL
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_timedelta_format
from openpyxl.utils import range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from simstudy.data.files.formats import unless_damaged
from simstudy.data.files.grid import check_bytes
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
from simstudy.errors import InputError, require_extra

_STRICT_NAMESPACE = b"purl.oclc.org/ooxml/spreadsheetml"


@contextmanager
def xlsx_sheets(path: Path) -> Iterator[list[Worksheet]]:
    """Open an .xlsx workbook."""
    with unless_damaged(path, ".xlsx workbook"):
        check_archive(path)
        with _opened(path, data_only=True) as reader:
            parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
            yield [
                Worksheet(
                    sheet.title,
                    sheet.sheet_state == "visible",
                    partial(_xlsx_rows, sheet),
                    partial(_xlsx_appearance, reader.archive, parts[sheet.title]),
                    partial(_formulas, path, sheet.title),
                )
                for sheet in reader.wb.worksheets
            ]


@contextmanager
def xls_sheets(path: Path) -> Iterator[list[Worksheet]]:
    """Open an .xls workbook."""
    require_extra("xlrd", "formats", f"{path} is an .xls workbook, or has a password. Reading .xls")
    import xlrd

    mend = "Save it again without a password, or as CSV."
    with unless_damaged(path, ".xls workbook", mend):
        check_bytes(path, path.stat().st_size)
        book = xlrd.open_workbook(
            file_contents=path.read_bytes(),
            logfile=io.StringIO(),
            formatting_info=True,
            ragged_rows=True,
        )
        yield [
            Worksheet(s.name, not s.visibility, partial(_xls_rows, s), partial(_xls_appearance, s))
            for s in book.sheets()
        ]


@contextmanager
def _opened(path: Path, *, data_only: bool) -> Iterator[Any]:
    # openpyxl warns about styles and extensions, which have no bearing on the values.
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        reader: Any = ExcelReader(file, read_only=True, data_only=data_only)
        with closing(reader.archive) as archive:
            workbook = "xl/workbook.xml"
            if workbook in archive.namelist() and _STRICT_NAMESPACE in archive.read(workbook):
                raise InputError(
                    f"{path} is a Strict Open XML workbook. Save it as an ordinary Excel workbook "
                    "(.xlsx), or as CSV."
                )
            reader.read()
            for sheet in reader.wb.worksheets:
                sheet.reset_dimensions()  # often stated wrongly
            yield reader


def _xlsx_appearance(archive: ZipFile, part: str) -> Appearance:
    """openpyxl tells this only of a workbook that it holds in memory as a whole."""
    found, row = Appearance(), 0
    with archive.open(part) as content:
        for _, element in iterparse(content):
            if element.tag.endswith("}row"):
                row = int(float(element.get("r", row + 1)))
                if element.get("hidden") in ("1", "true"):
                    found.hidden.append(range(row, row + 1))
                element.clear()
            elif element.tag.endswith("}mergeCell"):
                corners: Any = range_boundaries(element.attrib["ref"])
                left, top, right, bottom = corners
                found.merged.append(CellRange(range(top, bottom + 1), range(left, right + 1)))
    return found


def _xls_appearance(sheet: Any) -> Appearance:
    return Appearance(
        [
            CellRange(range(top + 1, below + 1), range(left + 1, beyond + 1))
            for top, below, left, beyond in sheet.merged_cells
        ],
        [range(row + 1, row + 2) for row, about in sheet.rowinfo_map.items() if about.hidden],
    )


def _xlsx_rows(sheet: Any) -> Iterator[list[SheetCell]]:
    def read(cell: Any) -> SheetCell:
        if cell.value is None:
            return VALUELESS if cell is not EMPTY_CELL and cell.data_type == "n" else EMPTY
        return _cell(cell.value, cell.number_format if isinstance(cell.value, float) else "")

    return (list(map(read, row)) for row in sheet.iter_rows())


def _formulas(path: Path, title: str) -> Iterator[tuple[int, int]]:
    with _opened(path, data_only=False) as reader:
        for row in reader.wb[title].iter_rows():
            yield from ((cell.row, cell.column) for cell in row if cell.data_type == "f")


def _xls_rows(sheet: Any) -> Iterator[list[SheetCell]]:
    import xlrd

    book = sheet.book
    epoch = MAC_EPOCH if book.datemode else WINDOWS_EPOCH

    def read(cell: Any) -> SheetCell:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return _cell(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return _cell(bool(cell.value))
        if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            return _cell(cell.value)
        code = book.xf_list[cell.xf_index].format_key
        pattern = book.format_map[code].format_str or BUILTIN_FORMATS.get(code, "")
        if is_timedelta_format(pattern):
            return _cell(timedelta(days=cell.value))
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _cell(from_excel(cell.value, epoch))
        return _cell(cell.value, pattern)

    return (list(map(read, row)) for row in sheet.get_rows())


def _cell(value: Any, pattern: str | None = "") -> SheetCell:
    if type(value) in (int, float):
        fixed = re.fullmatch(r"0\.(0+)", pattern or "")
        return number_cell(value, len(fixed[1]) if fixed else None)
    return f"a duration of {value}" if isinstance(value, timedelta) else str(value), np.nan
