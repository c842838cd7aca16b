"""A folder's finished work: the tallies and the kept estimates of each cell."""

import logging
from collections.abc import Sequence
from functools import partial
from math import nan
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.engine.plan.goals import Goals, JudgedRows, Shard
from simstudy.engine.plan.manifest import (
    Cell,
    Environment,
    Manifest,
    swept_columns,
    varying_columns,
)
from simstudy.engine.replication import ranges
from simstudy.engine.replication.losses import Losses, with_losses
from simstudy.engine.replication.ranges import Range
from simstudy.engine.replication.tally_tree import TallyTree, reassessed
from simstudy.engine.replication.tasks import Baseline, Finished
from simstudy.engine.store.checkpoints import Checkpoints
from simstudy.engine.store.contents import CRASH_MARKER, ESTIMATES, WORK, write_environment
from simstudy.engine.store.estimate_table import estimates_table
from simstudy.engine.store.estimates import KeptEstimates
from simstudy.engine.store.files import Writer, writing
from simstudy.measures.results import Results
from simstudy.measures.summary import (
    ExactTails,
    failure_rows,
    failures_frame,
    judged_rows,
    summary_frame,
    with_all_labels,
)
from simstudy.measures.tally import Tally

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("simstudy")

_ROW_GROUP = 1 << 14  # replications; small enough to hold in memory as a table


class StoredWork:
    """The work that is stored for a plan, as the whole run or one shard sees it."""

    def __init__(
        self, folder: Path, manifest: Manifest, writer: Writer, shard: Shard | None = None
    ) -> None:
        self.manifest, self.shard = manifest, shard
        self.goals = Goals(manifest, self, shard)
        self.trees = {
            key: TallyTree(cell.tally_size, cell.slice_size, manifest.criteria())
            for cell in manifest.cells
            for key in (cell.key, *cell.former_keys)
        }
        self.kept = KeptEstimates(folder / ESTIMATES, writer, manifest.present_keys())
        #: Estimator -> the CPU seconds and the replications of the tasks that have been added.
        self.cpu_spent: dict[str, tuple[float, int]] = {}
        self._checkpoints = Checkpoints(folder / WORK, writer, self.trees)
        self._keys = {(cell.scenario, cell.estimator): cell.key for cell in manifest.cells}
        self._folder = folder / WORK
        self._changed: set[str] = set()
        self._superseded: set[str] = set()  # keys whose work goes once the changes are saved
        self._checkpoints.load()
        self.kept.load()

    def extent(self, cell: Cell) -> int:
        return self.trees[cell.key].extent

    def lacking(self, cell: Cell, within: Range, goal: int) -> list[Range]:
        missing = ranges.gaps(within, self.trees[cell.key].done(goal))
        if cell.keep_estimates:
            missing += ranges.gaps(within, self.kept.done(cell.key))
        return missing

    def rows(self, cell: Cell, *, kept: bool) -> JudgedRows:
        if kept:
            self.kept.save()
        return self._rows(cell, self.trees[cell.key].total(), kept)

    def tables(self, *, complete: bool) -> tuple["pd.DataFrame", "pd.DataFrame"]:
        """Return the summary and the failures."""
        manifest = self.manifest
        rows, exact = [], []
        failures: list[tuple[Any, ...]] = []
        tallies = with_all_labels(
            [(cell.estimator, self.trees[cell.key].total()) for cell in manifest.cells]
        )
        for cell, tally in zip(manifest.cells, tallies, strict=True):
            whose = cell.scenario, cell.estimator
            for row, _ in self._rows(cell, tally, complete and cell.keep_estimates):
                rows.append((manifest.study, *whose, *row))
                exact.append((cell.exact or {}).get(row.parameter, {}).get(row.measure, nan))
            if tally:
                failures.extend((*whose, *row) for row in failure_rows(tally))
        summary = summary_frame(rows)
        if any(cell.exact is not None for cell in manifest.cells):
            summary["exact"] = exact
        for column, values in varying_columns(manifest.scenario_settings()).items():
            summary[column] = summary["scenario"].map(values)
        for column, values in swept_columns(manifest).items():
            summary[column] = summary["estimator"].map(values)
        if not complete:
            summary["complete"] = False
        return summary, failures_frame(failures)

    def overrun(self, cells: Sequence[Cell] | None = None) -> str | None:
        """Describe stored work beyond the plan, or these cells; it cannot leave the tallies."""
        for cell in self.manifest.cells if cells is None else cells:
            kept = [stop for _, stop in self.kept.done(cell.key)]
            if (extent := max([self.extent(cell), *kept])) > cell.replications:
                counts = f"{extent:,} replications there, more than the {cell.replications:,}"
                return f"scenario {cell.scenario} has {counts} asked for"
        return None

    def add(self, finished: Finished) -> None:
        """Take a task's results. They are safe once `save` has been called."""
        scenario = finished.task.scenario
        for label, results in finished.kept.items():
            for start in range(results.start, results.stop, _ROW_GROUP):
                within = start, min(start + _ROW_GROUP, results.stop)
                table = estimates_table(scenario, label, results.cut(*within))
                self.kept.add(self._keys[scenario, label], within, table)
        for label, parts in finished.parts.items():
            key = self._keys[scenario, label]
            self._changed.add(key)
            for part in parts:
                self.trees[key].add(part)
            seconds, fits = self.cpu_spent.get(label, (0, 0))
            self.cpu_spent[label] = seconds + finished.seconds[label], fits + finished.fits[label]

    def reassess(self, losses: Losses) -> None:
        """Replace the tallies that were made for another baseline, null value or measure."""
        stale = [
            c for c in self.manifest.cells if any(self.trees[k].parts() for k in c.former_keys)
        ]
        if not stale:
            return
        log.info("Computing the new measures from the kept estimates.")
        criteria = self.manifest.criteria()
        for cell in stale:
            baseline = self._keys.get((cell.scenario, self.manifest.baseline or ""))
            assessed = partial(self._assessed, cell.key, baseline, losses)
            needed = [self.kept.done(key) for key in (cell.key, baseline) if key]
            for part in (part for key in cell.former_keys for part in self.trees[key].parts()):
                lacking = any(ranges.gaps((part.start, part.stop), done) for done in needed)
                if not lacking and (baseline or not self.manifest.baseline):  # or else it is due
                    self.trees[cell.key].add(reassessed(part, assessed, cell.tally_size, criteria))
        self._changed.update(cell.key for cell in stale if self.trees[cell.key].parts())
        self._superseded = {key for cell in stale for key in cell.former_keys}

    def _assessed(self, key: str, baseline: str | None, losses: Losses, within: Range) -> Results:
        level = self.manifest.criteria().level
        results = with_losses(self.kept.results(key, within), losses, level)
        return (
            Baseline(self.kept.results(baseline, within)).beside(results) if baseline else results
        )

    def note_environment(self, environment: Environment) -> None:
        write_environment(self._folder, environment)

    def note_crash(self) -> None:
        with writing(self._folder):
            (self._folder / CRASH_MARKER).write_text("An estimator crashes its process.\n")

    def drop(self, cells: list[Cell]) -> None:
        """Remove some cells' work from the files."""
        self._checkpoints.drop({key for cell in cells for key in (cell.key, *cell.former_keys)})
        self.kept.drop({cell.key for cell in cells})

    def save(self) -> None:
        self._checkpoints.save(self._changed)
        self._changed.clear()
        if self._superseded:
            self._checkpoints.drop(self._superseded)
            self._superseded = set()
        self.kept.save()

    def tidy(self) -> None:
        """Leave few files, and each kept estimate once."""
        self._checkpoints.compact(everything=self.shard is None)
        if self.shard is None:
            self.kept.compact()

    def close(self) -> None:
        """Give up what has not been saved, and free the memory."""
        self.kept.discard()
        self.trees.clear()

    def _rows(self, cell: Cell, tally: Tally | None, kept: bool) -> JudgedRows:
        if tally is None:
            return []
        exact_tails = ExactTails(cell.tail_indices or {}, cell.baseline_tail_indices)
        coverage = "bias_eliminated_coverage" in self.manifest.measures
        figures = self.kept.figures(cell.key, coverage=coverage) if kept else None
        return judged_rows(tally, figures, exact_tails)
