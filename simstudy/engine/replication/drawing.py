"""Draw replications from a plain or a batched generator, and show them in either form."""

import dataclasses
import logging
import traceback
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from simstudy.contract import Batch, Floats
from simstudy.engine.replication import calls
from simstudy.engine.replication.calls import Call, machine_fault
from simstudy.engine.replication.containers import copied, freeze, read_only_view, row_counts, take
from simstudy.engine.replication.ranges import Range, power_of_two
from simstudy.engine.replication.streams import Streams
from simstudy.engine.replication.vectors import batch_truths, plain_truths
from simstudy.errors import InputError, PluginError
from simstudy.study.plugins import Plugin
from simstudy.study.plugins.signatures import parameters

DEFAULT_BLOCK = 1024


def declared_size(plugin: Plugin, attribute: str, default: int) -> int:
    """Return a plug-in's block or slice size, rounded down."""
    size = getattr(plugin.target, attribute, None) if plugin.batched else None
    if size is None:
        return default
    if not isinstance(size, int | np.integer) or size < 1:
        raise InputError(
            f"{plugin.name}: {attribute} should be a whole number from 1; found {size!r}."
        )
    return power_of_two(int(size))


def block_size(generator: Plugin) -> int:
    return declared_size(generator, "block_size", DEFAULT_BLOCK)


class MonteCarloSample(ABC):
    """Replications of one block. All ranges are replication numbers."""

    _start: int

    @abstractmethod
    def datasets(self, within: Range) -> list[Any]:
        """Return each replication's data set; the caller must not change them."""

    @abstractmethod
    def truth(self, parameter: str, within: Range) -> float | Floats:
        """Return an estimand's true value; raise `KeyError` if there is none."""

    @abstractmethod
    def truths(self, replication: int) -> dict[str, Any]:
        """Return the true values that the generator lists for one replication."""

    @abstractmethod
    def latent(self, replication: int) -> dict[str, Any]: ...

    def batch(self, within: Range, accepts: Any) -> Any:
        """Return the data as a batched estimator takes them."""
        return as_batch(self.datasets(within), accepts)

    def _rows(self, within: Range) -> slice:
        return slice(within[0] - self._start, within[1] - self._start)


@contextmanager
def _generating(generator: Plugin, call: Call) -> Iterator[None]:
    """Track the generator's calls in this block. Whatever it raises stops the run."""
    with (
        calls.tracker.calling(call),
        warnings.catch_warnings(record=True, action="default") as seen,
    ):
        try:
            yield
        except InputError as error:
            raise InputError(f"generator {generator.name}: {error}") from None
        except (Exception, SystemExit) as error:
            where = calls.tracker.present()
            problem = f"{generator.name}, {where}, raised:\n\n{traceback.format_exc()}"
            raise machine_fault(error, where) or PluginError(problem) from None
    for warning in seen:
        _warn_once(generator.name, warning.category.__name__, warning.filename, warning.lineno)


def _one_by_one(streams: Streams, within: Range) -> Iterator[np.random.Generator]:
    """Yield each replication's stream, and tell the tracker which replication it is."""
    position = calls.tracker.numbers
    for number, rng in enumerate(streams.each(*within), within[0]):
        position[0] = number
        yield rng


@cache
def _warn_once(generator: str, category: str, file: str, line: int) -> None:
    log = logging.getLogger("simstudy")
    log.warning("The generator %s gives a %s (%s, line %d).", generator, category, file, line)


class BatchSample(MonteCarloSample):
    """A block that a batched generator drew in one call."""

    def __init__(self, scenario: str, generator: Plugin, seed: int, start: int, size: int) -> None:
        data = Streams.named(seed, generator.stream_name, "data")
        self._details = Streams.named(seed, generator.stream_name, "details")
        self._scenario, self._generator = scenario, generator
        self._start, self._size = start, size
        self._slices: dict[Range, Any] = {}
        self._datasets: dict[Range, list[Any]] = {}
        with _generating(generator, Call(scenario, "", start, start + size)):
            self._batch: Batch = generator.target.generate(data.batch(start), size)
            _check_batch(self._batch, size)
            self._truths = batch_truths(self._batch.truth, size)
        freeze(self._batch.data)

    def datasets(self, within: Range) -> list[Any]:
        if within not in self._datasets:
            data = self._batch.data
            rows = range(within[0] - self._start, within[1] - self._start)
            detailed = getattr(self._generator.target, "dataset", None)
            with _generating(self._generator, Call(self._scenario, "", within[0], within[0] + 1)):
                if detailed:
                    streams = zip(rows, _one_by_one(self._details, within), strict=True)
                    found = [copied(detailed(data, row, rng)) for row, rng in streams]
                else:
                    found = [take(data, row) for row in rows]
            self._datasets = {within: found}
        return self._datasets[within]

    def batch(self, within: Range, accepts: type | None) -> Any:
        data = self._batch.data
        if accepts is not None and not isinstance(data, accepts):
            return super().batch(within, accepts)
        if within[1] - within[0] == self._size:
            return read_only_view(data)
        if within not in self._slices:  # estimators that get the same object can share results
            self._slices[within] = take(data, self._rows(within))
        return read_only_view(self._slices[within])

    def truth(self, parameter: str, within: Range) -> float | Floats:
        if parameter in self._truths:
            truth = self._truths[parameter]
        elif parameter in self._batch.truth:
            shape = np.shape(self._batch.truth[parameter])
            raise InputError(
                f"generator {self._generator.name}: the truth of '{parameter}' should be a number "
                f"or have the shape ({self._size},); found {shape}."
            )
        elif callable(derive := getattr(self._generator.target, "truth", None)):
            truth = derive(parameter)
        else:
            raise KeyError(parameter)
        if isinstance(truth, float) or np.ndim(truth) == 0:
            return float(truth)
        return np.asarray(truth, dtype=np.float64)[self._rows(within)]

    def truths(self, replication: int) -> dict[str, Any]:
        row = replication - self._start
        return {
            name: float(np.broadcast_to(value, self._size)[row])
            for name, value in self._truths.items()
        }

    def latent(self, replication: int) -> dict[str, Any]:
        return {name: rows[replication - self._start] for name, rows in self._batch.latent.items()}


def _check_batch(batch: Any, size: int) -> None:
    if not isinstance(batch, Batch) or not isinstance(batch.truth, Mapping):
        raise InputError(
            f"generate should return Batch(data, {{estimand: truth}}); found {batch!r:.60}."
        )
    if not (hasattr(batch.data, "__getitem__") or dataclasses.is_dataclass(batch.data)):
        raise InputError("the data should be an array, or a dict, tuple or dataclass of arrays.")
    if wrong := row_counts(batch.data) - {size}:
        raise InputError(
            f"asked for {size} replications, it gave an array of {wrong.pop()} rows. "
            "Put what all replications share in a tuple."
        )


class PlainSample(MonteCarloSample):
    """Data sets that a plain function drew one by one."""

    def __init__(
        self, scenario: str, generator: Plugin, seed: int, within: Range, trial: bool
    ) -> None:
        self._generator = generator
        self._start = within[0]
        self._trial = trial
        self._truths: dict[str, Floats] = {}
        function = generator.target
        streams = _one_by_one(Streams.named(seed, generator.stream_name, "data"), within)
        with _generating(generator, Call(scenario, "", within[0], within[0] + 1)):
            if "rng" in parameters(function):
                self._drawn = [_checked_copy(function(rng=rng)) for rng in streams]
            else:
                self._drawn = [_checked_copy(function()) for _ in streams]

    def datasets(self, within: Range) -> list[Any]:
        return [data for data, _, _ in self._drawn[self._rows(within)]]

    def truth(self, parameter: str, within: Range) -> float | Floats:
        if parameter not in self._truths:
            try:
                listed = [truths.get(parameter) for _, truths, _ in self._drawn]
                values = np.array(listed, np.float64)
            except (TypeError, ValueError):
                values = np.empty((0, 0))
            if values.ndim != 1:
                name = self._generator.name
                raise InputError(
                    f"generator {name}: the truth of '{parameter}' should be one number."
                )
            self._truths[parameter] = values
        if self._trial and not any(parameter in truths for _, truths, _ in self._drawn):
            raise KeyError(parameter)
        return self._truths[parameter][self._rows(within)]

    def truths(self, replication: int) -> dict[str, Any]:
        _, truths, _ = self._drawn[replication - self._start]
        return dict(truths)

    def latent(self, replication: int) -> dict[str, Any]:
        _, _, latent = self._drawn[replication - self._start]
        return dict(latent or {})


def _checked_copy(drawn: Any) -> tuple[Any, dict[str, Any], Any]:
    """Check a plain generator's draw, and copy it: the next call may refill the same objects."""
    if not (type(drawn) is tuple and 2 <= len(drawn) <= 3 and isinstance(drawn[1], dict)):
        found = " ".join(repr(drawn).split())
        raise InputError(f"it should return (data, {{estimand: truth}}); found {found:.60}.")
    return copied(drawn[0]), plain_truths(drawn[1]), copied(drawn[2]) if len(drawn) > 2 else None


def as_batch(datasets: list[Any], accepts: Any) -> Any:
    """Join data sets into a batch of the class that an estimator ``accepts``, if it names one."""
    if accepts is None:
        return _stack(datasets)
    try:
        return accepts.from_datasets(datasets)
    except (AttributeError, TypeError, KeyError, IndexError):
        found = type(datasets[0]).__name__
        raise InputError(f"it needs {accepts.__name__}, and the data are {found}.") from None


def _stack(datasets: list[Any]) -> Any:
    """Stack data sets of one shape into arrays; others stay a list."""
    first = datasets[0]
    if type(first) is dict:
        return {key: _stack([each[key] for each in datasets]) for key in first}
    if type(first) is tuple:
        return tuple(_stack(list(part)) for part in zip(*datasets, strict=True))
    if isinstance(first, np.ndarray | np.number | int | float | list):
        try:
            return np.ma.stack(datasets) if np.ma.isMaskedArray(first) else np.array(datasets)
        except ValueError:  # of unequal sizes
            pass
    return [copied(each) for each in datasets]
