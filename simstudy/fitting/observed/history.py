"""A user's repairable log: its summary, its checks and its pictures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from simstudy.contract import Estimate, Panel
from simstudy.data.records.history import EventHistory
from simstudy.data.records.power_law import PowerLawData
from simstudy.errors import InputError
from simstudy.fitting.adapters.reshaping import one_row_per_failure
from simstudy.fitting.observed import history_plots, model_checks
from simstudy.fitting.observed.groups import Group, groups_of
from simstudy.fitting.observed.mean_cumulative import (
    MeanCumulative,
    mean_cumulative,
    mean_cumulative_rows,
)
from simstudy.fitting.observed.record import Fitted, ModelCheck, Observed
from simstudy.text import counted

#: Counts are written out for the tests up to this many failures, or twice the table's own rows.
_MOST_TESTED = 100_000
_GAPS = "it leaves out the ages at which no system was observed"


class _UnknownAllocation:
    """Stands for the counts by system of a log that does not say which system failed."""

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise InputError(
            "it compares systems, but the log does not say which system each failure belongs to. "
            "Name that column with --system-column, or use plp_reference."
        )


@dataclass(frozen=True)
class ObservedLog(Observed):
    """A failure log, with the labels of its listed systems.

    In a ``pooled`` log, several systems' failures are known only together. Unless some covariates
    are ``in_formulas``, they are all factors of one baseline, which then stands for the fleet.
    """

    curves = ("intensity", "mtbf")

    dataset: EventHistory
    systems: tuple[str, ...]
    pooled: bool
    in_formulas: bool = False

    @cached_property
    def groups(self) -> Sequence[Group]:
        """The systems of each sample and stress."""
        log, ones = self.dataset, np.ones(len(self.dataset.end))
        if not (log.samples or self.in_formulas):
            return ()
        return groups_of(log.sample, log.samples, log.covariates or {}, self.labels, ones)

    @property
    def size(self) -> int:
        return max(len(self.dataset.time), len(self.dataset.end))

    def without_causes(self) -> EventHistory:
        return replace(self.dataset, cause=np.full(len(self.dataset.time), "1"), causes=("1",))

    def check(self, settings: Mapping[str, Any]) -> None:
        imperfect = settings.get("repair", "minimal") not in ("minimal", ["minimal"])
        if self.pooled and (imperfect or settings.get("frailty") == "gamma"):
            raise InputError(
                "imperfect repair and frailty need to know which system each failure belongs to. "
                "Name that column with --system-column."
            )

    def mark(self, batch: Any) -> Any:
        unknown = self.pooled and isinstance(batch, PowerLawData)
        return replace(batch, allocation=_UnknownAllocation()) if unknown else batch

    def rename(self, parameter: str) -> str:
        quantity, _, number = parameter.partition("_")
        if quantity == "frailty" and number.isdigit() and 1 <= int(number) <= len(self._names):
            return f"frailty_{self._names[int(number) - 1]}"
        return super().rename(parameter)

    def ticks(self, axis: str) -> Sequence[str]:
        return {"system": self._names, "cause": self.dataset.causes}.get(axis, ())

    def tests(self, level: float, warn: bool) -> Mapping[str, ModelCheck]:
        if (log := self._events) is None:
            return {}
        results = model_checks.model_tests(log, level, warn)
        if self._comparable and not log.failure_truncated and log.windows is None:
            results["heterogeneity"] = model_checks.heterogeneity_test(log, level, warn)
        return results

    def model_free(self, at: Sequence[float], level: float) -> Mapping[str, Estimate]:
        log = self.dataset
        # For one system the curve only counts the failures, so it is listed only on request.
        if not len(at) and len(log.end) == 1:
            return {}
        reason = "" if self._comparable else "a standard error needs separate systems"
        rows = mean_cumulative_rows(self._curve, at, log.end.max(), level, reason)
        if log.windows is None:
            return rows
        order = np.argsort(log.windows.start)
        covered = np.r_[0, np.maximum.accumulate(log.windows.stop[order])]
        first_gap = covered[np.argmax(np.r_[log.windows.start[order], np.inf] > covered)]
        for name, row in rows.items():
            past_a_gap = first_gap < float(name.partition("@")[2]) <= covered[-1]
            rows[name] = replace(row, notes={**(row.notes or {}), _GAPS: past_a_gap})
        return rows

    def panels(self, fitted: Fitted, level: float) -> Sequence[Panel]:
        log = replace(self.dataset, reference_time=fitted.facts.get("reference_time"))
        fits = fitted.points
        if not log.time.size:
            return ()
        alone = not self._comparable and log.lower is None
        events = []
        if self._comparable:
            events.append(history_plots.events_by_system(log))
        if len(log.causes) > 1 or alone:
            events.append(history_plots.events_by_cause(log))
        return [
            *events,
            history_plots.mean_against_fits(
                log, self._curve, fits, level if self._comparable else None
            ),
            *history_plots.duane_plots(log, fits),
        ]

    @property
    def _comparable(self) -> bool:
        return len(self.dataset.end) > 1 and not self.pooled

    @cached_property
    def _curve(self) -> MeanCumulative:
        log = self.dataset
        return mean_cumulative(log.time, log.system, log.end, log.count, log.windows)

    @cached_property
    def _events(self) -> EventHistory | None:
        """The failures one by one, as the tests need them, if they are exact and not too many."""
        log = self.dataset
        too_many = log.count is not None and log.count.sum() > max(_MOST_TESTED, 2 * len(log.time))
        return None if too_many or log.lower is not None else one_row_per_failure(log)

    @cached_property
    def _names(self) -> tuple[str, ...]:
        unlisted = range(1, len(self.dataset.end) - len(self.systems) + 1)
        return (*self.systems, *(f"(unlisted {number})" for number in unlisted))


def observe_log(log: EventHistory, systems: tuple[str, ...], in_formulas: bool) -> ObservedLog:
    """Return a log with its summary. ``systems`` are the labels in its table, if it has any."""
    pooled = not systems and len(log.end) > 1
    return ObservedLog(log, _summary(log, pooled), systems or ("1",), pooled, in_formulas)


def _summary(log: EventHistory, pooled: bool) -> str:
    text = counted(log.time.size if log.count is None else int(log.count.sum()), "failure")
    if log.lower is not None:
        text += " within intervals"
    if len(log.causes) > 1:
        text += f" by {len(log.causes):,} causes"
    text += f" in {counted(len(log.end), 'pooled system' if pooled else 'system')}"
    if log.time.size and not pooled and (idle := len(log.end) - np.unique(log.system).size):
        text += f" ({idle:,} without any)"
    if log.samples:
        text += f" of {len(log.samples)} samples"
    first, last = (f"{end:.10g}" for end in (log.end.min(), log.end.max()))
    ends = f"at {first}" if first == last else f"between {first} and {last}"
    if log.maintenance is not None:
        text += f", {counted(len(log.maintenance.time), 'preventive action')}"
    if log.windows is not None:
        late, windows = np.count_nonzero(log.windows.start), len(log.windows.start)
        if windows == len(log.end):
            text += f", {late:,} entered late"
        else:
            text += f", in {windows:,} windows"
    by_failure = 0
    if log.failure_truncated:
        by_failure = np.unique(log.system[log.time == log.end[log.system]]).size
    if 0 < by_failure < len(log.end):
        return f"{text}, ended {ends} ({by_failure:,} by a failure)"
    return f"{text}, ended by a failure {ends}" if by_failure else f"{text}, ended {ends}"
