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
from simstudy.models.model import SOLE, Model

from ..starts import matching

_POWER_LAW = INTENSITIES["power_law"]
#: The likelihood can have a maximum near either end of rho, and one between. These are the logits
#: of rho that are tried, and how many times the failures' trend the shape is first taken to be.
_TRIALS = {-3.0: 1.1, 0.0: 1.5, 3.0: 1.2, 12.0: 1.15}
#: A trial that is this far below the best one is given up. So near a bound, little is to be gained.
_HOPELESS = np.array([2.0, 2.0, 2.0, 0.5])
_CLEAR = 0.5
_LOG_VARIANCE = -1.0  # of a frailty, at the start


class _Rough(NamedTuple):
    """A power law for each history: H(age) = exp(height). ``value`` compares such fits.

    If rho is free, ``logit`` has moved towards its maximum, and ``pull`` is the slope that way.
    """

    shape: Floats
    age: Floats
    height: Floats
    logit: Floats
    pull: Floats
    value: Floats


@np.errstate(all="ignore")
def history_starts(likelihood: HistoryLikelihood, fixed: Mapping[str, float]) -> list[Floats]:
    """Return the likeliest start (R, P), and then others, with NaN where they are needless."""
    pieces, model, rho = likelihood.intervals, likelihood.model, likelihood.model.rho
    shared = dict.fromkeys(model.parameters, 0.0)  # what all histories start from
    if model.eta:
        shared[model.eta.name] = _LOG_VARIANCE
    shared |= fixed
    trials = _TRIALS
    if not rho or rho.name in fixed:
        trials = {shared[rho.name] if rho else 0.0: 1.0 if model.repair_type == "minimal" else 1.5}

    # Masked failures are shared out. Under minimal repair, a shape is about n / sum(log(end / t)).
    last, history = likelihood.histories.fleet.end, likelihood.histories.replication
    ages = pieces.stop
    if pieces.grouped.any():
        ages = np.where(pieces.grouped, (pieces.start + ages) / 2, ages)
    earliness = np.log(last.take(pieces.system) / ages)
    earliness[~np.isfinite(earliness)] = 0  # nothing fails at age 0

    def trend(count: Floats) -> tuple[Floats, Floats]:
        n, logs = likelihood.total(count), likelihood.total(count * earliness)
        return np.maximum(n, 0.1), np.clip((n + 1) / (logs + 1), 0.1, 5)

    failures, shape = trend(pieces.count)
    causes = [(failures, shape)]
    if len(model.causes) > 1:
        shares = pieces.candidates.T / pieces.candidates.sum(axis=1)
        causes = [trend(pieces.count * share) for share in shares]

    end = np.bincount(history, last**2) / np.bincount(history, last)
    gap = likelihood.total(pieces.observed * (pieces.stop - pieces.start)) / failures
    starts, values, pulls, pooled = [], list[Floats](), [], likelihood
    (_, law), *further_laws = model.laws
    if further_laws or not law.is_same_as(_POWER_LAW) or model.has_factors:
        simple = replace(model.without_factors(), laws=((SOLE, _POWER_LAW),))
        pooled = replace(likelihood, model=simple)
    # Only for a plain power law do the trials' values say where the maximum cannot be.
    plain = pooled is likelihood and not (fixed or model.maintained) and len(trials) > 1
    for logit, factor in trials.items():
        if rho:
            shared[rho.name] = logit
        age, guess = _typical_age(model, logit, end, gap), shape * factor
        if plain and logit == max(trials):
            guess[values[-1] < np.max(values, axis=0) - 1.5 * _HOPELESS[0]] = np.nan
        rough = _rough_fit(pooled, shared, len(trials) > 1, failures, guess, age)
        start = np.tile(model.parameters.point(shared), (len(failures), 1))
        for cause, (n, own_shape) in zip(model.causes, causes, strict=True):
            slope, height = rough.shape * own_shape / shape, rough.height + np.log(n / failures)
            held = cause.held(fixed)
            if cause.law.is_same_as(_POWER_LAW) and not held:
                own = np.column_stack([np.log(slope), np.log(rough.age) - height / slope])
            else:
                ratios = np.array([0.25, 1])
                heights = height[:, None] + slope[:, None] * np.log(ratios)
                own = matching(cause.law, rough.age[:, None] * ratios, heights, np.log(end), held)
            start[:, cause.columns] = own
        if rho and len(trials) > 1:
            start[:, rho.place] = rough.logit
        starts.append(start)
        pulls.append(rough.pull)
        values.append(np.where(np.isnan(rough.value), -np.inf, rough.value))

    ranked, heights = np.array(starts), np.array(values)
    if plain:
        ranked[_needless(heights, np.array(pulls))] = np.nan
    ranked = ranked[np.argsort(-heights, axis=0, kind="stable"), np.arange(len(failures))]
    if fixed:
        return list(ranked)
    found = [likelihood.ascended(start) for start in ranked]
    for earlier, later in combinations(found, 2):  # two starts may have led to one maximum
        later[total(np.abs(later - earlier).T) < 1e-5] = np.nan
    return found


def _needless(heights: Floats, pulls: Floats) -> Mask:
    """Mark the hopeless trials, and those on the slope up to a clearly better neighbour."""
    needless: Mask = heights < heights.max(axis=0) - _HOPELESS[:, None]
    needless[:-2] |= (pulls[:-2] > 0) & (heights[:-2] < heights[1:-1] - _CLEAR)
    needless[1:] |= (pulls[1:] < 0) & (heights[1:] < heights[:-1] - _CLEAR)
    return needless


def _rough_fit(
    likelihood: HistoryLikelihood,
    shared: Mapping[str, float],
    rho_is_free: bool,
    failures: Floats,
    shape: Floats,
    age: Floats,
) -> _Rough:
    """Take Newton steps in the logarithm of the shape, and with the last one in rho's logit."""
    size, model = len(failures), likelihood.model
    least = 0.05 if model.repair_type == "ari" else -3  # ARI needs an intensity that rises
    log_shape, log_scale = (parameter.place for parameter in model.causes[0].parameters)
    point = np.empty((size, len(model.parameters)))
    point[:, log_shape], point[:, log_scale] = np.log(shape).clip(least), np.log(age)
    for efficiency in model.efficiencies:
        point[:, efficiency.place] = shared[efficiency.name]
    rho = model.rho if rho_is_free else None
    moved = (log_shape, rho.place) if rho else (log_shape,)
    height, value, logit, pulls, sets = *np.full((4, size), np.nan), np.flatnonzero(shape > 0)
    terms = jets.places(moved, point.shape[1], 2)
    for remaining in (2, 1, 0) if len(sets) else ():
        logs, integral = likelihood.parts(point[sets], sets, 2)
        n, log_integral = failures[sets], jets.log(integral[terms], np.zeros(1))
        level, slope, curvature = (x.T for x in jets.unpacked(logs[terms] - n * log_integral))
        bend = np.minimum(curvature[0, 0], -(n + 1) / 4)
        room = np.maximum(least - point[sets, log_shape], -0.7), 0.7
        step = np.zeros_like(slope)
        step[0] = np.nan_to_num(-slope[0] / bend).clip(*room)
        value[sets] = level + step[0] * (slope[0] + step[0] * bend / 2)
        again = (np.abs(step[0]) > 0.25) & bool(remaining)
        if rho:  # along the ridge on which the shape is at its best
            pull = slope[1] + curvature[0, 1] * step[0]
            ridge = curvature[1, 1] - curvature[0, 1] ** 2 / bend
            along = np.nan_to_num(pull / np.maximum(-ridge, 1))
            step[1] = np.where(again, 0, along).clip(-0.7, 0.7)
            step[0] = np.nan_to_num(step[0] - curvature[0, 1] * step[1] / bend).clip(*room)
            logit[sets], pulls[sets] = rho.of(point)[sets] + step[1], pull
        level, slope, curvature = (x.T for x in jets.unpacked(log_integral))
        height[sets] = (
            np.log(n) - level - total(step * (slope + total(curvature * step[:, None]) / 2))
        )
        point[sets, log_shape] += step[0]
        if not len(sets := sets[again]):
            break
    return _Rough(np.exp(point[:, log_shape]), age, height, logit, pulls, value)


def _typical_age(model: Model, logit: float, end: Floats, gap: Floats) -> Floats:
    """Return about the highest virtual age at which a system spends much time, at a logit of rho.

    ``end`` is the typical end of a watch, and ``gap`` the mean time between failures.
    """
    if not model.repair or model.repair.type in ("minimal", "ari"):
        return end
    kept = 1 / (1 + np.exp(logit)) if model.rho else 0.0
    lasting = kept**model.repair.remembered if model.repair.remembered else 0.0
    return np.asarray(np.minimum(end, lasting * end + gap / (1 - kept)))
