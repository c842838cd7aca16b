"""A gathered multirun's design, which only its jobs' manifests hold."""

from dataclasses import replace

from simstudy.engine.store import read_manifest
from simstudy.errors import InputError
from simstudy.reporting.tables.source import Source


def with_jobs(source: Source) -> Source:
    """Give a gathered multirun's manifest what the jobs of these rows know of the design.

    Whatever judges the figures needs this, for the baseline and the null values.
    """
    gathered = source.manifest.get("kind") == "gathered" and "job" in source.summary
    if source.folder is None or not gathered:
        return source
    try:
        jobs = {job: read_manifest(source.folder / job) for job in source.summary["job"].unique()}
    except InputError:  # only the gathered tables were kept
        return source
    first, *rest = jobs.values()
    shared = ("aims", "level", "baseline", "null_values")
    known = {key: first[key] for key in shared if all(job[key] == first[key] for job in rest)}
    known["measures"] = {k: v for job in jobs.values() for k, v in job["measures"].items()}
    known["scenarios"] = {
        (name, scenario): entry
        for name, job in jobs.items()
        for scenario, entry in job["scenarios"].items()
    }
    known["estimators"] = {}
    for job in jobs.values():
        for name, entry in job["estimators"].items():
            if known["estimators"].setdefault(name, entry)["settings"] != entry["settings"]:
                known["estimators"][name] = {**entry, "settings": {"settings": "vary by job"}}
    return replace(source, manifest={**source.manifest, **known})
