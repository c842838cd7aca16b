"""work/: the trees on disk.

A file is never changed. A checkpoint writes a new one and only then removes those that it replaces,
so a kill at any moment, or a second process, can duplicate work but not lose or corrupt it.
"""

import logging
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.engine.plan.manifest import FORMAT_VERSION
from simstudy.engine.replication.tally_tree import TallyTree
from simstudy.engine.store import files
from simstudy.engine.store.encoding import decode, encode
from simstudy.engine.store.parquet import ParquetReader
from simstudy.engine.store.stored import read_stored

log = logging.getLogger("simstudy")

_SCHEMA = pa.schema(
    {
        "cell": pa.string(),
        "start": pa.int64(),
        "stop": pa.int64(),
        "header": pa.large_string(),
        "values": pa.large_list(pa.float64()),
    },
    metadata={"simstudy_format": str(FORMAT_VERSION)},
)
_CELLS_PER_GROUP = 128
_MOST_FILES = 12


class Checkpoints:
    """Loads the trees, given by cell key, and saves them under a writer's name."""

    def __init__(self, folder: Path, writer: files.Writer, trees: Mapping[str, TallyTree]) -> None:
        self._folder, self._writer, self._trees = folder, writer, trees
        self._loaded: dict[Path, set[str]] = {}
        self._written: dict[Path, set[str]] = {}

    def load(self) -> None:
        """Read the stored files that this writer needs."""
        read_stored(self._folder, self._writer, self._load)

    def save(self, changed: Collection[str]) -> None:
        """Store the trees that have changed."""
        keys, replaced = set(changed), list[Path]()
        # A file whose cells have all changed is replaced at no cost. Others, such as a sweep's
        # finished scenarios, are written again only once the files are many, the smallest first.
        crowded = len(self._written) >= _MOST_FILES
        for path, held in sorted(self._written.items(), key=lambda item: len(item[1])):
            if held <= keys or (crowded and (len(replaced) < 2 or len(held) <= len(keys))):
                keys |= held
                replaced.append(path)
        self._write(keys, replaced)

    def compact(self, *, everything: bool) -> None:
        """Join this writer's files, or all that were loaded, if they are many or share cells."""
        replaced = {**self._written, **(self._loaded if everything else {})}
        keys = set().union(*replaced.values())
        if len(replaced) > _MOST_FILES or sum(map(len, replaced.values())) > len(keys):
            self._write(keys, list(replaced))

    def drop(self, keys: set[str]) -> None:
        holding = {p: held for p, held in (self._written | self._loaded).items() if held & keys}
        self._write(set().union(*holding.values()) - keys, list(holding))

    def _write(self, keys: set[str], replaced: list[Path]) -> None:
        path = None
        if keys:
            with files.drafting(self._folder, self._writer.name) as draft:
                files.patiently(lambda: self._fill(draft, sorted(keys)))
                path = files.seal(draft, self._writer.name)
            self._written[path] = keys
        for old in set(replaced) - {path}:
            self._written.pop(old, None)
            self._loaded.pop(old, None)
            files.discard(old)

    def _fill(self, draft: Path, keys: list[str]) -> None:
        options = {"compression": "zstd", "use_dictionary": False, "write_statistics": False}
        with draft.open("wb") as file, pq.ParquetWriter(file, _SCHEMA, **options) as writer:
            for at in range(0, len(keys), _CELLS_PER_GROUP):
                writer.write_table(self._table(keys[at : at + _CELLS_PER_GROUP]))

    def _table(self, keys: list[str]) -> pa.Table:
        rows = [
            (key, part.start, part.stop, *encode(part))
            for key in keys
            for part in self._trees[key].parts()
        ]
        return pa.table([[row[column] for row in rows] for column in range(5)], schema=_SCHEMA)

    def _load(self, path: Path) -> None:
        keys = self._read(path)
        if keys is None or keys - self._trees.keys():
            log.warning("%s holds work of another run, which is ignored.", path)
        elif keys:
            (self._written if self._writer.owns(path) else self._loaded)[path] = keys

    def _read(self, path: Path) -> set[str] | None:
        """Add a file's parts to their trees; return its keys, or None if it is no work file."""
        keys = set()
        with path.open("rb") as file:
            stored = ParquetReader(file)
            for group in range(stored.footer.num_row_groups):
                table = stored.group(group)
                if table.column_names != _SCHEMA.names:
                    return None
                columns = [table[name].to_pylist() for name in _SCHEMA.names[:4]]
                for key, start, stop, header, values in zip(*columns, table["values"], strict=True):
                    keys.add(key)
                    if key in self._trees:
                        self._trees[key].add(decode(start, stop, header, np.asarray(values.values)))
        return keys
