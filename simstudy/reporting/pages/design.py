"""Describe a study: its aims, data-generating mechanism, estimands, methods and measures."""

import json
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from simstudy.contract import Floats
from simstudy.measures.formulas import MEASURES
from simstudy.reporting.columns import in_families, label
from simstudy.reporting.factors import scenario_names
from simstudy.reporting.source import SummarySource
from simstudy.reporting.tables.digits import plain
from simstudy.reporting.tables.layout import kinds
from simstudy.reporting.tables.notes import FROM_TRUTH
from simstudy.study.scenarios import flatten
from simstudy.text import duration

_NO_TRUTH = {"test": "none: a test", "choice": "none: a choice", "value": "none: a plain value"}


def describe(source: SummarySource) -> dict[str, Any]:
    """Return what ``design.html`` shows."""
    summary, recorded = source.summary, source.manifest.get("estimators") or {}
    present = set(summary["measure"].unique())
    truths, kind_of = summary.groupby("parameter")["truth"].unique(), kinds(summary)
    shares = set(summary.loc[summary["measure"] == "share", "parameter"])
    parameters = in_families(name for name in summary["parameter"].unique() if name not in shares)
    estimators = summary["estimator"].unique()
    own = {name: each["description"] for name, each in source.manifest.get("measures", {}).items()}
    spent = source.manifest.get("cpu_spent", {})
    methods = {name: _plugin(recorded.get(name, {})) for name in estimators}
    for name in source.started_at_truth:
        described = methods[name]["description"] or ""
        methods[name]["description"] = f"{described} Each fit is {FROM_TRUTH}.".lstrip()
    return {
        "generators": _generators(source),
        "scenarios": _scenarios(source),
        "estimands": {p: _NO_TRUTH.get(kind_of[p]) or _truth(truths[p]) for p in parameters},
        "methods": methods,
        "times": {name: duration(seconds / n) for name, (seconds, n) in spent.items() if n},
        "measures": {name: text for name, text in (MEASURES | own).items() if name in present},
    }


def _plugin(entry: Mapping[str, Any], without: Container[str] = ()) -> dict[str, str | None]:
    """Describe a generator or an estimator from its entry in the manifest."""
    shown = [f"{key} = {value}" for key, value in _settings(entry).items() if key not in without]
    return {"name": None, "description": None, **entry, "settings": "; ".join(shown)}


def _generators(source: SummarySource) -> list[dict[str, str | None]]:
    """Return each generator, with the settings that all its scenarios share."""
    by_name: dict[str, list[Mapping[str, Any]]] = {}
    for scenario in (source.manifest.get("scenarios") or {}).values():
        by_name.setdefault(scenario["generator"]["name"], []).append(scenario["generator"])
    plugins = []
    for entries in by_name.values():
        first, *rest = map(_settings, entries)
        varying = {key for key in first if any(other.get(key) != first[key] for other in rest)}
        plugins.append(_plugin(entries[0], varying))
    return plugins


def _settings(entry: Mapping[str, Any]) -> dict[str, str]:
    settings = flatten(entry.get("settings") or {})
    return {key: _value(value) for key, value in settings.items() if value not in (None, [])}


def _value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, default=str) if isinstance(value, Mapping) else label(value)


def _scenarios(source: SummarySource) -> list[list[str]]:
    """Return a header, and a row for each scenario."""
    summary, settings = source.summary, source.settings
    names = scenario_names(summary)
    totals = (summary["n_used"] + summary["n_failed"]).groupby(names).max()
    first = ~names.duplicated()
    values = summary.loc[first, settings].to_numpy(object)
    rows = zip(names[first], values, strict=True)
    body = [[name, *map(label, row), f"{totals[name]:,}"] for name, row in rows]
    return [["Scenario", *settings, "Replications"], *body]


def _truth(values: Floats) -> str:
    known = [plain(value) for value in sorted(values[~np.isnan(values)])]
    cases = [f"{known[0]} to {known[-1]}"] if len(known) > 5 else known
    if np.isnan(values).any():
        cases.append("varying by replication")
    *others, last = cases
    text = f"{', '.join(others)} or {last}" if others else last
    return f"{text}, by scenario" if len(values) > 1 else text
