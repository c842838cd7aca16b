"""Open a summary with its manifest and failures, and choose the part of it to show."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from simstudy.contract import Mask, b_life
from simstudy.engine.store import Folder, load, read_manifest
from simstudy.errors import InputError, suggest
from simstudy.measures.formulas import FROM_KEPT, MEASURES, ON_REQUEST
from simstudy.reporting.columns import is_numeric, label, labels, without_setting
from simstudy.reporting.naming import Naming
from simstudy.study.labels import checked_labels
from simstudy.study.scenarios import flatten, with_variants

SummaryOrDir = pd.DataFrame | str | PathLike[str]
#: One name, or several.
Names = str | Sequence[str]

#: The columns that say whose a row is, from the outermost to the innermost.
KEYS = ("study", "job", "scenario", "parameter", "estimator", "measure")
_REQUIRED = ("scenario", "estimator", "parameter", "measure", "value", "mcse")
_OPTIONAL: dict[str, Any] = {
    "study": "",
    "truth": np.nan,
    "exact": np.nan,
    "n_used": 0,
    "n_failed": 0,
    "heavy_tail": False,
    "complete": True,
}
_USUAL = ("bias", "mre", "mse", "coverage", "mse_ratio", "rejection_rate", "share")
#: How to get a measure that a summary has only on some condition.
NEEDS = {
    "rejection_rate": "An estimator must return a PValue, or the study give null_values.",
    "mse_ratio": "The study needs a baseline.",
    **dict.fromkeys(FROM_KEPT, "Run with keep_estimates=true."),
    **dict.fromkeys([*ON_REQUEST, "bias_eliminated_coverage"], "Add it to the study's 'measures'."),
}


@dataclass(frozen=True)
class SummarySource:
    """A summary and, if its folder is known, what lies beside it.

    ``summary`` has every standard column; ``columns`` are those that it came with. ``sets`` are
    further ones, each for settings that the grid changes together, and with those members.
    """

    summary: pd.DataFrame
    columns: tuple[str, ...]
    folder: Path | None = None
    manifest: Mapping[str, Any] = field(default_factory=dict)
    failures: pd.DataFrame = field(default_factory=pd.DataFrame)
    sets: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def complete(self) -> bool:
        return bool(self.manifest.get("complete", True) and self.summary["complete"].all())

    @property
    def started_at_truth(self) -> list[str]:
        """The estimators shown whose searches began at the true values."""
        places = [self.manifest, *(self.manifest.get("scenarios") or {}).values()]
        records = (pair for each in places for pair in (each.get("estimators") or {}).items())
        started = {k for k, each in records if (each.get("settings") or {}).get("start") == "truth"}
        return [label for label in self.summary["estimator"].unique() if label in started]

    @cached_property
    def naming(self) -> Naming:
        settings = [name for name in self.columns if name not in {*KEYS, *_REQUIRED, *_OPTIONAL}]
        parameters = set(self.summary["parameter"].unique())
        return Naming(self.manifest.get("labels") or {}, settings, parameters, self.sets)

    def labelled(self, labels: Mapping[str, Any] | None) -> Self:
        """Add to the study's labels."""
        if not labels:
            return self
        more = checked_labels(labels)
        require(more, self.nameable(), "name in labels:")
        merged = {**(self.manifest.get("labels") or {}), **more}
        return replace(self, manifest={**self.manifest, "labels": merged})

    def nameable(self) -> list[str]:
        """Return all that a label could be for."""
        names = [*MEASURES, *self.keys, *self.naming.settings, *self.sets]
        for record in (self.manifest.get("scenarios") or {}).values():
            names += flatten(record["generator"]["settings"])
        names += [name.rpartition(".")[2] for name in names]
        for key in "parameter", "estimator", "measure", "scenario":
            values = self.summary[key].unique()
            names += [*values, *(value.partition("/")[0] for value in values)]
        return list(dict.fromkeys(names))

    @property
    def keys(self) -> list[str]:
        return [key for key in KEYS if key in self.summary]

    @property
    def settings(self) -> list[str]:
        """The columns that describe the scenarios."""
        standard = {*KEYS, *_REQUIRED, *_OPTIONAL, *self.tunings}
        names = [name for name in [*self.columns, *self.sets] if name not in standard]
        return [name for name in names if self.summary[name].notna().any()]

    @property
    def tunings(self) -> list[str]:
        """The columns of estimators' settings that a grid sweeps, and so writes into labels."""
        found = []
        for name in (name for name in self.columns if name.startswith("estimators.")):
            having = self.summary.loc[self.summary[name].notna(), "estimator"].unique()
            if any(without_setting(label, name) != label for label in having):
                found.append(name)
        return found

    def resolve(self, names: Names, noun: str = "column") -> list[str]:
        """Check names of keys and settings, which may be as a table shows them, or ``cut``."""
        tunings = self.tunings
        known = [*self.settings, *tunings]
        if noun == "column":
            known = [*self.keys, *known]
        found = []
        for name in as_list(names):
            meant = [each for each in tunings if each.endswith(f".{name}")]
            meant = meant or [each for each in known if self.naming.of_key(each).text == name]
            if name not in known and len(meant) > 1:
                raise InputError(f"'{name}' may be {' or '.join(meant)}. Say which.")
            found.append(meant[0] if meant and name not in known else name)
        require(found, known, noun)
        return found

    def among(self, names: Iterable[str]) -> list[str]:
        """Keep the names of the keys and settings that these rows have."""
        own = [*self.keys, *self.settings, *self.tunings]
        return [name for name in names if name in own]

    def where(self, conditions: Mapping[str, object]) -> Self:
        """Keep the rows whose keys or settings have one of the given values.

        A label of an estimator or a scenario stands for all its points of the grid. An estimator's
        setting leaves the other estimators alone.
        """
        keep = np.ones(len(self.summary), dtype=bool)
        for key, wanted in conditions.items():
            column = self.summary[self.resolve([key])[0]]
            others = column.isna().to_numpy() if column.name in self.tunings else False
            keep &= _matches(column, wanted, self.naming) | others
        if not keep.any():
            asked = ", ".join(f"{key} = {wanted}" for key, wanted in conditions.items())
            raise InputError(f"no row of the summary has {asked}.")
        summary, failures = self.summary[keep], self.failures
        for key in self.keys:
            if key in failures:  # where "" stands for all parameters
                failures = failures[failures[key].isin(["", *summary[key].unique()])]
        return replace(self, summary=summary, failures=failures)


def _matches(column: "pd.Series[Any]", wanted: object, naming: Naming) -> Mask:
    present = labels(column)
    known = list(present.unique())
    # Commas part values, unless they belong to one, as in "[1.5, 1]".
    texts = map(label, several(wanted))
    values = [part for text in texts for part in ([text] if text in known else text.split(","))]
    if is_numeric(column):
        values = [_respelt_number(value) for value in values]
    shown = {naming.of_value(str(column.name), each).text: each for each in known}
    values = [each if each in known else shown.get(each, b_life(each)) for each in values]
    if column.name in ("estimator", "scenario"):
        values = list(with_variants(values, known))
    require(values, known, str(column.name))
    return present.isin(values).to_numpy()


def open_source(summary_or_dir: SummaryOrDir | SummarySource) -> SummarySource:
    """Open a results folder, or a summary with the folder that it says it came from."""
    if isinstance(summary_or_dir, SummarySource):
        return summary_or_dir
    if not isinstance(summary_or_dir, pd.DataFrame):
        folder = Path(summary_or_dir).expanduser()
        if folder.name == "summary.parquet":
            folder = folder.parent
        Folder(folder).merge_shards()
        return _with_folder(_source(load(folder)), folder)
    source = _source(summary_or_dir)
    origin = summary_or_dir.attrs.get("output_dir")
    try:
        return _with_folder(source, Path(origin)) if origin else source
    except InputError:  # the folder has gone, but the frame can speak for itself
        return source


def _with_folder(source: SummarySource, folder: Path) -> SummarySource:
    manifest, failures = read_manifest(folder), load(folder, "failures")
    return replace(source, folder=folder, manifest=manifest, failures=failures)


def _source(summary: pd.DataFrame) -> SummarySource:
    if missing := [name for name in _REQUIRED if name not in summary]:
        raise InputError(f"this is not a summary: it lacks the columns {', '.join(missing)}.")
    if summary.empty:
        raise InputError("the summary has no rows.")
    filled = summary.reset_index(drop=True)
    filled.attrs = {}
    filled = filled.assign(**{k: v for k, v in _OPTIONAL.items() if k not in summary})
    for flag in "heavy_tail", "complete":
        filled[flag] = filled[flag].astype("boolean").fillna(_OPTIONAL[flag]).astype(bool)
    for key in KEYS:
        if key in filled and not (filled[key].dtype == "str" and filled[key].notna().all()):
            filled[key] = labels(filled[key])
    return _with_sets(SummarySource(filled, tuple(summary.columns)))


def _with_sets(source: SummarySource) -> SummarySource:
    """Give a column to each axis of the grid whose values are sets, as of several parameters."""
    summary, sets = source.summary, {}
    for key in (
        part.partition("=")[0] for part in summary["scenario"][0].split("/") if "=" in part
    ):
        under = [name for name in source.columns if name.startswith(f"{key}.")]
        if key in summary or not under:
            continue
        point = summary["scenario"].str.extract(f"(?:^|/){re.escape(key)}=([^/]*)")[0]
        by_point = summary[under].groupby(point, sort=False)
        members = [name for name in under if by_point[name].nunique(dropna=False).max() == 1]
        if members and point.notna().all():
            values = by_point[members].first()
            whole = values.notna().all(axis=None)
            sets[key] = members if whole else []
            texts = {
                at: _set_text(row, key, bool(whole)) for at, row in values.astype(object).iterrows()
            }
            summary = summary.assign(**{key: point.map(texts)})
    return replace(source, summary=summary, sets=sets)


def _set_text(values: "pd.Series[Any]", key: str, whole: bool) -> str:
    """Give a set's values; with their names, unless all sets have the ``whole`` list of members."""
    if whole:
        texts = list(map(label, values))
        return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"
    names = (
        Naming().of_key(str(name).removeprefix(f"{key}.")).text for name in values.dropna().index
    )
    return (
        ", ".join(f"{x} {label(y)}" for x, y in zip(names, values.dropna(), strict=True)) or "none"
    )


def choose_measures(source: SummarySource, wanted: Names | None) -> list[str]:
    """Check the measures that were asked for; without any, choose the usual ones."""
    summary = source.summary
    found = list(summary["measure"].unique())
    present = [name for name in dict.fromkeys([*MEASURES, *found]) if name in found]
    if wanted is None:
        asked = source.manifest.get("measures", ())
        further = [name for name in found if name in ON_REQUEST or name not in MEASURES]
        of_plain_values = ["mean", "sd"] if "sd" in found else []
        usual = [*_USUAL, *of_plain_values, *asked, *further]
        heavy = set(summary.loc[summary["heavy_tail"], "measure"])
        if "bias" in heavy:
            usual.append("median_bias")
        if "mse" in heavy:
            usual.append("median_absolute_error")
        if (summary.loc[summary["measure"] == "failure_rate", "value"] > 0).any():
            usual.append("failure_rate")
        return [name for name in dict.fromkeys(usual) if name in found] or present
    names = as_list(wanted)
    if names == ["all"]:
        return present
    if not names:
        raise InputError(f"no measure was named. Choose from: {', '.join(present)}.")
    for name in names:
        if name in MEASURES and name not in found:
            mend = f"{NEEDS[name]} " if name in NEEDS else ""
            raise InputError(f"the summary has no '{name}'. {mend}It has: {', '.join(present)}.")
    require(names, present, "measure")
    return names


def as_list(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def several(wanted: object) -> Iterable[Any]:
    return wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]


def require(names: Iterable[str], known: Sequence[str], noun: str) -> None:
    """Refuse any name that is not known, and suggest the nearest."""
    for name in names:
        if name not in known:
            meant = str(name).lower() if str(name).lower() in known else str(name)
            raise InputError(f"unknown {noun} '{name}'. {suggest(meant, known)}")


def _respelt_number(text: str) -> str:
    try:
        return label(float(text))
    except ValueError:
        return text


def with_jobs(source: SummarySource) -> SummarySource:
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
