"""Where a noisy curve first reaches a target, and how sure that is. This is pure arithmetic."""

from dataclasses import dataclass
from math import inf, sqrt
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from simstudy.contract import Floats, Ints

#: An interval reaches so many standard errors to each side. It is more than 1.96, since a search
#: looks at its interval again and again, and stops when it likes it.
Z = 2.3
#: A point this many standard errors from the target lies on that side of it for certain.
_CERTAIN = 3.5
#: A line may miss the farthest point by this share of its distance from the target, and nearer
#: ones by a smaller share. So curvature counts as error, and the fit is local.
_MISFIT = 0.5
_LEAST_FIT = 0.01  # the p-value of the lack of fit below which the farthest point is left out


class Points(NamedTuple):
    """A measure at ascending values of a setting; NaN where no replication gave it."""

    x: Floats
    value: Floats
    mcse: Floats
    n: Ints


@dataclass(frozen=True)
class Goal:
    """The target, and what is known of the measure without looking at it.

    ``scale`` is that on which it is nearly straight. ``sense`` is 1 if values above the target
    satisfy it, as a power's do, -1 if those below do, and 0 if that depends on the curve.
    """

    target: float
    scale: Literal["probit", "log", "linear"]
    sense: int


class Crossing(NamedTuple):
    """The root, with an interval whose ends are infinite where they lie beyond the points.

    ``reach`` is the scale of its uncertainty, and always finite.
    """

    root: float
    lower: float
    upper: float
    reach: float


def locate(points: Points, goal: Goal) -> Crossing:
    """Bracket the root by points that are certain, and narrow that by a line through them."""
    x, logarithmic = points.x, points.x[0] > 0
    u = np.log(x) if logarithmic else x
    gap, se = _straightened(points, goal)
    gap = gap * _direction(gap, se, goal.sense)  # now positive where the target is reached

    reached = gap >= _CERTAIN * se
    above = float(x[reached][0]) if reached.any() else inf
    short = (np.isnan(gap) | (gap < -_CERTAIN * se)) & (x < above)
    below = float(x[short][-1]) if short.any() else -inf
    left, right = max(below, x[0]), min(above, x[-1])
    # With no point near the target a line proves nothing: the curve may have a step there.
    near = left < right and ((x > below) & (x < above)).any()
    line = _line_root(u, gap, se, np.clip(u, u[x == left], u[x == right])) if near else None
    if line is not None:
        with np.errstate(over="ignore"):
            root, lower, upper = np.clip(
                np.exp(line) if logarithmic else line, below, above
            ).tolist()
        if lower < upper:
            return Crossing(root, lower, upper, min(upper - lower, right - left) / 2)
    middle = sqrt(left * right) if logarithmic else (left + right) / 2
    return Crossing(middle, below, above, (right - left) / 8)


def _straightened(points: Points, goal: Goal) -> tuple[Floats, Floats]:
    """Return the distances from the target and their standard errors, on the goal's scale."""
    value, mcse, n = points.value, points.mcse, points.n
    if goal.scale == "probit":
        # Half a replication keeps a share of 0 or 1 finite.
        share = np.clip(value, 0.5 / (n + 1), 1 - 0.5 / (n + 1))
        gap = ndtri(share) - ndtri(goal.target)
        # The score test's error, which holds for a rare event too.
        error = np.sqrt(goal.target * (1 - goal.target) / np.maximum(n, 1))
        slope = np.sqrt(2 * np.pi) * np.exp(ndtri(goal.target) ** 2 / 2)
        away = share - goal.target
        return gap, error * np.divide(
            gap, away, out=np.full(len(gap), slope), where=abs(away) > 1e-9
        )
    with np.errstate(all="ignore"):
        if goal.scale == "log" and not (value <= 0).any():
            gap, se = np.log(value / goal.target), mcse / value
        else:
            gap, se = value - goal.target, mcse
    return np.where(np.isfinite(gap) & np.isfinite(se), gap, np.nan), se


def _direction(gap: Floats, se: Floats, sense: int) -> int:
    """Return 1 if the target is reached from below, and -1 if from above."""
    sides = np.sign(gap[np.abs(gap) > _CERTAIN * se])
    if not len(sides):
        return sense or 1
    first = int(sides[0])
    if (sides != first).any():
        return -first
    # No crossing is certain yet. A curve that moves away from the target may have passed it.
    known = np.flatnonzero(~np.isnan(gap))
    a, b = known[0], known[-1]
    change = gap[b] - gap[a]
    trend = int(np.sign(change)) if abs(change) > _CERTAIN * np.hypot(se[a], se[b]) else 0
    return -first if trend == -first else sense or trend or -first


def _line_root(u: Floats, gap: Floats, se: Floats, nearest: Floats) -> Floats | None:
    """Return the root of a rising line with Fieller's interval, or None if it may not rise.

    The line goes through as many points as it fits. Those go first that lie farthest from
    ``nearest``, their closest place within the bracket.
    """
    remoteness = np.abs(gap) / (np.nanmax(np.abs(gap), initial=0) or 1)
    variance = se**2 + (_MISFIT * gap) ** 2 * remoteness
    order = np.lexsort((np.abs(gap), np.abs(u - nearest)))
    order = order[variance[order] > 0]
    for count in range(len(order), 1, -1):
        used = order[:count]
        weight = 1 / variance[used]
        centre, height = (np.average(each[used], weights=weight) for each in (u, gap))
        offset = u[used] - centre
        spread = weight @ offset**2
        slope = weight @ (offset * gap[used]) / spread
        misfit = weight @ (gap[used] - height - slope * offset) ** 2
        if count == 2 or chdtrc(count - 2, misfit) > _LEAST_FIT:
            break
    else:
        return None
    # The interval is where (height + slope t)^2 <= Z^2 (1 / sum of weights + t^2 / spread).
    leading = slope**2 - Z**2 / spread
    if slope <= 0 or leading <= 0:
        return None
    half = Z * sqrt(height**2 / spread + leading / weight.sum())
    ends = (-height * slope + np.array([-half, half])) / leading
    return np.array([centre - height / slope, *(centre + ends)])
