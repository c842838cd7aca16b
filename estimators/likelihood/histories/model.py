"""Event histories as a `Model`: an intensity for each cause, a repair, and factors by system."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.generators.repairable import Process, RepairKind, redraw
from simstudy.laws.bounds import Range, to_bounded
from simstudy.laws.built_in import INTENSITIES
from simstudy.laws.estimands import Estimands
from simstudy.laws.law import Law
from simstudy.records.history import EventHistories

from ..causes import law_slices
from .likelihood import HistoryLikelihood
from .pieces import Pieces, cut
from .starts import history_starts

_CONSTANT = INTENSITIES["constant"].formula


@dataclass(frozen=True)
class HistoryModel:
    """Histories with a law for each of their causes, or one law for all their failures."""

    histories: EventHistories
    laws: tuple[Law, ...]
    repair: RepairKind
    maintained: bool
    frailty: bool
    estimands: Estimands
    comparable: tuple[str, ...]

    @property
    def screened(self) -> tuple[str, ...]:
        """The repair's rho. Where there is none, a formula may use that name for its own."""
        return ("rho",) if self.repair.has_rho else ()

    @property
    def is_poisson(self) -> bool:
        """Whether no repair or maintenance bears on a system's intensity."""
        return self.repair.type == "minimal" and not self.maintained

    @cached_property
    def own(self) -> list[slice]:
        """Where the parameters of each cause lie."""
        return law_slices(self.laws)

    @cached_property
    def parameters(self) -> dict[str, Range]:
        """The laws' parameters, then any of rho, rho_pm, the covariates' effects, and eta."""
        return dict(self.estimands.parameters)

    @cached_property
    def pieces(self) -> Pieces:
        """The histories, cut at every event."""
        return cut(self.histories.fleet, len(self.laws), self.repair.type != "minimal")

    @cached_property
    def likelihood(self) -> HistoryLikelihood:
        """The log-likelihood."""
        covariates = tuple((self.histories.fleet.covariates or {}).values())
        parts = self.laws, self.repair, self.maintained, covariates, self.frailty
        return HistoryLikelihood(self.histories, self.pieces, *parts)

    @cached_property
    def observations(self) -> Floats:
        """The failures, or 1 if there are none."""
        return np.maximum(self.failures, 1)

    def starts(self, fixed: Mapping[int, float]) -> list[Floats]:
        """Match each law to a rough power law, at each effect of the repair that looks likely."""
        return history_starts(self.likelihood, list(self.parameters), fixed)

    def obstacles(self) -> dict[str, Mask]:
        """Find the histories without failures, the causes never seen, and idle parameters."""
        names, pieces, fleet = list(self.parameters), self.pieces, self.histories.fleet
        seen = self.failures > 0
        found = {"no system failed": (~seen, names)}
        for k, cause in enumerate(fleet.causes if len(self.laws) > 1 else ()):
            unseen = self.likelihood.total(pieces.count * pieces.candidates[:, k]) == 0
            found[f"no failure can be of the cause {cause}"] = seen & unseen, names[self.own[k]]
        if self.repair.type != "ari" and all(law.formula == _CONSTANT for law in self.laws):
            reason = "the intensity is constant, so age does not matter and rho is not identified"
            found[reason] = seen, ["rho", "rho_pm"]
        if self.repair.type == "perfect":
            tied = self.likelihood.total(pieces.count * (pieces.start == pieces.stop)) > 0
            reason = "a system failed twice at one time, and perfect repair allows no gap of 0"
            found[reason] = tied, names
        return {why: rows[:, None] & np.isin(names, some) for why, (rows, some) in found.items()}

    def alike(self) -> list[tuple[slice, slice, Mask]]:
        """Find the pairs of causes with one law that every failure names together or not at all."""
        named, pairs = self.pieces.candidates.T, []
        for j, k in combinations(range(len(self.laws)), 2):
            if self.laws[j] == self.laws[k]:
                told_apart = self.likelihood.total(self.pieces.count * (named[j] != named[k]))
                pairs.append((self.own[j], self.own[k], told_apart == 0))
        return pairs

    def process(self, u: Floats) -> Process:
        """Return the process at some points."""
        return Process(self.laws, self.repair, to_bounded(u, list(self.parameters.values())))

    def redrawn(self, u: Floats, sets: Ints, rng: np.random.Generator) -> Self:
        """Draw new failures for the systems of ``sets``, under their own watch."""
        histories = redraw(rng, self.histories, sets, self.process(u), self.frailty)
        return replace(self, histories=histories)

    def select(self, rows: slice) -> Self:
        """Return the model of some of the histories."""
        return replace(self, histories=self.histories.select(rows))

    @cached_property
    def failures(self) -> Floats:
        """The failures of each history."""
        return self.likelihood.total(self.pieces.count)
