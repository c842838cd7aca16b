"""The survival curve of a life test, with no model.

It is that of Kaplan and Meier (1958), or with interval censoring that of Turnbull (1976).
"""

from typing import NamedTuple

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.life_test import LifeTest

#: EM stops when no survival probability moves by more than this, far less than a plot shows.
_TOLERANCE = 1e-7
#: EM converges slowly, so its iterations are limited, and so are iterations times array lengths.
_MOST_STEPS, _MOST_WORK = 20_000, 50_000_000
#: However long the arrays, there are this many iterations.
_LEAST_STEPS = 20
#: Keeps a denominator above 0.
_TINY = 1e-300
#: A hazard above this is 1, but for rounding.
_CERTAIN = 1 - 1e-9
#: An age left with under this share of the lightest row is one whose mass EM is driving to 0.
_NEGLIGIBLE_MASS = 0.01


class Survival(NamedTuple):
    """The chance of outliving each ``time``, for a unit that is working at the age ``start``.

    Only the times at which it falls are listed.
    """

    time: Floats
    survival: Floats
    start: float


def survival_curve(test: LifeTest, counted: Mask | None = None) -> Survival:
    """Return the nonparametric MLE for any censoring and entry; of a unit, if they are in groups.

    Only the failures in the rows that are ``counted`` are events, and others are censored.

    >>> survival_curve(LifeTest(np.array([1.0, 3.0]), removed=np.array([1, 1]))).survival
    array([0.75 , 0.375])
    """
    time, rows = np.asarray(test.time, dtype=float), len(test.time)
    failed = np.ones(rows, dtype=bool) if test.failed is None else np.asarray(test.failed, bool)
    failed = failed if counted is None else failed & counted
    count = np.ones(rows) if test.count is None else test.count.astype(float)
    removed = np.zeros(rows) if test.removed is None else test.removed
    entry = np.zeros(rows) if test.entry is None else np.asarray(test.entry, dtype=float)
    last = time if test.upper is None else np.fmax(time, test.upper)
    ages = np.unique(np.r_[last[failed], entry[entry > 0] if test.upper is not None else []])

    def after(times: Floats) -> Ints:
        return np.searchsorted(ages, times, side="right")

    def beyond(places: Ints, weights: Floats) -> Floats:
        """The weight of the rows whose place is after each age."""
        return np.cumsum(np.bincount(places, weights, len(ages) + 1)[::-1], dtype=float)[::-1][1:]

    # A failure fell on one of the ages from `first` to before `stop`. Like rows are joined.
    stop = after(last[failed])
    first = np.minimum(after(time[failed]), stop - 1)
    spans, span = np.unique(first * (len(ages) + 1) + stop, return_inverse=True)
    first, stop = np.divmod(spans, len(ages) + 1)
    weight = np.bincount(span, count[failed])
    entered = np.where(entry > 0, after(entry), 0)
    others = beyond(after(time), count * ~failed + removed) - beyond(entered, count + removed)

    # The EM algorithm shares each failure among its ages. Exact times need one step.
    survival = 1 - np.arange(1, len(ages) + 1) / (len(ages) + 1)
    failures = np.zeros(len(ages))
    steps = min(_MOST_STEPS, _MOST_WORK // (len(ages) + len(spans) + 1) + _LEAST_STEPS)
    for _ in range(steps if (stop - first > 1).any() else 1):
        edges = np.r_[1.0, survival]
        share = weight / np.maximum(edges[first] - edges[stop], _TINY)
        failures = -np.diff(edges) * (beyond(stop, share) - beyond(first, share))
        at_risk = np.cumsum(failures[::-1])[::-1] + others
        hazard = failures / np.maximum(at_risk, np.maximum(failures, _TINY))
        # Where all at risk fail before others enter, Nelson-Aalen keeps the curve above 0.
        emptied = (hazard > _CERTAIN) & (ages < entry[entry > 0].max(initial=-np.inf))
        survival = np.cumprod(np.where(emptied, np.exp(-1), 1 - hazard))
        if np.abs(survival - edges[1:]).max(initial=0) < _TOLERANCE:
            break
    seen = failures > _NEGLIGIBLE_MASS * count[count > 0].min(initial=1)
    of_a_unit = survival[seen] ** (1 / test.group_size)
    return Survival(ages[seen], of_a_unit, float(entry.min()))
