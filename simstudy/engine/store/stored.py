"""Read stored files: tell simstudy's from the user's, and whole ones from damaged ones.

A name proves nothing. A file is deleted only if its bytes have the checksum that its name ends in.
"""

import logging
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.engine.store import files
from simstudy.errors import RunError

log = logging.getLogger("simstudy")

_STORED = re.compile(rf"{files.WRITERS}-[0-9a-f]{{16}}\.parquet")
_ENVIRONMENT = re.compile(r"environment-[0-9a-f]{16}\.json")
_MAGIC = b"PAR1"


class ParquetReader:
    """Reads one of Python's file objects, in the calling thread alone.

    An Arrow thread that still holds a Python object when the interpreter exits aborts the process.
    Arrow's own files would be safe, but they cannot open every path. ``footer`` spares parsing that
    of a file which has been opened before.
    """

    def __init__(self, file: IO[bytes], footer: Any = None) -> None:
        self._file = pq.ParquetFile(file, metadata=footer, pre_buffer=False)
        self.footer = self._file.metadata

    def notes(self) -> dict[bytes, bytes]:
        """Return the keys and values in the footer."""
        return self.footer.metadata or {}

    def group(self, number: int, columns: list[str] | None = None) -> pa.Table:
        return self._file.read_row_group(number, columns, use_threads=False)

    def whole(self) -> pa.Table:
        return self._file.read(use_threads=False)


def stored_files(folder: Path) -> list[Path]:
    """Return the files that are named as stored work is."""
    return [folder / name for name in _names(folder) if _STORED.fullmatch(name)]


def is_ours(path: Path) -> bool:
    """Tell whether a file in work/ or estimates/ is one that simstudy wrote, and unchanged."""
    named = _STORED.fullmatch(path.name) or _ENVIRONMENT.fullmatch(path.name)
    return bool(named) and files.with_retries(lambda: path.is_file() and _has_its_checksum(path))


def could_be_ours(path: Path) -> bool:
    """Tell whether a file is Parquet with simstudy's mark, or what a fault leaves of Parquet."""
    if not _may_be_file(path):
        return False
    with path.open("rb") as file:
        start = file.read(len(_MAGIC)).strip(b"\0")
        file.seek(max(path.stat().st_size - len(_MAGIC), 0))
        if not (_MAGIC.startswith(start) or file.read() == _MAGIC):
            return False
        try:
            return any(key.startswith(b"simstudy") for key in ParquetReader(file).notes())
        except (pa.ArrowException, OSError) as error:
            if getattr(error, "errno", None):  # the system's complaint, not Arrow's
                raise
            return True


def read_stored(folder: Path, writer: files.Writer, read: Callable[[Path], None]) -> None:
    """Call ``read`` on each whole file that a writer needs, and report what else is there."""

    def visit(path: Path) -> Path:
        if _may_be_file(path) and _has_its_checksum(path):
            read(path)
        else:
            _pass_over(path)
        return path

    try:
        for name in _names(folder):
            if not (name[0] == "." or _STORED.fullmatch(name) or _ENVIRONMENT.fullmatch(name)):
                log.warning("%s is not part of this run, and is ignored.", folder / name)
        visited: set[Path] = set()
        while True:  # a running process may replace a file between the listing and the reading
            new = [p for p in stored_files(folder) if writer.needs(p) and p not in visited]
            found = [path for path in new if unless_gone(path, visit)]
            visited.update(found)
            if found == new:
                return
    except OSError as error:
        cause = error.strerror or error
        raise RunError(f"cannot read {error.filename or folder}: {cause}.") from None


def unless_gone(path: Path, read: Callable[[Path], files.Result]) -> files.Result | None:
    """Read a stored file; return None if another process has taken its work into another."""

    def attempt() -> files.Result | None:
        try:
            return read(path)
        except OSError as error:
            if not files.is_transient(error) or path.name in _names(path.parent):
                raise
            return None

    return files.with_retries(attempt)


def set_aside(path: Path, why: str) -> None:
    """Hide a file from the programs that read its folder as one table."""
    with suppress(OSError):
        path.replace(path.with_name(f".{path.stem}.{why}"))


def _pass_over(path: Path) -> None:
    if could_be_ours(path):
        log.warning("%s is damaged. It is set aside, and its work counts as missing.", path)
        set_aside(path, "damaged")
    else:
        log.warning("%s is damaged or not part of this run, and is ignored.", path)


def _may_be_file(path: Path) -> bool:
    """Rule out a folder and a broken link, but not a file that has just been removed."""
    return path.is_file() or not (path.is_dir() or path.is_symlink())


def _has_its_checksum(path: Path) -> bool:
    return path.stem.endswith(files.checksum(path))


def _names(folder: Path) -> list[str]:
    return files.with_retries(
        lambda: sorted(path.name for path in folder.iterdir()) if folder.is_dir() else []
    )
