"""The built-in losses. Like a user's, each returns a number per replication, to be averaged."""

from collections.abc import Callable

import numpy as np

from simstudy.contract import Floats

#: What a loss may name.
INPUTS = ("estimate", "truth", "se", "lower", "upper")


def mae(estimate: Floats, truth: Floats) -> Floats:
    return np.abs(estimate - truth)


def interval_score(truth: Floats, lower: Floats, upper: Floats, level: float) -> Floats:
    """Gneiting and Raftery's (2007) score: the width, and a penalty for the distance of a miss.

    >>> interval_score(np.array([1.0, 3.0]), np.zeros(2), np.full(2, 2.0), 0.5)
    array([2., 6.])
    """
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return np.asarray(upper - lower + 2 / (1 - level) * miss)


def precision_factor(truth: Floats, lower: Floats, upper: Floats) -> Floats:
    """The root of upper over lower limit, for a positive quantity (Meeker and Escobar, 1998).

    >>> precision_factor(np.array([2.0, 2.0, -1.0]), np.array([1.0, -1.0, -2.0]), np.full(3, 4.0))
    array([ 2., inf, nan])
    """
    with np.errstate(all="ignore"):
        return np.where(truth > 0, np.where(lower > 0, np.sqrt(upper / lower), np.inf), np.nan)


BUILT_IN: dict[str, Callable[..., Floats]] = {
    each.__name__: each for each in (mae, interval_score, precision_factor)
}
