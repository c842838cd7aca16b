"""Reproducibility checks: a plug-in's results must follow from its input and its ``rng`` alone.

Otherwise they depend on how the work is divided, or the replications are not independent.
"""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from simstudy.engine.replication import streams
from simstudy.engine.replication.drawing import block_size
from simstudy.engine.replication.ranges import Range, block_at
from simstudy.engine.replication.tasks import Setup
from simstudy.study.plugins.fingerprint import object_digest

#: The name of a check, and what is wrong; nothing if it passed.
CheckResult = tuple[str, str]

GLOBAL_STATE = "no global random state"
_ALIKE = 200  # data sets; a few of them may be equal by chance


def check_generator(setup: Setup) -> list[CheckResult]:
    """Draw from one stream, from another, and from the first again."""
    block = block_size(setup.generator)

    def outcome(start: int, count: int = 1) -> str:
        within = start, start + min(count, block)
        sample = setup.draw(within, size=min(count, block))
        return object_digest([sample.datasets(within), sample.truths(start)])

    with _global_draws() as drew:
        first, other, again = map(outcome, (0, block_at(0, block)[1], 0))
        found = _repeatability(first == again, drew(), lambda: outcome(0) == again)
        with streams.recording() as used:
            alike = first == other and outcome(0, _ALIKE) == outcome(block_at(0, block)[1], _ALIKE)
    # Data of rare events are alike too, but are drawn with the samplers of the rng.
    ignores_rng = alike and not used - {"bit_generator"}
    return [*found, _result("uses its rng", ignores_rng, "it draws the same data every time")]


def check_estimator(setup: Setup, label: str, count: int = 1) -> list[CheckResult]:
    """Call an estimator on the run's first ``count`` data sets, on others, and on those again."""
    block_end = block_at(0, block_size(setup.generator))[1]
    start = count if 2 * count <= block_end else block_end
    ranges = (0, count), (start, start + count)
    samples = {within: setup.draw(within) for within in ranges}

    def outcome(within: Range) -> str:
        return object_digest(setup.analyses[label].trial(samples[within], within).outcomes)

    with _global_draws() as drew:
        first, _, again = map(outcome, (*ranges, ranges[0]))
        return _repeatability(first == again, drew(), lambda: outcome(ranges[0]) == again)


def _repeatability(repeated: bool, drew: bool, settles: Callable[[], bool]) -> list[CheckResult]:
    """``settles`` makes the last call once more, and tells whether it gave the same."""
    differs = not repeated and not settles()
    stateful = not repeated and not drew
    return [
        _result(GLOBAL_STATE, drew, "it uses np.random or random; use its `rng` argument"),
        _result("same seed, same result", differs, "two calls with the same input differ"),
        _result(
            "no state between calls", stateful, "it seems to keep state from one call to the next"
        ),
    ]


def _result(check: str, failed: bool, fault: str) -> CheckResult:
    return check, fault if failed else ""


@contextmanager
def _global_draws() -> Iterator[Callable[[], bool]]:
    """Yield a test of whether the global random states have been used; then put them back."""

    def state() -> str:
        return object_digest([np.random.get_state(), random.getstate()])  # noqa: NPY002

    numpy_state, python_state = np.random.get_state(), random.getstate()  # noqa: NPY002
    # Otherwise a plug-in that seeds them could leave them just as its last call did.
    np.random.random()  # noqa: NPY002
    random.random()
    before = state()
    try:
        yield lambda: state() != before
    finally:
        np.random.set_state(numpy_state)  # noqa: NPY002
        random.setstate(python_state)
