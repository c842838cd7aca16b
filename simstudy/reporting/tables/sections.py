"""Part a summary by the kind of its outputs, since each kind has measures of its own."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import pandas as pd

from simstudy.reporting.tables.layout import Layout, arrange
from simstudy.reporting.tables.source import Names, Source, choose_measures

Kind = Literal["estimate", "test", "value", "choice"]
# The first of these measures that a parameter has tells its kind.
_SIGNS: dict[str, Kind] = {
    **dict.fromkeys(["bias", "mse", "coverage"], "estimate"),
    "share": "choice",
    "rejection_rate": "test",
    "sd": "value",
}
_ORDER: tuple[Kind, ...] = ("estimate", "test", "choice", "value")
_MOST_ACROSS = 6


def kinds(summary: pd.DataFrame) -> dict[str, Kind]:
    """Return each parameter's kind. A choice's failure rate stands under its bare name."""
    found: dict[str, Kind] = {}
    for measure, kind in _SIGNS.items():
        for name in summary.loc[summary["measure"] == measure, "parameter"].unique():
            found.setdefault(name, kind)
    names = list(summary["parameter"].unique())
    choices = {choice_of(name, names) for name, kind in found.items() if kind == "choice"}
    otherwise: Kind = next((kind for kind in _ORDER if kind in found.values()), "estimate")
    for name in choices:
        found.setdefault(name, "choice")
    return {name: found.get(name, otherwise) for name in names}


def choice_of(parameter: str, parameters: list[str]) -> str:
    """Return the NAME of a choice's parameter NAME:LABEL, of which either may hold a colon."""
    stems = (name for name in parameters if parameter.startswith(f"{name}:"))
    return min(stems, key=len, default=parameter.partition(":")[0])


def sections(source: Source) -> Iterator[tuple[Kind, Source]]:
    of_row = source.summary["parameter"].map(kinds(source.summary))
    for kind in _ORDER:
        if (rows := of_row == kind).any():
            yield kind, replace(source, summary=source.summary[rows])


def layouts(
    source: Source, measures: Names | None, rows: Names | None = None, columns: Names | None = None
) -> list[tuple[Source, Layout]]:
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
