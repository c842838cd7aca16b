"""Forecast a run's time and precision from a short pilot."""

import time
from collections.abc import Mapping, Sequence
from math import sqrt

import numpy as np
import pandas as pd

from simstudy.engine.sampling import block_size, draw
from simstudy.engine.tasks import Job, Task, perform
from simstudy.engine.workers import worker_count
from simstudy.measures.summary import summary_rows
from simstudy.store.ledger import Ledger
from simstudy.store.tiling import tile_at
from simstudy.study import Study
from simstudy.study.schema import RunOptions

_SCENARIOS_TIMED = 12
_PILOT_SECONDS = 4.0  # for the whole study
_PILOT_MOST = 200_000
_TRIAL = 32
_SLOW_CALL = 0.01


def spread_out(names: Sequence[str], most: int) -> list[str]:
    """Return evenly spaced names, the first and the last among them."""
    return [names[at] for at in np.unique(np.linspace(0, len(names) - 1, most).round().astype(int))]


def trial_size(job: Job, label: str) -> int:
    """Return how many data sets an estimator can be checked on in little time."""
    analysis = job.analyses[label]
    most = min(_TRIAL, block_size(job.generator))
    if analysis.batched:
        return min(analysis.unit, most - 1 or 1)  # odd, to tell the replications' axis from others
    began = time.perf_counter()
    analysis.run(draw(job.generator, job.seed, (0, 1)), (0, 1))
    return most if time.perf_counter() - began < _SLOW_CALL else min(2, most)


def forecast(study: Study, jobs: Mapping[str, Job]) -> pd.DataFrame:
    """Return the MCSE that the rows of some scenarios will reach, with the time in ``attrs``."""
    timed = spread_out(list(jobs), _SCENARIOS_TIMED)
    rows, seconds = [], 0.0
    for scenario in timed:
        job = jobs[scenario]
        units = {analysis.unit for analysis in job.analyses.values()}
        for unit in sorted(units):
            labels = tuple(label for label, each in job.analyses.items() if each.unit == unit)
            ledgers = {
                label: Ledger(job.analyses[label].leaf, unit, job.null_values) for label in labels
            }
            done, spent, cost = 0, 0.0, 0.0
            while done < min(study.replications, _PILOT_MOST) and spent < _PILOT_SECONDS / 2 / len(
                timed
            ) / len(units):
                within = done, min(max(2 * done, tile_at(0, unit)[1]), study.replications)
                result = perform(job, Task(scenario, labels, within, frozenset()))
                for label, pieces in result.pieces.items():
                    for piece in pieces:
                        ledgers[label].add(piece)
                done, spent, cost = (
                    within[1],
                    spent + result.seconds,
                    result.seconds / (within[1] - done),
                )
            seconds += cost * study.replications * len(jobs) / len(timed)
            shrink = sqrt(done / study.replications)
            for label, ledger in ledgers.items():
                found = summary_rows(tally) if (tally := ledger.total()) else ()
                rows += [
                    (scenario, label, r.parameter, r.measure, r.mcse * shrink)
                    for r in found
                    if r.n_used > 1
                ]
    frame = pd.DataFrame(rows, columns=["scenario", "estimator", "parameter", "measure", "mcse"])
    frame.attrs = {
        "seconds": seconds,
        "replications": study.replications,
        "cores": worker_count(RunOptions()),
    }
    return frame
