"""Starting values for histories, from a rough fit of one power law.

That is cheap, because its scale drops out. With n failures, L the sum of their log intensities and
A the intensity's integral, both at any scale, the log-likelihood at the best scale is L - n log A
and a constant, and H is n / A times as high there.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from simstudy.contract import Floats, Mask
from simstudy.models.built_in import INTENSITIES
from simstudy.models.likelihood import jets
from simstudy.models.likelihood.histories import HistoryLikelihood
from simstudy.models.likelihood.jets import total
from simstudy.models.model import SOLE, Cause, Model

from ..starts import matching

_POWER_LAW = INTENSITIES["power_law"]
#: The likelihood can have a maximum near either end of rho, and one between. These are the logits
#: of rho that are tried, and how many times the failures' trend the shape is first taken to be.
_TRIALS = {-3.0: 1.1, 0.0: 1.5, 3.0: 1.2, 12.0: 1.15}
#: A trial whose log-likelihood is this far below the best is given up. The last has less
#: allowance, since so near a bound little is to be gained.
_HOPELESS = np.array([2.0, 2.0, 2.0, 0.5])
#: The last trial is not even fitted if its neighbour is this far below the best.
_HOPELESS_NEIGHBOUR = 3.0
#: A difference of log-likelihoods that the roughness of the fits does not explain.
_CLEAR = 0.5
#: Starts that are this near each other have led to one maximum.
_SAME_POINT = 1e-5
_LOG_VARIANCE = -1.0  # of a frailty, at the start
#: Without trials: the shape over the failures' trend, which a repair that rejuvenates flattens.
_REPAIRED_SHAPE_FACTOR = 1.5
#: A cause without failures counts as this many, and a first shape lies in this usual range.
_LEAST_FAILURES, _USUAL_SHAPES = 0.1, (0.1, 5)
#: The least log shape of a rough fit. ARI needs an intensity that rises.
_LEAST_LOG_SHAPE, _LEAST_LOG_SHAPE_ARI = -3, 0.05
#: A Newton step at most doubles or halves the shape, and only a long one is followed by another.
_LONGEST_STEP, _LONG_STEP = 0.7, 0.25


class _Trend(NamedTuple):
    """Each history's number of failures, and the shape of a power law that follows them."""

    failures: Floats
    shape: Floats


class _RoughFit(NamedTuple):
    """A power law for each history: H(age) = exp(height). ``value`` compares such fits.

    If rho is free, ``logit`` has moved towards its maximum, and ``score`` is the slope in it.
    """

    shape: Floats
    age: Floats
    height: Floats
    logit: Floats
    score: Floats
    value: Floats


@np.errstate(all="ignore")
def history_starts(likelihood: HistoryLikelihood, fixed: Mapping[str, float]) -> list[Floats]:
    """Return the likeliest start (R, P), and then others, with NaN where they are needless."""
    model, rho = likelihood.model, likelihood.model.rho
    shared = dict.fromkeys(model.parameters, 0.0)  # what all histories start from
    if model.eta:
        shared[model.eta.name] = _LOG_VARIANCE
    shared |= fixed
    trials = _trials(model, fixed)
    rho_is_free = len(trials) > 1
    (failures, shape), causes = _trends(likelihood)
    end, gap = _end_and_gap(likelihood, failures)
    pooled = _as_power_law(likelihood)
    # Only for a plain power law do the trials' values say where the maximum cannot be.
    # Nor is a sample's own maximum that of all samples.
    is_whole = not (fixed or model.sample)
    can_prune = pooled is likelihood and is_whole and not model.maintained and rho_is_free

    starts, scores = [], []
    values: list[Floats] = []
    for logit, factor in trials.items():
        if rho:
            shared[rho.name] = logit
        guess = shape * factor
        if can_prune and logit == max(trials):
            guess[values[-1] < np.max(values, axis=0) - _HOPELESS_NEIGHBOUR] = np.nan
        age = _typical_age(model, logit, end, gap)
        rough = _rough_fit(pooled, shared, rho_is_free, failures, guess, age)
        start = np.tile(model.parameters.point(shared), (len(failures), 1))
        for cause, (n, own_shape) in zip(model.causes, causes, strict=True):
            slope = rough.shape * own_shape / shape
            height = rough.height + np.log(n / failures)
            start[:, cause.columns] = _cause_start(
                replace(cause, law=model.probed(cause.law)), fixed, rough.age, height, slope, end
            )
        if rho and rho_is_free:
            start[:, rho.place] = rough.logit
        starts.append(start)
        scores.append(rough.score)
        values.append(np.where(np.isnan(rough.value), -np.inf, rough.value))

    ranked, heights = np.array(starts), np.array(values)
    if can_prune:
        ranked[_needless(heights, np.array(scores))] = np.nan
    ranked = ranked[np.argsort(-heights, axis=0, kind="stable"), np.arange(len(failures))]
    if not is_whole:
        return list(ranked)
    found = [likelihood.ascended(start) for start in ranked]
    for earlier, later in combinations(found, 2):
        later[total(np.abs(later - earlier).T) < _SAME_POINT] = np.nan
    return found


def _trials(model: Model, fixed: Mapping[str, float]) -> Mapping[float, float]:
    """Return `_TRIALS` if rho is free, and else a single trial."""
    if model.rho and model.rho.name not in fixed:
        return _TRIALS
    logit = fixed[model.rho.name] if model.rho else 0.0
    return {logit: 1.0 if model.repair_type == "minimal" else _REPAIRED_SHAPE_FACTOR}


def _trends(likelihood: HistoryLikelihood) -> tuple[_Trend, list[_Trend]]:
    """Return the trend of all failures, and of each cause's, with masked ones shared out.

    Under minimal repair, the shape's MLE is n / sum(log(end / t)) (Crow, 1974).
    """
    intervals = likelihood.intervals
    ages = intervals.stop
    if intervals.grouped.any():
        ages = np.where(intervals.grouped, (intervals.start + ages) / 2, ages)
    log_ratios = np.log(likelihood.histories.fleet.end.take(intervals.system) / ages)
    log_ratios[~np.isfinite(log_ratios)] = 0  # nothing fails at age 0

    def trend(count: Floats) -> _Trend:
        n, logs = likelihood.total(count), likelihood.total(count * log_ratios)
        return _Trend(np.maximum(n, _LEAST_FAILURES), np.clip((n + 1) / (logs + 1), *_USUAL_SHAPES))

    overall = trend(intervals.count)
    if len(likelihood.model.causes) == 1:
        return overall, [overall]
    shares = intervals.candidates.T / intervals.candidates.sum(axis=1)
    return overall, [trend(intervals.count * share) for share in shares]


def _end_and_gap(likelihood: HistoryLikelihood, failures: Floats) -> tuple[Floats, Floats]:
    """Return each history's typical end of observation, and its mean time between failures."""
    histories, intervals = likelihood.histories, likelihood.intervals
    last, history = histories.fleet.end, histories.replication
    exposure = likelihood.total(intervals.observed * (intervals.stop - intervals.start))
    return np.bincount(history, last**2) / np.bincount(history, last), exposure / failures


def _as_power_law(likelihood: HistoryLikelihood) -> HistoryLikelihood:
    """Return the likelihood of one power law, without covariates or frailty; itself if it is so."""
    model = likelihood.model
    (_, law), *further_laws = model.laws
    if further_laws or not law.is_same_as(_POWER_LAW) or model.has_factors:
        simple = replace(model.without_factors(), laws=((SOLE, _POWER_LAW),))
        return replace(likelihood, model=simple)
    return likelihood


def _cause_start(
    cause: Cause,
    fixed: Mapping[str, float],
    age: Floats,
    height: Floats,
    slope: Floats,
    end: Floats,
) -> Floats:
    """Return a cause's parameters, with log H near ``height`` and this log-log slope at ``age``."""
    held = cause.held(fixed)
    if cause.law.is_same_as(_POWER_LAW) and not held:
        return np.column_stack([np.log(slope), np.log(age) - height / slope])
    ratios = np.array([0.25, 1])
    heights = height[:, None] + slope[:, None] * np.log(ratios)
    return matching(cause.law, age[:, None] * ratios, heights, np.log(end), held)


def _needless(heights: Floats, scores: Floats) -> Mask:
    """Mark the hopeless trials, and those on the slope up to a clearly better neighbour."""
    needless: Mask = heights < heights.max(axis=0) - _HOPELESS[:, None]
    needless[:-2] |= (scores[:-2] > 0) & (heights[:-2] < heights[1:-1] - _CLEAR)
    needless[1:] |= (scores[1:] < 0) & (heights[1:] < heights[:-1] - _CLEAR)
    return needless


def _rough_fit(
    likelihood: HistoryLikelihood,
    shared: Mapping[str, float],
    rho_is_free: bool,
    failures: Floats,
    shape: Floats,
    age: Floats,
) -> _RoughFit:
    """Take Newton steps in the logarithm of the shape, and with the last one in rho's logit."""
    size, model = len(failures), likelihood.model
    least = _LEAST_LOG_SHAPE_ARI if model.repair_type == "ari" else _LEAST_LOG_SHAPE
    log_shape, log_scale = (parameter.place for parameter in model.causes[0].parameters)
    point = np.empty((size, len(model.parameters)))
    point[:, log_shape], point[:, log_scale] = np.log(shape).clip(least), np.log(age)
    for efficiency in model.efficiencies:
        point[:, efficiency.place] = shared[efficiency.name]
    rho = model.rho if rho_is_free else None
    moved = (log_shape, rho.place) if rho else (log_shape,)
    height, value, logit, scores = np.full((4, size), np.nan)
    sets = np.flatnonzero(shape > 0)
    terms = jets.places(moved, point.shape[1], 2)
    for remaining in (2, 1, 0):
        if len(sets) == 0:
            break
        logs, integral = likelihood.parts(point[sets], sets, 2)
        n = failures[sets]
        log_integral = jets.log(integral[terms], np.zeros(1))
        at_point, slope, curvature = (x.T for x in jets.unpacked(logs[terms] - n * log_integral))
        # Near the maximum it is about -n.
        shape_curvature = np.minimum(curvature[0, 0], -(n + 1) / 4)
        room = np.maximum(least - point[sets, log_shape], -_LONGEST_STEP), _LONGEST_STEP
        step = np.zeros_like(slope)
        step[0] = np.nan_to_num(-slope[0] / shape_curvature).clip(*room)
        value[sets] = at_point + step[0] * (slope[0] + step[0] * shape_curvature / 2)
        again = (np.abs(step[0]) > _LONG_STEP) & bool(remaining)
        if rho:  # on the profile likelihood, with the shape at its best
            score = slope[1] + curvature[0, 1] * step[0]
            profile_curvature = curvature[1, 1] - curvature[0, 1] ** 2 / shape_curvature
            along = np.nan_to_num(score / np.maximum(-profile_curvature, 1))
            step[1] = np.where(again, 0, along).clip(-_LONGEST_STEP, _LONGEST_STEP)
            step[0] = np.nan_to_num(step[0] - curvature[0, 1] * step[1] / shape_curvature).clip(
                *room
            )
            logit[sets], scores[sets] = rho.of(point)[sets] + step[1], score
        at_point, slope, curvature = (x.T for x in jets.unpacked(log_integral))
        height[sets] = (
            np.log(n) - at_point - total(step * (slope + total(curvature * step[:, None]) / 2))
        )
        point[sets, log_shape] += step[0]
        sets = sets[again]
    return _RoughFit(np.exp(point[:, log_shape]), age, height, logit, scores, value)


def _typical_age(model: Model, logit: float, end: Floats, gap: Floats) -> Floats:
    """Return about the highest virtual age at which a system spends much time, at a logit of rho.

    ``end`` is the typical end of observation, and ``gap`` the mean time between failures.
    """
    if not model.repair or model.repair.type in ("minimal", "ari"):
        return end
    kept = 1 / (1 + np.exp(logit)) if model.rho else 0.0
    lasting = kept**model.repair.remembered if model.repair.remembered else 0.0
    return np.asarray(np.minimum(end, lasting * end + gap / (1 - kept)))
