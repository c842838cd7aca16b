"""`verify`: do some of a folder's work again from the folder alone, and compare."""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from io import BytesIO
from itertools import zip_longest
from os import PathLike
from time import monotonic
from typing import Any, Literal

import numpy as np
import pandas as pd

from simstudy.engine.plan.manifest import Cell, Manifest
from simstudy.engine.plan.planning import plan
from simstudy.engine.plan.provenance import REQUIREMENTS, environment_of, warn_of_changes
from simstudy.engine.replication.ranges import block_at
from simstudy.engine.replication.tally_tree import Part, TallyTree
from simstudy.engine.replication.tasks import Setup, Task, perform, setups_of
from simstudy.engine.runs.preparing import caller
from simstudy.engine.store import Folder, files
from simstudy.engine.store.contents import ESTIMATES, MANIFEST, TABLES, WORK
from simstudy.engine.store.estimate_table import estimates_table
from simstudy.engine.store.stored import ParquetReader, stored_files
from simstudy.engine.store.work import StoredWork
from simstudy.engine.workers.environment import working
from simstudy.engine.workers.watchdog import watched
from simstudy.errors import InputError
from simstudy.measures.summary import ExactTails, failure_rows, judged_rows
from simstudy.measures.tallier import Tallier
from simstudy.measures.tally import Tally
from simstudy.study import Study, load_study
from simstudy.study.plugins.fingerprint import canonical
from simstudy.study.portable import STUDY
from simstudy.study.scenarios import flatten
from simstudy.study.schema import RunOptions
from simstudy.text import counted

#: Two figures differ by rounding up to this share of their size, or of their standard error's.
ROUNDING = 1e-6
_STEP = 0.25  # seconds; the clock is read about this often
_KEYS = ("scenario", "estimator", "replication", "parameter", "measure", "kind", "reason")
_SPREADS = ("mcse", "se")


@dataclass
class Verification:
    """What `verify` found.

    Attributes
    ----------
    differences, roundings
        A sentence on each thing that differs; and on each that does so by rounding alone.
    redone
        A row per scenario and estimator, with the replications ``stored`` and ``redone``.
    remarks
        What could not be done again.
    """

    differences: list[str] = field(default_factory=list)
    roundings: list[str] = field(default_factory=list)
    redone: pd.DataFrame = field(default_factory=pd.DataFrame)
    remarks: list[str] = field(default_factory=list)

    @property
    def verdict(self) -> Literal["identical", "rounding", "different"]:
        return "different" if self.differences else "rounding" if self.roundings else "identical"

    def __str__(self) -> str:
        lines = [*self.differences[:10], *([] if self.differences else self.roundings[:1])]
        if len(self.differences) > len(lines):
            lines.append(f"And {len(self.differences) - len(lines):,} more.")
        if len(self.redone):
            done, stored = self.redone["redone"], self.redone["stored"]
            lines.append(
                f"Done again: {done.sum():,} of {stored.sum():,} fits, in {(done > 0).sum():,} of "
                f"{counted(len(done), 'pair')} of a scenario and an estimator."
            )
        closing_words = {
            "identical": "The same to the bit.",
            "rounding": "The same but for rounding.",
            "different": "DIFFERENT.",
        }
        return "\n".join([*lines, *self.remarks, closing_words[self.verdict]])

    def compare(self, what: str, stored: pd.DataFrame, fresh: pd.DataFrame, other: str) -> None:
        """Note the first cell in which a stored table differs from the ``other``."""
        if list(stored) != list(fresh) or len(stored) != len(fresh):
            self.differences.append(f"{what} has other rows or columns than it should.")
            return
        spread = sum(stored[name].abs().fillna(0).to_numpy() for name in _SPREADS if name in stored)
        rounded = False
        for name in stored:
            old, new = stored[name].to_numpy(), fresh[name].to_numpy()
            if old.dtype.kind == new.dtype.kind == "f":
                with np.errstate(invalid="ignore"):
                    close = np.isclose(old, new, ROUNDING, 0, True) | (
                        abs(old - new) < ROUNDING * spread
                    )
                rounded |= not np.array_equal(old, new, equal_nan=True)
            else:
                close = np.array([_plain(a) == _plain(b) for a, b in zip(old, new, strict=True)])
            for row in np.flatnonzero(np.logical_not(close))[:1]:
                where = ", ".join(str(stored[key].iloc[row]) for key in _KEYS if key in stored)
                self.differences.append(
                    f"{what}: {name} of {where} is {old[row]}; {other} {new[row]}."
                )
                return
        if rounded:
            self.roundings.append(f"{what} differs in the last digits.")


def _plain(cell: Any) -> Any:
    return None if np.ndim(cell) == 0 and pd.isna(cell) else canonical(cell)


def verify(folder: str | PathLike[str], *, seconds: float = 30) -> Verification:
    """Check a run's tables against its stored work, and do a sample of that work again.

    **This runs the code in the folder.** It changes nothing there.

    Parameters
    ----------
    folder
        A finished run's.
    seconds
        The time for which work is done again. A little of every scenario and estimator comes first.
    """
    if not seconds > 0:
        raise InputError(f"seconds should be above 0; found {seconds}.")
    results = Folder(folder)
    manifest = _finished_run(results)
    found = Verification(list(_altered_files(results, manifest)))
    if any(not text.startswith(tuple(TABLES.values())) for text in found.differences):
        return found  # reading the work would set a damaged file aside
    with working(), closing(results.work()) as work:
        if manifest.complete and any(due.missing for due in work.goals.due()):
            found.differences.append(f"Some of the files in {WORK}/ or {ESTIMATES}/ are missing.")
        elif manifest.study_files:  # Earlier releases had other rows.
            for name, fresh in zip(
                TABLES.values(), work.tables(complete=manifest.complete), strict=True
            ):
                with suppress(OSError, ValueError):  # it is damaged, as has been noted
                    stored = ParquetReader(BytesIO((results.path / name).read_bytes())).whole()
                    found.compare(name, stored.to_pandas(), fresh, "the stored work gives")
        if found.differences:
            return found
        study = _stored_study(results, manifest, found)
        setups = setups_of(study)
        found.differences += _against_manifest(study, setups, manifest)
        if found.differences:
            return found
        listed = list(setups.values())
        warn_of_changes(results.environments(), environment_of(*listed), listed)
        _redo(found, results, study, setups, work, monotonic() + seconds)
    if not (found.differences or found.redone["redone"].any()):
        raise InputError(f"nothing could be done again in {seconds:g} s. Give more --seconds.")
    return found


def _finished_run(results: Folder) -> Manifest:
    if results.path.is_file():
        raise InputError(f"{results.path} is a file. Name the folder, after unpacking any archive.")
    manifest = results.manifest()
    if manifest.kind != "run":
        mend = " Name one of the runs in it." if manifest.kind == "gathered" else ""
        raise InputError(f"{results.path} holds a summary of other results, and no work.{mend}")
    if not manifest.checksums:
        mend = "`simstudy merge` makes it of the shards" if manifest.shards else "Finish the run"
        raise InputError(f"{results.path} has no summary yet. {mend}.")
    if not results.keeps_work():
        raise InputError(f"{results.path} lacks its folder {WORK}/, so nothing can be compared.")
    return manifest


def _against_manifest(study: Study, setups: dict[str, Setup], manifest: Manifest) -> Iterator[str]:
    """Yield where the study differs from the record that the tables and the report go by."""
    own = plan(study, setups, RunOptions())
    keys = "seed", "level", "baseline", "null_values"
    facts = [(key, getattr(own, key), getattr(manifest, key)) for key in keys]
    pairs = {(cell.scenario, cell.estimator) for cell in own.cells}
    cells = [cell for cell in manifest.cells if (cell.scenario, cell.estimator) in pairs]
    if study.replications not in (counts := [cell.replications for cell in cells]):
        facts.append(("replications", study.replications, max(counts, default=0)))
    for cell in cells:
        generators = (each.scenarios[cell.scenario].generator for each in (own, manifest))
        estimators = (each.estimator_in(cell.scenario, cell.estimator) for each in (own, manifest))
        for whose, records in (
            (f"scenario {cell.scenario}", generators),
            (cell.estimator, estimators),
        ):
            here, there = (flatten({"name": each.name, **each.settings}) for each in records)
            facts += [(f"{key} of {whose}", here.get(key), there.get(key)) for key in here | there]
    said = (f"{what} is {a} in {STUDY}, and {b} in {MANIFEST}." for what, a, b in facts if a != b)
    yield from dict.fromkeys(said)


def _altered_files(results: Folder, manifest: Manifest) -> Iterator[str]:
    checksums = {results.path / name: each for name, each in manifest.checksums.items()}
    for part in WORK, ESTIMATES:
        checksums |= {
            path: path.stem.rpartition("-")[2] for path in stored_files(results.path / part)
        }
    for path, checksum in checksums.items():
        if not path.is_file() or files.checksum(path) != checksum:
            yield f"{path.relative_to(results.path)} is missing, or has changed."


def _stored_study(results: Folder, manifest: Manifest, found: Verification) -> Study:
    if not manifest.study_files:
        raise InputError(
            f"{results.path} is in format {manifest.format_version}, and lacks {STUDY}, plugins/ "
            f"and {REQUIREMENTS}. Its files have their checksums, but its work cannot be done "
            "again from it alone. Repeat the run's command with this release, which adds them."
        )
    if manifest.not_stored:
        raise InputError(f"{results.path} lacks {'; and '.join(manifest.not_stored)}.")
    if not (results.path / STUDY).is_file():
        raise InputError(f"{results.path} lacks its {STUDY}.")
    for name, checksum in manifest.study_files.items():
        if files.checksum_of(files.read_if_there(results.path / name) or b"") != checksum:
            found.remarks.append(f"{name} is missing, or has been edited since the run.")
    return load_study(results.path / STUDY)


def _redo(
    found: Verification,
    results: Folder,
    study: Study,
    setups: dict[str, Setup],
    work: StoredWork,
    deadline: float,
) -> None:
    """Make each cell's smallest stored part again, then its next, and so on while time lasts."""
    manifest = work.manifest
    cells = [
        c
        for c in manifest.cells
        if c.estimator in getattr(setups.get(c.scenario), "estimators", ())
    ]
    if others := len(manifest.cells) - len(cells):
        found.remarks.append(
            f"Not done again: {counted(others, 'pair')} that {STUDY} does not have."
        )
    redone = dict.fromkeys((cell.key for cell in manifest.cells), 0)
    order = np.random.default_rng(0).permutation(len(cells))  # so that a short time sees all kinds
    queues = [
        [(cells[at], part) for part in sorted(work.trees[cells[at].key].parts(), key=_size)]
        for at in order
    ]
    isolated = results.lost_calls()
    with watched(), caller(study, RunOptions(timeout=manifest.timeout), isolated) as call:
        pace: dict[str, float] = {}  # seconds for a replication
        for cell, part in (pair for turn in zip_longest(*queues) for pair in turn if pair):
            began = monotonic()
            if began + pace.get(cell.key, 0) * _size(part) < deadline:
                setup = setups[cell.scenario]
                if count := _redo_part(
                    found, work, cell, part, partial(call, perform, setup), deadline
                ):
                    redone[cell.key] += count
                    pace[cell.key] = (monotonic() - began) / count
    rows = [(c.scenario, c.estimator, work.extent(c), redone[c.key]) for c in manifest.cells]
    found.redone = pd.DataFrame(rows, columns=["scenario", "estimator", "stored", "redone"])


def _size(part: Part) -> int:
    return part.stop - part.start


def _redo_part(
    found: Verification,
    work: StoredWork,
    cell: Cell,
    part: Part,
    do: Callable[[Task], Any],
    deadline: float,
) -> int:
    """Return how many of a part's replications were compared before the deadline."""
    label, whose = cell.estimator, f"{cell.scenario}, {cell.estimator}"
    keep = frozenset([label] if cell.keep_estimates else [])
    tree = TallyTree(cell.tally_size, cell.slice_size, work.manifest.criteria())
    start, width, faults = part.start, 1, len(found.differences)
    while start < part.stop and (began := monotonic()) < deadline:
        stop = min(block_at(start + width - 1, cell.slice_size)[1], part.stop)
        finished = do(Task(cell.scenario, (label,), (start, stop), keep))
        for each in finished.parts[label]:
            tree.add(each)
        if keep and len(found.differences) == faults:
            old = _estimates(cell, work.kept.results(cell.key, (start, stop)))
            new = _estimates(cell, finished.kept[label])
            found.compare("A kept estimate", old, new, "done again, it is")
        width = 2 * (stop - start) if monotonic() - began < _STEP else stop - start
        start = stop
    if start < part.stop:
        if isinstance(part, Tally):  # only the whole can be compared
            return start - part.start if keep else 0
        part = part.cut(part.start, start)
    if not (fresh := tree.total()):
        return 0
    tally = part if isinstance(part, Tally) else Tallier(work.manifest.criteria()).tally(part)
    if canonical(tally) != canonical(fresh):
        what = f"The tally of {whose}, replications {part.start:,} to {part.stop - 1:,}"
        for old, new in zip(_figures(tally), _figures(fresh), strict=True):
            found.compare(what, old, new, "done again, it is")
        found.roundings.append(f"{what} differs in the last digits.")
    return _size(part)


def _estimates(cell: Cell, results: Any) -> pd.DataFrame:
    table: pd.DataFrame = estimates_table(cell.scenario, cell.estimator, results).to_pandas()
    return table.sort_values(["parameter", "replication"], ignore_index=True)


def _figures(tally: Tally) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of the summary and of the failures that a tally alone would give."""
    rows = [row for row, _ in judged_rows(tally, None, ExactTails({}, {}))]
    failures = pd.DataFrame(
        failure_rows(tally), columns=["parameter", "kind", "reason", "count", "replications"]
    )
    return pd.DataFrame(rows).drop(columns="heavy_tail", errors="ignore"), failures
