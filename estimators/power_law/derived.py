"""Estimates and intervals of quantities derived from the fitted processes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simstudy.contract import Estimate
from simstudy.models.papers.power_law import Estimand

from .credible import credible_limits
from .exposure import bound_without_failures
from .posterior import Prior
from .processes import Processes


@np.errstate(all="ignore")
def derive(
    processes: Processes, estimands: Sequence[Estimand], prior: Prior | None, level: float
) -> dict[str, Estimate]:
    """Return plug-in estimates with their delta-method se.

    The intervals are equal-tailed posterior ones, or without a prior Wald's on the log of the sum.
    """
    log_sums, errors = np.swapaxes([processes.log_sum(estimand) for estimand in estimands], 0, 1)
    z = processes.critical_value(level)
    if prior is None:
        limits = np.array([log_sums - z * errors, log_sums + z * errors])
    else:
        limits = credible_limits(processes, estimands, prior, level, log_sums)

    results = {}
    for i, estimand in enumerate(estimands):
        value, se = estimand.value(log_sums[i]), estimand.slope(log_sums[i]) * errors[i]
        lower, upper = np.sort(estimand.value(limits[:, i]), axis=0)
        if estimand.quantity == "alpha" and prior is None:  # as with a common end
            lower, upper = value - z * se, value + z * se
        result = Estimate(value, se, lower, upper, processes.notes(estimand, np.isnan(value)))
        if estimand.quantity == "alpha":
            result = _allow_no_failures(result, processes, estimand, level)
        results[estimand.name] = result
    return results


def _allow_no_failures(
    alpha: Estimate, processes: Processes, estimand: Estimand, level: float
) -> Estimate:
    """Make alpha 0 with an upper bound where the cause never occurred: that needs no shape."""
    unseen = processes.data.counts[:, processes.leaves(estimand)[0]] == 0
    bound = bound_without_failures(processes.data, level)
    return replace(
        alpha,
        estimate=np.where(unseen, 0.0, alpha.estimate),
        lower=np.where(unseen, 0.0, np.asarray(alpha.lower)),
        upper=np.where(unseen, bound, np.asarray(alpha.upper)),
    )
