"""Invert many small symmetric matrices, compiled. Import this module only where it is used."""

import math
from functools import partial

import numpy as np

from simstudy.compiled import compiled, kernel
from simstudy.contract import Floats, Mask

#: With a unit diagonal, an information matrix is singular if it has an eigenvalue below this.
_SINGULAR = 1e-8
#: Matrices that need their eigenvalues wait for so many others, to be diagonalised side by side.
_LANES = 128


@kernel
def invert(information: Floats, free: Mask) -> tuple[Floats, Mask]:
    """Invert the part of each (d, d) matrix that ``free`` selects, leaving 0 elsewhere.

    Also say where that part is positive definite. Elsewhere its eigenvalues are first made
    positive, so that a Newton step still goes uphill.
    """
    rows, size = free.shape
    inverse, definite = np.zeros(information.shape), np.ones(rows, np.bool_)
    units, swept = np.empty((rows, size)), np.empty((size, size))
    hard, waiting = np.empty((size, size, _LANES)), np.empty(_LANES, np.int64)
    count = 0
    for r in range(rows):
        for i in range(size):
            units[r, i] = 1 / max(math.sqrt(abs(information[r, i, i])), 1e-8) if free[r, i] else 0.0
        for i in range(size):
            for j in range(size):
                used = units[r, i] * units[r, j] != 0
                entry = information[r, i, j] * units[r, i] * units[r, j] if used else 1.0 * (i == j)
                hard[i, j, count] = swept[i, j] = entry if math.isfinite(entry) else 0.0
        if _sweep(swept):
            _store(swept, units, r, inverse)
        else:
            waiting[count] = r
            count += 1
        if count == _LANES or r == rows - 1:
            vectors = _diagonalise(hard, count)
            for lane in range(count):
                definite[waiting[lane]] = _reflect(hard, vectors, lane, swept)
                _store(swept, units, waiting[lane], inverse)
            count = 0
    return inverse, definite


@partial(compiled, forceinline=True)
def _store(swept: Floats, units: Floats, r: int, inverse: Floats) -> None:
    """Scale minus an inverse back."""
    for i in range(len(swept)):
        for j in range(len(swept)):
            if units[r, i] * units[r, j]:
                inverse[r, i, j] = -swept[i, j] * units[r, i] * units[r, j]


@partial(compiled, forceinline=True)
def _reflect(values: Floats, vectors: Floats, lane: int, out: Floats) -> bool:
    """Write minus the inverse, with all eigenvalues made positive. Return whether they were."""
    definite = True
    for k in range(len(out)):
        definite &= values[k, k, lane] > _SINGULAR
        weight = 1 / max(abs(values[k, k, lane]), _SINGULAR)
        for i in range(len(out)):
            for j in range(len(out)):
                term = weight * vectors[i, k, lane] * vectors[j, k, lane]
                out[i, j] = (out[i, j] if k else 0.0) - term
    return definite


@partial(compiled, forceinline=True)
def _sweep(matrix: Floats) -> bool:
    """Leave minus the inverse in place, if the matrix is plainly positive definite."""
    size, trace = len(matrix), 0.0
    for k in range(size):
        if not matrix[k, k] > _SINGULAR:
            return False
        inverse = 1 / matrix[k, k]
        for i in range(size):
            for j in range(size):
                if i != k and j != k:
                    matrix[i, j] -= matrix[i, k] * matrix[k, j] * inverse
        for i in range(size):
            matrix[i, k] = matrix[k, i] = matrix[i, k] * inverse
        matrix[k, k] = -inverse
    for k in range(size):
        trace -= matrix[k, k]
    return trace < 1 / _SINGULAR


@compiled
def _diagonalise(matrices: Floats, lanes: int) -> Floats:
    """Leave the eigenvalues on the diagonals, by Jacobi's rotations, and return the eigenvectors.

    The matrices lie along the last axis. One that needs no rotation is turned by 0, which leaves
    it as it is.
    """
    size, rotated = len(matrices), 1
    vectors, cosine, sine = np.zeros_like(matrices), np.empty(lanes), np.empty(lanes)
    for i in range(size):
        for lane in range(lanes):
            vectors[i, i, lane] = 1
    while rotated:
        rotated = 0
        for p in range(size):
            for q in range(p):
                rotated += _turn(matrices[p, p], matrices[q, q], matrices[p, q], cosine, sine)
                for k in range(size):
                    _rotate(vectors[k, p], vectors[k, q], cosine, sine)
                    if k not in (p, q):  # Only the lower triangle is kept up.
                        with_p, with_q = (max(k, p), min(k, p)), (max(k, q), min(k, q))
                        _rotate(matrices[with_p], matrices[with_q], cosine, sine)
    return vectors


@compiled
def _turn(first: Floats, second: Floats, between: Floats, cosine: Floats, sine: Floats) -> int:
    """Find the rotations that clear an entry, and apply them to its block. Return their number."""
    turned = 0
    for lane in range(cosine.size):
        off, gap = between[lane], (second[lane] - first[lane]) / 2
        needed = abs(off) > 1e-13 * (1 + abs(first[lane]) + abs(second[lane]))
        tangent = off / (gap + math.copysign(math.sqrt(gap * gap + off * off), gap))
        tangent = tangent if needed else 0.0
        cosine[lane] = 1 / math.sqrt(1 + tangent * tangent)
        sine[lane] = tangent * cosine[lane]
        first[lane] -= tangent * off
        second[lane] += tangent * off
        between[lane] = 0.0 if needed else off
        turned += needed
    return turned


@compiled
def _rotate(first: Floats, second: Floats, cosine: Floats, sine: Floats) -> None:
    for lane in range(cosine.size):
        a, b = first[lane], second[lane]
        first[lane] = cosine[lane] * a - sine[lane] * b
        second[lane] = sine[lane] * a + cosine[lane] * b
