"""estimates/: every kept estimate exactly once, written and read in constant memory."""

import errno
import json
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.contract import Floats
from simstudy.engine.replication.ranges import Range, gaps, size, union
from simstudy.engine.store import files
from simstudy.engine.store.estimate_table import SCHEMA, by_parameter, results_of
from simstudy.engine.store.stored import ParquetReader, read_stored, set_aside, unless_gone
from simstudy.errors import RunError
from simstudy.measures.formulas import Figure
from simstudy.measures.kept import (
    bias_eliminated_coverage,
    limiting_errors,
    median_figures,
    series_of,
)
from simstudy.measures.results import Results

log = logging.getLogger("simstudy")

_SMALL_FILE = 4_000_000  # bytes; smaller ones are copied into the next
_FOOTERS = 16  # that are cached; a sweep has many cells in each file
_CHUNK = 3 << 17  # bytes; whole triples of numbers
_EVERY = (0, 1 << 62)  # replications
_OF_LIMITS = ("truth", "estimate", "limit")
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
        for name in columns[table.num_columns :]:  # earlier formats lack the last ones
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
        self._file = files.with_retries(lambda: self._path.open("wb"))
        self._writer = pq.ParquetWriter(
            self._file,
            SCHEMA,
            use_dictionary=["scenario", "estimator", "parameter", "truth", "choice"],
            column_encoding={"replication": "DELTA_BINARY_PACKED"},
        )

    def write(self, key: str, start: int, stop: int, table: pa.Table) -> None:
        group = None
        if len(table):
            self._writer.write_table(table, row_group_size=len(table))
            group = self._groups
            self._groups += 1
        self.segments.append(Segment(key, start, stop, group))

    def seal(self) -> Path:
        self._writer.add_key_value_metadata({_INDEX: json.dumps(self.segments)})
        self._writer.close()
        self._file.close()
        return files.seal(self._path, self._name)

    def discard(self) -> None:
        for step in self._writer.close, self._file.close, self._path.unlink:
            with suppress(OSError, ValueError):
                step()


class KeptEstimates:
    """The data set of one folder. Each file's footer lists the ranges that it holds."""

    def __init__(self, folder: Path, writer: files.Writer, keys: Mapping[str, str]) -> None:
        """``keys`` leads from each key that a cell has had to its present one."""
        self._folder, self._writer, self._keys = folder, writer, keys
        self._files: dict[Path, list[Segment]] = {}
        self._done: dict[str, list[Range]] = defaultdict(list)
        self._by_cell: dict[str, dict[Path, list[Segment]]] | None = None
        self._footer = lru_cache(_FOOTERS)(read_footer)
        self._draft: Draft | None = None
        self._last: Path | None = None
        self._foreign: list[Path] = []

    def load(self) -> None:
        """Index the stored files that this writer needs."""
        read_stored(self._folder, self._writer, self._index)
        for segments in self._files.values():
            for key, start, stop, _ in segments:
                self._done[key] = union([*self._done[key], (start, stop)])

    def done(self, key: str) -> list[Range]:
        return self._done[key]

    def add(self, key: str, within: Range, table: pa.Table) -> None:
        """Write the rows of a range, leaving out replications that are stored already."""
        with self._writing():
            self._write(key, within, table, self._done)

    def save(self) -> None:
        """Make what has been added visible and safe."""
        if self._draft:
            small = self._last and self._last in self._files and _is_small(self._last)
            self._rewrite([self._last] if self._last and small else [], defaultdict(list))

    def discard(self) -> None:
        """Give up a draft that could not be finished."""
        if self._draft:
            self._draft.discard()
            self._draft = None

    def compact(self) -> None:
        """Remove the duplicates that a kill or overlapping runs can leave, and join small files."""
        self.save()
        for path in self._foreign:
            set_aside(path, "foreign")
        self._foreign.clear()
        seen: dict[str, list[Range]] = defaultdict(list)
        rewrite = []
        small = set(filter(_is_small, self._files))
        for path, segments in self._files.items():
            repeats = any(size(gaps(s.within, seen[s.key])) < s.stop - s.start for s in segments)
            if repeats or (path in small and len(small) > 1):
                rewrite.append(path)
                continue
            for segment in segments:
                seen[segment.key] = union([*seen[segment.key], segment.within])
        if rewrite:
            self._rewrite(rewrite, seen)

    def drop(self, keys: set[str]) -> None:
        """Write the files that hold these cells again, without them."""
        holding = [path for path, held in self._files.items() if any(s.key in keys for s in held)]
        self._rewrite(holding, defaultdict(list, {key: [_EVERY] for key in keys}))

    def figures(self, key: str, *, coverage: bool) -> dict[str, dict[str, Figure]]:
        """Return a cell's medians by parameter, and if asked its bias-eliminated coverage."""
        with files.writing(self._folder):
            return self._reading(lambda: self._figures(key, coverage))

    def _figures(self, key: str, coverage: bool) -> dict[str, dict[str, Figure]]:
        numbers = ["truth", "estimate", "lower", "upper"] if coverage else ["truth", "estimate"]
        with ExitStack() as stack:

            def spool() -> IO[bytes]:
                return stack.enter_context(SpooledTemporaryFile(_CHUNK, dir=str(self._folder)))

            spools: dict[str, list[IO[bytes]]] = defaultdict(lambda: [spool(), spool(), spool()])
            for table in self._tables(key, ["replication", "parameter", *numbers, "limit"]):
                for name, rows in by_parameter(table):
                    series: tuple[Floats, ...] = series_of(
                        *(rows[column].to_numpy() for column in numbers)
                    )
                    series += (limiting_errors(*(rows[key].to_numpy() for key in _OF_LIMITS)),)
                    for file, values in zip(spools[name], series, strict=True):
                        file.write(values.tobytes())
            found = {}
            for name, spooled in spools.items():
                errors, intervals, runaways = (partial(_chunks, file) for file in spooled)
                found[name] = median_figures(errors, runaways)
                if coverage:
                    found[name] |= bias_eliminated_coverage(errors, intervals)
            return found

    def results(self, key: str, within: Range) -> Results:
        """Return a cell's results in a range, which should be short enough to hold in memory."""
        tables = self._reading(lambda: list(self._tables(key, SCHEMA.names, within)))
        return results_of(pa.concat_tables([SCHEMA.empty_table(), *tables]), within)

    def read(self, keys: Iterable[str]) -> pa.Table:
        """Return the cells' rows, each cell's by replication."""
        empty = SCHEMA.empty_table()

        def cell(key: str) -> pa.Table:
            return pa.concat_tables([empty, *self._tables(key, SCHEMA.names)])

        try:
            cells = [self._reading(partial(cell, key)).sort_by("replication") for key in keys]
        except OSError as error:
            raise RunError(f"cannot read {self._folder}: {error.strerror or error}.") from None
        return pa.concat_tables([empty, *cells])

    def _reading(self, action: Callable[[], files.Result]) -> files.Result:
        """Read rows, and look for them anew if another process has moved them to another file."""

        def attempt() -> files.Result:
            try:
                return action()
            except FileNotFoundError:
                self._files, self._by_cell = {}, None
                read_stored(self._folder, self._writer, self._index)
                raise

        return files.with_retries(attempt)

    def _tables(self, key: str, columns: list[str], within: Range = _EVERY) -> Iterator[pa.Table]:
        """Yield a cell's rows, each replication once."""
        if self._by_cell is None:
            self._by_cell = defaultdict(dict)
            for path, segments in self._files.items():
                for segment in segments:
                    self._by_cell[segment.key].setdefault(path, []).append(segment)
        # Another process may have gone further.
        seen = union([*gaps(_EVERY, self._done[key]), *gaps(_EVERY, [within])])
        for path, segments in self._by_cell[key].items():
            for segment in segments:
                wanted = gaps(segment.within, seen)
                if wanted and (table := self._read(path, segment, columns)) is not None:
                    yield from (_rows(table, segment.within, gap) for gap in wanted)
                    seen = union([*seen, segment.within])
        if gaps(_EVERY, seen):
            raise FileNotFoundError(errno.ENOENT, "some estimates have been removed")

    def _read(self, path: Path, segment: Segment, columns: list[str]) -> pa.Table | None:
        return unless_gone(path, lambda _: segment.read(path, self._footer(path), columns))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with files.writing(self._folder):
                yield
        except BaseException:
            self.discard()  # a draft with a failed write in it must never be sealed
            raise

    def _index(self, path: Path) -> None:
        segments = read_segments(path)
        if segments and all(segment.key in self._keys for segment in segments):
            self._files[path] = [each._replace(key=self._keys[each.key]) for each in segments]
        else:
            log.warning("%s holds work of another run, which is ignored.", path)
            self._foreign.append(path)

    def _write(
        self, key: str, within: Range, table: pa.Table, seen: dict[str, list[Range]]
    ) -> None:
        for start, stop in gaps(within, seen[key]):
            self._draft = self._draft or Draft(self._folder, self._writer.name)
            self._draft.write(key, start, stop, _rows(table, within, (start, stop)))
        seen[key] = union([*seen[key], within])

    def _rewrite(self, paths: list[Path], seen: dict[str, list[Range]]) -> None:
        """Copy files into the draft, less what has been ``seen``; seal it; then remove them."""
        with self._writing():
            copied = {path for path in paths if self._copy(path, seen)}
            self._last = None
            if self._draft:
                self._last = self._draft.seal()
                self._files[self._last] = self._draft.segments
                self._draft = None
            for path in copied - {self._last}:
                del self._files[path]
                files.discard(path)
        self._by_cell = None

    def _copy(self, path: Path, seen: dict[str, list[Range]]) -> bool:
        """Return False if another process has taken the file, and so its rows, meanwhile."""
        for segment in self._files[path]:
            if (table := self._read(path, segment, SCHEMA.names)) is None:
                return False
            self._write(segment.key, segment.within, table, seen)
        return True


def _is_small(path: Path) -> bool:
    with suppress(OSError):
        return path.stat().st_size < _SMALL_FILE
    return False


def _rows(table: pa.Table, held: Range, wanted: Range) -> pa.Table:
    if held == wanted:
        return table
    numbers = table["replication"].to_numpy()
    return table.filter((numbers >= wanted[0]) & (numbers < wanted[1]))


def _chunks(spool: IO[bytes]) -> Iterator[Floats]:
    spool.seek(0)
    while raw := spool.read(_CHUNK):
        yield np.frombuffer(raw)
