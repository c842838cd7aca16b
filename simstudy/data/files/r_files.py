"""The tables in R's .rds and .rda files, with the meaning that R gives their columns.

rdata parses a file into a tree of plain data, and evaluates nothing.
"""

import bz2
import gzip
import lzma
import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

from simstudy.data.files.formats import R_START, unless_damaged
from simstudy.data.files.frames import ValueLabels, read_frame, without_missing_codes
from simstudy.data.files.grid import MAX_BYTES, Grid, check_bytes, check_size
from simstudy.data.files.header import find_header, likeliest_table, named_table
from simstudy.errors import InputError, require_extra

#: Each text takes about 300 bytes once it is parsed.
MAX_TEXTS = 5_000_000
#: What each number of a sequence is taken to need once it is written out.
_BYTES_PER_NUMBER = 40
# The flags that start a text in ASCII, UTF-8 and Latin-1, in R's default binary format.
_TEXT_FLAGS = (b"\0\x04\0\x09", b"\0\0\x80\x09", b"\0\0\x40\x09")

_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
    b"\x28\xb5": partial(pyarrow.CompressedInputStream, compression="zstd"),
}

#: The columns of a table by name, as the objects that rdata has parsed.
Members = list[tuple[str, Any]]

_VECTORS = ("LGL", "INT", "REAL", "CPLX", "STR")
_LATIN_1, _UTF_8 = 4, 8  # flags of a text


def read_r(path: Path, expect: Collection[str], wanted: str | int | None, max_rows: int) -> Grid:
    """Return the cells of one of the tables in an R file."""
    mend = "Save the table by itself, in R with saveRDS or write.csv."
    with unless_damaged(path, "R file", mend):
        parsed = _parsed(_unpacked(path), path)
        reader = RTables(path, parsed.extra.encoding, max_rows)
        tables = dict(reader.find(parsed.object))
        if not tables:
            raise InputError(f"{path} holds no data frame or matrix. {mend}")
        if wanted is None:
            headers = {title: reader.header(table) for title, table in tables.items()}
            found = {title: find_header([names], expect)[1] for title, names in headers.items()}
            title = likeliest_table(path, "object", found)
        else:
            title = named_table(path, "object", list(tables), wanted)
        frame, labels = reader.frame(tables[title])
    return read_frame(frame, str(path), max_rows, labels)


def _unpacked(path: Path) -> bytes:
    with path.open("rb") as file:
        unpack = _UNPACKERS.get(file.peek(2)[:2])
        stream = unpack(file) if unpack else file
        parts = [stream.read(32)]
        if not R_START.match(parts[0]):
            raise InputError(f"{path} is a compressed file. Unpack it first.")
        size = 0
        while part := stream.read(MAX_BYTES // 100):
            size += len(part)
            check_bytes(path, size)
            parts.append(part)
    return b"".join(parts)


def _parsed(content: bytes, path: Path) -> Any:
    require_extra("rdata", "formats", f"{path} is an R file. Reading it")
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    if sum(map(content.count, _TEXT_FLAGS)) > MAX_TEXTS:
        raise InputError(
            f"{path} has more texts than the limit of {MAX_TEXTS:,}. "
            "Save the table by itself, with its texts as factors, or as CSV."
        )
    size = len(content)

    def sequence(expand: Callable[[Any], Any], state: Any) -> Any:
        nonlocal size  # R stores 1:n as three numbers, the first of which is n.
        size += _BYTES_PER_NUMBER * abs(int(state.value[0]))
        check_bytes(path, size)
        return expand(state)

    compact = dict(DEFAULT_ALTREP_MAP)
    for name in (b"compact_intseq", b"compact_realseq"):
        compact[name] = partial(sequence, compact[name])
    # Numbers that R has yet to turn into text stay numbers, and a wrapped list is that list.
    compact[b"deferred_string"] = compact[b"wrap_list"] = compact[b"wrap_real"]
    with warnings.catch_warnings(action="ignore"):  # about the file's suffix
        return parse_data(content, altrep_constructor_dict=compact)


@dataclass(frozen=True)
class RTables:
    """The tables of the file at `path`, whose unmarked texts are in `encoding`."""

    path: Path
    encoding: str | None
    max_rows: int

    def find(self, node: Any, title: str = "") -> Iterator[tuple[str, Members]]:
        """Yield each data frame, matrix, Surv object and list of equally long vectors."""
        if _kind(node) in _VECTORS:
            if not title or _is_matrix(node):
                names = _attributes(node).get("dimnames")
                yield title or "value", [*self._row_names(names and names.value[0]), ("", node)]
            return
        members = self._members(node)
        if "data.frame" in self._attribute(node, "class") or _are_columns(members):
            yield title or "value", self._row_names(_attributes(node).get("row.names")) + members
            return
        for name, member in members:
            yield from self.find(member, f"{title}${name}" if title else name)

    def header(self, members: Members) -> list[str]:
        """Return the names by which a table is told from the others."""
        names = [name for name, _ in members]
        for _, node in members:
            names += self._column_names(node) if _is_matrix(node) else []
        return names

    def frame(self, members: Members) -> tuple[pd.DataFrame, ValueLabels]:
        """Return a table, and the labels of its codes."""
        taken = {name for name, _ in members}
        columns: list[pd.Series] = []
        labels = {}
        for name, node in members:
            if "data.frame" in self._attribute(node, "class"):
                inner, _ = self.frame(self._members(node))
                columns += [cells.rename(f"{name}.{part}") for part, cells in inner.items()]
            elif _is_matrix(node):
                parts = self._matrix(node)
                is_surv = "Surv" in self._attribute(node, "class")
                # As write.csv names them. Those of a Surv object keep their names if they can.
                prefix = "" if not name or (is_surv and taken.isdisjoint(parts)) else f"{name}."
                columns += [cells.rename(f"{prefix}{part}") for part, cells in parts.items()]
                taken.update(map(str, parts))
            else:
                columns.append(self._vector(node, name or "value"))
                if (codes := _attributes(node).get("labels")) is not None:
                    texts = self._attribute(codes, "names")
                    labels[name] = dict(zip(self._values(codes), texts, strict=False))
        if len({len(cells) for cells in columns}) > 1:
            raise ValueError("its columns differ in length")
        return pd.concat(columns, axis=1) if columns else pd.DataFrame(), labels

    def _vector(self, node: Any, name: str) -> pd.Series:
        classes = self._attribute(node, "class")
        if _kind(node) not in _VECTORS:  # a list in every cell, or the parts of a POSIXlt
            rows = len(node.value[0].value if "POSIXlt" in classes else node.value)
            return pd.Series(["a list of R"] * rows, name=name)
        check_size(str(self.path), len(node.value), 0, self.max_rows)
        cells = self._values(node).rename(name)
        if "factor" in classes:
            levels = self._attribute(node, "levels")
            check_bytes(self.path, len(cells) * max(map(len, levels), default=0))
            places = cells.fillna(0).to_numpy(int)
            return pd.Series(np.array(["", *levels], object)[places], name=name)
        if "Date" in classes or "POSIXct" in classes:
            seconds = cells.astype(float) * (86_400 if "Date" in classes else 1)
            instants = (seconds * 1e6).round().to_numpy().astype("datetime64[us]")
            times: pd.Series[pd.Timestamp] = pd.Series(instants, name=name)
            return times if "Date" in classes else times.dt.tz_localize("UTC")
        if "difftime" in classes:
            return cells.rename(f"{name} ({self._attribute(node, 'units')[0]})")
        if "integer64" in classes:  # whole numbers, kept in the bits of doubles
            whole = node.value.view(np.int64)
            return pd.Series(whole, name=name, dtype="Int64").mask(whole == np.iinfo(np.int64).min)
        # haven keeps SPSS's codes for missing values.
        declared, ranges = _attributes(node), []
        if "na_values" in declared:
            ranges += [(code, code) for code in self._values(declared["na_values"])]
        if "na_range" in declared:
            ranges.append(tuple(self._values(declared["na_range"])))
        return without_missing_codes(cells, ranges, self.path) if ranges else cells

    def _matrix(self, node: Any) -> pd.DataFrame:
        rows, width = map(int, self._attribute(node, "dim"))
        check_size(str(self.path), rows, width, self.max_rows)
        cells, names = self._values(node), self._column_names(node)
        if len(cells) != rows * width:
            raise ValueError("a matrix is cut short")
        parts = [cells.iloc[rows * n : rows * (n + 1)].reset_index(drop=True) for n in range(width)]
        if "Surv" in self._attribute(node, "class"):
            (kind,) = self._attribute(node, "type")
            return _survival_times(kind, parts, self._attribute(node, "states"))
        return pd.concat(parts, axis=1, keys=names)

    def _row_names(self, names: Any) -> Members:
        # Those that are numbers only tell where a row once was.
        if names is None or _kind(names) != "STR" or all(map(str.isdigit, self._texts(names))):
            return []
        return [("row name", names)]

    def _column_names(self, matrix: Any) -> list[str]:
        names = _attributes(matrix).get("dimnames")
        if names is not None and _kind(names.value[1]) in _VECTORS:
            return self._texts(names.value[1])
        width = int(self._attribute(matrix, "dim")[1])
        check_size(str(self.path), 0, width, 0)
        return [f"V{number}" for number in range(1, width + 1)]

    def _members(self, node: Any) -> Members:
        if _kind(node) == "LIST":  # a workspace
            return [(self._text(name), member) for name, member in _pairs(node)]
        if _kind(node) != "VEC":
            return []
        names = self._attribute(node, "names") or [""] * len(node.value)
        named = enumerate(zip(names, node.value, strict=True), 1)
        return [(name or f"V{number}", member) for number, (name, member) in named]

    def _values(self, node: Any) -> pd.Series:
        if _kind(node) == "STR":
            return pd.Series(self._texts(node), dtype=object)
        if np.ma.isMaskedArray(node.value):
            nullable = pd.arrays.BooleanArray if _kind(node) == "LGL" else pd.arrays.IntegerArray
            return pd.Series(nullable(node.value.data, np.ma.getmaskarray(node.value)))
        cells: pd.Series = pd.Series(node.value)
        return cells.mask(cells.isna())  # NumPy would warn of R's NA, which is a signalling NaN.

    def _attribute(self, node: Any, name: str) -> list[str]:
        found = _attributes(node).get(name)
        return self._texts(found) if found is not None and _kind(found) in _VECTORS else []

    def _texts(self, node: Any) -> list[str]:
        if _kind(node) == "STR":
            return list(map(self._text, node.value))
        return ["" if pd.isna(number) else f"{number:.15g}" for number in self._values(node)]

    def _text(self, text: Any) -> str:
        raw: bytes = text.value or b""
        marked = {_LATIN_1: "cp1252", _UTF_8: "utf-8"}.get(text.info.gp & (_LATIN_1 | _UTF_8))
        try:
            return raw.decode(marked or self.encoding or "utf-8")
        except (UnicodeError, LookupError):
            return raw.decode("cp1252", "backslashreplace")


def _survival_times(kind: str, parts: list[pd.Series], states: list[str]) -> pd.DataFrame:
    """Spell out a Surv object, whose status means something else in each of its kinds."""
    *times, status = parts
    if kind == "left":  # 0: failed before this time
        return pd.DataFrame({"lower": times[0] * status, "upper": times[0].where(status.notna())})
    if kind == "interval":  # 0: after the first time, 1: at it, 2: before it, 3: between the two
        lower = times[0].mask(status == 2, 0)
        upper = times[0].mask(status == 0, np.inf).mask(status == 3, times[1])
        return pd.DataFrame({"lower": lower, "upper": upper}).where(status.notna(), axis=0)
    table = pd.concat(times, axis=1, keys=["time"] if len(times) == 1 else ["start", "stop"])
    table["status"] = status.clip(upper=1)
    if states:  # 0: censored, otherwise the state that was entered
        table["cause"] = status.map(dict(enumerate(states, 1)))
    return table


def _are_columns(members: Members) -> bool:
    if any(_kind(node) not in _VECTORS or _is_matrix(node) for _, node in members):
        return False
    lengths = {len(node.value) for _, node in members}
    return len(lengths) == 1 and lengths != {1}


def _kind(node: Any) -> str:
    return str(node.info.type.name)


def _is_matrix(node: Any) -> bool:
    shape = _attributes(node).get("dim")
    return _kind(node) in _VECTORS and shape is not None and len(shape.value) == 2


def _attributes(node: Any) -> dict[str, Any]:
    return {name.value.decode("latin-1"): value for name, value in _pairs(node.attributes)}


def _pairs(node: Any) -> Iterator[tuple[Any, Any]]:
    """Yield the names and values of one of R's linked lists."""
    while node is not None and _kind(node) == "LIST":
        symbol = node.tag.referenced_object or node.tag
        value, node = node.value
        yield symbol.value, value
