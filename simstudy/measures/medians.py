"""Exact medians of more errors than fit in memory."""

from collections.abc import Callable, Iterable, Iterator
from math import ceil, floor, nan, sqrt

import numpy as np
from numpy.typing import NDArray

from simstudy.contract import Floats
from simstudy.measures.formulas import Figure

#: Gives the same finite values, in pieces, each time it is called.
Chunks = Callable[[], Iterable[Floats]]
Keys = NDArray[np.uint64]

_IN_MEMORY = 1 << 18
_BITS = 16
_SIGN = np.uint64(1 << 63)


def median_figures(errors: Chunks) -> dict[str, Figure]:
    """Return the two median-based measures; none if there are no errors."""
    n = sum(len(chunk) for chunk in errors())
    if not n:
        return {}
    return {
        "median_bias": _median(errors, n),
        "median_absolute_error": _median(lambda: map(np.abs, errors()), n),
    }


def _median(chunks: Chunks, n: int) -> Figure:
    # The number of values below the true median has standard deviation sqrt(n) / 2, so the order
    # statistics two of those to either side lie about two standard errors away.
    centre = (n - 1) / 2
    low, high = max(round(centre - sqrt(n)), 0), min(round(centre + sqrt(n)), n - 1)
    found = _select(lambda: map(_keys, chunks()), n, {low, floor(centre), ceil(centre), high})
    mcse = (found[high] - found[low]) / (high - low) * sqrt(n) / 2 if n > 1 else nan
    return Figure((found[floor(centre)] + found[ceil(centre)]) / 2, mcse, n)


def _keys(values: Floats) -> Keys:
    """Map floats to integers that sort the same way."""
    bits = np.ascontiguousarray(values).view(np.uint64)
    return np.where(bits >= _SIGN, ~bits, bits | _SIGN)


def _value(key: np.uint64) -> float:
    return float((key ^ _SIGN if key >= _SIGN else ~key).view(np.float64))


def _select(
    keys: Callable[[], Iterable[Keys]], n: int, ranks: set[int], shift: int = 64
) -> dict[int, float]:
    """Find order statistics by radix selection among keys that agree above bit ``shift``."""
    if shift == 0:
        return dict.fromkeys(ranks, _value(next(chunk[0] for chunk in keys() if len(chunk))))
    if n <= _IN_MEMORY:
        ordered = np.sort(np.concatenate(list(keys())))
        return {rank: _value(ordered[rank]) for rank in ranks}
    shift -= _BITS

    def digits(chunk: Keys) -> NDArray[np.uint16]:
        return (chunk >> np.uint64(shift)).astype(np.uint16)

    counts = np.zeros(1 << _BITS, dtype=np.int64)
    for chunk in keys():
        counts += np.bincount(digits(chunk), minlength=len(counts))
    ends = counts.cumsum()
    found = {}
    for digit in {int(ends.searchsorted(rank, side="right")) for rank in ranks}:

        def narrowed(digit: int = digit) -> Iterator[Keys]:
            return (chunk[digits(chunk) == digit] for chunk in keys())

        before = int(ends[digit] - counts[digit])
        inside = {rank - before for rank in ranks if before <= rank < ends[digit]}
        for rank, value in _select(narrowed, int(counts[digit]), inside, shift).items():
            found[rank + before] = value
    return found
