"""`replay`: rebuild one replication of a run, and rerun the estimators on it."""

import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from pdb import post_mortem
from typing import Any

import pandas as pd
import pyarrow as pa
from pydantic import TypeAdapter

from simstudy.contract import Count
from simstudy.drawn import as_frame
from simstudy.engine.plan.planning import rebuilt
from simstudy.engine.plan.provenance import environment_of, warn_of_changes
from simstudy.engine.replication import streams
from simstudy.engine.replication.tasks import Setup, setups_of
from simstudy.engine.replication.trials import plugin_traceback, watch_estimators
from simstudy.engine.store import Folder
from simstudy.engine.store.estimate_table import estimates_table, without_empty_columns
from simstudy.engine.workers.environment import working
from simstudy.engine.workers.watchdog import watched
from simstudy.engine.workers.worker import Worker
from simstudy.errors import InputError, suggest
from simstudy.reporting.tables import escape
from simstudy.study import StudySource, load_study
from simstudy.study.plugins.fingerprint import canonical
from simstudy.study.plugins.shipping import pack
from simstudy.study.plugins.sources import Source, Sources
from simstudy.study.portable import STUDY
from simstudy.study.scenarios import with_variants

log = logging.getLogger("simstudy")


@dataclass(frozen=True)
class Replay:
    """One replication.

    Attributes
    ----------
    data
        The data set, as a plain estimator receives it.
    truth, latent
        The estimands' true values, and what else the generator drew and hid.
    estimates
        A row per estimator and parameter.
    problems
        Estimator -> its traceback, warnings, and reasons for non-finite results.
    """

    data: Any
    truth: Mapping[str, Any]
    latent: Mapping[str, Any]
    estimates: pd.DataFrame
    problems: Mapping[str, str]

    def table(self) -> pd.DataFrame | None:
        """Return the data as a table, if they have that shape."""
        try:
            return as_frame(self.data)
        except InputError:
            return None

    def save(self, path: str | PathLike[str]) -> tuple[Path, Path]:
        """Write the data as CSV or Parquet, and the truth as JSON beside it; return both paths."""
        path = Path(path).expanduser()
        beside = path.with_suffix(".truth.json")
        if path.suffix.lower() not in (".csv", ".parquet"):
            raise InputError(f"{path}: save the data as .csv or .parquet.")
        if taken := next(filter(Path.exists, (path, beside)), None):
            raise InputError(f"{taken} exists already. Choose another name.")
        if (table := self.table()) is None:
            raise InputError(
                "these data are not a table. Get them in Python: simstudy.replay(...).data"
            )
        try:
            if path.suffix.lower() == ".csv":
                table.map(lambda v: escape.csv(v) if isinstance(v, str) else v).to_csv(
                    path, index=False
                )
            else:
                table.to_parquet(path, index=False)
            hidden = canonical({"truth": self.truth, "latent": self.latent})
            beside.write_text(json.dumps(hidden, indent=1) + "\n", encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror or error}.") from None
        return path, beside


def replay(
    folder: str | PathLike[str],
    scenario: str,
    replication: int | str,
    *,
    estimators: Sequence[str] | None = None,
    study: StudySource | None = None,
    pdb: bool = False,
) -> Replay:
    """Rebuild a run's data set, in time independent of its number, and rerun the estimators.

    Parameters
    ----------
    folder, scenario, replication
        The run's folder, the scenario's name, and the replication's number, from 0.
    estimators
        The labels to run; by default all.
    study
        The study, if its plug-ins cannot be found by name: they were passed as objects, or moved.
    pdb
        Whether to open the debugger where an estimator raises.
    """
    results = Folder(folder)
    manifest = results.manifest()
    try:
        number = TypeAdapter(Count).validate_python(
            float(replication) if isinstance(replication, str) else replication
        )
    except ValueError:
        raise InputError(
            f"the replication should be a whole number from 0; found {replication!r}."
        ) from None
    labels = [estimators] if isinstance(estimators, str) else estimators
    setup, sources = _setup(results, scenario, labels, study)
    isolated = not pdb and results.lost_calls()
    errors: list[BaseException] = []
    with working(), watched(), closing(Worker(manifest.timeout, tracebacks=True)) as worker:
        warn_of_changes(results.environments(), environment_of(setup), [setup])
        if isolated:
            found = worker.call(watch_estimators, pack(setup, sources), number)
        else:
            found = watch_estimators(setup, number, errors.append if pdb else None)
        sample = setup.draw((number, number + 1))
        data = sample.datasets((number, number + 1))[0]
    for error in errors:
        print(plugin_traceback(error))
        post_mortem(error.__traceback__)
    tables = [estimates_table(scenario, label, each) for label, (each, _) in found.items()]
    estimates = without_empty_columns(pa.concat_tables(tables)).to_pandas()
    estimates = estimates.drop(columns=["scenario", "replication"])
    problems = {label: problem for label, (_, problem) in found.items() if problem}
    return Replay(data, sample.truths(number), sample.latent(number), estimates, problems)


def _setup(
    results: Folder, scenario: str, labels: Sequence[str] | None, source: StudySource | None
) -> tuple[Setup, Sources]:
    manifest = results.manifest()
    if manifest.kind != "run" or manifest.seed is None or manifest.level is None:
        raise InputError("only a run's own folder can be replayed, and this one holds a summary.")
    if scenario not in manifest.scenarios:
        raise InputError(
            f"there is no scenario '{scenario}'. {suggest(scenario, manifest.scenarios)}"
        )
    if manifest.streams != streams.VERSION:
        raise InputError(f"the run used other random streams; replay it with {manifest.versions}.")
    ran = [cell.estimator for cell in manifest.cells if cell.scenario == scenario]
    labels = labels and with_variants(labels, ran)
    for label in labels or ():
        if label not in ran:
            raise InputError(f"there is no estimator '{label}'. {suggest(label, ran)}")
    record = manifest.scenarios[scenario].generator
    sources: dict[str, Source] = {}
    stored = False
    if source is None:
        try:
            generator = rebuilt("generator", record, manifest, sources)
            plugins = {
                label: rebuilt(
                    "estimator", manifest.estimator_in(scenario, label), manifest, sources
                )
                for label in labels or ran
            }
        except InputError:
            if STUDY not in manifest.study_files or manifest.not_stored:
                raise
            source, stored = results.path / STUDY, True
            log.warning("The plug-ins' present code was not found, so this is the folder's copy.")
    if source is not None:
        study = load_study(source)
        sources |= study.sources
        given = setups_of(study).get(scenario)
        if given is None or given.generator.stream_name != record.identity:
            raise InputError(f"this study's scenario '{scenario}' is not the one that was run.")
        for label in labels or ():
            if label not in given.estimators:
                hint = suggest(label, given.estimators)
                raise InputError(f"this study has no estimator '{label}'. {hint}")
        generator = given.generator
        plugins = {
            label: each
            for label, each in given.estimators.items()
            if label in (labels or given.estimators)
        }
    if not (generator.is_stored_as(record.code) or (stored and not generator.built_in)):
        log.warning("The source of %s has changed since the run; the data may differ.", record.name)
    return Setup(scenario, generator, plugins, manifest.seed, manifest.level), sources
