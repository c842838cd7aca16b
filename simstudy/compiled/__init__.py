"""Compilation with numba, with a cache whose faults cost only a new compilation.

Import this module only where a kernel is about to be used: numba is slow to load.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast
from uuid import uuid4

import numba
from numba.core import caching, serialize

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
    with suppress(RuntimeError, OSError):  # Nowhere to write: each process compiles for itself.
        dispatcher._cache = _Cache(function)
    return cast(F, dispatcher)


class _Cache(caching.FunctionCache):
    """numba's cache, with `_Entries` for its files, and no fault of the disk let through."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        self._cache_file: Any = _Entries(Path(self.cache_path, self._impl.filename_base), function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


class _Entries:
    """A function's machine code, in a file per signature and processor, behind a checksum.

    numba's own store numbers the files in a shared index. Two nodes can then take one number, and
    one of them runs the other's code. It also hands damaged code to LLVM, which may crash.
    """

    def __init__(self, stem: Path, function: Callable[..., Any]) -> None:
        self._stem = stem
        # An entry refers to its module by name, and the package of estimators has two names.
        self._origin = hashlib.sha256(f"{function.__module__} {numba.__version__}".encode())
        sources = Path(function.__code__.co_filename).parent.glob("*.py")
        for source in (Path(__file__), Path(__file__).with_name("elementary.py"), *sorted(sources)):
            self._origin.update(source.read_bytes())

    def load(self, key: object) -> Any:
        content = self._path(key).read_bytes()
        checksum, entry = content[:32], content[32:]
        return pickle.loads(entry) if checksum == hashlib.sha256(entry).digest() else None

    def save(self, key: object, data: object) -> None:
        entry = serialize.dumps(data)  # type: ignore[no-untyped-call]
        draft = Path(f"{self._stem}.{uuid4().hex[:16]}.tmp")
        try:
            draft.write_bytes(hashlib.sha256(entry).digest() + entry)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        """numba's key holds the signature, and the processor with its features."""
        digest = self._origin.copy()
        digest.update(repr(key).encode())
        return Path(f"{self._stem}.{digest.hexdigest()[:16]}.nbc")
