"""The exact posterior for one life test, as an object to question and to update.

Its hazard is sum lambda_j h_j, for known components h_j with the integrals H_j.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import isfinite
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from simstudy.contract import Floats
from simstudy.errors import InputError

from .mixture import EXACT_LIMIT, SMALLEST_TAIL, Mixture, lattice
from .prior import MAX_A, check_relative_sd, match_moments

# A scale's quantile is found at 1 - p, which keeps only a few digits of a p below this.
_SMALLEST_SCALE_TAIL = 1e-12


class Component(Protocol):
    """A hazard known up to its factor lambda. It must be positive at every failure.

    Its scale is theta = 1 / lambda; for a `Weibull` it is lambda ** (-1 / shape).
    """

    def log_hazard(self, time: Floats) -> Floats:
        """Return log h(time)."""

    def log_cumulative(self, time: Floats) -> Floats:
        """Return log H(time), where H(0) = 0."""


@dataclass(frozen=True)
class Weibull:
    """h(t) = shape * t^(shape - 1) and H(t) = t^shape."""

    shape: float

    def __post_init__(self) -> None:
        if not (isfinite(self.shape) and self.shape > 0):
            raise InputError(f"A Weibull shape must be a positive number, not {self.shape}.")

    def log_hazard(self, time: Floats) -> Floats:
        """Return log h(time)."""
        return np.asarray(np.log(self.shape) + (self.shape - 1) * np.log(time))

    def log_cumulative(self, time: Floats) -> Floats:
        """Return log H(time)."""
        return self.shape * np.log(time)


@dataclass(frozen=True)
class Lomax:
    """h(t) = 1 / (c + t) and H(t) = log(1 + t / c), for c > 0."""

    c: float

    def __post_init__(self) -> None:
        if not (isfinite(self.c) and self.c > 0):
            raise InputError(f"c in the hazard 1 / (c + t) must be positive, not {self.c}.")

    def log_hazard(self, time: Floats) -> Floats:
        """Return log h(time)."""
        return -np.log(self.c + time)

    def log_cumulative(self, time: Floats) -> Floats:
        """Return log H(time)."""
        return np.log(np.log1p(time / self.c))


@dataclass(frozen=True)
class Gompertz:
    """h(t) = exp(c t) and H(t) = (exp(c t) - 1) / c, for c other than 0."""

    c: float

    def __post_init__(self) -> None:
        if not isfinite(self.c) or self.c == 0:
            raise InputError(
                "c in the hazard exp(c t) must be finite and not 0. Weibull(1) is constant."
            )

    def log_hazard(self, time: Floats) -> Floats:
        """Return log h(time)."""
        return self.c * time

    def log_cumulative(self, time: Floats) -> Floats:
        """Return log H(time), without forming exp(c t)."""
        rate = abs(self.c)
        return np.asarray(max(self.c, 0) * time + np.log(-np.expm1(-rate * time) / rate))


@dataclass(frozen=True, eq=False)
class Posterior:
    """What is known about the scales theta of m competing risks.

    Begin with `from_gamma` or `from_moments`, which give the prior, and `update` it with data.
    Results for the scales have one entry per risk along their last axis.

    Examples
    --------
    >>> prior = Posterior.from_gamma([0.5, 2], a=[15, 1.9], b=[430, 10_575_000])
    >>> prior.mean().round()
    array([1016., 3000.])
    >>> prior.update([9, 2189, 384]).update(3000, failed=False).failures
    3
    """

    components: tuple[Component, ...]
    a: Floats
    log_b: Floats
    failures: int
    log_exposure: Floats = field(repr=False)  # log sum H_j over all units
    log_coefficients: Floats = field(repr=False)  # log W

    @classmethod
    def from_gamma(
        cls, components: Sequence[Component | float], a: ArrayLike, b: ArrayLike
    ) -> Self:
        """Return the prior lambda_j ~ Gamma(a_j, rate b_j). A number stands for a Weibull shape."""
        parts = _as_components(components)
        shapes = _one_each(a, "a", parts)
        if shapes.max() > MAX_A:
            raise InputError(f"The prior's a must be at most {MAX_A:g}.")
        return cls._prior(parts, shapes, np.log(_one_each(b, "b", parts)))

    @classmethod
    def from_moments(
        cls, components: Sequence[Component | float], mean: ArrayLike, sd: ArrayLike
    ) -> Self:
        """Return the gamma prior under which each theta has this mean and SD."""
        parts = _as_components(components)
        means, sds = _one_each(mean, "mean", parts), _one_each(sd, "sd", parts)
        check_relative_sd(means, sds)
        return cls._prior(parts, *match_moments(means, sds, _shapes(parts)))

    @classmethod
    def _prior(cls, parts: tuple[Component, ...], a: Floats, log_b: Floats) -> Self:
        return cls(parts, a, log_b, 0, np.full(len(a), -np.inf), np.zeros(1))

    @np.errstate(all="ignore")
    def update(self, time: ArrayLike, failed: ArrayLike = True) -> Self:
        """Return the posterior after one more unit, or several. Earlier work is not repeated."""
        from .mixture_kernels import multiply_in_logs

        times = _times(time).ravel()
        flags = np.ravel(failed)
        if flags.size not in (1, times.size) or not np.isin(flags, (0, 1)).all():
            raise InputError("failed must be true or false: one value, or one for each time.")
        ends = times[np.broadcast_to(flags.astype(bool), times.shape)]
        failures = self.failures + len(ends)
        risks = len(self.a)
        EXACT_LIMIT.enforce(failures, risks)
        log_hazard = np.stack([part.log_hazard(ends) for part in self.components], 1, dtype=float)
        if np.any(ends == 0) or not np.isfinite(log_hazard).all():
            raise InputError("A failure needs a time above 0, and finite, positive hazards there.")
        terms = lattice(failures, risks)
        log_w = np.full(terms.sizes[-1], -np.inf)
        log_w[: len(self.log_coefficients)] = self.log_coefficients
        multiply_in_logs(log_w, log_hazard, terms.below, terms.sizes[self.failures + 1 :])
        exposure = logsumexp(np.vstack([self.log_exposure, self._log_cumulative(times)]), axis=0)
        return replace(self, failures=failures, log_exposure=exposure, log_coefficients=log_w)

    @property
    def log_marginal_likelihood(self) -> float:
        """The log density of all the data so far, under the prior."""
        return float(self._mixture.log_evidence[0])

    @np.errstate(all="ignore")
    def moment(self, order: float) -> Floats:
        """Return E[theta^order], infinite where it does not exist; shape (m,)."""
        return self._mixture.moment(order).ravel()

    def mean(self) -> Floats:
        """Return the means, infinite where they do not exist; shape (m,)."""
        return self.moment(1)

    @np.errstate(all="ignore")
    def sd(self) -> Floats:
        """Return the standard deviations, infinite where they do not exist; shape (m,)."""
        return self._mixture.mean_and_sd()[1].ravel()

    @np.errstate(all="ignore")
    def covariance(self) -> Floats:
        """Return the covariance matrix, with NaN beside a scale that has no mean; shape (m, m)."""
        return self._mixture.covariance(0)

    @np.errstate(all="ignore")
    def density(self, theta: ArrayLike) -> Floats:
        """Return the marginal densities at ``theta``, which broadcasts against shape (..., m)."""
        points = self._scale_points(theta)
        values = [self._mixture.density(point) for point in points.reshape(-1, 1, len(self.a))]
        return np.reshape(values, points.shape)

    @np.errstate(all="ignore")
    def joint_density(self, theta: ArrayLike) -> Floats:
        """Return the joint density at points of shape (..., m); shape (...)."""
        points = self._scale_points(theta)
        values = [self._mixture.joint_density(one) for one in points.reshape(-1, 1, len(self.a))]
        return np.reshape(values, points.shape[:-1])

    @np.errstate(all="ignore")
    def quantile(self, p: ArrayLike, approximate: bool = False) -> Floats:
        """Return the scales' quantiles; shape (*p.shape, m).

        ``approximate`` asks for those of the single gamma term with the same mean and SD, as Berger
        and Sun propose. They are NaN for a scale without an SD.
        """
        solve = self._mixture.approximate_quantile if approximate else self._mixture.quantile
        levels = _probabilities(p, _SMALLEST_SCALE_TAIL)
        return np.reshape([solve(level) for level in levels.flat], (*levels.shape, len(self.a)))

    @np.errstate(all="ignore")
    def predictive_reliability(self, time: ArrayLike) -> Floats:
        """Return the probability that a new unit outlives ``time``; the shape of ``time``."""
        times = _times(time)
        rows = self._log_cumulative(times.ravel())
        return np.reshape([self._mixture.reliability(row[None])[0] for row in rows], times.shape)

    @np.errstate(all="ignore")
    def reliability_quantile(self, time: ArrayLike, p: ArrayLike) -> Floats:
        """Return quantiles of the reliability at ``time``; ``time`` and ``p`` broadcast."""
        times, levels = np.broadcast_arrays(_times(time), _probabilities(p, SMALLEST_TAIL))
        pairs = zip(self._log_cumulative(times.ravel()), levels.flat, strict=True)
        values = [self._mixture.reliability_quantile(row[None], level) for row, level in pairs]
        return np.reshape(values, times.shape)

    @cached_property
    def _mixture(self) -> Mixture:
        arrays = _shapes(self.components), self.a, self.log_b, self.log_exposure
        return Mixture.of_coefficients(
            self.log_coefficients[None], np.array([self.failures]), *(x[None] for x in arrays)
        )

    def _log_cumulative(self, times: Floats) -> Floats:
        return np.stack([part.log_cumulative(times) for part in self.components], axis=1)

    def _scale_points(self, theta: ArrayLike) -> Floats:
        points = np.atleast_1d(np.asarray(theta, dtype=float))
        if points.shape[-1] not in (1, len(self.a)):
            raise InputError(f"The last axis of theta must have length 1 or {len(self.a)}.")
        return np.broadcast_to(points, (*points.shape[:-1], len(self.a)))


def _as_components(components: Sequence[Component | float]) -> tuple[Component, ...]:
    parts = tuple(
        Weibull(float(part)) if isinstance(part, int | float | np.number) else part
        for part in components
    )
    if not parts or any(part in parts[:j] for j, part in enumerate(parts)):
        raise InputError("Give one or more risks that all differ: equal ones cannot be told apart.")
    return parts


def _shapes(parts: tuple[Component, ...]) -> Floats:
    return np.array([part.shape if isinstance(part, Weibull) else 1 for part in parts], dtype=float)


def _one_each(values: ArrayLike, name: str, parts: tuple[Component, ...]) -> Floats:
    array = np.array(values, dtype=float, ndmin=1)
    if array.shape != (len(parts),) or not np.all(np.isfinite(array) & (array > 0)):
        raise InputError(f"The prior's {name} needs {len(parts)} positive numbers, one per risk.")
    return array


def _times(time: ArrayLike) -> Floats:
    times = np.asarray(time, dtype=float)
    if not np.all(np.isfinite(times) & (times >= 0)):
        raise InputError("Times must be finite and not negative.")
    return times


def _probabilities(p: ArrayLike, tail: float) -> Floats:
    levels = np.asarray(p, dtype=float)
    if not np.all(np.minimum(levels, 1 - levels) >= tail):
        raise InputError(f"Probabilities must lie between {tail:g} and 1 - {tail:g}.")
    return levels
