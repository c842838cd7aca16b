"""Objectives that compare the ordered failures with a law: by its cdf u, or by its quantiles q.

Each is of one sample, whose units have the same covariates.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from simstudy.contract import Floats, Ints
from simstudy.models.compiler.interface import DistanceKernel
from simstudy.models.formula import parse
from simstudy.models.likelihood import Derivatives, jets
from simstudy.models.likelihood.life_tests import LifeTestLikelihood, compact, weights
from simstudy.models.likelihood.row_sums import ascended, sums_of_tests

from .scheme import LifeTestScheme

#: What a criterion may name: the fitted cdf, the failure's rank, the units, and the moments of u.
CRITERION_NAMES = ("u", "i", "n", "mean", "variance")


@dataclass(frozen=True)
class Ordered:
    """Tests in the order of time, with a row for each failure; arrays of shape (R, rows).

    ``failed`` is 0 or 1, and ``survivors`` counts the others that leave at that time. What all
    tests share has the shape (1, rows).
    """

    time: Floats
    failed: Floats
    survivors: Floats

    @classmethod
    def of(cls, scheme: LifeTestScheme) -> Self:
        """Sort tests with exact times."""
        return cls.sorted(scheme.records.time, *failing_and_surviving(scheme))

    @classmethod
    def sorted(cls, time: Floats, failing: Floats, survivors: Floats) -> Self:
        """Sort rows. Of equal times, failures come first; fillers last."""
        columns = [time, failing, survivors]
        if failing.max() > 1:
            columns = _one_failure_a_row(*np.broadcast_arrays(*columns))
        if not (np.diff(columns[0]) > 0).all():
            time, failed, survivors = columns = list(np.broadcast_arrays(*columns))
            order = np.lexsort((survivors, -failed, time, failed + survivors == 0))
            columns = [np.take_along_axis(column, order, axis=1) for column in columns]
        return cls(*columns)

    @cached_property
    def at_risk(self) -> Floats:
        """The units on test just before each row."""
        return np.cumsum((self.failed + self.survivors)[:, ::-1], axis=1)[:, ::-1]

    @property
    def units(self) -> Floats:
        """The size of each test; shape (R, 1)."""
        return self.at_risk[:, :1]

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of u at each failure.

        With g_j at risk, 1 - u_i is a product of independent Beta(g_j, 1) variables, over j <= i.
        """
        g = np.where(self.failed > 0, self.at_risk, np.inf)
        log_mean = -np.log1p(1 / g).cumsum(axis=1)
        variance = np.exp(2 * log_mean) * np.expm1(np.log1p(1 / (g * (g + 2))).cumsum(axis=1))
        return -np.expm1(log_mean), variance

    @property
    def distinct_failures(self) -> Ints:
        """The number of times at which any unit failed; shape (R,)."""
        is_first = np.diff(self.time, prepend=-np.inf) != 0
        return np.asarray((is_first & (self.failed > 0)).sum(axis=1))

    def plotting_positions(self, offset: float | Floats) -> Floats:
        """Return (i - offset) / (n + 1 - 2 offset), with Johnson's (1964) ranks under censoring."""
        ranks = (self.units + 1) * self.moments[0]
        return np.where(self.failed > 0, (ranks - offset) / (self.units + 1 - 2 * offset), 0.5)

    def total(self, terms: Floats) -> Floats:
        """Sum over each test's failures, in an order that no filler changes; shape (R, 1)."""
        kept = terms if self.failed.all() else np.where(self.failed > 0, terms, 0)
        return jets.total(np.broadcast_to(kept, (len(kept), self.time.shape[1])).T)[:, None]

    def centred(self, x: Floats) -> Floats:
        """Subtract the mean of some values at the failures."""
        return x - self.total(x) / self.total(self.failed)


def failing_and_surviving(scheme: LifeTestScheme) -> tuple[Floats, Floats]:
    """Return how many of each row's units failed, and how many left alive."""
    failing, leaving = map(compact, weights(scheme.tests))
    started = scheme.records.time > scheme.origin
    return failing, (leaving - failing) * (1 if started.all() else started)


def _one_failure_a_row(time: Floats, failing: Floats, survivors: Floats) -> list[Floats]:
    repeats = np.maximum(failing, 1).astype(np.int64)
    ends = repeats.cumsum(axis=1)
    columns = np.zeros((3, len(time), ends.max()))
    for r, end in enumerate(ends):
        columns[:2, r, : end[-1]] = np.repeat([time[r], failing[r] > 0], repeats[r], axis=1)
        columns[2, r, end - 1] = survivors[r]
    return list(columns)


def spacings(scheme: LifeTestScheme) -> LifeTestLikelihood:
    """Return the sum of the log spacings, with the survivors' terms. A tie adds the log density.

    That is the log-likelihood of failures that each lie between two times. See Cheng and Amin
    (1983) and Ranneby (1984).
    """
    tests = Ordered.of(scheme)
    time, failed = tests.time, tests.failed
    before = np.full_like(time, scheme.origin)
    before[:, 1:] = np.maximum.accumulate(np.where(failed > 0, time, before), axis=1)[:, :-1]
    last = failed * (failed.cumsum(axis=1) == failed.sum(axis=1, keepdims=True))

    def alternating(first: Any, second: Any) -> Any:
        """A row's place, and so the order of summing, must not depend on the longest test."""
        return np.stack(np.broadcast_arrays(first, second, time)[:2], axis=2).reshape(len(time), -1)

    unused: dict[str, Any] = dict.fromkeys(("removed", "entry", "own", "n_below", "n_above"))
    spaced = replace(
        scheme.tests,
        time=alternating(before, time),
        failed=alternating(True, False),
        upper=alternating(np.where(before < time, time, np.nan), np.nan),
        count=alternating(failed, tests.survivors + last),
        covariates={name: alternating(x, x) for name, x in scheme.conditions.items()},
        **unused,
    )
    return LifeTestLikelihood(scheme.model, spaced)


class Distance:
    """The sum of a criterion over the failures, times a ``weight`` for each test.

    The weight is negative, and makes the sum bend about as much as a log-likelihood, which the
    solver's tolerances assume.
    """

    def __init__(
        self, scheme: LifeTestScheme, tests: Ordered, criterion: str, weight: Floats, **more: Floats
    ) -> None:
        ((_, law),) = scheme.model.laws
        self._law, self._kernel = law.at(scheme.conditions), DistanceKernel(2, criterion)
        self._columns = {"time": tests.time, "weight": np.where(tests.failed > 0, weight, 0.0)}
        self._columns |= more

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        """Evaluate the points ``u``."""
        return jets.unpacked(sums_of_tests(self._kernel, self._law, u, sets, self._columns))

    def near_maximum(self, u: Floats) -> Floats:
        """Return the peak that a few steps from each test's start reach, or else that start."""
        lanes = {"sets": np.arange(len(u)), "first": 0, "length": self._columns["time"].shape[1]}
        return ascended(self._kernel, self._law, u, **lanes, **self._columns)


def of_probabilities(scheme: LifeTestScheme, criterion: str) -> Distance:
    """Return minus the sum of a formula in the `CRITERION_NAMES`."""
    tests = Ordered.of(scheme)
    columns = criterion_columns(tests)
    group = np.array(float(scheme.tests.group_size))
    weight = -2 * tests.total(tests.failed) / np.abs(curvature(tests, criterion))
    return Distance(
        scheme, tests, criterion, weight, log_time=np.log(tests.time), group=group, **columns
    )


def criterion_columns(tests: Ordered) -> dict[str, Floats]:
    """Return what a criterion may name beside u."""
    mean, variance = tests.moments
    return {"i": tests.failed.cumsum(axis=1), "n": tests.units, "mean": mean, "variance": variance}


def curvature(tests: Ordered, criterion: str) -> Floats:
    """Return how much a criterion's sum bends about the expected u, with a typical parameter.

    A parameter moves u by about sqrt(u (1 - u)). The second difference is over a tenth of its SD.
    """
    tree, columns = parse(criterion), criterion_columns(tests)
    mean, step = columns["mean"], np.sqrt(columns["variance"]) / 10
    down, at, up = (tree.evaluate(columns | {"u": mean + side * step}) for side in (-1, 0, 1))
    return tests.total((down - 2 * at + up) / step**2 * mean * (1 - mean))


def of_quantiles(scheme: LifeTestScheme, offset: float, logarithmic: bool) -> Distance:
    """Return minus the squares of the times, or their logarithms, less those of some quantiles."""
    tests = Ordered.of(scheme)
    x = np.log(tests.time) if logarithmic else tests.time
    level = -np.log1p(-tests.plotting_positions(offset)) / scheme.tests.group_size
    # The unit is half an SD, or less if a vast time would make all other gaps seem nothing.
    ranks = tests.failed.cumsum(axis=1)
    above_first = x - np.where(tests.failed > 0, x, np.inf).min(axis=1, keepdims=True)
    variance = 2 * tests.total(above_first**2 * (ranks <= ranks[:, -1:] / 2 + 1)) / ranks[:, -1:]
    variance = np.minimum(variance, tests.total(tests.centred(x) ** 2) / ranks[:, -1:]) / 4
    if not variance.all():  # of one failure, or of ties
        variance = np.where(variance > 0, variance, 1 if logarithmic else tests.total(x**2))
    criterion = "(x - log(q))^2" if logarithmic else "(x - q)^2"
    return Distance(scheme, tests, criterion, -0.5 / variance, x=x, level=level)
