"""The nested loop plot of Rücker and Schwarzer (2014)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D, ScaledTranslation, blended_transform_factory

from simstudy.reporting.charts import marks, words
from simstudy.reporting.charts.selection import Conditions, PlotSource, select
from simstudy.reporting.columns import level_codes
from simstudy.reporting.source import as_list, require

CAPTION = (
    "Nested loop plot: every scenario, in the order that the stairs show. "
    "Bands are 95% Monte Carlo intervals."
)
_STAIR, _LABEL = 9, 13  # heights in points
_CROWDED = 100  # scenarios, beyond which lines and points are drawn finer


def nested_loop(
    results: PlotSource,
    measure: str,
    parameter: str | None = None,
    *,
    order: Sequence[str] = (),
    stairs: bool = True,
    where: Conditions = None,
    target: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a measure over all scenarios, in the order of loops nested over the factors.

    Bands are 95% Monte Carlo intervals; the ``stairs`` below the axes show each factor's level.
    ``order`` names factors, outermost first; the rest follow, those with the fewest levels first.
    See `simstudy.plots` for the other arguments.
    """
    selection = select(results, measure, parameter, where, target)
    design, order = selection.design, as_list(order)
    require(order, list(design.columns), "factor")
    rest = [key for key in design.columns if key not in order]
    order += sorted(rest, key=lambda key: design[key].nunique())
    levels = {key: level_codes(design[key]) for key in order}
    loops = pd.DataFrame({key: levels[key][0] for key in order}, design.index).sort_values(order)
    crowded = len(loops) > _CROWDED
    edges = np.arange(len(loops) + 1)

    ax = marks.axes(ax, 8, 0.9 + height(1, len(order)))
    for look, rows in selection.by_estimator():
        rows = rows.set_index("scenario").reindex(loops.index)
        x, value, half_width = (
            _steps(edges),
            np.repeat(rows["value"], 2),
            np.repeat(rows["half_width"], 2),
        )
        band = value - half_width, value + half_width
        ax.fill_between(x, *band, fc=look.colour, alpha=0.25, rasterized=crowded)
        ax.plot(x, value, color=look.colour, linewidth=0.7 if crowded else 1.1)
        heavy = rows["heavy_tail"].astype("boolean").fillna(False).to_numpy(bool)
        hollow: dict[str, Any] = {"mfc": "white", "mew": 0.6, "ms": 2 if crowded else 4}
        ax.plot(edges[1:][heavy] - 0.5, rows["value"][heavy], "o", color=look.colour, **hollow)
    ax.set(xlim=(0, len(loops)), xticks=[])
    marks.measure_axis(ax, "y", selection)
    for depth, key in enumerate(order if stairs else ()):
        _stairs(ax, depth, selection.spell.key(key), loops[key].to_numpy(), levels[key][1])
    marks.legend(ax, marks.estimator_entries(selection, exact=False, marker=""))
    return ax


def height(plots: int, factors: int) -> float:
    """Return the inches that so many plots take, with the factors' stairs below the last."""
    return 0.5 + 1.6 * plots + factors * (_STAIR + _LABEL + 3) / 72


def _steps(edges: Any) -> Any:
    return np.repeat(edges, 2)[1:-1]


def _stairs(ax: Axes, depth: int, key: str, places: Any, names: Sequence[str]) -> None:
    # Heights are in points from the axes' lower edge, whatever the scale of the measure.
    below = Affine2D().scale(1 / 72) + ax.figure.dpi_scale_trans
    below += ScaledTranslation(0, 0, ax.transAxes)  # type: ignore[arg-type]
    transform = blended_transform_factory(ax.transAxes, below)
    top = -3 - depth * (_STAIR + _LABEL + 3)
    shown = names if len(names) <= 10 else [*names[:3], "…", names[-1]]
    caption = f"{key}: {words.short(', '.join(shown), 80)}"
    ax.text(0, top - 2, caption, transform=transform, va="top", size="small", color="0.25")
    heights = top - _LABEL - _STAIR * (1 - places / max(len(names) - 1, 1))
    x = _steps(np.linspace(0, 1, len(places) + 1))
    stairs = Line2D(x, np.repeat(heights, 2), color="0.45", linewidth=0.6, clip_on=False)
    stairs.set_transform(transform)
    ax.add_artist(stairs)
