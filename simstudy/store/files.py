"""Write files so that a reader sees all of one or none, and can tell whether it is whole."""

import hashlib
import logging
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from simstudy.errors import RunError

log = logging.getLogger("simstudy")

#: A stored file's name says who wrote it, and ends in the checksum of its bytes.
STORED = re.compile(r"(?P<writer>[a-z0-9_]+)-(?P<checksum>[0-9a-f]{16})\.parquet")
#: What else this program leaves in its sub-folders.
SCRATCH = re.compile(r"\.[a-z0-9_]+(-[0-9a-f]{32}\.tmp|\.lock|-[0-9a-f]{16}\.damaged)")


class Writer(NamedTuple):
    """Who writes a file. Files whose names begin with ``siblings`` hold none of its work."""

    name: str = "all"
    siblings: str | None = None

    def owns(self, path: Path) -> bool:
        return path.name.startswith(f"{self.name}-")

    def needs(self, path: Path) -> bool:
        return self.owns(path) or not (self.siblings and path.name.startswith(self.siblings))


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn a full disk, and the like, into a clear error."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise RunError(
            f"cannot write to {folder}: {cause}. What was stored before is safe; "
            "once there is room, the same command carries on."
        ) from None


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def draft_path(folder: Path, writer: str) -> Path:
    """Return a fresh name to write under. Readers of Parquet folders pass over dot files."""
    return folder / f".{writer}-{uuid.uuid4().hex}.tmp"


@contextmanager
def drafting(folder: Path, writer: str = "table") -> Iterator[Path]:
    """Yield a path to write to; it is removed unless it has been moved into place."""
    draft = draft_path(folder, writer)
    try:
        with writing(folder):
            yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def put_in_place(draft: Path, path: Path) -> None:
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    draft.replace(path)


def seal(draft: Path, writer: str) -> Path:
    """Give a finished draft its `STORED` name."""
    path = draft.with_name(f"{writer}-{checksum(draft)}.parquet")
    put_in_place(draft, path)
    return path


def write_text(path: Path, text: str) -> None:
    with drafting(path.parent) as draft:
        draft.write_text(text, encoding="utf-8")
        put_in_place(draft, path)


def stored_files(folder: Path) -> list[Path]:
    """Return the files with `STORED` names, and report any that are not this program's."""
    found = []
    for path in sorted(folder.iterdir()) if folder.is_dir() else ():
        if STORED.fullmatch(path.name):
            found.append(path)
        elif not path.name.startswith("."):
            log.warning("%s is not part of this run, and is ignored.", path)
    return found


def is_whole(path: Path) -> bool:
    """Check a stored file against the checksum in its name; set a damaged one aside."""
    if path.stem.endswith(checksum(path)):
        return True
    log.warning("%s is damaged. It is set aside, and its work counts as missing.", path)
    with suppress(OSError):
        path.replace(path.with_name(f".{path.stem}.damaged"))
    return False


def remove_drafts(folder: Path, writer: str) -> None:
    """Clear up after a killed process; call it only while holding that writer's lock."""
    for draft in folder.glob(f".{writer}-*.tmp"):
        draft.unlink(missing_ok=True)


@contextmanager
def lock(folder: Path, name: str, waiting: str | None = None) -> Iterator[None]:
    """Hold a lock that the system releases when its process dies.

    Locks only spare duplicate work: on a file system without them, runs are still right.
    """
    with writing(folder):
        file = (folder / f".{name}.lock").open("ab")
    with file:
        with suppress(ImportError, OSError):
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if waiting:
                    log.info(waiting)
                fcntl.flock(file, fcntl.LOCK_EX)
        yield


def drop_lock(folder: Path, name: str) -> None:
    """Remove the file of a lock whose work is done, so that many shards do not leave many."""
    (folder / f".{name}.lock").unlink(missing_ok=True)
