"""One estimator's results for a range of replications, before they are tallied."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from simstudy.contract import Floats, Ints, Mask, expand

#: The series that stand for a result where there is no truth.
TRUTHLESS = ("p_value", "value", "choice")
#: Begins the name of a series of losses; the measure's label follows.
LOSS = "loss:"
_COLUMNS = ("truth", "estimate", "se", "lower", "upper", "baseline", "limit")


class Outcome(NamedTuple):
    """One parameter's arrays. With ``lookup``, the estimate, se and limits are tables.

    See `simstudy.contract.Estimate`. What has no truth has NaN for that and for its estimate.
    """

    truth: float | Floats
    estimate: Floats
    se: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    baseline: Floats | None = None  # the baseline estimator's estimates, never a table
    lookup: Ints | None = None
    scale: Floats | None = None
    series: Mapping[str, Floats] = {}  # those of `TRUTHLESS`, and losses; never tables
    labels: Sequence[str] = ()  # the series "choice" holds positions in these
    limit: Floats | None = None  # what a fit without an estimate ran towards; never a table

    @property
    def reported(self) -> tuple[Floats, Floats | None, Floats | None, Floats | None]:
        return self.estimate, self.se, self.lower, self.upper

    def expanded(self) -> "Outcome":
        """Return the same outcome with one entry per replication."""
        if self.lookup is None:
            return self
        estimate, se, lower, upper = (expand(t, self.lookup, self.scale) for t in self.reported)
        return self._replace(
            estimate=estimate, se=se, lower=lower, upper=upper, lookup=None, scale=None
        )

    def take(self, rows: slice) -> "Outcome":
        """Return some of the replications."""
        beside_tables = "truth", "baseline", "limit", "lookup", "scale"
        cut = _COLUMNS if self.lookup is None else beside_tables
        arrays = {key: getattr(self, key)[rows] for key in cut if np.ndim(getattr(self, key))}
        return self._replace(**arrays, series={k: v[rows] for k, v in self.series.items()})

    def answered(self) -> Mask | bool:
        """Tell where there is a result that needs no truth."""
        found: Any = False
        for key in self.series.keys() & TRUTHLESS:
            found = found | (np.isfinite(self.series[key]) & np.isnan(self.truth))
        return found  # type: ignore[no-any-return]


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
    pieces: dict[str, list[tuple[slice, Outcome]]] = {}
    events: dict[Event, list[Ints]] = {}
    for part in parts:
        rows = slice(part.start - start, part.stop - start)
        for name, outcome in part.outcomes.items():
            pieces.setdefault(name, []).append((rows, outcome.expanded()))
        for event, at in part.events.items():
            events.setdefault(event, []).append(at)
    return Results(
        start,
        stop,
        {name: _joined(found, stop - start) for name, found in pieces.items()},
        {event: np.concatenate(at) for event, at in events.items()},
    )


def _joined(pieces: list[tuple[slice, Outcome]], size: int) -> Outcome:
    columns: dict[str, Any] = {}
    series: dict[str, Floats] = {}
    places: dict[str, int] = {}
    for rows, outcome in pieces:
        own = dict(outcome.series)
        if "choice" in own:
            moved = [places.setdefault(label, len(places)) for label in outcome.labels]
            own["choice"] = np.array([*moved, np.nan])[positions(own["choice"])]
        given = {key: found for key in _COLUMNS if (found := getattr(outcome, key)) is not None}
        for whole, part in (columns, given), (series, own):
            for key, values in part.items():
                if key not in whole:
                    whole[key] = np.full(size, np.nan)
                whole[key][rows] = values
    return Outcome(**columns, series=series, labels=tuple(places))


def positions(choices: Floats) -> Ints:
    """Return a series of choices as integers, with -1 for none."""
    return np.nan_to_num(choices, nan=-1).astype(np.int64)


def limits_from(
    estimate: Floats, se: Floats, df: Floats | None, level: float
) -> tuple[Floats, Floats]:
    """Return normal limits, or Student's with degrees of freedom; NaN where there are none.

    >>> limits_from(np.zeros(2), np.ones(2), np.array([1, np.inf]), 0.95)[1].round(2)
    array([12.71,  1.96])
    """
    quantile: float | Floats = NormalDist().inv_cdf((1 + level) / 2)
    if df is not None:
        from scipy.special import stdtrit

        distinct, rows = np.unique(df, return_inverse=True)
        quantile = np.where(df == np.inf, quantile, stdtrit(distinct, (1 + level) / 2)[rows])
    with np.errstate(all="ignore"):
        half_width = np.where(np.isfinite(estimate) & (se >= 0), quantile * se, np.nan)
        return estimate - half_width, estimate + half_width
