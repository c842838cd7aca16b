"""Mixtures of gamma distributions with rate 1 and shapes a, a + 1, ..., a + n, one per row.

In every function ``weights`` has shape (R, n + 1), with rows that sum to 1, and ``shape`` (that
is, a) and the other arguments are numbers or have shape (R,). One row of weights also serves any
number of points. For another rate, divide quantiles by it.

With d_i = x^(a + i) exp(-x) / Gamma(a + i + 1) and C_i the cumulative weights, the distribution
function is P(a + n + 1, x) + sum C_i d_i. That is one incomplete gamma function per row, and
positive terms below 1 that are formed in logs: nothing overflows or cancels.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc, gammaln, ndtri

from simstudy.contract import Floats, Ints

from .roots import halley, increasing_root
from .shortest import shortest_tail

# Terms below exp(-600) are raised to it, as arithmetic near underflow is many times slower.
_LOG_FLOOR = -600.0
# Widens a bracket in log x, so that it holds the root despite rounding.
_BRACKET_MARGIN = 1e-3
# The last step, in a component's widths of about 1 / sqrt(shape). Halley's method cubes the error.
_LAST_STEP = 2e-4


def pdf(shape: ArrayLike, weights: Floats, x: ArrayLike) -> Floats:
    """Return the density at finite ``x > 0``; shape (R,)."""
    mixture, x = _Mixture.broadcast(shape, weights, x)
    with np.errstate(all="ignore"):
        return mixture.evaluate(np.log(x))[1] / x


def quantile(shape: ArrayLike, weights: Floats, p: ArrayLike) -> Floats:
    """Return the quantile at ``0 <= p <= 1``; shape (R,). A row with NaN gives NaN.

    >>> quantile(1.0, np.array([[1.0, 0.0], [0.5, 0.5]]), 0.5).round(6)
    array([0.693147, 1.146193])
    """
    mixture, p = _Mixture.broadcast(shape, weights, p)
    with np.errstate(all="ignore"):
        return np.exp(mixture.log_quantile(p))


def equal_tailed(shape: ArrayLike, weights: Floats, level: float) -> tuple[Floats, Floats]:
    """Return the limits of the central interval with probability ``level``; shapes (R,)."""
    mixture, tail = _Mixture.broadcast(shape, weights, (1 - level) / 2)
    with np.errstate(all="ignore"):
        return np.exp(mixture.log_quantile(tail)), np.exp(mixture.log_quantile(1 - tail))


def hpd(
    shape: ArrayLike, weights: Floats, level: float, decay: ArrayLike = 0.0
) -> tuple[Floats, Floats]:
    """Return the limits of the shortest interval with probability ``level``; shapes (R,).

    Where ``decay`` is positive, the limits are still those of X, but the interval is shortest on
    the scale of exp(-decay X), such as a reliability. The upper limit may then be infinite.
    """
    mixture, decays = _Mixture.broadcast(shape, weights, decay)

    def locate(p: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        part, rate = mixture.take(rows), decays[rows]
        y = part.log_quantile(p)
        x = np.exp(y)
        _, density, slope = part.evaluate(y)
        position = np.where(rate > 0, -np.exp(-rate * x), x)
        return position, np.log(density) - y + rate * x, (slope - 1 + rate * x) / density

    with np.errstate(all="ignore"):
        below = shortest_tail(locate, len(decays), level)
        above = 1 - level - below
        return np.exp(mixture.log_quantile(below)), np.exp(mixture.log_quantile(1 - above))


@dataclass(frozen=True)
class _Mixture:
    """What does not change from one evaluation to the next. Works on y = log x."""

    shapes: Floats  # (R, n + 1), as are the next three
    log_gammas: Floats  # log Gamma(shapes + 1)
    cumulative: Floats
    density_weights: Floats  # weights * shapes
    mean: Floats  # (R,), as is the next
    variance: Floats

    @classmethod
    def broadcast(cls, shape: ArrayLike, weights: Floats, at: ArrayLike) -> tuple[Self, Floats]:
        first, points = np.atleast_1d(np.asarray(shape, float)), np.asarray(at, float)
        (size,) = np.broadcast_shapes(first.shape, points.shape, weights.shape[:1])
        steps = np.arange(weights.shape[1], dtype=float)
        # Rows mostly share a few shapes: a prior's, plus a count.
        distinct, which = np.unique(first, return_inverse=True)
        log_gammas = gammaln(distinct[:, None] + steps + 1)[which]
        shapes = first[:, None] + steps
        shift = np.einsum("ri,i->r", weights, steps)
        spread = np.maximum(np.einsum("ri,i->r", weights, steps**2) - shift**2, 0)
        tables = shapes, log_gammas, np.cumsum(weights, axis=1), weights * shapes
        moments = first + shift, first + shift + spread
        per_term = (np.broadcast_to(table, (size, len(steps))) for table in tables)
        per_row = (np.broadcast_to(moment, size) for moment in moments)
        return cls(*per_term, *per_row), np.broadcast_to(points, size)

    def take(self, rows: Ints) -> Self:
        if len(rows) == len(self.mean):
            return self
        return type(self)(*(table[rows] for table in vars(self).values()))

    def evaluate(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the distribution function of y, its density, and the slope of its log density."""
        x = np.exp(y)
        terms = self.shapes * y[:, None]
        terms -= self.log_gammas
        terms -= x[:, None]
        np.exp(np.maximum(terms, _LOG_FLOOR, out=terms), out=terms)
        below = gammainc(self.shapes[:, -1] + 1, x) + np.einsum("ri,ri->r", terms, self.cumulative)
        terms *= self.density_weights
        density = np.einsum("ri->r", terms)
        return below, density, np.einsum("ri,ri->r", terms, self.shapes) / density - x

    def log_quantile(self, probability: Floats) -> Floats:
        at_end = (probability == 0) | (probability == 1)
        p = np.where(at_end, 0.5, probability)
        first, mean, sd = self.shapes[:, 0], self.mean, np.sqrt(self.variance)
        # Bracket: Cantelli's inequality on both sides, and F(x) <= x^a / Gamma(a + 1).
        odds = np.sqrt(p / (1 - p))
        low = np.fmax((np.log(p) + self.log_gammas[:, 0]) / first, np.log(mean - sd / odds))
        high = np.log(mean + sd * odds)
        # Start: the quantile of the gamma with these moments, by Wilson and Hilferty (1931).
        third = sd / (3 * mean)
        start = np.fmax(np.log(mean) + 3 * np.log(1 - third**2 + ndtri(p) * third), low)

        def propose(y: Floats, rows: Ints) -> tuple[Floats, Floats]:
            below, density, slope = self.take(rows).evaluate(y)
            return halley(below - p[rows], density, slope)

        tolerance = _LAST_STEP / np.sqrt(1 + mean)
        root = increasing_root(propose, start, low - _BRACKET_MARGIN, high, tolerance)
        return root + np.where(at_end, np.copysign(np.inf, probability - 0.5), 0)
