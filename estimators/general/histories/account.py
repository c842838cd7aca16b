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
from .forecast import forecast
from .scheme import HistoryScheme

UNSEEN = "failures outside the windows are taken to have been repaired minimally"
_MOST_POINTS = 400  # of a curve


def account(
    scheme: HistoryScheme,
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
        pieces = scheme.pieces
        unseen = np.array([np.any((pieces.observed == 0) & (pieces.start < pieces.stop))])
        estimates["rho"] = replace(
            estimates["rho"], notes={**(estimates["rho"].notes or {}), UNSEEN: unseen}
        )
    if window:
        estimates |= forecast(scheme, points, window, level, rng)
    if not (pictures and len(points)):
        return Fit(estimates)
    curves = _curves(scheme, estimands, points, estimates, level)
    return Fit(estimates, [*_checks(scheme, points[:1]), *curves])


def _checks(scheme: HistoryScheme, u: Floats) -> Iterator[Panel]:
    """Yield the observed against the fitted failures, and the residuals."""
    fleet = scheme.histories.fleet
    inspections = observed_plan(fleet).inspections
    grid = np.linspace(0, fleet.end.max(), int(np.clip(2**20 / len(fleet.end), 8, 200)))
    system, step = np.nonzero(grid < fleet.end[:, None])
    pieces, expected = _expected(scheme, u, (system, grid[step]))
    order = np.argsort(pieces.stop)
    ages, seen = pieces.stop[order], pieces.count[order]
    fitted = np.append(0, expected[order].cumsum())[np.searchsorted(ages, grid, "right")]
    steps = _thinned(np.r_[0, ages[seen > 0], grid[-1]], np.r_[0, seen[seen > 0], 0].cumsum())
    curves = [Curve("observed", *steps, style="step"), Curve("fitted", grid, fitted)]
    yield Panel("Observed and fitted failures", "age", "failures of all systems", curves)

    if not scheme.model.is_poisson:
        busiest = np.argmax(scheme.likelihood.failures)
        own = (pieces.system == busiest) & (pieces.start < pieces.stop) & (pieces.observed > 0)
        start, stop = pieces.start[own], pieces.stop[own]
        curve = Curve("fitted", *_thinned((start + stop) / 2, expected[own] / (stop - start), 5000))
        title = "Intensity of the system with most failures, given its repairs"
        yield Panel(title, "age", "failures per unit of time", [curve])

    pieces, expected = _expected(scheme, u, inspections)
    yield _count_residuals(pieces, expected) if inspections else _gap_residuals(pieces, expected)


def _expected(scheme: HistoryScheme, u: Floats, marks: Any) -> tuple[RiskIntervals, Floats]:
    """Return pieces, and the failures that each expects given the past, and a system's frailty."""
    fleet, mechanism = scheme.histories.fleet, scheme.mechanism(u[0])
    pieces = cut(fleet, len(scheme.model.laws), True, marks)
    expected = np.where(pieces.observed, replace(scheme.likelihood, intervals=pieces).gains(u), 0)
    factors = mechanism.factors(fleet.covariates) * np.ones(len(fleet.end))
    if scheme.model.eta:  # its posterior mean
        eta, integrals = (
            scheme.model.eta.of(mechanism.values),
            factors * np.bincount(pieces.system, expected),
        )
        factors *= (1 + eta * scheme.likelihood.failures) / (1 + eta * integrals)
    return pieces, expected * factors[pieces.system]


def _gap_residuals(pieces: RiskIntervals, expected: Floats) -> Panel:
    """Estimate the cumulative hazard of the rescaled gaps; each system's last one is censored."""
    first = np.append(True, (pieces.count[:-1] > 0) | (np.diff(pieces.system) != 0))
    gaps, failed = (np.add.reduceat(x, np.flatnonzero(first)) for x in (expected, pieces.count))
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


def _count_residuals(pieces: RiskIntervals, expected: Floats) -> Panel:
    """Compare the count between two inspections with its Poisson mean."""
    counted, plain = pieces.count > 0, (expected > 0) & ~pieces.grouped
    ends = keyed(pieces.system[plain], pieces.stop[plain])
    interval = np.searchsorted(ends, keyed(pieces.system[counted], pieces.stop[counted]))
    seen = np.bincount(interval, pieces.count[counted], len(ends))[: len(ends)]
    order = np.argsort(ends.imag)
    residuals = (seen - expected[plain]) / np.sqrt(expected[plain])
    curves = [
        Curve("intervals", *_thinned(ends.imag[order], residuals[order], 2000), style="points"),
        Curve("model", [0, ends.imag.max()], [0, 0], style="dashed"),
    ]
    title = "Residuals: counts have a standard deviation of 1 here if the model holds"
    return Panel(title, "age at the inspection", "(observed - fitted) / sqrt(fitted)", curves)


def _curves(
    scheme: HistoryScheme,
    estimands: Estimands,
    points: Floats,
    estimates: Mapping[str, Estimate],
    level: float,
) -> Iterator[Panel]:
    """Yield the intensity and the cost curves, with pointwise intervals."""
    fleet, mechanism = scheme.histories.fleet, scheme.mechanism(points)
    laws = mechanism.laws

    def band(values: Any) -> Floats:
        limits = np.quantile(values[1:], [(1 - level) / 2, (1 + level) / 2], 0, method="nearest")
        return np.vstack([values[0], limits])

    if scheme.model.is_poisson:
        ages = np.linspace(0, fleet.end.max(), 61)[1:]
        each = [law.hazard(ages[None], values) for law, values in laws]
        curves = [Curve("system", ages, *band(sum(each)))]
        if 1 < len(laws) <= 8:
            curves += [Curve(c, ages, own[0]) for c, own in zip(fleet.causes, each, strict=True)]
        title = "Intensity" + " where the covariates are 0" * bool(fleet.covariates)
        yield Panel(title, "age", "failures per unit of time", curves)

    def expected(times: Floats) -> Floats:
        return band(mechanism.cumulative_hazard(times[None]))

    setting = estimands.setting
    for label, text in (
        setting.items() if isinstance(setting, Mapping) else zip(setting, setting, strict=True)
    ):
        if text.strip().startswith(f"{PERIOD}@"):
            ratio = float(text.rpartition("@")[2])
            period = estimates.get(label) or estimates[at_time(PERIOD, ratio)]
            yield cost_panel(ratio, period, fleet.end.max(), expected)


def _thinned(x: Floats, y: Floats, most: int = _MOST_POINTS) -> tuple[Floats, Floats]:
    kept = np.unique(np.linspace(0, len(x) - 1, min(len(x), most)).round().astype(int))
    return x[kept], y[kept]
