"""One estimator's results for a range of replications, before they are tallied."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simstudy.contract import Floats, Ints, expand


class Outcome(NamedTuple):
    """One parameter's arrays. With ``lookup``, the estimate, se and limits are tables.

    See `simstudy.contract.Estimate`.
    """

    truth: float | Floats
    estimate: Floats
    se: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    baseline: Floats | None = None  # the baseline estimator's estimates, never a table
    lookup: Ints | None = None
    scale: Floats | None = None

    @property
    def reported(self) -> tuple[Floats, Floats | None, Floats | None, Floats | None]:
        return self.estimate, self.se, self.lower, self.upper

    def expanded(self) -> "Outcome":
        """Return the same outcome with one entry per replication."""
        if self.lookup is None:
            return self
        estimate, se, lower, upper = (expand(t, self.lookup, self.scale) for t in self.reported)
        return Outcome(self.truth, estimate, se, lower, upper, self.baseline)

    def take(self, rows: slice) -> "Outcome":
        """Return some of the replications."""
        tables = () if self.lookup is None else ("estimate", "se", "lower", "upper")
        arrays = {k: v for k, v in self._asdict().items() if k not in tables and np.ndim(v)}
        return self._replace(**{key: array[rows] for key, array in arrays.items()})


class Event(NamedTuple):
    """Something to report. The parameter is "" where it concerns the whole fit."""

    parameter: str
    kind: str  # "error", "warning", "non-finite", or an estimator's "note" until it is tallied
    reason: str


@dataclass(frozen=True)
class Results:
    """Replications ``start`` up to ``stop``; ``events`` holds replication numbers, ascending."""

    start: int
    stop: int
    outcomes: dict[str, Outcome]
    events: dict[Event, Ints] = field(default_factory=dict)

    def cut(self, start: int, stop: int) -> "Results":
        """Return the part that lies in a narrower range."""
        if (start, stop) == (self.start, self.stop):
            return self
        rows = slice(start - self.start, stop - self.start)
        outcomes = {name: outcome.take(rows) for name, outcome in self.outcomes.items()}
        inside = {event: at[(at >= start) & (at < stop)] for event, at in self.events.items()}
        return Results(start, stop, outcomes, {e: at for e, at in inside.items() if len(at)})


def join(parts: Sequence[Results]) -> Results:
    """Concatenate adjacent results; what a part lacks becomes NaN."""
    if len(parts) == 1:
        return parts[0]
    start, stop = parts[0].start, parts[-1].stop
    columns: dict[str, dict[str, Any]] = {}
    events: dict[Event, list[Ints]] = {}
    for part in parts:
        for name, outcome in part.outcomes.items():
            arrays = columns.setdefault(name, {})
            for key, values in outcome.expanded()._asdict().items():
                if values is not None:
                    if key not in arrays:
                        arrays[key] = np.full(stop - start, np.nan)
                    arrays[key][part.start - start : part.stop - start] = values
        for event, at in part.events.items():
            events.setdefault(event, []).append(at)
    return Results(
        start,
        stop,
        {name: Outcome(**arrays) for name, arrays in columns.items()},
        {event: np.concatenate(at) for event, at in events.items()},
    )
