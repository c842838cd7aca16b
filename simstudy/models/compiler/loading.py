"""Find a law's machine code in the cache, or have it written; load it, and run it on arrays.

Any fault of the cache costs only a new compilation.
"""

import ctypes
import hashlib
import logging
import os
import threading
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal
from uuid import uuid4

import numpy as np
from numpy.typing import ArrayLike
from platformdirs import user_cache_dir

from simstudy.contract import Floats
from simstudy.errors import InputError
from simstudy.models.compiler.interface import WIDTH, LawDefinition, LawKernel, RowKernel
from simstudy.models.parameters import to_unbounded
from simstudy.models.processor import host_features

# rows, lanes, stride, and the addresses of t, log t, u and out.
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 7)
_MOST_LANES = 1024  # in a call from NumPy, so that the rows of a block lie close together
_SHORT_BLOCK = 32  # With fewer rows than this, a call takes more lanes, to be worth its cost.
_FEW_POINTS = 4 * WIDTH  # With fewer, the idle lanes of the last group would be a large share.
#: Instructions in a kernel. LLVM's time to optimise one grows as their square, so a longer kernel
#: is left as it is written. Well beyond the second number, even that is too slow.
_MOST_OPTIMISED, _MOST_INSTRUCTIONS = 12_000, 60_000
_LOCK = threading.Lock()


def address(law: LawDefinition, kernel: LawKernel | RowKernel) -> int:
    """Return the address of a kernel, which stays loaded as long as the process lives."""
    with _LOCK:
        return _engine(law.at(None), kernel)[1]


@cache
def has_closed_inverse(law: LawDefinition) -> bool:
    """Tell whether H is inverted without a search. The answer is stored, to spare loading SymPy."""
    key = repr((replace(law, name=""), "has a closed inverse", _origin()))
    if (answer := _read_cached(key)) is None:
        from simstudy.models.compiler.symbolic import to_symbolic

        _write_cached(key, answer := bytes([to_symbolic(law).has_closed_inverse]))
    return any(answer)


def value(law: LawDefinition, kernel: LawKernel, t: ArrayLike, theta: ArrayLike) -> Floats:
    """Return a function without its derivatives, at parameters on their own scale."""
    return run(law, kernel, t, to_unbounded(theta, law.bounds))[0, ...]


def run(law: LawDefinition, kernel: LawKernel, t: ArrayLike, u: ArrayLike) -> Floats:
    """Apply a kernel to arrays shaped as `Law` takes them. The outputs are the first axis."""
    times, points = np.asarray(t, dtype=float), np.asarray(u, dtype=float)
    if points.ndim == 2:
        times = np.broadcast_to(times, (len(points), *times.shape[1:]))
    if not times.size:
        return np.empty((kernel.outputs(len(law.parameters)), *times.shape))
    if law.inputs and points.shape[-1] == len(law.parameters):
        points, shape = with_conditions(law, points, times.shape)
        if points.ndim == 2:
            times = np.broadcast_to(times.reshape(times.shape or 1), shape)
            return run(law, kernel, times.reshape(len(points), -1), points).reshape(-1, *shape)
    points = points.reshape(-1, points.shape[-1])
    outputs, shape = kernel.outputs(len(law.parameters)), times.shape
    if len(points) == 1:
        return _at_one_point(law, kernel, times, points[0])
    times = times.reshape(len(points), -1)
    size, length = times.shape

    # Each data set has a lane, or several if there are too few data sets to fill them.
    chunks = min(length, WIDTH) if size < _FEW_POINTS else 1
    if chunks > 1:
        times = np.pad(times, ((0, 0), (0, -length % chunks)), "edge").reshape(size * chunks, -1)
        points = np.repeat(points, chunks, axis=0)
    function, rows = _SIGNATURE(address(law, kernel)), times.shape[1]
    result = np.empty((outputs, *times.shape))
    if not times.flags.c_contiguous and times.flags.f_contiguous:  # the result keeps their layout
        result = result.reshape(outputs, rows, -1).transpose(0, 2, 1)
    step = _MOST_LANES * max(1, _SHORT_BLOCK // rows)
    for start in range(0, len(times), step):
        block = slice(start, start + step)
        lanes = len(times[block])
        t_block, u_block = _across_lanes(times[block]), _across_lanes(points[block])
        with np.errstate(all="ignore"):
            log_t = t_block if kernel.of == "inverse" else np.log(t_block)
        stride = t_block.shape[1]
        out = np.empty((rows, outputs, stride))
        inputs = (array.ctypes.data for array in (t_block, log_t, u_block))
        function(rows, lanes, stride, *inputs, out.ctypes.data)
        result[:, block] = out[:, :, :lanes].transpose(1, 2, 0)
    return result.reshape(outputs, size, -1)[:, :, :length].reshape(outputs, *shape)


def with_conditions(
    law: LawDefinition, u: Floats, shape: tuple[int, ...]
) -> tuple[Floats, tuple[int, ...]]:
    """Append the covariates to the points, as a kernel takes them for times of some shape.

    If they differ from time to time, each time gets a point. Also return the shape of the result.
    """
    given = [np.asarray(law.conditions[name], dtype=float) for name in law.inputs]
    columns = [*u.T, *given]
    depth = max(column.ndim for column in columns)
    columns = [column.reshape(column.shape + (1,) * (depth - column.ndim)) for column in columns]
    points = np.stack(np.broadcast_arrays(*columns))
    shape = *points.shape[1:], *shape[depth:]
    return points.reshape(len(points), -1).T if depth else points, shape


class Stepper:
    """Gives H, log h or the inverse of H for n lanes many times, at little cost for each call.

    ``u`` is (P,) or (n, P). A result is overwritten by the next call.
    """

    def __init__(self, law: LawDefinition, u: Floats, lanes: int) -> None:
        self._law, self._lanes, padded = law, lanes, lanes + -lanes % WIDTH
        if law.inputs:
            u, _ = with_conditions(law, u, ())
        shared = u.ndim == 1
        self._u = u.repeat(WIDTH) if shared else _across_lanes(u)
        self._t, self._log_t, self._out = np.ones((3, padded))
        # Rows, lanes and stride: with a shared u, its terms are computed once for all the rows.
        shape = (padded // WIDTH, WIDTH, WIDTH) if shared else (1, lanes, padded)
        arrays = self._t, self._log_t, self._u, self._out
        self._arguments = *shape, *(array.ctypes.data for array in arrays)
        self._kernels: dict[str, Any] = {}

    def __call__(self, of: Literal["H", "log_h", "inverse"], t: Floats) -> Floats:
        """Evaluate at a time for each lane."""
        if of not in self._kernels:
            self._kernels[of] = _SIGNATURE(address(self._law, LawKernel(of)))
        self._t[: self._lanes] = t
        if of != "inverse":
            np.log(self._t, out=self._log_t)
        self._kernels[of](*self._arguments)
        return np.asarray(self._out[: self._lanes])


def _at_one_point(law: LawDefinition, kernel: LawKernel, times: Floats, point: Floats) -> Floats:
    """Where all lanes have the same parameters, the times can stay in their order in memory."""
    axes = slice(None, None, -1 if times.flags.f_contiguous else 1)
    flat = times.transpose(range(times.ndim)[axes]).ravel()
    if spare := -len(flat) % WIDTH:
        flat = np.append(flat, flat[-1:].repeat(spare))
    with np.errstate(all="ignore"):
        log_t = flat if kernel.of == "inverse" else np.log(flat)
    rows, u = len(flat) // WIDTH, point.repeat(WIDTH)
    out = np.empty((rows, kernel.outputs(len(law.parameters)), WIDTH))
    inputs = (array.ctypes.data for array in (flat, log_t, u))
    _SIGNATURE(address(law, kernel))(rows, WIDTH, WIDTH, *inputs, out.ctypes.data)
    result = out.swapaxes(0, 1).reshape(out.shape[1], -1)[:, : times.size]
    return result.reshape(-1, *times.shape[axes]).transpose(0, *range(1, times.ndim + 1)[axes])


def _across_lanes(rows: Floats) -> Floats:
    """Transpose, and fill the lanes that are left over with copies of the last."""
    columns = np.empty((rows.shape[1], len(rows) + -len(rows) % WIDTH))
    columns[:, : len(rows)] = rows.T
    columns[:, len(rows) :] = rows[-1:].T
    return columns


@cache
def _engine(law: LawDefinition, kernel: LawKernel | RowKernel) -> tuple[Any, int]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, processor = llvm.get_process_triple(), llvm.get_host_cpu_name()
    features = host_features()
    target = llvm.Target.from_triple(triple)
    machine = partial(target.create_target_machine, cpu=processor, features=features, jit=True)
    key = repr((replace(law, name=""), kernel, triple, processor, features, _origin()))
    code = _read_cached(key)
    if code is None:
        _announce(law.name)
        source = _source(law, kernel)
        if (instructions := source.count("\n")) > _MOST_INSTRUCTIONS:
            raise InputError(
                f"the formula '{_shortened(law.name)}' is too large to compile with its "
                "derivatives. Give it fewer terms or fewer parameters."
            )
        emitter = machine(opt=2 if instructions < _MOST_OPTIMISED else 0)
        module = llvm.parse_assembly(source)
        module.triple, module.data_layout = triple, str(emitter.target_data)
        module.verify()
        code = emitter.emit_object(module)
        _write_cached(key, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine, int(engine.get_function_address("kernel"))


@cache
def _announce(name: str) -> None:
    logging.getLogger("simstudy").info("Compiling %s. That is done once.", _shortened(name))


def _shortened(name: str) -> str:
    return name if len(name) <= 70 else f"{name[:67]}..."


def _source(law: LawDefinition, kernel: LawKernel | RowKernel) -> str:
    """Return a kernel in LLVM's assembly language. Only this needs SymPy, which is slow to load."""
    from simstudy.models.compiler import law_kernels, likelihood_kernels

    if isinstance(kernel, RowKernel):
        return likelihood_kernels.source(law, kernel)
    return law_kernels.source(law, kernel)


@cache
def _origin() -> str:
    """Identify everything that turns a formula into machine code."""
    digest = hashlib.sha256(" ".join(map(version, ("llvmlite", "sympy"))).encode())
    folder = Path(__file__).parent
    for source in (folder.with_name("formula.py"), *sorted(folder.glob("*.py"))):
        digest.update(source.read_bytes())
    return digest.hexdigest()


_USER = os.getuid() if hasattr(os, "getuid") else 0


def _read_cached(key: str) -> bytes | None:
    """Return what was stored under a key, if it is whole and this user's own: it will be run."""
    with suppress(OSError, RuntimeError), _path(key).open("rb") as file:
        checksum, content = file.read(32), file.read()
        if os.fstat(file.fileno()).st_uid == _USER and checksum == _checksum(key, content):
            return content
    return None


def _write_cached(key: str, content: bytes) -> None:
    """Store something if there is a place. Readers see all of it or none."""
    with suppress(OSError, RuntimeError):  # The second means that there is no home folder.
        path = _path(key)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{uuid4().hex}.tmp")
        try:
            draft.touch(mode=0o600)
            draft.write_bytes(_checksum(key, content) + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _path(key: str) -> Path:
    folder = os.environ.get("SIMSTUDY_CACHE_DIR") or user_cache_dir("simstudy", appauthor=False)
    return Path(folder, hashlib.sha256(f"{_USER} {key}".encode()).hexdigest()[:32] + ".kernel")


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
