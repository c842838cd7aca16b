"""`draw` and `estimator`, against a run's own data and estimates."""

import inspect
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy import EventHistory, InputError, LifeTest
from simstudy.study.schema import RunOptions

WEIBULL = {"name": "lifetimes", "distribution": "weibull", "parameters": {"shape": 2, "scale": 1}}
CAUSES = {x: {"distribution": "exponential", "parameters": {"rate": 1}} for x in "ab"}
REPAIR = {"name": "repairable", "intensity": "power_law", "parameters": {"shape": 2, "scale": 1}}
GENERATORS = {
    "progressive": {**WEIBULL, "units": 20, "plan": {"failures": 12, "removals": "early"}},
    "inspected": {**WEIBULL, "units": 40, "plan": {"inspections": [0.5, 1, 1.5]}},
    "late": {**WEIBULL, "units": 30, "plan": {"entry": {"uniform": [0, 0.5]}, "end_time": 1.5}},
    "groups": {**WEIBULL, "units": 20, "plan": {"group_size": 3}},
    "samples": {
        **WEIBULL,
        "units": 15,
        "samples": {x: {"parameters": {"shape": 1, "scale": 2}} for x in "xy"},
        "parameters": {},
    },
    "covariate": {
        **WEIBULL,
        "units": 30,
        "covariates": {"x": {"normal": [0, 1], "time_effect": 1}},
    },
    "masked": {"name": "lifetimes", "causes": CAUSES, "units": 30, "masking": {"probability": 0.3}},
    "fleet": {**REPAIR, "systems": 3, "end_time": 3},
    "truncated": {**REPAIR, "systems": 2, "failures": 6},
    "maintained": {**REPAIR, "systems": 3, "end_time": 4, "entry": 1},
}


def kept(summary, **whose):
    rows = simstudy.load(summary.attrs["output_dir"], "estimates")
    return rows[(rows[list(whose)] == list(whose.values())).all(axis=1)]


@pytest.mark.parametrize("design", GENERATORS)
def test_a_drawn_data_set_is_the_runs_and_gives_its_estimates(design):
    study = {"generator": GENERATORS[design], "estimators": ["mle"], "seed": 5}
    rows = kept(simstudy.run(study, replications=9, keep_estimates=True), replication=7)
    data, mle = simstudy.draw(study, replication=7), simstudy.estimator("mle")
    one, batch = mle(data), mle(simstudy.draw(study, replication=range(3, 9)))
    law = {"intensity": "power_law"} if isinstance(data, EventHistory) else {}
    law = {"distribution": "exponential"} if design == "masked" else law
    table = simstudy.fit(data, "mle", settings=law).set_index("parameter")
    assert list(one) == list(rows["parameter"])
    for row in rows.itertuples():
        name = row.parameter
        assert data.truth[name] == row.truth
        assert (one[name].estimate, one[name].upper) == pytest.approx((row.estimate, row.upper))
        assert batch[name].lower[4] == pytest.approx(row.lower)
        assert table.loc[name, "estimate"] == pytest.approx(row.estimate, rel=1e-6)


def test_draw_makes_no_folder_and_follows_the_seed_and_the_scenario():
    study = {"generator": WEIBULL, "grid": {"units": [5, 8], "parameters.scale": [1, 2]}}
    data = simstudy.draw(study, "parameters.scale=2/units=8")
    assert isinstance(data, LifeTest)
    assert (len(data.time), data.truth["scale"]) == (8, 2)
    alone = simstudy.draw({**WEIBULL, "units": 8}, overrides={"generator.parameters.scale": 2})
    pd.testing.assert_frame_equal(alone.to_frame(), data.to_frame())
    assert pickle.loads(pickle.dumps(data)).truth == data.truth
    assert not np.isin(simstudy.draw({**WEIBULL, "units": 8}, seed=2).time * 2, data.time).any()
    assert not list(Path().iterdir())


@pytest.mark.parametrize("generator", [GENERATORS["masked"], GENERATORS["fleet"], "toy:draw"])
def test_a_batch_across_blocks_holds_each_replication(toy, generator):
    study = toy() if generator == "toy:draw" else generator
    batch = simstudy.draw(study, replication=range(1020, 1030))
    table = batch.to_frame()
    assert len(batch) == table["replication"].nunique() == 10
    for number in 1023, 1024:
        own = table[table["replication"] == number].drop(columns="replication")
        alone = simstudy.draw(study, replication=number).to_frame()
        pd.testing.assert_frame_equal(own.reset_index(drop=True), alone, check_dtype=False)


def test_truths_that_vary_have_a_row_for_each_replication():
    def own(rng):
        return (mu := rng.normal()) + np.zeros(2), {"mu": mu, "sd": 1}

    batch = simstudy.draw({"name": own}, replication=range(4))
    assert np.array_equal(batch.truth["mu"], batch.data[:, 0])
    assert batch.truth["sd"] == 1


def test_a_test_typed_by_hand_gives_scipys_fit():
    time, failed = [3.1, 4, 5.5, 7, 9, 9], [1, 1, 1, 1, 0, 0]
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData(time[:4], right=time[4:]), floc=0)
    found = simstudy.estimator("mle", distribution="weibull")(LifeTest(time, failed))
    assert (found["shape"].estimate, found["scale"].estimate) == pytest.approx((shape, scale), 1e-4)
    table = simstudy.fit(LifeTest(time, failed)).set_index("parameter")
    assert table.loc["shape", "estimate"] == pytest.approx(found["shape"].estimate)


def test_another_law_gives_its_own_parameters_and_a_failure_its_reason():
    data = simstudy.draw({**WEIBULL, "units": 9})
    found = simstudy.estimator("mle", distribution="lognormal")(data)
    assert found["mu"].estimate == pytest.approx(np.log(data.time).mean())
    none = simstudy.estimator("mle", distribution="weibull")(LifeTest([1, 2], [0, 0]))["shape"]
    assert np.isnan(none.estimate)
    assert len(none.notes) == 1


def test_choices_tests_and_tables_come_as_plain_values():
    data = simstudy.draw({**WEIBULL, "units": 200, "estimands": ["mean"]})
    chosen = simstudy.estimator("best_fit", distribution=["exponential", "weibull"])(data)
    assert chosen["model"].label == "weibull"
    ratio = simstudy.estimator("likelihood_ratio", hypothesis={"fixed": {"shape": 1}})(data)
    assert next(iter(ratio.values())).p_value < 1e-6
    log = simstudy.draw("plp_competing", "s2", 3)
    count = simstudy.estimator("plp_mle")(log)["alpha_1"].estimate
    assert count == (log.cause == "1").sum()


def test_wrappers_and_the_handle_itself_give_the_built_ins_figures(same_bits):
    profile = simstudy.estimator("mle", interval="profile")

    class Batched:
        def estimate(self, data, level, wanted_rows):
            return profile(data, level=level, wanted_rows=wanted_rows)

    estimators = {"named": {"name": "mle", "interval": "profile"}, "handle": profile}
    estimators |= {"batched": Batched, "plain": lambda data, level: profile(data, level=level)}
    study = {"generator": GENERATORS["progressive"], "estimators": estimators, "level": 0.8}
    values = simstudy.run(study, replications=40, n_jobs=1).groupby("estimator")["value"]
    for label in "handle", "batched", "plain":
        tolerance = 1e-6 if label == "plain" else 0
        np.testing.assert_allclose(values.get_group(label), values.get_group("named"), tolerance)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simstudy.estimator("mlee"), "Did you mean 'mle'"),
        (lambda: simstudy.estimator("mle", intervall="wald"), "Did you mean 'interval'"),
        (lambda: simstudy.estimator("mle")(np.ones(3)), r"LifeTest\(time, failed\)"),
        (lambda: simstudy.estimator("mle")(LifeTest([1, 2])), "Set distribution"),
        (lambda: simstudy.estimator("mle")(LifeTest([1, 2]), level=95), "between 0 and 1"),
        (lambda: simstudy.fit(LifeTest([1, 2], [1, 2])), "True or 1 for a failure"),
        (lambda: simstudy.estimator("mle")(LifeTest([1, 2], ["yes", "no"])), "True or 1"),
        (lambda: simstudy.estimator("mle")(LifeTest([1, 2], removed=[0, -1])), "negative"),
        (lambda: simstudy.estimator("mle")(LifeTest(np.ones((2, 3)))), "is one test"),
        (lambda: simstudy.draw("plp_competing"), "say which of"),
        (lambda: simstudy.draw("plp_competing", "s9"), "no scenario 's9'"),
        (lambda: simstudy.draw("plp_competing", "s1", -1), "whole number from 0"),
        (lambda: simstudy.draw("plp_competing", "s1", range(10**9)), "at most"),
        (lambda: simstudy.fit(simstudy.draw("plp_competing", "s1", range(2))), "one LifeTest"),
        (lambda: simstudy.run(replicatons=5), "Did you mean 'replications'"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_an_editor_sees_each_run_key_with_its_default():
    named = inspect.signature(simstudy.run).parameters
    assert {key: named[key].default for key in RunOptions.model_fields} == dict(RunOptions())
