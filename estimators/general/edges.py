"""The limit that a data set puts on a parameter in a law's support, such as a threshold.

A search runs in coordinates ``v`` in which such an edge lies at infinity, like any other bound.
See Smith (1985) for the three kinds of maximum: regular, at the edge, and none.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.formula import Node
from simstudy.models.likelihood import Derivatives, Objective
from simstudy.models.model import Cause
from simstudy.models.parameters import REAL, Parameter, Parameters, to_bounded

#: An edge is put this far inside, as a share of its size, so that no rounding can cross it.
_MARGIN = 2e-14
#: If that margin changes the objective by more than this, the point is at a singularity.
_SINGULAR = 1e-3
#: An unbounded form's edge is searched for as sinh(x), with x within these limits.
_WIDEST_REAL, _WIDEST_LOG, _HALVINGS = 700.0, 7.0, 70
#: The distances from the edge at which searches start, in spreads of the times.
_START_GAPS = (0.1, 2.0, 0.005)


@dataclass(frozen=True)
class Edge:
    """A parameter that must stay below (``side`` 1) or above (-1) a ``limit`` (R,).

    The limit is on its unbounded scale, and ``spread`` is a change there that moves the end of the
    support about as far as the times are spread.
    """

    parameter: Parameter
    side: int
    limit: Floats
    spread: Floats

    def located(self, v: Floats, sets: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the unbounded form at coordinates (n,), with its two derivatives."""
        x = self.side * v
        if self.parameter.bounds == REAL:
            gap = slope = self.spread[sets] * np.exp(-x)
            bend = -slope
        else:  # It is a logarithm already, and so stays one far from the edge.
            gap, slope, bend = -log_expit(x), expit(-x), -expit(x) * expit(-x)
        return self.limit[sets] - self.side * gap, slope, self.side * bend

    def coordinate(self, u: Floats, sets: Ints) -> Floats:
        """Undo `located`. A point on the edge or beyond it is taken to lie well inside."""
        gap = self.side * (self.limit[sets] - u)
        gap = np.where(gap > 0, gap, _START_GAPS[0] * self.spread[sets])
        if self.parameter.bounds == REAL:
            return np.asarray(-self.side * np.log(gap / self.spread[sets]))
        return np.asarray(-self.side * (gap + np.log(-np.expm1(-gap))))


def edges_of(cause: Cause, first: Floats, last: Floats, spread: Floats) -> Iterator[Edge]:
    """Yield an edge for each end of a cause's support that depends on one parameter alone.

    The support must begin before the time ``first`` of each data set, and end after ``last``.
    """
    law = cause.law
    trees = law.end_trees
    for outwards, tree, other, time in zip((-1, 1), trees, trees[::-1], (first, last), strict=True):
        if len(tree.names) != 1 or tree.names[0] in (*other.names, *law.covariates):
            continue
        parameter = cause.parameters[law.parameters.index(tree.names[0])]
        rises = _end(tree, parameter, np.array([0.7])) > _end(tree, parameter, np.array([0.3]))
        direction = 1 if rises else -1
        width = np.where(spread > 0, spread, np.abs(time) + (time == 0))
        limit, further = (
            _reaching(tree, parameter, direction, each) for each in (time, time + outwards * width)
        )
        side, change = -outwards * direction, np.abs(further - limit)
        if parameter.bounds != REAL:
            change = np.minimum(change, 1)
        margin = _MARGIN * _size(parameter, limit, change)
        yield Edge(parameter, side, limit - side * margin, np.maximum(change, margin))


def _end(tree: Node, parameter: Parameter, u: Floats) -> Floats:
    return np.asarray(
        tree.evaluate({tree.names[0]: to_bounded(u[:, None], [parameter.bounds])[:, 0]})
    )


def _reaching(tree: Node, parameter: Parameter, direction: int, time: Floats) -> Floats:
    """Return the unbounded form at which an end is at a time, by bisection."""
    widest = _WIDEST_REAL if parameter.bounds == REAL else _WIDEST_LOG
    low, high = np.full(len(time), -widest), np.full(len(time), widest)
    for halving in range(_HALVINGS):
        if halving == _HALVINGS // 2:  # The rest is done on the form itself, to its last digit.
            low, high = np.sinh(low), np.sinh(high)
        middle = (low + high) / 2
        u = np.sinh(middle) if halving < _HALVINGS // 2 else middle
        short = direction * (_end(tree, parameter, u) - time) < 0
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high


def _size(parameter: Parameter, limit: Floats, spread: Floats) -> Floats:
    return np.asarray(np.abs(limit) + (spread if parameter.bounds == REAL else 1))


@dataclass(frozen=True)
class Inside:
    """An objective in the coordinates v. Its function number i is one of the data set ``of[i]``."""

    objective: Objective
    edges: Sequence[Edge]
    of: Ints

    def parameters(self, free: Parameters) -> Parameters:
        """Return the parameters, each marked with the side of any edge."""
        return free.marked({edge.parameter.name: edge.side for edge in self.edges})

    def coordinates(self, u: Floats, sets: Ints) -> Floats:
        """Return v at the points u."""
        v = u.copy()
        for edge in self.edges:
            v[:, edge.parameter.place] = edge.coordinate(edge.parameter.of(u), self.of[sets])
        return v

    def starts(self, u: Floats) -> Iterator[Floats]:
        """Yield v for a start of each data set, at several distances from the edges."""
        for gap in _START_GAPS:
            moved = u.copy()
            for edge in self.edges:
                moved[:, edge.parameter.place] = edge.limit - edge.side * gap * edge.spread
            yield self.coordinates(moved, self.of)

    def derivatives(self, v: Floats, sets: Ints) -> Derivatives:
        """Apply the chain rule. By a singularity the value is NaN: no search may rest there."""
        u, slopes, bends = self.located(v, sets)
        value, gradient, hessian = self.objective.derivatives(u, sets)
        for edge in self.edges:
            size = _size(edge.parameter, edge.limit, edge.spread)[self.of[sets]]
            value[np.abs(edge.parameter.of(gradient)) * size * _MARGIN > _SINGULAR] = np.nan
        hessian = hessian * slopes[:, None] * slopes[..., None]
        np.einsum("rii->ri", hessian)[:] += gradient * bends
        return Derivatives(value, gradient * slopes, hessian)

    def restored(self, v: Floats, at_edge: Mask, *covariances: Floats) -> tuple[Floats, ...]:
        """Return each function's point and covariances in terms of u, some right on the edge."""
        u, slopes, _ = self.located(v, np.arange(len(self.of)))
        for edge in self.edges:
            j = edge.parameter.place
            u[:, j] = np.where(at_edge[:, j], edge.limit[self.of], u[:, j])
        return u, *(each * slopes[:, None] * slopes[..., None] for each in covariances)

    def located(self, v: Floats, sets: Ints) -> tuple[Floats, Floats, Floats]:
        """Return u, with its first and second derivatives in v."""
        u, slopes, bends = v.copy(), np.ones(v.shape), np.zeros(v.shape)
        for edge in self.edges:
            j = edge.parameter.place
            u[:, j], slopes[:, j], bends[:, j] = edge.located(v[:, j], self.of[sets])
        return u, slopes, bends
