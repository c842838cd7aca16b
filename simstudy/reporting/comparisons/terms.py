"""What each replication adds to a measure, so that two estimators can be set side by side."""

from dataclasses import dataclass
from math import nan, sqrt

import numpy as np

from simstudy.contract import Floats, Mask
from simstudy.measures.formulas import Figure
from simstudy.measures.moments import EMPTY, Moments, Pairs, moments, pairs
from simstudy.measures.results import LOSS, Outcome, Results

#: These are the root of the mean of their terms' squares; the first two about the terms' mean.
_DEVIATIONS = ("sd", "empirical_se")
_ROOTS = (*_DEVIATIONS, "rmse", "model_se")


def terms(
    results: Results, parameter: str, measure: str, level: float, null: float | None
) -> Floats | None:
    """Return a term per replication, NaN where it has none; None if the measure is no such sum."""
    if measure == "share":
        return _picks(results, parameter)
    outcome = results.outcomes.get(parameter)
    if outcome is None:
        return np.full(results.stop - results.start, 1.0 if measure == "failure_rate" else nan)
    with np.errstate(all="ignore"):
        return _terms(outcome, measure, level, null)


def _terms(outcome: Outcome, measure: str, level: float, null: float | None) -> Floats | None:
    truth, estimate, series = outcome.truth, outcome.estimate, outcome.series
    absent, error = np.full(len(estimate), nan), estimate - truth
    se, lower, upper = (absent if each is None else each for each in outcome.reported[1:])
    no_interval = np.isnan(lower) | np.isnan(upper) | np.isnan(truth)

    def share(hits: Mask, missing: Mask = no_interval) -> Floats:
        return np.where(missing, nan, hits)

    match measure:
        case "mean" | "sd":
            return series.get("value", estimate)
        case "bias" | "rmse" | "empirical_se":
            return error
        case "mse":
            return error**2
        case "mre" | "relative_bias":
            return error / truth
        case "model_se":
            return se
        case "coverage":
            return share((lower <= truth) & (truth <= upper))
        case "miss_below" | "miss_above":
            return share(upper < truth if measure == "miss_below" else lower > truth)
        case "width":
            return upper - lower
        case "mean_lower" | "mean_upper":
            return lower if measure == "mean_lower" else upper
        case "rejection_rate" if null is not None and not no_interval.all():
            return share((lower > null) | (upper < null))
        case "rejection_rate":
            p = series.get("p_value", absent)
            return share(p < round(1 - level, 12), np.isnan(p))
        case "failure_rate":
            return np.where(np.isfinite(error) | outcome.answered(), 0.0, 1.0)
    return series.get(LOSS + measure)


def _picks(results: Results, parameter: str) -> Floats:
    for name, outcome in results.outcomes.items():
        if parameter.startswith(f"{name}:") and "choice" in outcome.series:
            label, picked = parameter.removeprefix(f"{name}:"), outcome.series["choice"]
            place = list(outcome.labels).index(label) if label in outcome.labels else -1
            return np.where(np.isnan(picked), nan, picked == place)
    return np.full(results.stop - results.start, nan)


@dataclass
class Difference:
    """Gathers one measure of two estimators, over the replications in which both have a term."""

    measure: str
    _centres: tuple[float, float] | None = None
    _means: tuple[Moments, Moments] = (EMPTY, EMPTY)
    # Of first - second, and second. So estimators that agree have no error, not even of rounding.
    _sums: Pairs = Pairs(EMPTY, EMPTY, 0.0)  # noqa: RUF009

    @np.errstate(all="ignore")
    def add(self, first: Floats, second: Floats) -> None:
        count = min(len(first), len(second))
        both = np.isfinite(first[:count]) & np.isfinite(second[:count])
        if not both.any():
            return
        a, b = first[:count][both], second[:count][both]
        if self.measure in _DEVIATIONS:
            # The first range's means are near enough to the last to serve as origins.
            self._centres = self._centres or (float(a.mean()), float(b.mean()))
            a, b = a - self._centres[0], b - self._centres[1]
            self._means = self._means[0].merge(moments(a)), self._means[1].merge(moments(b))
        if self.measure in _ROOTS:
            a, b = a * a, b * b
        self._sums = self._sums.merge(pairs(a - b, b))

    def figure(self) -> Figure:
        gap, second, cross = self._sums
        if (n := gap.n) < 2:
            return Figure(nan, nan, n)
        if self.measure not in _ROOTS:
            return Figure(gap.mean, gap.mcse, n)
        squares = [gap.mean + second.mean, second.mean]
        if self.measure in _DEVIATIONS:
            shifts = (each.mean for each in self._means)
            squares = [(s - m * m) * n / (n - 1) for s, m in zip(squares, shifts, strict=True)]
        a, b = (sqrt(max(each, 0)) for each in squares)
        # Delta method: a root moves by 1 / (2 root) for each unit of its square.
        of_gap, of_b = (0.5 / each if each else 0 for each in (a, b))
        of_second = of_gap - of_b
        spread = of_gap**2 * gap.m2 + 2 * of_gap * of_second * cross + of_second**2 * second.m2
        return Figure(a - b, sqrt(max(spread, 0) / (n * (n - 1))), n)
