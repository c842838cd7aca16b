"""What `fit` shows of one history beyond its estimates: a forecast, and pictures."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.contract import Curve, Estimate, Fit, Floats, Panel, at_time
from simstudy.data.records.history import keyed
from simstudy.generators.repairable import observed_plan
from simstudy.models.estimands import Estimands
from simstudy.models.likelihood.risk_intervals import RiskIntervals, cut
from simstudy.models.papers.power_law import PERIOD

from ...costs import cost_panel
from ...notes import annotated
from ..scheme import Scheme
from .forecast import forecast
from .scheme import HistoryScheme, parts_of, parts_with_points

UNSEEN = "failures outside the windows are taken to have been repaired minimally"
#: The points that are drawn of a curve, of a scatter plot, and of an intensity with its jumps.
_MOST_POINTS, _MOST_SCATTERED, _MOST_JUMPS = 400, 2000, 5000
#: The fitted failures are found on a grid of ages, with about this many points over all systems.
_GRID_POINTS = 2**20
_MOST_CURVES = 8  # more could not be told apart


def report(
    scheme: Scheme,
    estimands: Estimands,
    fit: Fit,
    points: Floats,
    window: float | None,
    level: float,
    rng: np.random.Generator,
    pictures: bool,
) -> Fit:
    """Add to a fit. ``points`` are the estimate and then draws of its uncertainty, or are empty."""
    estimates = dict(fit.estimates)
    if "rho" in estimates and scheme.model.rho:
        every = (part.intervals for part in parts_of(scheme))
        unseen = np.array([any(np.any((x.observed == 0) & (x.start < x.stop)) for x in every)])
        estimates["rho"] = annotated(estimates["rho"], {UNSEEN: unseen})
    if window:
        estimates |= forecast(scheme, points, window, level, rng)
    if not (pictures and len(points)):
        return Fit(estimates)
    panels = []
    for part, u in parts_with_points(scheme, points):
        own = [*_diagnostic_panels(part, u[:1]), *_intensity_panels(part, u, level)]
        if part.model.sample:
            label = ", ".join(part.histories.samples) or part.model.sample
            own = [replace(panel, title=f"{panel.title} (sample {label})") for panel in own]
        panels += own
    if isinstance(scheme, HistoryScheme):
        panels += _cost_panels(scheme, estimands, points, estimates, level)
    return Fit(estimates, panels)


def _diagnostic_panels(scheme: HistoryScheme, u: Floats) -> Iterator[Panel]:
    """Yield the observed against the fitted failures, and the residuals."""
    fleet = scheme.histories.fleet
    inspections = observed_plan(fleet).inspections
    grid = np.linspace(0, fleet.end.max(), int(np.clip(_GRID_POINTS / len(fleet.end), 8, 200)))
    system, step = np.nonzero(grid < fleet.end[:, None])
    intervals, expected = _expected(scheme, u, (system, grid[step]))
    order = np.argsort(intervals.stop)
    ages, seen = intervals.stop[order], intervals.count[order]
    fitted = np.append(0, expected[order].cumsum())[np.searchsorted(ages, grid, "right")]
    steps = _thinned(np.r_[0, ages[seen > 0], grid[-1]], np.r_[0, seen[seen > 0], 0].cumsum())
    curves = [Curve("observed", *steps, style="step"), Curve("fitted", grid, fitted)]
    yield Panel("Observed and fitted failures", "age", "failures of all systems", curves)

    if not scheme.model.is_poisson:
        busiest = np.argmax(scheme.likelihood.failures)
        own = (
            (intervals.system == busiest)
            & (intervals.start < intervals.stop)
            & (intervals.observed > 0)
        )
        start, stop = intervals.start[own], intervals.stop[own]
        curve = Curve(
            "fitted", *_thinned((start + stop) / 2, expected[own] / (stop - start), _MOST_JUMPS)
        )
        title = "Intensity of the system with most failures, given its repairs"
        yield Panel(title, "age", "failures per unit of time", [curve])

    intervals, expected = _expected(scheme, u, inspections)
    yield (
        _count_residuals(intervals, expected)
        if inspections
        else _gap_residuals(intervals, expected)
    )


def _expected(scheme: HistoryScheme, u: Floats, marks: Any) -> tuple[RiskIntervals, Floats]:
    """Return risk intervals, and their expected failures given the past and the frailty."""
    fleet, mechanism = scheme.histories.fleet, scheme.mechanism(u[0])
    intervals = cut(fleet, len(scheme.model.laws), True, marks)
    expected = np.where(
        intervals.observed, replace(scheme.likelihood, intervals=intervals).gains(u), 0
    )
    factors = mechanism.factors(fleet.covariates) * np.ones(len(fleet.end))
    if scheme.model.eta:  # its posterior mean
        eta = scheme.model.eta.of(mechanism.values)
        integrals = factors * np.bincount(intervals.system, expected)
        factors *= (1 + eta * scheme.likelihood.failures) / (1 + eta * integrals)
    return intervals, expected * factors[intervals.system]


def _gap_residuals(intervals: RiskIntervals, expected: Floats) -> Panel:
    """Estimate the cumulative hazard of the rescaled gaps; each system's last one is censored."""
    first = np.append(True, (intervals.count[:-1] > 0) | (np.diff(intervals.system) != 0))
    gaps, failed = (np.add.reduceat(x, np.flatnonzero(first)) for x in (expected, intervals.count))
    order = np.lexsort((-failed, gaps))
    gaps, failed, at_risk = gaps[order], failed[order] > 0, np.arange(len(gaps), 0.0, -1)
    x, y = _thinned(gaps[failed], np.cumsum(1 / at_risk[failed]))
    diagonal = [0, max(x[-1], y[-1])]
    curves = [
        Curve("gaps", x, y, style="points"),
        Curve("model", diagonal, diagonal, style="dashed"),
    ]
    title = "Residuals: rescaled gaps between failures are standard exponential if the model holds"
    return Panel(title, "integrated intensity between failures", "their cumulative hazard", curves)


def _count_residuals(intervals: RiskIntervals, expected: Floats) -> Panel:
    """Compare the count between two inspections with its Poisson mean."""
    counted, plain = intervals.count > 0, (expected > 0) & ~intervals.grouped
    ends = keyed(intervals.system[plain], intervals.stop[plain])
    interval = np.searchsorted(ends, keyed(intervals.system[counted], intervals.stop[counted]))
    seen = np.bincount(interval, intervals.count[counted], len(ends))[: len(ends)]
    order = np.argsort(ends.imag)
    residuals = (seen - expected[plain]) / np.sqrt(expected[plain])
    curves = [
        Curve(
            "intervals",
            *_thinned(ends.imag[order], residuals[order], _MOST_SCATTERED),
            style="points",
        ),
        Curve("model", [0, ends.imag.max()], [0, 0], style="dashed"),
    ]
    title = "Residuals: counts have a standard deviation of 1 here if the model holds"
    return Panel(title, "age at the inspection", "(observed - fitted) / sqrt(fitted)", curves)


def _band(values: Any, level: float) -> Floats:
    """Return a curve at the estimate, which is the first, with its pointwise limits."""
    limits = np.quantile(values[1:], [(1 - level) / 2, (1 + level) / 2], 0, method="nearest")
    return np.vstack([values[0], limits])


def _intensity_panels(scheme: HistoryScheme, points: Floats, level: float) -> Iterator[Panel]:
    """Yield the intensity, if no repair bears on it; at typical values of the laws' covariates."""
    fleet, model, mechanism = scheme.histories.fleet, scheme.model, scheme.mechanism(points)
    if not model.is_poisson:
        return
    ages, columns = np.linspace(0, fleet.end.max(), 61)[1:], fleet.covariates or {}
    inputs = {name for _, law in model.laws for name in law.inputs}
    ranges = {name: (x.min(), x.max()) for name, x in columns.items() if name in inputs}
    curves = []
    for conditions in replace(model, ranges=ranges).probes[:_MOST_CURVES]:
        factor = np.reshape(mechanism.factors(dict.fromkeys(columns, 0) | conditions), (-1, 1))
        each = [factor * law.hazard(ages[None], x) for law, x in mechanism.at(conditions).laws]
        label = ", ".join(f"{name} = {value:.4g}" for name, value in conditions.items())
        curves.append(Curve(label or "system", ages, *_band(sum(each), level)))
    if len(curves) == 1 and 1 < len(each) <= _MOST_CURVES:
        curves += [Curve(c, ages, own[0]) for c, own in zip(fleet.causes, each, strict=True)]
    title = "Intensity"
    if set(model.covariates) - inputs:
        title += f" where the {'other ' if inputs else ''}covariates are 0"
    yield Panel(title, "age", "failures per unit of time", curves)


def _cost_panels(
    scheme: HistoryScheme,
    estimands: Estimands,
    points: Floats,
    estimates: Mapping[str, Estimate],
    level: float,
) -> Iterator[Panel]:
    """Yield the cost curve of each replacement period that needs no conditions."""
    fleet = scheme.histories.fleet

    def expected(times: Floats) -> Floats:
        return _band(estimands.system(points).cumulative(times[None])[0], level)

    setting = estimands.setting
    labelled = setting if isinstance(setting, Mapping) else {text: text for text in setting}
    for label, text in labelled.items():
        if text.strip().startswith(f"{PERIOD}@"):
            ratio = float(text.rpartition("@")[2])
            period = estimates.get(label) or estimates[at_time(PERIOD, ratio)]
            yield cost_panel(ratio, period, fleet.end.max(), expected)


def _thinned(x: Floats, y: Floats, most: int = _MOST_POINTS) -> tuple[Floats, Floats]:
    kept = np.unique(np.linspace(0, len(x) - 1, min(len(x), most)).round().astype(int))
    return x[kept], y[kept]
