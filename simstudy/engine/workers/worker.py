"""A worker process, and how work goes on when a plug-in crashes it or hangs."""

import ctypes
import faulthandler
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from simstudy.engine.replication import calls
from simstudy.engine.replication.calls import Call, Crash, LostCallError, Timeout
from simstudy.engine.replication.tasks import Setup
from simstudy.engine.workers import watchdog
from simstudy.engine.workers.environment import ONE_THREAD, working
from simstudy.errors import PluginError, RunError
from simstudy.study.plugins.shipping import unpack

log = logging.getLogger("simstudy")

T = TypeVar("T")

_ONE_START = threading.Lock()  # joblib's imports are circular, and break in two threads at once
_RESTARTS = 4  # for one task
_SET_PARENT_DEATH_SIGNAL = 1  # PR_SET_PDEATHSIG
#: What a process does to itself. Linux sends SIGBUS when the disk under a mapped file fails.
_CRASHES = {"SIGSEGV", "SIGABRT", "SIGFPE", "SIGILL", "SIGTRAP", "SIGSYS"}
if sys.platform != "linux":
    _CRASHES.add("SIGBUS")


class _EndedError(Exception):
    """The process gave no answer. ``blame`` is None unless ``call`` itself may be at fault."""

    def __init__(self, call: Call | None, blame: LostCallError | None, how: str) -> None:
        super().__init__(f"{how} during the call of {call}" if call else how)
        self.call, self.blame = call, blame


class Worker:
    """One of joblib's loky processes, started when it is needed and again when it has died.

    Parameters
    ----------
    timeout
        The seconds after which a call of a plug-in is given up.
    tracebacks
        Whether a crash prints where in the plug-in it happened.
    """

    def __init__(self, timeout: float | None = None, *, tracebacks: bool = False) -> None:
        self.lost = 0  # the calls given up so far
        self.crashed = False  # whether one of them crashed
        self._timeout, self._tracebacks = timeout, tracebacks
        self._stopwatch = watchdog.Stopwatch(watchdog.STALL_SECONDS)
        self._process: Any = None
        self._last_call: Call | None = None  # under way when the process last ended
        self._closed = False
        self._starting = threading.Lock()

    def call(self, function: Callable[..., T], packed_setup: bytes, *arguments: Any) -> T:
        """Return ``function(setup, *arguments)``, in which an estimator's lost calls raise."""
        lost: dict[Call, LostCallError] = {}
        restarts = 0
        while True:
            try:
                return self._attempt(function, packed_setup, arguments, lost)
            except _EndedError as error:
                ended = error
            if ended.call and ended.blame and self._crash_recurs(ended, packed_setup, lost):
                if not ended.call.label:
                    raise PluginError(f"{ended.call} gave no data: {ended.blame}.")
                lost[ended.call] = ended.blame
                self.lost += 1
                self.crashed |= isinstance(ended.blame, Crash)
                if ended.call.stop - ended.call.start == 1:
                    log.info("A failure of %s: %s.", ended.call, ended.blame)
            elif (restarts := restarts + 1) <= _RESTARTS:
                log.warning("A worker died (%s). Its work is done again.", ended)
            else:
                cause = "an earlier call may be at fault" if ended.blame else "memory may be short"
                raise RunError(
                    f"workers died {restarts} times on one task, the last with {ended}; {cause}. "
                    "Finished work is stored. Mend the cause, and repeat the command."
                )

    def close(self) -> None:
        """End the process. Another thread may be waiting in `call`, which then raises."""
        with self._starting:
            self._closed = True
            self._stop()

    def _crash_recurs(self, ended: _EndedError, packed: bytes, lost: dict[Call, Any]) -> bool:
        """Tell whether a crash recurs when its call is made alone in a fresh process."""
        if isinstance(ended.blame, Timeout) or not (call := ended.call):
            return True
        inside_a_lost_batch = any(
            known.label == call.label and known.start <= call.start and call.stop <= known.stop
            for known in lost
        )
        if inside_a_lost_batch and call.stop - call.start > 1:  # it is only being bisected
            return True
        try:
            self._attempt(Setup.repeat, packed, (call,), {})
        except _EndedError as again:
            return again.call == call and again.blame is not None
        return False

    def _attempt(self, function: Callable[..., T], *request: Any) -> T:
        with self._starting:
            if self._closed:
                raise RunError("the run was stopped.")
            if self._process is None:
                with _ONE_START:
                    self._start()
        try:
            self._pipe.send((function, *request))
            self._await_answer()
            answer: T
            answer, error = self._pipe.recv()
        except (EOFError, OSError):
            raise self._ended() from None
        if error:
            raise error
        return answer

    def _await_answer(self) -> None:
        process, stopwatch = self._process, self._stopwatch
        while not self._pipe.poll(watchdog.POLL_SECONDS):
            if not (process and process.is_alive()):  # its children may be holding the pipe open
                raise EOFError
            if report := stopwatch.look(self._tracker.present()):
                log.warning(report)
            if self._timeout and stopwatch.seconds > self._timeout:
                raise self._ended(Timeout(f"no result within {self._timeout:g} s"))
        stopwatch.look(None)

    def _ended(self, timeout: Timeout | None = None) -> Exception:
        with self._starting:
            if self._closed:
                return RunError("the run was stopped.")
            if not timeout:
                self._process.join(1)  # its pipe closes just before it has an exit status
            status = self._stop()
        call = self._stopwatch.call if timeout else self._last_call
        self._stopwatch.forget()
        names = {-number: number.name for number in signal.Signals}
        how = names.get(status, f"exit status {status}")
        crash = Crash(f"the process ended with {how}") if status >= 0 or how in _CRASHES else None
        return _EndedError(call, timeout or crash, how)

    def _start(self) -> None:
        from joblib.externals.loky.backend import get_context

        context = get_context("loky")
        multiprocessing.current_process().daemon = False  # Dask's workers would allow no children
        # Without the safe path, a file such as random.py in the current folder would break it.
        variables = ONE_THREAD | {"PYTHONSAFEPATH": "1"}
        try:
            self._tracker, self._tracker_file = watchdog.new_tracker()
            self._pipe, theirs = context.Pipe()
            settings = theirs, self._tracker_file, os.getpid(), self._tracebacks
            process = context.Process(target=_serve, args=settings, daemon=True, env=variables)
            process.start()
        except OSError as error:
            raise RunError(f"cannot start a worker: {error}.") from None
        theirs.close()
        self._process = process

    def _stop(self) -> int:
        """Return the exit status."""
        if (process := self._process) is None:
            return 0
        self._process = None
        if process.is_alive():  # loky's own methods send SIGTERM, which a plug-in may catch
            os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        process.join()
        self._last_call = self._tracker.present()
        # Dropping the tracker closes its map. Windows would not remove the file before that.
        self._tracker = calls.Tracker()
        with suppress(OSError):
            self._tracker_file.unlink()
        return int(process.exitcode or 0)


def _serve(pipe: Any, tracker_file: Path, parent: int, tracebacks: bool) -> None:
    """The life of the worker process: answer requests until the pipe closes."""
    _follow(parent)
    os.environ.pop("PYTHONSAFEPATH", None)
    multiprocessing.current_process().daemon = False  # a plug-in may have children
    calls.tracker = watchdog.join_tracker(tracker_file)
    unpacked = lru_cache(2)(unpack)
    answer: tuple[Any, Exception | None]
    with suppress(EOFError, ConnectionError):
        while True:
            function, packed_setup, arguments, calls.tracker.lost = pipe.recv()
            if tracebacks and function is Setup.repeat:  # each crash is repeated just once
                faulthandler.enable(all_threads=False)
            try:
                with working():
                    answer = function(unpacked(packed_setup), *arguments), None
            except Exception as error:
                error.add_note(f"In a worker:\n{traceback.format_exc()}")
                answer = None, error
            pipe.send(answer)


def _follow(parent: int) -> None:
    """Leave Ctrl-C and a launcher's signals to the parent, and end as soon as it has."""
    import psutil

    watchdog.ignore_signals("SIGINT", "SIGUSR1", "SIGUSR2")
    if sys.platform == "linux":  # the kernel can end even a worker that is stuck in compiled code
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
