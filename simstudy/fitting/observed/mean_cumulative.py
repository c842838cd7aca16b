"""The mean cumulative function: failures per system up to each time, with no model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from simstudy.contract import Estimate, Floats, Ints, at_time
from simstudy.data.records.history import Windows, keyed

#: A curve with more steps than the first number is listed at the second number of them.
_MOST_LISTED_TIMES = 50
_SAMPLED_TIMES = 20
_NO_SPREAD = "no interval: the systems do not differ yet"
#: With fewer effective systems than this, the robust standard error is itself unsteady.
_ENOUGH_SYSTEMS = 20
#: Identical records have no variance, which the running sums give only to this share of mean**2.
_ROUNDING = 1e-13
_FEW_SYSTEMS = "few systems, or a few with most failures, so the interval may undercover"


@dataclass(frozen=True)
class MeanCumulative:
    """A step function with its robust standard error; all of shape (distinct failure times,).

    ``systems`` is the number still at risk over 1 + the variance of their frailties: about how
    many like systems would give as steady a standard error.
    """

    time: Floats
    mean: Floats
    se: Floats
    systems: Floats

    def at(self, times: Floats) -> "MeanCumulative":
        """Return the values at other times."""
        step = np.searchsorted(self.time, times, side="right")
        mean, se, systems = (np.r_[0.0, each][step] for each in (self.mean, self.se, self.systems))
        return MeanCumulative(times, mean, se, systems)

    def notes(self, time: float) -> dict[str, bool]:
        """Return what the row for this time should say about its limits."""
        return {_FEW_SYSTEMS: self.at(np.array([time])).systems.item() < _ENOUGH_SYSTEMS}

    def limits(self, level: float) -> tuple[Floats, Floats]:
        """Return pointwise limits, normal on the log scale; NaN before the first failure."""
        with np.errstate(invalid="ignore"):
            factor = np.exp(ndtri((1 + level) / 2) * self.se / self.mean)
        return self.mean / factor, self.mean * factor


def mean_cumulative(
    time: Floats,
    system: Ints,
    end: Floats,
    count: Ints | None = None,
    windows: Windows | None = None,
) -> MeanCumulative:
    """Return Nelson's (1988) estimate, with the robust variance of Lawless and Nadeau (1995).

    The arguments are as in `EventHistory`.

    With Y(s) systems at risk at s, system i's influence on the estimate at t is A_i(t) less the
    rise of B while i was at risk, where A_i sums 1 / Y over its own failures and B sums 1 / Y**2
    over everyone's. So it is c_i - B(t) while i is at risk and c_i otherwise, and c_i changes only
    when i starts, fails or stops. The variance is the sum of the squared influences. Running sums
    give it for every t at once, without a table of systems by times.
    """
    owner, start, stop = windows or (np.arange(end.size), np.zeros(end.size), end)
    times, step = np.unique(time, return_inverse=True)
    # The steps at which the windows open and close. A failure at a window's start counts in it.
    opens, closes = np.searchsorted(times, start), np.searchsorted(times, stop, side="right")
    at_its_start = np.isin(keyed(owner, start), keyed(system, time)) if windows else False
    opens = np.where(at_its_start, opens, np.searchsorted(times, start, side="right"))

    def running(steps: Ints, changes: Floats | None = None) -> Floats:
        return np.cumsum(np.bincount(steps, changes, times.size + 1), dtype=float)[:-1]

    at_risk = running(opens) - running(closes)
    weight = (1 if count is None else count) / at_risk[step]
    mean, b = running(step, weight), running(step, weight / at_risk[step])

    before = np.r_[0.0, b]
    who, when = np.r_[owner, owner, system], np.r_[closes, opens, step]
    change = np.r_[-before[closes], before[opens], weight]
    turn = np.repeat([-1, 1, 0], [len(owner), len(owner), len(system)])
    order = np.lexsort((change, turn == 0, when, who))
    who, when, change, turn = (each[order] for each in (who, when, change, turn))
    total = np.cumsum(change)
    c = total - (total - change)[np.searchsorted(who, who)]
    is_at_risk = np.cumsum(turn)  # Each system's turns add up to 0.
    c_squared = running(when, change * (2 * c - change))
    c_at_risk = running(when, c * is_at_risk - (c - change) * (is_at_risk - turn))
    variance = c_squared - 2 * c_at_risk * b + at_risk * b**2
    se = np.sqrt(np.where(variance > _ROUNDING * mean**2, variance, 0))
    # B is the variance of Poisson counts. What exceeds it is mean**2 * frailty variance / Y.
    systems = 1 / (1 / at_risk + np.maximum(variance - b, 0) / mean**2)
    return MeanCumulative(times, mean, se, systems)


def mean_cumulative_rows(
    curve: MeanCumulative, at: Sequence[float], last_end: float, level: float, reason: str
) -> dict[str, Estimate]:
    """Return the curve at the times ``at``; without any, at its steps or a sample of them.

    ``reason`` says why there are no standard errors, if there are none.
    """
    shown = curve.at(np.array(at, dtype=float) if len(at) else _listed_times(curve.time))
    results = {}
    for time, mean, se, lower, upper in zip(
        shown.time, shown.mean, shown.se, *shown.limits(level), strict=True
    ):
        if time > last_end:
            result = Estimate(np.nan, notes={"no system was observed this long": True})
        elif reason or se == 0:
            result = Estimate(mean, notes={reason or _NO_SPREAD: True})
        else:
            result = Estimate(mean, se, lower, upper, notes=curve.notes(time))
        results[at_time("mcf", time)] = result
    return results


def _listed_times(times: Floats) -> Floats:
    if times.size <= _MOST_LISTED_TIMES:
        return times
    steps = np.arange(1, _SAMPLED_TIMES + 1) * (times.size - 1) // _SAMPLED_TIMES
    return times.take(steps)
