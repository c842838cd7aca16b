"""The marks, axes and legends that the plots share."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from simstudy.measures.formulas import SHARES, SPREADS
from simstudy.reporting.charts.selection import Look, Selection
from simstudy.reporting.tables.digits import plain, with_minus

Direction = Literal["x", "y"]
#: A legend's entries: text -> the properties of its line.
Entries = dict[str, dict[str, Any]]

REFERENCE: dict[str, Any] = {"color": "0.25", "linewidth": 0.7, "linestyle": (0, (4, 2))}
_EXACT: dict[str, Any] = {"color": "black", "marker": "x", "markersize": 3, "mew": 0.6, "ls": ""}
PAGE_HEIGHT = 10  # inches; no figure is taller
#: A linear axis would flatten most values, so it turns logarithmic, if the largest is this many
#: times the smallest spread, or the typical size of a measure that has a sign.
_LOG_RATIO = 30
_SYMLOG_RATIO = 300
_HANDLE, _LETTER = 0.5, 0.062  # inches of a legend
_OURS = "simstudy-legend"


def axes(ax: Axes | None, width: float = 6, height: float = 3.6) -> Axes:
    """Return the caller's axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    new: Axes = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    return new


def segments(
    ax: Axes, along: Direction, at: ArrayLike, start: ArrayLike, stop: ArrayLike, **style: Any
) -> None:
    """Draw many parallel strokes as one path, which keeps files small."""
    at, start, stop = np.broadcast_arrays(at, start, stop)
    gap = np.full(at.shape, np.nan)
    across = np.column_stack([at, at, gap]).ravel()
    extent = np.column_stack([start, stop, gap]).ravel()
    x, y = (extent, across) if along == "x" else (across, extent)
    ax.plot(x, y, **{"solid_capstyle": "butt", **style})


def points(ax: Axes, along: Direction, at: ArrayLike, rows: pd.DataFrame, look: Look) -> None:
    """Draw values with their Monte Carlo intervals: hollow if heavy-tailed, a cross if exact."""
    at = np.asarray(at, dtype=float)
    value, half_width, exact = (rows[name].to_numpy() for name in ("value", "half_width", "exact"))
    heavy = rows["heavy_tail"].to_numpy()

    def mark(where: Any, numbers: Any, **style: Any) -> None:
        if where.any():
            x, y = (numbers, at) if along == "x" else (at, numbers)
            ax.plot(x[where], y[where], **style)

    segments(
        ax, along, at, value - half_width, value + half_width, color=look.colour, linewidth=1.5
    )
    shape = {"color": look.colour, "marker": look.marker, "markersize": 4, "linestyle": ""}
    mark(~heavy, value, **shape)
    mark(heavy, value, **shape, markerfacecolor="white")
    mark(np.isfinite(exact), exact, **_EXACT, zorder=3)


def measure_axis(ax: Axes, along: Direction, selection: Selection) -> None:
    """Title the plot, and scale and label the measure's axis. Call this after drawing."""
    axis = ax.xaxis if along == "x" else ax.yaxis
    axis.set_label_text(selection.spell.row("measure", selection.measure))
    ax.set_title(selection.spell.row("parameter", selection.parameter))
    set_scale = ax.set_xscale if along == "x" else ax.set_yscale
    values = selection.data["value"]
    typical = (values.abs() + selection.data["half_width"].fillna(0)).dropna().quantile(0.5)
    if is_logarithmic(selection.measure, values):
        set_scale("log")
        plain_log_ticks(axis)
    elif selection.measure not in SHARES and 0 < _SYMLOG_RATIO * typical < values.abs().max():
        # A few wild values must not flatten the rest.
        linear = 10 ** np.ceil(np.log10(typical))
        decades = np.log10(values.abs().max() / linear)
        set_scale("symlog", linthresh=linear, linscale=max(decades / 3, 1))
        plain_log_ticks(axis)
        far = linear * 10 ** np.floor(decades)
        ticks = np.unique([-far, -linear, 0, linear, far])
        axis.set_ticks(ticks[(ticks >= min(values.min(), 0)) & (ticks <= max(values.max(), 0))])
    else:
        even_ticks(ax, along)
    ax.autoscale(axis=along)  # margins for the new scale
    if selection.target is not None:
        (ax.axvline if along == "x" else ax.axhline)(selection.target, **REFERENCE, zorder=1)


def is_logarithmic(measure: str, values: pd.Series[float]) -> bool:
    return measure in SPREADS and 0 < _LOG_RATIO * values.min() < values.max()


def even_ticks(ax: Axes, along: Direction) -> None:
    width, height = inches(ax)
    axis, bins = (ax.xaxis, 1.2 * width + 2) if along == "x" else (ax.yaxis, 2 * height + 3)
    axis.set_major_locator(MaxNLocator(round(bins), steps=[1, 2, 5, 10]))


def plain_log_ticks(axis: Axis) -> None:
    axis.set_major_formatter(lambda x, _: with_minus(plain(x, 3)))
    axis.set_minor_locator(NullLocator())


def name_ticks(axis: Axis, at: ArrayLike, texts: Sequence[str], most: int, **style: Any) -> None:
    """Label places on an axis, or every so many of them if there are more than ``most``."""
    step = ceil(len(texts) / max(most, 1))
    axis.set_ticks(np.asarray(at)[::step], texts[::step], **style)


def inches(ax: Axes) -> tuple[float, float]:
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def estimator_entries(selection: Selection, *, exact: bool = True, **style: Any) -> Entries:
    entries: Entries = {
        selection.spell.row("estimator", name): {
            "color": look.colour,
            "marker": look.marker,
            "markersize": 4,
            **style,
        }
        for name, look in selection.looks.items()
    }
    if selection.data["heavy_tail"].any():
        hollow = {"color": "0.3", "marker": "o", "markersize": 4, "mfc": "white", "linestyle": ""}
        entries["heavy-tailed: no interval"] = hollow
    if selection.measure == "rejection_rate" and selection.target is not None:
        entries[f"level {selection.target:g}"] = REFERENCE
    if exact and selection.data["exact"].notna().any():
        entries["exact value"] = _EXACT
    return entries


def legend(ax: Axes, entries: Entries) -> None:
    """Put a legend beside the axes, where it hides nothing. Several axes share one, below them."""
    handles = [Line2D([], [], **style) for style in entries.values()]
    ax.legend(handles, list(entries), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    if len(ax.figure.axes) > 1 and isinstance(ax.figure, Figure):
        share_legend(ax.figure)


def share_legend(figure: Figure) -> None:
    """Hide the axes' legends, and give the figure one with all their entries."""
    entries: dict[str, Any] = {}
    for own in filter(None, (ax.get_legend() for ax in figure.axes)):
        texts = (text.get_text() for text in own.get_texts())
        entries |= dict(zip(texts, own.legend_handles, strict=True))
        own.set(visible=False, in_layout=False)
    if entries:
        figure_legend(figure, entries)


def figure_legend(figure: Figure, entries: Mapping[str, Any], **style: Any) -> None:
    """Put one legend below a figure, in place of any earlier one, in as few lines as fit."""
    for earlier in [each for each in figure.legends if each.get_gid() == _OURS]:
        earlier.remove()
    lengths = [_HANDLE + _LETTER * len(re.sub(r"\\[A-Za-z]+|[${}]", "", text)) for text in entries]
    fitting = (
        len(entries)
        if sum(lengths) < figure.get_figwidth()
        else figure.get_figwidth() / max(lengths)
    )
    lines = ceil(len(entries) / max(int(fitting), 1))
    constrained = isinstance(figure.get_layout_engine(), ConstrainedLayoutEngine)
    place: Any = "outside lower center" if constrained else "lower center"
    columns = ceil(len(entries) / lines)
    made = figure.legend(
        entries.values(), entries, loc=place, ncols=columns, frameon=False, **style
    )
    made.set_gid(_OURS)
