"""The exact Bayes estimator for known shapes, and the summaries of a posterior."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import ClassVar

import numpy as np

from simstudy.contract import Estimate, Fit, at_time
from simstudy.data.records.poly_weibull import LifetimeData

from ..coverage_warnings import HEAVY_PRIOR, is_heavy, with_note
from .mixture import EXACT_LIMIT, SMALLEST_TAIL, Mixture, SizeLimit, posterior_size
from .panels import density_panels, reliability_panel, time_grid
from .prior import PriorSettings
from .results import Results, asked_times, check_comparable, comparable, fixed_shapes, joined, noted
from .sample import LogSample

NO_MEAN = "the posterior mean does not exist (it needs a > 1 / shape)"
NO_SD = "the posterior SD does not exist (it needs a > 2 / shape)"
PRIOR_ONLY = "every unit is censored: the result rests on the prior"
TOO_MANY_TERMS = "more mixture terms than the limit"
LEVEL_TOO_HIGH = "the level is too close to 1 for an interval of the reliability"
# Each point of a band costs a Laplace inversion, so with this many terms a band has fewer.
_MANY_TERMS = 20_000


class PolyWeibullBayes(PriorSettings):
    """Berger and Sun's exact posterior means and intervals, for known Weibull shapes."""

    name: ClassVar[str] = "poly_weibull_bayes"
    version: ClassVar[int] = 1

    def check(self, data: LifetimeData) -> None:
        """Refuse data without shapes, or with too many mixture terms."""
        risks = len(self.trimmed(data).known_shapes(data))
        check_comparable(data, risks)
        EXACT_LIMIT.enforce(int(data.failures.min()), risks)

    @np.errstate(all="ignore")
    def estimate(self, data: LifetimeData, level: float = 0.95) -> Results:
        """Return ``theta_1``, ... and, with a mission time, ``reliability``."""

        def analyse(sample: LogSample) -> Results:
            posterior = self._posterior(sample, data)
            return summarise(posterior, level, self.approximate, data.mission_time)

        return estimate_batch(data, self.trimmed(data).risks, EXACT_LIMIT, analyse)

    @np.errstate(all="ignore")
    def fit(self, data: LifetimeData, level: float = 0.95, at: Sequence[float] = ()) -> Fit:
        """Add the reliability at the times ``at``, correlations, the evidence and pictures."""
        self.check(data)
        prior = self._posterior(LogSample.empty(), data)
        posterior = self._posterior(LogSample.of(data), data)
        fit = full_fit(data, prior, posterior, level, self.approximate, at)
        heavy = is_heavy(prior.a.max(), posterior.failures[0])
        results = with_note(fit.estimates, HEAVY_PRIOR, fit.estimates if heavy else [])
        return Fit(results | fixed_shapes(posterior.shape[0]), fit.panels)

    def _posterior(self, sample: LogSample, data: LifetimeData) -> Mixture:
        prior = self.trimmed(data)
        repeats = len(sample.failures), 1
        shape = prior.known_shapes(data)
        arrays = (np.tile(values, repeats) for values in (shape, *prior.gamma_prior(shape)))
        return Mixture.of_weibull(sample, *arrays)


def estimate_batch(
    data: LifetimeData, risks: int, limit: SizeLimit, analyse: Callable[[LogSample], Results]
) -> Results:
    """Apply ``analyse`` to a few rows at a time, and explain the rows that are beyond ``limit``."""
    too_many = data.failures > limit.most_failures(risks)
    sample = LogSample.of(replace(data, failed=data.failed & ~too_many[:, None]))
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

    times = time_grid(data, 60 if posterior.weights.size < _MANY_TERMS else 15)
    curve = [_reliability(posterior, time, level) for time in times]
    predictive = reliability_panel("Predictive reliability", data, times, curve)
    return Fit(results, [*density_panels(prior, posterior), predictive])


def _reliability(posterior: Mixture, time: float, level: float) -> Estimate:
    log_cumulative = posterior.shape * np.log(time)
    tail = (1 - level) / 2
    mean, sd = posterior.reliability(log_cumulative)
    lower, upper = (posterior.reliability_quantile(log_cumulative, p) for p in (tail, 1 - tail))
    notes = {
        PRIOR_ONLY: posterior.failures == 0,
        LEVEL_TOO_HIGH: np.full(len(mean), tail < SMALLEST_TAIL),
    }
    return Estimate(mean, sd, lower, upper, notes)
