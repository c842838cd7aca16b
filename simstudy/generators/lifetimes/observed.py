"""Read off a life test's records how it was run, so that like tests can be drawn."""

from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.errors import InputError
from simstudy.generators.causes import Masking
from simstudy.generators.covariates import Covariate
from simstudy.generators.lifetimes.plan import Censoring, Experiment, Plan
from simstudy.generators.random_times import RandomTime

#: Each level of the covariates has a plan of its own if they are so few, with so many units each.
_MOST_LEVELS, _LEAST_UNITS = 30, 4


def observed_samples(test: LifeTest, discrete: bool = False) -> dict[str, Experiment]:
    """Return the experiment of each sample, or else of each level. A single one has no label."""
    if test.samples:
        parts = [test.of_sample(label) for label in test.samples]
        return dict(zip(test.samples, _experiments(parts, discrete), strict=True))
    levels = observed_experiments(test, discrete)
    digits = len(str(len(levels)))
    labels = [f"level_{k + 1:0{digits}}" for k in range(len(levels))] if levels[1:] else [""]
    return dict(zip(labels, levels, strict=True))


def observed_experiments(test: LifeTest, discrete: bool = False) -> list[Experiment]:
    """Return an experiment for each level of one sample's covariates, such as each stress.

    If the levels are many, there is one experiment, whose units have the observed covariates.
    """
    if not test.covariates:
        return [observed_experiment(test, discrete)]
    x = np.column_stack(list(test.covariates.values()))
    levels, which = np.unique(x, axis=0, return_inverse=True)
    if len(levels) > min(_MOST_LEVELS, test.leaving().sum() / _LEAST_UNITS):
        return _experiments([test], discrete)
    return _experiments(
        [test.take(np.flatnonzero(which == k)) for k in range(len(levels))], discrete
    )


def _experiments(parts: list[LifeTest], discrete: bool) -> list[Experiment]:
    """Return that of each part of a test, with its covariates.

    A part in which all units failed shows no end. It takes the one that all others have, if any.
    """
    found = [observed_experiment(part, discrete) for part in parts]
    ends = {each.plan.end_time for each in found if each.plan != Plan()}
    end = ends.pop() if len(ends) == 1 else None
    for k, part in enumerate(parts):
        units, covariates = part.leaving().astype(np.int64), {}
        for name, x in (part.covariates or {}).items():
            covariates[name] = Covariate(values=(x.repeat(units) if np.ptp(x) else x[:1]).tolist())
        ended = end and found[k].plan == Plan() and part.time.max() <= end
        plan = Plan(end_time=end) if ended else found[k].plan
        found[k] = replace(found[k], plan=plan, covariates=covariates)
    return found


def observed_masking(test: LifeTest) -> Masking | None:
    """Return how the causes of the failures were hidden."""
    failed = np.ones(len(test.time), bool) if test.failed is None else np.asarray(test.failed, bool)
    if not (test.causes and failed.any()):
        return None
    count = np.ones(len(failed), np.int64) if test.count is None else test.count
    return Masking.seen_in(test.candidates()[failed], count[failed])


def observed_experiment(test: LifeTest, discrete: bool = False) -> Experiment:
    """Return the simplest experiment that could have given these records.

    Units that leave only at failures show a progressive plan, and units that all leave at the last
    time a Type I plan, or Type II if that time is a failure's. Other losses are taken as random,
    with their Kaplan-Meier estimate as law. If times are ``discrete``, a tie shows nothing.
    """
    rows = LifeTests.from_datasets([test])

    def column(name: str, default: float) -> Any:
        given = getattr(rows, name)
        return np.full(rows.time.shape[1], default) if given is None else given[0]

    below, above = column("n_below", 0), column("n_above", 0)
    if (below + above).any():
        sets = int((below + above).max()) + 1
        records: Any = "lower" if below.any() else "upper"
        selected = Plan(ranked_sets=sets) if sets > 1 else Plan(records=records)
        return Experiment(len(below), selected, observed_masking(test))

    # Removed units get censored rows of their own.
    time, entry = np.tile(rows.time[0], 2), np.tile(column("entry", 0.0), 2)
    upper = np.tile(column("upper", np.nan), 2)
    count = np.append(column("count", 1), column("removed", 0))
    failed = np.append(rows.failed[0], np.zeros_like(rows.failed[0]))
    kept = (count > 0) & (failed | (time > entry) | (time < 0) | (discrete & (entry == 0)))
    time, entry, upper, count, failed = (c[kept] for c in (time, entry, upper, count, failed))
    if not len(time):
        raise InputError("no unit was observed, so no like data can be drawn.")
    if (count % 1).any():
        raise InputError(
            "some weights are not whole numbers of units, so no like data can be drawn."
        )

    plan: dict[str, Any] = {"group_size": test.group_size, "entry": _entry(entry, count)}
    if np.isnan(upper[failed]).all() and (failed.any() or test.upper is None):
        plan |= _exact(time, entry, failed, count, discrete)
    else:
        _require_ages(np.where(failed, upper, time))
        plan |= _inspected(time, upper, entry, failed, count)
    return Experiment(int(count.sum()), Plan(**plan), observed_masking(test))


def _entry(entry: Floats, count: Ints) -> RandomTime | float | None:
    if np.ptp(entry) == 0:
        return float(entry[0]) or None
    return RandomTime.among(*_shares(entry, count))


def _require_ages(ends: Floats) -> None:
    if (ends <= 0).any():
        raise InputError("no plan censors at a time of 0 or less, so no like data can be drawn.")


def _exact(
    time: Floats, entry: Floats, failed: Mask, count: Ints, discrete: bool
) -> dict[str, Any]:
    if failed.all():
        return {}
    ages, lost = time[failed], time[~failed]
    if discrete:
        ended = lost.min() == time.max() > 0
        _require_ages(lost + 1)
        losses = {"censoring": _losses(time - entry, failed, count)}
        return {"end_time": float(time.max())} if ended else losses
    if np.ptp(entry) == 0 and np.isin(lost, ages).all():
        ages = np.sort(np.repeat(ages, count[failed]))
        after = np.searchsorted(ages, lost, "right") - 1
        removals = np.bincount(after, count[~failed], len(ages)).astype(int).tolist()
        return {"failures": len(ages)} | ({"removals": removals} if any(removals[:-1]) else {})
    if lost.min() == time.max() == ages.max(initial=-np.inf):
        return {"failures": int(count[failed].sum())}
    _require_ages(lost)
    if lost.min() == time.max():
        return {"end_time": float(time.max())}
    return {"censoring": _losses(time - entry, failed, count)}


def _inspected(
    lower: Floats, upper: Floats, entry: Floats, failed: Mask, count: Ints
) -> dict[str, Any]:
    if np.isnan(upper[failed]).any():
        raise InputError(
            "some failure times are exact and some are intervals. "
            "No plan gives both, so no like data can be drawn."
        )
    leaves = np.where(failed, upper, lower)
    later = failed & (lower > entry)  # found working at an earlier inspection
    ages = np.union1d(lower[later], upper[failed])
    between = np.searchsorted(ages, upper[failed]) - np.searchsorted(ages, lower[failed], "right")
    if not between.any():
        plan: dict[str, Any] = {"inspections": np.union1d(ages, leaves.max()).tolist()}
        if np.any(leaves[~failed] < leaves.max()):
            plan["censoring"] = _losses(leaves - entry, failed, count)
        return plan
    if not later.any():  # each unit was looked at once
        return {"inspections": [], "censoring": Censoring.among(*_shares(leaves - entry, count))}
    raise InputError(
        "the intervals overlap, so the units had inspections of their own. "
        "The records do not show them all, and no like data can be drawn."
    )


def _shares(times: Floats, count: Ints) -> tuple[Floats, Floats]:
    distinct, which = np.unique(times, return_inverse=True)
    return distinct, np.bincount(which, count) / count.sum()


def _losses(follow_up: Floats, failed: Mask, count: Ints) -> Censoring:
    """Return the reverse Kaplan-Meier estimate of censoring. At a tie, the failures come first."""
    times, which = np.unique(follow_up, return_inverse=True)
    lost = np.bincount(which, count * ~failed)
    longer = count.sum() - np.cumsum(np.bincount(which, count))
    times, lost, longer = times[lost > 0], lost[lost > 0], longer[lost > 0]
    staying = np.cumprod(longer / (longer + lost))
    return Censoring.among(times, -np.diff(staying, prepend=1.0))
