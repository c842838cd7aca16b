"""Profile-likelihood intervals of any quantity q, on its unbounded scale.

The maximum of l(u) - k (q(u) - aim)^2 / 2 lies exactly on the profile, at a q near the aim, where
the profile's slope is k (q - aim). So the one solver traces the profile of a derived estimand too,
without a change of parameters. Newton's method then moves the aim until the signed root of the
deviance, which is nearly linear in q, reaches z.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from simstudy.contract import Estimate, Floats, Ints
from simstudy.models.likelihood import Derivatives
from simstudy.models.likelihood.jets import total

from .newton import Ends, climb
from .problem import Problem
from .solution import Solution, bounded, unbounded

NOT_FOUND = "a limit of the profile interval could not be found"

_MOST_ROUNDS = 40
_DIFFERENCE = 1e-6
#: The pull towards the aim, as a multiple of the likelihood's own curvature.
_STIFFNESS = 100.0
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
class _Pulled:
    """The likelihood less the pull. Unless ``bent``, the Hessian takes q to be linear."""

    problem: Problem
    name: str
    sets: Ints
    aim: Floats
    stiffness: Floats
    bent: bool = False

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        value, gradient, hessian = self.problem.likelihood.derivatives(u, self.sets[sets])
        q, slope = _on_scale(self.problem, self.name, u)
        miss, stiff = q - self.aim[sets], self.stiffness[sets]
        hessian -= (stiff * slope * slope[:, None]).T
        if self.bent:
            # The bend of q counts with the pull that balances the likelihood's slope. That is the
            # actual pull at the maximum, and unlike it stays moderate on the way there.
            pull = total(gradient.T * slope) / total(slope * slope)
            hessian -= np.nan_to_num(pull * self._bend(u, slope), posinf=0, neginf=0).T
        return Derivatives(
            value - stiff * miss**2 / 2, gradient - (stiff * miss * slope).T, hessian
        )

    def _bend(self, u: Floats, slope: Floats) -> Floats:
        """Return the second derivatives of q, (P, P, n), by differences of its ``slope``."""
        size = u.shape[1]
        moved = (u + _DIFFERENCE * np.eye(size)[:, None]).reshape(-1, size)
        slopes = _on_scale(self.problem, self.name, moved)[1].reshape(size, size, -1)
        bend = (slopes - slope[:, None]) / _DIFFERENCE
        return np.asarray((bend + bend.swapaxes(0, 1)) / 2)


def _climb(pulled: _Pulled, start: Floats) -> Ends:
    """Most searches end soon without the bend of q, which is costly. The others go on with it."""
    scales, derived = pulled.problem.free.scales, pulled.name not in pulled.problem.free
    ends = climb(pulled, start, np.arange(len(start)), scales, 10 if derived else 60, 1e-7)
    if derived and len(slow := np.flatnonzero(~ends.level)):
        ends.put(slow, climb(replace(pulled, bent=True), ends.u[slow], slow, scales, 60, 1e-7))
    return ends


def _limits(solution: Solution, name: str, sets: Ints, sides: Floats, z: float) -> Floats:
    """Return the limit on each side, in q. Distances count from the estimate, outwards."""
    problem, maxima = solution.problem, solution.maxima
    u, top = maxima.u[sets], maxima.value[sets]
    centre, slope = _on_scale(problem, name, u)
    way, variance = _way(maxima.covariance[sets], slope)
    unit, finite_bounds = np.sqrt(variance), np.isfinite(problem.bounds[name]).sum()
    far = [1e6 * unit, np.full(len(sets), _FAR_LOG), _FAR_LOGIT - sides * centre][finite_bounds]
    unit = np.fmin(unit, 1.0) if finite_bounds else unit
    stiffness = _STIFFNESS / unit**2

    limits, lanes = np.full(len(sets), np.nan), np.arange(len(sets))
    at, inside, outside = np.zeros(len(sets)), np.zeros(len(sets)), np.full(len(sets), np.inf)
    wanted, pull = z * unit, z / unit
    for _ in range(_MOST_ROUNDS):
        if len(lanes) == 0:
            break
        side, stiff = sides[lanes], stiffness[lanes]
        aim = centre[lanes] + side * (wanted + pull / stiff)
        pulled = _Pulled(problem, name, sets[lanes], aim, stiff)
        start = u + way * (side * (wanted - at))[:, None]
        ends = _climb(pulled, start)
        q, slope = _on_scale(problem, name, ends.u)
        reached, fall = side * (q - centre[lanes]), side * stiff * (aim - q)
        root = np.sqrt(np.maximum(2 * (top[lanes] - ends.value) - stiff * (aim - q) ** 2, 0))
        # Any point that is high enough is inside. Only a maximum shows what is outside.
        within = root < z
        usable = (within | ends.level) & np.isfinite(reached)
        inside = np.where(usable & within, np.maximum(inside, reached), inside)
        outside = np.where(usable & ~within, np.minimum(outside, reached), outside)

        newton = reached + (z - root) * root / fall
        found = usable & ((np.abs(z - root) < 1e-3) & (fall > 0))
        closed = outside - inside < 1e-6 * unit[lanes]
        open_ended = (
            usable & within & (np.maximum(reached, wanted) > far[lanes]) & np.isinf(outside)
        )
        distance = np.select([found, closed], [newton, inside], np.inf)
        done = found | closed | open_ended
        limits[lanes[done]] = (centre[lanes] + side * distance)[done]

        trusted = (inside < newton) & (newton < outside)
        further = np.minimum(2 * np.maximum(inside, wanted) + unit[lanes], far[lanes] + unit[lanes])
        following = np.where(trusted, newton, (inside + outside) / 2)
        following = np.where(np.isinf(outside), np.minimum(following, further), following)
        wanted = np.where(usable, following, (at + wanted) / 2)
        pull = np.where(usable & trusted, fall * np.fmin(z / root, 2), 0)
        at = np.where(usable, reached, at)
        u = np.where(usable[:, None], ends.u, u)
        way = np.where(usable[:, None], _way(ends.covariance, slope)[0], way)
        lanes, u, way, at, inside, outside, wanted, pull = (
            each[~done] for each in (lanes, u, way, at, inside, outside, wanted, pull)
        )
    return limits


def _way(covariance: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """Return the change of u along the profile per unit of q, and the variance of q."""
    direction = total(covariance.T * slope[:, None])
    variance = total(direction * slope)
    return (direction / variance).T, variance
