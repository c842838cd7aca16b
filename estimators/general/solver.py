"""Maximise an objective for each data set, and say so where it has no proper maximum."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.likelihood import Derivatives, Objective
from simstudy.models.parameters import Parameters

from .newton import Ends, climb
from .problem import Problem

NO_START = "no parameters were found at which these data are possible"
NOT_CONVERGED = "the search did not converge"
OUT_OF_RANGE = "the estimate is beyond the range of floating-point numbers"
LOCAL = "this is a local maximum: the fit improves without limit elsewhere"

#: A logarithm with a larger standard error is so loosely held that another maximum may lie near.
_LOOSE = 1.0
#: How far from a first result the restarts move such a parameter.
_SHIFTS = (-5.0, -2.0, 2.0, 5.0)
#: A supple law may fit better in a distant limit, even where it is held as firmly as this.
_SLACK, _FAR_SHIFTS = 0.4, (-6.0, 6.0)
_MOST_RESTARTS = 4096  # at a time
#: A search that is this far above a maximum, and still gains fast, has found a spike.
_SPIKE = 5.0


@dataclass(frozen=True)
class Maxima:
    """The verdict on R data sets. Masks have the shape (R, P), for the free parameters.

    Attributes
    ----------
    u, value, covariance
        The best point (R, P), its value, and the inverse of minus the Hessian there (R, P, P).
    level
        Whether the value had stopped rising there, so that it is the highest found; shape (R,).
    lost
        The parameters without an estimate. Their entries of ``u`` are where the search gave up.
    on_bound
        The parameters whose maximum is on a bound. The sign of ``u`` says which.
    reasons
        Reason -> the parameters that it concerns. Every lost one has a reason.
    """

    u: Floats
    value: Floats
    covariance: Floats
    level: Mask
    lost: Mask
    on_bound: Mask
    reasons: Mapping[str, Mask]

    @property
    def found(self) -> Mask:
        """Mark the data sets that give an estimate of every parameter."""
        return np.asarray(~self.lost.any(axis=1))

    def around(self, rng: np.random.Generator, size: int = 4000) -> Floats:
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
    scales, obstacles = problem.free.scales, problem.obstacles()
    blocked = np.zeros(start.shape, dtype=bool, order="F")
    for where in obstacles.values():
        blocked |= where
    points = np.stack([start, *others])
    wanted = np.isfinite(points[1:]).all(axis=2) & ~blocked.all(axis=1)
    sets, which = np.nonzero(wanted.T)
    everyone, unbounded = np.arange(len(start)), np.zeros(len(start), dtype=bool)
    if len(sets):  # one search for all, since its last few steps cost the same for any number
        starts = np.vstack([start, points[which + 1, sets]])
        both = climb(objective, starts, np.append(everyone, sets), scales)
        ends = both.take(everyone)
        _keep_best(ends, unbounded, both.take(len(start) + np.arange(len(sets))), sets)
    else:
        ends = climb(objective, start, everyone, scales)

    for again, sets in _restarts(objective, problem, start, ends, blocked):
        _keep_best(ends, unbounded, again, sets)

    lost, on_bound, reasons = _verdict(ends, problem, blocked)
    reasons[OUT_OF_RANGE] = (
        (np.abs(ends.u) > 700) & np.isfinite(scales) & ~(lost | on_bound | blocked)
    )
    lost |= reasons[OUT_OF_RANGE]
    reasons[LOCAL] = unbounded[:, None] & ~lost & ~blocked
    reasons = {why: where for why, where in (reasons | obstacles).items() if where.any()}
    return Maxima(
        ends.u, ends.value, ends.covariance, ends.level, lost | blocked, on_bound, reasons
    )


@dataclass(frozen=True)
class Holding:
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


def _is_supple(problem: Problem) -> Mask:
    """Mark the parameters of laws with three or more, which can stand in for each other."""
    return np.asarray(problem.of_one_law.sum(axis=1) > 2)


def _restarts(
    objective: Objective, problem: Problem, start: Floats, ends: Ends, blocked: Mask
) -> Iterator[tuple[Ends, Ints]]:
    """Move a loose parameter, let the others adjust to it, and then search over all."""
    scales, variance = problem.free.scales, np.einsum("rii->ri", ends.covariance)
    movable = np.isfinite(scales) & ~blocked
    if (rho := problem.model.rho) and rho.name in problem.free:  # the starts cover its range
        movable[:, problem.free[rho.name].place] = False
    loose, slack = (
        movable & ((variance > se**2) | ~ends.level[:, None]) for se in (_LOOSE, _SLACK)
    )
    rounds = [
        (np.where(ends.regular[:, None], ends.u, start), loose, _SHIFTS),
        (start, slack & _is_supple(problem), _FAR_SHIFTS),
    ]
    for centre, chosen, shifts in rounds:
        every_set, every_moved = (each.repeat(len(shifts)) for each in np.nonzero(chosen))
        for first in range(0, len(every_set), _MOST_RESTARTS):
            sets, moved = (
                each[first : first + _MOST_RESTARTS] for each in (every_set, every_moved)
            )
            points, rows = centre[sets], np.arange(len(sets))
            points[rows, moved] += np.resize(shifts, len(sets))
            holding = Holding(objective, sets, moved)
            adjusted = climb(holding, points, rows, scales, steps=30, tolerance=1e-3)
            yield climb(objective, adjusted.u, sets, scales), sets


def _is_soaring(ends: Ends) -> Mask:
    """Mark the searches that were still gaining fast, as when a density becomes a spike."""
    return np.asarray(~(ends.promise < 0.1) | (ends.value == -np.inf))


def _keep_best(ends: Ends, unbounded: Mask, others: Ends, sets: Ints) -> None:
    """Replace each end by the first of the ``others`` that no later one plainly beats.

    A spike is no estimate, so a maximum beats it however high it is. ``unbounded`` records that.
    """
    turns = np.arange(len(sets)) - np.searchsorted(sets, sets)
    for turn in range(turns.max() + 1):
        rows = np.flatnonzero(turns == turn)
        old, new = ends.take(sets[rows]), others.take(rows)
        gain = new.value - old.value
        margin = np.where(new.regular & ~old.regular, -1e-8, 1e-7)
        old_spike, new_spike = _is_soaring(old), _is_soaring(new)
        passed_over = (old_spike & new.level & (gain < -_SPIKE)) | (
            new_spike & old.level & (gain > _SPIKE)
        )
        unbounded[sets[rows]] |= passed_over
        better = np.flatnonzero((gain > margin) ^ passed_over)
        ends.put(sets[rows[better]], new.take(better))


def _verdict(ends: Ends, problem: Problem, blocked: Mask) -> tuple[Mask, Mask, dict[str, Mask]]:
    """Return the parameters that are lost, those on a bound, and the reasons for both."""
    lost, on_bound = np.zeros_like(blocked), np.zeros_like(blocked)
    if len(rows := np.flatnonzero(~ends.regular)) == 0:
        return lost, on_bound, {}
    ends, parameters, reasons = ends.take(rows), problem.free, dict[str, Mask]()
    unsettled, heading = _unsettled(ends, parameters.scales, _is_supple(problem))
    unsettled &= ~blocked[rows]
    heading *= unsettled
    lower, upper = np.reshape(parameters.bounds, (-1, 2)).T
    goal = np.where(heading > 0, upper, lower)
    # On a bound, a parameter can finish its way alone. In a valley, others must move with it.
    alone = np.abs(np.einsum("rii->ri", ends.information)) < 1e-4
    arrives = (heading != 0) & np.isfinite(goal) & alone & ends.level[:, None]
    runs_off = ((heading != 0) & ~arrives).any(axis=1, keepdims=True)
    # Where a law runs off to a limit outside its family, none of its parameters has a meaning.
    unsettled |= runs_off & (unsettled @ problem.of_one_law) & ~blocked[rows]
    on_bound[rows] = arrives & ~runs_off
    lost[rows] = unsettled & ~on_bound[rows]

    def note(reason: str, among: Mask, where: Mask) -> None:
        reasons.setdefault(reason, np.zeros_like(blocked))[rows[among]] |= where[among]

    possible = ends.value > -np.inf
    note(NO_START, ~possible, unsettled)
    note(NOT_CONVERGED, possible & ~ends.level & ~heading.any(axis=1), unsettled)
    for j, name in enumerate(parameters):
        own = np.broadcast_to(np.arange(len(parameters)) == j, unsettled.shape)
        flat = ends.level & unsettled[:, j] & (heading[:, j] == 0) & ~runs_off[:, 0]
        note(f"the data do not identify {name}: other values fit as well", flat, own)
        for side, bound in (-1, lower[j]), (1, upper[j]):
            there = on_bound[rows, j] & (heading[:, j] == side)
            note(f"the maximum is on the bound {name} = {bound:g}", there, own)
    for pattern in np.unique(heading[runs_off[:, 0]], axis=0):
        among = runs_off[:, 0] & (heading == pattern).all(axis=1)
        note(_no_maximum(pattern, parameters), among, unsettled)
    return lost, on_bound, reasons


def _unsettled(ends: Ends, scales: Floats, supple: Mask) -> tuple[Mask, Ints]:
    """Mark the coordinates that have not come to rest, and give the sign of their way, or 0."""
    variance = np.einsum("rii->ri", ends.covariance)
    curvature = np.einsum("rii->ri", ends.information)
    logarithmic = np.isfinite(scales)
    unit = np.where(logarithmic, scales, np.abs(ends.u) / 10)
    moving = (np.abs(ends.step) > 0.01 * unit) & (ends.promise > 1e-20)[:, None]
    widest = np.where(supple, 50**2, 1e7)  # In a supple law's valleys, searches stop anywhere.
    flat = (curvature <= 0) | (variance * curvature > 1e10) | (logarithmic & (variance > widest))
    drifted = np.abs(ends.drift) > 0.2 * unit
    unsettled = moving | flat | (drifted & (ends.level & (ends.promise > 1e-14))[:, None])
    # While the value still rises, a parameter that is tied to a moving one is no better off.
    unsettled |= ~ends.level[:, None] & (ends.step**2 > 1e-8 * variance)
    tied = ((ends.information != 0) & unsettled[:, None]).any(axis=2)
    unsettled |= ~ends.level[:, None] & tied
    # A search that was cut short has run off only if it has come a long way.
    went_far = (np.abs(ends.drift) > 3 * unit).any(axis=1, keepdims=True)
    way = np.where(ends.level[:, None], drifted * ends.drift, went_far * moving * ends.step)
    # So far out, rounding may have brought it to a halt.
    gone = ~ends.level[:, None] & (np.abs(ends.drift) > 20 * unit) & logarithmic
    return unsettled | gone, np.sign(np.where(gone, ends.drift, way)).astype(np.int64)


def _no_maximum(heading: Ints, parameters: Parameters) -> str:
    ways = []
    for way, name, (lower, upper) in zip(heading, parameters, parameters.bounds, strict=True):
        if way and np.isfinite(goal := upper if way > 0 else lower):
            ways.append(f"{name} nears {goal:g}")
        elif way:
            ways.append(f"{name} {'grows' if way > 0 else 'falls'} without limit")
    return f"there is no maximum: the fit keeps improving as {' and '.join(ways)}"
