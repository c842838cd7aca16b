"""How often each label of a choice was picked."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simstudy.errors import InputError
from simstudy.reporting.charts import marks, words
from simstudy.reporting.charts.selection import Conditions, PlotSource
from simstudy.reporting.charts.style import PALETTE
from simstudy.reporting.factors import scenario_names
from simstudy.reporting.pairwise.ranks import Z_95
from simstudy.reporting.source import open_source, require
from simstudy.reporting.tables.layout import choice_of

_COLOURS = [*PALETTE[:6], "#bbbbbb"]  # the last is for all rarer labels together
_MOST_NAMED = 90  # bars


def shares(
    results: PlotSource,
    choice: str | None = None,
    *,
    where: Conditions = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a bar for each scenario and estimator, divided among the labels that it picked.

    ``choice`` is the name under which an estimator returned a `simstudy.Choice`. The black strokes
    are 95% Monte Carlo intervals of the divisions. See `simstudy.plots` for the other arguments.
    """
    summary = open_source(results).where(where or {}).summary
    rows = summary.assign(scenario=scenario_names(summary))[summary["measure"] == "share"]
    known = list(summary["parameter"].unique())
    stems = rows["parameter"].map({name: choice_of(name, known) for name in known})
    choices = list(stems.unique())
    if not choices:
        raise InputError("no estimator returned a Choice, so there are no shares to draw.")
    if choice is None and len(choices) > 1:
        raise InputError(f"choose one with choice=...: {', '.join(choices[:20])}.")
    choice = choice or choices[0]
    require([choice], choices, "choice")
    rows = rows[stems == choice]
    rows = rows.assign(label=rows["parameter"].str.slice(len(choice) + 1))
    bars = ["scenario", "estimator"]
    grid = rows.groupby([*bars, "label"], sort=False)["value"].sum().unstack(sort=False)
    counts = rows.groupby(bars, sort=False)["n_used"].max()
    grid = _commonest(grid.reindex(counts.index).fillna(0))

    ax = marks.axes(ax, height=min(height(len(grid)), marks.PAGE_HEIGHT))
    scenarios = pd.factorize(grid.index.get_level_values("scenario"))[0]
    gap = 0.5 if len(grid) > scenarios.max() + 1 else 0.0  # between scenarios of several bars
    at = np.arange(len(grid)) + gap * scenarios
    ends = grid.cumsum(axis="columns").clip(upper=1)
    entries: marks.Entries = {}
    for label, colour in zip(grid, _COLOURS, strict=False):
        ax.barh(at, grid[label], 0.8, ends[label] - grid[label], color=colour, linewidth=0)
        entries[str(label)] = {"color": colour, "linewidth": 6, "solid_capstyle": "butt"}
    for label in grid.columns[:-1]:
        end = ends[label].to_numpy()
        half_width = Z_95 * np.sqrt(end * (1 - end) / np.maximum(counts.to_numpy(), 1))
        marks.segments(
            ax, "x", at, end - half_width, end + half_width, color="black", linewidth=0.9
        )
    varying = [key for key in bars if rows[key].nunique() > 1] or ["estimator"]
    names = grid.index.to_frame()[varying].agg(": ".join, axis="columns")
    marks.name_ticks(ax.yaxis, at, [words.short(name) for name in names], _MOST_NAMED)
    ax.tick_params(axis="y", length=0)
    ax.set(xlim=(0, 1), ylim=(at[-1] + 0.6, -0.6), xlabel="Share", title=words.short(choice))
    marks.legend(ax, {words.short(label, 36): style for label, style in entries.items()})
    return ax


def height(bars: int) -> float:
    """Return the inches that a figure of so many bars needs."""
    return 1.2 + 0.2 * bars


def _commonest(grid: pd.DataFrame) -> pd.DataFrame:
    """Give the labels beyond the colours one column together."""
    if grid.shape[1] <= len(_COLOURS):
        return grid
    common = grid.columns.isin(grid.sum().nlargest(len(_COLOURS) - 1).index)
    others = {f"{(~common).sum()} others": grid.loc[:, ~common].sum(axis="columns")}
    return grid.loc[:, common].assign(**others)
