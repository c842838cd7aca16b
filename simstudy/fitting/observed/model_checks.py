"""Tests of a repairable log: for a trend, of the power law, and of whether its systems differ.

The tests for a trend and of the power law condition on each system's number of failures. Their
``time`` and ``end`` have shape (failures,): a failure's time and the end of its system. A failure
that ended its system's record is not random given that end, so it is left out.
"""

import logging
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from simstudy.contract import Floats, Ints
from simstudy.data.records.history import EventHistory
from simstudy.fitting.observed.record import ModelCheck
from simstudy.models.trend import trend_tests, within_windows

logger = logging.getLogger("simstudy")

#: With the observed sample they make 10,000, so that p-values are multiples of 0.0001.
SIMULATIONS = 9999
# The null distribution of the Cramer-von Mises statistic is all but at its limit by this size.
_LARGEST_SIMULATED = 100

# A simulated fleet costs a draw for each system or for each failure, whichever are fewer.
_MOST_DRAWS_PER_FLEET = 5000
_MOST_DRAWS = 5_000_000
#: Simulated statistics this close to the observed one are ties, but for rounding.
_TIE = 1e-9
#: A statistic below this is 0, but for rounding.
_ROUNDING = 1e-12


class TestResult(NamedTuple):
    """A test's statistic and p-value, both NaN if the data are too few."""

    statistic: float = np.nan
    p: float = np.nan


def by_cause(log: EventHistory) -> Iterator[tuple[str, Ints]]:
    """Yield each cause with the positions of its failures."""
    codes = pd.Index(log.causes).get_indexer(pd.Index(log.cause)) + 1  # 0 for a masked failure
    bounds = np.cumsum(np.bincount(codes, minlength=len(log.causes) + 1))[:-1]
    return zip(log.causes, np.split(np.argsort(codes, kind="stable"), bounds)[1:], strict=True)


def model_tests(log: EventHistory, level: float, warn: bool) -> dict[str, ModelCheck]:
    """Test the whole system and each cause for a trend, and each cause's power law."""
    times, ends, free = within_windows(log)
    groups = {"": np.flatnonzero(free)}
    if len(log.causes) > 1 and np.isin(log.cause, log.causes).all():
        groups |= {f"_{cause}": rows[free[rows]] for cause, rows in by_cause(log)}
    results: dict[str, ModelCheck] = {}
    misfits = []
    for suffix, rows in groups.items():
        time, end = times[rows], ends[rows]
        for name, test in trend_tests(time, end, np.zeros(len(rows), np.int64), 1).items():
            rising = test.rising[0] < test.falling[0]
            verdict = f"failures are becoming {'more frequent' if rising else 'rarer'}"
            outcome = TestResult(test.statistic[0], test.p[0])
            results[name + suffix] = _judged(outcome, level, verdict, "no clear trend")
        # A sum of power laws is not one, so the whole system is tested only if it has one cause.
        if (suffix or len(log.causes) == 1) and log.windows is None:
            outcome = cramer_von_mises(time, end)
            verdicts = "the power law does not fit", "consistent with a power law"
            results["cramer_von_mises" + suffix] = _judged(outcome, level, *verdicts)
            if outcome.p * len(log.causes) < 1 - level:  # Bonferroni's bound
                misfits.append(f"cause {suffix[1:]!r}" if suffix else "these data")
    if misfits and warn:
        logger.warning(
            "The power law does not fit %s (Cramer-von Mises test), so its estimates may mislead. "
            "Rank other models with --estimator mle --set intensity=power_law,log_linear,bounded "
            "repair.type=minimal,ara repair.memory=1,all. The mean cumulative function (mcf, with "
            "--at or --report) needs no model.",
            ", ".join(misfits),
        )
    return results


def heterogeneity_test(log: EventHistory, level: float, warn: bool) -> ModelCheck:
    """Compare each system's count with the mean cumulative function at its end."""
    outcome = heterogeneity(log.time, log.system, log.end)
    if outcome.p < 1 - level and warn:
        remedy = "The intervals of the mean cumulative function (mcf) allow for that."
        if log.end.min() == log.end.max():
            remedy = (
                "plp_fleet gives intervals for their population. frailty_gamma measures the "
                "differences, and carries them into a --study."
            )
        logger.warning(
            "The systems differ more than chance explains, so the usual intervals hold for these "
            "systems only. %s",
            remedy,
        )
    return _judged(outcome, level, "the systems differ", "no clear difference")


def _judged(outcome: TestResult, level: float, rejected: str, kept: str) -> ModelCheck:
    if np.isnan(outcome.p):
        return ModelCheck(np.nan, np.nan, "too few failures to test")
    statistic = 0.0 if abs(outcome.statistic) < _ROUNDING else outcome.statistic
    return ModelCheck(statistic, outcome.p, rejected if outcome.p < 1 - level else kept)


def cramer_von_mises(time: Floats, end: Floats) -> TestResult:
    """Crow's (1974) test of the power law, with beta = (n - 1) / S and a simulated p-value."""
    logs = np.log(end) - np.log(time)
    if time.size < 2 or not logs.any():
        return TestResult()
    statistic = float(_distance(logs))
    as_large = np.count_nonzero(_null_distances(min(time.size, _LARGEST_SIMULATED)) >= statistic)
    return TestResult(statistic, (as_large + 1) / (SIMULATIONS + 1))


def _distance(logs: Floats) -> Floats:
    n = logs.shape[-1]
    beta = (n - 1) / logs.sum(axis=-1, keepdims=True)
    uniforms = np.sort(np.exp(-beta * logs), axis=-1)
    distance: Floats = 1 / (12 * n) + np.sum((uniforms - (np.arange(n) + 0.5) / n) ** 2, axis=-1)
    return distance


@cache
def _null_distances(n: int) -> Floats:
    # Under the power law the logs are exponential, and their rate beta cancels.
    return _distance(np.random.default_rng(n).exponential(size=(SIMULATIONS, n)))


def heterogeneity(time: Floats, system: Ints, end: Floats) -> TestResult:
    """Return Pearson's statistic over its degrees of freedom, and Lancaster's (1961) mid-p.

    If the systems share one intensity, of whatever form, each failure falls on any of those at risk
    at its time with equal chance. That gives the statistic's null distribution, which for sparse
    counts is far from a chi-square.

    ``time`` and ``system`` have shape (failures,), and ``end`` has shape (systems,).
    """
    by_end = np.argsort(end, kind="stable")
    # In that order, a failure could have been any system's from its `first` to the last.
    first = np.searchsorted(end[by_end], np.sort(time))
    if first.size < 2 or first[0] >= end.size - 1:
        return TestResult()
    counts = np.bincount(system, minlength=end.size)[by_end][first[0] :]
    first -= first[0]
    arrivals = np.bincount(first, minlength=counts.size)
    expected = np.cumsum(arrivals / np.arange(counts.size, 0, -1))
    pearson = float(np.sum((counts - expected) ** 2 / expected))
    statistic = pearson / (counts.size - 1)
    draws = min(first.size, counts.size)
    if draws > _MOST_DRAWS_PER_FLEET:
        return TestResult(statistic, _approximate_p(pearson, arrivals, expected))

    rng = np.random.default_rng(first.size)
    fleets = min(SIMULATIONS, _MOST_DRAWS // draws)
    if first.size < counts.size:
        null = _by_failure(rng, fleets, first, expected)
    else:
        null = _by_system(rng, fleets, arrivals, expected)
    # Sparse counts tie often. Counting all ties would leave the test far below its level.
    tied = np.isclose(null, pearson, rtol=_TIE, atol=_TIE)
    beyond = np.count_nonzero((null > pearson) & ~tied) + (np.count_nonzero(tied) + 1) / 2
    return TestResult(statistic, beyond / (fleets + 1))


def _by_failure(rng: np.random.Generator, fleets: int, first: Ints, expected: Floats) -> Floats:
    """Give each failure a system. The statistic is sum(count^2 / expected) - failures."""
    systems = expected.size
    picked = rng.integers(first, systems, (fleets, first.size))
    cells, counts = np.unique(picked + systems * np.arange(fleets)[:, None], return_counts=True)
    fleet, system = np.divmod(cells, systems)
    return np.asarray(np.bincount(fleet, counts**2 / expected[system]) - first.size, dtype=float)


def _by_system(rng: np.random.Generator, fleets: int, arrivals: Ints, expected: Floats) -> Floats:
    """Let each system in turn take its share of the failures that are left for it."""
    left, pearson = np.zeros(fleets, dtype=np.int64), np.zeros(fleets)
    for place, mean in enumerate(expected):
        left += arrivals[place]
        counts = rng.binomial(left, 1 / (expected.size - place))
        left -= counts
        pearson += (counts - mean) ** 2 / mean
    return pearson


def _approximate_p(pearson: float, arrivals: Ints, expected: Floats) -> float:
    """Match a scaled chi-square to its mean and variance in a large fleet (Satterthwaite, 1946).

    Beside the chi-square's own variance, each failure adds that of 1 / expected over its systems.
    """
    degrees = expected.size - 1
    at_risk = np.arange(expected.size, 0, -1)
    mean_inverse = np.cumsum(1 / expected[::-1])[::-1] / at_risk
    sparsity = np.sum(1 / expected) - np.sum(arrivals * mean_inverse**2)
    scale = 1 + sparsity / (2 * degrees)
    return float(chdtrc(degrees / scale, pearson / scale))
