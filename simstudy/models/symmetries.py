"""The components of one law that can change places, as in a mixture or a sum of hazards.

Every way to swap parameters in pairs is tried on the formula's values, so it does not matter how
the components are written.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations, islice, permutations
from typing import Any, NamedTuple

import numpy as np

from simstudy.contract import Floats, Mask
from simstudy.models.law import Law
from simstudy.models.model import Model
from simstudy.models.parameters import UNIT, Parameter, to_bounded

Pairs = tuple[tuple[int, int], ...]
Reweighing = Callable[..., tuple[Any, ...]]

#: Components with more parameters are not looked for, nor are more swaps than this tried.
_MOST_PAIRS, _MOST_SWAPS = 4, 20_000
#: Values agree if they differ by less than the first share, and differ if by more than the second.
_ROUNDING, _CHANGE = 1e-8, 1e-5
_CANCELLED = 1e-13  # what is left of a difference of numbers near 1
_TIMES = (1e-3, 0.07, 0.3, 0.6, 0.9, 1.3, 2.0, 5.0, 30.0, 1e3)


def remainder(weight: Any, *others: Any) -> tuple[Any, ...]:
    """Swap a weight with the last, which is what all the others leave of 1."""
    return 1 - weight - sum(others), *others


def _first_and_second(p: Any, q: Any) -> tuple[Any, ...]:
    """Swap two of the weights p, (1 - p) q and (1 - p) (1 - q)."""
    return (1 - p) * q, p / (1 - (1 - p) * q)


def _first_and_third(p: Any, q: Any) -> tuple[Any, ...]:
    return (1 - p) * (1 - q), (1 - p) * q / (1 - (1 - p) * (1 - q))


class Symmetry(NamedTuple):
    """Parameters, by their places, that swap in ``pairs`` while any ``weights`` get new values."""

    pairs: Pairs
    weights: tuple[int, ...] = ()
    reweigh: Reweighing = remainder


@lru_cache(maxsize=64)
@np.errstate(all="ignore")
def symmetries(law: Law) -> tuple[Symmetry, ...]:
    """Return the swaps of two components that leave a law as it is.

    >>> from simstudy.models.settings import Formula, as_law
    >>> symmetries(as_law(Formula(cumulative_hazard="(t/a)^b + t^d / c^d")))[0].pairs
    ((0, 3), (1, 2))
    """
    values = _Values(law)
    found: list[Symmetry] = []
    for size in range(1, _MOST_PAIRS + 1):
        swaps = list(islice(_pairings(law, values.influential, size), _MOST_SWAPS))
        points = np.tile(values.point, (len(swaps), 1))
        for row, pairs in zip(points, swaps, strict=True):
            for one, other in pairs:
                row[one], row[other] = row[other], row[one]
        for weights, reweigh in _reweighings(values.weights):
            rows = [k for k, pairs in enumerate(swaps) if set(weights).isdisjoint(sum(pairs, ()))]
            moved = points[rows]
            if weights:
                moved[:, weights] = reweigh(*values.point[list(weights)])
            for k in np.compress(values.agree(moved, _ROUNDING), rows):
                # What contains an earlier one swaps two further components at the same time.
                if not any(set(each.pairs) <= set(swaps[k]) for each in found):
                    found.append(Symmetry(swaps[k], weights, reweigh))
    return tuple(found)


def summed_weights(model: Model) -> list[tuple[Parameter, ...]]:
    """Return each mixture's weights whose sum must stay below 1, unless their bounds see to it."""
    groups = [
        tuple(cause.parameters[j] for j in sorted(weights))
        for cause in model.causes
        for _, weights, reweigh in symmetries(cause.law)
        if reweigh is remainder
    ]
    return [group for group in dict.fromkeys(groups) if sum(p.bounds[1] for p in group) > 1]


def overweight(model: Model, u: Floats) -> Mask:
    """Mark the points at which a mixture's last weight is negative, so that it is no law."""
    marked = np.zeros(len(u), dtype=bool)
    for group in summed_weights(model):
        marked |= sum(weight.value(u) for weight in group) > 1
    return marked


class _Values:
    """A law's formula and the ends of its support, at a point without any special value."""

    def __init__(self, law: Law) -> None:
        self.law = law.at({name: 0.77 + k / 7 for k, name in enumerate(law.covariates)})
        self.trees = [law.tree, *(tree for tree in law.end_trees if tree.constant is None)]
        # A formula with kinks must be seen on both sides of each.
        marks = {abs(node.constant or 0) for node in self.trees[0].walk()}
        times = np.array([*_TIMES, *(1.07 * mark for mark in marks)])
        self.times = np.concatenate([times, -times * (not law.is_positive)])
        golden = np.arange(1, len(law.parameters) + 1) * 0.618034 % 1
        shares = np.isfinite(law.bounds).all(axis=1)  # These are small, so that they sum below 1.
        self.point = to_bounded(golden - np.where(shares, 2, 0.4), law.bounds)
        self.plain = self.at(self.point[None])[0]

    def at(self, points: Floats) -> Floats:
        """Return the values at each point, in a row."""
        named = self.law.named(points[:, None]) | {self.law.variable: self.times}
        shape = len(points), len(self.times)
        return np.hstack([np.broadcast_to(tree.evaluate(named), shape) for tree in self.trees])

    def agree(self, points: Floats, tolerance: float) -> Mask:
        """Mark the points whose values are those of the plain one."""
        same = np.isclose(self.at(points), self.plain, tolerance, _CANCELLED)
        return np.asarray(same[:, np.isfinite(self.plain)].all(axis=1))

    @property
    def influential(self) -> list[int]:
        """The parameters whose change shows in the values. Of any other, nothing can be told."""
        return np.flatnonzero(~self.agree(self._stretched(1.1), _CHANGE)).tolist()

    @property
    def weights(self) -> list[int]:
        """The parameters that may be a mixture's: those in (0, 1), or in which it is linear."""
        middle = (self.at(self._stretched(0.9)) + self.at(self._stretched(1.1))) / 2
        linear = np.isclose(middle, self.plain, _ROUNDING, _CANCELLED, equal_nan=True).all(axis=1)
        return [j for j in self.influential if linear[j] or self.law.bounds[j] == UNIT]

    def _stretched(self, factor: float) -> Floats:
        return np.asarray(self.point * np.where(np.eye(len(self.point)), factor, 1))


def _pairings(law: Law, places: Sequence[int], size: int) -> Iterator[Pairs]:
    """Yield each way to choose so many pairs of parameters with equal bounds."""
    if size == 0:
        yield ()
        return
    for one, other in combinations(places, 2):
        if law.bounds[one] == law.bounds[other]:
            later = [j for j in places if j > one and j != other]
            yield from (((one, other), *rest) for rest in _pairings(law, later, size - 1))


def _reweighings(weights: Sequence[int]) -> Iterator[tuple[tuple[int, ...], Reweighing]]:
    yield (), remainder
    for weight in weights:
        others = [j for j in weights if j != weight]
        for count in range(3):
            yield from (((weight, *some), remainder) for some in combinations(others, count))
    for pair in permutations(weights, 2):
        yield from ((pair, reweigh) for reweigh in (_first_and_second, _first_and_third))
