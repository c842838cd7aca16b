"""The manifest: what a folder is to hold, whether it does, and which of its settings vary."""

import json
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import AliasChoices, BaseModel, ConfigDict, Field, model_validator

from simstudy.measures.formulas import ON_REQUEST
from simstudy.measures.summary import RESERVED
from simstudy.measures.tallier import Criteria
from simstudy.study.scenarios import flatten

FORMAT_VERSION = 3


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings", defer_build=True)


class PluginRecord(_Record):
    """A generator or an estimator with its settings."""

    name: str
    description: str
    settings: dict[str, Any]
    identity: str  # a digest of the name and of the settings that differ from their defaults
    arguments: str | None  # those settings as JSON text, for `replay`
    code: str  # stands for a built-in's version, or for a user's source
    filed_as: str | None = None  # its code in format 1, if the folder's work began then
    swept: dict[str, Any] = Field(default_factory=dict)  # an estimator's point of the grid

    @property
    def essence(self) -> tuple[str | None, ...]:
        """All of it that decides results."""
        return self.identity, self.arguments, self.filed_as or self.code


class ScenarioRecord(_Record):
    generator: PluginRecord
    estimators: dict[str, PluginRecord] = Field(default_factory=dict)  # with other settings here


class MeasureRecord(_Record):
    """A measure that the study asks for."""

    description: str
    plugin: PluginRecord | None = None  # a user's loss


class Cell(_Record):
    """One estimator in one scenario."""

    scenario: str
    estimator: str
    key: str  # a digest of all that decides its results; stored work is filed under it
    former_keys: list[str] = Field(default_factory=list)  # under other baselines or measures
    replications: int  # with a target, the cap
    # The second names are those of format 1.
    slice_size: int = Field(validation_alias=AliasChoices("slice_size", "unit"))
    tally_size: int = Field(validation_alias=AliasChoices("tally_size", "leaf"))
    keep_estimates: bool
    target_mcse: dict[str, float]
    group: str  # the cells that stop together under a target
    exact: dict[str, dict[str, float]] | None = None
    # Parameter -> tail index -> its probability, where known. None in format 1.
    tail_indices: dict[str, dict[float, float]] | None = None
    baseline_tail_indices: dict[str, dict[float, float]] = Field(default_factory=dict)


class Environment(_Record):
    """A platform and the versions with which some of a run's work was done."""

    platform: str
    versions: dict[str, str]
    plugin_libraries: list[str] = Field(default_factory=list)  # those that the plug-ins import
    draws: dict[str, str] = Field(default_factory=dict)  # a digest for each of NumPy's samplers


class Manifest(_Record):
    """A run's plan with its provenance; or the record of a summary of other results."""

    format_version: int = FORMAT_VERSION
    kind: Literal["run", "summarize", "gathered"]
    complete: bool = False
    study: str
    aims: str = ""
    labels: dict[str, dict[str, str]] = Field(default_factory=dict)
    seed: int | None = None
    level: float | None
    baseline: str | None = None
    null_values: dict[str, float] = Field(default_factory=dict)
    measures: dict[str, MeasureRecord] = Field(default_factory=dict)
    keep_estimates: bool = False
    streams: str | None = None
    shards: int | None = None
    timeout: float | None = None
    plugin_folders: list[str] = Field(default_factory=list)  # where `replay` looks for modules
    source: str | None = None
    by: list[str] = Field(default_factory=list)
    created: str
    platform: str  # with `versions`, of the last command that changed the plan or did work
    versions: dict[str, str]
    environments: list[Environment] = Field(default_factory=list)  # all that did work
    doubts: list[str] = Field(default_factory=list)  # failed reproducibility checks
    held_over: str = ""  # a sentence on the stored work that the last command's study lacks
    # Estimator -> the CPU seconds that it has taken, and for how many replications.
    cpu_spent: dict[str, tuple[float, int]] = Field(default_factory=dict)
    checksums: dict[str, str] = Field(default_factory=dict)
    # Of a gathered multirun: those checksums of each job, as they were then.
    jobs: dict[str, dict[str, str]] = Field(default_factory=dict)
    # The files from which the study can be run again, with their checksums; and what they lack.
    study_files: dict[str, str] = Field(default_factory=dict)
    not_stored: list[str] = Field(default_factory=list)
    scenarios: dict[str, ScenarioRecord] = Field(default_factory=dict)
    estimators: dict[str, PluginRecord] = Field(default_factory=dict)
    cells: list[Cell] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _from_format_1(cls, fields: dict[str, Any]) -> dict[str, Any]:
        if fields.get("format_version") != 1 or fields.get("kind") != "run":
            return fields
        return fields | {"environments": [{key: fields[key] for key in ("platform", "versions")}]}

    def plan(self) -> dict[str, Any]:
        """Return what is to be computed, without the state of the work or its provenance."""
        state = {"format_version", "complete", "checksums", "shards", "timeout", "plugin_folders"}
        provenance = {"created", "platform", "versions", "environments", "doubts", "cpu_spent"}
        words = {"held_over", "labels", "study_files", "not_stored", "jobs"}
        return self.model_dump(exclude={*state, *provenance, *words})

    def estimator_in(self, scenario: str, estimator: str) -> PluginRecord:
        """Return an estimator with the settings that it has in a scenario."""
        return self.scenarios[scenario].estimators.get(estimator) or self.estimators[estimator]

    def label_of(self, estimator: str) -> str:
        """Return an estimator's label in the study, without its point of the grid."""
        keys = self.estimators[estimator].swept
        stems = (estimator[:at] for at, letter in enumerate(estimator) if letter == "/")
        owners = (s for s in stems if any(key.startswith(f"estimators.{s}.") for key in keys))
        return next(owners, estimator)

    def criteria(self) -> Criteria:
        return Criteria(self.level or 0.95, self.null_values, ON_REQUEST & self.measures.keys())

    def tallied_measures(self) -> dict[str, Any]:
        """Return what decides those of the further measures that are tallied."""
        return {
            label: record.plugin.essence if record.plugin else None
            for label, record in self.measures.items()
            if record.plugin or label in ON_REQUEST
        }

    def present_keys(self) -> dict[str, str]:
        """Return, for each key that a cell has or had, the one that it has."""
        return {key: cell.key for cell in self.cells for key in (*cell.former_keys, cell.key)}

    def cpu_seconds(self) -> dict[str, float]:
        """Return each estimator's CPU time per replication, where it was measured."""
        spent = ((label, *self.cpu_spent.get(label, (0, 0))) for label in self.estimators)
        return {label: seconds / count for label, seconds, count in spent if count}

    def scenario_settings(self) -> dict[str, dict[str, Any]]:
        """Return each scenario's settings under dotted keys, with the generator's name."""
        return {
            name: flatten({"generator": record.generator.name, **record.generator.settings})
            for name, record in self.scenarios.items()
        }


def varying_columns(settings: Mapping[Any, Mapping[str, Any]]) -> dict[str, dict[Any, Any]]:
    """Return column -> row label -> value, for the settings that differ between the rows."""
    columns = {}
    for key in dict.fromkeys(key for each in settings.values() for key in each):
        values = {label: each.get(key) for label, each in settings.items()}
        if len({json.dumps(value) for value in values.values()}) < 2:
            continue
        columns[f"generator.{key}" if key in RESERVED else key] = _of_one_kind(values)
    return columns


def swept_columns(manifest: Manifest) -> dict[str, dict[str, Any]]:
    """Return column -> estimator -> value, for the estimators' settings in the grid."""
    points = {label: record.swept for label, record in manifest.estimators.items()}
    return {
        key: _of_one_kind({label: point.get(key) for label, point in points.items()})
        for key in dict.fromkeys(key for point in points.values() for key in point)
    }


def _of_one_kind(values: dict[Any, Any]) -> dict[Any, Any]:
    kinds = {type(value) for value in values.values() if value is not None}
    if kinds <= {int, float} or kinds in ({str}, {bool}):
        return values
    return {label: _as_text(value) for label, value in values.items()}  # text can be grouped by


def _as_text(value: Any) -> str | None:
    return (
        value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    )
