"""One task: a range of one scenario's replications, through its estimators, into ledgers."""

import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from simstudy.engine.analysis import Analysis
from simstudy.engine.process import working
from simstudy.engine.sampling import Sample, block_size, draw
from simstudy.measures.results import Results, join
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
        return draw(self.generator, self.seed, rounded_out(within, widest), trial=False)


class Task(NamedTuple):
    scenario: str
    labels: tuple[str, ...]
    within: Range
    keep: frozenset[str]  # the labels whose estimates are kept


class Done(NamedTuple):
    task: Task
    pieces: dict[str, list[Piece]]
    kept: dict[str, Results]
    seconds: float


def perform(job: Job, task: Task) -> Done:
    began = time.perf_counter()
    analyses = job.analyses
    ledgers = {
        label: Ledger(analyses[label].leaf, analyses[label].unit, job.null_values)
        for label in task.labels
    }
    kept: dict[str, list[Results]] = {label: [] for label in task.labels if label in task.keep}
    for block in cuts(task.within, block_size(job.generator)):
        sample = job.sample(block, [*task.labels, *filter(None, [job.baseline])])
        baseline = _Baseline(analyses[job.baseline], sample, block) if job.baseline else None
        for leaf in cuts(block, analyses[task.labels[0]].leaf):
            tallier = Tallier(job.null_values)
            for label in task.labels:
                if baseline and label == job.baseline:
                    results = baseline.leaves[leaf]
                else:
                    results = analyses[label].run(sample, leaf)
                if label in kept:
                    kept[label].append(results)
                ledgers[label].add(baseline.beside(results) if baseline else results, tallier)
    pieces = {label: ledger.pieces() for label, ledger in ledgers.items()}
    joined = {label: join(parts) for label, parts in kept.items()}
    return Done(task, pieces, joined, time.perf_counter() - began)


class _Baseline:
    """The baseline estimator's results for a block."""

    def __init__(self, analysis: Analysis, sample: Sample, block: Range) -> None:
        self.leaves = {leaf: analysis.run(sample, leaf) for leaf in cuts(block, analysis.leaf)}
        self._start, self._missing = block[0], np.full(block[1] - block[0], np.nan)
        outcomes = join(list(self.leaves.values())).outcomes
        self._estimates = {name: each.expanded().estimate for name, each in outcomes.items()}

    def beside(self, results: Results) -> Results:
        """Attach the baseline's estimates of the same replications."""
        rows = slice(results.start - self._start, results.stop - self._start)
        outcomes = {
            name: outcome._replace(baseline=self._estimates.get(name, self._missing)[rows])
            for name, outcome in results.outcomes.items()
        }
        return replace(results, outcomes=outcomes)


def perform_packed(packed_job: bytes, task: Task) -> Done:
    """`perform`, in a worker."""
    # A Dask worker may run tasks in several threads, but warnings are caught per process.
    with _ONE_AT_A_TIME:
        job = _unpacked(packed_job)
        with working():
            return perform(job, task)


@lru_cache(maxsize=2)
def _unpacked(packed_job: bytes) -> Any:
    return unpack(packed_job)
