"""The protocol of a results folder: claim it, add work, publish.

Two locks keep processes apart. A writer's lock is held for a whole run, so that two commands do not
do the same work. The manifest's lock is held briefly, while the plan or the tables change.
"""

import glob
import logging
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.engine.plan.extending import combine, distinct, refusal, to_redo, without
from simstudy.engine.plan.goals import Due, Shard
from simstudy.engine.plan.manifest import Environment, Manifest
from simstudy.engine.plan.planning import fingerprint
from simstudy.engine.replication.ranges import size, spans
from simstudy.engine.store import contents, files, tables
from simstudy.engine.store.contents import (
    CONFIG,
    ESTIMATES,
    WORK,
    began_in_format_1,
    find_manifest,
    require_manifest,
    with_manifests,
    write_manifest,
)
from simstudy.engine.store.stored import stored_files
from simstudy.engine.store.work import StoredWork
from simstudy.errors import InputError, RunError
from simstudy.measures.summary import summary_frame
from simstudy.study.portable import Portable
from simstudy.study.schema import RunOptions
from simstudy.study.yaml_files import read_yaml
from simstudy.text import for_shell

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("simstudy")

_MOST_NAMED = 5


def load(folder: str | PathLike[str], table: str = "summary") -> "pd.DataFrame":
    """Return a table of a results folder.

    Parameters
    ----------
    folder
        The ``output_dir`` of a run, of `summarize`, or of a gathered multirun.
    table
        ``"summary"``, ``"failures"``, or ``"estimates"`` if they were kept.
    """
    return Folder(folder).load(table)


def read_manifest(folder: str | PathLike[str]) -> dict[str, Any]:
    """Return a results folder's manifest as plain data."""
    return Folder(folder).manifest().model_dump()


class Folder:
    """A results folder, which need not exist yet."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self.crash_marker = self.path / WORK / contents.CRASH_MARKER

    def manifest(self) -> Manifest:
        return require_manifest(self.path)

    def load(self, table: str = "summary") -> "pd.DataFrame":
        found = tables.read_table(self.path, table)
        if table == "summary" and self.is_behind_its_jobs():
            command = for_shell("simstudy", "merge", self.path)
            log.warning(
                "The jobs have changed since this summary was made. To renew it: %s", command
            )
        return found

    def configuration(self) -> dict[str, Any]:
        """Return the settings as the last command gave them; none if that record is lost."""
        try:
            return read_yaml(self.path / CONFIG, typed=False)
        except InputError:
            return {}

    def environments(self) -> list[Environment]:
        """Return each environment that has done work here."""
        noted = contents.read_environments(self.path / WORK)
        return distinct([*self.manifest().environments, *noted])

    def estimate_files(self) -> list[Path]:
        return stored_files(self.path / ESTIMATES)

    def jobs(self) -> list["Folder"]:
        """Return the runs in a multirun's folder; none if the folder is not one."""
        own = find_manifest(self.path)
        inside = [] if own and own.kind != "gathered" else with_manifests(self.path)
        return [Folder(path) for path in inside if require_manifest(path).kind == "run"]

    def is_behind_its_jobs(self) -> bool:
        """Tell whether any of a multirun's jobs has changed since they were gathered."""
        if not ((own := find_manifest(self.path)) and own.jobs):
            return False
        return any(job.manifest().checksums != own.jobs.get(job.path.name) for job in self.jobs())

    def namesakes(self) -> list["Folder"]:
        """If this folder is absent, return the others that are named after its study."""
        with suppress(OSError):  # a folder that cannot be read is refused later
            study = glob.escape(self.path.name.rpartition("-")[0])
            found = [] if self.path.is_dir() else sorted(self.path.parent.glob(f"{study}-*"))
            return list(map(Folder, found))
        return []

    def began_in_format_1(self) -> bool:
        return began_in_format_1(self.path)

    def lost_calls(self) -> bool:
        """Tell whether the run may have lost calls, so that its plug-ins belong in a worker."""
        return self.manifest().timeout is not None or self.crash_marker.exists()

    def keeps_work(self) -> bool:
        return (self.path / WORK).is_dir()

    def work(self) -> StoredWork:
        """Return all the work that a run has stored here."""
        work = StoredWork(self.path, self._run_manifest(), files.Writer())
        if overrun := work.overrun():
            raise InputError(
                f"{self.path} holds work of a longer run: {overrun}. Repeat that run's command."
            )
        return work

    def inspect(self) -> Manifest | None:
        """Return the manifest, if there is one; refuse a folder that cannot be written to."""
        return contents.inspect(self.path)

    @contextmanager
    def claim(
        self, wanted: Manifest, options: RunOptions, configuration: str
    ) -> Iterator[StoredWork]:
        """Record a run's plan, and yield the work that is here, for more to be added."""
        writer, shard = files.Writer(), None
        if options.shards:
            shard = Shard(options.shard or 0, options.shards)
            siblings = f"run{fingerprint(wanted)}_of{shard.of}_"
            writer = files.Writer(f"{siblings}shard{shard.number:05}", siblings)
        contents.create(self.path / WORK)
        waiting = f"Another process is doing this work in {self.path}; waiting for it."
        with files.lock(self.path / WORK, writer.name, waiting) as held:
            with files.writing(self.path):
                if options.overwrite:
                    self._discard(wanted, writer, configuration)
                elif options.redo:
                    self._discard_estimators(wanted, options.redo)
                for part in self.path, self.path / WORK, self.path / ESTIMATES:
                    files.remove_drafts(part, writer.name if held else None)
                work = None
                while work is None:
                    work = self._record(wanted, writer, shard, configuration)
            with closing(work):
                yield work
        if shard:
            files.drop_lock(self.path / WORK, writer.name)

    def keep_study(self, study: Portable) -> None:
        """Store what a claimed run needs in order to be run again elsewhere."""
        with files.writing(self.path), self._manifest_lock():
            stored = self.manifest()
            checksums = contents.write_study(self.path, study.files, stored.study_files)
            if (checksums, study.lacking) != (stored.study_files, stored.not_stored):
                found = {"study_files": checksums, "not_stored": study.lacking}
                write_manifest(self.path, stored.model_copy(update=found))

    def merge_shards(self) -> None:
        """Write the tables of a sharded run that lacks them; refuse one that is not finished."""
        if (found := find_manifest(self.path)) and found.shards and not found.checksums:
            self.publish(partial=False)
            log.info("Merged the shards in %s.", self.path)

    def finish(self, work: StoredWork) -> "pd.DataFrame":
        """End a claim whose work is done. Return the summary: no rows for one shard of several."""
        if {cell.key for cell in work.manifest.cells} - {c.key for c in self.manifest().cells}:
            raise RunError(
                f"another command put its own run into {self.path} while this one was working. "
                "Give each its own output_dir."
            )
        with suppress(OSError):
            if not self.crash_marker.stat().st_size:  # no worker has proven the crash
                self.crash_marker.unlink()
        if work.cpu_spent:
            self._add_cpu_time(work.cpu_spent)
        if work.shard and work.shard.of > 1:
            work.tidy()
            summary = summary_frame([])
            summary.attrs["output_dir"] = str(self.path)
            return summary
        work.close()  # the summary is made from what is stored, as `merge` makes it
        return self.publish(partial=True)  # an earlier command may have left other cells unfinished

    def publish(self, *, partial: bool) -> "pd.DataFrame":
        """Write the tables for the work that is stored, and return the summary."""
        self._run_manifest()
        self.inspect()
        contents.create(self.path / WORK)
        with self._manifest_lock(), closing(self.work()) as work:
            lacking = [due for due in work.goals.due() if due.missing]
            if lacking and not partial:
                mend = f"or use `simstudy merge --partial {for_shell(self.path)}`"
                raise InputError(f"{self.path} is not finished: {_missing(work, lacking)}, {mend}.")
            if not any(map(work.extent, work.manifest.cells)):
                raise InputError(f"{self.path} holds no finished work yet.")
            if not lacking:
                work.tidy()
            found = {"complete": not lacking, "environments": self.environments()}
            manifest = work.manifest.model_copy(update=found)
            summary = tables.write_tables(self.path, manifest, *work.tables(complete=not lacking))
            missed_targets = [] if lacking else work.goals.missed_targets()
        if lacking:
            log.warning("The summary is partial: %s.", _missing(work, lacking))
        for missed in missed_targets:
            log.warning("%s", missed)
        return summary

    def publish_tables(
        self, manifest: Manifest, summary: "pd.DataFrame", failures: "pd.DataFrame"
    ) -> "pd.DataFrame":
        """Store tables that were made from other results, and return the summary."""
        self.inspect()
        contents.create(self.path)
        write_manifest(self.path, manifest.model_copy(update={"complete": False}))
        contents.withdraw_tables(self.path)
        return tables.write_tables(self.path, manifest, summary, failures)

    def begin_as_copy_of(self, other: "Folder") -> None:
        """Give a new folder another's plan and work."""
        contents.create(self.path)
        unfinished = {"complete": False, "checksums": {}, "study_files": {}}
        write_manifest(self.path, other.manifest().model_copy(update=unfinished))
        contents.copy_work(other.path, self.path)

    def _add_cpu_time(self, spent: dict[str, tuple[float, int]]) -> None:
        with self._manifest_lock():
            manifest = self.manifest()
            total = dict(manifest.cpu_spent)
            for label, (seconds, count) in spent.items():
                before = total.get(label, (0, 0))
                total[label] = before[0] + seconds, before[1] + count
            write_manifest(self.path, manifest.model_copy(update={"cpu_spent": total}))

    def _manifest_lock(self) -> AbstractContextManager[bool]:
        return files.lock(self.path / WORK, "manifest")

    def _run_manifest(self) -> Manifest:
        if (manifest := self.manifest()).kind != "run":
            raise InputError(
                f"{self.path} holds a finished summary, not a run; see it with `simstudy show`."
            )
        return manifest

    def _discard(self, wanted: Manifest, writer: files.Writer, configuration: str) -> None:
        with self._manifest_lock():
            stored = self.inspect()
            underway = stored and not stored.complete and stored.plan() == wanted.plan()
            if stored and underway and wanted.shards and stored.shards == wanted.shards:
                contents.clear(self.path, writer)  # the rest is its siblings' to discard
                return
            # Until all is cleared, the manifest is one that no run can add to.
            contents.withdraw_tables(self.path)
            wanted = wanted.model_copy(update={"study_files": stored.study_files if stored else {}})
            write_manifest(self.path, wanted.model_copy(update={"streams": None}))
            contents.clear(self.path)
            write_manifest(self.path, wanted)
            contents.write_config(self.path, configuration)

    def _discard_estimators(self, wanted: Manifest, redo: Collection[str]) -> None:
        with self._manifest_lock():
            if (stored := self.inspect()) and (labels := to_redo(stored, wanted, redo)):
                # The plan goes last, so that after a kill no file holds work that it does not know.
                with closing(self.work()) as work:
                    stay = [c for c in wanted.cells if c.estimator not in labels]
                    if overrun := work.overrun([c for c in stay if c.key in work.trees]):
                        raise refusal(self.path, overrun)
                    contents.withdraw_tables(self.path)
                    work.drop([cell for cell in stored.cells if cell.estimator in labels])
                write_manifest(self.path, without(stored, labels))

    def _record(
        self, wanted: Manifest, writer: files.Writer, shard: Shard | None, configuration: str
    ) -> StoredWork | None:
        """Add to the plan; return None if another process changed it while the work was read."""

        def plans() -> tuple[Manifest | None, Manifest]:
            stored = self.inspect()
            return stored, combine(stored, wanted, self.path) if stored else wanted

        with self._manifest_lock():
            _, expected = plans()
        work = StoredWork(self.path, expected, writer, shard)  # unlocked, so shards need not queue
        if overrun := work.overrun():
            raise refusal(self.path, overrun)
        due = work.goals.due()
        missing, total = sum(size(d.missing) for d in due), size(d.share for d in due)
        with self._manifest_lock():
            stored, manifest = plans()
            if manifest.plan() != expected.plan():
                return None
            changed = not stored or stored.plan() != manifest.plan()
            if changed or missing:
                contents.withdraw_tables(self.path)
                if stored != manifest:
                    write_manifest(self.path, manifest)
            elif stored and (stored.held_over, stored.labels) != (wanted.held_over, wanted.labels):
                words = {"held_over": wanted.held_over, "labels": wanted.labels}
                write_manifest(self.path, stored.model_copy(update=words))
            for environment in wanted.environments if missing else ():
                work.note_environment(environment)
            if changed or not (self.path / CONFIG).exists():
                contents.write_config(self.path, configuration)
        if missing < total:
            percent = 100 * (total - missing) // total
            log.info("%s holds %d%% of this work already.", self.path, percent)
        return work


def _missing(work: StoredWork, lacking: list[Due]) -> str:
    if shards := {shard for due in lacking for shard in work.goals.shards_behind(due)}:
        return f"missing shards: {spans(shards)} (of {work.manifest.shards}). Run them"
    names = list(dict.fromkeys(due.cell.scenario for due in lacking))
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f"work is missing in {', '.join(names[:_MOST_NAMED])}{more}. Repeat the run's command"
