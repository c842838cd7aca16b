"""A cache of kernels that nodes can share, and that damage cannot make unsafe.

This is the only module that uses numba's internals. Where a release of numba has changed them,
one of `CACHE_FAULTS` is raised, and kernels are compiled afresh.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import numba
from numba.core import caching, serialize

#: A faulty disk, nowhere to write (RuntimeError), or a numba whose internals have changed.
CACHE_FAULTS = OSError, RuntimeError, ImportError, AttributeError, TypeError


def attach(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Give a compiled function its cache. Without one, each process compiles for itself."""
    with suppress(*CACHE_FAULTS):
        dispatcher._cache = Cache(function)


class Cache(caching.FunctionCache):
    """numba's cache, with `_Entries` for its files, and no fault let through."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        del self._cache_file  # raises if numba keeps its store elsewhere, and would ignore ours
        self._cache_file: Any = _Entries(Path(self.cache_path, self._impl.filename_base), function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(*CACHE_FAULTS):
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(*CACHE_FAULTS):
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
        for file in __file__, function.__code__.co_filename:
            for source in sorted(Path(file).parent.glob("*.py")):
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
