"""The suite's Weibull test beside its peers: R, surpyval, and SciPy given the derivatives.

Each test has 30 failures among 50 progressively censored units. The loop draws the failures in
order, takes logarithms once, searches on the log scale from a start that the data suggest, and
gives the same log-Wald intervals.
"""

import shutil
import subprocess
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from benchmarks.case import Case
from benchmarks.measuring import each

UNITS, FAILURES = 50, 30
LEAVING = 1 + (np.arange(FAILURES) < UNITS - FAILURES)  # the scheme `equal`
AT_RISK = np.cumsum(LEAVING[::-1])[::-1]
SHAPE, SCALE = 1.5, 2.0
LAMBDA, BETA = 0.5, 0.8
Z, STEP = ndtri(0.975), 1e-4


def cumulative_hazards(rng):
    return np.cumsum(rng.standard_exponential(FAILURES) / AT_RISK)


def draw_weibull(rng):
    return SCALE * cumulative_hazards(rng) ** (1 / SHAPE)


def log_wald(u, information):
    """Estimate, se, lower and upper for each parameter."""
    value, se = np.exp(u), np.sqrt(np.diag(np.linalg.inv(information)))
    return np.array([value, value * se, value * np.exp(-Z * se), value * np.exp(Z * se)]).T


def curvature(loss, u, value):
    """Return the Hessian by central differences, along each axis and each pair's diagonal."""
    axes = STEP * np.eye(len(u))

    def bend(step):
        return (loss(u + step) + loss(u - step) - 2 * value) / STEP**2

    hessian = np.diag([bend(step) for step in axes])
    for i, j in combinations(range(len(u)), 2):
        hessian[i, j] = hessian[j, i] = (
            bend(axes[i] + axes[j]) - hessian[i, i] - hessian[j, j]
        ) / 2
    return hessian


def weibull_start(log_time):
    shape = 1.2 / log_time.std()
    return [np.log(shape), np.log(LEAVING @ np.exp(shape * log_time) / FAILURES) / shape]


def weibull_with_derivatives(time):
    log_time = np.log(time)

    def loss(u):
        shape = np.exp(u[0])
        z = shape * (log_time - u[1])
        H, z_sum = LEAVING * np.exp(z), z.sum()
        total = H.sum()
        gradient = np.array([H @ z - z_sum - FAILURES, shape * (FAILURES - total)])
        return total - z_sum - FAILURES * u[0], gradient

    u = minimize(loss, weibull_start(log_time), method="BFGS", jac=True).x
    shape = np.exp(u[0])
    z = shape * (log_time - u[1])
    H = LEAVING * np.exp(z)
    cross = -shape * (H @ z)
    return log_wald(u, [[H @ z**2 + FAILURES, cross], [cross, shape**2 * FAILURES]])


def r_loop():
    if not (program := shutil.which("Rscript")):
        return None
    words = [program, Path(__file__).with_name("weibull.R"), "10000"]
    return float(subprocess.run(words, capture_output=True, check=True).stdout)


def surpyval_loop(replications):
    """Point estimates and their covariance."""
    from surpyval import Weibull

    rng, removed = np.random.default_rng(1), LEAVING > 1
    censored = np.repeat([0, 1], [FAILURES, removed.sum()])
    with warnings.catch_warnings(action="ignore"):
        for _ in range(replications):
            time = draw_weibull(rng)
            Weibull.fit(np.append(time, time[removed]), censored)


def functions_alone(replications):
    """The least that a replication takes of NumPy's random numbers, exp and log, in the cache.

    Each failure needs an exponential draw, a logarithm and an exp for its time, a logarithm of
    that, and an exp in each of four Newton steps.
    """
    rng, (x, y) = np.random.Generator(np.random.SFC64(1)), np.empty((2, 256, FAILURES))
    for _ in range(replications // len(x)):
        rng.standard_exponential(out=x)
        for function in [np.log] * 2 + [np.exp] * 5:
            function(x, out=y)


def study(law, **estimator):
    plan = {"failures": FAILURES, "removals": "equal"}
    generator = {"name": "lifetimes", **law, "units": UNITS, "plan": plan}
    return {"generator": generator, "estimators": {"mle": {"name": "mle", **estimator}}}


def loop(replications):
    rng = np.random.default_rng(1)
    with np.errstate(all="ignore"):
        return np.array([weibull_with_derivatives(draw_weibull(rng)) for _ in range(replications)])


WEIBULL = {"distribution": "weibull", "parameters": {"shape": SHAPE, "scale": SCALE}}


def typed(parameters, **formula):
    return {"distribution": formula, "parameters": parameters}


CHEN = typed({"lambda": LAMBDA, "beta": BETA}, cumulative_hazard="lambda * (exp(t^beta) - 1)")
BURR = typed({"c": 2, "k": 1.5}, survival="(1 + t^c)^-k")
PEERS = {
    "R's optim": r_loop,
    "surpyval": each(surpyval_loop, 300),
    "the draws, exp and log alone": each(functions_alone, 2_000_000),
}
CASES = [
    Case(
        "mle, Weibull; the loop has derivatives",
        study(WEIBULL),
        loop,
        5_000_000,
        5000,
        None,
        True,
        PEERS,
    )
]
#: Label -> a study, with the replications of a shorter and a longer run.
MEMORY = {
    "mle, Weibull": (study(WEIBULL), "5e5", "5e6"),
    "mle, 1,000 resamples": (study(WEIBULL, interval="bootstrap"), "5e2", "5e3"),
}
