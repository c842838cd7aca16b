"""Show progress: a bar on a terminal or in a notebook, and plain lines anywhere else."""

import logging
import sys
import time
from typing import Protocol

log = logging.getLogger("simstudy")

# In seconds. A short run logs no line of progress, and a long one does not flood its log.
_FIRST_LINE = 2.0
_SHORTEST_SILENCE = 5.0
_LONGEST_SILENCE = 60.0
_BETWEEN_FRAMES = 0.25


def run_time(seconds: float) -> str:
    """Return the time of a run, up to days. `simstudy.text.duration` is for that of one call."""
    for unit, length in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 1.5 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


class _Display(Protocol):
    def show(self, done: int, total: int, left: str) -> None: ...

    def close(self) -> None: ...


class Progress:
    """Counts fits: replications times estimators."""

    def __init__(self, title: str, *, visible: bool) -> None:
        self._title, self._visible = title, visible
        self._done = self._total = 0
        self._began = time.monotonic()
        self._display: _Display | None = None

    def expect(self, missing: int, total: int) -> None:
        self._done, self._total = total - missing, total

    def advance(self, count: int, seconds_left: float) -> None:
        self._done += count
        if self._visible:
            self._display = self._display or self._open()
            self._display.show(self._done, self._total, f"about {run_time(seconds_left)} left")

    def close(self) -> None:
        if self._display:
            self._display.close()

    def _open(self) -> _Display:
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        if hasattr(shell, "kernel"):
            return _KernelBar(self._title)
        if sys.stderr.isatty():
            return _TerminalBar(self._title)
        return _Lines(self._title, self._began)


class _Lines:
    """Lines on the logger, further and further apart."""

    def __init__(self, title: str, began: float) -> None:
        self._title = title
        self._began = began
        self._next_line = _FIRST_LINE

    def show(self, done: int, total: int, left: str) -> None:
        if (elapsed := time.monotonic() - self._began) >= self._next_line:
            self._next_line = elapsed + min(max(elapsed / 2, _SHORTEST_SILENCE), _LONGEST_SILENCE)
            log.info("%s: %d%% done, %s", self._title, 100 * done // total, left)

    def close(self) -> None:
        """The lines stay."""


class _TerminalBar:
    def __init__(self, title: str) -> None:
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[left]}"),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=1 / _BETWEEN_FRAMES,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(title, left="")
        self._bar.start()

    def show(self, done: int, total: int, left: str) -> None:
        self._bar.update(self._task, completed=done, total=total, left=left)

    def close(self) -> None:
        self._bar.stop()


class _KernelBar:
    """One line that a carriage return redraws, and that is wiped at the end.

    Notebooks, Spyder and QtConsole all show that. The last two cannot update a display.
    """

    _CELLS = 20

    def __init__(self, title: str) -> None:
        self._title = title
        self._width = 0
        self._next_frame = 0.0

    def show(self, done: int, total: int, left: str) -> None:
        if (now := time.monotonic()) >= self._next_frame:
            self._next_frame = now + _BETWEEN_FRAMES
            bar = ("#" * (self._CELLS * done // total)).ljust(self._CELLS, ".")
            line = f"{self._title} [{bar}] {100 * done // total}% done, {left}"
            self._width = max(self._width, len(line))
            print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
