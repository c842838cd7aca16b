"""Fleets with frailty, one data set at a time. The MCMC samplers are in benchmarks/sampler.py."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincinv, ndtri, stdtrit

from benchmarks.case import Case

BETA, ALPHA, END_TIME, SYSTEMS, ETA = [0.75, 1.25], np.array([5, 13.33]), 20, 50, 1
TAILS = np.array([0.025, 0.975])
STUDENT = stdtrit(SYSTEMS - 1, 0.975)
DROP = ndtri(0.975) ** 2 / 2
LEAST, MOST = np.log([1e-6, 1e6])


def draw_counts(rng):
    return rng.poisson(rng.gamma(1 / ETA, ETA, (SYSTEMS, 1)) * ALPHA)


def fleet(counts, times):
    """Return [estimate, se, lower, upper] of one cause's beta and alpha."""
    shape, log_sum = len(times) - 1, np.log(END_TIME / times).sum()
    lower, upper = gammaincinv(shape, TAILS).tolist()
    mean = len(times) / SYSTEMS
    deviations = counts - mean
    se = (max(deviations @ deviations / (SYSTEMS - 1), mean) / SYSTEMS) ** 0.5
    factor = np.exp(STUDENT * se / mean)
    return [
        [shape / log_sum, shape**0.5 / log_sum, lower / log_sum, upper / log_sum],
        [mean, se, mean / factor, mean * factor],
    ]


def gamma(totals):
    """Return [estimate, se, lower, upper] of eta, for counts that vary more than Poisson's."""
    failures, mean = totals.sum(), totals.mean()
    above = SYSTEMS - np.cumsum(np.bincount(totals))[:-1]  # systems with more than k failures
    k = np.arange(len(above))

    def log_likelihood(log_eta):
        eta = np.exp(log_eta)
        return above @ np.log1p(k * eta) - (failures + SYSTEMS / eta) * np.log1p(mean * eta)

    def score(eta):
        rest = SYSTEMS * np.log1p(mean * eta) / eta**2 - failures / eta
        return above @ (k / (1 + k * eta)) + rest

    best = brentq(lambda log_eta: score(np.exp(log_eta)), LEAST, MOST, xtol=1e-9)
    eta, floor = np.exp(best), log_likelihood(best) - DROP
    se = (1e-5 * eta / -score(eta * (1 + 1e-5))) ** 0.5
    limits = [
        brentq(lambda x: log_likelihood(x) - floor, best, end, xtol=1e-9) for end in (LEAST, MOST)
    ]
    return [eta, se, *np.exp(limits)]


def fleet_loop(replications):
    rng = np.random.default_rng(1)
    results = np.empty((replications, len(BETA), 2, 4))
    for replication in range(replications):
        for k, counts in enumerate(draw_counts(rng).T):
            times = END_TIME * rng.random(counts.sum()) ** (1 / BETA[k])
            results[replication, k] = fleet(counts, times)
    return results


def gamma_loop(replications):
    rng = np.random.default_rng(1)
    return np.array([gamma(draw_counts(rng).sum(axis=1)) for _ in range(replications)])


DESIGN = {
    "beta": BETA,
    "alpha": ALPHA.tolist(),
    "end_time": END_TIME,
    "systems": SYSTEMS,
    "frailty": {"variance": ETA},
}


def _study(name):
    return {"generator": {"name": "power_law", **DESIGN}, "estimators": {name: {"name": name}}}


CASES = [
    Case("plp_fleet, 50 systems", _study("plp_fleet"), fleet_loop, 1_000_000, 50_000),
    Case("frailty_gamma, 50 systems", _study("frailty_gamma"), gamma_loop, 300_000, 10_000, 10),
]
