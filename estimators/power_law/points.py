"""A posterior at fixed quasi-random points, as tables that replications share."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from simstudy.contract import Floats, Ints
from simstudy.models.papers.power_law import Estimand

from .closed_form import gamma_quantile

#: Points beyond each credible limit, where the bounds below allow.
_TAIL_POINTS = 64
#: The least keep the centre accurate. The most, alone and times the causes, bound time and memory.
_LEAST_POINTS, _MOST_POINTS, _MOST_ELEMENTS = 2**12, 2**16, 2**21


class PosteriorPoints(NamedTuple):
    """log alpha and beta, each (causes, points). A common beta has one cause."""

    log_alpha: Floats
    beta: Floats

    def logs(self, estimand: Estimand, end_time: float) -> Floats:
        """Return the logarithm of an estimand's sum at the points."""
        terms = estimand.log_terms(self.log_alpha.T, self.beta.T, end_time).T
        if len(terms) == 1:
            return np.asarray(terms[0])
        top = terms.max(axis=0)
        return np.asarray(top + np.log(sum(np.exp(terms - top))))


class Variables(NamedTuple):
    """A variable for each replication and cause: its values are ``tables[which[row, cause]]``."""

    tables: Floats
    which: Ints

    @classmethod
    def of(cls, values: Floats) -> "Variables":
        """Give a table to each of ``values``, which are (replications, causes, points)."""
        rows, causes, size = values.shape
        return cls(values.reshape(-1, size), np.arange(rows * causes).reshape(rows, causes))


def point_count(level: float, causes: int) -> int:
    """Return a power of two that puts enough points in a tail, within limits."""
    wanted = min(2 * _TAIL_POINTS / (1 - level), _MOST_POINTS, _MOST_ELEMENTS / causes)
    return 1 << int(np.ceil(np.log2(max(wanted, _LEAST_POINTS))))


def midpoints(size: int) -> Floats:
    """Return the midpoints of equal cells of (0, 1)."""
    return (np.arange(size) + 0.5) / size


@lru_cache(maxsize=8)
def normal_scores(size: int) -> Floats:
    """Return the normal quantiles at those midpoints."""
    return np.asarray(ndtri(midpoints(size)))


class Sobol(NamedTuple):
    """Sobol's (1967) points, moved to the midpoints of equal cells, in order of dimension 0."""

    dimensions: int
    size: int

    @property
    def cells(self) -> Ints:
        """The points' cells, of shape (dimensions, size)."""
        return _cells(*self)[0]

    @property
    def places(self) -> Ints:
        """Each point's place in Sobol's sequence, any run of which is evenly spread too."""
        return _cells(*self)[1]

    def gammas(self, shapes: NDArray[Any], along: Sequence[int], logs: bool = False) -> Variables:
        """Return Gamma(shape, 1) variables, with a dimension for each column of shapes."""
        tables: list[Floats] = []
        which = np.empty(shapes.shape, dtype=np.int64)
        for k, dimension in enumerate(along):
            distinct, which[:, k] = np.unique(shapes[:, k], return_inverse=True)
            which[:, k] += len(tables)
            tables += [_at_points(self, dimension, shape, logs) for shape in distinct.tolist()]
        return Variables(np.array(tables), which)


@lru_cache(maxsize=512)
def _at_points(sobol: Sobol, dimension: int, shape: float, logs: bool) -> Floats:
    values = _quantiles(shape, sobol.size).take(sobol.cells[dimension])
    return np.asarray(np.log(values) if logs else values)


@lru_cache(maxsize=512)
def _quantiles(shape: float, size: int) -> Floats:
    """Interpolate log quantiles in the normal score, which keeps ten digits at far less cost."""
    if shape < 0.5:  # too steep for a polynomial
        return gamma_quantile(shape, midpoints(size))
    scores = normal_scores(size)
    degree = 12 if shape >= 16 else 48  # the larger the shape, the nearer to a straight line
    nodes = chebyshev.chebpts1(degree + 1)
    logs = np.log(gamma_quantile(shape, ndtr(nodes * scores[-1])) / shape)
    series = np.sum(chebyshev.chebvander(nodes, degree).T * logs, axis=1) * 2 / len(nodes)
    series[0] /= 2
    return np.asarray(shape * np.exp(chebyshev.chebval(scores / scores[-1], series)))


@lru_cache(maxsize=16)
def _cells(dimensions: int, size: int) -> tuple[Ints, Ints]:
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, rng=np.random.default_rng(0)).random(size)
    places = np.argsort(points[:, 0])
    return np.ascontiguousarray(points[places].T * size, dtype=np.int64), places
