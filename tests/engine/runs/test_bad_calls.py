"""Plug-ins that crash, hang or print, and a machine that fails under them."""

import os
import re
import signal
from pathlib import Path

import numpy as np
import pytest
import yaml

import simstudy
from simstudy import RunError
from simstudy.engine.workers import watchdog
from tests.waiting import wait_until

SLOW = pytest.mark.slow


@pytest.fixture
def unlucky(toy):
    """Write and return a study whose estimator misbehaves on a few of its 300 data sets."""

    def study(how, name="unlucky", generator="draw", **settings):
        Path("how.txt").write_text(how)
        estimators = {"good": "toy:mean", "bad": {"name": f"toy:{name}", **settings}}
        found = toy(estimators=estimators, generator=generator, replications=300, baseline="good")
        Path("study.yaml").write_text(yaml.safe_dump(found, sort_keys=False))
        return found

    return study


@pytest.fixture
def as_if_raised(unlucky, same_bits):
    """Assert that the folder `out` has the summary and failures of an estimator that raises."""

    def compare(reason, *arguments, **settings):
        expected = simstudy.run(unlucky("raise", *arguments, **settings), output_dir="raised")
        same_bits(simstudy.load("out"), expected)
        failures, raised = (simstudy.load(folder, "failures") for folder in ("out", "raised"))
        same_bits(failures.drop(columns="reason"), raised.drop(columns="reason"))
        assert failures["reason"].tolist() == [reason]
        return failures["replications"][0].tolist()

    return compare


def test_a_crash_of_the_main_process_is_named_and_then_passed(unlucky, as_if_raised, command):
    unlucky("segfault")
    words = "run", "study.yaml", "output_dir=out", "n_jobs=1"
    message = command(*words, status=-signal.SIGSEGV, cwd=".").stderr
    assert "simstudy replay out default" in command(*words).stdout
    first = as_if_raised("Crash: the process ended with SIGSEGV")[0]
    assert f"estimator 'bad' in replication {first} of scenario default" in message
    assert "in unlucky" in message  # the plug-in's own line
    unlucky("segfault")
    replayed = simstudy.replay("out", "default", first)
    assert replayed.data[0] > 3.6
    assert "SIGSEGV" in replayed.problems["bad"]
    assert replayed.estimates["estimator"].tolist() == ["good"]


@pytest.mark.parametrize(
    ("how", "ending", "plugins", "backend"),
    [
        ("abort", "SIGABRT", ("unlucky", "draw"), "dask"),
        pytest.param("segfault", "SIGSEGV", ("Unlucky", "Draw"), "loky", marks=SLOW),
        pytest.param("exit", "exit status 0", ("Unlucky", "draw"), "dask", marks=SLOW),
    ],
)
def test_a_crash_in_a_worker_costs_only_its_replication(
    unlucky, as_if_raised, command, how, ending, plugins, backend
):
    above = 3.3 if plugins[1] == "Draw" else 3.6  # each makes a few data sets bad
    unlucky(how, *plugins, above=above)
    keys = {"output_dir": "out", "backend": backend, "n_jobs": 1}
    if backend == "loky":
        keys["timeout"] = 1000  # so that no call is made in this process
    command("run", "study.yaml", *(f"{key}={value}" for key, value in keys.items()))
    as_if_raised(f"Crash: the process ended with {ending}", *plugins, above=above)


@SLOW
def test_a_crash_in_the_very_first_replication_is_passed_too(unlucky, as_if_raised, command):
    simstudy.run(unlucky("raise"), output_dir="probe")
    above = float(simstudy.replay("probe", "default", 0).data[0]) - 1e-9
    unlucky("segfault", above=above)
    words = "run", "study.yaml", "output_dir=out", "replications=3"
    assert "replication 0 of" in command(*words, status=-signal.SIGSEGV, cwd=".").stderr
    command(*words)
    assert simstudy.load("out", "failures")["replications"][0][0] == 0


@SLOW
def test_an_estimator_that_always_crashes_has_a_bug(unlucky):
    with pytest.raises(RunError, match=r"(?s)each of the first 20 data sets.*SIGABRT"):
        simstudy.run(unlucky("abort", above=-99), timeout=1000)


def test_a_crash_that_does_not_recur_alone_is_no_result(toy, same_bits):
    def once(data):
        if data[0] > 3.6 and not Path("crashed").exists():
            Path("crashed").touch()
            os.abort()
        return {"mu": data[0]}

    summary = simstudy.run(toy(estimators={"first": once}, replications=300), timeout=99, n_jobs=1)
    assert Path("crashed").exists()
    same_bits(summary, simstudy.run(toy("first", replications=300)))


def test_a_generator_that_crashes_stops_the_run(toy):
    Path("how.txt").write_text("segfault")
    study = toy(generator="draw_unlucky")
    with pytest.raises(RunError, match=r"the generator in replication \d+ of .* with SIGSEGV"):
        simstudy.run(study, timeout=1000, n_jobs=1)


def test_a_hang_is_reported_and_a_timeout_counts_it(unlucky, as_if_raised, monkeypatch, caplog):
    monkeypatch.setattr(watchdog, "STALL_SECONDS", 0.5)
    simstudy.run(unlucky("sleep"), output_dir="out", timeout=1.2, n_jobs=1)
    first = as_if_raised("Timeout: no result within 1.2 s")[0]
    assert f"from estimator 'bad' in replication {first} of scenario default" in caplog.text


@pytest.mark.parametrize(
    ("how", "words", "status"),
    [
        ("sleep", ["n_jobs=1"], 143),
        pytest.param("spin", ["timeout=1000", "n_jobs=1"], 143, marks=SLOW),
        pytest.param("spin", ["n_jobs=1"], -signal.SIGKILL, marks=SLOW),
        pytest.param("spin", ["backend=dask", "n_jobs=1"], 143, marks=SLOW),
    ],
)
def test_a_stall_is_seen_and_sigterm_ends_it(unlucky, start, how, words, status):
    unlucky(how)
    impatient = "from simstudy.engine.workers import watchdog; watchdog.STALL_SECONDS = 0.3"
    process = start("study.yaml", *words, before=impatient)
    wait_until(Path("hanging").exists)
    wait_until(lambda: "from estimator 'bad' in replication" in process.stderr)
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == status


def test_a_launcher_requeues_whichever_signal_comes_first(toy, start):
    study = toy(estimators={"slow": {"name": "toy:logged", "seconds": 0.01}}, replications=10**6)
    Path("study.yaml").write_text(yaml.safe_dump(study))
    launcher = (
        "import signal, sys\n"
        "signal.signal(signal.SIGTERM, lambda *_: None)\n"
        "signal.signal(signal.SIGUSR2, lambda *_: sys.exit(77))"
    )
    orders = (signal.SIGUSR2, signal.SIGTERM), (signal.SIGTERM, signal.SIGUSR2)
    processes = [start("study.yaml", "n_jobs=1", f"output_dir={n}", before=launcher) for n in "ab"]
    for process, folder, order in zip(processes, "ab", orders, strict=True):
        wait_until(lambda folder=folder: any(Path(folder).glob("work/*.parquet")))
        for number in order:
            process.send_signal(number)
        assert process.wait(60) == 77


@pytest.mark.parametrize("plugins", [("unlucky", "draw"), ("Unlucky", "Draw")])
@pytest.mark.parametrize(("how", "cause"), [("memory", "memory ran out"), ("disk", "No space")])
def test_a_fault_of_the_machine_is_named_and_not_stored(unlucky, plugins, how, cause):
    keys = {"replications": 2000, "n_jobs": 1}
    simstudy.run(unlucky("raise", *plugins), output_dir="raised", **keys)
    first = simstudy.load("raised", "failures")["replications"][0][0]
    with pytest.raises(RunError, match=f"'bad' in replication {first} of .*{cause}") as caught:
        simstudy.run(unlucky(how, *plugins), output_dir="out", **keys)
    assert "\n" not in str(caught.value)
    assert simstudy.status("out").set_index("estimator")["done"]["bad"] <= first


def test_a_generator_without_memory_names_its_replication(toy):
    Path("how.txt").write_text("memory")
    study = toy(generator="draw_unlucky")
    with pytest.raises(RunError, match=r"^the generator in replication \d+ of .*memory ran out"):
        simstudy.run(study, n_jobs=1)


def test_a_users_damaged_numba_cache_is_not_stored(toy, command):
    Path("jitted.py").write_text(
        "import numba\n"
        "double = numba.njit(cache=True)(lambda x: 2 * x)\n"
        "def late(data):\n"
        "    return {'mu': double(data[0]) if data[0] > 3.6 else data[0]}\n"
    )
    study = toy(estimators={"late": "jitted:late"}, replications=300)
    simstudy.run(study, n_jobs=1)
    (index,) = Path().rglob("*.nbi")
    index.write_bytes(b"")
    Path("study.yaml").write_text(yaml.safe_dump(study))
    assert "numba cannot use its cache" in command("run", "study.yaml", "seed=2", status=1).stderr


@pytest.mark.parametrize("keys", [{}, {"timeout": 1000}])
def test_prints_never_reach_standard_output(toy, capfd, keys):
    simstudy.run(toy("chatty", replications=3), output_dir="out", n_jobs=1, **keys)
    simstudy.replay("out", "default", 0)
    simstudy.check(toy("chatty", replications=3))
    printed = capfd.readouterr()
    assert printed.out == ""
    assert "from Python" in printed.err
    assert "from C" in printed.err


def reseeded(rng):
    np.random.seed(1)  # noqa: NPY002
    return np.random.normal(1, 1, 5), {"mu": 1.0}  # noqa: NPY002


class SameBlocks:
    def generate(self, rng, size):
        return simstudy.Batch(np.random.default_rng(1).normal(size=(size, 5)), {"mu": 0.0})


def running_mean():
    seen = []
    return lambda data: seen.append(data.mean()) or {"mu": np.mean(seen)}


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"generator": reseeded}, "uses np.random"),
        ({"generator": reseeded}, "draws the same data"),
        ({"generator": SameBlocks}, "draws the same data"),
        ({"generator": lambda: (np.random.default_rng().random(3), {"mu": 0})}, "calls .* differ"),
        ({"estimators": {"e": running_mean()}}, "keep state"),
        ({"estimators": {"e": lambda data: {"mu": np.random.random()}}}, "uses np.random"),  # noqa: NPY002
    ],
)
def test_run_warns_of_failed_reproducibility_checks(toy, change, named, caplog):
    summary = simstudy.run(toy(replications=50) | change, output_dir="out")
    (warning,) = caplog.messages
    assert re.search(f"is not sound: .*{named}", warning)
    assert warning in " ".join(simstudy.table(summary).split())


def test_sound_plugins_get_no_warning(toy, caplog):
    def coin(rng):  # its data sets often coincide
        return np.array([rng.random() < 0.05], float), {"mu": 0.05}

    def rare(rng):  # here they are all the same
        return np.array([rng.binomial(10, 1e-9)], float), {"mu": 1e-8}

    state = np.random.get_state()[2]  # noqa: NPY002
    for generator in {"name": "toy:draw", "n": 5}, {"name": "toy:Draw", "n": 5}, coin, rare:
        simstudy.run(toy("mean", "Mean", "noisy", "Noisy") | {"generator": generator})
    assert caplog.messages == []
    assert np.random.get_state()[2] == state  # noqa: NPY002


def test_global_state_that_is_seeded_from_the_rng_gets_advice_only(toy, caplog):
    def legacy(rng):
        np.random.seed(rng.integers(2**32))  # noqa: NPY002
        return np.random.normal(size=3), {"mu": 0.0}  # noqa: NPY002

    summary = simstudy.run(toy(replications=50) | {"generator": legacy})
    assert "repeated its result, but it uses np.random" in caplog.text
    assert "not sound" not in simstudy.table(summary)


@SLOW
def test_a_crash_in_the_reproducibility_checks_is_passed(unlucky):
    for seed in range(20):  # one with which it works on the first data set, and crashes on the next
        simstudy.run(unlucky("raise"), output_dir=f"{seed}", replications=2, seed=seed)
        first, second = (simstudy.replay(f"{seed}", "default", at).data[0] for at in (0, 1))
        if first < second:
            break
    study = unlucky("segfault", above=float(first))
    simstudy.run(study, output_dir="out", replications=2, seed=seed, timeout=1000)
    assert simstudy.load("out", "failures")["replications"][0].tolist() == [1]
