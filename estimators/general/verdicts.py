"""Say why a search did not end at a regular maximum: a bound, a flat ridge, or a limit."""

from collections.abc import Iterator

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.parameters import Parameters

from .newton import Searches, invert
from .problem import Problem

NO_START = "no parameters were found at which these data are possible"
NOT_CONVERGED = "the search did not converge"

#: With less information than this, a parameter goes on to its bound without moving the others.
_BOUNDARY_INFORMATION = 1e-4
#: Below this decrement a search towards a limit is a tenth of a standard error from its best fit.
_LEVEL_DECREMENT = 1e-2
#: A penalty holds the flat directions at so many times the least curvature, and at least this.
_PENALTY_FACTOR, _LEAST_PENALTY = 30, 1e-4
#: In typical scales: a next step that shows movement, and a drift that shows a direction.
_MOVING_STEP, _DRIFTED = 0.01, 0.2
#: Along a narrow ridge, a search that is cut short may still be going on in such small steps.
_CREEPING_STEP = 1e-3
#: Below these decrements, such a step and such a drift are rounding error.
_STEP_NOISE, _DRIFT_NOISE = 1e-20, 1e-14
#: While the value still rises, a squared step above this share of the variance is movement too.
_MOVING_VARIANCE_SHARE = 1e-8
#: A search that was cut short diverges if it has come _FAR, in typical scales, and still moves.
#: Beyond _VERY_FAR it need not move, since rounding may have brought it to a halt.
_FAR, _VERY_FAR = 3, 20
#: A number without bounds that ends below this share of its start is not going to infinity.
_SHRUNK = 0.5
#: Estimates with a higher correlation move as one.
_TIED = 0.99
#: A parameter is not identified if its variance inflation factor, or its logarithm's variance, is
#: larger. A flexible law has a lower limit, as searches stop anywhere along its ridges.
_FLAT_INFLATION, _FLAT_VARIANCE, _FLEXIBLE_FLAT_VARIANCE = 1e10, 1e7, 50**2


def steadied_covariance(searches: Searches, scales: Floats, wanted: Mask) -> Floats:
    """Return the covariances under a penalty that only a flat direction feels."""
    if len(rows := np.flatnonzero(wanted & (searches.decrement < _LEVEL_DECREMENT))) == 0:
        return np.broadcast_to(np.nan, searches.covariance.shape)
    steadied, some = np.full(searches.covariance.shape, np.nan), searches.take(rows)
    unit = np.where(np.isfinite(scales), scales, np.abs(some.u) + (some.u == 0))
    widest = (np.einsum("rii->ri", some.covariance) / unit**2).max(axis=1, keepdims=True)
    penalty = np.maximum(_LEAST_PENALTY, _PENALTY_FACTOR / widest) / unit**2
    information = some.information + penalty[:, None] * np.eye(len(scales))
    steadied[rows] = invert(information.T)[0].T
    return steadied


def diagnose(
    searches: Searches, start: Floats, problem: Problem, parameters: Parameters, blocked: Mask
) -> tuple[Mask, Mask, Floats, dict[str, Mask]]:
    """Return the parameters that are lost, those on a bound, their limits, and the reasons."""
    lost, on_bound = np.zeros_like(blocked), np.zeros_like(blocked)
    limit = np.full(blocked.shape, np.nan, order="F")
    if len(rows := np.flatnonzero(~searches.regular)) == 0:
        return lost, on_bound, limit, {}
    searches = searches.take(rows)
    travel = (searches.u - start[rows]) / _units(searches, parameters.scales)
    unsettled = _unsettled(searches, parameters.scales, problem.flexible)
    direction = _directions(searches, parameters.scales, travel, unsettled & ~blocked[rows])
    direction *= np.isfinite(parameters.scales) | (abs(searches.u) > _SHRUNK * abs(start[rows]))
    unsettled = (unsettled | (direction != 0)) & ~blocked[rows]
    direction *= unsettled
    lower, upper = np.reshape(parameters.bounds, (-1, 2)).T
    towards_edge = direction * [each.edge for each in parameters.values()] > 0
    has_goal = np.isfinite(np.where(direction > 0, upper, lower)) | towards_edge
    # On a bound, a parameter can finish its way alone. On a ridge, others must move with it.
    alone = np.abs(np.einsum("rii->ri", searches.information)) < _BOUNDARY_INFORMATION
    arrives = (direction != 0) & has_goal & alone & searches.stationary[:, None]
    diverges = ((direction != 0) & ~arrives).any(axis=1, keepdims=True)
    # Where a law diverges to a limit outside its family, none of its parameters has a meaning.
    unsettled |= diverges & (unsettled @ problem.bound_up) & ~blocked[rows]
    on_bound[rows] = arrives & ~diverges
    lost[rows] = unsettled & ~on_bound[rows]
    flat = _is_flat(searches, np.isfinite(parameters.scales), problem.flexible)
    resting = (
        diverges & lost[rows] & np.where(searches.stationary[:, None], ~flat, abs(travel) < _FAR)
    )
    limit[rows] = np.select([direction != 0, resting], [direction * np.inf, searches.u], np.nan)

    reasons: dict[str, Mask] = {}
    found = _reasons(searches, parameters, unsettled, direction, diverges[:, 0], on_bound[rows])
    for reason, among, where in found:
        reasons.setdefault(reason, np.zeros_like(blocked))[rows[among]] |= where[among]
    return lost, on_bound, limit, reasons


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


def _units(searches: Searches, scales: Floats) -> Floats:
    """Return the typical scales, or for a number without bounds a tenth of its size."""
    return np.where(np.isfinite(scales), scales, np.abs(searches.u) / 10)


def _unsettled(searches: Searches, scales: Floats, flexible: Mask) -> Mask:
    """Mark the coordinates that have not converged."""
    variance = np.einsum("rii->ri", searches.covariance)
    step, drift = searches.step, searches.drift
    decrement = searches.decrement[:, None]
    stationary = searches.stationary[:, None]
    logarithmic = np.isfinite(scales)
    unit = _units(searches, scales)

    drifted = np.abs(drift) > _DRIFTED * unit
    # However little it gains, a number without bounds that keeps growing is not rounding about 0.
    outwards = (drift * searches.u > 0) & (np.abs(drift) < np.abs(searches.u))
    growing = ~logarithmic & drifted & outwards & (step * drift > 0)
    moving = (np.abs(step) > _MOVING_STEP * unit) & ((decrement > _STEP_NOISE) | growing)
    unsettled = moving | _is_flat(searches, logarithmic, flexible)
    unsettled |= drifted & (stationary & (decrement > _DRIFT_NOISE))
    unsettled |= ~stationary & (step**2 > _MOVING_VARIANCE_SHARE * variance)
    # While the value still rises, a parameter that is tied to a moving one is no better off.
    tied = ((searches.information != 0) & unsettled[:, None]).any(axis=2)
    unsettled |= ~stationary & tied
    return np.asarray(unsettled)


def _directions(searches: Searches, scales: Floats, travel: Floats, unsettled: Mask) -> Ints:
    """Return the sign of each coordinate's way to a bound or to infinity, or 0 if it has none.

    ``travel`` is its distance from the data set's first start, in typical scales. The last steps of
    a search are often noise, so it is the way as a whole that counts.
    """
    unit = _units(searches, scales)
    step, drift = searches.step / unit, searches.drift / unit
    very_far = np.abs(travel * unit) > _VERY_FAR * scales
    # A vast step comes of a curvature that is lost in rounding, and so its sign says nothing.
    ahead = np.where(np.abs(step) > _VERY_FAR, np.abs(travel), np.sign(step) * travel)
    onwards = ((np.abs(step) > _CREEPING_STEP) & (ahead > _FAR) & unsettled) | very_far
    # A number without bounds slides along a curved ridge too, but then comes to rest.
    at_rest = (searches.decrement[:, None] < _DRIFT_NOISE) & (np.abs(step) < _DRIFTED)
    drifted = (np.abs(drift) > _DRIFTED) & unsettled & (np.isfinite(scales) | ~at_rest)
    way = np.where(
        searches.stationary[:, None], drifted * np.where(very_far, travel, drift), onwards * travel
    )
    way = np.sign(np.nan_to_num(way))

    # Along a curved ridge some go slowly, but they have come far and are tied to one that runs.
    se = np.sqrt(np.einsum("rii->ri", searches.covariance))
    correlation = searches.covariance / se[:, None] / se[..., None]
    drawn = (correlation * way[:, None] * np.sign(travel)[..., None] > _TIED).any(axis=2)
    follows = (way == 0) & drawn & (np.abs(travel) > _FAR)
    return np.where(follows, np.sign(travel), way).astype(np.int64)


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
