"""A table whose columns are found by name, and read as numbers, dates or text on request."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from inspect import signature
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.files.dates import look_like_dates, parse_dates
from simstudy.data.files.grid import Column, Grid, as_text
from simstudy.data.files.header import is_number, key, key_without_unit
from simstudy.data.files.numbers import parse_numbers
from simstudy.errors import InputError, suggest

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}

# What pandas and R's readr put in place of a blank heading.
_NO_HEADING = re.compile(r"|Unnamed: \d+|\.\.\.\d+")


@dataclass(frozen=True)
class ReadOptions:
    """How to read a table. Whatever is left as None is found from the file.

    Attributes
    ----------
    decimal
        The decimal mark, "." or ",". The other one may then separate thousands.
    delimiter
        One character, or "tab" or "space".
    encoding
        A text encoding, such as "cp1251".
    sheet
        The name of a workbook's sheet or of a table in an R file, or its number from 1.
    day_first
        Whether 03/04/2020 is 3 April (True) or 4 March (False).
    ignore
        Columns that have no bearing on the result, whatever their names suggest.
    """

    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    day_first: bool | None = None
    ignore: Sequence[str] = ()

    def __post_init__(self) -> None:
        names = [self.ignore] if isinstance(self.ignore, str) else self.ignore or ()
        object.__setattr__(self, "ignore", tuple(map(str, names)))
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not '{self.decimal}'.")
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or delimiter in '"\r\n':
                raise InputError(
                    f"--delimiter must be one character, 'tab' or 'space', not '{delimiter}'."
                )
            object.__setattr__(self, "delimiter", delimiter)

    @classmethod
    def of(cls, function: Callable[..., object], keywords: Mapping[str, Any]) -> Self:
        """Return those in the ``**keywords`` of a function, where its misspelt ones land too."""
        own = [each.name for each in fields(cls)]
        for word in (word for word in keywords if word not in own):
            named = signature(function).parameters.values()
            hint = suggest(word, [*(x.name for x in named if x.kind is not x.VAR_KEYWORD), *own])
            raise InputError(f"{function.__name__} has no argument '{word}'. {hint}")
        return cls(**keywords)


class Table:
    """The rows of a file or data frame, without the empty ones.

    A name matches a column whatever its case and stray spaces, and "time" matches "Time (h)".
    Asking for a column that is not there is an `InputError` that suggests the nearest.
    """

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        self._grid = grid
        self.options = options

    def __len__(self) -> int:
        return len(self._grid.rows)

    @property
    def source(self) -> str:
        """The file's path, or "the data frame"."""
        return self._grid.source

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns, as the file spells them."""
        return tuple(name for name in self._grid.header if name)

    def has(self, name: str) -> bool:
        """Say whether there is such a column."""
        return bool(self._matches(name))

    def name(self, column: str) -> str:
        """Return a column's name as the file spells it."""
        return self._grid.header[self._place(column)]

    def row(self, index: int) -> str:
        """Say where a row is, such as "row 5 of log.csv". Rows count as in a spreadsheet."""
        return self._grid.row(index)

    def cell(self, name: str, index: int) -> str:
        """Start a message about a cell, such as "row 5 of log.csv: time 'abc'"."""
        value = self._column(name).take(np.array([index])).strings().iloc[0]
        shown = value if len(value) <= 40 else f"{value[:37]}..."
        return f"{self.row(index)}: {self.name(name)} {shown!r}"

    def numbers(self, name: str, beside: Iterable[str] = ()) -> Floats:
        """Return a column as floats of shape (rows,), with NaN for empty cells, NA and ".".

        Infinities are allowed. The columns `beside`, where present, also hold numbers: they may
        show whether 5,000 is five or five thousand.
        """
        column = self._column(name)
        stored = np.full(len(self), np.nan) if column.stored is None else column.stored
        if column.text is None:
            return stored.copy()
        typed = parse_numbers(
            _typed(column),
            partial(self.cell, name),
            decimal=self.options.decimal,
            delimiter=self._grid.delimiter,
            neighbours=self._neighbours(beside),
        )
        return np.where(np.isnan(stored), typed, stored)

    def holds_dates(self, name: str) -> bool:
        """Say whether a column starts with a date."""
        text = self._column(name).text
        return text is not None and look_like_dates(text)

    def dates(self, name: str, beside: Iterable[str] = ()) -> pd.DatetimeIndex:
        """Return a column as dates, with NaT for empty cells; in UTC if they name time zones.

        The columns `beside`, where present, may show whether the day or the month comes first.
        """
        return parse_dates(
            self._column(name).strings(),
            partial(self.cell, name),
            day_first=self.options.day_first,
            neighbours=self._neighbours(beside),
        )

    def date(self, value: str, option: str, beside: Iterable[str] = ()) -> pd.DatetimeIndex:
        """Return the date that a user gave for an option, read like the columns `beside`."""
        return parse_dates(
            as_text([value.strip()]),
            lambda _: f"{option} {value!r}",
            day_first=self.options.day_first,
            neighbours=self._neighbours(beside),
        )

    def text(self, name: str) -> NDArray[Any]:
        """Return a column as an object array of str, shape (rows,), with "" for empty cells."""
        codes, labels = self.factor(name)
        return np.array(labels, dtype=object)[codes]

    def lowered(self, name: str) -> "pd.Series[str]":
        """Return a column as text in lower case."""
        return self._column(name).strings().str.lower()

    def factor(self, name: str) -> tuple[Ints, list[str]]:
        """Return a column's distinct texts, in order of appearance, after each row's index there.

        Texts that look the same are the same: accents are composed, and runs of spaces are one.
        """
        codes, distinct = pd.factorize(self._column(name).strings())
        tidy = [" ".join(unicodedata.normalize("NFC", text).split()) for text in distinct.tolist()]
        merged, labels = pd.factorize(np.array(tidy, dtype=object))
        return merged[codes].astype(np.int64), list(labels)

    def split(self) -> Iterator[tuple[int, bool, "Table"]]:
        """Yield each column's place, whether it has a heading, and a table of it alone.

        Without a heading it is called "column 3", or left out if it is empty too.
        """
        grid = self._grid
        for place, (name, column) in enumerate(zip(grid.header, grid.columns, strict=True)):
            titled = not _NO_HEADING.fullmatch(name)
            if titled or not column.empty().all():
                header = [name if titled else _untitled(place)]
                alone = replace(grid, header=header, columns=[column])
                yield place, titled, Table(alone, self.options)

    def places(self, name: str) -> list[int]:
        """Return where the columns of this name are, from 0. "column 3" is one without a name."""
        untitled = (place for place, titled, _ in self.split() if not titled)
        if places := self._matches(name) or [p for p in untitled if _untitled(p) == key(name)]:
            return places
        if self.columns and all(map(is_number, self.columns)):
            hint = "Its first row must name the columns."
        else:
            hint = suggest(name, [column[:40] for column in self.columns])
        if self._grid.encoding.endswith(("-le", "-be")):  # UTF-16 or 32, with no byte order mark
            hint += (
                f" It was read as {self._grid.encoding}. If its zero bytes are only padding, give "
                "--encoding utf-8."
            )
        raise InputError(f"{self.source} has no column '{name}'. {hint}")

    @cached_property
    def ignored(self) -> set[int]:
        """The places of the columns that the user ignores. Commas may separate their names."""
        lists = ([given] if self.has(given) else given.split(",") for given in self.options.ignore)
        return {place for names in lists for name in names if name for place in self.places(name)}

    def take(self, rows: Ints) -> "Table":
        """Return the rows at these positions. Messages still number them as the file does."""
        grid = self._grid
        columns = [column.take(rows) for column in grid.columns]
        return Table(replace(grid, columns=columns, rows=grid.rows[rows]), self.options)

    def stacked(self, places: Sequence[int]) -> tuple["Table", Ints]:
        """Return a row for each filled cell of these columns, and the positions they came from.

        The cells go to the first of the columns. A row with no such cell is kept once.
        """
        parts = [self._grid.columns[place] for place in places]
        filled = ~np.column_stack([part.empty() for part in parts])
        filled[:, 0] |= ~filled.any(axis=1)
        rows, which = np.nonzero(filled)
        none = np.full(len(self), np.nan)
        cells = Column(
            pd.concat([part.strings() for part in parts], ignore_index=True),
            np.concatenate([none if part.stored is None else part.stored for part in parts]),
        ).take(which * len(self) + rows)
        # The other columns of times are not repeated for each cell.
        kept = [place for place in range(len(self._grid.header)) if place not in places[1:]]
        columns = [cells if p == places[0] else self._grid.columns[p].take(rows) for p in kept]
        header = [self._grid.header[place] for place in kept]
        grid = replace(self._grid, header=header, columns=columns, rows=self._grid.rows[rows])
        return Table(grid, self.options), rows

    def without(self, name: str, pattern: str) -> tuple["Table", Mask]:
        """Return the table without a mark in the cells of one column, and the rows that had it."""
        column = self._column(name)
        if column.text is None or not (marked := column.text.str.contains(pattern)).any():
            return self, np.zeros(len(self), dtype=bool)
        columns = list(self._grid.columns)
        plain = column.text.str.replace(pattern, "", regex=True)
        columns[self._place(name)] = replace(column, text=plain)
        return Table(replace(self._grid, columns=columns), self.options), marked.to_numpy(bool)

    def _matches(self, name: str) -> list[int]:
        for form, wanted in ((str, name), (key, key(name)), (key_without_unit, key(name))):
            header = enumerate(self._grid.header)
            if places := [place for place, cell in header if cell and form(cell) == wanted]:
                return places
        return []

    def _place(self, name: str) -> int:
        places = self._matches(name)
        if len(places) > 1:
            raise InputError(f"{self.source} has {len(places)} columns '{name}'. Keep one.")
        if not places:
            self.places(name)  # raises, unless the name is that of a column without a heading
            raise InputError(f"{name} of {self.source} has no heading. Give it one.")
        return places[0]

    def _column(self, name: str) -> Column:
        return self._grid.columns[self._place(name)]

    def _neighbours(self, names: Iterable[str]) -> Iterator["pd.Series[str]"]:
        return (_typed(self._column(name)) for name in names if self.has(name))


def _untitled(place: int) -> str:
    return f"column {place + 1}"


def _typed(column: Column) -> "pd.Series[str]":
    """Return the cells that hold text, and "" in place of stored numbers."""
    text = column.strings()
    return text if column.stored is None else text.where(np.isnan(column.stored), "")
