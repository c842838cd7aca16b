"""The power law, one data set at a time: what a careful user of NumPy and SciPy would write."""

import numpy as np
from scipy.special import gammaincinv, ndtri

from benchmarks.case import Case

TAILS = np.array([0.025, 0.975])
Z = ndtri(0.975)
S1 = {"beta": [1.5, 1.0], "alpha": [6.45, 2.75], "end_time": 5.5, "min_events": 2}
FLEET = {
    "beta": [0.75, 1.25],
    "alpha": [9.46, 12.69],
    "end_time": 20,
    "systems": 50,
    "frailty": {"variance": 1, "scaling": "normalised"},
}


def four_estimators(times, end_time):
    """Return [estimate, se, lower, upper] of beta and alpha by mle, cmle, jeffreys, reference."""
    n, log_sum = len(times), np.log(end_time / times).sum()
    root, mle, corrected = n**0.5, n / log_sum, (n - 1) / log_sum
    quantiles = gammaincinv([[n], [n + 1], [n + 0.5]], TAILS).tolist()
    bayes = (corrected, root / log_sum, quantiles[0][0] / log_sum, quantiles[0][1] / log_sum)
    count = (n, root, n - Z * root, n + Z * root)
    return [
        [(mle, mle / root, mle * (1 - Z / root), mle * (1 + Z / root)), count],
        [
            (corrected, corrected / root, corrected * (1 - Z / root), corrected * (1 + Z / root)),
            count,
        ],
        [bayes, (n, (n + 1) ** 0.5, *quantiles[1])],
        [bayes, (n, (n + 0.5) ** 0.5, *quantiles[2])],
    ]


def bar_lev(times, end_time, systems):
    """Return [estimate, se, lower, upper] of beta and alpha, for zeta = 2."""
    n, log_sum = len(times), np.log(end_time / times).sum()
    shape, count = gammaincinv([[n - 1], [n]], TAILS).tolist()
    return np.array([[n - 1, (n - 1) ** 0.5, *shape], [n, n**0.5, *count]]) / [[log_sum], [systems]]


def measures(results, truth):
    """Summarise an array of (replications, ..., [estimate, se, lower, upper])."""
    estimate, se, lower, upper = np.moveaxis(results, -1, 0)
    return {
        "bias": np.mean(estimate - truth, axis=0),
        "mse": np.mean((estimate - truth) ** 2, axis=0),
        "model_se": np.mean(se**2, axis=0) ** 0.5,
        "coverage": np.mean((lower <= truth) & (truth <= upper), axis=0),
        "width": np.mean(upper - lower, axis=0),
    }


def s1_loop(replications):
    """Run s1 of `plp_competing`. The measures are arrays of (cause, estimator, [beta, alpha])."""
    rng = np.random.default_rng(1)
    causes, end_time = list(zip(S1["beta"], S1["alpha"], strict=True)), S1["end_time"]
    results = np.empty((replications, len(causes), 4, 2, 4))
    for replication in range(replications):
        for k, (beta, alpha) in enumerate(causes):
            while (n := rng.poisson(alpha)) < S1["min_events"]:
                pass
            times = end_time * rng.random(n) ** (1 / beta)
            results[replication, k] = four_estimators(times, end_time)
    return measures(results, np.array(causes)[:, None, :])


def fleet_loop(replications):
    """Run a fleet with frailty. The measures are arrays of (cause, [beta, alpha])."""
    rng = np.random.default_rng(1)
    causes = list(zip(FLEET["beta"], FLEET["alpha"], strict=True))
    end_time, systems, eta = FLEET["end_time"], FLEET["systems"], FLEET["frailty"]["variance"]
    results = np.empty((replications, len(causes), 2, 4))
    for replication in range(replications):
        frailties = rng.gamma(1 / eta, eta, systems)
        frailties /= frailties.mean()
        for k, (beta, alpha) in enumerate(causes):
            times = end_time * rng.random(rng.poisson(alpha * frailties).sum()) ** (1 / beta)
            results[replication, k] = bar_lev(times, end_time, systems)
    return measures(results, np.array(causes))


def _study(settings, estimators):
    return {
        "generator": {"name": "power_law", **settings},
        "estimators": {label: {"name": f"plp_{label}"} for label in estimators},
    }


CASES = [
    Case(
        "power law, s1, four estimators",
        _study(S1, ["mle", "cmle", "jeffreys", "reference"]),
        s1_loop,
        replications=10_000_000,
        loop_replications=50_000,
        required=200,
    ),
    Case(
        "power law, 50 systems with frailty",
        _study(FLEET, ["bar_lev"]),
        fleet_loop,
        replications=600_000,
        loop_replications=20_000,
    ),
]
