"""A small process that speaks for the main one while that runs plug-ins itself.

Compiled code that crashes or hangs leaves Python no chance to act. The watchdog reports a stall,
says in which call the process died, and ends a process that cannot heed SIGTERM. Its standard input
carries JSON from `watched`, and the numbers of signals as single bytes; it closes when the
main process ends.
"""

import atexit
import json
import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from simstudy.engine.replication import calls
from simstudy.engine.workers import watching

_GRACE_SECONDS = 5
_NEWS = b"\xff"  # begins a message: it is neither JSON nor a signal's number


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
            os.write(pipe, _NEWS + json.dumps(marker).encode())


@cache
def _pipe(process: int) -> int | None:
    """Start this process's watchdog, and return its input; None if there can be none."""
    home = str(Path(__file__).resolve().parents[3])
    start = f"import sys; sys.path.append({home!r}); import {__name__} as dog; dog.main()"
    reading, writing = os.pipe()
    try:
        calls.tracker, path = watching.new_tracker()
        settings = map(str, (path, process, watching.STALL_SECONDS))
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
    watching.ignore("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")  # SLURM sends them to all of a job
    tracker, parent = watching.join_tracker(Path(sys.argv[1])), int(sys.argv[2])
    stopwatch = watching.Stopwatch(float(sys.argv[3]))
    arrivals = queue.SimpleQueue[bytes]()
    threading.Thread(target=_listen, args=(arrivals,), daemon=True).start()
    text, stop_at = b"null", None
    while True:
        with suppress(queue.Empty):
            if not (arrived := arrivals.get(timeout=watching.POLL_SECONDS)):
                break
            if _NEWS in arrived:
                stop_at = None
            if signal.SIGTERM in arrived.rpartition(_NEWS)[2]:
                stop_at = tracker.present(), stopwatch.seconds + _GRACE_SECONDS
            text = (text + bytes(byte for byte in arrived if byte >= 32)).rpartition(_NEWS)[2]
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


def _report_death(call: calls.Call, marker: str | None) -> None:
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
