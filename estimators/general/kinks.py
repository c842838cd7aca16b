"""A maximum at a kink that moves with a parameter, such as the median under Laplace's law.

Newton's method stalls there, so the sign of the profile's slope is bisected instead.
"""

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.likelihood import Objective

from .newton import OneHeld, Searches, newton_search
from .problem import Problem

AT_KINK = "the maximum is at a kink of the likelihood in {}"

#: In typical scales: the first stride, and the width at which a bracket has closed.
_FIRST_STRIDE, _CLOSED = 0.05, 1e-9
_MOST_ROUNDS, _MOST_DOUBLINGS = 45, 10
#: A smaller slope is level, and a smaller loss is rounding.
_LEVEL, _ROUNDING = 1e-6, 1e-7


def settle_at_kinks(
    objective: Objective, problem: Problem, searches: Searches, scales: Floats
) -> Mask:
    """Replace the irregular searches that have a maximum at a kink, and mark its parameter."""
    at_kink = np.zeros(searches.u.shape, dtype=bool, order="F")
    for j in _kinked_places(problem):
        if len(sets := np.flatnonzero(~searches.regular & (searches.value > -np.inf))):
            found, closed = _bisected(objective, searches.u[sets], sets, j, scales)
            rows = np.flatnonzero(
                closed & found.regular & (found.value > searches.value[sets] - _ROUNDING)
            )
            found.covariance[:, j, j] = _rough_variance(objective, found.u, sets, j, scales)
            searches.put(sets[rows], found.take(rows))
            at_kink[sets[rows], j] = True
    return at_kink


def _kinked_places(problem: Problem) -> list[int]:
    """Return the free parameters that stand within abs, min or max."""
    places = set()
    for cause in problem.model.causes:
        if cause.law.definitions or not cause.law.is_built_in:
            names = {name for kink in cause.law.tree.kinks for name in kink.names}
            for name, parameter in zip(cause.law.parameters, cause.parameters, strict=True):
                if name in names and parameter.name in problem.free:
                    places.add(problem.free[parameter.name].place)
    return sorted(places)


def _bisected(
    objective: Objective, start: Floats, sets: Ints, j: int, scales: Floats
) -> tuple[Searches, Mask]:
    """Return the searches with coordinate j held at its best, and mark where that was bracketed.

    The top may be level, as between the two middle times of an even sample. So both the end of the
    rise and the start of the fall are found, and the point is midway.
    """

    def held(u: Floats, sets: Ints) -> Searches:
        one_held = OneHeld(objective, sets, np.full(len(sets), j))
        return newton_search(one_held, u, np.arange(len(sets)), scales)

    u, both = np.tile(start, (2, 1)), np.tile(sets, 2)
    unit = _unit(u[:, j], scales[j])
    level = np.repeat([_LEVEL, -_LEVEL], len(sets)) / unit
    low, high = np.full(len(u), -np.inf), np.full(len(u), np.inf)
    rows = np.arange(len(u))
    for turn in range(_MOST_ROUNDS):
        u[rows] = held(u[rows], both[rows]).u
        x, rises = u[rows, j], objective.derivatives(u[rows], both[rows])[1][:, j] > level[rows]
        low[rows], high[rows] = np.where(rises, x, low[rows]), np.where(rises, high[rows], x)
        width = high[rows] - low[rows]
        onwards = x + np.where(rises, 1, -1) * _FIRST_STRIDE * 2.0**turn * unit[rows]
        u[rows, j] = np.where(np.isinf(width), onwards, low[rows] + width / 2)
        rows = rows[np.where(np.isinf(width), turn < _MOST_DOUBLINGS, width > _CLOSED * unit[rows])]
        if len(rows) == 0:
            break
    closed = (high - low <= _CLOSED * unit).reshape(2, -1).all(axis=0)
    return held(u.reshape(2, len(sets), -1).mean(axis=0), sets), closed


def _rough_variance(objective: Objective, u: Floats, sets: Ints, j: int, scales: Floats) -> Floats:
    """Invert the slope's fall over about a standard error. This only scales a profile's steps."""
    se, axis = _FIRST_STRIDE * _unit(u[:, j], scales[j]), np.eye(u.shape[1])[j]
    for _ in range(3):
        before, after = (
            objective.derivatives(u + side * se[:, None] * axis, sets)[1][:, j] for side in (-1, 1)
        )
        se = np.where(before > after + _LEVEL / se, np.sqrt(2 * se / (before - after)), 2 * se)
    return se**2


def _unit(x: Floats, scale: float) -> Floats:
    """Return the typical scale, or for a number without bounds its size."""
    return np.asarray(np.abs(x) + (x == 0) if np.isinf(scale) else np.full(len(x), scale))
