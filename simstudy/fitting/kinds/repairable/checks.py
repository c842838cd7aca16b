"""What a repairable log says before any estimator sees it."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from simstudy.contract import Estimate, Floats, Ints, Mask, at_time
from simstudy.data.records.history import EventHistory, keyed
from simstudy.fitting.kinds.kind import Check
from simstudy.fitting.kinds.repairable import trend
from simstudy.fitting.kinds.repairable.heterogeneity import heterogeneity
from simstudy.fitting.kinds.repairable.mean_cumulative import MeanCumulative

logger = logging.getLogger("simstudy")

_MOST_LISTED_TIMES = 50
_SAMPLED_TIMES = 20
_NO_SPREAD = "no interval: the systems do not differ yet"


def by_cause(log: EventHistory) -> Iterator[tuple[str, Ints]]:
    """Yield each cause with the positions of its failures."""
    codes = pd.Index(log.causes).get_indexer(pd.Index(log.cause)) + 1  # 0 for a masked failure
    bounds = np.cumsum(np.bincount(codes, minlength=len(log.causes) + 1))[:-1]
    return zip(log.causes, np.split(np.argsort(codes, kind="stable"), bounds)[1:], strict=True)


def model_tests(log: EventHistory, level: float, warn: bool) -> dict[str, Check]:
    """Test the whole system and each cause for a trend, and each cause's power law."""
    start, stop = _window_of_failures(log)
    free = _free_failures(log) & (log.time > start)
    groups = {"": np.flatnonzero(free)}
    if len(log.causes) > 1 and np.isin(log.cause, log.causes).all():
        groups |= {f"_{cause}": rows[free[rows]] for cause, rows in by_cause(log)}
    results: dict[str, Check] = {}
    misfits = []
    for suffix, rows in groups.items():
        # At a constant intensity, a failure is uniform within its window.
        time, end = log.time[rows] - start[rows], stop[rows] - start[rows]
        laplace, chi_square = trend.laplace(time, end), trend.chi_square(time, end)
        for name, outcome, rising in (
            ("laplace", laplace, laplace.statistic > 0),
            ("chi_square", chi_square, chi_square.statistic < 2 * rows.size),
        ):
            verdict = f"failures are becoming {'more frequent' if rising else 'rarer'}"
            results[name + suffix] = _judged(outcome, level, verdict, "no clear trend")
        # A sum of power laws is not one, so the whole system is tested only if it has one cause.
        if (suffix or len(log.causes) == 1) and log.windows is None:
            outcome = trend.cramer_von_mises(time, end)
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


def heterogeneity_test(log: EventHistory, level: float, warn: bool) -> Check:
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


def mean_cumulative_rows(
    curve: MeanCumulative, at: Sequence[float], last_end: float, level: float, reason: str
) -> dict[str, Estimate]:
    """Return the curve at the times ``at``; without any, at its steps or a sample of them.

    ``reason`` says why there are no standard errors, if there are none.
    """
    shown = curve.at(np.array(at, dtype=float) if len(at) else _listed_times(curve.time))
    results = {}
    for time, mean, se, lower, upper in zip(
        shown.time, shown.mean, shown.se, *shown.limits(level), strict=True
    ):
        if time > last_end:
            result = Estimate(np.nan, notes={"no system was watched this long": True})
        elif reason or se == 0:
            result = Estimate(mean, notes={reason or _NO_SPREAD: True})
        else:
            result = Estimate(mean, se, lower, upper, notes=curve.notes(time))
        results[at_time("mcf", time)] = result
    return results


def _listed_times(times: Floats) -> Floats:
    if times.size <= _MOST_LISTED_TIMES:
        return times
    steps = np.arange(1, _SAMPLED_TIMES + 1) * (times.size - 1) // _SAMPLED_TIMES
    return times.take(steps)


def _window_of_failures(log: EventHistory) -> tuple[Floats, Floats]:
    """Return the start and the stop of the window that each failure fell in."""
    if log.windows is None:
        return np.zeros(len(log.time)), log.end[log.system]
    system, start, stop = log.windows
    window = np.searchsorted(keyed(system, stop), keyed(log.system, log.time))
    return start[window], stop[window]


def _free_failures(log: EventHistory) -> Mask:
    """Mark all failures but those that ended a record. The log is sorted by system and time."""
    free = np.ones(log.time.size, dtype=bool)
    if log.failure_truncated:
        last = np.diff(log.system, append=len(log.end)) > 0
        free[last & (log.time == log.end[log.system])] = False
    return free


def _judged(outcome: trend.Outcome, level: float, rejected: str, kept: str) -> Check:
    if np.isnan(outcome.p):
        return Check(np.nan, np.nan, "too few failures to test")
    statistic = 0.0 if abs(outcome.statistic) < 1e-12 else outcome.statistic  # mere rounding
    return Check(statistic, outcome.p, rejected if outcome.p < 1 - level else kept)
