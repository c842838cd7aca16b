"""Kernels that sum a term over the rows of data sets, with its derivatives.

A kernel names the columns that it reads, and `compiler.row_sums` writes its term. Each vector lane
takes one point ``u`` through one run of rows. It reads them where they lie, from arrays of any
layout, so nothing is copied, and no lane's result depends on another's.
"""

import ctypes
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from simstudy.contract import Floats
from simstudy.laws import loading
from simstudy.laws.law import Law

#: What each lane has: its point, its data set, its first row, its number of rows, and the most
#: Newton steps that it may take.
_OF_EACH_LANE = ("u", "sets", "first", "length", "steps")
#: What is done at the end of a row of a history. Events of one time happen in this order.
REPAIR, MAINTAIN, NOTHING, END = range(4)
#: The steps of each round. Lanes step together, so the few that need more are gathered anew.
_ROUNDS = (4, 3, 8)
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)


@dataclass(frozen=True)
class RowKernel:
    """A sum over rows, with derivatives up to an ``order`` of 0 or 2."""

    #: The columns that it may read. They hold floats, and have the shape (data sets, rows).
    columns: ClassVar[tuple[str, ...]]
    #: Any further integers of each lane, which are 0 unless they are given.
    counters: ClassVar[tuple[str, ...]] = ()

    order: int

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of all its arrays, in the order of the table of their addresses."""
        return (*_OF_EACH_LANE, *self.counters, *self.columns)

    def source(self, law: Law) -> str:
        """Return the kernel in LLVM's assembly language."""
        from simstudy.laws.compiler.row_sums import source

        return source(law, self)

    def outputs(self, variables: int) -> int:
        """Return the count of sums."""
        return (variables + 1) * (variables + 2) // 2 if self.order else 1

    def sums(self, law: Law, u: Floats, **inputs: Any) -> Floats:
        """Return the sums at the points ``u`` (n, P); shape (outputs, n)."""
        return self._run(law, u, {**inputs, "steps": 0})[-self.outputs(u.shape[1]) :]

    def ascended(self, law: Law, u: Floats, **inputs: Any) -> Floats:
        """Move each point to where a few Newton steps find no more to gain, or else leave it.

        The rows then stay in the processor's cache, and Python has no part in a step.
        """
        found, lanes = np.array(u, order="F"), np.arange(len(u))
        for steps in _ROUNDS:
            out = self._run(law, u, {**inputs, "steps": steps})
            settled, u = out[0] > 0, out[1 : 1 + found.shape[1]].T
            found.T[:, lanes[settled]] = u.T.compress(settled, axis=1)
            if not len(rest := np.flatnonzero(~settled)):
                break
            lanes, u = lanes[rest], u[rest]
            inputs = {name: x[rest] if np.ndim(x) == 1 else x for name, x in inputs.items()}
        return found

    def _run(self, law: Law, u: Floats, inputs: dict[str, Any]) -> Floats:
        lanes, size = u.shape
        given = dict.fromkeys(self.counters, 0) | inputs | {"u": u}
        arrays = {name: np.asarray(each) for name, each in given.items()}
        table = np.zeros((len(self.inputs) + 1, 3), np.int64)  # idle lanes use the last row
        for name, array in arrays.items():
            assert array.itemsize == 8
            strides = [step * (n > 1) for n, step in zip(array.shape, array.strides, strict=True)]
            table[self.inputs.index(name), : 1 + array.ndim] = array.ctypes.data, *strides
        of_ascent = 1 + size if self.order else 0  # whether it settled, and its point
        out = np.empty((of_ascent + self.outputs(size), lanes + -lanes % loading.WIDTH))
        kernel = _SIGNATURE(loading.address(law, self))
        kernel(lanes, out.shape[1], table.ctypes.data, out.ctypes.data)
        return out[:, :lanes]


@dataclass(frozen=True)
class LifeTestKernel(RowKernel):
    """Sums the terms of H and of log h at each ``time``, weighted by two more columns.

    A weight of 0 adds nothing, whatever its time. Other times must lie inside the support.
    """

    columns = ("time", "log_time", "of_cumulative", "of_log_hazard")


@dataclass(frozen=True)
class HistoryKernel(RowKernel):
    """Goes through the pieces (start, ``stop``] of whole systems, and follows their repairs.

    The variables are the law's, then the logits of any rho and rho_pm. It sums the terms of the
    log intensity, ``count`` times where the failures are ``of_cause`` the lane's ``cause``; and
    after those the terms of the intensity's integral, where a piece is ``watched``.

    Attributes
    ----------
    repair, memory
        As in a study; a memory of 0 has no end. ``forgotten`` is the time of the failure that a
        repair drops from the memory, or 0.
    grouped
        Whether some pieces hold counts, for which the integral stands in place of the intensity.
        Only then is ``start`` read: other pieces begin where the last one stopped.
    keeps
        Whether pieces whose ``of_cause`` is negative are written to ``kept``, from the lane's
        ``slot`` on: the terms of the log intensity, and then the integral.
    """

    columns = (
        *("start", "stop", "watched", "count", "action"),
        *("of_cause", "grouped", "forgotten", "kept"),
    )
    counters = ("cause", "slot")

    repair: str
    memory: int
    maintained: bool
    grouped: bool
    keeps: bool

    def outputs(self, variables: int) -> int:
        """Return the count of sums."""
        return 2 * super().outputs(variables)
