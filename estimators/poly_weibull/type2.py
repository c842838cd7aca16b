"""Empirical Bayes: the shapes that maximise the marginal likelihood, then the exact posterior."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from simstudy.contract import Fit
from simstudy.data.records.poly_weibull import LifetimeData
from simstudy.models.papers.poly_weibull import SHAPE_BOUNDS, ShapeBounds

from ..coverage_warnings import with_note
from .evidence import GRID_POINTS, Evidence
from .lattice import Limit
from .panels import evidence_panel
from .prior import PriorSettings
from .results import AT_BOUND, NOT_CONVERGED, Results, blanked, check_comparable, log_wald, noted
from .sample import Sample
from .search import Maxima, invert_information
from .summaries import estimate_batch, full_fit, summarise

# One data set takes some hundreds of posteriors.
_LIMIT = Limit(terms=20_000, failures=2_000)
# About the whole range of log shapes: an interval this wide says nothing.
_WIDEST_LOG_SE = 10.0

NO_FAILURES = "every unit is censored: the shapes cannot be estimated"
FLAT = "the marginal likelihood is flat at its maximum: the data do not determine this shape"
PLUGGED_IN = "takes the fitted shapes as known, so the interval may undercover"
ROUGH = "a Wald interval for a Type-II shape may undercover"


class PolyWeibullType2(PriorSettings):
    """Shapes by Type-II maximum likelihood, then the exact posterior at those shapes."""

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

        def analyse(sample: Sample) -> Results:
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
        sample = Sample.of(data)
        evidence = Evidence(sample, *self.trimmed(data).prior_moments(data))
        best = evidence.maximum(self.shape_bounds)
        prior, posterior = (evidence.posterior(one, best.x) for one in (Sample.empty(), sample))
        fit = full_fit(data, prior, posterior, level, self.approximate, at)
        results = self._with_shapes(dict(fit.estimates), evidence, best, level)
        results = with_note(results, PLUGGED_IN, fit.estimates)
        results = with_note(results, ROUGH, results.keys() - fit.estimates.keys())
        if not (sample.failures[0] and best.converged[0]):
            return Fit(results)
        return Fit(results, [*fit.panels, evidence_panel(evidence, best.x, self.shape_bounds)])

    def _with_shapes(
        self, results: Results, evidence: Evidence, best: Maxima, level: float
    ) -> Results:
        """Add the shapes, with Wald intervals for their logs, and the search's notes."""
        low, high = np.log(self.shape_bounds)
        free = (low < best.x) & (best.x < high)
        hessian = evidence.evaluate(best.x, np.arange(len(best.x)))[2]
        # A risk that the data never reach leaves a plateau. It must not cost the others their SEs.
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
