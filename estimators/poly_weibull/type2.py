"""Empirical Bayes: the shapes that maximise the marginal likelihood, then the exact posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from simstudy.contract import Curve, Fit, Floats, Ints, Mask, Panel
from simstudy.data.records.poly_weibull import LifetimeData
from simstudy.models.papers.poly_weibull import SHAPE_BOUNDS, ShapeBounds

from ..coverage_warnings import with_note
from .bayes import estimate_batch, full_fit, summarise
from .mixture import Mixture, SizeLimit, posterior_size
from .newton import NewtonResult, invert_information, maximise
from .prior import PriorSettings, match_moments
from .results import AT_BOUND, NOT_CONVERGED, Results, blanked, check_comparable, log_wald, noted
from .sample import LogSample, chunks

#: Number of risks -> points along each log shape in the scan for starts.
GRID_POINTS = {1: 16, 2: 12, 3: 7, 4: 5}
# The marginal likelihood can have several maxima, so this many grid points start a search.
_STARTS = 4
# The step in log shape of the central differences: large enough for second ones to keep digits.
_DIFFERENCE = 5e-4

# One data set takes some hundreds of posteriors.
_LIMIT = SizeLimit(terms=20_000, failures=2_000)
# About the whole range of log shapes: an interval this wide says nothing.
_WIDEST_LOG_SE = 10.0

NO_FAILURES = "every unit is censored: the shapes cannot be estimated"
FLAT = "the marginal likelihood is flat at its maximum: the data do not determine this shape"
PLUGGED_IN = "takes the fitted shapes as known, so the interval may undercover"
WALD_SHAPE = "a Wald interval for a Type-II shape may undercover"


@dataclass(frozen=True)
class Evidence:
    """The log marginal likelihood as a function of the log shapes, with theta's moments held."""

    sample: LogSample
    mean: Floats
    sd: Floats

    def posterior(self, sample: LogSample, log_shape: Floats) -> Mixture:
        """Return the posteriors of ``sample`` at log shapes of shape (R, m)."""
        shape = np.exp(log_shape)
        a, log_b = np.empty_like(shape), np.empty_like(shape)
        for j, column in enumerate(shape.T):
            # Grids and difference stencils repeat each shape many times.
            distinct, which = np.unique(column, return_inverse=True)
            solved = match_moments(self.mean[j], self.sd[j], distinct)
            a[:, j], log_b[:, j] = (values[which] for values in solved)
        return Mixture.of_weibull(sample, shape, a, log_b)

    def value(self, log_shape: Floats, rows: Ints) -> Floats:
        """Evaluate at one point for each of ``rows``."""
        parts = chunks(len(rows), posterior_size(self.sample, len(self.mean)))
        posteriors = (self.posterior(self.sample.take(rows[k]), log_shape[k]) for k in parts)
        return np.concatenate([posterior.log_evidence for posterior in posteriors])

    def around(self, centres: Floats, offsets: Floats, rows: Ints) -> Floats:
        """Evaluate at each row's centre plus each offset; shape (rows, offsets)."""
        points = (centres[:, None, :] + offsets).reshape(-1, len(self.mean))
        return self.value(points, rows.repeat(len(offsets))).reshape(len(rows), -1)

    def evaluate(self, log_shape: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the value, with derivatives by central differences along axes and diagonals."""
        risks = len(self.mean)
        axes = np.eye(risks)
        pairs = list(combinations(range(risks), 2))
        steps = _DIFFERENCE * np.array([*axes, *(axes[j] + axes[k] for j, k in pairs)])
        values = self.around(log_shape, np.vstack([steps, -steps, np.zeros(risks)]), rows)
        up, down = np.split(values[:, :-1] - values[:, -1:], 2, axis=1)
        second = (up + down) / _DIFFERENCE**2
        hessian = second[:, :risks, None] * axes
        for both, (j, k) in zip(second.T[risks:], pairs, strict=True):
            hessian[:, j, k] = hessian[:, k, j] = (both - second[:, j] - second[:, k]) / 2
        return values[:, -1], (up - down)[:, :risks] / (2 * _DIFFERENCE), hessian

    def maximum(self, bounds: tuple[float, float]) -> NewtonResult:
        """Scan a grid, search from its best points, and keep each row's highest end."""
        risks = len(self.mean)
        rows = np.arange(len(self.sample.failures))
        low, high = (np.full(risks, bound) for bound in np.log(bounds))
        points = GRID_POINTS[risks]
        axis = np.linspace(low[0], high[0], 2 * points + 1)[1::2]
        grid = np.array(list(product(axis, repeat=risks)))
        scan = self.around(np.zeros((len(rows), risks)), grid, rows)
        # The grid's own peaks come first, as they lead to different maxima.
        order = np.lexsort((-scan, ~_peaks(scan, (points,) * risks)), axis=1)
        owner = rows.repeat(_STARTS)
        ends = maximise(
            lambda x, which: self.evaluate(x, owner[which]),
            grid[order[:, :_STARTS].ravel()],
            low,
            high,
            longest_step=np.ones((len(owner), risks)),
        )
        heights = np.where(ends.converged, ends.value, -np.inf).reshape(-1, _STARTS)
        return ends.take(_STARTS * rows + heights.argmax(axis=1))


def _peaks(scan: Floats, grid_shape: tuple[int, ...]) -> Mask:
    """Mark the grid points that no neighbour along an axis exceeds."""
    values = scan.reshape(-1, *grid_shape)
    peaks = np.ones(values.shape, dtype=bool)
    for axis in range(1, values.ndim):
        peaks &= np.diff(values, axis=axis, prepend=-np.inf) >= 0
        peaks &= np.diff(values, axis=axis, append=-np.inf) <= 0
    return peaks.reshape(scan.shape)


class PolyWeibullType2(PriorSettings):
    """Shapes by Type-II maximum likelihood, then the exact posterior at those shapes.

    Attributes
    ----------
    shape_bounds
        Those of each shape.
    """

    name: ClassVar[str] = "poly_weibull_type2"
    version: ClassVar[int] = 2
    slice_size: ClassVar[int] = 64

    shape_bounds: ShapeBounds = SHAPE_BOUNDS

    @model_validator(mode="after")
    def _searchable(self) -> Self:
        if self.risks not in GRID_POINTS:
            raise ValueError(f"The limit is {max(GRID_POINTS)} risks of unknown shape.")
        if self.shape and self.prior_mean:
            raise ValueError(
                "shape only says which shapes a and b refer to. Leave it out, or use "
                "poly_weibull_bayes for known shapes."
            )
        return self

    def check(self, data: LifetimeData) -> None:
        """Refuse a prior without moments to hold, or data with too many mixture terms."""
        mean, _ = self.trimmed(data).prior_moments(data)
        check_comparable(data, len(mean))
        _LIMIT.enforce(int(data.failures.min()), len(mean))

    @np.errstate(all="ignore")
    def estimate(self, data: LifetimeData, level: float = 0.95) -> Results:
        """Return ``theta_1``, ..., ``beta_1``, ... and, with a mission time, ``reliability``."""
        mean, sd = self.trimmed(data).prior_moments(data)

        def analyse(sample: LogSample) -> Results:
            evidence = Evidence(sample, mean, sd)
            best = evidence.maximum(self.shape_bounds)
            posterior = evidence.posterior(sample, best.x)
            results = summarise(posterior, level, self.approximate, data.mission_time)
            return self._with_shapes(results, evidence, best, level)

        return estimate_batch(data, len(mean), _LIMIT, analyse)

    @np.errstate(all="ignore")
    def fit(self, data: LifetimeData, level: float = 0.95, at: Sequence[float] = ()) -> Fit:
        """Add the reliability at the times ``at``, correlations, the evidence and pictures."""
        self.check(data)
        sample = LogSample.of(data)
        evidence = Evidence(sample, *self.trimmed(data).prior_moments(data))
        best = evidence.maximum(self.shape_bounds)
        prior, posterior = (evidence.posterior(one, best.x) for one in (LogSample.empty(), sample))
        fit = full_fit(data, prior, posterior, level, self.approximate, at)
        results = self._with_shapes(dict(fit.estimates), evidence, best, level)
        results = with_note(results, PLUGGED_IN, fit.estimates)
        results = with_note(results, WALD_SHAPE, results.keys() - fit.estimates.keys())
        if not (sample.failures[0] and best.converged[0]):
            return Fit(results)
        return Fit(results, [*fit.panels, _evidence_panel(evidence, best.x, self.shape_bounds)])

    def _with_shapes(
        self, results: Results, evidence: Evidence, best: NewtonResult, level: float
    ) -> Results:
        """Add the shapes, with Wald intervals for their logs, and the search's notes."""
        low, high = np.log(self.shape_bounds)
        free = (low < best.x) & (best.x < high)
        hessian = evidence.evaluate(best.x, np.arange(len(best.x)))[2]
        # A risk without information leaves a plateau. It must not cost the others their SEs.
        flat = free & (np.diagonal(-hessian, axis1=1, axis2=2) < _WIDEST_LOG_SE**-2)
        covariance, definite = invert_information(-hessian, free & ~flat)
        log_se = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        flat |= ~definite[:, None] | (log_se > _WIDEST_LOG_SE)
        log_se[flat | ~free] = np.nan
        for j, shape in enumerate(np.exp(best.x.T)):
            beta, theta = f"beta_{j + 1}", f"theta_{j + 1}"
            results[beta] = noted(log_wald(shape, log_se[:, j], level), FLAT, flat[:, j])
            results[theta] = blanked(results[theta], ~free[:, j], "se", "lower", "upper")
        for name, result in results.items():
            result = noted(result, AT_BOUND, ~free.all(axis=1))
            result = noted(result, NOT_CONVERGED, ~best.converged, void=True)
            results[name] = noted(result, NO_FAILURES, evidence.sample.failures == 0, void=True)
        return results


def _evidence_panel(evidence: Evidence, best: Floats, bounds: tuple[float, float]) -> Panel:
    """Draw the marginal likelihood along each shape, with the others at their ``best`` logs."""
    curves = []
    for j, axis in enumerate(np.eye(best.shape[1])):
        logs = np.union1d(np.log(np.geomspace(*bounds, 120)), best[0, j])
        offsets = np.outer(logs - best[0, j], axis)
        (values,) = evidence.around(best, offsets, np.arange(1))
        curves.append(Curve(f"risk {j + 1}", np.exp(logs), np.exp(values - np.nanmax(values))))
    title = "Marginal likelihood of each shape, with any others at their estimates"
    return Panel(title, "Shape", "Share of the maximum", curves, log_x=True)
