"""Open a table, whichever kind of file or data frame holds it."""

import os
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from simstudy.data.files.delimited import read_delimited
from simstudy.data.files.formats import find_format
from simstudy.data.files.frames import read_frame, read_parquet
from simstudy.data.files.grid import Grid, without_empty_rows, without_trimmings
from simstudy.data.files.stata_spss import read_spss, read_stata
from simstudy.data.files.table import ReadOptions, Table
from simstudy.errors import InputError

MAX_ROWS = 20_000_000


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    expect: Collection[str] = (),
    options: ReadOptions | None = None,
    max_rows: int = MAX_ROWS,
    ragged: bool = False,
) -> Table:
    """Read a text file, a workbook, or a file of Parquet, Stata, SPSS or R; or take a data frame.

    Parameters
    ----------
    source
        A file's kind is told from its content. A folder is read as a Parquet data set.
    expect
        Column names that help to find the header row, the delimiter and the sheet. None of them
        has to be there.
    options
        Whatever the file itself leaves open.
    max_rows
        A longer table is refused before it is parsed.
    ragged
        Whether the rows of a text file may be longer than its header. Otherwise that is taken for
        a stray delimiter, and refused.

    Examples
    --------
    >>> read_table(pd.DataFrame({" Time": ["1.200,5", "7"]})).numbers("time").tolist()
    [1200.5, 7.0]
    """
    options = options or ReadOptions()
    if isinstance(source, pd.DataFrame):
        grid = read_frame(source, "the data frame", max_rows)
    elif isinstance(source, str | os.PathLike):
        grid = _from_file(Path(source).expanduser(), expect, options, max_rows, ragged)
    else:
        raise InputError(f"expected a path or a pandas data frame, not {type(source).__name__}.")
    return Table(grid, options)


def _from_file(
    path: Path, expect: Collection[str], options: ReadOptions, max_rows: int, ragged: bool
) -> Grid:
    match kind := find_format(path):
        case "parquet":
            return read_parquet(path, max_rows)
        case "stata":
            return read_stata(path, options.encoding, max_rows)
        case "spss":
            return read_spss(path, options.encoding, max_rows)
        case "r":
            from simstudy.data.files.r_files import read_r

            return read_r(path, expect, options.sheet, max_rows)
        case "text":
            grid = read_delimited(path, expect, options, max_rows, ragged=ragged)
        case _:
            from simstudy.data.files.excel import xls_sheets, xlsx_sheets
            from simstudy.data.files.opendocument import ods_sheets
            from simstudy.data.files.workbook import read_sheets

            opened = {"xlsx": xlsx_sheets, "xls": xls_sheets, "ods": ods_sheets}[kind]
            with opened(path) as sheets:
                grid = read_sheets(sheets, path, expect, options.sheet, max_rows)
    return without_trimmings(without_empty_rows(grid))
