"""Reduce an estimator's results to a tally.

Results come in two forms, `Ungrouped` and `Grouped`. Both answer the same questions about a
*column*: an estimate, a standard error or a limit.
"""

from collections.abc import Callable, Collection, Mapping
from math import isfinite, isnan, nan
from typing import Any, NamedTuple, TypeVar

import numpy as np

from simstudy.contract import Floats, Ints
from simstudy.measures.incidents import count_incidents
from simstudy.measures.moments import EMPTY, Joint, Moments, Pairs, joint, moments, pairs
from simstudy.measures.results import LOSS, Outcome, Results
from simstudy.measures.tails import largest, largest_finite, largest_of_repeats
from simstudy.measures.tally import ParameterTally, Tally, count_choices

T = TypeVar("T")

_LARGEST_SCALE = 1e30  # its fourth power leaves ample room for a factor before it overflows
_LEVEL_DIGITS = 12  # to which a test's size is rounded, since 1 - 0.95 is just above 0.05


class Criteria(NamedTuple):
    """What a study asks of its results, beyond the measures that every study gets."""

    level: float = 0.95
    null_values: Mapping[str, float] = {}
    measures: Collection[str] = ()


class Tallier:
    """Tallies the estimators of one block. An array that several return is reduced only once."""

    def __init__(self, criteria: Criteria | None = None) -> None:
        self._criteria = criteria or Criteria()
        self._memo: dict[tuple[Any, ...], tuple[Any, Any]] = {}

    def tally(self, results: Results) -> Tally:
        size = results.stop - results.start
        parameters, incomplete = {}, []
        with np.errstate(all="ignore"):
            for name, outcome in results.outcomes.items():
                null = self._criteria.null_values.get(name)
                tally = parameters[name] = self._parameter(outcome, null)
                found = tally.moments
                used = [found[key].n for key in ("error", "variance", "p_value") if key in found]
                if min(*used, tally.counts.get("intervals", size)) < size:
                    incomplete.append(name)
        return Tally(results.start, results.stop, parameters, count_incidents(results, incomplete))

    def _once(self, function: Callable[..., T], *arguments: Any) -> T:
        key = (function, *[a if isinstance(a, float | int) else id(a) for a in arguments])
        if (known := self._memo.get(key)) is None:
            # The arguments are held on to, or other objects could be given their ids.
            known = self._memo[key] = function(*arguments), arguments
        result: T = known[0]
        return result

    def _parameter(self, outcome: Outcome, null: float | None) -> ParameterTally:
        truth, label = _settle_truth(outcome)
        form: Ungrouped | Grouped = _UNGROUPED
        plain = isinstance(truth, float) and outcome.baseline is None
        if outcome.lookup is not None and plain and self._once(Grouped.accepts, outcome.scale):
            sizes, order = self._once(group, outcome.lookup, len(outcome.estimate))
            form = self._once(Grouped, sizes, order, outcome.scale)
        else:
            outcome = outcome.expanded()
        estimate, se, lower, upper = outcome.reported

        error, top = self._once(form.errors, estimate, truth)
        found, counts = _about_the_truth(error, estimate, truth)
        if se is not None:
            found["variance"] = self._once(form.variance, se)
        if lower is not None and upper is not None:
            found["lower"], found["upper"], found["width"] = self._once(form.limits, lower, upper)
            counts |= self._once(form.misses, lower, upper, truth)
            if null is not None:
                tested = form.misses(lower, upper, null)
                counts |= {"tests": tested["intervals"], "rejected": tested["missed"]}
        tails = {"error": top}
        paired = None
        if form is _UNGROUPED:  # in the other form one scale gives every series the errors' tail
            tails |= self._other_tails(outcome, truth, varies=label is not None and isnan(label))
        if outcome.baseline is not None:
            paired, tails["paired"] = _paired(estimate - truth, outcome.baseline - truth)
        tally = ParameterTally(label, found, counts, tails, paired)
        if outcome.series or self._criteria.measures:
            self._add_series(tally, outcome)
            return tally._replace(joints=self._joints(outcome), choices=count_choices(outcome))
        return tally

    def _add_series(self, tally: ParameterTally, outcome: Outcome) -> None:
        for key, values in outcome.series.items():
            if key == "p_value":
                size = round(1 - self._criteria.level, _LEVEL_DIGITS)
                tally.moments[key] = moments(values)
                tally.counts["significant"] = int(np.count_nonzero(values < size))
            elif key != "choice":
                tally.moments[key] = moments(values, higher=key == "value")
                tally.tails[key] = largest_finite(values)
            if key.startswith(LOSS):
                tally.counts[key] = int(np.count_nonzero(values == np.inf))
        tally.counts["answers"] = int(np.count_nonzero(outcome.answered()))

    def _joints(self, outcome: Outcome) -> dict[str, Joint]:
        asked, joints = self._criteria.measures, {}
        if "relative_precision" in asked and outcome.baseline is not None:
            errors = outcome.estimate - outcome.truth  # with a baseline there are no tables
            joints["relative_precision"] = joint(errors, outcome.baseline - outcome.truth)
        if "relative_error_model_se" in asked and outcome.se is not None:
            estimate, se, _, _ = outcome.expanded().reported
            joints["relative_error_model_se"] = joint(estimate - outcome.truth, np.square(se))  # type: ignore[arg-type]
        return joints

    def _other_tails(
        self, outcome: Outcome, truth: float | Floats, varies: bool
    ) -> dict[str, Floats]:
        estimate, se, lower, upper = outcome.reported
        tails = {}
        if varies:
            tails["estimate"] = largest_finite(estimate)
            tails["relative"] = largest_finite(estimate / truth, 1.0)
        if se is not None:
            tails["variance"] = self._once(largest_finite, se)
        if lower is not None and upper is not None:
            tails["lower"] = self._once(largest_finite, lower, truth)
            tails["upper"] = self._once(largest_finite, upper, truth)
            tails["width"] = self._once(largest_finite, upper, lower)
        return tails


def _settle_truth(outcome: Outcome) -> tuple[float | Floats, float | None]:
    """Return the truth, as one number if it is constant, and what the summary will show of it."""
    truth = outcome.truth
    if not isinstance(truth, np.ndarray):
        if isfinite(truth):
            return float(truth), float(truth)
        return np.full(len(outcome.expanded().estimate), nan), None
    # Where the estimator raised, the truth was not recorded.
    known = truth[np.isfinite(truth)]
    if not len(known):
        return truth, None
    if (known != known[0]).any():
        return truth, nan
    constant = float(known[0])
    if len(known) < len(truth):
        return truth, constant
    return constant, constant


def _about_the_truth(
    error: Moments, estimate: Floats, truth: float | Floats
) -> tuple[dict[str, Moments], dict[str, int]]:
    """Add the moments of the estimates and of the relative errors, and count the truths of 0."""
    if isinstance(truth, np.ndarray):
        errors = estimate - truth
        usable = np.isfinite(errors)
        estimates = moments(estimate[usable])
        relative = moments(errors / truth)
        zeros = int(np.count_nonzero(truth[usable] == 0))
    else:
        estimates = Moments(error.n, error.mean + truth, error.m2)
        scale = 1 / truth if truth else nan
        relative = Moments(error.n, error.mean * scale, error.m2 * scale * scale)
        zeros = 0 if truth else error.n
    return {"error": error, "estimate": estimates, "relative": relative}, {"zero_truths": zeros}


def _paired(errors: Floats, baseline_errors: Floats) -> tuple[Pairs, Floats]:
    both = np.isfinite(errors) & np.isfinite(baseline_errors)
    mine, theirs = np.abs(errors[both]), np.abs(baseline_errors[both])
    return pairs(mine * mine, theirs * theirs), largest(np.maximum(mine, theirs))


class Ungrouped:
    """Columns have an entry per replication."""

    def errors(self, estimate: Floats, truth: float | Floats) -> tuple[Moments, Floats]:
        """Return four moments of the finite errors, and the largest of them in size."""
        errors = estimate - truth
        found = moments(errors, higher=True)
        sizes = np.abs(errors, out=errors)
        return found, largest(sizes if found.n == len(sizes) else sizes[np.isfinite(sizes)])

    def variance(self, se: Floats) -> Moments:
        """Return the moments of the squares."""
        return moments(np.square(se[np.isfinite(se)]), filtered=True)

    def limits(self, lower: Floats, upper: Floats) -> list[Moments]:
        """Return the moments of both limits and of the width."""
        return [moments(lower), moments(upper), moments(upper - lower)]

    def misses(self, lower: Floats, upper: Floats, value: float | Floats) -> dict[str, int]:
        """Count the intervals, and those below, above, and either side of a value."""
        usable = ~(np.isnan(lower) | np.isnan(upper))
        if isinstance(value, np.ndarray):
            usable &= np.isfinite(value)
        below, above = (upper < value) & usable, (lower > value) & usable
        return _miss_counts(*map(np.count_nonzero, (usable, below, above, below | above)))


_UNGROUPED = Ungrouped()


class Grouped:
    """Columns are tables: a replication has the entry at its ``lookup``, times its ``scale``.

    The scales are sorted into their groups and reduced to four moments a group, once. After that
    the moments of any column cost only the length of its table.
    """

    def __init__(self, counts: Ints, order: Ints, scale: Floats | None) -> None:
        """``counts`` and ``order`` are what `group` returns."""
        self._present = counts.nonzero()[0]
        self._counts = counts[self._present]
        self._weights = self._counts.astype(np.float64)
        self._scale = None if scale is None else scale.take(order, mode="clip")
        # Each group's mean scale, and its sums of deviations to the powers 2, 3 and 4.
        self._mean, self._sums = np.ones_like(self._weights), np.zeros((3, len(self._counts)))
        if self._scale is not None:
            self._reduce(self._scale)

    @staticmethod
    def accepts(scale: Floats | None) -> bool:
        """Tell whether scales can be reduced in this form: their powers must stay finite."""
        return scale is None or bool(
            1 / _LARGEST_SCALE < scale.min() <= scale.max() < _LARGEST_SCALE
        )

    def errors(self, estimate: Floats, truth: float | Floats) -> tuple[Moments, Floats]:
        factor = estimate[self._present]
        finite = np.isfinite(factor)
        weights = self._weights * finite
        factor = np.where(finite, factor, 0)
        if not (n := weights.sum()):
            return EMPTY, np.empty(0)
        centres = factor * self._mean - truth
        mean = centres.dot(weights) / n
        shift = centres - mean
        square = factor * factor
        s2, s3, s4 = self._sums * (square, square * factor, square * square)
        between = weights * shift * shift
        m2 = (s2 + between).sum()
        m3 = (s3 + shift * (3 * s2 + between)).sum()
        m4 = (s4 + shift * (4 * s3 + shift * (6 * s2 + between))).sum()
        found = Moments(int(n), float(mean), float(m2), float(m3), float(m4))
        if self._scale is None:
            return found, largest_of_repeats(np.abs(centres), self._counts * finite)
        errors = self._expand(factor, self._scale)
        errors -= truth
        sizes = np.abs(errors, out=errors)
        return found, largest(sizes if n == len(sizes) else sizes[finite.repeat(self._counts)])

    def variance(self, se: Floats) -> Moments:
        mean = self._mean
        s2, s3, s4 = self._sums
        excess = s2 / self._weights
        spread = np.maximum(4 * mean * (mean * s2 + s3) + s4 - s2 * excess, 0)  # as Moments.squared
        factors = se[None, self._present]
        return self._moments(factors, mean * mean + excess, spread, power=2)[0]

    def limits(self, lower: Floats, upper: Floats) -> list[Moments]:
        factors = np.array((lower, upper, upper - lower))[:, self._present]
        return self._moments(factors, self._mean, self._sums[0])

    def misses(self, lower: Floats, upper: Floats, value: float | Floats) -> dict[str, int]:
        lower, upper = lower[self._present], upper[self._present]
        missing = np.isnan(lower) | np.isnan(upper)
        lower[missing] = upper[missing] = np.nan
        intervals = self._counts.dot(~missing)
        if self._scale is None:
            below, above = upper < value, lower > value
            return _miss_counts(intervals, *np.dot((below, above, below | above), self._counts))
        below = self._expand(upper, self._scale) < value
        above = self._expand(lower, self._scale) > value
        return _miss_counts(intervals, *map(np.count_nonzero, (below, above, below | above)))

    def _reduce(self, scale: Floats) -> None:
        starts = self._counts.cumsum() - self._counts
        self._mean = np.add.reduceat(scale, starts) / self._weights
        deviations = self._mean.repeat(self._counts)
        np.subtract(scale, deviations, out=deviations)
        squares = deviations * deviations
        self._sums[0] = np.add.reduceat(squares, starts)
        self._sums[1] = np.add.reduceat(np.multiply(deviations, squares, out=deviations), starts)
        self._sums[2] = np.add.reduceat(np.multiply(squares, squares, out=squares), starts)

    def _expand(self, factor: Floats, scale: Floats) -> Floats:
        values = factor.repeat(self._counts)
        values *= scale
        return values

    def _moments(
        self, factors: Floats, mean: Floats, spread: Floats, power: int = 1
    ) -> list[Moments]:
        """Return two moments for each row of factors, of a scale with this mean and spread."""
        finite = np.isfinite(factors)
        weights = self._weights * finite
        factors = np.where(finite, factors, 0) ** power
        n = weights.sum(axis=1)
        centres = factors * mean
        overall = np.vecdot(centres, weights) / n
        shift = centres - overall[:, None]
        m2 = (factors * factors).dot(spread) + np.vecdot(shift * shift, weights)
        rows = zip(n.tolist(), overall.tolist(), m2.tolist(), strict=True)
        return [
            Moments(int(count), centre, squares) if count else EMPTY
            for count, centre, squares in rows
        ]


def group(lookup: Ints, entries: int) -> tuple[Ints, Ints]:
    """Return how many replications have each entry, and the order that sorts them by it."""
    keys = lookup.astype(np.min_scalar_type(entries - 1))  # NumPy sorts small integers by radix
    order = keys.argsort(kind="stable")
    ends = keys.searchsorted(np.arange(entries, dtype=keys.dtype), "right", order)
    return np.diff(ends, prepend=0), order


def _miss_counts(*counts: int | np.integer) -> dict[str, int]:
    return dict(zip(("intervals", "below", "above", "missed"), map(int, counts), strict=True))
