"""The survival curve of the data, to draw beside a fitted reliability."""

import numpy as np

from simstudy.contract import Curve
from simstudy.data.records.life_test import LifeTest
from simstudy.data.records.survival import survival_curve

#: A picture cannot show more.
_MOST_STEPS = 1000


def kaplan_meier(test: LifeTest, start: float = 0.0, reached: float = 1.0) -> Curve:
    """Return the curve from the age ``start``, which the share ``reached`` of all units reach.

    >>> kaplan_meier(LifeTest(np.array([3.0, 1.0]), removed=np.array([1, 1]))).y
    array([1.   , 0.75 , 0.375, 0.375])
    """
    curve = survival_curve(test)
    x, y = np.r_[start, curve.time], reached * np.r_[1, curve.survival]
    x, y = np.r_[x, max(x[-1], test.time.max())], np.r_[y, y[-1]]
    shown = np.linspace(0, len(x) - 1, min(len(x), _MOST_STEPS)).round().astype(int)
    if test.upper is not None:  # Between inspections the curve is not known.
        return Curve("Turnbull", x[shown], y[shown], style="points")
    return Curve("Kaplan-Meier", x[shown], y[shown], style="step")
