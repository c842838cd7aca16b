"""The built-in laws written again with NumPy and SciPy, and a multi-start search that uses them."""

import numpy as np
from scipy import optimize, special, stats

from simstudy.data.records.life_test import LifeTest

UNIT_LOGISTIC = {
    "cdf": "1 / (1 + (mu * (1 - t) / (t * (1 - mu)))^beta)",
    "support": [0, 1],
    "bounds": {"mu": [0, 1]},
}


def log1mexp(x):
    return np.where(x < 0.7, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


def log_weibull_cdf(log_x):
    return np.where(log_x < -40, log_x, log1mexp(np.exp(log_x)))


def weibull(t, shape, scale):
    z = shape * (np.log(t) - np.log(scale))
    return np.log(shape / t) + z - np.exp(z), -np.exp(z)


def lognormal(t, mu, sigma):
    z = (np.log(t) - mu) / sigma
    return -(z**2) / 2 - np.log(sigma * t * np.sqrt(2 * np.pi)), special.log_ndtr(-z)


def loglogistic(t, shape, scale):
    z = shape * np.log(t / scale)
    return np.log(shape / t) - np.logaddexp(0, z) - np.logaddexp(0, -z), -np.logaddexp(0, z)


def gamma(t, shape, rate):
    x = rate * t
    return shape * np.log(x) - x - special.gammaln(shape) - np.log(t), np.log(
        special.gammaincc(shape, x)
    )


def gompertz(t, shape, rate):
    H = shape * np.expm1(rate * t)
    return np.log(shape * rate) + rate * t - H, -H


def lomax(t, shape, rate):
    x = np.log1p(rate * t)
    return np.log(shape * rate) - (shape + 1) * x, -shape * x


def lindley(t, rate):
    return np.log(rate**2 / (1 + rate) * (1 + t)) - rate * t, np.log1p(
        rate * t / (1 + rate)
    ) - rate * t


def inverse_weibull(t, shape, scale):
    z = shape * np.log(scale / t)
    return np.log(shape / t) + z - np.exp(z), log_weibull_cdf(z)


def exponentiated_weibull(t, shape, scale, power):
    z = shape * (np.log(t) - np.log(scale))
    log_cdf = log_weibull_cdf(z)
    # The density is power F^power times a factor that tends to shape / t in the left tail.
    density = np.log(power * shape / t) + power * log_cdf + (z - log_cdf) - np.exp(z)
    return density, log1mexp(-power * log_cdf)


#: Name -> (t, *parameters) -> the log density and the log survival function.
LOGS = {
    "exponential": lambda t, rate: (np.log(rate) - rate * t, -rate * t),
    "weibull": weibull,
    "lognormal": lognormal,
    "loglogistic": loglogistic,
    "gamma": gamma,
    "gompertz": gompertz,
    "lomax": lomax,
    "lindley": lindley,
    "generalized_exponential": lambda t, shape, rate: exponentiated_weibull(t, 1, 1 / rate, shape),
    "inverse_weibull": inverse_weibull,
    "exponentiated_weibull": exponentiated_weibull,
}
#: Name -> (rng, n, *parameters) -> lifetimes.
DRAWS = {
    "exponential": lambda rng, n, rate: rng.exponential(1 / rate, n),
    "weibull": lambda rng, n, shape, scale: scale * rng.weibull(shape, n),
    "lognormal": lambda rng, n, mu, sigma: rng.lognormal(mu, sigma, n),
    "loglogistic": lambda rng, n, shape, scale: scale * np.exp(rng.logistic(0, 1 / shape, n)),
    "gamma": lambda rng, n, shape, rate: rng.gamma(shape, 1 / rate, n),
    "gompertz": lambda rng, n, shape, rate: np.log1p(rng.exponential(1 / shape, n)) / rate,
    "lomax": lambda rng, n, shape, rate: rng.pareto(shape, n) / rate,
    "lindley": lambda rng, n, rate: rng.gamma(1 + (rng.random(n) < 1 / (1 + rate)), 1 / rate),
    "generalized_exponential": lambda rng, n, shape, rate: (
        -np.log1p(-(rng.random(n) ** (1 / shape))) / rate
    ),
    "inverse_weibull": lambda rng, n, shape, scale: scale / rng.weibull(shape, n),
    "exponentiated_weibull": lambda rng, n, shape, scale, power: stats.exponweib.ppf(
        rng.random(n), power, shape, scale=scale
    ),
}
SIZES = {name: function.__code__.co_argcount - 1 for name, function in LOGS.items()}
#: A search stays this near the truth, in each logarithm, where the formulas above are accurate.
REACH = 16


def natural(name, u):
    return [u[0], np.exp(u[1])] if name == "lognormal" else np.exp(u)


@np.errstate(all="ignore")
def log_likelihood(name, parameters, test):
    """Each parameter may be a column, for many points at once."""
    density, survival = LOGS[name](test.time, *parameters)
    return np.where(test.failed, density, survival) @ test.count


def awkward_test(name, rng):
    """Return a truth between e^-1.2 and e^1.2, and 3 to 100 units of which 5% or more fail."""
    truth = rng.uniform(-1.2, 1.2, SIZES[name])
    units = rng.choice([3, 5, 10, 20, 50, 100])
    time = np.sort(DRAWS[name](rng, units, *natural(name, truth)))
    last = max(2, round(units * rng.choice([0.05, 0.1, 0.3, 0.6, 1])))
    count, failed = np.ones(units, dtype=int), np.ones(units, dtype=bool)
    if rng.random() < 0.3:  # random censoring, which may leave one failure or none
        leaving = rng.exponential(time[last - 1], units)
        return truth, LifeTest(np.minimum(time, leaving), time <= leaving, count=count)
    if last < units:  # Type II, or an end between two failures
        time[last] = time[last - 1] + rng.integers(2) * rng.random() * (time[last] - time[last - 1])
        count[last], failed[last] = units - last, False
    return truth, LifeTest(time[: last + 1], failed[: last + 1], count=count[: last + 1])


def scipy_search(name, truth, test, rng):
    """Return the best point and value of Nelder and Mead's search from four starts.

    They are the truth, and the best of 40 random points at each of three distances from it.
    """

    def loss(u):
        value = log_likelihood(name, natural(name, u), test)
        return -value if np.isfinite(value) and np.abs(u - truth).max() < REACH else 1e300

    starts = [truth]
    for spread in 1, 3, 6:
        points = truth + spread * rng.uniform(-1.5, 1.5, (40, len(truth)))
        values = log_likelihood(name, natural(name, points.T[:, :, None]), test)
        starts.append(points[np.nan_to_num(values, nan=-np.inf).argmax()])

    def search(start, size, tolerance):
        simplex = start + size * np.eye(len(start) + 1, len(start), -1)
        options = {"initial_simplex": simplex, "xatol": np.inf, "fatol": tolerance}
        return optimize.minimize(loss, start, method="Nelder-Mead", options=options)

    best = min((search(start, 0.5, 1e-4) for start in starts), key=lambda found: found.fun)
    best = search(best.x, 0.05, 1e-9)
    return best.x, -best.fun
