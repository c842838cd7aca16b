"""Maximise an objective for each data set, and say so where it has no proper maximum.

`maximise` runs Newton's method from the scheme's starts, restarts it where a parameter is weakly
identified (`_restarts`), and keeps the best search (`_keep_best`). If that is no regular maximum,
`_diagnose` tells a maximum on a bound from a flat ridge and from a divergent estimate.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.likelihood import Derivatives, Objective
from simstudy.models.parameters import Parameters

from .edges import Inside
from .newton import Searches, newton_search
from .problem import Problem

NO_START = "no parameters were found at which these data are possible"
NOT_CONVERGED = "the search did not converge"
OUT_OF_RANGE = "the estimate is beyond the range of floating-point numbers"
LOCAL = "this is a local maximum: the fit improves without limit elsewhere"

#: A logarithm with a larger standard error is weakly identified: another maximum may lie near.
_WEAK_SE = 1.0
#: How far from a first result the restarts move such a parameter.
_SHIFTS = (-5.0, -2.0, 2.0, 5.0)
#: A law with three parameters or more may fit better in a distant limit, even at this smaller se.
_FLEXIBLE_WEAK_SE = 0.4
_FAR_SHIFTS = (-6.0, 6.0)
_RESTARTS_AT_ONCE = 4096  # which bounds the memory
#: The search with the moved parameter held only prepares a start, so it may be rough.
_ADJUSTING_STEPS, _ADJUSTING_TOLERANCE = 30, 1e-3

#: A search that ends with a larger decrement is still rising fast.
_RISING_DECREMENT = 0.1
#: If it is also this far above a maximum, it has found a singularity of the likelihood.
_SINGULARITY_GAIN = 5.0
#: A later search must gain more than rounding, but a regular maximum wins a tie with any other end.
_LEAST_GAIN, _TIE = 1e-7, 1e-8
#: exp overflows a little beyond this.
_LARGEST_LOG = 700

#: With less information than this, a parameter goes on to its bound without moving the others.
_BOUNDARY_INFORMATION = 1e-4
#: In typical scales: a next step that shows movement, and a drift that shows a direction.
_MOVING_STEP, _DRIFTED = 0.01, 0.2
#: Below these decrements, such a step and such a drift are rounding error.
_STEP_NOISE, _DRIFT_NOISE = 1e-20, 1e-14
#: While the value still rises, a squared step above this share of the variance is movement too.
_MOVING_VARIANCE_SHARE = 1e-8
#: A search that was cut short diverges if it has come _FAR, in typical scales, and still moves.
#: Beyond _VERY_FAR it need not move, since rounding may have brought it to a halt.
_FAR, _VERY_FAR = 3, 20
#: A parameter is not identified if its variance inflation factor, or its logarithm's variance, is
#: larger. A flexible law has a lower limit, as searches stop anywhere along its ridges.
_FLAT_INFLATION, _FLAT_VARIANCE, _FLEXIBLE_FLAT_VARIANCE = 1e10, 1e7, 50**2


@dataclass(frozen=True)
class Maxima:
    """The results for R data sets. Masks have the shape (R, P), for the free parameters.

    Attributes
    ----------
    u, value, covariance
        The best point (R, P), its value, and the inverse of minus the Hessian there (R, P, P).
    stationary
        Whether the value had stopped rising there, so that it is the highest found; shape (R,).
    lost
        The parameters without an estimate. Their entries of ``u`` are where the search gave up.
    on_bound
        The parameters whose maximum is on a bound. The sign of ``u`` says which.
    at_edge
        Those of them whose bound is set by the data, and whose ``u`` is on it.
    reasons
        Reason -> the parameters that it concerns. Every lost one has a reason.
    """

    u: Floats
    value: Floats
    covariance: Floats
    stationary: Mask
    lost: Mask
    on_bound: Mask
    at_edge: Mask
    reasons: Mapping[str, Mask]

    @property
    def found(self) -> Mask:
        """Mark the data sets that give an estimate of every parameter."""
        return np.asarray(~self.lost.any(axis=1))

    def normal_draws(self, rng: np.random.Generator, size: int = 4000) -> Floats:
        """Return the first data set's maximum, then draws from its normal law; or no point at all.

        A parameter on a bound stays there.
        """
        if not self.found[0]:
            return self.u[:0]
        inside = np.flatnonzero(~self.on_bound[0])
        covariance = self.covariance[0][np.ix_(inside, inside)]
        se = np.sqrt(covariance.diagonal())
        values, vectors = np.linalg.eigh(covariance / se / se[:, None])
        points = np.tile(self.u[0], (1 + size, 1))
        scores = rng.standard_normal((size, len(inside))) * np.sqrt(values.clip(0))
        points[1:, inside] += scores @ vectors.T * se
        return points


@np.errstate(all="ignore")
def maximise(objective: Objective, problem: Problem) -> Maxima:
    """Search from the model's starts, and again from others where the result leaves a doubt."""
    start, others = problem.starts()
    parameters, obstacles = problem.free, problem.obstacles()
    if problem.edges:
        objective = inside = Inside(objective, problem.edges, np.arange(problem.size))
        parameters = inside.parameters(parameters)
        start, *others = _starts_inside(inside, [start, *others], parameters.scales)
    scales, blocked = parameters.scales, np.zeros(start.shape, dtype=bool, order="F")
    for where in obstacles.values():
        blocked |= where
    # Where the likelihood can be unbounded at an edge, it always is if it keeps rising.
    singular = 0.0 if problem.edges else _SINGULARITY_GAIN
    searches, unbounded = _search_from_starts(
        objective, [start, *others], scales, blocked, singular
    )
    for again, sets in _restarts(objective, problem, scales, start, searches, blocked):
        _keep_best(searches, unbounded, again, sets, singular)

    lost, on_bound, reasons = _diagnose(searches, problem, parameters, blocked)
    at_edge = on_bound & (searches.u * [each.edge for each in parameters.values()] > 0)
    reasons[OUT_OF_RANGE] = (
        (np.abs(searches.u) > _LARGEST_LOG) & np.isfinite(scales) & ~(lost | on_bound | blocked)
    )
    lost |= reasons[OUT_OF_RANGE]
    reasons[LOCAL] = unbounded[:, None] & ~lost & ~blocked
    reasons = {why: where for why, where in (reasons | obstacles).items() if where.any()}
    if problem.edges:
        searches = inside.restored(searches, at_edge)
    return Maxima(
        searches.u,
        searches.value,
        searches.covariance,
        searches.stationary,
        lost | blocked,
        on_bound,
        at_edge,
        reasons,
    )


def _starts_inside(inside: Inside, starts: list[Floats], scales: Floats) -> Iterator[Floats]:
    """Hold the parameters with an edge at several distances from it, and let the others adjust."""
    sets = inside.of
    held: Objective = inside
    for edge in inside.edges:
        held = OneHeld(held, sets, np.full(len(sets), edge.parameter.place))
    for v in inside.starts(starts[0]):
        yield newton_search(held, v, sets, scales, _ADJUSTING_STEPS, _ADJUSTING_TOLERANCE).u
    for u in starts[1:]:
        yield inside.coordinates(u, sets)


def _search_from_starts(
    objective: Objective, starts: list[Floats], scales: Floats, blocked: Mask, singular: float
) -> tuple[Searches, Mask]:
    """Return each data set's best search, and mark those whose objective proved unbounded."""
    first, points = starts[0], np.stack(starts)
    wanted = np.isfinite(points[1:]).all(axis=2) & ~blocked.all(axis=1)
    sets, which = np.nonzero(wanted.T)
    everyone = np.arange(len(first))
    unbounded = np.zeros(len(first), dtype=bool)
    if len(sets) == 0:
        return newton_search(objective, first, everyone, scales), unbounded
    # One call for all starts, since its last few steps cost the same for any number.
    stacked = np.vstack([first, points[which + 1, sets]])
    together = newton_search(objective, stacked, np.append(everyone, sets), scales)
    best = together.take(everyone)
    _keep_best(best, unbounded, together.take(len(first) + np.arange(len(sets))), sets, singular)
    return best, unbounded


@dataclass(frozen=True)
class OneHeld:
    """An objective whose function number i is that of ``sets[i]`` with ``held[i]`` kept still."""

    objective: Objective
    sets: Ints
    held: Ints

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        value, gradient, hessian = self.objective.derivatives(u, self.sets[sets])
        rows, held = np.arange(len(sets)), self.held[sets]
        gradient[rows, held] = hessian[rows, held] = hessian[rows, :, held] = 0
        hessian[rows, held, held] = -1
        return Derivatives(value, gradient, hessian)


def _of_flexible_law(problem: Problem) -> Mask:
    """Mark the parameters of laws with three or more, which can stand in for each other."""
    return np.asarray(problem.of_one_law.sum(axis=1) > 2)


def _restarts(
    objective: Objective,
    problem: Problem,
    scales: Floats,
    start: Floats,
    searches: Searches,
    blocked: Mask,
) -> Iterator[tuple[Searches, Ints]]:
    """Move a weakly identified parameter, let the others adjust to it, and then search over all."""
    variance = np.einsum("rii->ri", searches.covariance)
    movable = np.isfinite(scales) & ~blocked
    rho = problem.model.rho
    if rho and rho.name in problem.free:  # the starts cover its range
        movable[:, problem.free[rho.name].place] = False
    weak, weak_if_flexible = (
        movable & ((variance > se**2) | ~searches.stationary[:, None])
        for se in (_WEAK_SE, _FLEXIBLE_WEAK_SE)
    )
    rounds = [
        (np.where(searches.regular[:, None], searches.u, start), weak, _SHIFTS),
        (start, weak_if_flexible & _of_flexible_law(problem), _FAR_SHIFTS),
    ]
    for centre, chosen, shifts in rounds:
        every_set, every_moved = (each.repeat(len(shifts)) for each in np.nonzero(chosen))
        for first in range(0, len(every_set), _RESTARTS_AT_ONCE):
            sets, moved = (
                each[first : first + _RESTARTS_AT_ONCE] for each in (every_set, every_moved)
            )
            points, rows = centre[sets], np.arange(len(sets))
            points[rows, moved] += np.resize(shifts, len(sets))
            one_held = OneHeld(objective, sets, moved)
            adjusted = newton_search(
                one_held, points, rows, scales, _ADJUSTING_STEPS, _ADJUSTING_TOLERANCE
            )
            yield newton_search(objective, adjusted.u, sets, scales), sets


def _still_rising(searches: Searches) -> Mask:
    """Mark the searches that were still gaining fast, as when a density becomes a spike."""
    return np.asarray(~(searches.decrement < _RISING_DECREMENT) | (searches.value == -np.inf))


def _keep_best(
    searches: Searches, unbounded: Mask, others: Searches, sets: Ints, singular: float
) -> None:
    """Replace each search by the first of the ``others`` that no later one plainly beats.

    A singularity is no estimate, so a maximum beats it however high it is; ``unbounded`` says so.
    It is a search that is still rising, and is ``singular`` above the maximum.
    """
    turns = np.arange(len(sets)) - np.searchsorted(sets, sets)
    for turn in range(turns.max() + 1):
        rows = np.flatnonzero(turns == turn)
        old, new = searches.take(sets[rows]), others.take(rows)
        gain = new.value - old.value
        margin = np.where(new.regular & ~old.regular, -_TIE, _LEAST_GAIN)
        old_rising, new_rising = _still_rising(old), _still_rising(new)
        passed_over = (old_rising & new.stationary & (gain < -singular)) | (
            new_rising & old.stationary & (gain > singular)
        )
        unbounded[sets[rows]] |= passed_over
        better = np.flatnonzero((gain > margin) ^ passed_over)
        searches.put(sets[rows[better]], new.take(better))


def _diagnose(
    searches: Searches, problem: Problem, parameters: Parameters, blocked: Mask
) -> tuple[Mask, Mask, dict[str, Mask]]:
    """Return the parameters that are lost, those on a bound, and the reasons for both."""
    lost, on_bound = np.zeros_like(blocked), np.zeros_like(blocked)
    if len(rows := np.flatnonzero(~searches.regular)) == 0:
        return lost, on_bound, {}
    searches = searches.take(rows)
    unsettled, direction = _unsettled(searches, parameters.scales, _of_flexible_law(problem))
    unsettled &= ~blocked[rows]
    direction *= unsettled
    lower, upper = np.reshape(parameters.bounds, (-1, 2)).T
    towards_edge = direction * [each.edge for each in parameters.values()] > 0
    has_goal = np.isfinite(np.where(direction > 0, upper, lower)) | towards_edge
    # On a bound, a parameter can finish its way alone. On a ridge, others must move with it.
    alone = np.abs(np.einsum("rii->ri", searches.information)) < _BOUNDARY_INFORMATION
    arrives = (direction != 0) & has_goal & alone & searches.stationary[:, None]
    diverges = ((direction != 0) & ~arrives).any(axis=1, keepdims=True)
    # Where a law diverges to a limit outside its family, none of its parameters has a meaning.
    unsettled |= diverges & (unsettled @ problem.of_one_law) & ~blocked[rows]
    on_bound[rows] = arrives & ~diverges
    lost[rows] = unsettled & ~on_bound[rows]

    reasons: dict[str, Mask] = {}
    found = _reasons(searches, parameters, unsettled, direction, diverges[:, 0], on_bound[rows])
    for reason, among, where in found:
        reasons.setdefault(reason, np.zeros_like(blocked))[rows[among]] |= where[among]
    return lost, on_bound, reasons


def _reasons(
    searches: Searches,
    parameters: Parameters,
    unsettled: Mask,
    direction: Ints,
    diverges: Mask,
    on_bound: Mask,
) -> Iterator[tuple[str, Mask, Mask]]:
    """Yield each reason, with the searches (n,) and their parameters (n, P) that it concerns."""
    possible = searches.value > -np.inf
    yield NO_START, ~possible, unsettled
    yield NOT_CONVERGED, possible & ~searches.stationary & ~direction.any(axis=1), unsettled
    for name, parameter in parameters.items():
        j = parameter.place
        own = np.broadcast_to(np.arange(len(parameters)) == j, unsettled.shape)
        flat = searches.stationary & unsettled[:, j] & (direction[:, j] == 0) & ~diverges
        yield f"the data do not identify {name}: other values fit as well", flat, own
        for side, bound in zip((-1, 1), parameter.bounds, strict=True):
            there = on_bound[:, j] & (direction[:, j] == side)
            if side == parameter.edge:
                yield f"the maximum is at the edge that the data set to {name}", there, own
            else:
                yield f"the maximum is on the bound {name} = {bound:g}", there, own
    for pattern in np.unique(direction[diverges], axis=0):
        among = diverges & (direction == pattern).all(axis=1)
        yield _no_maximum(pattern, parameters), among, unsettled


def _unsettled(searches: Searches, scales: Floats, flexible: Mask) -> tuple[Mask, Ints]:
    """Mark the coordinates that have not converged, and give the sign of their direction, or 0."""
    variance = np.einsum("rii->ri", searches.covariance)
    step, drift = searches.step, searches.drift
    decrement = searches.decrement[:, None]
    stationary = searches.stationary[:, None]
    logarithmic = np.isfinite(scales)
    unit = np.where(logarithmic, scales, np.abs(searches.u) / 10)

    moving = (np.abs(step) > _MOVING_STEP * unit) & (decrement > _STEP_NOISE)
    drifted = np.abs(drift) > _DRIFTED * unit
    unsettled = moving | _is_flat(searches, logarithmic, flexible)
    unsettled |= drifted & (stationary & (decrement > _DRIFT_NOISE))
    unsettled |= ~stationary & (step**2 > _MOVING_VARIANCE_SHARE * variance)
    # While the value still rises, a parameter that is tied to a moving one is no better off.
    tied = ((searches.information != 0) & unsettled[:, None]).any(axis=2)
    unsettled |= ~stationary & tied

    went_far = (np.abs(drift) > _FAR * unit).any(axis=1, keepdims=True)
    direction = np.where(stationary, drifted * drift, went_far * moving * step)
    halted = ~stationary & (np.abs(drift) > _VERY_FAR * unit) & logarithmic
    return unsettled | halted, np.sign(np.where(halted, drift, direction)).astype(np.int64)


def _is_flat(searches: Searches, logarithmic: Mask, flexible: Mask) -> Mask:
    """Mark the coordinates on which the objective has next to no information."""
    variance = np.einsum("rii->ri", searches.covariance)
    curvature = np.einsum("rii->ri", searches.information)
    widest = np.where(flexible, _FLEXIBLE_FLAT_VARIANCE, _FLAT_VARIANCE)
    collinear = variance * curvature > _FLAT_INFLATION
    return np.asarray((curvature <= 0) | collinear | (logarithmic & (variance > widest)))


def _no_maximum(direction: Ints, parameters: Parameters) -> str:
    phrases = []
    for sign, (name, parameter) in zip(direction, parameters.items(), strict=True):
        if sign * parameter.edge > 0:
            return (
                f"there is no maximum: the likelihood is unbounded at the edge that the data set "
                f"to {name}. The estimator spacings has one"
            )
    for sign, name, (lower, upper) in zip(direction, parameters, parameters.bounds, strict=True):
        if sign == 0:
            continue
        bound = upper if sign > 0 else lower
        if np.isfinite(bound):
            phrases.append(f"{name} nears {bound:g}")
        else:
            phrases.append(f"{name} {'grows' if sign > 0 else 'falls'} without limit")
    return f"there is no maximum: the fit keeps improving as {' and '.join(phrases)}"
