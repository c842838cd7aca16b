"""The exact posterior of Berger and Sun (1993), for many data sets at once.

The hazard is sum_j lambda_j h_j(t). After n failures, the lambdas are a mixture over all counts
i_1 + ... + i_m = n of independent Gamma(a_j + i_j, B_j). The scales are
theta_j = lambda_j ** (-1 / shape_j).
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement
from math import comb
from typing import Self

import numpy as np
from scipy.special import gammaincinv, gammaln

from simstudy.contract import Floats, Ints, Mask
from simstudy.errors import InputError

from ..numerics import gamma_mixture
from ..numerics.roots import halley, increasing_root
from .prior import log_gamma_ratio, log_spread, match_moments
from .sample import LogSample

#: The numerical inversion is too coarse for reliability quantiles further out than this.
SMALLEST_TAIL = 1e-7
# Stands for log 0, as H may be 0.
_LOG_ZERO = -1e6
# The least log quantile of a cumulative hazard that is searched for; its inverse squared is finite.
_LEAST_LOG_QUANTILE = -300
# Widens a bracket in logs, so that it holds the root despite rounding.
_BRACKET_MARGIN = 1e-3
# The last step towards a quantile, in about its law's SDs. Halley's method cubes the error.
_LAST_STEP = 2e-3


def term_count(failures: int, risks: int) -> int:
    """Return the number of terms.

    >>> term_count(20, 3)
    231
    """
    return comb(failures + risks - 1, risks - 1)


@dataclass(frozen=True)
class SizeLimit:
    """The largest posterior that a method agrees to compute."""

    terms: int
    failures: int

    def most_failures(self, risks: int) -> int:
        """Return the most failures that are within the limit."""
        if risks <= 2:
            return min(self.failures, self.terms - 1)
        return next(n for n in range(self.terms) if term_count(n + 1, risks) > self.terms)

    def enforce(self, failures: int, risks: int) -> None:
        """Refuse a posterior beyond the limit."""
        if failures > (most := self.most_failures(risks)):
            raise InputError(
                f"{failures:,} failures from {risks} risks give {term_count(failures, risks):,} "
                f"mixture terms. The limit is {self.terms:,} terms and {self.failures:,} failures, "
                f"so {most:,} failures here. Use fewer risks or failures, or poly_weibull_mle."
            )


EXACT_LIMIT = SizeLimit(terms=500_000, failures=20_000)


@dataclass(frozen=True)
class Lattice:
    """The terms of the posterior: all ways to share up to n failures among m risks.

    A term is stored as its counts for the first m - 1 risks, and the last risk has the rest. Terms
    are ordered by that partial total, so those for n failures are the first of those for n + 1, and
    data sets with different numbers of failures can share one lattice.

    Attributes
    ----------
    counts : shape (terms, m - 1)
        The failures given to each risk but the last.
    total : shape (terms,)
        Their sum.
    below : shape (terms, m - 1)
        The term with that count lowered by 1, which always comes earlier; -1 if the count is 0.
    sizes : shape (failures + 1,)
        How many terms there are for 0, 1, ... failures.
    """

    counts: Ints
    total: Ints
    below: Ints
    sizes: Ints


@lru_cache(maxsize=8)
def lattice(failures: int, risks: int) -> Lattice:
    """Return the terms for up to ``failures`` failures."""
    free = risks - 1
    sums = np.array(list(combinations_with_replacement(range(failures + 1), free)), dtype=np.int64)
    # In the combinatorial number system, running sums s_1 <= s_2 <= ... of the counts have the
    # rank sum_k C(s_k + k - 1, k).
    table = np.array(
        [[comb(s + k, k + 1) for s in range(failures + 1)] for k in range(free)], dtype=np.int64
    ).reshape(free, failures + 1)
    axes = np.arange(free)
    sums = sums[np.argsort(table[axes, sums].sum(axis=1))]
    counts = np.diff(sums, axis=1, prepend=0)
    below = np.empty_like(counts)
    for j in axes:
        lowered = sums - (axes >= j)  # One less of count j lowers the running sums from there on.
        below[:, j] = np.where(counts[:, j] > 0, table[axes, lowered].sum(axis=1), -1)
    sizes = np.array([term_count(n, risks) for n in range(failures + 1)])
    return Lattice(counts, counts.sum(axis=1), below, sizes)


@dataclass(frozen=True)
class Mixture:
    """One posterior per row. Methods leave NumPy's warnings to the caller's `numpy.errstate`.

    Attributes
    ----------
    failures, log_evidence : shape (R,)
        n, and the log marginal likelihood.
    shape, a, log_rate : shape (R, m)
        ``log_rate`` is log B.
    weights : shape (R, terms)
    """

    terms: Lattice
    failures: Ints
    shape: Floats
    a: Floats
    log_rate: Floats
    weights: Floats
    log_evidence: Floats

    @classmethod
    def of_weibull(cls, sample: LogSample, shape: Floats, a: Floats, log_b: Floats) -> Self:
        """Return the posteriors for Weibull risks; the arrays have shape (R, m)."""
        from .mixture_kernels import coefficients

        terms = lattice(int(sample.failures.max()), shape.shape[1])
        log_exposure = sample.log_exposure(shape)
        log_unit = np.log(a + sample.failures[:, None]) - np.logaddexp(log_b, log_exposure)
        log_hazard = np.ascontiguousarray(sample.log_hazard(shape) + log_unit[:, None, :])
        log_w = coefficients(log_hazard, sample.failures, terms.below, terms.sizes)
        return cls.of_coefficients(log_w, sample.failures, shape, a, log_b, log_exposure, log_unit)

    @classmethod
    def of_coefficients(
        cls,
        log_w: Floats,
        failures: Ints,
        shape: Floats,
        a: Floats,
        log_b: Floats,
        log_exposure: Floats,
        log_unit: Floats | float = 0.0,
    ) -> Self:
        """Weigh the coefficients W of the product of the hazards, each scaled by its unit."""
        most = int(failures.max())
        terms = lattice(most, a.shape[1])
        growth = np.logaddexp(0, log_exposure - log_b)  # log(B / b)
        log_rate = np.logaddexp(log_b, log_exposure)
        # Gamma(a + i) / (Gamma(a) B^i), one factor at a time.
        factors = np.log(a[:, :, None] + np.arange(most)) - (log_rate + log_unit)[:, :, None]
        table = np.cumulative_sum(factors, axis=2, include_initial=True)
        log_weights = log_w + _sum_over_risks(table, terms, failures)
        peak = log_weights.max(axis=1)
        weights = np.exp(log_weights - peak[:, None])
        total = weights.sum(axis=1)
        log_evidence = peak + np.log(total) - np.sum(a * growth, axis=1)
        return cls(terms, failures, shape, a, log_rate, weights / total[:, None], log_evidence)

    @cached_property
    def gamma_shapes(self) -> Floats:
        """a_j + i for i = 0, 1, ...; shape (R, m, n + 1), or (1, m, n + 1) if the rows agree."""
        return _shared(self.a)[:, :, None] + np.arange(len(self.terms.sizes), dtype=float)

    @cached_property
    def marginals(self) -> Floats:
        """The probability that risk j caused i of the failures; shape (R, m, n + 1)."""
        rows, width = len(self.weights), len(self.terms.sizes)
        starts = width * np.arange(rows)[:, None]
        columns = [
            np.bincount((starts + count).ravel(), self.weights.ravel(), rows * width)
            for count in (*self.terms.counts.T, _last_counts(self.terms, self.failures))
        ]
        return np.stack([column.reshape(rows, width) for column in columns], axis=1, dtype=float)

    def moment(self, order: float) -> Floats:
        """Return E[theta^order], infinite where it does not exist; shape (R, m)."""
        mean = self._average(np.exp(self._log_term_moments(order)))
        return np.where(self._has_moment(order), mean, np.inf)

    def mean_and_sd(self) -> tuple[Floats, Floats]:
        """Return the mean and SD of theta, infinite where they do not exist; shape (R, m)."""
        means = np.exp(self._log_term_moments(1))
        mean = np.where(self._has_moment(1), self._average(means), np.inf)
        # Variance within terms plus variance between them: nothing cancels.
        ratio = means / mean[:, :, None]
        within = np.expm1(log_spread(self.gamma_shapes, _shared(self.shape)[:, :, None]))
        sd = mean * np.sqrt(self._average(ratio**2 * within + (ratio - 1) ** 2))
        return mean, np.where(self._has_moment(2), sd, np.inf)

    def covariance(self, row: int) -> Floats:
        """Return one row's covariance matrix of theta; shape (m, m)."""
        mean, sd = self.mean_and_sd()
        counts = np.array([*self.terms.counts.T, _last_counts(self.terms, self.failures)[row]])
        # Within a term the scales are independent, so only their means covary.
        means = np.take_along_axis(np.exp(self._log_term_moments(1)[row]), counts, axis=1)
        deviations = means - mean[row, :, None]
        matrix: Floats = (deviations * self.weights[row]) @ deviations.T
        np.fill_diagonal(matrix, sd[row] ** 2)
        return matrix

    def density(self, theta: Floats) -> Floats:
        """Return the marginal densities at ``theta``; both have shape (R, m)."""
        return self._average(np.exp(self._log_term_densities(theta)))

    def joint_density(self, theta: Floats) -> Floats:
        """Return the joint density at ``theta`` of shape (R, m); shape (R,)."""
        return self._expect(np.exp(self._per_term(self._log_term_densities(theta))))

    def quantile(self, p: float) -> Floats:
        """Return the exact quantile of theta; shape (R, m)."""
        weights = self.marginals.reshape(self.a.size, -1)
        unit_rate = gamma_mixture.quantile(self.a.ravel(), weights, 1 - p).reshape(self.a.shape)
        return np.asarray(np.exp((self.log_rate - np.log(unit_rate)) / self.shape))

    def approximate_quantile(self, p: float) -> Floats:
        """Return the quantile of the single term with theta's mean and SD; NaN without an SD."""
        a, log_b = match_moments(*self.mean_and_sd(), self.shape)
        return np.asarray(np.exp((log_b - np.log(gammaincinv(a, 1 - p))) / self.shape))

    def reliability(self, log_cumulative: Floats) -> tuple[Floats, Floats]:
        """Return the mean and SD of exp(-sum lambda_j H_j), given log H of shape (R, m)."""
        log_ratio = (log_cumulative - self.log_rate)[:, :, None]  # c = H / B
        log_means = self._per_term(-self.gamma_shapes * np.logaddexp(0, log_ratio))
        # E[R^2] / E[R]^2 = prod (1 + c^2 / (1 + 2c))^(a + i) within a term.
        excess = np.logaddexp(0, 2 * log_ratio - np.logaddexp(0, log_ratio + np.log(2)))
        spread = self._per_term(self.gamma_shapes * excess)
        means = np.exp(log_means)
        mean = np.minimum(self._expect(means), 1)
        within = -np.exp(2 * log_means + spread) * np.expm1(-spread)
        return mean, np.sqrt(self._expect(within + (means - mean[:, None]) ** 2))

    def reliability_quantile(self, log_cumulative: Floats, p: float) -> Floats:
        """Return the quantile of exp(-X), X = sum lambda_j H_j, by inverting X's transform."""
        from .mixture_kernels import invert_at_one

        if min(p, 1 - p) < SMALLEST_TAIL:
            return np.full(len(self.a), np.nan)
        log_ratio = np.maximum(log_cumulative - self.log_rate, _LOG_ZERO)
        # Work with X / max(H / B), which lies between min(scale) and 1 times a single gamma.
        log_unit = log_ratio.max(axis=1)
        scale = np.exp(log_ratio - log_unit[:, None])
        totals, which = np.unique(self.a.sum(axis=1) + self.failures, return_inverse=True)
        single = np.log(gammaincinv(totals, 1 - p))[which].clip(min=_LEAST_LOG_QUANTILE + 1)
        high = single + _BRACKET_MARGIN
        low = high + np.log(scale.min(axis=1)) - 2 * _BRACKET_MARGIN
        low = np.maximum(low, _LEAST_LOG_QUANTILE)
        # Start from the gamma with the same mean and variance.
        means = self._per_term(self.gamma_shapes * scale[:, :, None])
        mean = self._expect(means)
        within = self._per_term(self.gamma_shapes * scale[:, :, None] ** 2)
        variance = self._expect(within + (means - mean[:, None]) ** 2)
        start = np.log(gammaincinv(mean**2 / variance, 1 - p) * variance / mean)
        arrays = self.weights, self.terms.counts, self.failures, np.array(self.a, order="C")

        def propose(y: Floats, rows: Ints) -> tuple[Floats, Floats]:
            scaled = np.ascontiguousarray(scale[rows] * np.exp(-y)[:, None])
            below, density, slope = invert_at_one(*arrays, scaled, rows)
            return halley(below - (1 - p), density, 1 + slope / density)

        tolerance = _LAST_STEP / np.sqrt(1 + totals[which])
        root = increasing_root(propose, np.fmax(start, low), low, high, tolerance)
        return np.asarray(np.exp(-np.exp(root + log_unit)))

    def _per_term(self, table: Floats) -> Floats:
        """Turn a table like `marginals` into sum_j table[j, i_j]; shape (R, terms)."""
        return _sum_over_risks(table, self.terms, self.failures)

    def _log_term_moments(self, order: float) -> Floats:
        """Return log E[theta_j^order | i_j], like `marginals`."""
        ratio = log_gamma_ratio(self.gamma_shapes, order / _shared(self.shape)[:, :, None])
        return np.asarray(ratio + (order * self.log_rate / self.shape)[:, :, None])

    def _log_term_densities(self, theta: Floats) -> Floats:
        """Return the log density of theta_j given i_j at a point (R, m), like `marginals`."""
        # y = log(B lambda) has the density exp((a + i) y - exp(y)) / Gamma(a + i).
        y = (self.log_rate - self.shape * np.log(theta))[:, :, None]
        log_density = self.gamma_shapes * y - np.exp(y) - gammaln(self.gamma_shapes)
        log_density += np.log(self.shape / theta)[:, :, None]
        return np.where(theta[:, :, None] <= 0, -np.inf, log_density)

    def _has_moment(self, order: float) -> Mask:
        # With a rival risk, some term gives this one no failure at all.
        least = self.failures[:, None] if self.a.shape[1] == 1 else 0
        return np.asarray(self.a + least > order / self.shape)

    def _expect(self, values: Floats) -> Floats:
        """Average values of shape (R, terms) over the terms."""
        return np.asarray(np.sum(self.weights * values, axis=1))

    def _average(self, table: Floats) -> Floats:
        """Average a table like `marginals` over each risk's count."""
        return np.asarray(np.sum(self.marginals * table, axis=2, where=self.marginals > 0))


def posterior_size(sample: LogSample, risks: int) -> int:
    """Return about how many numbers the work arrays of one row's posterior hold."""
    units: int = sample.log_time.shape[1]
    return term_count(sample.log_failure.shape[1], risks) + risks * units


def _shared(array: Floats) -> Floats:
    """Keep one row if all are equal, so that special functions are evaluated once."""
    return array[:1] if np.all(array == array[0]) else array


def _last_counts(terms: Lattice, failures: Ints) -> Ints:
    return np.asarray(failures[:, None] - terms.total).clip(min=0)  # below 0, the weight is 0


def _sum_over_risks(table: Floats, terms: Lattice, failures: Ints) -> Floats:
    total = np.take_along_axis(table[:, -1], _last_counts(terms, failures), axis=1)
    for j, count in enumerate(terms.counts.T):
        total += table[:, j, count]
    return total
