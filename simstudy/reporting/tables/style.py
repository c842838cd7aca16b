"""Turn a layout into a sheet, as a journal or the terminal wants it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.reporting.pairwise import ranks
from simstudy.reporting.source import SummarySource
from simstudy.reporting.tables import notes
from simstudy.reporting.tables.digits import fixed, printed
from simstudy.reporting.tables.layout import Layout
from simstudy.reporting.tables.sheet import Mark, Note, TableCell, TableSheet, plain_title

_MOST_DECIMALS = 15
_BEST = "The best of the estimators, whether or not Monte Carlo error separates it from the next."
_RANKS = (
    "Each value has its rank among the estimators, 1 for the best, regardless of Monte Carlo error."
)


@dataclass(frozen=True)
class Style:
    """The options of `simstudy.table` that say how figures are printed."""

    mcse: bool = True
    decimals: int | None = None
    bold: bool = False
    caption: str | None = None
    label: str | None = None
    ranks: bool = False

    def require_suits(self, format: str) -> None:
        """Refuse an option that is malformed, or that the format has no place for."""
        if self.decimals is not None and self.decimals not in range(_MOST_DECIMALS + 1):
            raise InputError(f"decimals should be 0 to {_MOST_DECIMALS}, not {self.decimals}.")
        if self.label and not re.fullmatch(r"[\w:.+/-]+", self.label, re.ASCII):
            raise InputError(
                f"the label '{self.label}' should be letters, digits and : . - _, as in tab:mse."
            )
        for option in {"csv": ("bold", "ranks", "caption", "label"), "table": ("label",)}.get(
            format, ()
        ):
            if getattr(self, option):
                raise InputError(
                    f"the format '{format}' has no place for '{option}'. "
                    "Choose latex, markdown or html."
                )

    def titled(self, sheets: Sequence[TableSheet]) -> list[TableSheet]:
        """Give a table's parts the caption, and the first of them the label."""
        found = [replace(sheets[0], label=self.label), *sheets[1:]]
        if self.caption is None:
            return found
        captions = [self.caption, *(f"{self.caption} (continued)" for _ in found[1:])]
        return [
            replace(each, title=plain_title(text))
            for each, text in zip(found, captions, strict=True)
        ]


PLAIN = Style()


def sheet_of(source: SummarySource, layout: Layout, style: Style = PLAIN) -> TableSheet:
    cells = cells_of(layout.data, style)
    remarks = list(notes.footnotes(source, layout, mcse=style.mcse))
    if style.bold:
        best = _best(source, layout.data, cells)
        cells = [cell._replace(best=wins) for cell, wins in zip(cells, best, strict=True)]
        nothing = Note("No value is marked as best: there is no better or worse among them.")
        remarks.append(Note(_BEST, "best") if any(best) else nothing)
    if style.ranks:
        places = _ranks(source, layout.data)
        cells = [cell._replace(rank=place) for cell, place in zip(cells, places, strict=True)]
        remarks.append(Note(_RANKS if any(places) else "Nothing here has a better or a worse."))
    return layout.sheet(cells, partial(notes.title, source, layout), remarks, source)


def cells_of(rows: pd.DataFrame, style: Style = PLAIN) -> list[TableCell]:
    """Print each row of a summary."""
    rounded = printed if style.decimals is None else partial(fixed, decimals=int(style.decimals))
    cells = []
    names = ["value", "mcse", "exact", "heavy_tail", "n_failed"]
    for *numbers, heavy, failed in zip(*(rows[name].tolist() for name in names), strict=True):
        value, mcse, exact = rounded(*numbers)
        marks: tuple[Mark, ...] = ("heavy",) if heavy else ()
        cells.append(
            TableCell(
                value, mcse if style.mcse else "", exact, (*marks, "gaps") if failed else marks
            )
        )
    return cells


def _ranks(source: SummarySource, rows: pd.DataFrame) -> list[str]:
    """Rank the estimators by their unrounded values. Equal ones share their ranks."""
    rivals = ranks.as_loss(source, rows).groupby(ranks.groups(source, rows))
    places = rivals.rank().where(rivals.transform("count") > 1)
    return ["" if np.isnan(place) else f"{place:g}" for place in places]


def _best(source: SummarySource, rows: pd.DataFrame, cells: list[TableCell]) -> list[bool]:
    """Mark each group's best value and all that are printed alike, unless that is everyone."""
    group = ranks.groups(source, rows)
    loss = ranks.as_loss(source, rows)
    shown = list(zip(group, (cell.value for cell in cells), strict=True))
    wins = loss == loss.groupby(group).transform("min")
    winning = {shown[place] for place in np.flatnonzero(wins)}
    best = pd.Series([each in winning for each in shown], rows.index)
    return (best & ~best.groupby(group).transform("all")).tolist()
