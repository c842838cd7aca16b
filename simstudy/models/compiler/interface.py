"""What the compiler is asked for: the definition of a law, and the kinds of kernel."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from simstudy.contract import Floats
from simstudy.models.formula import Node, defined, parse
from simstudy.models.parameters import POSITIVE, REAL, Range

#: The lanes that a kernel works on at once.
WIDTH = 16
#: The most variables in which a kernel takes Newton steps. Their code grows as the cube of this.
MOST_ASCENDED = 8
#: A time near the largest float, at which a bounded mean function has reached its limit.
END_OF_TIME = 1e300

#: What each lane has: its point, its data set, its first row, its number of rows, and the most
#: Newton steps that it may take.
_OF_EACH_LANE = ("u", "sets", "first", "length", "steps")
#: What is done at the end of a row of a history. Events of one time happen in this order.
REPAIR, MAINTAIN, NOTHING, END = range(4)
#: The ages at which a covariate changes, from 0 on, each with its new value.
Steps = tuple[tuple[float, float], ...]
#: What a formula may give. From the last five, H is found numerically.
KINDS = (
    "survival",
    "cdf",
    "cumulative_hazard",
    "mean",
    "hazard",
    "intensity",
    "density",
    "quantile",
    "pmf",
)


@dataclass(frozen=True)
class LawDefinition:
    """A law as a formula.

    Attributes
    ----------
    name
        A built-in's name, or the formula.
    kind
        What the formula gives: one of `KINDS`.
    variable
        The formula's name for the time; or in a quantile function, for the probability.
    support
        H is 0 up to its first end, and infinite from the second. Where an end moves with the
        parameters, this is as far as it can go.
    ends
        The formula of each end that moves, or "".
    discrete
        Whether the times are whole. At those, H is -log P(T > t) and h is P(T = t) / P(T > t), so
        that h exp(-H) is the likelihood of a failure, as for any law. Between them H is smooth.
    definitions, covariates, effects, steps, exposure
        As in a `Regression`. The parameters of the effects are the last.
    conditions
        The values of its `inputs`: numbers, or arrays that go with the points or with the times.
    """

    name: str
    kind: str
    formula: str
    parameters: tuple[str, ...]
    bounds: tuple[Range, ...]
    support: Range = POSITIVE
    variable: str = "t"
    ends: tuple[str, str] = ("", "")
    discrete: bool = False
    definitions: tuple[tuple[str, str], ...] = ()
    covariates: tuple[str, ...] = ()
    effects: tuple[tuple[str, str], ...] = ()
    steps: tuple[tuple[str, Steps], ...] = ()
    exposure: str = "cumulative"
    conditions: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def tree(self) -> Node:
        """The formula, with its definitions put in."""
        return _tree(self.formula, self.definitions)

    @property
    def end_trees(self) -> tuple[Node, Node]:
        """Likewise the ends of the support, of which one that does not move is a number."""
        start, end = (
            _tree(text, self.definitions) if text else Node("number", constant=fixed)
            for text, fixed in zip(self.ends, self.support, strict=True)
        )
        return start, end

    @property
    def inputs(self) -> tuple[str, ...]:
        """The covariates that a kernel reads: all but those whose steps are written into it."""
        return tuple(name for name in self.covariates if name not in dict(self.steps))

    @property
    def coefficients(self) -> list[int]:
        """The places of a regression's real parameters, which may be in the covariates' units."""
        return [j for j, bounds in enumerate(self.bounds) if self.covariates and bounds == REAL]

    def at(self, conditions: Mapping[str, Any] | None) -> Self:
        """Return the law with values for its covariates."""
        return replace(self, conditions=conditions or {}) if self.covariates else self

    @property
    def unstepped(self) -> Self:
        """The law of a unit whose covariates never change."""
        return replace(self, steps=(), exposure="cumulative") if self.steps else self

    @property
    def baseline(self) -> Self:
        """That law without its effects."""
        own = slice(len(self.parameters) - len(self.effects))
        fewer: dict[str, Any] = {"parameters": self.parameters[own], "bounds": self.bounds[own]}
        return replace(self.unstepped, effects=(), **fewer)

    @property
    def moves(self) -> bool:
        """Whether the support depends on the parameters."""
        return any(self.ends)

    @property
    def has_ends(self) -> tuple[bool, bool]:
        """Whether the support has a finite start, and a finite end."""
        start, end = (
            bool(formula) or math.isfinite(fixed)
            for formula, fixed in zip(self.ends, self.support, strict=True)
        )
        return start, end

    @property
    def is_positive(self) -> bool:
        """Whether every time is above 0."""
        return self.support[0] >= 0

    @property
    def continuous(self) -> Self:
        """The law of which a discrete one is the whole part. A pmf has none."""
        start, end = self.support
        return replace(self, discrete=False, support=(start + 1, end + 1))

    def named(self, theta: Floats) -> dict[str, Floats]:
        """Return the entries of some points by their parameters' names, and the conditions."""
        return {**self.conditions, **{x: theta[..., j] for j, x in enumerate(self.parameters)}}

    def limits(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the start and the end of the support at each point."""
        named = self.named(theta)
        start, end = (np.full(theta.shape[:-1], tree.evaluate(named)) for tree in self.end_trees)
        return start, end

    @property
    def is_built_in(self) -> bool:
        """Whether it is a built-in function of time, and so known to keep its digits.

        A typed formula is its own name. A definition that holds the time makes another function.
        """
        if not self.name.isidentifier() or self.name == self.formula.strip():
            return False
        trees = (_tree(text, self.definitions) for _, text in self.definitions)
        return not any(self.variable in tree.names for tree in trees)

    @property
    def is_intensity(self) -> bool:
        """Whether it is typed for repairable systems alone, so that H may stay bounded."""
        return self.kind in ("mean", "intensity")


@lru_cache(maxsize=256)
def _tree(text: str, definitions: tuple[tuple[str, str], ...]) -> Node:
    return parse(text, known=defined(definitions))


class LawKernel(NamedTuple):
    """What a kernel writes.

    The *terms* of a function are its value; from ``order`` 1 its gradient in the unbounded
    parameters; and at ``order`` 2 the lower triangle of its Hessian, row by row. With ``time``,
    t is a further variable, after the parameters. "both" writes the terms of H, then of log h.
    "mass" is the whole integral of a density or sum of a pmf, taken outwards from the time.
    """

    of: Literal["both", "H", "log_h", "inverse", "mass"]
    order: int = 0
    time: bool = False

    def outputs(self, parameters: int) -> int:
        """Return the count of numbers that are written for each time."""
        terms = math.comb(parameters + self.time + self.order, self.order)
        return 2 * terms if self.of == "both" else terms


def column_of(covariate: str) -> str:
    """Return a kernel's name for a covariate, which no other input has."""
    return f"x {covariate}"


@dataclass(frozen=True)
class RowKernel:
    """A sum over rows, with derivatives up to an ``order`` of 0 or 2. See `likelihood_kernels`."""

    #: The columns that it may read. They hold floats, and have the shape (data sets, rows).
    columns: ClassVar[tuple[str, ...]]
    #: Any further integers of each lane, which are 0 unless they are given.
    counters: ClassVar[tuple[str, ...]] = ()

    order: int

    def inputs(self, law: LawDefinition) -> tuple[str, ...]:
        """Return the names of all its arrays, in the order of the table of their addresses."""
        return (*_OF_EACH_LANE, *self.counters, *self.columns, *map(column_of, law.inputs))

    def outputs(self, variables: int) -> int:
        """Return the count of sums."""
        return (variables + 1) * (variables + 2) // 2 if self.order else 1


@dataclass(frozen=True)
class LifeTestKernel(RowKernel):
    """Sums ``failing`` times log h, less ``leaving`` times H, at each ``time``.

    A weight of 0 adds nothing, whatever its time. A lone law's exact failures must lie inside any
    fixed support.

    Attributes
    ----------
    causes
        If there are several: each one's law, and the places of its variables among all. H is the
        sum of theirs, and h that of the row's `candidates`.
    intervals
        Whether it adds ``between`` times the log of the chance that the first of a ``group`` fails
        by ``upper``, given that all reach ``time``.
    truncated
        Whether it adds ``leaving`` times H at ``entry``.
    """

    columns = (
        *("time", "log_time", "leaving", "failing"),
        *("upper", "log_upper", "between", "group", "entry", "log_entry"),
    )

    causes: tuple[tuple[LawDefinition, tuple[int, ...]], ...] = ()
    intervals: bool = False
    truncated: bool = False

    @property
    def candidates(self) -> list[str]:
        """The further columns, one for each cause, which are 0 where it is ruled out."""
        return [f"candidate {k}" for k in range(len(self.causes))]

    def inputs(self, law: LawDefinition) -> tuple[str, ...]:
        """Return the names of all its arrays, with the covariates of every cause."""
        covariates = (column_of(name) for each, _ in self.causes for name in each.inputs)
        return tuple(dict.fromkeys([*super().inputs(law), *self.candidates, *covariates]))


@dataclass(frozen=True)
class DistanceKernel(RowKernel):
    """Sums a ``criterion`` times a ``weight``: a formula in the last five columns, and u or q.

    u is the cdf at ``time`` of the first failure in a ``group``. q is the time at which H has
    reached ``level``.
    """

    columns = ("time", "log_time", "group", "level", "weight", "x", "i", "n", "mean", "variance")

    criterion: str


@dataclass(frozen=True)
class HistoryKernel(RowKernel):
    """Goes through the risk intervals (start, ``stop``] of whole systems, with their repairs.

    The variables are the law's, then the logits of any rho and rho_pm. It sums the terms of the
    log intensity, ``count`` times where the failures are ``of_cause`` the lane's ``cause``; and
    after those the terms of the intensity's integral, where an interval is ``observed``.

    Attributes
    ----------
    repair, memory
        As in a study; a memory of 0 has no end. ``forgotten`` is the time of the failure that a
        repair drops from the memory, or 0.
    grouped
        Whether some intervals hold counts, for which the integral stands in place of the intensity.
        Only then is ``start`` read: other intervals begin where the last one stopped.
    keeps
        Whether intervals whose ``of_cause`` is negative are written to ``kept``, from the lane's
        ``slot`` on: the terms of the log intensity, and then the integral.
    """

    columns = (
        *("start", "stop", "observed", "count", "action"),
        *("of_cause", "grouped", "forgotten", "kept"),
    )
    counters = ("cause", "slot")

    repair: str
    memory: int
    maintained: bool
    grouped: bool
    keeps: bool

    @property
    def efficiencies(self) -> int:
        """How many of rho and rho_pm are among its variables."""
        return sum([self.repair in ("ara", "ari"), self.maintained])

    def outputs(self, variables: int) -> int:
        """Return the count of sums."""
        return 2 * super().outputs(variables)
