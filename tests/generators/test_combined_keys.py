"""Every set of a watch's keys draws sensible data, or is refused for a reason that holds.

Each key is left out or given, in every combination, with a value picked at random. The quick tests
take a seeded sample of the combinations.
"""

import itertools
import math
import random

import numpy as np
import pytest

from simstudy.errors import InputError
from simstudy.study.plugins import define

UNITS, SIZE = 12, 40
WEIBULL = {"distribution": "weibull", "parameters": {"shape": 1.5, "scale": 2}}
LATE = {"distribution": "weibull", "parameters": {"shape": 2, "scale": 0.8}}
POWER_LAW = {"intensity": "power_law", "parameters": {"shape": 1.5, "scale": 1}}
PLAN = {
    "end_time": [0.4, 2.5, 6],
    "failures": [1, 3, UNITS],
    "stop": ["first", "last"],
    "removals": [[2, 0, 7], [2, 0, 7], "equal", {"probability": 0.3}],
    "adaptive_time": [0.2, 1],
    "group_size": [3],
    "censoring": [{"share": 0.4}, {"share": 0}, LATE, {"times": [1], "probabilities": [0.5]}],
    "inspections": [[], [1, 2, 3], [1, 2, 3]],
    "entry": [0, 0.5, LATE, {"times": [0.5, 2.8]}],
}
FLEET = {
    "systems": [2],
    "end_time": [3, [2, 4]],
    "failures": [2, [None, 4]],
    "stop": ["first", "last", "failures"],
    "entry": [0.5, [0, 2.5], LATE, {"times": [1, 3.5]}],
    "windows": [[[0, 1], [2, 3]], [[[1, 2]], [[0, 1], [1, 4]]]],
    "inspections": [[1, 2.5, 5], [[], [1]]],
    "maintenance": [{"every": 0.7, "rho": 0.5}, {"times": [1, 2, 5], "rho": 1}],
    "repair": [
        "minimal",
        "perfect",
        {"type": "ara", "rho": 0.4, "memory": "all"},
        {"type": "ara", "rho": 0.4, "memory": 2},
        {"type": "ari", "rho": 0.4},
    ],
    "covariates": [
        {"x": {"effect": 0.5, "values": [0, 1]}},
        {"x": {"effect": 1, "normal": [0, 1]}},
    ],
    "frailty": [{"variance": 0.5}],
    "causes": [{"a": POWER_LAW, "b": POWER_LAW}],
    "masking": [{"probability": 0.3}],
}


def combinations(values, count):
    rng = random.Random(1)
    sets = [keys for n in range(len(values) + 1) for keys in itertools.combinations(values, n)]
    for keys in rng.sample(sets * math.ceil(count / len(sets)), count):
        yield {key: rng.choice(values[key]) for key in keys}


def drawn(name, settings, faults):
    """Return data if there are no ``faults``. Otherwise the refusal must name one of them."""
    configure = define("generator", name, []).configure
    if reasons := [reason for reason, holds in faults.items() if holds]:
        with pytest.raises(InputError, match="|".join(reasons)):
            configure(settings)
        return None
    return configure(settings).target.generate(np.random.default_rng(1), SIZE).data


def earliest(entry):
    return min(entry.get("times", [0])) if isinstance(entry, dict) else entry


def last_failure(plan):
    implied = isinstance(plan.get("removals"), list) and "inspections" not in plan
    return plan.get("failures", len(plan["removals"]) if implied else None)


def latest_end(plan):
    end = plan.get("end_time", np.inf)
    ages = [*plan.get("inspections", ()), plan.get("end_time", 0)]
    final = (max(ages) or np.inf) if "inspections" in plan else np.inf
    return final if plan.get("stop") == "last" else min(end, final)


def survivors(plan):
    """The share of the units seen that outlive the test, by simulation."""
    entry, end, rng = plan.get("entry", 0), latest_end(plan), np.random.default_rng(1)
    if isinstance(entry, dict):
        entry = np.array(entry["times"]) if "times" in entry else 0.8 * rng.weibull(2, 20_000)
    entry = np.extract(entry < end, entry)
    chances = np.exp(plan.get("group_size", 1) * ((entry / 2) ** 1.5 - (end / 2) ** 1.5))
    return chances.mean() if len(entry) else 0


def plan_faults(plan):
    removals, ages, entry = plan.get("removals"), plan.get("inspections"), plan.get("entry", 0)
    failures, censoring = last_failure(plan), plan.get("censoring", {})
    listed, inspected, share = isinstance(removals, list), ages is not None, censoring.get("share")
    all_leave = share or "distribution" in censoring
    first_look = min([latest_end(plan), *([] if isinstance(entry, dict) else ages or [])])
    return {
        "give both": plan.get("stop") == "last" and not (failures and "end_time" in plan),
        "Give removals": "adaptive_time" in plan and not removals,
        "at failures or at inspections": removals and not (failures or inspected),
        "only when it leaves": ages == [] and not ("end_time" in plan or all_leave),
        "is a list or": inspected and isinstance(removals, str),
        r"each of the \d+ inspections": listed and inspected and len(ages) != len(removals),
        r"each of the \d+ failures": listed and not inspected and failures != len(removals),
        "nothing can be seen": first_look <= earliest(entry),
        "outlives the last inspection": share and inspected and survivors(plan) >= share,
    }


def check_tests(tests, plan):
    def column(name, default):
        own = getattr(tests, name)
        return np.full(tests.time.shape, default) if own is None else own

    real, entry = tests.failed | (tests.time > 0), column("entry", 0)
    units = ((column("count", 1) + column("removed", 0)) * real).sum(axis=1)
    all_enter = not isinstance(plan.get("entry"), dict)
    assert np.all(units == UNITS if all_enter else units <= UNITS)
    assert real.any()
    left = np.fmax(tests.time, column("upper", np.nan))
    assert np.all(np.isfinite(left) & (left <= latest_end(plan)))
    assert np.all(((earliest(plan.get("entry", 0)) <= entry) & (entry < left))[real])
    assert np.all(entry <= tests.time)
    if "inspections" in plan:
        assert np.all((tests.time < tests.upper) == tests.failed)
    elif (failures := last_failure(plan)) and plan.get("stop") != "last":
        assert np.all((column("count", 1) * tests.failed).sum(axis=1) <= failures)


@pytest.mark.parametrize("count", [512, pytest.param(20_000, marks=pytest.mark.slow)])
def test_a_plans_keys_combine(count):
    ran = 0
    for plan in combinations(PLAN, count):
        print(plan)
        tests = drawn("lifetimes", WEIBULL | {"units": UNITS, "plan": plan}, plan_faults(plan))
        if tests is not None:
            check_tests(tests, plan)
            ran += 1
    assert ran > count / 4


def limits(fleet):
    """Return the failure and the age that end each of two systems' watches; inf for none."""
    failures = np.array(fleet.get("failures", np.inf), dtype=float)
    ends = fleet.get("end_time", np.inf)
    return np.broadcast_arrays(np.where(np.isnan(failures), np.inf, failures), ends, [0, 0])[:2]


def fleet_faults(fleet):
    failures, ends = limits(fleet)
    repair, stop = fleet.get("repair", "minimal"), fleet.get("stop")
    by_age = np.isinf(failures) | (stop == "first")
    short_memory = isinstance(repair, dict) and repair.get("memory") != "all"
    inspected = "inspections" in fleet
    return {
        "windows replace": "windows" in fleet and fleet.keys() & {"end_time", "failures", "entry"},
        "give both": stop == "last" and not fleet.keys() >= {"end_time", "failures"},
        "give end_time": "windows" not in fleet and np.any(np.isinf(failures) & np.isinf(ends)),
        "entry must come before": np.any(by_age & (ends <= earliest(fleet.get("entry", 0)))),
        "no failure can end": inspected and "failures" in fleet,
        "need minimal repair": inspected and (repair != "minimal" or "maintenance" in fleet),
        "whole virtual age": "maintenance" in fleet and short_memory,
        "give causes": "masking" in fleet and "causes" not in fleet,
    }


def check_histories(histories, settings):
    fleet = histories.fleet
    windows, systems = fleet.watched(), len(fleet.end)
    assert len(fleet.time) > 0
    assert np.all(np.isfinite(fleet.end) & (fleet.end > 0))
    assert np.all((windows.start <= windows.stop) & (windows.stop <= fleet.end[windows.system]))
    time, lower = fleet.time[:, None], fleet.time if fleet.lower is None else fleet.lower
    within = (windows.start <= lower[:, None]) & (time <= windows.stop)
    assert np.all((within & (fleet.system[:, None] == windows.system)).sum(axis=1) == 1)
    if fleet.maintenance is not None:
        assert np.all(fleet.maintenance.time <= fleet.end[fleet.maintenance.system])
    if "windows" in settings:
        return
    failures, ends = (np.resize(each, systems) for each in limits(settings))
    counted = np.full(systems, np.inf)  # when the failure that may end each watch came
    for system in np.flatnonzero(np.isfinite(failures)):
        if len(own := fleet.time[fleet.system == system]) >= failures[system]:
            counted[system] = own[int(failures[system]) - 1]
    by_stop = {"first": np.minimum(counted, ends), "last": np.maximum(counted, ends)}
    expected = np.where(np.isinf(failures), ends, by_stop.get(settings.get("stop"), counted))
    assert np.array_equal(fleet.end, expected)


@pytest.mark.parametrize("count", [800, pytest.param(4 * 2**13, marks=pytest.mark.slow)])
def test_a_fleets_keys_combine(count):
    ran = 0
    for fleet in combinations(FLEET, count):
        print(fleet)
        law = {} if "causes" in fleet else POWER_LAW
        histories = drawn("repairable", law | fleet, fleet_faults(fleet))
        if histories is not None:
            check_histories(histories, fleet)
            ran += 1
    assert ran > count / 10
