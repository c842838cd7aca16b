"""Histories cut into risk intervals, within which nothing happens to a system."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.history import EventHistory, Windows, keyed
from simstudy.errors import InputError
from simstudy.models.compiler.interface import END, MAINTAIN, NOTHING, REPAIR


@dataclass(frozen=True)
class RiskIntervals:
    """The spans (start, stop] of all systems, by system and time. Each system's last is its END.

    This is the counting-process form of Andersen and Gill (1982).

    Attributes
    ----------
    observed
        1 if the interval lies in a window, else 0.
    count
        The failures at ``stop``; or if it is ``grouped``, within the interval. A grouped one only
        holds its count: it overlaps others, and is not ``observed`` itself.
    candidates : (intervals, causes)
        The causes that those failures may have.
    """

    system: Ints
    start: Floats
    stop: Floats
    observed: Floats
    count: Floats
    action: Ints
    grouped: Mask
    candidates: Mask


def cut(fleet: EventHistory, causes: int, one_by_one: bool, marks: Any = None) -> RiskIntervals:
    """Cut sorted histories at their events, and at any further ``marks`` (systems, ages).

    With ``one_by_one``, each of the failures that a row counts has its own interval.
    """
    windows = fleet.watched()
    _check(fleet, windows)
    count = np.ones(len(fleet.time)) if fleet.count is None else fleet.count.astype(float)
    grouped = np.zeros(len(count), bool) if fleet.lower is None else fleet.lower < fleet.time
    candidates = fleet.candidates() if causes > 1 else np.ones((len(count), 1), bool)
    exact: Any = slice(None)
    if fleet.count is not None or grouped.any():
        exact = np.flatnonzero(~grouped & (count > 0))
        if one_by_one:
            exact = exact.repeat(count[exact].astype(int))
            count = np.where(grouped, count, 1.0)

    system, time, action = _other_events(fleet, windows, marks)
    if len(system) == len(fleet.end):  # only the ends, which come after their systems' failures
        places = np.bincount(fleet.system[exact], minlength=len(system)).cumsum()
    else:
        failures = keyed(fleet.system[exact], fleet.time[exact])
        places = np.searchsorted(failures, keyed(system, time), "right")

    places += np.arange(len(places))
    is_failure = np.ones(len(places) + len(fleet.time[exact]), bool)
    is_failure[places] = False

    def merged(failures: Any, rest: Any, like: Any) -> Any:
        column = np.empty((len(is_failure), *like.shape[1:]), like.dtype)
        column[is_failure], column[places] = failures, rest
        return column

    system = merged(fleet.system[exact], system, system)
    stop = merged(fleet.time[exact], time, time)
    action = merged(REPAIR, action, action)
    start = np.append(0.0, stop[:-1])
    start[places[action[places] == END][:-1] + 1] = 0
    observed = np.ones(len(stop))
    if fleet.windows is not None:
        observed *= _within(windows, system, start, stop)
    if causes > 1:
        named = merged(candidates[exact], True, candidates)
    else:
        named = np.ones((len(stop), 1), bool)
    intervals = RiskIntervals(
        system=system,
        start=start,
        stop=stop,
        observed=observed,
        count=merged(count[exact], 0, count),
        action=action,
        grouped=np.zeros(len(stop), bool),
        candidates=named,
    )
    if not grouped.any():
        return intervals

    assert fleet.lower is not None
    rows = np.flatnonzero(grouped & (count > 0))
    more = RiskIntervals(
        system=fleet.system[rows],
        start=fleet.lower[rows],
        stop=fleet.time[rows],
        observed=np.zeros(len(rows)),
        count=count[rows],
        action=np.full(len(rows), NOTHING),
        grouped=np.ones(len(rows), bool),
        candidates=candidates[rows],
    )
    order = np.argsort(np.append(more.system, intervals.system), kind="stable")
    columns = ([getattr(each, f.name) for each in (more, intervals)] for f in fields(RiskIntervals))
    return RiskIntervals(*(np.concatenate(pair)[order] for pair in columns))


def _other_events(fleet: EventHistory, windows: Windows, marks: Any) -> tuple[Ints, Floats, Ints]:
    """Return the system, time and action of each event that is no failure, in order."""
    by_action: dict[int, Any] = {END: (np.arange(len(fleet.end)), fleet.end)}
    edges = [marks] if marks else []
    if fleet.windows is not None:
        edges += [(windows.system, windows.start), (windows.system, windows.stop)]
    if edges:
        by_action[NOTHING] = tuple(map(np.concatenate, zip(*edges, strict=True)))
    if fleet.maintenance is not None:
        by_action[MAINTAIN] = fleet.maintenance
    system, time = (np.concatenate(column) for column in zip(*by_action.values(), strict=True))
    action = np.repeat(list(by_action), [len(each[0]) for each in by_action.values()])
    if len(by_action) == 1:
        return system, time, action
    order = np.lexsort((action, time, system))
    return system[order], time[order], action[order]


def _within(windows: Windows, system: Ints, start: Floats, stop: Floats) -> Mask:
    """Tell which spans lie in a window, or in several that join up."""
    lasting = windows.start < windows.stop
    owner, opens, closes = (np.append(-1, column[lasting]) for column in windows)
    apart = np.append(True, (owner[1:] != owner[:-1]) | (opens[1:] > closes[:-1]))
    owner, opens, closes = owner[apart], opens[apart], closes[np.roll(apart, -1)]
    window = np.searchsorted(keyed(owner, opens), keyed(system, start), "right") - 1
    return np.asarray((owner[window] == system) & (stop <= closes[window]))


def _check(fleet: EventHistory, windows: Windows) -> None:
    """Refuse records that no observation plan can have given."""
    system, start, stop = windows
    if not np.all(np.isfinite(fleet.end)) or np.any(fleet.end < 0):
        raise InputError("each system's end of observation must be a finite age, and not negative.")
    if np.any(~((start >= 0) & (start <= stop) & (stop <= fleet.end[system]))):
        raise InputError("a window must start before it stops, between 0 and its system's end.")
    clash = np.flatnonzero((system[1:] == system[:-1]) & (start[1:] < stop[:-1]))
    if len(clash):
        at = clash[0]
        raise InputError(
            f"two windows of one system overlap: one stops at {stop[at]:g}, and the next starts "
            f"at {start[at + 1]:g}. Merge them."
        )
    inside = (fleet.time > 0) & (fleet.time <= fleet.end[fleet.system])
    since = fleet.time if fleet.lower is None else np.fmin(fleet.lower, fleet.time)
    if fleet.windows is not None or fleet.lower is not None:
        inside &= _within(windows, fleet.system, since, fleet.time)
    if fleet.count is not None:
        inside |= fleet.count == 0
    if not inside.all():
        raise InputError(
            f"the failure at {fleet.time[~inside][0]:g} lies outside every window in which its "
            "system was observed. Mend its time, or widen the window."
        )
    actions = fleet.maintenance
    if actions is not None and not np.all(
        (actions.time >= 0) & (actions.time <= fleet.end[actions.system])
    ):
        raise InputError("a preventive action lies outside its system's record, from 0 to its end.")
