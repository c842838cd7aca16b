"""Imperfect repair, one fleet at a time: a vectorised likelihood under SciPy's optimiser."""

import warnings
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import expit, ndtri

from benchmarks.case import Case
from benchmarks.measuring import each
from benchmarks.models.lifetimes import curvature
from benchmarks.models.power_law import measures

SHAPE, SCALE, RHO, SYSTEMS, FAILURES = 1.8, 7.6, 0.4, 5, 25
Z = ndtri(0.975)


def draw_gaps(rng):
    """Return the times between failures under ARA with full memory; shape (systems, failures)."""
    gaps, age = np.empty((SYSTEMS, FAILURES)), np.zeros(SYSTEMS)
    for n, gain in enumerate(rng.standard_exponential((FAILURES, SYSTEMS))):
        reached = SCALE * ((age / SCALE) ** SHAPE + gain) ** (1 / SHAPE)
        gaps[:, n], age = reached - age, (1 - RHO) * reached
    return gaps


def minus_log_likelihood(u, gaps):
    shape, scale, kept = np.exp(u[0]), np.exp(u[1]), expit(-u[2])
    ages = lfilter([1], [1, -kept], gaps) / scale  # just before each failure
    powers = ages**shape
    integral = powers.sum() - kept**shape * powers[:, :-1].sum()
    return integral - gaps.size * np.log(shape / scale) - (shape - 1) * np.log(ages).sum()


def fit(gaps):
    """Return [estimate, se, lower, upper] of shape, scale and rho, from a single start."""
    found = minimize(minus_log_likelihood, [0.4, np.log(2 * gaps.mean()), 0], args=(gaps,))
    information = curvature(partial(minus_log_likelihood, gaps=gaps), found.x, found.fun)
    se = np.sqrt(np.diag(np.linalg.inv(information)))
    ends = found.x + Z * se * np.array([[0], [-1], [1]])
    estimate, lower, upper = np.column_stack([np.exp(ends[:, :2]), expit(ends[:, 2])])
    slopes = estimate * [1, 1, 1 - estimate[2]]
    return np.column_stack([estimate, se * slopes, lower, upper])


def loop(replications):
    """Run the study. The measures are arrays over shape, scale and rho."""
    rng = np.random.default_rng(1)
    with np.errstate(all="ignore"):
        results = np.array([fit(draw_gaps(rng)) for _ in range(replications)])
    return measures(results, np.array([SHAPE, SCALE, RHO]))


def surpyval_loop(replications):
    """Point estimates only."""
    from surpyval.recurrent import ARA

    rng, systems = np.random.default_rng(1), np.arange(SYSTEMS).repeat(FAILURES)
    with warnings.catch_warnings(action="ignore"):
        for _ in range(replications):
            ARA.fit(draw_gaps(rng).cumsum(axis=1).ravel(), systems, m=np.inf)


def study(failures=FAILURES, kind="ara", memory="all"):
    generator = {
        "name": "repairable",
        "intensity": "power_law",
        "parameters": {"shape": SHAPE, "scale": SCALE},
        "repair": {"type": kind, "rho": RHO, "memory": memory},
        "systems": SYSTEMS,
        "failures": failures,
    }
    return {"generator": generator, "estimators": {"mle": {"name": "mle"}}}


CASES = [
    Case(
        "ARA, 5 systems of 25 failures",
        study(),
        loop,
        replications=262_144,
        loop_replications=1000,
        beside={"surpyval": each(surpyval_loop, 20)},
    )
]
