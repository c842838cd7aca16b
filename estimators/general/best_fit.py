"""Choose among families by an information criterion, as an analyst would."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from simstudy.contract import (
    Choice,
    Estimate,
    Fit,
    Ints,
    Label,
    Mask,
    OneOrMore,
    Positive,
)
from simstudy.errors import naming
from simstudy.models.estimands import EstimandList
from simstudy.models.repairs import RepairKind
from simstudy.models.settings import Distribution, Intensity, as_law

from ..coverage_warnings import with_note
from .base import ALL, Records
from .mle import Mle
from .modelling import Terms
from .point import Interval, PredictionKind, Resamples, criteria
from .sides import Side
from .solution import Solution

NONE_FITS = "none of the models has a maximum"
CHOSEN = "makes no allowance for the choice of model, so the interval may undercover"


class BestFit(Terms):
    """The law with the least AIC or BIC, of several that are fitted by maximum likelihood.

    The intervals are the chosen model's own, and so make no allowance for the choice.

    Attributes
    ----------
    distribution, intensity
        The laws, as a list or by label.
    repair
        The kinds of repair with which each intensity is tried.
    criterion
        That by which the model is chosen.
    frailty, causes, estimands, interval, resamples, window, side, prediction
        As for ``mle``, and the same in all models.
    """

    name: ClassVar[str] = "best_fit"
    reads: ClassVar[tuple[str, ...]] = ("weights",)
    version: ClassVar[int] = 3
    accepts: ClassVar[type] = Records

    distribution: tuple[Distribution, ...] | dict[Label, Distribution] = ()
    intensity: Annotated[tuple[Intensity, ...], OneOrMore] | dict[Label, Intensity] = ()
    repair: Annotated[tuple[RepairKind, ...], OneOrMore] = ()
    frailty: Literal["gamma", "none"] | None = None
    causes: Literal["pooled"] | None = None
    criterion: Literal["aic", "bic"] = "aic"
    estimands: EstimandList | None = None
    interval: Interval = "log_wald"
    resamples: Resamples = 1000
    window: Positive | None = None
    side: Side = "both"
    prediction: PredictionKind = "plug_in"

    @model_validator(mode="after")
    def _has_a_choice(self) -> Self:
        listed = prod(
            len(each) for each in (self.distribution, self.intensity, self.repair) if each
        )
        if len(self.candidates) < max(2, listed):
            raise ValueError(
                "distribution, or intensity and repair, should list at least two models, "
                "each of them once."
            )
        return self

    @property
    def candidates(self) -> dict[str, Mle]:
        """The estimator of each model, by its label."""
        choices: dict[str, Mapping[str, Any]] = {
            key: laws if isinstance(laws, dict) else {as_law(law).name: law for law in laws}
            for key, laws in (("distribution", self.distribution), ("intensity", self.intensity))
            if laws
        }
        if self.repair:
            choices["repair"] = {kind.label: kind for kind in self.repair}
        keys = (
            "causes",
            "frailty",
            "estimands",
            "interval",
            "resamples",
            "window",
            "side",
            "prediction",
        )
        shared, found = {key: getattr(self, key) for key in (*keys, *Terms.model_fields)}, {}
        shared = {key: value for key, value in shared.items() if value is not None}
        for labels in product(*choices.values()):
            own = {key: choices[key][label] for key, label in zip(choices, labels, strict=True)}
            found[", ".join(labels)] = Mle(**own, **shared)
        return found

    @property
    def needs_positive_times(self) -> bool:
        """Whether all candidates do."""
        return all(each.needs_positive_times for each in self.candidates.values())

    @property
    def slice_size(self) -> int:
        """That of each fit."""
        return next(iter(self.candidates.values())).slice_size

    def check(self, data: Any) -> None:
        """Refuse what ``mle`` would for any model. The choice alone is enough to report."""
        for label, candidate in self.candidates.items():
            with naming(label):
                candidate.check_settings(candidate.problem(data), data)

    @np.errstate(all="ignore")
    def estimate(
        self, data: Any, level: float = 0.95, rng: Any = None, wanted_rows: slice = ALL
    ) -> dict[str, Any]:
        """Return the ``model`` that is chosen, and its derived estimands."""
        candidates = self.candidates
        solutions, results = [], []
        for each in candidates.values():
            solution, refits = each.fitted(data, rng, wanted_rows, shown="none")
            solutions.append(solution)
            results.append(each.results(solution, refits, level))
        chosen, notes = self._choose(solutions)
        picked = {name: _picked([each[name] for each in results], chosen) for name in results[0]}
        return {"model": Choice(chosen, list(candidates), notes), **picked}

    @np.errstate(all="ignore")
    def fit(
        self,
        data: Any,
        level: float = 0.95,
        rng: Any = None,
        at: Sequence[float] = (),
        pictures: bool = True,
    ) -> Fit:
        """Return the chosen model's own fit, and each model's criterion, as in ``aic_weibull``."""
        candidates = self.candidates
        solutions = [each.solve(each.problem(data)) for each in candidates.values()]
        (chosen,), _ = self._choose(solutions)
        best = Fit({})
        if chosen >= 0:
            best = list(candidates.values())[chosen].fit(data, level, rng, at, pictures)
        rows = with_note(best.estimates, CHOSEN, best.estimates)
        for place, (label, solution) in enumerate(zip(candidates, solutions, strict=True)):
            score = criteria(solution)[self.criterion]
            notes = {**(score.notes or {}), "this model is chosen": np.array([place == chosen])}
            rows[f"{self.criterion}_{label}"] = Estimate(score.estimate, notes=notes)
        return Fit(rows, best.panels)

    def _choose(self, solutions: list[Solution]) -> tuple[Ints, dict[str, Mask]]:
        """Return the position of the best model that has a maximum, or -1."""
        found = np.array([solution.maxima.found for solution in solutions])
        scores = np.array([criteria(solution)[self.criterion].estimate for solution in solutions])
        some = np.asarray(found.any(axis=0))
        notes = {
            f"{label} has no maximum, and is passed over": some & ~own
            for label, own in zip(self.candidates, found, strict=True)
        }
        best = np.where(found, scores, np.inf).argmin(axis=0)
        return np.where(some, best, -1), notes | {NONE_FITS: ~some}


def _picked(results: list[Estimate], chosen: Ints) -> Estimate:
    """Take each data set's result from its chosen model."""

    def column(name: str) -> Any:
        each = [getattr(result, name) for result in results]
        if each[0] is None:
            return None
        return np.where(chosen < 0, np.nan, np.array(each)[chosen, np.arange(len(chosen))])

    notes = {NONE_FITS: chosen < 0}
    for place, result in enumerate(results):
        for why, where in (result.notes or {}).items():
            notes[why] = notes.get(why, False) | (np.asarray(where) & (chosen == place))
    return Estimate(column("estimate"), column("se"), column("lower"), column("upper"), notes)
