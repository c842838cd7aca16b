"""`status` and `merge`: from stored work, whoever did it, to the summary."""

import logging
import shlex
from bisect import bisect_left
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.engine.process import working
from simstudy.engine.state import Need, Shard, State
from simstudy.engine.stopping import short_of_target
from simstudy.errors import InputError
from simstudy.store import files, load, ranges
from simstudy.store.folder import WORK, create, inspect_folder
from simstudy.store.manifest import MANIFEST, Manifest, find_manifest, provenance, require_manifest
from simstudy.store.tables import scenario_settings, varying_columns, write_tables

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("simstudy")

_ROWS_NAMED = 12


def status(folder: str | PathLike[str]) -> "pd.DataFrame":
    """Return the progress of a run, or of each run of a multirun.

    There is a row per scenario and estimator, with the replications ``done`` and ``planned`` (under
    a target, up to the next check), and the ``missing_shards``. A multirun adds a ``job`` column.
    """
    import pandas as pd

    path = Path(folder).expanduser()
    if jobs := _jobs(path):
        tables = {job.name: status(job) for job in jobs}
        return pd.concat(tables, names=["job"]).reset_index(level=0).reset_index(drop=True)
    with working():
        state = _state(path)
        needs = state.needs()
    rows = [
        (
            n.cell.scenario,
            n.cell.estimator,
            n.part[1] - ranges.size(n.missing),
            n.part[1],
            _owners(state, n),
        )
        for n in needs
    ]
    return pd.DataFrame(
        rows, columns=["scenario", "estimator", "done", "planned", "missing_shards"]
    )


def merge(folder: str | PathLike[str], *, partial: bool = False) -> "pd.DataFrame":
    """Write the summary of a folder's shards, or gather a multirun's folders; return it.

    Missing work is an `InputError` that names the shards. With ``partial``, what there is gets
    summarised, and is marked by a column ``complete`` that is False.
    """
    path = Path(folder).expanduser()
    if jobs := _jobs(path):
        _gather(path, jobs, partial)
        return load(path)
    _run_manifest(path)
    inspect_folder(path)
    create(path / WORK)
    publish(path, partial=partial)
    return load(path)


def publish(path: Path, *, partial: bool) -> None:
    """Write the tables for the work that is stored, and say where they fall short."""
    with files.lock(path / WORK, "manifest"), working(), closing(_state(path)) as state:
        lacking = [need for need in state.needs() if need.missing]
        if lacking and not partial:
            mend = f"or use `simstudy merge --partial {shlex.quote(str(path))}`"
            raise InputError(f"{path} is not finished: {_missing(state, lacking)}, {mend}.")
        if not any(ledger.extent for ledger in state.ledgers.values()):
            raise InputError(f"{path} holds no finished work yet.")
        if not lacking:
            state.tidy()
        summary, failures = state.tables(complete=not lacking)
        manifest = state.manifest.model_copy(update={"complete": not lacking})
        write_tables(path, manifest, summary, failures)
    if lacking:
        log.warning("The summary is partial: %s.", _missing(state, lacking))
    else:
        _name_rows_short_of_target(state, summary)


def _state(path: Path) -> State:
    state = State(path, _run_manifest(path))
    if overrun := state.overrun():
        raise InputError(
            f"{path} holds work of a longer run: {overrun}. Repeat that run's command."
        )
    return state


def spans(numbers: list[int]) -> str:
    """Write sorted numbers as in SLURM's ``--array``: 0,3-7."""
    runs = ranges.union((number, number + 1) for number in numbers)
    return ",".join(
        str(a) if b == a + 1 else f"{a},{a + 1}" if b == a + 2 else f"{a}-{b - 1}" for a, b in runs
    )


def _missing(state: State, needs: list[Need]) -> str:
    if shards := sorted({shard for need in needs for shard in _owners(state, need)}):
        return f"missing shards: {spans(shards)} (of {state.manifest.shards}). Run them"
    names = list(dict.fromkeys(need.cell.scenario for need in needs))
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return f"work is missing in {', '.join(names[:5])}{more}. Repeat the run's command"


def _owners(state: State, need: Need) -> list[int]:
    """Return the shards that the missing replications fall to."""
    count = state.manifest.shards
    if not count or not need.missing:
        return []
    first = state.first_shard(need.cell, count)

    def part(turn: int) -> ranges.Range:
        return state.part(need.cell, need.part[1], Shard((first + turn) % count, count))

    if need.cell.target_mcse:
        return [first]
    turns = set()
    for start, stop in need.missing:
        low = bisect_left(range(count), start + 1, key=lambda turn: part(turn)[1])
        high = bisect_left(range(count), stop, key=lambda turn: part(turn)[1])
        turns |= {turn for turn in range(low, high + 1) if ranges.size([part(turn)])}
    return sorted((first + turn) % count for turn in turns)


def _name_rows_short_of_target(state: State, summary: "pd.DataFrame") -> None:
    lines = []
    targets = {
        (c.scenario, c.estimator): c.target_mcse for c in state.manifest.cells if c.target_mcse
    }
    for row in summary.itertuples() if targets else ():
        wanted = targets.get((str(row.scenario), str(row.estimator)), {})
        if short_of_target([row], wanted):  # type: ignore[list-item]
            why = "heavy-tailed" if row.heavy_tail else "stopped at the cap"
            whose = f"{row.scenario!s} {row.estimator!s} {row.parameter!s} {row.measure!s}"
            lines.append(f"  {whose}: MCSE {row.mcse:.2g} ({why})")
    for measure in sorted(set().union(*targets.values()) - set(summary["measure"])):
        log.warning("No estimator gives %s, so no row held the run up for its target.", measure)
    if lines:
        more = [f"  and {len(lines) - _ROWS_NAMED} more"] * (len(lines) > _ROWS_NAMED)
        listed = "\n".join(lines[:_ROWS_NAMED] + more)
        log.warning("%d rows did not reach the target MCSE:\n%s", len(lines), listed)


def _run_manifest(path: Path) -> Manifest:
    manifest = require_manifest(path)
    if manifest.kind != "run":
        raise InputError(
            f"{path} holds a finished summary, not a run; see it with `simstudy show`."
        )
    return manifest


def _jobs(path: Path) -> list[Path]:
    """Return the runs in a multirun's folder; none if the folder is not one."""
    own = find_manifest(path)
    if own and own.kind != "gathered":
        return []
    found = sorted(manifest.parent for manifest in path.glob(f"*/{MANIFEST}"))
    return [job for job in found if require_manifest(job).kind == "run"]


def _gather(path: Path, jobs: list[Path], partial: bool) -> None:
    import pandas as pd

    inspect_folder(path)
    manifests, summaries, failures = {}, [], []
    settings: dict[tuple[str, str], dict[str, object]] = {}
    for job in jobs:
        if (job / WORK).is_dir() or not require_manifest(job).complete:
            merge(job, partial=partial)
        manifest = manifests[job.name] = require_manifest(job)
        own = scenario_settings(manifest)
        summaries.append(load(job).drop(columns=list(varying_columns(own))).assign(job=job.name))
        failures.append(load(job, "failures").assign(job=job.name))
        run_keys = {"seed": manifest.seed, "level": manifest.level}
        settings |= {(job.name, name): each | run_keys for name, each in own.items()}
    summary = pd.concat(summaries, ignore_index=True)
    rows = list(zip(summary["job"], summary["scenario"], strict=True))
    for column, values in varying_columns(settings).items():
        summary[column] = [values[row] for row in rows]
    if "complete" in summary:
        summary["complete"] = summary["complete"].isna()
    levels = {manifest.level for manifest in manifests.values()}
    gathered = Manifest(
        kind="gathered",
        complete="complete" not in summary,
        study=", ".join(dict.fromkeys(manifest.study for manifest in manifests.values())),
        level=levels.pop() if len(levels) == 1 else None,
        **provenance(),
    )
    if not find_manifest(path):
        gathered.model_copy(update={"complete": False}).write(path)  # claims the tables' names
    write_tables(path, gathered, summary, pd.concat(failures, ignore_index=True))
