"""Tests for a trend in the failures of repairable systems, for many histories at once.

They condition on the number of failures in each observation window. At a constant intensity these
are uniform within it, whatever each system's own rate.
"""

from typing import NamedTuple

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.history import EventHistory, keyed


class Trend(NamedTuple):
    """A statistic for each history; and its chances to show as much of a rise, and of a fall."""

    statistic: Floats
    rising: Floats
    falling: Floats

    @property
    def p(self) -> Floats:
        """The two-sided p-value."""
        return np.asarray(2 * np.minimum(self.rising, self.falling))


def within_windows(log: EventHistory) -> tuple[Floats, Floats, Mask]:
    """Return each failure's time in its window and that window's length, and mark those to test.

    One that ended its system's record is not random given that end. The log must be sorted.
    """
    system, start, stop = log.watched()
    window = np.searchsorted(keyed(system, stop), keyed(log.system, log.time))
    start, stop = start[window], stop[window]
    free = log.time > start
    if log.failure_truncated:
        last = np.diff(log.system, append=len(log.end)) > 0
        free &= ~(last & (log.time == log.end[log.system]))
    return log.time - start, stop - start, free


@np.errstate(all="ignore")
def trend_tests(time: Floats, end: Floats, history: Ints, size: int) -> dict[str, Trend]:
    """Return Laplace's test, and the chi-square test of MIL-HDBK-189; NaN without failures."""
    from scipy.special import chdtr, chdtrc, ndtr

    def total(terms: Floats | None) -> Floats:
        return np.asarray(np.bincount(history, terms, size), dtype=float)

    scale = np.zeros(size)  # so that the squares cannot overflow
    np.maximum.at(scale, history, end)
    z = total((time - end / 2) / scale[history]) / np.sqrt(total((end / scale[history]) ** 2) / 12)
    degrees = 2 * total(None)
    logs = np.where(degrees > 0, 2 * total(np.log(end) - np.log(time)), np.nan)
    return {
        "laplace": Trend(z, ndtr(-z), ndtr(z)),
        "chi_square": Trend(logs, chdtr(degrees, logs), chdtrc(degrees, logs)),
    }
