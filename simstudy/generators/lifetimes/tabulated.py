"""Turn drawn values of H into times by a table, where each would otherwise need a search.

The table is a polynomial in log H for each of many cells. A cell is used only if it agrees with
the search to rounding, so kinks and far tails are still searched, and the draws are the same.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import numpy as np

from simstudy.contract import Floats
from simstudy.models.compiler.loading import has_closed_inverse
from simstudy.models.mechanism import Mechanism

_LEAST_LOG, _CELLS_PER_UNIT, _CELLS = -16, 100, 2000
_DEGREE = 5
#: Where in a cell the polynomial is fitted, at Chebyshev's points, and where it errs most.
_NODES = (1 + np.polynomial.chebyshev.chebpts1(_DEGREE + 1)) / 2
_CHECKS = np.array([0, 0.5, 1])
_TOLERANCE = 1e-13  # relative to the time
_AT_ONCE = 2**13  # so that NumPy's temporaries stay in the processor's cache


def times_at(mechanism: Mechanism, hazard: Floats) -> Floats:
    """Return `Mechanism.inverse`."""
    varies = mechanism.values.ndim > 1 or any(map(np.ndim, mechanism.conditions.values()))
    (law, _), *rivals = mechanism.laws
    if varies or law.discrete or (not rivals and has_closed_inverse(law.at(None))):
        return mechanism.inverse(hazard)
    table, time = _table(_Point.of(mechanism)), hazard.copy(order="K")
    flat = time.ravel(order="K")
    for first in range(0, len(flat), _AT_ONCE):
        some = flat[first : first + _AT_ONCE]
        some[:] = _looked_up(table, some)
    if (searched := np.isnan(time)).any():
        time[searched] = mechanism.inverse(hazard[searched])
    return time


@dataclass(frozen=True)
class _Point:
    """A mechanism at one point, which can be a key."""

    mechanism: Mechanism = field(compare=False)
    identity: Hashable

    @classmethod
    def of(cls, mechanism: Mechanism) -> Self:
        laws = tuple((law, tuple(values)) for law, values in mechanism.laws)
        conditions = tuple((name, float(x)) for name, x in mechanism.conditions.items())
        return cls(mechanism, (laws, mechanism.copula, conditions))


@lru_cache(maxsize=32)
@np.errstate(all="ignore")
def _table(point: _Point) -> Floats:
    """Return the coefficients (degree + 1, cells), which are NaN for the cells not to be used."""
    places = np.arange(_CELLS) + np.concatenate([_NODES, _CHECKS])[:, None]
    times = point.mechanism.inverse(np.exp(_LEAST_LOG + places / _CELLS_PER_UNIT))
    fitted, checked = np.split(times, [len(_NODES)])
    # Newton's form, from divided differences, needs no sum whose order could vary by machine.
    for k in range(1, len(_NODES)):
        fitted[k:] = (fitted[k:] - fitted[k - 1]) / (_NODES[k:] - _NODES[k - 1])[:, None]
    error = _polynomial(fitted[:, None].repeat(len(_CHECKS), axis=1), _CHECKS[:, None]) - checked
    usable = np.asarray((np.abs(error) < _TOLERANCE * np.abs(checked)).all(axis=0))
    usable[[0, -1]] = False  # These also stand for all beyond them.
    return np.where(usable, fitted, np.nan)


@np.errstate(all="ignore")
def _looked_up(table: Floats, hazard: Floats) -> Floats:
    place = (np.log(hazard) - _LEAST_LOG) * _CELLS_PER_UNIT
    cell = np.floor(place)
    return _polynomial(table.take(cell.astype(np.int64), axis=1, mode="clip"), place - cell)


def _polynomial(coefficients: Floats, x: Floats) -> Floats:
    """Evaluate Newton's form, in the place of its last coefficient."""
    value: Floats = coefficients[-1]
    for coefficient, node in zip(coefficients[-2::-1], _NODES[-2::-1], strict=True):
        value *= x - node
        value += coefficient
    return value
