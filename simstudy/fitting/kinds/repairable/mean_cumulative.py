"""The mean cumulative function: failures per system up to each time, with no model."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from simstudy.contract import Floats, Ints


@dataclass(frozen=True)
class MeanCumulative:
    """A step function with its robust standard error; all of shape (distinct failure times,)."""

    time: Floats
    mean: Floats
    se: Floats

    def at(self, times: Floats) -> "MeanCumulative":
        """Return the values at other times."""
        step = np.searchsorted(self.time, times, side="right")
        return MeanCumulative(times, np.r_[0.0, self.mean][step], np.r_[0.0, self.se][step])

    def limits(self, level: float) -> tuple[Floats, Floats]:
        """Return pointwise limits, normal on the log scale; NaN before the first failure."""
        with np.errstate(invalid="ignore"):
            factor = np.exp(ndtri((1 + level) / 2) * self.se / self.mean)
        return self.mean / factor, self.mean * factor


def mean_cumulative(time: Floats, system: Ints, end: Floats) -> MeanCumulative:
    """Return Nelson's estimate with Lawless and Nadeau's variance.

    With Y(s) systems watched at s, system i's influence on the estimate at t is
    A_i(t) - B(min(t, end_i)), where A_i sums 1 / Y over its own failures and B sums 1 / Y**2 over
    everyone's. The variance is the sum of the squared influences. Running sums give it for every
    t at once, without a table of systems by times.

    Parameters
    ----------
    time, system : shape (failures,)
        Each failure's time and the index of its system.
    end : shape (systems,)
        When each system's record ends.
    """
    order = np.lexsort((time, system))
    time, system = time[order], system[order]
    times, step = np.unique(time, return_inverse=True)
    by_end = np.argsort(end, kind="stable")
    ended = np.searchsorted(end[by_end], times)
    watched = end.size - ended
    weight = 1 / watched[step]

    def running(per_failure: Floats) -> Floats:
        return np.cumsum(np.bincount(step, per_failure, times.size), dtype=float)

    def over_ended(per_system: Floats) -> Floats:
        return np.cumsum(np.r_[0.0, per_system[by_end]], dtype=float)[ended]

    mean, b = running(weight), running(weight**2)
    earlier = np.cumsum(weight) - weight
    a_before = earlier - earlier[np.searchsorted(system, system)]
    a_final = np.bincount(system, weight, end.size).astype(float)
    b_final = np.r_[0.0, b][np.searchsorted(times, end, side="right")]

    # Sums of A and of its square over the systems still watched.
    a = mean - over_ended(a_final)
    a_squared = running(weight * (2 * a_before + weight)) - over_ended(a_final**2)
    variance = over_ended((a_final - b_final) ** 2) + a_squared - 2 * a * b + watched * b**2
    # Systems with identical records have no spread, which the sums give only up to rounding.
    return MeanCumulative(times, mean, np.sqrt(np.where(variance > 1e-13 * mean**2, variance, 0)))
