"""The significance tests behind the findings."""

from typing import Any

import numpy as np
from scipy import special

from simstudy.contract import Floats

#: The chance of any false finding in a study. By Bonferroni's inequality it is shared equally among
#: four topics (bias, coverage, MSE and tests), and within a topic among its tests.
FAMILYWISE_RATE = 0.05
TOPIC_RATE = FAMILYWISE_RATE / 4
#: A small sample hides the skewness of its law, so at least this much is allowed for.
SKEWNESS = 6.0
#: A gap of more standard deviations than this means that the spread is rounding error.
_NO_SPREAD = 1e9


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


def binomial_p_value(share: Any, n: Any, target: float) -> Floats:
    """Return the exact two-sided binomial p-value of a share."""
    n = np.asarray(n, dtype=float)
    hits = np.rint(np.asarray(share) * n)
    upper_tail = _at_least(hits, n, target)
    lower_tail = _at_least(n - hits, n, 1 - target)
    return np.asarray(np.minimum(2 * np.minimum(upper_tail, lower_tail), 1))


def _at_least(hits: Any, n: Any, chance: float) -> Any:
    return np.where(hits > 0, special.betainc(np.maximum(hits, 1), n - hits + 1, chance), 1.0)
