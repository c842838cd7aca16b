"""What the estimators that maximise an objective have in common: their intervals and their fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from simstudy.contract import Count, Estimate, Fit, Floats
from simstudy.models.likelihood import Objective

from ..coverage_warnings import with_note
from .base import ALL, ModelEstimator, Shown, selected
from .bootstrap import Refits, refit
from .histories.scheme import HistoryScheme
from .problem import Problem
from .profile import profile_interval
from .solution import Solution, in_order
from .solver import maximise

Interval = Literal["log_wald", "wald", "profile", "bootstrap", "none"]
Resamples = Annotated[Count, Field(ge=20, le=10**6)]
Results = dict[str, Estimate]

NO_WIDTH = "the interval is a single point, perhaps only by rounding, so do not rely on it"

_REFITS_PER_CALL = 2**14

FEW_FAILURES = "few failures for each parameter, so the interval may undercover"
FEW_SYSTEMS = "a frailty with under 20 systems, so the interval may undercover"
LOOSE_RHO = "a Wald interval for a loosely held rho of ari may undercover"

#: The failures for each parameter below which a profile interval, and any other, gets a warning.
_ENOUGH_FOR_PROFILE, _ENOUGH_FAILURES = 10, 20
_ENOUGH_SYSTEMS = 20  # to estimate a frailty's variance
_WEAK_RHO_SE = 0.05  # beyond which the likelihood of ARI's rho is far from quadratic


class PointEstimator(ModelEstimator):
    """The maximum of `objective`, with an ``interval``; a bootstrap has ``resamples`` refits."""

    version: ClassVar[int] = 1

    interval: Interval = "none"
    resamples: Resamples = 1000

    def objective(self, problem: Problem) -> Objective:
        """Return the function of the free parameters that the estimate maximises."""
        raise NotImplementedError

    @property
    def resampled(self) -> bool:
        """Whether a bootstrap is needed."""
        return self.interval == "bootstrap"

    @property
    def slice_size(self) -> int:
        """A call should take a fraction of a second."""
        if self.resampled:
            return max(1, _REFITS_PER_CALL // self.resamples)
        return 1024 if self.interval == "profile" else 4096

    @np.errstate(all="ignore")
    def check(self, data: Any) -> None:
        """Also refuse a plan that the method does not suit."""
        super().check(data)
        self.objective(self.problem(data))

    @np.errstate(all="ignore")
    def estimate(
        self, data: Any, level: float = 0.95, rng: Any = None, wanted_rows: slice = ALL
    ) -> Results:
        """Return the parameters that have a true value, and the derived estimands."""
        solution, refits = self.fitted(data, rng, wanted_rows)
        return self.results(solution, refits, level)

    @np.errstate(all="ignore")
    def fit(
        self,
        data: Any,
        level: float = 0.95,
        rng: Any = None,
        at: Sequence[float] = (),
        pictures: bool = True,
    ) -> Fit:
        """Return every parameter, the estimands, and the log-likelihood with its criteria."""
        rng = np.random.default_rng(rng)
        solution, refits = self.fitted(data, rng, at=at, shown="all")
        results = with_coverage_warnings(
            self.results(solution, refits, level), solution.problem, self.interval
        )
        fit = Fit(results | criteria(solution))
        if not (pictures or self.window):
            return fit
        return self.report(
            solution.problem, fit, solution.maxima.normal_draws(rng), level, rng, pictures
        )

    def solve(self, problem: Problem) -> Solution:
        """Maximise the objective."""
        return Solution(problem, in_order(maximise(self.objective(problem), problem), problem))

    def fitted(
        self,
        data: Any,
        rng: Any,
        rows: slice = ALL,
        at: Sequence[float] = (),
        shown: Shown = "comparable",
    ) -> tuple[Solution, Mapping[str, Refits]]:
        """Return the solution of some of a batch's data sets, with any bootstrap of them."""
        wanted = selected(data, rows)
        solution = self.solve(self.problem(wanted, at, shown))
        if not self.resampled:
            return solution, {}
        # The whole batch's resamples come from one stream, so they depend on all its estimates.
        whole = solution if wanted is data else self.solve(self.problem(data, at, shown))
        return solution, refit(whole, self.solve, self.resamples, np.random.default_rng(rng), rows)

    def results(self, solution: Solution, refits: Mapping[str, Refits], level: float) -> Results:
        """Return each quantity with its interval."""
        results = {}
        for name, quantity in solution.quantities.items():
            match self.interval:
                case "log_wald":
                    results[name] = quantity.log_wald(level)
                case "wald":
                    results[name] = quantity.wald(level)
                case "profile":
                    results[name] = profile_interval(solution, name, level)
                case "bootstrap":
                    results[name] = refits[name].interval(quantity, level)
                case "none":
                    results[name] = Estimate(quantity.value, notes=quantity.notes)
            if (found := results[name]).lower is not None:
                empty = np.equal(found.lower, np.asarray(found.upper))
                results[name] = replace(found, notes={**(found.notes or {}), NO_WIDTH: empty})
        return self.corrected(results, solution, refits)

    def corrected(
        self, results: Results, solution: Solution, refits: Mapping[str, Refits]
    ) -> Results:
        """Return the results with any correction of their bias."""
        return results


def criteria(solution: Solution) -> Results:
    """Return the log-likelihood at the estimate, the AIC and the BIC."""
    problem, maxima = solution.problem, solution.maxima
    value = problem.likelihood.values(maxima.u, np.arange(problem.size))
    # On a ridge or an asymptote the highest value is known, although no estimate is.
    value = np.where(maxima.stationary, value, np.nan)
    notes = {why: where.any(axis=1) & ~maxima.found for why, where in maxima.reasons.items()}
    found: dict[str, Floats] = {
        "log_likelihood": value,
        "aic": 2 * len(problem.free) - 2 * value,
        "bic": np.log(problem.scheme.observations) * len(problem.free) - 2 * value,
    }
    return {name: Estimate(each, notes=notes) for name, each in found.items()}


def with_coverage_warnings(
    results: Mapping[str, Estimate], problem: Problem, interval: str
) -> dict[str, Estimate]:
    """Note which intervals of one data set's results are known to undercover."""
    scheme = problem.scheme
    enough = _ENOUGH_FOR_PROFILE if interval == "profile" else _ENOUGH_FAILURES
    few = scheme.failures[0] < enough * len(problem.free)
    noted = with_note(results, FEW_FAILURES, results if few else ())
    if not isinstance(scheme, HistoryScheme):
        return noted
    if scheme.model.frailty and len(scheme.histories.fleet.end) < _ENOUGH_SYSTEMS:
        noted = with_note(noted, FEW_SYSTEMS, results)
    wald = interval.endswith("wald") and scheme.model.repair_type == "ari" and "rho" in results
    if wald and np.asarray(results["rho"].se) > _WEAK_RHO_SE:
        noted = with_note(noted, LOOSE_RHO, ["rho"])
    return noted
