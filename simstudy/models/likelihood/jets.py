"""Values with their derivatives, packed along the first axis as the laws' kernels write them.

A jet of order 2 in P parameters holds the value, the P first derivatives, and the lower triangle of
the Hessian by rows. One of order 0 holds the value alone.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.likelihood import Derivatives


def total(terms: Floats) -> Floats:
    """Sum over the first axis in order. NumPy's own order depends on the other axes' lengths."""
    result: Floats = terms[0]
    for term in terms[1:]:
        result = result + term
    return result


def length(size: int, order: int) -> int:
    """Return the number of entries in a jet of ``size`` parameters."""
    return (size + 1) * (size + 2) // 2 if order else 1


@cache
def _positions(entries: int) -> Ints:
    """Return where a jet keeps each entry of its Hessian; shape (P, P)."""
    size = round((2 * entries + 0.25) ** 0.5 - 1.5)
    rows, columns = np.tril_indices(size)
    positions = np.empty((size, size), dtype=np.int64)
    positions[rows, columns] = positions[columns, rows] = np.arange(1 + size, entries)
    return positions


@cache
def places(own: tuple[int, ...], size: int, order: int) -> Ints:
    """Return where a jet in some parameters lies within one in all of them."""
    if order == 0:
        return np.zeros(1, dtype=np.int64)
    block = _positions(length(size, order))[np.ix_(own, own)]
    return np.concatenate([[0], np.add(own, 1), block[np.tril_indices(len(own))]])


def hessian_row(variable: int, size: int) -> Ints:
    """Return where a jet of order 2 keeps the second derivatives in one variable and each other."""
    return np.asarray(_positions(length(size, 2))[variable])


def unpacked(jet: Floats) -> Derivatives:
    """Return a jet of order 2 and shape (entries, n) as the solver takes it."""
    positions = _positions(len(jet))
    return Derivatives(jet[0], jet[1 : 1 + len(positions)].T, jet[positions].T)


def composed(jet: Floats, value: Floats, slope: Floats, bend: Floats) -> Floats:
    """Apply the chain rule, given a function's value and two derivatives at ``jet[0]``."""
    if len(jet) == 1:
        return value[None]
    result, positions = jet * slope, _positions(len(jet))
    result[0] = value
    for i, row in enumerate(positions):
        result[row[0] : row[i] + 1] += (bend * jet[1 + i]) * jet[1 : 2 + i]
    return result


def exp(jet: Floats, peak: Floats) -> Floats:
    """Return exp(jet - peak). Where that is 0, so are its derivatives."""
    value = np.exp(jet[0] - peak)
    return np.where(value == 0, 0, composed(jet, value, value, value))


def log(jet: Floats, peak: Floats) -> Floats:
    """Return log(jet) + peak."""
    return composed(jet, np.log(jet[0]) + peak, 1 / jet[0], -1 / jet[0] ** 2)


def log_sum(terms: Floats) -> Floats:
    """Return the logarithm of the sum of the exponentials, over the second axis."""
    peak = terms[0].max(axis=0)
    return log(total(exp(terms, peak).swapaxes(0, 1)), peak)


def added(parts: Sequence[Floats], variables: Sequence[tuple[int, ...]]) -> Floats:
    """Add jets, each in its own ``variables``, to one in all of these."""
    size = max(map(max, variables)) + 1
    if list(variables) == [tuple(range(size))]:
        return parts[0]
    order = 2 if len(parts[0]) > 1 else 0
    result = np.zeros((length(size, order), *parts[0].shape[1:]))
    for part, own in zip(parts, variables, strict=True):
        result[places(own, size, order)] += part
    return result


def log_of_chosen(
    logs: Sequence[Floats], chosen: Mask, variables: Sequence[tuple[int, ...]]
) -> Floats:
    """Return the log of the sum of some causes' rates. ``chosen`` has a row for each cause."""
    for jet, where in zip(logs, chosen, strict=True):
        jet[0] = np.where(where, jet[0], -np.inf)
    peak = np.max([jet[0] for jet in logs], axis=0)
    return log(added([exp(jet, peak) for jet in logs], variables), peak)
