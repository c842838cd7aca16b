"""Which call of a plug-in is under way, written where another process can read it.

A call that crashes or hangs cannot report itself. Whoever watches the process finds it here, and
can have it count as *lost*: it then raises instead of being made. Only the standard library is
imported, so that a watcher starts quickly.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

SIZE = 4096  # bytes
_START, _WIDTH, _LENGTH, _NAMES = 0, 1, 2, 24  # three integers, then the names


class Call(NamedTuple):
    """One call of an estimator, or with an empty label of the generator."""

    scenario: str
    label: str
    start: int
    stop: int

    def __str__(self) -> str:
        whose = f"estimator '{self.label}'" if self.label else "the generator"
        one = self.stop - self.start == 1
        which = f" {self.start}" if one else f"s {self.start} to {self.stop - 1}"
        return f"{whose} in replication{which} of scenario {self.scenario}"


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
