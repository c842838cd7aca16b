"""Stochastic root finding: where a noisy curve first reaches a target, with a confidence interval.

A search scans the range, brackets the root by values that differ significantly from the target,
and narrows the bracket by inverse regression. Each decision depends on the results so far and on
nothing else, so a search that was interrupted goes on as it would have. No file is touched here.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor, inf, log10, nan, sqrt
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, ndtri

from simstudy.contract import Floats, Ints

#: The critical value of the 95% interval. It exceeds 1.96 to allow for optional stopping.
_Z_INTERVAL = 2.3
#: The critical value for one point's difference from the target: many are tested, many times.
_Z_POINT = 3.5
#: Skewness g moves the quantile z of a t statistic by about g z / (3 sqrt(n)) of itself (its
#: Cornish-Fisher expansion). This is g z / 3 for g = 6, about that of a squared error.
_SKEWNESS_ALLOWANCE = 7
#: The curve may depart from a line by this share of its distance from the target.
_MODEL_ERROR = 0.5
#: That allowance shrinks with a bracket that spans less than this share of the range, and of a
#: factor of e in the setting, since a smooth curve is locally straight.
_WIDE_BRACKET = 0.25
_LACK_OF_FIT_LEVEL = 0.01  # below this p-value, the regression drops its farthest point

_SCAN_POINTS, _SCAN_REPLICATIONS = 7, 200
#: A verdict or limit that rests on one point needs so many there, lest it miss a rare, large loss.
_CONFIRMING_REPLICATIONS = 1000
_LEAST_GROWTH, _MOST_GROWTH = 0.25, 1.0  # of a round, over all before it
_FLANK = 0.15  # the share of a round that goes to each side of the root
_LEAST_BATCH = 20  # replications that are worth a value of their own
_RELATIVE_TOLERANCE = 0.01

Scale = Literal["probit", "log", "linear"]
Status = Literal["found", "stopped at the cap", "met from the start", "not reached", "not crossed"]


class Points(NamedTuple):
    """A measure at ascending values of a setting; NaN where no replication gave it."""

    x: Floats
    value: Floats
    mcse: Floats
    n_used: Ints
    replications: Ints
    heavy_tail: NDArray[np.bool_]


@dataclass(frozen=True)
class Goal:
    """A target, and the scale on which its measure is nearly linear.

    ``side`` is 1 if values above the target meet it, -1 if those below do, and 0 if nobody has
    said. With ``either_way`` the root is a crossing in either direction, and ``side`` only judges
    a curve that has none. It does not judge one that starts further than the target from ``ideal``.
    """

    target: float
    scale: Scale
    side: int
    either_way: bool = False
    ideal: float | None = None


class Answer(NamedTuple):
    """The smallest value that reaches the target, and a 95% interval; inf is beyond the range.

    ``crosses_back`` is a larger value at which the measure is short of the target again, or NaN.
    """

    value: float
    lower: float
    upper: float
    status: Status
    crosses_back: float = nan


class _Root(NamedTuple):
    """An estimate of the root, with limits that are infinite where they lie beyond the range."""

    estimate: float
    lower: float
    upper: float
    half_width: float  # of the part of the range that is still in question
    undecided: Floats  # smaller values of the scan, at which the target may be met already
    crosses_back: float


@dataclass(frozen=True)
class Search:
    """A range of whole or of any numbers, and the most replications to spend on it."""

    goal: Goal
    low: float
    high: float
    whole: bool
    cap: int
    tolerance: float | None = None

    @cached_property
    def _scan(self) -> list[float]:
        spaced = np.geomspace if self.low > 0 else np.linspace
        values = spaced(self.low, self.high, _SCAN_POINTS)
        return sorted({self.low, *map(self._rounded, values[1:-1], np.diff(values)), self.high})

    def first_round(self) -> dict[float, int]:
        """Return value -> replications, evenly over the range."""
        return dict.fromkeys(self._scan, min(_SCAN_REPLICATIONS, self.cap // _SCAN_POINTS))

    def next_round(self, points: Points) -> dict[float, int]:
        """Return value -> further replications; nothing when the search is over."""
        root, spent = self._root(points), int(points.replications.sum())
        counts: dict[float, float] = defaultdict(float)
        if self._answer(root, points).status != "stopped at the cap":
            for x, n in zip(points.x.tolist(), points.replications, strict=True):
                if x in (root.lower, root.upper) and n < _CONFIRMING_REPLICATIONS:
                    counts[x] = max(_CONFIRMING_REPLICATIONS - n, _LEAST_BATCH)
        else:
            for x in root.undecided.tolist():
                counts[x] = max(points.replications[points.x == x][0], spent / _SCAN_POINTS)
            local = root._replace(undecided=np.empty(0))
            if self._answer(local, points).status == "stopped at the cap":
                size = spent * self._growth(root)
                for end, limit in (self.low, root.lower), (self.high, root.upper):
                    if not self.low <= limit <= self.high:  # the root may lie beyond this end
                        counts[end] += _FLANK * size
                for x, share in self._allocation(root).items():
                    counts[x] += share * size
        affordable = min((self.cap - spent) / max(sum(counts.values()), 1), 1)
        batches = {x: floor(n * affordable) for x, n in sorted(counts.items())}
        return {x: n for x, n in batches.items() if n >= _LEAST_BATCH}

    def answer(self, points: Points) -> Answer:
        """Return the answer as it stands, were the search to stop here."""
        return self._answer(self._root(points), points)

    def _root(self, points: Points) -> _Root:
        """Locate the root in the direction that was asked for, or that the data establish."""
        goal, scanned = self.goal, np.isin(points.x, self._scan)
        gap, se = _distances(points, goal)

        def towards(side: int) -> _Root:
            return _first_root(points, side * gap, se, scanned)

        if not goal.either_way:
            return towards(goal.side)
        if gap[0] == se[0] == 0:  # exactly on the target, which is both sides of it
            return towards(1)._replace(crosses_back=nan)
        defined = np.flatnonzero(~np.isnan(gap))
        sides = np.where(np.abs(gap) >= _Z_POINT * se, np.sign(gap), 0).astype(int)
        if len(defined) and points.heavy_tail[start := defined[0]]:
            sides[start] = np.sign(gap[start])  # no test will ever decide it
        if not sides.any():
            root = towards(goal.side or 1)
            return root._replace(lower=-inf, upper=inf) if len(defined) else root
        first = int(np.flatnonzero(sides)[0])
        side = int(sides[first])
        # The curve may leave that side later on, or else have come to it from the other.
        may_leave = (sides == -side) | (scanned & (sides == 0) & ~np.isnan(gap))
        if first == defined[0] or may_leave[first:].any():
            root = towards(-side)
            never_leaves = root.lower >= self.high and not len(root.undecided)
            if side != self._side(points) or (sides == -side).any():
                return root
            # Until it is seen to leave, the target may be met from the start.
            if never_leaves or not may_leave[first:].any():
                return towards(side)
            return root._replace(lower=-inf, undecided=points.x[may_leave])
        root = towards(side)
        if side != self._side(points) and root.lower < points.x[defined[0]]:
            return root._replace(upper=inf)  # it may have been there all along
        return root

    def _side(self, points: Points) -> int:
        """Return the side that meets the target, or 0 if none can be said to."""
        goal, values = self.goal, points.value[~np.isnan(points.value)]
        if goal.ideal is not None and len(values):
            overshoot = goal.side * (values[0] - goal.ideal)
            if overshoot > abs(goal.target - goal.ideal):
                return 0
        return goal.side

    def _answer(self, root: _Root, points: Points) -> Answer:
        value, lower, upper = root.estimate, root.lower, root.upper
        if len(root.undecided):
            lower = min(lower, float(max(points.x[points.x < root.undecided[0]], default=-inf)))
        if lower >= self.high:
            return Answer(
                nan, self.high, inf, "not reached" if self._side(points) else "not crossed"
            )
        if upper <= self.low:
            return Answer(self.low, self.low, self.low, "met from the start", root.crosses_back)
        lower, upper = max(lower, self.low - self.whole), upper if upper <= self.high else inf
        if self.whole:  # the least whole number at or above a root in (lower, upper]
            value, lower, upper = ceil(value), floor(lower) + 1, float(np.ceil(upper))
        value = min(max(value, lower), upper, self.high)
        precise = upper - lower <= 2 * self._tolerance(value)
        status: Status = "found" if precise else "stopped at the cap"
        return Answer(
            nan if root.lower >= self.high else value, lower, upper, status, root.crosses_back
        )

    def _growth(self, root: _Root) -> float:
        """Return the next round's size over all before it. Widths fall as 1 / sqrt(n)."""
        to_whole_number = abs(root.estimate - round(root.estimate)) if self.whole else 0
        wanted = max(self._tolerance(root.estimate), to_whole_number)
        needed = (root.half_width / wanted) ** 2 - 1 if wanted else inf
        most = _MOST_GROWTH if needed > 3 else _MOST_GROWTH / 2  # the end may come sooner
        return min(max(needed, _LEAST_GROWTH), most)

    def _allocation(self, root: _Root) -> dict[float, float]:
        """Return value -> share of a round: most at the root, and some aside to show the slope."""
        estimate, step = root.estimate, root.half_width
        if not self.whole:
            middle = [(estimate, 1.0)]
        else:  # the nearer neighbour is the harder to tell from the target
            above = max(ceil(estimate), self.low + 1)
            nearness = min(max(1 - (above - estimate), _FLANK), 1 - _FLANK)
            middle = [(above - 1, 1 - nearness), (above, nearness)]
        flank = 0 if self.whole and step < 1 else _FLANK
        shares: dict[float, float] = defaultdict(float)
        for x, share in middle:
            shares[self._rounded(x, step)] += share * (1 - 2 * flank)
        for x in estimate - 2 * step, estimate + 2 * step:
            shares[self._rounded(x, step)] += flank
        return shares

    def _tolerance(self, root: float) -> float:
        if self.tolerance is not None or self.whole:
            return self.tolerance or 0
        # An answer near zero has no relative precision.
        least = 0 if self.low > 0 else (self.high - self.low) / 10
        return _RELATIVE_TOLERANCE * max(abs(root), least)

    def _rounded(self, value: float, step: float) -> float:
        """Round to as few digits as tell values a step apart, and stay within the range."""
        value = min(max(value, self.low), self.high)
        digits = 0 if self.whole else 1 - floor(log10(min(max(step, 1e-300), 1e300)))
        return min(max(round(float(value), digits) + 0.0, self.low), self.high)


def _distances(points: Points, goal: Goal) -> tuple[Floats, Floats]:
    """Return the measure minus the target, and its standard error, on the goal's scale."""
    value, n = points.value, np.maximum(points.n_used, 1)
    if goal.scale == "probit":
        # Half a replication keeps a share of 0 or 1 finite.
        share = np.clip(value, 0.5 / (n + 1), 1 - 0.5 / (n + 1))
        gap, difference = ndtri(share) - ndtri(goal.target), share - goal.target
        # The score test's standard error, which holds for a rare event too.
        se = np.sqrt(goal.target * (1 - goal.target) / n)
        slope = np.full(len(gap), np.sqrt(2 * np.pi) * np.exp(ndtri(goal.target) ** 2 / 2))
        return gap, se * np.divide(gap, difference, out=slope, where=abs(difference) > 1e-9)
    sd = points.mcse * np.sqrt(n)
    # A sample of zeros may only have missed a rare loss. It gets the variance that it would have
    # at the target, by its neighbours' index of dispersion.
    if (varies := np.isfinite(sd) & (sd > 0) & (value != 0)).any():
        dispersion = np.interp(points.x, points.x[varies], sd[varies] ** 2 / abs(value[varies]))
        sd = np.where((sd == 0) & (value == 0), np.sqrt(dispersion * abs(goal.target)), sd)
    if goal.scale == "linear" and goal.ideal is None and not (value < 0).any():
        # A rare loss looks both small and steady in a sample that holds too few of it. As in a
        # score test, it gets the variance that it would have at the target.
        short = (value > 0) & (value < goal.target)
        sd = sd * np.sqrt(np.divide(goal.target, value, out=np.ones(len(sd)), where=short))
    se = sd / np.sqrt(n) * (1 + _SKEWNESS_ALLOWANCE / np.sqrt(n))
    gap = value - goal.target
    if goal.scale == "log" and not (value <= 0).any():
        with np.errstate(invalid="ignore"):
            gap, se = np.log(value / goal.target), se / value
    return gap, np.where(np.isinf(gap), 0, np.where(np.isnan(se), inf, se))


def _first_root(points: Points, gap: Floats, se: Floats, scanned: NDArray[np.bool_]) -> _Root:
    """Find where ``gap`` first rises to 0. A value without a figure is short of the target."""
    x = points.x
    met, short = gap >= _Z_POINT * se, np.isnan(gap) | (gap < -_Z_POINT * se)
    above = float(min(x[met], default=inf))
    below = float(max(x[short & (x < above)], default=-inf))
    # A heavy-tailed figure has no standard error, so its sign is all there is to go by.
    undecided = x[scanned & (x < below) & ~short & ~(points.heavy_tail & (gap < 0))]
    crosses_back = float(min(x[short & (x > above)], default=nan))

    left, right = max(below, x[0]), min(above, x[-1])
    # With no point near the target a line proves nothing: the curve may have a step there.
    near = left < right and ((x > below) & (x < above)).any()
    if near and (fitted := _inverse_regression(x, gap, se, left, right)) is not None:
        estimate, lower, upper = np.clip(fitted, below, above).tolist()
        # Only a point's own test, and no extrapolation, puts the root outside the range.
        if lower < right and upper > left:
            half_width = min(upper - lower, right - left) / 2
            estimate = min(max(estimate, left), right)
            return _Root(estimate, lower, upper, half_width, undecided, crosses_back)
    middle = sqrt(left * right) if x[0] > 0 else (left + right) / 2
    return _Root(middle, below, above, (right - left) / 8, undecided, crosses_back)


def _inverse_regression(
    x: Floats, gap: Floats, se: Floats, left: float, right: float
) -> Floats | None:
    """Return a weighted line's root with Fieller's limits; None unless it rises significantly.

    The fit is local, so that a wide range does it no harm: it takes the points that lie no farther
    outside the bracket than that is wide, and drops the farthest while it lacks fit.
    """
    logarithmic = x[0] > 0
    u = np.log(x) if logarithmic else x
    outside = np.abs(u - np.clip(u, u[x == left], u[x == right]))
    width = np.ptp(u[outside == 0])
    span = min(np.ptp(u), 1) if logarithmic else np.ptp(u)
    curvature = min(width / (_WIDE_BRACKET * span), 1)
    beyond_noise = np.maximum(gap**2 - (_Z_INTERVAL * se) ** 2, 0)
    variance = se**2 + curvature * _MODEL_ERROR**2 * beyond_noise
    usable = (outside <= width) & np.isfinite(variance) & (variance > 0)
    order = np.lexsort((np.abs(gap), outside))
    order = order[usable[order]]
    for count in range(len(order), 1, -1):
        used = order[:count]
        weight = 1 / variance[used]
        centre, intercept = weight @ u[used] / weight.sum(), weight @ gap[used] / weight.sum()
        offset = u[used] - centre
        sum_of_squares = weight @ offset**2
        slope = weight @ (offset * gap[used]) / sum_of_squares
        chi_square = weight @ (gap[used] - intercept - slope * offset) ** 2
        if count == 2 or chdtrc(count - 2, chi_square) > _LACK_OF_FIT_LEVEL:
            break
    else:
        return None
    # The interval is where (intercept + slope t)^2 <= z^2 (1 / weights + t^2 / sum of squares).
    leading = slope**2 - _Z_INTERVAL**2 / sum_of_squares
    if slope <= 0 or leading <= 0:
        return None
    half = _Z_INTERVAL * sqrt(intercept**2 / sum_of_squares + leading / weight.sum())
    limits = (-intercept * slope + np.array([-half, half])) / leading
    roots = np.array([centre - intercept / slope, *(centre + limits)])
    with np.errstate(over="ignore"):
        return np.exp(roots) if logarithmic else roots
