"""Cut the missing work into tasks of a fraction of a second each.

How the work is cut has no bearing on the results (see `simstudy.store.ledger`), so it can follow
the clock.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from math import exp

from simstudy.engine.state import Need
from simstudy.engine.tasks import Done, Task
from simstudy.store.ranges import Range, size
from simstudy.store.tiling import power_of_two, tile_at

_GROWTH = 8  # how much larger than any timed so far a task may be
_MOST_KEPT = 1 << 16  # replications times estimators in a task whose estimates travel back

Labels = tuple[str, ...]


class Pace:
    """What replications have cost so far."""

    def __init__(self) -> None:
        self.spent = 0.0
        self._latest: dict[tuple[str, Labels], tuple[int, float]] = {}
        self._totals: dict[Labels, tuple[float, float]] = {}

    def record(self, done: Done) -> None:
        scenario, labels, within, _ = done.task
        count = size([within])
        self.spent += done.seconds
        if count >= self._latest.get((scenario, labels), (0, 0))[0]:
            self._latest[scenario, labels] = count, done.seconds / count
        # Earlier tasks fade: the first are slowed by imports, compilation and cold caches.
        counted, seconds = self._totals.get(labels, (0, 0))
        fade = exp(-done.seconds / max(1, self.spent / 4))
        self._totals[labels] = fade * counted + count, fade * seconds + done.seconds

    def cost(self, labels: Labels) -> float | None:
        """Return the recent seconds per replication of these estimators, over all scenarios."""
        counted, seconds = self._totals.get(labels, (0, 0))
        return seconds / counted if counted else None

    def task_size(self, scenario: str, labels: Labels, unit: int, seconds: float) -> int:
        """Return a power of two, at least ``unit``."""
        timed, cost = self._latest.get((scenario, labels), (0, 0))
        if timed:
            wanted = min(_GROWTH * timed, seconds / max(cost, 1e-12))
        else:  # a new scenario may be much slower than the last
            wanted = seconds / 64 / max(self.cost(labels) or seconds, 1e-12)
        return max(unit, power_of_two(int(wanted)))


class Agenda:
    """The tasks for some needs. Estimators that lack the same replications share their data."""

    def __init__(self, needs: Iterable[Need], pace: Pace) -> None:
        self._pace = pace
        shared: dict[tuple[str, int, tuple[Range, ...]], list[Need]] = defaultdict(list)
        for need in needs:
            if need.missing:
                shared[need.cell.scenario, need.cell.unit, tuple(need.missing)].append(need)
        self._left: Counter[Labels] = Counter()
        self._queue: list[tuple[Task, int]] = []
        for (scenario, unit, missing), group in reversed(shared.items()):
            labels = tuple(need.cell.estimator for need in group)
            keep = frozenset(need.cell.estimator for need in group if need.cell.keep_estimates)
            self._queue += [(Task(scenario, labels, each, keep), unit) for each in missing[::-1]]
            self._left[labels] += size(missing)
        self.keeps = any(task.keep for task, _ in self._queue)

    def __bool__(self) -> bool:
        return bool(self._queue)

    def next_task(self, seconds: float) -> Task:
        """Take the next task off the agenda, sized to last about this long at most."""
        whole, widest = self._queue.pop()
        start, stop = whole.within
        unit = size([tile_at(start, widest)])
        width = self._pace.task_size(whole.scenario, whole.labels, unit, seconds)
        while whole.keep and width > unit and width * len(whole.keep) > _MOST_KEPT:
            width //= 2
        # Ending on a multiple of the width lets the task's tallies merge into few.
        end = min(tile_at(start - start % width + width, widest)[0], stop)
        if end < stop:
            self._queue.append((whole._replace(within=(end, stop)), widest))
        return whole._replace(within=(start, end))

    def record(self, done: Done) -> None:
        self._pace.record(done)
        self._left[done.task.labels] -= size([done.task.within])

    @property
    def seconds_left(self) -> float:
        """The time that one core would need, as far as it can be told yet."""
        return sum(count * (self._pace.cost(labels) or 0) for labels, count in self._left.items())
