"""The Kaplan-Meier curve, to draw beside a fitted reliability."""

import numpy as np

from simstudy.contract import Curve, Floats, Ints

_MOST_STEPS = 1000


def kaplan_meier(time: Floats, failed: Ints, censored: Ints, start: float = 0.0) -> Curve:
    """Return the curve from ``start``, given the units that failed and were censored at each time.

    The arrays have one shape, (rows,). Times may be tied and in any order.

    >>> kaplan_meier(np.array([3.0, 1.0]), np.array([1, 1]), np.array([1, 1])).y
    array([1.   , 0.75 , 0.375, 0.375])
    """
    times, place = np.unique(time, return_inverse=True)
    deaths = np.bincount(place, failed)
    at_risk = np.cumsum(np.bincount(place, failed + censored)[::-1])[::-1]
    survival = np.cumprod(1 - deaths / at_risk)
    x = np.r_[start, times[deaths > 0], times[-1]]
    y = np.r_[1, survival[deaths > 0], survival[-1]]
    shown = np.linspace(0, len(x) - 1, min(len(x), _MOST_STEPS)).round().astype(int)
    return Curve("Kaplan-Meier", x[shown], y[shown], style="step")
