"""Arrange a summary in rows and columns, whatever the format that it will be printed in.

Estimates, tests, choices and plain values have different measures, so each kind gets a section.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from simstudy.contract import Ints
from simstudy.errors import InputError
from simstudy.reporting.columns import (
    distinct,
    in_families,
    label,
    level_codes,
    with_informative,
    without_setting,
)
from simstudy.reporting.factors import grid_settings, stems
from simstudy.reporting.source import Names, SummarySource, choose_measures
from simstudy.reporting.tables.sheet import Labels, Note, Spelling, TableCell, TableSheet

#: The keys that name the data-generating mechanism.
OUTER_KEYS = ("study", "job", "scenario")
_MOST_CELLS = 5_000_000  # a guard on memory
_MOST_SETTING_COLUMNS = 3  # that label the rows in place of the scenarios' names
_MOST_GRID_COLUMNS = 5  # likewise, of a grid
OutputKind = Literal["estimate", "test", "value", "choice"]
# The first of these measures that a parameter has tells its kind.
_SIGNS: dict[str, OutputKind] = {
    **dict.fromkeys(["bias", "mse", "coverage"], "estimate"),
    "share": "choice",
    "rejection_rate": "test",
    "sd": "value",
}
_ORDER: tuple[OutputKind, ...] = ("estimate", "test", "choice", "value")
_MOST_ACROSS = 6  # tests, or labels of a choice, that are set side by side


@dataclass(frozen=True)
class Layout:
    """A table's shape.

    ``places``, of shape (rows, columns), holds each cell's position in ``data``, or -1.
    ``fixed`` holds the keys that have one value throughout, and so belong in the title.
    """

    data: pd.DataFrame
    row_keys: Labels
    column_keys: Labels
    rows: list[Labels]
    columns: list[Labels]
    places: Ints
    fixed: dict[str, str]
    outer: int = 0  # see `TableSheet`

    def placed(self, cells: Sequence[TableCell]) -> list[list[TableCell]]:
        """Put a cell for each row of ``data`` in its place, column by column."""
        padded = [*cells, TableCell()]  # for the position -1
        return [[padded[place] for place in column] for column in self.places.T.tolist()]

    def sheet(
        self,
        cells: Sequence[TableCell],
        title: Callable[[Spelling], str],
        notes: list[Note],
        source: SummarySource,
    ) -> TableSheet:
        """Return the table with these cells, one for each row of ``data``."""
        described = self.data[source.settings].iloc[self.places.max(axis=1)]
        shape = self.row_keys, self.column_keys, self.rows, self.columns
        return TableSheet(
            *shape, self.placed(cells), title, notes, described, None, source.naming, self.outer
        )

    def head(self, rows: int) -> "Layout":
        """Return the first rows alone."""
        places = self.places[:rows].copy()
        data = self.data.iloc[places[places >= 0]]
        places[places >= 0] = np.arange(len(data))
        return replace(self, data=data, rows=self.rows[:rows], places=places)


def arrange(
    source: SummarySource,
    measures: Sequence[str],
    rows: Names | None = None,
    columns: Names | None = None,
    *,
    by_settings: bool = True,
) -> Layout:
    """Lay out the given measures. Keys that were not named go where they are needed.

    With ``by_settings``, a grid's settings stand in for its scenarios' names.
    """
    data = source.summary[source.summary["measure"].isin(measures)]
    down, across = source.resolve(rows or ()), source.resolve(columns or ())
    placed_tunings = [name for name in source.tunings if name in down + across]
    for name in placed_tunings:  # these leave the estimators' labels
        bare = {label: without_setting(label, name) for label in data["estimator"].unique()}
        data = data.assign(estimator=data["estimator"].map(bare))
    if twice := [key for key in down if key in across]:
        raise InputError(f"'{twice[0]}' cannot be in both the rows and the columns.")

    figures, on_grid = data, grid_settings(data, source.settings)
    by_settings &= "scenario" not in down + across and len(on_grid) <= _MOST_GRID_COLUMNS
    if by_settings:
        data = data.assign(scenario=stems(data["scenario"], on_grid))
    settings = list(dict.fromkeys([*(on_grid if by_settings else ()), *source.settings]))
    outer = _outer_keys(data, settings, [*down, *across])
    unasked = 0 if set(settings) & {*down, *across} else len(outer)
    inner = [key for key in ("parameter", "estimator", "measure") if key not in down + across]
    inner = [key for key in inner if data[key].nunique() > 1]
    if not across and "measure" not in down:
        across = [*(key for key in inner if down and key != "measure"), "measure"]
    elif not across:
        across = inner
    down = [*outer, *down, *(key for key in inner if key not in across)]
    down = down or [key for key in ("parameter", "scenario", "study") if key not in across][:1]
    if not down:
        raise InputError("nothing is left for the rows. Name fewer columns.")

    row_labels, row_of = _side(data, down, measures)
    column_labels, column_of = _side(data, across, measures)
    if len(row_labels) * len(column_labels) > _MOST_CELLS:
        raise InputError(
            f"{len(row_labels):,} rows by {len(column_labels):,} columns is more than the limit of "
            f"{_MOST_CELLS:,} cells. Choose other columns, or fewer measures."
        )
    places = np.full((len(row_labels), len(column_labels)), -1)
    places[row_of, column_of] = np.arange(len(data))
    if np.count_nonzero(places >= 0) < len(data):
        raise InputError(
            "the summary has several rows for one scenario, estimator, parameter and measure. "
            "Add a column 'job' that tells them apart."
        )
    unplaced = [key for key in source.keys if key not in down + across and key != "study"]
    fixed = {key: data[key].iloc[0] for key in unplaced if data[key].nunique() == 1}
    if by_settings:  # a named scenario stands for its own settings
        for key in on_grid if fixed.get("scenario") else settings:
            if key not in down + across and data[key].nunique(dropna=False) == 1:
                fixed[key] = label(data[key].iloc[0])
    shape = tuple(down), tuple(across), row_labels, column_labels
    return Layout(figures, *shape, places, fixed, unasked)


def _outer_keys(data: pd.DataFrame, settings: list[str], named: Sequence[str]) -> list[str]:
    """Return the keys that, with those named, tell the scenarios apart."""
    identity = [key for key in OUTER_KEYS if key in data]
    scenarios = data[identity + settings].drop_duplicates()
    placed = [key for key in named if key in scenarios]
    keys = with_informative(scenarios, placed, identity[:-1])
    # Who lays out by one setting wants the other settings, if they are few, not scenarios' names.
    if any(key in settings for key in named):
        so_far = distinct(scenarios, keys)
        rest = [key for key in settings if distinct(scenarios, [*keys, key]) > so_far]
        keys = keys + rest if len(rest) <= _MOST_SETTING_COLUMNS else keys
    return with_informative(scenarios, keys, ["scenario", *settings])[len(placed) :]


def _side(
    data: pd.DataFrame, keys: Sequence[str], measures: Sequence[str]
) -> tuple[list[Labels], Ints]:
    """Return the rows' (or columns') labels in order, and the one that each record falls in."""
    position = np.zeros(len(data), dtype=np.int64)
    found = []
    for key in keys:
        codes, texts = level_codes(data[key])
        if key in ("measure", "parameter"):
            order = list(measures) if key == "measure" else in_families(texts)
            codes, texts = pd.Index(order).get_indexer(pd.Index(texts))[codes], order
        # Number the combinations so far, in order.
        position = np.unique(position * len(texts) + codes, return_inverse=True)[1]
        found.append((texts, codes))
    first = np.unique(position, return_index=True)[1]
    per_key = [[texts[code] for code in codes[first].tolist()] for texts, codes in found]
    return list(zip(*per_key, strict=True)) or [()], position


def kinds(summary: pd.DataFrame) -> dict[str, OutputKind]:
    """Return each parameter's kind. A choice's failure rate stands under its bare name."""
    found: dict[str, OutputKind] = {}
    for measure, kind in _SIGNS.items():
        for name in summary.loc[summary["measure"] == measure, "parameter"].unique():
            found.setdefault(name, kind)
    names = list(summary["parameter"].unique())
    choices = {choice_of(name, names) for name, kind in found.items() if kind == "choice"}
    otherwise: OutputKind = next((kind for kind in _ORDER if kind in found.values()), "estimate")
    for name in choices:
        found.setdefault(name, "choice")
    return {name: found.get(name, otherwise) for name in names}


def choice_of(parameter: str, parameters: list[str]) -> str:
    """Return the NAME of a choice's parameter NAME:LABEL, of which either may hold a colon."""
    stems = (name for name in parameters if parameter.startswith(f"{name}:"))
    return min(stems, key=len, default=parameter.partition(":")[0])


def sections(source: SummarySource) -> Iterator[tuple[OutputKind, SummarySource]]:
    of_row = source.summary["parameter"].map(kinds(source.summary))
    for kind in _ORDER:
        if (rows := of_row == kind).any():
            yield kind, replace(source, summary=source.summary[rows])


def layouts(
    source: SummarySource,
    measures: Names | None,
    rows: Names | None = None,
    columns: Names | None = None,
) -> list[tuple[SummarySource, Layout]]:
    """Lay out the given measures in one table; or without any, a table for each kind of output."""
    if measures is not None:
        return [(source, arrange(source, choose_measures(source, measures), rows, columns))]
    named = [source.resolve(names or ()) for names in (rows, columns)]
    found = []
    for kind, part in sections(source):
        down, across = map(part.among, named)
        chosen = choose_measures(part, None)
        if not (down or across) and len(chosen) == 1:
            key = {"test": "estimator", "choice": "parameter"}.get(kind)
            shown = part.summary[part.summary["measure"] == chosen[0]]
            across = [key] if key and 1 < shown[key].nunique() <= _MOST_ACROSS else []
        found.append((part, arrange(part, chosen, down, across)))
    return found
