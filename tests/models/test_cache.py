"""The cache of compiled formulas, and its faults."""

import errno
import os
from pathlib import Path

import pytest

from simstudy.models.compiler import law_kernels, loading
from simstudy.models.settings import Formula, as_law


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SIMSTUDY_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compiles(folder, monkeypatch):
    """Use a law as a new process would, and say whether it had to be compiled."""
    sources, source = [], law_kernels.source
    monkeypatch.setattr(law_kernels, "source", lambda *given: sources.append(1) or source(*given))

    def run(factor=2, **more):
        sources.clear()
        with monkeypatch.context() as patch:
            patch.setattr(loading, "_engine", loading.cache(loading._engine.__wrapped__))
            law = as_law(Formula(cumulative_hazard=f"{factor} * a * t", **more))
            assert law.cumulative_hazard(3, [5]) == pytest.approx(15 * factor)
        return bool(sources)

    return run


def test_the_cache_is_used_but_never_for_another_law_or_compiler(compiles, monkeypatch):
    assert [compiles(), compiles()] == [True, False]
    assert [compiles(3), compiles(bounds={"a": [1, 9]})] == [True, True]
    monkeypatch.setattr(loading, "_origin", lambda: "another version")
    assert compiles()


@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[:200] + b"\xff" * 64 + x[264:]])
def test_a_damaged_file_costs_one_compilation(compiles, folder, damage):
    compiles()
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_another_users_file_is_not_run(compiles, monkeypatch):
    monkeypatch.setattr(loading, "_USER", os.getuid() + 1)
    assert [compiles(), compiles()] == [True, True]


def test_a_law_runs_with_nowhere_to_cache(compiles, folder):
    folder.touch()
    assert [compiles(), compiles()] == [True, True]


def test_a_full_disk_leaves_nothing_behind(compiles, folder, monkeypatch):
    def refuse(path, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert compiles()
    assert not list(folder.iterdir())
