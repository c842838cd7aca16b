"""The real command, as a user types it."""

import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import simstudy
from simstudy import catalogue
from tests.forking import command_code, run_python

ROOT = catalogue.CONF.parent


def test_run_py_prints_the_table_and_leaves_only_its_results(same_bits):
    words = [sys.executable, ROOT / "run.py", "replications=1e3", "only=[s1,s2]"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    (folder,) = Path("results").iterdir()
    assert [path.name for path in Path().iterdir()] == ["results"]
    assert "Coverage" in done.stdout
    assert done.stdout.endswith(f"Results are in {folder}\n")
    from_python = simstudy.run(replications=1000, only=["s1", "s2"], output_dir="python")
    same_bits(simstudy.load(folder), from_python)
    assert yaml.safe_load((folder / "config.yaml").read_text())["replications"] == 1000


def test_awkward_paths_and_labels_survive_hydra(command):
    path = Path("mes études", "a=b (1).yml")
    path.parent.mkdir()
    text = """\
generator: {name: power_law, causes: [1.1, 1.10], beta: [1, 2], alpha: [9, 9], end_time: 1}
scenarios: {été: {}, 1.10: {causes: [2.10, 010]}, other: {}}
grid: {systems: [1, 2]}
estimators: {mle: {name: plp_mle}}
"""
    path.write_text(text, encoding="utf-16")
    out = "my run's (1) [é]=x,y"
    command(
        "run",
        path,
        f"output_dir={out}",
        "only=[été/systems=2,1.10]",
        "study.generator.min_events=3",
    )
    names = simstudy.load(out).query("measure == 'bias'").groupby("scenario")["parameter"].agg(list)
    assert list(names.index) == ["1.10/systems=1", "1.10/systems=2", "été/systems=2"]
    assert names.iloc[0][:2] == ["beta_2.10", "beta_010"]
    assert names.iloc[2][:2] == ["beta_1.1", "beta_1.10"]
    command("run", "replications=9", "output_dir=b", "study.generator.causes=[1.10,é]")
    assert {"beta_1.10", "beta_é"} < set(simstudy.load("b")["parameter"])


def test_a_multirun_has_a_folder_per_job_and_can_be_gathered(command):
    sweep = "seed=1,2", "study.generator.systems=1,3", "replications=100", "only=[s1]"
    command("run", "-m", "study=plp_competing", *sweep, "output_dir=sweep")
    assert [path.name for path in Path().iterdir()] == ["sweep"]
    assert len(list(Path("sweep").iterdir())) == 4
    assert "simstudy merge" in command("status", "sweep").stdout
    command("merge", "sweep")
    gathered = simstudy.load("sweep").query("measure == 'mse' and parameter == 'beta_1'")
    assert gathered.groupby(["seed", "systems"])["value"].first().nunique() == 4


def test_shards_status_and_merge(command):
    words = "run", "replications=2e4", "only=s1", "shards=4", "output_dir=out"
    command(*words, "-m", "shard=0,2")
    assert "missing shards: 1,3" in command("status", "out").stdout
    assert "missing shards: 1,3" in command("merge", "out", status=2).stderr
    assert "partial" in command("merge", "out", "--partial").stdout.lower()
    command(*words, "-m", "shard=1,3")
    assert "20,000 replications" in command("merge", "out").stdout
    assert "Complete" in command("status", "out").stdout


def test_cfg_and_config_dir(command, examples):
    Path("mine/study").mkdir(parents=True)
    Path("mine/study/plp_competing.yaml").write_text((examples / "sweep.yaml").read_text())
    shown = command("run", "--config-dir", "mine", "study=plp_competing", "--cfg", "job", "seed=3")
    composed = yaml.safe_load(shown.stdout)
    assert (composed["seed"], list(composed["study"]["scenarios"])) == (3, ["sparse", "dense"])


@pytest.mark.parametrize("module", ["estimators", pytest.param("conf", marks=pytest.mark.slow)])
def test_a_users_file_may_share_a_name_with_the_packages_own(command, module):
    Path(f"{module}.py").write_text(
        "import os\n"
        "def count(log):\n"
        "    open(f'{os.getpid()}.pid', 'w').close()\n"
        "    return {'alpha_1': (log.cause == '1').sum()}\n"
    )
    Path("script.py").write_text(
        f"import {module}, simstudy\n"
        f"mine = {{'by_name': '{module}:count', 'itself': {module}.count, 'mle': 'plp_mle'}}\n"
        "simstudy.run(only='s1', overrides={'estimators': mine}, replications=50, timeout=99,\n"
        "             output_dir='out')\n"
    )
    subprocess.run([sys.executable, "script.py"], check=True)
    mse = simstudy.load("out").query("parameter == 'alpha_1' and measure == 'mse'")["value"]
    assert mse.tolist() == pytest.approx([mse.iloc[0]] * 3)
    assert len(list(Path().glob("*.pid"))) > 1
    command(
        "run", "only=s1", "replications=9", f"study.estimators.mine.name={module}:count", cwd="."
    )


@pytest.mark.parametrize("name", ["own_model", "sweep", "masked", "fleet"])
def test_the_examples_run(command, examples, name):
    assert "Coverage" in command("run", examples / f"{name}.yaml", "replications=300").stdout


def test_the_replay_command_that_is_printed_works(command, toy):
    Path("study.yaml").write_text(yaml.safe_dump(toy("fragile", scenarios={"it's <a>": {}})))
    lines = command("run", "study.yaml", "output_dir=my run").stdout.splitlines()
    at = next(i for i, line in enumerate(lines) if "failures: ValueError" in line)
    words = shlex.split(lines[at + 1])[1:]
    assert 'raise ValueError(f"{data[0]} is too large")' in command(*words).stderr
    debugged = command(*words, "--pdb", input="p data[0] > 2\nquit\n")
    assert "np.True_" in debugged.stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run replicatons=5", "Did you mean 'replications'?"),
        ("run replications=1.5", "replications: should be a whole number"),
        ("run study=plp_competng", "Did you mean 'plp_competing'?"),
        ("run absent.yaml", "no study file absent.yaml"),
        ("run study.generator.min_event=1", "Did you mean 'min_events'?"),
        ("run study.estimators.mle.name=pareto_mle", "does not fit the generator power_law"),
        ("run only=[s9]", "no scenario 's9'"),
        ("run target_mcse.coverag=0.1", "Did you mean 'coverage'?"),
        ("run seed=1,2", "add -m"),
        ("run seed=[1", "cannot read 'seed=[1'"),
        ("run -m replications=10,0", "replications: should be greater than or equal to 1"),
        ("run output_dir=/proc/nowhere", "cannot write to the folder /proc/nowhere"),
        ("run shard=2 shards=2", "shard counts from 0"),
        ("run output_dir=", "output_dir has no value"),
        ("run study.generator.beta.0=3", "give all of it"),
        ("show nowhere", "no folder nowhere"),
        ("shwo", "Did you mean 'show'?"),
    ],
)
def test_bad_input_gives_one_line_and_writes_nothing(command, words, message):
    done = command(*words.split(), status=2)
    assert message in done.stderr
    assert (done.stdout, done.stderr.count("\n"), list(Path().iterdir())) == ("", 1, [])


def imported_by(code):
    script = f"import sys, atexit; atexit.register(lambda: print(*sys.modules)); {code}"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stdout.split())


def test_a_file_named_like_a_standard_module_does_not_break_workers(command, toy):
    Path("random.py").write_text(Path("toy.py").read_text())
    study = toy(estimators={"e": {"name": "random:logged", "seconds": 0}}, replications=5)
    Path("study.yaml").write_text(yaml.safe_dump(study))
    command("run", "study.yaml", "timeout=99", cwd=".")  # so that workers make every call
    assert len(set(Path("calls.log").read_text().split())) > 1  # the trial's worker, and the run's


def test_nothing_heavy_is_imported_without_need():
    cli = "from simstudy.cli import main; main({!r})"
    assert not {"numpy", "pandas", "hydra"} & imported_by(cli.format(["list"]))
    run = imported_by(cli.format(["run", "study=plp_frailty", "replications=10", "only=A"]))
    assert "pandas" in run
    assert not {"numba", "arviz_stats", "matplotlib", "scipy.stats", "distributed"} & run


@pytest.mark.parametrize(
    ("module", "word", "extra"),
    [
        ("distributed", "backend=dask", "dask"),
        ("hydra_plugins.hydra_submitit_launcher", "hydra/launcher=submitit_slurm", "slurm"),
    ],
)
def test_a_missing_extra_names_the_install_command(module, word, extra):
    words = ["run", "-m", word]
    done = run_python(f"import sys; sys.modules['{module}'] = None; {command_code(words)}")
    assert done.returncode == 2
    assert f"pip install '.[{extra}]'" in done.stderr
