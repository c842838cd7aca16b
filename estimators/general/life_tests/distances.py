"""Objectives that compare u_i = F(t_i), at the ordered failure times, with a uniform sample.

Each is of one sample, whose units have the same covariates.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simstudy.contract import Floats, Ints
from simstudy.models.likelihood import Derivatives, jets
from simstudy.models.likelihood.life_tests import LifeTestLikelihood, weights
from simstudy.models.likelihood.row_sums import RaggedRows

from .scheme import LifeTestScheme


@dataclass(frozen=True)
class Ordered:
    """Tests in the order of time, with a row for each failure; arrays of shape (R, rows).

    ``failed`` is 0 or 1, and ``survivors`` counts the others that leave at that time.
    """

    time: Floats
    failed: Floats
    survivors: Floats

    @classmethod
    def of(cls, scheme: LifeTestScheme) -> "Ordered":
        """Sort tests with exact times. Of equal times, failures come first; fillers last."""
        tests = scheme.records
        failing, leaving = weights(tests)
        columns = [tests.time, failing, (leaving - failing) * (tests.time > scheme.origin)]
        if failing.max() > 1:
            columns = _one_failure_a_row(*columns)
        if not (np.diff(columns[0]) > 0).all():
            time, failed, survivors = columns
            order = np.lexsort((survivors, -failed, time, failed + survivors == 0))
            columns = [np.take_along_axis(column, order, axis=1) for column in columns]
        return cls(*columns)

    @property
    def at_risk(self) -> Floats:
        """The units on test just before each row."""
        return np.cumsum((self.failed + self.survivors)[:, ::-1], axis=1)[:, ::-1]


def _one_failure_a_row(time: Floats, failing: Floats, survivors: Floats) -> list[Floats]:
    repeats = np.maximum(failing, 1).astype(np.int64)
    ends = repeats.cumsum(axis=1)
    columns = np.zeros((3, len(time), ends.max()))
    for r, end in enumerate(ends):
        columns[:2, r, : end[-1]] = np.repeat([time[r], failing[r] > 0], repeats[r], axis=1)
        columns[2, r, end - 1] = survivors[r]
    return list(columns)


def _as_likelihood(
    scheme: LifeTestScheme,
    lower: Floats,
    upper: Floats,
    count: Floats,
    time: Floats,
    survivors: Floats,
) -> LifeTestLikelihood:
    """Return the sum of count log(F(upper) - F(lower)) + survivors log(1 - F(time))."""

    def alternating(first: Any, second: Any) -> Any:
        """A row's place, and so the order of summing, must not depend on the longest test."""
        return np.stack(np.broadcast_arrays(first, second, time)[:2], axis=2).reshape(len(time), -1)

    tests = replace(
        scheme.tests,
        time=alternating(lower, time),
        failed=alternating(True, False),
        upper=alternating(upper, np.nan),
        count=alternating(count, survivors),
        removed=None,
        entry=None,
        own=None,
        covariates={
            name: np.broadcast_to(x[:, :1], (len(time), 2 * time.shape[1]))
            for name, x in (scheme.tests.covariates or {}).items()
        },
    )
    return LifeTestLikelihood(scheme.model, tests)


def spacings(scheme: LifeTestScheme) -> LifeTestLikelihood:
    """Return the sum of the log spacings, with the survivors' terms. A tie adds the log density.

    See Cheng and Amin (1983) and Ranneby (1984).
    """
    tests = Ordered.of(scheme)
    time, failed = tests.time, tests.failed
    before = np.full_like(time, scheme.origin)
    before[:, 1:] = np.maximum.accumulate(np.where(failed > 0, time, before), axis=1)[:, :-1]
    last = failed * (failed.cumsum(axis=1) == failed.sum(axis=1, keepdims=True))
    upper = np.where(before < time, time, np.nan)
    return _as_likelihood(scheme, before, upper, failed, time, tests.survivors + last)


def anderson_darling(scheme: LifeTestScheme) -> LifeTestLikelihood:
    """Return -n - A^2, the sum of ((2i - 1) log u_i + (2n - 2i + 1) log(1 - u_i)) / n."""
    tests = Ordered.of(scheme)
    below = 2 * _midpoints(tests)
    return _as_likelihood(
        scheme,
        np.full_like(below, scheme.origin),
        tests.time,
        tests.failed * below,
        tests.time,
        tests.failed * (2 - below),
    )


def _midpoints(tests: Ordered) -> Floats:
    return np.asarray((tests.failed.cumsum(axis=1) - 0.5) / tests.failed.sum(axis=1, keepdims=True))


def cramer_von_mises(scheme: LifeTestScheme) -> "Squares":
    """Return the sum of the squares of u_i - (i - 1/2) / n, which is W^2 less a constant."""
    tests = Ordered.of(scheme)
    return Squares(scheme, tests, _midpoints(tests))


def least_squares(scheme: LifeTestScheme, weighted: bool) -> "Squares":
    """Return the sum of the squares of u_i less its mean, perhaps each over its variance.

    With g_j at risk, 1 - u_i is a product of independent Beta(g_j, 1) variables, over j <= i.
    For complete samples, see Swain, Venkatraman and Wilson (1988).
    """
    tests = Ordered.of(scheme)
    g = np.where(tests.failed > 0, tests.at_risk, np.inf)
    log_mean = -np.log1p(1 / g).cumsum(axis=1)
    if not weighted:
        return Squares(scheme, tests, -np.expm1(log_mean))
    variance = np.exp(2 * log_mean) * np.expm1(np.log1p(1 / (g * (g + 2))).cumsum(axis=1))
    return Squares(scheme, tests, -np.expm1(log_mean), variance)


class Squares:
    """Minus a sum of the squares of u_i - target_i, each perhaps over a variance.

    It is scaled to bend about as much as a log-likelihood, which the solver's tolerances assume.
    """

    def __init__(
        self, scheme: LifeTestScheme, tests: Ordered, target: Floats, variance: Floats | None = None
    ) -> None:
        ((_, self._law),) = scheme.model.laws
        self._group = scheme.tests.group_size
        failed = tests.failed > 0
        weight = 6 * tests.failed
        if variance is not None:
            weight = 1 / (variance * tests.failed.sum(axis=1, keepdims=True))
        self._rows = RaggedRows.where(failed)
        self._covariates = {
            name: np.broadcast_to(x[:, :1], failed.shape)[failed]
            for name, x in (scheme.tests.covariates or {}).items()
        }
        self._time, self._target, self._weight = tests.time[failed], target[failed], weight[failed]

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        """Evaluate the points ``u``."""
        return jets.unpacked(self._rows.sums(self._term, u, sets, jets.length(u.shape[1], 2), 1))

    def _term(self, rows: Ints, u: Floats) -> Floats:
        law = self._law.at({name: x[rows] for name, x in self._covariates.items()})
        cumulative = self._group * law.terms(self._time[rows], u, 2)[0]
        survival, weight = np.exp(-cumulative[0]), self._weight[rows]
        residual = -np.expm1(-cumulative[0]) - self._target[rows]
        if (gone := survival == 0).any():  # the derivatives of H may have overflowed
            cumulative[:, gone] = 0
        factor = -2 * weight * survival
        return jets.composed(
            cumulative, -weight * residual**2, factor * residual, factor * (survival - residual)
        )
