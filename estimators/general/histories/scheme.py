"""Event histories as a `Scheme`: their likelihood, with starts and obstacles from the data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.history import EventHistories
from simstudy.generators.repairable import redraw
from simstudy.models.built_in import INTENSITIES
from simstudy.models.likelihood.histories import HistoryLikelihood
from simstudy.models.likelihood.risk_intervals import RiskIntervals, cut
from simstudy.models.mechanism import Mechanism
from simstudy.models.model import Model
from simstudy.models.parameters import Parameter, entries

from ..edges import Edge
from ..exchangeable import Exchangeable
from ..samples import places_of
from ..scheme import Scheme
from .starts import history_starts

_CONSTANT = INTENSITIES["constant"]


@dataclass(frozen=True)
class HistoryScheme:
    """Histories with a law for each of their causes, or one law for all their failures."""

    model: Model
    histories: EventHistories

    @property
    def data(self) -> EventHistories:
        """The histories."""
        return self.histories

    @cached_property
    def intervals(self) -> RiskIntervals:
        """The histories, cut at every event."""
        return cut(self.histories.fleet, len(self.model.laws), self.model.repair_type != "minimal")

    @cached_property
    def likelihood(self) -> HistoryLikelihood:
        """The log-likelihood."""
        return HistoryLikelihood(self.model, self.histories, self.intervals)

    @property
    def size(self) -> int:
        """The number of data sets."""
        return len(self.failures)

    @cached_property
    def failures(self) -> Floats:
        """The failures of each history."""
        return self.likelihood.total(self.intervals.count)

    @cached_property
    def observations(self) -> Floats:
        """The failures, or 1 if there are none."""
        return np.maximum(self.failures, 1)

    def starts(self, fixed: Mapping[str, float]) -> list[Floats]:
        """Match each law to a rough power law, at each effect of the repair that looks likely."""
        return history_starts(self.likelihood, fixed)

    def obstacles(self) -> dict[str, Mask]:
        """Find histories without failures, causes never seen, and unidentified parameters."""
        model, intervals, seen = self.model, self.intervals, self.failures > 0
        found = {}

        def note(reason: str, histories: Mask, parameters: Iterable[Parameter]) -> None:
            found[reason] = np.zeros((len(histories), len(model.parameters)), dtype=bool)
            found[reason][entries(histories, parameters)] = True

        note("no system failed", ~seen, model.parameters.values())
        for k, cause in enumerate(model.causes if len(model.causes) > 1 else ()):
            unseen = self.likelihood.total(intervals.count * intervals.candidates[:, k]) == 0
            own = model.parameters_only_of(cause)
            note(f"no failure can be of the cause {cause.label}", seen & unseen, own)
        if model.repair_type != "ari" and all(law.has_form_of(_CONSTANT) for _, law in model.laws):
            reason = "the intensity is constant, so age does not matter and rho is not identified"
            note(reason, seen, model.efficiencies)
        if model.repair_type == "perfect":
            tied = self.likelihood.total(intervals.count * (intervals.start == intervals.stop)) > 0
            reason = "a system failed twice at one time, and perfect repair allows no gap of 0"
            note(reason, tied, model.parameters.values())
        return found

    def edges(self) -> list[Edge]:
        """Return none: a threshold of an intensity is searched for like any other parameter."""
        return []

    def exchangeable(self) -> list[Exchangeable]:
        """Find the pairs of causes with one law that every failure names together or not at all."""
        named, pairs = self.intervals.candidates.T, []
        for (j, first), (k, second) in combinations(enumerate(self.model.causes), 2):
            if first.law == second.law and not self.model.shared:
                told_apart = self.likelihood.total(self.intervals.count * (named[j] != named[k]))
                same = told_apart == 0
                pairs.append(Exchangeable(first.parameters, second.parameters, same))
        return pairs

    def by_sample(self) -> list[Self]:
        """Return itself, since no method needs samples with one model apart."""
        return [self]

    def mechanism(self, u: Floats) -> Mechanism:
        """Return the model at some points."""
        return Mechanism(self.model, self.model.parameters.to_bounded(u))

    def redrawn(self, u: Floats, sets: Ints, rng: np.random.Generator) -> Self:
        """Draw new failures for the systems of ``sets``, in their own observation windows."""
        return replace(self, histories=redraw(rng, self.histories, sets, self.mechanism(u)))

    def select(self, rows: slice) -> Self:
        """Return the scheme of some of the histories."""
        return replace(self, histories=self.histories.select(rows))


def parts_of(scheme: Scheme) -> list[HistoryScheme]:
    """Return the schemes of histories within one, of which each has a single model."""
    return [part for part in scheme.by_sample() if isinstance(part, HistoryScheme)]


def parts_with_points(scheme: Scheme, u: Floats) -> list[tuple[HistoryScheme, Floats]]:
    """Return each part of a scheme with its own points."""
    return [(part, u[:, places_of(part, scheme.model)]) for part in parts_of(scheme)]
