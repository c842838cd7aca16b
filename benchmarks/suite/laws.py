"""Each law as a study names it, and as a statistician would type it for SciPy's optimiser."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincc, gammaincinv, gammaln, log_ndtr, ndtri


@dataclass(frozen=True)
class Law:
    """The functions take times, or for ``inverse`` values of H, and then positive parameters.

    The log density may leave out what is constant. ``sample`` is any faster way to draw.
    """

    setting: object
    parameters: dict
    log_density: Callable
    log_survival: Callable
    inverse: Callable
    sample: Callable | None = None

    @property
    def truth(self):
        return tuple(self.parameters.values())

    @property
    def entry(self):
        return {"distribution": self.setting, "parameters": self.parameters}

    def draw(self, rng, units):
        if self.sample:
            return self.sample(rng, units, *self.truth)
        return self.inverse(rng.standard_exponential(units), *self.truth)


def weibull_log_density(t, shape, scale):
    z = shape * np.log(t / scale)
    return np.log(shape) + z - np.exp(z)


def weibull(shape, scale):
    return Law(
        "weibull",
        {"shape": shape, "scale": scale},
        weibull_log_density,
        lambda t, shape, scale: -((t / scale) ** shape),
        lambda H, shape, scale: scale * H ** (1 / shape),
    )


WEIBULL = weibull(1.5, 2)
GAMMA = Law(
    "gamma",
    {"shape": 2, "rate": 0.5},
    lambda t, a, rate: a * np.log(rate * t) - rate * t - gammaln(a),
    lambda t, a, rate: np.log(gammaincc(a, rate * t)),
    lambda H, a, rate: gammaincinv(a, -np.expm1(-H)) / rate,
    lambda rng, units, a, rate: rng.gamma(a, 1 / rate, units),
)
LOGNORMAL = Law(
    "lognormal",
    {"mu": 1, "sigma": 0.8},
    lambda t, mu, sigma: -(((np.log(t) - mu) / sigma) ** 2) / 2 - np.log(sigma),
    lambda t, mu, sigma: log_ndtr((mu - np.log(t)) / sigma),
    lambda H, mu, sigma: np.exp(mu - sigma * ndtri(np.exp(-H))),
    lambda rng, units, mu, sigma: rng.lognormal(mu, sigma, units),
)
LOMAX = Law(
    "lomax",
    {"shape": 3, "rate": 1},
    lambda t, a, rate: np.log(a * rate) - (a + 1) * np.log1p(rate * t),
    lambda t, a, rate: -a * np.log1p(rate * t),
    lambda H, a, rate: np.expm1(H / a) / rate,
)


def chen_log_density(t, rate, beta):
    x = t**beta
    return np.log(rate * beta * x) + x - rate * np.expm1(x)


CHEN = Law(
    {"cumulative_hazard": "lambda * (exp(t^beta) - 1)"},
    {"lambda": 0.5, "beta": 0.8},
    chen_log_density,
    lambda t, rate, beta: -rate * np.expm1(t**beta),
    lambda H, rate, beta: np.log1p(H / rate) ** (1 / beta),
)


def kumaraswamy_weibull_log_density(t, shape, scale, a, b=None):
    """Without b, that of the exponentiated Weibull law."""
    x = (t / scale) ** shape
    log_base = np.log(-np.expm1(-x))
    found = np.log(a * shape * x) - x + (a - 1) * log_base
    if b is None:
        return found
    # Rounding would make the last term infinite in the upper tail, and so end most searches.
    far = np.log(a) - x
    return found + np.log(b) + (b - 1) * np.where(x > 18, far, np.log(-np.expm1(a * log_base)))


def kumaraswamy_weibull_log_survival(t, shape, scale, a, b=1):
    return b * np.log1p(-((-np.expm1(-((t / scale) ** shape))) ** a))


def kumaraswamy_weibull_inverse(H, shape, scale, a, b=1):
    return scale * (-np.log1p(-((-np.expm1(-H / b)) ** (1 / a)))) ** (1 / shape)


_FUNCTIONS = (
    kumaraswamy_weibull_log_density,
    kumaraswamy_weibull_log_survival,
    kumaraswamy_weibull_inverse,
)
EXPONENTIATED_WEIBULL = Law(
    "exponentiated_weibull", {"shape": 1.5, "scale": 2, "power": 1.5}, *_FUNCTIONS
)
KUMARASWAMY_WEIBULL = Law(
    {"survival": "(1 - (1 - exp(-(t / scale)^shape))^a)^b"},
    {"shape": 1.5, "scale": 2, "a": 1.5, "b": 0.7},
    *_FUNCTIONS,
)


# The laws from here on were added after the tuning.


def exponential_power_log_density(t, shape, scale):
    x = (t / scale) ** shape
    return np.log(shape * x) + x - np.expm1(x)


EXPONENTIAL_POWER = Law(
    {"survival": "exp(1 - exp((t / scale)^shape))"},
    {"shape": 0.7, "scale": 3},
    exponential_power_log_density,
    lambda t, shape, scale: -np.expm1((t / scale) ** shape),
    lambda H, shape, scale: scale * np.log1p(H) ** (1 / shape),
)
NAKAGAMI = Law(
    {"cdf": "gamma_cdf(m * t^2 / omega, m)"},
    {"m": 1.5, "omega": 4},
    lambda t, m, omega: GAMMA.log_density(t * t, m, m / omega),
    lambda t, m, omega: GAMMA.log_survival(t * t, m, m / omega),
    lambda H, m, omega: np.sqrt(GAMMA.inverse(H, m, m / omega)),
)


def power_lindley_log_density(t, a, b):
    x = t**a
    return np.log(a * b * b / (b + 1) * (1 + x) * x) - b * x


POWER_LINDLEY = Law(
    {"survival": "(1 + b * t^a / (b + 1)) * exp(-b * t^a)"},
    {"a": 1.2, "b": 0.5},
    power_lindley_log_density,
    lambda t, a, b: np.log1p(b * t**a / (b + 1)) - b * t**a,
    None,
    lambda rng, units, a, b: rng.gamma(1 + (rng.random(units) < 1 / (b + 1)), 1 / b) ** (1 / a),
)


def power_weibull_log_density(t, shape, scale, power):
    x = (t / scale) ** shape
    return np.log(shape * power * x) + (power - 1) * np.log1p(x) - (1 + x) ** power


POWER_WEIBULL = Law(
    {"survival": "exp(1 - (1 + (t / scale)^shape)^power)"},
    {"shape": 2, "scale": 1, "power": 0.4},
    power_weibull_log_density,
    lambda t, shape, scale, power: 1 - (1 + (t / scale) ** shape) ** power,
    lambda H, shape, scale, power: scale * ((1 + H) ** (1 / power) - 1) ** (1 / shape),
)
