"""Estimators that make the values of F at the failures look as uniform as they can."""

from typing import ClassVar, Literal

from simstudy.models.likelihood import Objective

from .life_tests import distances
from .life_tests.plans import CENSORED, REMOVED, require_plan
from .point import PointEstimator
from .problem import Problem


class Spacings(PointEstimator):
    """Maximum product of spacings, for one law and exact failure times."""

    name: ClassVar[str] = "spacings"

    # It is as efficient as the MLE in large samples, so its curvature gives standard errors too.
    interval: Literal["log_wald", "wald", "bootstrap", "none"] = "none"

    def objective(self, problem: Problem) -> Objective:
        """Return the sum of the log spacings."""
        scheme = require_plan(problem.scheme, self.name, REMOVED, CENSORED)
        return problem.restricted(distances.spacings(scheme))


class LeastSquares(PointEstimator):
    """Least squares of F against its expected values, for complete or progressive samples."""

    name: ClassVar[str] = "least_squares"

    interval: Literal["bootstrap", "none"] = "none"

    def objective(self, problem: Problem) -> Objective:
        """Return minus the sum of squares."""
        scheme = require_plan(problem.scheme, self.name, REMOVED)
        return problem.restricted(distances.least_squares(scheme, weighted=False))


class WeightedLeastSquares(PointEstimator):
    """Least squares with each value of F weighted by the inverse of its variance."""

    name: ClassVar[str] = "weighted_least_squares"

    interval: Literal["bootstrap", "none"] = "none"

    def objective(self, problem: Problem) -> Objective:
        """Return minus the weighted sum of squares."""
        scheme = require_plan(problem.scheme, self.name, REMOVED)
        return problem.restricted(distances.least_squares(scheme, weighted=True))


class CramerVonMises(PointEstimator):
    """The least Cramer-von Mises distance, for complete samples."""

    name: ClassVar[str] = "cramer_von_mises"

    interval: Literal["bootstrap", "none"] = "none"

    def objective(self, problem: Problem) -> Objective:
        """Return minus the statistic, up to constants."""
        scheme = require_plan(problem.scheme, self.name)
        return problem.restricted(distances.cramer_von_mises(scheme))


class AndersonDarling(PointEstimator):
    """The least Anderson-Darling distance, for complete samples."""

    name: ClassVar[str] = "anderson_darling"

    interval: Literal["bootstrap", "none"] = "none"

    def objective(self, problem: Problem) -> Objective:
        """Return minus the statistic, up to a constant."""
        scheme = require_plan(problem.scheme, self.name)
        return problem.restricted(distances.anderson_darling(scheme))
