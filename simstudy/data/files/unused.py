"""The columns of a table that nothing reads."""

import logging
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy.contract import Floats, Mask
from simstudy.data.files.header import key_without_unit
from simstudy.data.files.table import Table
from simstudy.errors import InputError

log = logging.getLogger("simstudy")


def words(name: str) -> str:
    """Return a column's name as words in lower case, however they were joined.

    >>> words("timeUpper (h)"), words("n.units"), words("time2"), words("# failed")
    ('time upper', 'n units', 'time 2', 'number failed')
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).replace("#", " number ")
    return " ".join(re.findall(r"[^\W\d]+|\d+", key_without_unit(spaced)))


@dataclass(frozen=True)
class Unused:
    """One such column, as a table of its own. It is ``ignored`` if the user said so."""

    table: Table
    place: int
    titled: bool
    ignored: bool

    @property
    def name(self) -> str:
        """Its heading, or "column 3" if it has none."""
        return self.table.columns[0]

    @property
    def shown(self) -> str:
        """Its name in a list of such columns."""
        name = repr(self.name[:40])
        return name if self.titled else f"{name} (no heading)"

    @cached_property
    def numbers(self) -> Floats | None:
        """Its numbers, unless it holds other things."""
        try:
            return self.table.numbers(self.name)
        except InputError:
            digits = self.table.lowered(self.name).str.fullmatch(r"[0-9., ]*")
            # Numbers whose decimal mark is in doubt are numbers all the same.
            return np.full(len(self.table), np.inf) if digits.all() else None

    @property
    def holds_dates(self) -> bool:
        """Whether it starts with a date."""
        return self.table.holds_dates(self.name)

    def holds(self, texts: Collection[str]) -> Mask:
        """Mark the cells that hold one of these texts, in any letter case."""
        return self.table.lowered(self.name).isin(texts).to_numpy(dtype=bool)

    def refusal(self, meaning: str, mend: str) -> InputError:
        """Return the error for a column that cannot be left out without changing the result."""
        source = self.table.source
        subject = f"the column {self.name!r} of {source}"
        if not self.titled:
            subject = f"{self.name} of {source} has data under a blank heading, and"
        return InputError(
            f"{subject} {meaning}. {mend} Only if it means something else, give --ignore "
            f"{self.name!r}."
        )


def unused_columns(table: Table, used: Iterable[str]) -> list[Unused]:
    """Return the columns other than ``used``; of those without a heading, the ones with data."""
    ignored = table.ignored
    taken = {place for name in used for place in table.places(name)}
    return [
        Unused(column, place, titled, place in ignored)
        for place, titled, column in table.split()
        if place not in taken
    ]


def mention(unused: Sequence[Unused], advice: str, also: Collection[str] = ()) -> None:
    """Name every unused column, with advice unless the user has dismissed them all.

    ``also`` holds the headings of columns that have a role, and yet were not read.
    """
    if unused or also:
        names = ", ".join([*(repr(name[:40]) for name in also), *(each.shown for each in unused)])
        advice = advice.strip() if also or not all(each.ignored for each in unused) else ""
        log.warning("%s", f"Columns not used: {names}. {advice}".rstrip())
