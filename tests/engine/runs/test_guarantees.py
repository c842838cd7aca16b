"""The same replications and the same bits, however the work is divided."""

from pathlib import Path

import pandas as pd
import pytest
import yaml

import simstudy

MIXED = ("mean", "Mean", "noisy", "Noisy", "fragile")


@pytest.fixture(params=["draw", "Draw"])
def study(toy, request):
    keys = {"grid": {"n": [3, 8]}, "baseline": "Noisy", "null_values": {"mu": 0}}
    return toy(*MIXED, generator=request.param, replications=2301, **keys)


def everything(folder):
    return [simstudy.load(folder, table) for table in ("summary", "failures", "estimates")]


@pytest.mark.parametrize(
    "study", [pytest.param("draw", marks=pytest.mark.slow), "Draw"], indirect=True
)
def test_workers_shards_and_extension_change_nothing(study, same_bits, eager_workers):
    keys = {"keep_estimates": True, "n_jobs": 1}
    simstudy.run(study, output_dir="direct", **keys)
    simstudy.run(study, output_dir="workers", keep_estimates=True, n_jobs=2)
    for count in 37, 1025, 2301:
        simstudy.run(study, output_dir="extended", replications=count, **keys)
    for shard, shards in (2, 3), (1, 2), (0, 3), (2, 3), (1, 3):
        simstudy.run(study, output_dir="sharded", shard=shard, shards=shards, **keys)
    simstudy.merge("sharded")
    for folder in "workers", "extended", "sharded":
        for ours, theirs in zip(everything(folder), everything("direct"), strict=True):
            same_bits(ours, theirs)
        assert len(pd.read_parquet(f"{folder}/estimates")) == len(everything("direct")[2])
        assert len(list(Path(folder).glob("estimates/*.parquet"))) == 1
        work = [set(pd.read_parquet(file).cell) for file in Path(folder).glob("work/*.parquet")]
        assert sum(map(len, work)) == len(set().union(*work)) > 0  # no cell is stored twice


def test_the_default_study_is_the_same_on_one_worker_and_two(same_bits, eager_workers):
    one, two = (simstudy.run(replications=200_001, n_jobs=n, output_dir=f"{n}") for n in (1, 2))
    same_bits(one, two)
    simstudy.run(replications=70_001, output_dir="extended", n_jobs=1)
    same_bits(one, simstudy.run(replications=200_001, output_dir="extended", n_jobs=1))


def test_other_scenarios_and_estimators_change_no_row(study, same_bits):
    whole = simstudy.run(study, n_jobs=1).query("scenario == 'n=8'").drop(columns="n")
    fewer = {label: study["estimators"][label] for label in ("Noisy", "noisy", "Mean")}
    part = simstudy.run(study | {"estimators": fewer, "grid": {"n": [8]}}, n_jobs=1)
    keys = ["estimator", "measure"]
    same_bits(whole.set_index(keys).loc[part.set_index(keys).index], part.set_index(keys))


def test_power_law_rows_do_not_depend_on_their_neighbours(same_bits):
    whole = simstudy.run(replications=70_000, only=["s1", "s3"], n_jobs=1)
    alone = {"estimators": {"reference": {"name": "plp_reference"}}}
    part = simstudy.run(replications=70_000, only="s3", overrides=alone, n_jobs=1)
    rows = whole.query("scenario == 's3' and estimator == 'reference'")
    same_bits(rows[part.columns].reset_index(drop=True), part)


def test_a_replication_does_not_depend_on_the_total(study, same_bits):
    for count in 70, 1100:
        simstudy.run(
            study, replications=count, keep_estimates=True, output_dir=f"{count}", n_jobs=1
        )
    longer = simstudy.load("1100", "estimates").query("replication < 70")
    same_bits(simstudy.load("70", "estimates"), longer.reset_index(drop=True))


def test_all_estimators_see_the_same_data_even_if_one_changes_it(toy):
    for generator in "draw", "Draw":
        study = toy("sorts", "first", "Mean", "mean", generator=generator, replications=300)
        folder = simstudy.run(study, keep_estimates=True).attrs["output_dir"]
        kept = simstudy.load(folder, "estimates")
        wide = kept.pivot_table("estimate", "replication", "estimator")
        assert wide["Mean"].to_numpy() == pytest.approx(wide["mean"].to_numpy())
        assert (wide["first"] > wide["sorts"]).any()  # after the sort it would be the least


def test_seeds_and_settings_give_different_streams(toy):
    first, second = (simstudy.run(toy("first", grid={"n": [3, 4]}), seed=s) for s in (1, 2))
    assert pd.concat([first, second]).query("measure == 'bias'")["value"].nunique() == 4


def test_five_and_five_point_zero_and_a_default_are_one_setting(toy, same_bits):
    spelt = toy(grid=None) | {"generator": {"mu": 1.0, "n": 5, "name": "toy:draw"}}
    same_bits(simstudy.run(spelt, output_dir="a"), simstudy.run(toy(), output_dir="b"))
    one, other = (
        simstudy.run(overrides={"generator.end_time": t}, only="s1", replications=99)
        for t in (5, 5.0)
    )
    assert one.attrs == other.attrs


def test_the_summary_agrees_with_the_kept_estimates(toy):
    study = toy("mean", generator="draw_mu_too", replications=3000)
    summary = simstudy.run(study, keep_estimates=True, output_dir="out").set_index("measure")
    kept = pd.read_parquet("out/estimates")
    errors = kept["estimate"] - kept["truth"]
    assert sorted(kept["replication"]) == list(range(3000))
    assert summary["truth"].isna().all()
    assert summary["value"]["mse"] == pytest.approx((errors**2).mean())
    assert summary["value"]["median_bias"] == errors.median()
    assert summary["value"]["median_absolute_error"] == errors.abs().median()
    assert abs(summary["value"]["coverage"] - 0.95) < 4 * summary["mcse"]["coverage"]


def test_functions_from_a_notebook_run_in_workers(eager_workers, same_bits):
    shift = 0.25
    study = {
        "generator": lambda rng: (rng.normal(size=3), {"mu": 0.0}),
        "estimators": {"shifted": lambda data: {"mu": data.mean() + shift}},
        "replications": 3000,
    }
    one, two = (simstudy.run(study, n_jobs=n, output_dir=f"{n}") for n in (1, 2))
    same_bits(one, two)
    shift = 0.5
    with pytest.raises(simstudy.InputError, match=r"source code .* has changed"):
        simstudy.run(study, output_dir="1")


@pytest.mark.slow
@pytest.mark.parametrize("study", ["Draw"], indirect=True)
def test_dask_gives_the_same_bits(study, same_bits, command):
    Path("study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    command("run", "study.yaml", "backend=dask", "n_jobs=2", "output_dir=dask")
    same_bits(simstudy.load("dask"), simstudy.run("study.yaml", n_jobs=1))
