"""A measure against a setting that the study sweeps."""

from __future__ import annotations

from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from simstudy.errors import InputError
from simstudy.reporting.charts import marks, words
from simstudy.reporting.charts.selection import Conditions, Look, PlotSource, Selection, select
from simstudy.reporting.columns import (
    is_numeric,
    label,
    level_codes,
    without_setting,
)
from simstudy.reporting.factors import NAMED
from simstudy.reporting.source import open_source
from simstudy.reporting.tables.sheet import PLAIN_TEXT

_MOST_POINTS = 40  # on a line; more get a band instead
DASHES: list[Any] = ["-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5))]
_LOG_GAIN = 1.5  # a logarithmic axis must make the values this many times less crowded
_CHARACTERS_AN_INCH = 14
_SLANTED_AN_INCH = 3  # names
_MOST_TICKS = 6  # at the setting's own values
_MOST_CROWDING = 8  # range over smallest gap, beyond which such ticks' labels would collide


def sweep(
    results: PlotSource,
    measure: str,
    setting: str,
    parameter: str | None = None,
    *,
    where: Conditions = None,
    target: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a measure against a setting, with 95% Monte Carlo intervals.

    Each combination of the other factors gets a line, and up to four are named in the legend;
    for more, see `panels`. Against an estimator's own setting, such as ``cut``,
    the other estimators are level lines. See `simstudy.plots` for the other arguments.
    """
    source = open_source(results)
    if not (source.settings or source.tunings):
        raise InputError("no setting varies between the scenarios, so there is none to sweep.")
    (setting,) = source.resolve([setting], "setting")
    selection = select(source, measure, parameter, where, target)
    if setting not in selection.settings:
        raise InputError(f"{setting} is not set for any {measure} of {selection.parameter}.")
    if setting in source.tunings:
        selection = _by_tuning(selection, setting)
    ax = marks.axes(ax)
    places = setting_axis(ax, selection.settings[setting].dropna())
    others = selection.data["scenario"].map(_combinations(selection, setting)).fillna("")
    data = selection.data.assign(x=places, line=others).dropna(subset=["x"])
    lines = list(data["line"].unique())
    few = len(lines) <= len(DASHES)
    entries = marks.estimator_entries(selection)

    for i, (name, look) in enumerate(selection.looks.items()):
        rows = data[data["estimator"] == name].sort_values("x")
        first = len(ax.lines)
        for line, dashes in zip(lines, DASHES if few else cycle("-"), strict=False):
            _curve(ax, rows[rows["line"] == line], look, dashes)
        nudge(ax, first, (i - (len(selection.looks) - 1) / 2) * min(2, 8 / len(selection.looks)))
    if few and len(lines) > 1:
        for line, dashes in zip(lines, DASHES, strict=False):
            entries[words.short(line, 36)] = {"color": "0.3", "linestyle": dashes, "linewidth": 1}
    ax.set_xlabel(selection.spell.name(selection.spell.naming.of_key(setting)))
    marks.measure_axis(ax, "y", selection)
    marks.legend(ax, entries)
    return ax


def _by_tuning(selection: Selection, setting: str) -> Selection:
    """Join an estimator's variants into one, and repeat each other estimator at every value."""
    values = selection.settings[setting]
    looks: dict[str, Look] = {}
    for name, look in selection.looks.items():
        looks.setdefault(without_setting(name, setting), look)
    bare = selection.data["estimator"].map(lambda name: without_setting(name, setting))
    data = with_level_lines(selection.data.assign(estimator=bare, at=values), "at")
    settings = data.pop("at").to_frame(setting)
    design = selection.design.assign(**{setting: 0})  # it is crossed with every factor
    return replace(selection, data=data, settings=settings, design=design, looks=looks)


def with_level_lines(data: pd.DataFrame, column: str) -> pd.DataFrame:
    """Repeat the rows that have no value in a column at each value that the others have."""
    lacking = data[column].isna()
    level = [data[lacking].assign(**{column: x}) for x in data[column].dropna().unique()]
    return pd.concat([data[~lacking], *filter(len, level)], ignore_index=True)


def _curve(ax: Axes, rows: pd.DataFrame, look: Look, dashes: Any) -> None:
    ax.plot(rows["x"], rows["value"], color=look.colour, linestyle=dashes, linewidth=1)
    if len(rows) > _MOST_POINTS:
        low, high = rows["value"] - rows["half_width"], rows["value"] + rows["half_width"]
        ax.fill_between(rows["x"], low, high, fc=look.colour, alpha=0.3)
        rows = rows[rows["heavy_tail"]]
    marks.points(ax, "y", rows["x"], rows, look)


def nudge(ax: Axes, first: int, points: float) -> None:
    """Shift the latest lines sideways, so that one estimator does not hide another."""
    shift = ScaledTranslation(points / 72, 0, ax.figure.dpi_scale_trans)
    for line in ax.lines[first:]:
        line.set_transform(ax.transData + shift)


def setting_axis(ax: Axes, values: pd.Series[Any], inches: float = 0) -> pd.Series[Any]:
    """Scale and label a horizontal axis of that width, and return the values' places on it."""
    places, names = level_codes(values)
    if not is_numeric(values):
        texts = [words.short(name, 20) for name in names]
        level = len(texts) * (1 + max(map(len, texts))) <= _CHARACTERS_AN_INCH * inches
        slant: dict[str, Any] = {} if level else {"rotation": 30, "ha": "right"}
        if slant and 0 < inches * _SLANTED_AN_INCH < len(texts):
            slant = {"rotation": 90}
        marks.name_ticks(ax.xaxis, range(len(names)), texts, 12, **slant)
        return pd.Series(places, values.index)
    levels = np.unique(values)
    # A logarithmic axis, if it spaces the values more evenly.
    may_be_log = len(levels) > 2 and levels[0] > 0
    if may_be_log and _crowding(np.log(levels)) < _crowding(levels) / _LOG_GAIN:
        ax.set_xscale("log")
        marks.plain_log_ticks(ax.xaxis)
        marks.name_ticks(ax.xaxis, levels, [f"{level:.3g}" for level in levels], _MOST_TICKS)
    elif 1 < len(levels) <= _MOST_TICKS and _crowding(levels) < _MOST_CROWDING:
        ax.set_xticks(levels, [f"{level:.4g}" for level in levels])
    return values


def _crowding(levels: Any) -> float:
    return float(np.ptp(levels) / max(np.diff(levels).min(), 1e-300))


def _combinations(selection: Selection, setting: str) -> dict[Any, str]:
    """Name each scenario's combination of the other factors."""
    # A setting that is no factor changes with the named scenarios.
    design, plain = selection.design, PLAIN_TEXT._replace(naming=selection.spell.naming)
    others = design.drop(columns=setting if setting in design else NAMED, errors="ignore")
    return {
        scenario: ", ".join(plain.column(str(key), label(value)) for key, value in row.items())
        for scenario, row in others.to_dict("index").items()
    }
