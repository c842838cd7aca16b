"""Life tests with what the poly-Weibull model takes as known."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from simstudy.contract import Ints, Mask
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.errors import InputError


@dataclass(frozen=True)
class Lifetimes(LifeTest):
    """A life test with a row per unit.

    Attributes
    ----------
    shape
        The Weibull shapes of the risks, if they are known.
    mission_time
        The time at which ``reliability`` is wanted, if any.
    """

    failed: Mask = field()  # required here
    shape: tuple[float, ...] | None = None
    mission_time: float | None = None


@dataclass(frozen=True)
class LifetimeData(LifeTests):
    """A batch of `Lifetimes`."""

    shape: tuple[float, ...] | None = None
    mission_time: float | None = None

    @property
    def failures(self) -> Ints:
        """The number of failed units; shape (R,)."""
        failed = self.failed if self.count is None else self.failed * self.count
        return np.asarray(failed.sum(axis=1, dtype=np.int64))

    @classmethod
    def from_datasets(cls, datasets: Sequence[LifeTest], also: Sequence[str] = ()) -> Self:
        """Stack tests, for an estimator that can ``also`` use these columns."""
        designs = set()
        for test in datasets:
            test.require_only("failed", "cause", *also)  # the model does not look at causes
            shape, mission_time = getattr(test, "shape", None), getattr(test, "mission_time", None)
            designs.add((None if shape is None else tuple(map(float, shape)), mission_time))
        if len(designs) != 1:
            raise InputError("The life tests of a batch must share their shape and mission_time.")
        shape, mission_time = designs.pop()
        for test in datasets:
            time, failed = np.asarray(test.time), True if test.failed is None else test.failed
            exact = failed & (True if test.upper is None else np.isnan(test.upper))
            if not np.all(np.isfinite(time) & np.where(exact, time > 0, time >= 0)):
                raise InputError("Times must be finite, not negative, and failure times above 0.")
        datasets = [x if x.causes or x.cause is None else replace(x, cause=None) for x in datasets]
        return replace(super().from_datasets(datasets), shape=shape, mission_time=mission_time)
