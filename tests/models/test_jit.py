"""The cache of compiled kernels, and its faults."""

import errno
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import llvmlite.binding as llvm
import numba
import pytest

import simstudy
from simstudy.models.processor import host_features

STEP = """
from typing import NamedTuple
from simstudy.models.jit import compiled

class Point(NamedTuple):
    x: int

@compiled
def step(x):
    return x + 1
"""
KERNEL = """
from simstudy.models.jit import kernel
from .step import Point, step

@kernel
def run(point):
    return step(point.x)

outcome = run(Point(1)), "cached" if run.stats.cache_hits else "compiled"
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
SQUARES = """
import numpy as np
import simstudy.models.jit as compiling
from simstudy.estimators.frailty.samplers import hmc, mixture
{before}
for rows in np.random.default_rng(1).random((50, 4, 9)):
    print(mixture.fleet_variance(rows[0]).hex(), hmc.log_target(*rows).hex())
"""
PRODUCT = """
define <2 x i64> @product(<2 x i64> %a, <2 x i64> %b) {
  %product = mul <2 x i64> %a, %b
  ret <2 x i64> %product
}
"""
STUDY = """
import resource, simstudy
{before}
test = dict(name="poly_weibull", shape=[1, 2], scale=[1, 1], units=5, mission_time=1)
weibull = dict(generator=test)
weibull["estimators"] = dict(it=dict(name="poly_weibull_bayes", a=[5, 5], b=[5, 5]))
fleet = dict(generator=dict(name="power_law", beta=1, alpha=5, end_time=1, systems=8))
fleet["estimators"] = dict(it=dict(name="frailty_dpm", sweeps=400))
for study in weibull, fleet:
    summary = simstudy.run(study, replications=4, n_jobs=1, output_dir="out", overwrite=True)
    assert not summary.n_failed.any()
    print(*map(float.hex, summary.value))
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
def package(tmp_path, monkeypatch):
    folder = tmp_path / "first"
    folder.mkdir()
    (folder / "step.py").write_text(STEP)
    (folder / "entry.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return folder


def run(name="first"):
    """Import the package afresh; return its kernel's result, and where the code came from."""
    importlib.invalidate_caches()
    try:
        return importlib.import_module(f"{name}.entry").outcome
    finally:
        for module in (name, f"{name}.entry", f"{name}.step"):
            sys.modules.pop(module, None)


def cached(package):
    return {path: path.read_bytes() for path in package.glob("__pycache__/*")}


def test_cache_is_used_but_never_stale_nor_shared_between_import_names(package):
    assert [run(), run()] == [(2, "compiled"), (2, "cached")]
    (package / "step.py").write_text(STEP.replace("x + 1", "x + 2"))
    assert run() == (3, "compiled")
    package.rename(package.with_name("second"))
    assert run("second") == (3, "compiled")


def test_kernel_runs_with_nowhere_to_cache(package, monkeypatch):
    for variable, value in block_caches(package).items():
        monkeypatch.setenv(variable, str(value))
    assert [run(), run()] == [(2, "compiled")] * 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:1000] + bytes(64) + content[1064:],  # inside the machine code
    ],
)
def test_a_damaged_file_costs_one_compilation(package, damage):
    run()
    ((path, content),) = cached(package).items()
    assert damage(content) != content
    path.write_bytes(damage(content))
    assert [run(), run()] == [(2, "compiled"), (2, "cached")]


def test_a_file_that_can_be_neither_read_nor_replaced_costs_compilations(package):
    run()
    (path,) = cached(package)
    path.unlink()
    path.mkdir()
    assert [run(), run()] == [(2, "compiled")] * 2


def test_a_full_disk_costs_a_compilation_and_leaves_nothing_behind(package, monkeypatch):
    def write_part(path, content):
        with path.open("wb") as file:
            file.write(content[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write_part)
        assert run() == (2, "compiled")
    assert not cached(package)
    assert [run(), run()] == [(2, "compiled"), (2, "cached")]


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr("numba.core.caching.FunctionCache"),
        lambda patch: patch.delattr("numba.core.serialize.dumps"),
        lambda patch: patch.setattr("numba.core.caching.Cache.__init__", lambda self, f: None),
    ],
)
def test_a_numba_with_other_internals_costs_compilations(package, monkeypatch, change):
    monkeypatch.delitem(sys.modules, "simstudy.models.jit.cache", raising=False)
    change(monkeypatch)
    assert [run(), run()] == [(2, "compiled")] * 2


@pytest.mark.parametrize("sve", [True, False])
def test_sve_is_used_only_where_it_is_listed(monkeypatch, sve):
    """Only SVE can multiply vectors of 64-bit integers, which it does in its registers z."""
    listed = llvm.targets.FeatureMap(neon=True, sve=sve, sve2=True)
    monkeypatch.setattr(llvm, "get_host_cpu_features", lambda: listed)
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        arm = llvm.Target.from_triple("aarch64-unknown-linux-gnu")
    except RuntimeError:
        pytest.skip("this LLVM cannot compile for Arm")
    machine = arm.create_target_machine(features=host_features())
    assert ("z0.d" in machine.emit_assembly(llvm.parse_assembly(PRODUCT))) == sve


def test_nodes_with_different_processors_write_different_files(package):
    # Each node finds the cache empty, as when both start at once.
    code = "import first.entry; print(*first.entry.outcome)"
    assert python(code, NUMBA_CPU_NAME="generic") == ["2", "compiled"]
    theirs = cached(package)
    shutil.rmtree(package / "__pycache__")
    assert run() == (2, "compiled")
    assert len(theirs) == len(cached(package)) == 1
    assert theirs.keys().isdisjoint(cached(package))


@pytest.mark.slow
def test_studies_give_the_same_results_after_faults_of_the_cache(tmp_path):
    cache = tmp_path / "cache"
    sound = python(STUDY.format(before=""), NUMBA_CACHE_DIR=cache)
    files = list(cache.rglob("*.nbc"))
    assert {path.name.partition(".")[0] for path in files} == {"mixture_kernels", "softmax"}
    for path in files:
        path.write_bytes(b"")
    # The results fit within this limit on a file's size, but not all of the machine code does.
    limit = "resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))"
    assert python(STUDY.format(before=limit), NUMBA_CACHE_DIR=cache) == sound
    assert any(path.stat().st_size == 0 for path in files)


@pytest.mark.slow
def test_read_only_install_and_the_other_import_name_give_the_same_draws(tmp_path):
    variance, _ = python(SAMPLE.format(package="simstudy.estimators"))
    for name in "simstudy", "estimators":
        source = Path(simstudy.__file__).parent.with_name(name)
        shutil.copytree(source, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    blocked = block_caches(tmp_path / "estimators" / "frailty" / "samplers")
    assert python(SAMPLE.format(package="estimators"), **blocked) == [variance, "None"]


@pytest.mark.slow
def test_the_samplers_round_alike_whatever_was_compiled_before_them():
    power = "compiling.compiled(lambda x, n: x**n)(0.5, 14)"  # as in a poly-Weibull kernel
    assert python(SQUARES.format(before=power)) == python(SQUARES.format(before=""))
