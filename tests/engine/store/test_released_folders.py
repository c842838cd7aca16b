"""Folders of built-in studies that commit e3c087d wrote. Never regenerate them.

In formats/1/built_in, each was made by `simstudy run` with the study and keys below. `UNFINISHED`
was stopped by SIGTERM, and `shards` holds both of two shards, unmerged.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import simstudy
from simstudy.engine.store import read_manifest

FINISHED, UNFINISHED = "results/plp_competing-0b5d83c2c1", "results/plp_frailty-a20c942ee8"
RUNS = {
    FINISHED: ("plp_competing", {"only": ["s3"], "replications": 2000}),
    UNFINISHED: (
        "plp_frailty",
        {"only": ["A/frailty.variance=1/systems=10"], "replications": 500_000},
    ),
    "shards": ("masked.yaml", {"replications": 3000}),
    "kept": ("lifetimes.yaml", {"replications": 30, "keep_estimates": True}),
    "corrected": ("sums.yaml", {"replications": 20}),
}


@pytest.fixture(autouse=True)
def _copied(tmp_path):
    stored = Path(__file__).with_name("formats") / "1" / "built_in"
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)


def run(folder, **changes):
    study, keys = RUNS[folder]
    return simstudy.run(study, n_jobs=1, progress=False, **keys | changes)


def assert_same(found, fresh):
    # The stored part may come from another kind of processor.
    pd.testing.assert_frame_equal(found, fresh, rtol=1e-9, atol=1e-12)


def keys(folder):
    """What the stored work is filed under."""
    return {cell["key"] for cell in read_manifest(folder)["cells"]}


@pytest.mark.parametrize("folder", [FINISHED, "kept", "corrected"])
def test_a_finished_run_opens(folder):
    assert read_manifest(folder)["format_version"] == 1
    size = RUNS[folder][1]["replications"]
    assert simstudy.load(folder)["n_used"].max() == size
    assert set(simstudy.status(folder)["done"]) == {size}
    assert "mle" in simstudy.table(folder)


def test_shards_merge():
    assert_same(simstudy.merge("shards"), run("shards", output_dir="fresh"))


@pytest.mark.parametrize("folder", [FINISHED, UNFINISHED])
def test_repeating_a_command_finds_its_default_folder(folder):
    stored = keys(folder)
    assert simstudy.status(folder)["done"].min() >= 1024
    summary = run(folder)
    assert Path(summary.attrs["output_dir"]).resolve() == Path(folder).resolve()
    assert keys(folder) == stored
    assert_same(summary, run(folder, output_dir="fresh"))


@pytest.mark.parametrize("folder", [FINISHED, "shards", "kept"])
def test_a_run_extends(folder):
    stored, more = keys(folder), RUNS[folder][1]["replications"] * 2 + 7
    for output in folder, "fresh":
        run(folder, replications=more, output_dir=output)
    assert keys(folder) == stored
    for table in "summary", "failures", *["estimates"] * (folder == "kept"):
        assert_same(simstudy.load(folder, table), simstudy.load("fresh", table))


def test_a_run_takes_a_further_scenario_and_estimator():
    more = {"only": ["s3", "s5"], "overrides": {"estimators.bar_lev": "plp_bar_lev"}}
    assert_same(*(run(FINISHED, output_dir=output, **more) for output in (FINISHED, "fresh")))


def test_a_stored_replication_replays():
    again = simstudy.replay("kept", "default", 29).estimates.set_index(["estimator", "parameter"])
    kept = simstudy.load("kept", "estimates").query("replication == 29")
    stored = kept.set_index(["estimator", "parameter"])["estimate"]
    assert again["estimate"].to_dict() == pytest.approx(stored.to_dict(), nan_ok=True)


def test_results_that_were_corrected_are_not_extended():
    before = {path: path.read_bytes() for path in Path("corrected").rglob("*.*") if path.is_file()}
    with pytest.raises(simstudy.InputError, match=r"estimator 'reference'.*plp_reference"):
        run("corrected", replications=40, output_dir="corrected")
    assert before == {path: path.read_bytes() for path in before}


def test_a_corrected_estimator_is_redone_and_the_other_kept():
    stored = keys("corrected")
    redone = run("corrected", replications=40, output_dir="corrected", redo=["reference"])
    assert_same(redone, run("corrected", replications=40, output_dir="fresh"))
    assert len(set(stored) & set(keys("corrected"))) == len(stored) - 1 > 0


def test_a_default_folder_that_cannot_be_used_is_pointed_out(monkeypatch, caplog):
    monkeypatch.setattr("simstudy.estimators.power_law.PlpMle.version", 99)
    assert Path(run(FINISHED).attrs["output_dir"]).resolve() != Path(FINISHED).resolve()
    assert f"{FINISHED} holds this run from an earlier release" in caplog.text
