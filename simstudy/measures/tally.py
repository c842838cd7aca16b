"""Reduce results to counts and moments that merge."""

from collections.abc import Callable, Mapping
from math import isfinite, nan
from typing import Any, NamedTuple, TypeVar

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.measures.incidents import Incidents, count_incidents, merge_incidents
from simstudy.measures.moments import Moments, Pairs, moments, pairs
from simstudy.measures.results import Outcome, Results
from simstudy.measures.tails import largest, merge_largest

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


class Tallier:
    """Tallies the estimators of one block. An array that several return is reduced only once."""

    def __init__(self, null_values: Mapping[str, float]) -> None:
        self._null_values = null_values
        self._memo: dict[tuple[Any, ...], tuple[Any, Any]] = {}

    def tally(self, results: Results) -> Tally:
        size = results.stop - results.start
        parameters, incomplete = {}, []
        with np.errstate(all="ignore"):
            for name, outcome in results.outcomes.items():
                tally = parameters[name] = self._parameter(outcome, self._null_values.get(name))
                used = [
                    tally.moments[key].n for key in ("error", "variance") if key in tally.moments
                ]
                if min(*used, tally.counts.get("intervals", size)) < size:
                    incomplete.append(name)
        return Tally(results.start, results.stop, parameters, count_incidents(results, incomplete))

    def _once(self, function: Callable[..., T], *arguments: Any) -> T:
        key = (function, *(a if isinstance(a, float) else id(a) for a in arguments))
        if key not in self._memo:  # the arguments are kept so that their ids stay taken
            self._memo[key] = function(*arguments), arguments
        result: T = self._memo[key][0]
        return result

    def _parameter(self, outcome: Outcome, null: float | None) -> ParameterTally:
        truth, label = _settle_truth(outcome)
        if isinstance(truth, np.ndarray) or outcome.baseline is not None:
            outcome = outcome.expanded()
        _, estimate, se, lower, upper, baseline, lookup = outcome
        weights = None if lookup is None else self._once(_occurrences, lookup, float(len(estimate)))

        found, zero_truths, top = self._once(_point, estimate, truth, weights)
        found, counts, tails = dict(found), {"zero_truths": zero_truths}, {"error": top}
        if se is not None:
            found["variance"] = self._once(_variance, se, weights)
        if lower is not None and upper is not None:
            limits = self._once(_limits, lower, upper, weights)
            found |= limits
            whole = limits["width"].n == len(estimate if lookup is None else lookup)
            usable = None if whole else ~(np.isnan(lower) | np.isnan(upper))
            counts |= self._once(_misses, lower, upper, truth, usable, weights)
            if null is not None:
                tested = _misses(lower, upper, null, usable, weights)
                counts |= {"tests": tested["intervals"], "rejected": tested["missed"]}
        paired = None
        if baseline is not None:
            paired, tails["paired"] = _paired(estimate - truth, baseline - truth)
        return ParameterTally(label, found, counts, tails, paired)


def _settle_truth(outcome: Outcome) -> tuple[float | Floats, float | None]:
    """Return the truth, as one number if it is constant, and what the summary will show of it."""
    truth = outcome.truth
    if not isinstance(truth, np.ndarray):
        return (truth, truth) if isfinite(truth) else (np.full(_size(outcome), nan), None)
    if outcome.lookup is None:
        # A replication without any result has no say, whichever way its block was divided up.
        silent = np.isnan(outcome.estimate)
        if outcome.lower is not None:
            silent &= np.isnan(outcome.lower)
        told = truth[~silent]
    else:
        told = truth
    if not len(told):
        known = truth[np.isfinite(truth)]
        return truth, float(known[0]) if len(known) and (known == known[0]).all() else None
    if isfinite(told[0]) and (told == told[0]).all():
        return float(told[0]), float(told[0])
    return truth, nan


def _size(outcome: Outcome) -> int:
    return len(outcome.estimate if outcome.lookup is None else outcome.lookup)


def _occurrences(lookup: Ints, entries: float) -> Floats:
    return np.bincount(lookup, minlength=int(entries)).astype(np.float64)


def _point(
    estimate: Floats, truth: float | Floats, weights: Floats | None
) -> tuple[dict[str, Moments], int, Floats]:
    errors = estimate - truth
    error = moments(errors, weights, higher=True)
    if isinstance(truth, np.ndarray):
        usable = np.isfinite(errors)
        level, relative = moments(estimate[usable]), moments(errors / truth)
        zero_truths = int(np.count_nonzero(truth[usable] == 0))
    else:
        level = Moments(error.n, error.mean + truth, error.m2)
        scale = 1 / truth if truth else nan
        relative = Moments(error.n, error.mean * scale, error.m2 * scale * scale)
        zero_truths = 0 if truth else error.n
    sizes = np.abs(errors, out=errors)
    if weights is not None:
        weights = np.where(np.isfinite(sizes), weights, 0)
    elif error.n < len(sizes):
        sizes = sizes[np.isfinite(sizes)]
    found = {"error": error, "estimate": level, "relative": relative}
    return found, zero_truths, largest(sizes, weights)


def _variance(se: Floats, weights: Floats | None) -> Moments:
    return moments(se * se, weights)


def _limits(lower: Floats, upper: Floats, weights: Floats | None) -> dict[str, Moments]:
    return {
        "lower": moments(lower, weights),
        "upper": moments(upper, weights),
        "width": moments(upper - lower, weights),
    }


def _misses(
    lower: Floats, upper: Floats, value: float | Floats, usable: Mask | None, weights: Floats | None
) -> dict[str, int]:
    def count(where: Mask) -> int:
        return int(np.count_nonzero(where) if weights is None else weights.dot(where))

    below, above = upper < value, lower > value
    if isinstance(value, np.ndarray):
        usable = np.isfinite(value) if usable is None else usable & np.isfinite(value)
    if usable is None:
        intervals = len(lower) if weights is None else int(np.add.reduce(weights))
    else:
        below, above, intervals = below & usable, above & usable, count(usable)
    return {
        "intervals": intervals,
        "below": count(below),
        "above": count(above),
        "missed": count(below | above),
    }


def _paired(errors: Floats, baseline_errors: Floats) -> tuple[Pairs, Floats]:
    both = np.isfinite(errors) & np.isfinite(baseline_errors)
    mine, theirs = np.abs(errors[both]), np.abs(baseline_errors[both])
    return pairs(mine * mine, theirs * theirs), largest(np.maximum(mine, theirs))
