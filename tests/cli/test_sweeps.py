"""Each job of a sweep has a folder of its own."""

import logging
from pathlib import Path

import pytest
import yaml

from simstudy import InputError
from simstudy.cli.run import launch
from simstudy.cli.sweeps import Job, sub_folders
from simstudy.engine.store import read_manifest


@pytest.fixture
def sweep(toy, monkeypatch):
    """Run a sweep in this process, and return the seed in each folder that it made."""
    monkeypatch.setattr("simstudy.cli.run.set_up_process", lambda: None)
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    monkeypatch.setenv("SCRATCH", "out")
    Path("study.yaml").write_text(yaml.safe_dump(toy(replications=4)))

    def run(*words, study="study.yaml"):
        launch(["-m", study, "overwrite=true", "n_jobs=1", *words])
        folders = [path.parent for path in Path().rglob("manifest.json")]
        return {str(folder): read_manifest(folder)["seed"] for folder in folders}

    return run


def test_an_interpolation_that_is_the_same_for_all_jobs(sweep):
    found = sweep("seed=1,2", "output_dir=${oc.env:SCRATCH}/x")
    assert found == {"out/x/seed=1": 1, "out/x/seed=2": 2}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "seeds"),
    [
        (["seed=1,2", "output_dir=out/${seed}"], {"out/1": 1, "out/2": 2}),
        (["seed=1,2", "output_dir=out/${hydra:job.num}"], {"out/0": 1, "out/1": 2}),
        (["-cd", "mine", "+my=seeds", "output_dir=o"], {"o/seed=1": 1, "o/seed=2": 2}),
        (["shard=0,1", "shards=2", "output_dir=${oc.env:SCRATCH}"], {"out": 1}),
    ],
)
def test_output_dir_may_interpolate_anything(sweep, words, seeds):
    Path("mine/my").mkdir(parents=True)
    sweeper = "# @package _global_\nhydra: {sweeper: {params: {seed: '1,2'}}}"
    Path("mine/my/seeds.yaml").write_text(sweeper)
    assert sweep(*words) == seeds


@pytest.mark.slow
def test_the_time_does_not_count_as_keeping_jobs_apart(sweep):
    found = sweep("seed=1,2", "output_dir=${now:%H%M%S%f}")
    assert len({Path(folder).parent for folder in found}) == 1
    assert {Path(folder).name for folder in found} == {"seed=1", "seed=2"}


@pytest.mark.slow
def test_two_studies_of_one_name(sweep, toy):
    Path("other").mkdir()
    Path("other/study.yaml").write_text(yaml.safe_dump(toy(replications=4, seed=2)))
    found = sweep("output_dir=out", study="study=study.yaml,other/study.yaml")
    assert sorted(found.values()) == [1, 2]


def test_results_never_go_to_a_temporary_folder(sweep):
    with pytest.raises(InputError, match="temporary folder"):
        sweep("output_dir=${hydra:sweep.dir}/x")


def test_a_dry_run_validates_and_writes_nothing(sweep):
    assert sweep("output_dir=out", "--dry-run") == {}
    with pytest.raises(InputError, match="unknown setting 'nn'"):
        launch(["study.yaml", "study.generator.nn=1", "--dry-run"])
    assert not Path("out").exists()


@pytest.mark.slow
def test_a_long_list_on_the_command_line(sweep):
    ends = list(range(1, 2000))
    words = "only=s1", "replications=2", f"study.generator.end_time={ends}", "output_dir=out"
    sweep(*words, study="plp_competing")
    generator = read_manifest("out")["scenarios"]["s1"]["generator"]
    assert generator["settings"]["end_time"] == ends


def folders(*jobs, interpolated=False):
    made = [Job((name,), name, Path(home)) for home, name in jobs]
    names = sub_folders(made, interpolated=interpolated)
    return [str(job.output_dir / names[job.identity]) for job in made]


def test_an_interpolation_that_parts_only_some_jobs():
    jobs = ("o/1", "a"), ("o/1", "b"), ("o/2", "c")
    assert folders(*jobs, interpolated=True) == ["o/1/a", "o/1/b", "o/2/c"]
    assert folders(("o", "a"), ("p/../o", "b"), interpolated=True) == ["o/a", "p/../o/b"]


@pytest.mark.parametrize("homes", [("o", "o"), ("o/n", "o/N")])
def test_folders_differ_in_more_than_case(homes):
    jobs = list(zip(homes, ["x=n", "x=N"], strict=True))
    first = folders(*jobs, interpolated=True)
    assert first[0].lower() != first[1].lower()
    for folder in first:
        Path(folder).mkdir(parents=True)
    assert folders(*jobs, interpolated=True) == first


def test_a_folder_that_is_there_keeps_its_name_and_its_job():
    Path("o/x=n").mkdir(parents=True)
    assert folders(("o", "x=N"))[0].lower() != "o/x=n"
    assert folders(("o", "x=n"), ("o", "x=N"))[0] == "o/x=n"


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["shard=0,1", "shards=2", "output_dir=o"], "For the table: simstudy show o"),
        (["seed=1,2", "output_dir=o"], "For one table: simstudy merge o"),
        (["seed=1,2", "output_dir=o/${seed}"], "as in: simstudy show o/1"),
    ],
)
def test_the_last_line_says_what_to_do_next(sweep, capsys, words, advice):
    sweep(*words)
    assert capsys.readouterr().out.endswith(f"{advice}\n")
