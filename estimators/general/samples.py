"""Independent samples whose models differ, as one `Scheme`: their log-likelihoods add up."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.design import Design
from simstudy.models.likelihood import Derivatives, Likelihood, Objective
from simstudy.models.model import Model

from .edges import Edge
from .exchangeable import Exchangeable
from .scheme import Scheme

_LEAST_WEIGHT = 1e-3  # of a sample without failures, in a start that it alone must give


@dataclass(frozen=True)
class Sum:
    """The sum of some objectives, each a function of the entries at some places of a point."""

    terms: Sequence[tuple[Any, list[int]]]

    def values(self, u: Floats, sets: Ints) -> Floats:
        """Return the values alone."""
        return np.asarray(sum(term.values(u[:, places], sets) for term, places in self.terms))

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        """Return the values with their gradients and Hessians."""
        n, size = u.shape
        value, gradient, hessian = np.zeros(n), np.zeros((size, n)), np.zeros((size, size, n))
        for term, places in self.terms:
            own = term.derivatives(u[:, places], sets)
            value += own.value
            gradient[places] += own.gradient.T
            hessian[np.ix_(places, places)] += own.hessian.T
        return Derivatives(value, gradient.T, hessian.T)


def places_of(part: Scheme, model: Model) -> list[int]:
    """Return where a part's parameters lie in the points of the whole model."""
    return [model.parameters[name].place for name in part.model.parameters]


def over_samples(scheme: Scheme, objective: Callable[[Scheme], Objective]) -> Objective:
    """Return the sum of an objective of each sample."""
    samples = scheme.by_sample()
    if len(samples) == 1:
        return objective(samples[0])
    return Sum([(objective(each), places_of(each, scheme.model)) for each in samples])


def scheme_of_samples(model: Model, data: Any, single: Callable[[Model, Any], Scheme]) -> Scheme:
    """Return the scheme of any data. Samples with one model share a ``single`` scheme."""
    groups: dict[object, list[Model]] = {}
    for sample in model.samples:
        groups.setdefault((sample, data.group_size_of(sample.sample)), []).append(sample)
    if len(groups) < 2:
        return single(model, data)
    parts = []
    for group in groups.values():
        own = replace(group[0], ranges=model.ranges)
        parts.append(single(own, data.of_samples([each.sample for each in group])))
    return JointScheme(model, tuple(parts), data.design)


@dataclass(frozen=True)
class JointScheme:
    """A model with the schemes of its samples, which share the parameters that have one name."""

    model: Model
    parts: tuple[Scheme, ...]
    design: Design | None

    @property
    def data(self) -> Any:
        """The data of all samples."""
        found: dict[str, Any] = {}
        for part in self.parts:
            own = part.data
            found |= {x: own.of_samples([x]) for x in own.samples} or {part.model.sample: own}
        return own.of({each.sample: found[each.sample] for each in self.model.samples}, self.design)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The log-likelihood."""
        return Sum([(part.likelihood, places) for part, places in self._placed])

    @property
    def size(self) -> int:
        """The number of data sets."""
        return self.parts[0].size

    @property
    def failures(self) -> Floats:
        """The failures in all samples."""
        return np.asarray(sum(part.failures for part in self.parts))

    @cached_property
    def observations(self) -> Floats:
        """The size of all samples."""
        return np.asarray(sum(part.observations for part in self.parts))

    def starts(self, fixed: Mapping[str, float]) -> list[Floats]:
        """Average the samples' starts, by their failures. Then try each further start of one."""
        own = [part.starts(fixed) for part in self.parts]
        total, weights = np.zeros((2, self.size, len(self.model.parameters)))
        for (part, places), (start, *_) in zip(self._placed, own, strict=True):
            weight = np.maximum(part.failures, _LEAST_WEIGHT)[:, None]
            total[:, places] += weight * start
            weights[:, places] += weight
        starts = [np.asfortranarray(total / weights)]
        for (_, places), (_, *others) in zip(self._placed, own, strict=True):
            for other in others:
                starts.append(starts[0].copy())
                starts[-1][:, places] = other
                starts[-1][np.isnan(other).any(axis=1)] = np.nan
        return starts

    def obstacles(self) -> dict[str, Mask]:
        """Spare what another sample tells of, unless a sample's data are impossible."""
        shape = self.size, len(self.model.parameters)
        found, informed = {}, np.zeros(shape, dtype=bool)
        impossible = np.zeros((shape[0], 1), dtype=bool)
        for part, places in self._placed:
            free = np.ones((shape[0], len(places)), dtype=bool)
            for why, where in part.obstacles().items():
                reason = f"{why} in the sample {part.model.sample}"
                found[reason] = np.zeros(shape, dtype=bool)
                found[reason][:, places] = where
                fatal = (where.all(axis=1) & (part.failures > 0))[:, None]
                found[reason] |= fatal
                impossible |= fatal
                free &= ~where
            informed[:, places] |= free
        return {why: where & (impossible | ~informed) for why, where in found.items()}

    def edges(self) -> list[Edge]:
        """Return the nearest edge of each parameter."""
        found: dict[tuple[str, int], Edge] = {}
        for edge in (edge for part in self.parts for edge in part.edges()):
            name, side = key = edge.parameter.name, edge.side
            other = found.get(key, edge)
            nearer = side * edge.limit <= side * other.limit
            limit = np.where(nearer, edge.limit, other.limit)
            spread = np.where(nearer, edge.spread, other.spread)
            found[key] = Edge(self.model.parameters[name], side, limit, spread)
        return list(found.values())

    def exchangeable(self) -> list[Exchangeable]:
        """Return none: only the causes of a single model are put in order."""
        return []

    def by_sample(self) -> Sequence[Scheme]:
        """Return the scheme of each sample."""
        return [sample for part in self.parts for sample in part.by_sample()]

    def redrawn(self, u: Floats, sets: Ints, rng: np.random.Generator) -> Self:
        """Draw each sample anew."""
        parts = (part.redrawn(u[:, places], sets, rng) for part, places in self._placed)
        return replace(self, parts=tuple(parts))

    def select(self, rows: slice) -> Self:
        """Return the scheme of some of the data sets."""
        return replace(self, parts=tuple(part.select(rows) for part in self.parts))

    @cached_property
    def _placed(self) -> list[tuple[Scheme, list[int]]]:
        return [(part, places_of(part, self.model)) for part in self.parts]
