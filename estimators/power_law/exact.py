"""True performance, as short sums over the law of the count.

Like a simulation's, the measures are conditional on the estimate existing.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import gammainc, gammaincc

from simstudy.contract import Floats

from .closed_form import Rule, shape_exists

if TYPE_CHECKING:  # a fit of real data needs no generator
    from simstudy.generators.power_law.counts import CountLaw


def shape_performance(law: "CountLaw", rule: Rule, beta: float, level: float) -> dict[str, float]:
    """Return the measures of c(n) / S, where beta S given n is Gamma(n, 1).

    The k-th moment is infinite if n <= k is possible, however unlikely.
    """
    exists = shape_exists(law.values, rule.shift)
    failure_rate = float(law.probabilities[~exists].sum())
    if not law.probabilities[exists].any():
        return {"failure_rate": failure_rate}
    n = law.values[exists]
    p = law.probabilities[exists] / law.probabilities[exists].sum()
    least = max(law.least, int(max(0, -rule.shift)) + 1)
    factor = n.astype(np.float64) + rule.shift
    se, lower, upper = rule.spread(n, level)

    def mean(factors: Floats) -> float:
        return float(p @ (factors * beta / (n - 1))) if least > 1 else np.inf

    def mean_square(factors: Floats) -> float:
        return float(p @ (factors**2 * beta**2 / (n - 1) / (n - 2))) if least > 2 else np.inf

    def below(ratio: float) -> float:
        """P(estimate <= ratio beta)."""
        return float(p @ gammaincc(n, factor / ratio)) if ratio > 0 else 0.0

    variance = np.inf
    if least > 2:  # within and between counts: no cancellation, however large n is
        given = factor * beta / (n - 1)
        variance = float(p @ (given**2 / (n - 2) + (given - mean(factor)) ** 2))
    # Single failures outweigh all others, and their Wald limit may be negative.
    sign = 1 if least > 1 else np.sign(rule.spread(np.array([1]), level)[1][0])
    measures = _moment_measures(mean(factor), variance, beta) | _tail_measures(
        float(p @ gammaincc(n, upper)), float(p @ gammainc(n, np.maximum(lower, 0)))
    )
    return measures | {
        "model_se": mean_square(se) ** 0.5,
        "width": mean(upper - lower),
        "mean_lower": float(sign * mean(lower)),
        "mean_upper": mean(upper),
        "failure_rate": failure_rate,
        "median_bias": beta * (_continuous_median(below) - 1),
        "median_absolute_error": beta * _continuous_median(lambda x: below(1 + x) - below(1 - x)),
    }


def tail_indices(
    generator: object, shapes: Callable[[tuple[str, ...]], Mapping[str, int | None]], rule: Rule
) -> dict[str, dict[float, float]]:
    """Return the chance of each tail index below 4: given n failures, c(n) / S has the index n.

    ``shapes`` turns the causes' labels into each shape's name and cause, or None for all causes.
    """
    # Where several systems each end at a failure, the index depends on the estimator.
    from simstudy.generators.power_law import PowerLaw

    if not isinstance(generator, PowerLaw) or (
        generator.failure_truncated and generator.fleet_size > 1
    ):
        return {}
    found: dict[str, dict[float, float]] = {}
    for name, cause in shapes(generator.labels).items():
        leaves = range(len(generator.beta)) if cause is None else [cause]
        if law := generator.count_law(leaves):
            few = zip(law.values[:4].tolist(), law.probabilities[:4].tolist(), strict=True)
            found[name] = {n: p for n, p in few if n < 4 and shape_exists(n, rule.shift)}
            if cause is not None and generator.common_end:
                found[f"alpha_{generator.labels[cause]}"] = {}  # a count has every moment
    return found


def count_performance(
    law: "CountLaw", rule: Rule | None, alpha: float, systems: int, level: float
) -> dict[str, float]:
    """Return the measures of n / systems, and with a rule those of its interval."""
    estimate = law.values / systems
    p = law.probabilities
    mean = float(p @ estimate)
    measures = _moment_measures(mean, float(p @ (estimate - mean) ** 2), alpha) | {
        "failure_rate": 0.0,
        "median_bias": _median(estimate - alpha, p),
        "median_absolute_error": _median(np.abs(estimate - alpha), p),
    }
    if rule is None:
        return measures
    se, lower, upper = (factor / systems for factor in rule.spread(law.values, level))
    return {
        **measures,
        **_tail_measures(float(p @ (upper < alpha)), float(p @ (lower > alpha))),
        "model_se": float(p @ se**2) ** 0.5,
        "width": float(p @ (upper - lower)),
        "mean_lower": float(p @ lower),
        "mean_upper": float(p @ upper),
    }


def _moment_measures(mean: float, variance: float, truth: float) -> dict[str, float]:
    mse = variance + (mean - truth) ** 2
    return {
        "mean": mean,
        "bias": mean - truth,
        "mre": mean / truth,
        "relative_bias": mean / truth - 1,
        "mse": mse,
        "rmse": mse**0.5,
        "empirical_se": variance**0.5,
    }


def _tail_measures(below: float, above: float) -> dict[str, float]:
    return {"coverage": max(1 - below - above, 0.0), "miss_below": below, "miss_above": above}


def _median(values: Floats, probabilities: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=probabilities, method="inverted_cdf"))


def _continuous_median(distribution: Callable[[float], float]) -> float:
    """Return the median of a positive variable, given its distribution function."""
    from scipy.optimize import brentq

    return float(np.exp(brentq(lambda x: distribution(np.exp(x)) - 0.5, -50, 50)))
