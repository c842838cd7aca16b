"""A model with some parameters held, and the quantities that are estimated from the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self, TypeVar, cast

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.errors import InputError, suggest
from simstudy.laws.bounds import Range, slopes, to_bounded, to_unbounded
from simstudy.laws.estimands import Derived

from .model import Derivatives, Likelihood, Model, Objective

Shown = Literal["all", "comparable", "none"]
Function = TypeVar("Function", bound=Objective)


@dataclass(frozen=True)
class Problem:
    """A model, seen through its free parameters: here a point ``u`` holds those alone.

    Attributes
    ----------
    fixed
        The values of the other parameters.
    shown
        Which parameters are among the quantities: a study has no use for those without a truth.
    """

    model: Model
    fixed: Mapping[str, float]
    shown: Shown = "comparable"

    def __post_init__(self) -> None:
        known = self.model.parameters
        for name, value in self.fixed.items():
            if name not in known:
                raise InputError(f"fixed: there is no parameter '{name}'. {suggest(name, known)}")
            lower, upper = known[name]
            # A weight or a repair's effect may sit on an end of its range; a shape or scale cannot.
            closed = np.isfinite([lower, upper]).all()
            if not (lower <= value <= upper if closed else lower < value < upper):
                raise InputError(
                    f"fixed: {name} must lie between {lower:g} and {upper:g}, and is {value:g}."
                )
        if not self.free:
            raise InputError("fixed: every parameter is held. Leave at least one to estimate.")

    @cached_property
    def free(self) -> dict[str, Range]:
        """The names and bounds of the parameters to estimate."""
        return {k: v for k, v in self.model.parameters.items() if k not in self.fixed}

    @cached_property
    def bounds(self) -> dict[str, Range]:
        """The names and bounds of the quantities: parameters first, then derived estimands."""
        names = {"all": self.free, "comparable": self.model.comparable, "none": ()}[self.shown]
        shown = {name: bounds for name, bounds in self.free.items() if name in names}
        return shown | dict(self.model.estimands.bounds)

    @property
    def size(self) -> int:
        """The number of data sets."""
        return len(self.model.observations)

    @property
    def likelihood(self) -> Likelihood:
        """The log-likelihood, as a function of the free parameters."""
        return self.restricted(self.model.likelihood)

    def restricted(self, objective: Function) -> Function:
        """Turn an objective or likelihood of all parameters into one of the free parameters."""
        return cast(Function, _Restricted(objective, self)) if self.fixed else objective

    def full(self, u: Floats) -> Floats:
        """Put the fixed parameters among the free ones."""
        if not self.fixed:
            return u
        whole = np.empty((len(u), len(self.model.parameters)), order="F")
        whole[:, self.places] = u
        whole[:, list(self._held)] = list(self._held.values())
        return whole

    @cached_property
    def places(self) -> Any:
        """An index that picks the free parameters out of all."""
        free = [name in self.free for name in self.model.parameters]
        return np.flatnonzero(free) if self.fixed else slice(None)

    @property
    def of_one_law(self) -> Mask:
        """Mark the pairs of free parameters that belong to one law; shape (P, P)."""
        owners = [k for k, law in enumerate(self.model.laws) for _ in law.parameters]
        owners += range(len(owners), len(self.model.parameters))
        own = np.array(owners)[self.places]
        return np.asarray(own[:, None] == own)

    @cached_property
    def alike(self) -> list[tuple[slice, slice, Mask]]:
        """The pairs of causes that some data sets confuse; none if any parameter is held."""
        pairs = [] if self.fixed else self.model.alike()
        return [(first, second, same) for first, second, same in pairs if same.any()]

    def starts(self) -> tuple[Floats, list[Floats]]:
        """Return the model's start, and its other starts."""
        start, *others = (u[:, self.places] for u in self.model.starts(self._held))
        return start, others

    def obstacles(self) -> dict[str, Mask]:
        """Return the model's obstacles."""
        return {why: where[:, self.places] for why, where in self.model.obstacles().items()}

    def redrawn(self, u: Floats, sets: Ints, rng: np.random.Generator) -> Self:
        """Return the same problem for data sets drawn at ``u`` under the design of ``sets``."""
        return replace(self, model=self.model.redrawn(self.full(u), sets, rng))

    def select(self, rows: slice) -> Self:
        """Return the same problem for some of the data sets."""
        return replace(self, model=self.model.select(rows))

    def quantities(self, u: Floats) -> dict[str, Derived]:
        """Return each quantity at the points ``u``, with its gradient."""
        found = {name: self._parameter(name, u) for name in self.bounds if name in self.free}
        return found | self.derived(u)

    def derived(self, u: Floats, only: str | None = None) -> dict[str, Derived]:
        """Return the derived estimands, or ``only`` one, with gradients in the free parameters."""
        estimands = self.model.estimands
        if only is not None:
            setting = estimands.setting
            alone = {only: setting[only]} if isinstance(setting, Mapping) else [only]
            estimands = replace(estimands, setting=alone)
        found = estimands.at(self.full(u))
        for name, each in found.items():
            if each.gradient is not None:
                found[name] = Derived(each.value, each.gradient[:, self.places], each.notes)
        return found

    def _parameter(self, name: str, u: Floats) -> Derived:
        j, bounds = list(self.free).index(name), [self.free[name]]
        gradient = np.zeros(u.shape, order="F")
        gradient[:, j] = slopes(u[:, j : j + 1], bounds)[:, 0]
        return Derived(to_bounded(u[:, j : j + 1], bounds)[:, 0], gradient, {})

    @cached_property
    @np.errstate(all="ignore")
    def _held(self) -> dict[int, float]:
        return {
            j: float(to_unbounded(np.array([self.fixed[name]]), [bounds])[0])
            for j, (name, bounds) in enumerate(self.model.parameters.items())
            if name in self.fixed
        }


@dataclass(frozen=True)
class _Restricted:
    objective: Any
    problem: Problem

    def values(self, u: Floats, sets: Ints) -> Floats:
        return np.asarray(self.objective.values(self.problem.full(u), sets))

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        value, gradient, hessian = self.objective.derivatives(self.problem.full(u), sets)
        free = self.problem.places
        return Derivatives(value, gradient.T[free].T, hessian.T[np.ix_(free, free)].T)
