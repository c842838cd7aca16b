"""The lollipop plot."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simstudy.reporting.charts import marks
from simstudy.reporting.charts.selection import Conditions, PlotSource, select

_MOST_STRIPED = 100  # scenarios; thinner stripes would be a grey blur


def lollipop(
    results: PlotSource,
    measure: str,
    parameter: str | None = None,
    *,
    where: Conditions = None,
    target: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a measure for each scenario and estimator, on a stick that starts at its target.

    The thick stroke through each point is its 95% Monte Carlo interval.
    See `simstudy.plots` for the arguments.
    """
    selection = select(results, measure, parameter, where, target)
    scenarios = selection.design.index
    count = len(selection.looks)
    ax = marks.axes(ax, height=min(height(len(scenarios), count), marks.PAGE_HEIGHT))
    values = selection.data["value"]
    start = selection.target
    if start is None:
        start = values.min() / 2 if marks.is_logarithmic(measure, values) else 0
    for i, (look, rows) in enumerate(selection.by_estimator()):
        at = scenarios.get_indexer(pd.Index(rows["scenario"])) + (i + 1) / (count + 1) - 0.5
        marks.segments(ax, "x", at, start, rows["value"], color=look.colour, linewidth=0.5)
        marks.points(ax, "x", at, rows, look)

    places = np.arange(len(scenarios))
    if len(places) <= _MOST_STRIPED:
        for place in places[1::2]:
            ax.axhspan(place - 0.5, place + 0.5, color="0.95", linewidth=0, zorder=0)
    names = [selection.spell.row("scenario", name) for name in scenarios]
    marks.name_ticks(ax.yaxis, places, names, int(marks.inches(ax)[1] * 8))
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(scenarios) - 0.5, -0.5)
    marks.measure_axis(ax, "x", selection)
    marks.legend(ax, marks.estimator_entries(selection, linestyle=""))
    return ax


def height(scenarios: int, estimators: int) -> float:
    """Return the height in inches of a figure in which no two points touch."""
    return 1.2 + 0.09 * scenarios * (estimators + 1)
