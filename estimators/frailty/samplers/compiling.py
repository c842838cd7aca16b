"""Compilation with numba, with a cache that is optional and cannot go stale."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-adds are allowed, but not the rest of fastmath: the samplers rely on NaN and inf.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}
_OPTIONS["no_cfunc_wrapper"] = True  # Nothing uses it, and it takes time to compile.


def compiled(function: F) -> F:
    """Compile a step that kernels call."""
    return cast(F, numba.njit(function, **_OPTIONS))


def inlined(function: F) -> F:
    """Compile a small function into each of its callers."""
    return cast(F, numba.njit(function, forceinline=True, **_OPTIONS))


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it with its steps if there is a place."""
    # numba names a cache file after the function and watches only that function's source file. An
    # entry also refers to its module by name, and this package has two. So the file's name is made
    # to depend on the import name and on every source file here.
    stamp = hashlib.sha256(__name__.encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        stamp.update(source.read_bytes())
    function.__qualname__ += f"_{stamp.hexdigest()[:16]}"

    dispatcher = numba.njit(function, **_OPTIONS)
    with suppress(RuntimeError):  # Nowhere to write: each process compiles for itself.
        dispatcher.enable_caching()
    return cast(F, dispatcher)
