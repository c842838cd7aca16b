"""What a report gives below its paragraph on methods: scenarios, truths, times and measures."""

from typing import Any

import numpy as np

from simstudy.contract import Floats
from simstudy.measures.formulas import MEASURES
from simstudy.reporting.columns import in_families, label
from simstudy.reporting.factors import scenario_names
from simstudy.reporting.source import SummarySource
from simstudy.reporting.tables.digits import plain
from simstudy.reporting.tables.layout import kinds
from simstudy.text import duration, joined

_NO_TRUTH = {"test": "none: a test", "choice": "none: a choice", "value": "none: a plain value"}


def describe(source: SummarySource) -> dict[str, Any]:
    """Return what ``design.html`` shows."""
    summary = source.summary
    present = set(summary["measure"].unique())
    truths, kind_of = summary.groupby("parameter")["truth"].unique(), kinds(summary)
    shares = set(summary.loc[summary["measure"] == "share", "parameter"])
    parameters = in_families(name for name in summary["parameter"].unique() if name not in shares)
    own = {name: each["description"] for name, each in source.manifest.get("measures", {}).items()}
    spent = source.manifest.get("cpu_spent", {})
    return {
        "scenarios": _scenarios(source),
        "estimands": {p: _NO_TRUTH.get(kind_of[p]) or _truth(truths[p]) for p in parameters},
        "times": {name: duration(seconds / n) for name, (seconds, n) in spent.items() if n},
        "measures": {name: text for name, text in (MEASURES | own).items() if name in present},
    }


def _scenarios(source: SummarySource) -> list[list[str]]:
    """Return a header, and a row for each scenario."""
    summary, settings = source.summary, source.settings
    names = scenario_names(summary)
    totals = (summary["n_used"] + summary["n_failed"]).groupby(names).max()
    first = ~names.duplicated()
    values = summary.loc[first, settings].to_numpy(object)
    rows = zip(names[first], values, strict=True)
    body = [[name, *map(label, row), f"{totals[name]:,}"] for name, row in rows]
    return [
        ["Scenario", *(source.naming.of_key(key).text for key in settings), "Replications"],
        *body,
    ]


def _truth(values: Floats) -> str:
    known = [plain(value) for value in sorted(values[~np.isnan(values)])]
    cases = [f"{known[0]} to {known[-1]}"] if len(known) > 5 else known
    if np.isnan(values).any():
        cases.append("varying by replication")
    text = joined(cases, "or")
    return f"{text}, by scenario" if len(values) > 1 else text
