"""Solve one equation per row, all rows at once."""

from collections.abc import Callable

import numpy as np

from simstudy.contract import Floats, Ints

_MAX_STEPS = 200
#: A step is trusted if it is at most this share of the last; else bisection would be about as fast.
_CONTRACTION = 0.7
#: A bracket this narrow, relative to x, is at the limit of rounding.
_NARROWEST = 1e-14


def increasing_root(
    propose: Callable[[Floats, Ints], tuple[Floats, Floats]],
    start: Floats,
    low: Floats,
    high: Floats,
    tolerance: Floats,
) -> Floats:
    """Find where each row's function crosses zero upwards, by Newton-like steps or bisection.

    SciPy's batched solvers use either a bracket or derivatives; this needs both. A row stops on
    its own, so its result does not depend on the others.

    Parameters
    ----------
    propose
        ``propose(x, rows)`` gives the function's value and the step to take, for those rows.
    start, low, high : shape (R,)
        The first guess and a bracket. Without a crossing, the result is an end of the bracket.
    tolerance : shape (R,)
        A proposed step this small is the last; the error left is far smaller than the step.

    Returns
    -------
    shape (R,); NaN where the bracket is NaN.
    """
    root = np.full(len(start), np.nan)
    rows = np.arange(len(start))
    x = np.clip(start, low, high)
    previous = high - low
    for _ in range(_MAX_STEPS):
        value, step = propose(x, rows)
        low, high = np.where(value <= 0, x, low), np.where(value >= 0, x, high)
        size = np.abs(step)
        inside = (low <= x + step) & (x + step <= high)
        converged = inside & (size <= tolerance)
        trusted = converged | (inside & (size < _CONTRACTION * previous))
        x = np.where(trusted, x + step, (low + high) / 2)
        previous = np.where(trusted, size, high - low)
        root[rows] = x
        going = np.flatnonzero(~converged & (high - low > _NARROWEST * (1 + np.abs(x))))
        if len(going) == 0:
            break
        if len(going) < len(rows):
            rows = rows[going]
            x, low, high, previous, tolerance = (
                array[going] for array in (x, low, high, previous, tolerance)
            )
    return root


def halley(excess: Floats, density: Floats, log_slope: Floats) -> tuple[Floats, Floats]:
    """Propose Halley's step towards a quantile, from F - p, F' and F'' / F'.

    Far from the root its correction is unreliable, so it at most halves or doubles Newton's step.
    """
    newton = -excess / density
    return excess, newton / np.clip(1 + newton * log_slope / 2, 0.5, 2)
