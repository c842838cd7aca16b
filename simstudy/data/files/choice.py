"""Choose one of the tables in a file: a workbook's sheet, or an object of R."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

from simstudy.data.files.header import key
from simstudy.errors import InputError, suggest

log = logging.getLogger("simstudy")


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
    return ", ".join(map(repr, titles[:20])) + ", ..." * (len(titles) > 20)
