"""Monitor another process's calls of plug-ins, and notice one that stalls or crashes.

Compiled code that crashes or hangs leaves Python no chance to act. The main process monitors its
workers. While it runs plug-ins itself, a small watchdog process reports a stall, says in which call
the process died, and ends a process that cannot heed SIGTERM. The watchdog's standard input carries
JSON from `watched`, and the numbers of signals as single bytes; it closes when the main process
ends. It starts without site-packages, so this module may need only the standard library.
"""

import atexit
import json
import mmap
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from simstudy.engine.replication import calls
from simstudy.engine.replication.calls import SIZE, Call, Tracker

POLL_SECONDS = 0.1
STALL_SECONDS = 20.0
_STALL_RATIO = 5  # to the slowest call so far, since an estimator that is always slow is no stall
_REPORT_BACKOFF = 3  # by which each report of one stall comes later than the last
_LONGEST_STEP_SECONDS = 1  # a longer gap between polls means that the job was suspended
_GRACE_SECONDS = 5  # for a call to return after SIGTERM
_MESSAGE_START = b"\xff"  # it is neither JSON nor a signal's number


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


def ignore_signals(*signals: str) -> None:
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
        now = time.monotonic()
        step = min(now - self._looked, _LONGEST_STEP_SECONDS)
        self._looked = now
        if call is None or call != self.call:
            self._patience = max(self._patience, _STALL_RATIO * self.seconds)
            self.call = call
            self.seconds = 0
            self._report_at = self._patience
            return None
        self.seconds += step
        if self.seconds < self._report_at:
            return None
        self._report_at *= _REPORT_BACKOFF
        report = f"No result for {self.seconds:.0f} s from {call}."
        if call.label:
            report += " With timeout=SECONDS, a run counts such a call as a failure."
        return report

    def forget(self) -> None:
        """Drop a call that was cut short."""
        self.call, self.seconds = None, 0


@contextmanager
def watched(marker: Path | None = None) -> Iterator[None]:
    """Have the calls in this block watched. If the process dies in one, ``marker`` is created."""
    _tell(str(marker.absolute()) if marker else None)
    try:
        yield
    finally:
        _tell(None)


@contextmanager
def enforcing_sigterm() -> Iterator[None]:
    """Pass signals on to the watchdog as they arrive, even while Python cannot run."""
    if os.name != "posix" or (pipe := _pipe(os.getpid())) is None:
        yield
        return
    before = signal.set_wakeup_fd(pipe, warn_on_full_buffer=False)
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)


def _tell(marker: str | None) -> None:
    if (pipe := _pipe(os.getpid())) is not None:
        with suppress(OSError):
            os.write(pipe, _MESSAGE_START + json.dumps(marker).encode())


@cache
def _pipe(process: int) -> int | None:
    """Start this process's watchdog, and return its input; None if there can be none."""
    home = str(Path(__file__).resolve().parents[3])
    start = f"import sys; sys.path.append({home!r}); import {__name__} as dog; dog.main()"
    reading, writing = os.pipe()
    try:
        calls.tracker, path = new_tracker()
        settings = map(str, (path, process, STALL_SECONDS))
        watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", start, *settings],
            stdin=reading,
            stdout=subprocess.DEVNULL,
            start_new_session=True,  # out of reach of Ctrl-C and Ctrl-Z
        )
    except OSError:  # a run does not need it
        return None
    finally:
        os.close(reading)
    if os.name == "posix":
        os.set_blocking(writing, False)

    @atexit.register
    def dismiss() -> None:
        watchdog.kill()
        watchdog.wait()
        with suppress(OSError):
            path.unlink()

    return writing


def main() -> None:
    ignore_signals("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")  # SLURM sends them to all of a job
    tracker = join_tracker(Path(sys.argv[1]))
    parent = int(sys.argv[2])
    stopwatch = Stopwatch(float(sys.argv[3]))
    arrivals = queue.SimpleQueue[bytes]()
    threading.Thread(target=_listen, args=(arrivals,), daemon=True).start()
    text = b"null"  # the last message
    stop_at = None  # after SIGTERM: the call under way, and how long it may go on
    while True:
        with suppress(queue.Empty):
            if not (arrived := arrivals.get(timeout=POLL_SECONDS)):
                break
            if _MESSAGE_START in arrived:
                stop_at = None
            if signal.SIGTERM in arrived.rpartition(_MESSAGE_START)[2]:
                stop_at = tracker.present(), stopwatch.seconds + _GRACE_SECONDS
            without_signals = bytes(byte for byte in arrived if byte >= ord(" "))
            text = (text + without_signals).rpartition(_MESSAGE_START)[2]
        if report := stopwatch.look(tracker.present()):
            _say(report)
        if stop_at and stopwatch.call == stop_at[0] and stopwatch.seconds > stop_at[1]:
            _say(f"simstudy: {stopwatch.call} does not heed SIGTERM, so the run is killed.")
            os.kill(parent, signal.SIGKILL)
            return
    if call := tracker.present():
        _report_death(call, json.loads(text))


def _listen(arrivals: "queue.SimpleQueue[bytes]") -> None:
    while arrived := os.read(0, 1 << 16):
        arrivals.put(arrived)
    arrivals.put(b"")


def _report_death(call: Call, marker: str | None) -> None:
    advice = ""
    if marker and call.label:
        with suppress(OSError):
            Path(marker).parent.mkdir(parents=True, exist_ok=True)
            Path(marker).touch()
            advice = " Repeat the command; a crash then costs only its own replication."
    _say(f"simstudy: the process crashed or was killed during the call of {call}.{advice}")


def _say(line: str) -> None:
    with suppress(OSError):
        print(line, file=sys.stderr, flush=True)
