"""Event histories, reduced to the sufficient statistics of power-law processes."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar, cast

import numpy as np

from simstudy.contract import Floats, Ints
from simstudy.data.records.causes import cause_tree
from simstudy.data.records.history import EventHistory

#: The most systems times causes in one log.
MAX_LOG_CELLS = 20_000_000

#: The logs of a start and a stop so early that the window adds exactly 0 to every sum.
_NO_WINDOW = -np.inf, -1e100

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class PowerLawData:
    """Failure logs of one design, a row per replication.

    Attributes
    ----------
    end_time
        T, the time by which alpha is the expected count of one system.
    counts : (replications, causes)
        n, the failures of all systems together.
    log_sums : (replications, causes)
        S, the sum over those failures of log(end of its system / time).
    allocation
        The source of `system_counts`: that array, or what draws it on conversion.
    log_ends : (replications, systems) or None
        log(end / T) of each system; None if every system ends at T.
    last_causes : (replications, systems) or None
        The position of the cause whose failure ended each system's observation, or -1 if time ran
        out; None without failure truncation.
    log_windows : (replications, 2, windows) or None
        log(start / T) and log(stop / T) of all windows, if systems were not observed from 0 to
        their ends. Only an estimator that ``reads`` windows is given such data. A log with fewer
        windows than others is filled with empty ones.
    """

    causes: tuple[str, ...]
    systems: int
    end_time: float
    counts: Ints
    log_sums: Floats
    allocation: Any = field(repr=False)
    log_ends: Floats | None = None
    last_causes: Ints | None = None
    log_windows: Floats | None = None

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, rows: slice | Ints) -> Self:
        return replace(
            self,
            counts=self.counts[rows],
            log_sums=self.log_sums[rows],
            allocation=self.allocation[rows],
            log_ends=None if self.log_ends is None else self.log_ends[rows],
            last_causes=None if self.last_causes is None else self.last_causes[rows],
            log_windows=None if self.log_windows is None else self.log_windows[rows],
        )

    @property
    def common_end(self) -> bool:
        """Whether all systems are time-truncated at `end_time`."""
        return self.log_ends is None and self.last_causes is None

    @cached_property
    def system_counts(self) -> Ints:
        """The failures by system and cause, of shape (replications, systems, causes)."""
        counts = self.counts[:, None, :] if self.systems == 1 else np.asarray(self.allocation)
        counts.flags.writeable = False
        return counts

    @cached_property
    def free_counts(self) -> Ints:
        """`counts` less the truncating failures; given them, beta S is Gamma(that, 1)."""
        if self.last_causes is None:
            return self.counts
        ended = self.last_causes[:, :, None] == np.arange(len(self.causes))
        return np.asfortranarray(self.counts - ended.sum(axis=1))

    def shared(self, key: Hashable, compute: Callable[[], _Result]) -> _Result:
        """Return ``compute()``, worked out once per key for all estimators of this batch.

        The engine tallies an array once, however many estimators return that very object.
        """
        if key not in self._memo:
            self._memo[key] = compute()
        return cast(_Result, self._memo[key])

    @cached_property
    def _memo(self) -> dict[Hashable, object]:
        return {}

    @classmethod
    def from_datasets(cls, datasets: Sequence[EventHistory], also: Sequence[str] = ()) -> Self:
        """Reduce logs that share their causes, number of systems and reference time."""
        if not all(isinstance(log, EventHistory) for log in datasets):
            raise ValueError("Power-law estimators need failure logs (FailureLog) as data sets.")
        for log in datasets:
            log.require_only("count", *also)
        designs = {
            (tuple(log.causes), len(log.end), float(log.reference_time or np.max(log.end)))
            for log in datasets
        }
        if len(designs) != 1:
            raise ValueError(
                "The failure logs differ in their causes, number of systems or latest end. "
                "Where the ends vary, give all logs the same reference_time."
            )
        causes, systems, end_time = designs.pop()
        cause_tree(causes)
        if systems * len(causes) > MAX_LOG_CELLS:
            raise ValueError(
                f"{systems:,} systems times {len(causes):,} causes is above the limit of "
                f"{MAX_LOG_CELLS:,}. Merge rare causes."
            )
        cells, log_sums, last_causes = map(np.array, zip(*map(_reduce, datasets), strict=True))
        log_ends = np.log([log.end for log in datasets]) - np.log(end_time)
        windows = any(log.windows is not None for log in datasets)
        log_windows = _log_windows(datasets, end_time) if windows else None
        return cls(
            causes,
            systems,
            end_time,
            np.asfortranarray(cells.sum(axis=1)),
            np.asfortranarray(log_sums),
            cells,
            log_ends if windows or any(np.any(log.end != end_time) for log in datasets) else None,
            last_causes if any(log.failure_truncated for log in datasets) else None,
            log_windows,
        )


def _log_windows(logs: Sequence[EventHistory], end_time: float) -> Floats:
    each = [log.watched()[1:] for log in logs]
    found = np.empty((len(logs), 2, max(len(start) for start, _ in each)))
    found[:, 0], found[:, 1] = _NO_WINDOW
    for row, windows in zip(found, each, strict=True):
        with np.errstate(divide="ignore"):
            row[:, : len(windows[0])] = np.log(windows) - np.log(end_time)
    return found


def _reduce(log: EventHistory) -> tuple[Ints, Floats, Ints]:
    """Return the counts by system and cause, S by cause, and each system's last cause."""
    systems, causes = len(log.end), len(log.causes)
    position = {label: k for k, label in enumerate(log.causes)}
    try:
        cause = np.array([position[label] for label in np.asarray(log.cause).tolist()], dtype=int)
    except KeyError as unknown:
        raise ValueError(f"A failure has the cause {unknown}, which causes omits.") from None
    system, time = np.asarray(log.system, dtype=int), np.asarray(log.time, dtype=float)
    if len(system) and not 0 <= system.min() <= system.max() < systems:
        log.require_numbered(system)
    end = np.asarray(log.end, dtype=float)[system]
    if not np.all((time > 0) & (time <= end)):
        raise ValueError("Every failure time must be above 0 and at most its system's end.")

    cells = np.bincount(system * causes + cause, log.count, systems * causes).astype(np.int64)
    terms = (np.log(end) - np.log(time)) * (1 if log.count is None else log.count)
    order = np.argsort(terms)  # so that not even the rounding depends on the order of the rows
    log_sums = np.bincount(cause[order], terms[order], minlength=causes).astype(np.float64)
    last_cause = np.full(systems, -1)
    if log.failure_truncated:
        np.maximum.at(last_cause, system[time == end], cause[time == end])
    return cells.reshape(systems, causes), log_sums, last_cause
