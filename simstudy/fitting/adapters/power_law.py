"""The special models of repairable logs: power laws under minimal repair."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Annotated

import numpy as np

from simstudy.contract import Batch, Floats, Label, OneOrMore, Positive, Settings
from simstudy.data.records.causes import cause_tree
from simstudy.data.records.history import EventHistory
from simstudy.data.records.life_test import OR
from simstudy.data.records.power_law import PowerLawData
from simstudy.errors import InputError
from simstudy.fitting.adapters.adapter import (
    Adapter,
    CannotExpressError,
    FittedModel,
    Shortcut,
    Truth,
)
from simstudy.fitting.adapters.reshaping import one_row_per_failure
from simstudy.models.papers.power_law import TIMED

# A cause that expects this many failures has none in under one data set of 10,000.
_ALWAYS_SEEN = 9.3
# NumPy refuses a mean whose draws could overflow 64 bits.
_LARGEST_POISSON_MEAN = 1e18

_GENERAL = "mle --set intensity=power_law"
#: What a model may have no place for, and the estimator that has.
_PARTS = {
    "lower": ("counts within intervals", _GENERAL),
    "covariates": ("covariates", _GENERAL),
    "sample": ("samples", _GENERAL),
    "maintenance": ("preventive maintenance", f"{_GENERAL} repair.type=ara repair.memory=all"),
    "windows": ("late entry or gaps in observation", f"plp_mle, or {_GENERAL}"),
}


class FittedFleet(FittedModel):
    """Fleets like the user's from the generator ``power_law``, and the truth of each row."""

    dataset: EventHistory

    def one(self, batch: Batch, rng: np.random.Generator) -> EventHistory:
        log: EventHistory = self.generator.dataset(batch.data, 0, rng)
        return replace(log, reference_time=self.dataset.reference_time)

    def truth(
        self, name: str, rows: Collection[str], batch: Batch, rng: np.random.Generator
    ) -> Truth:
        head, _, time = name.partition("@")
        quantity, _, node = head.partition("_")
        if quantity == "alpha" and node in self.generator.labels:
            reference = self.dataset.reference_time or self._ends(batch).max(axis=1)
            return self._mean(np.asarray(reference), node)
        if head == "mcf":
            return self._mean(np.asarray(float(time)), "")
        if head.startswith(("expected_failures", "future_failures")) and time:
            node, ends = node.removeprefix("failures").removeprefix("_"), self._ends(batch)
            rise = self._mean(ends + float(time), node) - self._mean(ends, node)
            expected: Floats = np.sum(self._frailties(batch) * rise, axis=1)
            if quantity == "expected":
                return expected
            return rng.poisson(expected.clip(max=_LARGEST_POISSON_MEAN)).astype(np.float64)
        if quantity == "frailty" and node.isdigit():
            frailties = self._frailties(batch)
            # An estimator of the fleet's own variance takes the fleet's mean frailty as 1.
            unit = frailties.mean(axis=1) if "fleet_variance" in rows else 1.0
            return frailties[:, int(node) - 1] / unit
        return self._known_truth(name, batch)

    def shortcuts(self, estimator: object, rows: Collection[str]) -> Iterator[Shortcut]:
        """There are none if a batch would refer alpha to another time than a fit does."""
        if self.dataset.failure_truncated or self.dataset.reference_time:
            return
        # For a cause that was never seen, a fit has a bound on alpha of its own.
        counts = zip(self.generator.labels, self.generator.expected_counts, strict=True)
        rare = {f"alpha_{cause}" for cause, count in counts if count < _ALWAYS_SEEN}
        names = {name: name for name in rows if name not in rare}
        yield Shortcut(estimator, names)
        if hasattr(estimator, "estimands") and hasattr(estimator, "model_copy"):
            derived = [name for name in names if name.startswith(("mu_", *TIMED))]
            yield Shortcut(estimator.model_copy(update={"estimands": tuple(derived)}), names)

    @cached_property
    def _leaves(self) -> dict[str, list[int]]:
        return dict(cause_tree(self.generator.labels))

    def _mean(self, times: Floats, node: str) -> Floats:
        """Return the failures of a node that a system of frailty 1 expects by each time."""
        model, leaves = self.generator, self._leaves[node]
        alpha, beta = np.array(model.alpha)[leaves], np.array(model.beta)[leaves]
        mean: Floats = (times[..., None] / model.reference_time) ** beta @ alpha
        return mean

    def _ends(self, batch: Batch) -> Floats:
        """Shape (replications, systems), or (1, systems) if they are planned."""
        if not self.generator.failure_truncated:
            return np.asarray(self.generator.planned_ends())[None]
        return np.asarray(batch.data.end_time * np.exp(batch.data.log_ends))

    def _frailties(self, batch: Batch) -> Floats:
        return batch.latent.get("frailty", np.ones((len(batch.data), batch.data.systems)))


class LogSettings(Settings):
    """What the table does not hold; as in `EventHistory`."""

    causes: Annotated[tuple[Label, ...], OneOrMore] | None = None
    reference_time: Positive | None = None


def _log(log: EventHistory, settings: LogSettings, reads: Collection[str]) -> EventHistory:
    for name, (what, instead) in _PARTS.items():
        if getattr(log, name) is not None and name not in reads:
            raise CannotExpressError(what, instead)
    if not np.isin(log.cause, log.causes).all():
        raise CannotExpressError(
            f"masked failures, which have no cause or several, as in a{OR}b",
            f"{_GENERAL}, or give them a label of their own, such as 'unknown'",
        )
    try:
        cause_tree(log.causes)
    except ValueError as error:
        raise InputError(str(error)) from None
    log = replace(log, reference_time=settings.reference_time)
    return log if "count" in reads else one_row_per_failure(log)


REPAIRABLE = Adapter(
    EventHistory,
    PowerLawData,
    "power_law",
    LogSettings,
    _log,
    causes="named",
    stand_in="plp_mle",  # It needs only one failure of each cause.
    model=FittedFleet,
)
