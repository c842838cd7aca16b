"""Tell a fault of the machine from a failure of a plug-in. Only the latter is a result."""

import errno
import traceback

from simstudy.engine.replication.calls import Call
from simstudy.errors import RunError

# A full or failing disk, and no room for another file or process.
_NAMES = "ENOSPC EDQUOT EFBIG EROFS EIO ESTALE EMFILE ENFILE ENOMEM EAGAIN"
_CODES = {getattr(errno, name) for name in _NAMES.split() if hasattr(errno, name)}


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
        return "memory ran out" + f" ({error})" * bool(str(error))
    no_thread = isinstance(error, RuntimeError) and "can't start new thread" in str(error)
    if no_thread or (isinstance(error, OSError) and error.errno in _CODES):
        return str(error)
    frames = traceback.walk_tb(error.__traceback__)
    if any(frame.f_globals.get("__name__") == "numba.core.caching" for frame, _ in frames):
        return f"numba cannot use its cache ({error!r:.100}); delete its .nbi and .nbc files"
    return None
