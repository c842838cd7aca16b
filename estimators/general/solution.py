"""The estimates that a search gives of each quantity, with their Wald intervals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from simstudy.contract import Estimate, Floats, Mask
from simstudy.models.likelihood.jets import total
from simstudy.models.parameters import Range, slopes, to_bounded, to_unbounded

from .problem import Problem
from .solver import Maxima

ALIKE = "the data cannot tell these causes apart, so they are ordered by their first parameter"


@dataclass(frozen=True)
class Quantity:
    """One quantity's estimates (R,), which are NaN where there is none, with notes that say why.

    ``se`` is by the delta method. It is NaN too where the quantity rests on a bound.
    """

    value: Floats
    se: Floats
    bounds: Range
    notes: dict[str, Mask]

    def wald(self, level: float) -> Estimate:
        """Return the estimate, plus and minus z standard errors."""
        margin = ndtri((1 + level) / 2) * self.se
        return Estimate(self.value, self.se, self.value - margin, self.value + margin, self.notes)

    def log_wald(self, level: float) -> Estimate:
        """Return the Wald interval of the quantity's logarithm or logit, mapped back."""
        centre, slope = unbounded(self.value, self.bounds)
        margin = np.where(np.isinf(centre), 0 * self.se, ndtri((1 + level) / 2) * self.se / slope)
        lower, upper = (bounded(end, self.bounds) for end in (centre - margin, centre + margin))
        return Estimate(self.value, self.se, lower, upper, self.notes)


@dataclass(frozen=True)
class Solution:
    """A problem with the verdict on each of its data sets."""

    problem: Problem
    maxima: Maxima

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """Each quantity is lost, or on a bound, with any parameter that it depends on."""
        maxima, found = self.maxima, {}
        for name, derived in self.problem.quantities(maxima.u).items():
            assert derived.gradient is not None
            value, bounds, notes = derived.value, self.problem.bounds[name], dict(derived.notes)
            gradient = derived.gradient.T
            se = np.sqrt(total(total(maxima.covariance.T * gradient[:, None]) * gradient) + 0.0)
            if maxima.reasons:
                if name in self.problem.free:
                    j = self.problem.free[name].place
                    uses = np.arange(len(gradient)) == j
                    edge = np.where(maxima.u[:, j] > 0, bounds[1], bounds[0])
                    value = np.where(maxima.on_bound[:, j] & ~maxima.at_edge[:, j], edge, value)
                else:  # far out, a gradient may underflow although the quantity is affected
                    uses = (gradient.T != 0) | (gradient == 0).all(axis=0)[:, None]
                lost = (maxima.lost & uses).any(axis=1)
                # An estimate at an edge converges faster than the others, which so decide the se.
                on_bound = (maxima.on_bound & ~maxima.at_edge & uses).any(axis=1)
                on_bound |= (maxima.at_edge | ~uses).all(axis=1)
                value, se = np.where(lost, np.nan, value), np.where(lost | on_bound, np.nan, se)
                notes = {why: where & ~lost for why, where in notes.items()}
                notes |= {why: (where & uses).any(axis=1) for why, where in maxima.reasons.items()}
            found[name] = Quantity(value, se, bounds, notes)
        return found


def in_order(maxima: Maxima, problem: Problem) -> Maxima:
    """Settle the labels of causes that could be swapped without a change in the fit."""
    if not problem.exchangeable:
        return maxima
    order, alike = np.indices(maxima.u.shape)[1], np.zeros_like(maxima.lost)
    rows = np.arange(len(order))[:, None]
    for pair in problem.exchangeable:
        pair.swap(order, pair.out_of_order(maxima.u[rows, order]) & maxima.found)
        for cause in pair.first, pair.second:
            alike[cause.entries(pair.where & maxima.found)] = True
    return replace(
        maxima,
        u=maxima.u[rows, order],
        covariance=maxima.covariance[rows[..., None], order[..., None], order[:, None]],
        on_bound=maxima.on_bound[rows, order],
        at_edge=maxima.at_edge[rows, order],
        reasons={why: where[rows, order] for why, where in maxima.reasons.items()} | {ALIKE: alike},
    )


def unbounded(value: Floats, bounds: Range) -> tuple[Floats, Floats]:
    """Return values on the unbounded scale, and the slope of the way back."""
    u = to_unbounded(value[:, None], [bounds])
    return u[:, 0], slopes(u, [bounds])[:, 0]


def bounded(u: Floats, bounds: Range) -> Floats:
    """Return values on their own scale."""
    return to_bounded(u[:, None], [bounds])[:, 0]
