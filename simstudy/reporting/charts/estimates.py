"""Plots of the kept estimates themselves: zip plots and densities."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simstudy.contract import Floats, Ints
from simstudy.errors import InputError
from simstudy.reporting.charts import marks, words
from simstudy.reporting.charts.sample import sampled
from simstudy.reporting.charts.selection import LARGEST_DRAWN, PlotSource, looks, sole
from simstudy.reporting.charts.style import PALETTE
from simstudy.reporting.pairwise.ranks import Z_95
from simstudy.reporting.source import SummarySource, open_source

_STROKES = 200
_GRID_POINTS = 160
_DASHES = ("-", "--", "-.", ":", (0, (8, 2)))
_COVERS, _MISSES = PALETTE[5], PALETTE[1]
# So that a heavy tail does not flatten a picture, it leaves out:
_DENSITY_TAIL = 0.005  # this share of the estimates on each side,
_FENCE_IQRS = 6  # those that lie so many interquartile ranges beyond a quartile,
_WIDEST_DENSITY = 4  # what is so many times as far out as the median estimator's density goes,
_ZIP_TAIL = 0.015  # this share of the intervals' limits on each side,
_WIDEST_ZIP = 8  # and limits that are so many times as far from the truth as the median one.
_ROUNDING = 1e-12  # estimates that differ by less than this share are one value


def zip_plot(
    results: PlotSource,
    parameter: str | None = None,
    *,
    scenario: str | None = None,
    estimator: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one estimator's intervals, from those that hold the truth best to those that miss it.

    This is the zip plot of Morris, White and Crowther (arXiv:1712.03198). Here intervals are ranked
    by the error over their arm on the truth's side, which also suits those that are not symmetric.
    The black line is the coverage in all replications, and the grey band its 95% Monte Carlo
    interval. See `simstudy.plots` for the arguments.
    """
    whole = open_source(results)
    source, cell = narrow(whole, parameter=parameter, scenario=scenario, estimator=estimator)
    sample = sampled(source).sample(**cell).dropna(subset=["truth", "lower", "upper"])
    if sample.empty:
        raise InputError("{estimator} gave no interval for {parameter}.".format_map(cell))
    ax = marks.axes(ax, 4.6)
    origin = truth_line(
        ax, sample, words.spelling(source).row("parameter", cell["parameter"]), "interval"
    )
    ranked = sample.iloc[zip_order(sample)]
    count = min(len(ranked), _STROKES)
    centiles = (np.arange(count) + 0.5) / count
    drawn = ranked.iloc[(centiles * len(ranked)).astype(int)]
    lower, upper = ((drawn[end] - drawn["truth"]).to_numpy() for end in ("lower", "upper"))
    misses = (lower > 0) | (upper < 0)

    left, right = limits(np.concatenate([lower, upper]))
    # Infinite limits run off the axes, and an interval of no width still leaves a speck.
    span = right - left
    lower, upper = (origin + np.clip(end, -100 * span, 100 * span) for end in (lower, upper))
    upper = np.maximum(upper, lower + span / 150)
    thickness = min(72 * marks.inches(ax)[1] / count, 2)
    for which, colour in (~misses, _COVERS), (misses, _MISSES):
        strokes = 100 * centiles[which], lower[which], upper[which]
        marks.segments(ax, "x", *strokes, color=colour, linewidth=thickness)
    entries: marks.Entries = {
        "holds the truth": {"color": _COVERS, "linewidth": 3},
        "misses it": {"color": _MISSES, "linewidth": 3},
    }
    for row in source.summary.query("measure == 'coverage'").to_dict("records"):
        centre, half_width = 100 * row["value"], 100 * Z_95 * row["mcse"]
        ax.axhspan(
            centre - half_width,
            centre + half_width,
            color="black",
            alpha=0.15,
            linewidth=0,
            zorder=3,
        )
        ax.axhline(centre, color="black", linewidth=0.7)
        entries["coverage"] = {"color": "black", "linewidth": 0.7}
    ticks = sorted({0, 50, round(100 * (source.manifest.get("level") or 1), 4)})
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set(xlim=(origin + left, origin + right), ylim=(0, 100))
    ax.set(ylabel="Centile", title=words.spelling(source).row("estimator", cell["estimator"]))
    marks.legend(ax, entries)
    return ax


def zip_order(sample: pd.DataFrame) -> Ints:
    """Return the rows' order in a zip plot: every interval that misses comes after the rest."""
    truth, estimate, lower, upper = (
        sample[name].to_numpy() for name in ("truth", "estimate", "lower", "upper")
    )
    with np.errstate(all="ignore"):
        scaled_error = (truth - estimate) / (np.where(truth > estimate, upper, lower) - estimate)
    return np.lexsort((np.nan_to_num(np.abs(scaled_error)), (lower > truth) | (upper < truth)))


def densities(
    results: PlotSource,
    parameter: str | None = None,
    *,
    scenario: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the density of each estimator's estimates, or of its errors if the truth varies.

    The outermost 0.5% on each side, and whatever lies six interquartile ranges beyond a quartile,
    are out of view, so that a heavy tail does not flatten the picture.
    See `simstudy.plots` for the arguments.
    """
    whole = open_source(results)
    source, cell = narrow(whole, parameter=parameter, scenario=scenario)
    kept = sampled(source)
    samples = {name: kept.sample(**cell, estimator=name) for name in looks(source)}
    samples = {name: s[np.isfinite(s["estimate"] - s["truth"])] for name, s in samples.items()}
    samples = {name: sample for name, sample in samples.items() if len(sample)}
    if not samples:
        raise InputError("there is no estimate of {parameter} in {scenario}.".format_map(cell))
    ax = marks.axes(ax)
    origin = truth_line(
        ax,
        pd.concat(samples.values()),
        words.spelling(source).row("parameter", cell["parameter"]),
        "estimate",
    )
    entries: marks.Entries = {}
    colours = looks(whole)
    extents = []
    for name, sample in samples.items():
        errors, heights = density((sample["estimate"] - sample["truth"]).to_numpy())
        extents.append(np.abs(errors).max())
        # Estimators often coincide: dashes let the one beneath show through.
        dashes = _DASHES[list(colours).index(name) % len(_DASHES)]
        entries[name] = {"color": colours[name].colour, "linestyle": dashes}
        if len(errors) == 1:
            ax.axvline(origin + errors[0], **entries[name])
        else:
            ax.plot(origin + errors, heights, **entries[name])
    # One wild estimator must not squeeze the others into a spike.
    furthest = _WIDEST_DENSITY * np.quantile(extents, 0.5, method="lower") or np.inf
    ax.set_xlim(*np.clip(ax.get_xlim(), origin - furthest, origin + furthest))
    ax.set(ylim=(0, None), ylabel="Density", title=words.short(cell["scenario"]))
    marks.legend(ax, {words.spelling(source).row("estimator", k): x for k, x in entries.items()})
    return ax


def density(values: Floats) -> tuple[Floats, Floats]:
    """Return a Gaussian kernel density on a grid; one point if nearly all values are equal."""
    low, q1, q3, high = np.quantile(values, [_DENSITY_TAIL, 0.25, 0.75, 1 - _DENSITY_TAIL])
    if q3 > q1:
        fence = _FENCE_IQRS * (q3 - q1)
        low, high = max(low, q1 - fence), min(high, q3 + fence)
    if not high - low > _ROUNDING * max(abs(low), abs(high)):
        return np.array([low]), np.array([np.inf])
    inside = values[(values >= low) & (values <= high)]
    spread = (q3 - q1) / 1.34 or (high - low) / 4
    # Silverman's (1986) rule of thumb, but wide enough to bridge the gaps in a count's values.
    gaps = np.diff(np.unique(inside))
    bandwidth = max(0.9 * spread * len(values) ** -0.2, 0.6 * np.median(gaps) if len(gaps) else 0)
    bandwidth = max(bandwidth, (high - low) / _GRID_POINTS)
    grid = np.linspace(low - bandwidth, high + bandwidth, _GRID_POINTS)
    counts, edges = np.histogram(values, 1000, (grid[0] - 4 * bandwidth, grid[-1] + 4 * bandwidth))
    distances = (grid[:, None] - (edges[:-1] + edges[1:]) / 2) / bandwidth
    kernel_sums = np.exp(-(distances**2) / 2) @ counts
    return grid, kernel_sums / (len(values) * bandwidth * np.sqrt(2 * np.pi))


def narrow(source: SummarySource, **given: str | None) -> tuple[SummarySource, dict[str, str]]:
    """Keep one value of each key: the given one, or the only one. Return those too."""
    cell = {}
    for key, value in given.items():
        cell[key] = sole(source, key, value)
        source = source.where({key: cell[key]})
    return source, cell


def truth_line(ax: Axes, sample: pd.DataFrame, name: str, what: str) -> float:
    """Mark the truth and label the axis with a spelt name. Return the truth, or 0 if it varies."""
    fixed = sample["truth"].nunique() == 1
    origin = float(sample["truth"].iloc[0]) if fixed else 0.0
    ax.axvline(origin, **marks.REFERENCE, zorder=4)
    ax.set_xlabel(name if fixed else f"{name}: {what} \N{MINUS SIGN} truth")
    marks.even_ticks(ax, "x")
    return origin


def limits(errors: Floats) -> tuple[float, float]:
    """Return a range that holds the truth and all but the wildest errors."""
    finite = errors[np.abs(errors) < LARGEST_DRAWN]
    if not len(finite):
        return -1, 1
    furthest = _WIDEST_ZIP * np.median(np.abs(finite)) or np.inf
    low, high = np.clip(np.quantile(finite, [_ZIP_TAIL, 1 - _ZIP_TAIL]), -furthest, furthest)
    low, high = min(low, 0), max(high, 0)
    margin = 0.15 * (high - low) or 1
    return float(low - margin), float(high + margin)
