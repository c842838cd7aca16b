"""When a scenario with a ``target_mcse`` may stop.

The rows are judged only at fixed counts, the same for every run, so the stopping point does not
depend on workers, timing or interruptions.
"""

from collections.abc import Iterable, Mapping

from simstudy.measures.formulas import SHARES, share
from simstudy.measures.summary import Row


def checking_point(at_least: int, cap: int) -> int:
    """Return the first of 1000, 1250, 1500, 1750, 2000, 2500, ... that suffices, or the cap."""
    step = 250
    while 8 * step < at_least:
        step *= 2
    return min(max(-(-at_least // step), 4) * step, cap)


def short_of_target(rows: Iterable[Row], targets: Mapping[str, float]) -> list[Row]:
    """Return the rows whose MCSE is above its target, heavy-tailed ones among them."""
    return [
        row for row in rows if row.measure in targets and not _mcse(row) <= targets[row.measure]
    ]


def _mcse(row: Row) -> float:
    if row.measure in SHARES and row.mcse == 0:
        # No miss so far is not proof that there are none: judge as if there had been one.
        return share(1, row.n_used).mcse
    return row.mcse
