"""Draw the failures of a test one after another, where all its units share one watch.

With g groups of k at risk, the cumulative hazard gains E / (k g) by the next failure, for a
standard exponential E. Arrays here have the shape (failures, data sets), so that each step is one
vector operation, and are handed over transposed.

The stream is used for random removals, then for every E that the plan could need.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from simstudy.contract import Floats, Ints
from simstudy.data.records.life_test import LifeTests
from simstudy.generators.lifetimes.plan import Experiment
from simstudy.models.mechanism import Mechanism


def draw_in_order(
    rng: np.random.Generator, experiment: Experiment, mechanism: Mechanism, size: int
) -> LifeTests:
    """Return the tests, without their causes."""
    plan, units = experiment.plan, experiment.units

    def hazard_at(age: float) -> Floats:
        return mechanism.cumulative_hazard(np.full(size, age))

    entry = plan.entry if isinstance(plan.entry, float) else 0.0
    start = hazard_at(entry) if entry else None
    removed = experiment.removals(rng, size).T.copy()
    failures = len(removed)
    # The last removal is the end of the test, which may come later.
    rows = units if plan.stop == "last" else failures
    removed = np.pad(removed[:-1], [(0, rows - failures + 1), (0, 0)])
    gaps = rng.standard_exponential((rows, size))

    def hazards(at_risk: Ints) -> Floats:
        with np.errstate(divide="ignore"):  # when nobody is left, no failure comes
            steps: Floats = gaps * (1 / (plan.group_size * at_risk))
        if start is not None:
            steps[0] += start
        return _running_total(steps)

    at_risk = _at_risk(units, removed)
    hazard = hazards(at_risk)
    if plan.adaptive_time:  # this changes nothing up to the first failure after that time
        removed = np.where(hazard > hazard_at(plan.adaptive_time), 0, removed)
        at_risk = _at_risk(units, removed)
        hazard = hazards(at_risk)

    if plan.end_time:
        seen = np.sum(hazard <= hazard_at(plan.end_time), axis=0)
        tests = _ended_by_time(experiment, mechanism, hazard, removed, at_risk, seen, failures)
    else:
        removed[-1] = at_risk[-1] - 1
        time = mechanism.inverse(hazard.T)
        tests = {"time": time, "failed": np.broadcast_to(True, time.shape)}
        if failures < units:
            tests["removed"] = np.broadcast_to(removed.T, time.shape)
    if entry:
        tests["entry"] = np.where(tests["time"] > 0, entry, 0.0)
    return LifeTests(**tests, group_size=plan.group_size)


def _ended_by_time(
    experiment: Experiment,
    mechanism: Mechanism,
    hazard: Floats,
    removed: Ints,
    at_risk: Ints,
    in_time: Ints,
    failures: int,
) -> dict[str, Any]:
    """Return the columns of tests in which ``in_time`` failures came before ``end_time``."""
    plan = experiment.plan
    by_failure = in_time < failures if plan.stop == "last" else in_time >= failures
    seen = np.where(by_failure, failures, in_time)
    rows = min(seen.max() + 1, len(hazard))
    row = np.arange(rows)[:, None]
    failed = row < seen
    # Survivors leave with the failure that ends the test, or else in a row of their own.
    censored = (row == seen) & ~by_failure & (at_risk[:rows] > 0)
    time = mechanism.inverse(np.where(failed, hazard[:rows], hazard[0]).T).T
    columns = {
        "time": np.where(failed, time, np.where(censored, plan.end_time or 0.0, 0.0)),
        "failed": failed,
        "count": np.where(censored, at_risk[:rows], 1),
    }
    if plan.last_failure:
        last = (row == seen - 1) & by_failure
        columns["removed"] = np.where(last, at_risk[:rows] - 1, removed[:rows] * failed)
    return {name: column.T for name, column in columns.items()}


def _at_risk(units: int, removed: Ints) -> Ints:
    """Return the units on test just before each failure."""
    gone: Ints = _running_total(removed + 1) - (removed + 1)
    return (units - gone).clip(0)


def _running_total(steps: NDArray[Any]) -> NDArray[Any]:
    """Add up along the first axis, in place."""
    if steps.shape[1] < 256:
        return np.cumsum(steps, axis=0, out=steps)
    for row in range(1, len(steps)):  # the same sums, which NumPy would not vectorise
        steps[row] += steps[row - 1]
    return steps
