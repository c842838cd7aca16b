"""Run the kernels that sum a term over the rows of data sets.

Each vector lane takes one point ``u`` through one run of rows. It reads them where they lie, from
arrays of any layout, so nothing is copied, and no lane's result depends on another's.
"""

import ctypes
from typing import Any

import numpy as np

from simstudy.contract import Floats
from simstudy.models.compiler import loading
from simstudy.models.compiler.interface import WIDTH, RowKernel
from simstudy.models.law import Law

#: The steps of each round. Lanes step together, so the few that need more are gathered anew.
_ROUNDS = (4, 3, 8)
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)


def row_sums(kernel: RowKernel, law: Law, u: Floats, **inputs: Any) -> Floats:
    """Return the sums at the points ``u`` (n, P); shape (outputs, n)."""
    return _run(kernel, law, u, {**inputs, "steps": 0})[-kernel.outputs(u.shape[1]) :]


def ascended(kernel: RowKernel, law: Law, u: Floats, **inputs: Any) -> Floats:
    """Move each point to where a few Newton steps find no more to gain, or else leave it.

    The rows then stay in the processor's cache, and Python has no part in a step.
    """
    found, lanes = np.array(u, order="F"), np.arange(len(u))
    for steps in _ROUNDS:
        out = _run(kernel, law, u, {**inputs, "steps": steps})
        settled, u = out[0] > 0, out[1 : 1 + found.shape[1]].T
        found.T[:, lanes[settled]] = u.T.compress(settled, axis=1)
        if not len(rest := np.flatnonzero(~settled)):
            break
        lanes, u = lanes[rest], u[rest]
        inputs = {name: x[rest] if np.ndim(x) == 1 else x for name, x in inputs.items()}
    return found


def _run(kernel: RowKernel, law: Law, u: Floats, inputs: dict[str, Any]) -> Floats:
    lanes, size = u.shape
    given = dict.fromkeys(kernel.counters, 0) | inputs | {"u": u}
    arrays = {name: np.asarray(each) for name, each in given.items()}
    table = np.zeros((len(kernel.inputs) + 1, 3), np.int64)  # idle lanes use the last row
    for name, array in arrays.items():
        assert array.itemsize == 8
        strides = [step * (n > 1) for n, step in zip(array.shape, array.strides, strict=True)]
        table[kernel.inputs.index(name), : 1 + array.ndim] = array.ctypes.data, *strides
    of_ascent = 1 + size if kernel.order else 0  # whether it settled, and its point
    out = np.empty((of_ascent + kernel.outputs(size), lanes + -lanes % WIDTH))
    function = _SIGNATURE(loading.address(law, kernel))
    function(lanes, out.shape[1], table.ctypes.data, out.ctypes.data)
    return out[:, :lanes]
