"""Summaries of any function of the parameters: Bayes estimates, quantiles, shortest intervals.

For a quantile, each line of the lattice is cut where the function passes a level, and the masses of
the segments are added. Along an axis that meets the level squarely, that sum is as smooth as the
posterior.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import ValidatorFunctionWrapHandler, WrapValidator
from scipy.special import ndtri

from simstudy.contract import Floats, Ints, Mask
from simstudy.errors import InputError
from simstudy.models.likelihood.jets import total
from simstudy.models.parameters import Range, to_unbounded

from ...numerics.roots import increasing_root
from ...numerics.shortest import shortest_tail
from ..problem import Problem
from ..solution import bounded, unbounded
from .lattice import Axis
from .points import WeightedPoints

#: A quantity may be infinite or undefined with this posterior probability, and still be averaged.
NEGLIGIBLE = 1e-6
#: Nodes of less weight may hold extreme values, and are left out of a typical value.
_TYPICAL_WEIGHT = 1e-7

#: Within _NEAR of a quantile, in normal scores, an axis with a smaller share in the cdf is dropped.
_NEGLIGIBLE_SHARE, _NEAR = 1e-3, 0.3
#: A quantile is found once the step is this short, in standard deviations, and its score this near.
_STEP_TOLERANCE, _SCORE_TOLERANCE = 1e-4, 1e-3
_DIFFERENCE = 0.02  # in standard deviations: the step for the slope of the log density
_SD_PER_MEAN_DEVIATION = 1.25  # as for a normal law
#: Axes are weighted by this power of the weight that they cut: a smooth choice of the best one.
_AXIS_POWER = 16
#: A predictive law mixes at most so many points. So many data sets at a time bound the memory.
_MOST_MIXED, _PREDICTED_AT_ONCE = 2000, 16


def _loss(given: Any, _: ValidatorFunctionWrapHandler) -> Any:
    """Validate a word or a mapping as what it is: a union would report the errors of both."""
    if given in ("squared", "absolute", "zero_one"):
        return given
    if isinstance(given, Mapping) and len(given) == 1:
        ((name, number),) = given.items()
        real = isinstance(number, int | float) and not isinstance(number, bool)
        if name in ("linex", "entropy") and real and 0 < abs(number) < math.inf:
            return {name: float(number)}
    raise InputError(
        "write squared, absolute, zero_one, {linex: c} or {entropy: q}, with a number not 0."
    )


Loss = Annotated[
    Literal["squared", "absolute", "zero_one"] | dict[str, float], WrapValidator(_loss)
]


class Expectation(NamedTuple):
    """A number for each posterior, and the share of its integral that the points' edge holds.

    That share is small only if the integrand has died out. It is 1 if the integrand is infinite.
    """

    value: Floats
    edge: Floats


def bayes_estimate(points: WeightedPoints, x: Floats, loss: Loss) -> Expectation:
    """Return the posterior mean, -log(E exp(-c x)) / c, or (E x^-q)^(-1 / q).

    The last two are for the LINEX loss (Varian, 1975) and the general entropy loss (Calabria and
    Pulcini, 1996).
    """
    if isinstance(loss, str):
        return _expected(points, x)
    ((name, c),) = loss.items()
    y = x if name == "linex" else np.log(x)
    # Measured from a typical value, the exponential neither overflows nor rounds to 1.
    typical = _expected(
        points, np.where(np.isfinite(y), y, 0) * (points.weight > _TYPICAL_WEIGHT)
    ).value
    excess, edge = _expected(points, np.expm1(-c * (y - points.spread(typical))))
    value = typical - np.log1p(excess) / c
    return Expectation(value if name == "linex" else np.exp(value), edge)


def standard_deviation(points: WeightedPoints, x: Floats) -> Expectation:
    """Return the posterior standard deviation."""
    mean = points.sums(points.weight * x)
    if not np.isfinite(mean).all():
        mean = _expected(points, x).value
    variance, edge = _expected(points, (x - points.spread(mean)) ** 2)
    return Expectation(np.sqrt(variance), edge)


def _expected(points: WeightedPoints, values: Floats) -> Expectation:
    lost = np.zeros(points.count, dtype=bool)
    edge = points.edge
    sizes = np.abs(values)
    if (not_finite := ~np.isfinite(values)).any():
        # They count as edge, with the greatest finite size: an overflow then hides no divergence.
        lost = points.sums(points.weight * not_finite) > NEGLIGIBLE
        edge = edge | not_finite
        values, sizes = np.where(not_finite, 0, values), np.where(not_finite, 0, sizes)
        sizes += not_finite * points.spread(np.maximum.reduceat(sizes, points.first[:-1]))
    sizes *= points.weight
    share = points.sums(sizes * edge) / np.maximum(points.sums(sizes), 1e-300)
    mean = points.sums(points.weight * values)
    return Expectation(np.where(lost, np.nan, mean), np.where(lost, 1, share))


def draws(
    points: WeightedPoints, axes: list[Axis], rng: np.random.Generator, size: int = 4000
) -> Floats:
    """Sample one posterior: resample the nodes systematically, and jitter each in its cell."""
    positions = (np.arange(size) + rng.random()) / size
    chosen = np.searchsorted(points.weight.cumsum()[:-1], positions)
    nodes = moved = points.u[chosen]
    for axis in axes:
        place, share = np.argsort(axis.order)[chosen], rng.uniform(-0.5, 0.5, size)
        blocked = np.where(share > 0, axis.ends[place], axis.ends[place - 1])
        neighbour = axis.order[place + np.where(blocked, 0, np.where(share > 0, 1, -1))]
        moved = moved + np.abs(share)[:, None] * (points.u[neighbour] - nodes)
    # The nodes have the right spread already, so what the jitter has added is taken out again.
    centred = (moved - moved.mean(axis=0)) * nodes.std(axis=0) / moved.std(axis=0)
    return rng.permutation(nodes.mean(axis=0) + centred)


def predictions(
    problem: Problem, sets: Ints, points: WeightedPoints, tails: Sequence[float]
) -> dict[Any, Floats]:
    """Return the "estimate" of each prediction, and two quantiles of its predictive law."""
    found = defaultdict[Any, list[Floats]](list)
    for start in range(0, points.count, _PREDICTED_AT_ONCE):
        some = np.arange(start, min(start + _PREDICTED_AT_ONCE, points.count))
        u, weights = zip(*(points.thinned(k, _MOST_MIXED) for k in some.tolist()), strict=True)
        owners = np.repeat(some - start, [len(each) for each in u])
        tests, mechanism = problem.scheme.data.select(sets[some]), problem.mechanism(np.vstack(u))
        for name, prediction in problem.estimands.predictions.items():
            law = prediction.given(tests, mechanism, owners, np.concatenate(weights))
            found[name, "estimate"].append(law.point)
            for key, p in zip(("lower", "upper"), tails, strict=False):
                found[name, key].append(law.quantile(p))
    return {key: np.concatenate(parts) for key, parts in found.items()}


class SampleMarginal:
    """The posteriors of one quantity, from the same number of draws of each."""

    def __init__(self, points: WeightedPoints, x: Floats) -> None:
        self._sorted = np.sort(x.reshape(points.count, -1))

    def quantile(self, p: float | Floats) -> Floats:
        """Return each posterior's quantile."""
        count, size = self._sorted.shape
        ranks = np.clip(np.floor(p * size), 0, size - 1).astype(np.int64)
        return np.asarray(self._sorted[np.arange(count), ranks])

    def shortest_tail(self, level: float) -> Floats:
        """Return the probability below each shortest interval (Chen and Shao, 1999)."""
        size = self._sorted.shape[1]
        inside = min(math.ceil(level * size), size - 1)
        widths = self._sorted[:, inside:] - self._sorted[:, : size - inside]
        return np.asarray((widths.argmin(axis=1) + 0.5) / size)


class Marginal:
    """The posteriors of one quantity, from its values at the nodes. They may be infinite."""

    def __init__(self, points: WeightedPoints, axes: list[Axis], x: Floats, bounds: Range) -> None:
        self._first, self._axes, self._bounds = points.first, axes, bounds
        y = to_unbounded(x[:, None], [bounds])[:, 0]
        self._y = [y[axis.order] for axis in axes]

        weight, known = points.weight, y
        self._all = np.arange(points.count)
        self._at_bounds = [np.zeros(len(self._all))] * 2
        if not (finite := np.isfinite(y)).all():
            self._at_bounds = [points.sums(weight * end) for end in (y == -np.inf, y == np.inf)]
            weight = weight * finite
            known = np.where(finite, y, np.nan)
            y = np.where(finite, y, 0)
        self._low, self._high = (f.reduceat(known, self._first[:-1]) for f in (np.fmin, np.fmax))
        self._centre = points.sums(weight * y) / points.sums(weight)
        self._spread = _SD_PER_MEAN_DEVIATION * points.sums(
            weight * np.abs(y - points.spread(self._centre))
        )

    def quantile(self, p: float | Floats) -> Floats:
        """Return each posterior's quantile."""
        return bounded(self._solve(np.broadcast_to(p, self._all.shape), self._all), self._bounds)

    def shortest_tail(self, level: float) -> Floats:
        """Return the probability below each shortest interval."""

        def locate(p: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
            y = self._solve(p, rows)
            step = _DIFFERENCE * self._spread[rows]
            x = bounded(y, self._bounds)
            logs, probabilities = [], []
            for beside in y - step, y + step:
                probability, density = self._distribution(beside, rows)[0]
                _, slope = unbounded(bounded(beside, self._bounds), self._bounds)
                logs.append(np.log(density / slope))
                probabilities.append(probability)
            return (
                x,
                (logs[0] + logs[1]) / 2,
                (logs[1] - logs[0]) / (probabilities[1] - probabilities[0]),
            )

        return shortest_tail(locate, len(self._all), level)

    def _solve(self, p: Floats, rows: Ints) -> Floats:
        """Return the unbounded quantiles, by Newton's method on the normal scores."""
        lowest, highest = p <= self._at_bounds[0][rows], 1 - p <= self._at_bounds[1][rows]
        y = np.where(highest, np.inf, -np.inf)
        inner = np.flatnonzero(~lowest & ~highest)
        rows, p, goal = rows[inner], p[inner], ndtri(p[inner])
        start = self._centre[rows] + goal * self._spread[rows]
        tolerance = _STEP_TOLERANCE * self._spread[rows]
        matters = np.ones((len(self._axes), len(rows)), dtype=bool)

        def propose(level: Floats, which: Ints) -> tuple[Floats, Floats]:
            (probability, density), shares = self._distribution(
                level, rows[which], matters[:, which]
            )
            score = ndtri(probability)
            gap = goal[which] - score
            matters[:, which] = (shares > _NEGLIGIBLE_SHARE) | ~(np.abs(gap) < _NEAR)
            step = gap * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) / density
            # Far in a tail the density is mostly noise, and a short step proves nothing.
            misleading = (np.abs(step) <= tolerance[which]) & (np.abs(gap) > _SCORE_TOLERANCE)
            return probability - p[which], np.where(misleading, np.nan, step)

        y[inner] = increasing_root(propose, start, self._low[rows], self._high[rows], tolerance)
        return y

    def _distribution(
        self, levels: Floats, rows: Ints, used: Mask | None = None
    ) -> tuple[Floats, Floats]:
        """Return the cdf and the density, and each axis's share in them.

        Nearly all comes from the axis that cuts the most weight, of those that are ``used``.
        """
        from . import lines

        found = np.zeros((len(self._axes), 3, len(rows)))
        used = np.ones((len(self._axes), len(rows)), dtype=bool) if used is None else used
        for axis, y, own, out in zip(self._axes, self._y, used, found, strict=True):
            lines.distribution(
                y, axis.curves, axis.ends, self._first, np.where(own, rows, -1), levels, out
            )
        cut = np.maximum(found[:, 2:], 1e-300)
        shares = (cut / cut.max(axis=0)) ** _AXIS_POWER * used[:, None]
        return total(shares * found[:, :2]) / total(shares), shares[:, 0]
