"""Newton's method with damping, for many functions at once.

Each search has its own state and stops on its own, so its result does not depend on the others.
Within this module the searches lie along the last axis, where NumPy is fastest.
"""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.likelihood import Objective
from simstudy.models.likelihood.jets import total

# Thresholds on the promise g' (-H)^-1 g, which is twice the gain that a full step should bring,
# and the squared distance to the maximum in standard errors.
_CLOSE, _NOISE, _LEVEL, _CONVERGED = 1e-3, 1e-6, 1e-9, 1e-12
#: A search whose promise stays below _LEVEL for this many steps has nothing left to gain.
_LEVEL_STEPS = 3
_LEAST_FRACTION = 1e-7
#: With a unit diagonal, smaller eigenvalues are lost in rounding.
_LEAST_EIGENVALUE = 1e-13


@dataclass(frozen=True)
class Ends:
    """Where n searches ended.

    Attributes
    ----------
    u, value
        The point (n, P) and its value, which is -inf if the start was impossible.
    covariance, information
        The inverse of minus the Hessian, made positive definite; and minus the Hessian; (n, P, P).
    step, promise
        The step that would have come next, and twice the gain that it promised.
    drift
        How far the point moved after its value had nearly stopped rising, or else from its start.
    regular
        Whether it is plainly a maximum: the steps died out, and the curvature is sound.
    level
        Whether the value had stopped rising, as it also does on a ridge or towards an asymptote.
    """

    u: Floats
    value: Floats
    covariance: Floats
    information: Floats
    step: Floats
    promise: Floats
    drift: Floats
    regular: Mask
    level: Mask

    def take(self, rows: Ints) -> Self:
        """Return some of the searches."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def put(self, rows: Ints, others: Self) -> None:
        """Replace some of the searches."""
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(others, field.name)


@np.errstate(all="ignore")
def climb(
    objective: Objective,
    start: Floats,
    sets: Ints,
    scales: Floats,
    steps: int = 150,
    tolerance: float = _CONVERGED,
) -> Ends:
    """Go uphill from each start (n, P), for at most ``steps`` evaluations.

    ``scales`` are the coordinates' typical scales. Where they are finite, they limit a step.
    A step that does not gain is tried again at a quarter of its length. A search is finished by
    one last step once its promise is below ``tolerance``.
    """
    n, size = start.shape
    scaled = np.isfinite(scales)
    unit = scales[scaled, None]
    origin = np.ascontiguousarray(start.T)
    u, anchor, lanes = origin, origin, np.arange(n)
    value, gradient, information = _evaluate(objective, u, sets)
    fraction, earlier, level_steps = np.ones(n), np.full(n, np.inf), np.zeros(n, dtype=np.int64)
    shapes = (size,), (), (size, size), (size, size), (size,), (), (size,)
    found = [np.empty((*shape, n)) for shape in shapes] + [np.empty(n, bool), np.empty(n, bool)]

    for remaining in range(steps, -1, -1):
        covariance, soundness = invert(information)
        step = total(covariance * gradient[:, None])
        promise = total(step * gradient)
        length = np.abs(step[scaled] / unit).max(axis=0, initial=0)
        anchor = np.where(earlier > _CLOSE, u, anchor)
        # A promise that grows belongs to a search that is leaving a plateau.
        level_steps = np.where(promise < _LEVEL, level_steps + (promise <= 1.5 * earlier), 0)
        regular = (promise < tolerance) & (soundness > 1e-4) & (length < 1e-3)
        if not scaled.all():
            regular &= (np.abs(step) <= 1e-3 * np.abs(u))[~scaled].all(axis=0)
        done = regular | (level_steps >= _LEVEL_STEPS) | (fraction < _LEAST_FRACTION)
        done |= (value == -np.inf) | (remaining == 0)

        if done.any():
            level = (promise < max(_NOISE, tolerance)) & (value > -np.inf)
            last = u + np.where(regular, step, 0), value + np.where(regular, promise / 2, 0)
            drift = u - np.where(level, anchor, origin)
            ends = *last, covariance, information, step, promise, drift, regular & level, level
            finished, going = np.flatnonzero(done), np.flatnonzero(~done)
            places = lanes[finished]
            for whole, part in zip(found, ends, strict=True):
                whole[..., places] = part.take(finished, axis=-1)
            if len(going) == 0:
                break
            u, value, gradient, information, step, promise, length = _kept(
                going, u, value, gradient, information, step, promise, length
            )
            lanes, origin, anchor, fraction, level_steps = _kept(
                going, lanes, origin, anchor, fraction, level_steps
            )

        # The longest step grows with the way already made, so that far places take few steps.
        reach = 2 + np.abs((u - origin)[scaled] / unit).max(axis=0, initial=0) / 2
        share = fraction * np.minimum(1, reach / length)
        trial = u + share * step
        reached = _evaluate(objective, trial, sets[lanes])
        rounding = np.where(promise < _NOISE, 1e-8, 0) + 1e-14 * np.abs(value)
        gained = reached[0] - value >= 1e-4 * share * promise - rounding
        if gained.all():
            u, (value, gradient, information) = trial, reached
        else:
            pairs = zip((trial, *reached), (u, value, gradient, information), strict=True)
            u, value, gradient, information = (np.where(gained, new, old) for new, old in pairs)
        fraction, earlier = np.where(gained, np.minimum(1, 2 * fraction), fraction / 4), promise
    return Ends(*(array.T for array in found))


def _kept(lanes: Ints, *arrays: Any) -> list[Any]:
    return [array.take(lanes, axis=-1) for array in arrays]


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
    swept, soundness = matrices.copy(), np.ones(matrices.shape[-1])
    for k in range(len(matrices)):  # Gauss-Jordan sweeps leave minus the inverse
        pivot, row = swept[k, k].copy(), swept[k].copy()
        soundness = np.minimum(soundness, pivot / np.abs(matrices[k, k]))
        ratios = row / pivot
        swept -= ratios[:, None] * row
        swept[k] = swept[:, k] = ratios
        swept[k, k] = -1 / pivot
    inverse = np.negative(swept, out=swept)
    if len(odd := np.flatnonzero(~(soundness > 10 * _LEAST_EIGENVALUE))):
        inverse[..., odd], soundness[odd] = _positive_inverse(matrices[..., odd]), 0
    return inverse, soundness


def _positive_inverse(matrices: Floats) -> Floats:
    # A diagonal entry may vanish by chance, so it is given a little of the rest of its row.
    diagonal = np.abs(np.einsum("iin->in", matrices))
    borrowed = np.minimum(1e-6 * np.abs(matrices).max(axis=0), 1e-6)
    size = np.sqrt(np.maximum(diagonal, borrowed).clip(min=1e-100))
    units = size[:, None] * size
    values, vectors = np.linalg.eigh((matrices / units).T)
    weighted = vectors.T / np.abs(values.T).clip(min=_LEAST_EIGENVALUE)[:, None]
    return np.asarray(total(weighted[:, :, None] * vectors.T[:, None]) / units)
