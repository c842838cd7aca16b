"""One task: a range of one scenario's replications, through its estimators, into ledgers."""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from simstudy.engine.analysis import Analysis
from simstudy.engine.sampling import Sample, block_size, draw
from simstudy.measures.results import Results
from simstudy.measures.tallier import Tallier
from simstudy.plugins import Plugin
from simstudy.plugins.shipping import unpack
from simstudy.store.ledger import Ledger, Piece
from simstudy.store.ranges import Range
from simstudy.store.tiling import cuts, rounded_out

_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """All that a worker needs to know of a scenario."""

    generator: Plugin
    estimators: Mapping[str, Plugin]
    seed: int
    level: float
    baseline: str | None
    null_values: Mapping[str, float]

    @cached_property
    def analyses(self) -> dict[str, Analysis]:
        return {
            label: Analysis.of(estimator, self.generator, self.seed, self.level)
            for label, estimator in self.estimators.items()
        }

    def sample(self, within: Range, labels: list[str]) -> Sample:
        """Draw enough of a block for these estimators' calls on a range."""
        widest = max(self.analyses[label].unit for label in labels)
        return draw(self.generator, self.seed, rounded_out(within, widest))


class Task(NamedTuple):
    scenario: str
    labels: tuple[str, ...]
    within: Range
    keep: frozenset[str]  # the labels whose estimates are kept


class Done(NamedTuple):
    task: Task
    pieces: dict[str, list[Piece]]
    kept: list[tuple[str, Results]]
    seconds: float


def perform(job: Job, task: Task) -> Done:
    began = time.perf_counter()
    analyses = job.analyses
    ledgers = {
        label: Ledger(analyses[label].leaf, analyses[label].unit, job.null_values)
        for label in task.labels
    }
    needed = [*task.labels, *filter(None, [job.baseline])]
    kept = []
    for block in cuts(task.within, block_size(job.generator)):
        sample = job.sample(block, needed)
        for leaf in cuts(block, analyses[task.labels[0]].leaf):
            tallier = Tallier(job.null_values)
            baseline = analyses[job.baseline].run(sample, leaf) if job.baseline else None
            for label in task.labels:
                same = baseline if label == job.baseline else None
                results = same or analyses[label].run(sample, leaf)
                if label in task.keep:
                    kept.append((label, results))
                ledgers[label].add(_beside(results, baseline) if baseline else results, tallier)
    pieces = {label: ledger.pieces() for label, ledger in ledgers.items()}
    return Done(task, pieces, kept, time.perf_counter() - began)


def perform_packed(packed_job: bytes, task: Task) -> Done:
    """`perform`, in a worker."""
    # A Dask worker may run tasks in several threads, but warnings are caught per process.
    with _ONE_AT_A_TIME:
        job = _unpacked(packed_job)
        with working():
            return perform(job, task)


@contextmanager
def working() -> Iterator[None]:
    """Set this process up to give the same bits as any other."""
    # Once glibc has seen a large array freed, it stops returning smaller ones to the system, which
    # would have to clear their pages again for every block.
    np.empty(30_000_000, dtype=np.uint8)
    with threadpool_limits(1):  # a threaded dot product adds in an order that depends on the cores
        yield


@lru_cache(maxsize=2)
def _unpacked(packed_job: bytes) -> Any:
    return unpack(packed_job)


def _beside(results: Results, baseline: Results) -> Results:
    """Attach the baseline's estimates of the same parameters."""
    outcomes = dict(results.outcomes)
    for name in outcomes.keys() & baseline.outcomes.keys():
        theirs = baseline.outcomes[name].expanded().estimate
        outcomes[name] = outcomes[name]._replace(baseline=theirs)
    return replace(results, outcomes=outcomes)
