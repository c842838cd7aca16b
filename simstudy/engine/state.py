"""A folder's work: what is done, what is missing and whose that is, and its summary."""

from collections import defaultdict
from collections.abc import Iterable
from math import nan
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from simstudy.engine.planning import fingerprint
from simstudy.engine.stopping import checking_point, short_of_target
from simstudy.engine.tasks import Done
from simstudy.measures.formulas import MEDIANS
from simstudy.measures.summary import failure_rows, failures_frame, summary_frame, summary_rows
from simstudy.store import ranges
from simstudy.store.checkpoints import Checkpoints
from simstudy.store.estimates import KeptEstimates, estimates_table
from simstudy.store.files import Writer
from simstudy.store.folder import ESTIMATES, WORK
from simstudy.store.ledger import Ledger
from simstudy.store.manifest import Cell, Manifest
from simstudy.store.ranges import Range
from simstudy.store.tables import scenario_settings, varying_columns
from simstudy.store.tiling import rounded_out, tile_at

if TYPE_CHECKING:
    import pandas as pd


_ROW_GROUP = 1 << 14  # replications; small enough to hold in memory as a table


class Shard(NamedTuple):
    number: int
    of: int


class Need(NamedTuple):
    """The replications that a cell lacks on its way to its present goal."""

    cell: Cell
    part: Range  # all that is due: up to the goal, and this shard's
    missing: list[Range]


def writer_of(wanted: Manifest, shard: Shard | None) -> Writer:
    if shard is None:
        return Writer()
    siblings = f"run{fingerprint(wanted)}_of{shard.of}_"
    return Writer(f"{siblings}shard{shard.number:05}", siblings)


class State:
    """The stored work of a manifest, as the whole run or one shard sees it."""

    def __init__(
        self,
        folder: Path,
        manifest: Manifest,
        shard: Shard | None = None,
        writer: Writer | None = None,
    ) -> None:
        self.folder, self.manifest, self._shard = folder, manifest, shard
        self._cells = {(cell.scenario, cell.estimator): cell for cell in manifest.cells}
        self._places = {name: place for place, name in enumerate(manifest.scenarios)}
        self.ledgers = {c.key: Ledger(c.leaf, c.unit, manifest.null_values) for c in manifest.cells}
        writer = writer or Writer()
        self._checkpoints = Checkpoints(folder / WORK, writer, self.ledgers)
        self._kept = KeptEstimates(folder / ESTIMATES, writer, self.ledgers.keys())
        self._changed: set[str] = set()
        self._met: dict[str, int] = {}
        self._checkpoints.load()
        self._kept.load()

    def overrun(self) -> str | None:
        """Describe stored work that lies beyond the plan; it cannot be taken out of the tallies."""
        for cell in self.manifest.cells:
            kept = [stop for _, stop in self._kept.done(cell.key)]
            if (extent := max([self.ledgers[cell.key].extent, *kept])) > cell.replications:
                counts = f"{extent:,} replications there, more than the {cell.replications:,}"
                return f"scenario {cell.scenario} has {counts} asked for"
        return None

    def needs(self, cells: Iterable[Cell] | None = None) -> list[Need]:
        """Return what each cell lacks: of this shard's part, if the state is a shard's."""
        groups = defaultdict(list)
        for cell in self.manifest.cells if cells is None else cells:
            groups[cell.group].append(cell)
        return [need for group in groups.values() for need in self._group_needs(group)]

    def first_shard(self, cell: Cell, shards: int) -> int:
        # It moves on with each scenario, so that odd units do not pile up on one shard.
        return self._places[cell.scenario] % shards

    def part(self, cell: Cell, goal: int, shard: Shard | None) -> Range:
        """Return the replications that fall to a shard."""
        if shard is None:
            return 0, goal
        turn = (shard.number - self.first_shard(cell, shard.of)) % shard.of
        if cell.target_mcse:  # only one who has all of a scenario can tell when to stop
            return 0, goal if turn == 0 else 0

        def edge(shares: int) -> int:
            even = -(-goal * shares // shard.of)
            start, stop = tile_at(even, cell.unit)
            return start if even - start < min(stop, goal) - even else min(stop, goal)

        return edge(turn), edge(turn + 1)

    def take(self, done: Done) -> None:
        scenario = done.task.scenario
        for label, results in done.kept.items():
            for start in range(results.start, results.stop, _ROW_GROUP):
                within = start, min(start + _ROW_GROUP, results.stop)
                table = estimates_table(scenario, label, results.cut(*within))
                self._kept.add(self._cells[scenario, label].key, within, table)
        for label, pieces in done.pieces.items():
            key = self._cells[scenario, label].key
            self._changed.add(key)
            for piece in pieces:
                self.ledgers[key].add(piece)

    def save(self) -> None:
        self._checkpoints.save(self._changed)
        self._changed.clear()
        self._kept.save()

    def close(self) -> None:
        self._kept.discard()

    def tidy(self) -> None:
        """Leave few files, and each kept estimate once."""
        self._checkpoints.compact(everything=self._shard is None)
        if self._shard is None:
            self._kept.settle()

    def tables(self, *, complete: bool) -> tuple["pd.DataFrame", "pd.DataFrame"]:
        """Return the summary and the failures."""
        rows: list[tuple[Any, ...]] = []
        failures: list[tuple[Any, ...]] = []
        exact = []
        for cell in self.manifest.cells:
            if tally := self.ledgers[cell.key].total():
                whose = cell.scenario, cell.estimator
                medians = self._kept.medians(cell.key) if complete and cell.keep_estimates else None
                for row in summary_rows(tally, medians):
                    rows.append((self.manifest.study, *whose, *row))
                    exact.append((cell.exact or {}).get(row.parameter, {}).get(row.measure, nan))
                failures.extend((*whose, *row) for row in failure_rows(tally))
        summary = summary_frame(rows)
        if any(cell.exact is not None for cell in self.manifest.cells):
            summary["exact"] = exact
        for column, values in varying_columns(scenario_settings(self.manifest)).items():
            summary[column] = summary["scenario"].map(values)
        if not complete:
            summary["complete"] = False
        return summary, failures_frame(failures)

    def _group_needs(self, cells: list[Cell]) -> list[Need]:
        cap, targets = cells[0].replications, cells[0].target_mcse
        if not targets:
            return [self._need(cell, cell.replications) for cell in cells]
        # Work beyond a checking point is only ever done after the target was missed there.
        goal = checking_point(max(self.ledgers[cell.key].extent for cell in cells), cap)
        needs = [self._need(cell, goal) for cell in cells]
        if goal == cap or any(need.missing for need in needs) or self._meets(cells, goal):
            return needs
        return [self._need(cell, checking_point(goal + 1, cap)) for cell in cells]

    def _meets(self, cells: list[Cell], goal: int) -> bool:
        group, targets = cells[0].group, cells[0].target_mcse
        if self._met.get(group) != goal:
            if medians := bool(MEDIANS & targets.keys()):
                self._kept.save()
            for cell in cells:
                tally = self.ledgers[cell.key].total()
                found = self._kept.medians(cell.key) if medians else None
                rows = summary_rows(tally, found) if tally else ()
                if any(not row.heavy_tail for row in short_of_target(rows, targets)):
                    return False
            self._met[group] = goal
        return True

    def _need(self, cell: Cell, goal: int) -> Need:
        part = self.part(cell, goal, self._shard)
        missing = ranges.gaps(part, self.ledgers[cell.key].done(goal))
        if cell.keep_estimates:
            missing += ranges.gaps(part, self._kept.done(cell.key))
        if cell.unit >= cell.leaf:  # such leaves are tallied in one go
            missing = [(a, min(b, goal)) for a, b in (rounded_out(m, cell.leaf) for m in missing)]
        return Need(cell, part, ranges.union(missing))
