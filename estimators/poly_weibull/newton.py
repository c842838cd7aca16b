"""Maximise one smooth function per row within bounds, all rows at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from simstudy.contract import Floats, Ints, Mask

_MAX_STEPS = 200
#: The line search gives up at about 1e-12 of a step.
_MAX_HALVINGS = 40
#: A coordinate this near to the bound that the gradient points at is in the active set.
_NEAR_BOUND = 1e-4
#: Armijo's condition: the share of the predicted gain that a step must achieve. The usual value.
_ARMIJO = 1e-4
#: The rounding error that is allowed for in a value.
_ABSOLUTE_ROUNDING, _RELATIVE_ROUNDING = 1e-10, 1e-13
#: A search has converged when the squared Newton decrement is below this many rounding errors.
_DECREMENT_TOLERANCE = 10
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
    """Find a local maximum by the projected Newton method (Bertsekas, 1982).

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
    best, gradients, hessians = evaluate(x, rows)
    converged = np.zeros(len(x), dtype=bool)
    for _ in range(_MAX_STEPS):
        if len(rows) == 0:
            break
        here, gradient, hessian = (each.take(rows, axis=0) for each in (x, gradients, hessians))
        to_bound = np.where(gradient > 0, high, low) - here
        active = np.abs(to_bound) < _NEAR_BOUND
        inverse, _ = invert_information(-hessian, ~active)
        step = np.where(active, to_bound, np.einsum("rij,rj->ri", inverse, gradient))
        rounding = _ABSOLUTE_ROUNDING + _RELATIVE_ROUNDING * np.abs(best[rows])
        squared_decrement = np.einsum("ri,ri->r", gradient, step)
        converged[rows] = squared_decrement < _DECREMENT_TOLERANCE * rounding
        overshoot = reduce(np.maximum, np.abs(step / longest_step.take(rows, axis=0)).T)
        step /= np.maximum(overshoot, 1)[:, None]

        # Line search: halve each step until Armijo's condition holds.
        trying = np.arange(len(rows))
        for _ in range(_MAX_HALVINGS):
            own = rows[trying]
            trial = np.minimum(np.maximum(here + step, low), high)
            value, gradients[own], hessians[own] = evaluate(trial, own)
            predicted_gain = np.einsum("ri,ri->r", gradient, trial - here).clip(min=0)
            accepted = value - best[own] >= _ARMIJO * predicted_gain - rounding[trying]
            x[own[accepted]] = trial.compress(accepted, axis=0)
            best[own[accepted]] = value[accepted]
            trying = trying[~accepted]
            if len(trying) == 0:
                break
            here, step, gradient = (
                a.compress(~accepted, axis=0) for a in (here, step / 2, gradient)
            )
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
