"""A model with some parameters held, and the quantities that are estimated from the rest."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar, cast

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.errors import InputError, suggest
from simstudy.models.estimands import Derived, Estimands
from simstudy.models.likelihood import Derivatives, Likelihood, Objective
from simstudy.models.likelihood.jets import total
from simstudy.models.mechanism import Mechanism
from simstudy.models.model import Model
from simstudy.models.parameters import Parameters, Range, to_unbounded
from simstudy.models.symmetries import overweight, summed_weights

from .edges import Edge
from .exchangeable import Exchangeable, like, within_laws
from .scheme import Scheme

Function = TypeVar("Function", bound=Objective)

DIFFERENCE = 1e-4  # the step of central differences, in standard deviations


@dataclass(frozen=True)
class Problem:
    """A scheme, seen through its free parameters: here a point ``u`` holds those alone.

    Attributes
    ----------
    fixed
        The values of the other parameters.
    shown
        The parameters that are among the quantities: a study has no use for those without a truth.
    start
        A point for each data set, if only one local search is to be made, from there.
    pattern
        A point of the whole model for each data set, whose order the components are to have.
    covers_data
        Whether the support must hold every time. A method that matches moments may ignore that.
    """

    scheme: Scheme
    estimands: Estimands
    fixed: Mapping[str, float]
    shown: Collection[str]
    start: Floats | None = None
    pattern: Floats | None = None
    covers_data: bool = True

    def __post_init__(self) -> None:
        known = self.model.parameters
        for name, value in self.fixed.items():
            if name not in known:
                raise InputError(f"fixed: there is no parameter '{name}'. {suggest(name, known)}")
            lower, upper = known[name].bounds
            # A weight or a repair's effect may sit on an end of its range; a shape or scale cannot.
            closed = np.isfinite([lower, upper]).all()
            if not (lower <= value <= upper if closed else lower < value < upper):
                raise InputError(
                    f"fixed: {name} must lie between {lower:g} and {upper:g}, and is {value:g}."
                )

    @property
    def model(self) -> Model:
        """The model that is fitted."""
        return self.scheme.model

    @cached_property
    def free(self) -> Parameters:
        """The parameters to estimate."""
        return self.model.parameters.without(self.fixed)

    @cached_property
    def bounds(self) -> dict[str, Range]:
        """The names and bounds of the quantities: parameters first, then derived estimands."""
        shown = {name: each.bounds for name, each in self.free.items() if name in self.shown}
        return shown | self.estimands.bounds

    @property
    def size(self) -> int:
        """The number of data sets."""
        return self.scheme.size

    @property
    def likelihood(self) -> Likelihood:
        """The log-likelihood, as a function of the free parameters."""
        return self.restricted(self.scheme.likelihood)

    def restricted(self, objective: Function) -> Function:
        """Turn an objective or likelihood of all parameters into one of the free parameters."""
        plain = not (self.fixed or summed_weights(self.model))
        return objective if plain else cast(Function, _Restricted(objective, self))

    def full(self, u: Floats) -> Floats:
        """Put the fixed parameters among the free ones."""
        if not self.fixed:
            return u
        whole = np.empty((len(u), len(self.model.parameters)), order="F")
        whole[:, self.places] = u
        for name, held in self._held.items():
            whole[:, self.model.parameters[name].place] = held
        return whole

    @cached_property
    def places(self) -> Any:
        """An index that picks the free parameters out of all."""
        if not self.fixed:
            return slice(None)
        return np.array([self.model.parameters[name].place for name in self.free], dtype=int)

    @property
    def bound_up(self) -> Mask:
        """Mark where a free parameter's divergence leaves another without a meaning; (P, P).

        That is so if each law that has the other has both, unless the first is a coefficient.
        """
        causes, size = self.model.causes, len(self.model.parameters)
        member, spreads = np.zeros((2, len(causes), size), dtype=bool)
        for k, cause in enumerate(causes):
            member[k, cause.columns] = True
            spreads[k, np.delete(cause.places, cause.law.coefficients)] = True
        together = (spreads[:, :, None] | ~member[:, None]).all(axis=0) & member.any(axis=0)
        return np.asarray((together | np.eye(size, dtype=bool))[self.places][:, self.places])

    @property
    def flexible(self) -> Mask:
        """Mark the parameters of laws with three free ones, which can stand in for each other."""
        marked = np.zeros(len(self.model.parameters), dtype=bool)
        for cause in self.model.causes:
            marked[cause.columns] |= cause.law.freedom - len(cause.held(self.fixed)) > 2
        return np.asarray(marked[self.places])

    @cached_property
    def exchangeable(self) -> list[Exchangeable]:
        """The pairs of causes, and of a law's components, that some data sets confuse."""

        def free(pairs: list[Exchangeable]) -> list[Exchangeable]:
            remaining = (pair.without(self.fixed) for pair in pairs if pair.where.any())
            return [pair for pair in remaining if pair]

        causes = free(self.scheme.exchangeable())
        groups = causes, free(within_laws(self.model, causes, self.size))
        if not any(groups):
            return []
        pattern = self.pattern
        if pattern is None:
            pattern = np.full((self.size, len(self.model.parameters)), np.nan)
        pairs = (pair for group in groups if group for pair in like(pattern, group, self.model))
        return [pair.among(self.free) for pair in pairs]

    @cached_property
    def edges(self) -> list[Edge]:
        """The limits that the data set to free parameters."""
        edges = self.scheme.edges() if self.covers_data else []
        free = [edge for edge in edges if edge.parameter.name in self.free]
        return [replace(edge, parameter=self.free[edge.parameter.name]) for edge in free]

    @property
    def trial_points(self) -> Floats:
        """Two points of moderate size that owe nothing to the data; shape (2, P)."""
        largest = max((abs(x) for ends in self.model.ranges.values() for x in ends), default=1)
        units = np.where(np.isfinite(self.free.scales), 1, 0.1 / (largest or 1))
        return np.outer([0.3, -0.4], np.linspace(1, 2, len(units)) * units)

    def starts(self) -> tuple[Floats, list[Floats]]:
        """Return the scheme's start, and its other starts."""
        start, *others = (u[:, self.places] for u in self.scheme.starts(self._held))
        return start, others

    def obstacles(self) -> dict[str, Mask]:
        """Return the scheme's obstacles."""
        return {why: where[:, self.places] for why, where in self.scheme.obstacles().items()}

    def redrawn(self, u: Floats, sets: Ints, rng: np.random.Generator) -> Self:
        """Return the same problem for data sets drawn under the design of ``sets``.

        Their truth is ``u``, which so gives the order of components, and any start.
        """
        truth, start = self.full(u), None if self.start is None else u
        scheme = self.scheme.redrawn(truth, sets, rng)
        return replace(self, scheme=scheme, start=start, pattern=truth)

    def select(self, rows: slice) -> Self:
        """Return the same problem for some of the data sets."""
        start, pattern = (None if u is None else u[rows] for u in (self.start, self.pattern))
        return replace(self, scheme=self.scheme.select(rows), start=start, pattern=pattern)

    def mechanism(self, u: Floats) -> Mechanism:
        """Return the model at some points."""
        return Mechanism(self.model, self.model.parameters.to_bounded(self.full(u)))

    def quantities(self, u: Floats) -> dict[str, Derived]:
        """Return each quantity at the points ``u``, with its gradient."""
        shown = [each for name, each in self.free.items() if name in self.shown]
        return {p.name: Derived(p.value(u), p.gradient(u)) for p in shown} | self.derived(u)

    def expected_changes(self, u: Floats, shift: Floats, covariance: Floats) -> dict[str, Floats]:
        """Return how much each quantity moves on average, to the second order, if u moves.

        The move has the mean ``shift`` (P, n), and a ``covariance`` (P, P, n).
        """

        def gradients(points: Floats) -> dict[str, Floats]:
            return {name: np.asarray(q.gradient).T for name, q in self.quantities(points).items()}

        found = {name: total(gradient * shift) for name, gradient in gradients(u).items()}
        for j, column in enumerate(covariance):  # the trace, by central differences of the gradient
            step = DIFFERENCE / np.sqrt(column[j])
            ahead, behind = gradients(u + (step * column).T), gradients(u - (step * column).T)
            for name in found:
                found[name] = found[name] + (ahead[name][j] - behind[name][j]) / (4 * step)
        return found

    def derived(self, u: Floats, only: str | None = None) -> dict[str, Derived]:
        """Return the derived estimands, or ``only`` one, with gradients in the free parameters."""
        estimands = self.estimands
        if only is not None:
            setting = estimands.setting
            alone = {only: setting[only]} if isinstance(setting, Mapping) else [only]
            estimands = replace(estimands, setting=alone)
        found = estimands.at(self.full(u))
        for name, each in found.items():
            if each.gradient is not None:
                found[name] = Derived(each.value, each.gradient[:, self.places], each.notes)
        return found

    @cached_property
    def _held(self) -> dict[str, float]:
        """The unbounded forms of the fixed values."""
        return {
            name: float(to_unbounded([self.fixed[name]], [each.bounds])[0])
            for name, each in self.model.parameters.items()
            if name in self.fixed
        }


@dataclass(frozen=True)
class _Restricted:
    """A function of the free parameters, which is NaN where a mixture's weights exceed 1."""

    objective: Any
    problem: Problem

    def values(self, u: Floats, sets: Ints) -> Floats:
        whole = self.problem.full(u)
        return np.where(
            overweight(self.problem.model, whole), np.nan, self.objective.values(whole, sets)
        )

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        whole, free = self.problem.full(u), self.problem.places
        value, gradient, hessian = self.objective.derivatives(whole, sets)
        value[overweight(self.problem.model, whole)] = np.nan
        return Derivatives(value, gradient.T[free].T, hessian.T[free][:, free].T)
