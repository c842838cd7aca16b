"""Folders of the general built-ins that commit d3fc1ac wrote. Never regenerate them.

In formats/2/general, each was made by `simstudy run` with the study and keys below. `unfinished`
was asked for 60,000 replications and stopped by SIGTERM. `shards` holds both of two, unmerged.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import simstudy
from simstudy.estimators.general.mle import Mle

OWN = "results/own-4aa0b91f47"
RUNS = {
    "kept": ("lives.yaml", {"replications": 30, "keep_estimates": True}),
    "unfinished": ("lives.yaml", {"replications": 1024}),
    "shards": ("repairs.yaml", {"replications": 1100}),
    OWN: ("own.yaml", {"replications": 30}),
}


@pytest.fixture(autouse=True)
def _copied(tmp_path):
    stored = Path(__file__).with_name("formats") / "2" / "general"
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)


@pytest.fixture
def _as_stored(monkeypatch):
    """Version 2 of mle differs where a fit has no regular maximum, and all of these have one."""
    monkeypatch.setattr(Mle, "version", 1)


def run(folder, **changes):
    study, keys = RUNS[folder]
    return simstudy.run(study, n_jobs=1, progress=False, **keys | changes)


def assert_same(found, fresh):
    # The stored fits may have stopped elsewhere near the same maxima.
    pd.testing.assert_frame_equal(found, fresh, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("folder", ["kept", OWN])
def test_a_finished_run_opens_whole(folder):
    stored = pd.read_parquet(Path(folder, "summary.parquet"))
    assert_same(simstudy.load(folder)[list(stored)], stored)
    assert set(simstudy.status(folder)["done"]) == {30}
    assert "mle" in simstudy.table(folder)
    assert len(simstudy.compare(folder, ["mse"]).differences)


def test_an_unfinished_run_says_so():
    status = simstudy.status("unfinished")
    assert (status["done"].min(), status["planned"].max()) == (1024, 60_000)
    assert not simstudy.merge("unfinished", partial=True)["complete"].any()


@pytest.mark.usefixtures("_as_stored")
def test_shards_merge():
    assert_same(simstudy.merge("shards"), run("shards", output_dir="fresh"))


@pytest.mark.usefixtures("_as_stored")
@pytest.mark.parametrize("folder", RUNS)
def test_a_run_extends(folder):
    more = RUNS[folder][1]["replications"] + 57
    for output in folder, "fresh":
        run(folder, replications=more, output_dir=output)
    for table in "summary", "failures", *["estimates"] * (folder == "kept"):
        assert_same(simstudy.load(folder, table), simstudy.load("fresh", table))


@pytest.mark.usefixtures("_as_stored")
def test_plug_ins_that_name_public_classes_find_their_default_folder():
    assert Path(run(OWN).attrs["output_dir"]).resolve() == Path(OWN).resolve()


@pytest.mark.usefixtures("_as_stored")
def test_a_stored_replication_replays():
    again = simstudy.replay("kept", "default", 29).estimates.set_index(["estimator", "parameter"])
    kept = simstudy.load("kept", "estimates").query("replication == 29")
    stored = kept.set_index(["estimator", "parameter"])["estimate"]
    assert again["estimate"].to_dict() == pytest.approx(stored.to_dict(), rel=1e-5)


def test_an_earlier_version_of_mle_is_done_again_and_never_mixed():
    with pytest.raises(simstudy.InputError, match="this release of mle gives other results"):
        run(OWN, output_dir=OWN, replications=40)
    redone = run(OWN, output_dir=OWN, replications=40, redo=["mle"])
    assert_same(redone, run(OWN, output_dir="fresh", replications=40))
