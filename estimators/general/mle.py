"""Maximum likelihood for any model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np

from simstudy.models.likelihood import Objective

from .bootstrap import Refits
from .life_tests import cox_snell
from .life_tests.plans import VARIED, require_plan
from .point import Interval, PointEstimator, Results
from .problem import Problem
from .solution import Solution

NO_EXPANSION = "Cox and Snell's bias does not exist at this estimate"
OUT_OF_BOUNDS = "the correction has carried the estimate beyond its bounds"


class Mle(PointEstimator):
    """Maximum likelihood for any law and plan, with Wald, profile, bootstrap or exact limits.

    Attributes
    ----------
    correction
        How the estimate's bias is found, to be subtracted.
    """

    name: ClassVar[str] = "mle"
    reads: ClassVar[tuple[str, ...]] = ("weights",)

    interval: Interval = "log_wald"
    correction: Literal["cox_snell", "bootstrap"] | None = None

    @property
    def resampled(self) -> bool:
        """The interval and the correction share one bootstrap."""
        return super().resampled or self.correction == "bootstrap"

    def objective(self, problem: Problem) -> Objective:
        """Return the log-likelihood."""
        if self.correction == "cox_snell":
            for sample in problem.scheme.by_sample():
                require_plan(sample, "cox_snell", VARIED)
        return problem.likelihood

    def corrected(
        self, results: Results, solution: Solution, refits: Mapping[Any, Refits]
    ) -> Results:
        """Subtract each quantity's own bias. Its se and interval stay those of the MLE."""
        if self.correction is None:
            return results
        if self.correction == "cox_snell":
            biases = cox_snell.biases(solution.problem, solution.maxima.u)
        for name, quantity in solution.quantities.items():
            if self.correction == "cox_snell":
                value = np.where(np.isnan(quantity.se), np.nan, quantity.value - biases[name])
                notes = {NO_EXPANSION: np.isfinite(quantity.value) & ~np.isfinite(value)}
            else:
                value = 2 * quantity.value - refits[name].mean()
                notes = quantity.notes | refits[name].notes(np.isfinite(quantity.value))
            notes[OUT_OF_BOUNDS] = (value < quantity.bounds[0]) | (value > quantity.bounds[1])
            earlier = results[name].notes or {}
            results[name] = replace(results[name], estimate=value, notes={**earlier, **notes})
        return results
