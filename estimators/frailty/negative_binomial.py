"""The likelihood of a gamma frailty's variance, with the mean count profiled out.

A system's total is negative binomial with size r = 1 / eta, and for every r the best mean is the
average count. The usual formula cancels badly as eta nears 0, so log Gamma(x) is split into
Stirling's formula, which simplifies, and its remainder.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln

from simstudy.contract import Floats, Ints

_SERIES_FROM = 50.0


@dataclass(frozen=True)
class Profile:
    """The counts of many fleets, as each fleet's distinct counts and how often they occur.

    The methods take a variance above 0 for each of some ``rows``, and return a value for each.
    """

    systems: int
    mean: Floats
    distinct: Ints
    counts: Floats
    ties: Floats

    @classmethod
    def of(cls, totals: Ints) -> "Profile":
        """Reduce counts of shape (fleets, systems)."""
        ordered = np.sort(totals, axis=1)
        new = np.diff(ordered, axis=1, prepend=-1) > 0
        ties = np.diff(np.flatnonzero(new), append=new.size).astype(float)
        systems = totals.shape[1]
        return cls(systems, totals.mean(axis=1), new.sum(axis=1), ordered[new].astype(float), ties)

    def gain(self, eta: Floats, rows: Ints) -> Floats:
        """Return the log-likelihood less that without frailty."""
        size, mean = 1 / eta, self.mean[rows]
        n, ties, starts = self._select(rows)
        r = np.repeat(size, self.distinct[rows])
        own = np.add.reduceat(ties * ((n + r - 0.5) * np.log1p(n / r) + _remainder(n + r)), starts)
        common = (mean + size) * np.log1p(mean / size) + _remainder(size)
        return np.asarray(own - self.systems * common)

    def score(self, eta: Floats, rows: Ints) -> Floats:
        """Return the derivative of `gain` in log eta."""
        size = 1 / eta
        n, ties, starts = self._select(rows)
        r, mean = (np.repeat(value, self.distinct[rows]) for value in (size, self.mean[rows]))
        terms = np.log1p((n - mean) / (r + mean)) + _digamma_less_log(n + r)
        own = np.add.reduceat(ties * terms, starts)
        return np.asarray(size * (self.systems * _digamma_less_log(size) - own))

    def _select(self, rows: Ints) -> tuple[Floats, Floats, Ints]:
        """Return those rows' counts and ties end to end, and where each row starts."""
        lengths = self.distinct[rows]
        starts = np.cumsum(lengths) - lengths
        sources = (np.cumsum(self.distinct) - self.distinct)[rows]
        index = np.repeat(sources - starts, lengths) + np.arange(lengths.sum())
        return self.counts[index], self.ties[index], starts


def _remainder(x: Floats) -> Floats:
    """Return log Gamma(x) - (x - 1/2) log x + x - log(2 pi) / 2."""
    inverse = 1 / x
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square / 1260))
    direct = gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    return np.where(x < _SERIES_FROM, direct, series)


def _digamma_less_log(x: Floats) -> Floats:
    inverse = 1 / x
    square = inverse * inverse
    series = -inverse / 2 - square * (1 / 12 - square * (1 / 120 - square / 252))
    return np.where(x < _SERIES_FROM, digamma(x) - np.log(x), series)
