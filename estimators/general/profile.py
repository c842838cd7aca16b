"""Profile-likelihood intervals of any quantity q, on its unbounded scale.

This is the quadratic penalty method. The maximum of l(u) - k (q(u) - target)^2 / 2 lies exactly on
the profile, at a q near the target, where the profile's slope is k (q - target). So the one solver
traces the profile of a derived estimand too, without a change of parameters. Newton's method,
safeguarded by bisection, then moves the target until the signed root of the deviance, which is
nearly linear in q, reaches z.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from simstudy.contract import Estimate, Floats, Ints
from simstudy.models.likelihood import Derivatives
from simstudy.models.likelihood.jets import total
from simstudy.models.parameters import Range

from .edges import Inside
from .newton import Searches, newton_search
from .problem import Problem
from .solution import Solution, bounded, unbounded

NOT_FOUND = "a limit of the profile interval could not be found"

_MOST_ROUNDS = 40  # enough for bisection alone to close a bracket
_DIFFERENCE = 1e-6  # the step in u for the second derivatives of q
#: The penalty's weight k, as a multiple of the likelihood's own curvature.
_PENALTY = 100.0
#: Newton steps without the curvature of a derived q, and in a full search; and the final decrement.
_LINEAR_STEPS, _STEPS, _TOLERANCE = 10, 60, 1e-7
#: Once the signed root is this near z, one more Newton step leaves a negligible error.
_ROOT_TOLERANCE = 1e-3
#: A bracket this narrow, in standard errors, has closed on a jump of the profile.
_BRACKET_TOLERANCE = 1e-6
#: A limit of an unbounded quantity is infinite if it is not reached in this many standard errors.
_FAR_SE = 1e6
#: A limit that is not reached this far out on a log scale, or at this logit, is the bound itself.
_FAR_LOG, _FAR_LOGIT = 200.0, 25.0


def profile_interval(solution: Solution, name: str, level: float) -> Estimate:
    """Return a quantity's estimates with their profile limits."""
    quantity = solution.quantities[name]
    centre = _on_scale(solution.problem, name, solution.maxima.u)[0]
    exists = np.isfinite(quantity.value)
    sets = np.flatnonzero(exists & np.isfinite(centre))
    # What equals a bound to the last digit, such as a very early reliability, has no room.
    limits = np.tile(quantity.value, (2, 1))
    sides = np.repeat([-1.0, 1.0], len(sets))
    found = _limits(solution, name, np.tile(sets, 2), sides, float(ndtri((1 + level) / 2)))
    limits[:, sets] = bounded(found, quantity.bounds).reshape(2, -1)
    failed = exists & np.isnan(limits).any(axis=0)
    limits[:, failed] = np.nan
    notes = quantity.notes | {NOT_FOUND: failed}
    return Estimate(quantity.value, quantity.se, limits[0], limits[1], notes)


def _on_scale(problem: Problem, name: str, u: Floats) -> tuple[Floats, Floats]:
    """Return q (n,) and its gradient (P, n)."""
    if name in problem.free:
        j, gradient = problem.free[name].place, np.zeros(u.T.shape)
        gradient[j] = 1
        return u[:, j], gradient
    derived = problem.derived(u, only=name)[name]
    assert derived.gradient is not None
    q, slope = unbounded(derived.value, problem.bounds[name])
    return q, derived.gradient.T / slope


@dataclass(frozen=True)
class _Penalised:
    """The penalised log-likelihood. Unless ``curved``, the Hessian takes q to be linear."""

    problem: Problem
    name: str
    sets: Ints
    target: Floats
    penalty: Floats
    curved: bool = False

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        value, gradient, hessian = self.problem.likelihood.derivatives(u, self.sets[sets])
        q, slope = _on_scale(self.problem, self.name, u)
        miss = q - self.target[sets]
        k = self.penalty[sets]
        hessian -= (k * slope * slope[:, None]).T
        if self.curved:
            # The curvature of q counts with the least-squares Lagrange multiplier. That equals the
            # penalty's slope at the maximum, and unlike it stays moderate on the way there.
            multiplier = total(gradient.T * slope) / total(slope * slope)
            hessian -= np.nan_to_num(multiplier * self._curvature(u, slope), posinf=0, neginf=0).T
        return Derivatives(value - k * miss**2 / 2, gradient - (k * miss * slope).T, hessian)

    def _curvature(self, u: Floats, slope: Floats) -> Floats:
        """Return the second derivatives of q, (P, P, n), by differences of its ``slope``."""
        size = u.shape[1]
        moved = (u + _DIFFERENCE * np.eye(size)[:, None]).reshape(-1, size)
        slopes = _on_scale(self.problem, self.name, moved)[1].reshape(size, size, -1)
        curvature = (slopes - slope[:, None]) / _DIFFERENCE
        return np.asarray((curvature + curvature.swapaxes(0, 1)) / 2)


def _maximise(objective: _Penalised, start: Floats) -> Searches:
    """Most searches end soon without the costly curvature of q. The others go on with it."""
    if objective.name in objective.problem.free:
        return _search(objective, start, _STEPS)
    searches = _search(objective, start, _LINEAR_STEPS)
    if len(slow := np.flatnonzero(~searches.stationary)):
        own = objective.sets[slow], objective.target[slow], objective.penalty[slow]
        curved = _Penalised(objective.problem, objective.name, *own, curved=True)
        searches.put(slow, _search(curved, searches.u[slow], _STEPS))
    return searches


def _search(objective: _Penalised, start: Floats, steps: int) -> Searches:
    problem, everyone = objective.problem, np.arange(len(start))
    if not problem.edges:
        return newton_search(objective, start, everyone, problem.free.scales, steps, _TOLERANCE)
    inside = Inside(objective, problem.edges, objective.sets)
    v, scales = inside.coordinates(start, everyone), inside.parameters(problem.free).scales
    return inside.restored(newton_search(inside, v, everyone, scales, steps, _TOLERANCE))


def _unit_and_horizon(
    bounds: Range, centre: Floats, se: Floats, sides: Floats
) -> tuple[Floats, Floats]:
    """Return a typical distance in q, and the distance beyond which a limit is the bound itself."""
    match np.isfinite(bounds).sum():
        case 0:
            return se, _FAR_SE * se
        case 1:
            return np.fmin(se, 1.0), np.full(len(se), _FAR_LOG)
        case _:
            return np.fmin(se, 1.0), _FAR_LOGIT - sides * centre


def _limits(solution: Solution, name: str, sets: Ints, sides: Floats, z: float) -> Floats:
    """Return the limit on each side, in q. Distances count from the estimate, outwards."""
    problem, maxima, n = solution.problem, solution.maxima, len(sets)
    u, top = maxima.u[sets], maxima.value[sets]
    centre, slope = _on_scale(problem, name, u)
    tangent, variance = _tangent(maxima.covariance[sets], slope)
    unit, horizon = _unit_and_horizon(problem.bounds[name], centre, np.sqrt(variance), sides)
    penalty = _PENALTY / unit**2

    limits = np.full(n, np.nan)
    active = np.arange(n)
    at = np.zeros(n)  # the distance of u
    inside, outside = np.zeros(n), np.full(n, np.inf)  # the bracket of the limit
    wanted = z * unit  # the next distance to try: at first Wald's limit
    expected_fall = z / unit  # how steeply the profile should fall there
    for _ in range(_MOST_ROUNDS):
        if len(active) == 0:
            break
        # Find a point of the profile near the wanted distance.
        side, k = sides[active], penalty[active]
        target = centre[active] + side * (wanted + expected_fall / k)
        start = u + tangent * (side * (wanted - at))[:, None]
        searches = _maximise(_Penalised(problem, name, sets[active], target, k), start)
        q, slope = _on_scale(problem, name, searches.u)
        reached = side * (q - centre[active])
        fall = side * k * (target - q)
        root = np.sqrt(np.maximum(2 * (top[active] - searches.value) - k * (target - q) ** 2, 0))

        # Any point that is high enough is inside. Only a maximum shows what is outside.
        within = root < z
        usable = (within | searches.stationary) & np.isfinite(reached)
        inside = np.where(usable & within, np.maximum(inside, reached), inside)
        outside = np.where(usable & ~within, np.minimum(outside, reached), outside)

        newton = reached + (z - root) * root / fall
        found = usable & ((np.abs(z - root) < _ROOT_TOLERANCE) & (fall > 0))
        closed = outside - inside < _BRACKET_TOLERANCE * unit[active]
        beyond_horizon = np.maximum(reached, wanted) > horizon[active]
        open_ended = usable & within & beyond_horizon & np.isinf(outside)
        distance = np.select([found, closed], [newton, inside], np.inf)
        done = found | closed | open_ended
        limits[active[done]] = (centre[active] + side * distance)[done]

        # Take Newton's step if it stays in the bracket; else bisect, or double an open bracket.
        trusted = (inside < newton) & (newton < outside)
        further = np.minimum(2 * np.maximum(inside, wanted), horizon[active]) + unit[active]
        following = np.where(trusted, newton, (inside + outside) / 2)
        following = np.where(np.isinf(outside), np.minimum(following, further), following)
        wanted = np.where(usable, following, (at + wanted) / 2)
        expected_fall = np.where(usable & trusted, fall * np.fmin(z / root, 2), 0)
        at = np.where(usable, reached, at)
        u = np.where(usable[:, None], searches.u, u)
        tangent = np.where(usable[:, None], _tangent(searches.covariance, slope)[0], tangent)
        active, u, tangent, at, inside, outside, wanted, expected_fall = (
            each[~done] for each in (active, u, tangent, at, inside, outside, wanted, expected_fall)
        )
    return limits


def _tangent(covariance: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """Return the change of u along the profile per unit of q, and the variance of q."""
    direction = total(covariance.T * slope[:, None])
    variance = total(direction * slope)
    return (direction / variance).T, variance
