"""Lifetimes arranged for arithmetic in logs."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.poly_weibull import LifetimeData

_ELEMENTS_AT_ONCE = 2**19
# Stands for log 0: any Weibull power of it is 0, and it does not turn products into NaN.
_LOG_ZERO = -1e6


@dataclass(frozen=True)
class LogSample:
    """Log times, sorted so that the order of the units cannot matter.

    Attributes
    ----------
    latest : shape (R,)
        The log of the longest time. The next two are measured from it, so they are at most 0.
    log_time : shape (R, units)
    log_failure : shape (R, most failures)
        Filled with 0 beyond a row's own failures.
    failures : shape (R,)
    weight : like ``log_time``, or None
        The units at each time. Ages at entry are times too, with the weights below 0.
    repeats, width : like ``log_failure``, or None
        The failures that each entry stands for, and how far the log of their time may lie below it.
    """

    latest: Floats
    log_time: Floats
    log_failure: Floats
    failures: Ints
    weight: Floats | None = None
    repeats: Floats | None = None
    width: Floats | None = None

    @classmethod
    def of(cls, data: LifetimeData) -> Self:
        """Arrange a batch of exact times, with an entry for each failure."""
        sample = cls.weighted(data)
        if sample.repeats is None:
            return sample
        apart = np.zeros((len(data.time), sample.failures.max()))
        for row, logs, repeats in zip(apart, sample.log_failure, sample.repeats, strict=True):
            row[: int(repeats.sum())] = np.repeat(logs, repeats.astype(np.int64))
        return replace(sample, log_failure=apart, repeats=None, width=None)

    @classmethod
    def weighted(cls, data: LifetimeData) -> Self:
        """Arrange a batch, keeping a row with a count as one."""
        failures = data.failures
        log_time = _logs(data.time)
        log_last = log_time if data.upper is None else _logs(np.fmax(data.time, data.upper))
        latest = log_last.max(axis=1)
        log_time, log_last = log_time - latest[:, None], log_last - latest[:, None]
        log_failure = np.where(data.failed, log_last, 0.0)
        if data.count is None and data.entry is None and data.upper is None:
            log_failure = np.sort(log_failure, axis=1)[:, : failures.max()]
            return cls(latest, np.sort(log_time, axis=1), log_failure, failures)
        weight = np.ones(data.time.shape) * (1 if data.count is None else data.count)
        repeats = weight * data.failed
        width = log_last - log_time
        if data.entry is not None:
            log_time = np.hstack([log_time, _logs(data.entry) - latest[:, None]])
            weight = np.hstack([weight, -weight])
        some = data.failed.any(axis=0)
        return cls(
            latest,
            log_time,
            log_failure[:, some],
            failures,
            weight,
            repeats[:, some],
            width[:, some],
        )

    @classmethod
    def empty(cls) -> Self:
        """Return one row without information, whose posterior is the prior."""
        return cls.of(LifetimeData(np.zeros((1, 1)), np.zeros((1, 1), dtype=bool)))

    @property
    def _failing(self) -> Floats | Mask:
        """How many failures each entry of ``log_failure`` stands for."""
        if self.repeats is not None:
            return self.repeats
        return np.arange(self.log_failure.shape[1]) < self.failures[:, None]

    @cached_property
    def arrays(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The sample as `likelihood_kernel` reads it. Without intervals, the widths are empty."""
        weight = np.ones_like(self.log_time) if self.weight is None else self.weight
        width = self.log_failure[:, :0] if self.width is None else self.width
        arrays = self.log_time, weight, self.log_failure, self._failing, width
        return tuple(np.array(x, dtype=float, order="C") for x in arrays)  # type: ignore[return-value]

    def take(self, rows: Ints) -> Self:
        """Return these rows."""
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        return type(self)(**{k: v[rows] for k, v in columns.items() if v is not None})

    def split(self, elements_per_row: int) -> Iterator[Self]:
        """Yield the rows in `chunks`."""
        return map(self.take, chunks(len(self.failures), elements_per_row))

    def powers(self, shape: Floats) -> Floats:
        """Return each time's share of the exposure, up to a factor; shape (R, m, times)."""
        powers = np.exp(shape[:, :, None] * self.log_time[:, None, :])
        return powers if self.weight is None else powers * self.weight[:, None, :]

    def over_failures(self, values: Floats) -> Floats:
        """Sum values like ``log_failure`` over the failed units."""
        return np.asarray(np.sum(values * self._failing, axis=1))

    def log_exposure(self, shape: Floats) -> Floats:
        """Return the log of sum t^shape over all units; ``shape`` and the result are (R, m)."""
        return np.asarray(np.log(self.powers(shape).sum(axis=2)) + shape * self.latest[:, None])

    def log_hazard(self, shape: Floats) -> Floats:
        """Return the log of shape * t^(shape - 1) at the failures; shape (R, most failures, m)."""
        log_time = (self.log_failure + self.latest[:, None])[:, :, None]
        return np.asarray(np.log(shape)[:, None, :] + (shape[:, None, :] - 1) * log_time)


def _logs(times: Floats) -> Floats:
    return np.log(times, out=np.full(times.shape, _LOG_ZERO), where=times > 0)


def chunks(rows: int, elements_per_row: int) -> Iterator[Ints]:
    """Split the row numbers so that the work arrays of each part take a few megabytes."""
    step = max(_ELEMENTS_AT_ONCE // max(elements_per_row, 1), 1)
    return (np.arange(start, min(start + step, rows)) for start in range(0, rows, step))
