"""Invert many small symmetric matrices, compiled. Import this module only where it is used."""

import math

import numpy as np

from simstudy.compiled import compiled, kernel
from simstudy.contract import Floats, Mask

#: With a unit diagonal, an information matrix is singular if it has an eigenvalue below this.
_SINGULAR = 1e-8


@kernel
def invert(information: Floats, free: Mask) -> tuple[Floats, Mask]:
    """Invert the part of each (d, d) matrix that ``free`` selects, leaving 0 elsewhere.

    Also say where that part is positive definite. Elsewhere its eigenvalues are first made
    positive, so that a Newton step still goes uphill.
    """
    size = free.shape[1]
    inverse, definite = np.zeros(information.shape), np.ones(len(free), np.bool_)
    unit, vectors = np.empty(size), np.empty((size, size))
    matrix, swept = np.empty((size, size)), np.empty((size, size))
    for r in range(len(free)):
        for i in range(size):
            unit[i] = 1 / max(math.sqrt(abs(information[r, i, i])), 1e-8) if free[r, i] else 0.0
        for i in range(size):
            for j in range(size):
                entry = 1.0 if i == j else 0.0  # where a coordinate is not free
                if unit[i] * unit[j]:
                    entry = information[r, i, j] * unit[i] * unit[j]
                matrix[i, j] = swept[i, j] = entry if math.isfinite(entry) else 0.0
        if not _sweep(swept):
            _diagonalise(matrix, vectors)
            for k in range(size):
                definite[r] &= matrix[k, k] > _SINGULAR
                weight = 1 / max(abs(matrix[k, k]), _SINGULAR)
                for i in range(size):
                    for j in range(size):
                        earlier = swept[i, j] if k else 0.0
                        swept[i, j] = earlier - weight * vectors[i, k] * vectors[j, k]
        for i in range(size):
            for j in range(size):
                if unit[i] * unit[j]:
                    inverse[r, i, j] = -swept[i, j] * unit[i] * unit[j]
    return inverse, definite


@compiled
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
def _diagonalise(matrix: Floats, vectors: Floats) -> None:
    """Leave the eigenvalues on the diagonal, by Jacobi's rotations."""
    size, rotated = len(matrix), True
    for i in range(size):
        for j in range(size):
            vectors[i, j] = i == j
    while rotated:
        rotated = False
        for p in range(size):
            for q in range(p):
                off, gap = matrix[p, q], (matrix[q, q] - matrix[p, p]) / 2
                if not abs(off) > 1e-13 * (1 + abs(matrix[p, p]) + abs(matrix[q, q])):
                    continue
                rotated = True
                tangent = off / (gap + math.copysign(math.sqrt(gap * gap + off * off), gap))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                sine = tangent * cosine
                for k in range(size):
                    a, b = vectors[k, p], vectors[k, q]
                    vectors[k, p], vectors[k, q] = cosine * a - sine * b, sine * a + cosine * b
                    if k not in (p, q):
                        a, b = matrix[k, p], matrix[k, q]
                        matrix[k, p] = matrix[p, k] = cosine * a - sine * b
                        matrix[k, q] = matrix[q, k] = sine * a + cosine * b
                matrix[p, p] -= tangent * off
                matrix[q, q] += tangent * off
                matrix[p, q] = matrix[q, p] = 0.0
