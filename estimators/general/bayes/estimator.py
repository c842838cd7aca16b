"""The estimator `bayes`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from simstudy.contract import Count, Estimate, Fit, Floats, Ints, Mask, Value
from simstudy.errors import InputError, naming, suggest
from simstudy.models.parameters import Range

from ..base import ALL, ModelEstimator, Shown, TruthOf
from ..problem import Problem
from ..sides import one_sided, two_sided
from ..solution import bounded
from . import approximations, chains
from .jeffreys import Jeffreys
from .lattice import COMPLETE, DIVERGENT, MOST_PARAMETERS, Axis, Integrals, Summary, integrate
from .points import WeightedPoints
from .posterior import LogPosterior, Modes, find_modes, improper
from .priors import Prior, Priors, by_formula
from .summaries import (
    NEGLIGIBLE,
    Loss,
    Marginal,
    SampleMarginal,
    bayes_estimate,
    draws,
    predictions,
    standard_deviation,
)

IMPROPER = "the posterior is improper: use proper priors"
NO_MODE = "no mode of the posterior was found"
UNSETTLED = "the integration has not settled, so the result is rough"
TOO_WIDE = "the integration has not settled: the posterior is too wide and curved"
NO_MOMENT = "the posterior expectation for this loss is infinite, or rests on the farthest tail"
NO_VARIANCE = "the posterior variance is infinite, or rests on the farthest tail"
NOT_POSITIVE = "the entropy loss needs a positive quantity"
INFINITE = "this estimand is infinite with some posterior probability"
UNDEFINED = "this estimand is undefined with some posterior probability"

_APPROXIMATIONS = ("lindley", "tierney_kadane")
_SWEEPS = 2000


class Bayes(ModelEstimator):
    """Bayes estimates, credible intervals and predictions for any law and any prior.

    Attributes
    ----------
    prior
        Parameter -> {gamma: [shape, rate]}, {lognormal: [mu, sigma]}, {normal: [mean, sd]},
        {uniform: [lower, upper]}, reciprocal or flat. Or a joint one: a formula, jeffreys or
        jeffreys_complete.
    loss
        squared, absolute, zero_one, {linex: c} or {entropy: q}.
    method
        By default lattice, or beyond five parameters mcmc.
    interval
        The kind of credible interval.
    sweeps
        The draws that each chain keeps.
    """

    name: ClassVar[str] = "bayes"
    reads: ClassVar[tuple[str, ...]] = ("weights",)

    prior: Priors = Field(default={})
    loss: Loss = "squared"
    interval: Literal["equal_tailed", "hpd", "none"] = "equal_tailed"
    method: Literal["lattice", "lindley", "tierney_kadane", "mcmc"] | None = None
    sweeps: Annotated[Count, Field(ge=160, le=10**6)] = _SWEEPS

    @model_validator(mode="after")
    def _keys_combine(self) -> Self:
        if self.method in _APPROXIMATIONS:
            asked = self.interval != "none" and "interval" in self.model_fields_set
            if asked or self.side != "both" or self.loss in ("absolute", "zero_one"):
                raise ValueError(
                    f"{self.method} approximates an expectation, so it gives no interval, median "
                    "or mode. Use method: lattice."
                )
        if self.side != "both" and self.interval != "equal_tailed":
            raise ValueError(
                "side takes one limit of an equal_tailed interval. Leave interval out."
            )
        return self

    @property
    def version(self) -> int:
        """2 with a joint prior or two equal ones, which let components change places; else 1."""
        if isinstance(self.prior, str):
            return 2
        return 1 if len(set(map(str, self.prior.values()))) == len(self.prior) else 2

    @property
    def slice_size(self) -> int:
        """A call should take a fraction of a second. Chains are faster side by side."""
        if isinstance(self.prior, str) or self.method or len(self.prior) > MOST_PARAMETERS:
            return 256
        return {1: 1024, 2: 1024, 3: 32}.get(len(self.prior), 2)

    @np.errstate(all="ignore")
    def check(self, data: Any) -> None:
        """Also refuse priors that do not match the parameters, and a method that does not suit."""
        super().check(data)
        self.posterior(problem := self.problem(data))
        method = self._method(problem)
        if method == "lattice" and len(problem.free) > MOST_PARAMETERS:
            raise InputError(
                f"a lattice has at most {MOST_PARAMETERS} parameters, and this model has "
                f"{len(problem.free)}. Use method: mcmc."
            )
        if method != "mcmc" and self.sweeps != _SWEEPS:
            raise InputError("sweeps concerns Markov chains. Set method: mcmc, or leave it out.")
        if method in _APPROXIMATIONS and (problem.estimands.predictions or self.window):
            instead = "leave window out" if self.window else "other estimands"
            raise InputError(f"{method} gives no prediction. Use method: lattice, or {instead}.")

    def estimate(
        self,
        data: Any,
        level: float = 0.95,
        wanted_rows: slice = ALL,
        truth_of: TruthOf | None = None,
        rng: Any = None,
        shown: Shown = "comparable",
    ) -> dict[str, Any]:
        """Return the parameters that have a true value, and the derived estimands."""
        seeds = np.random.default_rng(rng).integers(2**63, size=len(data))[wanted_rows]
        return self._results(self.posed(data, wanted_rows, truth_of, (), shown), level, seeds)[0]

    def fit(
        self,
        data: Any,
        level: float = 0.95,
        rng: Any = None,
        at: Sequence[float] = (),
        pictures: bool = True,
    ) -> Fit:
        """Return every parameter and the estimands. A history's forecast is by posterior draws."""
        problem, rng = self.problem(data, at, shown="all"), np.random.default_rng(rng)
        results, integrals = self._results(problem, level, rng.spawn(1)[0].integers(2**63, size=1))
        points = np.empty((0, len(problem.free)))
        if integrals.last:
            points = draws(*integrals.last, rng)
            theta = np.ravel([results[name].estimate for name in problem.free])
            centre = problem.free.to_unbounded(theta)
            points = np.vstack([np.where(np.isnan(centre), np.median(points, 0), centre), points])
        return self.report(problem, Fit(results), points, level, rng, pictures)

    def posterior(self, problem: Problem) -> LogPosterior:
        """Give each free parameter its prior, or all a joint one."""
        free, priors = problem.free, []
        if isinstance(self.prior, str):
            flat = tuple(Prior.of("flat", bounds) for bounds in free.bounds)
            if self.prior in ("jeffreys", "jeffreys_complete"):
                with naming(f"prior: {self.prior}"):
                    return LogPosterior(problem, flat, Jeffreys(problem, self.prior != "jeffreys"))
            with naming("prior"):
                return LogPosterior(problem, flat, by_formula(self.prior, problem))
        for name in self.prior:
            if name not in free:
                raise InputError(f"prior: '{name}' is not a free parameter. {suggest(name, free)}")
        if missing := [name for name in free if name not in self.prior]:
            raise InputError(
                f"prior: give one for {', '.join(missing)}, "
                f"as in prior: {{{missing[0]}: {{gamma: [2, 1]}}}}; or write prior: jeffreys."
            )
        for name, parameter in free.items():
            with naming(f"prior: {name}"):
                priors.append(Prior.of(self.prior[name], parameter.bounds))
        return LogPosterior(problem, tuple(priors))

    def _method(self, problem: Problem) -> str:
        return self.method or ("lattice" if len(problem.free) <= MOST_PARAMETERS else "mcmc")

    @np.errstate(all="ignore")
    def _results(
        self, problem: Problem, level: float, seeds: Ints
    ) -> tuple[dict[str, Any], Integrals]:
        posterior = self.posterior(problem)
        if self.method == "lindley" and all(map(posterior.is_proper, range(len(problem.free)))):
            return approximations.lindley(posterior, self.loss), Integrals({}, np.zeros(0, bool))
        modes = find_modes(posterior)
        divergent = improper(posterior, modes)
        usable = modes.found & ~divergent & np.isfinite(modes.root).all(axis=(1, 2))
        notes = {why: where.any(axis=1) & ~usable for why, where in problem.obstacles().items()}
        notes |= {IMPROPER: divergent, NO_MODE: ~usable & ~divergent}

        results: dict[str, Any] = {}
        for name, found in self._from_maxima(posterior, modes).items():
            own = {why: usable & np.asarray(where) for why, where in (found.notes or {}).items()}
            results[name] = Estimate(np.where(usable, found.estimate, np.nan), notes=notes | own)
        integrals = Integrals({}, usable)
        has_more = self.interval != "none" or problem.estimands.predictions or self.window
        if self.method not in _APPROXIMATIONS and (has_more or not results):
            between = two_sided(level, self.side)
            integrals, more = self._integrals(posterior, modes, usable, between, seeds)
            for name in *problem.bounds, *problem.estimands.predictions:
                found = one_sided(self._estimate(integrals, name, notes | more), level, self.side)
                if name not in problem.bounds:  # A predictive law may have no variance.
                    found = replace(found, se=None)
                if point := results.get(name):
                    own = {**(found.notes or {}), **point.notes}
                    found = replace(found, estimate=point.estimate, notes=own)
                results[name] = found
            if self._method(problem) == "mcmc":
                results["least_ess"] = Value(integrals.column("ess"), notes)
                results["greatest_rhat"] = Value(integrals.column("rhat"), notes)
        for pair in posterior.ordered:
            for name in results.keys() & {each.name for each in pair.parameters}:
                own = results[name].notes
                own[pair.note] = pair.where | own.get(pair.note, False)
        return results, integrals

    def _from_maxima(self, posterior: LogPosterior, modes: Modes) -> dict[str, Estimate]:
        """Return the estimates, if they need no integral."""
        if self.loss == "zero_one":
            return approximations.mode(posterior, modes)
        if self.method == "lindley":
            return approximations.lindley(posterior, self.loss)
        if self.method == "tierney_kadane":
            return approximations.tierney_kadane(posterior, modes, self.loss)
        return {}

    def _integrals(
        self, posterior: LogPosterior, modes: Modes, usable: Mask, level: float, seeds: Ints
    ) -> tuple[Integrals, dict[str, Mask]]:
        """Return the summaries of a lattice or of chains, with the notes on their accuracy."""
        summarise, sets = partial(self._summary, posterior, level), np.flatnonzero(usable)
        if self._method(posterior.problem) == "lattice":
            integrals = integrate(posterior, modes, sets, summarise)
            done = ~np.isnan(integrals.column("edge"))
            return integrals, {TOO_WIDE: usable & ~done, UNSETTLED: done & ~integrals.settled}
        from ...numerics.convergence import convergence_notes

        integrals = chains.sample(posterior, modes, sets, summarise, seeds, self.sweeps)
        notes = convergence_notes(integrals.column("ess"), integrals.column("rhat"))
        return integrals, {why: where & usable for why, where in notes.items()}

    def _summary(
        self,
        posterior: LogPosterior,
        level: float,
        sets: Ints,
        points: WeightedPoints,
        axes: list[Axis],
    ) -> Summary:
        problem = posterior.problem
        summary: dict[Any, Floats] = {"edge": np.zeros(points.count)}
        for name, bounds in problem.bounds.items():
            if name in problem.free:
                j = problem.free[name].place
                x, bounds = bounded(points.u[:, j], bounds), posterior.ranges[j]
            else:
                x = problem.estimands.with_infinities(problem.full(points.u), name)
            own = self._of_quantity(points, axes, x, bounds, level)
            summary |= {(name, key): values for key, values in own.items()}
            curable = np.isfinite(own["estimate"])  # No wider lattice mends an infinite term.
            summary["edge"] = np.fmax(summary["edge"], own["edge"] * curable)
            if name in problem.free and posterior.is_proper(j):  # so it has a variance
                summary["edge"] = np.fmax(summary["edge"], own["se_edge"] > DIVERGENT)
        if problem.estimands.predictions:
            tails = [] if self.interval == "none" else [(1 - level) / 2, (1 + level) / 2]
            summary |= predictions(problem, sets, points, tails)
        return summary

    def _of_quantity(
        self, points: WeightedPoints, axes: list[Axis], x: Floats, bounds: Range, level: float
    ) -> dict[str, Floats]:
        found: dict[str, Floats] = {}
        found["estimate"], found["edge"] = bayes_estimate(points, x, self.loss)
        if self.loss in ("absolute", "zero_one"):  # which need no expectation
            found["edge"] = np.zeros(1)
        found["se"], found["se_edge"] = standard_deviation(points, x)
        faults = {UNDEFINED: np.isnan(x), INFINITE: np.isinf(x)}
        if isinstance(self.loss, dict) and "entropy" in self.loss:
            faults[NOT_POSITIVE] = x < 0
        for reason, where in faults.items():
            found[reason] = points.sums(points.weight * where) if where.any() else np.zeros(1)
        if self.interval == "none" and self.loss != "absolute":
            return found
        x = np.clip(x, *bounds)
        marginal = Marginal(points, axes, x, bounds) if axes else SampleMarginal(points, x)
        if self.loss == "absolute":
            found["estimate"] = marginal.quantile(0.5)
        below = marginal.shortest_tail(level) if self.interval == "hpd" else (1 - level) / 2
        found["lower"] = marginal.quantile(below)
        found["upper"] = marginal.quantile(1 - ((1 - level) - below))
        return found

    def _estimate(self, integrals: Integrals, name: str, notes: dict[str, Mask]) -> Estimate:
        def column(key: str, unless: Mask | bool = False) -> Floats:
            return np.where(unless, np.nan, integrals.column((name, key)))

        notes |= {why: column(why) > NEGLIGIBLE for why in (UNDEFINED, INFINITE, NOT_POSITIVE)}
        undefined = notes[UNDEFINED]
        divergent = column("edge") > DIVERGENT
        notes[NO_MOMENT] = divergent & ~undefined & ~notes[NOT_POSITIVE]
        if UNSETTLED in notes:
            notes[UNSETTLED] = (notes[UNSETTLED] | (column("edge") > COMPLETE)) & ~divergent
        no_variance = column("se_edge") > DIVERGENT
        notes[NO_VARIANCE] = no_variance & ~divergent & ~undefined
        notes = {why: where for why, where in notes.items() if where.any()}
        estimate = column("estimate", undefined | divergent)
        if self.interval == "none":
            return Estimate(estimate, notes=notes)
        lower, upper = (column(key, undefined) for key in ("lower", "upper"))
        return Estimate(estimate, column("se", no_variance), lower, upper, notes)
