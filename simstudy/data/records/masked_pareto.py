"""Life tests with what the Pareto model takes as known, and their sufficient statistics."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from simstudy.contract import Floats, Ints
from simstudy.data.records.life_test import LifeTest
from simstudy.errors import InputError, suggest


@dataclass(frozen=True)
class ProgressiveTest(LifeTest):
    """A life test with a row per failure, whose cause is known or wholly masked.

    Attributes
    ----------
    tau
        The Pareto scale: no unit fails before it.
    mission_time
        The time at which reliability is wanted, if any.
    fixed_removals
        Whether the removals were planned, so that there is no removal probability to estimate.
    """

    # Declared again to make them required, and positional in this order.
    failed: None = field(default=None, kw_only=True)
    cause: NDArray[np.str_] = field()
    removed: Ints = field()
    causes: tuple[str, ...] = field()
    tau: float
    mission_time: float | None = None
    fixed_removals: bool = False


@dataclass(frozen=True)
class MaskedParetoData:
    """R progressive tests with k causes and m failures, reduced to what the likelihood needs.

    With Theta the sum of the thetas, the likelihood is
    ``prod(theta**counts) * Theta**masked * exp(-Theta * exposure) * p**withdrawn * (1-p)**spared``.

    Attributes
    ----------
    counts : shape (R, k)
        Failures seen to have each cause.
    masked : shape (R,)
        Failures whose cause is hidden.
    exposure : shape (R,)
        The total time on test on the scale log(t / tau).
    withdrawn, spared : shape (R,)
        How often, before the last failure, a unit that could be withdrawn was and was not.
    removals : shape (R, m)
        The units withdrawn after each failure.
    times : shape (R, m), or None
        The failure times in order, if they were observed; simulations draw them on demand.
        Tests with fewer than m failures are padded with NaN here and with 0 in ``removals``.
    causes, tau, mission_time, fixed_removals
        As in `ProgressiveTest`, shared by all rows.
    """

    counts: Ints
    masked: Ints
    exposure: Floats
    withdrawn: Ints
    spared: Ints
    removals: Ints
    causes: tuple[str, ...]
    tau: float
    mission_time: float | None = None
    fixed_removals: bool = False
    times: Floats | None = None

    @property
    def failures(self) -> Ints:
        """The number of failures, masked or not; shape (R,)."""
        total: Ints = np.einsum("rk->r", self.counts) + self.masked
        return total

    @classmethod
    def from_datasets(cls, datasets: Sequence[ProgressiveTest]) -> Self:
        """Reduce tests that share their causes, tau and mission time. Rows may be in any order."""
        designs = {(tuple(t.causes), t.tau, t.mission_time, t.fixed_removals) for t in datasets}
        if len(designs) != 1:
            raise InputError("the tests must share their causes, tau and mission time.")
        causes, tau, mission_time, fixed_removals = designs.pop()
        check_times(tau, mission_time)

        shape = len(datasets), max(len(test.time) for test in datasets)
        times, removals = np.full(shape, np.nan), np.zeros(shape, np.int64)
        counts = np.zeros((len(datasets), len(causes)), np.int64)
        failures = np.array([len(test.time) for test in datasets])
        for row, test in enumerate(datasets):
            _check_test(test)
            # Ties are ordered by their removals, so that the order of the rows never matters.
            order = np.lexsort((test.removed, test.time))
            times[row, : len(order)] = np.asarray(test.time)[order]
            removals[row, : len(order)] = np.asarray(test.removed)[order]
            counts[row] = [np.count_nonzero(np.asarray(test.cause) == label) for label in causes]

        exposure = np.nansum((removals + 1) * (np.log(times) - np.log(tau)), axis=1)
        withdrawn = removals.sum(axis=1) - removals[np.arange(len(datasets)), failures - 1]
        # A unit withdrawn after failure i + 1 was spared i times.
        spared = removals @ np.arange(shape[1])
        masked = failures - counts.sum(axis=1)
        design = causes, tau, mission_time, fixed_removals
        return cls(counts, masked, exposure, withdrawn, spared, removals, *design, times)


def check_times(tau: float, mission_time: float | None) -> None:
    """Refuse a scale or a mission time that the model cannot have."""
    if not 0 < tau < np.inf:
        raise InputError(f"tau must be a positive number, not {tau:g}.")
    if mission_time is not None and not tau <= mission_time < np.inf:
        raise InputError(
            f"mission_time ({mission_time:g}) must be finite and at least tau ({tau:g}), "
            "the earliest time at which a unit can fail."
        )


def _check_test(test: ProgressiveTest) -> None:
    time, removed = np.asarray(test.time), np.asarray(test.removed)
    if not 0 < len(time) == len(test.cause) == len(removed):
        raise InputError("a test needs one failure or more, each with time, cause and removed.")
    test.require_only("cause", "removed")
    if not np.isfinite(time).all():
        raise InputError("every failure time must be a finite number.")
    if time.min() < test.tau:
        raise InputError(
            f"the failure at time {time.min():g} comes before tau ({test.tau:g}), the earliest "
            "time at which a unit can fail. Lower tau."
        )
    if (removed < 0).any() or (removed != np.floor(removed)).any():
        raise InputError("the numbers of units removed must be whole and not negative.")
    if unknown := set(map(str, test.cause)) - {"", *test.causes}:
        label = min(unknown)
        raise InputError(f"'{label}' is not one of the causes. {suggest(label, test.causes)}")
