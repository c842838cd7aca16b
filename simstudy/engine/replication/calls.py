"""Which call of a plug-in is under way, and the ways in which one ends without a result.

A call that crashes or hangs cannot report itself. The process that monitors it finds it in a
`Tracker`, and can have it count as *lost*: it then raises instead of being made. That is a failure
of the plug-in, and so a result. A fault of the machine is none, and stops the run.

The watchdog imports this module, so it must need nothing beyond the standard library.
"""

import errno
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from simstudy.errors import RunError

SIZE = 4096  # bytes
_START, _WIDTH, _LENGTH = range(3)  # the places of a tracker's three 64-bit integers
_NAMES = 24  # the byte at which the names follow them
# A full or failing disk, and no room for another file or process.
_RESOURCE_ERRORS = "ENOSPC EDQUOT EFBIG EROFS EIO ESTALE EMFILE ENFILE ENOMEM EAGAIN"
_ERRNOS = {getattr(errno, name) for name in _RESOURCE_ERRORS.split() if hasattr(errno, name)}


class Call(NamedTuple):
    """One call of an estimator, or with an empty label of the generator."""

    scenario: str
    label: str
    start: int
    stop: int

    def __str__(self) -> str:
        whose = f"estimator '{self.label}'" if self.label else "the generator"
        if self.stop - self.start == 1:
            which = f"replication {self.start}"
        else:
            which = f"replications {self.start} to {self.stop - 1}"
        return f"{whose} in {which} of scenario {self.scenario}"


class LostCallError(Exception):
    """Stands for a call that does not return."""


class Crash(LostCallError):
    pass


class Timeout(LostCallError):
    pass


class Tracker:
    """Keeps the present call in ``memory``, which may be shared."""

    def __init__(self, memory: Any = None) -> None:
        self._bytes = memoryview(memory or bytearray(SIZE))
        #: ``numbers[0]`` is the first replication. A loop of plain calls sets just that.
        self.numbers = self._bytes[:_NAMES].cast("q")
        self.lost: Mapping[Call, LostCallError] = {}

    @contextmanager
    def calling(self, call: Call) -> Iterator[None]:
        names = f"{call.label}\0{call.scenario}".encode(errors="replace")[: SIZE - _NAMES]
        self._bytes[_NAMES : _NAMES + len(names)] = names
        self.numbers[_START], self.numbers[_WIDTH] = call.start, call.stop - call.start
        self.numbers[_LENGTH] = len(names)
        try:
            yield
        finally:
            self.numbers[_LENGTH] = 0

    def present(self) -> Call | None:
        start, width, length = self.numbers.tolist()
        names = bytes(self._bytes[_NAMES : _NAMES + length]).decode(errors="replace")
        label, _, scenario = names.partition("\0")
        return Call(scenario, label, start, start + width) if length else None


#: This process's. A watched process replaces it by one with shared memory.
tracker = Tracker()


class MachineError(RunError):
    """The machine failed during a plug-in's call."""


def raise_if_interrupted(error: BaseException) -> None:
    """Raise again an interruption that a library has wrapped in this error, as numba does."""
    for link in _chain(error):
        if isinstance(link, KeyboardInterrupt):
            raise link from None


def machine_fault(error: BaseException, call: Call | None) -> MachineError | None:
    """Return the error to stop with, if this one or one that led to it is the machine's."""
    raise_if_interrupted(error)
    cause = next(filter(None, map(_cause, _chain(error))), None)
    advice = (
        "That is no result, so the run cannot go on; finished work is stored. If it stops here "
        "again, look at the data with `simstudy replay`, and let the plug-in give up on them."
    )
    return MachineError(f"{call} stopped: {cause}. {advice}") if cause else None


def _chain(error: BaseException) -> list[BaseException]:
    chain: list[BaseException] = []
    link: BaseException | None = error
    while link is not None and link not in chain:
        chain.append(link)
        link = link.__cause__ or link.__context__
    return chain


def _cause(error: BaseException) -> str | None:
    if isinstance(error, MemoryError):
        return f"memory ran out ({error})" if str(error) else "memory ran out"
    no_thread = isinstance(error, RuntimeError) and "can't start new thread" in str(error)
    if no_thread or (isinstance(error, OSError) and error.errno in _ERRNOS):
        return str(error)
    frames = traceback.walk_tb(error.__traceback__)
    if any(frame.f_globals.get("__name__") == "numba.core.caching" for frame, _ in frames):
        return f"numba cannot use its cache ({error!r:.100}); delete its .nbi and .nbc files"
    return None
