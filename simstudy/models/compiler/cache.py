"""The folder of compiled formulas. Any fault of it costs only a new compilation."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from platformdirs import user_cache_dir

_USER = os.getuid() if hasattr(os, "getuid") else 0


def read(key: str) -> bytes | None:
    """Return what was stored under a key, if it is whole and this user's own: it will be run."""
    with suppress(OSError, RuntimeError), _path(key).open("rb") as file:
        checksum, content = file.read(32), file.read()
        if os.fstat(file.fileno()).st_uid == _USER and checksum == _checksum(key, content):
            return content
    return None


def write(key: str, content: bytes) -> None:
    """Store something if there is a place. Readers see all of it or none."""
    with suppress(OSError, RuntimeError):  # The second means that there is no home folder.
        path = _path(key)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{uuid4().hex}.tmp")
        try:
            draft.touch(mode=0o600)
            draft.write_bytes(_checksum(key, content) + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _path(key: str) -> Path:
    folder = os.environ.get("SIMSTUDY_CACHE_DIR") or user_cache_dir("simstudy", appauthor=False)
    return Path(folder, hashlib.sha256(f"{_USER} {key}".encode()).hexdigest()[:32] + ".kernel")


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
