"""The `frailty_gamma` estimator."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy.special import gammaincinv, gammaln, ndtri

from simstudy.contract import Curve, Estimate, Fit, Floats, Ints, Mask, Settings
from simstudy.data.records.power_law import PowerLawData

from ..coverage_warnings import with_note
from ..numerics.roots import increasing_root
from . import panels
from .counts import NO_EXCESS, NO_FAILURES, check_fleet, overdispersed, system_totals
from .negative_binomial import Profile

# Variances are searched from where they add this part to the variance of a count.
_LEAST_EXCESS = 1e-8
_LARGEST_LIMIT = 1e30
_LAST_STEP = 1e-5  # in log eta; the error left is a hundredth of it or less
_PLUGGED_IN = "takes the estimated variance as known"
_FEW = 10
FEW_SYSTEMS = f"under {_FEW} systems, so the interval may undercover"
ONLY_GAMMA = "the interval may undercover badly unless the frailties are gamma"
LITTLE_KNOWN = "a system's own count says little, so the interval may undercover"


class FrailtyGamma(Settings):
    """Variance of a gamma frailty by maximum likelihood, with a profile-likelihood interval.

    It estimates ``eta``, the variance in the population that the systems came from.
    """

    name: ClassVar[str] = "frailty_gamma"
    version: ClassVar[int] = 1
    accepts: ClassVar[type] = PowerLawData

    def check(self, data: PowerLawData) -> None:
        """Refuse one system and unequal ends."""
        check_fleet(self.name, data)

    def estimate(self, data: PowerLawData, level: float = 0.95) -> dict[str, Estimate]:
        """Maximise the negative binomial likelihood of the systems' totals over eta >= 0."""
        self.check(data)
        totals = system_totals(data)
        failed, excess = totals.any(axis=1), overdispersed(totals)
        table = np.tile([[0], [np.nan], [0], [np.inf]], len(totals))
        if failed.any():
            table[:, failed] = _maximise(totals[failed], excess[failed], level)
        eta, se, lower, upper = table
        notes = {NO_FAILURES: ~failed, NO_EXCESS: failed & ~excess}
        return {"eta": Estimate(eta, se, lower, upper, notes)}

    def fit(self, data: PowerLawData, level: float = 0.95, pictures: bool = True) -> Fit:
        """Add each system's frailty by empirical Bayes, unless the variance is estimated as 0."""
        estimates = self.estimate(data, level)
        eta = np.asarray(estimates["eta"].estimate).item()
        (totals,) = system_totals(data)
        if eta == 0:
            return Fit(
                _with_coverage_warnings(estimates, totals, eta) if totals.any() else estimates
            )
        counts, group = np.unique(totals, return_inverse=True)
        size = 1 / eta
        shape, rate = size + counts, size + totals.mean()
        limits = gammaincinv(shape, [[(1 - level) / 2], [(1 + level) / 2]])
        table = np.array([shape, np.sqrt(shape), *limits]) / rate
        w = panels.density_grid(table)
        density = np.exp(size * (np.log(size) + w - np.exp(w)) - gammaln(size))
        drawn = [
            panels.frailty_panel(table, group),
            panels.count_panel(table, totals),
            panels.density_panel(Curve("gamma", np.exp(w), density)),
        ]
        estimates |= panels.frailty_rows(table, group, _PLUGGED_IN)
        return Fit(_with_coverage_warnings(estimates, totals, eta), drawn if pictures else ())


def _with_coverage_warnings(
    estimates: dict[str, Estimate], totals: Ints, eta: float
) -> dict[str, Estimate]:
    """Note the intervals that are known to undercover, given each system's failures."""
    results = with_note(estimates, FEW_SYSTEMS, ["eta"] if len(totals) < _FEW else [])
    results = with_note(results, ONLY_GAMMA, ["eta"])
    # The fitted law counts as 1 / eta failures of each system.
    weak = eta * totals.mean() < 2
    return with_note(results, LITTLE_KNOWN, results.keys() - {"eta"} if weak else [])


def _maximise(totals: Ints, excess: Mask, level: float) -> Floats:
    """Return estimate, se, lower and upper, of shape (4, fleets), for fleets with failures."""
    profile = Profile.of(totals)
    m, mean = profile.systems, profile.mean
    least = _LEAST_EXCESS / mean
    eta, peak, lower = np.zeros((3, len(least)))
    se = np.sqrt(2 / m) / mean  # from the expected information at 0

    def descent(eta: Floats, rows: Ints) -> Floats:
        """The score over about its information: the distance from the peak in log eta."""
        return np.asarray(-profile.score(eta, rows) * 2 / m * (1 + 1 / (eta * mean[rows])) ** 2)

    rows = np.flatnonzero(excess)
    by_moments = np.maximum((totals.var(axis=1) - mean) / mean**2, least)
    # Even with all failures in one system the estimate is only about m log(failures).
    best = _crossing(descent, rows, by_moments, np.ones(len(eta)), least, 100.0 * m)
    eta[rows], peak[rows] = best, profile.gain(best, rows)
    # The observed information is the slope of the derivative in eta. Where eta is next to 0, the
    # step follows the standard error instead.
    step = 1e-5 * np.maximum(best, se[rows])
    near, far = (profile.score(point, rows) / point for point in (best + step, best + 2 * step))
    se[rows] = np.sqrt(step / (near - far))

    def limit(z: float, rows: Ints, low: Floats, high: Floats | float) -> Floats:
        """Find where the signed root of the deviance is z. It is about linear in log(spread)."""

        def beyond(point: Floats, rows: Ints) -> Floats:
            deviance = 2 * np.maximum(peak[rows] - profile.gain(point, rows), 0)
            return np.asarray(np.copysign(np.sqrt(deviance), z) - z)

        spread = eta + 1 / mean  # a count's variance over the square of its mean
        start = np.clip(spread * np.exp(np.minimum(z * se / spread, 10)) - 1 / mean, low, high)
        return _crossing(beyond, rows, start, spread / se * start / (start + 1 / mean), low, high)

    z = float(ndtri((1 + level) / 2))
    rows = np.flatnonzero(peak > z**2 / 2)
    lower[rows] = limit(-z, rows, least, eta)
    upper = limit(z, np.arange(len(eta)), np.maximum(eta, least), _LARGEST_LIMIT)
    return np.array([eta, se, lower, upper])


@np.errstate(divide="ignore", invalid="ignore")
def _crossing(
    function: Callable[[Floats, Ints], Floats],
    rows: Ints,
    start: Floats,
    slope: Floats,
    low: Floats,
    high: Floats | float,
) -> Floats:
    """Return the variances of ``rows`` where a function rises through 0, by secants in log eta.

    The other arguments are for all fleets. ``slope`` is a guess of the slope at ``start``.
    """
    start, low, high = (np.log(np.broadcast_to(x, slope.shape)[rows]) for x in (start, low, high))
    last_x, last_value = np.full((2, len(rows)), np.nan)

    def propose(x: Floats, which: Ints) -> tuple[Floats, Floats]:
        value, moved = function(np.exp(x), rows[which]), x - last_x[which]
        secant = np.where(np.isnan(moved), slope[rows[which]], (value - last_value[which]) / moved)
        last_x[which], last_value[which] = x, value
        step = -value / secant
        # Only a short secant has the slope of the function, and may end the search.
        shortest = np.where(np.abs(moved) < 1e-2, 0, 2 * _LAST_STEP)
        return value, np.copysign(np.maximum(np.abs(step), shortest), step)

    return np.exp(increasing_root(propose, start, low, high, np.full(len(rows), _LAST_STEP)))
