"""How systems are watched, and the histories that a process gives under that watch."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simstudy.contract import Batch, Floats, Ints
from simstudy.data.records.history import EventHistories, EventHistory, Maintenance, Windows, keyed
from simstudy.data.records.life_test import cause_labels
from simstudy.generators.causes import Masking, draw_candidates
from simstudy.generators.repairable import drawing
from simstudy.generators.repairable.drawing import (
    Agenda,
    Explosion,
    Failures,
    draw_failures,
    runs_dry,
)
from simstudy.models.mechanism import Mechanism

#: A frailty with less variance than this is no frailty.
LEAST_VARIANCE = 1e-12


@dataclass(frozen=True)
class Rules:
    """The part of a watch that a history's ends, windows and covariates do not show.

    Attributes
    ----------
    failures : (systems,)
        The failure that ends each watch, or 0.
    every
        The period of preventive maintenance, in place of the recorded actions.
    inspections
        For grouped data: the systems and ages at which failures are counted.
    earliest, latest : (systems,)
        The ages before and after which a failure does not end the watch, if there are any.
    """

    failures: Ints
    masking: Masking | None = None
    every: float | None = None
    inspections: Maintenance | None = None
    earliest: Floats | None = None
    latest: Floats | None = None

    @property
    def awaited(self) -> Ints:
        """The failure without which each watch would never end, or 0."""
        return self.failures if self.latest is None else np.zeros_like(self.failures)

    def repeated(self, times: int) -> "Rules":
        """Return the rules of so many histories, one after another."""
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


def observed_plan(fleet: EventHistory) -> Rules:
    """Read the rules off the records."""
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
    return Rules(failures, masking, None, inspections)


def redraw(
    rng: np.random.Generator, histories: EventHistories, rows: Ints, mechanism: Mechanism
) -> EventHistories:
    """Draw a history like each of ``rows``, with its windows, maintenance and covariates.

    The mechanism has a point for each row. Frailties are gamma.
    """
    like = histories[rows]
    design = like.fleet.design
    rules = design.plan.repeated(len(rows)) if design else observed_plan(like.fleet)
    mechanism = mechanism.take(like.replication)
    # Where the last failure might never come, the watch ends when the recorded one did.
    dry = runs_dry(mechanism, rules.awaited) & (rules.awaited > 0)
    rules = replace(rules, failures=np.where(dry, 0, rules.failures))
    factors = mechanism.factors(like.fleet.covariates)
    if eta := mechanism.model.eta:
        variance = np.maximum(eta.of(mechanism.values), LEAST_VARIANCE)
        factors = factors * rng.gamma(1 / variance, variance)
    return watch(rng, like, rules, mechanism, np.broadcast_to(factors, len(like.replication)))


def watch(
    rng: np.random.Generator,
    like: EventHistories,
    rules: Rules,
    mechanism: Mechanism,
    factors: Floats,
) -> EventHistories:
    """Return the histories with new failures."""
    fleet, by_failure = like.fleet, rules.failures > 0
    windows = fleet.watched()
    # A watch that a failure is to end stays open.
    is_last = windows.stop >= fleet.end[windows.system]
    open_ended = by_failure[windows.system] & is_last
    latest = np.where(by_failure, np.inf if rules.latest is None else rules.latest, fleet.end)
    planned = windows._replace(stop=np.where(open_ended, latest[windows.system], windows.stop))
    actions = None if rules.every else fleet.maintenance
    agenda = agenda_of(planned, latest, actions, rules)
    failures = draw_failures(rng.standard_exponential, mechanism, agenda, factors)

    counts = np.bincount(failures.system, minlength=len(fleet.end))
    end = np.where(np.isinf(latest), fleet.end, latest)
    closed = by_failure & (counts > 0) & (np.isinf(latest) | (counts == rules.failures))
    end[closed] = failures.time[np.cumsum(counts)[closed] - 1]
    if rules.earliest is not None:
        end[closed] = np.maximum(end, rules.earliest)[closed]
    parts: dict[str, Any] = {"end": end, "failure_truncated": bool(by_failure.any())}
    if fleet.windows is not None:
        stop = np.minimum(planned.stop, end[windows.system])
        kept = windows.start <= stop
        parts["windows"] = Windows(windows.system[kept], windows.start[kept], stop[kept])
    if rules.every:
        parts["maintenance"] = _regular(end, rules.every)
    elif actions is not None:
        made = actions.time <= end[actions.system]
        parts["maintenance"] = Maintenance(actions.system[made], actions.time[made])

    causes = fleet.causes if len(mechanism.model.laws) == len(fleet.causes) else ("1",)
    cause = np.array(causes)[failures.cause]
    if rules.masking and len(causes) > 1:
        cause = cause_labels(
            draw_candidates(rng, failures.cause, len(causes), rules.masking), causes
        )
    parts |= {"system": failures.system, "time": failures.time, "count": None, "lower": None}
    parts |= {"cause": cause, "causes": causes}
    if rules.inspections is not None:
        parts |= _grouped(failures, cause, rules.inspections, windows)
    return EventHistories(replace(fleet, **parts), like.replication)


def agenda_of(
    windows: Windows,
    end: Floats,
    actions: Maintenance | None,
    rules: Rules,
    repairs: Maintenance | None = None,
) -> Agenda:
    """Put the planned events in order."""
    inner = windows.stop < end[windows.system]
    lasting = windows.start < windows.stop
    events = {
        drawing.START: (windows.system[lasting], windows.start[lasting]),
        drawing.STOP: (windows.system[inner], windows.stop[inner]),
        drawing.END: (np.arange(len(end)), end),
    }
    if rules.earliest is not None:
        waiting = np.flatnonzero(rules.failures)
        events[drawing.MAY_END] = waiting, rules.earliest[waiting]
    for kind, table in (drawing.MAINTAIN, actions), (drawing.REPAIR, repairs):
        if table is not None:
            events[kind] = table.system, table.time
    system, time = (np.concatenate(column) for column in zip(*events.values(), strict=True))
    kinds = np.repeat(list(events), [len(each[0]) for each in events.values()])
    order = np.lexsort((kinds, time, system))
    return Agenda(system[order], time[order], kinds[order], rules.failures, rules.every)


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
    rules = Rules(np.zeros(len(fleet.end), np.int64))
    agenda = agenda_of(future, future.stop, fleet.maintenance, rules, repairs)
    return draw_failures(rng.standard_exponential, mechanism, agenda, factors)


def future_counts(
    mechanism: Mechanism, batch: Batch, window: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return each fleet's mean number of failures in a window after its ends, and one draw of it.

    The mean is that of minimal repair. A process that explodes has infinitely many.
    """
    fleet, owner, size = batch.data.fleet, batch.data.replication, len(batch.data)
    frailty = batch.latent.get("frailty", np.ones(len(owner)))
    factors = mechanism.factors(fleet.covariates) * frailty.ravel()
    rise = mechanism.cumulative_hazard(fleet.end + window) - mechanism.cumulative_hazard(fleet.end)
    try:
        failures = continued(rng, batch.data, mechanism, factors, window)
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
