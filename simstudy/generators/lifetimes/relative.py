"""Plans that are stated relative to the units and the law, so that one grid can cross them."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from simstudy.contract import Positive, Real, Settings
from simstudy.errors import InputError, naming
from simstudy.generators.covariates import Covariate, representative
from simstudy.generators.lifetimes.plan import Censoring, Experiment, Failures, Plan, PlanKeys
from simstudy.generators.random_times import RandomTime, truncated
from simstudy.models.mechanism import Mechanism
from simstudy.models.quantities import exponential_nodes
from simstudy.models.settings import by_form

_LOG_RATES = (-700.0, 700.0)  # about the range of floats
_EQUAL_SHARES = 2**15  # into which a law is cut for a rough integrand. A share is right to one.
_LOG_RATE_TOLERANCE = 1e-13  # near rounding
_HALVINGS = 60  # of the range of the units' own quantiles
_COUNT_DIGITS = 6  # so that 0.35 * 10 is a half, whatever the rounding


class Share(Settings):
    """A number of failures as a share of the units, rounded to the nearest, with halves up."""

    share: Annotated[Real, Field(gt=0, le=1)]


class Quantile(Settings):
    """The age by which this share of new units fail."""

    quantile: Annotated[Real, Field(gt=0, lt=1)]


_Number = Annotated[
    Share | int, by_form(mapping=Share.model_validate, other=TypeAdapter(Failures).validate_python)
]
_Age = Annotated[
    Quantile | float,
    by_form(mapping=Quantile.model_validate, other=TypeAdapter(Positive).validate_python),
]


class RelativePlan(PlanKeys[_Number, _Age]):
    """A plan with a `Share` or a `Quantile` in place of some numbers."""

    def resolved(
        self, units: int, mechanism: Mechanism, covariates: Mapping[str, Covariate]
    ) -> Plan:
        """Return the plan in numbers."""
        keys = dict(self)
        for key, given in self:
            if isinstance(given, Share):
                keys[key] = max(int(round(given.share * units, _COUNT_DIGITS) + 0.5), 1)
            elif isinstance(given, Quantile):
                with naming(f"plan.{key}"):
                    keys[key] = _age(given.quantile, units, mechanism, covariates)
        try:
            return Plan(**keys)
        except ValidationError as error:
            raise InputError(f"plan: {error.errors()[0]['ctx']['error']}") from None


def _plan(given: Any) -> Plan | RelativePlan:
    keys = dict(given)
    numbers = (keys.get(x) for x in ("failures", "minimum_failures", "end_time", "adaptive_time"))
    relative = any(isinstance(each, Mapping | Settings) for each in numbers)
    return (RelativePlan if relative else Plan).model_validate(given)


AnyPlan = Annotated[Plan | RelativePlan, by_form(mapping=_plan, other=Plan.model_validate)]


def _age(
    share: float, units: int, mechanism: Mechanism, covariates: Mapping[str, Covariate]
) -> float:
    """Return a quantile of the lifetime of a unit whose covariates are those of the design."""
    weights = np.ones(1)
    if covariates:
        x, weights = representative(covariates, units)
        mechanism = mechanism.at(x)
    own = mechanism.inverse(np.full(len(weights), -np.log1p(-share)))
    low, high = float(own.min()), float(own.max())
    for _ in range(_HALVINGS if low < high < np.inf else 0):
        middle = np.full(len(weights), (low + high) / 2)
        reached = weights @ -np.expm1(-mechanism.cumulative_hazard(middle)) >= share
        low, high = (low, middle[0]) if reached else (middle[0], high)
    age = float(np.round(high)) if mechanism.model.discrete else high
    if not 0 < age < np.inf:
        raise InputError(f"that quantile is {age:g}, and an age must be finite and above 0.")
    return age


def censoring_of(
    given: Censoring, mechanism: Mechanism, experiment: Experiment
) -> Censoring | None:
    """Return the random losses with which the given share of the units is not seen to fail.

    Survivors of the last inspection are among them; those of `uncounted_keys` are not.
    """
    from scipy.optimize import brentq

    if not (share := given.share):
        return None
    plan, is_uniform = experiment.plan, given.law == "uniform"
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
    if mechanism.model.discrete or (is_uniform and len(entry) < len(nodes)):
        # No rule of a high order suits steps, or a kink that is not averaged over many units.
        weights = np.full(_EQUAL_SHARES, 1 / _EQUAL_SHARES)
        nodes = -np.log(weights.cumsum() - weights / 2)
    life = mechanism.inverse(at_entry + truncated(nodes, failing) / plan.group_size)
    follow_up = np.fmax(life - entry, 0)

    @np.errstate(over="ignore")
    def excess(log_rate: float) -> float:
        scaled = np.exp(log_rate) * follow_up
        lost = np.minimum(scaled, 1) if is_uniform else -np.expm1(-scaled)
        return float(chances @ (1 - failing + failing * lost) @ weights - share)

    survivors = float(chances @ (1 - failing[:, 0]))
    if survivors >= share:
        raise InputError(
            f"a share of {survivors:.3g} outlives the last inspection, at {end:g}, and is censored "
            "without any loss. Raise the share above that, or inspect for longer."
        )
    if not excess(_LOG_RATES[0]) < 0 < excess(_LOG_RATES[1]):
        raise InputError(f"no {given.law} law censors the share {share:g} of these lifetimes.")
    rate = float(np.exp(brentq(excess, *_LOG_RATES, xtol=_LOG_RATE_TOLERANCE)))
    if is_uniform:
        return Censoring(uniform=(0, 1 / rate))
    return Censoring(distribution="exponential", parameters={"rate": rate})


def uncounted_keys(plan: Plan) -> list[str]:
    """Return the plan's keys that censor further units, beyond the share."""
    keys = ["failures", "removals"]
    if plan.inspections is None:
        keys.insert(0, "end_time")
    return [key for key in keys if getattr(plan, key)]
