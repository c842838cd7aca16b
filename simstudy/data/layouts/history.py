"""From the rows of a table to an `EventHistory`."""

import logging
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.files.numbers import MISSING
from simstudy.data.files.unused import words
from simstudy.data.layouts import events, names
from simstudy.data.layouts.covariates import read_covariates, read_samples
from simstudy.data.layouts.entries import Entries
from simstudy.data.layouts.events import RowEvent
from simstudy.data.layouts.labels import Labels
from simstudy.data.layouts.outcomes import (
    ends_without_cost,
    read_causes,
    read_outcomes,
    refuse_exact_intervals,
)
from simstudy.data.layouts.windows import LogRows, read_windows
from simstudy.data.records.history import EventHistory, Maintenance, Windows
from simstudy.errors import InputError

log = logging.getLogger("simstudy")


_LIVES = "Use --estimator mle --set distribution=weibull."

#: True counts may well run 1, 2, ... with fewer distinct values than this, or in fewer rows.
_FEWEST_RUNNING, _FEWEST_RUNNING_ROWS = 3, 5


def read_history(
    entries: Entries, causes: tuple[str, ...] | None, by_cause: bool
) -> tuple[EventHistory, tuple[str, ...]]:
    """Return the log in an order of its own, and the labels that the table gives its systems.

    ``causes`` are all labels, if the user listed them. Without ``by_cause`` none is read.
    """
    entries.options.refuse("units", what="a repairable log, which has --systems")
    entries.refuse_roles("removed", "inspected", "group_size", what="a life test", mend=_LIVES)
    systems = _systems(entries)
    _pass_over_running_counts(entries, systems)
    gaps = _are_gaps(entries)
    start, time = _ages(entries, systems, gaps)
    timed = ~np.isnan(time)
    ends_observation = partial(_ends_observation, systems, time, causes or ())
    event, count, stated = read_outcomes(entries, timed, ends_observation)
    entries.refuse(
        count != np.floor(count),
        "count" if entries.has("count") else "failed",
        "is not whole. A log counts failures, and only a life test's rows can have other weights.",
    )
    refuse_exact_intervals(entries, timed & (not entries.grouped))
    if not stated:
        event[ends_without_cost(entries, systems, time)] = RowEvent.END
    reason = "is a failure at an unknown time. Give its interval under 'lower' and 'upper'."
    entries.refuse(event == RowEvent.LEFT_CENSORED, "time", reason)
    # A row that counts no failure still shows that its system was observed.
    event[(event == RowEvent.FAILURE) & (count == 0)] = RowEvent.UNKNOWN
    failure = event == RowEvent.FAILURE
    entries.refuse(
        failure & (time == 0),
        "time",
        "is a failure at time 0, which a power law cannot have. Give the time at which it "
        "happened, or remove it if the system started out broken.",
    )
    ending = timed & (event == RowEvent.END)
    unbroken = np.isnan(start).all() and not (event == RowEvent.START).any()
    if unbroken and not any(systems.names) and np.maximum(count, 1)[ending].sum() > 1:
        raise InputError(
            f"{entries.table.source} has several survivors and no systems, which marks it as a "
            f"life test. {_LIVES} If the rows are the histories of systems, name those with "
            "--system-column."
        )
    reason = "is not the count of a failure. Give each system that ends here a row of its own."
    entries.refuse(ending & (count > 1), "count", reason)
    labels, causes = read_causes(entries, failure, causes, by_cause)
    if "cause" in entries.used and not timed.all():
        empty = entries.table.lowered(entries.heading("cause")).isin(MISSING).to_numpy(dtype=bool)
        entries.refuse(
            ~timed & ~empty,
            "cause",
            "has no time. Give the failure's time, or if the system never failed, no cause either.",
        )
    _mention_timeless(entries, systems, failure, ~timed)
    if entries.options.gaps is None and not gaps and np.isnan(start).all():
        _mention_falling(entries, time, failure, systems, labels)
    end, truncated, windows = read_windows(entries, LogRows(systems, start, time, event), gaps)
    time = np.minimum(time, end[systems.codes])  # An event may be later by rounding.

    if not len(entries):
        log.warning("%s has no rows, so no failures were counted.", entries.table.source)
    unlisted = _unlisted_ends(entries, systems, end)
    if windows is not None and len(unlisted):
        more = len(end) + np.arange(len(unlisted)), np.zeros(len(unlisted)), unlisted
        windows = Windows._make(np.r_[pair] for pair in zip(windows, more, strict=True))
    rows, serviced = (
        _in_order(event == which, systems, time, labels.codes)
        for which in (RowEvent.FAILURE, RowEvent.MAINTENANCE)
    )
    if entries.options.tells_apart and len(unlisted):
        raise InputError("covariates and samples need a row for every system. Leave out --systems.")
    grouped = entries.grouped
    optional: dict[str, Any] = {
        "count": count[rows] if grouped or (count[rows] > 1).any() else None,
        "lower": start[rows] if grouped else None,
        "windows": windows,
        "covariates": read_covariates(entries, systems),
    }
    if samples := read_samples(entries, systems):
        optional |= {"sample": np.array(samples.names)[samples.codes], "samples": samples.names}
    if grouped:
        entries.refuse(failure & (start == time), "time", "ends an interval of no length.")
    if len(serviced):
        optional["maintenance"] = Maintenance(systems.codes[serviced], time[serviced])
    cause = np.array([*labels.names, ""])[labels.codes[rows]] if causes else np.full(len(rows), "1")
    ends = np.r_[end, unlisted]
    history = EventHistory(
        time[rows], cause, systems.codes[rows], ends, causes or ("1",), truncated, **optional
    )
    return history, systems.names if any(systems.names) else ()


def _in_order(among: Mask, systems: Labels, time: Floats, cause: Ints) -> Ints:
    rows = np.flatnonzero(among)
    return rows[np.lexsort((cause[rows], time[rows], systems.codes[rows]))]


def _systems(entries: Entries) -> Labels:
    if entries.has("system") and (systems := entries.labels("system")).names:
        if entries.roles.across:
            _, first = np.unique(systems.codes, return_index=True)
            reason = "has a second row, though the times run across the columns. Keep one, or give "
            entries.refuse(
                (entries.table_rows != entries.table_rows[first[np.maximum(systems.codes, 0)]])
                & (systems.codes >= 0),
                "system",
                f"{reason}--ignore for the columns that hold no times.",
            )
        # Under a heading such as "id", labels that never repeat may only number the failures.
        alone = len(systems.names) == len(entries) and not entries.roles.across
        if not (alone and words(entries.heading("system")) == "id" and _only_failures(entries)):
            entries.refuse(systems.codes < 0, "system", "is empty. Name the system in every row.")
            return systems
        entries.used.discard("system")
    if entries.roles.across:
        rows = int(entries.table_rows.max()) + 1
        return Labels(entries.table_rows, tuple(str(row + 1) for row in range(rows)))
    return Labels(np.zeros(len(entries), np.int64), ("",))


def _only_failures(entries: Entries) -> bool:
    guessed = "system" in entries.roles.guessed
    return guessed and not (entries.roles.flag or entries.has("end") or entries.has("entry"))


def _pass_over_running_counts(entries: Entries, systems: Labels) -> None:
    """A column that runs 1, 2, 3, ... down each system's rows only numbers the failures."""
    for role in ("count", "failed"):
        if entries.has(role) and role not in entries.options.columns and not entries.grouped:
            codes, texts = entries.table.factor(entries.heading(role))
            texts = events.spelt(texts)
            beyond_chance = len(texts) >= _FEWEST_RUNNING and len(codes) >= _FEWEST_RUNNING_ROWS
            if beyond_chance and all(map(str.isdecimal, texts)):
                running = pd.Series(codes).groupby(systems.codes).cumcount().to_numpy() + 1
                if np.array_equal(np.array(texts, dtype=float)[codes], running):
                    entries.roles.release(role)


def _are_gaps(entries: Entries) -> bool:
    if entries.options.gaps is not None:
        return bool(entries.options.gaps)
    return entries.has("time") and bool(names.GAPS.fullmatch(words(entries.heading("time"))))


def _ages(entries: Entries, systems: Labels, gaps: bool) -> tuple[Floats, Floats]:
    """Return the age at which each row starts, if the table has one, and its time."""
    # Of these, the last that the table has is the row's time, and the one before it its start.
    *earlier, last = filter(entries.has, ("entry", "lower", "time", "upper"))
    start = entries.times(earlier[-1] if earlier else "entry", systems)
    time = entries.times(last, systems)
    if len(earlier) > 1:
        raise InputError(
            f"a log has no use for {entries.heading(earlier[0])!r} beside intervals, which show "
            f"when each system was observed. Give --ignore {entries.heading(earlier[0])!r}."
        )
    if entries.has("lower") or entries.has("upper"):
        reason = f"ends no interval, as in a life test. {_LIVES}"
        entries.refuse(np.isnan(time), "time", reason)
    if gaps:
        if entries.dated or not np.isnan(start).all():
            raise InputError(
                "times between failures have neither dates nor starts. Give --no-gaps."
            )
        time = np.asarray(pd.Series(time).groupby(systems.codes).cumsum())
        entries.understood.append("the times as gaps since the system's row before")
    if entries.options.inspections and not earlier:
        times = pd.DataFrame({"system": systems.codes, "time": time})
        distinct = times.drop_duplicates().sort_values("time")
        distinct["start"] = distinct.groupby("system")["time"].shift(fill_value=0.0)
        start = times.merge(distinct, how="left")["start"].to_numpy(dtype=float)
        entries.understood.append("each failure as having happened since the inspection before")
    return start, time


def _ends_observation(
    systems: Labels, time: Floats, causes: tuple[str, ...], text: str, rows: Mask
) -> bool:
    if text in map(str.lower, causes) or not events.by_word(text):
        return False
    if text not in events.ALSO_CAUSES:
        return True
    latest = pd.Series(time).groupby(systems.codes).transform("max").to_numpy()
    return bool((time == latest)[rows].all())


def _mention_falling(
    entries: Entries, time: Floats, failure: Mask, systems: Labels, causes: Labels
) -> None:
    pooled = not any(systems.names) and (entries.options.systems or 1) > 1
    if entries.dated or pooled:
        return
    # A log that is sorted by cause rises only within each.
    rows = np.flatnonzero(failure)
    series = systems.codes[rows] * (len(causes.names) + 1) + causes.codes[rows]
    order = np.argsort(series, kind="stable")
    falls = (np.diff(time[rows[order]]) < 0) & (np.diff(series[order]) == 0)
    if falls.any():
        log.warning(
            "One system's times do not rise (%s). They are read as ages, which --no-gaps confirms. "
            "If they are the times between failures, that is wrong: give --gaps.",
            entries.cell("time", rows[order][1:][falls].min()),
        )


def _mention_timeless(entries: Entries, systems: Labels, failure: Mask, timeless: Mask) -> None:
    doubtful = timeless & np.isin(systems.codes, systems.codes[failure])
    if doubtful.any():
        log.warning(
            "No failure was counted for %s (%d in all): it has no time, though its system has "
            "failures.",
            entries.table.row(int(doubtful.argmax())),
            doubtful.sum(),
        )


def _unlisted_ends(entries: Entries, systems: Labels, end: Floats) -> Floats:
    """Return the ends of the systems that --systems counts beyond those in the table."""
    options = entries.options
    unlisted = (options.systems or len(end)) - len(end)
    if unlisted < 0:
        raise InputError(
            f"--systems is {options.systems}, but {entries.table.source} names {len(end):,}. "
            "Count all systems, with and without failures."
        )
    if not unlisted:
        return np.empty(0)
    if options.end_time is not None and len(ends := np.unique(entries.end_option(systems))) <= 1:
        return np.full(unlisted, options.numeric_end or ends[0])
    if options.end_time is None and not options.failure_truncated and not any(systems.names):
        return np.full(unlisted, end[0])  # A pooled log's one end is that of all its systems.
    raise InputError(
        f"--systems adds {unlisted:,} without failures, whose end time is never guessed. Give it "
        "as a number with --end-time, or give each such system a row with an end and no time."
    )
