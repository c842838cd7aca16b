"""Stop promptly on Ctrl-C or SIGTERM, but never in the middle of taking or storing work."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

from simstudy.engine.workers.watchdog import enforcing_sigterm


class Stopped(KeyboardInterrupt):
    """The run was told to stop. ``status`` is the exit status that a shell expects."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self.status = 128 + number


class StopSignals:
    """Turns signals into `Stopped`.

    That is raised wherever the process happens to be, so a plug-in or its library may wrap it in
    another error, or swallow it and return something else. Hence each signal is also remembered.
    """

    def __init__(self) -> None:
        self._received: list[int] = []
        self._holding = False

    @contextmanager
    def _handled(self) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        requeuing = _launchers_handlers()
        with ExitStack() as stack:
            stack.callback(self._requeue, requeuing)  # last, when the work is stored
            stack.callback(self.raise_if_received)
            numbers = [signal.SIGINT, *requeuing]
            # SLURM's SIGTERM may come before the signal to requeue, so a launcher sits it out.
            if not (requeuing and callable(signal.getsignal(signal.SIGTERM))):
                numbers.append(signal.SIGTERM)
                stack.enter_context(enforcing_sigterm())
            for number in numbers:
                # A program that embeds Python may have set a handler that could not be put back.
                if (before := signal.getsignal(number)) is not None:
                    stack.callback(signal.signal, number, before)
                    signal.signal(number, self._receive)
            yield

    @contextmanager
    def held(self) -> Iterator[None]:
        """Put a signal off until the end of the block."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        self.raise_if_received()

    def raise_if_received(self) -> None:
        """Call this before keeping anything that a plug-in has returned."""
        if self._received:
            raise Stopped(self._received[0]) from None

    def _receive(self, number: int, frame: FrameType | None) -> None:
        self._received.append(number)
        if not self._holding:
            self.raise_if_received()

    def _requeue(self, handlers: dict[int, Callable[..., Any]]) -> None:
        if number := next((each for each in self._received if each in handlers), None):
            handlers[number](number, None)


@contextmanager
def stoppable() -> Iterator[StopSignals]:
    """Handle the signals in this block. After one, it ends with `Stopped` whatever it did."""
    signals = StopSignals()
    with signals._handled():
        yield signals


def _launchers_handlers() -> dict[int, Callable[..., Any]]:
    """Return the handlers with which a cluster launcher requeues its job."""
    numbers = [getattr(signal, name) for name in ("SIGUSR1", "SIGUSR2") if hasattr(signal, name)]
    return {number: found for number in numbers if callable(found := signal.getsignal(number))}
