"""The posterior of derived quantities and their credible limits, by quasi-Monte Carlo.

For a leaf, its shape and the fleet's expected count are independent gamma variables, under the
estimator's own prior. The system and the nodes have a prior of their own, which does not grow with
the number of their causes.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from simstudy.contract import Floats, Ints
from simstudy.models.papers.power_law import Estimand

from .exposure import interpolate, interpolate_widely, log_exposure
from .points import PosteriorPoints, Sobol, Variables, point_count
from .processes import Processes

if TYPE_CHECKING:
    from .pooling import Population

#: Of all replications and causes. It bounds the tables, most of which replications share.
_POINTS_AT_ONCE = 2**23
_UNSHARED_POINTS = 2**18  # with unequal ends, where none is shared

#: Fewer intervals than this do not repay the loading of compiled code.
_WORTH_COMPILING = 256


class CountPrior(NamedTuple):
    """The prior of the expected counts x: prod(x^(shape - 1)) sum(x)^total_power."""

    shape: float
    total_power: float = 0.0


class PosteriorParts(NamedTuple):
    """What the points of some replications are made of.

    Attributes
    ----------
    log_counts
        The logarithm of each cause's expected count.
    own, log_sums
        Gamma(n, 1) and S. Their ratio is beta, unless there is a ``population`` to pool them.
    """

    log_counts: Variables
    own: Variables
    log_sums: Floats
    population: "Population | None" = None

    @property
    def posteriors(self) -> int:
        """Two if the shapes are pooled; see `pooling`."""
        return 1 if self.population is None else 2

    def points(self, row: int) -> list[PosteriorPoints]:
        """Return one replication's points under each posterior."""
        log_counts = self.log_counts.tables[self.log_counts.which[row]]
        own = self.own
        if self.population is None:
            return [
                PosteriorPoints(
                    log_counts, own.tables[own.which[row]] * (1 / self.log_sums[row, :, None])
                )
            ]

        from .pooling import pooled_shapes

        return [
            PosteriorPoints(log_counts, beta)
            for beta in pooled_shapes(own, self.log_sums, self.population, row)
        ]


class DerivedPosterior:
    """The posterior of a batch, at enough points for intervals of a level."""

    def __init__(self, processes: Processes, prior: CountPrior, level: float) -> None:
        self._processes = processes
        self._data = processes.data
        self._prior = prior
        self._size = point_count(level, len(self._data.causes))

    def parts(self, estimand: Estimand, rows: Ints) -> Iterator[tuple[Ints, list[PosteriorParts]]]:
        """Yield some of ``rows`` at a time, with the parts of an estimand's node.

        Together these give each posterior that an interval must allow for. The estimand must have
        an estimate in these rows.
        """
        leaves = self._processes.leaves(estimand)
        is_sum = self._processes.is_sum(estimand)
        interpolator = interpolate_widely if is_sum else interpolate
        seen = self._data.counts[:, leaves] > 0
        n, log_sums = self._processes.shape_statistics(leaves)
        # Neighbours with equal counts find their tables in the processor's cache.
        rows = rows[np.lexsort(n[rows].T)]
        widths = seen[rows].sum(axis=1)
        for width in np.unique(widths).tolist():
            alike = rows[widths == width]
            spread = len(self._data.causes) if self._prior.total_power else width
            most = _POINTS_AT_ONCE if self._data.log_ends is None else _UNSHARED_POINTS
            step = max(most // (self._size * spread), 1)
            for some in np.split(alike, range(step, len(alike), step)):
                if is_sum:
                    tables = self._data.counts[some][:, leaves], n[some], log_sums[some]
                    kept = (table[seen[some]].reshape(-1, width) for table in tables)
                    parts = self._of_sum(some, leaves, *kept)
                else:
                    parts = self._of_cause(some, leaves[0])
                yield some, self._per_system(some, parts, interpolator)

    def logs(self, estimand: Estimand) -> list[Floats]:
        """Return the logarithm of an estimand's sum under each posterior of a batch of one."""
        ((_, parts),) = self.parts(estimand, np.arange(1))
        return [
            each.logs(estimand, self._data.end_time) for part in parts for each in part.points(0)
        ]

    def _per_system(
        self, rows: Ints, fleet: PosteriorParts, interpolator: Callable[..., Floats]
    ) -> list[PosteriorParts]:
        """Divide the fleet's expected counts by its exposure, which is interpolated."""
        data = self._data
        if data.log_ends is None:
            fleet.log_counts.tables[:] -= np.log(data.systems)
            return [fleet]
        parts = []
        ones = np.ones_like(fleet.log_sums)
        exposures = [partial(log_exposure, log_ends=ends) for ends in data.log_ends[rows]]
        for posterior in zip(*map(fleet.points, range(len(rows))), strict=True):
            log_alpha, beta = map(np.array, zip(*posterior, strict=True))
            for i, exposure in enumerate(exposures):
                log_alpha[i] -= interpolator(exposure, beta[i], data.systems)
            parts.append(PosteriorParts(Variables.of(log_alpha), Variables.of(beta), ones))
        return parts

    def _of_cause(self, rows: Ints, k: int) -> PosteriorParts:
        processes, data = self._processes, self._data
        sobol = Sobol(2 * len(data.causes) + 1, self._size)
        own = sobol.gammas(processes.degrees[rows, k, None], [0 if processes.common else 2 * k])
        shapes = data.counts[rows] + self._prior.shape
        dimensions = range(1, sobol.dimensions, 2)
        counts = sobol.gammas(shapes[:, k, None], [dimensions[k]], logs=True)
        if power := self._prior.total_power:
            # The power adds to the shape of the total, and leaves the shares alone.
            distinct, first, which = np.unique(
                shapes, return_index=True, return_inverse=True, axis=0
            )
            tables, terms = sobol.gammas(distinct, dimensions)
            added = sobol.gammas(np.array([[power]]), [-1]).tables
            logs = counts.tables[counts.which[first, 0]] + np.log(1 + added / tables[terms].sum(1))
            counts = Variables(logs, which.reshape(-1, 1))
        return PosteriorParts(counts, own, processes.log_sums[rows, k].reshape(-1, 1))

    def _of_sum(
        self, rows: Ints, leaves: list[int], counts: Ints, n: Ints, log_sums: Floats
    ) -> PosteriorParts:
        """The last three arguments are (rows, leaves with failures).

        The prior is flat in their total count: it adds one failure to the sum, not one to each.
        """
        data = self._data
        width = counts.shape[1]
        sobol = Sobol(3 * len(leaves) + 1, self._size // 2)  # pooling doubles a point's cost
        # A failure-truncated count is half a failure ahead of a time-truncated one.
        added = np.ones((len(rows), 1))
        if data.last_causes is not None:
            added[data.last_causes[rows].max(axis=1) >= 0] = 0.5
        log_counts = sobol.gammas(counts + added / width, range(1, 3 * width, 3), logs=True)
        if self._processes.common or len(leaves) == 1:
            alike = slice(None) if self._processes.common else leaves
            n = np.asarray(sum(data.free_counts[rows].T[alike]))[:, None]
            log_sums = np.asarray(sum(data.log_sums[rows].T[alike]))[:, None]
            return PosteriorParts(log_counts, sobol.gammas(n, [0]), log_sums)

        from .pooling import population

        own = sobol.gammas(n, range(2, 3 * width, 3))
        cells = sobol.cells[3 : 3 * width + 1 : 3]
        return PosteriorParts(
            log_counts, own, log_sums, population(n, log_sums, cells, sobol.places)
        )


def credible_limits(
    processes: Processes,
    estimands: Sequence[Estimand],
    prior: CountPrior,
    level: float,
    logs: Floats,
) -> Floats:
    """Return the limits of the log sums, (2, estimands, replications); NaN where ``logs`` is."""
    data = processes.data
    posterior = DerivedPosterior(processes, prior, level)
    screen = len(data) > 1 and logs.size >= _WORTH_COMPILING
    # The MTBF is a function of the same sum as the intensity.
    summed = [replace(e, quantity="intensity") if e.quantity == "mtbf" else e for e in estimands]
    limits = np.full((2, *logs.shape), np.nan)
    for node in dict.fromkeys(estimand.node for estimand in estimands):
        wanted = [i for i, estimand in enumerate(estimands) if estimand.node == node]
        sums = list({summed[i].name: summed[i] for i in wanted}.values())
        estimated = np.flatnonzero(~np.isnan(logs[wanted]).all(axis=0))
        for rows, parts in posterior.parts(sums[0], estimated):
            found = [_tail_quantiles(part, sums, data.end_time, level, screen) for part in parts]
            for i in wanted:
                tails = np.vstack([each[summed[i].name] for each in found])
                limits[:, i, rows] = tails.min(axis=0), tails.max(axis=0)
    limits[:, np.isnan(logs)] = np.nan
    # A sum of plug-in estimates keeps the bias of each, which can take it outside its interval.
    stretched = [processes.is_sum(estimand) for estimand in estimands]
    limits[0, stretched] = np.minimum(limits[0], logs)[stretched]
    limits[1, stretched] = np.maximum(limits[1], logs)[stretched]
    return limits


def _tail_quantiles(
    parts: PosteriorParts, sums: list[Estimand], end_time: float, level: float, screen: bool
) -> dict[str, Floats]:
    """Return both quantiles of log sums under each posterior. Screening changes no bit of them."""
    rows = len(parts.log_sums)
    ranks, weights = _ranks(level, parts.own.tables.shape[1])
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


def _screen(
    parts: PosteriorParts, sums: list[Estimand], end_time: float, ranks: Ints, out: Floats
) -> None:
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
        logs = PosteriorPoints(*points.reshape(2, points.shape[1], -1)).logs(estimand, end_time)
        out[s] = logs.reshape(out[s].shape)
