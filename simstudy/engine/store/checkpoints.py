"""work/: the trees on disk.

A file is never changed. A checkpoint writes a new one and only then removes those that it replaces,
so a kill at any moment, or a second process, can duplicate work but not lose or corrupt it.
"""

import json
import logging
from collections.abc import Collection, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.contract import Floats
from simstudy.engine.plan.manifest import FORMAT_VERSION
from simstudy.engine.replication.tally_tree import Part, TallyTree
from simstudy.engine.store import files
from simstudy.engine.store.stored import ParquetReader, read_stored
from simstudy.measures.incidents import Incident
from simstudy.measures.moments import Joint, Moments, Pairs
from simstudy.measures.results import Event, Outcome, Results
from simstudy.measures.tally import ParameterTally, Tally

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
_CELLS_PER_GROUP = 128  # a row group is held in memory whole
_MOST_FILES = 12  # of one writer; cluster file systems are slow with many small files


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
        keys = set(changed)
        replaced: list[Path] = []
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
                files.with_retries(lambda: self._fill(draft, sorted(keys)))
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


def encode(part: Part) -> tuple[str, Floats]:
    """Return the header, in which each array is its [start, stop], and the arrays end to end."""
    arrays: list[Floats] = [np.empty(0)]
    used = 0

    def place(array: Floats) -> list[int]:
        nonlocal used
        arrays.append(array)
        used += len(array)
        return [used - len(array), used]

    header: dict[str, Any]
    if isinstance(part, Tally):
        header = {
            "parameters": {name: _fields(tally) for name, tally in part.parameters.items()},
            "incidents": list(part.incidents.items()),
        }
    else:
        header = {
            "outcomes": {name: outcome._asdict() for name, outcome in part.outcomes.items()},
            "events": list(part.events.items()),
        }
    return json.dumps(header, default=place, separators=(",", ":")), np.concatenate(arrays)


def _fields(tally: ParameterTally) -> dict[str, Any]:
    moments = np.fromiter(chain.from_iterable(tally.moments.values()), np.float64)
    joints = {measure: np.append(*joint) for measure, joint in tally.joints.items()}
    return {**tally._asdict(), "series": list(tally.moments), "moments": moments, "joints": joints}


def decode(start: int, stop: int, text: str, values: Floats) -> Part:
    def array(place: Any) -> Any:
        return values[place[0] : place[1]].copy() if isinstance(place, list) else place

    def arrays(places: dict[str, Any]) -> dict[str, Any]:
        return {key: array(place) for key, place in places.items()}

    def outcome(series: Any = None, labels: Any = (), **columns: Any) -> Outcome:
        return Outcome(**arrays(columns), series=arrays(series or {}), labels=labels)

    header = json.loads(text)
    if "outcomes" in header:
        outcomes = {name: outcome(**fields) for name, fields in header["outcomes"].items()}
        events = {Event(*event): array(at).astype(np.int64) for event, at in header["events"]}
        return Results(start, stop, outcomes, events)
    parameters = {}
    for name, fields in header["parameters"].items():
        rows = array(fields["moments"]).reshape(-1, len(Moments._fields)).tolist()
        moments = [Moments(int(n), *rest) for n, *rest in rows]
        paired, joints = fields["paired"], arrays(fields.get("joints", {}))
        parameters[name] = ParameterTally(
            fields["truth"],
            dict(zip(fields["series"], moments, strict=True)),
            fields["counts"],
            arrays(fields["tails"]),
            paired and Pairs(Moments(*paired[0]), Moments(*paired[1]), paired[2]),
            {measure: Joint(flat[:2], flat[2:].reshape(5, 5)) for measure, flat in joints.items()},
            fields.get("choices", {}),
        )
    incidents = {
        Event(*event): Incident(reason, total, tuple(examples))
        for event, (reason, total, examples) in header["incidents"]
    }
    return Tally(start, stop, parameters, incidents)
