"""Jeffreys's (1946) prior: the root of the determinant of the expected information.

For a continuous law, the information is the expected sum over the failures of s s', where s is the
gradient of log h (Efron and Johnstone, 1990). That is an integral over the level of H, weighted by
the expected number at risk there.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import permutations
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.life_test import LifeTest
from simstudy.errors import InputError
from simstudy.generators.lifetimes.observed import observed_experiments
from simstudy.generators.lifetimes.plan import Experiment, Plan, RandomRemovals
from simstudy.generators.random_times import truncated
from simstudy.models.law import Law
from simstudy.models.likelihood.jets import total
from simstudy.models.parameters import log_slopes

from ..life_tests.expectations import (
    CHANCES,
    LEVELS,
    NEGLIGIBLE_WEIGHT,
    double_exponential,
    failure_nodes,
)
from ..life_tests.scheme import LifeTestScheme
from ..problem import Problem
from ..samples import places_of

_POINTS_AT_ONCE = 1024  # so that their nodes stay in the processor's cache
_LEFT_AT_RISK = 1e-16  # the share with which a test counts as over
_SAME_SLOPE = 1e-8
#: A prior that is curved in one logarithm alone is tabulated in it, to about 1e-9.
_TABLE_STEP, _TABLE_END, _STENCIL = 1 / 16, 10_000, np.arange(-2, 4)


@dataclass(frozen=True)
class _Units:
    """Like units under one plan, with the places of their law's parameters."""

    law: Law
    places: list[int]
    count: float
    plan: Plan

    def information(self, u: Floats) -> Floats:
        """Return that of the law's own points; shape (p, p, n)."""
        times, failures = self._failures(u)
        cumulative, log_hazard = self.law.terms(times, u, 1)
        if self.law.discrete:
            log_hazard = log_hazard - cumulative
            failures = np.nan_to_num(failures * np.exp(log_hazard[0]))
        lost = ~np.isfinite(log_hazard[1:]).all(axis=0)
        slight = failures < NEGLIGIBLE_WEIGHT * failures.max(axis=1, keepdims=True)
        scores = np.where(lost & slight, 0, log_hazard[1:])
        return total(np.moveaxis(scores * failures * scores[:, None], 3, 0))

    def _failures(self, u: Floats) -> tuple[Floats, Floats]:
        """Return times (n, nodes), and the expected failures that each stands for."""
        plan, units = self.plan, self.count
        if plan.end_time:
            at_end = self.law.terms(np.full((len(u), 1), plan.end_time), u, 0)[0][0]
            failing = -np.expm1(-plan.group_size * at_end)
            levels, failures = truncated(LEVELS, failing), units * failing * CHANCES
        elif plan.records:
            levels, failures = _until_last_failure((1,) * int(units))
        elif plan.last_failure:
            leaving = 1 + Experiment(int(units), plan).removals(np.random.default_rng(0), 1)[0]
            levels, failures = _until_last_failure(tuple(leaving[::-1].cumsum()[::-1].tolist()))
        else:
            times, chances = failure_nodes(self.law, u, plan.group_size)
            return times, units * chances.T
        levels = np.broadcast_to(levels, (len(u), levels.shape[-1]))
        return self.law.inverse_at(levels / plan.group_size, u), failures


@lru_cache(maxsize=16)
def _until_last_failure(at_risk: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Return levels of H with their expected failures, given the units at risk before each failure.

    The number at risk is a pure death process, which is solved by uniformisation (Jensen, 1953).
    """
    rates, means = np.array(at_risk, dtype=float), [float(at_risk[0])]
    chances = np.eye(1, len(rates))[0]
    while means[-1] > _LEFT_AT_RISK * rates[0]:
        moving = chances * rates / rates[0]
        chances = chances - moving + np.append(0, moving[:-1])
        means.append(chances @ rates)
    mean, sd = np.sum(1 / rates), np.sqrt(np.sum(1 / rates**2))  # of the last failure's level
    levels, widths = double_exponential(-3.4, np.log(2 + 40 * sd / mean), min(0.2, sd / mean / 2))
    steps, expected = np.arange(len(means)), rates[0] * mean * levels
    found = [np.exp(xlogy(steps, x) - x - gammaln(steps + 1)) @ means for x in expected]
    return mean * levels, (mean * widths * found)[None]


@dataclass(frozen=True)
class _OfOneDesign:
    """The prior for the design of one data set."""

    problem: Problem
    units: tuple[_Units, ...]
    _table: dict[int, float] = field(default_factory=dict)

    def log_root(self, u: Floats) -> Floats:
        """Return half the log determinant in the unbounded parameters, by any shortcut."""
        origin, known = self.problem.trial_points[0], self._constant_slopes
        rest = np.flatnonzero(np.isnan(known))
        if len(rest) == 1 and np.isfinite(self.problem.free.scales[rest[0]]):
            found = self._interpolated(u[:, rest[0]], np.isnan(known))
        else:
            found = self._computed(
                np.where(np.isnan(known), u, origin) if len(rest) else origin[None]
            )
        return np.asarray(found + total((np.nan_to_num(known) * (u - origin)).T))

    def _interpolated(self, x: Floats, axis: Mask) -> Floats:
        """Apply Lagrange's formula along one axis, to a table that grows as needed."""
        place = np.nan_to_num(x / _TABLE_STEP).clip(-_TABLE_END, _TABLE_END)
        nodes = np.floor(place).astype(np.int64) + _STENCIL[:, None]
        wanted = np.unique(np.unique(nodes[0]) + (_STENCIL - _STENCIL[0])[:, None])
        if new := [each for each in wanted.tolist() if each not in self._table]:
            points = np.where(
                axis, _TABLE_STEP * np.array(new)[:, None], self.problem.trial_points[0]
            )
            self._table.update(zip(new, self._computed(points), strict=True))
        values = np.array([self._table[each] for each in wanted.tolist()])[
            wanted.searchsorted(nodes)
        ]
        for j, k in permutations(range(len(_STENCIL)), 2):
            values[j] *= (place - nodes[k]) / (j - k)
        return np.where(np.abs(x) < _TABLE_STEP * _TABLE_END, total(values), np.nan)

    @cached_property
    def _constant_slopes(self) -> Floats:
        """The slope in each coordinate, such as a scale's logarithm, that has one; else NaN."""
        trials = self.problem.trial_points
        if any(each.plan.has_ages for each in self.units):
            return np.full(trials.shape[1], np.nan)
        moves = np.diag(trials[0])
        first, second = (self._computed(u + moves) - self._computed(u[None]) for u in trials)
        return np.where(np.abs(first - second) < _SAME_SLOPE, first / trials[0], np.nan)

    def _computed(self, u: Floats) -> Floats:
        found, free = np.empty(len(u)), self.problem.places
        for start in range(0, len(u), _POINTS_AT_ONCE):
            full = self.problem.full(u[start : start + _POINTS_AT_ONCE])
            information = np.zeros((full.shape[1], *full.T.shape))
            for each in self.units:
                information[np.ix_(each.places, each.places)] += each.information(
                    full[:, each.places]
                )
            sign, log_size = np.linalg.slogdet(information[free][:, free].T)
            found[start : start + len(full)] = np.where(sign > 0, log_size / 2, np.nan)
        return found


class Jeffreys:
    """A `LogDensity` for the plan at hand, or as if each sample were ``complete``."""

    def __init__(self, problem: Problem, complete: bool) -> None:
        self._problem, self._complete = problem, complete
        self._samples = [x for x in problem.scheme.by_sample() if isinstance(x, LifeTestScheme)]
        laws = [cause.law for cause in problem.model.causes]
        if not self._samples or any(len(sample.model.laws) > 1 for sample in self._samples):
            raise InputError("it needs a life test of one law. Type the prior as a formula.")
        if any(law.moves or law.steps for law in laws):
            raise InputError("it needs a fixed support, and no steps. Type the prior as a formula.")
        self._is_shared = all(
            design and not any(x.is_random for x in design.plan.covariates.values())
            for design in (sample.tests.design for sample in self._samples)
        )
        self._of_set = {0: self._design(0)}

    def __call__(self, u: Floats, sets: Ints) -> Floats:
        found, sets = np.empty(len(u)), sets * (not self._is_shared)
        for each in np.flatnonzero(np.bincount(sets)).tolist():
            if each not in self._of_set:
                self._of_set[each] = self._design(each)
            found[sets == each] = self._of_set[each].log_root(u[sets == each])
        return found - total(log_slopes(u, self._problem.free.bounds).T)

    def _design(self, row: int) -> _OfOneDesign:
        units = (each for sample in self._samples for each in self._units(sample, row))
        return _OfOneDesign(self._problem, tuple(units))

    def _units(self, sample: LifeTestScheme, row: int) -> Iterator[_Units]:
        """Yield the kinds of unit in one sample. Random covariates are taken as given."""
        test, ((_, law),) = sample.tests.dataset(row), sample.model.laws
        for plan, covariates, counts in self._plans(test, law):
            table = np.transpose([np.zeros(len(counts)), *(covariates[x] for x in law.inputs)])
            levels, which = np.unique(table, axis=0, return_inverse=True)
            _require_covered(plan, law, varied=len(levels) > 1)
            for (_, *level), count in zip(levels, np.bincount(which, counts), strict=True):
                own = law.at(dict(zip(law.inputs, level, strict=True)))
                yield _Units(own, places_of(sample, self._problem.model), count, plan)

    def _plans(self, test: LifeTest, law: Law) -> Iterator[tuple[Plan, Mapping[str, Any], Any]]:
        """Yield each plan within a sample, with its rows' covariates and units."""
        if self._complete:
            yield Plan(group_size=test.group_size), test.covariates or {}, test.leaving()
        elif test.design:
            yield test.design.plan.plan, test.covariates or {}, test.leaving()
        else:
            for each in observed_experiments(test, law.discrete):
                x = {
                    name: np.resize(x.values or 0, each.units)
                    for name, x in each.covariates.items()
                }
                yield each.plan, x, np.ones(each.units)


def _require_covered(plan: Plan, law: Law, varied: bool) -> None:
    keys = set(plan.model_dump(exclude_defaults=True))
    covered = [{"end_time", "group_size"}]
    if not (varied or isinstance(plan.removals, RandomRemovals) or plan.records == "lower"):
        covered += [{"failures", "removals", "group_size"}, {"records"}]
    if keys and (law.discrete or not any(keys <= each for each in covered)):
        raise InputError(
            f"it does not cover this plan, which has {' and '.join(sorted(keys))}. Use "
            "jeffreys_complete, the prior of a complete sample, or type a formula."
        )
