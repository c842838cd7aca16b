"""The model through the engine."""

import numpy as np
import pytest

import simstudy
from simstudy.study import load_study

FIVE = ["mle", "cmle", "jeffreys", "reference", "bar_lev"]
SHARES = ["coverage", "miss_below", "miss_above", "failure_rate"]


def assert_near_exact(summary, least_rows):
    rows = summary[np.isfinite(summary["exact"].astype(float)) & ~summary["heavy_tail"]]
    # The MCSE of a share that is never observed is 0, so shares take theirs from the exact value.
    share = rows["exact"].where(rows["measure"].isin(SHARES))
    mcse = np.sqrt(share * (1 - share) / rows["n_used"]).fillna(rows["mcse"])
    far = (rows["value"] - rows["exact"]).abs() > 4 * mcse + 1e-9
    assert len(rows) >= least_rows
    assert not far.any(), rows[far].to_string()


def test_competing_risks_study():
    summary = simstudy.run(
        "plp_competing", only=["s1", "s2"], replications=300_000, n_jobs=1, exact=True
    )
    assert_near_exact(summary, least_rows=350)
    heavy = summary[summary["measure"] == "mse"].groupby(["scenario", "parameter"])["heavy_tail"]
    assert heavy.all()["s1", "beta_2"]
    assert not heavy.any()["s2", "beta_1"]
    assert not summary.loc[summary["parameter"].str.startswith("alpha"), "heavy_tail"].any()


@pytest.mark.parametrize(
    ("design", "common_shape"),
    [
        ({"alpha": [0.7, 2], "systems": 3}, False),
        ({"alpha": [0.5, 30], "min_events": 25}, False),
        ({"alpha": [4090, 2e5]}, False),
        ({"alpha": [3, 6], "min_events": 5}, True),
        ({"alpha": [3, 6], "systems": 7, "frailty": {"variance": 0.3}}, True),
        (
            {"alpha": [9, 6], "systems": 7, "frailty": {"variance": 2, "scaling": "normalised"}},
            False,
        ),
    ],
)
def test_settings_that_no_paper_uses(design, common_shape):
    study = {
        "generator": {"name": "power_law", "beta": [0.4, 0.4], "end_time": 3, **design},
        "estimators": {e: {"name": f"plp_{e}", "common_shape": common_shape} for e in FIVE},
    }
    summary = simstudy.run(study, replications=30_000, seed=1, level=0.9, n_jobs=1, exact=True)
    assert_near_exact(summary, least_rows=180)


@pytest.mark.parametrize("design", [{"end_time": [1, 3, 2]}, {"end_time": 3, "failures": [6, 9]}])
def test_shape_with_unequal_ends_and_failure_truncation(design):
    study = {
        "generator": {"name": "power_law", "beta": 1.7, "alpha": 12, **design},
        "estimators": {"cmle": {"name": "plp_cmle", "estimands": ["mu", "reliability@0.5"]}},
    }
    summary = simstudy.run(
        study, replications=20_000, seed=1, n_jobs=1, exact=True, keep_estimates=True
    )
    assert_near_exact(summary, least_rows=12)
    truths = summary.groupby("parameter")["truth"].first()
    assert truths["mu_1"] == pytest.approx(3 / 12 ** (1 / 1.7))
    assert truths["reliability@0.5"] == pytest.approx(np.exp(-12 / 6**1.7))


@pytest.mark.parametrize(
    ("name", "scenarios"), [("plp_competing", 5), ("plp_hierarchical", 6), ("plp_frailty", 18)]
)
def test_built_in_studies_are_valid(name, scenarios):
    assert len(load_study(name).scenarios) == scenarios


@pytest.mark.parametrize(("name", "scenarios"), [("sweep.yaml", 4), ("fleet.yaml", 3)])
def test_examples_run(examples, name, scenarios):
    summary = simstudy.run(examples / name, replications=500, n_jobs=1)
    assert summary["scenario"].nunique() == scenarios
    assert np.isfinite(summary.loc[summary["measure"] == "coverage", "value"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plp_competing", "plp_hierarchical", "plp_frailty"])
def test_whole_built_in_studies(name):
    assert_near_exact(simstudy.run(name, n_jobs=1, exact=True), least_rows=800)
