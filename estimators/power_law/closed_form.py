"""Estimates of beta and alpha as functions of the failures n and of S = sum of log(end / time).

A `Rule` is the part of an estimator that depends on n alone. For a batch, every result is a table
over the counts, for beta divided by S. Estimators that agree on a result get the very same table,
which the engine then tallies once.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeVar

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri, roots_hermitenorm

from simstudy.contract import Estimate, Floats, Ints, Mask
from simstudy.data.records.power_law import PowerLawData

#: From this shape on, the Cornish-Fisher series of a gamma quantile is right to 11 digits.
_LARGE_SHAPE = 4000

NO_SHAPE = "shape not estimable"
ALL_AT_END = f"{NO_SHAPE}: every failure is at the end of its watch"
#: Counts below this index a cached table directly; larger ones are first made distinct.
_TABLE_LENGTH = 4096

_Array = TypeVar("_Array", Ints, Floats)
#: A function of counts, then of further hashable arguments, that returns some arrays like them.
_Formula = Callable[..., tuple[Floats, ...]]

# From this total on, the tilt is so gentle that a gamma law with the same moments has the same
# quantiles to five digits.
_LARGE_TOTAL = 100
#: Normal scores of the edges of the cells over which the tilt is integrated.
_SCORES = np.linspace(-7, 7, 561)


@dataclass(frozen=True)
class Rule:
    """An estimate, se and limits as functions of n, to be divided by S (beta) or m (alpha).

    Attributes
    ----------
    shift
        The estimate is n + shift.
    posterior
        The posterior is Gamma(n + posterior, 1). With None the interval is Wald's.
    """

    shift: float = 0.0
    posterior: float | None = None

    def spread(self, n: Ints, level: float) -> tuple[Floats, Floats, Floats]:
        """Return the se and the limits. Where the posterior is improper all three are 0."""
        tail = (1 - level) / 2
        if self.posterior is None:
            se = (n + self.shift) / np.sqrt(np.maximum(n, 1))
            margin = -ndtri(tail) * se
            return se, n + self.shift - margin, n + self.shift + margin
        shape = np.maximum(n + self.posterior, 0.0)
        return np.sqrt(shape), gamma_quantile(shape, tail), gamma_quantile(shape, 1 - tail)


def shape_exists(n: Ints, shift: float) -> Mask:
    """Tell where (n + shift) / S estimates a shape."""
    return n > max(0, -shift)


def gamma_quantile(shape: Floats | float, probability: Floats | float) -> Floats:
    """Return quantiles of Gamma(shape, 1), which is a point mass at 0 for shape 0.

    Large shapes take the Cornish-Fisher series, which is much cheaper.
    """
    a, p = np.broadcast_arrays(shape, probability)
    z, root = ndtri(probability), np.sqrt(np.maximum(a, _LARGE_SHAPE))
    series = (z**3 - 7 * z) / 36 - (3 * z**4 + 7 * z**2 - 16) / 810 / root
    quantiles = np.where(a > 0, a + z * root + (z**2 - 1) / 3 + series / root, 0.0)
    small = (a > 0) & (a < _LARGE_SHAPE)
    quantiles[small] = gammaincinv(a[small], p[small])
    return quantiles


@dataclass(frozen=True)
class _CountColumn:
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
    found = found.expanded()
    enough = shape_exists(column.counts, rule.shift)
    notes = _no_shape(select(data.counts, cause) > 0, enough)
    if all_at_end is not None:
        notes[ALL_AT_END] = enough & all_at_end
    return replace(found, notes=notes)


def _no_shape(seen: Mask, enough: Mask) -> dict[str, Mask]:
    return {NO_SHAPE: ~seen, f"{NO_SHAPE}: too few failures": seen & ~enough}


def estimate_count(data: PowerLawData, cause: int, rule: Rule, level: float) -> Estimate:
    """Estimate the alpha of one cause, for systems that all end at T."""
    column = _column(data, data.counts, cause)
    key = True, cause  # as in `estimate_shape`, when it counts every failure
    (estimate,) = _evaluate(data, key, column, _count_point, data.systems)
    se, lower, upper = _evaluate(data, key, column, _count_spread, rule, level, data.systems)
    notes = None
    if column.least == 0 and not rule.posterior:
        notes = {"no failures: the interval is the single point 0": estimate == 0}
    return Estimate(estimate, se, lower, upper, notes, column.lookup)


def _evaluate(
    data: PowerLawData, key: Hashable, column: _CountColumn, formula: _Formula, *arguments: Hashable
) -> tuple[Floats, ...]:
    """Return a formula's tables over a column's entries."""
    if column.lookup is column.counts:
        return _tabulate(formula, arguments, len(column.entries))
    return data.shared((formula, arguments, key), lambda: formula(column.entries, *arguments))


def _column(data: PowerLawData, counts: Ints, cause: int | None) -> _CountColumn:
    def compute() -> _CountColumn:
        n = np.ascontiguousarray(select(counts, cause))
        if (most := int(n.max())) < _TABLE_LENGTH:  # these tables serve block after block
            return _CountColumn(n, int(n.min()), np.arange(1 << most.bit_length()), n)
        return _CountColumn(n, int(n.min()), *np.unique(n, return_inverse=True))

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
    inverse = 1 / np.where(at_end, np.nan, np.where(zero, 1.0, log_sums))
    return inverse, at_end if at_end.any() else None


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


def estimate_shared_count(data: PowerLawData, cause: int, level: float) -> Estimate:
    """Estimate one alpha under the Jeffreys prior for causes of one shape, and a common end T.

    The posterior is prod(alpha_j^(n_j - 1/2) exp(-alpha_j)) sqrt(sum(alpha_j)). So one alpha is
    Gamma(n_j + 1/2, 1) tilted by E sqrt(alpha + the others).
    """
    n = data.counts[:, cause]
    own = n + 0.5
    total = data.counts.sum(axis=1) + len(data.causes) / 2
    mean = own * (total + 0.5) / total
    variance = mean * ((own + 1) * (total + 1.5) / (total + 1) - mean)
    tails = np.array([1 - level, 1 + level]) / 2

    limits = np.empty((len(n), 2))
    large = total >= _LARGE_TOTAL
    scale = (variance / mean)[large, None]
    limits[large] = scale * gamma_quantile(mean[large, None] / scale, tails)
    if not large.all():
        # Complex numbers let `unique` find the distinct pairs.
        pairs, inverse = np.unique((own + 1j * (total - own))[~large], return_inverse=True)
        table = np.array([_tilted_limits(pair.real, pair.imag, level) for pair in pairs.tolist()])
        limits[~large] = table[inverse]
    m = data.systems
    return Estimate(n / m, np.sqrt(variance) / m, limits[:, 0] / m, limits[:, 1] / m)


@lru_cache(maxsize=2**14)
def _tilted_limits(own: float, others: float, level: float) -> Floats:
    """Integrate the tilt over the probability scale of Gamma(own, 1), and invert the integral."""
    rest, weights = _hermite_rule(others)
    tilt = np.sqrt(_cell_centres(own)[:, None] + rest) @ weights
    edges = ndtr(_SCORES)
    cumulative = np.concatenate([[0], np.cumsum(tilt * np.diff(edges))])
    tails = np.array([1 - level, 1 + level]) / 2
    return gamma_quantile(own, np.interp(tails * cumulative[-1], cumulative, edges))


@lru_cache(maxsize=_LARGE_TOTAL)
def _cell_centres(shape: float) -> Floats:
    return gamma_quantile(shape, ndtr((_SCORES[1:] + _SCORES[:-1]) / 2))


@lru_cache(maxsize=2 * _LARGE_TOTAL)
def _hermite_rule(shape: float) -> tuple[Floats, Floats]:
    """Return nodes and unnormalised weights for a mean over Gamma(shape, 1)."""
    scores, weights = roots_hermitenorm(20)
    return gamma_quantile(shape, ndtr(scores)), weights
