"""The `frailty_gamma` estimator, and the negative binomial likelihood that it maximises."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import digamma, gammaincinv, gammaln, ndtri

from simstudy.contract import Curve, Estimate, Fit, Floats, Ints, Mask, Settings
from simstudy.data.records.power_law import PowerLawData

from ..coverage_warnings import with_note
from ..numerics.roots import increasing_root
from . import panels
from .counts import NO_EXCESS, NO_FAILURES, check_fleet, overdispersed, system_totals

# Variances are searched from where they add this part to the variance of a count.
_LEAST_EXCESS = 1e-8
_LARGEST_LIMIT = 1e30  # ends the search for an upper limit that is as good as infinite
_LAST_STEP = 1e-5  # in log eta; the error left is a hundredth of it or less
# Only a secant this short in log eta has the slope of the function, and may end a search.
_SHORT_SECANT = 1e-2
# The relative step of the difference that gives the observed information.
_DIFFERENCE = 1e-5
# The fitted law counts as 1 / eta failures of each system. A mean count below this multiple of
# that leaves the frailties' intervals resting on it.
_WEAK_COUNTS = 2
_PLUGGED_IN = "takes the estimated variance as known"
_ENOUGH_SYSTEMS = 10  # see the coverage in docs/models/frailty.md
FEW_SYSTEMS = f"under {_ENOUGH_SYSTEMS} systems, so the interval may undercover"
ONLY_GAMMA = "the interval may undercover badly unless the frailties are gamma"
LITTLE_KNOWN = "a system's own count says little, so the interval may undercover"

#: From here on, the terms of Stirling's series below give about 14 decimals.
_SERIES_FROM = 8.0
#: Stirling's series: the remainder is the sum of these times 1 / x, 1 / x^3, ...
_STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360])
_STIRLING_SLOPE = -_STIRLING * np.arange(1, 2 * len(_STIRLING), 2)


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
        failed = totals.any(axis=1)
        excess = overdispersed(totals)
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
    results = with_note(estimates, FEW_SYSTEMS, ["eta"] if len(totals) < _ENOUGH_SYSTEMS else [])
    results = with_note(results, ONLY_GAMMA, ["eta"])
    weak = eta * totals.mean() < _WEAK_COUNTS
    return with_note(results, LITTLE_KNOWN, results.keys() - {"eta"} if weak else [])


def _maximise(totals: Ints, excess: Mask, level: float) -> Floats:
    """Return estimate, se, lower and upper, of shape (4, fleets), for fleets with failures."""
    profile = ProfileLikelihood.of(totals)
    m, mean = profile.systems, profile.mean
    least = _LEAST_EXCESS / mean
    eta, peak, lower = np.zeros((3, len(least)))
    se = np.sqrt(2 / m) / mean  # from the expected information at 0

    def scaled_score(eta: Floats, rows: Ints) -> Floats:
        """The score over about its information: the distance from the peak in log eta."""
        return np.asarray(-profile.score(eta, rows) * 2 / m * (1 + 1 / (eta * mean[rows])) ** 2)

    rows = np.flatnonzero(excess)
    by_moments = np.maximum((totals.var(axis=1) - mean) / mean**2, least)
    # Even with all failures in one system the estimate is only about m log(failures).
    best = _crossing(scaled_score, rows, by_moments, np.ones(len(eta)), least, 100.0 * m)
    eta[rows] = best
    peak[rows] = profile.log_ratio(best, rows)
    # The observed information is the slope of the derivative in eta. Where eta is next to 0, the
    # step follows the standard error instead.
    step = _DIFFERENCE * np.maximum(best, se[rows])
    near, far = (profile.score(point, rows) / point for point in (best + step, best + 2 * step))
    se[rows] = np.sqrt(step / (near - far))

    def limit(z: float, rows: Ints, low: Floats, high: Floats | float) -> Floats:
        """Find where the signed root of the deviance is z. It is about linear in log(spread)."""

        def beyond(point: Floats, rows: Ints) -> Floats:
            deviance = 2 * np.maximum(peak[rows] - profile.log_ratio(point, rows), 0)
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
        value = function(np.exp(x), rows[which])
        moved = x - last_x[which]
        secant = np.where(np.isnan(moved), slope[rows[which]], (value - last_value[which]) / moved)
        last_x[which], last_value[which] = x, value
        step = -value / secant
        shortest = np.where(np.abs(moved) < _SHORT_SECANT, 0, 2 * _LAST_STEP)
        return value, np.copysign(np.maximum(np.abs(step), shortest), step)

    return np.exp(increasing_root(propose, start, low, high, np.full(len(rows), _LAST_STEP)))


@dataclass(frozen=True)
class ProfileLikelihood:
    """The likelihood of eta in many fleets, from their distinct counts and how often these occur.

    A system's total is negative binomial with size r = 1 / eta, and for every r the best mean is
    the average count. The usual formula cancels badly as eta nears 0, so log Gamma(x) is split into
    Stirling's formula, which simplifies, and its remainder.

    The methods take a variance above 0 for each of some increasing ``rows``, and return a value
    for each.
    """

    systems: int
    mean: Floats
    distinct: Ints
    counts: Floats
    ties: Floats

    @classmethod
    def of(cls, totals: Ints) -> "ProfileLikelihood":
        """Reduce counts of shape (fleets, systems)."""
        ordered = np.sort(totals, axis=1)
        new = np.diff(ordered, axis=1, prepend=-1) > 0
        ties = np.diff(np.flatnonzero(new), append=new.size).astype(float)
        systems = totals.shape[1]
        return cls(systems, totals.mean(axis=1), new.sum(axis=1), ordered[new].astype(float), ties)

    def log_ratio(self, eta: Floats, rows: Ints) -> Floats:
        """Return the log-likelihood ratio against no frailty."""
        size, mean = 1 / eta, self.mean[rows]
        n, ties, starts = self._select(rows)
        r = np.repeat(size, self.distinct[rows])
        own = np.add.reduceat(ties * ((n + r - 0.5) * np.log1p(n / r) + _remainder(n + r)), starts)
        common = (mean + size) * np.log1p(mean / size) + _remainder(size)
        return np.asarray(own - self.systems * common)

    def score(self, eta: Floats, rows: Ints) -> Floats:
        """Return the derivative of `log_ratio` in log eta."""
        size = 1 / eta
        n, ties, starts = self._select(rows)
        r, mean = (np.repeat(value, self.distinct[rows]) for value in (size, self.mean[rows]))
        terms = np.log1p((n - mean) / (r + mean)) + _digamma_less_log(n + r)
        own = np.add.reduceat(ties * terms, starts)
        return np.asarray(size * (self.systems * _digamma_less_log(size) - own))

    def _select(self, rows: Ints) -> tuple[Floats, Floats, Ints]:
        """Return those rows' counts and ties end to end, and where each row starts."""
        lengths = self.distinct[rows]
        starts = np.cumsum(lengths) - lengths
        if len(rows) == len(self.distinct):
            return self.counts, self.ties, starts
        sources = (np.cumsum(self.distinct) - self.distinct)[rows]
        index = np.repeat(sources - starts, lengths) + np.arange(lengths.sum())
        return self.counts[index], self.ties[index], starts


def _remainder(x: Floats) -> Floats:
    """Return log Gamma(x) - (x - 1/2) log x + x - log(2 pi) / 2."""
    inverse = 1 / x
    values = inverse * _polynomial(_STIRLING, inverse * inverse)
    small = np.flatnonzero(x < _SERIES_FROM)
    x = x[small]
    values[small] = gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    return values


def _digamma_less_log(x: Floats) -> Floats:
    inverse = 1 / x
    values = inverse * (inverse * _polynomial(_STIRLING_SLOPE, inverse * inverse) - 0.5)
    small = np.flatnonzero(x < _SERIES_FROM)
    x = x[small]
    values[small] = digamma(x) - np.log(x)
    return values


def _polynomial(coefficients: Floats, x: Floats) -> Floats:
    """Horner's rule in place, which takes a third of the time of NumPy's `polyval`."""
    total = np.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total *= x
        total += coefficient
    return total
