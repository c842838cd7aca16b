"""A data-generating mechanism: a model with values for its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from simstudy.contract import Floats, Ints
from simstudy.models.compiler.interface import END_OF_TIME
from simstudy.models.copulas import Copula
from simstudy.models.law import Law
from simstudy.models.model import Model

_FREE_STEPS = 8  # of Newton's method; after them, every second step halves the bracket
_MOST_STEPS = 140  # enough halvings to close any bracket of floats
_HALVINGS = 56  # of a bracket that may hold 0, and so has no logarithm
_LAST_STEP = 1e-9  # in log t; the next would be lost in rounding
_RESOLUTION = 1e-15  # the relative width at which a bracket of floats has closed
#: Survival has levelled off if it keeps this share between these times, and is above rounding.
_SETTLED, _SETTLING_TIMES, _LEAST_CURE_SHARE = 0.999, (1e200, END_OF_TIME), 1e-9


@dataclass(frozen=True)
class Mechanism:
    """A model at one point of ``values`` (P,), or at a point for each data set or system (n, P).

    With n points, times and hazards have those n on their first axis. The causes are independent,
    unless a ``copula`` joins them. The ``conditions`` give each covariate in the laws a number, or
    an array that goes with the points or with the times.
    """

    model: Model
    values: Floats
    copula: Copula | None = None
    conditions: Mapping[str, Any] = field(default_factory=dict)

    @property
    def laws(self) -> list[tuple[Law, Floats]]:
        """Each cause's law with its values."""
        return [(c.law.at(self.conditions), c.of(self.values)) for c in self.model.causes]

    def take(self, rows: Ints | slice) -> Self:
        """Return the mechanism of some data sets or systems."""
        values = self.values if self.values.ndim == 1 else self.values[rows]
        conditions = {name: x[rows] if np.ndim(x) else x for name, x in self.conditions.items()}
        return replace(self, values=values, conditions=conditions)

    def of_sample(self, label: str) -> Self:
        """Return the mechanism of one sample. Without samples, it holds for any."""
        own = self.model.of_sample(label)
        places = [self.model.parameters[name].place for name in own.parameters]
        return replace(self, model=own, values=self.values[..., places])

    @property
    def unstepped(self) -> Self:
        """That of a unit whose covariates never change."""
        laws = tuple((label, law.unstepped) for label, law in self.model.laws)
        return replace(self, model=replace(self.model, laws=laws))

    def at(self, conditions: Mapping[str, Any] | None) -> Self:
        """Return the mechanism with values for its covariates."""
        return replace(self, conditions=conditions or {})

    def factors(self, covariates: Mapping[str, Any] | None) -> Floats:
        """Return exp(sum of effect x), by which its covariates multiply a system's intensity."""
        effects, x = self.model.effects, covariates or {}
        terms = (effect.of(self.values) * x[name] for name, effect in effects.items())
        return np.asarray(np.exp(sum(terms)))

    @np.errstate(all="ignore")
    def cumulative_hazard(self, t: ArrayLike) -> Floats:
        """Return -log of the chance to survive all causes: a system's mean function."""
        own = self._cumulative_hazards(t)
        if not self.copula:
            return np.asarray(own.sum(axis=0))
        return self.copula.cumulative_hazard(np.logaddexp.reduce(self.copula.log_generator(own)))

    @np.errstate(all="ignore")
    def log_hazards(self, t: Floats) -> Floats:
        """Return the log rate at which survivors fail of each cause, on a new first axis."""
        own = np.array([law.log_hazard(t, values) for law, values in self.laws])
        if not self.copula:
            return own
        slopes = self.copula.log_slope(self._cumulative_hazards(t))
        return np.asarray(own + slopes - self.copula.log_slope(self.cumulative_hazard(t)))

    @np.errstate(all="ignore")
    def inverse(self, hazard: Floats) -> Floats:
        """Return the time at which `cumulative_hazard` reaches a value."""
        high = self._first_to_reach(hazard)
        if len(self.laws) == 1:
            return high
        # At the root, some cause has its even share of the generator's sum.
        share = hazard / len(self.laws)
        if self.copula:
            log_share = self.copula.log_generator(hazard) - np.log(len(self.laws))
            share = self.copula.cumulative_hazard(log_share)
        low = self._first_to_reach(share)
        if not self.model.is_positive:
            for _ in range(_HALVINGS):
                short = self.cumulative_hazard(middle := (low + high) / 2) < hazard
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            return high
        if np.isinf(high).any():  # Causes that each level off may reach the value together.
            latest = np.full(np.shape(high), END_OF_TIME)
            high = np.where(
                np.isinf(high) & (self.cumulative_hazard(latest) > hazard), latest, high
            )

        # Newton's method on log H against log t, which is nearly straight.
        t = np.sqrt(low) * np.sqrt(high)
        settled = ~(low < high) | np.isinf(high)
        for step in range(_MOST_STEPS):
            reached = self.cumulative_hazard(t)
            slope = t * np.exp(self.log_hazards(t)).sum(axis=0) / reached
            move = np.log(hazard / reached) / slope
            low, high = np.where(reached < hazard, t, low), np.where(reached < hazard, high, t)
            better = np.clip(t * np.exp(move), low, high)
            close = np.abs(move) < _LAST_STEP
            bisection_is_due = step > _FREE_STEPS and step % 2 == 1
            halve = np.isnan(better) | (bisection_is_due & ~close)
            better = np.where(halve, np.sqrt(low) * np.sqrt(high), better)
            t = np.where(settled, t, better)
            settled |= close | (high - low <= _RESOLUTION * high)
            if settled.all():
                break
        return t

    def hazard_by_entry(self, entry: Floats) -> Floats:
        """Return H at ages of entry. The age 0 is the start, also where lives may be shorter."""
        return np.where(entry > 0, self.cumulative_hazard(entry), 0)

    def cure_share(self) -> float:
        """Return the level at which the survival function settles, for one point; 0 if none."""
        earlier, last = np.exp(-self.cumulative_hazard(np.array(_SETTLING_TIMES)))
        return float(last) if last > max(_LEAST_CURE_SHARE, _SETTLED * earlier) else 0.0

    def _cumulative_hazards(self, t: ArrayLike) -> Floats:
        return np.array([law.cumulative_hazard(t, values) for law, values in self.laws])

    def _first_to_reach(self, hazard: Floats) -> Floats:
        return reduce(np.minimum, (law.inverse(hazard, values) for law, values in self.laws))
