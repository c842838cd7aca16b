"""Arrange the cells of one printed table as its paper does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from simstudy.reporting.tables.sheet import Labels, runs, spans
from simstudy.tools.audit.papers import Layout
from simstudy.tools.audit.verdicts import Finding


class Heading(NamedTuple):
    key: str
    text: str
    span: int  # of rows or columns


class Row(NamedTuple):
    headings: list[Heading]  # those that begin in this row
    findings: list[Finding | None]


@dataclass(frozen=True)
class Grid:
    name: str
    caption: str
    corrections: list[str]  # those that any of its cells relies on
    row_keys: list[str]
    width: int
    heads: list[list[Heading]]  # a line for each column key
    groups: list[list[Row]]  # by the outermost row key, if there are several


def arrange(name: str, findings: Sequence[Finding], layout: Layout) -> Grid:
    """Return a table's grid. Keys that the layout lacks join the rows, if cells would collide."""
    labels = [
        {key: layout.labels.get(text, text) for key, text in finding.cell.labels.items()}
        for finding in findings
    ]
    given = [key for key in labels[0] if any(each.get(key) for each in labels)]
    row_keys = [key for key in layout.rows if key in given]
    column_keys = [key for key in layout.columns if key in given]

    def places(keys: Sequence[str]) -> list[Labels]:
        return [tuple(each.get(key, "") for key in keys) for each in labels]

    if len(set(places(row_keys + column_keys))) < len(findings):
        varying = [key for key in given if len(set(places([key]))) > 1]
        row_keys[-1:-1] = [key for key in varying if key not in row_keys + column_keys]
    if len(set(places(row_keys + column_keys))) < len(findings):  # the labels merge two cells
        return arrange(name, findings, layout.model_copy(update={"labels": {}}))

    at = dict(zip(zip(places(row_keys), places(column_keys), strict=True), findings, strict=True))
    rows, columns = _ordered(places(row_keys)), _ordered(places(column_keys))
    lines = [
        Row(headings, [at.get((row, column)) for column in columns])
        for row, headings in zip(rows, _headings(rows, row_keys), strict=True)
    ]
    groups = runs([row[:1] if len(row_keys) > 1 else () for row in rows])
    above = [heading for headings in _headings(columns, column_keys) for heading in headings]
    return Grid(
        name,
        layout.caption,
        list(dict.fromkeys(name for finding in findings for name in finding.corrections)),
        row_keys,
        len(columns),
        [[heading for heading in above if heading.key == key] for key in column_keys],
        [lines[group.start : group.stop] for group in groups],
    )


def _ordered(places: Sequence[Labels]) -> list[Labels]:
    """Return the distinct places, nested, with each key's values in the order of the file."""
    ranks = [
        {text: rank for rank, text in enumerate(dict.fromkeys(texts))}
        for texts in zip(*places, strict=True)
    ]
    return sorted(set(places), key=lambda place: list(map(dict.get, ranks, place)))


def _headings(places: Sequence[Labels], keys: Sequence[str]) -> list[list[Heading]]:
    """Return, for each place, the headings that begin there."""
    headings: list[list[Heading]] = [[] for _ in places]
    for depth, key in enumerate(keys):
        for text, members in spans(places, depth):
            headings[members.start].append(Heading(key, text, len(members)))
    return headings
