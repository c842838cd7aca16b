"""The plan of a life test: how its units are chosen, observed and censored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from simstudy.contract import Count, Floats, Ints, OneOrMore, Positive, Probability, Real, Settings
from simstudy.errors import InputError, suggest
from simstudy.generators.causes import Masking
from simstudy.generators.covariates import Covariate
from simstudy.generators.random_times import Entry, RandomTime
from simstudy.generators.removals import check_counts, draw_removals
from simstudy.models.settings import by_form

MAX_UNITS = 10**7
MAX_RECORDS = 200  # The last of them has a chance of about exp(-200), and floats end at exp(-700).
_SCHEMES = ("early", "middle", "late", "equal")
_COUNTS = TypeAdapter[tuple[int, ...]](Annotated[tuple[Count, ...], OneOrMore])


class Censoring(RandomTime):
    """How long after its entry a unit is lost: a `RandomTime`, or the ``share`` to be censored.

    That share is reached by a ``law`` that is exponential, or uniform from 0.
    """

    share: Annotated[Real, Field(ge=0, lt=1)] | None = None
    law: Literal["exponential", "uniform"] = "exponential"

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        forms = self.distribution, self.uniform, self.times, self.share
        if sum(form is not None for form in forms) != 1:
            raise ValueError("give one of distribution, uniform, times and share.")
        if self.law != "exponential" and self.share is None:
            raise ValueError("law says how a share is censored, so give share.")
        return self


class RandomRemovals(Settings):
    """Each unit that can be spared is removed with this probability at each chance."""

    probability: Probability


def _fixed_removals(value: Any) -> Any:
    if not isinstance(value, str):
        return _COUNTS.validate_python(value)
    if value not in _SCHEMES:
        raise ValueError(f"'{value}' is unknown. {suggest(value, _SCHEMES)}")
    return str(value)


Removals = Annotated[
    RandomRemovals | str | Annotated[tuple[int, ...], OneOrMore],
    by_form(mapping=RandomRemovals.model_validate, other=_fixed_removals),
]


def _no_share(value: object) -> object:
    if isinstance(value, float) and 0 < value < 1:
        raise ValueError(f"for a share of the units, write {{share: {value:g}}}.")
    return value


Failures = Annotated[Count, Field(ge=1), BeforeValidator(_no_share)]
_Number = TypeVar("_Number")
_Age = TypeVar("_Age")


class PlanKeys(Settings, Generic[_Number, _Age]):
    """When units come under observation, are looked at, and leave. All times are ages.

    Attributes
    ----------
    end_time, failures, stop
        The test ends at this age or this failure; with both, at the ``first`` or the ``last``.
    removals
        The survivors withdrawn at each failure, or at each inspection if there are any.
    adaptive_time
        After this age nobody is removed until the test ends.
    group_size
        Above 1, a unit is a group of this many, which leaves at its first failure.
    inspections
        The ages at which failures are found. A unit is also inspected when it leaves.
    minimum_failures
        The test goes on past ``end_time`` until so many units have failed.
    records
        The units are the first upper or lower records of an endless sequence (Chandler, 1952).
    ranked_sets
        Each unit is the i-th smallest of a set of this many, for each i in turn (McIntyre, 1952).
    censoring, entry
        Random times at which units are lost, and the ages at which they enter.
    """

    end_time: _Age | None = None
    failures: _Number | None = None
    stop: Literal["first", "last"] = "first"
    removals: Removals | None = None
    adaptive_time: _Age | None = None
    group_size: Annotated[Count, Field(ge=1, le=10**9)] = 1
    censoring: Censoring | None = None
    inspections: Annotated[tuple[Positive, ...], OneOrMore, Field(max_length=10_000)] | None = None
    entry: Entry | None = None
    minimum_failures: _Number | None = None
    records: Literal["upper", "lower"] | None = None
    ranked_sets: Annotated[Count, Field(ge=2, le=MAX_UNITS)] | None = None


class Plan(PlanKeys[Failures, Positive]):
    """A plan whose failures and ages are numbers."""

    @property
    def selection(self) -> str | None:
        """The key, if any, by which the units are no simple random sample."""
        return next((key for key in ("records", "ranked_sets") if getattr(self, key)), None)

    @property
    def has_ages(self) -> bool:
        """Whether anything happens at an age of its own, so that the unit of time matters."""
        timed = self.end_time or self.adaptive_time or self.censoring or self.entry
        return bool(timed) or self.inspections is not None

    @property
    def last_failure(self) -> int | None:
        """The failure that ends the test, which a list of removals implies."""
        if isinstance(self.removals, tuple) and self.inspections is None:
            return self.failures or len(self.removals)
        return self.failures

    @property
    def schedule(self) -> tuple[float, ...]:
        """The ages of all inspections; there is one at ``end_time``."""
        return tuple(sorted({*(self.inspections or ()), *filter(None, [self.end_time])}))

    @property
    def latest_end(self) -> float:
        """The age beyond which no unit is observed, or inf."""
        by_time = self.end_time if self.stop == "first" and not self.minimum_failures else None
        by_inspection = self.schedule[-1:] if self.inspections is not None else ()
        return min([by_time or np.inf, *by_inspection])

    @property
    def always_ends(self) -> bool:
        """Whether every unit leaves the test, even one that never fails."""
        return self.latest_end < np.inf or bool(self.censoring and self.censoring.certain)

    @property
    def in_order(self) -> bool:
        """Whether all units share one observation window, so that failures are drawn in order."""
        return (
            not (self.censoring or isinstance(self.entry, RandomTime)) and self.inspections is None
        )

    @model_validator(mode="after")
    def _keys_combine(self) -> Self:
        if self.selection:
            for key in self.model_dump(exclude_defaults=True, exclude={self.selection}):
                raise ValueError(f"{self.selection} does not combine with {key}. Leave one out.")
        if self.minimum_failures:
            self._check_minimum(self.minimum_failures)
        if self.stop == "last" and not (self.end_time and self.last_failure):
            raise ValueError("stop: last chooses between end_time and failures, so give both.")
        if self.adaptive_time and self.removals is None:
            raise ValueError("adaptive_time stops the removals, and there are none. Give removals.")
        if self.inspections is not None:
            self._check_inspections(self.inspections)
        elif self.removals is not None and not self.last_failure:
            raise ValueError(
                "removals are made at failures or at inspections, so give one of them."
            )
        first_look = self.latest_end
        if isinstance(self.entry, RandomTime):
            entry = self.entry.earliest
        else:
            entry, first_look = self.entry or 0.0, min([first_look, *(self.inspections or ())])
        if first_look <= entry:
            raise ValueError(
                f"no unit enters before the age {entry:g}, so nothing can be seen by "
                f"{first_look:g}. end_time and inspections are ages too: raise them."
            )
        return self

    def _check_minimum(self, minimum: int) -> None:
        if not self.end_time or self.stop == "last":
            raise ValueError(
                "minimum_failures carries a test past end_time, so give that, without stop: last."
            )
        if minimum > (self.last_failure or minimum):
            raise ValueError(f"minimum_failures cannot exceed the {self.last_failure} failures.")

    def _check_inspections(self, ages: tuple[float, ...]) -> None:
        if any(a >= b for a, b in pairwise(ages)):
            raise ValueError("inspections must rise from each to the next.")
        if not self.schedule and not (self.censoring and self.censoring.certain):
            raise ValueError(
                "with no inspections, a unit is looked at only when it leaves. "
                "Give end_time, or censoring that reaches every unit."
            )
        if isinstance(self.removals, str):
            raise ValueError("with inspections, removals is a list or {probability: p}.")
        if isinstance(self.removals, tuple) and len(self.removals) != len(ages):
            raise ValueError(
                f"removals has {len(self.removals)} entries; "
                f"give one for each of the {len(ages)} inspections."
            )


@dataclass(frozen=True)
class Experiment:
    """All that decides a life test's records, apart from the lifetimes."""

    units: int
    plan: Plan
    masking: Masking | None = None
    covariates: Mapping[str, Covariate] = field(default_factory=dict)

    @property
    def in_order(self) -> bool:
        """Whether the units are alike, and so is their observation."""
        return self.plan.in_order and not any(each.varies for each in self.covariates.values())

    def check(self) -> None:
        """Refuse a plan that does not add up."""
        plan, failures = self.plan, self.plan.last_failure or 0
        listed = plan.removals if isinstance(plan.removals, tuple) else None
        check_counts(self.units, failures, listed if plan.inspections is None else None, "plan.")
        if listed and sum(listed) > self.units:
            raise ValueError(f"plan.removals add up to {sum(listed)}, more than the units.")
        check_counts(self.units, plan.minimum_failures or 0, None, "plan.minimum_")
        if plan.records and self.units > MAX_RECORDS:
            raise ValueError(f"units counts the records, of which the limit is {MAX_RECORDS}.")
        if plan.ranked_sets and self.units % plan.ranked_sets:
            raise ValueError(
                f"units counts the measured ones, so it must be a multiple of plan.ranked_sets, "
                f"{plan.ranked_sets}."
            )
        if plan.selection and not self.in_order:
            raise ValueError(f"plan.{plan.selection} needs units with the same covariates.")

    def removals(self, rng: np.random.Generator, size: int) -> Ints:
        """Return the planned removals at each failure; shape (size or 1, failures)."""
        failures = self.plan.last_failure or self.units
        scheme, spare = self.plan.removals, self.units - failures
        if isinstance(scheme, tuple):
            return np.array([scheme])
        if isinstance(scheme, RandomRemovals):
            drawn = draw_removals(rng, self.units, failures, scheme.probability, size)
            return np.asfortranarray(drawn)
        position = np.arange(1, failures + 1)[None]
        if scheme == "equal":
            return np.asarray(spare // failures + (position <= spare % failures))
        at = {"early": 1, "middle": max(failures // 2, 1)}.get(scheme or "late", failures)
        return np.where(position == at, spare, 0)

    def check_discrete(self) -> None:
        """Refuse what a discrete law does not allow."""
        if self.plan.selection:
            raise InputError(f"plan.{self.plan.selection} needs a continuous law, without ties.")
        for key in "end_time", "adaptive_time", "inspections", "entry":
            ages = getattr(self.plan, key)
            if isinstance(ages, float | tuple) and np.any(np.mod(ages, 1)):
                raise InputError(f"plan.{key} must be whole, as the law is discrete.")

    def end(self, age_at: Callable[[int], Floats]) -> Floats | float:
        """Return the age at which each test ends, given that at the failure of each number."""
        plan = self.plan
        choose = np.maximum if plan.stop == "last" else np.minimum
        last = age_at(plan.last_failure) if plan.last_failure else np.inf
        end: Floats = choose(last, plan.end_time or np.inf)
        if plan.minimum_failures:
            end = np.maximum(end, age_at(plan.minimum_failures))
        inspected = plan.inspections is not None and plan.schedule
        return np.minimum(end, plan.schedule[-1]) if inspected else end
