"""Tallies: counts, moments and the labels picked, in bounded memory and in a form that merges."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from math import nan
from typing import NamedTuple, TypeVar

import numpy as np

from simstudy.contract import Floats
from simstudy.measures.incidents import (
    NO_ESTIMATE,
    NO_INTERVAL,
    NO_P_VALUE,
    NO_SE,
    Incidents,
    merge_incidents,
    with_gaps,
)
from simstudy.measures.moments import Joint, Moments, Pairs
from simstudy.measures.results import Outcome, positions
from simstudy.measures.tails import KEPT, KEPT_OF_OTHERS, merge_largest
from simstudy.text import natural_order

T = TypeVar("T")
MOST_LABELS = 200
_OTHER = "(other)"


class ParameterTally(NamedTuple):
    """All that the measures need to know of one parameter."""

    truth: float | None  # NaN if it varies; None while no replication has told
    # Of error, estimate, relative, variance, lower, upper, width, p_value, value, and each loss.
    moments: dict[str, Moments]
    # zero_truths; intervals, below, above, missed; tests, rejected (of a null value); significant
    # (p-values); answers (without a truth); and under a loss's name, how often it was infinite.
    counts: dict[str, int]
    # The largest sizes in some of those series (for variance, their roots), and of paired errors.
    tails: dict[str, Floats]
    paired: Pairs | None  # squared errors: this estimator's and the baseline's
    joints: Mapping[str, Joint] = {}  # by the measure that needs them
    choices: Mapping[str, int] = {}

    def size_of(self, series: str) -> int:
        """Return the number of values in a series."""
        if series == "paired":
            return self.paired.first.n if self.paired else 0
        return self.moments[series].n if series in self.moments else 0

    def merge(self, other: "ParameterTally") -> "ParameterTally":
        truths = {self.truth, other.truth} - {None}
        mine, theirs = self.paired, other.paired
        return ParameterTally(
            nan if len(truths) > 1 else next(iter(truths), None),
            _unite(self.moments, other.moments, Moments.merge),
            _unite(self.counts, other.counts, int.__add__),
            dict(_merged_tails(self, other)),
            mine.merge(theirs) if mine and theirs else mine or theirs,
            _unite(self.joints, other.joints, Joint.merge),
            merge_choices(self.choices, other.choices),
        )


class Tally(NamedTuple):
    """One estimator's tally of replications ``start`` up to ``stop``."""

    start: int
    stop: int
    parameters: dict[str, ParameterTally]
    incidents: Incidents

    def merge(self, later: "Tally") -> "Tally":
        mine = with_gaps(self.incidents, range(self.start, self.stop), _gaps(self, later))
        theirs = with_gaps(later.incidents, range(later.start, later.stop), _gaps(later, self))
        return Tally(
            self.start,
            self.stop + later.stop - later.start,
            _unite(self.parameters, later.parameters, ParameterTally.merge),
            merge_incidents(mine, theirs),
        )


def _merged_tails(first: ParameterTally, second: ParameterTally) -> Iterator[tuple[str, Floats]]:
    """Yield the tails that are of all the values of their series."""
    for series, top in (first.tails | second.tails).items():
        if series in first.tails and series in second.tails:
            kept = KEPT if series in ("error", "paired") else KEPT_OF_OTHERS
            yield series, merge_largest(first.tails[series], top, kept)
        elif not (second if series in first.tails else first).size_of(series):
            yield series, top


def _gaps(tally: Tally, other: Tally) -> Iterator[tuple[str, str, int]]:
    """Yield (parameter, reason, count) for what one tally never gave, as only the other shows."""
    for name, theirs in other.parameters.items():
        if (mine := tally.parameters.get(name)) is None:
            raised = sum(n for event, (_, n, _) in tally.incidents.items() if event.kind == "error")
            yield name, NO_ESTIMATE, tally.stop - tally.start - raised
            continue
        for series, reason in ("variance", NO_SE), ("width", NO_INTERVAL), ("p_value", NO_P_VALUE):
            if series in theirs.moments and series not in mine.moments:
                yield name, reason, mine.size_of("error")


def _unite(
    first: Mapping[str, T], second: Mapping[str, T], merge: Callable[[T, T], T]
) -> dict[str, T]:
    both = dict(first)
    for key, value in second.items():
        both[key] = merge(both[key], value) if key in both else value
    return both


def count_choices(outcome: Outcome) -> dict[str, int]:
    """Return label -> how often it was picked."""
    if "choice" not in outcome.series:
        return {}
    picked = positions(outcome.series["choice"])
    counts = np.bincount(picked[picked >= 0], minlength=len(outcome.labels))
    return _limited(dict(zip(outcome.labels, counts.tolist(), strict=True)))


def merge_choices(first: Mapping[str, int], second: Mapping[str, int]) -> Mapping[str, int]:
    if not (first and second):
        return first or second
    both = Counter(first)
    both.update(second)
    return _limited(both)


def _limited(counts: Mapping[str, int]) -> dict[str, int]:
    # The first labels of the whole run are among the first of each part, so their counts are exact.
    labels = sorted(counts.keys() - {_OTHER}, key=natural_order)
    kept = {label: counts[label] for label in labels[:MOST_LABELS]}
    if rest := sum(counts.values()) - sum(kept.values()):
        kept[_OTHER] = rest
    return kept
