"""The lifetime of a unit that fails at the first of its causes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from simstudy.contract import Floats
from simstudy.generators.lifetimes.copulas import Copula
from simstudy.generators.random_times import exponential_nodes
from simstudy.laws.law import Law

_FREE_STEPS = 8  # of Newton's method; after them, every second step halves the bracket
_MOST_STEPS = 140


@dataclass(frozen=True)
class Series:
    """Laws with their values, each of shape (parameters,) or (data sets, parameters).

    Times and hazards have the data sets on their first axis. Without a copula, causes are
    independent.
    """

    laws: Sequence[Law]
    values: Sequence[Floats]
    copula: Copula | None = None

    @np.errstate(all="ignore")
    def cumulative_hazard(self, t: Floats) -> Floats:
        """Return -log of the chance to survive all causes."""
        own = self._cumulative_hazards(t)
        if not self.copula:
            return np.asarray(own.sum(axis=0))
        return self.copula.cumulative_hazard(np.logaddexp.reduce(self.copula.log_generator(own)))

    @np.errstate(all="ignore")
    def log_hazards(self, t: Floats) -> Floats:
        """Return the log rate at which survivors fail of each cause, on a new first axis."""
        own = np.array(
            [law.log_hazard(t, v) for law, v in zip(self.laws, self.values, strict=True)]
        )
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

        # Newton's method on log H against log t, which is nearly straight.
        t, settled = np.sqrt(low) * np.sqrt(high), ~(low < high) | np.isinf(high)
        for step in range(_MOST_STEPS):
            reached = self.cumulative_hazard(t)
            slope = t * np.exp(self.log_hazards(t)).sum(axis=0) / reached
            move = np.log(hazard / reached) / slope
            low, high = np.where(reached < hazard, t, low), np.where(reached < hazard, high, t)
            better = np.clip(t * np.exp(move), low, high)
            close = np.abs(move) < 1e-9
            halve = np.isnan(better) | ((step > _FREE_STEPS and step % 2) & ~close)
            better = np.where(halve, np.sqrt(low) * np.sqrt(high), better)
            t = np.where(settled, t, better)
            settled |= close | (high - low <= 1e-15 * high)
            if settled.all():
                break
        return t

    def quantities(self) -> dict[str, Callable[..., Floats]]:
        """Return the unit's estimands by name, for one set of values."""

        def hazard(t: float | Floats) -> Floats:
            return np.asarray(np.exp(self.log_hazards(np.ravel(t))).sum(axis=0))

        def mean() -> Floats:
            nodes, weights = exponential_nodes()
            far = self.inverse(np.array([50.0]))  # where survival falls as the power t h(t)
            return np.where(far * hazard(far) > 1 + 1e-9, self.inverse(nodes) @ weights, np.nan)

        return {
            "reliability": lambda t: np.exp(-self.cumulative_hazard(np.array([t]))),
            "quantile": lambda p: self.inverse(-np.log1p([-p])),
            "hazard": hazard,
            "intensity": hazard,
            "mtbf": lambda t: 1 / hazard(t),
            "mean": mean,
            "replacement_period": lambda _: np.array([np.nan]),
        }

    def _cumulative_hazards(self, t: Floats) -> Floats:
        pairs = zip(self.laws, self.values, strict=True)
        return np.array([law.cumulative_hazard(t, values) for law, values in pairs])

    def _first_to_reach(self, hazard: Floats) -> Floats:
        pairs = zip(self.laws, self.values, strict=True)
        return reduce(np.minimum, (law.inverse(hazard, values) for law, values in pairs))
