"""The keys of a study file and of a run, and what each may hold."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, ValidationError, model_validator

from simstudy.contract import Count, Label, OneOrMore, Positive, Real, Settings
from simstudy.errors import InputError
from simstudy.study.labels import Labels
from simstudy.study.plugins.validation_errors import explain

MAX_REPLICATIONS = 10**13

Replications = Annotated[Count, Field(ge=1, le=MAX_REPLICATIONS)]
Level = Annotated[Real, Field(gt=0, lt=1)]
Schema = TypeVar("Schema", bound=Settings)


class StudyFile(Settings):
    """A simulation study.

    Attributes
    ----------
    name, aims
        For titles and the report.
    generator
        The name and the settings of what draws the data.
    scenarios
        For each name, the generator's settings that differ, and under ``estimators`` theirs.
    grid
        The values to try for each setting. Every combination is run in every scenario.
    estimators
        For each label a name with settings, or a list of names.
    replications, seed, level
        The data sets in each scenario, the seed of all draws, and the level of the intervals.
    baseline
        The label of the estimator that mse_ratio compares with.
    null_values
        For each parameter, the value that rejection_rate tests.
    measures
        Further measures: a list of names, or labels with losses of your own.
    labels
        How settings, parameters, estimators and measures are shown.
    published
        A table of printed cells, for simstudy reproduce.
    """

    name: Label = "study"
    aims: str = ""
    generator: Any
    scenarios: dict[Label, dict[str, Any] | None] | None = None
    grid: dict[str, Any] | None = None
    estimators: Annotated[dict[Label, Any], Field(min_length=1)]
    replications: Replications = 1000
    seed: Count = 1
    level: Level = 0.95
    baseline: Label | None = None
    null_values: dict[str, Real] | None = None
    measures: Any = None
    published: str | None = None
    labels: Labels | None = None


class Selection(Settings):
    """Scenarios, each named wholly or by some of its parts."""

    only: Annotated[tuple[Label, ...], OneOrMore, Field(min_length=1)] | None = None


class RunOptions(Selection):
    """The run keys. Where the first three are None, the study's own values hold."""

    replications: Replications | None = None
    seed: Count | None = None
    level: Level | None = None
    n_jobs: Annotated[int, Field(ge=-1, le=4096)] | None = None
    output_dir: Path | None = None
    keep_estimates: bool = False
    exact: bool = False
    overwrite: bool = False
    redo: Annotated[tuple[Label, ...], OneOrMore] = ()
    shard: Count | None = None
    shards: Annotated[Count, Field(ge=1, le=100_000)] | None = None
    backend: Literal["loky", "dask"] = "loky"
    scheduler: str | None = None
    timeout: Positive | None = None
    target_mcse: dict[str, Positive] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.n_jobs == 0:
            raise ValueError("n_jobs should be at least 1, or -1 for all cores")
        if (self.shard is None) != (self.shards is None):
            raise ValueError("shard and shards go together, as in shard=0 shards=8")
        if self.shard is not None and self.shards is not None and self.shard >= self.shards:
            raise ValueError(f"shard counts from 0, so it should be below shards={self.shards}")
        if self.scheduler and self.backend != "dask":
            raise ValueError("scheduler needs backend=dask")
        return self


def validate(model: type[Schema], tree: Mapping[str, Any]) -> Schema:
    """Return the model for a tree of keys, or raise one clear `InputError`."""
    misplaced = (tree.keys() - model.model_fields.keys()) & RunOptions.model_fields.keys()
    if key := min(misplaced, default=None):
        raise InputError(f"'{key}' is a run key: give it on the command line, as {key}=...")
    try:
        return model.model_validate(tree)
    except ValidationError as error:
        raise InputError(explain(error, model, "key")) from None
