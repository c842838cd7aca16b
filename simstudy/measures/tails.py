"""Keep the largest values of a series, and test its tail index with them.

A tail of index a falls like x^-a, so only the moments of orders below a are finite.
"""

from math import inf, isfinite, nextafter, sqrt
from typing import NamedTuple

import numpy as np

from simstudy.contract import Floats, Ints

KEPT = 500  # of the errors
KEPT_OF_OTHERS = 200  # of standard errors, widths and the like, of which there are several
_LIGHT_INDEX = 4  # from here on, even the squared errors have a variance

# `python -m benchmarks.tails` gives the error rates that result from these thresholds.
_TAIL_SHARE = 0.05  # of the values, that count as the tail
_FEWEST_TO_FIT = 25  # values in the tail; Hill's estimator then has a relative SE of 20%
_FEWEST_TO_COMPARE = 10  # distinct values, against which the largest may be called an outlier
_LEAST_DISTINCT_SHARE = 0.25  # of the tail; counts have more ties, which defeat the fit
_HILL_Z = 2.33  # for an upper confidence bound at the one-sided 1% level
_PARETO_Z = 3.5  # SEs by which the shape must pass an exponential tail's, to spare gamma tails
# The noisy Pareto index may only overrule Hill's after it has been multiplied by these.
_PARETO_IN_BOUND = 0.8
_PARETO_IN_ESTIMATE = 0.4
_OUTLIER_LEVEL = 0.001  # of the test of the largest value
_TIED = 1e-6  # values closer than this, relatively, may differ by rounding alone

# About 800 values, and then 1,900, pass the pilot sample's thresholds.
_PILOT_STRIDE = 80
_PILOT_RANKS = 10, 24


def largest_of_repeats(sizes: Floats, repeats: Ints) -> Floats:
    """Return `largest` of values that are each repeated some number of times."""
    order = sizes.argsort()[::-1]
    ranks = np.arange(min(KEPT, repeats.sum()))[::-1]
    return sizes[order[repeats[order].cumsum().searchsorted(ranks, side="right")]]


def largest(sizes: Floats) -> Floats:
    """Return the `KEPT` largest of finite values, ascending."""
    if len(sizes) > 4 * KEPT:
        # A pilot sample gives a threshold that somewhat more than KEPT values pass, which spares a
        # full sort. If too few do, a lower one is tried.
        pilot = sizes[::_PILOT_STRIDE].copy()
        for rank in _PILOT_RANKS:
            pilot.partition(-rank)
            if len(passed := sizes.compress(sizes >= pilot[-rank])) >= KEPT:
                sizes = passed
                break
    return np.sort(sizes)[-KEPT:].copy()


def largest_finite(values: Floats, centre: float | Floats = 0.0) -> Floats:
    """Return the `KEPT_OF_OTHERS` largest finite distances from a centre, ascending."""
    sizes = np.abs(values - centre)
    if not isfinite(sizes.sum()):
        sizes = sizes[np.isfinite(sizes)]
    if len(sizes) > KEPT_OF_OTHERS:
        sizes.partition(-KEPT_OF_OTHERS)
    return np.sort(sizes[-KEPT_OF_OTHERS:])


def merge_largest(first: Floats, second: Floats, kept: int = KEPT) -> Floats:
    both = np.concatenate((first, second))
    both.sort(kind="stable")  # this kind sees the two sorted runs, and only merges them
    return both[-kept:]


class TailIndex(NamedTuple):
    """What a sample says of its tail index. Values of 4 or more all stand for "light enough"."""

    estimate: float = inf
    bound: float = inf  # an upper confidence bound


def tail_index(top: Floats, n: int) -> TailIndex:
    """Estimate and bound the tail index of ``n`` values from the largest of them."""
    k = min(len(top) - 1, max(int(_TAIL_SHARE * n), _FEWEST_TO_COMPARE))
    tail = top[-k - 1 :]
    distinct = np.concatenate((tail[:1], tail[1:][tail[1:] * (1 - _TIED) > tail[:-1]]))
    fits = k >= _FEWEST_TO_FIT and tail[0] > 0 and len(distinct) > k * _LEAST_DISTINCT_SHARE
    with np.errstate(all="ignore"):
        estimate, bound = _fit(tail[1:] / tail[0]) if fits else TailIndex()
    return TailIndex(estimate, min(bound, _bound_by_outlier(distinct)))


def _fit(ratios: Floats) -> TailIndex:
    """Fit the tail, given over its threshold, in two ways that must agree.

    Hill's (1975) estimator is precise but takes a gamma tail for a heavy one in small samples. The
    shape of a generalised Pareto fit is noisy but has no such bias, so it is given more room.
    """
    hill = 1 / float(np.log(ratios).mean())
    if hill >= _LIGHT_INDEX:
        return TailIndex()
    shape = _pareto_shape(ratios[ratios > 1] - 1)
    if not shape > 0:  # or it is NaN
        return TailIndex()
    se = 1 / sqrt(len(ratios))  # of log(hill), and of the shape under an exponential tail
    bound = inf
    if shape > _PARETO_Z * se:
        bound = max(hill * (1 + _HILL_Z * se), _PARETO_IN_BOUND / shape)
    return TailIndex(max(hill, _PARETO_IN_ESTIMATE / shape), bound)


def _bound_by_outlier(distinct: Floats) -> float:
    """Bound the index if the largest value is an outlier even for the others' tail."""
    k = len(distinct) - 1
    if k < _FEWEST_TO_COMPARE:
        return inf
    threshold, median, most = distinct[[0, k // 2 + 1, k]].tolist()
    for index in 1, 2, 4:
        # A generalised Pareto excess passes scale * (p^(-1 / index) - 1) with probability p.
        # A pure power's scale is its threshold; the median tells if it is larger.
        scale = max(threshold, (median - threshold) / (2 ** (1 / index) - 1))
        if most - threshold > scale * ((k / _OUTLIER_LEVEL) ** (1 / index) - 1):
            return nextafter(index, 0)
    return inf


def _pareto_shape(excesses: Floats) -> float:
    """Zhang and Stephens' (2009) estimate of 1 / tail index, from sorted excesses."""
    k = len(excesses)
    # The posterior mean over a grid, which is spaced by the largest excess and the first quartile.
    points = 30 + int(sqrt(k))
    steps = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    grid = 1 / excesses[-1] + steps / (3 * excesses[k // 4])
    shapes = np.log1p(-grid[:, None] * excesses).mean(axis=1)
    profile = k * (np.log(-grid / shapes) - shapes)
    weights = np.exp(profile - profile.max())
    return float(np.log1p(-np.average(grid, weights=weights) * excesses).mean())
