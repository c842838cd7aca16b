"""Tell a file's format from its first bytes, whatever it is called."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from simstudy.errors import InputError

Format = Literal["text", "parquet", "xlsx", "xls", "ods", "stata", "spss", "r"]

_PACKED = rb"\x1f\x8b|BZh[1-9]1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd"
R_START = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0|B\n.\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n")

_MARKS: dict[Format, bytes] = {
    # A heading may start so too, but is text up to the end of its line, or of the bytes read.
    "parquet": rb"PAR1(?![^\0-\x08\x0e-\x1f]*[\r\n]|[^\0-\x08\x0e-\x1f]{124})",
    "ods": rb"PK\x03\x04.*(opendocument\.spreadsheet|mimetype)",
    "xlsx": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0|\x09[\0\x02\x04\x08][\x04\x06\x08\x10]\0",
    # Up to Stata 12, a file starts with its version and byte order.
    "stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01",
    "spss": rb"\$FL[23]@\(#\)",
    # Of compressed files, only R's are read.
    "r": R_START.pattern + b"|" + _PACKED,
}
_NOT_READ = {
    rb"%PDF": "a PDF document",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)\b": "a web page or an XML document",
}
_NOT_READ_BY_SUFFIX = {
    ".sas7bdat": "a SAS file",
    ".jmp": "a JMP file",
    ".xlsb": "a binary Excel workbook",
    **dict.fromkeys((".mtw", ".mwx", ".mpx", ".mpj"), "a Minitab file"),
}


def find_format(path: Path) -> Format:
    """Return a file's format, or refuse one that is known and not read."""
    if path.is_dir():
        return "parquet"
    start = _first_bytes(path)
    refused = [what for mark, what in _NOT_READ.items() if re.match(mark, start)]
    if path.suffix.lower() in _NOT_READ_BY_SUFFIX and (b"\0" in start or re.match(_PACKED, start)):
        refused.append(_NOT_READ_BY_SUFFIX[path.suffix.lower()])
    if refused:
        raise InputError(f"{path} is {refused[0]}. Save the table as CSV, xlsx or Parquet.")
    return next((name for name, mark in _MARKS.items() if re.match(mark, start, re.S)), "text")


@contextmanager
def unless_damaged(
    path: Path, kind: str, mend: str = "Save it again, or as CSV."
) -> Iterator[None]:
    """Turn a library's failure into an `InputError`: a damaged file fails in any of its layers."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:100].rstrip(".") or "it is damaged"
        raise InputError(f"{path} is not a readable {kind} ({cause}). {mend}") from None


def _first_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():  # Looking into a pipe would use up what it holds.
            return b""
        with path.open("rb") as file:
            return file.read(128)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
