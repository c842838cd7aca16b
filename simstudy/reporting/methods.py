"""`methods`: a study's design as a paragraph, in the ADEMP order of Morris et al. (2019).

It is made from the manifest. Only built-in plug-ins are asked to describe themselves, so no code
of the study's own is run.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from math import prod
from typing import Any

from simstudy import catalogue
from simstudy.contract import b_life
from simstudy.prose import Say, listing
from simstudy.reporting.columns import in_families
from simstudy.reporting.factors import factors, grid_settings, stems
from simstudy.reporting.source import (
    Names,
    SummaryOrDir,
    SummarySource,
    choose_measures,
    open_source,
    with_jobs,
)
from simstudy.reporting.tables import escape, notes
from simstudy.reporting.tables.digits import percent
from simstudy.reporting.tables.formats import SPELLINGS, Format, paragraph, require_prose
from simstudy.reporting.tables.layout import kinds
from simstudy.reporting.tables.sheet import Spelling
from simstudy.study.plugins import define
from simstudy.text import counted, joined

Record = Mapping[str, Any]

_MOST_TOLD_APART = 12  # named scenarios
_NO_NAMES = {"The", "A", "An", "Each", "Its", "Lifetimes", "Failures", "Repairs", "Tests", "Power"}
_NO_NAMES |= {"Maximum", "Posterior", "Mean", "Median", "Least", "Exact", "Variance", "Shapes"}
_QUANTITIES = {
    "quantile": "the {} quantile",
    "reliability": "the reliability at time {}",
    "hazard": "the hazard at time {}",
    "intensity": "the intensity at time {}",
    "mtbf": "the mean time between failures at time {}",
}
_MEASURES = {
    "mre": "mean ratio of estimate to truth",
    "mse": "mean squared error",
    "rmse": "root mean squared error",
    "mae": "mean absolute error",
    "width": "mean width of the intervals",
    "share": "share of each choice",
}


def methods(
    summary_or_dir: SummaryOrDir,
    format: Format = "table",
    measures: Names | None = None,
    *,
    where: Mapping[str, object] | None = None,
    labels: Mapping[str, object] | None = None,
    width: int | None = None,
) -> str:
    """Return a paragraph on a study's aims, data, estimands, methods and performance measures.

    ``measures`` are those that the paper reports. See `simstudy.table` for the other arguments.
    """
    require_prose(format, width)
    source = open_source(summary_or_dir).labelled(labels).where(where or {})
    studies = (with_jobs(source.where({"study": x})) for x in source.summary["study"].unique())
    texts = (described(each, SPELLINGS[format], measures) for each in studies)
    return "\n".join(paragraph(text, format, width) for text in texts)


def described(source: SummarySource, spell: Spelling, measures: Names | None = None) -> str:
    """Return one study's paragraph in a format's spelling."""
    spell = spell._replace(naming=source.naming, paper=True)
    summary, manifest = source.summary, source.manifest
    shown = set(summary["scenario"])
    if "job" in summary:
        shown = set(zip(summary["job"], summary["scenario"], strict=True))
    scenarios = {k: v for k, v in (manifest.get("scenarios") or {}).items() if k in shown}
    aims = " ".join(manifest.get("aims", "").split())
    aims += "." if aims and not re.search(r"[.?!][\"')]*$", aims) else ""
    count = counted(summary["estimator"].nunique(), "method")
    parts = [
        spell.text(aims) or f"We assessed {count} by simulation.",
        *_data(source, scenarios, spell),
    ]
    parts += [_estimands(source, scenarios, spell), _methods(source, scenarios, spell)]
    return " ".join(filter(None, [*parts, *_performance(source, spell, measures)]))


def _settings(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return those that are set, under dotted keys. An empty one may mean something."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, Mapping) and value:
            flat |= _settings(value, f"{prefix}{key}.")
        elif value is not None and not (key in ("parameters", "plan") and value == {}):
            flat[f"{prefix}{key}"] = value
    return flat


def _alike(records: Mapping[Any, Record], source: SummarySource) -> list[dict[Any, Record]]:
    """Group the scenarios that one sentence can tell.

    They differ only in the numbers of a grid; or if many are named, in any numbers.
    """
    on_grid = grid_settings(source.summary, source.settings)
    few = stems(source.summary["scenario"], on_grid).nunique() <= _MOST_TOLD_APART
    # Of settings that go together, only true values can be told in one breath.
    merged = [key for key in on_grid if key not in source.sets or key.endswith("parameters")]
    if "job" in source.summary:
        by_job = source.summary.groupby("job")
        merged += [key for key in source.settings if by_job[key].nunique().max() == 1]
    groups: dict[str, dict[Any, Record]] = {}
    for name, record in records.items():
        settings = _settings(record["settings"])
        for key, value in settings.items():
            varies = not few or any(f"{key}.".startswith(f"{each}.") for each in merged)
            if varies and not re.search(r'"|true|false', json.dumps(value)):
                settings[key] = 0
        groups.setdefault(json.dumps([record["name"], settings], sort_keys=True), {})[name] = record
    return list(groups.values())


def told(kind: catalogue.Kind, records: Sequence[Record], spell: Spelling) -> str:
    """Describe a plug-in with the settings of these records, of which none is left out."""

    def symbol(name: str) -> tuple[str, str]:
        shown = spell.naming.of_value("parameter", name)
        return shown.text, shown.tex or escape.tex_symbol(shown.text)

    def maths(text: str, tex: str) -> str:
        return spell.maths(tex) if spell.maths else spell.text(text)

    scenarios = [_settings(each["settings"]) for each in records]
    say = Say(scenarios, spell.text, lambda x: spell.row("parameter", x), maths, symbol)
    name, description = records[0]["name"], records[0]["description"].replace("`", "").rstrip(".")
    built_in = define(kind, name, ()).found if name in catalogue.built_in(kind) else None
    if hasattr(built_in, "describe"):
        text = str(built_in.describe(say))  # type: ignore[union-attr]
        say.told.update(key for key in say.values if key.partition(".")[0] == "estimands")
    elif kind == "generator":
        text = f"The data were drawn by {spell.text(name)}"
        text += f": {spell.text(_lowered(description))}." if description else "."
    else:
        text = spell.text(_lowered(description) or f"the function {name.rpartition(':')[2]}")
    if not (rest := say.rest()):
        return text
    if kind == "generator":
        return f"{text} Its settings were {listing(rest)}."
    return f"{text}, with {listing(rest)}"


def _lowered(text: str) -> str:
    """Lower the first letter of a description, if that is surely no name."""
    return text[0].lower() + text[1:] if text.partition(" ")[0] in _NO_NAMES else text


def _data(source: SummarySource, scenarios: Mapping[Any, Record], spell: Spelling) -> Iterator[str]:
    groups = _alike({name: record["generator"] for name, record in scenarios.items()}, source)
    texts = (told("generator", list(group.values()), spell) for group in groups)
    parts = [re.split(r"(?<=\.) (?=[A-Z])", text) for text in texts]
    common = [
        each for first in parts[:1] for each in first if all(each in other for other in parts)
    ]
    yield from common
    for group, sentences in zip(groups, parts, strict=True):
        if own := [_lowered(each).removesuffix(".") for each in sentences if each not in common]:
            yield f"In {_places(list(group), source, spell)}, {'; '.join(own)}."
    design = factors(source)
    if len(design) > 1:
        crossed = design.shape[1] > 1 and len(design) == prod(design.nunique(dropna=False))
        opening = "All combinations gave" if crossed else "There were"
        each = notes.replications(source.summary)
        yield f"{opening} {len(design):,} scenarios, with {each} each."
    else:
        yield f"There were {notes.replications(source.summary)}."


def _places(names: list[Any], source: SummarySource, spell: Spelling) -> str:
    """Name some scenarios by the parts of their names that only they have."""
    paths = [(each if isinstance(each, str) else each[1]).split("/") for each in names]
    every = [name.split("/") for name in source.summary["scenario"].unique()]
    common = [x for x in paths[0] if all(x in p for p in paths) and not all(x in p for p in every)]
    if any(part.partition("=")[0] in source.sets for part in common):
        return counted(len(names), "scenario")
    if common and sum(set(common) <= set(path) for path in every) == len(set(map(tuple, paths))):
        settings = [spell.column(*part.split("=", 1)) for part in common if "=" in part]
        stem = [f"scenario {spell.row('scenario', part)}" for part in common if "=" not in part]
        return " with ".join(filter(None, [*(stem or ["the scenarios"]), joined(settings)]))
    firsts = list(dict.fromkeys(path[0] for path in paths))
    if "=" in firsts[0] or sum(path[0] in firsts for path in every) > len(names):
        return counted(len(names), "scenario")
    return f"scenarios {joined([spell.row('scenario', each) for each in firsts])}"


def _estimands(source: SummarySource, scenarios: Mapping[Any, Record], spell: Spelling) -> str:
    given = (record["generator"]["settings"].get("estimands") for record in scenarios.values())
    formulas = {k: v for each in given if isinstance(each, Mapping) for k, v in each.items()}
    names = []
    for name in in_families(k for k, kind in kinds(source.summary).items() if kind == "estimate"):
        shown = spell.row("parameter", name)
        if words := _in_words(formulas.get(name, name), spell):
            named = name in {*formulas, *spell.naming.labels}
            names.append(f"{words} ({shown})" if named else words)
        elif name != "(all)":
            names.append(f"{shown} = {spell.text(formulas[name])}" if name in formulas else shown)
    return (
        f"The {'estimands were' if len(names) > 1 else 'estimand was'} {listing(names)}."
        if names
        else ""
    )


def _in_words(estimand: str, spell: Spelling) -> str:
    """Spell out a named quantity, such as ``quantile(0.1, celsius=25)``; nothing for any other."""
    if found := re.fullmatch(r"exceeds\((\w+), *(\w+)\)", estimand):
        return spell.text(f"the probability that {found[1]} exceeds {found[2]}")
    found = re.fullmatch(r"(\w+)[@(]([-.\de]+)(?:, *([^()]+))?\)?", b_life(estimand))
    if not found or found[1] not in _QUANTITIES:
        return ""
    conditions = [
        spell.column(*map(str.strip, x.split("="))) for x in (found[3] or "").split(",") if "=" in x
    ]
    words = _QUANTITIES[found[1]].format(found[2])
    return f"{words} for {joined(conditions)}" if conditions else words


def _methods(source: SummarySource, scenarios: Mapping[Any, Record], spell: Spelling) -> str:
    listed, parts = source.manifest.get("estimators") or {}, []
    for label, rows in source.summary.groupby("estimator", sort=False):
        shown, ran = spell.row("estimator", str(label)), set(rows["scenario"])
        if label not in listed:
            parts.append(shown)
            continue
        records = {
            name: (each.get("estimators") or {}).get(label, listed[label])
            for name, each in scenarios.items()
            if (name if isinstance(name, str) else name[1]) in ran
        }
        texts = []
        for group in _alike(records, source):
            place = (
                f" in {_places(list(group), source, spell)}" if len(group) < len(scenarios) else ""
            )
            texts.append(told("estimator", list(group.values()), spell) + place)
        parts.append(f"{', and '.join(texts)} ({shown})")
    if len(parts) == 1:
        return f"The method was {parts[0]}."
    if source.manifest.get("kind") == "summarize":
        return f"The methods were {listing(parts)}."
    everywhere = source.summary.groupby("estimator")["scenario"].nunique().min() >= len(
        source.summary["scenario"].unique()
    )
    shared = "all applied" if everywhere else "applied within a scenario"
    return f"The methods, {shared} to the same data sets, were {listing(parts)}."


def _performance(source: SummarySource, spell: Spelling, measures: Names | None) -> Iterator[str]:
    manifest, summary, words = source.manifest, source.summary, []
    level = manifest.get("level") or float("nan")
    for name in (each for each in choose_measures(source, measures) if each != "failure_rate"):
        in_full = name in _MEASURES and name not in spell.naming.labels
        text = spell.text(_MEASURES[name]) if in_full else spell.measure(name)
        if name == "coverage" and manifest.get("level"):
            text += spell.text(f" of {100 * level:.10g}% intervals")
        if name == "rejection_rate" and manifest.get("level"):
            text += spell.text(f" at the {100 * (1 - level):.10g}% level")
        if name == "mse_ratio" and manifest.get("baseline"):
            text += f" to {spell.row('estimator', manifest['baseline'])}"
        words.append(text)
    if words:
        yield f"We report the {joined(words)}, with Monte Carlo standard errors."
    if (worst := summary.loc[summary["measure"] == "failure_rate", "value"].max()) > 0:
        share = spell.text(percent(worst))
        yield f"Fits that failed, at most {share} in any scenario, were left out and not redrawn."
    if manifest.get("kind") == "run":
        version = spell.text(manifest["versions"]["simstudy"])
        yield f"The study was run with simstudy {version}, from the seed {manifest['seed']}."
