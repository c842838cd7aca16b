"""The nodes of a lattice at which a posterior is not negligible, found by spreading from its modes.

Along each axis, node number z lies at STRETCH sinh(z step / STRETCH) standard deviations from the
mode, so that a long tail takes few nodes. The trapezoid rule on such nodes converges geometrically.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.likelihood.jets import total

from .modes import Modes
from .posterior import Posterior

STRETCH = 4.0
MOST_SETS = 1024
MOST_NODES = 1_500_000
_FARTHEST = 12 * STRETCH  # of z step: 300,000 standard deviations


@dataclass(frozen=True)
class Lattice:
    """The N nodes of n posteriors, those of each together.

    Attributes
    ----------
    keys
        In rising order, each node's posterior and its number along each axis, packed in bits.
    u, weight
        The model's points (N, P), and their posterior probabilities.
    edge
        The nodes beyond which the lattice was not followed.
    missed
        The posteriors with a further mode that the lattice is too coarse to see; shape (n,).
    """

    keys: Ints
    u: Floats
    weight: Floats
    edge: Mask
    missed: Mask

    @cached_property
    def first(self) -> Ints:
        """Where each posterior's nodes begin, and then N."""
        owners, size = np.arange(len(self.missed) + 1), self.u.shape[1]
        return np.asarray(np.searchsorted(self.keys, owners << (_bits(size) * size)))

    def sums(self, terms: Floats) -> Floats:
        """Add up a number per node for each posterior."""
        return np.add.reduceat(terms, self.first[:-1])

    def spread(self, values: Floats) -> Floats:
        """Repeat a number per posterior for each of its nodes."""
        return values.repeat(np.diff(self.first))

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


def explore(
    posterior: Posterior, modes: Modes, sets: Ints, steps: Floats, depth: Floats
) -> Lattice | None:
    """Follow each posterior until its log density has fallen by ``depth``; None if too far."""
    n, size = steps.shape
    bits, centre, root = _bits(size), modes.centre[sets], modes.root[sets]
    places, middle = 2 ** (bits * np.arange(size)[::-1]), 2 ** (bits - 1)
    origins = (np.arange(n) << (bits * size)) + middle * places.sum()
    limits = np.minimum(_FARTHEST / steps, middle - 2).astype(np.int64)

    def evaluate(keys: Ints) -> tuple[Floats, Floats, Floats, Mask]:
        counts = np.bincount(keys >> (bits * size), minlength=n)
        v, log_slope, inside = centre.T.repeat(counts, axis=1), np.zeros(len(keys)), np.True_
        for j in range(size):
            z = ((keys >> (bits * (size - 1 - j))) & (2**bits - 1)) - middle
            stretched = np.sinh(z * (steps[:, j] / STRETCH).repeat(counts))
            v[j:] += (STRETCH * root[:, j:, j].T).repeat(counts, axis=1) * stretched
            log_slope += np.log(1 + stretched**2) / 2
            inside = inside & (np.abs(z) <= limits[:, j].repeat(counts))
        owners = sets.repeat(counts)
        u, log_prior = posterior.located(v.T, owners)
        density = posterior.problem.likelihood.values(u, owners) + log_prior
        density = np.where(density < np.inf, density, -np.inf)
        return u, density, density + log_slope, np.asarray(inside)

    ball, rim = _ball(size)
    seeds, missed = [(origins[:, None] + ball @ places).ravel()], np.zeros(n, dtype=bool)
    for points, values in modes.others:
        if len(rows := np.flatnonzero(~np.isnan(values[sets]))):
            z = _numbers(points[sets[rows]] - centre[rows], root[rows], steps[rows])
            seeds.append(origins[rows] + z.clip(-limits[rows], limits[rows]) @ places)
            missed[rows] |= evaluate(seeds[-1])[1] < values[sets[rows]] - size

    known = new = _distinct(np.concatenate(seeds)) if len(seeds) > 1 else seeds[0]
    waves, peak = [], np.full(n, -np.inf)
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
        places_in_known, outermost = np.searchsorted(known, near), np.True_
        unknown = known.take(places_in_known, mode="clip") != near
        new = near[unknown]
        known = np.insert(known, places_in_known[unknown], new)

    keys, u, log_weight, edge = map(np.concatenate, zip(*waves, strict=True))
    order, owners = np.argsort(keys, kind="stable"), known >> (bits * size)
    weight = np.exp(log_weight[order] - peak[owners])
    weight /= np.bincount(owners, weight)[owners]
    return Lattice(known, u.T.take(order, axis=1).T, weight, edge[order], missed)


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
    return np.asarray(np.rint(STRETCH * np.arcsinh(standard / STRETCH) / steps), dtype=np.int64)
