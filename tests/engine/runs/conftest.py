from contextlib import ExitStack

import pytest

from simstudy.engine.workers import scheduler
from tests.forking import Forked, command_code


@pytest.fixture
def start():
    """Start `simstudy run` in the background; ``before`` is Python to run in it first."""
    with ExitStack() as started:

        def begin(*words, before=""):
            return started.enter_context(Forked(f"{before}\n{command_code(['run', *words])}"))

        yield begin


@pytest.fixture
def eager_workers(monkeypatch):
    """Hand even a small run to workers."""
    monkeypatch.setattr(scheduler, "_PILOT_SECONDS", 0)
    monkeypatch.setattr(scheduler, "_WORTH_WORKERS", 0)
