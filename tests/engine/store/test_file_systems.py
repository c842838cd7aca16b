"""File systems without locks, NFS's stale handles, Windows' open files, and power cuts."""

import errno
import io
import os
import stat
import subprocess
import sys
import threading
import time
from collections import Counter
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import psutil
import pytest
import yaml

import simstudy
from simstudy import text
from simstudy.engine.store import files
from simstudy.engine.store.estimates import KeptEstimates
from simstudy.engine.store.work import StoredWork
from simstudy.errors import RunError

KEYS = {"keep_estimates": True, "n_jobs": 1}


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(files, "_PAUSES", [0] * 7)


@pytest.fixture
def no_locks(monkeypatch):
    monkeypatch.setattr("fcntl.flock", Mock(side_effect=OSError(errno.ENOSYS, "no locks")))


@pytest.fixture
def study(toy):
    return toy(replications=40)


@pytest.fixture
def is_right(study, same_bits):
    expected = simstudy.run(study, output_dir="direct", **KEYS)

    def check(summary):
        same_bits(summary, expected)
        same_bits(simstudy.load("out"), expected)
        same_bits(simstudy.load("out", "estimates"), simstudy.load("direct", "estimates"))

    return check


def in_shards(study, **keys):
    for shard in 0, 1:
        simstudy.run(study, output_dir="out", shard=shard, shards=2, **KEYS, **keys)


def once_before(monkeypatch, owner, method, interloper):
    """Let another command do all its work just before a step of this one."""
    step = getattr(owner, method)

    def interrupted(*arguments, **keywords):
        monkeypatch.setattr(owner, method, step)
        interloper()
        return step(*arguments, **keywords)

    monkeypatch.setattr(owner, method, interrupted)


@pytest.mark.parametrize(
    ("owner", "method", "begun"),
    [
        (StoredWork, "save", False),
        (files, "seal", False),
        (files, "checksum", True),
        (KeptEstimates, "compact", True),
        (KeptEstimates, "figures", False),
    ],
)
def test_without_locks_a_second_run_may_come_at_any_step(
    study, is_right, no_locks, monkeypatch, owner, method, begun
):
    def both_ways():
        in_shards(study, overwrite=method == "figures")
        simstudy.run(study, output_dir="out", **KEYS)

    if begun:
        in_shards(study)
    once_before(monkeypatch, owner, method, both_ways)
    is_right(simstudy.run(study, output_dir="out", **KEYS))
    assert len(pd.read_parquet("out/estimates")) == 40


def test_without_locks_a_run_never_returns_anothers_results(study, no_locks, monkeypatch):
    def another():
        simstudy.run(study, output_dir="out", seed=2, overwrite=True)

    once_before(monkeypatch, StoredWork, "save", another)
    with pytest.raises(RunError, match="another command put its own run into out"):
        simstudy.run(study, output_dir="out")


def test_a_draft_goes_only_if_its_writer_is_surely_dead(study, monkeypatch):
    (work := Path("out/work")).mkdir(parents=True)
    killed = files.draft_path(work, "all")
    with monkeypatch.context() as patch:
        patch.setattr("platform.node", lambda: "another node")
        elsewhere, old = files.draft_path(work, "all"), files.draft_path(work, "all")
    for path in killed, elsewhere, old:
        path.touch()
    os.utime(old, (0, time.time() - 2 * 24 * 3600))
    simstudy.run(study, output_dir="out")
    assert list(work.glob("*.tmp")) == [elsewhere]


@pytest.mark.parametrize("call", ["os.fsync", "shutil.copyfile"])
def test_the_draft_of_a_killed_manifest_or_copy_goes_after_a_day(study, monkeypatch, call):
    simstudy.run(study, **KEYS)
    study["null_values"] = {"mu": 0}
    with monkeypatch.context() as patch:
        patch.setattr("os.link", Mock(side_effect=OSError(errno.EPERM, "no links")))
        patch.setattr(files, "sync", Mock())
        patch.setattr(files, "discard", Path.touch)  # a killed process leaves its draft
        patch.setattr(call, Mock(side_effect=KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            simstudy.run(study, **KEYS)
    drafts = list(Path("results").rglob("*.tmp"))
    for draft in drafts:
        os.utime(draft, (0, time.time() - 2 * 24 * 3600))
    simstudy.run(study, **KEYS)
    assert drafts
    assert not any(draft.exists() for draft in drafts)


@pytest.mark.parametrize("method", ["open", "replace", "unlink", "iterdir"])
@pytest.mark.parametrize("code", [errno.ESTALE, errno.EACCES], ids=["NFS", "Windows"])
def test_each_file_may_be_stale_or_busy_at_first(study, is_right, monkeypatch, method, code):
    real, uses = getattr(Path, method), Counter()

    def flaky(path, *arguments, **options):
        uses[path] += 1
        if path.parts[:1] == ("out",) and uses[path] % 8 == 1:
            raise OSError(code, os.strerror(code))
        return real(path, *arguments, **options)

    monkeypatch.setattr(text, "WINDOWS", code == errno.EACCES)
    monkeypatch.setattr(Path, method, flaky)
    simstudy.run(study, output_dir="out", seed=2, **KEYS)
    in_shards(study, overwrite=True)
    is_right(simstudy.merge("out"))
    assert uses[Path("out/work")] or any(path.parent == Path("out/work") for path in uses)


def test_a_handle_that_stays_stale_is_a_clear_error_and_no_damage(study, is_right, monkeypatch):
    in_shards(study)
    with monkeypatch.context() as patch:
        patch.setattr(files, "checksum", Mock(side_effect=OSError(errno.ESTALE, "Stale handle")))
        with pytest.raises(RunError, match="cannot read out/work: Stale handle"):
            simstudy.merge("out")
    is_right(simstudy.merge("out"))


def test_no_open_file_is_replaced_or_deleted(study, is_right, monkeypatch):
    touched = []

    def watching(real):
        def checked(*paths, **options):
            opened = {each.path for each in psutil.Process().open_files()}
            touched.extend((path.name, str(path.resolve()) in opened) for path in paths)
            return real(*paths, **options)

        return checked

    for method in "unlink", "replace":
        monkeypatch.setattr(Path, method, watching(getattr(Path, method)))
    in_shards(study)
    is_right(simstudy.merge("out"))
    assert sum(name.endswith(".lock") for name, _ in touched) == 2
    assert not [name for name, is_open in touched if is_open]


def test_a_table_that_stays_open_on_windows_is_a_clear_error(study, monkeypatch):
    simstudy.run(study, output_dir="out")
    monkeypatch.setattr(text, "WINDOWS", True)
    monkeypatch.setattr(Path, "unlink", Mock(side_effect=OSError(errno.EACCES, "denied")))
    with pytest.raises(RunError, match="once no other program has its files open"):
        simstudy.run(study, output_dir="out", replications=50)


def test_a_folder_is_synced_after_each_rename_in_it(study, monkeypatch):
    fsync, replace, unsynced, synced = os.fsync, Path.replace, set(), set()

    def syncing(descriptor):
        if stat.S_ISDIR((found := os.fstat(descriptor)).st_mode):
            unsynced.discard(found.st_ino)
            synced.add(found.st_ino)
        fsync(descriptor)

    def renaming(draft, path):
        assert not unsynced
        unsynced.add(path.parent.stat().st_ino)
        return replace(draft, path)

    monkeypatch.setattr(os, "fsync", syncing)
    monkeypatch.setattr(Path, "replace", renaming)
    simstudy.run(study, output_dir="out", **KEYS)
    assert not unsynced
    folders = ".", "out", "out/work", "out/estimates", "out/plugins"
    assert synced == {Path(each).stat().st_ino for each in folders}


def test_stored_files_are_read_in_the_calling_thread(study, monkeypatch):
    real, readers = Path.open, set()

    class Watched(io.BufferedReader):
        def read(self, *size):
            readers.add(threading.get_ident())
            return super().read(*size)

    def opening(path, mode="r", *arguments, **options):
        watched = mode == "rb" and path.suffix == ".parquet"
        return Watched(io.FileIO(path)) if watched else real(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", opening)
    in_shards(study)
    simstudy.merge("out")
    simstudy.load("out", "estimates")
    assert readers == {threading.get_ident()}


@pytest.mark.slow
def test_no_command_aborts_at_exit_under_load(study):
    """SIMSTUDY_CALLS sets a smaller number of calls."""
    simstudy.run(study, output_dir="out", **KEYS)
    count = int(os.environ.get("SIMSTUDY_CALLS", "300"))
    commands = (["status", "status", "show", "status", "merge"] * count)[:count]
    statuses, together = [], 3 * min(os.cpu_count(), 8)  # the calls are each other's load
    for at in range(0, count, together):
        running = [
            subprocess.Popen(
                [sys.executable, "-m", "simstudy", word, "out"], stdout=subprocess.DEVNULL
            )
            for word in commands[at : at + together]
        ]
        statuses += [process.wait(600) for process in running]
    assert Counter(statuses) == {0: count}


@pytest.mark.slow
def test_real_processes_without_locks_give_the_same_bits(toy, same_bits):
    slow = {"first": {"name": "toy:logged", "seconds": 0.01}}
    Path("study.yaml").write_text(yaml.safe_dump(toy(estimators=slow, replications=1200)))
    script = (
        "import errno, fcntl, simstudy\n"
        "def refuse(*_): raise OSError(errno.ENOLCK, 'no locks')\n"
        "fcntl.flock = refuse\n"
        f"simstudy.run('study.yaml', output_dir='out', **{KEYS})"
    )
    running = []
    for _ in range(3):
        running.append(subprocess.Popen([sys.executable, "-c", script]))
        time.sleep(1.5)
    assert [process.wait(600) for process in running] == [0] * 3
    assert len(Path("calls.log").read_text().split()) > 1300  # they did overlap
    same_bits(
        simstudy.load("out"), simstudy.run(toy("first", replications=1200), output_dir="a", **KEYS)
    )
    same_bits(simstudy.load("out", "estimates"), simstudy.load("a", "estimates"))
