"""The notes that `fit` adds where an interval is known to miss its level.

A study measures coverage itself, so its estimates get none of these.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import gammainc, pdtr, pdtrc

from simstudy.contract import Estimate
from simstudy.models.papers.power_law import PERIOD, Estimand

from ..notes import annotated
from .closed_form import Rule
from .processes import Processes

FEW_FAILURES = "with so few failures this interval can cover well below its level"
SPARSE_WALD = "with so few failures per cause, this Wald interval can be far from its level"
STRETCHED = "sparse causes bias this estimate, and the interval is stretched to hold it"
FAR_AWAY = "this far from the failures, coverage can fall short if sparse causes differ in shape"

#: An interval undercovers if it misses this many times too often: at 0.95, if it covers below 0.92.
_EXCESS = 1.6
#: The thresholds below mark where the coverage measured in docs/models/power_law.md falls that low.
#: A cause is sparse below the first count, and nearly unseen below the second.
_SPARSE = 10
_NEARLY_UNSEEN = 3
#: Outside these multiples of T, a sum over sparse causes is an extrapolation.
_EARLIEST, _LATEST = 0.1, 1.25
#: From this count on, a Poisson interval is close to its level, and is not checked.
_LARGE_COUNT = 1000


def noted(result: Estimate, applies: Mapping[str, bool]) -> Estimate:
    """Add those notes that apply to one log's result, if it has an interval."""
    result = result.expanded()
    if not np.all(np.asarray(result.lower) <= np.asarray(result.upper)):
        return result
    notes = {note: np.array([True]) for note in applies if applies[note]}
    return annotated(result, notes)


def shape_undercovers(rule: Rule, n: int, free: int, level: float) -> bool:
    """Tell from its exact coverage whether the interval for beta undercovers at n failures.

    beta S is Gamma(free, 1). The MLE also counts failures that ended observation; against those it
    is judged as for one system.
    """
    _, lower, upper = rule.spread(np.array([n]), level)
    below, above = gammainc(max(free, n - 1), np.maximum([lower[0], upper[0]], 0))
    return bool(1 - (above - below) > _EXCESS * (1 - level))


def count_undercovers(rule: Rule, n: int, level: float) -> bool:
    """Tell whether the interval undercovers for some Poisson mean that n leaves plausible."""
    if not 0 < n < _LARGE_COUNT:
        return False
    _, lower, upper = rule.spread(np.arange(4 * n + 100), level)
    upper[0] = -np.log1p(-level)  # the bound that `fit` gives without failures
    means = np.linspace(max(lower[n], 0), upper[n], 500)[1:]
    # The least and the greatest count whose interval covers each mean.
    first = upper.searchsorted(means)
    last = np.maximum(lower, 0).searchsorted(means, "right") - 1
    misses = np.where(first > 0, pdtr(first - 1, means), 0) + pdtrc(last, means)
    return bool(misses.max() > _EXCESS * (1 - level))


def wald_notes(processes: Processes, estimand: Estimand) -> dict[str, bool]:
    """The bias of a sum of K terms of n failures each is about sqrt(K / n) standard errors."""
    counts = processes.data.counts[0, processes.leaves(estimand)]
    if estimand.quantity == "mu":  # log(alpha) / beta is more skewed than the others
        return {SPARSE_WALD: counts.sum() < 3 * _SPARSE}
    if processes.common and len(counts) > 1:
        return {SPARSE_WALD: counts.sum() < 2 * _SPARSE}
    return {SPARSE_WALD: counts.min() < _SPARSE * len(counts)}


def credible_notes(
    processes: Processes, estimand: Estimand, result: Estimate, relative_time: float
) -> dict[str, bool]:
    """``relative_time`` is the latest time that the estimand concerns, over T."""
    data = processes.data
    leaves = processes.leaves(estimand)
    if estimand.quantity == PERIOD:
        relative_time = float(np.ravel(result.estimate)[0]) / data.end_time
    if processes.is_sum(estimand):
        pooled = len(leaves) > 1 and not processes.common
        sparse = pooled and data.counts[0, leaves].min() < _SPARSE
        return {
            STRETCHED: result.estimate in (result.lower, result.upper),
            FAR_AWAY: sparse and not _EARLIEST <= relative_time <= _LATEST,
        }
    # A prior that takes d failures from the shape moves it by d / sqrt(n) standard errors.
    n = data.free_counts[0].sum() if processes.common else data.free_counts[0, leaves[0]]
    taken = n - processes.degrees[0, leaves[0]]
    # Before T the intensity has a maximum over beta, which a wide posterior lies below.
    peaked = estimand.quantity in ("intensity", "mtbf") and relative_time < 1
    few = data.counts[0, leaves[0]] < (_SPARSE if peaked else _NEARLY_UNSEEN)
    return {FEW_FAILURES: few or n < 3 * _SPARSE * taken**2}
