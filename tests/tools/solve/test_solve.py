import io
import re
from math import ceil, sqrt
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats
from yaml import safe_load

import simstudy
from simstudy import InputError
from simstudy.engine.store.folder import read_manifest
from simstudy.engine.workers.scheduler import Scheduler
from simstudy.tools.solve.answers import answer_table
from simstudy.tools.solve.question import is_whole
from simstudy.tools.solve.rounds import Family

POWER, RANGE = {"rejection_rate": 0.8}, {"plan.n": (2, 200)}
# The z test has that power where shift * sqrt(n) is this.
NEEDED = stats.norm.ppf(0.95) + stats.norm.ppf(0.8)


def test_each_scenario_gets_its_answer_in_one_folder_that_show_reads(study, command):
    words = ["solve", study, "study.grid={shift: [0, 0.66, 3]}", "n_jobs=1"]
    words += ["--for", "plan.n=2:200", "--until", "rejection_rate=0.8", "output_dir=out"]
    answers = pd.read_csv(io.StringIO(command(*words, "--format", "csv").stdout))
    assert answers["shift"].tolist() == [0, 0.66, 3]
    assert answers["status"].tolist() == ["not reached", "found", "met from the start"]
    assert answers["plan.n"].fillna(0).tolist() == [0, ceil((NEEDED / 0.66) ** 2), 2]
    text = command(*words).stdout
    assert "The target is not reached" in " ".join(text.split())
    shown = simstudy.table("out", measures="rejection_rate", rows="plan.n", columns="shift")
    assert "partial" not in shown
    assert "\n15 " in shown


def test_a_falling_measure_of_a_continuous_setting_and_the_one_estimator_that_is_run(study):
    changes = {"grid": {"estimators.z.gain": [1, 2]}, "generator.plan.n": 10.0}
    answers = simstudy.solve(
        study, RANGE, {"rmse": 0.3}, estimator="z/gain=1", overrides=changes, n_jobs=1
    )
    (row,) = answers.to_dict("records")
    assert row["plan.n"] == pytest.approx(1 / 0.3**2, rel=0.02)
    assert 0 < row["plan.n_upper"] - row["plan.n_lower"] <= 0.02 * row["plan.n"]
    assert set(simstudy.load(answers.attrs["output_dir"])["estimator"]) == {"z/gain=1"}


def test_an_inequality_says_which_side_meets_the_target(study, command):
    def said(until):
        words = ["solve", study, "n_jobs=1", "--for", "plan.n=50:200", "--until", until]
        return " ".join(command(*words).stdout.split())

    assert "'mean<=0.9' or 'mean>=0.9'" in said("mean=0.9")
    assert "The target is met from the start" in said("mean<=0.9")
    assert "The target is not reached" in said("mean >= 0.9")


def test_an_answer_at_which_many_fits_fail_says_so(study):
    changes = {"estimators.z.name": "normal_mean:Positive", "generator.shift": 0}
    answers = simstudy.solve(study, RANGE, "rmse<=0.3", overrides=changes, tolerance=3, n_jobs=1)
    assert answers["failure_rate"][0] == pytest.approx(0.5, abs=4 * sqrt(0.25 / 200))
    assert re.search(r"found; \d\d% of fits fail", answer_table(answers, "table"))


def test_another_estimators_work_in_the_folder_is_neither_used_nor_lost(study, same_bits, caplog):
    other = {"estimators": {"half": {"name": "normal_mean:Positive"}}, "grid": {"plan.n": [2, 25]}}
    options = {"n_jobs": 1, "replications": 3000}
    run = {**safe_load(Path(study).read_text()), **other, "name": "z"}
    before = simstudy.run(run, output_dir="shared", **options)
    caplog.clear()
    shared, alone = (
        simstudy.solve(study, RANGE, POWER, output_dir=folder, **options)
        for folder in ("shared", "alone")
    )
    same_bits(shared, alone)
    assert "Fits failed" not in caplog.text
    cells = read_manifest("shared")["cells"]
    assert [cell["replications"] for cell in cells if cell["estimator"] == "half"] == [3000] * 2
    after = simstudy.run(run, output_dir="shared", **options)
    same_bits(after[after["estimator"] == "half"].reset_index(drop=True), before)


def test_an_interrupted_search_goes_on_to_the_same_bits(study, monkeypatch, same_bits):
    def solved(folder):
        return simstudy.solve(study, RANGE, POWER, tolerance=2, n_jobs=1, output_dir=folder)

    whole, calls = solved("whole"), []

    def stop_in_third_round(scheduler):
        calls.append(scheduler)
        if len(calls) == 4:  # the first is the trial's
            raise KeyboardInterrupt
        run(scheduler)

    run = Scheduler.run
    with monkeypatch.context() as patch:
        patch.setattr(Scheduler, "run", stop_in_third_round)
        with pytest.raises(KeyboardInterrupt):
            solved("stopped")
    same_bits(solved("stopped"), whole)
    same_bits(simstudy.load("stopped"), simstudy.load("whole"))
    rounds, once = [], Family.run
    monkeypatch.setattr(Family, "run", lambda *a, **k: rounds.append(1) or once(*a, **k))
    same_bits(solved("whole"), whole)
    assert len(rounds) == 1


def test_a_larger_cap_goes_on_in_the_same_folder(study):
    first, second = (
        simstudy.solve(study, RANGE, POWER, replications=cap, n_jobs=1) for cap in (1500, 3000)
    )
    assert first["status"][0] == "stopped at the cap"
    assert first["replications"][0] <= 1500 < second["replications"][0] <= 3000
    assert first.attrs["output_dir"] == second.attrs["output_dir"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"over": {"plan.n": (9, 2)}}, "the smaller first"),
        ({"over": {"size": (2, 9)}}, "size"),
        ({"until": {"power": 0.8}}, "Power is rejection_rate"),
        ({"until": {"rejection_rate": 80}}, "between 0 and 1"),
        ({"until": "rejection_rate"}, "put it in quotes"),
        ({"until": "rejection_rate>0.8"}, "then <=, >= or ="),
        ({"until": "rmse<=nan"}, "then a number"),
        ({"until": {"rmse": "<=0.1"}}, "give text such as"),
        ({"until": {"relative_error_model_se": 1}}, "Add it to the study's 'measures'"),
        ({"estimator": "zz"}, "Did you mean 'z'"),
        ({"parameter": "mean"}, "no rejection_rate of 'mean'"),
        ({"overrides": {"grid": {"estimators.z.gain": [1, 2]}}}, "z/gain=1, z/gain=2. Choose"),
        ({"replications": 100}, "1,000 or more"),
        ({"target_mcse": {"bias": 0.1}}, "takes no 'target_mcse'"),
    ],
)
def test_a_bad_question_is_refused_before_anything_is_written(study, changes, message):
    with pytest.raises(InputError, match=message):
        simstudy.solve(study, **{"over": RANGE, "until": POWER, "n_jobs": 1, **changes})
    assert not Path("results").exists()


def test_a_built_in_setting_is_whole_only_if_it_is_a_count():
    study = {"generator": {"name": "power_law", "alpha": 3, "beta": 1, "end_time": 5}}
    study["estimators"] = {"mle": {"name": "plp_mle"}}
    assert is_whole(study, {}, "systems", (1, 50))
    assert not is_whole(study, {}, "end_time", (1, 50))
    assert not is_whole(study, {}, "alpha", (1, 50))


@pytest.mark.slow
def test_a_t_test_needs_64_per_group():
    class Samples:
        def __init__(self, n):
            self.n = n

        def generate(self, rng, size):
            return simstudy.Batch(rng.normal([[0], [0.5]], 1, (size, 2, self.n)), {})

    class Student:
        def estimate(self, data):
            return {"t": simstudy.PValue(stats.ttest_ind(data[:, 0], data[:, 1], axis=1).pvalue)}

    study = {"generator": {"name": Samples}, "estimators": {"t": {"name": Student}}}
    for seed in 1, 2, 3:
        assert simstudy.solve(study, {"n": (10, 300)}, POWER, seed=seed, n_jobs=1)["n"][0] == 64


@pytest.mark.slow
def test_the_interval_holds_the_answer_over_seeds_of_a_real_study(study):
    truth, seeds = NEEDED / sqrt(10), 60
    options = {"replications": 4000, "n_jobs": 1, "progress": False}
    answers = pd.concat(
        simstudy.solve(study, {"shift": (0.1, 3)}, POWER, seed=seed, **options)
        for seed in range(seeds)
    )
    held = (answers["shift_lower"] <= truth) & (truth <= answers["shift_upper"])
    assert held.mean() >= 0.95 - 3 * sqrt(0.95 * 0.05 / seeds)
    assert (answers["shift_upper"] - answers["shift_lower"]).max() < 0.15 * truth


@pytest.mark.slow
@pytest.mark.parametrize("until", ["bias=0.052", "mre<=1.052", "mse<=0.062"])
def test_the_interval_holds_the_exponential_rates_exact_answer(until):
    """From n failures the bias is 1 / (n - 1) and the MSE (n + 2) / ((n - 1) (n - 2))."""
    generator = {"name": "lifetimes", "distribution": "exponential", "parameters": {"rate": 1}}
    study, seeds = {"generator": generator, "estimators": {"mle": {"name": "mle"}}}, 20
    options = {"parameter": "rate", "replications": 20_000, "n_jobs": 1, "progress": False}
    answers = pd.concat(
        simstudy.solve(study, {"units": (2, 200)}, until, seed=seed, **options)
        for seed in range(seeds)
    )
    assert set(answers["status"]) <= {"found", "stopped at the cap"}
    held = (answers["units_lower"] <= 21) & (answers["units_upper"] >= 21)
    assert held.mean() >= 0.95 - 3 * sqrt(0.95 * 0.05 / seeds)


def test_an_engineers_name_for_a_quantile_is_understood_or_pointed_out():
    lives = {"name": "lifetimes", "distribution": "exponential", "parameters": {"rate": 1}}
    study = {"generator": lives | {"units": 9, "estimands": ["B10"]}, "estimators": ["mle"]}
    found = simstudy.solve(study, {"units": (5, 9)}, {"rmse": 1}, parameter="B10", n_jobs=1)
    assert found["parameter"].tolist() == ["quantile@0.1"]
    with pytest.raises(InputError, match=r"null_values: write quantile@0\.1 for B10"):
        simstudy.run(study | {"null_values": {"B10": 0.3}})
