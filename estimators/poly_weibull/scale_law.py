"""The law of theta = lambda ** (-1 / shape) when lambda is Gamma(a, rate b). Elementwise."""

import numpy as np
from scipy.special import gammaln

from simstudy.contract import Floats, Ints

from ..numerics.roots import increasing_root


def log_gamma_ratio(a: Floats, k: Floats) -> Floats:
    """Return log(Gamma(a - k) / Gamma(a)), or inf where a <= k.

    That is the log of E[lambda^-k] for rate 1. Stirling's series keeps its digits for large a.
    """
    with np.errstate(all="ignore"):
        rest = a - k
        series = (rest - 0.5) * np.log1p(-k / a) + k * (1 - np.log(a))
        series += _stirling_remainder(rest) - _stirling_remainder(a)
        ratio = np.where(np.minimum(a, rest) > 50, series, gammaln(rest) - gammaln(a))
    return np.where(rest <= 0, np.inf, ratio)


def log_spread(a: Floats, shape: Floats) -> Floats:
    """Return log(1 + (sd / mean)^2) of theta; not finite where it has no variance."""
    with np.errstate(invalid="ignore"):
        return log_gamma_ratio(a, 2 / shape) - 2 * log_gamma_ratio(a, 1 / shape)


def match_moments(mean: Floats, sd: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """Return the a and log b that give theta this mean and SD; NaN if these are not finite.

    >>> a, log_b = match_moments(np.array([1015.934]), np.array([625.264]), np.array([0.5]))
    >>> a.round(3), np.exp(log_b).round(1)
    (array([15.]), array([430.]))
    """
    mean, sd, shape = np.broadcast_arrays(mean, sd, shape)
    with np.errstate(all="ignore"):
        target, power = np.log1p((sd / mean).ravel() ** 2), shape.ravel()
        target[np.isinf(target)] = np.nan

        # In u = log(a - 2 / shape), the log of the spread is close to a straight line.
        def newton(u: Floats, rows: Ints) -> tuple[Floats, Floats]:
            a = 2 / power[rows] + np.exp([u, u + 1e-4])
            here, beside = np.log(target[rows] / log_spread(a, power[rows]))
            return here, -here * 1e-4 / (beside - here)

        # The spread is below trigamma(z) / shape^2 < (1 / z + 1 / z^2) / shape^2, with z = exp(u).
        ratio = 2 / (power**2 * target)
        high = np.log(np.maximum(ratio, np.sqrt(ratio)))
        low = np.minimum(-30 - np.log(power), high - 1)
        root = increasing_root(newton, high - 1, low, high, np.full(len(high), 1e-8))
        a = (2 / power + np.exp(root)).reshape(shape.shape)
        return a, shape * (np.log(mean) - log_gamma_ratio(a, 1 / shape))


def _stirling_remainder(x: Floats) -> Floats:
    inverse_square = 1 / (x * x)
    return (1 / 12 - (1 / 360 - inverse_square / 1260) * inverse_square) / x
