"""The estimators that papers set beside the MLE, against SciPy on one complete sample at a time.

Each sample has 50 units. A loop makes one search or root-finding from a start that the data
suggest. It uses the law's closed-form moments where it has any, and `quad` for Chen's law.
"""

import math

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq, fsolve, minimize
from scipy.special import gammaincinv

from benchmarks.case import Case
from benchmarks.models.lifetimes import CHEN, WEIBULL, curvature

UNITS = 50
RANKS = np.arange(1, UNITS + 1)
BELOW, ABOVE = (2 * RANKS - 1) / UNITS, (2 * (UNITS - RANKS) + 1) / UNITS
MEAN_LEVELS = -np.log1p(-RANKS / (UNITS + 1))
MEDIAN_RANKS = (RANKS - 0.3) / (UNITS + 0.4)
GINI = (2 * RANKS - UNITS - 1) / UNITS / (UNITS - 1)  # the weights of the second L-moment
GAMMA = {"distribution": "gamma", "parameters": {"shape": 2, "rate": 0.5}}
PRIOR = {"shape": {"gamma": [2, 1]}, "scale": {"gamma": [2, 1]}}
DRAWS = {
    "weibull": lambda rng: 2 * rng.weibull(1.5, UNITS),
    "gamma": lambda rng: rng.gamma(2, 2, UNITS),
    "chen": lambda rng: np.log1p(rng.standard_exponential(UNITS) / 0.5) ** (1 / 0.8),
}


def weibull_start(time):
    logs = np.log(time)
    return [np.log(1.2 / logs.std()), logs.mean() + 0.45 * logs.std()]


def least(loss, start):
    return np.exp(minimize(loss, start, method="BFGS").x)


def of_cumulative_hazards(statistic):
    def analyse(time):
        logs = np.log(time)
        return least(lambda u: statistic(np.exp(np.exp(u[0]) * (logs - u[1]))), weibull_start(time))

    return analyse


def right_tail(H):
    return ABOVE @ H + 2 * np.expm1(-H).sum()


def second_order(H):
    u = -np.expm1(-H)
    return 2 * (np.log(u) - H).sum() + BELOW @ (1 / u) + ABOVE @ np.exp(H)


def percentiles(time):
    def loss(u):
        gaps = time - np.exp(u[1]) * MEAN_LEVELS ** np.exp(-u[0])
        return gaps @ gaps

    return least(loss, weibull_start(time))


def chen_start(time):
    beta = 1 / np.log(time).std()
    return np.log([1 / np.expm1(time**beta).mean(), beta])


def chen_rank_regression(time):
    logs, levels = np.log(time), -np.log1p(-MEDIAN_RANKS)

    def loss(u):
        gaps = logs - np.log(np.log1p(levels * np.exp(-u[0]))) * np.exp(-u[1])
        return gaps @ gaps

    return least(loss, chen_start(time))


def gamma_rank_regression(time):
    logs = np.log(time)

    def loss(u):
        gaps = logs + u[1] - np.log(gammaincinv(np.exp(u[0]), MEDIAN_RANKS))
        return gaps @ gaps

    return least(loss, np.log([time.mean() ** 2 / time.var(), time.mean() / time.var()]))


def weibull_moments(time):
    mean = time.mean()
    ratio = math.log1p(time.var() / mean**2)
    inverse = brentq(lambda x: math.lgamma(1 + 2 * x) - 2 * math.lgamma(1 + x) - ratio, 0.01, 20)
    return 1 / inverse, mean / math.gamma(1 + inverse)


def chen_by(second_integrand, second_moment):
    """Both moments are integrals of the survival function S."""

    def analyse(time):
        wanted = time.mean(), second_moment(time)

        def gaps(u):
            rate, beta = math.exp(u[0]), math.exp(u[1])
            end = math.log1p(40 / rate) ** (1 / beta)

            def survival(t):
                return math.exp(-rate * math.expm1(t**beta))

            second = quad(lambda t: second_integrand(t, survival(t)), 0, end)[0]
            return quad(survival, 0, end)[0] / wanted[0] - 1, second / wanted[1] - 1

        return np.exp(fsolve(gaps, chen_start(time)))

    return analyse


def log_likelihood(time):
    logs = np.log(time)

    def at(theta):
        z = theta[0] * (logs - np.log(theta[1]))
        return z.sum() - np.exp(z).sum() + UNITS * np.log(theta[0])

    return at


def log_prior(theta):
    return np.log(theta[0] * theta[1]) - theta[0] - theta[1]


def mode(time):
    at = log_likelihood(time)
    return least(lambda u: -at(theta := np.exp(u)) - log_prior(theta), weibull_start(time))


def tierney_kadane(time):
    at = log_likelihood(time)

    def log_integral(powers, start):
        def loss(u):
            return -at(theta := np.exp(u)) - log_prior(theta) - powers @ u

        best = minimize(loss, start, method="BFGS")
        size = np.linalg.det(curvature(loss, best.x, best.fun))
        return best.x.sum() - best.fun - np.log(size) / 2, best.x

    plain, peak = log_integral(np.zeros(2), weibull_start(time))
    return np.exp([log_integral(powers, peak)[0] - plain for powers in np.eye(2)])


def lindley(time):
    """With the derivatives in the logarithms worked out by hand, as papers print them."""
    at = log_likelihood(time)
    theta = least(lambda u: -at(np.exp(u)), weibull_start(time))
    k, z = theta[0], theta[0] * np.log(time / theta[1])
    s1, s2, s3 = (np.exp(z) @ z**power for power in (1, 2, 3))
    covariance = np.linalg.inv([[s2 + UNITS, -k * s1], [-k * s1, k * k * UNITS]])
    aab, abb = k * (s2 + 3 * s1), -k * k * (s1 + 2 * UNITS)
    third = [[[-s3 - 3 * s2 - UNITS, aab], [aab, abb]], [[aab, abb], [abb, k**3 * UNITS]]]
    shift = covariance @ (2 - theta + np.einsum("ijk,jk->i", third, covariance) / 2)
    return theta * (1 + shift + covariance.diagonal() / 2)


LAWS = {"weibull": WEIBULL, "gamma": GAMMA, "chen": CHEN}
BAYES = {"name": "bayes", "prior": PRIOR, "interval": "none"}
#: Label -> the law, the estimator's entry, and the loop's analysis of an ordered sample.
METHODS = {
    "moments, Chen's law": (
        "chen",
        {"name": "moments"},
        chen_by(lambda t, S: 2 * t * S, lambda time: np.mean(time**2)),
    ),
    "l_moments, Chen's law": (
        "chen",
        {"name": "l_moments"},
        chen_by(lambda t, S: S * (1 - S), lambda time: GINI @ time),
    ),
    "moments, Weibull; the loop has closed-form moments": (
        "weibull",
        {"name": "moments"},
        weibull_moments,
    ),
    "percentiles": ("weibull", {"name": "percentiles"}, percentiles),
    "rank_regression, Chen's law": ("chen", {"name": "rank_regression"}, chen_rank_regression),
    "rank_regression, gamma": ("gamma", {"name": "rank_regression"}, gamma_rank_regression),
    "minimum_distance": (
        "weibull",
        {"name": "minimum_distance", "criterion": "-2*u - (2*(n-i)+1)/n * log(1-u)"},
        of_cumulative_hazards(right_tail),
    ),
    "anderson_darling, order 2": (
        "weibull",
        {"name": "anderson_darling", "order": 2},
        of_cumulative_hazards(second_order),
    ),
    "bayes, the mode": ("weibull", BAYES | {"loss": "zero_one"}, mode),
    "bayes, lindley": ("weibull", BAYES | {"method": "lindley"}, lindley),
    "bayes, tierney_kadane": ("weibull", BAYES | {"method": "tierney_kadane"}, tierney_kadane),
}


def study(law, estimator):
    generator = {"name": "lifetimes", **LAWS[law], "units": UNITS}
    return {"generator": generator, "estimators": {"it": estimator}}


def case(label, law, estimator, analyse):
    def loop(replications):
        rng = np.random.default_rng(1)
        with np.errstate(all="ignore"):
            return np.array([analyse(np.sort(DRAWS[law](rng))) for _ in range(replications)])

    required = None if "closed-form" in label else 100
    return Case(label, study(law, estimator), loop, 100_000, 500, required)


CASES = [case(label, *parts) for label, parts in METHODS.items()]
