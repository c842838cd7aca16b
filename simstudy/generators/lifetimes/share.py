"""Find the random losses that censor a given share of a test's units."""

import numpy as np

from simstudy.errors import InputError
from simstudy.generators.lifetimes.plan import Censoring, Plan
from simstudy.generators.random_times import RandomTime, truncated
from simstudy.models.mechanism import Mechanism
from simstudy.models.quantities import exponential_nodes

_LOG_RATES = (-700.0, 700.0)  # about the range of floats


def censoring_of(share: float, mechanism: Mechanism, plan: Plan) -> Censoring | None:
    """Return the exponential losses with which this share of the units is not seen to fail.

    Survivors of the last inspection are among them; those of `uncounted_keys` are not.
    """
    from scipy.optimize import brentq

    if not share:
        return None
    end = np.inf if plan.inspections is None else plan.latest_end
    entries, chances = np.array([plan.entry or 0.0]), np.ones(1)
    if isinstance(plan.entry, RandomTime):
        entries, chances = plan.entry.points(before=end)
    entry = entries[:, None].astype(float)
    at_entry, failing = mechanism.cumulative_hazard(entry), np.ones(entry.shape)
    if np.isfinite(end):
        gain = mechanism.cumulative_hazard(np.array([end])) - at_entry
        failing = -np.expm1(-plan.group_size * gain)
    nodes, weights = exponential_nodes()
    life = mechanism.inverse(at_entry + truncated(nodes, failing) / plan.group_size)
    watched = np.fmax(life - entry, 0)

    def excess(log_rate: float) -> float:
        with np.errstate(over="ignore"):
            lost = -np.expm1(-np.exp(log_rate) * watched)
        return float(chances @ (1 - failing + failing * lost) @ weights - share)

    if (survivors := float(chances @ (1 - failing[:, 0]))) >= share:
        raise InputError(
            f"a share of {survivors:.3g} outlives the last inspection, at {end:g}, and is censored "
            "without any loss. Raise the share above that, or inspect for longer."
        )
    if not excess(_LOG_RATES[0]) < 0 < excess(_LOG_RATES[1]):
        raise InputError(f"no exponential law censors the share {share:g} of these lifetimes.")
    rate = float(np.exp(brentq(excess, *_LOG_RATES, xtol=1e-13)))
    return Censoring(distribution="exponential", parameters={"rate": rate})


def uncounted_keys(plan: Plan) -> list[str]:
    """Return the plan's keys that censor further units, beyond the share."""
    keys = ["end_time"] * (plan.inspections is None) + ["failures", "removals"]
    return [key for key in keys if getattr(plan, key)]
