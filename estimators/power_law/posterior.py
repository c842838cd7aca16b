"""The posterior of derived quantities, integrated over fixed quasi-random points.

Each cause's shape and the fleet's expected count are independent gamma variables.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from simstudy.contract import Floats, Ints
from simstudy.generators.power_law.estimands import Estimand

from .exposure import interpolate, log_exposure
from .processes import Processes
from .rules import gamma_quantile


class Prior(NamedTuple):
    """The prior of the expected counts x: prod(x^(shape - 1)) sum(x)^total_power."""

    shape: float
    total_power: float = 0.0


def probability_grid(level: float, causes: int) -> Floats:
    """Return the midpoints of equal cells of (0, 1): enough for 64 in a tail, within limits."""
    wanted = min(128 / (1 - level), 2**16, 2**21 / causes)
    return _midpoints(2 ** max(int(np.ceil(np.log2(wanted))), 12))


def posterior_logs(
    processes: Processes, row: int, estimands: Sequence[Estimand], prior: Prior, size: int
) -> Iterator[Floats]:
    """Yield, for each estimand, the logarithm of its sum at ``size`` points of a row's posterior.

    Every estimand must have an estimate in that row.
    """
    data, beta, counts = processes.data, processes.beta[row], processes.data.counts[row]
    ranks = _sobol_ranks(2 * len(beta) + 1, size)
    shapes, expected = np.ones((len(beta), size)), np.empty((len(beta), size))
    exposure = np.full((len(beta), size), np.log(data.systems))
    for k in range(len(beta)):
        expected[k] = _quantiles(counts[k] + prior.shape, size).take(ranks[2 * k + 1])
        if np.isnan(beta[k]):
            continue
        ordered = _quantiles(processes.degrees[row, k], size) / processes.log_sums[row, k]
        order = ranks[0 if processes.common else 2 * k]
        shapes[k] = ordered.take(order)
        if data.log_ends is not None:
            of_fleet = partial(log_exposure, log_ends=data.log_ends[row])
            exposure[k] = interpolate(of_fleet, ordered, data.systems).take(order)
    if prior.total_power:  # it adds to the shape of the total, and leaves the shares alone
        expected *= 1 + _quantiles(prior.total_power, size).take(ranks[-1]) / expected.sum(axis=0)
    log_alpha = np.log(expected) - exposure

    for estimand in estimands:
        leaves = [k for k in processes.leaves(estimand) if counts[k] > 0]
        terms = estimand.log_terms(log_alpha[leaves].T, shapes[leaves].T, data.end_time).T
        top = terms.max(axis=0)
        yield top if len(leaves) == 1 else top + np.log(np.exp(terms - top).sum(axis=0))


@lru_cache(maxsize=8)
def _midpoints(size: int) -> Floats:
    return (np.arange(size) + 0.5) / size


@lru_cache(maxsize=512)
def _quantiles(shape: float, size: int) -> Floats:
    return gamma_quantile(shape, _midpoints(size))


@lru_cache(maxsize=4)
def _sobol_ranks(dimensions: int, size: int) -> Ints:
    """Return Sobol points as a permutation of the cells per dimension, (dimensions, size)."""
    from scipy.stats.qmc import Sobol

    points = Sobol(dimensions, rng=np.random.default_rng(0)).random(size)
    return np.ascontiguousarray(points.T * size, dtype=np.int64)
