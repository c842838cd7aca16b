"""Do the work that is due, here or in workers, and have it stored every few seconds."""

import time
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

from simstudy.engine.plan.goals import Goals
from simstudy.engine.plan.manifest import Environment, Manifest
from simstudy.engine.replication.ranges import size
from simstudy.engine.replication.tasks import Finished, Setup
from simstudy.engine.workers.pool import Performed, Pool, timed
from simstudy.engine.workers.progress import Progress
from simstudy.engine.workers.queue import CostModel, TaskQueue
from simstudy.engine.workers.signals import StopSignals
from simstudy.study.plugins.shipping import pack
from simstudy.study.plugins.sources import Sources
from simstudy.study.schema import RunOptions

CHECKPOINT_SECONDS = 2.0
_SAVE_INTERVAL_RATIO = 30  # to the time that a save takes, so that a slow disk costs about 3%
_LONGEST_UNSAVED_SECONDS = 10  # which is what a kill can lose
_TASK_SECONDS = 0.6
_SHORTEST_TASK_SECONDS = 0.04  # below that, sending tasks would be much of the work
_LAST_TASKS = 6  # for each worker: tasks shrink towards the end, so that all finish together
# Workers take a second to start, plus the plug-ins' warm-up. So work begins in this process, and
# moves to them only when well over twice that is left.
_WORTH_WORKERS = 2.5
_PILOT_SECONDS = 0.5  # of work, before the estimate of the time left is trusted


@dataclass(frozen=True)
class Assignment:
    """What is to be worked on, and how."""

    setups: Mapping[str, Setup]
    sources: Sources  # the user's files that workers need
    options: RunOptions
    isolated: bool  # whether plug-ins must stay out of this process
    warm_up: float  # seconds that the estimators' first calls took, as they will in each worker


class WorkStore(Protocol):
    """Where finished tasks go."""

    manifest: Manifest
    goals: Goals

    def add(self, finished: Finished) -> None: ...

    def note_environment(self, environment: Environment) -> None: ...

    def note_crash(self) -> None: ...

    def save(self) -> None: ...


class Scheduler:
    """Cuts what is due into tasks, and passes their results on."""

    def __init__(
        self, assignment: Assignment, work: WorkStore, progress: Progress, signals: StopSignals
    ) -> None:
        setups, options = assignment.setups, assignment.options
        self._setups, self._work, self._progress = setups, work, progress
        self._packed = lru_cache(4)(lambda scenario: pack(setups[scenario], assignment.sources))
        self._cells = [
            cell
            for cell in work.manifest.cells
            if cell.scenario in setups and cell.estimator in setups[cell.scenario].estimators
        ]
        self._pool = Pool(options)
        self._costs = CostModel()
        self._signals = signals
        self._use_workers = assignment.isolated or options.backend == "dask"
        self._break_even = _WORTH_WORKERS * (1 + assignment.warm_up)
        self._next_save = time.monotonic() + CHECKPOINT_SECONDS / 2

    def run(self) -> None:
        """Return when nothing is due. However it ends, finished work is stored."""
        try:
            while queue := self._next_round():
                self._work_here(queue)
                self._work_in_pool(queue)
        finally:
            with self._signals.held(), closing(self._pool), closing(self._progress):
                self._work.save()

    def _next_round(self) -> TaskQueue:
        """There is one round, or with a target one for each checking point."""
        dues = self._work.goals.due(self._cells)
        self._progress.expect(sum(size(d.missing) for d in dues), size(d.share for d in dues))
        return TaskQueue(dues, self._costs, self._work.manifest.baseline)

    def _work_here(self, queue: TaskQueue) -> None:
        while queue and not self._use_workers:
            task = queue.next_task(_TASK_SECONDS / 3)
            self._take(timed(self._setups[task.scenario], task), queue)
            spent = self._costs.spent  # rounds towards a target may each be short, yet add up
            worth = queue.seconds_left > self._break_even - spent / 4
            self._use_workers = self._pool.size > 1 and spent > _PILOT_SECONDS and worth

    def _work_in_pool(self, queue: TaskQueue) -> None:
        pending: set[Future[Performed]] = set()
        while queue or pending:
            self._pool.count_workers()
            while queue and len(pending) < 2 * self._pool.size:
                share = queue.seconds_left / self._pool.size / _LAST_TASKS
                task = queue.next_task(min(max(share, _SHORTEST_TASK_SECONDS), _TASK_SECONDS))
                pending.add(self._pool.submit(self._packed(task.scenario), task))
            done, pending = wait(pending, CHECKPOINT_SECONDS / 2, FIRST_COMPLETED)
            for future in done:
                self._take(self._pool.result(future), queue)
            self._save_if_due()  # the next result may be a long time in coming

    def _take(self, performed: Performed, queue: TaskQueue) -> None:
        self._signals.raise_if_received()
        task = performed.finished.task
        with self._signals.held():
            if performed.environment:
                self._work.note_environment(performed.environment)
            if performed.crashed:
                self._work.note_crash()
            self._work.add(performed.finished)
            queue.record(performed.finished, performed.seconds)
        self._save_if_due()
        cores = self._pool.size if self._use_workers else 1
        self._progress.advance(size([task.within]) * len(task.labels), queue.seconds_left / cores)

    def _save_if_due(self) -> None:
        if (began := time.monotonic()) >= self._next_save:
            with self._signals.held():
                self._work.save()
            ended = time.monotonic()
            interval = max(CHECKPOINT_SECONDS, _SAVE_INTERVAL_RATIO * (ended - began))
            self._next_save = ended + min(interval, _LONGEST_UNSAVED_SECONDS)
