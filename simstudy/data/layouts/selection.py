"""Keep the rows of a table that ``--where`` selects."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from simstudy.data.files import Table
from simstudy.data.layouts.events import spelt
from simstudy.data.layouts.options import listed
from simstudy.errors import InputError, suggest

Where = str | Iterable[str] | Mapping[str, object] | None


class Condition(NamedTuple):
    """The rows in which a column holds one of the values, or if not ``wanted``, none of them."""

    column: str
    values: tuple[str, ...]
    wanted: bool = True


def conditions(where: Where) -> list[Condition]:
    """Parse texts such as "type=CM,EM" and "site!=north", or a mapping from columns to values."""
    if isinstance(where, Mapping):
        return [Condition(str(column), listed(values)) for column, values in where.items()]
    found = []
    for text in [where] if isinstance(where, str) else where or ():
        if not (parts := re.fullmatch(r"(.+?)(!=|==?)(.*)", str(text))):
            raise InputError(f"--where takes COLUMN=VALUE or COLUMN!=VALUE, not {text!r}.")
        found.append(Condition(parts[1].strip(), listed(parts[3]), parts[2] != "!="))
    return found


def selected(table: Table, where: Iterable[Condition]) -> Table:
    """Return the rows that meet every condition. Letter case does not matter."""
    kept = np.ones(len(table), dtype=bool)
    for column, values, wanted in where:
        codes, cells = table.factor(column)
        texts = spelt(cells)
        for value, text in zip(values, spelt(values), strict=True):
            if text not in texts:
                hint = suggest(value, [cell[:40] for cell in cells[:1000]])
                raise InputError(f"--where: no row has {value!r} under {column!r}. {hint}")
        kept &= np.isin(texts, spelt(values))[codes] == wanted
    if len(table) and not kept.any():
        raise InputError(f"--where leaves no row of {table.source}.")
    return table if kept.all() else table.take(np.flatnonzero(kept))
