"""Make a table narrower: scenarios' names on lines of their own, and columns in panels."""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from simstudy.reporting.columns import label
from simstudy.reporting.tables.layout import OUTER_KEYS
from simstudy.reporting.tables.sheet import PLAIN_TEXT, Labels, Spelling, TableSheet, spans

_LONGEST_IN_A_COLUMN = 12  # characters of a scenario's name
_ROWS_FOR_A_HEADING = 3  # per scenario; with fewer, headings would take more room than they save


class Stub(NamedTuple):
    """The left side of a table, all spelt but the headings.

    ``rows`` are blank where they repeat the row above. ``headings`` stand above the rows with
    these numbers, and ``breaks`` are the rows that begin a new group.
    """

    keys: Labels
    rows: list[list[str]]
    headings: dict[int, str]
    breaks: set[int]


def stub(sheet: TableSheet, spell: Spelling, *, describe: bool = True) -> Stub:
    """Return the rows' labels.

    With ``describe``, a grid's settings go into the headings too, as do a named scenario's.
    """
    keys, plain = sheet.row_keys, sheet.spelt(PLAIN_TEXT)
    spelt = list(sheet.row_labels(spell))
    # The leading keys that name the scenario go into headings, but one key stays a column.
    outer = min(sheet.outer, len(keys) - 1)
    depth = len(list(takewhile(lambda key: key in OUTER_KEYS, keys[:-1])))
    named, depth = depth, max(depth, outer if describe else 0)
    starts = [i for i, (same, _) in enumerate(spelt) if same < depth]
    narrow = all(len("".join(sheet.rows[i][:named])) <= _LONGEST_IN_A_COLUMN for i in starts)
    if narrow and (len(spelt) < _ROWS_FOR_A_HEADING * len(starts) or outer > depth):
        depth, starts = 0, []

    known = sheet.settings if describe and "scenario" in keys[:depth] else ()
    described = [k for k in known if k not in keys and sheet.settings[k].nunique(dropna=False) > 1]
    values = sheet.settings[described].to_numpy(object)[starts] if described else [()] * len(starts)
    headings = {}
    for i, row in zip(starts, values, strict=True):
        parts = [
            f"{key} {plain.row(key, text)}" if key in OUTER_KEYS else plain.column(key, text)
            for key, text in zip(keys[:depth], sheet.rows[i], strict=False)
        ]
        pairs = zip(described, map(label, row), strict=True)
        told = [
            plain.column(str(k), v) for k, v in pairs if v != "none" and f"{k}=" not in str(parts)
        ]
        name = ", ".join(parts)
        headings[i] = name.capitalize()[0] + name[1:] if keys[0] in OUTER_KEYS else name
        headings[i] += f": {', '.join(told)}" if told else ""
    rows = [([""] * same + labels[same:])[depth:] for same, labels in spelt]
    breaks = {i for i, (same, _) in enumerate(spelt) if same < max(depth, outer, 1) < len(keys)}
    return Stub(keys[depth:], rows, headings, breaks - {0})


def panels(headers: Sequence[Labels], widths: Sequence[int], room: int) -> list[list[int]]:
    """Share the columns out among panels, keeping those under one top label together."""

    def fits(columns: Sequence[int]) -> bool:
        return sum(widths[i] for i in columns) <= room

    found: list[list[int]] = [[]]
    for _, members in spans(headers, 0):
        for together in [list(members)] if fits(members) else [[i] for i in members]:
            if found[-1] and not fits(found[-1] + together):
                found.append([])
            found[-1] += together
    return found
