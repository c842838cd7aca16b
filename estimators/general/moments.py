"""The method of moments, and that of L-moments (Hosking, 1990), for any law.

The r-th of either is E[z^a P(F)], for a lifetime z less its mean: a central moment has a = r and
P = 1, and an L-moment has a = 1 and the shifted Legendre polynomial of degree r - 1. A law's are
found by quadrature over its quantiles, or by summing. The Gauss-Newton method then matches them to
the sample's, as a mean, a log spread and ratios, in which a change of scale is linear.
"""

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

from ..notes import annotated
from .base import ALL, Shown, TruthOf, true_points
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

#: A rule for a mean over H(T). It is extrapolated beyond the level 700, where times may overflow.
_RULE = np.array(double_exponential(-3.25, 22, 0.25))
(_LEVELS, _WIDTHS), (_FAR_LEVELS, _FAR_WIDTHS) = _RULE[:, _RULE[0] < 700], _RULE[:, _RULE[0] > 700]
_WEIGHTS = _WIDTHS * np.exp(-_LEVELS)
_FAR_STEPS = (_FAR_LEVELS - _LEVELS[-1]) / (_LEVELS[-1] - _LEVELS[-2])
#: A moment does not exist if its last terms fall at a lesser rate; or, on the whole line, if the
#: first has a larger share of the largest. Below the third share, the last needs no continuing.
_LEAST_RATE, _FIRST_SHARE, _NEGLIGIBLE_TAIL = 1e-5, 1e-3, 1e-12
#: The equations are solved if the objective, which is like a log-likelihood, is this near 0.
_SOLVED = 1e-7
_POINTS_AT_ONCE = 512  # so that their nodes stay in the processor's cache


def _polynomial(kind: str, order: int) -> tuple[int, Legendre]:
    """Return a and P of the moment of this order."""
    power, degree = (order, 0) if kind == "moments" else (1, order - 1)
    return power, Legendre.basis(degree, domain=[0, 1])


class _Nodes:
    """Times (n, nodes) that stand for a law. A jet has the value, then the gradient."""

    def __init__(self, law: Law, u: Floats) -> None:
        self._law = law
        if law.discrete:
            time, self._likely = likely_counts(law, u)
            H = loading.run(law, LawKernel("H", 1), np.hstack([time[:, :1] - 1, time]), u)
            survival = np.exp(-H[0])
            survival[survival[:, -1] > NEGLIGIBLE_WEIGHT] = np.nan  # too many values to sum
            self._cdf = np.array([1 - survival, *np.where(survival == 0, 0, survival * H[1:])])
            self.time = np.array([time, *np.zeros((u.shape[1], *time.shape))])
            return
        time = law.inverse_at(
            np.asfortranarray(np.broadcast_to(_LEVELS, (len(u), len(_LEVELS)))), u
        )
        terms = loading.run(law, LawKernel("H", 1, time=True), time, u)
        self.time = terms[:-1] / -terms[-1]
        if not np.isfinite(self.time[1:]).all():
            at_end = (terms[-1] == 0) | (_WEIGHTS < NEGLIGIBLE_WEIGHT)
            self.time = np.where(at_end & ~np.isfinite(self.time), 0, self.time)
        self.time[0] = time

    def expected(self, z: Floats, power: int, polynomial: Legendre) -> Floats:
        """Return the jet of E[z^power P(F)], which is NaN if that does not exist."""
        if self._law.discrete:  # P is integrated over each step of F.
            cdf, *slopes = self._cdf
            weights = np.diff([polynomial.integ()(cdf), *(polynomial(cdf) * slopes)]) * self._likely
        else:
            weights = _WEIGHTS[None, None] * polynomial(-np.expm1(-_LEVELS))
        for _ in range(power - 1):
            weights = weights * z[0]
        terms = weights[0] * z
        terms[1:] *= power
        if self._law.discrete:
            terms[1:] += weights[1:] * z[0]
        found, sizes = total(np.moveaxis(terms, 2, 0)), np.abs(terms[0])
        if self._law.discrete:
            return found
        if not self._law.has_ends[0]:
            found[:, ~(sizes[:, 0] < _FIRST_SHARE * sizes.max(axis=1))] = np.nan
        if (heavy := ~(sizes[:, -1] < _NEGLIGIBLE_TAIL * sizes.max(axis=1))).any():
            found[:, heavy] += _beyond(terms[:, heavy, -2:] / _WIDTHS[-2:])
        return found


def _beyond(last: Floats) -> Floats:
    """Continue an integrand's jet from its last two nodes, as under a tail that is a power of t.

    It then falls exponentially in H, and its relative slopes rise linearly.
    """
    before, end = last[..., 0], last[..., 1]
    rate = np.log(before[0] / end[0])
    terms = _FAR_WIDTHS * end[0, :, None] * np.exp(-rate[:, None] * _FAR_STEPS)
    relative = (end / end[0])[..., None] + (end / end[0] - before / before[0])[
        ..., None
    ] * _FAR_STEPS
    return np.where(rate > _LEAST_RATE, total(np.moveaxis(terms * relative, 2, 0)), np.nan)


def _of_law(law: Law, u: Floats, kind: str, count: int) -> Floats:
    """Return the jets of the mean and the following moments; (count, 1 + P, n)."""
    nodes = _Nodes(law, u)
    mean = nodes.expected(nodes.time, *_polynomial(kind, 1))
    z = nodes.time - mean[..., None]
    return np.array(
        [mean, *(nodes.expected(z, *_polynomial(kind, r)) for r in range(2, count + 1))]
    )


def _standardised(moments: Floats, kind: str, is_positive: bool) -> Floats:
    """Turn those jets into ones without bounds, which are then nearly linear far from a root too.

    They are the mean or its log, the log of the spread, and a function of each ratio to that.
    """
    found, is_linear = moments.copy(), kind == "l_moments"
    if is_positive:
        found[0] = _log(moments[0])
    if len(moments) < 2:
        return found
    log_spread = _log(moments[1]) / (1 if is_linear else 2)
    # A positive law's second L-moment is below its mean, and every later ratio is within 1 of 0.
    found[1] = (
        log_spread - _log(moments[0] - moments[1]) if is_linear and is_positive else log_spread
    )
    for order, jet in enumerate(moments[2:], 3):
        power = 1 if is_linear else order
        unit = np.exp(power * log_spread[0])
        ratio, changes = jet[0] / unit, (jet[1:] - power * jet[0] * log_spread[1:]) / unit
        if is_linear:
            found[order - 1] = np.arctanh(ratio), *(changes / (1 - ratio**2))
        else:
            found[order - 1] = np.arcsinh(ratio), *(changes / np.hypot(1, ratio))
    return found


def _log(jet: Floats) -> Floats:
    return np.array([np.log(jet[0]), *(jet[1:] / jet[0])])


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


class _Mismatch:
    """Minus n / 2 times the squared gaps between a law's `_standardised` moments and a sample's."""

    def __init__(self, sample: LifeTestScheme, kind: str, count: int) -> None:
        tests, law = Ordered.of(sample), sample.model.causes[0].law
        self.law, self._kind, self.count = law.at(sample.conditions), kind, count
        mean = (tests.total(tests.time) / tests.units)[:, 0]
        centred = tests.centred(tests.time)
        moments = _of_sample(centred, tests, kind, count)
        moments[0] = mean
        self._targets = _standardised(moments[:, None], kind, law.is_positive)
        # The gap in the mean is counted in standard deviations.
        sd = np.sqrt(tests.total(centred**2) / tests.units)[:, 0]
        sd = np.where(sd > 0, sd, np.abs(mean) + (mean == 0))
        self._weights = np.tile(np.sqrt(sample.failures), (count, 1, 1))
        self._weights[0] *= (mean if law.is_positive else 1) / sd

    def moments(self, u: Floats, sets: Ints) -> Floats:
        """Return the law's, as `_of_law` does."""
        parts = []
        for start in range(0, max(len(u), 1), _POINTS_AT_ONCE):
            some = slice(start, start + _POINTS_AT_ONCE)
            law = self.law.at({name: x[sets[some], 0] for name, x in self.law.conditions.items()})
            parts.append(_of_law(law, u[some], self._kind, self.count))
        return np.concatenate(parts, axis=2)

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        """Leave out the moments' second derivatives, whose factor is 0 at the root."""
        found = _standardised(self.moments(u, sets), self._kind, self.law.is_positive)
        weights = self._weights[..., sets]
        gaps, slopes = weights * (found[:, :1] - self._targets[..., sets]), weights * found[:, 1:]
        hessian = -total(slopes[:, None] * slopes[:, :, None])
        return Derivatives(-total(gaps[:, 0] ** 2) / 2, -total(gaps * slopes).T, hessian.T)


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
                moments = _of_law(law, u, self.name, mismatch.count)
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
        shown: Shown = "comparable",
    ) -> Results:
        """Add a note if the true law lacks one of the moments."""
        results = super().estimate(data, level, rng, wanted_rows, truth_of, shown)
        if truth_of is None:
            return results
        problem = self.problem(data.select(slice(1)))
        truth, first = true_points(problem.model, data, truth_of, slice(1)), np.zeros(1, np.int64)
        lacking = np.isfinite(truth).all() and any(
            np.isnan(mismatch.moments(truth[:, places], first)[:, 0]).any()
            for mismatch, places in self._mismatches(problem)
        )
        return {name: annotated(each, {NO_MOMENT: lacking}) for name, each in results.items()}

    def _mismatches(self, problem: Problem) -> list[tuple[_Mismatch, list[int]]]:
        """Return each sample's, with the places of its parameters."""
        found, matched = [], 0
        for each in problem.scheme.by_sample():
            sample = require_plan(each, self.name, RANKED)
            if sample.tests.group_size > 1:
                raise InputError(f"{self.name} cannot use groups. Use mle or percentiles.")
            if count := len(sample.model.parameters.without(problem.fixed)):
                mismatch = _Mismatch(sample, self.name, count)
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
