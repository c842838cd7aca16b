"""When a scenario with a ``target_mcse`` may stop.

The rows are judged only at fixed counts, the same for every run, so the stopping point does not
depend on workers, timing or interruptions.
"""

from collections.abc import Iterable, Iterator

from simstudy.engine.plan.manifest import Cell
from simstudy.measures.formulas import SHARES, share
from simstudy.measures.marks import Tail
from simstudy.measures.summary import Row
from simstudy.text import counted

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

Rows = Iterable[tuple[Row, Tail]]


def checking_point(at_least: int, cap: int) -> int:
    """Return the first of 1000, 1250, 1500, 1750, 2000, 2500, ... that suffices, or the cap."""
    step = 250
    while 8 * step < at_least:
        step *= 2
    return min(max(-(-at_least // step), 4) * step, cap)


def holds_up(cell: Cell, rows: Rows) -> bool:
    """Tell whether a row is short of its target, and more replications could help it."""
    short = _short_of_target(cell, rows)
    if cell.tail_indices is None:  # a run planned in format 1 ends where that release ended it
        return any(not row.heavy_tail and not _is_precise(cell, row) for row, _ in short)
    return any(tail != Tail.INFINITE for _, tail in short)


def shortfalls(cells: Iterable[tuple[Cell, Rows]]) -> Iterator[str]:
    """Yield the warnings that end a run in which a target was not met."""
    lines, wanted, given = [], set[str](), set[str]()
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
        more = [f"  and {len(lines) - _ROWS_NAMED} more"] * (len(lines) > _ROWS_NAMED)
        heading = f"{counted(len(lines), 'row')} did not reach the target MCSE:"
        yield "\n".join([heading, *lines[:_ROWS_NAMED], *more, *[_INSTEAD] * marked])


def _short_of_target(cell: Cell, rows: Rows) -> Iterator[tuple[Row, Tail]]:
    # Under a heavy tail the MCSE is least just while the large errors have not been drawn yet, so
    # a run that stopped on it would pick out its worst moment.
    for row, tail in rows:
        if row.measure in cell.target_mcse and not (tail == Tail.LIGHT and _is_precise(cell, row)):
            yield row, tail


def _is_precise(cell: Cell, row: Row) -> bool:
    # No miss so far is not proof that there are none: judge as if there had been one.
    unseen = row.measure in SHARES and row.mcse == 0
    return (share(1, row.n_used) if unseen else row).mcse <= cell.target_mcse[row.measure]
