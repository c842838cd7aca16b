"""Read Parquet from Python's file objects, in the calling thread alone.

An Arrow thread that still holds a Python object when the interpreter exits aborts the process.
Arrow's own files would be safe, but they cannot open every path.
"""

from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq


class ParquetReader:
    """An open file. ``footer`` spares parsing that of a file which has been opened before."""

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
