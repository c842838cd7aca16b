"""Estimators that bring a law near the ordered failures, in probability or in time."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator

from simstudy.errors import InputError, suggest
from simstudy.models.formula import parse
from simstudy.models.likelihood import Objective

from .life_tests import distances
from .life_tests.distances import CRITERION_NAMES, Ordered
from .life_tests.plans import CENSORED, RANKED, REMOVED, require_continuous, require_plan
from .life_tests.scheme import LifeTestScheme
from .point import PointEstimator
from .problem import Problem
from .samples import over_samples
from .solution import Solution

TOO_FEW = "there are fewer distinct failure times than parameters"

_TRIAL_UNITS = 20  # in the complete sample on which a user's criterion is tried


def _summed(
    problem: Problem, distance: Callable[[LifeTestScheme], Objective], method: str, *allowed: str
) -> Objective:
    """Return the sum of the samples' distances, if the method suits their plans."""
    allowed = *allowed, RANKED  # Balanced ranked sets, taken together, have the law of one unit.
    total = over_samples(problem.scheme, lambda x: distance(require_plan(x, method, *allowed)))
    return problem.restricted(total)


class Spacings(PointEstimator):
    """Maximum product of spacings, for one law and exact failure times."""

    name: ClassVar[str] = "spacings"

    # It is as efficient as the MLE in large samples, so its curvature gives standard errors too.
    interval: Literal["log_wald", "wald", "bootstrap", "bootstrap_t", "log_bootstrap_t", "none"] = (
        "none"
    )

    def objective(self, problem: Problem) -> Objective:
        """Return the sum of the log spacings."""
        return _summed(problem, distances.spacings, self.name, REMOVED, CENSORED)


class _OfProbabilities(PointEstimator):
    """The least sum of a `formula` in the fitted cdf u."""

    name: ClassVar[str]

    interval: Literal["bootstrap", "none"] = "none"

    @property
    def formula(self) -> str:
        """The term of each failure, in the `CRITERION_NAMES`."""
        raise NotImplementedError

    def objective(self, problem: Problem) -> Objective:
        """Return minus that sum. Only in a complete sample do i and n say where u should lie."""
        allowed = [] if {"i", "n"} & set(parse(self.formula).names) else [REMOVED]
        distance = partial(distances.of_probabilities, criterion=self.formula)
        return _summed(problem, distance, self.name, *allowed)


@np.errstate(all="ignore")
def _is_a_distance(criterion: str) -> str:
    tree = parse(criterion)
    for name in tree.names:
        if name not in CRITERION_NAMES:
            raise InputError(f"'{name}' has no meaning here. {suggest(name, CRITERION_NAMES)}")
    if any("u" in kink.names for kink in tree.kinks):
        raise InputError("it must be smooth in u. For abs(x), write sqrt(x^2 + 1e-6).")
    if tree.kinks:
        raise InputError("it cannot use abs, min or max.")
    ones = np.ones((1, _TRIAL_UNITS))
    if not distances.curvature(Ordered(ones, ones, 0 * ones), criterion).item() > 0:
        raise InputError(
            "its sum must have a minimum near u = i / (n + 1), as that of (u - i / (n + 1))^2 has. "
            "If it is to be maximised, change its sign."
        )
    return criterion


class MinimumDistance(_OfProbabilities):
    """The least sum of your own criterion, a formula in the fitted cdf u, the rank i, and n.

    It may also name the ``mean`` and the ``variance`` that u has at that failure under the plan.

    Attributes
    ----------
    criterion
        The term of each failure.
    """

    name: ClassVar[str] = "minimum_distance"

    criterion: Annotated[str, AfterValidator(_is_a_distance)]

    @property
    def formula(self) -> str:
        """The user's own."""
        return self.criterion


class LeastSquares(_OfProbabilities):
    """Least squares of F against its expected values, for complete or progressive samples."""

    name: ClassVar[str] = "least_squares"
    formula: ClassVar[str] = "(u - mean)^2"  # Swain, Venkatraman and Wilson (1988)


class WeightedLeastSquares(_OfProbabilities):
    """Least squares with each value of F weighted by the inverse of its variance."""

    name: ClassVar[str] = "weighted_least_squares"
    formula: ClassVar[str] = "(u - mean)^2 / variance"


class CramerVonMises(_OfProbabilities):
    """The least Cramer-von Mises distance, for complete samples."""

    name: ClassVar[str] = "cramer_von_mises"
    formula: ClassVar[str] = "(u - (i - 0.5) / n)^2"


class AndersonDarling(_OfProbabilities):
    """The least Anderson-Darling distance, for complete samples.

    Attributes
    ----------
    tail, order
        It may weigh one tail alone, and with the order 2 more heavily (Luceño, 2006).
    """

    name: ClassVar[str] = "anderson_darling"

    tail: Literal["both", "left", "right"] = "both"
    order: Literal[1, 2] = 1

    @property
    def formula(self) -> str:
        """The statistic's term, up to constants."""
        below, above = "(2 * i - 1) / n", "(2 * (n - i) + 1) / n"
        left, right = {
            1: (f"2 * u - {below} * log(u)", f"-2 * u - {above} * log(1 - u)"),
            2: (f"2 * log(u) + {below} / u", f"2 * log(1 - u) + {above} / (1 - u)"),
        }[self.order]
        return {"left": left, "right": right, "both": f"{left} + {right}"}[self.tail]


class _OfQuantiles(PointEstimator):
    """Least squares of the ordered times against some quantiles."""

    covers_data: ClassVar[bool] = False

    interval: Literal["bootstrap", "none"] = "none"

    def solve(self, problem: Problem) -> Solution:
        """Through too few points, many curves pass."""
        samples = (
            Ordered.of(x) for x in problem.scheme.by_sample() if isinstance(x, LifeTestScheme)
        )
        points = sum(each.distinct_failures for each in samples)
        too_few = np.asarray((points > 0) & (points < len(problem.free)))
        return Solution(problem, super().solve(problem).maxima.without(too_few, TOO_FEW))


class Percentiles(_OfQuantiles):
    """Least squares of the ordered times against the quantiles at i / (n + 1) (Kao, 1958)."""

    name: ClassVar[str] = "percentiles"

    def objective(self, problem: Problem) -> Objective:
        """Return minus the sum of squares."""
        require_continuous(problem.model, self.name)
        distance = partial(distances.of_quantiles, offset=0, logarithmic=False)
        return _summed(problem, distance, self.name, REMOVED)


class RankRegression(_OfQuantiles):
    """Least squares on probability paper, at median ranks that allow for censoring.

    It fits log time, or the time itself for a law on the whole line. The ranks are those of
    Benard and Bos-Levenbach (1953).
    """

    name: ClassVar[str] = "rank_regression"

    def objective(self, problem: Problem) -> Objective:
        """Return minus the sum of squares."""
        require_continuous(problem.model, self.name)

        def distance(sample: LifeTestScheme) -> Objective:
            return distances.of_quantiles(sample, 0.3, sample.model.causes[0].law.has_ends[0])

        return _summed(problem, distance, self.name, REMOVED, CENSORED)
