"""p-values, values, choices, vectors, and what an estimate may leave to simstudy."""

import os
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

import simstudy
from simstudy import Batch, Choice, Estimate, InputError, PValue, Value
from simstudy.engine.workers import scheduler
from simstudy.measures.tally import MOST_LABELS


class Normal:
    block_size = 512

    def __init__(self, n=5, mu=0.5):
        self.n, self.mu = n, mu

    def generate(self, rng, size):
        truth = {"mu": self.mu, "b": np.full(3, self.mu), "c": pd.Series({"x": 1.0, "y": 2.0})}
        return Batch(rng.normal(self.mu, 1, (size, self.n)), truth)


def normal(rng, n=5, mu=0.5):
    truth = {"mu": mu, "b": (mu,) * 3, "c": pd.Series({"x": 1.0, "y": 2.0})}
    return rng.normal(mu, 1, n), truth


def run(estimators, generator=Normal, replications=600, **keys):
    run_keys = {k: keys.pop(k) for k in list(keys) if k not in ("grid", "null_values", "baseline")}
    study = {"generator": {"name": generator}, "estimators": estimators, **keys}
    return simstudy.run(study, replications=replications, n_jobs=1, **run_keys)


def figures(summary, column="value"):
    return summary.set_index(["estimator", "parameter", "measure"]).sort_index()[column]


def batched(function):
    return type("Batched", (), {"estimate": staticmethod(function)})()


def t_tests(data):
    n = data.shape[-1]
    t = data.mean(axis=-1) / data.std(axis=-1, ddof=1) * np.sqrt(n)
    return {"zero": PValue(2 * stats.t.sf(abs(t), n - 1))}


def test_size_and_power_are_those_of_the_noncentral_t():
    grid = {"n": [4, 30], "mu": [0, 0.5]}
    summary = run({"t": batched(t_tests)}, replications=40_000, grid=grid)
    rates = summary[summary["measure"] == "rejection_rate"]
    assert set(summary["measure"]) == {"rejection_rate", "failure_rate"}
    assert len(rates) == 4
    for row in rates.itertuples():
        law, critical = stats.nct(row.n - 1, row.mu * np.sqrt(row.n)), stats.t.isf(0.025, row.n - 1)
        assert abs(row.value - law.sf(critical) - law.cdf(-critical)) < 4 * row.mcse


def everything(data):
    """Serves one data set and a batch alike. Each result fails on some."""
    x, y = data[..., 0], data[..., 1]
    spoilt = np.where(y > 2, np.nan, x)
    return {
        "test": PValue(ndtr(spoilt), notes={"y is large": y > 2}),
        "count": Value(np.round(spoilt)),
        "sign": Choice(np.where(y > 2, -1, x > 0)[()], among=["minus", "plus", "never"]),
        "whole": Choice(np.round(spoilt)),
        "mu": Estimate(spoilt, abs(y), df=3, p_value=ndtr(y)),
        "b": Estimate(data[..., :3], 1.0),
    }


def test_each_kind_gives_its_definition_plain_or_batched():
    seen = []

    def spy(data):
        seen.append(data.copy())
        return {"mu": data[:, 0]}

    summary = run({"plain": everything, "batched": batched(everything), "spy": batched(spy)})
    found, mcse = figures(summary), figures(summary, "mcse")
    pd.testing.assert_series_equal(found["plain"], found["batched"], rtol=1e-12)
    data = np.concatenate(seen[-4:])[:600]  # the first slice of 512 comes in three parts
    x, y = data[data[:, 1] <= 2, :2].T
    expected = {
        ("test", "rejection_rate"): np.mean(stats.norm.cdf(x) < 0.05),
        ("count", "mean"): np.round(x).mean(),
        ("count", "sd"): np.round(x).std(ddof=1),
        ("sign:minus", "share"): np.mean(x <= 0),
        ("sign:never", "share"): 0,
        ("whole:-1", "share"): np.mean(np.round(x) == -1),
        ("mu", "coverage"): np.mean(abs(x - 0.5) <= stats.t.isf(0.025, 3) * abs(y)),
        ("mu", "rejection_rate"): np.mean(stats.norm.cdf(data[:, 1]) < 0.05),
        ("b_3", "coverage"): np.mean(abs(data[:, 2] - 0.5) <= stats.norm.isf(0.025)),
        **{(name, "failure_rate"): 1 - len(x) / 600 for name in ("test", "count", "sign", "whole")},
    }
    assert {key: found["plain"][key] for key in expected} == pytest.approx(expected, rel=1e-12)
    assert mcse["plain", "count", "mean"] == pytest.approx(stats.sem(np.round(x)))
    failures = simstudy.load(summary.attrs["output_dir"], "failures").set_index("parameter")
    assert failures.loc["test", "reason"].tolist() == ["y is large"] * 2
    assert failures.loc["sign", "count"].tolist() == [600 - len(x)] * 2


def moody(data):
    """Returns another kind from one data set to the next, or nothing."""
    kinds = [PValue(abs(data[1]) / 3), Value(data[1]), Choice(int(data[1])), np.nan, None]
    if data[2] > 2:
        raise ValueError("no")
    return {"any": kinds[int(abs(data[0]) * 100) % 5], "mu": [data[0], kinds[0]][int(data[3] > 0)]}


@pytest.mark.parametrize("generator", [normal, Normal])
def test_the_division_of_the_work_changes_no_bit(generator, same_bits, monkeypatch):
    estimators = {"moody": moody, "all": everything}
    keys = {"keep_estimates": True, "baseline": "all", "replications": 140}
    whole = run(estimators, generator, output_dir="whole", **keys)
    run(estimators, generator, output_dir="parts", **keys | {"replications": 1})
    monkeypatch.setattr(scheduler, "_TASK_SECONDS", 0.003)
    for shard in 2, 0, 1:
        run(estimators, generator, output_dir="parts", shard=shard, shards=3, **keys)
    same_bits(simstudy.merge("parts"), whole)
    same_bits(simstudy.load("parts", "failures"), simstudy.load("whole", "failures"))
    kept = [simstudy.load(folder, "estimates") for folder in ("whole", "parts")]
    order = ["estimator", "replication", "parameter"]
    same_bits(*(each.sort_values(order, ignore_index=True) for each in kept))
    signs = kept[0].loc[kept[0]["parameter"] == "sign", "choice"]
    assert figures(whole)["all", "sign:plus", "share"] == (signs == "plus").mean()


def test_a_label_that_one_scenario_never_picks_has_the_share_zero():
    pick = {"pick": lambda data: {"sign": Choice(data.mean() > 0)}}
    summary = run(pick, replications=50, grid={"mu": [-9, 9]})
    shares = summary[summary["measure"] == "share"]
    assert shares["parameter"].tolist() == ["sign:False", "sign:True"] * 2
    assert shares["value"].tolist() == [1, 0, 0, 1]


def test_labels_without_end_take_bounded_room():
    summary = run({"e": batched(lambda data: {"x": Choice(data[:, 0])})}, replications=3000)
    shares = summary[summary["measure"] == "share"]
    assert len(shares) == MOST_LABELS + 1
    assert shares["parameter"].iloc[-1] == "x:(other)"
    assert shares["value"].sum() == pytest.approx(1)


def test_what_is_no_p_value_is_a_failure_with_its_reason():
    summary = run({"e": lambda data: {"t": PValue(data[0])}})
    failures = simstudy.load(summary.attrs["output_dir"], "failures")
    assert failures["reason"].tolist() == ["the p-value is not between zero and one"]
    assert failures["count"][0] / 600 == figures(summary)["e", "t", "failure_rate"]
    assert failures["count"][0] / 600 == pytest.approx(2 * stats.norm.sf(0.5), abs=0.08)


@pytest.mark.parametrize("generator", [normal, Normal])
def test_a_series_is_matched_by_its_index(generator):
    buffer = np.zeros(3)

    def plain(data):
        buffer[:] = data[:3]
        se = pd.Series({"x": 10.0, "y": 20.0})
        return {"c": Estimate(pd.Series({"y": 2.5, "x": 0.75}), se), "b": pd.Series(buffer)}

    def frame(data):
        return {"c": pd.DataFrame({"y": 2.5, "x": 0.75}, range(len(data))), "b": data[:, :3]}

    found = figures(run({"plain": plain, "frame": batched(frame)}, generator, 100))
    for label in "plain", "frame":
        assert (found[label, "c_x", "bias"], found[label, "c_y", "bias"]) == (-0.25, 0.5)
    assert found["plain", "c_y", "model_se"] == 20
    assert found["plain", "b_1", "mse"] == pytest.approx(found["frame", "b_1", "mse"])


def test_an_estimator_may_ask_for_its_scenario():
    class Known:
        def estimate(self, data, scenario):
            return {"n": Value(np.full(len(data), scenario["n"]))}

    estimators = {
        "plain": lambda data, scenario: {"n": Value(scenario["n"] + scenario["mu"])},
        "batched": Known,
        "setting": {"name": lambda data, scenario: {"n": Value(scenario)}, "scenario": 1},
        "default": lambda data, scenario=2: {"n": Value(scenario)},
    }
    for generator in normal, Normal:
        summary = run(estimators, generator, 3, grid={"n": [5, 8]})
        means = summary.loc[summary["measure"] == "mean", "value"]
        assert means.tolist() == [5.5, 5, 1, 2, 8.5, 8, 1, 2]


def test_the_scenario_holds_the_values_that_the_generator_has():
    class Spread:
        def __init__(self, sd=(1,)):
            self.sd = sd

        def generate(self, rng, size):
            return Batch(rng.normal(0, self.sd[0], size), {})

    @dataclass
    class WithFactory(Spread):
        sd: list = field(default_factory=lambda: [3])

    estimators = {"known": lambda data, scenario: {"sd": Value(scenario["sd"][0])}}
    for generator, sd in (Spread, 1), (Spread([7]), 7), (WithFactory, 3), (WithFactory([5]), 5):
        summary = run(estimators, generator, 3)
        assert summary.loc[summary["measure"] == "mean", "value"].tolist() == [sd]


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"p": 0.5}, "no truth for the estimand 'p'.*PValue, Value or Choice"),
        ({"model": "weibull"}, r"Choice\(label\)"),
        ({"b": np.zeros(4)}, "no truth for the estimand 'b_4'"),
        ({"b": np.zeros((3, 3))}, "one number or a vector"),
        ({"b": Estimate(np.zeros(3), np.ones(2))}, "same elements"),
        ({"b": np.zeros(3), "b_1": 0}, "two of its results"),
        ({"m": Choice("c", among=["a", "b"])}, "cannot be c"),
        ({"t": PValue("small")}, "p_value of 't' should be one number"),
    ],
)
def test_a_result_of_the_wrong_form_is_refused(result, message):
    with pytest.raises(InputError, match=message):
        run({"e": lambda data: result})


def test_cpu_time_is_shown_but_is_no_row(caplog, monkeypatch):
    monkeypatch.setenv("NOW", "0")
    monkeypatch.setattr("time.process_time", lambda: float(os.environ["NOW"]))

    def costly(data, seconds):
        os.environ["NOW"] = str(float(os.environ["NOW"]) + seconds)
        return {"mu": 0}

    caplog.set_level("INFO")
    estimators = {
        "slow": {"name": costly, "seconds": 2},
        "quick": {"name": costly, "seconds": 1e-5},
    }
    for shard in 0, 1:
        run(estimators, baseline="slow", output_dir="out", shard=shard, shards=2)
    summary = run(estimators, baseline="slow", output_dir="out")
    assert summary.attrs["cpu_seconds"] == pytest.approx({"slow": 2, "quick": 1e-5}, rel=1e-3)
    assert "CPU time per replication: slow 2 s, quick 10 µs." in caplog.text
    assert not summary["measure"].str.contains("cpu|time").any()
