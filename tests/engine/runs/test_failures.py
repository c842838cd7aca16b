"""A failed fit is a result; a broken plug-in is named."""

import sys
from pathlib import Path

import numpy as np
import pytest

import simstudy
from simstudy import Batch, Estimate, InputError, RunError


def test_failures_are_counted_by_reason_and_cost_nothing_else(toy):
    study = toy("first", "fragile", "Fragile", generator="Draw")
    summary = simstudy.run(study, keep_estimates=True, output_dir="out")
    x = simstudy.load("out", "estimates").query("estimator == 'first'")["estimate"].to_numpy()
    bias = summary.query("measure == 'bias'").set_index("estimator")
    assert bias["n_failed"].tolist() == [0, ((x > 2) | (x < 0)).sum(), (x > 2).sum()]
    assert bias["value"]["Fragile"] == pytest.approx(x[x <= 2].mean() - 1)

    failures = simstudy.load("out", "failures").query("estimator == 'fragile'")
    reasons = failures.set_index(failures["reason"].str.split(":").str[0])
    assert reasons["count"]["ValueError"] == (x > 2).sum()  # one reason, whatever its numbers
    assert reasons["count"]["ContractError"] == (x < -1).sum()
    assert reasons["count"]["the estimate is not finite"] == ((x >= -1) & (x < 0)).sum()
    assert reasons["kind"]["UserWarning"] == "warning"
    assert reasons["replications"]["ValueError"].tolist() == np.flatnonzero(x > 2)[:5].tolist()


def test_an_estimator_that_always_raises_stops_the_run_before_it_starts(toy):
    with pytest.raises(RunError, match=r"(?s)'bug'.*toy.py.*no_such_method"):
        simstudy.run(toy("mean", "bug"), replications=10**9)
    assert not Path("results").exists()


def test_one_hopeless_scenario_is_a_result(toy):
    summary = simstudy.run(toy("ratio", grid={"n": [1, 2]}, replications=50))
    assert summary.query("measure == 'failure_rate'")["value"].tolist() == [1, 0]


def batched(function):
    return type("Batched", (), {"estimate": staticmethod(function)})()


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (lambda data: data.mean(), "should return a dict"),
        (lambda data: {"mu": data}, "should be one number, as its truth is; found a vector"),
        (lambda data: {"mu": (1, 0, 2)}, "return Estimate"),
        (lambda data: {"mu": Estimate(1, se="small")}, "the se of 'mu'"),
        (lambda data: {"mue": 1}, "no truth for the estimand 'mue'. Did you mean 'mu'"),
        (batched(lambda data: {"mu": data.mean()}), "one value per replication"),
        (batched(lambda data: {"mu": data.mean(axis=0)}), r"\(7,\); found \(5,\)"),
        ("plp_mle", "does not fit the generator toy:draw: .*FailureLog"),
    ],
)
def test_a_wrong_result_names_the_estimator(toy, estimator, message):
    with pytest.raises(InputError, match=f"'mine'.*{message}"):
        simstudy.run(toy(estimators={"mine": estimator}))


class ShortRows:
    def generate(self, rng, size):
        return Batch(rng.normal(size=(3, size)), {"mu": 0.0})


@pytest.mark.parametrize(
    ("generator", "message"),
    [(lambda rng: rng.normal(size=3), r"should return \(data, "), (ShortRows, "array of 3 rows")],
)
def test_a_wrong_draw_names_the_generator(toy, generator, message):
    with pytest.raises(InputError, match=f"generator .*{message}"):
        simstudy.run(toy() | {"generator": generator})


def test_plain_functions_and_built_ins_mix_both_ways():
    from simstudy.generators.power_law import FailureLog

    def by_hand(log):
        times = log.time[log.cause == "pump"]
        assert set(log.system) <= {0, 1, 2}
        return {"beta_pump": len(times) / np.log(log.end[0] / times).sum()}

    def literal(rng):
        time = np.sort(4 * rng.random(rng.poisson(30)) ** (1 / 1.5))
        log = FailureLog(
            time, np.full(len(time), "pump"), np.zeros(len(time), int), np.array([4.0]), ("pump",)
        )
        return log, {"beta_pump": 1.5, "alpha_pump": 30}

    built_in = {"name": "power_law", "causes": ["pump", "seal"], "beta": [1.5, 1], "alpha": [9, 3]}
    for generator in built_in | {"end_time": 4, "systems": 3}, literal:
        study = {"generator": generator, "estimators": {"mine": by_hand, "mle": "plp_mle"}}
        summary = simstudy.run(study, replications=300, n_jobs=1)
        mse = summary.query("parameter == 'beta_pump' and measure == 'mse'")["value"]
        assert mse.iloc[0] == pytest.approx(mse.iloc[1], rel=1e-9)


@pytest.mark.parametrize(
    "odd", [lambda: sys.exit(0), lambda: 10**400, lambda: Estimate(1, notes="text")]
)
def test_an_odd_outcome_costs_only_its_replication(toy, odd):
    study = toy(estimators={"odd": lambda data: {"mu": odd() if data[0] > 2 else data[0]}})
    rate = simstudy.run(study, n_jobs=1).set_index("measure").loc["failure_rate"]
    assert abs(rate["value"] - 0.1587) < 4 * rate["mcse"]  # P(Z > 1)


def test_exploding_estimates_do_not_beat_the_baseline(toy):
    def explodes(data):
        value = 1e200 if data[0] > 2 else data[0]
        return {"mu": Estimate(value, se=abs(value))}

    study = toy(estimators={"explodes": explodes, "first": "toy:first"}, baseline="first")
    values = simstudy.run(study).query("estimator == 'explodes'").set_index("measure")["value"]
    assert not (values[["mse", "model_se", "mse_ratio"]] < 1e100).any()


def test_a_truth_that_is_given_only_sometimes(same_bits):
    def draw(rng):
        x = rng.normal()
        return x, {"always": 0.0} | ({"sometimes": 0.0} if x > 0 else {})

    study = {
        "generator": draw,
        "estimators": {"both": lambda x: {"always": x, "sometimes": x}},
        "replications": 40,
    }
    for shard in range(20):
        simstudy.run(study, shard=shard, shards=20, output_dir="out", n_jobs=1)
    same_bits(simstudy.merge("out"), direct := simstudy.run(study))
    always, sometimes = direct.query("measure == 'bias'")["n_used"]
    assert 0 < sometimes < always == 40


def test_an_estimator_may_reuse_its_output_array(toy, same_bits):
    def first(data, out=np.empty(16)):  # noqa: B008
        out[: len(data)] = data[:, 0]
        return {"mu": out[: len(data)]}

    estimator = batched(first)
    estimator.slice_size = 16
    reusing = simstudy.run(toy(estimators={"first": estimator}, generator="Draw"))
    same_bits(reusing, simstudy.run(toy("first", generator="Draw")))


@pytest.mark.parametrize("limits", [(1, 1, 1), (1, 1.5, 2)])
def test_a_table_counts_replications_that_failed_and_not_their_parameters(limits):
    def draw(rng, n):
        return rng.normal(size=n), dict.fromkeys("abc", 0)

    def estimator(data):
        pairs = zip("abc", limits, strict=True)
        return {name: np.nan if data[0] > limit else data[0] for name, limit in pairs}

    study = {"generator": {"name": draw}, "grid": {"n": [1, 2]}, "estimators": {"e": estimator}}
    summary = simstudy.run(study, replications=300, n_jobs=1)
    of_a = summary[(summary["parameter"] == "a") & (summary["measure"] == "bias")]
    count = f"{'at least ' * (limits[1] > 1)}{of_a['n_failed'].sum()} failures"
    assert f"e (a, b, c), {count}:" in simstudy.table(summary)
