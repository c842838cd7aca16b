"""The mean time to the first failure, with its gradient, for any support and any tail."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from simstudy.contract import Floats
from simstudy.models.quantities import LEAST_TAIL_INDEX, NO_DIGITS, Derived, SeriesSystem, derived

# Between the times at which each cause's H has these values, survival is smooth in log t.
_LEVELS = (1e-13, 1e-9, 1e-6, 1e-4, 1e-3, 0.01, 0.05, 0.2, 0.5, 1, 2, 3.5, 6, 10, 16, 25, 40, 64)
_FAR_LEVELS = (100, 160, 260, 420, 700)
_LEVELS_OF_MEAN = np.array([*_LEVELS, *_FAR_LEVELS])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_MARKS_AT_ONCE = 4096  # so that their nodes stay in the processor's cache
_KINK_SUBDIVISIONS = 64
_EARLY_STOPS = (15, 17, 19, 21, 23)  # levels of H, for a tail whose digits run out
_MEAN_TOLERANCE = 1e-6  # the relative change between two of those at which the mean has settled

#: A discrete law's terms that are summed one by one, and the doubling ranges after them.
_SUMMED_TERMS, _DOUBLINGS = 1024, 36
_FAR_NODES, _FAR_WEIGHTS = np.polynomial.legendre.leggauss(32)
_NEGLIGIBLE_SURVIVAL = 1e-14
_SUM_TOLERANCE = 1e-7  # the relative change with one more range at which that sum has settled

_INFINITE_MEAN = "the mean is infinite, because the tail is too heavy or some units never fail"


def mean(system: SeriesSystem) -> Derived:
    """Integrate the survival function, as far as its formula has digits."""
    if system.discrete:
        return _mean_of_counts(system)
    result = _mean_up_to(system, _LEVELS_OF_MEAN)
    doubtful = ~np.isfinite(result.value) & ~result.notes[_INFINITE_MEAN]
    if result.gradient is not None:
        doubtful |= np.isfinite(result.value) & ~np.isfinite(result.gradient).all(axis=1)
    doubtful |= system.has_noisy_tail()
    rows = np.flatnonzero(doubtful & ~np.isnan(system.u).any(axis=1))
    notes = {**result.notes, NO_DIGITS: np.zeros_like(doubtful)}
    if len(rows):
        again = _mean_of_noisy_tail(system.take(rows))
        result.value[rows] = again.value
        if result.gradient is not None:
            result.gradient[rows] = again.gradient
        for reason, where in again.notes.items():
            notes[reason][rows] = where
    return replace(result, notes=notes)


def _mean_of_noisy_tail(system: SeriesSystem) -> Derived:
    """Stop at several levels, and take the mean that agrees best with the one before.

    An earlier stop leaves more to the power law that stands for the tail; a later one, to noise.
    """
    results = [_mean_up_to(system, [*(x for x in _LEVELS if x < top), top]) for top in _EARLY_STOPS]
    values = np.array([result.value for result in results])
    changes = np.nan_to_num(np.abs(np.diff(values, axis=0) / values[1:]), nan=np.inf)
    best, everyone = changes.argmin(axis=0) + 1, np.arange(len(system.u))
    infinite = np.all([result.notes[_INFINITE_MEAN] for result in results], axis=0)
    unsettled = ~infinite & (changes.min(axis=0) > _MEAN_TOLERANCE)
    slopes: ArrayLike = ()
    if system.order:
        slopes = np.array([result.gradient for result in results])[best, everyone].T
    return derived(values[best, everyone], slopes, {_INFINITE_MEAN: infinite, NO_DIGITS: unsettled})


def _mean_up_to(system: SeriesSystem, levels: ArrayLike) -> Derived:
    marks = system.marks(levels)
    if not all(cause.law.is_built_in for cause in system.causes):
        marks = _before_overflow(system, marks)
    if system.has_kinks:  # Gauss's rule is of a low order across one
        shares = np.arange(_KINK_SUBDIVISIONS) / _KINK_SUBDIVISIONS
        before, after = marks[:, :-1, None], marks[:, 1:, None]
        inner = before + (after - before) * shares
        if system.is_positive:
            inner = before * (after / before) ** shares
        marks = np.hstack([inner.reshape(len(marks), -1), marks[:, -1:]])
    # The mean is a pivot, plus the area under S after it, less the area under F before it.
    has_start, has_end = system.has_ends
    pivot = marks[:, 0 if has_start else marks.shape[1] // 3]
    step = max(1, _MARKS_AT_ONCE // marks.shape[1])
    blocks = [slice(start, start + step) for start in range(0, max(len(marks), 1), step)]
    total = np.hstack([_area(system.take(rows), marks[rows], pivot[rows]) for rows in blocks])
    total[0] += pivot
    infinite = np.zeros(len(marks), dtype=bool)

    # Beyond the marks, each tail is taken to fall as a power of the distance.
    if not has_end:
        last = marks[:, -1]
        distance = last - (system.limits[0] if has_start else pivot)
        log_tail, index = -system.cumulative(last), distance * system.hazard(last)
        total += _power_tail(distance, log_tail, index)
        infinite |= index[0] < LEAST_TAIL_INDEX
    if not has_start:  # There F equals H, to the last digit.
        distance, tail = pivot - marks[:, 0], system.cumulative(marks[:, 0])
        log_tail = np.concatenate([np.log(tail[:1]), tail[1:] / tail[0]])
        index = distance * system.hazard(marks[:, 0]) / tail[0]
        index[1:] -= index[0] * log_tail[1:]
        total -= _power_tail(distance, log_tail, index)
        infinite |= index[0] < LEAST_TAIL_INDEX
    return derived(total[0], total[1:], {_INFINITE_MEAN: infinite})


def _before_overflow(system: SeriesSystem, marks: Floats) -> Floats:
    """Stop short of a time so far out that a formula overflows, and its H seems to fall."""
    far = marks[:, -len(_FAR_LEVELS) - 1 :]
    reached = system.values_at().cumulative(far)[0]
    rising = np.logical_and.accumulate(reached[:, 1:] >= reached[:, :-1], axis=1)
    last = np.take_along_axis(far, rising.sum(axis=1, keepdims=True), axis=1)
    return np.minimum(marks, last)


def _power_tail(distance: Floats, log_height: Floats, index: Floats) -> Floats:
    """Return the area under a power law beyond a distance, with its derivatives."""
    area = np.exp(np.log(distance) + log_height[0]) / (index[0] - 1)
    slopes = np.where(area == 0, 0, area * (log_height[1:] - index[1:] / (index[0] - 1)))
    return np.concatenate([area[None], slopes])


def _area(system: SeriesSystem, marks: Floats, pivot: Floats) -> Floats:
    """Apply Gauss-Legendre quadrature between marks, in a variable that is unbounded."""
    start, end, pivot = (each[:, None] for each in (*system.limits, pivot))

    def nodes(edges: Floats) -> tuple[Floats, Floats]:
        half = np.diff(edges)[..., None] / 2
        shape = len(edges), half.shape[1] * len(_NODES)
        x = edges[:, :-1, None] + half * (1 + _NODES)
        return x.reshape(shape), (half * _WEIGHTS).reshape(shape)

    match system.has_ends:
        case True, False:
            x, weights = nodes(np.log(marks - start))
            stretch = np.exp(x)
            t = start + stretch
        case True, True:
            x, weights = nodes(np.log((marks - start) / (end - marks)))
            gap = (end - start) / (1 + np.exp(np.abs(x)))
            t, stretch = np.where(x > 0, end - gap, start + gap), gap * (1 - gap / (end - start))
        case _:
            unit = pivot - marks[:, marks.shape[1] // 4, None]
            x, weights = nodes(np.arcsinh((marks - pivot) / unit))
            t, stretch = pivot + unit * np.sinh(x), unit * np.cosh(x)
    terms = system.cumulative(t)
    areas = weights * stretch * np.exp(-terms[0])
    terms[1:] = np.where(areas == 0, 0, -areas * terms[1:])
    terms[0] = np.where(t < pivot, weights * stretch * np.expm1(-terms[0]), areas)
    return np.asarray(terms.sum(axis=-1))


def _mean_of_counts(system: SeriesSystem) -> Derived:
    """Sum P(T > t), a batch of terms at a time, for as long as it matters.

    Far out, the sum is its integral by the Euler-Maclaurin formula. That is taken over doubling
    ranges, whose areas fall geometrically in a power tail.
    """
    first = system.times(_LEVELS[0])[0]
    total: Floats = np.zeros((1 + system.order * system.u.shape[1], len(first)))
    total[0] = first[:, 0]
    rows = np.flatnonzero(np.isfinite(first))

    def summed(offsets: Floats, weights: Floats | float) -> Floats:
        terms = system.take(rows).cumulative(first[rows] + offsets)
        areas = weights * np.exp(-terms[0])
        terms[0], terms[1:] = areas, np.where(areas == 0, 0, -areas * terms[1:])
        return np.asarray(terms.sum(axis=-1))

    for offsets in np.arange(_SUMMED_TERMS, dtype=float).reshape(-1, len(_FAR_NODES)):
        total[:, rows] += (part := summed(offsets, 1.0))
        rows = rows[part[0] > _NEGLIGIBLE_SURVIVAL]
    result, ratio = total.copy(), np.zeros(0)
    earlier = np.full((len(total), len(rows)), np.nan)
    for width in (_SUMMED_TERMS - 0.5) * 2.0 ** np.arange(_DOUBLINGS):
        if not len(rows):
            break
        total[:, rows] += (part := summed(width * (3 + _FAR_NODES) / 2, width * _FAR_WEIGHTS / 2))
        ratio = part[0] / earlier[0]
        rest = part * ratio / (1 - ratio)
        rest[1:] += (part[1:] - ratio * earlier[1:]) * ratio / (1 - ratio) ** 2
        estimate = total[:, rows] + np.where(part[0] == 0, 0, rest)
        change = np.abs(estimate[0] - result[0, rows]) / (1 + np.abs(estimate[0]))
        going = ~(((change < _SUM_TOLERANCE) & (ratio < 1)) | (part[0] == 0))
        result[:, rows] = estimate
        rows, earlier, ratio = rows[going], part[:, going], ratio[going]
    infinite, unsettled = np.zeros((2, len(first)), dtype=bool)
    infinite[rows] = ratio > 1 - _SUM_TOLERANCE
    unsettled[rows] = ~infinite[rows]
    return derived(result[0], result[1:], {_INFINITE_MEAN: infinite, NO_DIGITS: unsettled})
