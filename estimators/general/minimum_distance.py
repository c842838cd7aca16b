"""Estimators that make the values of F at the failures look as uniform as they can."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, Literal

from simstudy.models.likelihood import Objective

from .life_tests import distances
from .life_tests.plans import CENSORED, REMOVED, require_plan
from .life_tests.scheme import LifeTestScheme
from .point import PointEstimator
from .problem import Problem
from .samples import over_samples


def _summed(
    problem: Problem, distance: Callable[[LifeTestScheme], Objective], method: str, *allowed: str
) -> Objective:
    """Return the sum of the samples' distances, if the method suits their plans."""
    total = over_samples(problem.scheme, lambda x: distance(require_plan(x, method, *allowed)))
    return problem.restricted(total)


class Spacings(PointEstimator):
    """Maximum product of spacings, for one law and exact failure times."""

    name: ClassVar[str] = "spacings"

    # It is as efficient as the MLE in large samples, so its curvature gives standard errors too.
    interval: Literal["log_wald", "wald", "bootstrap", "none"] = "none"

    def objective(self, problem: Problem) -> Objective:
        """Return the sum of the log spacings."""
        return _summed(problem, distances.spacings, self.name, REMOVED, CENSORED)


class LeastSquares(PointEstimator):
    """Least squares of F against its expected values, for complete or progressive samples."""

    name: ClassVar[str] = "least_squares"

    interval: Literal["bootstrap", "none"] = "none"

    def objective(self, problem: Problem) -> Objective:
        """Return minus the sum of squares."""
        return _summed(
            problem, partial(distances.least_squares, weighted=False), self.name, REMOVED
        )


class WeightedLeastSquares(PointEstimator):
    """Least squares with each value of F weighted by the inverse of its variance."""

    name: ClassVar[str] = "weighted_least_squares"

    interval: Literal["bootstrap", "none"] = "none"

    def objective(self, problem: Problem) -> Objective:
        """Return minus the weighted sum of squares."""
        return _summed(problem, partial(distances.least_squares, weighted=True), self.name, REMOVED)


class CramerVonMises(PointEstimator):
    """The least Cramer-von Mises distance, for complete samples."""

    name: ClassVar[str] = "cramer_von_mises"

    interval: Literal["bootstrap", "none"] = "none"

    def objective(self, problem: Problem) -> Objective:
        """Return minus the statistic, up to constants."""
        return _summed(problem, distances.cramer_von_mises, self.name)


class AndersonDarling(PointEstimator):
    """The least Anderson-Darling distance, for complete samples."""

    name: ClassVar[str] = "anderson_darling"

    interval: Literal["bootstrap", "none"] = "none"

    def objective(self, problem: Problem) -> Objective:
        """Return minus the statistic, up to a constant."""
        return _summed(problem, distances.anderson_darling, self.name)
