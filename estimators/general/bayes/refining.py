"""Summarise each posterior on finer and wider lattices, until its integrals have settled."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.likelihood.jets import total

from .lattice import MOST_SETS, Lattice, explore
from .marginals import Axis
from .modes import Modes
from .posterior import Posterior


class _Effort(NamedTuple):
    step: float  # at first, in standard deviations
    depth: float  # the fall of the log density at which a lattice ends, at first
    nodes: int  # about as many as that takes
    roughness: float  # that is aimed at
    most_nodes: int  # that are planned


_EFFORTS = {
    1: _Effort(0.12, 30, 150, 1e-6, 20_000),
    2: _Effort(0.55, 14, 400, 7e-4, 100_000),
    3: _Effort(0.6, 13, 6000, 1e-2, 400_000),
    4: _Effort(0.7, 11, 25_000, 3e-2, 800_000),
    5: _Effort(0.8, 11, 100_000, 5e-2, 1_000_000),
}
MOST_PARAMETERS = max(_EFFORTS)
_NODES_AT_ONCE = 150_000
_PASSES = 8
_DEEPER = 2.5
#: An integral is complete if the edge holds a smaller share of it than the first of these. If the
#: share stays above the second, it is taken not to exist.
COMPLETE, ENDLESS = 1e-3, 2e-2
_TOO_ROUGH = 0.1

#: Arrays (n,) under any keys. Under "edge" is the greatest share that calls for a wider lattice.
Summary = Mapping[Any, Floats]


@dataclass
class Integrals:
    """Summaries of R posteriors, which are NaN where no lattice could hold the posterior.

    ``last`` is the latest lattice: for a single posterior, its best.
    """

    summary: dict[Any, Floats]
    settled: Mask
    last: tuple[Lattice, list[Axis]] | None = None


def integrate(
    posterior: Posterior,
    modes: Modes,
    sets: Ints,
    summarise: Callable[[Lattice, list[Axis]], Summary],
) -> Integrals:
    """Integrate the chosen posteriors. Each has its own lattices, whatever the others need."""
    (count, size), effort = modes.centre.shape, _EFFORTS[modes.centre.shape[1]]
    steps, depth = np.full((count, size), effort.step, float), np.full(count, effort.depth, float)
    nodes, found = np.full(count, float(effort.nodes)), Integrals({}, np.zeros(count, dtype=bool))
    for _ in range(_PASSES):
        again = np.zeros(count, dtype=bool)
        for part, lattice in _lattices(posterior, modes, sets, steps, depth, nodes):
            axes = [Axis.of(lattice, axis) for axis in range(size)]
            summary, found.last = summarise(lattice, axes), (lattice, axes)
            for key, values in summary.items():
                found.summary.setdefault(key, np.full(count, np.nan))[part] = values
            roughness = np.where(lattice.missed, 1, [axis.roughness for axis in axes])
            beyond = lattice.sums(lattice.weight * lattice.edge)
            found.settled[part] = (roughness.max(axis=0) < _TOO_ROUGH) & (beyond < ENDLESS)

            # The log of the roughness is about proportional to -1 / step.
            shrink = np.clip(np.log(roughness / 2) / np.log(effort.roughness / 4), 0.4, 0.8)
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
            nodes[part], again[part] = np.diff(lattice.first) * np.exp(growth), growth > 0.2
        sets = np.flatnonzero(again)
    return found


def _lattices(
    posterior: Posterior, modes: Modes, sets: Ints, steps: Floats, depth: Floats, nodes: Floats
) -> Iterator[tuple[Ints, Lattice]]:
    """Explore as many posteriors at once as fit in memory; leave out one that does not alone."""
    planned = np.cumsum(np.maximum(nodes[sets], _NODES_AT_ONCE / (MOST_SETS - 1)))
    parts = np.split(sets, np.flatnonzero(np.diff(planned // _NODES_AT_ONCE)) + 1)
    while parts:
        if len(part := parts.pop()):
            lattice = explore(posterior, modes, part, steps[part], depth[part])
            if lattice is not None:
                yield part, lattice
            elif len(part) > 1:
                parts += np.array_split(part, min(len(part), 8))
