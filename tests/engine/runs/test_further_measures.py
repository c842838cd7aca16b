"""The key `measures`, estimators in the grid, and changes that kept estimates make cheap."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import InputError
from simstudy.engine.store.checkpoints import Checkpoints
from simstudy.engine.store.work import StoredWork

ALL = ["mae", "interval_score", "relative_precision", "relative_error_model_se"]


def scaled(estimate, truth, c=1):
    """A multiple of the squared error."""
    return c * (estimate - truth) ** 2


def figures(summary):
    return summary.set_index(["estimator", "measure"]).sort_index()


def test_measures_appear_only_on_request_and_change_no_other_row(toy, same_bits):
    study = toy("mean", "fragile", "Noisy", baseline="mean")
    before = simstudy.run(study)
    measures = {**dict.fromkeys(ALL), "twice": {"name": scaled, "c": 2}}
    after = simstudy.run({**study, "measures": measures})
    assert set(after["measure"]) - set(before["measure"]) == set(measures)
    same_bits(after[~after["measure"].isin(measures)].reset_index(drop=True), before)
    found = figures(after)[["value", "mcse"]]
    for label in "mean", "fragile":
        assert found.loc[label, "twice"].tolist() == pytest.approx(2 * found.loc[label, "mse"])
    # The mean of five standard normal errors, beside one such error.
    exact = {"mae": np.sqrt(2 / np.pi / 5), "relative_error_model_se": 0, "relative_precision": 0}
    exact = {("mean", measure): value for measure, value in exact.items()}
    for key, value in {**exact, ("Noisy", "relative_precision"): 100 * (0.2 / 3 - 1)}.items():
        assert abs(found.loc[key, "value"] - value) <= 4 * found.loc[key, "mcse"]


def test_bias_eliminated_coverage_keeps_the_estimates_that_it_needs(toy):
    def biased(data):
        return {"mu": simstudy.Estimate(data.mean() + 9, len(data) ** -0.5)}

    study = toy(estimators={"e": biased}, measures=["bias_eliminated_coverage"])
    found = figures(simstudy.run(study)).loc["e"]
    row = found.loc["bias_eliminated_coverage"]
    assert found["value"]["coverage"] == 0
    assert abs(row["value"] - 0.95) < 4 * row["mcse"]


def test_an_infinite_or_wild_loss_is_marked(toy):
    losses = {
        "infinite": lambda estimate: np.exp(1e4 * (estimate > 2)),
        "wild": lambda estimate, truth: (estimate - truth) ** -2,
        "tame": lambda estimate: estimate,
    }
    found = figures(simstudy.run(toy("Mean", generator="Draw", measures=losses))).loc["Mean"]
    assert found["heavy_tail"][list(losses)].tolist() == [True, True, False]
    assert (found["value"]["infinite"], found["n_used"]["infinite"]) == (np.inf, 1500)


def test_a_users_loss_can_be_a_target(toy):
    study = toy("Mean", generator="Draw", measures={"own": scaled}, replications=10**6)
    row = figures(simstudy.run(study, target_mcse={"own": 0.005})).loc["Mean", "own"]
    assert 0.004 < row["mcse"] <= 0.005


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        (["mea"], "Did you mean 'mae'"),
        ({"mae": {"c": 1}}, "has no settings"),
        ({"mse": scaled}, "another label"),
        ({"absolute": "mae"}, "its own name"),
        ({"own": {"name": scaled, "d": 1}}, "unknown setting 'd'"),
        ({"own": lambda: 1}, "should name some of"),
        ({"own": lambda estimate: estimate.mean()}, "a loss for each replication"),
        ({"own": lambda estimate: estimate - estimate.mean()}, "does not depend on the others"),
        (["relative_precision"], "needs a 'baseline'"),
        (3, "a list of names"),
    ],
)
def test_a_bad_measure_is_refused_before_any_work(toy, measures, message):
    with pytest.raises(InputError, match=message):
        simstudy.run(toy(measures=measures))
    assert not Path("results").exists()


def shrunk(data, lam=0, by="mean"):
    return {"mu": getattr(np, by)(data) / (1 + lam)}


def test_the_grid_sweeps_an_estimator_on_the_same_data(toy):
    estimators = {"ridge": {"name": shrunk}, "mean": "toy:mean"}
    grid = {"n": [3, 9], "estimators.ridge.lam": [0, 1]}
    study = toy(estimators=estimators, grid=grid, replications=50, baseline="ridge/lam=0")
    summary = simstudy.run(study, output_dir="out")
    means = summary[summary["measure"] == "mean"]
    assert means["estimator"].tolist() == ["ridge/lam=0", "ridge/lam=1", "mean"] * 2
    assert means["estimators.ridge.lam"].fillna(-1).tolist() == [0, 1, -1] * 2
    for whole, half, mean in means["value"].to_numpy().reshape(2, 3):
        assert whole == mean == pytest.approx(2 * half, rel=1e-14)
    replayed = simstudy.replay("out", "n=3", 7, estimators=["ridge"], study=study)
    assert replayed.estimates["estimator"].tolist() == ["ridge/lam=0", "ridge/lam=1"]
    fixed = simstudy.run(study, overrides={"estimators.ridge.lam": 3, "baseline": None})
    assert set(fixed["estimator"]) == {"ridge", "mean"}
    estimators["ridge"] = {"name": shrunk, "by": "median"}
    with pytest.raises(InputError, match=r"redo=\[ridge\]"):
        simstudy.run(study, output_dir="out")
    assert not simstudy.run(study, output_dir="out", redo="ridge").equals(summary)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grid": {"estimators.rigde.lam": [1]}}, "Did you mean 'ridge'"),
        ({"grid": {"estimators.ridge.lamb": [1]}}, "Did you mean 'lam'"),
        ({"grid": {"estimators.ridge.lam": [1, 1.0]}}, "twice"),
        ({"grid": {"estimators.ridge.lam": range(1001)}}, "limit is 1,000"),
        ({"grid": {"estimators.ridge.lam": range(500), "n": range(500)}}, "limit is 200,000"),
        ({"grid": {"estimators.ridge.lam": [1]}, "baseline": "ridge"}, "such as 'ridge/lam=1'"),
        ({"scenarios": [1, 2]}, "should hold settings"),
        ({"scenarios": [{"n": 1}, {"n": 1}]}, "listed twice"),
    ],
)
def test_a_bad_grid_or_list_is_refused(toy, keys, message):
    with pytest.raises(InputError, match=message):
        simstudy.run(toy(estimators={"ridge": shrunk}, **keys))


def test_scenarios_may_be_a_list_or_a_data_frame(toy, same_bits):
    listed = [{"n": 3}, {"mu": 2.5}, {"n": 4, "mu": 0.5}]
    named = dict(zip(["n=3", "mu=2.5", "n=4/mu=0.5"], listed, strict=True))
    expected = simstudy.run(toy(scenarios=named), replications=5)
    for scenarios in listed, pd.DataFrame(listed), pd.DataFrame(listed, index=list(named)):
        same_bits(simstudy.run(toy(scenarios=scenarios), replications=5, overwrite=True), expected)


CHANGES = {
    "baseline": "fragile",
    "null_values": {"mu": 0.5},
    "measures": {**dict.fromkeys(ALL), "bias_eliminated_coverage": {}, "own": scaled},
}


@pytest.fixture
def kept(toy):
    return toy("mean", "fragile", "Noisy", "Fragile", generator="Draw", grid={"n": [2, 5]})


@pytest.fixture
def no_work(monkeypatch):
    return lambda: monkeypatch.setattr(StoredWork, "add", lambda *_: pytest.fail("it was rerun"))


@pytest.mark.parametrize("folder", ["out", None])
def test_another_baseline_null_or_measure_needs_no_rerun(kept, no_work, same_bits, folder, caplog):
    fresh = simstudy.run(kept | CHANGES, output_dir="fresh")
    first = simstudy.run(kept, keep_estimates=True, output_dir=folder)
    no_work()
    changed = simstudy.run(kept | CHANGES, output_dir=folder)
    same_bits(changed, fresh)
    for table in "failures", "estimates":
        found, expected = (simstudy.load(f, table) for f in (changed.attrs["output_dir"], "fresh"))
        same_bits(found, expected)
    same_bits(simstudy.run(kept, keep_estimates=True, output_dir=folder), first)
    assert "ignored" not in caplog.text


@pytest.mark.parametrize("step", ["save", "drop"])
def test_a_reassessment_survives_a_kill_and_can_be_extended(kept, same_bits, monkeypatch, step):
    simstudy.run(kept, keep_estimates=True, output_dir="out", replications=300)
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, step, lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            simstudy.run(kept | CHANGES, output_dir="out", replications=300)
    with pytest.raises(InputError, match="not finished"):
        simstudy.load("out")
    extended = simstudy.run(kept | CHANGES, output_dir="out", replications=600)
    same_bits(extended, simstudy.run(kept | CHANGES, replications=600))


def test_what_stands_in_the_way_of_a_reassessment_is_named(toy):
    simstudy.run(toy(), output_dir="plain", replications=9)
    with pytest.raises(InputError, match=r"mae is asked for here alone.*keep_estimates=true"):
        simstudy.run(toy(measures=["mae"]), output_dir="plain", replications=9)
    simstudy.run(toy(), output_dir="kept", replications=9, keep_estimates=True)
    with pytest.raises(InputError, match="Add 'first' to the run first"):
        simstudy.run(toy("mean", "first", baseline="first"), output_dir="kept", replications=9)
    with pytest.raises(InputError, match="once without shards"):
        simstudy.run(toy(measures=["mae"]), output_dir="kept", shard=0, shards=2)
