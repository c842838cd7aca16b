"""Keep what a plug-in prints off standard output, which is for results."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress


@contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Send Python's prints, and those of compiled code and child processes, to standard error.

    The redirection is the whole process's, so a thread in the background goes without it.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with ExitStack() as restore:
        _flush()
        with suppress(OSError):  # a process without a console has no such descriptors
            kept = os.dup(1)
            restore.callback(os.close, kept)
            os.dup2(2, 1)
            restore.callback(os.dup2, kept, 1)
        restore.callback(_flush)
        with redirect_stdout(sys.stderr):
            yield


def _flush() -> None:
    if sys.stdout is not None:
        sys.stdout.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)
