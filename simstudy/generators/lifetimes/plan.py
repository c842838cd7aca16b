"""The censoring plan of a life test, and the random losses that censor a given share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, TypeAdapter, model_validator

from simstudy.contract import Count, Floats, Ints, OneOrMore, Positive, Probability, Real, Settings
from simstudy.errors import InputError, suggest
from simstudy.generators.causes import Masking
from simstudy.generators.covariates import Covariate, representative
from simstudy.generators.random_times import Entry, RandomTime, truncated
from simstudy.generators.removals import check_counts, draw_removals
from simstudy.models.mechanism import Mechanism
from simstudy.models.quantities import exponential_nodes
from simstudy.models.settings import by_form

MAX_UNITS = 10**7
_SCHEMES = ("early", "middle", "late", "equal")
_COUNTS = TypeAdapter[tuple[int, ...]](Annotated[tuple[Count, ...], OneOrMore])


class Censoring(RandomTime):
    """How long after its entry a unit is lost: a `RandomTime`, or the ``share`` to be censored."""

    share: Annotated[Real, Field(ge=0, lt=1)] | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        forms = self.distribution, self.uniform, self.times, self.share
        if sum(form is not None for form in forms) != 1:
            raise ValueError("give one of distribution, uniform, times and share.")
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
    RandomRemovals | str | tuple[int, ...],
    by_form(mapping=RandomRemovals.model_validate, other=_fixed_removals),
]


class Plan(Settings):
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
    """

    end_time: Positive | None = None
    failures: Annotated[Count, Field(ge=1)] | None = None
    stop: Literal["first", "last"] = "first"
    removals: Removals | None = None
    adaptive_time: Positive | None = None
    group_size: Annotated[Count, Field(ge=1, le=10**9)] = 1
    censoring: Censoring | None = None
    inspections: Annotated[tuple[Positive, ...], OneOrMore, Field(max_length=10_000)] | None = None
    entry: Entry | None = None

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
        by_time = self.end_time if self.stop == "first" else None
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

    def require_whole_ages(self) -> None:
        """Refuse an age that a discrete law does not have."""
        for key in "end_time", "adaptive_time", "inspections", "entry":
            ages = getattr(self.plan, key)
            if isinstance(ages, float | tuple) and np.any(np.mod(ages, 1)):
                raise InputError(f"plan.{key} must be whole, as the law is discrete.")

    def end(self, last_failure: Floats) -> Floats:
        """Return the age at which each test ends, given that of its ``last_failure`` or inf."""
        plan = self.plan
        choose = np.maximum if plan.stop == "last" else np.minimum
        end: Floats = choose(last_failure, plan.end_time or np.inf)
        inspected = plan.inspections is not None and plan.schedule
        return np.minimum(end, plan.schedule[-1]) if inspected else end


_LOG_RATES = (-700.0, 700.0)  # about the range of floats
_EQUAL_SHARES = 2**15  # into which a discrete law is cut. The share is right to one of them.
_LOG_RATE_TOLERANCE = 1e-13  # near rounding


def censoring_of(share: float, mechanism: Mechanism, experiment: Experiment) -> Censoring | None:
    """Return the exponential losses with which this share of the units is not seen to fail.

    Survivors of the last inspection are among them; those of `uncounted_keys` are not.
    """
    from scipy.optimize import brentq

    if not share:
        return None
    plan = experiment.plan
    end = np.inf if plan.inspections is None else plan.latest_end
    entries, chances = np.array([plan.entry or 0.0]), np.ones(1)
    if isinstance(plan.entry, RandomTime):
        entries, chances = plan.entry.points(before=end)
    if experiment.covariates:  # Each age at entry goes with each of their values.
        x, shares = representative(experiment.covariates, experiment.units)
        mechanism = mechanism.at({name: np.tile(each, len(entries)) for name, each in x.items()})
        entries, chances = entries.repeat(len(shares)), np.outer(chances, shares).ravel()
    entry = entries[:, None].astype(float)
    if mechanism.model.discrete:
        entry = np.floor(entry)
    at_entry = mechanism.hazard_by_entry(entry)
    failing = np.ones(entry.shape)
    if np.isfinite(end):
        gain = mechanism.cumulative_hazard(np.full(entry.shape, end)) - at_entry
        failing = -np.expm1(-plan.group_size * gain)
    nodes, weights = exponential_nodes()
    if mechanism.model.discrete:  # No rule of a high order suits its steps.
        weights = np.full(_EQUAL_SHARES, 1 / _EQUAL_SHARES)
        nodes = -np.log(weights.cumsum() - weights / 2)
    life = mechanism.inverse(at_entry + truncated(nodes, failing) / plan.group_size)
    follow_up = np.fmax(life - entry, 0)

    def excess(log_rate: float) -> float:
        with np.errstate(over="ignore"):
            lost = -np.expm1(-np.exp(log_rate) * follow_up)
        return float(chances @ (1 - failing + failing * lost) @ weights - share)

    survivors = float(chances @ (1 - failing[:, 0]))
    if survivors >= share:
        raise InputError(
            f"a share of {survivors:.3g} outlives the last inspection, at {end:g}, and is censored "
            "without any loss. Raise the share above that, or inspect for longer."
        )
    if not excess(_LOG_RATES[0]) < 0 < excess(_LOG_RATES[1]):
        raise InputError(f"no exponential law censors the share {share:g} of these lifetimes.")
    rate = float(np.exp(brentq(excess, *_LOG_RATES, xtol=_LOG_RATE_TOLERANCE)))
    return Censoring(distribution="exponential", parameters={"rate": rate})


def uncounted_keys(plan: Plan) -> list[str]:
    """Return the plan's keys that censor further units, beyond the share."""
    keys = ["failures", "removals"]
    if plan.inspections is None:
        keys.insert(0, "end_time")
    return [key for key in keys if getattr(plan, key)]
