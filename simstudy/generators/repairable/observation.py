"""Observation plans, and the histories that a process gives under them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simstudy.contract import Floats, Ints
from simstudy.data.records.history import EventHistories, EventHistory, Maintenance, Windows, keyed
from simstudy.data.records.life_test import cause_labels
from simstudy.generators.causes import Masking, draw_candidates
from simstudy.generators.repairable import drawing
from simstudy.generators.repairable.drawing import (
    Explosion,
    Failures,
    PlannedEvents,
    draw_failures,
    may_never_reach,
)
from simstudy.models.mechanism import Mechanism

#: A frailty with less variance than this is no frailty.
LEAST_VARIANCE = 1e-12


@dataclass(frozen=True)
class ObservationPlan:
    """The part of the design that a history's ends, windows and covariates do not show.

    Attributes
    ----------
    failures : (systems,)
        The failure that ends each system's observation, or 0.
    every
        The period of preventive maintenance, in place of the recorded actions.
    inspections
        For grouped data: the systems and ages at which failures are counted.
    earliest, latest : (systems,)
        The ages before and after which a failure does not end observation, if there are any.
    """

    failures: Ints
    masking: Masking | None = None
    every: float | None = None
    inspections: Maintenance | None = None
    earliest: Floats | None = None
    latest: Floats | None = None

    @property
    def awaited(self) -> Ints:
        """The failure without which each system's observation would never end, or 0."""
        return self.failures if self.latest is None else np.zeros_like(self.failures)

    def repeated(self, times: int) -> "ObservationPlan":
        """Return the plan of so many histories, one after another."""
        inspections = self.inspections and repeated(self.inspections, len(self.failures), times)
        arrays: dict[str, Any] = {
            name: np.tile(own, times)
            for name, own in vars(self).items()
            if isinstance(own, np.ndarray)
        }
        return replace(self, **arrays, inspections=inspections)


def repeated(table: Any, systems: int, times: int) -> Any:
    """Repeat one history's table, whose first column is the system, for several histories."""
    system = table[0] + systems * np.arange(times)[:, None]
    return type(table)(system.ravel(), *(np.tile(column, times) for column in table[1:]))


def observed_plan(fleet: EventHistory) -> ObservationPlan:
    """Read the plan off the records."""
    count = np.ones(len(fleet.time), np.int64) if fleet.count is None else fleet.count
    failures = np.zeros(len(fleet.end), np.int64)
    inspections = masking = None
    if fleet.lower is not None and (grouped := fleet.lower < fleet.time).any():
        ages = np.append(fleet.lower[grouped], fleet.time[grouped])
        edges = np.unique(keyed(np.tile(fleet.system[grouped], 2), ages))
        inspections = Maintenance(edges.real.astype(np.int64), edges.imag)
    elif fleet.failure_truncated:
        last = fleet.system[(fleet.time == fleet.end[fleet.system]) & (count > 0)]
        failures[last] = np.bincount(fleet.system, count, len(failures))[last]
    if len(fleet.causes) > 1 and count.any():
        masking = Masking.seen_in(fleet.candidates()[count > 0], count[count > 0])
    return ObservationPlan(failures, masking, None, inspections)


def redraw(
    rng: np.random.Generator, histories: EventHistories, rows: Ints, mechanism: Mechanism
) -> EventHistories:
    """Draw a history like each of ``rows``, with its windows, maintenance, covariates, samples.

    The mechanism has a point for each row. Frailties are gamma.
    """
    if labels := histories.samples:
        samples = {x: redraw(rng, histories.of_samples([x]), rows, mechanism) for x in labels}
        return EventHistories.of(samples, histories.design)
    like = histories[rows]
    design = like.fleet.design
    plan = design.plan.repeated(len(rows)) if design else observed_plan(like.fleet)
    mechanism = mechanism.take(like.replication).at(like.covariates)
    # Where the last failure might never come, observation ends when the recorded one did.
    doubtful = may_never_reach(mechanism, plan.awaited) & (plan.awaited > 0)
    plan = replace(plan, failures=np.where(doubtful, 0, plan.failures))
    factors = mechanism.factors(like.fleet.covariates)
    if eta := mechanism.model.eta:
        variance = np.maximum(eta.of(mechanism.values), LEAST_VARIANCE)
        factors = factors * rng.gamma(1 / variance, variance)
    return draw_histories(
        rng, like, plan, mechanism, np.broadcast_to(factors, len(like.replication))
    )


def draw_histories(
    rng: np.random.Generator,
    like: EventHistories,
    plan: ObservationPlan,
    mechanism: Mechanism,
    factors: Floats,
) -> EventHistories:
    """Return the histories with new failures."""
    fleet, by_failure = like.fleet, plan.failures > 0
    windows = fleet.watched()
    # A window that a failure is to close stays open.
    is_last = windows.stop >= fleet.end[windows.system]
    open_ended = by_failure[windows.system] & is_last
    latest = np.where(by_failure, np.inf if plan.latest is None else plan.latest, fleet.end)
    planned = windows._replace(stop=np.where(open_ended, latest[windows.system], windows.stop))
    actions = None if plan.every else fleet.maintenance
    events = planned_events(planned, latest, actions, plan)
    mechanism = mechanism.at(fleet.covariates)
    failures = draw_failures(rng.standard_exponential, mechanism, events, factors)

    counts = np.bincount(failures.system, minlength=len(fleet.end))
    end = np.where(np.isinf(latest), fleet.end, latest)
    closed = by_failure & (counts > 0) & (np.isinf(latest) | (counts == plan.failures))
    end[closed] = failures.time[np.cumsum(counts)[closed] - 1]
    if plan.earliest is not None:
        end[closed] = np.maximum(end, plan.earliest)[closed]
    parts: dict[str, Any] = {"end": end, "failure_truncated": bool(by_failure.any())}
    if fleet.windows is not None:
        stop = np.minimum(planned.stop, end[windows.system])
        kept = windows.start <= stop
        parts["windows"] = Windows(windows.system[kept], windows.start[kept], stop[kept])
    if plan.every:
        parts["maintenance"] = _regular(end, plan.every)
    elif actions is not None:
        made = actions.time <= end[actions.system]
        parts["maintenance"] = Maintenance(actions.system[made], actions.time[made])

    causes = fleet.causes if len(mechanism.model.laws) == len(fleet.causes) else ("1",)
    cause = np.array(causes)[failures.cause]
    if plan.masking and len(causes) > 1:
        cause = cause_labels(
            draw_candidates(rng, failures.cause, len(causes), plan.masking), causes
        )
    parts |= {"system": failures.system, "time": failures.time, "count": None, "lower": None}
    parts |= {"cause": cause, "causes": causes}
    if plan.inspections is not None:
        parts |= _grouped(failures, cause, plan.inspections, windows)
    return EventHistories(replace(fleet, **parts), like.replication)


def planned_events(
    windows: Windows,
    end: Floats,
    actions: Maintenance | None,
    plan: ObservationPlan,
    repairs: Maintenance | None = None,
) -> PlannedEvents:
    """Put the planned events in order."""
    inner = windows.stop < end[windows.system]
    lasting = windows.start < windows.stop
    by_kind = {
        drawing.START: (windows.system[lasting], windows.start[lasting]),
        drawing.STOP: (windows.system[inner], windows.stop[inner]),
        drawing.MUST_END: (np.arange(len(end)), end),
    }
    if plan.earliest is not None:
        waiting = np.flatnonzero(plan.failures)
        by_kind[drawing.MAY_END] = waiting, plan.earliest[waiting]
    for kind, table in (drawing.SERVICE, actions), (drawing.KNOWN_FAILURE, repairs):
        if table is not None:
            by_kind[kind] = table.system, table.time
    system, time = (np.concatenate(column) for column in zip(*by_kind.values(), strict=True))
    kinds = np.repeat(list(by_kind), [len(each[0]) for each in by_kind.values()])
    order = np.lexsort((kinds, time, system))
    return PlannedEvents(system[order], time[order], kinds[order], plan.failures, plan.every)


def continued(
    rng: np.random.Generator,
    histories: EventHistories,
    mechanism: Mechanism,
    factors: Floats,
    window: float,
) -> Failures:
    """Draw the failures in a window after each system's end, given its recorded repairs."""
    fleet = histories.fleet
    repairs = None
    if mechanism.model.repair_type != "minimal":
        count = 1 if fleet.count is None else fleet.count
        repairs = Maintenance(np.repeat(fleet.system, count), np.repeat(fleet.time, count))
    future = Windows(np.arange(len(fleet.end)), fleet.end, fleet.end + window)
    plan = ObservationPlan(np.zeros(len(fleet.end), np.int64))
    events = planned_events(future, future.stop, fleet.maintenance, plan, repairs)
    return draw_failures(rng.standard_exponential, mechanism.at(fleet.covariates), events, factors)


def future_counts(
    mechanism: Mechanism,
    histories: EventHistories,
    frailty: Floats,
    window: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return each fleet's mean number of failures in a window after its ends, and one draw of it.

    The mean is that of minimal repair. A process that explodes has infinitely many.
    """
    fleet, owner, size = histories.fleet, histories.replication, len(histories)
    mechanism = mechanism.at(fleet.covariates)
    factors = mechanism.factors(fleet.covariates) * frailty
    rise = mechanism.cumulative_hazard(fleet.end + window) - mechanism.cumulative_hazard(fleet.end)
    try:
        failures = continued(rng, histories, mechanism, factors, window)
        count = np.bincount(owner[failures.system], minlength=size).astype(float)
    except Explosion:
        count = np.full(size, np.inf)
    return np.bincount(owner, factors * rise, size).astype(float), count


def _regular(end: Floats, every: float) -> Maintenance:
    """Return the actions at the multiples of a period before each end."""
    most = (end // every).astype(np.int64) + 1
    system = np.repeat(np.arange(len(end)), most)
    time = (np.arange(len(system)) - (np.cumsum(most) - most)[system] + 1) * every
    return Maintenance(system[time < end[system]], time[time < end[system]])


def _grouped(
    failures: Failures, cause: Any, inspections: Maintenance, windows: Windows
) -> dict[str, Any]:
    """Count the failures between inspections, of which there is one at each edge of a window."""
    tables = inspections, windows[:2], windows[::2]
    edges = np.unique(np.concatenate([keyed(*table) for table in tables]))
    interval = np.searchsorted(edges, keyed(failures.system, failures.time))
    labels, which = np.unique(cause, return_inverse=True)
    cells, count = np.unique(interval * len(labels) + which, return_counts=True)
    interval, which = np.divmod(cells, max(len(labels), 1))
    return {
        "system": edges.real[interval].astype(np.int64),
        "lower": edges.imag[interval - 1],
        "time": edges.imag[interval],
        "cause": labels[which],
        "count": count,
    }
