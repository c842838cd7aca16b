"""A run fits what it is asked for, counted in data sets and not by the clock."""

import logging
import time
from dataclasses import dataclass

import pytest

import simstudy
from simstudy.engine.store import read_manifest
from simstudy.engine.workers import queue
from simstudy.estimators.general import point
from simstudy.estimators.general.bayes.estimator import Bayes

WEIBULL = {
    "name": "lifetimes",
    "distribution": "weibull",
    "parameters": {"shape": 1.5, "scale": 1},
    "units": 12,
    "estimands": ["mean"],
}
PRIOR = {"shape": {"gamma": [2, 1]}, "scale": {"gamma": [2, 1]}}
GENERAL = {
    "mle": {"name": "mle"},
    "profile": {"name": "mle", "interval": "profile"},
    "bootstrap": {"name": "mle", "interval": "bootstrap", "resamples": 200},
    "best": {"name": "best_fit", "distribution": ["weibull", "exponential"]},
    "bayes": {"name": "bayes", "prior": PRIOR},
}
FITTED = []


@pytest.fixture(autouse=True)
def _count_the_fits(monkeypatch):
    def counting(function):
        def counted(first, problem, *rest):
            FITTED.append(problem.size)
            return function(first, problem, *rest)

        return counted

    monkeypatch.setattr(point, "maximise", counting(point.maximise))
    monkeypatch.setattr(Bayes, "_results", counting(Bayes._results))
    # A plug-in that named this list would count as changed whenever the list is.
    monkeypatch.setattr(logging.getLogger("fits"), "filters", [lambda r: FITTED.append(r.size)])
    FITTED.clear()


def plain(test):
    return {"scale": test.time.mean()}


def slow(test):
    time.sleep(0.001)
    return plain(test)


@dataclass(frozen=True)
class Batched:
    def estimate(self, tests):
        logging.getLogger("fits").warning("", extra={"size": len(tests)})
        return {"scale": tests.time.mean(axis=1) + tests.time.std() * 1e-9}  # depends on its batch


def run(estimators, replications, baseline=None, **keys):
    study = {"generator": WEIBULL, "estimators": estimators, "baseline": baseline}
    return simstudy.run(study, replications=replications, **{"n_jobs": 1} | keys)


# Each is first tried on one data set. A bootstrap also fits its slice of 64, to draw from them.
@pytest.mark.parametrize(
    ("label", "fits"),
    [("mle", 6), ("profile", 6), ("bayes", 6), ("best", 12), ("bootstrap", 6 * 201 + 64)],
)
def test_five_replications_cost_five(label, fits):
    summary = run({label: GENERAL[label]}, 5)
    assert sum(FITTED) == fits
    assert read_manifest(summary.attrs["output_dir"])["cpu_spent"][label][1] == 5


def test_a_users_batched_estimator_starts_on_narrow_slices():
    summary = run({"own": Batched}, 5)
    assert max(FITTED) == 8
    assert read_manifest(summary.attrs["output_dir"])["cpu_spent"]["own"][1] == 8


def test_a_short_run_has_the_bits_of_a_long_one(same_bits):
    estimators = GENERAL | {"own": Batched, "plain": plain}
    keys = {"baseline": "own", "keep_estimates": True}
    for count in 1, 5, 70:
        grown = run(estimators, count, output_dir="grown", **keys)
    same_bits(grown, run(estimators, 70, output_dir="direct", **keys))
    same_bits(simstudy.load("grown", "estimates"), simstudy.load("direct", "estimates"))


@pytest.mark.parametrize("baseline", [GENERAL["profile"], Batched])
@pytest.mark.parametrize(("other", "count"), [(plain, 100), (plain, 3000), (slow, 300)])
def test_a_baseline_is_fitted_once(baseline, other, count, monkeypatch):
    monkeypatch.setattr(queue, "_LONGEST_JOINT_SECONDS", 0.1)
    estimators = {"other": other, "base": baseline}
    run(estimators, count)
    alone = sum(FITTED)
    run(estimators, count, baseline="base")
    assert sum(FITTED) == 2 * alone


def test_tasks_that_are_shared_with_the_baseline_change_no_bit(same_bits, monkeypatch):
    estimators = {"plain": plain, "own": Batched, "mle": GENERAL["mle"]}
    estimators["few"] = {"name": "mle", "interval": "bootstrap", "resamples": 20}
    joint = run(estimators, 2500, baseline="mle", output_dir="joint")
    for shard in range(3):
        run(estimators, 2500, baseline="mle", output_dir="shards", shards=3, shard=shard)
    same_bits(simstudy.merge("shards"), joint)
    monkeypatch.setattr(queue.TaskQueue, "_too_long_together", lambda self, stretch: True)
    same_bits(run(estimators, 2500, baseline="mle", output_dir="apart"), joint)
