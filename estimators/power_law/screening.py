"""Find the points of a posterior that lie next to its limits, without sorting.

A sort would be most of the cost of an interval. Here a sum is worked out roughly, and its key is
32 of its bits, which keep the order of positive numbers. Counting keys is so cheap that bisection
beats a partition; the casts keep sixteen of them in a vector.

This is compiled: import it only where it is used.
"""

from typing import Any

import numpy as np

from simstudy.compiled import compiled, fused, inlined, kernel
from simstudy.compiled.elementary import rough_exp
from simstudy.contract import Floats, Ints

from .points import Variables
from .pooling import Population, pooled_shapes

#: The terms of a sum: the mean function, the intensity times the time, and alpha^(-1 / beta).
MEAN, RATE, SCALE = range(3)
#: A key has 24 bits for each power of two, and stops at 2^127 times the middle point's sum.
_DROPPED_BITS, _REACH, _UNSIGNED = 28, 127 << 24, 2**63 - 1


@kernel
def pick_points(
    counts: Variables,
    own: Variables,
    log_sums: Floats,
    population: Population | None,
    forms: Ints,
    log_times: Floats,
    ranks: Ints,
) -> Floats:
    """Return log alpha and beta where each sum has one of two ranks, or the next; NaN if unsure.

    The result is (sums, 2, causes, posteriors, 4, replications). A sum has the form of its terms
    and a log(time / T), and the first four arguments are the `Parts` of a posterior.
    """
    (rows, causes), size = counts.which.shape, counts.tables.shape[1]
    posteriors = 1 if population is None else 2
    picked = np.full((forms.size, 2, causes, posteriors, 4, rows), np.nan)
    shapes, total = np.empty((1, 1, size)), np.empty(size)
    keys, places = np.empty(size, np.int32), np.empty(4, np.int64)
    for row in range(rows):
        if population is None:
            gammas, inverse = own.tables[own.which[row, 0]], 1 / log_sums[row, 0]
            for i in range(size):
                shapes[0, 0, i] = gammas[i] * inverse
        else:
            shapes = pooled_shapes(own, log_sums, population, row)
        for p in range(posteriors):
            for s in range(forms.size):
                for k in range(causes):
                    log_alpha, beta = _of_cause(counts, row, shapes[p], k)
                    _add_terms(log_alpha, beta, forms[s], log_times[s], k > 0, total)
                if find_neighbours(total, ranks, keys, places):
                    for k in range(causes):
                        log_alpha, beta = _of_cause(counts, row, shapes[p], k)
                        for j in range(4):
                            picked[s, 0, k, p, j, row] = log_alpha[places[j]]
                            picked[s, 1, k, p, j, row] = beta[places[j]]
    return picked


@inlined
def _of_cause(counts: Variables, row: int, shapes: Floats, k: int) -> tuple[Floats, Floats]:
    return counts.tables[counts.which[row, k]], shapes[k % len(shapes)]


@fused
def _add_terms(
    log_alpha: Floats, beta: Floats, form: int, log_time: float, keep: bool, total: Floats
) -> None:
    if form == SCALE:
        for i in range(total.size):
            total[i] = rough_exp(-log_alpha[i] / beta[i])
        return
    for i in range(total.size):
        term = rough_exp(log_alpha[i] + beta[i] * log_time) * (beta[i] if form == RATE else 1.0)
        total[i] = total[i] + term if keep else term


@compiled
def find_neighbours(values: Floats, ranks: Ints, keys: Any, places: Ints) -> bool:
    """Write the places of the values of two ranks, each with the next. Return whether it is sure.

    It is, if no other value is so close to one of them that a rough sum could misplace it.
    """
    bits, least, most = values.view(np.int64), np.int32(_REACH), np.int32(-_REACH)
    origin = bits[keys.size // 2] & _UNSIGNED
    for i in range(keys.size):
        key = min(max(((bits[i] & _UNSIGNED) - origin) >> _DROPPED_BITS, -_REACH), _REACH)
        keys[i] = key
    for i in range(keys.size):
        least, most = min(least, keys[i]), max(most, keys[i])
    for tail in range(2):
        cut = _cut(keys, ranks[tail] + 1, int(least), int(most))
        below, above = least, most
        for i in range(keys.size):
            below = max(below, keys[i] if keys[i] <= cut else least)
            above = min(above, keys[i] if keys[i] > cut else most)
        # Each sum is a place plus the number of points, if just one key is near.
        before = after = np.int32(0)
        for i in range(keys.size):
            mark = np.int32(i + keys.size)
            before = np.int32(before + (mark if np.uint32(below - keys[i]) <= 1 else 0))
            after = np.int32(after + (mark if np.uint32(keys[i] - above) <= 1 else 0))
        if cut == least - 1 or not -_REACH < below < above - 1 < _REACH - 1:
            return False
        for j, marks in enumerate((before, after)):
            places[2 * tail + j] = place = marks - keys.size
            if not (0 <= place < keys.size and 1e-280 < values[place] < 1e280):
                return False
    return True


@compiled
def _cut(keys: Any, wanted: int, least: int, most: int) -> Any:
    """Return a number with ``wanted`` keys at or below it; ``least - 1`` if a tie forbids that."""
    low, high, at_low, at_high = least - 1, most, 0, keys.size
    share = 0.25 if 2 * wanted < keys.size else 0.75
    while high - low > 1:
        cut, count = np.int32(low + max(int(share * (high - low)), 1)), np.int32(0)
        for i in range(keys.size):
            count = np.int32(count + (keys[i] <= cut))
        if count == wanted:
            return cut
        if count < wanted:
            low, at_low = int(cut), int(count)
        else:
            high, at_high = int(cut), int(count)
        # False position, kept from the ends so that a curved count cannot stall it.
        share = min(max((wanted - at_low) / (at_high - at_low), 0.2), 0.8)
    return np.int32(least - 1)
