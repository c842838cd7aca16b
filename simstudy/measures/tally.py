"""Counts and moments that merge."""

from collections.abc import Callable
from math import nan
from typing import NamedTuple, TypeVar

from simstudy.contract import Floats
from simstudy.measures.incidents import Incidents, merge_incidents
from simstudy.measures.moments import Moments, Pairs
from simstudy.measures.tails import merge_largest

T = TypeVar("T")


class ParameterTally(NamedTuple):
    """All that the measures need to know of one parameter."""

    truth: float | None  # NaN if it varies; None while no replication has told
    moments: dict[str, Moments]  # error, estimate, relative, variance, lower, upper, width
    counts: dict[str, int]  # zero_truths, intervals, below, above, missed, tests, rejected
    tails: dict[str, Floats]  # error, paired
    paired: Pairs | None  # squared errors: this estimator's and the baseline's

    def merge(self, other: "ParameterTally") -> "ParameterTally":
        truths = {self.truth, other.truth} - {None}
        mine, theirs = self.paired, other.paired
        return ParameterTally(
            nan if len(truths) > 1 else next(iter(truths), None),
            _unite(self.moments, other.moments, Moments.merge),
            _unite(self.counts, other.counts, int.__add__),
            _unite(self.tails, other.tails, merge_largest),
            mine.merge(theirs) if mine and theirs else mine or theirs,
        )


class Tally(NamedTuple):
    """One estimator's tally of replications ``start`` up to ``stop``."""

    start: int
    stop: int
    parameters: dict[str, ParameterTally]
    incidents: Incidents

    def merge(self, later: "Tally") -> "Tally":
        return Tally(
            self.start,
            self.stop + later.stop - later.start,
            _unite(self.parameters, later.parameters, ParameterTally.merge),
            merge_incidents(self.incidents, later.incidents),
        )


def _unite(first: dict[str, T], second: dict[str, T], merge: Callable[[T, T], T]) -> dict[str, T]:
    both = dict(first)
    for key, value in second.items():
        both[key] = merge(both[key], value) if key in both else value
    return both
