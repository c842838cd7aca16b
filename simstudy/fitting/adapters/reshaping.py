"""One record in the forms that different estimators ask for."""

from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.contract import Ints
from simstudy.data.records.history import EventHistory
from simstudy.data.records.life_test import LifeTest
from simstudy.errors import InputError
from simstudy.fitting.options import MAX_ROWS

_COLUMNS = ("time", "failed", "cause", "removed", "count", "entry", "upper", "covariates", "sample")


def units(test: LifeTest) -> Ints:
    """Return the units that each row stands for, without those withdrawn beside it."""
    return np.ones(len(test.time), np.int64) if test.count is None else test.count


def plain(test: LifeTest) -> LifeTest:
    """Return a bare `LifeTest` with a flag, in which withdrawn units are censored rows."""
    columns: dict[str, Any] = {name: getattr(test, name) for name in _COLUMNS}
    if test.failed is None:
        columns["failed"] = np.ones(len(test.time), dtype=bool)
    columns["removed"] = None
    bare = LifeTest(**columns, causes=test.causes, samples=test.samples, group_size=test.group_size)
    if test.removed is None:
        return bare
    rows, beside = np.arange(len(test.time)), np.flatnonzero(test.removed)
    both = bare.take(np.r_[rows, beside])
    own = np.arange(len(both.time)) < len(rows)
    both = replace(
        both,
        failed=own & np.asarray(both.failed),
        count=np.r_[units(test), test.removed[beside]],
        cause=None if both.cause is None else np.where(own, both.cause, ""),
        upper=None if both.upper is None else np.where(own, both.upper, np.nan),
    )
    return both.take(np.argsort(both.time, kind="stable"))


def one_row_per_unit(test: LifeTest) -> LifeTest:
    """Return a test without withdrawn units with a row for each unit."""
    if test.count is None:
        return test
    if test.count.sum() > MAX_ROWS:
        raise InputError(
            f"it needs a row for each unit, and the limit is {MAX_ROWS:,}. mle takes counts."
        )
    return replace(test.take(np.repeat(np.arange(len(test.time)), test.count)), count=None)


def progressive(test: LifeTest) -> LifeTest | None:
    """Return a row for each failure, with the units withdrawn at it; None if any left apart."""
    if test.entry is not None or test.upper is not None:
        return None
    all_failed = test.failed is None or test.failed.all()
    if all_failed and test.removed is not None and test.count is None:
        return replace(test, failed=None)
    test = plain(test)
    failed = np.asarray(test.failed)
    if not failed.any() or not np.isin(test.time[~failed], test.time[failed]).all():
        return None
    order = np.argsort(test.time, kind="stable")
    failures = one_row_per_unit(test.take(order[failed[order]]))
    last_at_that_time = np.searchsorted(failures.time, test.time[~failed], side="right") - 1
    removed = np.bincount(last_at_that_time, units(test)[~failed], len(failures.time))
    return replace(failures, failed=None, removed=removed.astype(np.int64))


def one_row_per_failure(log: EventHistory) -> EventHistory:
    """Return a log with a row for each failure."""
    if log.count is None:
        return log
    if log.count.sum() > MAX_ROWS:
        raise InputError(f"it needs a row for each failure, and the limit is {MAX_ROWS:,}.")
    rows = np.repeat(np.arange(len(log.time)), log.count)
    names = "time", "cause", "system", "lower"
    columns = {name: v[rows] for name in names if (v := getattr(log, name)) is not None}
    return replace(log, **columns, count=None)
