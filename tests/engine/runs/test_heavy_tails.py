"""Exact laws decide the marks of a run, and no target is met by a meaningless MCSE."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import simstudy
from estimators.power_law import PlpBarLev, PlpCmle, PlpMle
from simstudy import Batch
from simstudy.generators.power_law import PowerLaw

SQUARES = {"mse", "rmse", "empirical_se", "model_se"}
MEANS = {"mean", "bias", "mre", "relative_bias", "width", "mean_lower", "mean_upper"}


def power_law(alpha, min_events=0, **keys):
    design = {"beta": 1, "alpha": alpha, "end_time": 1, "min_events": min_events}
    estimators = {"mle": {"name": "plp_mle"}}
    return {"generator": {"name": "power_law", **design}, "estimators": estimators, **keys}


def run(study, **keys):
    return simstudy.run(study, n_jobs=1, progress=False, **keys)


def marked(summary):
    return set(summary.loc[summary["heavy_tail"], "measure"])


@pytest.mark.parametrize(
    ("alpha", "min_events", "replications", "expected"),
    [
        (4, 0, 100, MEANS | SQUARES),
        (12, 2, 10_000, SQUARES),
        (3, 3, 1000, SQUARES),
        (3, 4, 10_000, set()),
        (12, 0, 100, set()),  # 0.2 replications are expected to have 3 failures or fewer
        (30, 0, 10_000, set()),
    ],
)
def test_the_law_of_the_count_decides_the_marks(alpha, min_events, replications, expected):
    summary = run(power_law(alpha, min_events), replications=replications)
    assert marked(summary) == expected
    assert not marked(summary[summary["parameter"] == "alpha_1"])


def test_tail_indices_are_the_chances_of_few_failures():
    design = PowerLaw(beta=[1, 1], alpha=[2, 3], end_time=1, systems=2)

    def chances(mean, *counts):
        return pytest.approx({n: stats.poisson.pmf(n, mean) for n in counts})

    assert PlpMle().tail_indices(design)["beta_2"] == chances(6, 1, 2, 3)
    assert PlpCmle().tail_indices(design)["beta_1"] == chances(4, 2, 3)
    assert PlpBarLev(common_shape=True, zeta=3).tail_indices(design)["beta"] == chances(10, 3)
    assert PlpMle().tail_indices(object()) == {}


def test_marks_do_not_depend_on_exact_or_on_who_writes_the_summary(same_bits):
    study = power_law(9, replications=1000, baseline="mle")
    study["estimators"]["own"] = {"name": Count}
    for shard in range(2):
        run(study, shard=shard, shards=2, output_dir="out")
    merged = simstudy.merge("out")
    same_bits(merged, run(study, exact=True).drop(columns="exact"))
    assert marked(merged.query("estimator == 'mle'")) == MEANS | SQUARES
    assert marked(merged.query("estimator == 'own'")) == {"mse_ratio"}


class Count:
    """A light-tailed, and poor, estimator of the shape."""

    def estimate(self, data):
        return {"beta_1": data.counts[:, 0] / 9}


@pytest.mark.parametrize("law", [{0: 1}, {2: 1.5}, {2: np.nan}, {"two": 1}, 3])
def test_a_bad_law_is_refused(law):
    class Wrong(Count):
        def tail_indices(self, generator):
            return {"beta_1": law}

    with pytest.raises(simstudy.errors.PluginError, match="tail_indices"):
        run(power_law(9) | {"estimators": {"wrong": {"name": Wrong}}})


def test_an_infinite_value_neither_meets_its_target_nor_spends_the_cap(caplog):
    summary = run(power_law(4), target_mcse={"bias": 0.05}, replications=10**9)
    count = summary.query("parameter == 'alpha_1' and measure == 'bias'").iloc[0]
    assert count["mcse"] <= 0.05
    assert count["n_used"] == 1750  # (2 / 0.05)^2 is 1,600
    run(power_law(4), target_mcse={"bias": 1e6})
    assert caplog.text.count("mle beta_1 bias: heavy-tailed with no finite value") == 2
    assert "alpha_1" not in caplog.text


def test_a_finite_value_without_an_mcse_gets_every_replication(caplog):
    summary = run(power_law(3, 3), target_mcse={"mse": 1e6}, replications=3000)
    assert set(summary["n_used"]) == {3000}
    assert "beta_1 mse: heavy-tailed, so its MCSE means nothing" in caplog.text
    assert set(run(power_law(3, 3), target_mcse={"bias": 1}, replications=3000)["n_used"]) == {1000}


class Quantiles:
    """Pareto quantiles of tail index 3.5, which a few thousand values cannot tell from 4."""

    def generate(self, rng, size):
        return Batch(rng.permutation((np.arange(size) + 0.5) / size) ** (-1 / 3.5), {"x": 0.0})


class Itself:
    def estimate(self, data):
        return {"x": data}


def test_a_tail_in_doubt_holds_the_run_up_unless_it_was_planned_in_format_1(caplog):
    study = {"generator": {"name": Quantiles}, "estimators": {"x": {"name": Itself}}}
    summary = run(study, target_mcse={"mse": 1e6}, replications=1500, output_dir="out")
    assert set(summary["n_used"]) == {1500}
    assert not marked(summary)
    assert "its tail may be heavy" in caplog.text

    run(study, target_mcse={"mse": 1e6}, replications=1000, output_dir="old")
    path = Path("old/manifest.json")
    manifest = json.loads(path.read_text())
    manifest["cells"][0]["replications"] = 1500
    path.write_text(json.dumps(manifest))
    assert simstudy.status("old")["planned"].tolist() == [1250]
    del manifest["cells"][0]["tail_indices"]
    path.write_text(json.dumps(manifest))
    assert set(simstudy.merge("old")["n_used"]) == {1000}


def test_a_share_of_0_is_judged_as_if_there_had_been_one():
    summary = run(power_law(30), target_mcse={"failure_rate": 1 / 1400}, replications=3000)
    assert set(summary["n_used"]) == {1500}
