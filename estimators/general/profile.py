"""Profile-likelihood intervals of any quantity q, on its unbounded scale.

This is the quadratic penalty method. The maximum of l(u) - k (q(u) - target)^2 / 2 lies exactly on
the profile, at a q near the target, where the profile's slope is k (q - target). So the one solver
traces the profile of a derived estimand too, without a change of parameters. Newton's method,
safeguarded by bisection, then moves the target until the signed root of the deviance, which is
nearly linear in q, reaches z.

Each separate part of the accepted values holds a local maximum. So the profile is traced from
every one that the solver found and the test accepts, and the interval spans them all.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from simstudy.contract import Estimate, Floats, Ints, Mask
from simstudy.models.likelihood import Derivatives, Objective
from simstudy.models.likelihood.jets import total
from simstudy.models.parameters import UNIT, Range

from .edges import Edge, Inside
from .kinks import settle_at_kinks
from .newton import Searches, newton_search
from .problem import Problem
from .solution import PLATEAU, Solution, bounded, unbounded
from .solver import Maxima

NOT_FOUND = "a limit of the profile interval could not be found"
GAP = "some values inside the profile interval are rejected, as the likelihood has several maxima"
AT_EDGE = (
    "the estimate is at an edge, where the chi-square law fails, so the interval may undercover"
)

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
#: So many units out, rounding may stop the search, and a profile that has levelled off is given up.
_FAR_UNITS = 10
#: It has levelled off if the signed root has risen by the first in all, but over a stride of the
#: second ratio gains less than the third share of what it lacks of z.
_ROOT_RISE, _LONG_STRIDE, _LEVEL = 0.05, 1.4, 0.1
#: Searches whose values differ by less have ended at the same maximum, or on the same ridge.
_SAME_VALUE = 1e-4


def profile_interval(solution: Solution, name: str, level: float) -> Estimate:
    """Return a quantity's estimates with their profile limits."""
    quantity, maxima, z = solution.quantities[name], solution.maxima, float(ndtri((1 + level) / 2))
    surface = _Surface(solution.problem, name)
    exists = np.isfinite(quantity.value) & ~quantity.notes.get(PLATEAU, np.False_)
    best, everyone = maxima.ends[0]
    # What equals a bound to the last digit, such as a very early reliability, has no room.
    wanted = exists & np.isfinite(surface.q(best.u, everyone)[0])
    limits, gap = np.tile(np.where(exists, quantity.value, np.nan), (2, 1)), np.zeros_like(exists)

    v, covariance, sets = _accepted_maxima(maxima, wanted, z)
    sides = np.repeat([-1.0, 1.0], len(sets))
    twice = np.tile(np.arange(len(sets)), 2)
    top = maxima.value[sets[twice]]
    parts = _limits(surface, v[twice], covariance[twice], sets[twice], top, sides, z).reshape(2, -1)
    first = np.diff(sets, prepend=-1) > 0
    # Where a further maximum's end is not found, its own value is still known to be accepted.
    parts = np.where(np.isnan(parts) & ~first, surface.q(v, sets)[0], parts)
    spans = parts[:, first]
    for place in np.flatnonzero(np.bincount(sets)[sets[first]] > 1):
        own = sets[first][place]
        lower, upper = np.sort(parts[:, sets == own], axis=1)
        spans[:, place] = lower.min(), upper.max()
        gap[own] = (lower[1:] > upper[:-1]).any()
    limits[:, sets[first]] = [surface.value(end, sets[first]) for end in spans]

    notes = {NOT_FOUND: exists & np.isnan(limits).any(axis=0), GAP: gap}
    if surface.edge:
        notes[AT_EDGE] = maxima.at_edge[:, surface.edge.parameter.place]
    return Estimate(quantity.value, quantity.se, limits[0], limits[1], quantity.notes | notes)


def _accepted_maxima(maxima: Maxima, wanted: Mask, z: float) -> tuple[Floats, Floats, Ints]:
    """Return the distinct ones with their covariances and data sets, each data set's best first."""
    found = []
    for number, (searches, sets) in enumerate(maxima.ends):
        fall = maxima.value[sets] - searches.value
        accepted = searches.stationary & (fall > _SAME_VALUE) & (2 * fall < z**2)
        rows = np.flatnonzero(wanted[sets] & (accepted | (number == 0)))
        found.append((searches.u[rows], searches.covariance[rows], sets[rows], fall[rows]))
    v, covariance, sets, fall = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((fall, sets))
    repeated = np.diff(sets[order], prepend=-1) == 0
    repeated &= np.diff(fall[order], prepend=0) < _SAME_VALUE
    rows = order[~repeated]
    return v[rows], covariance[rows], sets[rows]


@dataclass(frozen=True)
class _Surface:
    """The log-likelihood and q in the solver's coordinates v, in which an edge is at infinity."""

    problem: Problem
    name: str

    @cached_property
    def inside(self) -> Inside:
        return Inside(self.problem.likelihood, self.problem.edges, np.arange(self.problem.size))

    @property
    def likelihood(self) -> Objective:
        return self.inside if self.problem.edges else self.problem.likelihood

    @property
    def edge(self) -> Edge | None:
        """The limit that the data set to the quantity itself."""
        return next((each for each in self.problem.edges if each.parameter.name == self.name), None)

    @property
    def bounds(self) -> Range:
        """A range whose unbounded form is like q."""
        return UNIT if self.edge else self.problem.bounds[self.name]

    def q(self, v: Floats, sets: Ints) -> tuple[Floats, Floats]:
        """Return q (n,) and its gradient (P, n)."""
        problem, name = self.problem, self.name
        if name in problem.free:
            j, gradient = problem.free[name].place, np.zeros(v.T.shape)
            gradient[j] = 1
            return v[:, j], gradient
        u, slopes = self.inside.located(v, sets)[:2] if problem.edges else (v, 1.0)
        derived = problem.derived(u, only=name)[name]
        assert derived.gradient is not None
        q, slope = unbounded(derived.value, self.bounds)
        return q, (derived.gradient * slopes).T / slope

    def value(self, q: Floats, sets: Ints) -> Floats:
        """Return the quantity on its own scale."""
        u = self.edge.located(q, sets)[0] if self.edge else q
        return bounded(u, self.problem.bounds[self.name])


@dataclass(frozen=True)
class _Penalised:
    """The penalised log-likelihood. Unless ``curved``, the Hessian takes q to be linear."""

    surface: _Surface
    sets: Ints
    target: Floats
    penalty: Floats
    curved: bool = False

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        own = self.sets[sets]
        value, gradient, hessian = self.surface.likelihood.derivatives(u, own)
        q, slope = self.surface.q(u, own)
        miss = q - self.target[sets]
        k = self.penalty[sets]
        hessian -= (k * slope * slope[:, None]).T
        if self.curved:
            # The curvature of q counts with the least-squares Lagrange multiplier. That equals the
            # penalty's slope at the maximum, and unlike it stays moderate on the way there.
            multiplier = total(gradient.T * slope) / total(slope * slope)
            bend = multiplier * self._curvature(u, own, slope)
            hessian -= np.nan_to_num(bend, posinf=0, neginf=0).T
        return Derivatives(value - k * miss**2 / 2, gradient - (k * miss * slope).T, hessian)

    def _curvature(self, u: Floats, sets: Ints, slope: Floats) -> Floats:
        """Return the second derivatives of q, (P, P, n), by differences of its ``slope``."""
        size = u.shape[1]
        moved = (u + _DIFFERENCE * np.eye(size)[:, None]).reshape(-1, size)
        slopes = self.surface.q(moved, np.tile(sets, size))[1].reshape(size, size, -1)
        curvature = (slopes - slope[:, None]) / _DIFFERENCE
        return np.asarray((curvature + curvature.swapaxes(0, 1)) / 2)


def _maximise(objective: _Penalised, start: Floats) -> Searches:
    """Most searches end soon without the costly curvature of q. The others go on with it."""
    surface = objective.surface
    if surface.name in surface.problem.free:
        return _search(objective, start, _STEPS)
    searches = _search(objective, start, _LINEAR_STEPS)
    if len(slow := np.flatnonzero(~searches.regular)):
        own = objective.sets[slow], objective.target[slow], objective.penalty[slow]
        curved = _Penalised(surface, *own, curved=True)
        searches.put(slow, _search(curved, searches.u[slow], _STEPS))
    return searches


def _search(objective: _Penalised, start: Floats, steps: int) -> Searches:
    surface = objective.surface
    scales = surface.inside.parameters(surface.problem.free).scales
    searches = newton_search(objective, start, np.arange(len(start)), scales, steps, _TOLERANCE)
    settle_at_kinks(objective, surface.problem, searches, scales)
    return searches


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


def _limits(
    surface: _Surface,
    u: Floats,
    covariance: Floats,
    sets: Ints,
    top: Floats,
    sides: Floats,
    z: float,
) -> Floats:
    """Return the limit on one side of each maximum ``u``, in q. Distances count from there."""
    n = len(sets)
    centre, slope = surface.q(u, sets)
    tangent, variance = _tangent(covariance, slope)
    unit, horizon = _unit_and_horizon(surface.bounds, centre, np.sqrt(variance), sides)
    penalty = _PENALTY / unit**2

    limits = np.full(n, np.nan)
    first_root, last_root = np.zeros((2, n))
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
        searches = _maximise(_Penalised(surface, sets[active], target, k), start)
        q, slope = surface.q(searches.u, sets[active])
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
        # A profile may be level at first, as from a bound. It is given up only after it has fallen.
        first_root[active] = np.where(at == 0, root, first_root[active])
        level = searches.stationary & (root - last_root[active] < _LEVEL * (z - root))
        level &= reached > np.maximum(_LONG_STRIDE * at, _FAR_UNITS * unit[active])
        level &= root > first_root[active] + _ROOT_RISE
        last_root[active] = np.where(usable, root, last_root[active])
        open_ended = usable & within & (beyond_horizon | level) & np.isinf(outside)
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
    # These were accepted as far as the likelihood can be computed: far out, or up to a singularity.
    far = 0 if surface.problem.edges else _FAR_UNITS * unit[active]
    never_reached = active[np.isinf(outside) & (inside > far)]
    limits[never_reached] = sides[never_reached] * np.inf
    return limits


def _tangent(covariance: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """Return the change of u along the profile per unit of q, and the variance of q."""
    direction = total(covariance.T * slope[:, None])
    variance = total(direction * slope)
    return (direction / variance).T, variance
