"""Sum a term over the rows of each data set: by a compiled kernel, or else by NumPy.

In a kernel, each vector lane takes one point ``u`` through one run of rows. It reads them where
they lie, from arrays of any layout, so nothing is copied, and no lane's result depends on another.
A law's conditions are further columns.
"""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.compiler import loading
from simstudy.models.compiler.interface import MOST_ASCENDED, WIDTH, RowKernel, column_of
from simstudy.models.law import Law

_MOST_STEPS = 16  # of an ascent in a kernel; the solver does the rest
#: A long data set is summed in chunks of this many rows, whatever else is in the batch. So a single
#: one fills the lanes too.
_CHUNK = 512
_MOST_LANES = 2**16  # in one call, which bounds the memory
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)


def row_sums(kernel: RowKernel, law: Law, u: Floats, **inputs: Any) -> Floats:
    """Return the sums at the points ``u`` (n, P); shape (outputs, n)."""
    return _run(kernel, law, u, {**inputs, "steps": 0})[-kernel.outputs(u.shape[1]) :]


def sums_of_tests(
    kernel: RowKernel, law: Law, u: Floats, sets: Ints, columns: dict[str, Floats]
) -> Floats:
    """Return each point's sums over all rows of its life test, added up chunk after chunk."""
    rows = columns["time"].shape[1]
    if rows <= _CHUNK or not len(u):
        return row_sums(kernel, law, u, sets=sets, first=0, length=rows, **columns)
    firsts = np.arange(0, rows, _CHUNK)
    totals, step = [], max(_MOST_LANES // len(firsts), 1)
    for some in (slice(at, at + step) for at in range(0, len(u), step)):
        points, first = u[some].repeat(len(firsts), axis=0), np.tile(firsts, len(u[some]))
        lanes = {"sets": sets[some].repeat(len(firsts)), "length": (rows - first).clip(max=_CHUNK)}
        chunks = row_sums(kernel, law, points, first=first, **lanes, **columns)
        totals.append(chunks.reshape(len(chunks), -1, len(firsts)).cumsum(axis=2)[:, :, -1])
    return np.hstack(totals)


def ascended(kernel: RowKernel, law: Law, u: Floats, **inputs: Any) -> Floats:
    """Move each point to the peak that a few Newton steps reach, or else leave it.

    The rows then stay in the processor's cache, and Python has no part in a step.
    """
    if u.shape[1] > MOST_ASCENDED:
        return np.array(u, order="F")
    out = _run(kernel, law, u, {**inputs, "steps": _MOST_STEPS})
    return np.where(out[0] > 0, out[1 : 1 + u.shape[1]], u.T).T


def _run(kernel: RowKernel, law: Law, u: Floats, inputs: dict[str, Any]) -> Floats:
    lanes, size = u.shape
    given = dict.fromkeys(kernel.counters, 0) | inputs | {"u": u}
    given |= {column_of(name): law.conditions[name] for name in law.inputs}
    names = kernel.inputs(law)
    arrays = {name: np.asarray(each) for name, each in given.items()}
    table = np.zeros((len(names) + 1, 3), np.int64)  # idle lanes use the last row
    for name, array in arrays.items():
        assert array.itemsize == 8
        strides = [step if n > 1 else 0 for n, step in zip(array.shape, array.strides, strict=True)]
        table[names.index(name), : 1 + array.ndim] = array.ctypes.data, *strides
    of_ascent = 1 + size if kernel.order else 0  # whether it settled, and its point
    out = np.empty((of_ascent + kernel.outputs(size), lanes + -lanes % WIDTH))
    function = _SIGNATURE(loading.address(law, kernel))
    function(lanes, out.shape[1], table.ctypes.data, out.ctypes.data)
    return out[:, :lanes]


_NUMBERS_AT_ONCE = 2**16  # so that NumPy's temporaries stay in the processor's cache


@dataclass(frozen=True)
class RaggedRows:
    """Some rows of each data set, numbered through: those of data set r start at ``first[r]``."""

    first: Ints
    count: Ints

    @classmethod
    def where(cls, chosen: Mask) -> Self:
        """Number the chosen rows (R, rows) in the order in which ``column[chosen]`` lists them."""
        count = chosen.sum(axis=1)
        return cls(np.cumsum(count) - count, count)

    def sums(
        self, term: Callable[[Ints, Floats], Floats], u: Floats, sets: Ints, entries: int, cost: int
    ) -> Floats:
        """Sum ``term(rows, u)``, a jet for each row, over each point's data set.

        The result has the shape (entries, n). A row takes ``cost`` times the memory of its jet.
        """
        count = self.count[sets]
        result = np.zeros((entries, len(sets)))
        point, offset = _spread(-(-count // _CHUNK))
        offset *= _CHUNK
        first = self.first[sets][point] + offset
        length = np.minimum(count[point] - offset, _CHUNK)
        ends = np.cumsum(length)
        at_once = max(_CHUNK, _NUMBERS_AT_ONCE // (entries * cost))
        cuts = np.flatnonzero(np.diff(ends // at_once, prepend=-1))
        chunks = np.empty((entries, len(point)))
        for part in map(slice, cuts, [*cuts[1:], None]):
            own = length[part]
            starts = np.cumsum(own) - own
            rows = np.arange(own.sum()) + (first[part] - starts).repeat(own)
            terms = term(rows, u.T[:, point[part]].repeat(own, axis=1).T)
            chunks[:, part] = np.add.reduceat(terms, starts, axis=1)
        if len(point):
            result[:, count > 0] = np.add.reduceat(chunks, np.flatnonzero(offset == 0), axis=1)
        return result


def _spread(counts: Ints) -> tuple[Ints, Ints]:
    """Repeat each position by its count, and number the repeats.

    >>> [part.tolist() for part in _spread(np.array([2, 0, 1]))]
    [[0, 0, 2], [0, 1, 0]]
    """
    owners = np.arange(len(counts)).repeat(counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
