"""Both ways onto a real SLURM; `make test-slurm` starts one."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import simstudy
from simstudy.engine.workers.environment import cores
from tests.waiting import wait_until

REPLICATIONS = 4500
FOLDER = "my results $(x) 5%a"


def slurm(*words):
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout.strip()


@pytest.fixture
def expected(toy, monkeypatch):
    """Write a study that takes some seconds per shard, and return the summary that it must give."""
    assert "SLURM_TEST_STATE" in os.environ, "never on a real cluster: use `make test-slurm`"
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    slow = {"first": {"name": "toy:logged", "seconds": 0.006}, "mean": "toy:mean"}
    study = toy(estimators=slow, replications=REPLICATIONS)
    Path("study.yaml").write_text(yaml.safe_dump(study))
    return simstudy.run(toy("first", "mean", replications=REPLICATIONS), output_dir="direct")


def restart_soon(job):
    """Cut a requeued job's wait short. SLURM kills one that starts in the second of its end."""
    wait_until(lambda: slurm("squeue", "--noheader", "--format=%T", "-j", job) == "PENDING")
    slurm("scontrol", "update", f"job={job}", "StartTime=now+3")


def requeue_first_task_once_it_has_stored_work():
    wait_until(lambda: any(Path(FOLDER).glob("work/*shard00000-*.parquet")))
    tasks = slurm("squeue", "--noheader", "--states=RUNNING", "--format=%i").split()
    (task,) = [each for each in tasks if each.endswith("_0")]
    slurm("scontrol", "requeue", task)
    restart_soon(task)


def logs():
    return "".join(
        path.read_text() for path in Path().glob("*/logs/**/*") if path.suffix in (".log", ".err")
    )


@pytest.mark.slurm
def test_an_array_with_a_requeued_task(expected, examples, same_bits):
    slurm(examples / "slurm/submit.sh", "3", FOLDER, "study.yaml")
    requeue_first_task_once_it_has_stored_work()
    wait_until(lambda: not slurm("squeue", "--noheader"))
    same_bits(simstudy.load(FOLDER), expected)
    assert "of this work already" in logs()
    # The dry run, and one process per start of a task: with one CPU, none has started workers.
    assert len(set(Path("calls.log").read_text().split())) == 1 + 3 + 1


@pytest.mark.slurm
def test_hydras_launcher_with_a_requeued_job(expected, same_bits):
    words = "study.yaml", "hydra/launcher=submitit_slurm", "shard=range(3)", "shards=3"
    with subprocess.Popen(["simstudy", "run", "-m", *words, f"output_dir={FOLDER}"]) as launching:
        requeue_first_task_once_it_has_stored_work()
    assert launching.returncode == 0
    same_bits(simstudy.merge(FOLDER), expected)
    assert "of this work already" in logs()


@pytest.mark.slurm
def test_a_mistyped_key_queues_nothing(expected, examples):
    words = examples / "slurm/submit.sh", "3", FOLDER, "study.yaml", "study.generator.nn=3"
    done = subprocess.run(words, capture_output=True, text=True)
    assert (done.returncode, "Did you mean 'n'?" in done.stderr) == (2, True)
    assert not slurm("squeue", "--noheader")
    assert not Path(FOLDER).exists()


@pytest.mark.slurm
def test_more_shards_than_an_array_may_have(expected, examples, same_bits):
    assert "MaxArraySize = 3" in " ".join(slurm("scontrol", "show", "config").split())
    slurm(examples / "slurm/submit.sh", "4", "${seed}", "study.yaml")
    wait_until(lambda: not slurm("squeue", "--noheader"))
    same_bits(simstudy.load("${seed}"), expected)
    assert "Shard 3 of 4 is done" in Path("${seed}/logs/shard-3+0.log").read_text()


def preempt():
    """Let an urgent job take the node. SLURM cancels a job that does not requeue itself."""
    slurm("sbatch", "--partition=urgent", "--cpus-per-task=2", "--output=/dev/null", "--wrap=true")


def warn_and_terminate():
    """Send both signals while the process is stopped, so that it cannot act between them."""
    process = int(Path("calls.log").read_text().split()[-1])
    for number in signal.SIGSTOP, signal.SIGUSR2, signal.SIGTERM, signal.SIGCONT:
        os.kill(process, number)


@pytest.mark.slurm
@pytest.mark.parametrize("interrupt", [preempt, warn_and_terminate])
def test_a_preempted_job_requeues_itself(expected, same_bits, interrupt):
    words = "study.yaml", "hydra/launcher=submitit_slurm", f"output_dir={FOLDER}"
    with subprocess.Popen(["simstudy", "run", "-m", *words]) as launching:
        try:
            wait_until(lambda: any(Path(FOLDER).glob("work/*.parquet")))
            job = slurm("squeue", "--noheader", "--format=%i")
            interrupt()
            restart_soon(job)
            assert launching.wait(300) == 0
        finally:
            launching.kill()
    same_bits(simstudy.load(FOLDER), expected)
    assert "of this work already" in logs()


@pytest.mark.parametrize(("n_jobs", "count"), [(None, 1), (-1, 1), (8, 1)])
def test_workers_stay_within_the_allocation(monkeypatch, n_jobs, count):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert cores(n_jobs) == count
