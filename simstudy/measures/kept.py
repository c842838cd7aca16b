"""The measures that take more than one pass, over more estimates than fit in memory."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from math import ceil, floor, fsum, inf, nan, sqrt

import numpy as np
from numpy.typing import NDArray

from simstudy.contract import Floats, Mask
from simstudy.measures.formulas import Figure, share

#: Gives the same values, in pieces, each time it is called.
Chunks = Callable[[], Iterable[Floats]]
Keys = NDArray[np.uint64]

_IN_MEMORY = 1 << 18  # values that are simply sorted: 2 MB
_BITS = 16  # of a digit in the radix selection, which then takes four passes at most
_SIGN = np.uint64(1 << 63)
#: The step of the central difference for the slope of the coverage, in standard deviations: wide
#: enough for some intervals to change sides, and narrow enough for the slope to be local.
_STEP = 0.3
_SIGNIFICANT_Z = 3  # a slope within so many standard errors of 0 would only add noise to the MCSE


def series_of(
    truth: float | Floats,
    estimate: Floats,
    lower: Floats | None = None,
    upper: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Return the finite errors, and a flat series with three numbers for each interval.

    Those are the error, the lower limit less the truth, and the upper limit less the truth.
    """
    errors = estimate - truth
    finite = np.isfinite(errors)
    intervals = np.empty((0, 3))
    if lower is not None and upper is not None:
        intervals = np.column_stack((errors, lower - truth, upper - truth))[finite]
    return errors[finite], intervals[~np.isnan(intervals).any(axis=1)].ravel()


def limiting_errors(truth: Floats, estimate: Floats, limit: Floats) -> Floats:
    """Return the errors, which may be infinite, of the fits that ran towards a limit."""
    counted = ~np.isfinite(estimate) & ~np.isnan(limit) & np.isfinite(truth)
    return np.asarray(limit[counted] - truth[counted])


def median_figures(finite: Chunks, limiting: Chunks = tuple) -> dict[str, Figure]:
    """Return the two median-based measures of both kinds of error; none if there are none."""

    def errors() -> Iterator[Floats]:
        return chain(finite(), limiting())

    n = sum(len(chunk) for chunk in errors())
    if not n:
        return {}
    return {
        "median_bias": _median(errors, n),
        "median_absolute_error": _median(lambda: map(np.abs, errors()), n),
    }


def bias_eliminated_coverage(errors: Chunks, intervals: Chunks) -> dict[str, Figure]:
    """Return the share of intervals that hold the truth plus the bias; see `series_of`."""
    total = sum(len(chunk) for chunk in errors())
    n = sum(len(chunk) for chunk in intervals()) // 3
    if not n:
        return {}

    def rows() -> Iterator[Floats]:
        return (chunk.reshape(-1, 3).T for chunk in intervals())

    def covers(limits: Floats, value: float) -> Mask:
        return np.asarray((limits[1] <= value) & (value <= limits[2]))

    bias = _exact_sum(chunk / total for chunk in errors())
    found = share(sum(int(covers(each, bias).sum()) for each in rows()), n)
    # The bias is estimated too. That matters if the share rises or falls with it, as it does for
    # skewed estimates, so the delta method adds a term.
    with np.errstate(over="ignore"):
        variance = _exact_sum((chunk - bias) ** 2 / total for chunk in errors())
    step = _STEP * sqrt(variance)
    changes = np.zeros(3, np.int64)
    for each in rows():
        changes += np.bincount(
            1 + covers(each, bias + step) - covers(each, bias - step), minlength=3
        )
    lost, _, gained = changes.tolist()
    if abs(gained - lost) > _SIGNIFICANT_Z * sqrt(gained + lost):
        slope = (gained - lost) / n / (2 * step)
        covariance = _exact_sum((covers(r, bias) - found.value) * (r[0] - bias) / n for r in rows())
        more = slope * (2 * covariance + slope * variance) / total
        found = found._replace(mcse=sqrt(max(found.mcse**2 + more, 0)))
    return {"bias_eliminated_coverage": found}


def _exact_sum(chunks: Iterable[Floats]) -> float:
    """Add without rounding, so that the order in which estimates were stored does not matter."""
    try:
        return fsum(chain.from_iterable(chunk.tolist() for chunk in chunks))
    except OverflowError:
        return inf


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
