"""numba's cache, tried in fresh processes on copies of the source."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import simstudy
from simstudy.estimators.frailty.samplers import compiling

STEP = """
from typing import NamedTuple
from .compiling import compiled

class Point(NamedTuple):
    x: int

@compiled
def step(x):
    return x + 1
"""
KERNEL = """
from .compiling import kernel
from .step import Point, step

@kernel
def run(point):
    return step(point.x)

print(run(Point(1)), "cached" if run.stats.cache_hits else "compiled")
"""
SAMPLE = """
import numpy as np
from {package}.frailty.dpm import FrailtyDpm
from {package}.frailty.samplers import softmax
from simstudy.generators.power_law import PowerLaw

rng = np.random.default_rng(1)
data = PowerLaw(beta=1, alpha=5, end_time=1, systems=8).generate(rng, 1).data
variance = FrailtyDpm(sweeps=400).estimate(data, 0.95, rng)["eta"].estimate[0]
print(variance.hex(), softmax._sweeps.stats.cache_path)
"""


def python(code, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-B", "-W", "error", "-c", code],
        env=environment | {key: str(value) for key, value in variables.items()},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def block_caches(folder):
    """Put a file where each cache folder would go. Unlike permissions, that binds root too."""
    blocker = folder / "__pycache__"
    blocker.touch()
    return {"HOME": blocker, "XDG_CACHE_HOME": blocker}


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "first"
    folder.mkdir()
    shutil.copy(compiling.__file__, folder)
    (folder / "step.py").write_text(STEP)
    (folder / "entry.py").write_text(KERNEL)
    return folder


def test_cache_is_used_but_never_stale_nor_shared_between_import_names(package):
    assert python("import first.entry") == ["2", "compiled"]
    assert python("import first.entry") == ["2", "cached"]
    (package / "step.py").write_text(STEP.replace("x + 1", "x + 2"))
    assert python("import first.entry") == ["3", "compiled"]
    package.rename(package.with_name("second"))
    assert python("import second.entry") == ["3", "compiled"]


def test_kernel_runs_with_nowhere_to_cache(package):
    assert python("import first.entry", **block_caches(package)) == ["2", "compiled"]
    assert not list(package.parent.rglob("*.nbi"))


@pytest.mark.slow
def test_read_only_install_and_the_other_import_name_give_the_same_draws(tmp_path):
    variance, _ = python(SAMPLE.format(package="simstudy.estimators"))
    for name in "simstudy", "estimators":
        source = Path(simstudy.__file__).parent.with_name(name)
        shutil.copytree(source, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    blocked = block_caches(tmp_path / "estimators" / "frailty" / "samplers")
    assert python(SAMPLE.format(package="estimators"), **blocked) == [variance, "None"]
