"""Prediction intervals from a point estimate: plug-in, or calibrated by a bootstrap.

The plug-in interval takes the estimate for the truth. Calibration (Beran, 1990) finds the levels at
which such intervals cover as often as they should, among data sets drawn at the estimate.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.contract import Estimate, Floats

from .bootstrap import Refits
from .solution import Solution

PLUG_IN = "a plug-in interval takes the estimates for true, so it may undercover"
_ABOVE = 1e-11  # so that a count whose cdf equals the calibrated level is left behind


def _usable(solution: Solution) -> Floats:
    """Return the points at which to predict: estimates, or limits of the family."""
    maxima = solution.maxima
    settled = maxima.found | (np.isfinite(maxima.steadied[:, 0, 0]) & maxima.stationary)
    return np.where(settled[:, None], maxima.u, np.nan)


def pivots(refitted: Solution, truth: Floats, lots: Floats) -> dict[Any, Floats]:
    """Draw each resample's future at the ``truth``, and return its chances under the refit."""
    problem, found = refitted.problem, {}
    for name, prediction in problem.estimands.predictions.items():
        future = prediction.given(problem.scheme.data, problem.mechanism(truth)).quantile(lots)
        law = prediction.given(problem.scheme.data, problem.mechanism(_usable(refitted)))
        found[name, "at most"], found[name, "below"] = law.cdf(future), law.below(future)
    return found


def predicted(
    solution: Solution, refits: Mapping[Any, Refits] | None, level: float | None
) -> dict[str, Estimate]:
    """Return each prediction, with an interval if there is a level. ``refits`` calibrate it."""
    problem, found = solution.problem, {}
    for name, prediction in problem.estimands.predictions.items():
        law = prediction.given(problem.scheme.data, problem.mechanism(u := _usable(solution)))
        lost = np.asarray(np.isnan(u).any(axis=1))
        point = np.where(lost, np.nan, law.point)
        notes = {why: on.any(axis=1) & lost for why, on in solution.maxima.reasons.items()}
        if level is None:
            found[name] = Estimate(point, notes=notes)
            continue
        tails: Any = (1 - level) / 2, (1 + level) / 2
        if refits is not None:
            at_most, below = refits[name, "at most"], refits[name, "below"]
            tails = (
                at_most.tails(level)[0],
                below.tails(level)[1] + _ABOVE * law.conditional.is_whole,
            )
            notes |= at_most.notes(~lost)
        lower, upper = (np.where(lost, np.nan, law.quantile(np.minimum(p, 1))) for p in tails)
        found[name] = Estimate(point, None, np.minimum(lower, upper), upper, notes)
    return found
