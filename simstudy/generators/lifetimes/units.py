"""Draw a test unit by unit, where each has its own entry or loss, or is only inspected.

Arrays have the shape (data sets, units). The stream is used for the entries, the lifetimes, the
random censoring, and then the removals.
"""

from typing import Any

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.life_test import LifeTests
from simstudy.generators.lifetimes.plan import Experiment, Plan, RandomRemovals
from simstudy.generators.random_times import draw_entries
from simstudy.models.mechanism import Mechanism


def draw_by_unit(
    rng: np.random.Generator, experiment: Experiment, mechanism: Mechanism, size: int
) -> tuple[LifeTests, Floats]:
    """Return the tests without their causes, and the exact time of each row's failure."""
    plan, shape = experiment.plan, (size, experiment.units)
    entry = draw_entries(rng, plan.entry, shape)
    hazard = rng.standard_exponential(shape) / plan.group_size
    life = mechanism.inverse(hazard + mechanism.cumulative_hazard(entry) if plan.entry else hazard)
    leaves = np.full(shape, np.inf)
    if plan.censoring:
        leaves = entry + plan.censoring.at(rng.standard_exponential(shape))

    found = life  # when the failure would be noticed
    if plan.inspections is not None:
        edges = np.array([0, *plan.schedule, np.inf])
        interval = np.searchsorted(edges[1:-1], life)
        found = edges[interval + 1]
    if plan.removals is not None:
        _remove(rng, experiment, entry, life, found, leaves)
    last = np.full((size, 1), np.inf)
    if plan.last_failure:
        last = _failure_time(life, found, leaves, plan.last_failure)
    leaves = np.minimum(leaves, experiment.end(last))

    failed, seen = life <= leaves, leaves > entry
    columns = {"time": np.minimum(life, leaves), "failed": failed}
    if plan.inspections is not None:
        columns["time"] = np.where(failed, np.maximum(edges[interval], entry), leaves)
        columns["upper"] = np.where(failed, np.minimum(found, leaves), 0.0)
    if plan.entry:
        columns["entry"] = entry
    if len(mechanism.laws) > 1:  # each failure keeps its own row, to be given a cause
        columns["life"] = np.where(failed, life, 0.0)
    rows = _merged(columns, seen, may_tie=_may_tie(plan))
    if "upper" in rows:
        rows["upper"] = np.where(rows["failed"], rows["upper"], np.nan)
    life = rows.pop("life", rows["time"])
    return LifeTests(**rows, group_size=plan.group_size), life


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
    # The bits of times sort as the times do, and leave room to put failures before the censored.
    key = columns["time"].view(np.uint64) << np.uint64(1) | ~columns["failed"]
    key[~seen] = np.iinfo(np.uint64).max
    ties = [columns[name] for name in ("entry", "upper") if name in columns and may_tie]
    order = np.lexsort([*ties, key]) if ties else np.argsort(key, axis=1)
    order += np.arange(len(key))[:, None] * key.shape[1]
    seen = seen.take(order)
    columns = {name: column.take(order) * seen for name, column in columns.items()}
    if not may_tie:
        return columns

    new = np.zeros(key.shape, dtype=bool)
    new[:, 0] = True
    for column in columns.values():
        new[:, 1:] |= column[:, 1:] != column[:, :-1]
    first = np.flatnonzero(new)
    sizes = new.sum(axis=1, keepdims=True)
    filled = np.arange(sizes.max()) < sizes
    merged = {name: np.zeros(filled.shape, column.dtype) for name, column in columns.items()}
    for name, column in columns.items():
        merged[name][filled] = column.take(first)
    merged["count"] = np.ones(filled.shape, np.int64)
    merged["count"][filled] = np.where(seen.take(first), np.diff(first, append=new.size), 1)
    return merged
