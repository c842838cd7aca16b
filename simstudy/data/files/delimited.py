"""CSV, TSV and their relatives."""

import csv
import io
import logging
import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from simstudy.data.files.grid import MAX_BYTES, Grid, check_size, text_columns
from simstudy.data.files.header import SEARCHED_ROWS, TextRows, find_header
from simstudy.data.files.table import ReadOptions
from simstudy.errors import InputError
from simstudy.text import EncodingError, read_encoded

log = logging.getLogger("simstudy")

# On a tie the first wins, so a lone column of 12,5 and 13,1 is not split at its commas.
_DELIMITERS = "\t;,|"
_SEARCHED_CHARACTERS = 100_000


class LongRowError(InputError):
    """A row has more cells than the header."""


def read_delimited(
    path: Path, expect: Collection[str], options: ReadOptions, max_rows: int, *, ragged: bool
) -> Grid:
    """Return the cells below the header of a text file."""
    text, encoding = _decode(path, options.encoding)
    if not text or text.isspace():
        raise InputError(f"{path} is empty.")
    check_size(str(path), max(text.count("\n"), text.count("\r")) - 1, 0, max_rows)
    top = text[:_SEARCHED_CHARACTERS]
    delimiter = options.delimiter or _find_delimiter(top, expect)
    first_rows = _first_rows(top, delimiter)
    place, _ = find_header(first_rows, expect)
    header = [name.strip() for name in first_rows[place]]
    if place == 0 and _has_row_names(top, first_rows, delimiter):
        header.insert(0, "")
    if ragged:
        widest = 1 + max(line.count(delimiter) for line in text.splitlines())
        header += [""] * (widest - len(header))
    check_size(str(path), 0, len(header), max_rows)

    if '" ' in text and delimiter != " ":
        text = re.sub(rf'" +(?={re.escape(delimiter)}|\r|\n|$)', '"', text)
    # Unlike StringIO, this does not hold four bytes for every character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="")
    del text
    list(islice(_rows(lines, delimiter), place + 1))  # Move past the header.
    first = place + 2
    columns = text_columns(_body(lines, delimiter, len(header), first, path), len(header))
    rows = first + np.arange(len(columns[0].strings()) if columns else 0)
    return Grid(str(path), header, columns, rows, delimiter, encoding)


def _decode(path: Path, encoding: str | None) -> tuple[str, str]:
    try:
        text, found = read_encoded(path, MAX_BYTES, encoding)
    except EncodingError as error:
        raise InputError(f"{error} Or name its encoding with --encoding.") from None
    if encoding is None and not found.lower().startswith("utf") and not text.isascii():
        log.warning(
            "%s is not wholly UTF-8, and was read as cp1252. If labels look wrong, give "
            "--encoding; --encoding utf-8 names the first line that is not UTF-8.",
            path,
        )
    return text, found


def _has_row_names(text: str, rows: TextRows, delimiter: str) -> bool:
    """R's write.table starts each row with its name in quotes, and gives that column no heading.

    Between commas, the surplus cell could as well come from a decimal comma.
    """
    whole = rows[:-1] if len(text) == _SEARCHED_CHARACTERS else rows
    header, body = rows[0], [row for row in whole[1:] if row]
    quoted = re.match(rf'.*\r?\n"[^"]+"{re.escape(delimiter)}', text)
    one_more = all(len(row) == len(header) + 1 for row in body) and any(row[-1] for row in body)
    distinct = len({row[0] for row in body}) == len(body)
    return bool(quoted) and delimiter != "," and one_more and distinct


def _rows(lines: Iterator[str], delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _first_rows(text: str, delimiter: str) -> TextRows:
    return list(islice(_rows(io.StringIO(text, newline=""), delimiter), SEARCHED_ROWS))


def _find_delimiter(text: str, expect: Collection[str]) -> str:
    if declared := re.match(r'"?sep=(.)"?\s*[\r\n]', text):
        return declared[1]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = _first_rows(text, delimiter)
        place, found = find_header(rows, expect)
        return found, len(rows[place])

    best = max(_DELIMITERS, key=merit)
    # Spaces come last: they would also split a title into words that look like column names.
    return " " if merit(best) == (0, 1) and merit(" ")[0] else best


def _body(
    lines: Iterator[str], delimiter: str, width: int, first: int, path: Path
) -> Iterator[list[str]]:
    number = first
    try:
        for row in _rows(lines, delimiter, strict=True):
            if len(row) > width:
                if "".join(row[width:]).strip():
                    maybe_r = number == first and len(row) == width + 1
                    of_r = " If R wrote row names, use row.names = FALSE." if maybe_r else ""
                    raise LongRowError(
                        f"row {number} of {path} has {len(row)} cells, but the header has "
                        f"{width}. Give every column a heading, put quotes around a value that "
                        f"holds {delimiter!r}, or name the right separator with --delimiter.{of_r}"
                    )
                del row[width:]
            yield row
            number += 1
    except csv.Error:
        raise InputError(
            f'row {number} of {path} has a quotation mark (") that is not closed at the end of '
            "its cell. Close it or remove it."
        ) from None
