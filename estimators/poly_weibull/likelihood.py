"""The poly-Weibull likelihood and its maximum, in coordinates free of the unit of time.

A point x is (mu_1, ..., mu_m, log beta_1, ..., log beta_m), where mu_j is the sum of
(t / theta_j)^beta_j over all units: the number of failures that risk j should cause. With
p_ij = beta_j t_i^beta_j / sum t^beta_j, the log-likelihood is

    sum_i log(sum_j mu_j p_ij) - sum_j mu_j - sum_i log t_i,

with i over the failures. It is concave in mu, and a risk that the data do not need has mu at 0.

A failure within an interval (l, u] is among the units at l. Its p_ij is (u^beta_j - l^beta_j) / sum
t^beta_j, and with D = sum_j mu_j p_ij it adds log(1 - exp(-D)) in place of log D - log t_i.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from simstudy.contract import Estimate, Floats, Ints, Mask
from simstudy.models.papers.poly_weibull import MAX_UNITS

from .newton import NewtonResult, invert_information, maximise
from .results import AT_BOUND, NOT_CONVERGED, Results, log_wald, noted
from .sample import LogSample, chunks

# Searches start from every choice of m of these multiples of a rough common shape.
_START_MULTIPLES = (0.4, 1.0, 2.5, 8.0, 40.0)
# Stands for no failures expected from a risk: the hazard must stay positive during the search.
_ABSENT = 1e-12
# A risk that expects no more failures than this has ended on that bound.
_LEAST_PRESENT = 1e-8
# Risks whose log shapes are closer than this, 1%, are taken as one.
_LEAST_SHAPE_GAP = 0.01
# Log-likelihoods closer than this are one maximum, found twice.
_SAME_HEIGHT = 1e-6
# A step in log shape at most about doubles or halves the shape.
_LONGEST_SHAPE_STEP = 0.7
# The log of a Weibull time has the SD pi / sqrt(6) over the shape.
_GUMBEL_SD = 1.28
# Keeps the starting shape finite if the failures are all at one time.
_LEAST_LOG_VARIANCE = 1e-4

NO_FAILURES = "every unit is censored"
RISK_ABSENT = "the likelihood is highest without one of the risks, whose scale is infinite"
FEWER_RISKS = "the data do not separate this many risks (try fewer)"
LOCAL = "a local maximum: the likelihood is higher with a shape at its bound"


@dataclass(frozen=True)
class LikelihoodPoint:
    """One value of x for each row of a sample; ``x`` has shape (R, 2m).

    For `evaluate` alone, the points may belong to any ``rows``.
    """

    sample: LogSample
    x: Floats
    rows: Ints | None = None

    @property
    def expected(self) -> Floats:
        """mu; shape (R, m)."""
        return self.x[:, : self.x.shape[1] // 2]

    @property
    def shape(self) -> Floats:
        """beta; shape (R, m)."""
        return np.exp(self.x[:, self.x.shape[1] // 2 :])

    def evaluate(self) -> tuple[Floats, Floats, Floats]:
        """Return the log-likelihood without its last sum, (R,), with its gradient and Hessian."""
        from .likelihood_kernel import evaluate

        rows = np.arange(len(self.x)) if self.rows is None else self.rows
        return evaluate(self.sample.arrays, rows, np.ascontiguousarray(self.x))

    def log_likelihood(self) -> Floats:
        """Return the log-likelihood; shape (R,)."""
        sample = self.sample
        log_times = sample.log_failure + sample.latest[:, None]
        if sample.width is not None:  # Only exact times have a density.
            log_times = np.where(sample.width == 0, log_times, 0.0)
        return self.evaluate()[0] - sample.over_failures(log_times)

    def log_scales(self) -> tuple[Floats, Floats]:
        """Return log theta (R, m) and its gradients (R, m, 2m)."""
        log_total, centre = self._time_moments()
        relative = (log_total - np.log(self.expected)) / self.shape
        by_mu = -1 / (self.expected * self.shape)
        by_shape = centre - relative
        identity = np.eye(relative.shape[1])
        gradients = np.concatenate([by[:, :, None] * identity for by in (by_mu, by_shape)], axis=2)
        return relative + self.sample.latest[:, None], gradients

    def log_cumulative_hazard(self, times: Floats) -> tuple[Floats, Floats]:
        """Return log(-log reliability) at the times, (R, T), and its gradients, (R, T, 2m)."""
        log_total, centre = (moment[:, None, :] for moment in self._time_moments())
        mu, shape = self.expected[:, None, :], self.shape[:, None, :]
        log_time = (np.log(times) - self.sample.latest[:, None])[:, :, None]
        parts = np.log(mu) + shape * log_time - log_total
        total = np.logaddexp.reduce(parts, axis=2)
        share = np.exp(parts - total[:, :, None])
        gradients = np.concatenate([share / mu, share * shape * (log_time - centre)], axis=2)
        return total, np.where(np.isnan(gradients), 0, gradients)  # absent risks, and time 0

    def _time_moments(self) -> tuple[Floats, Floats]:
        """log sum t^beta, and the mean of log t under the weights t^beta."""
        powers, log_time = self.sample.powers(self.shape), self.sample.log_time[:, None, :]
        total = powers.sum(axis=2)
        return np.log(total), np.sum(powers * log_time, axis=2) / total


@dataclass(frozen=True)
class MleSolution:
    """Each row's maximum.

    Attributes
    ----------
    free : shape (R, 2m)
        The coordinates that are neither fixed nor at a bound.
    covariance : shape (R, 2m, 2m)
        The inverse of the observed information for those coordinates.
    separated : shape (R,)
        Whether the maximum determines each risk.
    exceeded : shape (R,)
        Whether another search ended higher, at a bound.
    """

    point: LikelihoodPoint
    known_shapes: bool
    converged: Mask
    free: Mask
    covariance: Floats
    separated: Mask
    exceeded: Mask

    @property
    def at_bound(self) -> Mask:
        """Whether a risk that is present has its shape at a bound."""
        present, inside = np.split(self.free, 2, axis=1)
        return np.asarray(np.any(present & ~inside, axis=1) & (not self.known_shapes))

    def results(self, level: float, mission_time: float | None) -> Results:
        """Return the scales, the shapes if they were unknown, and perhaps the reliability."""
        present, inside = np.split(self.free, 2, axis=1)
        log_scale, gradients = self.point.log_scales()
        logs = {"theta": (np.where(present, log_scale, np.nan), self._se(gradients))}
        if not self.known_shapes:
            log_se = np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))[:, present.shape[1] :]
            logs["beta"] = np.log(self.point.shape), log_se
        results = {}
        for name, (log_values, log_ses) in logs.items():
            # A risk whose shape is at its bound is a spike on one failure. The curvature there is
            # no measure of error, for its scale any more than for its shape.
            log_ses = np.where(inside | self.known_shapes, log_ses, np.nan)
            for j, value in enumerate(np.exp(log_values.T)):
                result = log_wald(value, log_ses[:, j], level)
                results[f"{name}_{j + 1}"] = self.explained(result, needs_each_risk=True)
        if mission_time is not None:
            (results["reliability"],) = self.reliabilities([mission_time], level)
        return results

    def reliabilities(self, times: Sequence[float], level: float) -> list[Estimate]:
        """Return the reliability at each time, with an interval for log(-log reliability)."""
        log_hazards, gradients = self.point.log_cumulative_hazard(np.array(times, dtype=float))
        results = []
        for log_hazard, se in zip(log_hazards.T, self._se(gradients).T, strict=True):
            shifts = ndtri((1 + level) / 2) * se * np.array([[0], [1], [-1]])
            value, lower, upper = np.exp(-np.exp(log_hazard + shifts))
            slope = np.exp(log_hazard - np.exp(log_hazard))
            results.append(self.explained(Estimate(value, slope * se, lower, upper)))
        return results

    def explained(self, result: Estimate, needs_each_risk: bool = False) -> Estimate:
        """Attach the reasons that apply, and remove the numbers that they make meaningless."""
        if self.known_shapes:
            result = noted(result, RISK_ABSENT, np.any(self.point.expected == 0, axis=1))
        result = noted(result, AT_BOUND, self.at_bound)
        result = noted(result, LOCAL, self.exceeded)
        result = noted(result, FEWER_RISKS, ~self.separated, void=needs_each_risk)
        result = noted(result, NOT_CONVERGED, ~self.converged, void=True)
        return noted(result, NO_FAILURES, self.point.sample.failures == 0, void=True)

    def _se(self, gradients: Floats) -> Floats:
        """The delta method, for gradients of shape (R, quantities, 2m)."""
        used = np.where(self.free[:, None, :], gradients, 0)
        return np.asarray(np.sqrt(np.sum((used @ self.covariance) * used, axis=2)))


def solve_scales(sample: LogSample, shape: Floats) -> MleSolution:
    """Maximise over the scales. The problem is concave, so one start is enough."""
    log_shape = np.log(shape)
    starts = np.tile(log_shape, (len(sample.failures), 1))
    ends = _local_search(sample, starts, log_shape, log_shape)
    return _classify(sample, ends, None)


def solve_all(sample: LogSample, ranks: Ints, bounds: tuple[float, float]) -> MleSolution:
    """Maximise over scales and shapes; risk j is the one whose shape has rank ``ranks[j]``.

    The likelihood grows without limit as a risk closes in on a failure at the longest time. So the
    best regular maximum inside the bounds is preferred, and else the highest point found.
    """
    risks = len(ranks)
    rows = np.arange(len(sample.failures))
    low, high = (np.full(risks, bound) for bound in np.log(bounds))
    spike = (*_START_MULTIPLES[1:risks], np.inf)  # a start on the upper bound
    multiples = np.log([*combinations(_START_MULTIPLES, risks), spike])
    starts = (_rough_log_shape(sample)[:, None, None] + multiples).reshape(-1, risks)
    owner = rows.repeat(len(multiples))
    found = []
    for part in chunks(len(owner), risks * sample.log_time.shape[1]):
        some = sample.take(owner[part])
        ends = _local_search(some, starts[part], low, high)
        kind = _classify(some, ends, bounds)
        found.append((ends.x, ends.value, ends.converged, kind.separated & ~kind.at_bound))
    x, value, converged, regular = map(np.concatenate, zip(*found, strict=True))
    # The last key counts most: a search that converged, then a regular end, then the height.
    merits = np.reshape([value, converged & regular, converged], (3, len(rows), -1))
    best_start = np.lexsort(merits)[:, -1]
    best = NewtonResult(x, value, converged).take(len(multiples) * rows + best_start)
    at_bound = np.any(np.isin(x[:, risks:], np.log(bounds)), axis=1)
    highest_at_bound = np.where(at_bound, value, -np.inf).reshape(len(rows), -1).max(axis=1)

    order = np.argsort(best.x[:, risks:], axis=1)[:, ranks]
    ordered = np.take_along_axis(best.x, np.hstack([order, order + risks]), axis=1)
    solution = _classify(sample, replace(best, x=ordered), bounds)
    return replace(solution, exceeded=highest_at_bound > best.value + _SAME_HEIGHT)


def _rough_log_shape(sample: LogSample) -> Floats:
    """Estimate one common log shape from the variance of the log failure times."""
    count = np.maximum(sample.failures, 1)
    mean = sample.over_failures(sample.log_failure) / count
    variance = sample.over_failures(sample.log_failure**2) / count - mean**2
    return np.asarray(np.log(_GUMBEL_SD / np.sqrt(variance.clip(min=_LEAST_LOG_VARIANCE))))


def _local_search(sample: LogSample, log_shape: Floats, low: Floats, high: Floats) -> NewtonResult:
    """Search from these shapes, with equal shares of the failures, or a single one for a spike."""
    risks = len(low)
    shares = np.repeat(sample.failures[:, None] / risks, risks, axis=1)
    return maximise(
        lambda x, rows: LikelihoodPoint(sample, x, rows).evaluate(),
        start=np.hstack([np.where(np.isinf(log_shape), 1, shares), log_shape]),
        low=np.r_[np.full(risks, _ABSENT), low],
        high=np.r_[np.full(risks, 10.0 * max(MAX_UNITS, sample.failures.max())), high],
        longest_step=np.hstack([risks * shares + 1, np.full(shares.shape, _LONGEST_SHAPE_STEP)]),
    )


def _classify(
    sample: LogSample, ends: NewtonResult, bounds: tuple[float, float] | None
) -> MleSolution:
    """Examine where searches ended. ``bounds`` is None for known shapes."""
    expected, log_shape = np.split(ends.x, 2, axis=1)
    present = expected > _LEAST_PRESENT
    inside = present & ~np.isin(log_shape, np.log(bounds)) if bounds else np.zeros_like(present)
    free = np.hstack([present, inside])
    covariance, separated = invert_information(-LikelihoodPoint(sample, ends.x).evaluate()[2], free)
    if bounds:
        gaps = np.diff(np.sort(log_shape, axis=1), axis=1)
        separated &= present.all(axis=1) & np.all(gaps > _LEAST_SHAPE_GAP, axis=1)
    point = LikelihoodPoint(sample, np.hstack([np.where(present, expected, 0), log_shape]))
    exceeded = np.zeros_like(separated)
    return MleSolution(point, bounds is None, ends.converged, free, covariance, separated, exceeded)
