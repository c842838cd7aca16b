"""Stored runs of every format must open, whole, for ever. Never regenerate one; add another.

formats/1 was made by `simstudy run study.yaml keep_estimates=true`, with the study file beside it:
`finished` directly, and `shards` with shard=0 and shard=1 of 2, left unmerged.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import simstudy
from simstudy.engine.plan.manifest import FORMAT_VERSION
from simstudy.engine.replication import streams
from simstudy.engine.store import read_manifest

FORMATS = Path(__file__).with_name("formats")
pytestmark = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))


@pytest.fixture(autouse=True)
def _copied(version, tmp_path):
    shutil.copytree(FORMATS / str(version), tmp_path, dirs_exist_ok=True)


def test_a_finished_run_opens(version):
    assert read_manifest("finished")["format_version"] == version
    summary, kept = simstudy.load("finished"), simstudy.load("finished", "estimates")
    errors = (kept["estimate"] - kept["truth"]).groupby([kept["scenario"], kept["estimator"]])
    bias = summary.query("measure == 'bias'").set_index(["scenario", "estimator"])["value"]
    assert bias.to_dict() == pytest.approx(errors.mean().to_dict())
    failures = simstudy.load("finished", "failures")
    assert set(failures.query("estimator != 'runaway'")["kind"]) == {"error"}
    assert ("limit" in kept) == (version >= 3)
    assert "Coverage" in simstudy.report("finished").read_text(encoding="utf-8")


def test_stored_work_gives_the_stored_tables(version):
    simstudy.merge("shards")
    for table in "summary", "failures", "estimates":
        merged, stored = (simstudy.load(folder, table) for folder in ("shards", "finished"))
        pd.testing.assert_frame_equal(merged, stored, rtol=1e-12)


def test_the_streams_are_unchanged_unless_their_version_is(version):
    if read_manifest("finished")["streams"] != streams.VERSION:
        with pytest.raises(simstudy.InputError, match="random streams"):
            simstudy.run("study.yaml", output_dir="finished")
        return
    fresh = simstudy.run("study.yaml", keep_estimates=True)
    pd.testing.assert_frame_equal(fresh, simstudy.load("finished"), rtol=1e-9)
    assert (
        simstudy.run("study.yaml", output_dir="finished", replications=400)["n_used"].max() == 400
    )


def test_stored_estimates_serve_another_baseline_and_measure(version):
    changes = {"baseline": "noisy", "measures": ["mae", "relative_precision"]}
    found = simstudy.run("study.yaml", overrides=changes, output_dir="finished")
    fresh = simstudy.run("study.yaml", overrides=changes, keep_estimates=True)
    pd.testing.assert_frame_equal(found, fresh, rtol=1e-9)
