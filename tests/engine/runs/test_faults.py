"""The real command under signals, dying workers, a full disk and a second process."""

import random
import resource
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest
import yaml

import simstudy
from simstudy.engine.workers.worker import Worker
from tests.forking import command_code
from tests.waiting import wait_until

SLOW = pytest.mark.slow


def write(study):
    Path("study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))


def callers():
    return set(Path("calls.log").read_text().split()) if Path("calls.log").exists() else set()


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize(
    "sent", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=SLOW), signal.SIGKILL]
)
def test_a_signal_keeps_the_work_and_leaves_no_worker(toy, request, sent):
    write(toy(estimators={"slow": {"name": "toy:logged", "seconds": 0.01}}, replications=10**6))
    # In an interpreter of its own, because the way in which that ends is part of the test.
    code = command_code(["run", "study.yaml", "output_dir=out", "n_jobs=2"])
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    process = subprocess.Popen([sys.executable, "-c", code], **pipes)
    request.addfinalizer(process.kill)
    wait_until(lambda: len(callers()) == 3 and any(Path("out/work").glob("*.parquet")))
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(sent)
    message = process.communicate(timeout=60)[1]
    wait_until(lambda: not any(map(alive, children)))
    if sent != signal.SIGKILL:
        assert process.returncode == 128 + sent
        assert "to resume, run the same command" in message
        assert "Traceback" not in message
    assert simstudy.status("out")["done"].item() > 0
    assert not Path("out/summary.parquet").exists()


def test_a_killed_workers_task_is_done_again(toy, eager_workers, same_bits, caplog):
    study = toy(estimators={"first": {"name": "toy:dies_in_workers", "once": True}})
    summary = simstudy.run(study, replications=100, n_jobs=2)
    assert "A worker died (SIGKILL during the call of estimator 'first'" in caplog.text
    same_bits(summary, simstudy.run(toy("first", replications=100)))


def test_workers_that_always_die_end_the_run(toy, command):
    write(toy(estimators={"first": {"name": "toy:dies_in_workers", "once": False}}))
    message = command("run", "study.yaml", "n_jobs=1", "timeout=99", status=1).stderr
    assert "workers died 5 times" in message
    assert "Traceback" not in message


@pytest.mark.parametrize(
    ("room", "keep"),
    [pytest.param(100, False, marks=SLOW), pytest.param(9000, False, marks=SLOW), (60_000, True)],
)
def test_a_full_disk_is_a_clear_error_and_the_run_resumes(toy, command, same_bits, room, keep):
    write(toy("mean", "first", replications=3000))
    words = "run", "study.yaml", "output_dir=out", f"keep_estimates={keep}", "n_jobs=1"

    def limit():  # writing past it fails just as on a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    message = command(*words, status=1, preexec_fn=limit).stderr
    assert "cannot write to out" in message
    assert "Traceback" not in message
    assert not [*Path("out").rglob("*.tmp"), *Path("out").glob("summary.*")]
    command(*words)
    same_bits(simstudy.load("out"), simstudy.run("study.yaml", keep_estimates=keep))


def test_two_processes_on_the_same_work_do_it_once(toy, start, same_bits):
    write(toy(estimators={"first": {"name": "toy:logged", "seconds": 0.004}}, replications=500))
    both = [start("study.yaml", "output_dir=out", "n_jobs=1") for _ in range(2)]
    assert [process.wait(120) for process in both] == [0, 0]
    assert len(Path("calls.log").read_text().split()) <= 500 + 2 * 4  # and the trials
    same_bits(simstudy.load("out"), simstudy.run(toy("first", replications=500)))


@SLOW
@pytest.mark.parametrize("keep", [False, True])
def test_twenty_kills_at_random_moments_change_no_bit(toy, start, command, same_bits, keep):
    estimators = {
        "slow": {"name": "toy:logged", "seconds": 0.006},
        "noisy": "toy:noisy",
        "b": "toy:Noisy",
    }
    study = toy(estimators=estimators, generator="Draw", grid={"n": [3, 4]}, replications=9001)
    write(study)
    words = "study.yaml", "output_dir=out", "n_jobs=2", f"keep_estimates={keep}"
    moments = random.Random(1)
    for _ in range(20):
        Path("calls.log").unlink(missing_ok=True)
        process = start(*words)
        if moments.random() < 0.8:  # the others die while starting
            wait_until(callers)
        time.sleep(moments.uniform(0, 4))
        assert process.wait(0) is None
        process.send_signal(signal.SIGKILL)
        process.wait()
    assert simstudy.status("out")["done"].sum() > 0
    command("run", *words)
    estimators["slow"] = "toy:first"
    direct = simstudy.run(study, keep_estimates=keep, output_dir="direct")
    same_bits(simstudy.load("out"), direct)
    if keep:
        same_bits(simstudy.load("out", "estimates"), simstudy.load("direct", "estimates"))
        assert len(pd.read_parquet("out/estimates")) == 2 * 3 * 9001


@SLOW
def test_a_dask_scheduler_whose_workers_lack_the_plugin_file(toy, command, same_bits, tmp_path):
    write(toy("mean", "Noisy", replications=5000))
    (elsewhere := tmp_path / "elsewhere").mkdir()
    cluster = (
        "import sys, distributed\n"
        "c = distributed.LocalCluster(n_workers=1, threads_per_worker=2, processes=False,\n"
        "    protocol='tcp', host='127.0.0.1', dashboard_address='127.0.0.1:0')\n"
        "print(c.scheduler_address, flush=True); sys.stdin.read(); c.close()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", cluster], cwd=elsewhere, **pipes) as scheduler:
        address = scheduler.stdout.readline().strip()
        command("run", "study.yaml", "backend=dask", f"scheduler={address}", "output_dir=out")
    same_bits(simstudy.load("out"), simstudy.run("study.yaml"))


@SLOW
def test_dask_workers_that_join_later_get_work(toy, start):
    from distributed import LocalCluster

    write(toy(estimators={"slow": {"name": "toy:logged", "seconds": 0.01}}, replications=10**6))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        run = start("study.yaml", "backend=dask", f"scheduler={cluster.scheduler_address}")
        wait_until(lambda: len(callers()) == 2)  # the trial, and the first worker
        cluster.scale(6)
        workers = cluster.scheduler.workers
        wait_until(lambda: sum(bool(each.processing) for each in list(workers.values())) == 6)
        wait_until(lambda: len(callers()) == 7)
        run.send_signal(signal.SIGINT)
        assert run.wait() == 130


def test_workers_are_started_one_at_a_time(toy, eager_workers, monkeypatch):
    steps, start = [], Worker._start

    def watched(worker):
        steps.append("begins")
        time.sleep(0.2)  # long enough for another thread to arrive
        start(worker)
        steps.append("ends")

    monkeypatch.setattr(Worker, "_start", watched)
    simstudy.run(toy("first", replications=300), n_jobs=2)
    assert steps == ["begins", "ends"] * 2
