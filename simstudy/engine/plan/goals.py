"""Which replications are still due, to which shard they fall, and the sequential stopping rule.

Under a ``target_mcse`` the rows are judged only at fixed counts, the same for every run, so the
stopping point does not depend on workers, timing or interruptions.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from simstudy.engine.plan.manifest import Cell, Manifest
from simstudy.engine.replication import ranges
from simstudy.engine.replication.ranges import Range, block_at, rounded_out
from simstudy.measures.formulas import FROM_KEPT, SHARES, share
from simstudy.measures.heavy_tails import Tail
from simstudy.measures.summary import Row
from simstudy.text import counted

_FIRST_CHECK = 1000  # replications; with fewer, the MCSE is itself too noisy to stop on
_CHECKS_PER_DOUBLING = 4  # so a run overshoots what it needs by a quarter at most
_ROWS_NAMED = 12
_WHY_SHORT = {
    Tail.LIGHT: "MCSE {:.2g} (stopped at the cap)",
    Tail.DOUBTFUL: "MCSE {:.2g}, but its tail may be heavy (stopped at the cap)",
    Tail.HEAVY: "heavy-tailed, so its MCSE means nothing (stopped at the cap)",
    Tail.INFINITE: "heavy-tailed with no finite value, so no number of replications would do",
}
_INSTEAD = (
    "A target for coverage, median_bias or median_absolute_error can be met under any tail; "
    "the medians need keep_estimates=true."
)

JudgedRows = Iterable[tuple[Row, Tail]]


class Shard(NamedTuple):
    number: int
    of: int


class Due(NamedTuple):
    """What a cell lacks on its way to its present goal."""

    cell: Cell
    share: Range  # all that is asked of this process: up to the goal, and its shard's
    missing: list[Range]


class CompletedWork(Protocol):
    """The work that has been done."""

    def extent(self, cell: Cell) -> int:
        """Return one more than the highest replication that has been tallied."""

    def lacking(self, cell: Cell, within: Range, goal: int) -> list[Range]:
        """Return the parts of a range that a run of ``goal`` replications still needs."""

    def rows(self, cell: Cell, *, kept: bool) -> JudgedRows:
        """Return the cell's rows of the summary, as they stand; ``kept`` adds `FROM_KEPT`."""


class Goals:
    """Sets a plan against the work that is done, for the whole run or for one shard."""

    def __init__(self, manifest: Manifest, work: CompletedWork, shard: Shard | None = None) -> None:
        self._manifest, self._work, self._shard = manifest, work, shard
        self._places = {name: place for place, name in enumerate(manifest.scenarios)}
        self._met: dict[str, int] = {}  # group -> the count at which it met its targets

    def due(self, cells: Iterable[Cell] | None = None) -> list[Due]:
        """Return what each of these cells lacks; by default, each of the plan's."""
        groups = defaultdict(list)
        for cell in self._manifest.cells if cells is None else cells:
            groups[cell.group].append(cell)
        return [due for group in groups.values() for due in self._group_due(group)]

    def shards_behind(self, due: Due) -> list[int]:
        """Return the shards that a cell's missing replications fall to."""
        count, goal = self._manifest.shards, due.share[1]
        if not count:
            return []

        def allotted(turn: int) -> Range:
            return _share(due.cell, goal, turn, count)

        turns = set()
        for start, stop in due.missing:
            first = bisect_left(range(count), start + 1, key=lambda turn: allotted(turn)[1])
            last = bisect_left(range(count), stop, key=lambda turn: allotted(turn)[1])
            turns |= {turn for turn in range(first, last + 1) if ranges.size([allotted(turn)])}
        return sorted((self._places[due.cell.scenario] + turn) % count for turn in turns)

    def missed_targets(self) -> list[str]:
        """Describe the targets that a finished run has not met."""
        cells = [cell for cell in self._manifest.cells if cell.target_mcse]
        return list(_target_warnings((cell, self._rows(cell)) for cell in cells))

    def _group_due(self, cells: list[Cell]) -> list[Due]:
        cap = cells[0].replications
        group = cells[0].group
        if not cells[0].target_mcse:
            return [self._due(cell, cell.replications) for cell in cells]
        # Work beyond a checking point is only ever done after the target was missed there.
        goal = checking_point(max(map(self._work.extent, cells)), cap)
        due = [self._due(cell, goal) for cell in cells]
        if goal == cap or any(each.missing for each in due) or self._met.get(group) == goal:
            return due
        if any(needs_more_replications(cell, self._rows(cell)) for cell in cells):
            return [self._due(cell, checking_point(goal + 1, cap)) for cell in cells]
        self._met[group] = goal
        return due

    def _rows(self, cell: Cell) -> JudgedRows:
        return self._work.rows(cell, kept=bool(FROM_KEPT & cell.target_mcse.keys()))

    def _due(self, cell: Cell, goal: int) -> Due:
        allotted = 0, goal
        if shard := self._shard:
            # The first turn moves on with each scenario, so odd slices do not pile up on one shard.
            turn = (shard.number - self._places[cell.scenario]) % shard.of
            allotted = _share(cell, goal, turn, shard.of)
        missing = self._work.lacking(cell, allotted, goal)
        if cell.slice_size >= cell.tally_size:  # such blocks are tallied in one go
            whole = [rounded_out(each, cell.tally_size) for each in missing]
            missing = [(start, min(stop, goal)) for start, stop in whole]
        return Due(cell, allotted, ranges.union(missing))


def _share(cell: Cell, goal: int, turn: int, shards: int) -> Range:
    """Return the replications of the shard that has this turn."""
    if cell.target_mcse:  # only one who has all of a scenario can tell when to stop
        return (0, goal) if turn == 0 else (goal, goal)

    def edge(turns: int) -> int:
        """Return the edge of a slice that is nearest to an even division."""
        even = -(-goal * turns // shards)
        start, stop = block_at(even, cell.slice_size)
        stop = min(stop, goal)
        return start if even - start < stop - even else stop

    return edge(turn), edge(turn + 1)


def checking_point(at_least: int, cap: int) -> int:
    """Return the first of 1000, 1250, 1500, 1750, 2000, 2500, ... that suffices, or the cap."""
    step = _FIRST_CHECK // _CHECKS_PER_DOUBLING
    while 2 * _CHECKS_PER_DOUBLING * step < at_least:
        step *= 2
    rounded_up = -(-at_least // step) * step
    return min(max(rounded_up, _FIRST_CHECK), cap)


def needs_more_replications(cell: Cell, rows: JudgedRows) -> bool:
    """Tell whether a row is short of its target, and more replications could help it."""
    short = _short_of_target(cell, rows)
    if cell.tail_indices is None:  # a run planned in format 1 ends where that release ended it
        return any(not row.heavy_tail and not _is_precise(cell, row) for row, _ in short)
    return any(tail != Tail.INFINITE for _, tail in short)


def _target_warnings(cells: Iterable[tuple[Cell, JudgedRows]]) -> Iterator[str]:
    """Yield the warnings that end a run in which a target was not met."""
    lines = []
    wanted: set[str] = set()
    given: set[str] = set()
    marked = False
    for cell, found in cells:
        rows = list(found)
        wanted |= cell.target_mcse.keys()
        given |= {row.measure for row, _ in rows}
        for row, tail in _short_of_target(cell, rows):
            whose = f"{cell.scenario} {cell.estimator} {row.parameter} {row.measure}"
            lines.append(f"  {whose}: {_WHY_SHORT[tail].format(row.mcse)}")
            marked |= row.heavy_tail
    for measure in sorted(wanted - given):
        yield f"No estimator gives {measure}, so no row held the run up for its target."
    if lines:
        heading = f"{counted(len(lines), 'row')} did not reach the target MCSE:"
        message = [heading, *lines[:_ROWS_NAMED]]
        if len(lines) > _ROWS_NAMED:
            message.append(f"  and {len(lines) - _ROWS_NAMED} more")
        if marked:
            message.append(_INSTEAD)
        yield "\n".join(message)


def _short_of_target(cell: Cell, rows: JudgedRows) -> Iterator[tuple[Row, Tail]]:
    # Under a heavy tail the MCSE is least just while the large errors have not been drawn yet, so
    # a run that stopped on it would pick out its worst moment.
    for row, tail in rows:
        if row.measure in cell.target_mcse and not (tail == Tail.LIGHT and _is_precise(cell, row)):
            yield row, tail


def _is_precise(cell: Cell, row: Row) -> bool:
    # No miss so far is not proof that there are none: judge as if there had been one.
    unseen = row.measure in SHARES and row.mcse == 0
    return (share(1, row.n_used) if unseen else row).mcse <= cell.target_mcse[row.measure]
