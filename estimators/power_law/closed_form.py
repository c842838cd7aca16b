"""Apply a rule to a batch, at the cost of a table look-up per replication.

Estimators that agree on a result get the very same array, which the engine then tallies once.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np

from simstudy.contract import Estimate, Floats, Ints, Mask
from simstudy.generators.power_law import PowerLawData

from .rules import Rule, shape_exists

NO_SHAPE = "shape not estimable"
_TABLE_LENGTH = 4096

_Array = TypeVar("_Array", Ints, Floats)
#: A function of counts, then of further hashable arguments, that returns some arrays like them.
_Formula = Callable[..., tuple[Floats, ...]]


@dataclass(frozen=True)
class _Column:
    counts: Ints
    least: int
    most: int

    @property
    def table_length(self) -> int:
        return min(1 << self.most.bit_length(), _TABLE_LENGTH)

    def evaluate(self, formula: _Formula, *arguments: Hashable) -> list[Floats]:
        tables = _tabulate(formula, arguments, self.table_length)
        results = [table.take(self.counts, mode="clip") for table in tables]
        if self.most >= _TABLE_LENGTH:
            beyond = np.flatnonzero(self.counts >= _TABLE_LENGTH)
            for result, rest in zip(results, formula(self.counts[beyond], *arguments), strict=True):
                result[beyond] = rest
        return results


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

    def over_s(formula: _Formula, *arguments: Hashable) -> list[Floats]:
        def compute() -> list[Floats]:
            factors = column.evaluate(formula, *arguments)
            return [np.multiply(factor, inverse, out=factor) for factor in factors]

        return data.shared((formula, arguments, counts is data.counts, cause), compute)

    notes = {}
    if column.least <= max(0, -rule.shift) or all_at_end is not None:
        seen, enough = select(data.counts, cause) > 0, shape_exists(column.counts, rule.shift)
        notes = {NO_SHAPE: ~seen, f"{NO_SHAPE}: too few failures": seen & ~enough}
        if all_at_end is not None:
            notes[f"{NO_SHAPE}: every failure is at the end of its watch"] = enough & all_at_end
    (estimate,) = over_s(_shape_point, rule.shift)
    se, lower, upper = over_s(_shape_spread, rule, level)
    return Estimate(estimate, se, lower, upper, notes or None)


def estimate_count(data: PowerLawData, cause: int, rule: Rule, level: float) -> Estimate:
    """Estimate the alpha of one cause, for systems that all end at T."""
    column = _column(data, data.counts, cause)
    tabled = column.most < _TABLE_LENGTH

    def apply(formula: _Formula, *arguments: Hashable) -> tuple[Floats, ...]:
        if tabled:
            return _tabulate(formula, arguments, column.table_length)
        key = (formula, arguments, cause)
        return data.shared(key, lambda: tuple(column.evaluate(formula, *arguments)))

    (estimate,) = apply(_count_point, data.systems)
    se, lower, upper = apply(_count_spread, rule, level, data.systems)
    notes = None
    if column.least == 0 and not rule.posterior:
        notes = {"no failures: the interval is the single point 0": estimate == 0}
    return Estimate(estimate, se, lower, upper, notes, column.counts if tabled else None)


def _column(data: PowerLawData, counts: Ints, cause: int | None) -> _Column:
    def compute() -> _Column:
        n = np.ascontiguousarray(select(counts, cause))
        return _Column(n, int(n.min()), int(n.max()))

    return data.shared(("n", counts is data.counts, cause), compute)


def _invert(data: PowerLawData, cause: int | None) -> tuple[Floats, Mask | None]:
    """Return 1 / S, and where S is 0 if it is anywhere."""
    log_sums = select(data.log_sums, cause)
    if log_sums.min() > 0:
        return 1 / log_sums, None
    zero = log_sums == 0
    return 1 / np.where(zero, np.nan, log_sums), zero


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
