"""A worker leaves no file behind, even where a file in use cannot be removed."""

from pathlib import Path

import psutil
import pytest

import simstudy


@pytest.mark.skipif(not psutil.LINUX, reason="it reads the process's maps as Linux lists them")
def test_a_workers_file_is_not_in_use_when_it_is_removed(toy, monkeypatch):
    removed, unlink = {}, Path.unlink

    def watched(path, **options):
        if path.name.startswith("simstudy-"):
            removed[path] = path.name in Path("/proc/self/maps").read_text()
        unlink(path, **options)

    monkeypatch.setattr(Path, "unlink", watched)
    simstudy.run(toy(replications=4), timeout=60, n_jobs=1, progress=False)
    assert set(removed.values()) == {False}
