"""The exact Bayes estimator for known shapes."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from simstudy.contract import Fit
from simstudy.data.records.poly_weibull import LifetimeData

from ..coverage_warnings import HEAVY_PRIOR, is_heavy, with_note
from .lattice import EXACT_LIMIT
from .mixture import Mixture
from .prior import PriorSettings
from .results import Results, check_comparable, fixed_shapes
from .sample import Sample
from .summaries import estimate_batch, full_fit, summarise


class PolyWeibullBayes(PriorSettings):
    """Berger and Sun's exact posterior means and intervals, for known Weibull shapes."""

    name: ClassVar[str] = "poly_weibull_bayes"
    version: ClassVar[int] = 1

    def check(self, data: LifetimeData) -> None:
        """Refuse data without shapes, or with too many mixture terms."""
        risks = len(self.trimmed(data).known_shapes(data))
        check_comparable(data, risks)
        EXACT_LIMIT.enforce(int(data.failures.min()), risks)

    @np.errstate(all="ignore")
    def estimate(self, data: LifetimeData, level: float = 0.95) -> Results:
        """Return ``theta_1``, ... and, with a mission time, ``reliability``."""

        def analyse(sample: Sample) -> Results:
            posterior = self._posterior(sample, data)
            return summarise(posterior, level, self.approximate, data.mission_time)

        return estimate_batch(data, self.trimmed(data).risks, EXACT_LIMIT, analyse)

    @np.errstate(all="ignore")
    def fit(self, data: LifetimeData, level: float = 0.95, at: Sequence[float] = ()) -> Fit:
        """Add the reliability at the times ``at``, correlations, the evidence and pictures."""
        self.check(data)
        prior = self._posterior(Sample.empty(), data)
        posterior = self._posterior(Sample.of(data), data)
        fit = full_fit(data, prior, posterior, level, self.approximate, at)
        heavy = is_heavy(prior.a.max(), posterior.failures[0])
        results = with_note(fit.estimates, HEAVY_PRIOR, fit.estimates if heavy else [])
        return Fit(results | fixed_shapes(posterior.shape[0]), fit.panels)

    def _posterior(self, sample: Sample, data: LifetimeData) -> Mixture:
        prior, repeats = self.trimmed(data), (len(sample.failures), 1)
        shape = prior.known_shapes(data)
        arrays = (np.tile(values, repeats) for values in (shape, *prior.gamma_prior(shape)))
        return Mixture.of_weibull(sample, *arrays)
