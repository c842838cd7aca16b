"""The designs of the suite: each as a study, and as a loop over one data set at a time.

A loop draws a data set, makes one BFGS search from the truth in the logarithms of the parameters,
takes log-Wald intervals from a difference Hessian wherever the study has intervals, and ends with
the bias, MSE and coverage.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from benchmarks.models import repairable
from benchmarks.models.lifetimes import AT_RISK, FAILURES, LEAVING, UNITS, Z, curvature
from benchmarks.models.power_law import measures
from benchmarks.suite import laws

INSPECTIONS = np.array([0.5, 1, 1.5, 2, 3, 4])
MASKED = 0.3


class Plan(NamedTuple):
    """A generator's keys, and a function that draws a data set and returns its log-likelihood."""

    keys: dict
    draw: Callable


def complete(law, units=UNITS):
    def draw(rng):
        time = law.draw(rng, units)
        return lambda *theta: law.log_density(time, *theta).sum()

    return Plan({"units": units}, draw)


def progressive(law):
    def draw(rng):
        time = law.inverse(np.cumsum(rng.standard_exponential(FAILURES) / AT_RISK), *law.truth)
        removed = time[LEAVING > 1]
        return lambda *theta: (
            law.log_density(time, *theta).sum() + law.log_survival(removed, *theta).sum()
        )

    return Plan({"units": UNITS, "plan": {"failures": FAILURES, "removals": "equal"}}, draw)


def randomly_censored(law, latest=10):
    def draw(rng):
        life, lost = law.draw(rng, UNITS), rng.uniform(0, latest, UNITS)
        time, censored = life[life < lost], lost[life >= lost]
        return lambda *theta: (
            law.log_density(time, *theta).sum() + law.log_survival(censored, *theta).sum()
        )

    return Plan({"units": UNITS, "plan": {"censoring": {"uniform": [0, latest]}}}, draw)


def inspected(law):
    def draw(rng):
        counts = np.bincount(INSPECTIONS.searchsorted(law.draw(rng, UNITS)), minlength=7)

        def at(*theta):
            survival = np.exp(law.log_survival(INSPECTIONS, *theta))
            return counts @ np.log(-np.diff(survival, prepend=1, append=0))

        return at

    return Plan({"units": UNITS, "plan": {"inspections": INSPECTIONS.tolist()}}, draw)


def by_spacings(law):
    def draw(rng):
        time = np.sort(law.draw(rng, UNITS))

        def at(*theta):
            survival = np.exp(law.log_survival(time, *theta))
            return np.log(survival[:-1] - survival[1:]).sum() + np.log(
                (1 - survival[0]) * survival[-1]
            )

        return at

    return Plan({"units": UNITS}, draw)


def by_anderson_darling(law):
    odd = (2 * np.arange(UNITS) + 1) / UNITS

    def draw(rng):
        time = np.sort(law.draw(rng, UNITS))

        def at(*theta):
            logs = law.log_survival(time, *theta)
            return odd @ (np.log(-np.expm1(logs)) + logs[::-1])

        return at

    return Plan({"units": UNITS}, draw)


def masked(first, second):
    """Two Weibull causes."""

    def draw(rng):
        lives = np.array([first.draw(rng, UNITS), second.draw(rng, UNITS)])
        logs = np.log(lives.min(axis=0))
        named = (lives == lives.min(axis=0)) | (rng.random(UNITS) < MASKED)

        def at(a, scale_a, b, scale_b):
            one, other = np.exp(a * (logs - np.log(scale_a))), np.exp(b * (logs - np.log(scale_b)))
            return (np.log(a * one * named[0] + b * other * named[1]) - one - other).sum()

        return at

    keys = {"causes": {"a": first.entry, "b": second.entry}, "masking": {"probability": MASKED}}
    return Plan({"units": UNITS, **keys}, draw)


@np.errstate(all="ignore")
def search(objective, truth, intervals):
    """Return the estimate, se, lower and upper limit of each parameter."""

    def loss(u):
        return -objective(*np.exp(u))

    best, se = minimize(loss, np.log(truth), method="BFGS"), np.full(len(truth), np.nan)
    if intervals and np.linalg.det(information := curvature(loss, best.x, best.fun)) > 0:
        se = np.sqrt(np.diag(np.linalg.inv(information)))
    value = np.exp(best.x)
    return np.array([value, value * se, value * np.exp(-Z * se), value * np.exp(Z * se)]).T


@dataclass(frozen=True)
class Design:
    """A study with its loop. ``least`` is the ratio that it is to reach."""

    label: str
    study: dict
    loop: Callable
    least: float
    replications: int


def design(label, law, plan, least, replications, **estimator):
    """``law`` may be a pair of causes."""
    estimator = {"name": "mle"} | estimator
    causes = law if isinstance(law, tuple) else (law,)
    keys, draw = plan(*causes)
    truth = np.concatenate([each.truth for each in causes])
    intervals = estimator["name"] == "mle" or "interval" in estimator

    def loop(count):
        rng = np.random.default_rng(1)
        results = np.array([search(draw(rng), truth, intervals) for _ in range(count)])
        with np.errstate(all="ignore"):
            measures(results, truth)
        return results

    generator = {"name": "lifetimes", **({} if causes[1:] else law.entry), **keys}
    study = {"generator": generator, "estimators": {"it": estimator}}
    return Design(label, study, loop, least, replications)


def hundred(law):
    return complete(law, 100)


MILLION = 2**20
SPACINGS = {"name": "spacings", "interval": "log_wald"}
THREE, FOUR = laws.EXPONENTIATED_WEIBULL, laws.KUMARASWAMY_WEIBULL
CAUSES = laws.weibull(0.8, 4), laws.weibull(2.5, 2)
WEIBULL = design("Weibull, 30 of 50, progressive", laws.WEIBULL, progressive, 200, 16 * MILLION)
DESIGNS = [
    WEIBULL,
    design("Weibull, six inspections", laws.WEIBULL, inspected, 200, 4 * MILLION),
    design("Weibull by spacings", laws.WEIBULL, by_spacings, 200, 2 * MILLION, **SPACINGS),
    design("Lognormal, random censoring", laws.LOGNORMAL, randomly_censored, 200, 4 * MILLION),
    design("Lomax, complete", laws.LOMAX, complete, 200, MILLION // 2),
    design(
        "Chen's law by Anderson-Darling",
        laws.CHEN,
        by_anderson_darling,
        200,
        4 * MILLION,
        name="anderson_darling",
    ),
    design("Gamma, complete", laws.GAMMA, complete, 200, 8 * MILLION),
    design("Gamma, 30 of 50, progressive", laws.GAMMA, progressive, 200, 4 * MILLION),
    design("Gamma by spacings", laws.GAMMA, by_spacings, 200, MILLION, **SPACINGS),
    design("Two masked Weibull causes", CAUSES, masked, 150, 2 * MILLION),
    design("Exponentiated Weibull", THREE, complete, 40, MILLION // 16),
    design("Exponentiated Weibull, from the truth", THREE, complete, 100, MILLION, start="truth"),
    design("Kumaraswamy-Weibull, 100 units", FOUR, hundred, 25, MILLION // 512),
    design("Kumaraswamy-Weibull, from the truth", FOUR, hundred, 100, MILLION // 8, start="truth"),
    Design("ARA, 5 systems of 25 failures", repairable.study(), repairable.loop, 150, MILLION),
]
HELD_OUT = [
    design("Exponential power, progressive", laws.EXPONENTIAL_POWER, progressive, 200, 8 * MILLION),
    design("Nakagami, progressive", laws.NAKAGAMI, progressive, 200, 3 * MILLION),
    design(
        "Power Lindley, random censoring", laws.POWER_LINDLEY, randomly_censored, 200, 3 * MILLION
    ),
    design("Generalized power Weibull, 100 units", laws.POWER_WEIBULL, hundred, 40, MILLION // 8),
]
