"""The part of each estimator that depends on the count n alone."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, ndtri

from simstudy.contract import Floats, Ints, Mask

_LARGE_SHAPE = 4000


@dataclass(frozen=True)
class Rule:
    """An estimate, se and limits as functions of n, to be divided by S (beta) or m (alpha).

    Attributes
    ----------
    shift
        The estimate is n + shift.
    posterior
        The posterior is Gamma(n + posterior, 1). With None the interval is Wald's.
    """

    shift: float = 0.0
    posterior: float | None = None

    def spread(self, n: Ints, level: float) -> tuple[Floats, Floats, Floats]:
        """Return the se and the limits. Where the posterior is improper all three are 0."""
        tail = (1 - level) / 2
        if self.posterior is None:
            se = (n + self.shift) / np.sqrt(np.maximum(n, 1))
            margin = -ndtri(tail) * se
            return se, n + self.shift - margin, n + self.shift + margin
        shape = np.maximum(n + self.posterior, 0.0)
        return np.sqrt(shape), gamma_quantile(shape, tail), gamma_quantile(shape, 1 - tail)


def shape_exists(n: Ints, shift: float) -> Mask:
    """Tell where (n + shift) / S estimates a shape."""
    return n > max(0, -shift)


def gamma_quantile(shape: Floats | float, probability: Floats | float) -> Floats:
    """Return quantiles of Gamma(shape, 1), which is a point mass at 0 for shape 0.

    Large shapes take the Cornish-Fisher series: it is right to 11 digits there, and much cheaper.
    """
    a, p = np.broadcast_arrays(shape, probability)
    z, root = ndtri(probability), np.sqrt(np.maximum(a, _LARGE_SHAPE))
    series = (z**3 - 7 * z) / 36 - (3 * z**4 + 7 * z**2 - 16) / 810 / root
    quantiles = np.where(a > 0, a + z * root + (z**2 - 1) / 3 + series / root, 0.0)
    small = (a > 0) & (a < _LARGE_SHAPE)
    quantiles[small] = gammaincinv(a[small], p[small])
    return quantiles
