"""The exact posterior of the thetas and its credible intervals, for R tests at once.

It is proportional to Theta^masked times independent Gamma(alpha_j, B_j) densities. Expanding the
power gives a mixture with a term for each split of the masked failures. Every sum over those
splits is a coefficient of the power series prod_j (1 - z / B_j)^-alpha_j, so none is ever listed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Self

import numpy as np
from scipy.special import betaincinv, betaln, gammaln, poch, softmax

from simstudy.contract import Floats, Ints
from simstudy.data.records.masked_pareto import MaskedParetoData

from ..numerics import gamma_mixture
from ..numerics.shortest import shortest_tail

#: The most terms in the series for the sum of the thetas.
MAX_SERIES_TERMS = 2**17

_LOG_NEGLIGIBLE = np.log(1e-13)  # the probability that the series may leave out
_TINY = 1e-290  # stands for a coefficient of 0, whose log could not be carried
_ELEMENTS_AT_ONCE = 2**19  # rows times terms, held at once
_LONG_SERIES = 64  # from here on, a closed form is used where there is one
# Where Chernoff's bound is tried, as shares of the log radius of convergence. Each is valid.
_CHERNOFF_POINTS = 0.03, 0.2, 0.5, 0.85


@dataclass(frozen=True)
class GammaMixture:
    """Gammas with shapes ``shape + 0, 1, ...`` and one ``rate``, both (R,); weights (R, terms)."""

    shape: Floats
    rate: Floats
    weights: Floats

    def moments(self, powers: Floats) -> Floats:
        """Return E[X^power], infinite where it is; shape (powers, R)."""
        distinct, which = np.unique(self.shape, return_inverse=True)
        shapes = distinct[:, None] + np.arange(self.weights.shape[1])
        results = np.empty((len(powers), len(which)))
        for result, power in zip(results, powers, strict=True):
            total = np.einsum("ri,ri->r", self.weights, poch(shapes, power)[which])
            result[:] = np.where(self.shape + power > 0, total / self.rate**power, np.inf)
        return results


@dataclass(frozen=True)
class ThetaPosterior:
    """``shapes`` (alpha) and ``rates`` (B) have shape (k, R), and ``masked`` (R,)."""

    shapes: Floats
    rates: Floats
    masked: Ints

    @classmethod
    def of(cls, data: MaskedParetoData, a: Floats, b: Floats) -> Self:
        """Update gamma priors with shapes ``a`` and rates ``b``, both (k,)."""
        rates = b[:, None] + data.exposure
        if len(a) == 1:  # Masking hides nothing when there is only one cause.
            return cls(a[:, None] + data.failures, rates, np.zeros_like(data.masked))
        return cls(a[:, None] + np.ascontiguousarray(data.counts.T), rates, data.masked)

    def take(self, rows: Ints) -> Self:
        """Return the posteriors of some of the tests."""
        return type(self)(self.shapes[:, rows], self.rates[:, rows], self.masked[rows])

    def marginal(self, cause: int) -> GammaMixture:
        """Return one theta's distribution: a term for each number of masked failures it caused."""
        terms = int(self.masked.max()) + 1
        others = np.arange(len(self.shapes)) != cause
        own = _log_series(self.shapes[~others], 1 / self.rates[~others], terms)
        rest = _log_series(self.shapes[others], 1 / self.rates[others], terms)
        left = self.masked - np.arange(terms)[:, None]
        log_weights = own + np.take_along_axis(rest, np.maximum(left, 0), axis=0)
        weights = softmax(np.where(left >= 0, log_weights, -np.inf), axis=0)
        return GammaMixture(self.shapes[cause], self.rates[cause], np.ascontiguousarray(weights.T))

    def laplace(self, s: float | Floats) -> Floats:
        """Return E[exp(-s Theta)], infinite where it is; ``s`` is a number or has shape (R,)."""
        finite = self.rates.min(axis=0) + s > 0
        shift = np.where(finite, s, 0)
        log_value = self._log_coefficient(self.rates + shift) - self._log_normaliser
        log_value -= np.sum(self.shapes * np.log1p(shift / self.rates), axis=0)
        return np.where(finite, np.exp(log_value), np.inf)

    def total(self) -> Iterator[tuple[Ints, GammaMixture]]:
        """Yield rows and their distribution of Theta, in groups that need as many terms.

        A gamma is a negative binomial mixture of gammas with any higher rate, here the highest
        B_j (Moschopoulos, 1985). Rows that need more than `MAX_SERIES_TERMS` are left out.
        """
        rate = self.rates.max(axis=0)
        ratios = 1 - self.rates / rate
        needed = self._terms_needed(ratios)
        slower = ratios.any(axis=1)
        for terms in np.unique(needed[needed <= MAX_SERIES_TERMS]).astype(int):
            group = np.flatnonzero(needed == terms)
            for rows in np.array_split(group, ceil(len(group) * terms / _ELEMENTS_AT_ONCE)):
                shapes, masked = self.shapes[:, rows], self.masked[rows]
                log_weights = _log_series(shapes[slower], ratios[np.ix_(slower, rows)], terms)
                # Theta^masked raises each shape s, and weights it by Gamma(s + masked) / Gamma(s).
                first = shapes.sum(axis=0)
                log_weights += _log_gammas(first + masked, terms) - _log_gammas(first, terms)
                weights = np.ascontiguousarray(softmax(log_weights, axis=0).T)
                yield rows, GammaMixture(first + masked, rate[rows], weights)

    def _terms_needed(self, ratios: Floats) -> Floats:
        """Bound the series' tail by Chernoff's inequality, at worst over the masked causes."""
        log_largest = np.log(np.maximum(ratios.max(axis=0), 1e-100))
        needed = np.full(len(self.masked), np.inf)
        for fraction in _CHERNOFF_POINTS:
            log_z = -fraction * log_largest
            factors = np.log((1 - ratios) / (1 - ratios * np.exp(log_z)))
            log_pgf = np.sum(self.shapes * factors, axis=0) + self.masked * factors.max(axis=0)
            needed = np.fmin(needed, (log_pgf - _LOG_NEGLIGIBLE) / log_z)
        # Round up to a power of 2 or 1.5 times one, so that there are few groups.
        step = 2 ** np.floor(np.log2(np.maximum(needed / 2, 1)))
        rounded: Floats = np.ceil(needed / step) * step
        return rounded

    @cached_property
    def _log_normaliser(self) -> Floats:
        return self._log_coefficient(self.rates)

    def _log_coefficient(self, rates: Floats) -> Floats:
        series = _log_series(self.shapes, 1 / rates, int(self.masked.max()) + 1)
        return series[self.masked, np.arange(len(self.masked))]


@dataclass(frozen=True)
class CredibleInterval:
    """A kind of interval. Each method returns lower and upper limits as an array (2, R)."""

    level: float
    shortest: bool = False

    def theta(self, mixture: GammaMixture, decay: float = 0.0) -> Floats:
        """Limits of a mixture X. With a ``decay``, shortest means on the scale exp(-decay X)."""
        shape, weights = mixture.shape, mixture.weights
        if self.shortest:
            limits = gamma_mixture.hpd(shape, weights, self.level, decay / mixture.rate)
        else:
            limits = gamma_mixture.equal_tailed(shape, weights, self.level)
        return np.array(limits) / mixture.rate

    def total(self, posterior: ThetaPosterior, decay: float = 0.0) -> Floats:
        """Limits of the sum of the thetas, as above; NaN where its series is too long."""
        limits = np.full((2, len(posterior.masked)), np.nan)
        for rows, mixture in posterior.total():
            limits[:, rows] = self.theta(mixture, decay)
        return limits

    def beta(self, a: Floats, b: Floats) -> Floats:
        """Limits of Beta(a, b) distributions with a, b >= 1."""

        def locate(p: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
            u, v = a[rows], b[rows]
            x = np.asarray(betaincinv(u, v, p), float)
            log_density = (u - 1) * np.log(x) + (v - 1) * np.log1p(-x) - betaln(u, v)
            return x, log_density, ((u - 1) / x - (v - 1) / (1 - x)) / np.exp(log_density)

        spare = 1 - self.level
        below = np.full(len(a), spare / 2)
        if self.shortest:  # All intervals of the uniform are equally long: keep the central one.
            below = np.where(a == b, below, shortest_tail(locate, len(a), self.level))
        return np.asarray(betaincinv(a, b, [below, 1 - (spare - below)]), float)


def _log_gammas(start: Floats, terms: int) -> Floats:
    """Return log Gamma(start + n) for n = 0, 1, ...; (terms, R). Rows share a few starts."""
    distinct, which = np.unique(start, return_inverse=True)
    return gammaln(distinct + np.arange(terms)[:, None]).take(which, axis=1)


def _log_series(shapes: Floats, ratios: Floats, terms: int) -> Floats:
    """Return the logs of the first coefficients of prod_j (1 - ratios_j z)^-shapes_j; (terms, R).

    They obey n c_n = sum_j shapes_j s_jn, with s_jn = ratios_j (c_(n-1) + s_j(n-1)). Only
    quotients are carried, c_n / c_(n-1) and s_jn / c_n: they are positive and cannot overflow.
    """
    logs = np.zeros((terms, shapes.shape[1]))
    if len(shapes) == 1 and terms > _LONG_SERIES:  # The binomial series needs no loop.
        earlier = np.arange(terms - 1)[:, None]
        quotients = np.maximum(ratios * (shapes + earlier) / (earlier + 1), _TINY)
        np.cumsum(np.log(quotients), axis=0, out=logs[1:])
        return logs
    carried = np.zeros_like(shapes)
    for n in range(1, terms):
        carried += 1
        carried *= ratios
        quotient = np.maximum(np.einsum("kr,kr->r", shapes, carried) / n, _TINY)
        carried /= quotient
        logs[n] = logs[n - 1] + np.log(quotient)
    return logs
