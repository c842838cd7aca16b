"""The inverse of a discrete law's H."""

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.compiler import loading
from simstudy.models.compiler.interface import LawDefinition, LawKernel

_TABLE = 1024  # The first values of H are looked up, where all targets share their parameters.
_LARGEST = 1e300  # A search that gets so far never ends.
_ROUNDING = 1e-12  # A cdf that equals a probability but for this has reached it.


def first_whole_time(law: LawDefinition, targets: Floats, u: Floats) -> Floats:
    """Return the first whole time at which H reaches each target; shaped as for `Law`."""
    if u.ndim == 2:
        targets = np.broadcast_to(targets, (len(u), *targets.shape[1:]))
    if law.inputs:
        u, shape = loading.with_conditions(law, u, targets.shape)
        targets = np.broadcast_to(targets, shape)
    points = u.reshape(-1, u.shape[-1])
    wanted = targets.ravel() * (1 - _ROUNDING)
    owner = np.arange(len(wanted)) * len(points) // max(len(wanted), 1)
    origin = np.floor(law.support[0]) if law.has_ends[0] else 0.0
    low = np.full(len(wanted), origin)
    high, reached = low + 1, np.zeros(len(wanted))

    def short(times: Floats, among: Ints) -> Mask:
        at = points[0] if len(points) == 1 else points[owner[among]]
        reached[among] = loading.run(law, LawKernel("H"), times, at)[0]
        return np.asarray(reached[among] < wanted[among])

    searching = np.flatnonzero((wanted > 0) & np.isfinite(wanted))
    if len(points) == 1 and law.has_ends[0]:
        table = loading.run(law, LawKernel("H"), origin + 1 + np.arange(_TABLE), points[0])[0]
        low += np.searchsorted(table, wanted)
        high = low + 1
        searching = searching[low[searching] == origin + _TABLE]

    # Double the bracket until it holds the answer, and then halve it.
    rising = searching
    while len(rising := rising[short(high[rising], rising) & (high[rising] < _LARGEST)]):
        low[rising], high[rising] = high[rising], 2 * high[rising] - origin
    falling = searching[:0] if law.has_ends[0] else searching
    while len(falling := falling[~short(low[falling], falling) & (low[falling] > -_LARGEST)]):
        low[falling], high[falling] = 2 * low[falling] - 1, low[falling]
    halving = searching[high[searching] < _LARGEST]
    while len(halving):
        middle = np.floor((low[halving] + high[halving]) / 2)
        between = (low[halving] < middle) & (middle < high[halving])
        halving, middle = halving[between], middle[between]
        below = short(middle, halving)
        low[halving[below]], high[halving[~below]] = middle[below], middle[~below]
    high[(high >= _LARGEST) | (wanted == np.inf)] = np.ceil(law.support[1])
    high[np.isnan(reached + wanted)] = np.nan
    return np.reshape(high, targets.shape)
