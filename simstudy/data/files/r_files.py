"""R's .rds and .rda files. rdata parses them into a tree of plain data, and evaluates nothing."""

import bz2
import gzip
import lzma
import warnings
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow

from simstudy.data.files.choice import likeliest_table, named_table
from simstudy.data.files.formats import R_START, unless_damaged
from simstudy.data.files.frames import read_frame
from simstudy.data.files.grid import MAX_BYTES, Grid, check_bytes
from simstudy.data.files.header import find_header
from simstudy.data.files.r_tables import RTables
from simstudy.errors import InputError, require_extra

#: Each text takes about 300 bytes once it is parsed.
MAX_TEXTS = 5_000_000
# The flags that start a text in ASCII, UTF-8 and Latin-1, in R's default binary format.
_TEXT_FLAGS = (b"\0\x04\0\x09", b"\0\0\x80\x09", b"\0\0\x40\x09")

_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
    b"\x28\xb5": partial(pyarrow.CompressedInputStream, compression="zstd"),
}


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
            check_bytes(path, size := size + len(part))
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
        check_bytes(path, size := size + 40 * abs(int(state.value[0])))
        return expand(state)

    compact = dict(DEFAULT_ALTREP_MAP)
    for name in (b"compact_intseq", b"compact_realseq"):
        compact[name] = partial(sequence, compact[name])
    # Numbers that R has yet to turn into text stay numbers, and a wrapped list is that list.
    compact[b"deferred_string"] = compact[b"wrap_list"] = compact[b"wrap_real"]
    with warnings.catch_warnings(action="ignore"):  # about the file's suffix
        return parse_data(content, altrep_constructor_dict=compact)
