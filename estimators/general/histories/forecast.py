"""The failures that one history's systems will have in a window after their ends."""

import math

import numpy as np

from simstudy.contract import Estimate, Floats, at_time
from simstudy.generators.repairable import LEAST_VARIANCE, Explosion, continued

from ..scheme import Scheme
from .scheme import HistoryScheme, parts_of, parts_with_points

NO_FORECAST = "there is no forecast, as a parameter has no estimate"
EXPLODES = "there is no forecast, as the fitted process may explode within the window"
NO_MAINTENANCE = "the forecast assumes no further preventive maintenance"
#: Copies of the fleet are run on about this many events at a time, and ten times as many in all.
_EVENTS = 2**19
_LEAST_DRAWS = 400  # however large the fleet, so that each tail of an interval holds some
_LARGEST_POISSON_MEAN = 1e15  # NumPy refuses to draw from a far larger one


def forecast(
    scheme: Scheme, points: Floats, window: float, level: float, rng: np.random.Generator
) -> dict[str, Estimate]:
    """Predict the count, mixing over the ``points`` after the first, which is the estimate.

    Where repairs do not matter its mean has a formula, and is returned too. Otherwise each system
    is run on from the state that its recorded repairs left.
    """
    name = at_time("future_failures", window)
    always = np.array([True])
    if not len(points):
        return {name: Estimate(np.array([np.nan]), notes={NO_FORECAST: always})}
    tails = [(1 - level) / 2, (1 + level) / 2]
    found = {}
    size = sum(len(part.intervals.stop) for part in parts_of(scheme))
    points = points[: max(10 * _EVENTS // size, _LEAST_DRAWS)]
    parts = np.array_split(points, min(math.ceil(len(points) * size / _EVENTS), len(points)))
    if scheme.model.is_poisson:
        means = np.concatenate([_future_means(scheme, part, window, rng) for part in parts])
        centre = _future_means(scheme, points[:1], window, None)
        counts = rng.poisson(means[1:].clip(0, _LARGEST_POISSON_MEAN))
        lower, upper = np.quantile(means[1:], tails, method="nearest")[:, None]
        mean = Estimate(centre, means[1:].std(keepdims=True), lower, upper)
        found[at_time("expected_failures", window)] = mean
    else:
        try:
            counts = np.concatenate([_future_counts(scheme, part, window, rng) for part in parts])
            again = [_future_counts(scheme, points[[0] * len(part)], window, rng) for part in parts]
        except Explosion:
            return {name: Estimate(np.array([np.nan]), notes={EXPLODES: always})}
        centre = np.concatenate(again).mean(keepdims=True)
    lower, upper = np.quantile(counts, tails, method="inverted_cdf")[:, None].astype(float)
    notes = {"prediction interval": always, NO_MAINTENANCE: always & scheme.model.maintained}
    return found | {name: Estimate(centre, counts.std(keepdims=True), lower, upper, notes)}


def _system_factors(scheme: HistoryScheme, u: Floats, rng: np.random.Generator | None) -> Floats:
    """Return each point's factor of each system, with its frailty drawn, or else averaged."""
    fleet, mechanism = scheme.histories.fleet, scheme.mechanism(u)
    columns = {name: x[:, None] for name, x in (fleet.covariates or {}).items()}
    factors = mechanism.factors(columns).T * np.ones((len(u), len(fleet.end)))
    if not (eta := scheme.model.eta):
        return factors
    prior = 1 / np.maximum(eta.of(mechanism.values)[:, None], LEAST_VARIANCE)
    likelihood = scheme.likelihood
    shape, rate = prior + likelihood.failures, prior + factors * likelihood.integrals(u)
    return np.asarray(factors * (shape if rng is None else rng.gamma(shape)) / rate)


def _future_means(
    scheme: Scheme, points: Floats, window: float, rng: np.random.Generator | None
) -> Floats:
    means = np.zeros(len(points))
    for part, u in parts_with_points(scheme, points):
        fleet = part.histories.fleet
        conditions = {name: x[None] for name, x in (fleet.covariates or {}).items()}
        end, mean_function = fleet.end[None], part.mechanism(u).at(conditions).cumulative_hazard
        gains = (mean_function(end + window) - mean_function(end)) * _system_factors(part, u, rng)
        means += gains.sum(axis=1)
    return np.asarray(np.nan_to_num(means, nan=np.inf))


def _future_counts(
    scheme: Scheme, points: Floats, window: float, rng: np.random.Generator
) -> Floats:
    counts = np.zeros(len(points))
    for part, u in parts_with_points(scheme, points):
        copies = part.histories[np.zeros(len(u), np.int64)]
        mechanism = part.mechanism(u).take(copies.replication)
        failures = continued(rng, copies, mechanism, _system_factors(part, u, rng).ravel(), window)
        counts += np.bincount(copies.replication[failures.system], minlength=len(u))
    return counts
