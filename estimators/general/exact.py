"""Chi-square limits for a model whose one free parameter only multiplies H (Epstein, 1960).

With the factor f, r failures and the exposure E, the log-likelihood is r log f - f E. So 2 f E is
chi-square with 2 r degrees of freedom if observation ends at a failure. If it ends at a time, the
upper limit of f takes 2 r + 2, and so exists without any failure.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from simstudy.contract import Estimate, Floats, Ints, Mask
from simstudy.errors import InputError
from simstudy.models.model import Cause

from ..numerics.roots import increasing_root
from .histories.scheme import HistoryScheme
from .life_tests.distances import Ordered
from .life_tests.plans import INTERVALS, features
from .life_tests.scheme import LifeTestScheme
from .problem import Problem
from .scheme import Scheme
from .solution import Solution

#: The values of H at which a factor is tested. They are low, since a mean function may be bounded.
_LEVELS = np.array([[0.01, 0.1, 0.3]])
_SAME_SLOPE = 1e-8
_WIDEST, _TOLERANCE = 600.0, 1e-9  # of the search for a limit, in units of log f


def obstacle_to_exact(problem: Problem) -> str | None:
    """Say why there are no such limits, if there are none."""
    model = problem.model
    if len(problem.free) > 1:
        return f"needs one free parameter, and this model has {len(problem.free)}"
    for sample in problem.scheme.by_sample():
        if isinstance(sample, LifeTestScheme):
            below = sample.tests.n_below
            if INTERVALS in features(sample) or (below is not None and below.any()):
                return "cannot use inspections, lower records or ranked sets"
    if model.frailty or any(cause.law.discrete or cause.law.moves for cause in model.causes):
        return "needs a continuous law with a fixed support, and no frailty"
    u = problem.select(slice(1)).starts()[0]
    slopes = np.array(
        [_log_factor(problem, c, x, u, u)[1] for c in model.causes for x in model.probes]
    )
    if not np.ptp(slopes) < _SAME_SLOPE * np.abs(slopes).max():
        return (
            f"needs a parameter that only multiplies the hazard, and {min(problem.free)} does not"
        )
    return None


def require_exact(problem: Problem) -> None:
    """Refuse a model without such limits."""
    if obstacle := obstacle_to_exact(problem):
        raise InputError(
            f"interval: exact {obstacle}. It suits the exponential law, or Weibull's with "
            "fixed: {shape: 2}. Otherwise use profile or bootstrap_t."
        )


def _log_factor(
    problem: Problem, cause: Cause, conditions: dict[str, float], origin: Floats, u: Floats
) -> tuple[Floats, Floats]:
    """Return the log of H at u over H at an origin, and its slope; each (n, levels)."""
    law, (name,) = cause.law.unstepped.at(conditions), problem.free
    times = law.inverse_at(_LEVELS, cause.of(problem.full(origin)))
    H, *slopes = law.terms(times, cause.of(problem.full(u)))[0]
    names = [each.name for each in cause.parameters]
    return np.log(H / _LEVELS), slopes[names.index(name)] / H if name in names else 0 * H


def exact_intervals(solution: Solution, level: float) -> dict[str, Estimate]:
    """Return each quantity with its values at the factor's two limits."""
    problem = solution.problem
    origin, failures = problem.starts()[0], problem.scheme.failures
    model = problem.model.causes[0], problem.model.probes[0]
    slope = _log_factor(problem, *model, origin, origin)[1][:, 0]
    score = problem.likelihood.derivatives(origin, np.arange(problem.size)).gradient[:, 0]
    exposure = failures - score / slope  # with f = 1 at the origin
    by_time = ~np.all([_ends_at_failures(each) for each in problem.scheme.by_sample()], axis=0)

    def at_factor(shape: Floats, tail: float) -> dict[str, Floats]:
        wanted = np.log(gammaincinv(shape, tail) / exposure)

        def propose(x: Floats, rows: Ints) -> tuple[Floats, Floats]:
            u = origin[rows] + (x / slope[rows])[:, None]
            value, own = (each[:, 0] for each in _log_factor(problem, *model, origin[rows], u))
            return value - wanted[rows], (wanted[rows] - value) * slope[rows] / own

        widest = np.where(np.isfinite(wanted), _WIDEST, np.nan)
        x = increasing_root(propose, wanted, -widest, widest, np.full(len(wanted), _TOLERANCE))
        quantities = problem.quantities(origin + (x / slope)[:, None])
        return {name: each.value for name, each in quantities.items()}

    high = at_factor(failures + by_time, (1 + level) / 2)
    # Without failures the lower limit of f is 0. Any smaller f shows which way that lies.
    low = at_factor(np.where(failures > 0, failures, 1), (1 - level) / 2)
    results = {}
    for name, quantity in solution.quantities.items():
        at_zero = np.where(low[name] < high[name], *quantity.bounds)
        ends = np.where(failures > 0, low[name], at_zero), high[name]
        lower, upper = np.minimum(*ends), np.maximum(*ends)
        results[name] = Estimate(quantity.value, quantity.se, lower, upper, quantity.notes)
    return results


def also_without_failures(
    results: dict[str, Estimate], solution: Solution, level: float
) -> dict[str, Estimate]:
    """Give another method's results these limits where nothing failed, if the model has them."""
    none_failed = solution.problem.scheme.failures == 0
    if not none_failed.any() or obstacle_to_exact(solution.problem):
        return results
    for name, exact in exact_intervals(solution, level).items():
        if (own := results[name]).lower is not None:
            limits: Any = [(exact.lower, exact.upper), (own.lower, own.upper)]
            lower, upper = np.where(none_failed, *limits)
            results[name] = replace(own, lower=lower, upper=upper)
    return results


def _ends_at_failures(sample: Scheme) -> Mask:
    """Mark the data sets in which every unit or system was last seen at a failure."""
    if isinstance(sample, HistoryScheme):
        fleet, replication = sample.histories.fleet, sample.histories.replication
        ended = np.zeros(len(fleet.end), dtype=bool)
        ended[fleet.system[fleet.time == fleet.end[fleet.system]]] = fleet.failure_truncated
        return np.asarray(np.bincount(replication, ~ended) == 0)
    assert isinstance(sample, LifeTestScheme)
    tests = Ordered.of(sample)
    latest = np.maximum.accumulate(np.where(tests.failed > 0, tests.time, -np.inf), axis=1)
    return np.asarray(((tests.survivors == 0) | (tests.time == latest)).all(axis=1))
