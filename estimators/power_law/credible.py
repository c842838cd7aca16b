"""Equal-tailed limits of derived quantities, from the points of their posterior."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from simstudy.contract import Floats, Ints
from simstudy.models.papers.power_law import Estimand

from .points import Points
from .posterior import Parts, Posterior, Prior
from .processes import Processes

#: Fewer intervals than this do not repay the loading of compiled code.
_MANY = 256


def credible_limits(
    processes: Processes, estimands: Sequence[Estimand], prior: Prior, level: float, logs: Floats
) -> Floats:
    """Return the limits of the log sums, (2, estimands, replications); NaN where ``logs`` is."""
    posterior, data = Posterior(processes, prior, level), processes.data
    screen = len(data) > 1 and logs.size >= _MANY
    # The MTBF is a function of the same sum as the intensity.
    summed = [replace(e, quantity="intensity") if e.quantity == "mtbf" else e for e in estimands]
    limits = np.full((2, *logs.shape), np.nan)
    for node in dict.fromkeys(estimand.node for estimand in estimands):
        wanted = [i for i, estimand in enumerate(estimands) if estimand.node == node]
        sums = list({summed[i].name: summed[i] for i in wanted}.values())
        estimated = np.flatnonzero(~np.isnan(logs[wanted]).all(axis=0))
        for rows, parts in posterior.parts(sums[0], estimated):
            found = [_tails(part, sums, data.end_time, level, screen) for part in parts]
            for i in wanted:
                tails = np.vstack([each[summed[i].name] for each in found])
                limits[:, i, rows] = tails.min(axis=0), tails.max(axis=0)
    limits[:, np.isnan(logs)] = np.nan
    # A sum of plug-in estimates keeps the bias of each, which can take it outside its interval.
    stretched = [processes.is_sum(estimand) for estimand in estimands]
    limits[0, stretched] = np.minimum(limits[0], logs)[stretched]
    limits[1, stretched] = np.maximum(limits[1], logs)[stretched]
    return limits


def _tails(
    parts: Parts, sums: list[Estimand], end_time: float, level: float, screen: bool
) -> dict[str, Floats]:
    """Return both quantiles of log sums under each posterior. Screening changes no bit of them."""
    rows, (ranks, weights) = len(parts.log_sums), _ranks(level, parts.own.tables.shape[1])
    # The axes: sum, posterior, tail, the point below the quantile or above it, and replication.
    pairs = np.full((len(sums), parts.posteriors, 2, 2, rows), np.nan)
    if screen:
        _screen(parts, sums, end_time, ranks, pairs)
    unsure = np.isnan(pairs).any(axis=(2, 3))
    for row in np.flatnonzero(unsure.any(axis=(0, 1))).tolist():
        points = parts.points(row)
        for s, p in np.argwhere(unsure[..., row]).tolist():
            ordered = np.sort(points[p].logs(sums[s], end_time))
            pairs[s, p, ..., row] = ordered[ranks[:, None] + np.arange(2)]
    quantiles = np.where(weights[..., None] > 0, weights[..., None] * pairs, 0).sum(axis=3)
    return {each.name: quantiles[s].reshape(-1, rows) for s, each in enumerate(sums)}


@cache
def _ranks(level: float, size: int) -> tuple[Ints, Floats]:
    """Return the rank of the point below each quantile, and the weights of it and the next."""
    place = np.clip(np.array([1 - level, 1 + level]) / 2 * size - 0.5, 0, size - 1)
    ranks = np.minimum(place.astype(np.int64), size - 2)
    return ranks, np.column_stack([ranks + 1 - place, place - ranks])


def _screen(parts: Parts, sums: list[Estimand], end_time: float, ranks: Ints, out: Floats) -> None:
    """Write the log sums of these ranks and the next, where compiled code can tell them."""
    from . import screening

    forms = {"reliability": screening.MEAN, "intensity": screening.RATE, "mu": screening.SCALE}
    known = {s: each for s, each in enumerate(sums) if each.quantity in forms}
    if not known:
        return
    picked = screening.pick_points(
        *parts,
        np.array([forms[each.quantity] for each in known.values()]),
        np.array([math.log(each.time or end_time) - math.log(end_time) for each in known.values()]),
        ranks,
    )
    for (s, estimand), points in zip(known.items(), picked, strict=True):
        logs = Points(*points.reshape(2, points.shape[1], -1)).logs(estimand, end_time)
        out[s] = logs.reshape(out[s].shape)
