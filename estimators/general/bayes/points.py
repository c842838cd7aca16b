"""Posteriors as weighted points, which a lattice or a Markov chain supplies."""

from dataclasses import dataclass

import numpy as np

from simstudy.contract import Floats, Ints, Mask


@dataclass(frozen=True)
class WeightedPoints:
    """The N points of n posteriors, those of each together.

    Attributes
    ----------
    u, weight
        The model's points (N, P), and their posterior probabilities.
    edge
        The outermost ones. An expectation that rests on them does not exist.
    first
        Where each posterior's points begin, and then N.
    """

    u: Floats
    weight: Floats
    edge: Mask
    first: Ints

    @property
    def count(self) -> int:
        """The number of posteriors."""
        return len(self.first) - 1

    def sums(self, terms: Floats) -> Floats:
        """Add up a number per point for each posterior."""
        return np.add.reduceat(terms, self.first[:-1])

    def spread(self, values: Floats) -> Floats:
        """Repeat a number per posterior for each of its points."""
        return values.repeat(np.diff(self.first))

    def thinned(self, posterior: int, most: int) -> tuple[Floats, Floats]:
        """Return one posterior's points and weights, resampled systematically if they are many."""
        own = slice(*self.first[posterior : posterior + 2])
        u, weight = self.u[own], self.weight[own]
        if len(u) <= most:
            return u[weight > 0], weight[weight > 0]
        chosen = np.searchsorted(weight.cumsum()[:-1], (np.arange(most) + 0.5) / most)
        return u[chosen], np.full(most, 1 / most)
