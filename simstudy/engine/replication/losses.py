"""Apply a study's loss functions to an estimator's results."""

import traceback
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.contract import Floats
from simstudy.errors import InputError, PluginError
from simstudy.measures.losses import INPUTS
from simstudy.measures.results import LOSS, Outcome, Results
from simstudy.study.plugins.signatures import parameters

Losses = Mapping[str, Callable[..., Any]]

_ROUNDING = 1e-9  # relative; vectorised functions may round by the length of the array


def with_losses(results: Results, losses: Losses, level: float) -> Results:
    """Return the results with a series for each loss; NaN where one of its inputs is missing."""
    if not losses:
        return results
    outcomes = {}
    for name, outcome in results.outcomes.items():
        series = {k: v for k, v in outcome.series.items() if not k.startswith(LOSS)}
        expanded = outcome.expanded()
        for label, function in losses.items():
            series[LOSS + label] = _loss(label, function, expanded, level)
        outcomes[name] = outcome._replace(series=series)
    return replace(results, outcomes=outcomes)


def require_elementwise(label: str, function: Callable[..., Any], level: float) -> None:
    """Refuse a loss that depends on which other replications it is given."""
    estimate = np.array([0.31, 0.47, 0.52, 0.58, 0.74])
    outcome = Outcome(np.full(5, 0.5), estimate, estimate / 9, estimate - 0.1, estimate + 0.1)
    together = _loss(label, function, outcome, level)[:2]
    alone = _loss(label, function, outcome.take(slice(2)), level)
    if not np.allclose(together, alone, rtol=_ROUNDING, atol=0, equal_nan=True):
        raise InputError(
            f"the measure '{label}' should give each replication a loss that does not depend on "
            "the others, since they come in batches. For anything else, use keep_estimates=true."
        )


def _loss(label: str, function: Callable[..., Any], outcome: Outcome, level: float) -> Floats:
    named = parameters(function)
    size = len(outcome.estimate)
    losses = np.full(size, np.nan)
    inputs: dict[str, Any] = {key: getattr(outcome, key) for key in INPUTS if key in named}
    if any(values is None for values in inputs.values()):
        return losses
    usable = np.isfinite(outcome.estimate) & np.isfinite(outcome.truth)
    for values in inputs.values():
        usable &= ~np.isnan(values)
    if not usable.any():
        return losses
    inputs = {key: np.broadcast_to(values, size)[usable] for key, values in inputs.items()}
    try:
        with np.errstate(all="ignore"):  # what is not finite shows in the summary
            found = function(**inputs, **({"level": level} if "level" in named else {}))
            found = np.asarray(found, dtype=np.float64)
    except Exception:
        advice = "It gets arrays, with an entry per replication."
        raise PluginError(
            f"the measure '{label}' raised. {advice}\n\n{traceback.format_exc()}"
        ) from None
    if found.shape != (usable.sum(),):
        raise InputError(
            f"the measure '{label}' should return a loss for each replication, which simstudy then "
            f"averages; given {usable.sum()}, it returned the shape {found.shape}."
        )
    losses[usable] = found
    return losses
