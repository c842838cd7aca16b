"""The tables of a report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from markupsafe import Markup

from simstudy.reporting.source import Names, SummarySource, choose_measures
from simstudy.reporting.tables import html, notes
from simstudy.reporting.tables.layout import Layout, arrange, layouts
from simstudy.reporting.tables.style import sheet_of
from simstudy.text import counted

_MOST_CELLS = 40_000
_LONGEST_OPEN_TABLE = 150  # rows
_MOST_FAILURES = 200
_LONGEST_REASON = 500  # characters
_MEASURES_ACROSS = 5


@dataclass(frozen=True)
class Listing:
    """A table of measures. One that is not ``open`` waits behind its title."""

    title: str
    html: Markup
    open: bool


def listings(
    source: SummarySource,
    chosen: Sequence[str],
    share: float,
    rows: Names | None,
    columns: Names | None,
) -> tuple[list[Listing], str]:
    """Return the tables of the chosen or usual measures, then of the others while there is room."""
    rows, columns = source.resolve(rows or ()), source.resolve(columns or ())
    main = layouts(source, chosen or None, rows, columns)
    room = int(share * _MOST_CELLS)
    found: list[Listing] = []
    for part, layout in chain(main, _other_tables(main, rows, columns)):
        is_main = len(found) < len(main)
        title = ", ".join(
            source.naming.of_value("measure", x).text for x in _measures(part, layout)
        )
        if layout.places.size > room:
            if is_main:
                start = layout.head(max(room // len(layout.columns), 1))
                title += f" (the first {len(start.rows):,} of {len(layout.rows):,} rows)"
                found.append(Listing(title, _html(part, start), open=False))
            return found, "The rest is in summary.parquet; simstudy show prints any part of it."
        room -= layout.places.size
        is_open = is_main and len(layout.rows) <= _LONGEST_OPEN_TABLE
        title += f" ({counted(len(layout.rows), 'row')})"
        found.append(Listing(title, _html(part, layout), is_open))
    return found, ""


def _other_tables(
    main: Sequence[tuple[SummarySource, Layout]], rows: list[str], columns: list[str]
) -> Iterator[tuple[SummarySource, Layout]]:
    for part, layout in main:
        others = [
            name for name in choose_measures(part, "all") if name not in _measures(part, layout)
        ]
        down, across = part.among(rows), part.among(columns)
        for first in range(0, len(others), _MEASURES_ACROSS):
            yield part, arrange(part, others[first : first + _MEASURES_ACROSS], down, across)


def _measures(source: SummarySource, layout: Layout) -> list[str]:
    shown = set(layout.data["measure"])
    return [name for name in choose_measures(source, "all") if name in shown]


def _html(source: SummarySource, layout: Layout) -> Markup:
    """Head a table with what is the same in all its cells, such as the parameter."""
    fixed = "; ".join(notes.fixed_keys(layout, html.SPELL._replace(naming=source.naming)))
    heading = f"<p><b>{fixed}</b></p>" if fixed else ""
    return Markup(heading + html.render(sheet_of(source, layout)))


def failures(source: SummarySource) -> tuple[list[dict[Any, Any]], int]:
    """Return the commonest failures, then warnings, and the number of rows left out."""
    table = source.failures
    if table.empty:
        return [], 0
    ranked = table.assign(
        warning=table["kind"] == "warning", reason=table["reason"].str.slice(0, _LONGEST_REASON)
    ).sort_values(["warning", "count"], ascending=[True, False], kind="stable")
    return ranked.head(_MOST_FAILURES).to_dict("records"), max(len(table) - _MOST_FAILURES, 0)
