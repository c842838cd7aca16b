"""Write files so that a reader sees all of one or none, on any file system."""

import errno
import hashlib
import logging
import os
import platform
import re
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from simstudy import text
from simstudy.errors import InputError, RunError

log = logging.getLogger("simstudy")

Result = TypeVar("Result")

#: The names that a `Writer` can have, as a pattern.
WRITERS = r"(all|run[0-9a-f]{10}_of\d+_shard\d{5})"
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1, 3, 10)  # seconds; an exponential backoff
_ABANDONED = 24 * 3600  # seconds; a draft in use is seconds old


class Writer(NamedTuple):
    """Who writes a file. Files whose names begin with ``siblings`` hold none of its work."""

    name: str = "all"
    siblings: str | None = None

    def owns(self, path: Path) -> bool:
        return path.name.startswith(f"{self.name}-")

    def needs(self, path: Path) -> bool:
        return self.owns(path) or not (self.siblings and path.name.startswith(self.siblings))


def is_transient(error: OSError) -> bool:
    """Tell whether another process may have caused an error, by replacing or reading the file.

    A replaced file is missing, or on NFS stale. Windows denies access to one that is open.
    """
    busy = text.WINDOWS and isinstance(error, PermissionError)
    return busy or error.errno in (errno.ENOENT, errno.ESTALE)


def with_retries(action: Callable[[], Result]) -> Result:
    """Do something that can be repeated, and repeat it after a transient error."""
    for pause in _PAUSES:
        try:
            return action()
        except OSError as error:
            if not is_transient(error):
                raise
        time.sleep(pause)
    return action()


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn a full disk, and the like, into a clear error."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        when = "there is room" if full else "the folder can be written to"
        if text.WINDOWS and isinstance(error, PermissionError):
            when = "no other program has its files open"
        raise RunError(
            f"cannot write to {folder}: {cause}. What was stored before is safe; "
            f"once {when}, the same command carries on."
        ) from None


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def checksum_of(content: bytes) -> str:
    """Return the `checksum` of a file with this content."""
    return hashlib.sha256(content).hexdigest()[:16]


def read_if_there(path: Path) -> bytes | None:
    """Return the bytes of a file that another process may be replacing, or None if it is absent."""

    def read() -> bytes | None:
        with suppress(FileNotFoundError, NotADirectoryError):
            return path.read_bytes()
        return None

    try:
        return with_retries(read)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None


def draft_path(folder: Path, writer: str) -> Path:
    """Return a fresh name to write under. Readers of Parquet folders pass over dot files."""
    return folder / f".{writer}-{_machine()}{secrets.token_hex(12)}.tmp"


@contextmanager
def drafting(folder: Path, writer: str = "table") -> Iterator[Path]:
    """Yield a path to write to; it is removed unless it has been moved into place."""
    draft = draft_path(folder, writer)
    try:
        with writing(folder):
            yield draft
    finally:
        discard(draft)


def put_in_place(draft: Path, path: Path) -> None:
    """Rename a draft, so that not even a power cut leaves part of it or takes it back."""

    def rename() -> None:
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)

    with_retries(rename)
    sync(path.parent)


def sync(folder: Path) -> None:
    """Flush a folder's list of names, where the system lets a folder be flushed."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def make_folder(folder: Path) -> None:
    new = [path for path in (folder, *folder.parents) if not path.is_dir()]
    folder.mkdir(parents=True, exist_ok=True)
    for path in new:
        sync(path.parent)


def seal(draft: Path, writer: str) -> Path:
    """Name a finished draft by its writer and the checksum of its bytes."""
    path = draft.with_name(f"{writer}-{with_retries(lambda: checksum(draft))}.parquet")
    put_in_place(draft, path)
    return path


def write_bytes(path: Path, content: bytes) -> None:
    with drafting(path.parent) as draft:
        with_retries(lambda: draft.write_bytes(content))
        put_in_place(draft, path)


def write_text(path: Path, content: str) -> None:
    write_bytes(path, content.encode())


def remove(path: Path) -> None:
    """Remove a file that must not stay."""
    with_retries(lambda: path.unlink(missing_ok=True))


def discard(path: Path) -> None:
    """Remove a file that does no harm if it stays, as it does on Windows while it is open."""
    with suppress(OSError):
        path.unlink()


def remove_drafts(folder: Path, writer: str | None) -> None:
    """Clear up after killed processes. Name the writer whose lock is held, if one is.

    Some cluster file systems grant a lock on each machine, so it says nothing of other machines.
    """
    for draft in folder.glob(".*.tmp"):
        if re.fullmatch(rf"\.({WRITERS}|table)-[0-9a-f]{{32}}\.tmp", draft.name):
            with suppress(OSError):
                dead = writer and draft.name.startswith(f".{writer}-{_machine()}")
                if dead or time.time() - draft.stat().st_mtime > _ABANDONED:
                    draft.unlink()


@contextmanager
def lock(folder: Path, name: str, waiting: str | None = None) -> Iterator[bool]:
    """Hold a lock that the system releases when its process dies; yield whether there is one.

    Locks only spare duplicate work: where there are none, runs are still right. So a marker file,
    which a dead process would leave behind to block the others, never stands in for one.
    """
    from filelock import lock_descriptor

    with writing(folder):
        file = with_retries(lambda: (folder / f".{name}.lock").open("ab"))
    with file:
        held = False
        with suppress(OSError):
            held = lock_descriptor(file.fileno(), blocking=False)
            if not held:
                if waiting:
                    log.info(waiting)
                held = lock_descriptor(file.fileno())
        yield held


def drop_lock(folder: Path, name: str) -> None:
    """Remove the file of a released lock, so that many shards do not leave many."""
    discard(folder / f".{name}.lock")


def _machine() -> str:
    return hashlib.sha256(os.fsencode(platform.node())).hexdigest()[:8]
