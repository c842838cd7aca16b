"""Apply a rule to a batch: every result is a table over the counts, for beta divided by S.

Estimators that agree on a result get the very same table, which the engine then tallies once.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from simstudy.contract import Estimate, Floats, Ints, Mask
from simstudy.data.records.power_law import PowerLawData

from .rules import Rule, shape_exists

NO_SHAPE = "shape not estimable"
ALL_AT_END = f"{NO_SHAPE}: every failure is at the end of its watch"
_TABLE_LENGTH = 4096

_Array = TypeVar("_Array", Ints, Floats)
#: A function of counts, then of further hashable arguments, that returns some arrays like them.
_Formula = Callable[..., tuple[Floats, ...]]


@dataclass(frozen=True)
class _Column:
    """One count per replication; ``counts`` is ``entries[lookup]``."""

    counts: Ints
    least: int
    entries: Ints
    lookup: Ints


def select(values: _Array, cause: int | None) -> _Array:
    """Return the column of one cause, or with None the total of all causes."""
    return values[:, cause] if cause is not None else sum(values.T[1:], values[:, 0])


def estimate_shape(
    data: PowerLawData, counts: Ints, cause: int | None, rule: Rule, level: float
) -> Estimate:
    """Estimate the beta of one cause, or with None of all, from S and ``counts``.

    ``counts`` is ``data.counts`` or ``data.free_counts``.
    """
    column = _column(data, counts, cause)
    inverse, all_at_end = data.shared(("1 / S", cause), lambda: _invert(data, cause))
    key = counts is data.counts, cause
    (point,) = _evaluate(data, key, column, _shape_point, rule.shift)
    se, lower, upper = _evaluate(data, key, column, _shape_spread, rule, level)
    found = Estimate(point, se, lower, upper, None, column.lookup, inverse)
    if column.least > max(0, -rule.shift) and all_at_end is None:
        return found
    if counts is data.counts and all_at_end is None:  # the reason depends on the count alone
        return replace(found, notes=_no_shape(column.entries > 0, np.isfinite(point)))
    found, enough = found.expanded(), shape_exists(column.counts, rule.shift)
    notes = _no_shape(select(data.counts, cause) > 0, enough)
    if all_at_end is not None:
        notes[ALL_AT_END] = enough & all_at_end
    return replace(found, notes=notes)


def _no_shape(seen: Mask, enough: Mask) -> dict[str, Mask]:
    return {NO_SHAPE: ~seen, f"{NO_SHAPE}: too few failures": seen & ~enough}


def estimate_count(data: PowerLawData, cause: int, rule: Rule, level: float) -> Estimate:
    """Estimate the alpha of one cause, for systems that all end at T."""
    column, key = _column(data, data.counts, cause), (True, cause)
    (estimate,) = _evaluate(data, key, column, _count_point, data.systems)
    se, lower, upper = _evaluate(data, key, column, _count_spread, rule, level, data.systems)
    notes = None
    if column.least == 0 and not rule.posterior:
        notes = {"no failures: the interval is the single point 0": estimate == 0}
    return Estimate(estimate, se, lower, upper, notes, column.lookup)


def _evaluate(
    data: PowerLawData, key: Hashable, column: _Column, formula: _Formula, *arguments: Hashable
) -> tuple[Floats, ...]:
    """Return a formula's tables over a column's entries."""
    if column.lookup is column.counts:
        return _tabulate(formula, arguments, len(column.entries))
    return data.shared((formula, arguments, key), lambda: formula(column.entries, *arguments))


def _column(data: PowerLawData, counts: Ints, cause: int | None) -> _Column:
    def compute() -> _Column:
        n = np.ascontiguousarray(select(counts, cause))
        if (most := int(n.max())) < _TABLE_LENGTH:  # these tables serve block after block
            return _Column(n, int(n.min()), np.arange(1 << most.bit_length()), n)
        return _Column(n, int(n.min()), *np.unique(n, return_inverse=True))

    return data.shared(("n", counts is data.counts, cause), compute)


def _invert(data: PowerLawData, cause: int | None) -> tuple[Floats, Mask | None]:
    """Return 1 / S, and where there are failures yet S is 0, if that is anywhere."""
    log_sums = select(data.log_sums, cause)
    if log_sums.min() > 0:
        inverse = 1 / log_sums
        inverse.flags.writeable = False  # so that the engine may share it
        return inverse, None
    zero = log_sums == 0
    at_end = zero & (select(data.counts, cause) > 0)
    # Without failures the tables have no entry, so any scale will do.
    return 1 / np.where(at_end, np.nan, log_sums + zero), at_end if at_end.any() else None


@lru_cache(maxsize=256)
def _tabulate(
    formula: _Formula, arguments: tuple[Hashable, ...], length: int
) -> tuple[Floats, ...]:
    tables = formula(np.arange(length), *arguments)
    for table in tables:
        table.flags.writeable = False
    return tables


def _shape_point(n: Ints, shift: float) -> tuple[Floats, ...]:
    return (np.where(shape_exists(n, shift), n + shift, np.nan),)


def _shape_spread(n: Ints, rule: Rule, level: float) -> tuple[Floats, ...]:
    exists = shape_exists(n, rule.shift)
    return tuple(np.where(exists, factor, np.nan) for factor in rule.spread(n, level))


def _count_point(n: Ints, systems: int) -> tuple[Floats, ...]:
    return (n / systems,)


def _count_spread(n: Ints, rule: Rule, level: float, systems: int) -> tuple[Floats, ...]:
    return tuple(factor / systems for factor in rule.spread(n, level))
