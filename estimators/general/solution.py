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

CONVERGES = "the parameters have no estimate, but this has one value wherever the fit is best"
PLATEAU = "this is constant near the estimate, so only a bootstrap or a posterior gives an interval"

#: A quantity is settled if the objective's flat directions inflate its variance less.
_SETTLED_INFLATION = 2


@dataclass(frozen=True)
class Quantity:
    """One quantity's estimates (R,), which are NaN where there is none, with notes that say why.

    ``se`` is by the delta method. It is NaN too where the quantity rests on a bound, or on a
    limit of the family. ``limit`` is what a parameter without an estimate ran towards.
    """

    value: Floats
    se: Floats
    bounds: Range
    notes: dict[str, Mask]
    limit: Floats | None = None

    def shifted(self, errors: float | Floats, logarithmic: bool) -> Floats:
        """Move the estimate by some standard errors, perhaps those of its logarithm or logit."""
        if not logarithmic:
            return self.value + errors * self.se
        centre, slope = unbounded(self.value, self.bounds)
        margin = np.where(np.isinf(centre), 0 * self.se, errors * self.se / slope)
        return bounded(centre + margin, self.bounds)

    def studentised(self, truth: Floats, logarithmic: bool) -> Floats:
        """Return the standard errors by which the estimate exceeds the truth."""
        if not logarithmic:
            return (self.value - truth) / self.se
        centre, slope = unbounded(self.value, self.bounds)
        errors = (centre - unbounded(truth, self.bounds)[0]) * slope / self.se
        return np.where(np.isinf(centre), centre, errors)  # as for a reliability that underflows

    def wald(self, level: float, logarithmic: bool) -> Estimate:
        """Return the estimate, plus and minus z standard errors."""
        z = ndtri((1 + level) / 2)
        lower, upper = self.shifted(-z, logarithmic), self.shifted(z, logarithmic)
        return Estimate(self.value, self.se, lower, upper, self.notes)


@dataclass(frozen=True)
class Solution:
    """A problem with the verdict on each of its data sets."""

    problem: Problem
    maxima: Maxima

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The parameters and the derived estimands."""
        found = {}
        for name, derived in self.problem.quantities(self.maxima.u).items():
            assert derived.gradient is not None
            se = np.sqrt(_variance(self.maxima.covariance, derived.gradient) + 0.0)
            found[name] = Quantity(derived.value, se, self.problem.bounds[name], {**derived.notes})
            if name not in self.problem.free and self._has_plateaus:
                flat = se == 0
                se, notes = np.where(flat, np.nan, se), {**derived.notes, PLATEAU: flat}
                found[name] = replace(found[name], se=se, notes=notes)
            if self.maxima.reasons or self.problem.exchangeable:
                found[name] = self._judged(name, found[name], derived.gradient)
        return found

    @property
    def _has_plateaus(self) -> bool:
        """A discrete law's quantile has them, and a reliability before a threshold."""
        return any(cause.law.discrete or cause.law.moves for cause in self.problem.model.causes)

    def _judged(self, name: str, plain: Quantity, gradient: Floats) -> Quantity:
        """Lose a quantity, or put it on a bound, with any parameter that it depends on.

        But an estimand is kept if it has settled, as a reliability does on the way from Lomax's law
        to the exponential.
        """
        maxima, value, limit = self.maxima, plain.value, None
        settled = np.zeros(len(value), dtype=bool)
        if name in self.problem.free:
            j = self.problem.free[name].place
            uses = np.arange(gradient.shape[1]) == j
            towards = bounded(maxima.limit[:, j], plain.bounds)
            value = np.where(maxima.on_bound[:, j] & ~maxima.at_edge[:, j], towards, value)
            if (ran := maxima.lost[:, j] & ~np.isnan(towards)).any():
                limit = np.where(ran, towards, np.nan)
        else:  # far out, a gradient may underflow although the quantity is affected
            uses = (gradient != 0) | (gradient == 0).all(axis=1, keepdims=True)
            settled = plain.se**2 < _SETTLED_INFLATION * _variance(maxima.steadied, gradient)
        rests_on_lost = (maxima.lost & uses).any(axis=1)
        settled &= rests_on_lost
        lost = rests_on_lost & ~settled
        # An estimate at an edge converges faster than the others, which so decide the se.
        on_bound = (maxima.on_bound & ~maxima.at_edge & uses).any(axis=1)
        on_bound |= (maxima.at_edge | ~uses).all(axis=1)
        notes = {why: where & ~lost for why, where in plain.notes.items()}
        notes |= {why: (on & uses).any(axis=1) & ~settled for why, on in maxima.reasons.items()}
        if name in self.problem.free:
            for pair in self.problem.exchangeable:
                if self.problem.free[name] in pair.parameters:
                    notes[pair.note] = notes.get(pair.note, False) | (pair.where & ~lost)
        notes[CONVERGES] = settled
        # On a ridge, unlike towards a limit, it is an estimable function with the usual se.
        estimable = settled & np.isnan(maxima.limit).all(axis=1)
        se = np.where((rests_on_lost & ~estimable) | on_bound, np.nan, plain.se)
        return Quantity(np.where(lost, np.nan, value), se, plain.bounds, notes, limit)


def _variance(covariance: Floats, gradient: Floats) -> Floats:
    return total(total(covariance.T * gradient.T[:, None]) * gradient.T)


def unbounded(value: Floats, bounds: Range) -> tuple[Floats, Floats]:
    """Return values on the unbounded scale, and the slope of the way back."""
    u = to_unbounded(value[:, None], [bounds])
    return u[:, 0], slopes(u, [bounds])[:, 0]


def bounded(u: Floats, bounds: Range) -> Floats:
    """Return values on their own scale."""
    return to_bounded(u[:, None], [bounds])[:, 0]
