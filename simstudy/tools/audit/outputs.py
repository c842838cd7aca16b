"""Write the audit's three files, and replace only what an earlier audit wrote."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from simstudy.engine.store import files
from simstudy.errors import InputError
from simstudy.reporting.tables import escape
from simstudy.tools.audit.verdicts import AuditedCell

TABLE, CSV, PAGE = "reproduction.parquet", "reproduction.csv", "reproduction.html"
RUNS = "runs"
# The checksums of what was written here. A file that a user has edited no longer has its own.
_RECORD = ".reproduction-checksums"


def claim(folder: Path) -> list[str]:
    """Refuse a folder in which writing would lose something; return the old files' checksums."""
    recorded: list[str] = []
    with suppress(OSError):
        recorded = (folder / _RECORD).read_text(encoding="ascii", errors="replace").split()
    present = []
    for path in (folder / name for name in (TABLE, CSV, PAGE)):
        try:
            if not path.exists():
                continue
            checksum = _checksum(path.read_bytes()) if path.is_file() else None
        except OSError as error:
            raise InputError(f"cannot use {path}: {error.strerror}.") from None
        if checksum is None or checksum not in recorded:
            raise InputError(
                f"{path} was not written by simstudy, or has been changed since. Move it, or "
                "choose another output folder."
            )
        present.append(checksum)
    return present


def write(
    folder: Path, table: pd.DataFrame, audited_cells: Sequence[AuditedCell], page: str
) -> None:
    printed = [audited.cell.text for audited in audited_cells]
    contents = {
        TABLE: table.to_parquet(index=False, compression="zstd"),
        CSV: escape.csv_table(table.assign(published=printed)).encode(errors="backslashreplace"),
        PAGE: page.encode(errors="backslashreplace"),
    }
    with files.lock(folder / RUNS, "reproduction"):
        # Old and new are recorded first, so that a kill between two files leaves both known.
        checksums = [*claim(folder), *map(_checksum, contents.values())]
        files.write_text(folder / _RECORD, "\n".join(checksums) + "\n")
        for name, content in contents.items():
            files.write_bytes(folder / name, content)


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
