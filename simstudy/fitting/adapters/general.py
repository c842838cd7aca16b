"""The general models: any law for a life test, and any intensity and repair for a log."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np

from simstudy.contract import Batch, Label, OneOrMore, Settings
from simstudy.data.records.history import EventHistories, EventHistory
from simstudy.data.records.life_test import LifeTest, LifeTests, ranks_of_records
from simstudy.errors import InputError
from simstudy.fitting.adapters.adapter import Adapter, FittedModel, Shortcut, Truth

_FORECASTS = ("expected_failures", "future_failures")


class GeneralSettings(Settings):
    """What the table does not hold: all causes, with those that never occurred."""

    causes: Annotated[tuple[Label, ...], OneOrMore] | None = None


class LifeSettings(GeneralSettings):
    """For a life test, also whether its times are the upper or lower records of a sequence."""

    records: Literal["upper", "lower"] | None = None


class FittedGeneralModel(FittedModel):
    """A general model, whose generator knows the truth of whatever can be asked of it."""

    def draw(self, rng: np.random.Generator, size: int) -> Batch:
        """Leave out the design, and any samples that only stand for levels of the covariates."""
        batch = super().draw(rng, size)
        if not (isinstance(batch.data, LifeTests) and batch.data.samples):
            return batch
        levels: dict[str, Any] = {} if self.dataset.samples else {"samples": (), "widths": ()}
        return replace(batch, data=replace(batch.data, design=None, **levels))

    def truth(
        self, name: str, rows: Collection[str], batch: Batch, rng: np.random.Generator
    ) -> Truth:
        quantity, _, window = name.partition("@")
        if quantity in _FORECASTS and isinstance(batch.data, EventHistories):
            counts: tuple[Truth, Truth] = self.generator.future_counts(batch, float(window), rng)
            return counts[_FORECASTS.index(quantity)]
        # Where a model is chosen anew for each data set, one name may be that of two parameters.
        chooses = any(row.startswith(("aic_", "bic_")) for row in rows)
        if chooses and not {"@", "("} & set(name) and name not in self.generator.estimands:
            return None
        return self._known_truth(name, batch)

    def shortcuts(self, estimator: Any, rows: Collection[str]) -> Iterator[Shortcut]:
        if hasattr(estimator, "estimands"):
            timed = [name for name in rows if "@" in name and not name.startswith(_FORECASTS)]
            estimands = with_estimands(estimator.estimands, timed)
            estimator = estimator.model_copy(update={"estimands": estimands})
        yield Shortcut(estimator, {name: name for name in rows})


def with_estimands(estimands: Any, more: Collection[str]) -> Any:
    """Add to a setting ``estimands``, which is a list, a mapping from labels, or None."""
    if isinstance(estimands, Mapping):
        return {name: name for name in more} | dict(estimands)
    return tuple(dict.fromkeys([*(estimands or ()), *more]))


def _test(test: LifeTest, settings: LifeSettings, reads: Collection[str]) -> LifeTest:
    if settings.records:
        test = _as_records(test, settings.records)
    return test if len(test.causes) > 1 else replace(test, cause=None, causes=())


def _as_records(test: LifeTest, kind: str) -> LifeTest:
    """Each sample's most extreme time is the record that has not been beaten."""
    sample = np.zeros(len(test.time)) if test.sample is None else test.sample
    sign, beaten = 1 if kind == "upper" else -1, np.zeros(len(test.time), dtype=bool)
    for rows in (sample == label for label in np.unique(sample)):
        beaten[rows] = sign * test.time[rows] < np.max(sign * test.time[rows])
        is_plain = test.entry is None and test.upper is None and not test.covariates
        is_single = len(np.unique(test.time[rows])) == test.leaving()[rows].sum()
        if not (is_plain and is_single and (test.failed is None or test.failed.all())):
            raise InputError("records are distinct, exact times, without censoring or covariates.")
    n_below, n_above = ranks_of_records(beaten, kind)
    return replace(test, n_below=n_below, n_above=n_above)


def _log(log: EventHistory, settings: GeneralSettings, reads: Collection[str]) -> EventHistory:
    return log


ANY_LAW = Adapter(
    LifeTest,
    LifeTests,
    "lifetimes",
    LifeSettings,
    _test,
    causes="usual",
    model=FittedGeneralModel,
    general=True,
)
ANY_INTENSITY = replace(
    ANY_LAW,
    record=EventHistory,
    accepts=EventHistories,
    generator="repairable",
    settings=GeneralSettings,
    dataset=_log,
)
