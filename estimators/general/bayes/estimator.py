"""The estimator `bayes`."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from simstudy.contract import Estimate, Fit, Floats, Mask
from simstudy.errors import InputError, naming, suggest
from simstudy.models.parameters import Range

from ..base import ALL, ModelEstimator, TruthOf
from ..problem import Problem
from ..solution import bounded
from .lattice import (
    COMPLETE,
    DIVERGENT,
    MOST_PARAMETERS,
    Axis,
    Integrals,
    Lattice,
    Summary,
    integrate,
)
from .posterior import LogPosterior, find_modes, improper
from .priors import Prior, PriorSetting
from .summaries import NEGLIGIBLE, Loss, Marginal, bayes_estimate, draws, standard_deviation

IMPROPER = "the posterior is improper: use proper priors"
NO_MODE = "no mode of the posterior was found"
UNSETTLED = "the integration has not settled, so the result is rough"
TOO_WIDE = "the integration has not settled: the posterior is too wide and curved"
NO_MOMENT = "the posterior expectation for this loss is infinite, or rests on the farthest tail"
NO_VARIANCE = "the posterior variance is infinite, or rests on the farthest tail"
NOT_POSITIVE = "the entropy loss needs a positive quantity"
INFINITE = "this estimand is infinite with some posterior probability"
UNDEFINED = "this estimand is undefined with some posterior probability"


class Bayes(ModelEstimator):
    """Bayes estimates and credible intervals for any law, with a prior for each parameter.

    Attributes
    ----------
    prior
        Parameter -> {gamma: [shape, rate]}, {lognormal: [mu, sigma]}, {normal: [mean, sd]},
        {uniform: [lower, upper]}, reciprocal or flat.
    loss
        squared, absolute, {linex: c} or {entropy: q}.
    """

    name: ClassVar[str] = "bayes"
    reads: ClassVar[tuple[str, ...]] = ("weights",)

    prior: dict[str, PriorSetting] = Field(default={})
    loss: Loss = "squared"
    interval: Literal["equal_tailed", "hpd", "none"] = "equal_tailed"

    @property
    def version(self) -> int:
        """Version 1 left a law's components unordered. That concerns parameters with one prior."""
        return 1 if len(set(map(str, self.prior.values()))) == len(self.prior) else 2

    @property
    def slice_size(self) -> int:
        """A call should take a fraction of a second."""
        return {1: 1024, 2: 1024, 3: 32}.get(len(self.prior), 2)

    def check(self, data: Any) -> None:
        """Also refuse priors that do not match the parameters."""
        super().check(data)
        self.posterior(self.problem(data))

    def estimate(
        self,
        data: Any,
        level: float = 0.95,
        wanted_rows: slice = ALL,
        truth_of: TruthOf | None = None,
    ) -> dict[str, Estimate]:
        """Return the parameters that have a true value, and the derived estimands."""
        return self._results(self.posed(data, wanted_rows, truth_of), level)[0]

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
        results, integrals = self._results(problem, level)
        points = np.empty((0, len(problem.free)))
        if integrals.last:
            points = draws(*integrals.last, rng)
            theta = np.ravel([results[name].estimate for name in problem.free])
            centre = problem.free.to_unbounded(theta)
            points = np.vstack([np.where(np.isnan(centre), np.median(points, 0), centre), points])
        return self.report(problem, Fit(results), points, level, rng, pictures)

    def posterior(self, problem: Problem) -> LogPosterior:
        """Give each free parameter its prior."""
        free, priors = problem.free, []
        if len(free) > MOST_PARAMETERS:
            raise InputError(
                f"it integrates over at most {MOST_PARAMETERS} parameters, and this model has "
                f"{len(free)}. Hold some with `fixed`, or use mle."
            )
        for name in self.prior:
            if name not in free:
                raise InputError(f"prior: '{name}' is not a free parameter. {suggest(name, free)}")
        if missing := [name for name in free if name not in self.prior]:
            raise InputError(
                f"prior: give one for {', '.join(missing)}, "
                f"as in prior: {{{missing[0]}: {{gamma: [2, 1]}}}}."
            )
        for name, parameter in free.items():
            with naming(f"prior: {name}"):
                priors.append(Prior.of(self.prior[name], parameter.bounds))
        return LogPosterior(problem, tuple(priors))

    @np.errstate(all="ignore")
    def _results(self, problem: Problem, level: float) -> tuple[dict[str, Estimate], Integrals]:
        posterior = self.posterior(problem)
        modes = find_modes(posterior)
        divergent = improper(posterior, modes)
        usable = modes.found & ~divergent & np.isfinite(modes.root).all(axis=(1, 2))
        summarise = partial(self._summary, posterior, level)
        integrals = integrate(posterior, modes, np.flatnonzero(usable), summarise)
        done = ~np.isnan(_column(integrals, "edge"))
        notes = {why: where.any(axis=1) & ~usable for why, where in problem.obstacles().items()}
        notes |= {IMPROPER: divergent, NO_MODE: ~usable & ~divergent, TOO_WIDE: usable & ~done}
        notes[UNSETTLED] = done & ~integrals.settled
        results = {}
        for name in problem.bounds:
            own = dict(notes)
            for pair in posterior.ordered:
                if name in [each.name for each in pair.parameters]:
                    own[pair.note] = pair.where | own.get(pair.note, False)
            results[name] = self._estimate(integrals, name, own)
        return results, integrals

    def _summary(
        self, posterior: LogPosterior, level: float, lattice: Lattice, axes: list[Axis]
    ) -> Summary:
        problem = posterior.problem
        summary: dict[Any, Floats] = {"edge": np.zeros(len(lattice.missed))}
        for name, bounds in problem.bounds.items():
            if name in problem.free:
                j = problem.free[name].place
                x, bounds = bounded(lattice.u[:, j], bounds), posterior.ranges[j]
            else:
                x = problem.estimands.with_infinities(problem.full(lattice.u), name)
            own = self._of_quantity(lattice, axes, x, bounds, level)
            summary |= {(name, key): values for key, values in own.items()}
            curable = np.isfinite(own["estimate"])  # No wider lattice mends an infinite term.
            summary["edge"] = np.fmax(summary["edge"], own["edge"] * curable)
            if name in problem.free and posterior.priors[j].proper:  # so it has a variance
                summary["edge"] = np.fmax(summary["edge"], own["se_edge"] > DIVERGENT)
        return summary

    def _of_quantity(
        self, lattice: Lattice, axes: list[Axis], x: Floats, bounds: Range, level: float
    ) -> dict[str, Floats]:
        found: dict[str, Floats] = {}
        found["estimate"], found["edge"] = bayes_estimate(lattice, x, self.loss)
        found["se"], found["se_edge"] = standard_deviation(lattice, x)
        faults = {UNDEFINED: np.isnan(x), INFINITE: np.isinf(x)}
        if isinstance(self.loss, dict) and "entropy" in self.loss:
            faults[NOT_POSITIVE] = x < 0
        for reason, where in faults.items():
            found[reason] = lattice.sums(lattice.weight * where) if where.any() else np.zeros(1)
        if self.interval == "none" and self.loss != "absolute":
            return found
        marginal = Marginal(lattice, axes, np.clip(x, *bounds), bounds)
        if self.loss == "absolute":
            found["estimate"], found["edge"] = marginal.quantile(0.5), np.zeros(1)
        below = marginal.shortest_tail(level) if self.interval == "hpd" else (1 - level) / 2
        found["lower"] = marginal.quantile(below)
        found["upper"] = marginal.quantile(1 - ((1 - level) - below))
        return found

    def _estimate(self, integrals: Integrals, name: str, notes: dict[str, Mask]) -> Estimate:
        def column(key: str, unless: Mask | bool = False) -> Floats:
            return np.where(unless, np.nan, _column(integrals, (name, key)))

        notes |= {why: column(why) > NEGLIGIBLE for why in (UNDEFINED, INFINITE, NOT_POSITIVE)}
        undefined = notes[UNDEFINED]
        divergent = column("edge") > DIVERGENT
        notes[NO_MOMENT] = divergent & ~undefined & ~notes[NOT_POSITIVE]
        notes[UNSETTLED] = (notes[UNSETTLED] | (column("edge") > COMPLETE)) & ~divergent
        no_variance = column("se_edge") > DIVERGENT
        notes[NO_VARIANCE] = no_variance & ~divergent & ~undefined
        notes = {why: where for why, where in notes.items() if where.any()}
        estimate = column("estimate", undefined | divergent)
        if self.interval == "none":
            return Estimate(estimate, notes=notes)
        lower, upper = (column(key, undefined) for key in ("lower", "upper"))
        return Estimate(estimate, column("se", no_variance), lower, upper, notes)


def _column(integrals: Integrals, key: object) -> Floats:
    return integrals.summary.get(key, np.full(len(integrals.settled), np.nan))
