"""The true moments of the maximum likelihood estimates, given that they exist."""

import numpy as np
from scipy.special import gammaln, softmax, xlog1py, xlogy

from simstudy.contract import Floats
from simstudy.generators.masked_pareto import MaskedPareto

# The integrands are smooth and vanish at both ends, so equal steps give nearly full precision.
_NODES = 4001


def performance(generator: object) -> dict[str, dict[str, float]]:
    """Return parameter -> measure -> value; nothing unless the generator has fixed thetas."""
    if not isinstance(generator, MaskedPareto) or generator.prior is not None:
        return {}
    theta = np.array(generator.theta)
    results = {
        f"theta_{label}": _theta(value, theta.sum(), generator)
        for label, value in zip(generator.labels, theta, strict=True)
    }
    if generator.removal_probability is not None:
        spare = generator.units - generator.failures
        results["p"] = _removal_probability(
            generator.removal_probability, spare, generator.failures - 1
        )
    if generator.mission_time is not None:
        hazard = theta.sum() * np.log(generator.mission_time / generator.tau)
        results["reliability"] = _reliability(hazard, generator.failures)
    return results


def tail_indices(generator: object) -> dict[str, dict[float, float]]:
    """Each theta is a bounded share of m / S, and S is gamma with the shape m."""
    if not isinstance(generator, MaskedPareto) or generator.prior is not None:
        return {}
    law = {float(generator.failures): 1 - _masking(generator) ** generator.failures}
    return {f"theta_{label}": law for label in generator.labels} | {"p": {}, "reliability": {}}


def _masking(generator: MaskedPareto) -> float:
    """Masking hides nothing when there is only one cause."""
    return generator.masking if len(generator.labels) > 1 else 0


def _measures(truth: float, mean: float, variance: float, failed: float = 0) -> dict[str, float]:
    variance = max(variance, 0)
    mse = variance + (mean - truth) ** 2
    values = {"mean": mean, "bias": mean - truth, "mse": mse, "rmse": np.sqrt(mse)}
    values |= {"empirical_se": np.sqrt(variance), "failure_rate": failed}
    if truth != 0:
        values |= {"mre": mean / truth, "relative_bias": mean / truth - 1}
    return {measure: float(value) for measure, value in values.items()}


def _theta(truth: float, total: float, generator: MaskedPareto) -> dict[str, float]:
    """The estimate is m / S times the cause's share of the D failures seen, independent of S."""
    m = generator.failures
    share = truth / total
    masking = _masking(generator)
    if masking == 1:
        return {"failure_rate": 1.0}
    if m <= 2:  # E[S^-j] is finite only for j < m
        return _measures(truth, 2 * truth if m == 2 else np.inf, np.inf, masking**m)
    seen = np.arange(1, m + 1)
    log_ways = -gammaln(seen + 1) - gammaln(m - seen + 1)
    chances = softmax(log_ways + xlog1py(seen, -masking) + xlogy(m - seen, masking))
    share_variance = share * (1 - share) * np.sum(chances / seen)
    total_mean = total * m / (m - 1)
    variance = total_mean**2 * (share**2 + (m - 1) * share_variance) / (m - 2)
    return _measures(truth, total_mean * share, variance, masking**m)


def _reliability(hazard: float, m: int) -> dict[str, float]:
    """The estimate is exp(-hazard m / G) with G ~ Gamma(m); integrate over log G."""
    peak = m + np.sqrt(2 * m * min(hazard, 1e3))  # of the second moment's integrand, at most
    lowest = np.log(m) - 40 / m - 10 / np.sqrt(m)
    log_g = np.linspace(lowest, np.log(peak + 12 * np.sqrt(peak) + 40), _NODES)
    weights = softmax(m * log_g - np.exp(log_g))
    values = np.exp(-hazard * m * np.exp(-log_g))
    mean = np.average(values, weights=weights)
    return _measures(np.exp(-hazard), mean, np.sum(weights * (values - mean) ** 2))


def _removal_probability(p: float, spare: int, rounds: int) -> dict[str, float]:
    """The estimate is M / T, where each of the spare units adds its own trials to T.

    With 1 / T^j the integral of v^(j - 1) exp(-v T) over v > 0, both moments are single integrals
    of one unit's transform E[exp(-v trials)], split by whether the unit is withdrawn or stays.
    """
    if spare == 0 or rounds == 0:
        return {"failure_rate": 1.0}
    if p in (0, 1):
        return _measures(p, p, 0)
    log_v, step = np.linspace(-40 - np.log(spare * rounds), 4, _NODES, retstep=True)
    v = np.exp(log_v)
    log_spared = np.log1p(-p) - v
    # The chance of reaching each round, discounted by exp(-v) a round, summed over the rounds.
    reached: Floats = np.expm1(rounds * log_spared) / np.expm1(log_spared)
    withdrawn = p * np.exp(-v) * reached
    either = withdrawn + np.exp(rounds * log_spared)
    first = spare * withdrawn * either ** (spare - 1)
    pairs = spare * (spare - 1) * withdrawn**2 * either ** max(spare - 2, 0)
    mean = step * np.sum(first * v)
    return _measures(p, mean, step * np.sum((first + pairs) * v**2) - mean**2)
