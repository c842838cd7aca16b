"""The audit's HTML page: a section for each paper, with its tables laid out as it prints them."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from simstudy.reporting.pages import page
from simstudy.reporting.tables import digits, escape
from simstudy.reporting.tables.sheet import Labels, runs, spans
from simstudy.tools.audit.papers import PaperLayout
from simstudy.tools.audit.plans import AuditPlan
from simstudy.tools.audit.verdicts import (
    WIDEST_FOR_SHARES,
    WIDEST_PART,
    Z_LIMIT,
    AuditedCell,
    counts,
    explain,
)
from simstudy.version import VERSION


def render(
    plans: Sequence[AuditPlan], audited_cells: Sequence[AuditedCell], table: pd.DataFrame
) -> str:
    # Studies share a section only if they share out one paper's cells.
    groups: list[list[AuditPlan]] = []
    for plan in plans:
        for group in groups:
            if group[0].paper == plan.paper and not _origins(group) & _origins([plan]):
                group.append(plan)
                break
        else:
            groups.append([plan])
    undone = list(dict.fromkeys(name for plan in plans for name in plan.undone))
    return page.render(
        "reproduction.html",
        "simstudy.tools.audit",
        title="Published tables, reproduced" + (" as stated" if undone else ""),
        undone=undone,
        corrected=sum(bool(audited.corrections) for audited in audited_cells),
        counts=counts(table).to_dict("index"),
        sections=[_section(group, audited_cells) for group in groups],
        limit=Z_LIMIT,
        widest=(WIDEST_FOR_SHARES, WIDEST_PART),
        ours=_ours,
        text=escape.terminal,
        version=VERSION,
    )


def _origins(plans: Sequence[AuditPlan]) -> set[str]:
    return {cell.origin for plan in plans for cell in plan.cells}


def _section(plans: list[AuditPlan], everything: Sequence[AuditedCell]) -> dict[str, Any]:
    """Gather what the template shows of one paper."""
    paper = plans[0].paper
    audited_cells = [each for plan in plans for each in everything if each.study == plan.study.name]
    tables = defaultdict(list)
    # By their verdict, then their explanation.
    listed: dict[str, dict[str, list[AuditedCell]]] = {"differs": {}, "inconclusive": {}}
    for audited in audited_cells:
        tables[audited.cell.labels["table"]].append(audited)
        if audited.verdict in listed:
            listed[audited.verdict].setdefault(explain(audited, paper), []).append(audited)
    # For each correction, the verdicts of the cells that it bears on.
    verdicts = {
        name: Counter(
            each.verdict for each in audited_cells if name in each.corrections + each.undone
        )
        for name in paper.corrections
    }
    layouts = defaultdict(PaperLayout, paper.tables)
    return {
        "paper": paper,
        "plans": plans,
        "sizes": sorted({audited.cell.replications for audited in audited_cells}),
        "grids": [arrange(name, cells, layouts[name]) for name, cells in tables.items()],
        "corrections": {name: tally for name, tally in verdicts.items() if tally},
        "listed": listed,
    }


def _ours(audited: AuditedCell) -> dict[str, str]:
    """Return our figures as text, the value to as many decimals as the paper prints."""
    value, mcse, _ = digits.printed(audited.value, audited.mcse)
    decimals = -audited.cell.last_place
    if 0 < decimals <= 8 and abs(audited.value) < 1e6:
        value = f"{audited.value:z.{decimals}f}"
    exact = "" if math.isnan(audited.exact) else digits.plain(round(audited.exact, 12))
    z = f"{audited.z:.1f}" if audited.z < 1e4 else digits.plain(audited.z, 2)
    return {
        "value": value,
        "mcse": mcse,
        "exact": exact.replace("inf", "∞"),
        "z": z,
        "tolerance": digits.plain(audited.tolerance, 2),
    }


class Heading(NamedTuple):
    key: str
    text: str
    span: int  # of rows or columns


class GridRow(NamedTuple):
    headings: list[Heading]  # those that begin in this row
    audited_cells: list[AuditedCell | None]


@dataclass(frozen=True)
class PrintedGrid:
    name: str
    caption: str
    corrections: list[str]  # those that any of its cells relies on
    row_keys: list[str]
    width: int
    heads: list[list[Heading]]  # a line for each column key
    groups: list[list[GridRow]]  # by the outermost row key, if there are several


def arrange(name: str, audited_cells: Sequence[AuditedCell], layout: PaperLayout) -> PrintedGrid:
    """Return a table's grid. Keys that the layout lacks join the rows, if cells would collide."""
    labels = [
        {key: layout.labels.get(text, text) for key, text in audited.cell.labels.items()}
        for audited in audited_cells
    ]
    given = [key for key in labels[0] if any(each.get(key) for each in labels)]
    row_keys = [key for key in layout.rows if key in given]
    column_keys = [key for key in layout.columns if key in given]

    def places(keys: Sequence[str]) -> list[Labels]:
        return [tuple(each.get(key, "") for key in keys) for each in labels]

    if len(set(places(row_keys + column_keys))) < len(audited_cells):
        varying = [key for key in given if len(set(places([key]))) > 1]
        row_keys[-1:-1] = [key for key in varying if key not in row_keys + column_keys]
    if len(set(places(row_keys + column_keys))) < len(audited_cells):  # the labels merge two cells
        return arrange(name, audited_cells, layout.model_copy(update={"labels": {}}))

    at = dict(
        zip(zip(places(row_keys), places(column_keys), strict=True), audited_cells, strict=True)
    )
    rows, columns = _ordered(places(row_keys)), _ordered(places(column_keys))
    lines = [
        GridRow(headings, [at.get((row, column)) for column in columns])
        for row, headings in zip(rows, _headings(rows, row_keys), strict=True)
    ]
    groups = runs([row[:1] if len(row_keys) > 1 else () for row in rows])
    above = [heading for headings in _headings(columns, column_keys) for heading in headings]
    return PrintedGrid(
        name,
        layout.caption,
        list(dict.fromkeys(name for audited in audited_cells for name in audited.corrections)),
        row_keys,
        len(columns),
        [[heading for heading in above if heading.key == key] for key in column_keys],
        [lines[group.start : group.stop] for group in groups],
    )


def _ordered(places: Sequence[Labels]) -> list[Labels]:
    """Return the distinct places, nested, with each key's values in the order of the file."""
    ranks = [
        {text: rank for rank, text in enumerate(dict.fromkeys(texts))}
        for texts in zip(*places, strict=True)
    ]
    return sorted(set(places), key=lambda place: list(map(dict.get, ranks, place)))


def _headings(places: Sequence[Labels], keys: Sequence[str]) -> list[list[Heading]]:
    """Return, for each place, the headings that begin there."""
    headings: list[list[Heading]] = [[] for _ in places]
    for depth, key in enumerate(keys):
        for text, members in spans(places, depth):
            headings[members.start].append(Heading(key, text, len(members)))
    return headings
