"""One file of kept estimates: the index in its footer, and how it is written."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.engine.replication.ranges import Range
from simstudy.engine.store import files
from simstudy.engine.store.estimate_table import SCHEMA
from simstudy.engine.store.parquet import ParquetReader

_INDEX = "simstudy_segments"


class Segment(NamedTuple):
    """A cell's range of replications, and the row group that holds it (None if it has no rows)."""

    key: str
    start: int
    stop: int
    group: int | None

    @property
    def within(self) -> Range:
        return self.start, self.stop

    def read(self, path: Path, footer: Any, columns: list[str]) -> pa.Table:
        if self.group is None:
            return SCHEMA.empty_table().select(columns)
        with path.open("rb") as file:
            table = ParquetReader(file, footer).group(self.group, columns)
        for name in columns[table.num_columns :]:  # format 1 lacks the last ones
            table = table.append_column(name, pa.nulls(len(table), SCHEMA.field(name).type))
        return table


def read_footer(path: Path) -> Any:
    with path.open("rb") as file:
        return ParquetReader(file).footer


def read_segments(path: Path) -> list[Segment]:
    with path.open("rb") as file:
        listed = ParquetReader(file).notes().get(_INDEX.encode(), b"[]")
    return [Segment(*fields) for fields in json.loads(listed)]


class Draft:
    """A file of estimates while it is being written."""

    def __init__(self, folder: Path, writer: str) -> None:
        files.make_folder(folder)
        self.segments: list[Segment] = []
        self._name, self._groups = writer, 0
        self._path = files.draft_path(folder, writer)
        self._file = files.patiently(lambda: self._path.open("wb"))
        self._writer = pq.ParquetWriter(
            self._file,
            SCHEMA,
            use_dictionary=["scenario", "estimator", "parameter", "truth", "choice"],
            column_encoding={"replication": "DELTA_BINARY_PACKED"},
        )

    def write(self, key: str, start: int, stop: int, table: pa.Table) -> None:
        if len(table):
            self._writer.write_table(table, row_group_size=len(table))
        self.segments.append(Segment(key, start, stop, self._groups if len(table) else None))
        self._groups += bool(len(table))

    def seal(self) -> Path:
        self._writer.add_key_value_metadata({_INDEX: json.dumps(self.segments)})
        self._writer.close()
        self._file.close()
        return files.seal(self._path, self._name)

    def discard(self) -> None:
        for step in self._writer.close, self._file.close, self._path.unlink:
            with suppress(OSError, ValueError):
                step()
