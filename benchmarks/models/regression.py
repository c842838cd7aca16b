"""Weibull regression of 100 censored units: `mle` against scipy.optimize.minimize.

The loops draw one test at a time, search with BFGS from the least-squares line, and give the same
log-Wald intervals.
"""

import shutil
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.case import Case
from benchmarks.models.lifetimes import Z, curvature

SHAPE, INTERCEPT, SLOPE, END = 1.5, 1.0, -1.0, 2.0
STRESSES = {0.0: 50, 0.5: 30, 1.0: 20}
LEVELS = np.repeat(list(STRESSES), list(STRESSES.values()))


def draw(rng, continuous):
    x = rng.random(len(LEVELS)) if continuous else LEVELS
    life = np.exp(INTERCEPT + SLOPE * x) * rng.weibull(SHAPE, len(x))
    return np.minimum(life, END), life < END, x


def analyse(time, failed, x):
    """Estimate, se, lower and upper for the shape and the two coefficients."""
    log_time, failed = np.log(time), failed.astype(float)
    failures = failed.sum()

    def loss(u):
        z = np.exp(u[0]) * (log_time - u[1] - u[2] * x)
        return np.exp(z).sum() - failed @ z - failures * u[0]

    slope = (x - x.mean()) @ log_time / (len(x) * x.var())
    start = [np.log(1.2 / log_time.std()), log_time.mean() - slope * x.mean() + 0.5, slope]
    best = minimize(loss, start, method="BFGS")
    u, se = best.x, np.sqrt(np.diag(np.linalg.inv(curvature(loss, best.x, best.fun))))
    found = np.array([u, se, u - Z * se, u + Z * se]).T
    found[0] = np.exp(found[0, 0]) * np.array([1, se[0], np.exp(-Z * se[0]), np.exp(Z * se[0])])
    return found


def loop(continuous, replications):
    rng = np.random.default_rng(1)
    with np.errstate(all="ignore"):
        return np.array([analyse(*draw(rng, continuous)) for _ in range(replications)])


def survreg(continuous):
    if not (program := shutil.which("Rscript")):
        return None
    words = [program, Path(__file__).with_name("survreg.R"), "1500", str(int(continuous))]
    done = subprocess.run(words, capture_output=True, check=False)
    return float(done.stdout) if done.returncode == 0 else None


def study(continuous, times=1):
    """The design, with so many times its units."""
    design = {"units": times * len(LEVELS), "covariates": {"x": {"uniform": [0, 1]}}}
    if not continuous:
        samples = ({"units": times * n, "covariates": {"x": x}} for x, n in STRESSES.items())
        design = {"samples": dict(zip(("low", "middle", "high"), samples, strict=True))}
    generator = {
        "name": "lifetimes",
        "distribution": "weibull",
        "define": {"scale": "exp(b0 + b1 * x)"},
        "parameters": {"shape": SHAPE, "b0": INTERCEPT, "b1": SLOPE},
        "plan": {"end_time": END},
    }
    return {"generator": generator | design, "estimators": {"mle": {"name": "mle"}}}


def case(label, continuous, required):
    beside = {"R's survreg": partial(survreg, continuous)}
    own = partial(loop, continuous)
    return Case(label, study(continuous), own, 1_500_000, 2000, required, True, beside)


CASES = [
    case("mle, Weibull regression on three stresses", False, 200),
    case("mle, Weibull regression on a continuous covariate", True, 100),
]
MEMORY = {"mle, regression": (study(continuous=True), "2e5", "2e6")}
