"""The observation windows of a log's systems: from entry to end, or with gaps."""

import logging
from typing import NamedTuple

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.layouts.entries import ROUNDING, Entries
from simstudy.data.layouts.events import RowEvent
from simstudy.data.layouts.labels import Labels
from simstudy.data.records.history import Windows, keyed
from simstudy.errors import InputError

log = logging.getLogger("simstudy")


class LogRows(NamedTuple):
    """A log's rows. One that covers a span of age has the ``start`` of it, and else NaN."""

    systems: Labels
    start: Floats
    time: Floats
    event: Ints


class Observation(NamedTuple):
    """Each system's ``end``, whether failures ended records, and ``windows`` unless (0, end]."""

    end: Floats
    failure_truncated: bool
    windows: Windows | None


def read_windows(entries: Entries, rows: LogRows, gaps: bool) -> Observation:
    """Return the listed systems' observation windows, and refuse events outside them."""
    systems, options = rows.systems, entries.options
    happened = np.isin(rows.event, (RowEvent.FAILURE, RowEvent.MAINTENANCE))
    last_event = _latest(rows, happened)
    timed = ~np.isnan(rows.time)
    ending = (rows.event == RowEvent.END) & timed
    spans = _are_spans(entries, rows)
    windowed = bool((rows.event == RowEvent.START).any())
    stated = entries.times("end", systems)
    entries.refuse(
        stated == 0, "end", "leaves the system no time under observation. Remove its row."
    )
    if spans or windowed:  # Only the last of a system's ends is that of its record.
        last = _latest(rows, timed)
        open_after = last > _latest(rows, ending)
        ending &= (rows.time == last[systems.codes]) & ~open_after[systems.codes]
    entries.refuse(
        ending & ((stated > rows.time) | (stated < rows.time) | (rows.time == 0)),
        "time",
        "is not a failure, so it must be the end of its system, and above 0.",
    )
    stated = np.where(ending, rows.time, stated)

    if options.failure_truncated:
        end, truncated = _last_events(entries, systems, last_event, stated), True
    else:
        # Where rows end some records, or spell out their spans, the others end at their last row.
        closed = spans or gaps or bool((rows.event == RowEvent.END)[timed].any())
        fallback = _latest(rows, timed) if closed else None
        end, truncated = _ends(entries, rows, stated, fallback)
        if not truncated and np.array_equal(end, _latest(rows, rows.event == RowEvent.FAILURE)):
            truncated = closed and not entries.grouped
            if not closed:
                log.warning(
                    "Every record ends at a failure. If that failure is why it ended, add "
                    "--failure-truncated."
                )
    own_end = end[systems.codes]
    at_the_end = np.isclose(rows.time, own_end, rtol=ROUNDING, atol=0)
    rows = rows._replace(time=np.where(at_the_end, np.minimum(rows.time, own_end), rows.time))
    for index in np.flatnonzero(happened & (rows.time > own_end))[:1]:
        raise InputError(
            f"{entries.cell('time', index)} is {_called(rows, index)} after the end of its system, "
            f"{own_end[index]:.15g}. Correct the time or the end."
        )
    if spans:
        windows = _of_spans(entries, rows, end)
    elif windowed:
        windows = _of_starts(entries, rows, end)
    else:
        entry = np.nan_to_num(entries.by_system(rows.start, "entry", systems))
        windows = Windows(np.arange(len(end)), entry, end)
    return Observation(end, truncated, _merged_and_checked(entries, rows, windows, end))


def _called(rows: LogRows, index: int) -> str:
    return "a failure" if rows.event[index] == RowEvent.FAILURE else "maintenance"


def _system_called(systems: Labels, code: int | np.integer) -> str:
    name = systems.names[code]
    return f"system {name!r}" if name else "the system"


def _latest(rows: LogRows, among: Mask) -> Floats:
    """Return each system's latest time among some rows; 0 if it has none."""
    latest = np.zeros(len(rows.systems.names))
    np.maximum.at(latest, rows.systems.codes[among], rows.time[among])
    return latest


def _are_spans(entries: Entries, rows: LogRows) -> bool:
    """Tell rows from a start to a stop from rows that repeat their system's age at entry."""
    if not (given := ~np.isnan(rows.start)).any():
        return False
    codes, start = rows.systems.codes[given], rows.start[given]
    one = np.zeros(len(rows.systems.names))
    one[codes] = start
    if entries.grouped or (start != one[codes]).any():
        return True
    ends_apart = entries.has("end") or entries.options.end_time is not None
    return bool(given.all() and len(codes) == len(one) and not ends_apart)


def _last_events(entries: Entries, systems: Labels, last: Floats, stated: Floats) -> Floats:
    if not last.all():
        raise InputError(
            f"{_system_called(systems, last.argmin())} has no failure at which its record "
            "could end. Give the ends with --end-time or a column 'end', not --failure-truncated."
        )
    reason = "is before the last failure of its system. Correct the time or the end."
    entries.refuse(stated < last[systems.codes], "end", reason)
    if (stated > last[systems.codes]).any():
        log.warning("Each record is taken to end at its last failure, not at the file's end.")
    return last


def _ends(
    entries: Entries, rows: LogRows, stated: Floats, fallback: Floats | None
) -> tuple[Floats, bool]:
    """Return the ends, and whether any is that of the record's last failure for want of another."""
    options, systems = entries.options, rows.systems
    try:
        end = entries.by_system(stated, "end", systems)
    except InputError as error:
        if entries.has("end"):
            raise
        hint = "If some rows are neither failures nor ends, leave them out with --where."
        raise InputError(f"{error} {hint}") from None
    open_ended = np.isnan(end)
    truncated = False
    if options.end_time is not None:
        given = np.full(len(end), options.numeric_end or np.nan)
        given[systems.codes] = entries.end_option(systems)
        if not open_ended.any() and (options.systems or 0) <= len(end):
            reason = f"is not --end-time {options.end_time}. Drop the option, or correct the file."
            entries.refuse(np.abs(stated - given[systems.codes]) > 0, "end", reason)
        if fallback is not None and open_ended.any() and not open_ended.all():
            log.warning(
                "No row ends the observation of system %r (%d in all), so it lasts until "
                "--end-time. Without that option it would end at its last failure.",
                systems.names[open_ended.argmax()],
                open_ended.sum(),
            )
        end = np.where(open_ended, given, end)
    elif fallback is not None and open_ended.any():
        end = np.where(open_ended & (fallback > 0), fallback, end)
        truncated = not entries.grouped
    if np.isnan(end).all():
        lives = " If each row is another unit's life, use --set distribution=weibull instead."
        raise InputError(
            f"{entries.table.source} does not say when observation ended, and the end time is "
            "never guessed. Give --end-time T or a column 'end', or --failure-truncated if each "
            f"record ended at its last failure.{'' if any(systems.names) else lives}"
        )
    reason = (
        "has no end, though others have. Give it one in the file: the time of its last failure, "
        "if observation stopped there."
    )
    entries.refuse(np.isnan(end)[systems.codes], "system", reason)
    return end, truncated


def _of_spans(entries: Entries, rows: LogRows, end: Floats) -> Windows:
    """Return a window for each row. A system's last one reaches to its end."""
    role = "lower" if entries.has("lower") else "entry"
    timed = ~np.isnan(rows.time)
    entries.refuse(timed & np.isnan(rows.start), role, "is empty. Give the start of the row.")
    entries.refuse(rows.start > rows.time, role, "is after the row's time. Correct one of them.")
    idle = ~timed & (_latest(rows, timed) == 0)[rows.systems.codes]
    start = np.nan_to_num(rows.start)
    stop = np.where(timed, rows.time, end[rows.systems.codes])
    order = np.lexsort((stop, start, rows.systems.codes))
    order = order[(timed | idle)[order]]
    system, start, stop = rows.systems.codes[order], start[order], stop[order]
    same = np.diff(system) == 0
    # Grouped counts may have a row for each cause, and tied failures one each.
    repeated = same & (np.diff(start) == 0) & (np.diff(stop) == 0)
    overlapping = np.zeros(len(entries), dtype=bool)
    overlapping[order[1:]] = same & ~repeated & (start[1:] < stop[:-1])
    several = "" if any(rows.systems.names) else " Name several systems with --system-column."
    reason = f"is before the stop of its system's row before: windows must not overlap.{several}"
    entries.refuse(overlapping, role, reason)
    system, start, stop = (column[np.r_[True, ~repeated]] for column in (system, start, stop))
    return Windows(system, start, np.where(np.diff(system, append=-1) != 0, end[system], stop))


def _of_starts(entries: Entries, rows: LogRows, end: Floats) -> Windows:
    """Pair each row that opens a window with the next that closes one."""
    codes, size = rows.systems.codes, len(end)
    starts = rows.event == RowEvent.START
    stops = (rows.event == RowEvent.END) & ~np.isnan(rows.time)
    first_start, first_stop = np.full((2, size), np.inf)
    np.minimum.at(first_start, codes[starts], rows.time[starts])
    np.minimum.at(first_stop, codes[stops], rows.time[stops])
    surplus = np.bincount(codes[starts], minlength=size) - np.bincount(codes[stops], minlength=size)
    from_new = np.isinf(first_start) | (first_stop < first_start)
    from_new |= (first_stop == first_start) & (surplus < 0)
    surplus += from_new

    def sorted_rows(among: Mask, added: Mask, at: Floats) -> tuple[Ints, Floats]:
        system, time = (
            np.r_[codes[among], np.flatnonzero(added)],
            np.r_[rows.time[among], at[added]],
        )
        order = np.lexsort((time, system))
        return system[order], time[order]

    system, start = sorted_rows(starts, from_new, np.zeros(size))
    _, stop = sorted_rows(stops, surplus == 1, end)
    faulty = np.flatnonzero((surplus < 0) | (surplus > 1))
    if not faulty.size:
        overlaps = np.r_[False, (np.diff(system) == 0) & (start[1:] < stop[:-1])]
        faulty = system[overlaps | (start > stop)]
    for code in faulty[:1]:
        raise InputError(
            f"the starts and ends of {_system_called(rows.systems, code)} do not take "
            "turns, so its windows overlap. End each window before the next one starts."
        )
    return Windows(system, start, stop)


def _merged_and_checked(
    entries: Entries, rows: LogRows, windows: Windows, end: Floats
) -> Windows | None:
    """Join windows that touch, and refuse a failure outside all of them."""
    system, start, stop = windows
    stop = np.minimum(stop, end[system])
    some = start < stop
    system, start, stop = system[some], start[some], stop[some]
    opens = np.r_[True, (np.diff(system) != 0) | (start[1:] > stop[:-1])][: len(system)]
    system, start, stop = system[opens], start[opens], stop[np.roll(opens, -1)]
    if len(system) == len(end) and not start.any() and np.array_equal(stop, end):
        return None
    unobserved = ~np.isin(rows.systems.codes, system)
    entries.refuse(unobserved, "time", "belongs to a system that was observed for no time at all.")
    failure = np.flatnonzero(rows.event == RowEvent.FAILURE)
    owner, time = rows.systems.codes[failure], rows.time[failure]
    window = np.searchsorted(keyed(system, start), keyed(owner, time), side="right") - 1
    outside = np.zeros(len(entries), dtype=bool)
    outside[failure] = (window < 0) | (system[window] != owner) | (time > stop[window])
    reason = "is a failure outside every window in which its system was observed."
    entries.refuse(outside, "time", reason)
    return Windows(system, start, stop)
