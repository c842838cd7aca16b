"""The shortest interval with a given probability, for one distribution per row."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit

from simstudy.contract import Floats, Ints

from .roots import increasing_root

Locate = Callable[[Floats, Ints], tuple[Floats, Floats, Floats]]

_SCAN = np.linspace(0, 1, 9)  # shares of the excluded probability that lie below the interval
_EDGE = 20.0  # on the logit scale: a tail this lopsided is as good as empty
_FARTHEST_START = 4  # on that scale; further out the slope is too flat for Newton's method
_LAST_STEP = 1e-5  # the width is flat at its minimum, so this is ample


def shortest_tail(locate: Locate, size: int, level: float) -> Floats:
    """Return the probability below the shortest interval that holds ``level``; shape (size,).

    That interval is the highest density region whenever the region is in one piece. A coarse scan
    chooses among the modes and the ends of the support; Newton's method then makes the density
    equal at both limits.

    Parameters
    ----------
    locate
        ``locate(p, rows)`` gives, for those rows, the quantile at ``0 <= p <= 1``, the log density
        there (up to a constant), and the derivative of that with respect to ``p``.
    """
    spare = 1 - level
    everyone = np.arange(size)

    def width(share: Floats) -> Floats:
        upper = locate(1 - spare * (1 - share), everyone)[0]
        return upper - locate(spare * share, everyone)[0]

    def newton(s: Floats, rows: Ints) -> tuple[Floats, Floats]:
        below, above = spare * expit(s), spare * expit(-s)
        _, left, left_slope = locate(below, rows)
        _, right, right_slope = locate(1 - above, rows)
        # Both limits move with the probability below, whose slope in s is below * above / spare.
        step = (right - left) * spare / ((left_slope - right_slope) * below * above)
        at_edge = (np.abs(s) > _EDGE - 1) & (s * (right - left) > 0)
        return np.where(at_edge, 0, left - right), np.where(at_edge, 0, step)

    with np.errstate(all="ignore"):
        widths = np.array([width(np.full(size, share)) for share in _SCAN])
        best = widths.argmin(axis=0)
        marks = np.clip(logit(_SCAN), -_EDGE, _EDGE)
        low, high = marks[np.maximum(best - 1, 0)], marks[np.minimum(best + 1, len(marks) - 1)]
        start = np.clip(marks[best], -_FARTHEST_START, _FARTHEST_START)
        share = expit(increasing_root(newton, start, low, high, np.full(size, _LAST_STEP)))
        return spare * np.where(width(share) < widths.min(axis=0), share, _SCAN[best])
