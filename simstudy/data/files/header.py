"""Find the table in a file by its column names: the header row, and the sheet or R object."""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from simstudy.errors import InputError, suggest

log = logging.getLogger("simstudy")

#: How far down a header is looked for.
SEARCHED_ROWS = 200
#: The most sheets that a message names.
_MOST_LISTED = 20

TextRows = Sequence[Sequence[str]]

_UNIT = re.compile(r"\s*(\(.*\)|\[.*\])$")
_NUMBER = re.compile(r"[-+]?\d[\d.,:/ -]*")


def key(name: str) -> str:
    """Return the form in which column names are compared.

    >>> key(" Failure_Time ")
    'failure time'
    """
    plain = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(re.sub(r"[_\u200b\ufeff\0]", " ", plain).split())


def key_without_unit(name: str) -> str:
    """Return the key of a name such as "Time (h)" without its unit."""
    return _UNIT.sub("", key(name))


def is_number(cell: str) -> bool:
    """Say whether a cell is made of digits, and so can hardly be a column's name."""
    return _NUMBER.fullmatch(cell.strip()) is not None


def find_header(rows: TextRows, expect: Collection[str]) -> tuple[int, int]:
    """Return the likeliest header's index, and how many of the expected names it holds."""
    wanted = {key(name) for name in expect}
    widths = Counter(_width(row) for row in rows if _width(row))
    usual_width = max(widths, key=lambda width: (widths[width], width), default=0)

    def merit(index: int) -> tuple[int, bool, bool]:
        row = rows[index]
        found = wanted & {form(cell) for cell in row for form in (key, key_without_unit)}
        # "Time, 12:30" above the table is a detail of the export, not the header.
        all_names = not found or not any(map(is_number, row))
        return len(found), all_names, _width(row) >= usual_width

    if not rows:
        return 0, 0
    best = max(range(len(rows)), key=merit)
    return best, merit(best)[0]


def _width(row: Sequence[str]) -> int:
    return max((place for place, cell in enumerate(row, 1) if cell.strip()), default=0)


def named_table(path: Path, noun: str, titles: Sequence[str], wanted: str | int) -> str:
    """Return the title that the user means by a name, or by a number from 1."""
    if wanted in titles:
        return str(wanted)
    known = {str(number): title for number, title in enumerate(titles, 1)}
    known |= {key(title): title for title in titles}
    if key(str(wanted)) not in known:
        raise InputError(f"{path} has no {noun} '{wanted}'. {suggest(str(wanted), titles)}")
    return known[key(str(wanted))]


def likeliest_table(path: Path, noun: str, found: Mapping[str, int]) -> str:
    """Return the title of the table with the most expected columns, and name the others."""
    if not found:
        raise InputError(f"{path} is empty.")
    most = max(found.values())
    best = [title for title, count in found.items() if count == most]
    if len(best) > 1 and most:
        raise InputError(
            f"{path} has such a table in the {noun}s {_listed(best)}. Choose with --sheet."
        )
    if others := [title for title in found if title != best[0]]:
        message = "Read the %s %r of %s, and not %s. --sheet chooses another."
        log.warning(message, noun, best[0], path, _listed(others))
    return best[0]


def _listed(titles: Sequence[str]) -> str:
    shown = ", ".join(map(repr, titles[:_MOST_LISTED]))
    return f"{shown}, ..." if len(titles) > _MOST_LISTED else shown
