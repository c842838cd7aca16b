"""Masked Pareto: the estimators against SciPy on one test at a time.

The loops are given every advantage that does not come from batching: they draw sufficient
statistics, use the same exact mixtures, and call scipy.special rather than scipy.stats.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, gammainc, gammaln, ndtri, poch

from benchmarks.case import Case

THETA, UNITS, FAILURES, REMOVAL, MASKING, MISSION = np.array([0.8, 0.6]), 20, 10, 0.1, 0.4, 1.2
A, B, P, Q = np.array([6.0, 5.0]), np.array([7.0, 8.0]), 1.05, 1.0
C = np.log(MISSION)
POWERS = np.array([1, 2, P, -Q])
TAILS = np.array([0.025, 0.975])
Z = ndtri(0.975)
SHARES = THETA / THETA.sum()
ROUNDS = np.arange(FAILURES)
LEAVES = (1 - REMOVAL) ** ROUNDS * np.where(ROUNDS < FAILURES - 1, REMOVAL, 1)
SERIES = np.arange(32)


def draw(rng):
    masked = rng.binomial(FAILURES, MASKING)
    removals = rng.multinomial(UNITS - FAILURES, LEAVES)
    counts = rng.multinomial(FAILURES - masked, SHARES)
    exposure = rng.gamma(FAILURES) / THETA.sum()
    return counts, masked, exposure, UNITS - FAILURES - removals[-1], removals @ ROUNDS


def mle(counts, masked, exposure, withdrawn, spared):
    """Estimate, se, lower and upper for theta_1, theta_2, p and reliability."""
    total, seen, trials = FAILURES / exposure, FAILURES - masked or np.nan, withdrawn + spared
    rows = [
        (total * w, total * (w**2 / FAILURES + w * (1 - w) / seen) ** 0.5) for w in counts / seen
    ]
    p, reliability = withdrawn / trials, np.exp(-C * total)
    rows.append((p, (p * (1 - p) / trials) ** 0.5))
    rows.append((reliability, reliability * C * total / FAILURES**0.5))
    return [(value, se, value - Z * se, value + Z * se) for value, se in rows]


def normalised(log_weights):
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def limits(shapes, weights):
    mean = weights @ shapes
    sd = (mean + weights @ shapes**2 - mean**2) ** 0.5

    def excess(x, p):
        return weights @ gammainc(shapes, x) - p

    lower = brentq(excess, max(mean - 3 * sd, 0), mean, args=(TAILS[0],), xtol=1e-9)
    return np.array([lower, brentq(excess, mean, mean + 4 * sd, args=(TAILS[1],), xtol=1e-9)])


def summary(moments, interval):
    mean, square, above, below = moments
    return ((P * above / (Q * below)) ** (1 / (P + Q)), (square - mean**2) ** 0.5, *interval)


def bayes(counts, masked, exposure, withdrawn, spared):
    """The same four numbers for each parameter, from the exact posterior."""
    alpha, rates = A + counts, B + exposure
    shares = np.array([np.arange(masked + 1), np.arange(masked, -1, -1)])
    shapes = alpha[:, None] + shares
    log_terms = gammaln(shapes) - gammaln(shares + 1) - shapes * np.log(rates)[:, None]
    weights = normalised(log_terms.sum(axis=0))
    rows = [
        summary(poch(own, POWERS[:, None]) @ weights / rate**POWERS, limits(own, weights) / rate)
        for own, rate in zip(shapes, rates, strict=True)
    ]
    u, v = withdrawn + 1, spared + 1
    rows.append(summary(poch(u, POWERS) / poch(u + v, POWERS), betaincinv(u, v, TAILS)))
    # The sum of the thetas: a negative binomial mixture at the second, higher rate.
    total = alpha.sum() + SERIES
    log_terms = gammaln(alpha[0] + SERIES) - gammaln(SERIES + 1)
    log_terms += SERIES * np.log(1 - rates[0] / rates[1]) + gammaln(total + masked) - gammaln(total)
    interval = np.exp(-C * limits(total + masked, normalised(log_terms))[::-1] / rates[1])
    moments = np.exp(-np.log1p(POWERS[:, None] * C / rates) @ shapes) @ weights
    return [*rows, summary(moments, interval)]


def case(label, estimator, analyse, replications, loop_replications, required=None):
    def loop(replications):
        rng = np.random.default_rng(1)
        return np.array([analyse(*draw(rng)) for _ in range(replications)])

    generator = {"name": "masked_pareto", **DESIGN}
    study = {"name": label, "generator": generator, "estimators": {label: estimator}}
    return Case(label, study, loop, replications, loop_replications, required)


DESIGN = {
    "theta": THETA.tolist(),
    "units": UNITS,
    "failures": FAILURES,
    "removal_probability": REMOVAL,
    "masking": MASKING,
    "mission_time": MISSION,
}
PRIOR = {"a": A.tolist(), "b": B.tolist(), "loss_p": P, "loss_q": Q}
CASES = [
    case("pareto_mle", {"name": "pareto_mle"}, mle, 1_500_000, 80_000),
    case("pareto_bayes", {"name": "pareto_bayes", **PRIOR}, bayes, 150_000, 5_000, required=20),
]
