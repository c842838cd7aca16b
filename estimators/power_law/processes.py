"""The fitted processes of a batch, and the delta method for quantities derived from them.

The fleet's expected count alpha E(beta) is estimated by n, and is orthogonal to beta.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.special import ndtri

from simstudy.contract import Estimate, Floats, Ints, Mask
from simstudy.data.records.causes import SYSTEM, cause_tree
from simstudy.data.records.power_law import PowerLawData
from simstudy.models.papers.power_law import NEVER, PERIOD, Estimand

from .closed_form import NO_SHAPE, Rule
from .exposure import exposure_with_slopes

#: The step of the central difference in beta, in standard errors.
_STEP = 1e-5


@dataclass(frozen=True)
class Processes:
    """Estimated shapes, of shape (replications, causes); NaN where there is none.

    Attributes
    ----------
    degrees, log_sums
        For a Bayes estimator, the posterior of beta is Gamma(degrees, log_sums).
    stand_in
        Where the estimator has no shape of its own, so that n / S is used.
    common
        Whether the columns are all one estimate.
    """

    data: PowerLawData
    beta: Floats
    beta_se: Floats
    degrees: Floats
    log_sums: Floats
    stand_in: Mask
    common: bool
    _fits: dict[str, tuple[Floats, ...]] = field(default_factory=dict, init=False)  # by node

    @classmethod
    @np.errstate(all="ignore")
    def from_shapes(cls, data: PowerLawData, shapes: Iterable[Estimate], rule: Rule) -> Self:
        """Gather the estimates of beta: one per cause, or one for all.

        One rare cause should not cost the figures of the whole system. So where the rule has too
        few failures, the mean of Gamma(n, S) stands in. That holds only for systems that are
        observed from new and without gaps.
        """
        shapes = [shape.expanded() for shape in shapes]
        n, log_sums = data.free_counts, data.log_sums
        common = len(shapes) < len(data.causes)
        if common:
            n, log_sums = n.sum(axis=1, keepdims=True), log_sums.sum(axis=1, keepdims=True)
        beta = np.column_stack([shape.estimate for shape in shapes])
        se = np.column_stack([np.asarray(shape.se) for shape in shapes])
        stand_in = np.isnan(beta) & (n > 0) & (log_sums > 0) & (data.log_windows is None)
        columns = (
            np.where(stand_in, n / log_sums, beta),
            np.where(stand_in, np.sqrt(n) / log_sums, se),
            np.where(stand_in, n, n + (rule.posterior or 0.0)),
            log_sums,
            stand_in,
        )
        beta, se, degrees, log_sums, stand_in = (
            np.broadcast_to(each, data.counts.shape) for each in columns
        )
        return cls(data, beta, se, degrees, log_sums, stand_in, common)

    @property
    def nodes(self) -> list[str]:
        """The levels of the cause tree to report. A single cause is the system itself."""
        return list(cause_tree(self.data.causes)) if len(self.data.causes) > 1 else [SYSTEM]

    def critical_value(self, level: float) -> float:
        """Return the half-width of a Wald interval, in standard errors."""
        return float(ndtri((1 + level) / 2))

    def leaves(self, estimand: Estimand) -> list[int]:
        """Return the positions of the causes that an estimand sums over."""
        return cause_tree(self.data.causes)[estimand.node]

    def is_sum(self, estimand: Estimand) -> bool:
        """Tell whether an estimand is that of the system or a node, be it of a single leaf."""
        return estimand.node not in self.data.causes

    @np.errstate(all="ignore")
    def shape_statistics(self, leaves: list[int]) -> tuple[Ints, Floats]:
        """Return the n and S that the shapes of a sum's leaves rest on.

        A cause whose every failure ended observation has n = S = 0. It gets the weight of one
        failure, at the n / S of the other leaves together.
        """
        n, log_sums = self.data.free_counts[:, leaves], self.data.log_sums[:, leaves]
        mean = log_sums.sum(axis=1, keepdims=True) / n.sum(axis=1, keepdims=True)
        borrows = (self.data.counts[:, leaves] > 0) & (n == 0) & (mean > 0)
        return n + borrows, np.where(borrows, mean, log_sums)

    @np.errstate(all="ignore")
    def log_sum(self, estimand: Estimand) -> tuple[Floats, Floats]:
        """Return the logarithm of an estimand's sum over its leaves, and the se of that."""
        leaves = self.leaves(estimand)
        if estimand.node not in self._fits:
            self._fits[estimand.node] = self._fit(leaves)
        beta, beta_se, log_alpha, alpha_slope = self._fits[estimand.node]
        n = self.data.counts[:, leaves]

        def terms(count_step: float, shape_step: Floats | float) -> Floats:
            moved = log_alpha + count_step + alpha_slope * shape_step
            return estimand.log_terms(moved, beta + shape_step, self.data.end_time)

        # Find the change of the total per unit of each leaf's log n, and per se of its beta.
        if estimand.quantity == PERIOD:
            total, by_count, by_shape = self._period(estimand, n > 0)
        else:
            logs = np.where(n > 0, terms(0, 0), -np.inf)
            total = np.logaddexp.reduce(logs, axis=1)
            shares = np.exp(logs - total[:, None])
            step = _STEP * beta_se
            by_count = shares * (terms(1, 0) - logs)
            by_shape = shares * (terms(0, step) - terms(0, -step)) / (2 * _STEP)
        total[~n.any(axis=1)] = np.nan
        by_count, by_shape = np.where(n > 0, by_count, 0), np.where(n > 0, by_shape, 0)
        if self.common:
            by_shape = by_shape.sum(axis=1, keepdims=True)
        return total, np.sqrt(self._count_variance(by_count, leaves) + np.sum(by_shape**2, axis=1))

    def notes(self, estimand: Estimand, failed: Mask) -> dict[str, Mask]:
        """Say why an estimand is missing, or what had to be assumed for it."""
        leaves = self.leaves(estimand)
        seen = self.data.counts[:, leaves] > 0
        shapeless = np.any(seen & np.isnan(self.beta[:, leaves]), axis=1)
        notes = {
            NEVER: failed & seen.any(axis=1) & ~shapeless & (estimand.quantity == PERIOD),
            NO_SHAPE: failed & shapeless,
            f"no failures: {'scale' if self.common else 'shape'} not estimable": ~seen.any(axis=1),
            "causes without failures are left out": ~failed & ~seen.all(axis=1),
            "n / S stands in for a shape with too few failures": (
                ~failed & np.any(seen & self.stand_in[:, leaves], axis=1)
            ),
            "a cause that only ended a watch takes the others' n / S": ~failed & shapeless,
        }
        return {reason: where for reason, where in notes.items() if where.any()}

    def _period(self, estimand: Estimand, seen: Mask) -> tuple[Floats, Floats, Floats]:
        """Return the log of the best period, or NaN, and differentiate the equation it solves."""
        beta, beta_se, log_alpha, alpha_slope = self._fits[estimand.node]
        beta, log_alpha = np.where(seen, beta, 1), np.where(seen, log_alpha, -np.inf)
        log_period = estimand.log_terms(log_alpha, beta, self.data.end_time)
        log_period[np.isinf(np.exp(log_period))] = np.nan
        x = log_period - np.log(self.data.end_time)
        expected = np.exp(log_alpha + beta * x)
        weights = -expected / np.sum(beta * (beta - 1) * expected, axis=1, keepdims=True)
        by_shape = weights * (1 + (beta - 1) * (x + alpha_slope)) * beta_se
        return log_period[:, 0], weights * (beta - 1), by_shape

    def _count_variance(self, weights: Floats, leaves: list[int]) -> Floats:
        """The variance of the weighted sum of these leaves' log n, for Poisson counts."""
        return np.asarray(np.sum(weights**2 / np.maximum(self.data.counts[:, leaves], 1), axis=1))

    def _fit(self, leaves: list[int]) -> tuple[Floats, ...]:
        """beta, its se, log alpha, and that one's derivative in beta at a fixed expected count."""
        beta, se = self.beta[:, leaves], self.beta_se[:, leaves]
        log_counts = np.log(self.data.counts[:, leaves])
        if self.data.last_causes is not None and self.data.log_windows is None:
            log_sums = self.shape_statistics(leaves)[1]
            borrows = np.isnan(beta) & (log_sums > 0)
            beta, se = (np.where(borrows, 1 / log_sums, own) for own in (beta, se))
        if self.data.log_ends is None:
            return beta, se, log_counts - np.log(self.data.systems), np.zeros_like(log_counts)
        exposure, slope, _ = np.transpose(
            [exposure_with_slopes(self.data, b) for b in beta.T], (1, 2, 0)
        )
        return beta, se, log_counts - exposure, -slope
