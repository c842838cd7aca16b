"""Find the points of a posterior that lie next to its limits, without sorting.

A sort would be most of the cost of an interval. Here a sum is worked out roughly, and its key is
its bits in single precision, which keep the order of positive numbers. Counting keys is so cheap
that a search by counts beats a partition; the casts keep sixteen of them in a vector.

This is compiled: import it only where it is used.
"""

from typing import Any

import numpy as np

from simstudy.contract import Floats, Ints
from simstudy.models.jit import compiled, fused, kernel
from simstudy.models.jit.elementary import rough_exp

from .points import Variables
from .pooling import Population, pooled_shapes

#: The terms of a sum: the mean function, the intensity times the time, and alpha^(-1 / beta).
MEAN, RATE, SCALE = range(3)
#: The keys of 1e-36 and 1e36. Beyond them, underflow or overflow may have upset the order.
_LEAST, _MOST = np.array([1e-36, 1e36], np.float32).view(np.int32).tolist()


@kernel
def pick_points(
    log_counts: Variables,
    own: Variables,
    log_sums: Floats,
    population: Population | None,
    forms: Ints,
    log_times: Floats,
    ranks: Ints,
) -> Floats:
    """Return log alpha and beta where each sum has one of two ranks, or the next; NaN if unsure.

    The result is (sums, 2, causes, posteriors, 4, replications). A sum has the form of its terms
    and a log(time / T), and the first four arguments are the `PosteriorParts` of a posterior.
    """
    (rows, causes), size = log_counts.which.shape, log_counts.tables.shape[1]
    posteriors = 1 if population is None else 2
    picked = np.full((forms.size, 2, causes, posteriors, 4, rows), np.nan)
    shapes = np.empty((1, log_sums.shape[1], size))
    total, keys = np.empty(size), np.empty(size, np.int32)
    places = np.empty(4, np.int64)
    guesses = np.full((forms.size, 2), 0.5)  # they bear on the speed alone
    for row in range(rows):
        if population is None:
            for k in range(log_sums.shape[1]):
                gammas, inverse = own.tables[own.which[row, k]], 1 / log_sums[row, k]
                for i in range(size):
                    shapes[0, k, i] = gammas[i] * inverse
        else:
            shapes = pooled_shapes(own, log_sums, population, row)
        for p in range(posteriors):
            for s in range(forms.size):
                for k in range(causes):
                    cause, shape = log_counts.which[row, k], min(k, log_sums.shape[1] - 1)
                    log_alpha, beta = log_counts.tables[cause], shapes[p, shape]
                    _add_terms(log_alpha, beta, forms[s], log_times[s], k > 0, total)
                if find_neighbours(total, ranks, guesses[s], keys, places):
                    for k in range(causes):
                        cause, shape = log_counts.which[row, k], min(k, log_sums.shape[1] - 1)
                        for j in range(4):
                            picked[s, 0, k, p, j, row] = log_counts.tables[cause, places[j]]
                            picked[s, 1, k, p, j, row] = shapes[p, shape, places[j]]
    return picked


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
def find_neighbours(values: Floats, ranks: Ints, guesses: Floats, keys: Any, places: Ints) -> bool:
    """Write the places of the values of two ranks, each with the next. Return whether it is sure.

    It is, if no other value is so close to one of them that a rough sum could misplace it.
    ``guesses`` say how far along the range of the keys each rank lies, and are brought up to date.
    """
    least, most = np.int32(_MOST), np.int32(_LEAST)
    for i in range(keys.size):
        keys[i] = key = np.float32(values[i]).view(np.int32)
        least, most = min(least, key), max(most, key)
    for tail in range(2):
        cut = np.int32(_cut(keys, ranks[tail] + 1, int(least), int(most), guesses[tail]))
        below, above = least, most
        for i in range(keys.size):
            below = max(below, keys[i] if keys[i] <= cut else least)
            above = min(above, keys[i] if keys[i] > cut else most)
        if not (0 <= least <= cut and _LEAST < below < above - 1 < _MOST):
            return False
        # Over the keys from next to one to next to the other, add up place + points and find the
        # greatest. If there are just two, that gives both places; a third makes the sum too large.
        start, span = np.int32(below - 1), np.uint32(above - below + 2)
        marks = last = np.int32(0)
        for i in range(keys.size):
            mark = np.int32(i + keys.size if np.uint32(keys[i] - start) <= span else 0)
            marks, last = np.int32(marks + mark), max(last, mark)
        one, other = last - keys.size, marks - last - keys.size
        if not 0 <= other < keys.size:
            return False
        ordered = keys[one] == below
        places[2 * tail], places[2 * tail + 1] = (one, other) if ordered else (other, one)
        guesses[tail] = (cut - least) / (most - least)
    return True


@compiled
def _cut(keys: Any, wanted: int, least: int, most: int, guess: float) -> int:
    """Return a number with ``wanted`` keys at or below it; ``least - 1`` if a tie forbids that."""
    low, high, at_low, at_high = least - 1, most, 0, keys.size
    # The nearer end of the keys, and twice the count there.
    end, twice = (least, 0) if 2 * wanted < keys.size else (most, 2 * keys.size)
    aim = least + guess * (most - least)
    while high - low > 1:
        cut = int(aim) if low < int(aim) < high else (low + high) // 2
        count, key = np.int32(0), np.int32(cut)
        for i in range(keys.size):
            count = np.int32(count + (keys[i] <= key))
        if count == wanted:
            return cut
        if count < wanted:
            low, at_low = cut, int(count)
        else:
            high, at_high = cut, int(count)
        if at_low and at_high < keys.size:  # false position, kept from the ends lest it stall
            aim = low + (high - low) * min(max((wanted - at_low) / (at_high - at_low), 0.2), 0.8)
        else:  # the count in a tail grows about as the cube of the distance from its end
            aim = cut + (cut - end) * (wanted - count) / (1.5 * (wanted + count - twice))
    return least - 1
