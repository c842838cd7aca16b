"""The significance tests behind the findings, and their minimum detectable effects."""

from typing import Any

import numpy as np
from scipy import special

from simstudy.contract import Floats

#: The chance of any false finding in a study. By Bonferroni's inequality it is shared equally among
#: five topics (bias, coverage, MSE, tests, and settings), and within a topic among its tests.
FAMILYWISE_RATE = 0.05
TOPIC_RATE = FAMILYWISE_RATE / 5
#: An effect "could have been missed" if its chance of detection is below this.
POWER = 0.9
#: A small sample hides the skewness of its law, so at least this much is allowed for.
SKEWNESS = 6.0
#: A gap of more standard deviations than this means that the spread is rounding error.
_NO_SPREAD = 1e9
_GRID_POINTS = 2000  # of the search for a detectable effect: steps of about 1% at most


def count_pairs(sizes: Any) -> float:
    """Count the pairs within groups of these sizes, for a Bonferroni correction."""
    return float((sizes * (sizes - 1) / 2).sum())


def mean_p_value(gap: Any, mcse: Any, n: Any, skewness: Any = SKEWNESS) -> Floats:
    """Return a two-sided p-value for a mean that lies ``gap`` from its target.

    Student's test will not do: a sample that lacks the rare large values of a skewed law has a
    low mean and a small MCSE at once. By Cramér's expansion, with r the mean over the root mean
    square, skewness takes a share of 2 r skewness / 3 off the normal law's z^2.
    """
    gap, mcse, n = (np.asarray(each, dtype=float) for each in (gap, mcse, n))
    with np.errstate(all="ignore"):
        d = np.abs(gap) / (mcse * np.sqrt(n))  # in standard deviations
        r = d / np.hypot(1, d)
        squared = (n - 1) * np.log1p(d * d) / (1 + 2 * r * np.asarray(skewness) / 3)
        # With no spread at all, the rare values of a law that skewed may just not have come up.
        unseen = (1 - 1 / (SKEWNESS**2 + 3)) ** n
        p = np.where(d > _NO_SPREAD, unseen, 2 * special.ndtr(-np.sqrt(squared)))
    return np.asarray(np.where(np.isnan(p), 1.0, p))


def detectable_mean(n: int, alpha: float) -> float:
    """Return the gap, in standard deviations, that `mean_p_value` detects with the chance POWER."""
    gaps = np.geomspace(1e-6, 1e3, _GRID_POINTS)
    detected = gaps[mean_p_value(gaps, n**-0.5, n) < alpha]
    least = detected.min(initial=np.inf)
    return float(least + special.ndtri(POWER) * np.sqrt((1 + least**2 / 2) / n))


def binomial_p_value(share: Any, n: Any, target: float) -> Floats:
    """Return the exact two-sided binomial p-value of a share."""
    n = np.asarray(n, dtype=float)
    hits = np.rint(np.asarray(share) * n)
    upper_tail = _at_least(hits, n, target)
    lower_tail = _at_least(n - hits, n, 1 - target)
    return np.asarray(np.minimum(2 * np.minimum(upper_tail, lower_tail), 1))


def detectable_share(n: int, target: float, alpha: float) -> float:
    """Return the share above the target that `binomial_p_value` detects with the chance POWER."""
    hits = np.unique(np.ceil(n * target + np.geomspace(0.5, n, _GRID_POINTS)).clip(max=n))
    detected = hits[2 * _at_least(hits, n, target) < alpha]
    if not len(detected):
        return 1.0
    return float(special.betaincinv(detected[0], n - detected[0] + 1, POWER))


def _at_least(hits: Any, n: Any, chance: float) -> Any:
    return np.where(hits > 0, special.betainc(np.maximum(hits, 1), n - hits + 1, chance), 1.0)
