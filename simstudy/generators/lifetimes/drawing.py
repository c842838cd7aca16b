"""Draw the records of life tests, without their causes, in one of three ways.

`draw_in_order` draws order statistics, where all units share one observation window. With g groups
of k at risk, the cumulative hazard gains E / (k g) by the next failure, for a standard exponential
E (Renyi, 1953). Its arrays have the shape (failures, data sets), so that each step is one vector
operation. The stream is used for random removals, then for every E that the plan could need.

`draw_by_unit` serves where each unit has its own entry, loss or covariates, or is only inspected.
Its arrays have the shape (data sets, units). The stream is used for the entries, the
lifetimes, the random censoring, and then the removals.

`draw_selected` draws records and ranked sets, in the order in which they are observed.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.life_test import LifeTests, ranks_of_records
from simstudy.generators.lifetimes.plan import Experiment, Plan, RandomRemovals
from simstudy.generators.lifetimes.tabulated import times_at
from simstudy.generators.random_times import draw_entries
from simstudy.models.compiler.interface import column_of
from simstudy.models.mechanism import Mechanism

_WIDE = 256  # From so many data sets on, a loop over the rows is faster than NumPy's cumsum.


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
        time = times_at(mechanism, hazard.T)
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
    if plan.minimum_failures:
        by_failure |= in_time < plan.minimum_failures
        seen = np.maximum(seen, plan.minimum_failures)
    rows = min(seen.max() + 1, len(hazard))
    row = np.arange(rows)[:, None]
    failed = row < seen
    # Survivors leave with the failure that ends the test, or else in a row of their own.
    censored = (row == seen) & ~by_failure & (at_risk[:rows] > 0)
    time = times_at(mechanism, np.where(failed, hazard[:rows], hazard[0]).T).T
    columns = {
        "time": np.where(failed, time, np.where(censored, plan.end_time or 0.0, 0.0)),
        "failed": failed,
        "count": np.where(censored, at_risk[:rows], 1),
    }
    if plan.last_failure or plan.minimum_failures:
        last = (row == seen - 1) & by_failure
        columns["removed"] = np.where(last, at_risk[:rows] - 1, removed[:rows] * failed)
    return {name: column.T for name, column in columns.items()}


def _at_risk(units: int, removed: Ints) -> Ints:
    """Return the units on test just before each failure."""
    gone: Ints = _running_total(removed + 1) - (removed + 1)
    return (units - gone).clip(0)


def _running_total(steps: NDArray[Any]) -> NDArray[Any]:
    """Add up along the first axis, in place."""
    if steps.shape[1] < _WIDE:
        return np.cumsum(steps, axis=0, out=steps)
    for row in range(1, len(steps)):  # the same sums, which NumPy would not vectorise
        steps[row] += steps[row - 1]
    return steps


def draw_selected(
    rng: np.random.Generator, experiment: Experiment, mechanism: Mechanism, size: int
) -> LifeTests:
    """Return records or ranked sets, without their causes."""
    plan, shape = experiment.plan, (size, experiment.units)
    if plan.records:
        hazard = rng.standard_exponential(shape).cumsum(axis=1)
        if plan.records == "lower":  # that was -log F
            hazard = np.log1p(1 / np.expm1(hazard))
        below, above = ranks_of_records(np.arange(experiment.units)[::-1] > 0, plan.records)
    else:  # F has a beta law at an order statistic, so its odds are a ratio of gamma variables.
        sets = plan.ranked_sets or 1
        below = np.arange(experiment.units) % sets
        above = sets - 1 - below
        odds = rng.standard_gamma(below + 1, shape) / rng.standard_gamma(above + 1, shape)
        hazard = np.log1p(odds)
    failed, n_below, n_above = (np.broadcast_to(x, shape) for x in (True, below, above))
    return LifeTests(times_at(mechanism, hazard), failed, n_below=n_below, n_above=n_above)


def draw_by_unit(
    rng: np.random.Generator, experiment: Experiment, mechanism: Mechanism, size: int
) -> tuple[LifeTests, Floats]:
    """Return the tests without their causes, and the exact time of each row's failure.

    The rows get those of the mechanism's conditions that differ among the units.
    """
    plan, shape = experiment.plan, (size, experiment.units)
    entry = draw_entries(rng, plan.entry, shape)
    hazard = rng.standard_exponential(shape) / plan.group_size
    model = mechanism.model
    if model.discrete:
        entry = np.floor(entry)
    life = times_at(mechanism, hazard + mechanism.hazard_by_entry(entry) if plan.entry else hazard)
    leaves = np.full(shape, np.inf)
    if plan.censoring:
        leaves = entry + plan.censoring.at(rng.standard_exponential(shape))
    if model.discrete:
        leaves = np.floor(leaves)
    since = entry if model.is_positive else np.where(entry > 0, entry, -np.inf)

    found = life  # when the failure would be noticed
    if plan.inspections is not None:
        edges = np.array([0, *plan.schedule, np.inf])
        interval = np.searchsorted(edges[1:-1], life)
        found = edges[interval + 1]
    if plan.removals is not None:
        _remove(rng, experiment, since, life, found, leaves)
    leaves = np.minimum(leaves, experiment.end(partial(_failure_time, life, found, leaves)))

    failed = life <= leaves
    seen = leaves > since
    columns = {"time": np.minimum(life, leaves), "failed": failed}
    if plan.inspections is not None:
        columns["time"] = np.where(failed, np.maximum(edges[interval], entry), leaves)
        columns["upper"] = np.where(failed, np.minimum(found, leaves), 0.0)
    if plan.entry:
        columns["entry"] = entry
    varying = {name: x for name, x in mechanism.conditions.items() if np.ndim(x)}
    columns |= {column_of(name): x for name, x in varying.items()}
    if len(mechanism.laws) > 1:  # each failure keeps its own row, to be given a cause
        columns["life"] = np.where(failed, life, 0.0)
    rows = _merged(columns, seen, may_tie=not varying and (model.discrete or _may_tie(plan)))
    own = rows.pop("own")
    covariates = {name: rows.pop(column_of(name)) for name in varying}
    if "upper" in rows:
        rows["upper"] = np.where(rows["failed"], rows["upper"], np.nan)
    life = rows.pop("life", rows["time"])
    tests = LifeTests(**rows, group_size=plan.group_size, covariates=covariates or None)
    return replace(tests, own=own) if model.discrete else tests, life


def _failure_time(life: Floats, found: Floats, leaves: Floats, number: int) -> Floats:
    """Return when each test notices that failure, or inf; shape (data sets, 1)."""
    noticed = np.where(life <= leaves, np.minimum(found, leaves), np.inf)
    return np.partition(noticed, number - 1, axis=1)[:, number - 1, None]


def _remove(
    rng: np.random.Generator,
    experiment: Experiment,
    entry: Floats,
    life: Floats,
    found: Floats,
    leaves: Floats,
) -> None:
    """Make the removals, by bringing ``leaves`` forward."""
    plan, scheme = experiment.plan, experiment.plan.removals
    until = plan.adaptive_time or np.inf

    def at_risk(now: Floats | float) -> Mask:
        return np.asarray((entry < now) & (now < life) & (now < leaves) & (now <= until))

    if plan.inspections is None:
        # The last removal is the end of the test.
        for number, planned in enumerate(experiment.removals(rng, len(life)).T[:-1], 1):
            if planned.any():
                now = _failure_time(life, found, leaves, number)
                np.copyto(leaves, now, where=_pick(rng, at_risk(now), planned))
    elif isinstance(scheme, RandomRemovals):
        for age in plan.inspections:
            leaves[at_risk(age) & (rng.random(life.shape) < scheme.probability)] = age
    else:
        for age, planned in zip(plan.inspections, np.array(scheme), strict=True):
            if planned:
                leaves[_pick(rng, at_risk(age), planned)] = age


def _pick(rng: np.random.Generator, among: Mask, number: Ints) -> Mask:
    """Choose ``number`` units of each test at random, or all if there are fewer."""
    lots = np.where(among, rng.random(among.shape), 2.0)
    highest = np.sort(lots, axis=1)[np.arange(len(lots)), number - 1]
    return np.asarray(among & (lots <= np.where(number > 0, highest, -1.0)[:, None]))


def _may_tie(plan: Plan) -> bool:
    """Tell whether several units can have the same record."""
    listed = plan.censoring and plan.censoring.times
    return bool(listed or plan.schedule or plan.last_failure)


def _merged(columns: dict[str, Any], seen: Mask, may_tie: bool) -> dict[str, Any]:
    """Sort each test's rows by time, and count like ones. Unseen units become fillers."""
    ties = [columns[name] for name in ("entry", "upper") if name in columns and may_tie]
    if np.signbit(columns["time"]).any():
        order = np.lexsort([*ties, ~columns["failed"], columns["time"], ~seen])
    else:  # The bits of times sort as they do, and leave room to put failures before the censored.
        key = columns["time"].view(np.uint64) << np.uint64(1) | ~columns["failed"]
        key[~seen] = np.iinfo(np.uint64).max
        order = np.lexsort([*ties, key]) if ties else np.argsort(key, axis=1)
    order += np.arange(len(seen))[:, None] * seen.shape[1]
    seen = seen.take(order)
    columns = {name: column.take(order) * seen for name, column in columns.items()}
    if not may_tie:
        return columns | {"own": seen}

    new = np.zeros(seen.shape, dtype=bool)
    new[:, 0] = True
    for column in seen, *columns.values():
        new[:, 1:] |= column[:, 1:] != column[:, :-1]
    first = np.flatnonzero(new)
    sizes = new.sum(axis=1, keepdims=True)
    filled = np.arange(sizes.max()) < sizes
    merged = {name: np.zeros(filled.shape, column.dtype) for name, column in columns.items()}
    for name, column in columns.items():
        merged[name][filled] = column.take(first)
    merged["count"] = np.ones(filled.shape, np.int64)
    merged["count"][filled] = np.where(seen.take(first), np.diff(first, append=new.size), 1)
    return merged | {"own": np.arange(sizes.max()) < (new & seen).sum(axis=1, keepdims=True)}
