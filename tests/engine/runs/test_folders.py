"""Resuming, extending and refusing; damaged and foreign files; shards and targets."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest

import simstudy
from simstudy import InputError
from simstudy.engine.replication import streams
from tests.waiting import wait_until

TRIALS = 4  # calls before a run: one to see that it works, and three reproducibility checks


def calls():
    log = Path("calls.log")
    count = len(log.read_text().split()) if log.exists() else 0
    log.unlink(missing_ok=True)
    return count


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_only_new_work_is_computed(toy, same_bits):
    keys = {"output_dir": "out", "n_jobs": 1}
    simstudy.run(toy("logged", grid={"n": [3]}, replications=101), **keys)
    assert calls() == 101 + TRIALS
    for grid, estimators, replications, new in [
        ([3], ["logged"], 101, 0),
        ([3], ["logged"], 1300, 1199),
        ([3], ["mean", "logged"], 1300, 0),
        ([4, 3], ["mean", "logged"], 1300, 1300),
    ]:
        study = toy(*estimators, grid={"n": grid}, replications=replications)
        summary = simstudy.run(study, **keys)
        assert calls() == new
    same_bits(summary, simstudy.run(study, n_jobs=1))


def test_scenarios_run_one_by_one_add_up(toy, same_bits):
    study = toy(grid={"n": [3, 4]})
    for name in "n=3", "n=4":
        summary = simstudy.run(study, only=name, output_dir="out")
    same_bits(summary, simstudy.run(study))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 2}, "seed is 1 there and 2 here"),
        ({"level": 0.9}, "level is 0.95 there and 0.9 here"),
        ({"replications": 10}, "40 replications there"),
        ({"overrides": {"generator.mu": 3}}, "mu is unset there and 3 here"),
        ({"overrides": {"estimators.mean.name": "toy:first"}}, "toy:mean there and toy:first"),
        ({"overrides": {"baseline": "mean"}}, "baseline"),
    ],
)
def test_a_contradiction_is_refused_and_nothing_is_lost(toy, change, named, same_bits):
    study = toy(replications=40)
    simstudy.run(study, output_dir="out")
    for name in "notes.txt", "work/notes.txt":
        Path("out", name).write_text("mine")
    before = contents("out")
    with pytest.raises(InputError, match=named):
        simstudy.run(study, output_dir="out", **change)
    assert contents("out") == before
    replaced = simstudy.run(study, output_dir="out", overwrite=True, **change)
    same_bits(replaced, simstudy.run(study, **change))
    assert Path("out/notes.txt").read_text() == Path("out/work/notes.txt").read_text() == "mine"


def test_changed_source_is_refused_but_comments_and_new_functions_are_not(toy):
    folder = simstudy.run(toy("first")).attrs["output_dir"]
    source = Path("toy.py").read_text()
    Path("toy.py").write_text(f"# A remark.\n{source}\nimport math\n\ndef other(x):\n    pass\n")
    assert simstudy.run(toy("first")).attrs["output_dir"] == folder
    Path("toy.py").write_text(source.replace('{"mu": data[0]}', '{"mu": data[1]}'))
    with pytest.raises(InputError, match="source code of toy:first has changed"):
        simstudy.run(toy("first"), output_dir=folder)
    changed = simstudy.run(toy("first"))
    assert changed["value"][0] != simstudy.load(folder)["value"][0]


def test_another_stream_version_is_refused(toy, monkeypatch):
    simstudy.run(toy(), output_dir="out")
    monkeypatch.setattr(streams, "VERSION", "2")
    with pytest.raises(InputError, match="random streams"):
        simstudy.run(toy(), output_dir="out")


@pytest.mark.parametrize("name", ["config.yaml", "summary.parquet", "manifest.json"])
def test_a_users_file_is_never_overwritten(toy, name):
    Path(name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} was not written by simstudy"):
        simstudy.run(toy(), output_dir=".", overwrite=True)
    assert Path(name).read_text() == "mine"


@pytest.mark.parametrize("pattern", ["work/*.parquet", "estimates/*", "summary.*", "manifest.*"])
def test_a_truncated_file_is_found_and_its_work_redone(toy, pattern, same_bits):
    keys = {"output_dir": "out", "keep_estimates": True}
    expected, kept = simstudy.run(toy(), **keys), pd.read_parquet("out/estimates")
    (path,) = Path("out").glob(pattern)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match=r"damaged|not finished"):
        {"work": simstudy.merge, "esti": lambda f: simstudy.load(f, "estimates")}.get(
            pattern[:4], simstudy.load
        )("out")
    same_bits(simstudy.run(toy(), **keys), expected)
    same_bits(pd.read_parquet("out/estimates"), kept)


def test_foreign_work_is_reported_and_never_counted(toy, same_bits, caplog):
    simstudy.run(toy(), output_dir="other", seed=2, keep_estimates=True)
    simstudy.run(toy(), output_dir="out", shard=0, shards=2, keep_estimates=True)
    for name in "work", "estimates":
        shutil.copytree(f"other/{name}", f"out/{name}", dirs_exist_ok=True)
    Path("out/work/junk.parquet").write_text("junk")
    with pytest.raises(InputError, match="missing shards: 1 "):
        simstudy.merge("out")
    assert "holds work of another run" in caplog.text
    assert "junk.parquet is not part of this run" in caplog.text
    summary = simstudy.run(toy(), output_dir="out", keep_estimates=True)
    same_bits(summary, simstudy.run(toy(), keep_estimates=True))
    assert len(pd.read_parquet("out/estimates")) == 1500


def test_a_newer_format_is_refused(toy):
    simstudy.run(toy(), output_dir="out")
    Path("out/manifest.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="format 99"):
        simstudy.load("out")


def test_shards_are_balanced_and_may_be_copied_together(toy, same_bits):
    study, shares = toy("logged", replications=103), []
    for shard in range(5):
        assert simstudy.run(study, shard=shard, shards=5, output_dir=f"node{shard}").empty
        shares.append(calls() - TRIALS)
    assert sorted(shares) == [20, 20, 21, 21, 21]
    for shard in 4, 0, 2:
        shutil.copytree(f"node{shard}", "out", dirs_exist_ok=True)
    assert simstudy.status("out")["missing_shards"].tolist() == [[1, 3]]
    with pytest.raises(InputError, match="not finished"):
        simstudy.load("out")
    with pytest.raises(InputError, match=r"missing shards: 1,3 \(of 5\)"):
        simstudy.merge("out")
    partial = simstudy.merge("out", partial=True)
    assert not partial["complete"].any()
    assert set(partial["n_used"]) == {shares[0] + shares[2] + shares[4]}
    for shard in 1, 3:
        shutil.copytree(f"node{shard}/work", "out/work", dirs_exist_ok=True)
    same_bits(simstudy.merge("out"), simstudy.run(study))


def test_shards_with_overwrite_keep_each_others_work(toy, same_bits):
    simstudy.run(toy(), output_dir="out", seed=2)
    for shard in range(2):
        simstudy.run(toy(), output_dir="out", shard=shard, shards=2, overwrite=True)
    same_bits(simstudy.merge("out"), simstudy.run(toy()))


def test_each_scenario_stops_at_the_first_check_that_meets_the_target(toy, same_bits):
    study = toy("Mean", generator="Draw", grid={"n": [2, 20]}, replications=10**9)
    keys = {"target_mcse": {"bias": 0.0052}, "n_jobs": 1}
    summary = simstudy.run(study, output_dir="direct", **keys)
    # 1 / (n * 0.0052^2) is 18,491 and 1,849.
    assert summary.query("measure == 'bias'")["n_used"].tolist() == [20_000, 2000]
    fixed = simstudy.run(study, replications=20_000, only="n=2")
    same_bits(summary[fixed.columns][: len(fixed)], fixed)

    simstudy.run(study, output_dir="tightened", target_mcse={"bias": 0.01})
    same_bits(simstudy.run(study, output_dir="tightened", **keys), summary)
    for shard in 1, 0, 2:
        simstudy.run(study, output_dir="sharded", shard=shard, shards=3, **keys)
    same_bits(simstudy.merge("sharded"), summary)


def test_rows_short_of_the_target_are_named_and_heavy_ones_do_not_hold_it_up(toy, caplog):
    study = toy("Mean", "ratio", generator="Draw", replications=30_000)
    summary = simstudy.run(study, target_mcse={"mse": 0.005}, n_jobs=1)
    assert summary["n_used"].max() < 5000
    assert "ratio mu mse" in caplog.text
    assert "heavy-tailed" in caplog.text
    capped = simstudy.run(study, target_mcse={"coverage": 1e-5}, replications=1111)
    assert set(capped["n_used"]) == {1111}
    assert "Mean mu coverage" in caplog.text


def test_a_median_can_be_a_target(toy):
    study = toy("Mean", generator="Draw", replications=10**6)
    summary = simstudy.run(study, target_mcse={"median_bias": 0.008}, keep_estimates=True)
    row = summary.set_index("measure").loc["median_bias"]
    assert row["mcse"] <= 0.008
    assert 1000 < row["n_used"] < 10_000


def test_shards_with_overwrite_each_start_afresh(toy):
    for _ in range(2):
        for shard in range(2):
            study = toy("logged", replications=40)
            simstudy.run(study, output_dir="out", shard=shard, shards=2, overwrite=True)
        assert calls() == 40 + 2 * TRIALS


def test_a_folder_that_was_half_discarded_is_not_resumed(toy, monkeypatch):
    simstudy.run(toy(), output_dir="out")
    with monkeypatch.context() as patch:
        patch.setattr("simstudy.engine.store.contents.clear", Mock(side_effect=KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            simstudy.run(toy(), output_dir="out", overwrite=True)
    with pytest.raises(InputError, match="being discarded"):
        simstudy.run(toy(), output_dir="out")


@pytest.mark.parametrize("part", ["work", "estimates"])
def test_work_beyond_the_plan_is_never_summarised(toy, part):
    for count in 100, 200:
        simstudy.run(toy(), output_dir=f"{count}", replications=count, keep_estimates=True)
    shutil.copytree(f"200/{part}", f"100/{part}", dirs_exist_ok=True)
    with pytest.raises(InputError, match="200 replications there"):
        simstudy.merge("100")


def test_estimates_stored_twice_count_once(toy, same_bits):
    keys = {"target_mcse": {"median_bias": 0.012}, "keep_estimates": True, "replications": 10**5}
    direct = simstudy.run(toy(), **keys)
    for count in 900, 1000:
        simstudy.run(toy(), output_dir=f"{count}", replications=count, keep_estimates=True)
    shutil.copytree("900/estimates", "1000/estimates", dirs_exist_ok=True)
    same_bits(simstudy.run(toy(), output_dir="1000", **keys), direct)


def test_the_order_and_type_of_a_functions_settings_count(toy):
    def weights(data, w):
        return {"mu": next(iter(w.values()))}

    orders = {"a": 0, "b": 9}, {"b": 9, "a": 0}
    runs = [simstudy.run(toy(estimators={"e": {"name": weights, "w": w}})) for w in orders]
    assert [summary["value"][0] for summary in runs] == [0, 9]


def test_a_target_that_cannot_act_is_not_met_in_silence(toy, caplog):
    with pytest.raises(InputError, match="needs the study's 'baseline'"):
        simstudy.run(toy(), target_mcse={"mse_ratio": 0.001})
    simstudy.run(toy(), target_mcse={"rejection_rate": 0.001})
    assert "No estimator gives rejection_rate" in caplog.text
    simstudy.run(toy("first"), target_mcse={"coverage": 0.001})
    assert "No estimator gives coverage" in caplog.text


def test_an_outdated_report_goes_but_a_users_page_stays(toy):
    simstudy.run(toy(replications=10), output_dir="out")
    page = simstudy.report("out")
    simstudy.run(toy(replications=20), output_dir="out")
    assert not page.exists()
    page.write_text("mine")
    simstudy.run(toy(), output_dir="out", overwrite=True)
    assert page.read_text() == "mine"


@pytest.mark.parametrize("edit", [True, False])
def test_redo_does_one_estimator_again_and_keeps_the_others(toy, same_bits, edit):
    study = toy("logged", "first", "Mean", grid={"n": [3, 4]}, replications=200)
    keys = {"keep_estimates": True}
    simstudy.run(study, output_dir="out", **keys)
    if edit:
        source = Path("toy.py").read_text()
        Path("toy.py").write_text(source.replace('{"mu": data[0]}', '{"mu": data[1]}', 1))
        with pytest.raises(InputError, match=r"toy:first has changed.*redo=\[first\]"):
            simstudy.run(study, output_dir="out", **keys)
    calls()
    summary = simstudy.run(study, output_dir="out", redo=["first"], **keys)
    assert calls() == 0
    same_bits(summary, simstudy.run(study, output_dir="fresh", **keys))
    same_bits(simstudy.load("out", "estimates"), simstudy.load("fresh", "estimates"))
    assert len(pd.read_parquet("out/estimates")) == 2 * 3 * 200
    calls()
    simstudy.run(study, output_dir="out", redo="logged", **keys)
    assert calls() == 2 * 200 + TRIALS


def test_a_redo_that_is_refused_discards_nothing(toy, same_bits):
    study = toy("first", "Mean")
    summary = simstudy.run(study, replications=50, output_dir="out")
    with pytest.raises(InputError, match="50 replications there, more than the 20"):
        simstudy.run(study, replications=20, output_dir="out", redo="first")
    same_bits(simstudy.load("out"), summary)


def test_gathered_jobs_that_have_gone_on_are_pointed_out(toy, caplog, command):
    def run(replications):
        for seed in 1, 2:
            simstudy.run(toy(), replications=replications, seed=seed, output_dir=f"all/{seed}")

    run(5)
    simstudy.merge("all")
    assert "Complete" in command("status", "all").stdout
    run(8)
    assert "simstudy merge all" in command("status", "all").stdout
    assert "The jobs have changed" in command("show", "all").stderr
    simstudy.merge("all")
    caplog.clear()
    assert set(simstudy.load("all")["n_used"]) == {8}
    assert not caplog.text


def test_shards_redo_a_changed_baseline_once_and_all_with_it(toy, same_bits, caplog):
    study = toy("first", "mean", baseline="first", replications=40)
    simstudy.run(study, output_dir="out")
    study["estimators"]["first"] = "toy:ratio"
    for shard in range(2):
        simstudy.run(study, output_dir="out", redo=["first"], shard=shard, shards=2)
    same_bits(simstudy.merge("out"), simstudy.run(study))
    assert "another run" not in caplog.text
    with pytest.raises(InputError, match="no estimator 'frist'"):
        simstudy.run(study, redo=["frist"])


def test_status_answers_while_a_run_goes_on_in_a_thread(toy):
    def waiting(data):
        if Path("out/manifest.json").exists():
            wait_until(Path("seen").exists)
        return {"mu": data[0]}

    with ThreadPoolExecutor() as pool:
        study = toy(estimators={"e": waiting}, replications=3)
        running = pool.submit(simstudy.run, study, output_dir="out", n_jobs=1)
        wait_until(Path("out/manifest.json").exists)
        assert simstudy.status("out")["done"].item() == 0
        Path("seen").touch()
        assert running.result()["n_used"].min() == 3


def test_tables_say_what_they_hold_from_earlier_commands(toy, caplog):
    both = toy("mean", "first", grid={"n": [3, 4]}, replications=20)
    simstudy.run(both, output_dir="out")
    simstudy.run(both, output_dir="out", only=["n=3"])
    assert "earlier commands" not in caplog.text + simstudy.table("out")
    summary = simstudy.run(toy("mean", grid={"n": [3]}, replications=20), output_dir="out")
    said = "1 estimator (first) and 1 scenario (n=4) from earlier commands"
    assert said in caplog.text
    for format in "table", "markdown":
        assert said in " ".join(simstudy.table(summary, format=format).split())
    assert set(summary["estimator"]) == {"mean", "first"}
    assert "earlier commands" not in simstudy.table(simstudy.run(both, output_dir="out"))
