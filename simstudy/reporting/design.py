"""Describe a study as Morris, White and Crowther ask: aims, data, estimands, methods, measures."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from simstudy.measures import MEASURES
from simstudy.reporting.charts.factors import scenario_names
from simstudy.tables.digits import plain
from simstudy.tables.source import Source, label


@dataclass(frozen=True)
class Plugin:
    """A generator or an estimator, as the manifest records it."""

    label: str
    name: str = ""
    description: str = ""
    settings: str = ""


@dataclass(frozen=True)
class Design:
    """What the report says of a study before its results. ``scenarios`` begins with its header."""

    generators: list[Plugin]
    scenarios: list[list[str]]
    estimands: dict[str, str]
    methods: list[Plugin]
    measures: dict[str, str]


def describe(source: Source) -> Design:
    summary, recorded = source.summary, source.manifest.get("estimators") or {}
    methods = [_plugin(name, recorded.get(name, {})) for name in summary["estimator"].unique()]
    present = set(summary["measure"].unique())
    measures = {name: text for name, text in MEASURES.items() if name in present}
    estimands = {
        str(name): _truth(rows["truth"]) for name, rows in summary.groupby("parameter", sort=False)
    }
    return Design(_generators(source), _scenarios(source), estimands, methods, measures)


def _plugin(label: str, entry: Mapping[str, Any], without: Any = ()) -> Plugin:
    settings = dict(_flattened(entry.get("settings") or {}))
    text = "; ".join(f"{key} = {value}" for key, value in settings.items() if key not in without)
    return Plugin(label, entry.get("name") or "", entry.get("description") or "", text)


def _generators(source: Source) -> list[Plugin]:
    """Return each generator, with the settings that all its scenarios share."""
    by_name: dict[str, list[Mapping[str, Any]]] = {}
    for scenario in (source.manifest.get("scenarios") or {}).values():
        by_name.setdefault(scenario["generator"]["name"], []).append(scenario["generator"])
    plugins = []
    for name, entries in by_name.items():
        first, *rest = (dict(_flattened(entry.get("settings") or {})) for entry in entries)
        varying = {key for key in first if any(other.get(key) != first[key] for other in rest)}
        plugins.append(_plugin(name, entries[0], varying))
    return plugins


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            yield f"{prefix}{key}", _value(value)


def _value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, default=str) if isinstance(value, Mapping) else label(value)


def _scenarios(source: Source) -> list[list[str]]:
    summary, settings = source.summary, source.settings
    names = scenario_names(summary)
    totals = (summary["n_used"] + summary["n_failed"]).groupby(names).max()
    first = ~names.duplicated()
    values = summary.loc[first, settings].to_numpy(object)
    rows = zip(names[first], values, strict=True)
    body = [[name, *map(label, row), f"{totals[name]:,}"] for name, row in rows]
    return [["Scenario", *settings, "Replications"], *body]


def _truth(values: "pd.Series[float]") -> str:
    known = sorted(values.dropna().unique())
    if not known:
        return "varies by replication"
    if len(known) > 5:
        return f"{plain(known[0])} to {plain(known[-1])}, by scenario"
    return ", ".join(map(plain, known)) + (", by scenario" if len(known) > 1 else "")
