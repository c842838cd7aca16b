"""The Jeffreys posterior of alpha when the p causes share their shape.

Its density is prod(alpha_j^(n_j - 1/2) exp(-alpha_j)) sqrt(sum(alpha_j)). So one alpha is
Gamma(n_j + 1/2, 1) tilted by E sqrt(alpha + the others).
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr, roots_hermitenorm

from simstudy.contract import Estimate, Floats
from simstudy.data.records.power_law import PowerLawData

from .rules import gamma_quantile

# From this total on, the tilt is so gentle that a gamma law with the same moments has the same
# quantiles to five digits.
_LARGE_TOTAL = 100
_SCORES = np.linspace(-7, 7, 561)


def estimate_shared_count(data: PowerLawData, cause: int, level: float) -> Estimate:
    """Estimate the alpha of one of several causes, for systems that all end at T."""
    n = data.counts[:, cause]
    own, total = n + 0.5, data.counts.sum(axis=1) + len(data.causes) / 2
    mean = own * (total + 0.5) / total
    variance = mean * ((own + 1) * (total + 1.5) / (total + 1) - mean)
    tails = np.array([1 - level, 1 + level]) / 2

    limits = np.empty((len(n), 2))
    large = total >= _LARGE_TOTAL
    scale = (variance / mean)[large, None]
    limits[large] = scale * gamma_quantile(mean[large, None] / scale, tails)
    if not large.all():
        pairs, inverse = np.unique((own + 1j * (total - own))[~large], return_inverse=True)
        table = np.array([_limits(pair.real, pair.imag, level) for pair in pairs.tolist()])
        limits[~large] = table[inverse]
    m = data.systems
    return Estimate(n / m, np.sqrt(variance) / m, limits[:, 0] / m, limits[:, 1] / m)


@lru_cache(maxsize=2**14)
def _limits(own: float, others: float, level: float) -> Floats:
    """Integrate the tilt over the probability scale of Gamma(own, 1), and invert the integral."""
    rest, weights = _hermite_rule(others)
    tilt = np.sqrt(_cell_centres(own)[:, None] + rest) @ weights
    edges = ndtr(_SCORES)
    cumulative = np.concatenate([[0], np.cumsum(tilt * np.diff(edges))])
    tails = np.array([1 - level, 1 + level]) / 2
    return gamma_quantile(own, np.interp(tails * cumulative[-1], cumulative, edges))


@lru_cache(maxsize=_LARGE_TOTAL)
def _cell_centres(shape: float) -> Floats:
    return gamma_quantile(shape, ndtr((_SCORES[1:] + _SCORES[:-1]) / 2))


@lru_cache(maxsize=2 * _LARGE_TOTAL)
def _hermite_rule(shape: float) -> tuple[Floats, Floats]:
    """Return nodes and unnormalised weights for a mean over Gamma(shape, 1)."""
    scores, weights = roots_hermitenorm(20)
    return gamma_quantile(shape, ndtr(scores)), weights
