"""`status` and `merge`: from stored work, whoever did it, to the summary."""

from os import PathLike
from typing import TYPE_CHECKING, Any

from simstudy.engine.plan.extending import distinct
from simstudy.engine.plan.manifest import Manifest, varying_columns
from simstudy.engine.plan.provenance import provenance
from simstudy.engine.replication.ranges import size
from simstudy.engine.store import Folder
from simstudy.engine.workers.environment import working
from simstudy.study.scenarios import flatten
from simstudy.study.study import as_shown

if TYPE_CHECKING:
    import pandas as pd


def status(folder: str | PathLike[str]) -> "pd.DataFrame":
    """Return the progress of a run, or of each run of a multirun.

    There is a row per scenario and estimator, with the replications ``done`` and ``planned`` (under
    a target, up to the next check), and the ``missing_shards``. A multirun adds a ``job`` column.
    """
    import pandas as pd

    if jobs := Folder(folder).jobs():
        tables = {job.path.name: status(job.path) for job in jobs}
        return pd.concat(tables, names=["job"]).reset_index(level=0).reset_index(drop=True)
    rows = []
    with working():
        goals = Folder(folder).work().goals
        for due in goals.due():
            whose, planned = (due.cell.scenario, due.cell.estimator), size([due.share])
            rows.append((*whose, planned - size(due.missing), planned, goals.shards_behind(due)))
    columns = ["scenario", "estimator", "done", "planned", "missing_shards"]
    return pd.DataFrame(rows, columns=columns)


def merge(folder: str | PathLike[str], *, partial: bool = False) -> "pd.DataFrame":
    """Write the summary of a folder's shards, or gather a multirun's folders; return it.

    Missing work is an `InputError` that names the shards. With ``partial``, what there is gets
    summarised, and is marked by a column ``complete`` that is False.
    """
    results = Folder(folder)
    with working():
        if not (jobs := results.jobs()):
            return results.publish(partial=partial)
        for job in jobs:
            if job.keeps_work() or not job.manifest().complete:
                job.publish(partial=partial)
    return results.publish_tables(*_gathered(jobs))


def _gathered(jobs: list[Folder]) -> tuple[Manifest, "pd.DataFrame", "pd.DataFrame"]:
    """Stack the jobs' tables, with a column for the job and for each setting that differs."""
    import pandas as pd

    manifests, summaries, failures = [], [], []
    settings: dict[tuple[str, str], dict[str, object]] = {}
    for job in jobs:
        name, manifest = job.path.name, job.manifest()
        own = manifest.scenario_settings()
        manifests.append(manifest)
        summaries.append(job.load().drop(columns=list(varying_columns(own))).assign(job=name))
        failures.append(job.load("failures").assign(job=name))
        run_keys = {"seed": manifest.seed, "level": manifest.level}
        for scenario, each in own.items():
            apart = {f"generator.{key}" if key in run_keys else key: each[key] for key in each}
            settings[name, scenario] = apart | run_keys
    summary = pd.concat(summaries, ignore_index=True)
    rows = list(zip(summary["job"], summary["scenario"], strict=True))
    for column, values in varying_columns(settings).items():
        summary[column] = [values[row] for row in rows]
    for column, by_job in _estimator_columns(jobs).items():
        summary[column] = [by_job.get(name) for name in summary["job"]]
    if "complete" in summary:
        summary["complete"] = summary["complete"].isna()
    levels = {manifest.level for manifest in manifests}
    gathered = Manifest(
        kind="gathered",
        complete="complete" not in summary,
        study=", ".join(dict.fromkeys(manifest.study for manifest in manifests)),
        level=levels.pop() if len(levels) == 1 else None,
        measures={k: record for manifest in manifests for k, record in manifest.measures.items()},
        labels={k: each for manifest in manifests for k, each in manifest.labels.items()},
        jobs={job.path.name: each.checksums for job, each in zip(jobs, manifests, strict=True)},
        doubts=distinct([doubt for manifest in manifests for doubt in manifest.doubts]),
        **provenance(),
    )
    return gathered, summary, pd.concat(failures, ignore_index=True)


def _estimator_columns(jobs: list[Folder]) -> dict[str, dict[str, Any]]:
    """Return column -> job -> value, for the settings that differ between an estimator's jobs."""
    by_label: dict[str, dict[str, dict[str, Any]]] = {}
    for job in jobs:
        # The manifest leaves out a setting that was given its default; the configuration has it.
        given = flatten(job.configuration())
        manifest = job.manifest()
        for estimator, record in manifest.estimators.items():
            label = manifest.label_of(estimator)
            checked = flatten({"estimators": {label: record.settings | {"name": record.name}}})
            own = {
                key.removeprefix("study."): value
                for key, value in given.items()
                if key.startswith(f"study.estimators.{label}.")
            }
            shown = {k: v for k, v in as_shown(own, checked).items() if k not in record.swept}
            by_label.setdefault(label, {})[job.path.name] = shown
    return {
        column: values
        for settings in by_label.values()
        for column, values in varying_columns(settings).items()
    }
