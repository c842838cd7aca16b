"""A law: a cumulative hazard H(t; parameters) with its hazard h."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from simstudy.contract import Floats
from simstudy.errors import InputError, suggest
from simstudy.models.checks import require_law, trial_values
from simstudy.models.compiler import loading
from simstudy.models.compiler.interface import LawDefinition, LawKernel
from simstudy.models.discrete import first_whole_time
from simstudy.models.formula import defined
from simstudy.models.parameters import to_unbounded


@dataclass(frozen=True)
class Law(LawDefinition):
    """The distribution of a lifetime, or the mean function of a repairable system.

    ``theta`` stands for parameters and ``u`` for their unbounded forms. Either has the shape
    (p,), and then times have any shape; or (n, p), and then times are one number or (n, ...).

    Examples
    --------
    >>> from simstudy.models.parameters import POSITIVE
    >>> law = Law("square", "cumulative_hazard", "a * t^2", ("a",), (POSITIVE,))
    >>> law.cumulative_hazard(3, [[1], [2]]).round(12)
    array([ 9., 18.])
    """

    #: The law as it was named or typed, before any definition.
    plain: "Law | None" = field(default=None, compare=False, repr=False)

    @property
    def origin(self) -> "Law":
        """The `plain` law, which may be itself."""
        return self.plain or self

    @property
    def freedom(self) -> int:
        """About the number of its parameters at one value of the covariates."""
        if not self.covariates:
            return len(self.parameters)
        trees, plain = defined(self.definitions), self.origin.parameters
        names = [set(trees[name].names) for name in plain if name in trees]
        varying = [each for each in names if not each.isdisjoint(self.covariates)]
        absorbed = {self.parameters[j] for j in self.coefficients}.union(*varying)
        return len(varying) + len(set(self.parameters) - absorbed)

    @property
    def written_ends(self) -> list[float | str]:
        """The ends of a continuous law's support, as a study gives them."""
        return [formula or fixed for formula, fixed in zip(self.ends, self.support, strict=True)]

    def is_same_as(self, other: "Law") -> bool:
        """Tell whether two laws differ at most in name. Their parameters' order counts."""
        return replace(self, name=other.name) == other

    def has_form_of(self, other: "Law") -> bool:
        """Tell whether it is the same function of time as a plain law, at any covariates."""
        timed = any(self.variable in tree.names for tree in defined(self.definitions).values())
        kinds = {"mean" if law.kind == "cumulative_hazard" else law.kind for law in (self, other)}
        return self.formula == other.formula and len(kinds) == 1 and not (timed or self.steps)

    def checked(self, values: Mapping[str, float], *, cure: bool = False) -> Floats:
        """Return the parameters in order; `InputError` unless they make this a law.

        With ``cure``, a share of the units may never fail.
        """
        for name in values:
            if name not in self.parameters:
                advice = suggest(name, self.parameters, slips_only=True)
                raise InputError(f"'{name}' is not a parameter of {self.name}. {advice}")
        for name, (low, high) in zip(self.parameters, self.bounds, strict=True):
            if name not in values:
                hints = {"e": " For a power of e, write exp(...).", "pi": " Write pi in digits."}
                problem = f"the parameter '{name}' of {self.name} needs a value."
                raise InputError(problem + hints.get(name, ""))
            if not low < values[name] < high:
                raise InputError(
                    f"the parameter '{name}' of {self.name} is {values[name]:g}, "
                    f"and must lie strictly between its bounds, {low:g} and {high:g}."
                )
        theta = np.array([values[name] for name in self.parameters], dtype=float)
        require_law(self, [theta], may_level_off=cure)
        return theta

    def check(self) -> None:
        """Raise `InputError` if this is a law at none of several trial values."""
        require_law(self, trial_values(self), may_level_off=True)

    def cumulative_hazard(self, t: ArrayLike, theta: ArrayLike) -> Floats:
        """Return H(t)."""
        return loading.value(self, LawKernel("H"), np.floor(t) if self.discrete else t, theta)

    def log_hazard(self, t: ArrayLike, theta: ArrayLike) -> Floats:
        """Return log h(t)."""
        return loading.value(self, LawKernel("log_h"), t, theta)

    def hazard(self, t: ArrayLike, theta: ArrayLike) -> Floats:
        """Return h(t)."""
        with np.errstate(over="ignore"):
            return np.exp(self.log_hazard(t, theta))

    def inverse(self, cumulative: ArrayLike, theta: ArrayLike) -> Floats:
        """Return the time at which H reaches a value, or infinity if it never does."""
        return self.inverse_at(cumulative, to_unbounded(theta, self.bounds))

    def inverse_at(self, cumulative: ArrayLike, u: Floats) -> Floats:
        """Return the same at unbounded parameters."""
        if self.discrete:
            return first_whole_time(self, np.asarray(cumulative, dtype=float), u)
        return loading.run(self, LawKernel("inverse"), cumulative, u)[0, ...]

    def terms(
        self, t: ArrayLike, u: ArrayLike, order: int = 2, time: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the terms of H and of log h, along a new first axis: see `LawKernel`."""
        cumulative, log_hazard = np.split(
            loading.run(self, LawKernel("both", order, time), t, u), 2
        )
        return cumulative, log_hazard
