"""Turn a study into a manifest, and a manifest's record into a plug-in again."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simstudy.catalogue import Kind
from simstudy.engine.plan.exact import exact_values, tail_indices
from simstudy.engine.plan.manifest import (
    Cell,
    Manifest,
    MeasureRecord,
    PluginRecord,
    ScenarioRecord,
)
from simstudy.engine.plan.provenance import provenance
from simstudy.engine.replication import streams
from simstudy.engine.replication.tasks import Setup
from simstudy.errors import InputError, suggest
from simstudy.measures.formulas import FROM_KEPT, MEASURES, ON_REQUEST
from simstudy.study import Scenario, Study
from simstudy.study.measures import Measures
from simstudy.study.plugins import Plugin, define
from simstudy.study.plugins.fingerprint import digest
from simstudy.study.plugins.sources import Source
from simstudy.study.schema import RunOptions
from simstudy.text import without_home


def plan(study: Study, setups: Mapping[str, Setup], options: RunOptions) -> Manifest:
    """Return the manifest that the study would have in a folder of its own."""
    keep = options.keep_estimates or bool(FROM_KEPT & study.measures.keys())
    _require_reachable_targets(study, options, keep)
    tails = {
        (scenario.name, label): tail_indices(scenario, label)
        for scenario in study.scenarios
        for label in scenario.estimators
    }
    cells = [
        Cell(
            scenario=scenario.name,
            estimator=label,
            key="",
            group="",
            replications=study.replications,
            slice_size=analysis.slice_size,
            tally_size=analysis.tally_size,
            keep_estimates=keep,
            target_mcse=options.target_mcse,
            exact=exact_values(study, scenario, label) if options.exact else None,
            tail_indices=tails[scenario.name, label],
            baseline_tail_indices=tails[scenario.name, study.baseline] if study.baseline else {},
        )
        for scenario in study.scenarios
        for label, analysis in setups[scenario.name].analyses.items()
    ]
    manifest = Manifest(
        kind="run",
        study=study.name,
        aims=study.aims,
        labels=dict(study.labels),
        seed=study.seed,
        level=study.level,
        baseline=study.baseline,
        null_values=dict(study.null_values),
        measures=measure_records(study.measures),
        keep_estimates=keep,
        streams=streams.VERSION,
        shards=options.shards,
        timeout=options.timeout,
        plugin_folders=[without_home(str(path)) for path in study.folders] if study.sources else [],
        scenarios={each.name: _scenario_record(each, study) for each in study.scenarios},
        estimators={
            label: _record(each, each.settings, swept=dict(study.swept[label]))
            for label, each in study.estimators.items()
        },
        cells=cells,
        **provenance(),
    )
    return keyed(manifest)


def _scenario_record(scenario: Scenario, study: Study) -> ScenarioRecord:
    changed = {
        label: _record(each, each.settings)
        for label, each in scenario.estimators.items()
        if each is not study.estimators[label]
    }
    return ScenarioRecord(generator=_record(scenario.plugin, scenario.settings), estimators=changed)


def measure_records(measures: Measures) -> dict[str, MeasureRecord]:
    records = {}
    for label, loss in measures.items():
        if loss:
            records[label] = MeasureRecord(
                description=loss.description or f"mean of the loss {loss.name}",
                plugin=_record(loss, loss.settings),
            )
        else:
            records[label] = MeasureRecord(description=MEASURES[label])
    return records


def keyed(manifest: Manifest) -> Manifest:
    """Give each cell the digest of all that decides its results, and that of its group."""
    measures = manifest.tallied_measures()
    running: dict[str, list[str]] = {}
    for cell in manifest.cells:
        running.setdefault(cell.scenario, []).append(cell.estimator)
    stems, groups = {}, {}
    for name, labels in running.items():
        baseline = manifest.baseline and manifest.estimator_in(name, manifest.baseline).essence
        common = [manifest.streams, manifest.seed, manifest.level, manifest.null_values, baseline]
        if measures:  # without any, format 1's keys stay as they were
            common.append(measures)
        stems[name] = digest(common, name, manifest.scenarios[name].generator.essence)
        groups[name] = digest(stems[name], sorted(labels))
    cells = []
    for cell in manifest.cells:
        estimator = manifest.estimator_in(cell.scenario, cell.estimator)
        key = digest(stems[cell.scenario], cell.estimator, estimator.essence)
        cells.append(cell.model_copy(update={"key": key, "group": groups[cell.scenario]}))
    return manifest.model_copy(update={"cells": cells})


def fingerprint(manifest: Manifest) -> str:
    """Digest all that decides what a run computes and stores."""
    cells = {c.key: (c.replications, c.keep_estimates, c.target_mcse) for c in manifest.cells}
    return digest(cells, *sorted(FROM_KEPT & manifest.measures.keys()))[:10]


def folder_name(manifest: Manifest) -> str:
    """Return a name that no other run has."""
    return f"{safe_name(manifest.study)}-{fingerprint(manifest)}"


def safe_name(text: str) -> str:
    """Return text as one harmless part of a path."""
    name = re.sub(r"[^\w.=,+-]+", "_", text).strip("._-")[:60] or "study"
    return name if name == text else f"{name}-{digest(text)[:6]}"  # different texts stay apart


def _require_reachable_targets(study: Study, options: RunOptions, keep: bool) -> None:
    known = [*MEASURES, *study.measures]
    for measure in options.target_mcse:
        if measure not in known:
            raise InputError(f"target_mcse: unknown measure '{measure}'. {suggest(measure, known)}")
        if measure in {*ON_REQUEST, "bias_eliminated_coverage"} - study.measures.keys():
            raise InputError(f"a target for {measure} needs it among the study's 'measures'.")
        if measure in FROM_KEPT and not keep:
            raise InputError("a target for a median-based measure needs keep_estimates=true.")
        if measure == "mse_ratio" and not study.baseline:
            raise InputError("a target for mse_ratio needs the study's 'baseline'.")


def _record(plugin: Plugin, settings: Mapping[str, object], **more: Any) -> PluginRecord:
    return PluginRecord(
        name=plugin.name,
        description=plugin.description,
        settings=dict(settings),
        identity=plugin.stream_name,
        arguments=plugin.arguments,
        code=plugin.code,
        **more,
    )


def rebuilt(
    kind: Kind, record: PluginRecord, manifest: Manifest, sources: dict[str, Source]
) -> Plugin:
    """Find a plug-in by its record, and add its files to ``sources``."""
    folders = [*(Path(each).expanduser() for each in manifest.plugin_folders), Path.cwd()]
    try:
        if record.arguments is None:
            raise InputError(f"the settings of {kind} {record.name} were Python objects.")
        definition = define(kind, record.name, folders)
        sources |= definition.sources
        plugin = definition.configure(json.loads(record.arguments))
        if plugin.stream_name != record.identity:
            raise InputError(f"the defaults of {kind} {record.name} have changed since the run.")
    except InputError as error:
        mend = "Give the study itself: --study FILE, or study=... in Python."
        raise InputError(f"{error} {mend}") from None
    return plugin
