"""Do a folder's missing work, here or in workers, and store it every few seconds."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from functools import lru_cache
from itertools import islice

from simstudy.engine.agenda import Agenda, Pace
from simstudy.engine.process import working
from simstudy.engine.progress import Progress
from simstudy.engine.signals import StopSignals
from simstudy.engine.state import Need, State
from simstudy.engine.tasks import Done, Job, Task, perform
from simstudy.engine.workers import WorkerDiedError, Workers
from simstudy.errors import RunError
from simstudy.plugins.shipping import pack
from simstudy.plugins.sources import Sources
from simstudy.store.ranges import size
from simstudy.study.schema import RunOptions

log = logging.getLogger("simstudy")

CHECKPOINT_SECONDS = 2.0
_TASK_SECONDS = 0.6
_RESTARTS = 4
# Workers take a second to start, plus the plug-ins' warm-up. So work begins in this process, and
# moves to them only when well over twice that is left.
_LOOK_FIRST, _WORTH_WORKERS = 0.5, 2.5


class Driver:
    def __init__(
        self,
        state: State,
        jobs: Mapping[str, Job],
        sources: Sources,
        options: RunOptions,
        progress: Progress,
        warm_up: float,
    ) -> None:
        self._state, self._jobs, self._progress = state, jobs, progress
        self._packed = lru_cache(4)(lambda scenario: pack(jobs[scenario], sources))
        self._cells = [
            cell
            for cell in state.manifest.cells
            if cell.scenario in jobs and cell.estimator in jobs[cell.scenario].estimators
        ]
        self._workers, self._pace, self._signals = Workers(options), Pace(), StopSignals()
        self._use_workers = options.backend == "dask"
        self._break_even = _WORTH_WORKERS * (1 + warm_up)
        self._next_save = time.monotonic() + CHECKPOINT_SECONDS / 2

    def drive(self) -> None:
        """Return when nothing is missing. However it ends, finished work is stored."""
        with self._signals.handled(), closing(self._workers), closing(self._progress):
            try:
                self._rounds()
            finally:
                with self._signals.held():
                    self._state.save()

    def _rounds(self) -> None:
        deaths = 0
        while agenda := self._agenda(self._state.needs(self._cells)):
            try:
                self._work_here(agenda)
                self._work_in_workers(agenda)
            except WorkerDiedError:
                deaths += 1
                if deaths > _RESTARTS:
                    raise RunError(
                        f"workers died {deaths} times: memory may have run out, or a plug-in "
                        "crashes its process. Finished work is stored; `simstudy status` shows "
                        "where it stopped. Mend the cause, and repeat the command."
                    ) from None
                log.warning("A worker died. Its work is done again (%d of %d).", deaths, _RESTARTS)
                self._workers.close()

    def _agenda(self, needs: list[Need]) -> Agenda:
        missing = sum(size(need.missing) for need in needs)
        self._progress.expect(missing, sum(size([need.part]) for need in needs))
        return Agenda(needs, self._pace)

    def _work_here(self, agenda: Agenda) -> None:
        with working():
            while agenda and not self._use_workers:
                task = agenda.next_task(_TASK_SECONDS / 3)
                self._take(perform(self._jobs[task.scenario], task), agenda)
                spent = self._pace.spent  # rounds towards a target may each be short, yet add up
                worth = agenda.seconds_left > self._break_even - spent / 4
                self._use_workers = self._workers.count > 1 and spent > _LOOK_FIRST and worth

    def _work_in_workers(self, agenda: Agenda) -> None:
        if agenda and self._pace.spent > _LOOK_FIRST and not self._workers.running:
            with self._signals.held():
                self._state.save()  # the next result may be a while in coming
        while agenda:
            self._workers.start()
            # joblib does not wait for its results to be collected. Waves bound how many pile up.
            wave = self._workers.count * (4 if agenda.keeps else 200)
            with closing(self._workers.perform(islice(self._orders(agenda), wave))) as results:
                for done in results:
                    self._take(done, agenda)

    def _orders(self, agenda: Agenda) -> Iterator[tuple[bytes, Task]]:
        while agenda:
            # Tasks shrink towards the end, so that all workers finish together.
            share = agenda.seconds_left / self._workers.count / 6
            task = agenda.next_task(min(max(share, 0.04), _TASK_SECONDS))
            yield self._packed(task.scenario), task

    def _take(self, done: Done, agenda: Agenda) -> None:
        with self._signals.held():
            self._state.take(done)
            agenda.record(done)
            if (now := time.monotonic()) >= self._next_save:
                self._state.save()
                cost = time.monotonic() - now  # a slow disk is visited less often
                self._next_save = now + cost + min(max(CHECKPOINT_SECONDS, 30 * cost), 10)
        cores = self._workers.count if self._use_workers else 1
        fits = size([done.task.within]) * len(done.task.labels)
        self._progress.advance(fits, agenda.seconds_left / cores)
