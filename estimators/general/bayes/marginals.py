"""Quantiles and shortest intervals of any function of the parameters.

Each line of the lattice is cut where the function passes a level, and the masses of the pieces are
added. Along an axis that meets the level squarely, that sum is as smooth as the posterior.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.likelihood.jets import total
from simstudy.models.parameters import Range, to_unbounded

from ...numerics.roots import increasing_root
from ...numerics.shortest import shortest_tail
from ..solution import bounded, unbounded
from .lattice import Lattice

_NEGLIGIBLE_SHARE = 1e-3


@dataclass(frozen=True)
class Axis:
    """A lattice's nodes, line by line along one axis, as `lines` describes them."""

    order: Ints
    ends: Mask
    curves: Floats
    roughness: Floats

    @classmethod
    def of(cls, lattice: Lattice, axis: int) -> Self:
        """Integrate along the lines."""
        from . import lines

        order, ends = lattice.along(axis)
        curves, roughness = np.empty((3, len(order))), np.zeros(len(lattice.missed))
        curves[1] = lattice.weight[order]
        lines.integrate(curves[1], ends, lattice.first, curves[0], curves[2], roughness)
        return cls(order, ends, curves, roughness)


def draws(lattice: Lattice, axes: list[Axis], rng: np.random.Generator, size: int = 4000) -> Floats:
    """Sample one posterior: take nodes by their weights, and scatter them within their cells."""
    spokes = (np.arange(size) + rng.random()) / size
    chosen = np.searchsorted(lattice.weight.cumsum()[:-1], spokes)
    nodes = points = lattice.u[chosen]
    for axis in axes:
        place, share = np.argsort(axis.order)[chosen], rng.uniform(-0.5, 0.5, size)
        blocked = np.where(share > 0, axis.ends[place], axis.ends[place - 1])
        neighbour = axis.order[place + np.where(blocked, 0, np.where(share > 0, 1, -1))]
        points = points + np.abs(share)[:, None] * (lattice.u[neighbour] - nodes)
    # The nodes have the right spread already, so what the scatter has added is taken out again.
    centred = (points - points.mean(axis=0)) * nodes.std(axis=0) / points.std(axis=0)
    return rng.permutation(nodes.mean(axis=0) + centred)


class Marginal:
    """The posteriors of one quantity, from its values at the nodes. They may be infinite."""

    def __init__(self, lattice: Lattice, axes: list[Axis], x: Floats, bounds: Range) -> None:
        self._first, self._axes, self._bounds = lattice.first, axes, bounds
        y = to_unbounded(x[:, None], [bounds])[:, 0]
        self._y = [y[axis.order] for axis in axes]

        weight, known, self._all = lattice.weight, y, np.arange(len(lattice.missed))
        self._at_bounds = [np.zeros(len(self._all))] * 2
        if not (finite := np.isfinite(y)).all():
            self._at_bounds = [lattice.sums(weight * end) for end in (y == -np.inf, y == np.inf)]
            weight, known, y = weight * finite, np.where(finite, y, np.nan), np.where(finite, y, 0)
        self._low, self._high = (f.reduceat(known, self._first[:-1]) for f in (np.fmin, np.fmax))
        self._centre = lattice.sums(weight * y) / lattice.sums(weight)
        self._spread = 1.25 * lattice.sums(weight * np.abs(y - lattice.spread(self._centre)))

    def quantile(self, p: float | Floats) -> Floats:
        """Return each posterior's quantile."""
        return bounded(self._solve(np.broadcast_to(p, self._all.shape), self._all), self._bounds)

    def shortest_tail(self, level: float) -> Floats:
        """Return the probability below each shortest interval."""

        def locate(p: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
            y, step = self._solve(p, rows), 0.02 * self._spread[rows]
            x, logs, chances = bounded(y, self._bounds), [], []
            for beside in y - step, y + step:
                chance, density = self._distribution(beside, rows)[0]
                _, slope = unbounded(bounded(beside, self._bounds), self._bounds)
                logs.append(np.log(density / slope))
                chances.append(chance)
            return x, (logs[0] + logs[1]) / 2, (logs[1] - logs[0]) / (chances[1] - chances[0])

        return shortest_tail(locate, len(self._all), level)

    def _solve(self, p: Floats, rows: Ints) -> Floats:
        """Return the unbounded quantiles, by Newton's method on the normal scores."""
        lowest, highest = p <= self._at_bounds[0][rows], 1 - p <= self._at_bounds[1][rows]
        y, inner = np.where(highest, np.inf, -np.inf), np.flatnonzero(~lowest & ~highest)
        rows, p, goal = rows[inner], p[inner], ndtri(p[inner])
        start, tolerance = self._centre[rows] + goal * self._spread[rows], 1e-4 * self._spread[rows]
        matters = np.ones((len(self._axes), len(rows)), dtype=bool)

        def propose(level: Floats, which: Ints) -> tuple[Floats, Floats]:
            (chance, density), shares = self._distribution(level, rows[which], matters[:, which])
            score = ndtri(chance)
            gap = goal[which] - score
            # Near the quantile, an axis that adds next to nothing is dropped.
            matters[:, which] = (shares > _NEGLIGIBLE_SHARE) | ~(np.abs(gap) < 0.3)
            step = gap * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) / density
            # Far in a tail the density is mostly noise, and a short step proves nothing.
            misleading = (np.abs(step) <= tolerance[which]) & (np.abs(gap) > 1e-3)
            return chance - p[which], np.where(misleading, np.nan, step)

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
        shares = (cut / cut.max(axis=0)) ** 16 * used[:, None]
        return total(shares * found[:, :2]) / total(shares), shares[:, 0]
