"""How likely chance alone is to give a figure, and what a run of its size could miss."""

from typing import Any

import numpy as np
from scipy import special

from simstudy.contract import Floats

#: The chance of any false finding in a study. Each of five topics has an equal part of it:
#: bias, coverage, MSE, tests, and settings.
FALSE_RATE = 0.05
PART = FALSE_RATE / 5
#: An effect "could have been missed" if its chance of detection is below this.
POWER = 0.9
#: A small sample hides the skewness of its law, so at least this much is allowed for.
SKEWNESS = 6.0


def of_mean(gap: Any, mcse: Any, n: Any, skewness: Any = SKEWNESS) -> Floats:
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
        p = np.where(d > 1e9, unseen, 2 * special.ndtr(-np.sqrt(squared)))
    return np.asarray(np.where(np.isnan(p), 1.0, p))


def missed_mean(n: int, alpha: float) -> float:
    """Return the gap, in standard deviations, that `of_mean` detects with the chance POWER."""
    gaps = np.geomspace(1e-6, 1e3, 2000)
    detected = gaps[of_mean(gaps, n**-0.5, n) < alpha]
    least = detected.min(initial=np.inf)
    return float(least + special.ndtri(POWER) * np.sqrt((1 + least**2 / 2) / n))


def of_share(share: Any, n: Any, target: float) -> Floats:
    """Return the exact two-sided binomial p-value of a share."""
    n = np.asarray(n, dtype=float)
    hits = np.rint(np.asarray(share) * n)
    tails = _at_least(hits, n, target), _at_least(n - hits, n, 1 - target)
    return np.asarray(np.minimum(2 * np.minimum(*tails), 1))


def missed_share(n: int, target: float, alpha: float) -> float:
    """Return the share above the target that `of_share` detects with the chance POWER."""
    hits = np.unique(np.ceil(n * target + np.geomspace(0.5, n, 2000)).clip(max=n))
    detected = hits[2 * _at_least(hits, n, target) < alpha]
    if not len(detected):
        return 1.0
    return float(special.betaincinv(detected[0], n - detected[0] + 1, POWER))


def _at_least(hits: Any, n: Any, chance: float) -> Any:
    return np.where(hits > 0, special.betainc(np.maximum(hits, 1), n - hits + 1, chance), 1.0)
