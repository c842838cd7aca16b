"""Forecast the failures of one real fleet in a window after its watch."""

from dataclasses import replace

import numpy as np

from simstudy.contract import Estimate, Floats, at_time
from simstudy.generators.repairable import Explosion, continued, covariate_factors

from .model import HistoryModel

NO_FORECAST = "there is no forecast, as a parameter has no estimate"
EXPLODES = "there is no forecast, as the fitted process may explode within the window"
NO_MAINTENANCE = "the forecast assumes no further preventive maintenance"
#: Copies of the fleet are run on about this many events at a time, and ten times as many in all.
_EVENTS = 2**19


def forecast(
    model: HistoryModel, points: Floats, window: float, level: float, rng: np.random.Generator
) -> dict[str, Estimate]:
    """Predict the count, mixing over the ``points`` after the first, which is the estimate.

    Where repairs do not matter its mean has a formula, and is returned too. Otherwise each system
    is run on from the state that its recorded repairs left.
    """
    name, always = at_time("future_failures", window), np.array([True])
    if not len(points):
        return {name: Estimate(np.array([np.nan]), notes={NO_FORECAST: always})}
    tails, found = [(1 - level) / 2, (1 + level) / 2], {}
    size = len(model.pieces.stop)
    points = points[: max(10 * _EVENTS // size, 400)]
    parts = np.array_split(points, min(-(-len(points) * size // _EVENTS), len(points)))
    if model.is_poisson:
        means = np.concatenate([_means(model, part, window, rng) for part in parts])
        centre = _means(model, points[:1], window, None)
        counts = rng.poisson(means[1:].clip(0, 1e15))
        lower, upper = np.quantile(means[1:], tails, method="nearest")[:, None]
        mean = Estimate(centre, means[1:].std(keepdims=True), lower, upper)
        found[at_time("expected_failures", window)] = mean
    else:
        try:
            counts = np.concatenate([_counts(model, part, window, rng) for part in parts])
            again = [_counts(model, points[[0] * len(part)], window, rng) for part in parts]
        except Explosion:
            return {name: Estimate(np.array([np.nan]), notes={EXPLODES: always})}
        centre = np.concatenate(again).mean(keepdims=True)
    lower, upper = np.quantile(counts, tails, method="inverted_cdf")[:, None].astype(float)
    notes = {"prediction interval": always, NO_MAINTENANCE: always & model.maintained}
    return found | {name: Estimate(centre, counts.std(keepdims=True), lower, upper, notes)}


def _factors(model: HistoryModel, u: Floats, rng: np.random.Generator | None) -> Floats:
    """Return each point's factor of each system, with its frailty drawn, or else averaged."""
    fleet, values = model.histories.fleet, model.process(u).values
    columns = {name: x[:, None] for name, x in (fleet.covariates or {}).items()}
    factors = covariate_factors(columns, values, model.frailty).T * np.ones(
        (len(u), len(fleet.end))
    )
    if not model.frailty:
        return factors
    prior = 1 / np.maximum(values[:, -1:], 1e-12)
    shape, rate = prior + model.likelihood.failures, prior + factors * model.likelihood.integrals(u)
    return np.asarray(factors * (shape if rng is None else rng.gamma(shape)) / rate)


def _means(
    model: HistoryModel, u: Floats, window: float, rng: np.random.Generator | None
) -> Floats:
    end = model.histories.fleet.end[None]
    gains = sum(
        law.cumulative_hazard(end + window, values) - law.cumulative_hazard(end, values)
        for law, values in model.process(u).pairs
    )
    return np.asarray(np.nan_to_num(np.sum(gains * _factors(model, u, rng), axis=1), nan=np.inf))


def _counts(model: HistoryModel, u: Floats, window: float, rng: np.random.Generator) -> Floats:
    copies, process = model.histories[np.zeros(len(u), np.int64)], model.process(u)
    process = replace(process, values=process.values[copies.replication])
    failures = continued(rng, copies, process, _factors(model, u, rng).ravel(), window)
    return np.bincount(copies.replication[failures.system], minlength=len(u)).astype(float)
