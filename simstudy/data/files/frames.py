"""The cells of data frames and Parquet files, and of columns whose codes have labels."""

import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype, is_integer_dtype

from simstudy.data.files.grid import (
    Column,
    Grid,
    as_text,
    check_bytes,
    check_size,
    trimmed,
    without_empty_rows,
)
from simstudy.errors import InputError
from simstudy.text import counted

log = logging.getLogger("simstudy")

#: A column's name -> its codes -> their labels.
ValueLabels = Mapping[str, Mapping[Any, str]]

_LEADING_NUMBER = re.compile(r"[<>≤≥]?=? ?([-+]?[\d.,]*\d)")


def read_parquet(path: Path, max_rows: int) -> Grid:
    """Return the cells of a Parquet file, or of a folder of them."""
    import pyarrow
    import pyarrow.dataset

    try:
        stored = pyarrow.dataset.dataset(path.resolve(), format="parquet", partitioning="hive")
        check_size(str(path), stored.count_rows(), len(stored.schema), max_rows)
        frame = stored.to_table().to_pandas()
    except (pyarrow.ArrowException, OSError):
        what = "a folder, and not one of Parquet files" if path.is_dir() else "damaged"
        raise InputError(f"cannot read {path}: it is {what}.") from None
    return read_frame(frame, str(path), max_rows)


def read_frame(
    frame: pd.DataFrame, source: str, max_rows: int, labels: ValueLabels | None = None
) -> Grid:
    """Return a data frame's cells.

    A labelled code is its label as text. It stays a number, unless the labels are the numbers.
    """
    check_size(source, *frame.shape, max_rows)
    if named := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(named)
    header = [str(name).strip() for name in frame.columns]
    columns = []
    for name, cells in frame.reset_index(drop=True).items():
        known = (labels or {}).get(str(name))
        columns.append(_labelled(cells, known, source) if known else _column(cells))
    grid = without_empty_rows(Grid(source, header, columns, 1 + np.arange(len(frame))))
    if skipped := len(frame) - len(grid.rows):
        log.warning("Skipped %s of %s with no value at all.", counted(skipped, "row"), source)
    return grid


def without_missing_codes(
    cells: pd.Series, ranges: Sequence[tuple[Any, Any]], source: Path
) -> pd.Series:
    """Empty the cells whose codes the file declares as missing, and say so."""
    missing = np.zeros(len(cells), dtype=bool)
    for low, high in ranges:
        missing |= cells.between(low, high).fillna(False).to_numpy(dtype=bool)
    if missing.any():
        message = "The column %r of %s has a code for missing values in %s, read as empty."
        log.warning(message, cells.name, source, counted(int(missing.sum()), "row"))
    return cells.mask(missing)


def _column(cells: pd.Series) -> Column:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.astype(object)
    stored = None
    if is_float_dtype(cells) or is_integer_dtype(cells):
        stored = cells.to_numpy(dtype=float, na_value=np.nan)
        # Long identifiers and single precision would not come back from float64 as they were.
        if cells.dtype == np.float64:
            return Column(stored=stored)
        if cells.dtype.type is np.float32:
            # The number that was typed is the shortest that rounds to it: 10.1, not 10.1000004.
            stored = stored.astype(np.float32).astype(str).astype(float)
    elif cells.dtype == object:
        stored = np.array([cell if isinstance(cell, float) else np.nan for cell in cells], float)
    text = trimmed(as_text(cells))
    if stored is not None:
        text = text.mask(np.isfinite(stored), text.str.removesuffix(".0"))
    return Column(text, stored)


def _labelled(cells: pd.Series, labels: Mapping[Any, str], source: str) -> Column:
    codes = _column(cells)
    used = {code: labels[code] for code in cells.dropna().unique() if labels.get(code, "").strip()}
    if not used:
        return codes
    check_bytes(source, len(cells) * max(map(len, used.values())))
    text = trimmed(as_text(cells.astype(object).map(used)))
    bare = (text == "") & ~codes.empty()
    if codes.stored is not None and any(map(_is_another_number, used, used.values())):
        return Column(text.mask(bare, codes.strings()), np.where(bare, codes.stored, np.nan))
    if codes.stored is not None and bare.any():  # such as a time of 999, labelled "unknown"
        code, label = next(iter(used.items()))
        message = "The column %r of %s labels only some values, such as %s as %r. %s"
        advice = "Where a number is needed, such a value counts as that number."
        log.warning(message, cells.name, source, str(code).removesuffix(".0"), label, advice)
    return Column(text.mask(bare, codes.strings()), codes.stored)


def _is_another_number(code: float, label: str) -> bool:
    """Say whether a code only stands for the number in its label, as after Stata's `encode`."""
    number = _LEADING_NUMBER.match(label.strip())
    return number is not None and number[1] != f"{code:.15g}"
