"""Equal-tailed and highest-density credible intervals, by root finding."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, betaln

from simstudy.contract import Floats, Ints

from .. import gamma_mixture
from ..shortest import shortest_tail
from .posterior import Mixture, Posterior


@dataclass(frozen=True)
class Credible:
    """A kind of interval. Each method returns lower and upper limits as an array (2, R)."""

    level: float
    shortest: bool = False

    def theta(self, mixture: Mixture, decay: float = 0.0) -> Floats:
        """Limits of a mixture X. With a ``decay``, shortest means on the scale exp(-decay X)."""
        shape, weights = mixture.shape, mixture.weights
        if self.shortest:
            limits = gamma_mixture.hpd(shape, weights, self.level, decay / mixture.rate)
        else:
            limits = gamma_mixture.equal_tailed(shape, weights, self.level)
        return np.array(limits) / mixture.rate

    def total(self, posterior: Posterior, decay: float = 0.0) -> Floats:
        """Limits of the sum of the thetas, as above; NaN where its series is too long."""
        limits = np.full((2, len(posterior.masked)), np.nan)
        for rows, mixture in posterior.total():
            limits[:, rows] = self.theta(mixture, decay)
        return limits

    def beta(self, a: Floats, b: Floats) -> Floats:
        """Limits of Beta(a, b) distributions with a, b >= 1."""

        def locate(p: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
            u, v = a[rows], b[rows]
            x = np.asarray(betaincinv(u, v, p), float)
            log_density = (u - 1) * np.log(x) + (v - 1) * np.log1p(-x) - betaln(u, v)
            return x, log_density, ((u - 1) / x - (v - 1) / (1 - x)) / np.exp(log_density)

        spare = 1 - self.level
        below = np.full(len(a), spare / 2)
        if self.shortest:  # All intervals of the uniform are equally long: keep the central one.
            below = np.where(a == b, below, shortest_tail(locate, len(a), self.level))
        return np.asarray(betaincinv(a, b, [below, 1 - (spare - below)]), float)
