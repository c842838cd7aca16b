"""Apply a plain or a batched estimator to a sample. A failure costs only its own replication."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise, repeat
from types import MappingProxyType
from typing import Any

import numpy as np

from simstudy.engine.replication import calls
from simstudy.engine.replication.calls import (
    Call,
    MachineError,
    machine_fault,
    raise_if_interrupted,
)
from simstudy.engine.replication.containers import copied
from simstudy.engine.replication.drawing import MonteCarloSample, block_size, declared_size
from simstudy.engine.replication.outputs import from_batch, from_plain
from simstudy.engine.replication.ranges import NARROWEST, Range, block_at, blocks, cuts, size
from simstudy.engine.replication.streams import Streams
from simstudy.engine.replication.vectors import flattened
from simstudy.errors import ContractError, PluginError
from simstudy.measures.results import Event, Results, join
from simstudy.study.plugins import Plugin
from simstudy.study.plugins.signatures import asks_for_scenario, parameters
from simstudy.text import without_home

_PLAIN_DATA_SLICE = 64  # a plain generator may be slow, so its work must divide finely
#: Where the first slice is cut, so that a trial of a few replications does not pay for all of it.
_FIRST_CUTS = (8, 64)
_LONGEST_REASON = 300  # characters that are stored of an exception's message

#: Called with the replication and the exception, while its traceback is alive.
OnError = Callable[[int, BaseException], None]


class Analysis:
    """One estimator, set up for one scenario."""

    def __init__(
        self,
        scenario: str,
        label: str,
        plugin: Plugin,
        generator: Plugin,
        seed: int,
        level: float,
        *,
        is_baseline: bool = False,
    ) -> None:
        self.scenario = scenario
        self.label = label
        self.batched = plugin.batched
        function = plugin.target.estimate if plugin.batched else plugin.target
        named = parameters(function)
        offered: dict[str, Any] = {"level": level} if "level" in named else {}
        if asks_for_scenario(function):
            offered["scenario"] = MappingProxyType(copied(generator.all_settings()))
        self.function = partial(function, **offered) if offered else function
        self._level = level
        self._is_baseline = is_baseline
        self.fits = 0  # the data sets that `run` has had fitted
        self.accepts: type | None = getattr(plugin.target, "accepts", None)
        streams = Streams.named(seed, generator.stream_name, plugin.stream_name)
        self.streams = streams if "rng" in named else None
        #: Whether it can fit just some rows of a slice, with the bits that it gives them in all.
        self.selective = plugin.batched and "wanted_rows" in named
        # A stream belongs to a whole slice.
        self._cuts_first = not (self.streams or getattr(plugin.target, "is_instant", False))
        self._asks_for_truth = "truth_of" in named
        block = block_size(generator)
        default = block if generator.batched else _PLAIN_DATA_SLICE
        width = declared_size(plugin, "slice_size", default) if plugin.batched else 1
        # The most replications in one call, and the most that are tallied together.
        self.slice_size = min(width, block)
        self.tally_size = max(self.slice_size, min(NARROWEST, block))

    def run(
        self, sample: MonteCarloSample, within: Range, on_error: OnError | None = None
    ) -> Results:
        """Return the results of a range; the sample must cover the slices that it touches."""
        if not self.batched:
            self.fits += size([within])
            return self._run_plain(sample, within, on_error)
        parts = (self._fitted(sample, each, on_error) for each in self._calls(within))
        return join([p.cut(max(p.start, within[0]), min(p.stop, within[1])) for p in parts])

    def _fitted(self, sample: MonteCarloSample, call: Range, on_error: OnError | None) -> Results:
        """Return results that cover a call."""
        whole = block_at(call[0], self.slice_size)
        known = _calls_in_slice(self, whole) if self._is_baseline else []
        for results in known:
            if results.start <= call[0] and call[1] <= results.stop:
                return results
        known.append(self._isolate(sample, call, whole, on_error))
        self.fits += size([call])
        return known[-1]

    def _calls(self, within: Range) -> list[Range]:
        """Return the replications that each call fits, to get the results of a range.

        A replication's results may depend on the others in its call, if only by rounding. So the
        calls do not depend on the range, unless the estimator is `selective`.
        """
        if self.selective:
            return list(cuts(within, self.slice_size))
        slices = list(blocks(within, self.slice_size))
        if slices[0][0] == 0 and self._cuts_first:
            end = slices[0][1]
            slices[:1] = pairwise([0, *(cut for cut in _FIRST_CUTS if cut < end), end])
        return [(start, stop) for start, stop in slices if start < within[1] and within[0] < stop]

    def trial(
        self, sample: MonteCarloSample, within: Range, on_error: OnError | None = None
    ) -> Results:
        """Try the estimator on just these few replications, at most a slice if it is batched."""
        if not self.batched:
            return self._run_plain(sample, within, on_error)
        try:
            return self._attempt(sample, within, within)
        except ContractError as error:  # halving the batch could hide a wrong shape
            return replace(_failed(within[0], error, on_error), stop=within[1])
        except (Exception, SystemExit) as error:
            raise_if_interrupted(error)
            return self._isolate(sample, within, within, on_error)

    def _attempt(self, sample: MonteCarloSample, within: Range, whole: Range) -> Results:
        """Call a batched estimator once, for a range that lies in the slice ``whole``."""
        given = whole if self.selective else within
        offered: dict[str, Any] = {"rng": self.streams.batch(given[0])} if self.streams else {}
        if self.selective:
            offered["wanted_rows"] = slice(within[0] - given[0], within[1] - given[0])
        if self._asks_for_truth:
            offered["truth_of"] = partial(sample.truth, within=given)
        call = self._call(*within)
        data = sample.batch(given, self.accepts)
        if lost := calls.tracker.lost.get(call):
            raise lost
        with _caught_warnings() as caught, calls.tracker.calling(call):
            returned = self.function(data, **offered)
        results = from_batch(returned, sample, within, self._level)
        # Nothing tells which replication a warning is about, so it counts once for the call.
        for warning in caught:
            reason = f"{_reason(warning.message)} (counted once per batch)"
            results.events[Event("", "warning", reason)] = np.array([within[0]])
        return results

    def _isolate(
        self, sample: MonteCarloSample, within: Range, whole: Range, on_error: OnError | None
    ) -> Results:
        """`_attempt`; if that raises, bisect the batch until the data sets at fault stand alone."""
        start, stop = within
        try:
            return self._attempt(sample, within, whole)
        except (PluginError, MachineError):
            raise
        except (Exception, SystemExit) as error:
            fault = machine_fault(error, self._call(start, stop))
            if stop - start == 1:
                if fault:
                    raise fault from None
                return _failed(start, error, on_error)
        middle = (start + stop) // 2
        halves = (start, middle), (middle, stop)
        parts = [self._isolate(sample, half, whole, on_error) for half in halves]
        if fault:  # the halves were tried only to find the replication
            raise fault
        return join(parts)

    def _call(self, start: int, stop: int) -> Call:
        return Call(self.scenario, self.label, start, stop)

    def _run_plain(
        self, sample: MonteCarloSample, within: Range, on_error: OnError | None
    ) -> Results:
        function = self.function
        returned: list[Any] = []
        events: dict[Event, list[int]] = {}
        streams = self.streams.each(*within) if self.streams else repeat(None)
        inputs = zip(range(*within), map(copied, sample.datasets(within)), streams, strict=False)
        position = calls.tracker.numbers
        lost = {c.start: error for c, error in calls.tracker.lost.items() if c.label == self.label}
        with (
            _caught_warnings() as caught,
            calls.tracker.calling(self._call(within[0], within[0] + 1)),
        ):
            for number, data, rng in inputs:
                position[0] = number
                try:
                    if number in lost:
                        raise lost[number]
                    result = function(data) if rng is None else function(data, rng=rng)
                    # At once, in case the function fills and returns the same objects every time.
                    returned.append(flattened(result))
                except (Exception, SystemExit) as error:
                    if fault := machine_fault(error, self._call(number, number + 1)):
                        raise fault from None
                    returned.append({})
                    for event in _failed(number, error, on_error).events:
                        events.setdefault(event, []).append(number)
                if caught:
                    for reason in {_reason(warning.message) for warning in caught}:
                        events.setdefault(Event("", "warning", reason), []).append(number)
                    caught.clear()
        results = _convert(returned, sample, within, self._level, on_error)
        for event, numbers in events.items():
            results.events[event] = np.array(numbers)
        return results


@lru_cache(1)
def _calls_in_slice(baseline: Analysis, whole: Range) -> list[Results]:
    """Remember a baseline's last slice, which task after task of a slow estimator needs."""
    return []


def _convert(
    returned: list[Any],
    sample: MonteCarloSample,
    within: Range,
    level: float,
    on_error: OnError | None,
) -> Results:
    try:
        return from_plain(returned, sample, within, level)
    except ContractError as error:
        if len(returned) == 1:
            return _failed(within[0], error, on_error)
    alone = enumerate(returned, within[0])
    return join([_convert([each], sample, (at, at + 1), level, on_error) for at, each in alone])


def _failed(replication: int, error: BaseException, on_error: OnError | None) -> Results:
    if on_error:
        on_error(replication, error)
    event = Event("", "error", _reason(error))
    return Results(replication, replication + 1, {}, {event: np.array([replication])})


def _reason(problem: BaseException | str) -> str:
    text = f"{type(problem).__name__}: {' '.join(str(problem).split())}".removesuffix(": ")
    return without_home(text)[:_LONGEST_REASON].encode(errors="backslashreplace").decode()


@contextmanager
def _caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Record every warning, whatever filters this process happens to have."""
    with (
        warnings.catch_warnings(record=True) as caught,
        np.errstate(all="warn", under="ignore"),
    ):
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", ResourceWarning)  # raised whenever the collector runs
        yield caught
