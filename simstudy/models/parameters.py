"""A model's parameters, and the maps between their ranges and the whole real line.

A *point* holds a number for each parameter along its last axis: either their ``values``, or their
unbounded forms ``u``, in which searches and integrals are made.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simstudy.contract import Floats, Ints, Mask

Range = tuple[float, float]
POSITIVE: Range = (0.0, math.inf)
REAL: Range = (-math.inf, math.inf)
UNIT: Range = (0.0, 1.0)


@dataclass(frozen=True)
class Parameter:
    """A named number with its bounds, and its place in a point.

    For a search, ``edge`` is 1 or -1 if the data set a limit in place of the upper or lower bound.
    """

    name: str
    bounds: Range
    place: int
    edge: int = 0

    @property
    def scale(self) -> float:
        """The size of a typical change of its unbounded form, or infinity if nothing tells."""
        return 1.0 if self.edge else typical_scale(self.bounds)

    def of(self, points: Floats) -> Floats:
        """Return its entry of each point."""
        return points[..., self.place]

    def value(self, u: Floats) -> Floats:
        """Return its value at unbounded points."""
        return to_bounded(self.of(u)[..., None], [self.bounds])[..., 0]

    def gradient(self, u: Floats) -> Floats:
        """Return the gradient of `value`, which has the shape of ``u``."""
        gradient = np.zeros(u.shape, order="F")
        gradient[..., self.place] = slopes(self.of(u)[..., None], [self.bounds])[..., 0]
        return gradient


class Parameters(Mapping[str, Parameter]):
    """The parameters of a point, by name.

    >>> parameters = Parameters([("shape", POSITIVE), ("rho", UNIT)])
    >>> u = parameters.to_unbounded(parameters.point({"rho": 0.5, "shape": 1}))
    >>> u, float(parameters["rho"].value(u))
    (array([0., 0.]), 0.5)
    """

    def __init__(self, named: Iterable[tuple[str, Range]]) -> None:
        self._by_name = {
            name: Parameter(name, bounds, place) for place, (name, bounds) in enumerate(named)
        }

    def __getitem__(self, name: str) -> Parameter:
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    @cached_property
    def bounds(self) -> list[Range]:
        """The bounds at each place."""
        return [parameter.bounds for parameter in self.values()]

    @cached_property
    def scales(self) -> Floats:
        """The typical scale at each place."""
        return np.array([parameter.scale for parameter in self.values()])

    def point(self, values: Mapping[str, float]) -> Floats:
        """Put values in their places."""
        return np.array([values[name] for name in self], dtype=float)

    def named(self, point: Floats) -> dict[str, float]:
        """Undo `point`."""
        return dict(zip(self, point.tolist(), strict=True))

    def without(self, names: Collection[str]) -> "Parameters":
        """Return the others, with the places of a point that holds them alone."""
        return Parameters((name, each.bounds) for name, each in self.items() if name not in names)

    def marked(self, edges: Mapping[str, int]) -> "Parameters":
        """Return the same parameters, some of them with an ``edge``."""
        marked = Parameters(())
        marked._by_name = {name: replace(p, edge=edges.get(name, 0)) for name, p in self.items()}
        return marked

    def to_unbounded(self, values: ArrayLike) -> Floats:
        """Return the unbounded forms of points."""
        return to_unbounded(values, self.bounds)

    def to_bounded(self, u: ArrayLike) -> Floats:
        """Return the values at unbounded points."""
        return to_bounded(u, self.bounds)


def entries(rows: Mask | Ints, parameters: Iterable[Parameter]) -> tuple[Any, ...]:
    """Return the index of some parameters' entries in some rows of an array (n, P)."""
    places: Any = [parameter.place for parameter in parameters]
    return np.ix_(rows, places)


def typical_scale(bounds: Range) -> float:
    """Return 1 for a logarithm or a logit. A number without bounds may be in any unit."""
    return math.inf if bounds == REAL else 1.0


def typical_scales(bounds: Sequence[Range]) -> Floats:
    """Return the `typical_scale` of each range."""
    return np.array([typical_scale(each) for each in bounds])


def to_unbounded(theta: ArrayLike, bounds: Sequence[Range]) -> Floats:
    """Return the log of the distance from a single bound, or the logit between two.

    >>> to_unbounded([1, 0.5, -3], [POSITIVE, (0, 1), REAL])
    array([ 0.,  0., -3.])
    """
    return _each(_unbounded, theta, bounds)


def to_bounded(u: ArrayLike, bounds: Sequence[Range]) -> Floats:
    """Undo `to_unbounded`."""
    return _each(_bounded, u, bounds)


def slopes(u: ArrayLike, bounds: Sequence[Range]) -> Floats:
    """Return the derivatives of `to_bounded`."""
    return _each(_slope, u, bounds)


def log_slopes(u: ArrayLike, bounds: Sequence[Range]) -> Floats:
    """Return their logarithms, which never overflow."""
    return _each(_log_slope, u, bounds)


def _each(
    function: Callable[[Floats, float, float], Floats], values: ArrayLike, bounds: Sequence[Range]
) -> Floats:
    given = np.asarray(values, dtype=float)
    result = np.empty_like(given)
    with np.errstate(all="ignore"):
        for index, (low, high) in zip(range(given.shape[-1]), bounds, strict=True):
            result[..., index] = function(given[..., index].copy(), low, high)
    return result


def _unbounded(x: Floats, low: float, high: float) -> Floats:
    if low == -math.inf:
        return x if high == math.inf else -np.log(high - x)
    return np.asarray(np.log(x - low if high == math.inf else (x - low) / (high - x)))


def _bounded(u: Floats, low: float, high: float) -> Floats:
    if low == -math.inf:
        return u if high == math.inf else np.asarray(high - np.exp(-u))
    if high == math.inf:
        return np.asarray(low + np.exp(u))
    gap = (high - low) / (1 + np.exp(np.abs(u)))
    return np.asarray(np.where(u > 0, high - gap, low + gap))


def _slope(u: Floats, low: float, high: float) -> Floats:
    if low == -math.inf:
        return np.ones_like(u) if high == math.inf else np.exp(-u)
    return np.exp(u) if high == math.inf else (high - low) / (2 + 2 * np.cosh(u))


def _log_slope(u: Floats, low: float, high: float) -> Floats:
    if low == -math.inf:
        return np.zeros_like(u) if high == math.inf else -u
    if high == math.inf:
        return u
    return np.asarray(math.log(high - low) - np.logaddexp(0, u) - np.logaddexp(0, -u))
