"""The method of moments, and that of L-moments (Hosking, 1990), for any law.

The r-th of either is E[z^a P(F)] for a standardised lifetime z: a raw moment has a = r and P = 1,
and an L-moment has a = 1 and the shifted Legendre polynomial of degree r - 1. A law's are found by
quadrature over its quantiles, or by summing. The Gauss-Newton method then matches the sample's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.polynomial import Legendre

from simstudy.contract import Floats, Ints
from simstudy.errors import InputError
from simstudy.models.checks import trial_values
from simstudy.models.compiler import loading
from simstudy.models.compiler.interface import LawKernel
from simstudy.models.law import Law
from simstudy.models.likelihood import Derivatives, Objective
from simstudy.models.likelihood.jets import total
from simstudy.models.parameters import to_unbounded

from .base import ALL, TruthOf, true_points
from .life_tests.distances import Ordered
from .life_tests.expectations import NEGLIGIBLE_WEIGHT, double_exponential, likely_counts
from .life_tests.plans import RANKED, require_plan
from .life_tests.scheme import LifeTestScheme
from .point import PointEstimator, Results
from .problem import Problem
from .samples import Sum, places_of
from .solution import Solution
from .solver import maximise

NO_SOLUTION = "no parameters give the law the sample's moments"
NO_MOMENT = "the true law lacks a moment that is matched, so the estimate is not consistent"

#: A rule for a mean over H(T), which reaches as far as a tail like t^-1.02 needs.
_LEVELS, _WIDTHS = double_exponential(-3.25, 6.5, 0.25)
_WEIGHTS = _WIDTHS * np.exp(-_LEVELS)
#: A moment does not exist if an outermost node holds a larger share of its terms.
_LAST_SHARE = 1e-4
#: The equations are solved if the objective, which is like a log-likelihood, is this near 0.
_SOLVED = 1e-7
_POINTS_AT_ONCE = 512  # so that their nodes stay in the processor's cache


def _polynomial(kind: str, order: int) -> tuple[int, Legendre]:
    """Return a and P of the moment of this order."""
    power, degree = (order, 0) if kind == "moments" else (1, order - 1)
    return power, Legendre.basis(degree, domain=[0, 1])


def _of_law(law: Law, u: Floats, kind: str, count: int, centre: Floats, unit: Floats) -> Floats:
    """Return the first moments of (T - centre) / unit with their gradients; (count, 1 + P, n)."""
    terms = _summed if law.discrete else _integrated
    found = np.empty((count, 1 + u.shape[1], len(u)))
    for moment, (values, slopes) in zip(
        found, terms(law, u, kind, count, centre, unit), strict=True
    ):
        moment[0], moment[1:] = total(values.T), total(np.moveaxis(slopes, 2, 0))
        outermost = np.abs(values[:, -1]) + np.abs(values[:, 0]) * (not law.has_ends[0])
        moment[0, outermost > _LAST_SHARE * (1 + np.abs(moment[0]))] = np.nan
    return found


def _integrated(
    law: Law, u: Floats, kind: str, count: int, centre: Floats, unit: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each moment's terms (n, nodes) with their gradients (P, n, nodes)."""
    time = law.inverse_at(np.asfortranarray(np.broadcast_to(_LEVELS, (len(u), len(_LEVELS)))), u)
    _, *by_parameter, by_time = loading.run(law, LawKernel("H", 1, time=True), time, u)
    z, moves = (time - centre) / unit, np.array(by_parameter) / (-unit * by_time)
    if not np.isfinite(moves).all():
        at_end = (by_time == 0) | (_WEIGHTS < NEGLIGIBLE_WEIGHT)
        moves = np.where(at_end & ~np.isfinite(moves), 0, moves)
    for order in range(1, count + 1):
        power, polynomial = _polynomial(kind, order)
        weights = _WEIGHTS * polynomial(-np.expm1(-_LEVELS))
        for _ in range(power - 1):
            weights = weights * z
        yield weights * z, power * weights * moves


def _summed(
    law: Law, u: Floats, kind: str, count: int, centre: Floats, unit: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Do the same for a discrete law, with P integrated over each step of F."""
    time, likely = likely_counts(law, u)
    cumulative = loading.run(law, LawKernel("H", 1), np.hstack([time[:, :1] - 1, time]), u)
    survival = np.exp(-cumulative[0])
    cdf, slopes = 1 - survival, np.where(survival > 0, survival * cumulative[1:], 0)
    whole = np.where(survival[:, -1:] < NEGLIGIBLE_WEIGHT, 1, np.nan)
    for order in range(1, count + 1):
        power, polynomial = _polynomial(kind, order)
        values = ((time - centre) / unit) ** power * likely * whole
        terms = values * np.diff(polynomial.integ()(cdf))
        yield terms, values * np.diff(polynomial(cdf) * slopes)


def _of_sample(z: Floats, tests: Ordered, kind: str, count: int) -> Floats:
    """Return the first moments of ordered values; (count, R). The L-moments are unbiased."""
    n, rank = tests.units, tests.failed.cumsum(axis=1) - 1
    falling = [np.ones(rank.shape)]  # each an unbiased stand-in for a power of F
    for degree in range(count - 1):
        falling.append(falling[-1] * (rank - degree) / (n - 1 - degree))
    found = []
    for order in range(1, count + 1):
        power, polynomial = _polynomial(kind, order)
        coefficients = polynomial.convert(kind=np.polynomial.Polynomial).coef
        weights: Any = sum(c * falling[k] for k, c in enumerate(coefficients))
        found.append((tests.total(z**power * weights) / n)[:, 0])
    return np.array(found)


@dataclass(frozen=True)
class _Mismatch:
    """Minus n / 2 times the squared gaps between one sample's moments and a law's.

    The gaps are those of the inverse hyperbolic sines, which far from the root are nearly linear.
    """

    law: Law
    kind: str
    centre: Floats
    unit: Floats
    units: Floats
    targets: Floats

    @classmethod
    def of(cls, sample: LifeTestScheme, kind: str, count: int) -> "_Mismatch":
        tests, ((_, law),) = Ordered.of(sample), sample.model.laws
        units = np.broadcast_to(tests.units, (sample.size, 1))
        centre = tests.total(tests.time) / units
        unit = np.sqrt(tests.total((tests.time - centre) ** 2) / units)
        unit = np.where(unit > 0, unit, np.abs(centre) + (centre == 0))
        targets = np.arcsinh(_of_sample((tests.time - centre) / unit, tests, kind, count))
        return cls(law.at(sample.conditions), kind, centre, unit, units[:, 0], targets)

    def moments(self, u: Floats, sets: Ints) -> Floats:
        """Return the law's, as `_of_law` does."""
        parts = []
        for start in range(0, max(len(u), 1), _POINTS_AT_ONCE):
            points, own = u[start:][:_POINTS_AT_ONCE], sets[start:][:_POINTS_AT_ONCE]
            law = self.law.at({name: x[own, 0] for name, x in self.law.conditions.items()})
            scaling = self.centre[own], self.unit[own]
            parts.append(_of_law(law, points, self.kind, len(self.targets), *scaling))
        return np.concatenate(parts, axis=2)

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        """Leave out the moments' second derivatives, whose factor is 0 at the root."""
        moments, n = self.moments(u, sets), self.units[sets]
        gaps = np.arcsinh(moments[:, :1]) - self.targets[:, None, sets]
        slopes = moments[:, 1:] / np.hypot(1, moments[:, :1])
        hessian = -n * total(slopes[:, None] * slopes[:, :, None])
        return Derivatives(
            -n * total(gaps[:, 0] ** 2) / 2, (-n * total(gaps * slopes)).T, hessian.T
        )


class Moments(PointEstimator):
    """The method of moments: as many raw moments as there are parameters, for complete samples."""

    name: ClassVar[str] = "moments"
    covers_data: ClassVar[bool] = False
    instead: ClassVar[str] = "l_moments, which need only a mean, or percentiles"

    interval: Literal["bootstrap", "none"] = "none"

    def objective(self, problem: Problem) -> Objective:
        """Return the sum of the samples' mismatches."""
        terms = self._mismatches(problem)
        return problem.restricted(terms[0][0] if len(terms) == 1 else Sum(terms))

    def solve(self, problem: Problem) -> Solution:
        """A least mismatch above 0 is no estimate."""
        maxima = maximise(self.objective(problem), problem, enough=-_SOLVED)
        blocked = np.any([*problem.obstacles().values()], axis=(0, 2))
        unsolved = ~(maxima.value > -_SOLVED) & ~blocked
        return Solution(problem, maxima.without(unsolved, NO_SOLUTION))

    @np.errstate(all="ignore")
    def check(self, data: Any) -> None:
        """Also refuse a law that lacks these moments wherever it is tried."""
        super().check(data)
        problem = self.problem(data)
        for mismatch, places in self._mismatches(problem):
            if not (law := mismatch.law).covariates:
                trials = to_unbounded(trial_values(law), law.bounds)
                u = np.zeros((2 * len(trials), len(problem.model.parameters)))
                u[:, places] = np.vstack([trials, 3 * trials])
                u = problem.full(u[:, problem.places])[:, places]
                moments = _of_law(law, u, self.name, len(mismatch.targets), np.zeros(1), np.ones(1))
                if (lacking := np.isnan(moments[:, 0]).all(axis=1)).any():
                    order = int(lacking.argmax()) + 1
                    what = "mean" if order == 1 else f"moment of order {order}"
                    instead = "mle or percentiles" if order == 1 else self.instead
                    raise InputError(f"this law has no finite {what}. Use {instead}.")

    @np.errstate(all="ignore")
    def estimate(
        self,
        data: Any,
        level: float = 0.95,
        rng: Any = None,
        wanted_rows: slice = ALL,
        truth_of: TruthOf | None = None,
    ) -> Results:
        """Add a note if the true law lacks one of the moments."""
        results = super().estimate(data, level, rng, wanted_rows, truth_of)
        if truth_of is None:
            return results
        problem = self.problem(data.select(slice(1)))
        truth, first = true_points(problem.model, data, truth_of, slice(1)), np.zeros(1, np.int64)
        lacking = np.isfinite(truth).all() and any(
            np.isnan(mismatch.moments(truth[:, places], first)[:, 0]).any()
            for mismatch, places in self._mismatches(problem)
        )
        return {
            name: replace(each, notes={**(each.notes or {}), NO_MOMENT: lacking})
            for name, each in results.items()
        }

    def _mismatches(self, problem: Problem) -> list[tuple[_Mismatch, list[int]]]:
        """Return each sample's, with the places of its parameters."""
        found, matched = [], 0
        for each in problem.scheme.by_sample():
            sample = require_plan(each, self.name, RANKED)
            if sample.tests.group_size > 1:
                raise InputError(f"{self.name} cannot use groups. Use mle or percentiles.")
            if count := len(sample.model.parameters.without(problem.fixed)):
                mismatch = _Mismatch.of(sample, self.name, count)
                found.append((mismatch, places_of(sample, problem.model)))
            matched += count
        if matched > len(problem.free):
            raise InputError(
                f"{self.name} cannot estimate a parameter that samples share. "
                "List all under separate, or use mle or least_squares."
            )
        return found


class LMoments(Moments):
    """The method of L-moments: as many as there are parameters, for complete samples."""

    name: ClassVar[str] = "l_moments"
