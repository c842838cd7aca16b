"""The bi-Weibull estimators against NumPy and SciPy versions that take one data set at a time."""

from itertools import combinations

import numpy as np
from scipy import optimize, special

from benchmarks.case import Case

SHAPE, SCALE = np.array([0.5, 2.0]), np.array([750.0, 3000.0])
A, B = np.array([15.0, 1.9]), np.array([430.0, 10_575_000.0])
MEAN, SD = np.array([1016.0, 3000.0]), np.array([625.0, 1658.0])
UNITS, MISSION_TIME = 20, 500.0
TAILS = (0.025, 0.975)
Z = special.ndtri(0.975)
LOG_BOUNDS = np.log([0.05, 200.0])

# Abate and Whitt's nodes and Euler weights, as many as the estimator uses for this design.
NODES = 11.5 + 1j * np.pi * np.arange(39)
EULER = np.r_[0.5, np.ones(24), 1 - np.cumsum(special.binom(14, np.arange(14))) / 2**14]
EULER = EULER * (-1) ** np.arange(39) * np.exp(11.5) / NODES


def posterior(time, shape, a, b):
    """Return the gamma shapes (2, n + 1), rates, weights and the log marginal likelihood."""
    n = len(time)
    rate = b + np.sum(time[:, None] ** shape, axis=0)
    unit = (a + n) / rate
    hazards = shape * time[:, None] ** (shape - 1) * unit
    totals, w = hazards.sum(axis=1, keepdims=True), np.ones(1)
    for pair in (hazards / totals)[:, ::-1]:
        w = np.convolve(w, pair)
    counts = np.array([np.arange(n + 1), np.arange(n, -1, -1)])
    alpha = a[:, None] + counts
    log_w = np.log(w) + special.gammaln(alpha).sum(axis=0) - np.log(rate * unit) @ counts
    weights = np.exp(log_w - log_w.max())
    evidence = log_w.max() + np.log(weights.sum()) + a @ np.log(b / rate) - special.gammaln(a).sum()
    return alpha, rate, weights / weights.sum(), evidence + np.log(totals).sum()


def bayes(time, mission_time=None, shape=SHAPE, a=A, b=B):
    """Return rows of estimate, se, lower, upper for the scales and the reliability."""
    alpha, rate, weights, _ = posterior(time, shape, a, b)
    rows = []
    for shapes, total, beta in zip(alpha, rate, shape, strict=True):

        def excess(x, p, shapes=shapes):
            return weights @ special.gammaincc(shapes, x) - p

        mean, square = (weights @ special.poch(shapes, -s / beta) for s in (1, 2))
        limits = []
        for p in TAILS:
            low, high = special.gammainccinv([shapes.min(), shapes.max()], p)
            limits.append(optimize.brentq(excess, 0.99 * low, 1.01 * high, (p,), rtol=1e-9))
        spread = np.sqrt(square - mean**2)
        rows.append(total ** (1 / beta) * np.r_[mean, spread, np.power(limits, -1 / beta)])
    if mission_time:
        c = mission_time**shape / rate

        def below(x, p):
            transform = np.exp(-np.log(1 + np.outer(NODES, c / x)) @ alpha) @ weights
            return (EULER @ transform).real - (1 - p)

        mean, square = (weights @ np.exp(-np.log1p(s * c) @ alpha) for s in (1, 2))
        limits = []
        for p in TAILS:
            low, high = np.sort(c) * special.gammainccinv(alpha[:, 0].sum(), p) * [0.99, 1.01]
            limits.append(np.exp(-optimize.brentq(below, low, high, (p,), rtol=1e-9)))
        rows.append([mean, np.sqrt(square - mean**2), *limits])
    return np.array(rows)


def wald(logs, gradients, information):
    se = np.sqrt(np.abs(np.diag(gradients @ np.linalg.pinv(information) @ gradients.T)))
    with np.errstate(over="ignore"):
        return np.exp(logs)[:, None] * np.c_[np.ones(len(se)), se, np.exp(-Z * se), np.exp(Z * se)]


def mle(time):
    """Return rows for the scales and shapes at the best maximum inside the bounds, if any."""
    y = np.log(time)[:, None]

    def loss(x):
        shape = np.exp(x[2:])
        z = shape * (y - x[:2])
        log_hazard = np.logaddexp.reduce(x[2:] + z, axis=1, keepdims=True)
        share, cumulative = np.exp(x[2:] + z - log_hazard), np.exp(z.clip(max=50))
        by_scale = shape * np.sum(share - cumulative, axis=0)
        by_shape = np.sum(cumulative * z - share * (1 + z), axis=0)
        return cumulative.sum() - log_hazard.sum(), np.r_[by_scale, by_shape]

    ends = []
    for multiples in combinations((0.4, 1.0, 2.5, 8.0, 40.0), 2):
        shape = 1.28 / y.std() * np.array(multiples)
        log_scale = (np.logaddexp.reduce(shape * y) - np.log(len(y) / 2)) / shape
        bounds = [(None, None)] * 2 + [LOG_BOUNDS] * 2
        start = np.r_[log_scale, np.log(shape)]
        end = optimize.minimize(loss, start, jac=True, bounds=bounds, tol=1e-12)
        irregular = np.isin(end.x[2:], LOG_BOUNDS).any() or np.ptp(end.x[2:]) < 0.01
        ends.append((irregular or np.ptp(end.x[:2]) > 12, end.fun, tuple(end.x)))
    x = np.array(min(ends)[2])
    x = x if x[2] < x[3] else x[[1, 0, 3, 2]]
    return wald(x, np.eye(4), optimize.approx_fprime(x, lambda x: loss(x)[1]))


def gamma_prior(shape):
    def excess(a, k, target):
        return special.gammaln([a - 2 * k, a, a - k]) @ (1, 1, -2) - target

    k, targets = 1 / shape, np.log1p((SD / MEAN) ** 2)
    a = np.array(
        [
            optimize.brentq(excess, 2 * one * (1 + 1e-9), 4 * one + 2 * one**2 / t, (one, t))
            for one, t in zip(k, targets, strict=True)
        ]
    )
    return a, (MEAN / special.poch(a, -k)) ** shape


def type2(time):
    """Return rows for the scales, then the shapes. Four searches, and no scan for starts."""

    def loss(log_shape):
        shape = np.exp(log_shape)
        return -posterior(time, shape, *gamma_prior(shape))[3]

    starts = np.log([(0.5, 2), (2, 0.5), (0.7, 0.8), (0.7, 8)])
    bounds = [np.log([0.1, 20])] * 2
    with np.errstate(divide="ignore"):
        ends = [optimize.minimize(loss, start, bounds=bounds) for start in starts]
        x = min(ends, key=lambda end: end.fun).x
        information = optimize.approx_fprime(
            x, lambda x: optimize.approx_fprime(x, loss, 1e-4), 1e-4
        )
        scales = bayes(time, None, np.exp(x), *gamma_prior(np.exp(x)))
    return np.vstack([scales, wald(x, np.eye(2), information)])


def case(label, estimator, analyse, replications, loop_replications, required=None, **design):
    def loop(replications):
        rng = np.random.default_rng(1)
        lives = (
            np.min(SCALE * rng.weibull(SHAPE, (UNITS, 2)), axis=1) for _ in range(replications)
        )
        return [analyse(time, **design) for time in lives]

    generator = {"name": "poly_weibull", "shape": SHAPE.tolist(), "scale": SCALE.tolist()}
    study = {
        "name": estimator["name"],
        "generator": {**generator, "units": UNITS, **design},
        "estimators": {"it": estimator},
    }
    return Case(label, study, loop, replications, loop_replications, required)


BAYES = {"name": "poly_weibull_bayes", "a": A.tolist(), "b": B.tolist()}
TYPE2 = {"name": "poly_weibull_type2", "prior_mean": MEAN.tolist(), "prior_sd": SD.tolist()}
CASES = [
    case("poly_weibull_bayes, scales", BAYES, bayes, 120_000, 3_000, 20),
    case(
        "poly_weibull_bayes, scales and reliability",
        BAYES,
        bayes,
        30_000,
        700,
        20,
        mission_time=MISSION_TIME,
    ),
    case("poly_weibull_mle, unknown shapes", {"name": "poly_weibull_mle"}, mle, 8_000, 60, 25),
    case("poly_weibull_type2", TYPE2, type2, 700, 30),
]
