"""Random streams by name: the seed, the scenario's settings, a purpose and a number."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from simstudy.engine.replication.ranges import cuts
from simstudy.study.plugins.fingerprint import digest

#: Change this with the way that streams are derived or replications are laid out. Every cell's key
#: is a digest of it, so it is spelt as format 1 spelt it.
VERSION = "1-1b50e309"
_GROUP = 256  # replications whose states are derived in one step
_generator = np.random.Generator


@dataclass(frozen=True)
class Streams:
    """The streams of one purpose (the data, their details, or an estimator) in one scenario."""

    seed: int
    key: int

    @staticmethod
    @lru_cache(maxsize=64)
    def named(seed: int, scenario: str, purpose: str) -> "Streams":
        return Streams(seed, int(digest(scenario, purpose), 16))

    def batch(self, start: int) -> np.random.Generator:
        """Return the stream of the block or slice that begins at a replication."""
        return _generator(np.random.SFC64(self._sequence(0, start)))

    def each(self, start: int, stop: int) -> Iterator[np.random.Generator]:
        """Yield each replication's own stream; it is good until the next is asked for.

        One generator is given state after state, which is ten times cheaper than making new ones.
        """
        spawner = _Spawner(0)
        rng = spawner.rng = _generator(np.random.SFC64(spawner))
        bits = rng.bit_generator
        words: dict[str, list[int]] = {}
        state = {"bit_generator": "SFC64", "state": words, "has_uint32": 0, "uinteger": 0}
        for first, last in cuts((start, stop), _GROUP):
            group, offset = divmod(first, _GROUP)
            states = self._sequence(1, group).generate_state(4 * _GROUP, np.uint64).reshape(-1, 4)
            for own in states[offset : offset + last - first].tolist():
                words["state"] = own
                bits.state = state
                yield rng

    def _sequence(self, kind: int, number: int) -> np.random.SeedSequence:
        # Each part is given a fixed width, so that no two keys run together into the same words.
        parts = (*divmod(self.key, 2**32), kind, *divmod(number, 2**32))
        return np.random.SeedSequence(self.seed, spawn_key=parts)


class _Spawner(np.random.SeedSequence):
    """Makes ``rng.spawn`` follow from the replication's stream, not from earlier calls."""

    rng: np.random.Generator

    def spawn(self, n_children: int) -> list[Any]:
        return np.random.SeedSequence(self.rng.integers(2**63, size=4).tolist()).spawn(n_children)


@contextmanager
def recording() -> Iterator[set[str]]:
    """Yield a set that collects the names of the samplers that the streams are asked for."""
    global _generator
    used: set[str] = set()

    class Recorder(np.random.Generator):
        def __getattribute__(self, name: str) -> Any:
            used.add(name)
            return super().__getattribute__(name)

    _generator = Recorder
    try:
        yield used
    finally:
        _generator = np.random.Generator
