"""One task: a range of one scenario's replications, through its estimators, into tallies."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from simstudy.engine.replication.analysis import Analysis
from simstudy.engine.replication.calls import Call
from simstudy.engine.replication.drawing import (
    BatchSample,
    MonteCarloSample,
    PlainSample,
    block_size,
)
from simstudy.engine.replication.losses import Losses, with_losses
from simstudy.engine.replication.ranges import Range, block_at, cuts, rounded_out
from simstudy.engine.replication.tally_tree import Part, TallyTree
from simstudy.measures.formulas import ON_REQUEST
from simstudy.measures.results import Results, join
from simstudy.measures.tallier import Criteria, Tallier
from simstudy.study.measures import Measures, losses_of
from simstudy.study.plugins import Plugin

if TYPE_CHECKING:
    from simstudy.study import Study


@dataclass(frozen=True)
class Setup:
    """All that is needed to work on one scenario."""

    scenario: str
    generator: Plugin
    estimators: Mapping[str, Plugin]
    seed: int
    level: float
    baseline: str | None = None
    null_values: Mapping[str, float] = field(default_factory=dict)
    measures: Measures = field(default_factory=dict)

    @cached_property
    def criteria(self) -> Criteria:
        return Criteria(self.level, self.null_values, ON_REQUEST & self.measures.keys())

    @cached_property
    def losses(self) -> Losses:
        return losses_of(self.measures)

    @cached_property
    def analyses(self) -> dict[str, Analysis]:
        shared = self.generator, self.seed, self.level
        return {
            label: Analysis(self.scenario, label, each, *shared, is_baseline=label == self.baseline)
            for label, each in self.estimators.items()
        }

    def draw(
        self, within: Range, size: int | None = None, *, trial: bool = True
    ) -> MonteCarloSample:
        """Draw a range within one block. Trials may ask for a smaller block, with ``size``.

        In a ``trial``, an estimand that none of a plain generator's draws lists is an error. In a
        run it lacks a truth there, since what else was drawn with a replication must not matter.
        """
        if not self.generator.batched:
            return PlainSample(self.scenario, self.generator, self.seed, within, trial)
        start, stop = block_at(within[0], block_size(self.generator))
        return BatchSample(self.scenario, self.generator, self.seed, start, size or stop - start)

    def sample(self, within: Range, labels: Iterable[str]) -> MonteCarloSample:
        """Draw enough of a block for these estimators' calls on a range."""
        widest = max(self.analyses[label].slice_size for label in labels)
        return self.draw(rounded_out(within, widest), trial=False)

    def repeat(self, call: Call) -> None:
        """Make one call again, and nothing else, to see whether it returns."""
        within = call.start, call.stop
        sample = self.draw(within, trial=False)
        if call.label:
            self.analyses[call.label].trial(sample, within)
        else:
            sample.datasets(within)

    def empty_tree(self, label: str) -> TallyTree:
        analysis = self.analyses[label]
        return TallyTree(analysis.tally_size, analysis.slice_size, self.criteria)


def setups_of(study: "Study") -> dict[str, Setup]:
    """Return a study's setups by the scenario's name."""
    shared = study.seed, study.level, study.baseline, study.null_values, study.measures
    return {s.name: Setup(s.name, s.plugin, s.estimators, *shared) for s in study.scenarios}


class Task(NamedTuple):
    """Replications for some estimators, of whose slices it cuts only those at the run's end."""

    scenario: str
    labels: tuple[str, ...]
    within: Range
    keep: frozenset[str] = frozenset()  # the labels whose estimates are kept


class Finished(NamedTuple):
    """A task's tallies and kept estimates, by the estimator's label."""

    task: Task
    parts: dict[str, list[Part]]
    kept: dict[str, Results]
    seconds: dict[str, float]  # in the estimator, by the clock that `perform` was given
    fits: dict[str, int]  # made in that time; a whole slice may be more than was asked for


def perform(setup: Setup, task: Task, clock: Callable[[], float] = float) -> Finished:
    """Draw, estimate and tally, one block of the generator at a time.

    The ``clock`` times the estimators. The default stands still, since ``float()`` is 0.
    """
    trees = {label: setup.empty_tree(label) for label in task.labels}
    kept: dict[str, list[Results]] = {label: [] for label in task.labels if label in task.keep}
    seconds = dict.fromkeys(task.labels, 0.0)
    fits = dict.fromkeys(task.labels, 0)

    def estimate(label: str, sample: MonteCarloSample, within: Range) -> Results:
        analysis = setup.analyses[label]
        if not analysis.batched:
            sample.datasets(within)  # they may be drawn on demand, which is the generator's time
        began = clock()
        fits_before = analysis.fits
        results = analysis.run(sample, within)
        if label in seconds:
            seconds[label] += clock() - began
            fits[label] += analysis.fits - fits_before
        return results

    by_tally_size: dict[int, list[str]] = {}
    for label in task.labels:
        by_tally_size.setdefault(setup.analyses[label].tally_size, []).append(label)
    for block in cuts(task.within, block_size(setup.generator)):
        sample = setup.sample(block, filter(None, [*task.labels, setup.baseline]))
        of_baseline = {}
        baseline = None
        if setup.baseline:
            ranges = cuts(block, setup.analyses[setup.baseline].tally_size)
            of_baseline = {within: estimate(setup.baseline, sample, within) for within in ranges}
            baseline = Baseline(join(list(of_baseline.values())))
        for tally_size, labels in by_tally_size.items():
            for within in cuts(block, tally_size):
                tallier = Tallier(setup.criteria)
                for label in labels:
                    own = label == setup.baseline
                    results = of_baseline[within] if own else estimate(label, sample, within)
                    if label in kept:
                        kept[label].append(results)
                    results = with_losses(results, setup.losses, setup.level)
                    trees[label].add(baseline.beside(results) if baseline else results, tallier)
    parts = {label: tree.parts() for label, tree in trees.items()}
    estimates = {label: join(each) for label, each in kept.items()}
    return Finished(task, parts, estimates, seconds, fits)


class Baseline:
    """The baseline estimator's estimates for a range."""

    def __init__(self, results: Results) -> None:
        self._start = results.start
        self._missing = np.full(results.stop - results.start, np.nan)
        self._estimates = {name: o.expanded().estimate for name, o in results.outcomes.items()}

    def beside(self, results: Results) -> Results:
        """Attach the baseline's estimates of the same replications."""
        rows = slice(results.start - self._start, results.stop - self._start)
        outcomes = {
            name: outcome._replace(baseline=self._estimates.get(name, self._missing)[rows])
            for name, outcome in results.outcomes.items()
        }
        return replace(results, outcomes=outcomes)
