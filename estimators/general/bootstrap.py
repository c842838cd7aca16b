"""The parametric bootstrap: new data sets under the same design, drawn and fitted in batches."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from simstudy.contract import Estimate, Floats, Mask

from .problem import Problem
from .solution import Quantity, Solution

SOME_FAILED = "some bootstrap refits gave no estimate, and are left out"
MOST_FAILED = "most bootstrap refits gave no estimate"
NOT_DRAWN = "there is no bootstrap, as another parameter has no estimate"

#: A batch of refits holds about this many units or failures, and at most this many data sets.
_OBSERVATIONS, _DATA_SETS = 2**18, 4096
#: If a larger share of the refits fails, the others are too selected to be summarised.
_MOST_FAILED_SHARE = 0.5


@dataclass(frozen=True)
class Refits:
    """One quantity's estimates from the resamples of each data set; shape (R, resamples)."""

    values: Floats
    drawn: Mask

    def notes(self, quantity: Quantity) -> dict[str, Mask]:
        """Return the quantity's notes, with those on its refits."""
        exists, share = np.isfinite(quantity.value), self._share_failed()
        return quantity.notes | {
            NOT_DRAWN: exists & ~self.drawn,
            SOME_FAILED: exists & (share > 0) & (share <= _MOST_FAILED_SHARE),
            MOST_FAILED: exists & self.drawn & (share > _MOST_FAILED_SHARE),
        }

    def mean(self) -> Floats:
        """Return the mean of the refits."""
        return self._summary(np.nanmean)

    def interval(self, quantity: Quantity, level: float) -> Estimate:
        """Return the estimate with the refits' standard deviation and percentile limits.

        The limit for a tail p is the refit of rank p (resamples + 1), interpolated (Davison and
        Hinkley, 1997).
        """
        tails = [(1 - level) / 2, (1 + level) / 2]
        quantile = np.nanquantile if self._share_failed().any() else np.quantile
        lower, upper = self._summary(quantile, q=tails, method="weibull")
        se = self._summary(np.nanstd, ddof=1)
        return Estimate(quantity.value, se, lower, upper, self.notes(quantity))

    def _share_failed(self) -> Floats:
        return np.asarray(np.isnan(self.values).mean(axis=1))

    def _summary(self, function: Callable[..., Floats], **options: object) -> Floats:
        with warnings.catch_warnings(action="ignore"):  # of rows without any value
            found = function(self.values, axis=1, **options)
        return np.where(self._share_failed() > _MOST_FAILED_SHARE, np.nan, found)


def refit(
    solution: Solution,
    solve: Callable[[Problem], Solution],
    resamples: int,
    rng: np.random.Generator,
    rows: slice,
) -> Mapping[str, Refits]:
    """Draw ``resamples`` data sets at each estimate, and ``solve`` those of some ``rows``."""
    problem, drawn = solution.problem, solution.maxima.found
    values = {name: np.full(problem.size * resamples, np.nan) for name in problem.bounds}
    places = np.flatnonzero(drawn.repeat(resamples))
    at_once = int(
        np.clip(_OBSERVATIONS / problem.scheme.observations.max(initial=1), 1, _DATA_SETS)
    )
    for first in range(0, len(places), at_once):
        some = places[first : first + at_once]
        sets = some // resamples
        redrawn = problem.redrawn(solution.maxima.u[sets], sets, rng)
        wanted = slice(*np.searchsorted(sets, rows.indices(problem.size)[:2]))
        if len(some[wanted]):
            for name, quantity in solve(redrawn.select(wanted)).quantities.items():
                values[name][some[wanted]] = quantity.value
    return {
        name: Refits(each.reshape(-1, resamples)[rows], drawn[rows])
        for name, each in values.items()
    }
