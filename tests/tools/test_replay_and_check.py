import json
import pickle
import random
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import Estimate, InputError, catalogue
from simstudy.engine.replication.tasks import setups_of
from simstudy.study import load_study
from simstudy.tools import forecast


@pytest.mark.parametrize("generator", ["draw", "Draw"])
def test_replay_gives_the_runs_own_estimates(toy, generator, same_bits):
    study = toy("mean", "Mean", "noisy", "Noisy", generator=generator)
    simstudy.run(study, output_dir="out", keep_estimates=True)
    kept = simstudy.load("out", "estimates")
    for number in 0, 517, 1499:
        found = simstudy.replay("out", "default", number)
        rows = kept[kept["replication"] == number][found.estimates.columns]
        same_bits(found.estimates, rows.reset_index(drop=True))
        assert found.data.mean() == found.estimates["estimate"][0]
    assert simstudy.replay("out", "default", 10**12).data.shape == (5,)


def test_replayed_failure_times_give_the_batched_estimate():
    simstudy.run(only="s1", replications=10, output_dir="out")
    found = simstudy.replay("out", "s1", 987_654_321, estimators=["mle"])
    found.save("log.csv")
    times = pd.read_csv("log.csv").query("cause == 1")["time"]
    beta = found.estimates.set_index("parameter")["estimate"]["beta_1"]
    assert beta == pytest.approx(len(times) / np.log(5.5 / times).sum())


def test_replay_saves_the_latent_truth(toy):
    simstudy.run(toy(generator="draw_mu_too", replications=5), output_dir="out")
    data, beside = simstudy.replay("out", "default", 3).save("one.parquet")
    hidden = json.loads(beside.read_text())
    expected = hidden["truth"]["mu"] + np.array(hidden["latent"]["noise"])
    assert np.array_equal(pd.read_parquet(data)["data"], expected)


def test_functions_without_a_name_are_replayed_from_their_study(toy):
    study = toy(estimators={"last": lambda data: {"mu": data[-1]}}, replications=5)
    simstudy.run(study, output_dir="out")
    for given in study, None:  # the folder has a copy
        found = simstudy.replay("out", "default", 1, study=given)
        assert found.estimates["estimate"].item() == found.data[-1]


@pytest.mark.parametrize("labels", [["noisy"], ["mean", "noisy"]])
def test_replay_refuses_an_estimator_that_the_given_study_lacks(toy, labels):
    simstudy.run(toy("mean", "noisy", replications=5), output_dir="out")
    with pytest.raises(InputError, match="this study has no estimator 'noisy'"):
        simstudy.replay("out", "default", 1, estimators=labels, study=toy("mean"))


@pytest.mark.parametrize(
    ("scenario", "number", "message"),
    [
        ("defualt", 0, "Did you mean 'default'"),
        ("default", -1, "from 0"),
        ("default", "x", "whole"),
    ],
)
def test_replay_refuses_what_is_not_there(toy, scenario, number, message):
    simstudy.run(toy(replications=5), output_dir="out")
    with pytest.raises(InputError, match=message):
        simstudy.replay("out", scenario, number)


def remembering():
    seen = []

    def estimator(data):
        seen.append(data[0])
        return {"mu": max(seen)}

    return estimator


def locked(lock=threading.Lock()):  # noqa: B008
    return lambda data: {"mu": lock.locked()}


class SortsInPlace:
    def estimate(self, data):
        data.sort(axis=1)
        return {"mu": data[:, 0]}


@pytest.mark.parametrize("generator", ["draw", "Draw"])
@pytest.mark.parametrize(
    ("estimator", "failed"),
    [
        (lambda data: {"mu": np.random.default_rng().normal()}, "same seed, same result"),
        (lambda data: {"mu": data[0] + 0 * random.random()}, "no global random state"),
        (lambda data: {"mu": np.random.normal()}, "no global random state"),  # noqa: NPY002
        ("toy:sorts", "input unchanged"),
        (SortsInPlace, "input unchanged"),
        (remembering, "no state between calls"),
        (lambda data: {"mu": data}, "shapes"),
        (lambda data: {"mu": Estimate(0, lower=1, upper=-1)}, "lower <= upper"),
        (locked(), "picklable"),
        (lambda data: {"sigma": 1}, "estimands have truths"),
        ("toy:bug", "runs"),
    ],
)
def test_each_check_catches_its_fault(toy, generator, estimator, failed):
    estimator = remembering() if estimator is remembering else estimator
    study = toy(estimators={"good": "toy:noisy", "bad": estimator}, generator=generator)
    checks = simstudy.check(study).checks.query("not passed")
    assert failed in set(checks["check"])
    assert all(checks["plugin"].str.startswith("estimator bad"))


def test_a_generator_with_a_seed_of_its_own_is_caught(toy):
    study = toy() | {"generator": lambda: (np.random.default_rng(1).normal(size=3), {"mu": 0})}
    assert simstudy.check(study).checks.query("not passed")["check"].tolist() == ["uses its rng"]


def test_the_forecast_mcse_is_the_theoretical_one(toy):
    found = simstudy.check(toy("Mean", generator="Draw", replications=10**8)).forecast
    assert found.set_index("measure")["mcse"]["bias"] == pytest.approx((5e8) ** -0.5, rel=0.15)
    assert found.attrs["seconds"] > 0


@pytest.mark.parametrize("study", catalogue.studies())
def test_the_built_ins_pass(study, monkeypatch):
    monkeypatch.setattr(forecast, "_SCENARIOS_TIMED", 1)
    monkeypatch.setattr(forecast, "_PILOT_SECONDS", 0)
    for name in "PolyWeibullMle", "PolyWeibullType2":  # Whole slices are fitted, wanted or not.
        monkeypatch.setattr(f"simstudy.estimators.poly_weibull.{name}.slice_size", 8)
    checks = simstudy.check(study).checks
    assert checks["passed"].all(), checks.query("not passed").to_string()


def test_check_refuses_a_key_without_a_value(command):
    assert "should be KEY=VALUE" in command("check", "plp_competing", "baseline", status=2).stderr


def test_a_new_study_runs_and_passes_its_checks(command):
    command("new", "my study")
    assert "Coverage" in command("run", "my study.yaml", "replications=200").stdout
    assert "The run will take" in command("check", "my study.yaml", "replications=200").stdout
    Path("my_study.py").write_text("mine")
    Path("my study.yaml").unlink()
    assert "exists already" in command("new", "my study", status=2).stderr
    assert Path("my_study.py").read_text() == "mine"


def test_replay_gives_a_function_its_settings_as_they_were(toy):
    Path("typed.py").write_text("def draw(rng, a, b):\n    return [a, b], {'mu': rng.normal()}")
    study = toy("first", replications=3) | {
        "generator": {"name": "typed:draw", "a": 2.0, "b": np.inf}
    }
    simstudy.run(study, output_dir="out")
    assert repr(simstudy.replay("out", "default", 0).data) == "[2.0, inf]"


@pytest.mark.parametrize("pilot", [6, 60])
def test_the_forecasts_range_holds_the_true_mcse(toy, pilot):
    truths = {"bias": 0.2**0.5, "mse": 0.2 * 2**0.5, "coverage": (0.95 * 0.05) ** 0.5}
    setup = setups_of(load_study(toy("Mean")))["default"]
    held = dict.fromkeys(truths, 0)
    for seed in range(200):
        trees, _ = forecast._pilot(replace(setup, seed=seed), ("Mean",), pilot, allowed=60)
        for _, measure, _, low, high, size in forecast._expected(trees["Mean"], 10_000):
            assert size == pilot
            if measure in truths:
                held[measure] += low <= truths[measure] / 100 <= high
    assert min(held.values()) / 200 > 0.95 - 4 * (0.95 * 0.05 / 200) ** 0.5, held


def test_replay_takes_one_estimators_label_alone(toy):
    simstudy.run(toy("first", "Mean"), replications=3, output_dir="out")
    found = simstudy.replay("out", "default", 1, estimators="first")
    assert set(found.estimates["estimator"]) == {"first"}


def test_check_names_a_run_key_that_it_does_not_take(command):
    done = command("check", "plp_competing", "keep_estimates=true", status=2)
    assert "does not take the run key 'keep_estimates'" in done.stderr


def test_vectors_of_truths_and_limits_and_a_pickled_batch():
    def draw(rng):
        return rng.normal(size=5), {"b": np.array([1.0, 2.0])}

    def fit(data):
        return {"b": simstudy.Estimate(np.array([1, np.nan]), limit=np.array([np.nan, np.inf]))}

    batch = simstudy.draw({"name": draw}, replication=range(3))
    assert batch.truth == {"b_1": 1, "b_2": 2}
    assert pickle.loads(pickle.dumps(batch)).to_frame().equals(batch.to_frame())
    study = {"generator": draw, "estimators": {"fit": fit}}
    simstudy.run(study, replications=2, keep_estimates=True, output_dir="out")
    kept = simstudy.load("out", "estimates").set_index("parameter")["limit"]
    assert kept["b_1"].isna().all()
    assert list(kept["b_2"]) == [np.inf] * 2
