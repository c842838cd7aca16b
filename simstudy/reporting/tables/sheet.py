"""A table that is ready to print in any format: labels, printed cells, a title and footnotes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, NamedTuple

import pandas as pd

from simstudy.reporting.naming import Name, Naming, in_a_sentence
from simstudy.reporting.source import KEYS

Labels = tuple[str, ...]
#: The MCSE means nothing; replications are missing; the MCSE is an upper bound.
Mark = Literal["heavy", "gaps", "bound"]


class TableCell(NamedTuple):
    """One printed figure, with the marks that its footnotes explain."""

    value: str = "-"
    mcse: str = ""
    exact: str = ""
    marks: tuple[Mark, ...] = ()
    best: bool = False
    rank: str = ""


class Note(NamedTuple):
    """A footnote in plain text, and what it explains, if that is a mark or the best values.

    Its ``aside`` is for the study's author, and stays out of a table for a paper.
    """

    text: str
    about: Mark | Literal["best"] | None = None
    aside: str = ""


class Spelling(NamedTuple):
    """How a format writes plain text, parameters' names, and the marks of a `TableCell`."""

    text: Callable[[str], str]
    parameter: Callable[[str], str]
    heavy: str = "*"
    gaps: str = "†"
    bound: str = "‡"
    best: str = ""  # for a format without bold type
    rank: str = "<sup>{}</sup>"
    maths: Callable[[str], str] | None = None  # how mathematics is set, if it can be
    paper: bool = True
    naming: Naming = Naming()

    def bracket(self, cell: TableCell, mcse: str) -> str:
        """Return what follows a cell's value: its MCSE, as the format writes it, and its marks."""
        marks = "".join(getattr(self, mark) for mark in cell.marks)
        if cell.best:
            marks += self.best
        return f"({mcse}){marks}" if mcse else marks

    def superscript(self, cell: TableCell) -> str:
        return self.rank.format(cell.rank) if cell.rank else ""

    def note(self, note: Note) -> tuple[str, str]:
        """Return a footnote's mark, and its text unescaped."""
        mark: str = getattr(self, note.about) if note.about else ""
        if note.about == "best" and not mark:
            return "", f"In bold: {note.text[0].lower()}{note.text[1:]}"
        return mark, note.text if self.paper else f"{note.text} {note.aside}".rstrip()

    def name(self, name: Name) -> str:
        if name.parts:
            return f"({', '.join(map(self.name, name.parts))})"
        if name.tex and self.maths:
            return self.maths(name.tex)
        return self.parameter(name.text) if name.symbol else self.text(name.text)

    def key(self, key: str) -> str:
        """Spell the head of a column of labels."""
        name = self.naming.of_key(key)
        if self.paper and key in KEYS and key not in self.naming.labels:
            return self.text(key.capitalize())
        return self.name(name)

    def row(self, key: str, value: str) -> str:
        return self.name(self.naming.of_value(key, value, paper=self.paper))

    def column(self, key: str, value: str) -> str:
        """Spell a label that stands without its key's name above it."""
        if not value or key in ("", "study", "scenario", "parameter", "estimator", "measure"):
            return self.row(key, value)
        return f"{self.name(self.naming.of_key(key))} = {self.text(value)}"

    def measure(self, measure: str) -> str:
        """Spell a measure within a sentence."""
        return self.name(in_a_sentence(self.naming.of_value("measure", measure)))


#: Text as it stands, for a terminal, or to judge a width by.
PLAIN_TEXT = Spelling(str, str, paper=False)
#: Likewise, in a paper's words.
PAPER_TEXT = Spelling(str, str)


@dataclass(frozen=True)
class TableSheet:
    """What a format prints.

    ``cells`` go column by column. ``settings`` has a row for each of the table's, to describe a
    scenario in its heading. ``label`` is the name by which a document refers to the table.
    """

    row_keys: Labels
    column_keys: Labels
    rows: list[Labels]
    columns: list[Labels]
    cells: list[list[TableCell]]
    title: Callable[[Spelling], str]
    notes: list[Note]
    settings: pd.DataFrame = field(default_factory=pd.DataFrame)
    label: str | None = None
    naming: Naming = Naming()  # noqa: RUF009
    outer: int = 0  # the leading row keys that name the scenario, and that nobody placed

    def spelt(self, spell: Spelling) -> Spelling:
        """Return a format's spelling with this table's labels."""
        return spell._replace(naming=self.naming)

    def headers(self, spell: Spelling) -> list[Labels]:
        """Return each column's labels, from the top line down."""
        if not self.column_keys:
            return [("Value",)]
        return [tuple(map(spell.column, self.column_keys, column)) for column in self.columns]

    def row_labels(self, spell: Spelling) -> Iterator[tuple[int, list[str]]]:
        """Yield for each row how many leading labels repeat the row above, and all its labels."""
        above: Labels = ()
        spelt: list[str] = []
        for row in self.rows:
            same = next((i for i, text in enumerate(above) if text != row[i]), 0)
            spelt = spelt[:same] + list(map(spell.row, self.row_keys[same:], row[same:]))
            yield same, spelt
            above = row


def plain_title(text: str) -> Callable[[Spelling], str]:
    return lambda spell: spell.text(text)


def runs(labels: Sequence[Labels]) -> list[range]:
    """Return the positions of each run of equal labels."""
    starts = [i for i, label in enumerate(labels) if i == 0 or label != labels[i - 1]]
    return [range(*ends) for ends in pairwise([*starts, len(labels)])]


def spans(headers: Sequence[Labels], line: int) -> list[tuple[str, range]]:
    """Return the labels on one line of the header, each with the columns that it covers."""
    return [(headers[run[0]][line], run) for run in runs([each[: line + 1] for each in headers])]
