"""Quantities derived from the fitted processes: their estimates, and a fleet's future failures."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logsumexp, pdtr

from simstudy.contract import Estimate, Floats
from simstudy.models.papers.power_law import Estimand

from .coverage_warnings import credible_notes, noted, wald_notes
from .exposure import bound_without_failures, evaluate, interpolate, interpolate_widely
from .points import normal_scores, point_count
from .posterior import CountPrior, DerivedPosterior, credible_limits
from .processes import Processes

#: Floats still hold every whole number up to here, so a count can be searched for.
_LARGEST_FORECAST = 10**15


@np.errstate(all="ignore")
def derive(
    processes: Processes, estimands: Sequence[Estimand], prior: CountPrior | None, level: float
) -> dict[str, Estimate]:
    """Return plug-in estimates with their delta-method se.

    The intervals are equal-tailed posterior ones, or without a prior Wald's on the log of the sum.
    """
    log_sums, errors = np.swapaxes([processes.log_sum(estimand) for estimand in estimands], 0, 1)
    z = processes.critical_value(level)
    if prior is None:
        limits = np.array([log_sums - z * errors, log_sums + z * errors])
    else:
        limits = credible_limits(processes, estimands, prior, level, log_sums)

    results = {}
    for i, estimand in enumerate(estimands):
        value = estimand.value(log_sums[i])
        se = estimand.slope(log_sums[i]) * errors[i]
        lower, upper = np.sort(estimand.value(limits[:, i]), axis=0)
        if estimand.quantity == "alpha" and prior is None:  # as with a common end
            lower, upper = value - z * se, value + z * se
        result = Estimate(value, se, lower, upper, processes.notes(estimand, np.isnan(value)))
        if estimand.quantity == "alpha":
            result = _allow_no_failures(result, processes, estimand, level)
        results[estimand.name] = result
    return results


def _allow_no_failures(
    alpha: Estimate, processes: Processes, estimand: Estimand, level: float
) -> Estimate:
    """Make alpha 0 with an upper bound where the cause never occurred: that needs no shape."""
    unseen = processes.data.counts[:, processes.leaves(estimand)[0]] == 0
    bound = bound_without_failures(processes.data, level)
    return replace(
        alpha,
        estimate=np.where(unseen, 0.0, alpha.estimate),
        lower=np.where(unseen, 0.0, np.asarray(alpha.lower)),
        upper=np.where(unseen, bound, np.asarray(alpha.upper)),
    )


@dataclass(frozen=True)
class _ExpectedFailures(Estimand):
    """The failures that all systems together expect in the ``time`` after their own ends."""

    log_ends: Floats = field(kw_only=True)

    def log_terms(self, log_alpha: Floats, beta: Floats, end_time: float) -> Floats:
        growth = np.log1p((self.time or 0) / end_time / np.exp(self.log_ends))

        def over_beta(shapes: Floats) -> Floats:
            """log(sum((end + window)^beta - end^beta) / beta), which is smooth down to 0."""
            b = shapes[..., None]
            logs = b * (self.log_ends + growth) + np.log(-np.expm1(-b * growth) / b)
            return np.asarray(logsumexp(logs, axis=-1))

        systems = len(self.log_ends)
        if len(beta) == 1:  # an estimate, not the points of a posterior
            sums = evaluate(over_beta, beta[0], systems)
        elif beta.shape[1] == 1:
            sums = interpolate(over_beta, beta[:, 0], systems)[:, None]
        else:
            sums = interpolate_widely(over_beta, beta.T, systems).T
        return log_alpha + np.log(beta) + sums


@np.errstate(all="ignore")
def forecast(
    processes: Processes,
    nodes: Iterable[str],
    window: float,
    prior: CountPrior | None,
    level: float,
) -> dict[str, Estimate]:
    """Return the fleet's expected failures in a future window, and a prediction of their number.

    The number is Poisson, mixed over the uncertainty of its mean.
    """
    data = processes.data
    log_ends = np.zeros(data.systems) if data.log_ends is None else data.log_ends[0]
    windows = [
        _ExpectedFailures("expected_failures", node, window, log_ends=log_ends) for node in nodes
    ]
    results = derive(processes, windows, prior, level)
    for estimand in windows:
        mean = results[estimand.name]
        if prior is None:
            notes = wald_notes(processes, estimand)
        else:
            notes = credible_notes(processes, estimand, mean, 1 + window / data.end_time)
        results[estimand.name] = noted(mean, notes)
    expected = {each.name: np.ravel(results[each.name].estimate)[0] for each in windows}
    # One sparse cause can make the estimate of a sum vast, and its lower limit still tells.
    known = [
        each
        for each in windows
        if expected[each.name] < (np.inf if processes.is_sum(each) else _LARGEST_FORECAST)
    ]

    logs: Iterable[list[Floats]]
    if prior is None:
        scores = normal_scores(point_count(level, len(data.causes)))
        logs = ([centre + se * scores] for centre, se in map(processes.log_sum, known))
    else:
        logs = map(DerivedPosterior(processes, prior, level).logs, known)
    for estimand, laws in zip(known, logs, strict=True):
        mean = results[estimand.name]
        lower = min(_mixed_poisson_quantile(values, (1 - level) / 2) for values in laws)
        upper = max(_mixed_poisson_quantile(values, (1 + level) / 2) for values in laws)
        if processes.is_sum(estimand):
            centre = expected[estimand.name]
            lower, upper = min(lower, np.floor(centre)), max(upper, np.ceil(centre))
        results[Estimand("future_failures", estimand.node, window).name] = Estimate(
            mean.estimate,
            np.sqrt(mean.estimate + np.square(np.asarray(mean.se))),
            np.array([lower]),
            np.array([upper]),
            {"prediction interval": np.array([True]), **(mean.notes or {})},
        )
    return results


def _mixed_poisson_quantile(log_means: Floats, probability: float) -> float:
    means = np.minimum(np.exp(log_means), 2 * _LARGEST_FORECAST)
    high = np.quantile(means, (1 + probability) / 2, method="higher")
    counts = range(int(min(2 * high + 100, _LARGEST_FORECAST)))
    found = bisect_left(counts, probability, key=lambda count: float(pdtr(count, means).mean()))
    return float(found) if found < len(counts) else np.inf
