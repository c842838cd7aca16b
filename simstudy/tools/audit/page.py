"""The audit's HTML page: a section for each paper, with its tables, corrections and gaps."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import pandas as pd

from simstudy.reporting.pages import page
from simstudy.reporting.tables import digits, escape
from simstudy.tools.audit.explanations import explain
from simstudy.tools.audit.grids import arrange
from simstudy.tools.audit.papers import Layout
from simstudy.tools.audit.plans import Plan
from simstudy.tools.audit.verdicts import LIMIT, WIDEST_FOR_SHARES, WIDEST_PART, Finding, counts
from simstudy.version import VERSION


def render(plans: Sequence[Plan], findings: Sequence[Finding], table: pd.DataFrame) -> str:
    # Studies share a section only if they share out one paper's cells.
    groups: list[list[Plan]] = []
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
        corrected=sum(bool(finding.corrections) for finding in findings),
        counts=counts(table).to_dict("index"),
        sections=[_section(group, findings) for group in groups],
        limit=LIMIT,
        widest=(WIDEST_FOR_SHARES, WIDEST_PART),
        ours=_ours,
        text=escape.terminal,
        version=VERSION,
    )


def _origins(plans: Sequence[Plan]) -> set[str]:
    return {cell.origin for plan in plans for cell in plan.cells}


def _section(plans: list[Plan], everything: Sequence[Finding]) -> dict[str, Any]:
    """Gather what the template shows of one paper."""
    paper = plans[0].paper
    findings = [each for plan in plans for each in everything if each.study == plan.study.name]
    tables = defaultdict(list)
    # By their verdict, then their explanation.
    listed: dict[str, dict[str, list[Finding]]] = {"differs": {}, "inconclusive": {}}
    for finding in findings:
        tables[finding.cell.labels["table"]].append(finding)
        if finding.verdict in listed:
            listed[finding.verdict].setdefault(explain(finding, paper), []).append(finding)
    # For each correction, the verdicts of the cells that it bears on.
    verdicts = {
        name: Counter(f.verdict for f in findings if name in f.corrections + f.undone)
        for name in paper.corrections
    }
    layouts = defaultdict(Layout, paper.tables)
    return {
        "paper": paper,
        "plans": plans,
        "sizes": sorted({finding.cell.replications for finding in findings}),
        "grids": [arrange(name, cells, layouts[name]) for name, cells in tables.items()],
        "corrections": {name: tally for name, tally in verdicts.items() if tally},
        "listed": listed,
    }


def _ours(finding: Finding) -> dict[str, str]:
    """Return our figures as text, the value to as many decimals as the paper prints."""
    value, mcse, _ = digits.printed(finding.value, finding.mcse)
    decimals = -finding.cell.last_place
    if 0 < decimals <= 8 and abs(finding.value) < 1e6:
        value = f"{finding.value:z.{decimals}f}"
    exact = "" if math.isnan(finding.exact) else digits.plain(round(finding.exact, 12))
    z = f"{finding.z:.1f}" if finding.z < 1e4 else digits.plain(finding.z, 2)
    return {
        "value": value,
        "mcse": mcse,
        "exact": exact.replace("inf", "∞"),
        "z": z,
        "tolerance": digits.plain(finding.tolerance, 2),
    }
