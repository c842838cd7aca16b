"""The frailty estimators in the engine and in `fit`."""

import subprocess
import sys

import pandas as pd
import pytest

import simstudy
from simstudy.engine.workers import scheduler
from simstudy.errors import InputError
from simstudy.study import load_study

GENERATOR = {
    "name": "power_law",
    "beta": 1,
    "alpha": 10,
    "end_time": 20,
    "systems": 10,
    "frailty": {"variance": 1, "scaling": "calibrated"},
}


def study(generator=GENERATOR, **estimator):
    return {"generator": generator, "estimators": {"it": {"name": "frailty_dpm", **estimator}}}


@pytest.mark.slow
@pytest.mark.parametrize("size", [30, 100])
def test_mcmc_study_is_bit_identical_on_one_worker_and_two(size, monkeypatch):
    # So little work would otherwise stay in this process.
    monkeypatch.setattr(scheduler, "_PILOT_SECONDS", 0)
    monkeypatch.setattr(scheduler, "_WORTH_WORKERS", 0)
    design = study(sweeps=600, burn_in=100)
    design["estimators"]["hmc"] = design["estimators"]["it"] | {"sampler": "hmc"}
    one, two = (
        simstudy.run(design, replications=size, seed=1, n_jobs=n, output_dir=f"on{n}")
        for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    coverage = one.query("parameter == 'fleet_variance' and measure == 'coverage'")
    assert coverage["value"].tolist() == pytest.approx([0.95, 0.95], abs=4 * 0.218 / size**0.5)


def test_short_chains_are_tallied_as_warnings():
    summary = simstudy.run(study(sweeps=200), replications=5, seed=1, n_jobs=1)
    assert set(summary["n_used"]) == {5}
    failures = simstudy.load(summary.attrs["output_dir"], table="failures")
    short = failures[failures["reason"].str.contains("ESS below")]
    assert set(zip(short["kind"], short["count"], strict=True)) == {("warning", 5)}


@pytest.mark.parametrize("name", ["plp_fleet", "frailty_gamma", "frailty_dpm"])
def test_a_study_of_one_system_is_refused(name):
    with pytest.raises(InputError, match="at least 2"):
        simstudy.run(study(GENERATOR | {"systems": 1, "frailty": None}, name=name), replications=2)


def test_fleet_example_runs_without_numba_or_arviz(examples):
    code = f"""
import sys, simstudy
simstudy.run(sys.argv[1], replications=2000, n_jobs=1, output_dir="out")
simstudy.run({study(name="frailty_gamma")}, replications=10, n_jobs=1)
assert not {{"numba", "llvmlite", "arviz_stats"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code, examples / "fleet.yaml"], check=True, timeout=600)
    rows = simstudy.load("out").query("parameter == 'alpha_pump' and measure == 'coverage'")
    coverage = rows.groupby("estimator")["value"]
    assert coverage.max()["paper"] < 0.75
    assert coverage.min()["robust"] > 0.89


def test_built_in_study_has_the_scenarios_of_the_closed_form_one():
    mcmc, closed = (
        [(scenario.name, scenario.generator) for scenario in load_study(name).scenarios]
        for name in ("plp_frailty_dpm", "plp_frailty")
    )
    assert len(mcmc) == 18
    assert mcmc == closed


def test_fit_names_the_systems_and_ignores_the_order_of_rows():
    log = pd.DataFrame(
        {"system": [*"abbbbbbbc"], "time": [3, 1, 2, 4, 5, 7, 8, 9, None], "end": 10}
    )
    fits = [
        simstudy.fit(rows, "frailty_dpm").query("estimator == 'frailty_dpm'").set_index("parameter")
        for rows in (log, log[::-1])
    ]
    pd.testing.assert_frame_equal(*fits, check_like=True, check_exact=True)
    found = fits[0]["estimate"]
    assert found["frailty_c"] < found["frailty_a"] < 1 < found["frailty_b"]
    assert found[["fleet_variance", "ess", "rhat", "geweke_z"]].notna().all()
