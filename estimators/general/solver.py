"""Maximise an objective for each data set, and say so where it has no proper maximum.

`maximise` runs Newton's method from the scheme's starts, restarts it where a parameter is weakly
identified (`_restarts`), and keeps the best search (`_best`). If that is no regular maximum,
`verdicts` tells a maximum on a bound from a flat ridge and from a divergent estimate.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.likelihood import Derivatives, Objective
from simstudy.models.likelihood.jets import total

from .edges import Inside
from .exchangeable import ordered, put_in_order
from .kinks import AT_KINK, settle_at_kinks
from .newton import OneHeld, Searches, newton_search
from .problem import Problem
from .starts import has_several_parts
from .verdicts import diagnose, steadied_covariance

OUT_OF_RANGE = "the estimate is beyond the range of floating-point numbers"
LOCAL = "this is a local maximum: the fit improves without limit elsewhere"

#: A logarithm with a larger standard error is weakly identified: another maximum may lie near.
_WEAK_SE = 1.0
#: How far from a first result the restarts move such a parameter.
_SHIFTS = (-5.0, -2.0, 2.0, 5.0)
#: A law with three parameters or more may fit better in a distant limit, even at this smaller se.
_FLEXIBLE_WEAK_SE = 0.4
_FAR_SHIFTS = (-6.0, 6.0)
#: At that se a typed law may have a second maximum, if a ridge inflates the variance this much.
_RIDGE_INFLATION = 10
#: Between two bounds, maxima may lie close together.
_NEAR_SHIFTS = (-0.7, 0.7)
_UNBOUNDED_SHIFTS = (-2.0, 2.0)  # from 0, which suit a shape or a power
_RESTARTS_AT_ONCE = 4096  # which bounds the memory
#: The search with the moved parameter held only prepares a start, so it may be rough.
_ADJUSTING_STEPS, _ADJUSTING_TOLERANCE = 30, 1e-3
#: A maximum that is further below the best is of no interest, even to a 99.9% profile interval.
_CONTENDING = 5.5
#: The curvatures that hold a local search back at first: those of standard errors from 0.2 to 2.
_TETHERS, _TETHERED_TOLERANCE = (25.0, 5.0, 1.0, 0.25), 0.1

#: A search that ends with a larger decrement is still rising fast.
_RISING_DECREMENT = 0.1
#: If it is also this far above a maximum, it has found a singularity of the likelihood.
_SINGULARITY_GAIN = 5.0
#: With this curvature in a logarithm, its standard error is below the precision of any data.
#: A sharp end of a limiting law has it too, but the search then has less left to gain.
_SPIKE_CURVATURE, _SPIKE_DECREMENT = 1e11, 0.02
#: A later search must gain more than rounding, but a regular maximum wins a tie with any other end.
_LEAST_GAIN, _TIE = 1e-7, 1e-8
#: This far from a maximum, in a logarithm, half the digits may cancel. A search that sticks there,
#: with more still promised than it has gained on that maximum, has climbed on rounding.
_BEYOND_PRECISION = 18
#: exp overflows a little beyond this.
_LARGEST_LOG = 700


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
        The parameters whose maximum is on a bound, or at a kink. ``limit`` says where.
    at_edge
        Those of them whose bound is set by the data, and whose ``u`` is on it.
    reasons
        Reason -> the parameters that it concerns. Every lost one has a reason.
    limit
        The u, often infinite, that a parameter tends to if it is lost or on a bound; else NaN.
    steadied
        Where the value has levelled off without an estimate: the covariance with a slight penalty,
        which leaves no direction flat. Elsewhere NaN.
    ends
        The best searches, and then all others, each with their data sets. They are in the
        coordinates of `Inside`.
    """

    u: Floats
    value: Floats
    covariance: Floats
    stationary: Mask
    lost: Mask
    on_bound: Mask
    at_edge: Mask
    reasons: Mapping[str, Mask]
    limit: Floats
    steadied: Floats
    ends: Sequence[tuple[Searches, Ints]]

    @property
    def found(self) -> Mask:
        """Mark the data sets that give an estimate of every parameter."""
        return np.asarray(~self.lost.any(axis=1))

    def without(self, sets: Mask, reason: str) -> "Maxima":
        """Take away the estimates of some data sets, for this reason alone."""
        if not sets.any():
            return self
        gone = np.broadcast_to(sets[:, None], self.lost.shape)
        return replace(
            self,
            stationary=self.stationary & ~sets,
            lost=self.lost | gone,
            on_bound=self.on_bound & ~gone,
            reasons={why: where & ~gone for why, where in self.reasons.items()} | {reason: gone},
            limit=np.where(gone, np.nan, self.limit),
            steadied=np.where(gone[..., None], np.nan, self.steadied),
        )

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


@runtime_checkable
class SelfStarting(Protocol):
    """An objective whose kernel can take the first Newton steps, which is much faster."""

    def near_maximum(self, u: Floats) -> Floats:
        """Return the peak that a few steps from each data set's start reach, or else that start."""


@np.errstate(all="ignore")
def maximise(objective: Objective, problem: Problem, enough: float = np.inf) -> Maxima:
    """Search from the problem's own start; or from the model's, and again where in doubt.

    There is no doubt of a regular maximum whose value is high ``enough``.
    """
    parameters, obstacles, everyone = problem.free, problem.obstacles(), np.arange(problem.size)
    if problem.edges:
        objective = inside = Inside(objective, problem.edges, everyone)
        parameters = inside.parameters(parameters)
    scales = parameters.scales
    blocked = np.zeros((problem.size, len(parameters)), dtype=bool, order="F")
    for where in obstacles.values():
        blocked |= where
    if problem.start is None:
        start, others = problem.starts()
        if problem.edges:
            start, *others = _starts_inside(inside, [start, *others], scales)
    else:
        start = inside.coordinates(problem.start, everyone) if problem.edges else problem.start
        others = []

    if problem.start is None and isinstance(objective, SelfStarting):
        start = objective.near_maximum(start)
    first = start if problem.start is None else _uphill(objective, start, scales)
    ends = _search_from_starts(objective, [first, *others], scales, blocked)
    # Where the likelihood can be unbounded at an edge, it always is if it keeps rising.
    singular = 0.0 if problem.edges else _SINGULARITY_GAIN
    searches, unbounded = _best(ends, singular, scales)
    spared = blocked | (searches.regular & (searches.value > enough))[:, None]
    if problem.start is None and (
        restarts := list(_restarts(objective, problem, scales, start, searches, spared))
    ):
        ends += restarts
        searches, unbounded = _best(ends, singular, scales)
    if len(ends) > 1:
        ends.insert(0, (searches, everyone))
    for each, sets in ends:
        put_in_order(each, sets, problem.exchangeable)
    at_kink = settle_at_kinks(objective, problem, searches, scales)

    lost, on_bound, limit, reasons = diagnose(
        searches, ordered(start, problem.exchangeable), problem, parameters, blocked
    )
    without_estimate = np.asarray(lost.any(axis=1) & ~blocked.any(axis=1))
    steadied = steadied_covariance(searches, scales, without_estimate)
    at_edge = on_bound & (limit * [each.edge for each in parameters.values()] > 0)
    if at_kink.any():
        on_bound, limit = on_bound | at_kink, np.where(at_kink, searches.u, limit)
        for name, axis in zip(parameters, np.eye(len(parameters), dtype=bool), strict=True):
            reasons[AT_KINK.format(name)] = at_kink & axis
    reasons[OUT_OF_RANGE] = (
        (np.abs(searches.u) > _LARGEST_LOG) & np.isfinite(scales) & ~(lost | on_bound | blocked)
    )
    lost |= reasons[OUT_OF_RANGE]
    np.copyto(limit, searches.u, where=reasons[OUT_OF_RANGE])
    reasons[LOCAL] = unbounded[:, None] & ~lost & ~blocked
    reasons = {why: where for why, where in (reasons | obstacles).items() if where.any()}
    u, covariance = searches.u, searches.covariance
    if problem.edges:
        u, covariance, steadied = inside.restored(u, at_edge, covariance, steadied)
        limit = inside.located(limit, everyone)[0]
    return Maxima(
        u,
        searches.value,
        covariance,
        searches.stationary,
        lost | blocked,
        on_bound,
        at_edge,
        reasons,
        limit,
        steadied,
        ends,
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


def _uphill(objective: Objective, start: Floats, scales: Floats) -> Floats:
    """Follow the steepest ascent for a while, since Newton's steps can leap to another maximum.

    These are steps of the proximal point method (Martinet, 1970), with an ever looser tether.
    """
    for weight in _TETHERS:
        tethered = _Tethered(objective, start, weight / scales**2)
        rows = np.arange(len(start))
        start = newton_search(
            tethered, start, rows, scales, _ADJUSTING_STEPS, _TETHERED_TOLERANCE, rough=True
        ).u
    return start


@dataclass(frozen=True)
class _Tethered:
    """An objective less half the weighted squares of the distance from each data set's centre."""

    objective: Objective
    centre: Floats
    weights: Floats

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        value, gradient, hessian = self.objective.derivatives(u, sets)
        away = u - self.centre[sets]
        pull = self.weights * away
        value = value - total((pull * away).T) / 2
        return Derivatives(value, gradient - pull, hessian - np.diag(self.weights))


def _search_from_starts(
    objective: Objective, starts: list[Floats], scales: Floats, blocked: Mask
) -> list[tuple[Searches, Ints]]:
    """Return each data set's first search, and then all searches if there are more."""
    everyone = np.arange(len(blocked))
    if len(starts) == 1:
        return [(newton_search(objective, starts[0], everyone, scales), everyone)]
    points = np.stack(starts)
    wanted = np.asarray(np.isfinite(points).all(axis=2) & ~blocked.all(axis=1))
    wanted[0] = True
    # One call for all starts, since its last few steps cost the same for any number.
    sets, which = np.nonzero(wanted.T)
    together = newton_search(objective, points[which, sets], sets, scales)
    return [(together.take(np.flatnonzero(which == 0)), everyone), (together, sets)]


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
    laws = [cause.law for cause in problem.model.causes]
    # A number without bounds may be on the wrong side of 0, where a skewness has a saddle point and
    # the power in (A / volts)^n a singularity.
    stuck = ~np.isfinite(scales) & ~blocked & ~searches.regular[:, None]
    stuck &= any(law.definitions or not law.is_built_in for law in laws)
    if not all(law.is_built_in for _, law in problem.model.laws):
        inflation = variance * np.einsum("rii->ri", searches.information)
        weak |= weak_if_flexible & (inflation > _RIDGE_INFLATION)
    # These move from the middle of their range, since a first result may lie far out by a bound.
    between_bounds = np.asarray(np.isfinite(problem.free.bounds).all(axis=1))
    rounds = [
        (np.where(searches.regular[:, None], searches.u, start), weak, _SHIFTS),
        (start, weak_if_flexible & problem.flexible, _FAR_SHIFTS),
        (start, weak & between_bounds, _NEAR_SHIFTS),
        (start, stuck, _UNBOUNDED_SHIFTS),
    ]
    # Any maximum beats a singularity; and components may fit better beyond a deep valley.
    patient = _still_rising(searches) | _is_spike(searches, scales)
    patient |= any(map(has_several_parts, laws))
    to_beat = np.where(patient, -np.inf, searches.value - _CONTENDING)
    for centre, chosen, shifts in rounds:
        every_set, every_moved = (each.repeat(len(shifts)) for each in np.nonzero(chosen))
        for first in range(0, len(every_set), _RESTARTS_AT_ONCE):
            sets, moved = (
                each[first : first + _RESTARTS_AT_ONCE] for each in (every_set, every_moved)
            )
            points, rows = centre[sets], np.arange(len(sets))
            middle = np.where(
                (between_bounds | ~np.isfinite(scales))[moved], 0, points[rows, moved]
            )
            points[rows, moved] = middle + np.resize(shifts, len(sets))
            yield _restarted(objective, points, sets, moved, scales, searches.u, to_beat)


def _restarted(
    objective: Objective,
    points: Floats,
    sets: Ints,
    moved: Ints,
    scales: Floats,
    best: Floats,
    to_beat: Floats,
) -> tuple[Searches, Ints]:
    """Search from the points, but not from where the profile is low and rises towards the best."""
    rows, one_held = np.arange(len(sets)), OneHeld(objective, sets, moved)
    adjusted = newton_search(
        one_held, points, rows, scales, _ADJUSTING_STEPS, _ADJUSTING_TOLERANCE, rough=True
    )
    slope = objective.derivatives(adjusted.u, sets).gradient[rows, moved]
    leads_back = slope * (best[sets, moved] - adjusted.u[rows, moved]) > 0
    worthwhile = ~(adjusted.regular & leads_back & (adjusted.value < to_beat[sets]))
    u, sets = adjusted.u[worthwhile], sets[worthwhile]
    return newton_search(objective, u, sets, scales, to_beat=to_beat[sets]), sets


def _still_rising(searches: Searches) -> Mask:
    """Mark the searches that were still gaining fast, as when a density becomes a spike."""
    return np.asarray(~(searches.decrement < _RISING_DECREMENT) | (searches.value == -np.inf))


def _is_spike(searches: Searches, scales: Floats) -> Mask:
    """Mark the searches that are narrowing a density to a spike at one time."""
    curvature = np.einsum("rii->ri", searches.information) * np.isfinite(scales)
    narrow = (np.abs(curvature) > _SPIKE_CURVATURE).any(axis=1)
    return np.asarray(narrow & (searches.decrement > _SPIKE_DECREMENT))


def _best(
    ends: Sequence[tuple[Searches, Ints]], singular: float, scales: Floats
) -> tuple[Searches, Mask]:
    """Return each data set's best search, and mark those whose objective proved unbounded.

    A singularity is no estimate, so a maximum beats it however high it is. It is a spike, or a
    search that is still rising and is ``singular`` above the best maximum.
    """
    first, everyone = ends[0]
    unbounded = np.zeros(len(everyone), dtype=bool)
    if len(ends) == 1:
        return first, unbounded
    best = first.take(everyone)
    best.value[~best.stationary] = -np.inf
    for others, sets in ends[1:]:
        _keep_best(best, others, sets, others.stationary)
    top = np.where(best.stationary, best.value, np.inf)
    peaks = np.where(best.regular[:, None], best.u, np.nan)
    for others, sets in ends:
        lead = others.value - top[sets]
        passed_over = _is_spike(others, scales) & (lead > 0)
        passed_over |= _still_rising(others) & (lead > singular)
        unbounded[sets[passed_over]] = True
        far = (np.abs(others.u - peaks[sets]) > _BEYOND_PRECISION * scales).any(axis=1)
        passed_over |= far & (others.decrement > lead)
        _keep_best(best, others, sets, ~others.stationary & ~passed_over)
    return best, unbounded


def _keep_best(searches: Searches, others: Searches, sets: Ints, eligible: Mask) -> None:
    """Replace each search by the first eligible one of ``others`` that no later plainly beats."""
    turns = np.arange(len(sets)) - np.searchsorted(sets, sets)
    for turn in np.unique(turns[eligible]):
        rows = np.flatnonzero((turns == turn) & eligible)
        own = sets[rows]
        margin = np.where(others.regular[rows] & ~searches.regular[own], -_TIE, _LEAST_GAIN)
        better = others.value[rows] - searches.value[own] > margin
        searches.put(own[better], others.take(rows[better]))
