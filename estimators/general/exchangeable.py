"""Causes, or components of one law, whose labels the data cannot tell, and the order they get."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.likelihood.jets import total
from simstudy.models.model import Model
from simstudy.models.parameters import Parameter, Parameters, entries, to_bounded, to_unbounded
from simstudy.models.symmetries import Reweighing, remainder, symmetries

from .newton import Searches

ALIKE = "the data cannot tell these components apart, so they are ordered by {}"

_DIFFERENCE = 1e-6  # the step for the derivatives of the weights
#: The values of H at the middles of 16 parts of a law with equal probability.
_LEVELS = -np.log1p(-(np.arange(16) + 0.5) / 16)


@dataclass(frozen=True)
class Exchangeable:
    """Two components, and the data sets (R,) whose likelihood is the same if they change places.

    Attributes
    ----------
    first, second
        The parameters that swap. In order, the first of ``first`` is below that of ``second``.
    weights, reweigh
        A mixture's parameters that change as well, and what gives their new values.
    note
        Says which parameters decide the order.
    """

    first: tuple[Parameter, ...]
    second: tuple[Parameter, ...]
    where: Mask
    weights: tuple[Parameter, ...] = ()
    reweigh: Reweighing = remainder
    note: str = ""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """All that it concerns."""
        return self.first + self.second + self.weights

    @property
    def keys(self) -> tuple[int, int]:
        """The places of the parameter that must be the smaller, and of the larger."""
        return self.first[0].place, self.second[0].place

    def swapped(self, u: Floats) -> Floats:
        """Return the points (n, P) with the components exchanged."""
        rows, new = np.arange(len(u)), u.copy()
        one, other = entries(rows, self.first), entries(rows, self.second)
        new[one], new[other] = u[other], u[one]
        own, bounds = entries(rows, self.weights), [each.bounds for each in self.weights]
        if len(bounds) == 1 and sum(bounds[0]) == 1:  # The logit of 1 - p, with all its digits.
            new[own] = -u[own]
        elif bounds:
            values = self.reweigh(*to_bounded(u[own], bounds).T)
            new[own] = to_unbounded(np.transpose(values), bounds)
        return new

    def out_of_order(self, u: Floats, sets: Ints | slice = slice(None)) -> Ints:
        """Return the rows of the points that are to be swapped. Their weights must allow it."""
        low, high = self.keys
        rows = np.flatnonzero(self.where[sets] & (u[:, low] > u[:, high]))
        return rows[~np.isnan(self.swapped(u[rows])).any(axis=1)]

    def jacobian(self, u: Floats) -> Floats:
        """Return the derivatives of `swapped`; shape (n, P, P)."""
        axes = np.eye(u.shape[1])
        jacobian = np.tile(replace(self, weights=()).swapped(axes), (len(u), 1, 1))
        places = [each.place for each in self.weights]
        for j in places:
            up, down = (self.swapped(u + side * _DIFFERENCE * axes[j]) for side in (1, -1))
            jacobian[:, places, j] = np.nan_to_num((up - down)[:, places] / (2 * _DIFFERENCE))
        return jacobian

    def without(self, fixed: Mapping[str, float]) -> Self | None:
        """Leave out the pairs that are held at one value; None if what is held tells them apart."""
        pairs = list(zip(self.first, self.second, strict=True))
        free = [(one, other) for one, other in pairs if one.name not in fixed]
        told = any(fixed.get(one.name) != fixed.get(other.name) for one, other in pairs)
        if told or not free or any(each.name in fixed for each in self.weights):
            return None
        first, second = zip(*free, strict=True)
        return replace(self, first=first, second=second)

    def among(self, parameters: Parameters) -> Self:
        """Return the same pair for points that hold these parameters."""
        first, second, weights = (
            tuple(parameters[each.name] for each in group)
            for group in (self.first, self.second, self.weights)
        )
        return replace(self, first=first, second=second, weights=weights)


def within_laws(model: Model, causes: Sequence[Exchangeable], size: int) -> list[Exchangeable]:
    """List the components of each law, for the data sets that do not confuse its whole cause."""
    found = []
    for cause in model.causes:
        own = cause.parameters
        others = [each for other in model.causes if other != cause for each in other.parameters]
        for pairs, weights, reweigh in symmetries(cause.law) if set(own).isdisjoint(others) else ():
            where = np.ones(size, dtype=bool)
            for pair in causes:
                where &= ~pair.where | set(own).isdisjoint(pair.parameters)
            first, second = (tuple(own[j] for j in side) for side in zip(*pairs, strict=True))
            shares = tuple(own[j] for j in weights)
            found.append(Exchangeable(first, second, where, shares, reweigh))
    return found


def like(pattern: Floats, pairs: Sequence[Exchangeable], model: Model) -> Iterator[Exchangeable]:
    """Turn the pairs so that each data set's ``pattern`` (R, P), such as the truth, is in order.

    The order is by the parameter in which its components lie most standard errors apart, since
    estimates of that one cross least often. Without a pattern, it is by the first one, rising.
    """
    spread = _spreads(model, pattern)

    def separation(role: Sequence[Parameter]) -> Floats:
        gaps = [
            np.abs(a.of(pattern) - b.of(pattern)) / np.hypot(a.of(spread), b.of(spread))
            for a, b in combinations(role, 2)
        ]
        return np.asarray(np.nan_to_num(np.min(gaps, axis=0)))

    for pair in pairs:
        roles = sorted(
            ((_role(each, pairs), k) for k, each in enumerate(pair.first)),
            key=lambda item: item[0][0].place,
        )
        # The last component of a mixture has no weight of its own, so the weights are fewer.
        roles = [item for item in roles if len(item[0]) == max(len(role) for role, _ in roles)]
        chosen = np.argmax([separation(role) for role, _ in roles], axis=0)
        for number, (role, k) in enumerate(roles):
            first, second = (side[k:] + side[:k] for side in (pair.first, pair.second))
            falls = first[0].of(pattern) > second[0].of(pattern)
            note = ALIKE.format(f"{', '.join(p.name for p in role[:-1])} and {role[-1].name}")
            for one, other, rows in (first, second, ~falls), (second, first, falls):
                if (where := pair.where & rows & (chosen == number)).any():
                    yield replace(pair, first=one, second=other, where=where, note=note)


def _role(parameter: Parameter, pairs: Sequence[Exchangeable]) -> list[Parameter]:
    """Return a parameter with all that it can change places with, such as each shape."""
    role = {parameter}
    for _ in pairs:
        for pair in pairs:
            for both in zip(pair.first, pair.second, strict=True):
                role |= set(both) if role & set(both) else set()
    return sorted(role, key=lambda each: each.place)


@np.errstate(all="ignore")
def _spreads(model: Model, points: Floats) -> Floats:
    """Return each parameter's standard error from one lifetime, if the others were known."""
    spread = np.ones(points.shape)
    for cause in model.causes:
        own, size, law = cause.of(points), len(cause.places), cause.law.at(model.probes[0])
        if len(rows := np.flatnonzero(np.isfinite(own).all(axis=1))):
            u, which = np.unique(own[rows], axis=0, return_inverse=True)
            cumulative, log_hazard = law.terms(law.inverse_at(_LEVELS[None], u), u)
            scores = np.nan_to_num((log_hazard - cumulative)[1 : 1 + size], posinf=0, neginf=0)
            spread[cause.entries(rows)] = (scores**2).mean(axis=2).T[which] ** -0.5
    return spread


def ordered(u: Floats, pairs: Sequence[Exchangeable]) -> Floats:
    """Return a point of each data set with its components in order."""
    u = u.copy() if pairs else u
    for _ in {pair.keys for pair in pairs}:
        for pair in pairs:
            rows = pair.out_of_order(u)
            u[rows] = pair.swapped(u[rows])
    return u


def put_in_order(searches: Searches, sets: Ints, pairs: Sequence[Exchangeable]) -> None:
    """Do the same to some searches, in the passes of a bubble sort."""
    for _ in {pair.keys for pair in pairs}:
        for pair in pairs:
            if len(rows := pair.out_of_order(searches.u, sets)):
                old = searches.take(rows)
                u = pair.swapped(old.u)
                there, back = pair.jacobian(old.u), pair.jacobian(u)  # A swap undoes itself.
                new = replace(
                    old,
                    u=u,
                    covariance=_times(_times(there, old.covariance), there.mT),
                    information=_times(_times(back.mT, old.information), back),
                    step=_times(there, old.step[..., None])[..., 0],
                    drift=_times(there, old.drift[..., None])[..., 0],
                )
                searches.put(rows, new)


def _times(left: Floats, right: Floats) -> Floats:
    """Multiply matrices (n, ., .). Unlike BLAS, this rounds alike for any n."""
    return total(np.moveaxis(left[..., None] * right[:, None], 2, 0))
