"""Scatter plots of the kept estimates: against their standard errors, and against each other."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from simstudy.errors import InputError
from simstudy.reporting.charts import marks, words
from simstudy.reporting.charts.estimates import narrow, truth_line
from simstudy.reporting.charts.sample import sampled
from simstudy.reporting.charts.selection import LARGEST_DRAWN, PlotSource, looks
from simstudy.reporting.source import open_source, require

MOST_DOTS = 2000  # of one estimator
_FENCE = 3  # an axis ends this many times the width of the central 90% beyond it
# As a picture within the file, or each dot would be an element of its own.
_DOTS: dict[str, Any] = {
    "ls": "",
    "marker": "o",
    "ms": 2,
    "mew": 0,
    "alpha": 0.4,
    "rasterized": True,
}


def estimate_against_se(
    results: PlotSource,
    parameter: str | None = None,
    *,
    scenario: str | None = None,
    estimator: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each replication's standard error over its estimate, for all estimators or for one.

    A level line is an estimator's empirical standard error, which its dots should surround. A
    slope means that intervals are too short on one side of the truth.
    See `simstudy.plots` for the arguments.
    """
    whole = open_source(results)
    source, cell = narrow(whole, parameter=parameter, scenario=scenario)
    source = source if estimator is None else source.where({"estimator": estimator})
    kept = sampled(source)
    samples = {
        name: _finite(kept.sample(**cell, estimator=name)[["truth", "estimate", "se"]])
        for name in looks(source)
    }
    samples = {name: sample for name, sample in samples.items() if len(sample)}
    if not samples:
        raise InputError("no standard error was given for {parameter}.".format_map(cell))
    ax = marks.axes(ax)
    everything = pd.concat(samples.values())
    origin = truth_line(
        ax, everything, words.spelling(source).row("parameter", cell["parameter"]), "estimate"
    )
    spreads = source.summary.query("measure == 'empirical_se' and not heavy_tail")
    entries: marks.Entries = {}
    for name, sample in samples.items():
        colour = looks(whole)[name].colour
        ax.plot(origin + sample["estimate"] - sample["truth"], sample["se"], color=colour, **_DOTS)
        for spread in spreads.loc[spreads["estimator"] == name, "value"]:
            ax.axhline(spread, color=colour, linewidth=0.9)
        entries[name] = {"color": colour, "marker": "o", "linestyle": ""}
    if len(spreads):
        entries["empirical SE"] = {"color": "0.3", "linewidth": 0.9}
    _keep_in_view(ax, "x", origin + everything["estimate"] - everything["truth"])
    _keep_in_view(ax, "y", everything["se"])
    ax.set(ylabel="Standard error", title=words.short(cell["scenario"]))
    marks.legend(ax, {words.spelling(source).row("estimator", k): x for k, x in entries.items()})
    return ax


def method_against_method(
    results: PlotSource,
    first: str,
    second: str,
    parameter: str | None = None,
    *,
    scenario: str | None = None,
    of: str = "estimate",
    ax: Axes | None = None,
) -> Axes:
    """Draw the second estimator's results over the first's, for the same data sets.

    ``of`` is "estimate", "se", "lower" or "upper". They agree on the dashed diagonal, and a cross
    marks the truth. See `simstudy.plots` for the other arguments.
    """
    require([of], ["estimate", "se", "lower", "upper"], "quantity")
    source, cell = narrow(open_source(results), parameter=parameter, scenario=scenario)
    require([first, second], list(looks(source)), "estimator")
    kept = sampled(source.where({"estimator": [first, second]}))
    x, y = (
        kept.sample(**cell, estimator=name).set_index("replication") for name in (first, second)
    )
    both = _finite(pd.DataFrame({"x": x[of], "y": y[of]}))
    if both.empty:
        raise InputError(f"no replication has the {of} of both {first} and {second}.")
    ax = marks.axes(ax, 4, 4)
    ax.plot(both["x"], both["y"], color="0.15", **_DOTS)
    if of != "se" and x["truth"].nunique() == 1:
        truth = x["truth"].dropna().iloc[0]
        ax.plot(truth, truth, "+", color=looks(source)[second].colour, markersize=12, mew=1.2)
    # One scale for both axes, so that agreement is the diagonal.
    ends = [*ax.get_xlim(), *ax.get_ylim()]
    ax.set_xlim(min(ends), max(ends))
    _keep_in_view(ax, "x", pd.concat([both["x"], both["y"]]))
    spell = words.spelling(source)
    ax.set(
        ylim=ax.get_xlim(),
        xlabel=spell.row("estimator", first),
        ylabel=spell.row("estimator", second),
    )
    ax.plot([0, 1], [0, 1], transform=ax.transAxes, **marks.REFERENCE)
    ax.set_box_aspect(1)
    title = spell.row("parameter", cell["parameter"])
    ax.set_title(title if of == "estimate" else f"{title}: {of}")
    return ax


def _finite(sample: pd.DataFrame) -> pd.DataFrame:
    return sample.loc[(sample.abs() < LARGEST_DRAWN).all(axis="columns")].head(MOST_DOTS)


def _keep_in_view(ax: Axes, along: marks.Direction, values: "pd.Series[float]") -> None:
    """End an axis before values so wild that they would squeeze the rest into a corner."""
    low, high = values.quantile([0.05, 0.95])
    if high > low:
        get, put = (ax.get_xlim, ax.set_xlim) if along == "x" else (ax.get_ylim, ax.set_ylim)
        fence = _FENCE * (high - low)
        inside = values[values.between(low - fence, high + fence)]
        if len(inside) < len(values):
            margin = 0.05 * (inside.max() - inside.min())
            put(max(get()[0], inside.min() - margin), min(get()[1], inside.max() + margin))
            count = f"{len(values) - len(inside):,} out of view"
            place = (1, 0.02) if along == "x" else (1, 0.95)
            ax.text(*place, count, transform=ax.transAxes, ha="right", size="small", color="0.4")
    marks.even_ticks(ax, along)
