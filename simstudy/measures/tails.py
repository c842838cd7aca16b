"""Keep the largest absolute errors, and judge from them whether a fourth moment exists."""

from math import sqrt

import numpy as np

from simstudy.contract import Floats, Ints

KEPT = 500
_FEWEST = 25
_TAIL_SHARE = 0.05
_CREDIBLE = 2.33  # one-sided, 1%
_PILOT_STRIDE, _PILOT_RANKS = 80, (10, 24)


def largest_of_repeats(sizes: Floats, repeats: Ints) -> Floats:
    """Return `largest` of values that are each repeated some number of times."""
    order = sizes.argsort()[::-1]
    ranks = np.arange(min(KEPT, repeats.sum()))[::-1]
    return sizes[order[repeats[order].cumsum().searchsorted(ranks, side="right")]]


def largest(sizes: Floats) -> Floats:
    """Return the `KEPT` largest of finite values, ascending."""
    if len(sizes) > 4 * KEPT:
        # A pilot sample gives a bar that somewhat more than KEPT values pass, which spares a full
        # sort. If too few do, a lower one is tried.
        pilot = sizes[::_PILOT_STRIDE].copy()
        for rank in _PILOT_RANKS:
            pilot.partition(-rank)
            if len(passed := sizes.compress(sizes >= pilot[-rank])) >= KEPT:
                sizes = passed
                break
    return np.sort(sizes)[-KEPT:].copy()


def merge_largest(first: Floats, second: Floats) -> Floats:
    both = np.concatenate((first, second))
    both.sort(kind="stable")  # this kind sees the two sorted runs, and only merges them
    return both[-KEPT:]


def is_heavy(top: Floats, n: int) -> bool:
    """Tell whether the tail index of ``n`` values, with these largest, is credibly below 4.

    Hill's estimator is precise but takes a gamma tail for a heavy one in small samples. The shape
    of a generalised Pareto fit is noisy but has no such bias. Both must agree.
    """
    k = min(len(top) - 1, int(_TAIL_SHARE * n))
    if k < _FEWEST:
        return False
    threshold, tail = top[-k - 1], top[-k:]
    if threshold <= 0 or len(np.unique(tail)) < k / 4:  # counts: ties defeat both estimators
        return False
    ratios = tail / threshold
    hill = float(np.mean(np.log(ratios)))
    if hill <= (1 + _CREDIBLE / sqrt(k)) / 4:
        return False
    return _pareto_shape(ratios[ratios > 1] - 1) > max(0.2, 3.5 / sqrt(k))


def _pareto_shape(excesses: Floats) -> float:
    """Zhang and Stephens' (2009) estimate of 1 / tail index, from sorted excesses."""
    k = len(excesses)
    points = 30 + int(sqrt(k))
    steps = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    grid = 1 / excesses[-1] + steps / (3 * excesses[k // 4])
    shapes = np.log1p(-grid[:, None] * excesses).mean(axis=1)
    profile = k * (np.log(-grid / shapes) - shapes)
    weights = np.exp(profile - profile.max())
    return float(np.log1p(-np.average(grid, weights=weights) * excesses).mean())
