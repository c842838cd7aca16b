"""The jobs of a multirun: how many there may be, and a folder for each."""

import os
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import RangeSweep
from omegaconf import OmegaConf

from simstudy.engine.plan.planning import safe_name
from simstudy.errors import InputError
from simstudy.study.plugins.fingerprint import digest

MAX_JOBS = 10_000

#: What tells a job from the others: its overrides, less ``shard``. A run's shards share a folder.
Identity = tuple[str, ...]


@dataclass(frozen=True)
class Job:
    identity: Identity
    name: str  # says what is swept; empty if nothing is
    output_dir: Path | None

    @classmethod
    def of(cls, hydra: Any, swept: Sequence[str], study: str, output_dir: Path | None) -> "Job":
        """Describe the job that Hydra's own settings belong to."""
        given = {w.lstrip("+").partition("=")[0]: w for w in _as_written(hydra.overrides.task)}
        given.pop("shard", None)
        values = {key: word.partition("=")[2].replace("'", "") for key, word in given.items()}
        values["study"] = study
        keys = dict.fromkeys([*swept, *swept_keys(_configured(hydra))])
        name = ",".join(f"{key}={values[key]}" for key in keys if key in values)
        return cls(tuple(given.values()), name and safe_name(name), output_dir)


def require_few_jobs(hydra: Any) -> None:
    """Count the sweeps in Hydra's own settings: those typed, and those of a configuration file."""
    swept_keys([*_configured(hydra), *_as_written(hydra.overrides.task)])


def swept_keys(overrides: Iterable[str]) -> list[str]:
    """Return the keys that take several values; refuse a sweep of no jobs, or of too many."""
    parsed = OverridesParser.create().parse_overrides(list(overrides))
    sweeps = [each for each in parsed if each.is_sweep_override()]
    jobs = 1
    for sweep in sweeps:
        if sweep.is_range_sweep() or sweep.is_choice_sweep():
            given = sweep.value()
            # Hydra's iterator lists a shuffled range before it gives the first value.
            values = given.range() if isinstance(given, RangeSweep) else sweep.sweep_iterator()
            jobs *= sum(1 for _ in islice(values, MAX_JOBS + 1))
        if not jobs:
            raise InputError(f"{sweep.input_line} gives no values.")
        if jobs > MAX_JOBS:
            raise InputError(
                f"with {sweep.key_or_group}, the sweep is beyond the limit of {MAX_JOBS:,} jobs. "
                "For more data sets raise replications, and for more settings use a grid."
            )
    return [sweep.key_or_group for sweep in sweeps]


def sub_folders(jobs: Collection[Job], *, interpolated: bool) -> dict[Identity, str]:
    """Name each job's folder within its ``output_dir``, so that no two jobs share one.

    An interpolated ``output_dir`` that keeps the jobs apart by itself is used as it is.
    """
    placed = [(job, job.output_dir.expanduser()) for job in jobs if job.output_dir]
    homes = {(job.identity, _folded(home)) for job, home in placed}
    if interpolated and len({home for _, home in homes}) == len(homes):
        return {job.identity: "" for job in jobs}
    wanted = {(job.identity, job.name, home) for job, home in placed}
    exact = Counter(home / name for _, name, home in wanted)
    listing = cache(lambda home: set(home.glob("*")))
    present = {path for _, _, home in wanted for path in listing(home)}
    alike = Counter(map(_folded, [*exact.elements(), *(present - exact.keys())]))
    names = {}
    for identity, name, home in wanted:
        path = home / name
        # A folder that is there under this very name shows that the file system keeps it apart.
        apart = alike[_folded(path)] == 1 or (path in present and exact[path] == 1)
        names[identity] = name if apart else f"{name or 'job'}-{digest(identity)[:6]}"
    return names


def _configured(hydra: Any) -> list[str]:
    params = hydra.mode.name == "MULTIRUN" and hydra.sweeper.get("params")
    return [f"{key}={value}" for key, value in _as_written(params).items()] if params else []


def _as_written(config: Any) -> Any:
    return OmegaConf.to_container(config, resolve=False)


def _folded(path: Path) -> str:
    """Spell a path as Windows and macOS compare it."""
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()
