"""Maximise one smooth function per row within bounds, all rows at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from simstudy.contract import Floats, Ints, Mask

_MAX_STEPS = 200
_MAX_HALVINGS = 40
_NEAR_BOUND = 1e-4
#: With a unit diagonal, an information matrix is singular if it has an eigenvalue below this.
_SINGULAR = 1e-8


@dataclass(frozen=True)
class NewtonResult:
    """Where searches ended: ``x`` has shape (R, d) and the others (R,)."""

    x: Floats
    value: Floats
    converged: Mask

    def take(self, rows: Ints) -> "NewtonResult":
        """Return these rows."""
        return NewtonResult(self.x[rows], self.value[rows], self.converged[rows])


def maximise(
    evaluate: Callable[[Floats, Ints], tuple[Floats, Floats, Floats]],
    start: Floats,
    low: Floats,
    high: Floats,
    longest_step: Floats,
) -> NewtonResult:
    """Climb to a local maximum by the projected Newton method.

    A row stops on its own, so its result does not depend on the others.

    Parameters
    ----------
    evaluate
        ``(x, rows)`` gives those rows' values, gradients and Hessians.
    start, longest_step : shape (R, d)
    low, high : shape (d,)
        Equal bounds fix a coordinate.
    """
    x = start.clip(low, high)
    rows = np.arange(len(x))
    (best, gradients, hessians), converged = evaluate(x, rows), np.zeros(len(x), dtype=bool)
    for _ in range(_MAX_STEPS):
        if len(rows) == 0:
            break
        here, gradient, hessian = (each.take(rows, axis=0) for each in (x, gradients, hessians))
        ahead = np.where(gradient > 0, high, low) - here
        held = np.abs(ahead) < _NEAR_BOUND
        inverse, _ = invert_information(-hessian, ~held)
        step = np.where(held, ahead, np.einsum("rij,rj->ri", inverse, gradient))
        rounding = 1e-10 + 1e-13 * np.abs(best[rows])
        converged[rows] = np.einsum("ri,ri->r", gradient, step) < 10 * rounding
        overshoot = reduce(np.maximum, np.abs(step / longest_step.take(rows, axis=0)).T)
        step /= np.maximum(overshoot, 1)[:, None]

        trying = np.arange(len(rows))  # Halve each step until Armijo's condition holds.
        for _ in range(_MAX_HALVINGS):
            trial, own = np.minimum(np.maximum(here + step, low), high), rows[trying]
            reached, gradients[own], hessians[own] = evaluate(trial, own)
            predicted_gain = np.einsum("ri,ri->r", gradient, trial - here).clip(min=0)
            better = reached - best[own] >= 1e-4 * predicted_gain - rounding[trying]
            x[own[better]], best[own[better]] = trial.compress(better, axis=0), reached[better]
            if len(trying := trying[~better]) == 0:
                break
            here, step, gradient = (a.compress(~better, axis=0) for a in (here, step / 2, gradient))
        rows = np.delete(rows, trying)
        rows = rows[~converged[rows]]
    return NewtonResult(x, best, converged)


def invert_information(information: Floats, free: Mask) -> tuple[Floats, Mask]:
    """Invert the part of each (d, d) matrix that ``free`` selects, leaving 0 elsewhere.

    Also say where that part is positive definite. Elsewhere its eigenvalues are first made
    positive, so that a Newton step still goes uphill (Nocedal and Wright, 2006, section 3.4).
    """
    with np.errstate(all="ignore"):
        roots = np.sqrt(np.abs(np.diagonal(information, axis1=1, axis2=2)))
        units = np.where(free, 1 / np.fmax(roots, _SINGULAR), 0)
        scaling = units[:, :, None] * units[:, None, :]
        scaled = np.where(scaling == 0, np.eye(free.shape[1]), information * scaling)
    values, vectors = np.linalg.eigh(np.where(np.isfinite(scaled), scaled, 0))
    positive = np.maximum(np.abs(values), _SINGULAR)
    inverse = (vectors / positive[:, None, :]) @ vectors.transpose(0, 2, 1)
    return inverse * scaling, values[:, 0] > _SINGULAR
