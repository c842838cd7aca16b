"""Cut the missing work into tasks of a fraction of a second each.

How the work is cut has no bearing on the results (see `replication.tally_tree`), so it can follow
the clock.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from math import exp, inf
from typing import NamedTuple

from simstudy.engine.plan.goals import Due
from simstudy.engine.plan.manifest import Cell
from simstudy.engine.replication.ranges import Range, block_at, gaps, power_of_two, size
from simstudy.engine.replication.tasks import Finished, Task

_GROWTH = 8  # how much larger than any timed so far a task may be
_UNTIMED_MARGIN = 64  # how much slower than the others a scenario may be before its task overruns
_LEAST_COST = 1e-12  # seconds per replication, in case the clock has not moved
_MOST_KEPT = 1 << 16  # replications times estimators in a task whose estimates travel back
#: How long a task may be made, so that it need not fit the baseline again. A kill loses that much.
_LONGEST_JOINT_SECONDS = 2.0

Labels = tuple[str, ...]


class CostModel:
    """What replications have cost so far."""

    def __init__(self) -> None:
        self.spent = 0.0
        self._latest: dict[tuple[str, Labels], tuple[int, float]] = {}
        self._totals: dict[str, tuple[float, float]] = {}

    def record(self, finished: Finished, taken: float) -> None:
        scenario, labels, within, _ = finished.task
        count = size([within])
        self.spent += taken
        if count >= self._latest.get((scenario, labels), (0, 0))[0]:
            self._latest[scenario, labels] = count, taken / count
        # An exponentially weighted average, over about the last quarter of the time: the first
        # tasks are slowed by imports, compilation and cold caches.
        decay = exp(-taken / max(1, self.spent / 4))
        overhead = (taken - sum(finished.seconds.values())) / len(labels)  # draws and tallies
        for label, own in finished.seconds.items():
            counted, seconds = self._totals.get(label, (0, 0))
            self._totals[label] = decay * counted + count, decay * seconds + max(own + overhead, 0)

    def cost(self, labels: Iterable[str]) -> float | None:
        """Return the recent seconds per replication of these estimators, over all scenarios."""
        totals = [self._totals.get(label, (0, 0)) for label in labels]
        if not all(counted for counted, _ in totals):
            return None
        return sum(seconds / counted for counted, seconds in totals)

    def task_size(self, scenario: str, labels: Labels, least: int, seconds: float) -> int:
        """Return a power of two, at least ``least``."""
        timed, cost = self._latest.get((scenario, labels), (0, 0))
        if timed:
            wanted = min(_GROWTH * timed, seconds / max(cost, _LEAST_COST))
        else:
            wanted = seconds / _UNTIMED_MARGIN / max(self.cost(labels) or seconds, _LEAST_COST)
        return max(least, power_of_two(int(wanted)))


class _Stretch(NamedTuple):
    """Replications of one scenario that all of these cells lack."""

    cells: tuple[Cell, ...]
    within: Range

    @property
    def labels(self) -> Labels:
        return tuple(cell.estimator for cell in self.cells)

    @property
    def widest_slice(self) -> int:
        return max(cell.slice_size for cell in self.cells)


class TaskQueue:
    """The tasks for what is due.

    Estimators of one slice size share their tasks, and so their data. Each task must also fit the
    baseline, if there is one. Then all estimators share their tasks, unless that makes them long.
    """

    def __init__(self, dues: Iterable[Due], costs: CostModel, baseline: str | None) -> None:
        self._costs, self._baseline = costs, baseline
        self._left: Counter[str] = Counter()
        by_scenario: dict[str, list[Due]] = defaultdict(list)
        for due in dues:
            if due.missing:
                by_scenario[due.cell.scenario].append(due)
                self._left[due.cell.estimator] += size(due.missing)
        self._queue: list[_Stretch] = []  # the next comes last
        for group in by_scenario.values():
            joint = _lacked_by_all(group) if baseline else []
            self._queue += [_Stretch(tuple(due.cell for due in group), each) for each in joint]
            self._queue += _by_slice_size(
                (due.cell, [gap for each in due.missing for gap in gaps(each, joint)])
                for due in group
            )
        self._queue.reverse()

    def __bool__(self) -> bool:
        return bool(self._queue)

    def next_task(self, seconds: float) -> Task:
        """Take the next task off the queue, sized to last about this long at most."""
        if self._too_long_together(self._queue[-1]):
            cells, within = self._take(1)
            apart = _by_slice_size((cell, [within]) for cell in cells)
            # The baseline goes first, and its process remembers the slice for the others.
            self._queue += sorted(apart, key=lambda each: self._baseline in each.labels)
        stretch = self._queue[-1]
        scenario, labels = stretch.cells[0].scenario, stretch.labels
        keep = frozenset(cell.estimator for cell in stretch.cells if cell.keep_estimates)
        least = size([block_at(stretch.within[0], stretch.widest_slice)])
        width = self._costs.task_size(scenario, labels, least, seconds)
        while keep and width > least and width * len(keep) > _MOST_KEPT:
            width //= 2
        return Task(scenario, labels, self._take(width).within, keep)

    def record(self, finished: Finished, seconds: float) -> None:
        self._costs.record(finished, seconds)
        self._left.subtract(dict.fromkeys(finished.task.labels, size([finished.task.within])))

    @property
    def seconds_left(self) -> float:
        """The time that one core would need, as far as it can be told yet."""
        return sum(count * (self._costs.cost([label]) or 0) for label, count in self._left.items())

    def _take(self, width: int) -> _Stretch:
        """Take about so many replications, and at least a slice, off the next stretch."""
        stretch = self._queue.pop()
        start, stop = stretch.within
        widest = stretch.widest_slice
        # Ending on a multiple of the width lets the task's tallies merge into few.
        aligned = block_at(start - start % width + width, widest)[0]
        end = min(max(aligned, block_at(start, widest)[1]), stop)
        if end < stop:
            self._queue.append(stretch._replace(within=(end, stop)))
        return stretch._replace(within=(start, end))

    def _too_long_together(self, stretch: _Stretch) -> bool:
        """Tell whether the next wide slice should be cut finer for the estimators that allow it."""
        start, stop = stretch.within
        count = min(block_at(start, stretch.widest_slice)[1], stop) - start
        narrow = [cell.estimator for cell in stretch.cells if cell.slice_size < count]
        if not narrow:
            return False
        cost = self._costs.cost(narrow)
        seconds = inf if cost is None else count * cost
        refitting = count * (self._costs.cost([self._baseline or ""]) or 0)
        return seconds > max(_LONGEST_JOINT_SECONDS, refitting)


def _lacked_by_all(dues: list[Due]) -> list[Range]:
    """Return the whole slices, and the run's last, that each of a scenario's cells lacks."""
    end = max(due.missing[-1][1] for due in dues)
    widest = max(dues, key=lambda due: due.cell.slice_size)
    done = [each for due in dues for each in gaps((0, end), due.missing)]
    found = []
    for start, stop in gaps((0, end), done):
        if start > 0:
            start = block_at(start - 1, widest.cell.slice_size)[1]
        if stop != widest.missing[-1][1]:
            stop = block_at(stop, widest.cell.slice_size)[0]
        if start < stop:
            found.append((start, stop))
    return found


def _by_slice_size(lacking: Iterable[tuple[Cell, list[Range]]]) -> list[_Stretch]:
    """Join the cells that have one slice size, and lack the same replications."""
    shared: dict[tuple[int, tuple[Range, ...]], list[Cell]] = defaultdict(list)
    for cell, missing in lacking:
        shared[cell.slice_size, tuple(missing)].append(cell)
    return [_Stretch(tuple(cells), each) for (_, at), cells in shared.items() for each in at]
