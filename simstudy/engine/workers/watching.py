"""Follow another process's calls of plug-ins, and notice one that takes too long."""

import mmap
import os
import signal
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from simstudy.engine.replication.calls import SIZE, Call, Tracker

POLL_SECONDS = 0.1
STALL_SECONDS = 20.0


def new_tracker() -> tuple[Tracker, Path]:
    """Return a tracker in shared memory, and the file by which another process can join it."""
    descriptor, name = tempfile.mkstemp(prefix="simstudy-")
    with os.fdopen(descriptor, "r+b") as file:
        file.write(bytes(SIZE))
        file.flush()
        return Tracker(mmap.mmap(file.fileno(), SIZE)), Path(name)


def join_tracker(path: Path) -> Tracker:
    with path.open("r+b") as file:
        tracker = Tracker(mmap.mmap(file.fileno(), SIZE))
    with suppress(OSError):  # Windows keeps a file that is in use
        path.unlink()
    return tracker


def ignore(*signals: str) -> None:
    """Ignore those of the named signals that this system has."""
    for name in set(signals) & signal.Signals.__members__.keys():
        signal.signal(signal.Signals[name], signal.SIG_IGN)


class Stopwatch:
    """Times the present call. `look` is to be called about every `POLL_SECONDS`."""

    def __init__(self, stall_seconds: float) -> None:
        self.call: Call | None = None
        self.seconds = 0.0
        self._looked = time.monotonic()
        self._patience = self._report_at = stall_seconds

    def look(self, call: Call | None) -> str | None:
        """Return a report, if one is due."""
        # A long gap means that the machine or the job was suspended, which is not the call's time.
        step, self._looked = min(time.monotonic() - self._looked, 1), time.monotonic()
        if call is None or call != self.call:
            self._patience = max(self._patience, 5 * self.seconds)  # slow calls are no stalls
            self.call, self.seconds, self._report_at = call, 0, self._patience
            return None
        self.seconds += step
        if self.seconds < self._report_at:
            return None
        self._report_at *= 3
        mend = " With timeout=SECONDS, a run counts such a call as a failure." * bool(call.label)
        return f"No result for {self.seconds:.0f} s from {call}.{mend}"

    def forget(self) -> None:
        """Drop a call that was cut short."""
        self.call, self.seconds = None, 0
