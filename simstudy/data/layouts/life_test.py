"""From the rows of a table to a `LifeTest`."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.files.unused import words
from simstudy.data.layouts.covariates import read_covariates, read_samples
from simstudy.data.layouts.entries import ROUNDING, Entries
from simstudy.data.layouts.events import RowEvent
from simstudy.data.layouts.outcomes import (
    Outcomes,
    read_causes,
    read_outcomes,
    refuse_exact_intervals,
)
from simstudy.data.records.life_test import LifeTest
from simstudy.errors import InputError
from simstudy.text import amount


class _Rows(NamedTuple):
    """Columns as in a `LifeTest`. ``cause`` is an index among the labels, or -1.

    ``source`` is the table's row, which has the covariates and the sample.
    """

    time: Floats
    upper: Floats
    failed: Mask
    cause: Ints
    entry: Floats
    units: NDArray[Any]
    removed: Ints
    source: Ints


def read_life_test(entries: Entries, causes: tuple[str, ...] | None, by_cause: bool) -> LifeTest:
    """Return the test in an order of its own.

    ``causes`` are all labels, if the user listed them. Without ``by_cause`` none is read.
    """
    options = entries.options
    options.refuse("failure_truncated", "systems", "gaps", what="a life test")
    if options.units is None:
        options.refuse("end_time", what="a life test without --units")
    mend = "Use --estimator plp_reference, or mle with --set intensity=power_law."
    entries.refuse_roles("end", what="a repairable log", mend=mend)
    if entries.roles.across:
        raise InputError(
            f"{entries.table.source} has several times in a row, as a repairable log may. {mend} "
            "For lives, give each column a heading that says what it holds."
        )
    if not len(entries):
        raise InputError(f"{entries.table.source} has no rows of data.")
    time, lower, upper = map(entries.times, ("time", "lower", "upper"))
    timed = ~(np.isnan(time) & np.isnan(lower) & np.isnan(upper))
    entries.refuse(~timed, "time", "is empty. Give its last time on test.")
    outcomes = read_outcomes(entries, timed, partial(_marks_a_survivor, entries, causes or ()))
    entries.refuse(
        np.isin(outcomes.event, (RowEvent.START, RowEvent.MAINTENANCE)),
        entries.roles.flag or "cause",
        "belongs in the log of a repairable system, not in a life test. Fit it with --estimator "
        "mle --set intensity=power_law.",
    )
    origin = -np.inf if np.any(np.r_[time, lower, upper] < 0) else 0.0  # which stands for the start
    covariates, samples = read_covariates(entries) or {}, read_samples(entries)
    kind = np.zeros(len(entries), np.int64)  # Rows of one kind have like units.
    if apart := [*covariates.values(), *([samples.codes] if samples else [])]:
        kind = np.unique(np.column_stack(apart), axis=0, return_inverse=True)[1].ravel()
    time, upper, failed = _spans(entries, outcomes, time, lower, upper, origin, kind)
    entry = np.nan_to_num(entries.times("entry"))
    since = np.where(entry > 0, entry, origin)
    time = np.where((time == origin) & (upper > since), since, time)  # It worked when it entered.
    entries.refuse(since > time, "entry", "is after the row's time. Correct one of them.")
    entries.refuse(
        (outcomes.event == RowEvent.LEFT_CENSORED)
        & (time > since)
        & ~(entries.before | options.inspections),
        "lower",
        "is a lower limit, but the row is marked as left-censored. Empty it, or mark the row as "
        "'interval'.",
    )
    exact = failed & np.isnan(upper) & (outcomes.count > 0)
    refuse_exact_intervals(entries, exact)
    if not entries.signed:
        entries.refuse(exact & (time == 0), "time", "is a failure at time 0, which no life has.")
    labels, causes = read_causes(entries, failed, causes, by_cause)

    none, source = np.zeros_like(labels.codes), np.arange(len(entries))
    rows = _Rows(time, upper, failed, labels.codes, entry, outcomes.count, none, source)
    withdrawn = _withdrawn(entries, rows, kind)
    progressive = entries.has("removed") and exact.all()
    if progressive:
        rows = rows._replace(removed=withdrawn)
    else:
        rows = _joined(rows, _survivors(rows, withdrawn))
    rows = _joined(rows, _unlisted(entries, rows))
    if not rows.units.any():
        raise InputError(f"{entries.table.source} counts no units.")
    ties = rows.units, rows.entry, rows.cause, rows.removed, rows.upper, ~rows.failed
    order = np.lexsort((kind[rows.source], *ties, rows.time))
    rows = _Rows._make(column[order[rows.units[order] > 0]] for column in rows)
    optional: dict[str, Any] = {
        "cause": np.array([*labels.names, ""])[rows.cause]
        if causes or "cause" in entries.used
        else None,
        "removed": rows.removed if progressive else None,
        "count": rows.units if (rows.units != 1).any() else None,
        "entry": rows.entry if rows.entry.any() else None,
        "upper": None if np.isnan(rows.upper).all() else rows.upper,
        "covariates": {name: x[rows.source] for name, x in covariates.items()} or None,
    }
    if samples:
        optional["sample"] = np.array(samples.names)[samples.codes[rows.source]]
        optional["samples"] = samples.names
        reason = "is a sample without units."
        entries.refuse(~np.isin(samples.codes, samples.codes[rows.source]), "sample", reason)
    return LifeTest(rows.time, rows.failed, causes=causes, group_size=_group(entries), **optional)


def _marks_a_survivor(entries: Entries, causes: tuple[str, ...], text: str, rows: Mask) -> bool:
    if entries.has("removed") or text in map(str.lower, causes):
        return False
    if not text and "candidate" not in words(entries.heading("cause")) and not rows.all():
        if entries.has("upper"):
            upper, start = entries.times("upper"), np.fmax(*map(entries.times, ("time", "lower")))
            unbounded = np.isnan(upper)
            # If every failure with a cause has an upper limit, only an exact time leaves a doubt.
            if not np.where(rows, upper <= start, unbounded).any():
                return bool(unbounded[rows].all())
        entries.refuse(
            rows & ~entries.beyond,
            "cause",
            "may be a survivor, or a failure whose cause is masked. For survivors, list the "
            "causes with --failed-values; if every unit failed, give --failed-column ''.",
        )
    return not rows.all()


def _spans(
    entries: Entries,
    outcomes: Outcomes,
    time: Floats,
    lower: Floats,
    upper: Floats,
    origin: float,
    kind: Ints,
) -> tuple[Floats, Floats, Mask]:
    """Return each row's time, its upper limit if it failed in an interval, and whether it did."""
    failed = outcomes.event != RowEvent.END
    if not entries.has("time"):
        time = np.where(failed, np.fmax(lower, origin), np.fmax(lower, upper))
    elif entries.has("upper"):
        reason = (
            "is not the row's lower limit, and only one of them can be used. If the column holds "
            "ages at entry, name it with --entry-column; else give --time-column ''."
        )
        entries.refuse(np.abs(time - lower) > 0, "time", reason)
        time = np.where(np.isnan(time), np.fmax(lower, origin), time)
        reason = "is an upper limit of a unit that did not fail. Leave it empty."
        entries.refuse(~failed & (upper > time), "upper", reason)
    elif entries.has("lower"):  # Weibull++ gives the last inspection before the time.
        time, upper = np.where((failed & ~np.isnan(lower)) | np.isnan(time), lower, time), time
    entries.refuse(upper < time, "upper", "is below the row's lower limit.")
    if (entries.has("upper") or entries.has("lower")) and not outcomes.stated:
        failed = ~np.isnan(upper)
    elif entries.has("lower") and not (entries.has("time") and entries.has("upper")):
        reason = "is no upper limit, but the row is marked as a failure."
        entries.refuse(failed & np.isnan(upper), "upper", reason)

    found = outcomes.event == RowEvent.LEFT_CENSORED
    earlier = np.full(len(time), origin)
    if entries.options.inspections or entries.has("inspected"):
        if entries.has("lower") or entries.has("upper"):
            raise InputError("the table gives its intervals itself. Leave out --inspections.")
        found = failed
        if entries.options.inspections:
            inspections = np.unique(np.r_[origin, time])
            earlier = inspections[np.maximum(np.searchsorted(inspections, time) - 1, 0)]
            if kind.any():
                _require_common_inspections(
                    entries, found & (earlier > origin), time, earlier, kind
                )
        since = "the inspection before" if entries.options.inspections else "age 0"
        entries.understood.append(f"each failure as having happened since {since}")
    found = found & ~(upper > time)  # Equal limits give one time, as no upper limit does.
    time, upper = np.where(found, earlier, time), np.where(found, time, upper)
    return (
        time,
        np.where(failed & ((upper > time) | (found & entries.signed)), upper, np.nan),
        failed,
    )


def _require_common_inspections(
    entries: Entries, later: Mask, time: Floats, earlier: Floats, kind: Ints
) -> None:
    """Refuse a failure whose kind of units may not have had the inspection before it."""
    seen = pd.MultiIndex.from_arrays([kind, time])
    entries.refuse(
        later & ~pd.MultiIndex.from_arrays([kind, earlier]).isin(seen),
        "time",
        "follows an inspection that only other samples or stresses have a row for. If these units "
        "had it too, add a row with a count of 0; else give the limits under 'lower' and 'upper'.",
    )


def _withdrawn(entries: Entries, rows: _Rows, kind: Ints) -> NDArray[Any]:
    """Return the units that left at the end of each row's span, beside those it stands for."""
    if not entries.has("inspected"):
        if not entries.has("removed"):
            return np.zeros(len(entries), np.int64)
        return entries.counts("removed", "units withdrawn at this time")
    if not entries.has("failed"):
        raise InputError("name the column that counts the failed units with --failed-column.")
    sound: NDArray[Any] = entries.counts("inspected", "units inspected") - rows.units
    entries.refuse(sound < 0, "inspected", "is fewer than the units that had failed.")
    order = np.lexsort((np.fmax(rows.time, rows.upper), kind))
    again = np.diff(kind[order]) == 0
    left = sound.copy()
    left[order[:-1]] -= (sound + rows.units)[order[1:]] * again
    if entries.options.inspections:
        entries.refuse(left < 0, "inspected", "leaves fewer units than the next inspection has.")
        return left
    if again.any() and (left >= 0).all() and "inspected" not in entries.options.columns:
        heading = entries.heading("inspected")
        raise InputError(
            f"the numbers under {heading!r} fall as if the same units were inspected again. If "
            f"so, give --inspections; if each row has other units, --inspected-column {heading!r}."
        )
    return sound


def _survivors(rows: _Rows, units: Ints) -> _Rows:
    some = units > 0
    size = int(some.sum())
    return _Rows(
        time=np.fmax(rows.time, rows.upper)[some],
        upper=np.full(size, np.nan),
        failed=np.zeros(size, dtype=bool),
        cause=np.full(size, -1, np.int64),
        entry=rows.entry[some],
        units=units[some],
        removed=np.zeros(size, np.int64),
        source=rows.source[some],
    )


def _unlisted(entries: Entries, rows: _Rows) -> _Rows:
    """Return the units that --units counts beyond the table's, as survivors of the whole test."""
    options = entries.options
    listed = (rows.units.sum() + rows.removed.sum()).item()
    if options.inspections and options.units is None and rows.failed.all():
        raise InputError(
            f"the table counts {listed:,} failures, but no survivors. Give the number of units on "
            "test with --units."
        )
    if (options.units or listed) < listed:
        raise InputError(f"--units is {options.units:,}, but the table counts {listed:,}.")
    end = latest = float(np.fmax(rows.time, rows.upper).max())
    if options.end_time is not None:
        given = float(entries.end_option().max())
        if given < latest * (1 - ROUNDING):
            raise InputError(f"--end-time is before the table's latest time, {latest:.15g}.")
        end = max(given, latest)
    if unlisted := (options.units or listed) - listed:
        if options.tells_apart:
            raise InputError(
                f"--units adds {amount(unlisted)} survivors, whose samples or covariates are never "
                "guessed. Give them rows of their own, with a count."
            )
        entries.understood.append(f"the other {amount(unlisted)} units as working at {end:.10g}")
    return _Rows(*(np.array([cell]) for cell in (end, np.nan, False, -1, 0.0, unlisted, 0, 0)))


def _joined(first: _Rows, second: _Rows) -> _Rows:
    return _Rows._make(np.r_[pair] for pair in zip(first, second, strict=True))


def _group(entries: Entries) -> int:
    if not entries.has("group_size"):
        return 1
    sizes = entries.counts("group_size", "units in each group")
    reason = "must be the same in every row, and at least 1."
    entries.refuse((sizes != sizes[0]) | (sizes == 0), "group_size", reason)
    return int(sizes[0])
