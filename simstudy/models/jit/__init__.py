"""Compilation with numba, with a cache whose faults cost only a new compilation.

Import this module only where a kernel is about to be used: numba is slow to load.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from simstudy.models.processor import SVE_OFF, host_features

if host_features().endswith(SVE_OFF):  # numba reads this variable when it is imported
    os.environ.setdefault("NUMBA_CPU_FEATURES", host_features())

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Nothing uses the C wrapper, and it takes time to compile.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


def compiled(function: F, **options: Any) -> F:
    """Compile a step that kernels call. It must lie in their folder, or in `elementary`."""
    return cast(F, numba.njit(function, **_OPTIONS, **options))


def fused(function: F) -> F:
    """Compile a step with fused multiply-adds, but not the rest of fastmath: NaN and inf count."""
    return compiled(function, fastmath={"contract"})


def inlined(function: F) -> F:
    """Compile a small function into each of its callers, with fused multiply-adds."""
    return compiled(function, fastmath={"contract"}, forceinline=True)


def kernel(function: F, **options: Any) -> F:
    """Compile a function that Python calls, and cache it with its steps if there is a place."""
    dispatcher: Any = compiled(function, **options)
    with suppress(ImportError, AttributeError):  # numba has moved the class that ours extends
        from simstudy.models.jit.cache import attach

        attach(dispatcher, function)
    return cast(F, dispatcher)
