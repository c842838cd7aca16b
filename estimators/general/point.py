"""What the estimators that maximise an objective have in common: their intervals and their fit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, TypeAdapter, ValidatorFunctionWrapHandler, WrapValidator

from simstudy.contract import Count, Estimate, Fit, Floats, Ints, Real
from simstudy.errors import InputError, suggest
from simstudy.models.likelihood import Objective

from ..coverage_warnings import with_note
from ..notes import annotated
from .base import ALL, ModelEstimator, Shown, TruthOf, true_points
from .bootstrap import Refits, resample
from .exact import also_without_failures, exact_intervals, obstacle_to_exact, require_exact
from .histories.scheme import parts_of
from .predicting import PLUG_IN, pivots, predicted
from .problem import Problem
from .profile import profile_interval
from .sides import one_sided, two_sided
from .solution import Solution
from .solver import maximise

Interval = Literal[
    "log_wald", "wald", "profile", "bootstrap", "bootstrap_t", "log_bootstrap_t", "exact", "none"
]
PredictionKind = Literal["plug_in", "calibrated"]
Resamples = Annotated[Count, Field(ge=20, le=10**6)]
Results = dict[str, Estimate]

NO_WIDTH = "the interval is a single point, perhaps only by rounding, so do not rely on it"
USE_EXACT = "interval: exact gives a bound"

_REFITS_PER_CALL = 2**14
#: A true value on a bound, such as rho under minimal repair, is this logit or logarithm in a start.
_NEAR_BOUND = 4.0
_VALUES = TypeAdapter(dict[str, Real])

FEW_FAILURES = "few failures for each parameter, so the interval may undercover"
FEW_SYSTEMS = "a frailty with under 20 systems, so the interval may undercover"
LOOSE_RHO = "a Wald interval for a loosely held rho of ari may undercover"

#: The failures for each parameter below which a profile interval, and any other, gets a warning.
_ENOUGH_FOR_PROFILE, _ENOUGH_FAILURES = 10, 20
_ENOUGH_SYSTEMS = 20  # to estimate a frailty's variance
_WEAK_RHO_SE = 0.05  # beyond which the likelihood of ARI's rho is far from quadratic


def _start(given: Any, _: ValidatorFunctionWrapHandler) -> Any:
    """Validate a word or a mapping as what it is: a union would report the errors of both."""
    if isinstance(given, Mapping):
        return _VALUES.validate_python(given)
    if given != "truth":
        raise InputError("write truth, or a value for each parameter, as in {shape: 1, scale: 2}.")
    return given


Start = Annotated[Literal["truth"] | dict[str, float], WrapValidator(_start)]


class PointEstimator(ModelEstimator):
    """The maximum of `objective`.

    Attributes
    ----------
    interval, resamples
        The kind of confidence interval, and the refits of any bootstrap.
    start
        "truth", or a value for each parameter: make one local search from there.
    prediction
        The interval of a prediction is "plug_in", or "calibrated" by a bootstrap.
    """

    version: ClassVar[int] = 3
    covers_data: ClassVar[bool] = True  # see `Problem`

    interval: Interval = "none"
    resamples: Resamples = 1000
    start: Start | None = None
    prediction: PredictionKind = "plug_in"

    def objective(self, problem: Problem) -> Objective:
        """Return the function of the free parameters that the estimate maximises."""
        raise NotImplementedError

    @property
    def resampled(self) -> bool:
        """Whether a bootstrap is needed."""
        return "bootstrap" in self.interval or self.prediction == "calibrated"

    @property
    def slice_size(self) -> int:
        """A call should take a fraction of a second."""
        if self.resampled:
            return max(1, _REFITS_PER_CALL // self.resamples)
        return 1024 if self.interval == "profile" else 4096

    @np.errstate(all="ignore")
    def check_settings(self, problem: Problem, data: Any) -> None:
        """Also refuse a plan that the method does not suit, and a start that lacks a value."""
        super().check_settings(problem, data)
        self.objective(problem)
        if self.interval == "exact":
            require_exact(problem)
        if self.prediction == "calibrated" and not problem.estimands.predictions:
            raise InputError(
                "prediction: nothing is predicted. Add the estimand next_lifetime or "
                "future_failures@W."
            )
        if self.side != "both" and self.interval == "none" and self.prediction == "plug_in":
            raise InputError("side concerns an interval, and there is none. Set interval.")
        if isinstance(self.start, Mapping):
            _given_start(self.start, problem)
        elif self.start and data.design:
            _require_truths(problem, problem.model.comparable_with(data.design.model))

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
        """Return the parameters that have a true value, and the derived estimands."""
        solution, refits = self.fitted(data, rng, wanted_rows, truth_of, shown=shown)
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
        if self.prediction == "plug_in":
            results = with_note(results, PLUG_IN, solution.problem.estimands.predictions)
        unbounded = self.interval != "exact" and self.side == "both"
        if (
            unbounded
            and not solution.problem.scheme.failures[0]
            and not obstacle_to_exact(solution.problem)
        ):
            results = {x: annotated(y, {USE_EXACT: True}) for x, y in results.items()}
        fit = Fit(results | criteria(solution))
        if not (solution.problem.model.repair and (pictures or self.window)):
            return fit
        return self.report(
            solution.problem, fit, solution.maxima.normal_draws(rng), level, rng, pictures
        )

    def posed(
        self,
        data: Any,
        rows: slice = ALL,
        truth_of: TruthOf | None = None,
        at: Sequence[float] = (),
        shown: Shown = "comparable",
    ) -> Problem:
        """Add any start. Where no truth orders the components, that does."""
        problem = super().posed(data, rows, truth_of, at, shown)
        if not self.covers_data:
            problem = replace(problem, covers_data=False)
        if self.start is None:
            return problem
        if isinstance(self.start, Mapping):
            start = np.tile(_given_start(self.start, problem), (problem.size, 1))
        elif truth_of:
            start = true_points(problem.model, data, truth_of, rows)[:, problem.places]
            _require_truths(
                problem,
                [name for name, p in problem.free.items() if not np.isnan(p.of(start)).any()],
            )
            start = np.nan_to_num(start, posinf=_NEAR_BOUND, neginf=-_NEAR_BOUND)
        else:
            raise InputError(
                "start: truth is for studies, as real data have no true values. "
                "Leave start out, or give a value for each parameter."
            )
        pattern = problem.full(start) if problem.pattern is None else problem.pattern
        return replace(problem, start=start, pattern=pattern)

    def solve(self, problem: Problem) -> Solution:
        """Maximise the objective."""
        return Solution(problem, maximise(self.objective(problem), problem))

    def fitted(
        self,
        data: Any,
        rng: Any,
        rows: slice = ALL,
        truth_of: TruthOf | None = None,
        at: Sequence[float] = (),
        shown: Shown = "comparable",
    ) -> tuple[Solution, Mapping[Any, Refits]]:
        """Return the solution of some of a batch's data sets, with any bootstrap of them."""
        solution = whole = self.solve(self.posed(data, rows, truth_of, at, shown))
        if not self.resampled:
            return solution, {}
        # The whole batch's resamples come from one stream, so they depend on all its estimates.
        if solution.problem.size < len(data):
            whole = self.solve(self.posed(data, ALL, truth_of, at, shown))
        rng = np.random.default_rng(rng)
        lots = rng.spawn(1)[0].random(whole.problem.size * self.resamples)

        def analyse(redrawn: Problem, places: Ints) -> dict[Any, Floats]:
            refitted, sets = self.solve(redrawn), places // self.resamples
            found: dict[Any, Floats] = {name: q.value for name, q in refitted.quantities.items()}
            for name, each in refitted.quantities.items() if self.interval.endswith("_t") else ():
                found[name, "t"] = each.studentised(whole.quantities[name].value[sets], self._logs)
            if self.prediction == "calibrated":
                found |= pivots(refitted, whole.maxima.u[sets], lots[places])
            return found

        points = whole.maxima.u, whole.maxima.found
        return solution, resample(whole.problem, *points, analyse, self.resamples, rng, rows)

    @property
    def _logs(self) -> bool:
        return self.interval.startswith("log_")

    def results(self, solution: Solution, refits: Mapping[Any, Refits], level: float) -> Results:
        """Return each quantity and each prediction, with its interval."""
        between = two_sided(level, self.side)
        results = self._intervals(solution, refits, between)
        for name, quantity in solution.quantities.items():
            if (found := results[name]).lower is not None:
                empty = np.equal(found.lower, np.asarray(found.upper)) & (self.side == "both")
                results[name] = annotated(found, {NO_WIDTH: empty})
            if quantity.limit is not None:
                results[name] = replace(results[name], limit=quantity.limit)
        results = self.corrected(results, solution, refits)
        if self.prediction == "calibrated":
            results |= predicted(solution, refits, between)
        else:
            results |= predicted(solution, None, None if self.interval == "none" else between)
        return {name: one_sided(each, level, self.side) for name, each in results.items()}

    def _intervals(self, solution: Solution, refits: Mapping[Any, Refits], level: float) -> Results:
        if self.interval == "exact":
            return exact_intervals(solution, level)
        results = {}
        for name, quantity in solution.quantities.items():
            match self.interval:
                case "log_wald" | "wald":
                    results[name] = quantity.wald(level, self._logs)
                case "profile":
                    results[name] = profile_interval(solution, name, level)
                case "bootstrap":
                    results[name] = refits[name].percentile_interval(quantity, level)
                case "bootstrap_t" | "log_bootstrap_t":
                    results[name] = refits[name, "t"].t_interval(quantity, level, self._logs)
                case "none":
                    results[name] = Estimate(quantity.value, notes=quantity.notes)
        return results if self.side == "both" else also_without_failures(results, solution, level)

    def corrected(
        self, results: Results, solution: Solution, refits: Mapping[Any, Refits]
    ) -> Results:
        """Return the results with any correction of their bias."""
        return results


def _given_start(values: Mapping[str, float], problem: Problem) -> Floats:
    """Return the point of a value for each free parameter. That of a fixed one is ignored."""
    known = problem.model.parameters
    for name in values:
        if name not in known:
            raise InputError(f"start: there is no parameter '{name}'. {suggest(name, known)}")
    if missing := [name for name in problem.free if name not in values]:
        raise InputError(f"start: give a value for {', '.join(missing)} too.")
    for name, (lower, upper) in zip(problem.free, problem.free.bounds, strict=True):
        if not lower < values[name] < upper:
            raise InputError(
                f"start: {name} must lie strictly between {lower:g} and {upper:g}, "
                f"and is {values[name]:g}."
            )
    return problem.free.to_unbounded(problem.free.point(values))


def _require_truths(problem: Problem, known: Collection[str]) -> None:
    if missing := [name for name in problem.free if name not in known]:
        raise InputError(
            f"start: the generator has no true value for {', '.join(missing)} of the model that is "
            "fitted. Leave start out, or give a value for each parameter."
        )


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
    few = scheme.failures[0] < enough * len(problem.free) and not interval.endswith(("_t", "exact"))
    noted = with_note(results, FEW_FAILURES, problem.bounds if few else ())
    if not scheme.model.repair:
        return noted
    systems = sum(len(part.histories.fleet.end) for part in parts_of(scheme))
    if scheme.model.frailty and systems < _ENOUGH_SYSTEMS:
        noted = with_note(noted, FEW_SYSTEMS, results)
    wald = interval.endswith("wald") and scheme.model.repair_type == "ari" and "rho" in results
    if wald and np.asarray(results["rho"].se) > _WEAK_RHO_SE:
        noted = with_note(noted, LOOSE_RHO, ["rho"])
    return noted
