"""Expectations under a model, as weighted sums over the times at which a unit may fail."""

import numpy as np

from simstudy.contract import Floats, Mask
from simstudy.models.law import Law

#: A far node may round to an end of the support. With less weight than this, it is then left out.
NEGLIGIBLE_WEIGHT = 1e-6
#: A discrete law is summed between these levels of H, over at most so many values.
_COUNTED_LEVELS, _MOST_COUNTS = (1e-13, 30.0), 2048


def double_exponential(first: float, last: float, step: float) -> tuple[Floats, Floats]:
    """Return Takahasi and Mori's (1974) rule for an integral from 0 that falls like exp(-x).

    Its nodes run from about exp(-exp(-first)) to exp(last).
    """
    s = np.arange(first, last + step / 2, step)
    nodes = np.exp(s - np.exp(-s))
    return nodes, step * nodes * (1 + np.exp(-s))


#: H(T) is standard exponential for every continuous law. This is a rule for a mean over it.
LEVELS, _WIDTHS = double_exponential(-3.4, 3.8, 0.2)
CHANCES = _WIDTHS * np.exp(-LEVELS)


def failure_nodes(law: Law, u: Floats, group: int) -> tuple[Floats, Floats]:
    """Return times (n, nodes) with weights (nodes, n), which a discrete law's pmf must multiply."""
    if not law.discrete:
        return law.inverse_at(np.tile(LEVELS / group, (len(u), 1)), u), CHANCES[:, None]
    times, likely = likely_counts(law, u)
    return times, likely.T.astype(float)


def likely_counts(law: Law, u: Floats) -> tuple[Floats, Mask]:
    """Return whole times (n, nodes) that hold nearly all of a discrete law, and mark its own."""
    first, last = law.inverse_at(np.array([_COUNTED_LEVELS]), u).T
    offsets = np.arange(np.clip(np.nan_to_num(last - first).max(initial=0) + 2, 1, _MOST_COUNTS))
    times = first[:, None] + offsets
    return times, times <= last[:, None]
