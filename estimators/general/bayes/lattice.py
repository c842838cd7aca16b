"""Integrate posteriors by the trapezoid rule, on lattices that spread from their modes.

`explore` finds the nodes at which a posterior is not negligible, and `integrate` makes the lattice
finer and wider until the integrals have settled.

Along each axis, node number z lies at c sinh(z step / c) standard deviations from the
mode, so that a long tail takes few nodes. The trapezoid rule on such nodes converges geometrically
(Trefethen and Weideman, 2014).
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.likelihood.jets import total

from .points import WeightedPoints
from .posterior import LogPosterior, Modes

_STRETCH = 4.0  # c: within so many standard deviations, the nodes are about evenly spaced
_MOST_SETS = 1024  # in one lattice, so that a posterior's number fits in a key
MOST_NODES = 1_500_000  # which bounds the memory
_FARTHEST = 12 * _STRETCH  # of z step: 300,000 standard deviations


@dataclass(frozen=True)
class Lattice(WeightedPoints):
    """Points that are nodes. The edge holds those beyond which the lattice was not followed.

    Attributes
    ----------
    keys
        In rising order, each node's posterior and its number along each axis, packed in bits.
    missed
        The posteriors with a further mode that the lattice is too coarse to see; shape (n,).
    """

    keys: Ints
    missed: Mask

    def along(self, axis: int) -> tuple[Ints, Mask]:
        """Order the nodes line by line along an axis, and mark those that end a line."""
        bits = _bits(self.u.shape[1])
        shift = bits * (self.u.shape[1] - 1 - axis)
        if shift == 0:
            return np.arange(len(self.keys)), np.diff(self.keys, append=-1) != 1
        own, later = (self.keys >> shift) & (2**bits - 1), self.keys & (2**shift - 1)
        keys = (self.keys & -(2 ** (shift + bits))) | (later << bits) | own
        order = np.argsort(keys)
        return order, np.diff(keys[order], append=-1) != 1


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


def explore(
    posterior: LogPosterior, modes: Modes, sets: Ints, steps: Floats, depth: Floats
) -> Lattice | None:
    """Follow each posterior until its log density has fallen by ``depth``; None if too far."""
    n, size = steps.shape
    bits = _bits(size)
    centre, root = modes.centre[sets], modes.root[sets]
    places = 2 ** (bits * np.arange(size)[::-1])
    middle = 2 ** (bits - 1)
    origins = (np.arange(n) << (bits * size)) + middle * places.sum()
    limits = np.minimum(_FARTHEST / steps, middle - 2).astype(np.int64)

    def evaluate(keys: Ints) -> tuple[Floats, Floats, Floats, Mask]:
        counts = np.bincount(keys >> (bits * size), minlength=n)
        v = centre.T.repeat(counts, axis=1)
        log_jacobian = np.zeros(len(keys))
        inside = np.True_
        for j in range(size):
            z = ((keys >> (bits * (size - 1 - j))) & (2**bits - 1)) - middle
            stretched = np.sinh(z * (steps[:, j] / _STRETCH).repeat(counts))
            v[j:] += (_STRETCH * root[:, j:, j].T).repeat(counts, axis=1) * stretched
            log_jacobian += np.log(1 + stretched**2) / 2
            inside = inside & (np.abs(z) <= limits[:, j].repeat(counts))
        u, density = posterior.log_density(v.T, sets.repeat(counts))
        return u, density, density + log_jacobian, np.asarray(inside)

    ball, rim = _ball(size)
    seeds = [(origins[:, None] + ball @ places).ravel()]
    missed = np.zeros(n, dtype=bool)
    for points, values in modes.others:
        if len(rows := np.flatnonzero(~np.isnan(values[sets]))):
            z = _numbers(points[sets[rows]] - centre[rows], root[rows], steps[rows])
            seeds.append(origins[rows] + z.clip(-limits[rows], limits[rows]) @ places)
            missed[rows] |= evaluate(seeds[-1])[1] < values[sets[rows]] - size

    known = new = _distinct(np.concatenate(seeds)) if len(seeds) > 1 else seeds[0]
    waves = []  # of a breadth-first search
    peak = np.full(n, -np.inf)
    outermost = np.tile(rim, n) if len(seeds) == 1 else np.True_  # only they have new neighbours
    while len(new):
        if len(known) > MOST_NODES:
            return None
        u, _, log_weight, inside = evaluate(new)
        owners = new >> (bits * size)
        np.maximum.at(peak, owners, log_weight)
        going = (log_weight > (peak - depth)[owners]) & inside
        waves.append((new, u, log_weight, ~going))
        near = _distinct((new[going & outermost] + np.r_[places, -places][:, None]).ravel())
        places_in_known = np.searchsorted(known, near)
        outermost = np.True_
        unknown = known.take(places_in_known, mode="clip") != near
        new = near[unknown]
        known = np.insert(known, places_in_known[unknown], new)

    keys, u, log_weight, edge = map(np.concatenate, zip(*waves, strict=True))
    order = np.argsort(keys, kind="stable")
    owners = known >> (bits * size)
    weight = np.exp(log_weight[order] - peak[owners])
    weight /= np.bincount(owners, weight)[owners]
    first = np.searchsorted(owners, np.arange(n + 1))
    return Lattice(u.T.take(order, axis=1).T, weight, edge[order], first, known, missed)


def _bits(size: int) -> int:
    return min(16, 52 // size)


def _distinct(keys: Ints) -> Ints:
    keys = np.sort(keys, kind="stable")  # which merges the runs that are in order already
    return keys.compress(np.diff(keys, prepend=-1) != 0)


@cache
def _ball(size: int) -> tuple[Ints, Mask]:
    """Return the numbers of the nodes that are nearly always needed, and mark the outer ones."""
    radius = (60, 10, 6, 4, 3)[size - 1]
    z = np.indices([2 * radius + 1] * size).reshape(size, -1).T - radius
    lengths = np.sqrt((z**2).sum(axis=1))
    return z[lengths <= radius], lengths[lengths <= radius] > radius - 1


def _numbers(offsets: Floats, root: Floats, steps: Floats) -> Ints:
    """Return the numbers of the nodes nearest to points at these offsets from the centre."""
    standard = np.zeros_like(offsets)
    for j in range(offsets.shape[1]):
        standard[:, j] = (offsets[:, j] - total((root[:, j] * standard).T)) / root[:, j, j]
    return np.asarray(np.rint(_STRETCH * np.arcsinh(standard / _STRETCH) / steps), dtype=np.int64)


class _Effort(NamedTuple):
    step: float  # at first, in standard deviations
    depth: float  # the fall of the log density at which a lattice ends, at first
    nodes: int  # about as many as that takes
    roughness: float  # that is aimed at
    most_nodes: int  # that are planned


#: By the number of parameters. The nodes grow as a power of it, so less accuracy is asked.
_EFFORTS = {
    1: _Effort(0.12, 30, 150, 1e-6, 20_000),
    2: _Effort(0.55, 14, 400, 7e-4, 100_000),
    3: _Effort(0.6, 13, 6000, 1e-2, 400_000),
    4: _Effort(0.7, 11, 25_000, 3e-2, 800_000),
    5: _Effort(0.8, 11, 100_000, 5e-2, 1_000_000),
}
MOST_PARAMETERS = max(_EFFORTS)
_NODES_AT_ONCE = 150_000
_PASSES = 8  # of refinement, at most
_DEEPER = 2.5  # the factor on the depth of a lattice that is widened
#: A pass multiplies a step by a factor in this range: worth the work, yet no wild extrapolation.
_SHRINK_RANGE = (0.4, 0.8)
#: A new lattice is not worth making unless the log of its number of nodes grows by this much.
_LEAST_GROWTH = 0.2
#: An integral is complete if the edge holds a smaller share of it than the first of these. If the
#: share stays above the second, it is taken not to exist.
COMPLETE, DIVERGENT = 1e-3, 2e-2
#: With a greater roughness, the integration is reported as not settled.
_TOO_ROUGH = 0.1

#: Arrays (n,) under any keys. Under "edge" is the greatest share that calls for a wider lattice.
Summary = Mapping[Any, Floats]
#: Summarises the points of some data sets. Points that are no lattice have no axes.
Summarise = Callable[[Ints, WeightedPoints, list[Axis]], Summary]


@dataclass
class Integrals:
    """Summaries of R posteriors, which are NaN where no lattice could hold the posterior.

    ``last`` has the latest points: for a single posterior, its best.
    """

    summary: dict[Any, Floats]
    settled: Mask
    last: tuple[WeightedPoints, list[Axis]] | None = None

    def add(self, sets: Ints, summary: Summary) -> None:
        """Enter the summaries of some posteriors."""
        for key, values in summary.items():
            self.summary.setdefault(key, np.full(len(self.settled), np.nan))[sets] = values

    def column(self, key: object) -> Floats:
        """Return one summary of all posteriors."""
        return self.summary.get(key, np.full(len(self.settled), np.nan))


def integrate(
    posterior: LogPosterior,
    modes: Modes,
    sets: Ints,
    summarise: Summarise,
) -> Integrals:
    """Integrate the chosen posteriors. Each has its own lattices, whatever the others need."""
    count, size = modes.centre.shape
    effort = _EFFORTS[size]
    steps = np.full((count, size), effort.step, float)
    depth = np.full(count, effort.depth, float)
    nodes = np.full(count, effort.nodes, float)
    found = Integrals({}, np.zeros(count, dtype=bool))
    for _ in range(_PASSES):
        again = np.zeros(count, dtype=bool)
        for part, lattice in _lattices(posterior, modes, sets, steps, depth, nodes):
            axes = [Axis.of(lattice, axis) for axis in range(size)]
            summary = summarise(part, lattice, axes)
            found.last = (lattice, axes)
            found.add(part, summary)
            roughness = np.where(lattice.missed, 1, [axis.roughness for axis in axes])
            beyond = lattice.sums(lattice.weight * lattice.edge)
            found.settled[part] = (roughness.max(axis=0) < _TOO_ROUGH) & (beyond < DIVERGENT)

            # The log of the roughness is about proportional to -1 / step.
            shrink = np.clip(np.log(roughness / 2) / np.log(effort.roughness / 4), *_SHRINK_RANGE)
            shrink = np.where(roughness > effort.roughness, shrink, 1)
            wider = (np.fmax(summary["edge"], beyond) > COMPLETE) & (depth[part] == effort.depth)
            room = np.log(effort.most_nodes / np.diff(lattice.first))
            widening = size / 2 * np.log(_DEEPER)
            wanted = -total(np.log(shrink))
            wider &= wanted + widening < room
            granted = np.clip(room / wanted, 0, 1)
            steps[part] *= (shrink ** np.where(wanted > 0, granted, 0)).T
            depth[part] *= np.where(wider, _DEEPER, 1)
            growth = np.minimum(wanted, room) + wider * widening
            nodes[part] = np.diff(lattice.first) * np.exp(growth)
            again[part] = growth > _LEAST_GROWTH
        sets = np.flatnonzero(again)
    return found


def _lattices(
    posterior: LogPosterior, modes: Modes, sets: Ints, steps: Floats, depth: Floats, nodes: Floats
) -> Iterator[tuple[Ints, Lattice]]:
    """Explore as many posteriors at once as fit in memory; leave out one that does not alone."""
    planned = np.cumsum(np.maximum(nodes[sets], _NODES_AT_ONCE / (_MOST_SETS - 1)))
    parts = np.split(sets, np.flatnonzero(np.diff(planned // _NODES_AT_ONCE)) + 1)
    while parts:
        if len(part := parts.pop()):
            lattice = explore(posterior, modes, part, steps[part], depth[part])
            if lattice is not None:
                yield part, lattice
            elif len(part) > 1:
                parts += np.array_split(part, min(len(part), 8))
