"""Turn posteriors into estimates, and into the fit of one real data set."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from simstudy.contract import Estimate, Fit, at_time
from simstudy.data.records.poly_weibull import LifetimeData

from .lattice import Limit
from .mixture import SMALLEST_TAIL, Mixture, posterior_size
from .panels import density_panels, reliability_panel, time_grid
from .results import Results, asked_times, comparable, joined, noted
from .sample import Sample

NO_MEAN = "the posterior mean does not exist (it needs a > 1 / shape)"
NO_SD = "the posterior SD does not exist (it needs a > 2 / shape)"
PRIOR_ONLY = "every unit is censored: the result rests on the prior"
TOO_MANY_TERMS = "more mixture terms than the limit"
LEVEL_TOO_HIGH = "the level is too close to 1 for an interval of the reliability"


def estimate_batch(
    data: LifetimeData, risks: int, limit: Limit, analyse: Callable[[Sample], Results]
) -> Results:
    """Apply ``analyse`` to a few rows at a time, and explain the rows that are beyond ``limit``."""
    too_many = data.failures > limit.most_failures(risks)
    sample = Sample.of(replace(data, failed=data.failed & ~too_many[:, None]))
    results = joined([analyse(part) for part in sample.split(posterior_size(sample, risks))])
    return {
        name: noted(result, TOO_MANY_TERMS, too_many, void=True)
        for name, result in comparable(results, data, risks).items()
    }


def summarise(
    posterior: Mixture, level: float, approximate: bool, mission_time: float | None
) -> Results:
    """Return posterior means, SDs and equal-tailed intervals."""
    mean, sd = posterior.mean_and_sd()
    quantile = posterior.approximate_quantile if approximate else posterior.quantile
    lower, upper = quantile((1 - level) / 2), quantile((1 + level) / 2)
    no_mean, no_sd = ~np.isfinite(mean), ~np.isfinite(sd)
    mean[no_mean], sd[no_sd] = np.nan, np.nan
    results = {}
    for j in range(mean.shape[1]):
        notes = {
            NO_MEAN: no_mean[:, j],
            NO_SD: no_sd[:, j] & ~no_mean[:, j],
            PRIOR_ONLY: (posterior.failures == 0) & ~no_mean[:, j],
        }
        results[f"theta_{j + 1}"] = Estimate(mean[:, j], sd[:, j], lower[:, j], upper[:, j], notes)
    if mission_time is not None:
        results["reliability"] = _reliability(posterior, mission_time, level)
    return results


def full_fit(
    data: LifetimeData,
    prior: Mixture,
    posterior: Mixture,
    level: float,
    approximate: bool,
    at: Sequence[float],
) -> Fit:
    """Return all that is worth saying about a batch of one."""
    results = summarise(posterior, level, approximate, data.mission_time)
    for time in asked_times(at):
        results[at_time("reliability", time)] = _reliability(posterior, time, level)
    covariance = posterior.covariance(0)
    sd = np.sqrt(np.diag(covariance))
    for j, k in combinations(np.flatnonzero(np.isfinite(sd)), 2):
        correlation = np.array([covariance[j, k] / sd[j] / sd[k]])
        results[f"correlation_{j + 1}_{k + 1}"] = Estimate(correlation)
    results["log_marginal_likelihood"] = Estimate(posterior.log_evidence)

    # Each point of the band costs an inversion, which is slow with very many terms.
    times = time_grid(data, 60 if posterior.weights.size < 20_000 else 15)
    curve = [_reliability(posterior, time, level) for time in times]
    predictive = reliability_panel("Predictive reliability", data, times, curve)
    return Fit(results, [*density_panels(prior, posterior), predictive])


def _reliability(posterior: Mixture, time: float, level: float) -> Estimate:
    log_cumulative, tail = posterior.shape * np.log(time), (1 - level) / 2
    mean, sd = posterior.reliability(log_cumulative)
    lower, upper = (posterior.reliability_quantile(log_cumulative, p) for p in (tail, 1 - tail))
    notes = {
        PRIOR_ONLY: posterior.failures == 0,
        LEVEL_TOO_HIGH: np.full(len(mean), tail < SMALLEST_TAIL),
    }
    return Estimate(mean, sd, lower, upper, notes)
