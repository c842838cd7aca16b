"""Newton's method with a backtracking line search, for many functions at once.

Each iteration solves for the Newton step, with the eigenvalues made positive where the Hessian is
not negative definite (`invert`); stops the searches that have converged or stalled; limits the
length of the other steps; and accepts those that satisfy the Armijo condition. See Nocedal and
Wright (2006), chapter 3.

The "decrement" is g' (-H)^-1 g, the square of the Newton decrement: twice the predicted gain of a
full step, and the squared distance to the maximum in standard errors.

Each search has its own state and stops on its own, so its result does not depend on the others.
Within this module the searches lie along the last axis, where NumPy is fastest.
"""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.likelihood import Derivatives, Objective
from simstudy.models.likelihood.jets import total

#: Below this decrement the value has nearly stopped rising, and further movement counts as drift.
_NEAR_MAXIMUM = 1e-3
#: Below this decrement a point is stationary, and a gain may be hidden by rounding.
_STATIONARY = 1e-6
#: Below this decrement the point is a millionth of a standard error from the maximum.
_CONVERGED = 1e-12
#: A search whose decrement stays below _STALLED for _STALLED_STEPS has nothing left to gain.
_STALLED, _STALLED_STEPS = 1e-9, 3
#: A decrement that grows by more than this factor belongs to a search that is leaving a plateau.
_PLATEAU_GROWTH = 1.5
#: A search whose decrement is falling, and below the first of these, has at most the second times
#: that decrement left to gain. Towards an asymptote it has about once as much.
_LEVELLING, _HOPED_GAIN = 1.0, 10
#: At a regular maximum no relative pivot of the information is smaller, as it is on a ridge.
_REGULAR_PIVOT = 1e-4
#: Nor is the next step longer, relative to its coordinate's scale, as it is towards an asymptote.
_REGULAR_STEP = 1e-3
#: The share of the gain predicted by the slope that a step must bring: the textbook's value.
_ARMIJO_SLOPE = 1e-4
#: The loss that is put down to rounding: at a stationary point, and relative to any value.
_ABSOLUTE_ROUNDING, _RELATIVE_ROUNDING = 1e-8, 1e-14
#: The line search has failed once it has backtracked to this share of the Newton step.
_LEAST_STEP_SIZE = 1e-7
#: The longest first step, in typical scales: a quadratic model seldom holds further.
_FIRST_RADIUS = 2
#: A diagonal entry may vanish by chance, so it is given this share of the rest of its row.
_DIAGONAL_FLOOR = 1e-6
#: With a unit diagonal, smaller eigenvalues are lost in rounding.
_LEAST_EIGENVALUE = 1e-13


@dataclass(frozen=True)
class Searches:
    """Where n searches ended.

    Attributes
    ----------
    u, value
        The point (n, P) and its value, which is -inf if the start was impossible.
    covariance, information
        The inverse of minus the Hessian, made positive definite; and minus the Hessian; (n, P, P).
    step, decrement
        The step that would have come next, and twice its predicted gain.
    drift
        How far the point moved after its value had nearly stopped rising, or else from its start.
    regular
        Whether it is plainly a maximum: the steps died out, and the Hessian is negative definite.
    stationary
        Whether the value had stopped rising, as it also does on a ridge or towards an asymptote.
    """

    u: Floats
    value: Floats
    covariance: Floats
    information: Floats
    step: Floats
    decrement: Floats
    drift: Floats
    regular: Mask
    stationary: Mask

    def take(self, rows: Ints) -> Self:
        """Return some of the searches."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def put(self, rows: Ints, others: Self) -> None:
        """Replace some of the searches."""
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(others, field.name)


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


@np.errstate(all="ignore")
def newton_search(
    objective: Objective,
    start: Floats,
    sets: Ints,
    scales: Floats,
    steps: int = 150,
    tolerance: float = _CONVERGED,
    *,
    rough: bool = False,
    to_beat: Floats | None = None,
) -> Searches:
    """Go uphill from each start (n, P), for at most ``steps`` evaluations.

    ``scales`` are the coordinates' typical scales. Where they are finite, they limit a step.
    A step that does not gain is tried again at a quarter of its length. A search is finished by
    one last step once its decrement is below ``tolerance``, and unless it may be ``rough``, the
    maximum is plainly regular. It is given up once it levels off below its value ``to_beat``.
    """
    n, size = start.shape
    scaled = np.isfinite(scales)
    unit = scales[scaled, None]
    origin = np.ascontiguousarray(start.T)
    u = drift_origin = origin
    active = np.arange(n)
    value, gradient, information = _evaluate(objective, u, sets)
    step_size = np.ones(n)
    last_decrement = np.full(n, np.inf)
    stalled_steps = np.zeros(n, dtype=np.int64)
    results = _empty_results(n, size)

    for remaining in range(steps, -1, -1):
        covariance, least_pivot = invert(information)
        step = total(covariance * gradient[:, None])
        decrement = total(step * gradient)
        length = _scaled_norm(step, scaled, unit)
        drift_origin = np.where(last_decrement > _NEAR_MAXIMUM, u, drift_origin)
        not_growing = decrement <= _PLATEAU_GROWTH * last_decrement
        stalled_steps = np.where(decrement < _STALLED, stalled_steps + not_growing, 0)
        regular = decrement < tolerance
        if not rough:
            regular &= (least_pivot > _REGULAR_PIVOT) & (length < _REGULAR_STEP)
            regular &= (np.abs(step[~scaled]) <= _REGULAR_STEP * np.abs(u[~scaled])).all(axis=0)
        done = regular | (stalled_steps >= _STALLED_STEPS) | (step_size < _LEAST_STEP_SIZE)
        done |= (value == -np.inf) | (remaining == 0)
        if to_beat is not None:
            levelling = decrement < np.minimum(last_decrement, _LEVELLING)
            done |= levelling & (value + _HOPED_GAIN * decrement < to_beat[active])

        if done.any():
            stationary = (decrement < max(_STATIONARY, tolerance)) & (value > -np.inf)
            current = {
                "u": u + np.where(regular, step, 0),
                "value": value + np.where(regular, decrement / 2, 0),
                "covariance": covariance,
                "information": information,
                "step": step,
                "decrement": decrement,
                "drift": u - np.where(stationary, drift_origin, origin),
                "regular": regular & stationary,
                "stationary": stationary,
            }
            finished, going = np.flatnonzero(done), np.flatnonzero(~done)
            places = active[finished]
            for name, array in current.items():
                results[name][..., places] = array.take(finished, axis=-1)
            if len(going) == 0:
                break
            u, value, gradient, information, step, decrement, length = _kept(
                going, u, value, gradient, information, step, decrement, length
            )
            active, origin, drift_origin, step_size, stalled_steps = _kept(
                going, active, origin, drift_origin, step_size, stalled_steps
            )

        # The longest step grows with the distance covered, so that far places take few steps.
        radius = _FIRST_RADIUS + _scaled_norm(u - origin, scaled, unit) / 2
        share = step_size * np.minimum(1, radius / length)
        trial = u + share * step
        at_trial = _evaluate(objective, trial, sets[active])
        accepted = _satisfies_armijo(value, at_trial[0], share, decrement)
        if not accepted.all():
            accepted |= _within_noise(value - at_trial[0], information[scaled, scaled], decrement)
        if accepted.all():
            u = trial
            value, gradient, information = at_trial
        else:
            pairs = zip((trial, *at_trial), (u, value, gradient, information), strict=True)
            u, value, gradient, information = (np.where(accepted, new, old) for new, old in pairs)
        step_size = np.where(accepted, np.minimum(1, 2 * step_size), step_size / 4)
        last_decrement = decrement
    return Searches(**{name: array.T for name, array in results.items()})


def _empty_results(n: int, size: int) -> dict[str, np.ndarray]:
    """Return room for each field of `Searches`, with the searches along the last axis."""
    return {
        **{name: np.empty(n) for name in ("value", "decrement")},
        **{name: np.empty(n, dtype=bool) for name in ("regular", "stationary")},
        **{name: np.empty((size, n)) for name in ("u", "step", "drift")},
        **{name: np.empty((size, size, n)) for name in ("covariance", "information")},
    }


def _scaled_norm(move: Floats, scaled: Mask, unit: Floats) -> Floats:
    """Return the maximum norm of moves (P, n), over the coordinates that have a typical scale."""
    return np.asarray(np.abs(move[scaled] / unit).max(axis=0, initial=0))


def _satisfies_armijo(value: Floats, trial_value: Floats, share: Floats, decrement: Floats) -> Mask:
    """Mark the steps, each a ``share`` of Newton's, that gain enough (Armijo, 1966)."""
    rounding = np.where(
        decrement < _STATIONARY, _ABSOLUTE_ROUNDING, 0
    ) + _RELATIVE_ROUNDING * np.abs(value)
    return np.asarray(trial_value - value >= _ARMIJO_SLOPE * share * decrement - rounding)


def _within_noise(loss: Floats, curvature: Floats, decrement: Floats) -> Mask:
    """Mark the last steps whose loss may be rounding, from which the gradient suffers less.

    A huge ``curvature`` in a logarithm comes from terms of that size, which cancel in the value.
    """
    noise = np.minimum(_RELATIVE_ROUNDING * np.abs(curvature).max(axis=0, initial=0), _NEAR_MAXIMUM)
    return np.asarray((loss < noise) & (decrement < noise))


def _kept(searches: Ints, *arrays: Any) -> list[Any]:
    return [array.take(searches, axis=-1) for array in arrays]


def _evaluate(objective: Objective, u: Floats, sets: Ints) -> tuple[Floats, Floats, Floats]:
    """Return the value, which is -inf unless all is finite, the gradient and minus the Hessian."""
    value, gradient, hessian = objective.derivatives(u.T, sets)
    gradient, information = gradient.T, -hessian.T
    finite = np.isfinite(value + gradient.sum(axis=0) + information.sum(axis=(0, 1)))
    if finite.all():
        return value, gradient, information
    gradient, information = np.where(finite, gradient, 0), np.where(finite, information, 0)
    return np.where(finite, value, -np.inf), gradient, information


def invert(matrices: Floats) -> tuple[Floats, Floats]:
    """Invert symmetric matrices (P, P, n), and return their least pivots relative to the diagonal.

    Where a matrix is not positive definite, that pivot is 0, and the eigenvalues are first made
    positive, so that a Newton step still goes uphill.
    """
    swept = matrices.copy()
    least_pivot = np.ones(matrices.shape[-1])
    for k in range(len(matrices)):  # Gauss-Jordan sweeps leave minus the inverse
        pivot, row = swept[k, k].copy(), swept[k].copy()
        least_pivot = np.minimum(least_pivot, pivot / np.abs(matrices[k, k]))
        ratios = row / pivot
        swept -= ratios[:, None] * row
        swept[k] = swept[:, k] = ratios
        swept[k, k] = -1 / pivot
    inverse = np.negative(swept, out=swept)
    if len(indefinite := np.flatnonzero(~(least_pivot > 10 * _LEAST_EIGENVALUE))):
        inverse[..., indefinite] = _positive_inverse(matrices[..., indefinite])
        least_pivot[indefinite] = 0
    return inverse, least_pivot


def _positive_inverse(matrices: Floats) -> Floats:
    """Scale to a unit diagonal, and invert with the eigenvalues' absolute values."""
    diagonal = np.abs(np.einsum("iin->in", matrices))
    borrowed = np.minimum(_DIAGONAL_FLOOR * np.abs(matrices).max(axis=0), _DIAGONAL_FLOOR)
    size = np.sqrt(np.maximum(diagonal, borrowed).clip(min=1e-100))
    units = size[:, None] * size
    values, vectors = np.linalg.eigh((matrices / units).T)
    weighted = vectors.T / np.abs(values.T).clip(min=_LEAST_EIGENVALUE)[:, None]
    return np.asarray(total(weighted[:, :, None] * vectors.T[:, None]) / units)
