"""Decode text files as people save them, count things in words, and quote commands."""

import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from simstudy.errors import ODD_SPACES, ZERO_WIDTH, InputError

WINDOWS = os.name == "nt"

_NUMBER = re.compile(r"((?:(?<!\w)-)?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")

_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"),
    *("utf-32", "utf-32-le", "utf-32-be", "cp1252"),
)


class EncodingError(InputError):
    """A file is not text in the encoding that was given or found."""


def read_text(path: Path, max_bytes: int) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or cp1252."""
    return read_encoded(path, max_bytes)[0]


def read_encoded(path: Path, max_bytes: int, encoding: str | None = None) -> tuple[str, str]:
    """Return a file's text and its encoding, which chardet finds unless it is given."""
    import chardet  # slow to import, and no worker needs it

    try:
        with path.open("rb") as file:
            too_long = path.stat().st_size > max_bytes
            raw = b"" if too_long else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if too_long or len(raw) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB.")
    encoding = (
        encoding
        or chardet.detect(raw, max_bytes=max_bytes, include_encodings=_ENCODINGS)["encoding"]
    )
    if encoding is None:
        raise EncodingError(
            f"{path} holds zero bytes or other control characters. Save it as plain text in UTF-8."
        )
    try:
        return raw.decode(encoding).removeprefix("\ufeff"), encoding
    except UnicodeDecodeError as error:
        line = 1 + error.object.count(b"\n", 0, error.start)
        raise EncodingError(
            f"{path} is not text in {encoding}: line {line:,} has the byte "
            f"0x{error.object[error.start]:02X}. Remove any character of another encoding and any "
            "padding of zero bytes, and save it as UTF-8."
        ) from None
    except (LookupError, UnicodeError):
        raise InputError(f"'{encoding}' is not a known text encoding.") from None


def as_seen(text: str) -> str:
    """Return pasted text as it looks: with plain spaces, and without characters of no width.

    Those that belong to a name stay: a no-break space between two letters or digits, and a joiner
    within a word of another script.
    """

    def visible(run: re.Match[str]) -> str:
        before, after = text[max(run.start() - 1, 0) : run.start()], text[run.end() : run.end() + 1]
        spaces = " " * len(re.findall(f"[{ODD_SPACES}]", run[0]))
        if spaces:
            return run[0] if before.isalnum() and after.isalnum() else spaces
        return "" if before.isascii() or after.isascii() else run[0]

    return re.sub(f"[{ODD_SPACES}{ZERO_WIDTH}]+", visible, text)


def amount(number: float) -> str:
    """Return a count in full, or a sum of weights to six digits."""
    return f"{number:,.6g}" if number % 1 else f"{int(number):,}"


def counted(number: float, noun: str) -> str:
    """Return "1 failure" or "1,200 failures"."""
    return f"{amount(number)} {noun}{'' if number == 1 else 's'}"


def joined(words: Sequence[str], last: str = "and") -> str:
    """Return a list as it is written in a sentence.

    >>> joined(["a"]), joined(["a", "b", "c"], "or")
    ('a', 'a, b or c')
    """
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def duration(seconds: float) -> str:
    """Return a short time to two digits.

    >>> duration(0.000_123), duration(0.9999), duration(250)
    ('120 µs', '1 s', '250 s')
    """
    rounded = float(f"{seconds:.2g}")
    for unit, size in ("s", 1), ("ms", 1e-3), ("µs", 1e-6):
        if rounded >= size:
            return f"{rounded / size:g} {unit}"
    return f"{rounded * 1e9:g} ns"


def natural_order(text: str) -> tuple[list[str | float], str]:
    """A key that sorts the numbers within texts by their values.

    >>> sorted(["n=10", "n=2", "n=-1"], key=natural_order)
    ['n=-1', 'n=2', 'n=10']
    """
    parts = _NUMBER.split(text)  # text and numbers, by turns
    return [float(part) if at % 2 else part for at, part in enumerate(parts)], text


def without_home(text: str) -> str:
    """Write ``~`` for the user's home folder, in a text that may be handed on."""
    home = str(Path("~").expanduser())
    return re.sub(rf"(?<![\w/\\]){re.escape(home)}(?![\w.-])", "~", text) if home[1:] else text


def for_shell(*words: object) -> str:
    """Return words as they are typed into this system's shell: cmd.exe on Windows."""
    return " ".join(map(_for_cmd if WINDOWS else shlex.quote, map(str, words)))


def _for_cmd(word: str) -> str:
    # %NAME% is expanded even within quotes, so each % stands outside them, behind a caret.
    return "^%".join(map(_double_quoted, word.split("%"))) or '""'


def _double_quoted(text: str) -> str:
    if re.fullmatch(r"[\w+:./\\-]*", text):
        return text
    # Backslashes are special only before a quote.
    doubled = re.sub(r'(\\+)(?="|\Z)', r"\1\1", text).replace('"', '""')
    return f'"{doubled}"'
