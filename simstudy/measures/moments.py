"""Central moments that merge: the updates of Chan, Golub and LeVeque (1979), and Pébay (2008)."""

from math import comb, isfinite, isnan, nan, sqrt
from typing import NamedTuple

import numpy as np

from simstudy.contract import Floats

# Sums of squares are taken about zero, which saves a pass, unless that would cost three digits.
_WELL_CONDITIONED = 1e-3


class Moments(NamedTuple):
    """A count, a mean, and sums of powers of deviations from it (NaN where not kept)."""

    n: int
    mean: float
    m2: float
    m3: float = nan
    m4: float = nan

    def merge(self, other: "Moments") -> "Moments":
        a, mean, a2, a3, a4 = self
        b, other_mean, b2, b3, b4 = other
        if not a or not b:
            return self if a else other
        n = a + b
        step = (other_mean - mean) / n
        between = step * step * n * a * b
        if isnan(a3):  # not kept
            return Moments(n, mean + step * b, a2 + b2 + between)
        return Moments(
            n,
            mean + step * b,
            a2 + b2 + between,
            a3 + b3 + between * step * (a - b) + 3 * step * (a * b2 - b * a2),
            a4
            + b4
            + between * step * step * (a * a - a * b + b * b)
            + 6 * step * step * (a * a * b2 + b * b * a2)
            + 4 * step * (a * b3 - b * a3),
        )

    @property
    def sd(self) -> float:
        return sqrt(self.m2 / (self.n - 1)) if self.n > 1 else nan

    @property
    def mcse(self) -> float:
        """The standard error of the mean."""
        return self.sd / sqrt(self.n)

    def squared(self) -> "Moments":
        """Return the first two moments of the squares, from the first four of the values."""
        n, mean, m2, m3, m4 = self
        spread = 4 * mean * (mean * m2 + m3) + m4 - m2 * m2 / n
        return Moments(n, mean * mean + m2 / n, max(spread, 0.0))


class Pairs(NamedTuple):
    """The moments of two series, and the sum of the products of their deviations."""

    first: Moments
    second: Moments
    cross: float

    def merge(self, other: "Pairs") -> "Pairs":
        a, b = self.first.n, other.first.n
        if not a or not b:
            return self if a else other
        shift = (other.first.mean - self.first.mean) * (other.second.mean - self.second.mean)
        return Pairs(
            self.first.merge(other.first),
            self.second.merge(other.second),
            self.cross + other.cross + shift * a * b / (a + b),
        )


class Joint(NamedTuple):
    """Two series' means, and ``sums[i, j]`` of x^i y^j over their deviations, for i + j <= 4."""

    means: Floats
    sums: Floats

    @property
    def n(self) -> int:
        return int(self.sums[0, 0])

    def merge(self, other: "Joint") -> "Joint":
        if not self.n or not other.n:
            return self if self.n else other
        with np.errstate(all="ignore"):
            means = self.means + (other.means - self.means) * (other.n / (self.n + other.n))
            return Joint(means, self._about(means) + other._about(means))

    def _about(self, centres: Floats) -> Floats:
        """Expand (deviation + shift)^i by the binomial theorem, along both axes."""
        x, y = (_BINOMIALS * shift**_EXPONENTS for shift in self.means - centres)
        return np.where(_UP_TO_FOURTH, x @ self.sums @ y.T, 0)


_POWERS = np.arange(5)
_BINOMIALS = np.array([[comb(i, k) for k in range(5)] for i in range(5)])
_EXPONENTS = np.maximum(_POWERS[:, None] - _POWERS, 0)
_UP_TO_FOURTH = _POWERS[:, None] + _POWERS <= 4

EMPTY = Moments(0, 0.0, 0.0)


def moments(values: Floats, *, higher: bool = False, filtered: bool = False) -> Moments:
    """Return two moments of the finite values, or with ``higher`` four.

    ``filtered`` says that all values count: an infinite one is then the square of a finite one.
    """
    total = float(values.sum())
    if not (filtered or isfinite(total)):  # only now is it worth looking at each value
        values = values[np.isfinite(values)]
        total = float(values.sum())
    if not (n := len(values)):
        return EMPTY
    mean = total / n
    if not higher:
        raw = float(values.dot(values))
        if (m2 := raw - total * mean) > _WELL_CONDITIONED * raw:
            return Moments(n, mean, m2)
    deviations = values - mean
    m2 = float(deviations.dot(deviations))
    if not higher:
        return Moments(n, mean, m2)
    squares = deviations * deviations
    return Moments(n, mean, m2, float(deviations.dot(squares)), float(squares.dot(squares)))


def pairs(first: Floats, second: Floats) -> Pairs:
    """Return the joint moments of two series of squares."""
    a, b = moments(first, filtered=True), moments(second, filtered=True)
    return Pairs(a, b, float((first - a.mean).dot(second - b.mean)))


def joint(first: Floats, second: Floats) -> Joint:
    """Return the joint moments of two series, where both are finite."""
    both = np.isfinite(first) & np.isfinite(second)
    if not both.any():
        return Joint(np.zeros(2), np.zeros((5, 5)))
    series = first[both], second[both]
    means = np.array([each.mean() for each in series])
    x, y = (np.vander(each - mean, 5, True) for each, mean in zip(series, means, strict=True))
    return Joint(means, np.where(_UP_TO_FOURTH, x.T @ y, 0))
