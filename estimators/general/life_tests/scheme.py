"""Life tests as a `Scheme`: their likelihood, with starts and obstacles from the data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.life_test import LifeTests
from simstudy.generators.lifetimes import redraw
from simstudy.models.law import Law
from simstudy.models.likelihood.life_tests import LifeTestLikelihood, weights
from simstudy.models.mechanism import Mechanism
from simstudy.models.model import Model
from simstudy.models.parameters import POSITIVE, entries
from simstudy.models.symmetries import overweight

from ..edges import Edge, edges_of
from ..exchangeable import Exchangeable
from ..starts import from_line, has_several_parts, matching, on_line, scattered

#: A cause without failures counts as this many, so that its start is finite.
_LEAST_FAILURES = 0.1
#: Times with a smaller spread are tied but for rounding, and say nothing of the slope.
_LEAST_SPREAD = 1e-12
_SCATTERED_STARTS = 8


@dataclass(frozen=True)
class LifeTestScheme:
    """Life tests, with a law for each of their causes, or one law if they name none.

    ``drawn_at`` is the point at which a bootstrap drew each test: an estimate, and a good start.
    """

    model: Model
    tests: LifeTests
    drawn_at: Floats | None = None

    @property
    def data(self) -> LifeTests:
        """The tests."""
        return self.tests

    @cached_property
    def likelihood(self) -> LifeTestLikelihood:
        """The log-likelihood."""
        return LifeTestLikelihood(self.model, self.records)

    @cached_property
    def records(self) -> LifeTests:
        """The tests, in which `origin` is the time before which nothing can fail."""
        return self.tests if self.model.is_positive else self.tests.on_the_real_line()

    @property
    def origin(self) -> float:
        """The time that stands for the start."""
        return 0.0 if self.model.is_positive else -np.inf

    @property
    def conditions(self) -> dict[str, Floats]:
        """The covariates of each test's first unit, for methods that need all alike; (R, 1)."""
        return {name: x[:, :1] for name, x in (self.tests.covariates or {}).items()}

    @property
    def size(self) -> int:
        """The number of data sets."""
        return len(self.tests)

    @property
    def failures(self) -> Floats:
        """The failures of each test."""
        return np.asarray(self._weights[0].sum(axis=1))

    @cached_property
    def observations(self) -> Floats:
        """The units, or groups, on test."""
        time, (failing, leaving) = self.records.time, self._weights
        return np.asarray((leaving * ((time > self.origin) | (failing > 0))).sum(axis=1))

    def starts(self, fixed: Mapping[str, float]) -> list[Floats]:
        """Match each law to a rough Weibull fit, with masked failures shared out equally."""
        has_one_start = len(self._laws) == 1 and not has_several_parts(self._laws[0])
        if self.drawn_at is not None and self._ascends and has_one_start and not fixed:
            start = self.likelihood.ascended(self.drawn_at)
            if len(rest := np.flatnonzero(start[:, 0] == self.drawn_at[:, 0])):
                afresh = replace(self, tests=self.tests.select(rest), drawn_at=None)
                (start[rest],) = afresh.starts(fixed)
            return [start]
        start = np.empty((len(self.tests), len(self.model.parameters)), order="F")
        for cause, law, line in zip(self.model.causes, self._probed, self._lines, strict=True):
            start[:, cause.columns] = _start(law, *line, cause.held(fixed))
        if self._ascends and not fixed:
            start = self.likelihood.ascended(start)
        return [start, *self._other_starts(start), *self._scattered_starts(start, fixed)]

    def _scattered_starts(self, start: Floats, fixed: Mapping[str, float]) -> Iterator[Floats]:
        """For each law of several parts, yield the likeliest of many points."""
        everyone = np.arange(len(start))
        for cause, (centre, _, _, last) in zip(self.model.causes, self._lines, strict=True):
            if has_several_parts(cause.law):
                # It is rounded, since its last bits depend on the size of the batch.
                middle, law = last + np.round(centre - last, 2), self.model.probed(cause.law)
                own = scattered(law, cause.of(start), middle, cause.held(fixed))
                points = np.tile(start, (len(own), 1, 1))
                points[..., cause.columns] = own
                flat = points.reshape(-1, start.shape[1])
                values = self.likelihood.values(flat, np.tile(everyone, len(own)))
                values[overweight(self.model, flat)] = np.nan
                ranking = np.argsort(-values.reshape(len(own), -1), axis=0, kind="stable")
                yield from points[ranking[:_SCATTERED_STARTS], everyone]

    def _other_starts(self, start: Floats) -> list[Floats]:
        """Where most causes are masked, try each as that of the early or the late failures."""
        if len(self._laws) == 1 or self.tests.candidates is None:
            return []
        failing, _ = self._weights
        masked = (failing * (self._candidate_count > 1)).sum(axis=1)
        if len(rows := np.flatnonzero(2 * masked >= failing.sum(axis=1))) == 0:
            return []
        others = []
        for cause, rough in zip(self.model.causes, self._lines, strict=True):
            centre, height, slope, last = (each[rows] for each in rough)
            early, late = (centre, height, slope / 2), (centre, height - 1, slope * 3)
            for line in early, late, (last, np.zeros_like(last), slope * 30):
                other = np.full_like(start, np.nan)
                other[rows] = start[rows]
                other[cause.entries(rows)] = _start(self.model.probed(cause.law), *line, last, {})
                others.append(other)
        return others

    def obstacles(self) -> dict[str, Mask]:
        """Find the data sets without failures, the causes never seen, and impossible times."""
        tests, (failing, leaving) = self.records, self._weights
        shape = len(tests.time), len(self.model.parameters)
        seen = np.asarray(failing.any(axis=1))
        found = {"no unit failed": np.broadcast_to(~seen[:, None], shape)}
        for k, cause in enumerate(self.model.causes if len(self._laws) > 1 else ()):
            where = found[f"no failure can be of the cause {cause.label}"] = np.zeros(shape, bool)
            unseen = ~(self._failures[k] > 0).any(axis=1)
            where[entries(seen & unseen, self.model.parameters_only_of(cause))] = True
        drawn_positive = tests.design is not None and tests.design.model.is_positive
        for law in dict.fromkeys(self._laws):
            start, end = law.support
            if not (drawn_positive and law.support == POSITIVE):
                latest = tests.time if tests.upper is None else np.fmax(tests.time, tests.upper)
                own = sum(self._failures[k] for k, each in enumerate(self._laws) if each == law)
                late = (tests.time >= end) & (leaving > 0)
                if law.discrete:  # Units may fail at its end, but not outlive it.
                    late &= (tests.time > end) | (leaving > failing) | (latest > tests.time)
                outside = ((latest <= start) & (own > 0)) | late
                first = start + law.discrete
                reason = f"a time lies outside the law's support, from {first:g} to {end:g}"
                found[reason] = np.broadcast_to(outside.any(axis=1, keepdims=True), shape)
        return found

    def edges(self) -> list[Edge]:
        """Find the parameters that alone set an end of a support, and how far each can go."""
        tests, (failing, leaving), found = self.records, self._weights, list[Edge]()
        if not any(law.moves for law in self._laws):
            return found
        latest = tests.time if tests.upper is None else np.fmax(tests.time, tests.upper)
        for k, cause in enumerate(self.model.causes):
            if not cause.law.moves:
                continue
            certain = (failing > 0) & (self._failures[k] == failing)
            first = np.where(certain, latest, np.inf).min(axis=1)
            last = np.where(leaving > 0, tests.time, -np.inf).max(axis=1)
            seen = np.where((leaving > 0) & np.isfinite(latest), latest, np.nan)
            spread = np.fmax.reduce(seen, axis=1) - np.fmin.reduce(seen, axis=1)
            found += edges_of(cause, first, last, spread)
        return found

    def exchangeable(self) -> list[Exchangeable]:
        """Find the pairs of causes with one law that every failure names together or not at all."""
        pairs = []
        for (j, first), (k, second) in combinations(enumerate(self.model.causes), 2):
            if first.law == second.law and not self.model.shared:
                one, other = self._failures[j], self._failures[k]
                same = (one == other).all(axis=1) & one.any(axis=1)
                pairs.append(Exchangeable(first.parameters, second.parameters, same))
        return pairs

    def by_sample(self) -> list[Self]:
        """Return the scheme of each sample."""
        tests = self.tests
        return [replace(self, tests=tests.of_samples([x])) for x in tests.samples] or [self]

    def redrawn(self, u: Floats, sets: Ints, rng: np.random.Generator) -> Self:
        """Draw new tests under the plans of ``sets``."""
        mechanism = Mechanism(self.model, self.model.parameters.to_bounded(u))
        return replace(self, tests=redraw(rng, self.tests, sets, mechanism), drawn_at=u)

    def select(self, rows: slice) -> Self:
        """Return the scheme of some of the tests."""
        drawn_at = None if self.drawn_at is None else self.drawn_at[rows]
        return replace(self, tests=self.tests.select(rows), drawn_at=drawn_at)

    @cached_property
    def _laws(self) -> list[Law]:
        return [cause.law for cause in self.model.causes]

    @cached_property
    def _probed(self) -> list[Law]:
        return [self.model.probed(law) for law in self._laws]

    @property
    def _ascends(self) -> bool:
        """A sample alone may not identify a regression, and would then go far along a ridge."""
        return self.likelihood.ascends and not (self.model.sample and self.model.ranges)

    @cached_property
    def _weights(self) -> tuple[Floats, Floats]:
        return weights(self.tests)

    @cached_property
    def _failures(self) -> list[Floats]:
        """Each row's failures of each cause, with masked ones shared out equally."""
        failing, candidates = self._weights[0], self.tests.candidates
        if len(self._laws) == 1 or candidates is None:
            return [failing] * len(self._laws)
        share = failing / np.maximum(self._candidate_count, 1)
        return [share * candidates[..., k] for k in range(len(self._laws))]

    @cached_property
    def _candidate_count(self) -> Ints:
        return np.asarray(np.asarray(self.tests.candidates).sum(axis=2))

    @cached_property
    def _lines(self) -> list[tuple[Floats, Floats, Floats, Floats]]:
        """Each cause's `_rough_line`, with a failure between inspections at their middle."""
        tests, found = self.records, []
        _, leaving = self._weights
        if tests.group_size > 1:
            leaving = tests.group_size * leaving
        for k, law in enumerate(self._laws):
            time = tests.time
            if tests.upper is not None:
                start, end = law.support
                middle = (np.maximum(time, start) + np.minimum(tests.upper, end)) / 2
                time = np.where(np.isfinite(middle), middle, np.fmax(time, tests.upper))
            plain = time is tests.time and law.support == POSITIVE
            z = self.likelihood.log_time if plain else on_line(law, time)
            found.append(_rough_line(z, self._failures[k], leaving))
        return found


def _rough_line(
    z: Floats, failing: Floats, leaving: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Fit a line to log H against z, with a slope from the failures' spread.

    Return the failures' mean z, the line's height there, its slope, and the greatest z.
    """

    def summed(*columns: Floats) -> Floats:
        return np.asarray(np.einsum(",".join(["rk"] * len(columns)) + "->r", *columns))

    if not (inside := np.isfinite(z)).all():
        failing, leaving = failing * inside, leaving * inside
        z = np.where(inside, z, np.where(inside, z, np.inf).min(axis=1, keepdims=True))
    last, failures = z.max(axis=1), summed(failing)
    centre = np.where(failures > 0, summed(failing, z) / failures, last)
    failures = np.maximum(failures, _LEAST_FAILURES)
    z = z - centre[:, None]
    # A Weibull's 1 / shape is 0.78 standard deviations of z. Heavy censoring hides some of that.
    spread = np.maximum(0.8 * np.sqrt(summed(failing, z, z) / failures), (last - centre) / 3)
    slope = 1 / np.where(spread > _LEAST_SPREAD, spread, 1)
    exposure = z * slope[:, None]
    np.exp(exposure, out=exposure)
    return centre, np.log(failures / summed(exposure, leaving)), slope, last


def _start(
    law: Law,
    centre: Floats,
    height: Floats,
    slope: Floats,
    last: Floats,
    fixed: Mapping[int, float],
) -> Floats:
    sides = np.array([[-1.0], [1.0]])
    return matching(law, from_line(law, centre + sides / slope).T, (height + sides).T, last, fixed)
