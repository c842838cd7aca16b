"""An interruption is never stored as a result, whatever the code that it hits makes of it."""

import os
import random
import signal
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import yaml

import simstudy
from simstudy import catalogue
from simstudy.engine.store import read_manifest
from simstudy.engine.workers import scheduler
from simstudy.engine.workers.signals import Stopped, stoppable

SIGNALS = [signal.SIGINT, signal.SIGTERM]
DESIGNS = yaml.safe_load((Path(__file__).parents[2] / "versions" / "designs.yaml").read_bytes())


@pytest.mark.parametrize("how", ["wraps", "replaces", "swallows"])
@pytest.mark.parametrize("culprit", ["careless", "Careless", "draw_carelessly"])
def test_a_plugin_that_mistreats_an_interruption_changes_no_bit(toy, same_bits, culprit, how):
    entry = {"name": f"toy:{culprit}", "how": how}
    study = toy(estimators={"e": entry}, replications=100)
    if culprit == "draw_carelessly":
        study = toy(replications=100) | {"generator": entry | {"n": 5}}
    # The first two come while the plug-ins are tried, and the others during the work.
    for calls, sent in zip([0, 1, 20, 9], SIGNALS * 2, strict=True):
        Path("signal.txt").write_text(f"{sent:d} {calls}")
        with pytest.raises(Stopped) as stopped:
            simstudy.run(study, output_dir="out", n_jobs=1)
        assert stopped.value.status == 128 + sent
    resumed = simstudy.run(study, output_dir="out", n_jobs=1)
    same_bits(resumed, simstudy.run(study, output_dir="unbroken", n_jobs=1))
    assert simstudy.load("out", "failures").empty
    assert not read_manifest("out")["doubts"]


def test_replay_does_not_take_a_wrapped_interruption_for_a_failure(toy):
    study = toy(estimators={"e": {"name": "toy:careless", "how": "wraps"}}, replications=5)
    simstudy.run(study, output_dir="out")
    Path("signal.txt").write_text(f"{signal.SIGINT:d} 0")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's job ignores it.
    try:
        with pytest.raises(KeyboardInterrupt):
            simstudy.replay("out", "default", 3)
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_handler_that_python_did_not_install_is_left_alone(monkeypatch):
    before = signal.getsignal(signal.SIGTERM)
    with monkeypatch.context() as embedded:
        embedded.setattr(signal, "getsignal", lambda number: None)
        with stoppable():
            embedded.undo()
            assert signal.getsignal(signal.SIGTERM) == before


def study_of(name):
    """Return the first design of tests/versions that has a built-in estimator, with that alone."""
    for design in DESIGNS.values():
        for entry in design.get("estimators", {}).values():
            if entry["name"] == name:
                return {"generator": design["generator"], "estimators": {name: entry}}
    raise LookupError(name)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [False, True])
@pytest.mark.parametrize("name", catalogue.built_in("estimator"))
def test_signals_at_random_moments_change_no_bit(name, workers, same_bits, monkeypatch):
    study, count, seconds = study_of(name), 2, 0
    simstudy.run(study, replications=count, n_jobs=1)  # compiles
    while seconds < 1.5:
        count, began = count * 2 if seconds > 0.3 else count * 8, time.perf_counter()
        unbroken = simstudy.run(study, replications=count, n_jobs=1)
        seconds = time.perf_counter() - began
    if workers:
        monkeypatch.setattr(scheduler, "_PILOT_SECONDS", 0)
        monkeypatch.setattr(scheduler, "_WORTH_WORKERS", 0)
    moments, work, hit = random.Random(name), scheduler.Scheduler.run, set()

    def send(number):
        """A terminal and a cluster signal every process of the job."""
        for child in psutil.Process().children():
            with suppress(psutil.NoSuchProcess):
                if "LokyProcess" in " ".join(child.cmdline()):
                    child.send_signal(number)
        os.kill(os.getpid(), number)

    def interrupted(self):
        delay = moments.uniform(0, 0.25) + workers * moments.uniform(0, 3) * (len(hit) == 2)
        (timer := threading.Timer(delay, send, [sent])).start()
        try:
            work(self)
        finally:
            timer.cancel()
            timer.join()

    keys = {"replications": count, "output_dir": "out", "n_jobs": 1 + workers}
    with monkeypatch.context() as patched:
        patched.setattr(scheduler.Scheduler, "run", interrupted)
        for sent in SIGNALS * 3:
            try:
                simstudy.run(study, **keys)
            except Stopped:
                hit.add(sent)
    assert hit == set(SIGNALS)
    same_bits(simstudy.run(study, **keys), unbroken)
    same_bits(
        simstudy.load("out", "failures"), simstudy.load(unbroken.attrs["output_dir"], "failures")
    )
