"""Forecast a run's time and precision from a short pilot."""

import time
from collections.abc import Iterator, Mapping
from math import inf, sqrt
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, chdtri

from simstudy.engine.replication.drawing import block_size
from simstudy.engine.replication.ranges import block_at
from simstudy.engine.replication.tally_tree import TallyTree
from simstudy.engine.replication.tasks import Setup, Task, perform
from simstudy.engine.workers.environment import cores
from simstudy.measures.formulas import SHARES
from simstudy.measures.summary import Row, summary_rows
from simstudy.study import Study
from simstudy.study.scenarios import spread_out

_SCENARIOS_TIMED = 12
_PILOT_SECONDS = 2.0  # for the whole study; the last step may double it
_PILOT_MOST = 200_000  # replications
_TRIAL = 32  # data sets on which an estimator is checked,
_SLOW_CALL = 0.01  # or two, if a call takes more seconds than this
_COLUMNS = ["scenario", "estimator", "parameter", "measure", "mcse", "low", "high", "pilot"]
_OF_SQUARES = {"mse", "rmse", "empirical_se", "mse_ratio", "model_se", "sd"}
_OF_SQUARES |= {"relative_precision", "relative_error_model_se"}
_TAILS = np.array([0.025, 0.975])


def trial_size(setup: Setup, label: str) -> int:
    """Return how many data sets an estimator can be checked on in little time."""
    analysis = setup.analyses[label]
    most = min(_TRIAL, block_size(setup.generator))
    if analysis.batched:  # an odd number tells the replications' axis from others
        return min(analysis.slice_size, most - 1 or 1)
    for _ in range(2):  # the first call may be slow for reasons of its own
        began = time.perf_counter()
        analysis.run(setup.draw((0, 1)), (0, 1))
        if time.perf_counter() - began < _SLOW_CALL:
            return most
    return min(2, most)


def forecast(study: Study, setups: Mapping[str, Setup]) -> pd.DataFrame:
    """Return the MCSE that the rows of some scenarios will reach, with the time in ``attrs``."""
    timed = spread_out(list(setups), _SCENARIOS_TIMED)
    rows, seconds = [], 0.0
    for scenario in timed:
        setup = setups[scenario]
        sizes = {analysis.slice_size for analysis in setup.analyses.values()}
        for size in sorted(sizes):
            labels = tuple(label for label, a in setup.analyses.items() if a.slice_size == size)
            allowed = _PILOT_SECONDS / len(timed) / len(sizes)
            trees, cost = _pilot(setup, labels, min(study.replications, _PILOT_MOST), allowed)
            seconds += cost * study.replications * len(setups) / len(timed)
            for label, tree in trees.items():
                rows += [(scenario, label, *row) for row in _expected(tree, study.replications)]
    frame = pd.DataFrame(rows, columns=_COLUMNS)
    frame.attrs = {"seconds": seconds, "replications": study.replications, "cores": cores()}
    return frame


def _pilot(
    setup: Setup, labels: tuple[str, ...], most: int, allowed: float
) -> tuple[dict[str, TallyTree], float]:
    """Double the replications until time is up; return them, and the seconds that one takes."""
    trees = {label: setup.empty_tree(label) for label in labels}
    first = block_at(0, setup.analyses[labels[0]].slice_size)[1]
    done = 0
    cost = 0.0
    deadline = time.perf_counter() + allowed
    while done < most and (not done or time.perf_counter() < deadline):
        stop = min(max(2 * done, first), most)
        began = time.perf_counter()
        finished = perform(setup, Task(setup.scenario, labels, (done, stop)))
        cost = (time.perf_counter() - began) / (stop - done)
        done = stop
        for label, parts in finished.parts.items():
            for part in parts:
                trees[label].add(part)
    return trees, cost


def _expected(tree: TallyTree, replications: int) -> Iterator[tuple[Any, ...]]:
    shrink = sqrt(tree.extent / replications)
    tally = tree.total()
    rows = list(summary_rows(tally)) if tally else []
    spreads = {row.parameter: row for row in rows if row.measure in ("empirical_se", "sd")}
    for row in rows:
        if row.n_used > 1:
            low, high = _mcse_range(row, spreads.get(row.parameter))
            scaled = (shrink * each for each in (row.mcse, low, high))
            yield row.parameter, row.measure, *scaled, row.n_used


def _mcse_range(row: Row, spread: Row | None) -> tuple[float, float]:
    """Return about a 95% range for a row's true MCSE; ``spread`` is its errors' empirical SE."""
    n = row.n_used
    if row.measure in SHARES:  # from the limits of Clopper and Pearson (1934)
        hits = round(row.value * n)
        least = betaincinv(hits, n - hits + 1, _TAILS[0]) if hits else 0
        most = betaincinv(hits + 1, n - hits, _TAILS[1]) if hits < n else 1
        variances = [p * (1 - p) for p in (least, most, min(max(least, 0.5), most))]
        return sqrt(min(variances) / n), sqrt(max(variances) / n)
    # A variance of n values with kurtosis k is about a chi-square on 2 n / (k - 1) degrees of
    # freedom. Small samples understate k, so it is taken to be at least the normal's 3.
    kurtosis = 3.0
    if spread and spread.value > 0:
        kurtosis = max(3, 1 + spread.n_used * (2 * spread.mcse / spread.value) ** 2)
    if row.measure in _OF_SQUARES:
        kurtosis = 15 * (kurtosis / 3) ** 2  # the square of a normal has 15
    freedom = 2 * (n - 1) / (kurtosis - 1)
    with np.errstate(all="ignore"):
        low, high = row.mcse * np.sqrt(freedom / chdtri(freedom, _TAILS))
    return min(low, row.mcse), inf if row.heavy_tail else high
