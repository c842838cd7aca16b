"""Turn a study into a manifest, and reconcile that with what a folder holds already."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from simstudy.engine import streams
from simstudy.engine.exact import exact_values
from simstudy.engine.tasks import Job
from simstudy.errors import InputError
from simstudy.plugins import Plugin
from simstudy.plugins.fingerprint import digest
from simstudy.store.manifest import Cell, Manifest, PluginRecord, ScenarioRecord, provenance
from simstudy.study import Study
from simstudy.study.scenarios import flatten
from simstudy.study.schema import RunOptions


def jobs_of(study: Study) -> dict[str, Job]:
    shared = study.estimators, study.seed, study.level, study.baseline, study.null_values
    return {scenario.name: Job(scenario.plugin, *shared) for scenario in study.scenarios}


def plan(study: Study, jobs: Mapping[str, Job], options: RunOptions) -> Manifest:
    """Return the manifest that the study would have in a folder of its own."""
    needs = {
        "rejection_rate": ("null_values", study.null_values),
        "mse_ratio": ("baseline", study.baseline),
    }
    for measure, (key, given) in needs.items():
        if measure in options.target_mcse and not given:
            raise InputError(f"a target for {measure} needs the study's '{key}'.")
    estimators = {label: _record(each, each.settings) for label, each in study.estimators.items()}
    baseline = estimators[study.baseline] if study.baseline else None
    common = streams.version(), study.seed, study.level, study.null_values, _identity(baseline)
    scenarios, cells = {}, []
    for scenario in study.scenarios:
        generator = _record(scenario.plugin, scenario.settings)
        scenarios[scenario.name] = ScenarioRecord(generator=generator)
        stem = digest(common, scenario.name, _identity(generator))
        group = digest(stem, sorted(estimators))
        for label, analysis in jobs[scenario.name].analyses.items():
            exact = exact_values(study, scenario, label) if options.exact else None
            cell = Cell(
                scenario=scenario.name,
                estimator=label,
                key=digest(stem, label, _identity(estimators[label])),
                replications=study.replications,
                unit=analysis.unit,
                leaf=analysis.leaf,
                keep_estimates=options.keep_estimates,
                target_mcse=options.target_mcse,
                group=group,
                exact=exact,
            )
            cells.append(cell)
    return Manifest(
        kind="run",
        study=study.name,
        aims=study.aims,
        seed=study.seed,
        level=study.level,
        baseline=study.baseline,
        null_values=dict(study.null_values),
        keep_estimates=options.keep_estimates,
        streams=streams.version(),
        shards=options.shards,
        plugin_folders=[str(path) for path in study.folders] if study.sources else [],
        scenarios=scenarios,
        estimators=estimators,
        cells=cells,
        **provenance(),
    )


def fingerprint(manifest: Manifest) -> str:
    """Digest all that decides what a run computes and stores."""
    cells = {c.key: (c.replications, c.keep_estimates, c.target_mcse) for c in manifest.cells}
    return digest(cells)[:10]


def default_folder(manifest: Manifest) -> Path:
    return Path("results") / f"{safe_name(manifest.study)}-{fingerprint(manifest)}"


def safe_name(text: str) -> str:
    """Return text as one harmless part of a path."""
    name = re.sub(r"[^\w.=,+-]+", "_", text).strip("._-")[:60] or "study"
    return name if name == text else f"{name}-{digest(text)[:6]}"  # different texts stay apart


def combine(stored: Manifest, wanted: Manifest, folder: Path) -> Manifest:
    """Add a run to what a folder holds; refuse it if the two contradict each other."""
    if difference := next(_differences(stored, wanted), None):
        raise refusal(folder, difference)
    before = {cell.key: cell for cell in stored.cells}
    cells = []
    for cell in wanted.cells:
        if old := before.pop(cell.key, None):
            keep = old.keep_estimates or cell.keep_estimates
            exact = old.exact if cell.exact is None else cell.exact
            cell = cell.model_copy(update={"keep_estimates": keep, "exact": exact})
        cells.append(cell)
    # What is stored keeps its place, unless this run names all of it and so gives the order.
    first, second = (stored, wanted) if before else (wanted, wanted)
    scenarios, estimators = first.scenarios | second.scenarios, first.estimators | second.estimators
    places = [{name: at for at, name in enumerate(names)} for names in (scenarios, estimators)]
    cells = sorted(
        [*cells, *before.values()], key=lambda c: (places[0][c.scenario], places[1][c.estimator])
    )
    return wanted.model_copy(
        update={
            "scenarios": scenarios,
            "estimators": estimators,
            "cells": cells,
            "keep_estimates": any(cell.keep_estimates for cell in cells),
            "created": stored.created,
        }
    )


def refusal(folder: Path, difference: str) -> InputError:
    return InputError(
        f"{folder} holds a run that differs from this one: {difference}. "
        "Choose another output_dir, or discard that run with overwrite=true."
    )


def _differences(stored: Manifest, wanted: Manifest) -> Iterator[str]:
    if stored.kind != "run":
        yield "it holds a summary of other results"
    elif stored.streams is None:
        yield "it was being discarded when the command was stopped"
    for key in "seed", "level", "baseline", "null_values":
        if getattr(stored, key) != getattr(wanted, key):
            yield f"{key} is {getattr(stored, key)} there and {getattr(wanted, key)} here"
    if stored.streams != wanted.streams:
        yield f"the random streams' version is {stored.streams} there and {wanted.streams} here"
    for name, record in wanted.scenarios.items():
        if name in stored.scenarios:
            yield from _changes(
                f"scenario {name}", stored.scenarios[name].generator, record.generator
            )
    for label, estimator in wanted.estimators.items():
        if label in stored.estimators:
            yield from _changes(f"estimator '{label}'", stored.estimators[label], estimator)
    if stored.study != wanted.study and not stored.scenarios.keys() & wanted.scenarios.keys():
        yield f"the study is {stored.study} there and {wanted.study} here"


def _changes(where: str, old: PluginRecord, new: PluginRecord) -> Iterator[str]:
    if old.name != new.name:
        yield f"{where} uses {old.name} there and {new.name} here"
    if old.identity != new.identity:
        there, here = flatten(old.settings), flatten(new.settings)
        for key in there | here:
            if there.get(key) != here.get(key):
                values = there.get(key, "unset"), here.get(key, "unset")
                yield f"in {where}, {key} is {values[0]} there and {values[1]} here"
    if old.arguments != new.arguments:
        yield f"in {where}, the settings are {old.arguments} there and {new.arguments} here"
    if _identity(old) != _identity(new):
        yield f"in {where}, the source code of {new.name} has changed"


def _record(plugin: Plugin, settings: Mapping[str, object]) -> PluginRecord:
    return PluginRecord(
        name=plugin.name,
        description=plugin.description,
        settings=dict(settings),
        identity=plugin.stream_name,
        arguments=plugin.arguments,
        code=plugin.code,
    )


def _identity(record: PluginRecord | None) -> tuple[str | None, ...] | None:
    return (record.identity, record.arguments, record.code) if record else None
