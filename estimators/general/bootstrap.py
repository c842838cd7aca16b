"""The parametric bootstrap: new data sets under the same design, drawn and fitted in batches."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.contract import Estimate, Floats, Ints, Mask

from .problem import Problem
from .solution import Quantity

SOME_FAILED = "some bootstrap refits gave no estimate, and are left out"
MOST_FAILED = "most bootstrap refits gave no estimate"
NOT_DRAWN = "there is no bootstrap, as another parameter has no estimate"

#: A batch of refits holds about this many units or failures, and at most this many data sets.
_OBSERVATIONS, _DATA_SETS = 2**18, 4096
#: If a larger share of the refits fails, the others are too selected to be summarised.
_MOST_FAILED_SHARE = 0.5
_VAST = 1e200  # stands for infinity where quantiles are interpolated


@dataclass(frozen=True)
class Refits:
    """One result from the resamples of each data set; shape (R, resamples)."""

    values: Floats
    drawn: Mask

    def notes(self, exists: Mask) -> dict[str, Mask]:
        """Return the notes on the refits of those data sets for which a result ``exists``."""
        share = self._share_failed()
        return {
            NOT_DRAWN: exists & ~self.drawn,
            SOME_FAILED: exists & (share > 0) & (share <= _MOST_FAILED_SHARE),
            MOST_FAILED: exists & self.drawn & (share > _MOST_FAILED_SHARE),
        }

    def mean(self) -> Floats:
        """Return the mean of the refits."""
        return self._summary(np.nanmean)

    def tails(self, level: float) -> Floats:
        """Return the values between which that share of the refits lies; shape (2, R).

        That for a tail p has the rank p (resamples + 1), interpolated (Davison and Hinkley, 1997).
        """
        quantile = np.nanquantile if self._share_failed().any() else np.quantile
        return self._summary(quantile, q=[(1 - level) / 2, (1 + level) / 2], method="weibull")

    def percentile_interval(self, quantity: Quantity, level: float) -> Estimate:
        """Return the estimate with the refits' standard deviation and percentile limits."""
        lower, upper = self.tails(level)
        notes = quantity.notes | self.notes(np.isfinite(quantity.value))
        return Estimate(quantity.value, self._summary(np.nanstd, ddof=1), lower, upper, notes)

    def t_interval(self, quantity: Quantity, level: float, logarithmic: bool) -> Estimate:
        """Return the bootstrap-t interval, if these are the refits' `Quantity.studentised`."""
        tails = Refits(self.values.clip(-_VAST, _VAST), self.drawn).tails(level)
        low, high = np.where(np.abs(tails) > np.sqrt(_VAST), tails * np.inf, tails)
        lower, upper = (quantity.shifted(-each, logarithmic) for each in (high, low))
        notes = quantity.notes | self.notes(np.isfinite(quantity.se))
        return Estimate(quantity.value, quantity.se, lower, upper, notes)

    def p_value(self, observed: Floats) -> Floats:
        """Return the `mid_p` of a statistic of which these are draws under the null hypothesis."""
        greater = (self.values > observed[:, None]).sum(axis=1)
        ties = (self.values == observed[:, None]).sum(axis=1)
        p = mid_p(greater, ties, (~np.isnan(self.values)).sum(axis=1))
        return np.where(np.isnan(observed) | (self._share_failed() > _MOST_FAILED_SHARE), np.nan, p)

    def _share_failed(self) -> Floats:
        return np.asarray(np.isnan(self.values).mean(axis=1))

    def _summary(self, function: Callable[..., Floats], **options: object) -> Floats:
        with warnings.catch_warnings(action="ignore"):  # of rows without any value
            found = function(self.values, axis=1, **options)
        return np.where(self._share_failed() > _MOST_FAILED_SHARE, np.nan, found)


def mid_p(greater: Ints, ties: Ints, draws: Ints | int) -> Floats:
    """Return a Monte Carlo p-value, in which the observed value and its ties count half.

    It is then below 0.05 in one case of 20 with 199 or 999 draws, and all but so with 200 or 1,000.
    """
    return np.asarray((greater + (ties + 1) / 2) / (draws + 1))


def resample(
    problem: Problem,
    u: Floats,
    drawn: Mask,
    analyse: Callable[[Problem, Ints], Mapping[Any, Floats]],
    resamples: int,
    rng: np.random.Generator,
    rows: slice,
) -> Mapping[Any, Refits]:
    """Draw ``resamples`` data sets at each point that is marked, and analyse those of some rows.

    ``analyse`` also gets the numbers of its data sets among all R times ``resamples``. What it
    never returns is NaN.
    """
    values = defaultdict[Any, Floats](lambda: np.full(problem.size * resamples, np.nan))
    places = np.flatnonzero(drawn.repeat(resamples))
    at_once = int(
        np.clip(_OBSERVATIONS / problem.scheme.observations.max(initial=1), 1, _DATA_SETS)
    )
    for first in range(0, len(places), at_once):
        some = places[first : first + at_once]
        sets = some // resamples
        redrawn = problem.redrawn(u[sets], sets, rng)
        wanted = slice(*np.searchsorted(sets, rows.indices(problem.size)[:2]))
        if len(some[wanted]):
            for key, found in analyse(redrawn.select(wanted), some[wanted]).items():
                values[key][some[wanted]] = found

    def refits(key: Any) -> Refits:
        return Refits(values[key].reshape(-1, resamples)[rows], drawn[rows])

    return defaultdict(lambda: refits(None), {key: refits(key) for key in list(values)})
