import gc
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

from tests.forking import run_command, server

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the collector from walking through all that is imported, again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Give one worker the tests that share costly fixtures, or compile the same kernels."""
    for item in items:
        file = item.path.relative_to(ROOT)
        together = file.parent.match("tests/estimators/*") or file.parent.match("reporting/pages")
        item.add_marker(pytest.mark.xdist_group((file.parent if together else file).as_posix()))


def pytest_runtest_setup(item):
    if "shell" in getattr(item, "fixturenames", ()):
        server()  # before tests/released starts one that has imported less


@pytest.fixture
def outside():
    """The folder of other people's data, which cannot be shipped with the project."""
    folder = Path(os.environ.get("SIMSTUDY_OUTSIDE", ROOT.parent / "shared" / "outside"))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("SIMSTUDY_REQUIRE_OUTSIDE") else pytest.skip
        stop(f"third-party reference data not found in {folder}")
    return folder


@pytest.fixture
def examples():
    return ROOT / "examples"


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command():
    """Run the `simstudy` command in the test's scratch folder.

    With any of `subprocess.run`'s options it is the installed script, in a new interpreter.
    """

    def run(*words, status=0, **options):
        if options:
            program = [Path(sys.executable).with_name("simstudy"), *map(str, words)]
            done = subprocess.run(program, capture_output=True, text=True, timeout=600, **options)
        else:
            done = run_command(map(str, words))
        assert done.returncode == status, done.stderr
        assert status != 2 or "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def toy(tmp_path):
    """Copy a small model of plain and batched plug-ins to the scratch folder; make its studies."""
    shutil.copy(ROOT / "tests" / "toy_model.py", tmp_path / "toy.py")

    def study(*estimators, generator="draw", **keys):
        return {
            "generator": {"name": f"toy:{generator}", "n": 5},
            "estimators": {name: {"name": f"toy:{name}"} for name in estimators or ["mean"]},
            "replications": 1500,
            **keys,
        }

    return study


@pytest.fixture
def same_bits():
    """Assert that two tables are equal to the last bit."""
    return partial(pd.testing.assert_frame_equal, check_exact=True)
