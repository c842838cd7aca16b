"""Bayes estimates and credible intervals from the exact posterior."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import poch

from simstudy.contract import Estimate, Fit, Floats, Mask, Real, Settings, at_time
from simstudy.data.records.masked_pareto import MaskedParetoData
from simstudy.models.papers.masked_pareto import PerCause

from . import coverage_warnings
from .panels import density_panels, predictive_panel, time_grid
from .posterior import MAX_SERIES_TERMS, CredibleInterval, ThetaPosterior

#: The most terms in all the thetas' mixtures together: causes times (failures + 1).
MAX_MIXTURE_TERMS = 200_000
# Rough figures that only size the slices: an exposure, and an HPD over an equal-tailed interval.
_TYPICAL_EXPOSURE = 5
_HPD_COST = 8

Exponent = Annotated[Real, Field(ge=0.01, le=10)]


class ParetoBayes(Settings):
    """Exact Bayes for masked Pareto risks, with gamma priors and a uniform prior on p.

    Attributes
    ----------
    a, b
        The shapes and rates of the thetas' priors, in the order of the causes. A single value
        serves all causes. The default is close to Jeffreys's prior for unmasked data.
    loss
        ``entropy``, the P,Q-symmetric entropy loss (h / d)^P + (d / h)^Q - 2 of the estimate d
        of h; or ``mean``, for the posterior mean.
    loss_p, loss_q
        P and Q.
    interval
        ``equal_tailed``, or ``hpd`` for the shortest credible interval.
    """

    name: ClassVar[str] = "pareto_bayes"
    version: ClassVar[int] = 1
    accepts: ClassVar[type] = MaskedParetoData

    a: PerCause = (0.5,)
    b: PerCause = (0.001,)
    loss: Literal["entropy", "mean"] = "entropy"
    loss_p: Exponent = 1.0
    loss_q: Exponent = 1.0
    interval: Literal["equal_tailed", "hpd"] = "equal_tailed"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({len(self.a), len(self.b)} - {1}) > 1:
            raise ValueError(
                f"a has {len(self.a)} values and b {len(self.b)}. "
                "Give one per cause or one for all."
            )
        if self.loss == "mean" and (self.loss_p, self.loss_q) != (1, 1):
            raise ValueError(
                "loss_p and loss_q belong to the entropy loss; drop them or loss=mean."
            )
        return self

    @property
    def slice_size(self) -> int:
        """Replications per call. Unequal prior rates lengthen the series for reliability."""
        effort = (max(self.b) + _TYPICAL_EXPOSURE) / (min(self.b) + _TYPICAL_EXPOSURE)
        if self.interval == "hpd":
            effort *= _HPD_COST
        return max(32, 4096 >> int(np.log2(effort)))

    def check(self, data: MaskedParetoData) -> None:
        """Refuse a prior for another number of causes, or mixtures that could be too long."""
        causes, given = len(data.causes), max(len(self.a), len(self.b))
        if given not in (1, causes):
            raise ValueError(
                f"the prior has {given} values in a or b, but the data's causes are "
                f"{', '.join(data.causes)}. Give one value per cause or one for all. In a fit, "
                "list causes that were never seen too, as in --set causes=1,2."
            )
        if (terms := causes * (int(data.failures.max()) + 1)) > MAX_MIXTURE_TERMS:
            raise ValueError(
                f"the posterior may need {terms:,} mixture terms (causes times failures + 1), "
                f"above the limit of {MAX_MIXTURE_TERMS:,}. Use pareto_mle for tests this large."
            )

    def estimate(self, data: MaskedParetoData, level: float = 0.95) -> dict[str, Estimate]:
        """Estimate each ``theta_<cause>``, and ``p`` and ``reliability`` if the design has them.

        The standard error is the posterior standard deviation.
        """
        self.check(data)
        posterior = ThetaPosterior.of(data, *self._prior(data))
        credible = CredibleInterval(level, self.interval == "hpd")
        hidden = posterior.masked == data.failures
        reassigned = posterior.masked < data.masked
        notes = {
            "every cause is masked, so only the prior tells the causes apart": hidden,
            "only one cause is named, so it is given the masked failures": reassigned,
        }
        results = {}
        with np.errstate(all="ignore"):
            for cause, label in enumerate(data.causes):
                marginal = posterior.marginal(cause)
                moments = marginal.moments(self._powers)
                results[f"theta_{label}"] = self._summary(moments, credible.theta(marginal), notes)
            if not data.fixed_removals:
                results["p"] = self._removal_probability(data, credible)
            if data.mission_time is not None:
                time = data.mission_time / data.tau
                results["reliability"] = self._reliability(posterior, time, credible)
        return results

    def fit(self, data: MaskedParetoData, level: float = 0.95, at: Sequence[float] = ()) -> Fit:
        """Add the reliability at the times ``at``, and pictures of the posterior, for one test."""
        estimates = self.estimate(data, level)
        a, b = self._prior(data)
        posterior = ThetaPosterior.of(data, a, b)
        credible = CredibleInterval(level, self.interval == "hpd")
        with np.errstate(all="ignore"):
            for time in at:
                result = self._reliability(posterior, time / data.tau, credible)
                estimates[at_time("reliability", time)] = result
            panels = density_panels(data, posterior, a, b)
            panels.append(predictive_panel(data, posterior, time_grid(data, at), level))
        return Fit(coverage_warnings.of_posterior(estimates, data, a, credible.shortest), panels)

    def _prior(self, data: MaskedParetoData) -> tuple[Floats, Floats]:
        return np.resize(self.a, len(data.causes)), np.resize(self.b, len(data.causes))

    @property
    def _powers(self) -> Floats:
        """The posterior moments that `_summary` needs."""
        for_loss = [self.loss_p, -self.loss_q] if self.loss == "entropy" else []
        return np.array([1.0, 2.0, *for_loss])

    def _summary(
        self, moments: Floats, limits: Floats, notes: dict[str, Mask], largest: float = np.inf
    ) -> Estimate:
        mean, square = moments[:2]
        sd = np.sqrt(np.maximum(square - mean**2, 0))
        if self.loss == "mean":
            return Estimate(mean, sd, limits[0], limits[1], notes)
        above, below = moments[2:]
        exponent = 1 / (self.loss_p + self.loss_q)
        value = (self.loss_p * above) ** exponent / (self.loss_q * below) ** exponent
        notes = notes | {
            "the posterior moment of order -Q is infinite, so the estimate is 0": np.isinf(below),
            "the entropy loss is least above 1, so the estimate is 1": value > largest,
        }
        return Estimate(np.minimum(value, largest), sd, limits[0], limits[1], notes)

    def _removal_probability(self, data: MaskedParetoData, credible: CredibleInterval) -> Estimate:
        # Beta quantiles are slow and the same pairs of counts recur, so each is solved once.
        pairs, which = np.unique(data.withdrawn + 1j * data.spared, return_inverse=True)
        a, b = pairs.real + 1, pairs.imag + 1
        powers = self._powers[:, None]
        moments = np.where(a + powers > 0, poch(a, powers) / poch(a + b, powers), np.inf)
        notes = {"no unit could be withdrawn, so the posterior is the prior": pairs == 0}
        table = self._summary(moments, credible.beta(a, b), notes, largest=1)
        return replace(table, lookup=which).expanded()

    def _reliability(
        self, posterior: ThetaPosterior, time: float, credible: CredibleInterval
    ) -> Estimate:
        """Estimate the reliability at ``time``, given in multiples of tau."""
        if time <= 1:  # Nothing fails before tau.
            one = np.ones(len(posterior.masked))
            return Estimate(one, one - 1, one, one)
        scale = np.log(time)
        moments = np.array([posterior.laplace(power * scale) for power in self._powers])
        limits = np.exp(-scale * credible.total(posterior, decay=scale)[::-1])
        reason = f"no interval: rates b this unequal need over {MAX_SERIES_TERMS:,} terms"
        return self._summary(moments, limits, {reason: np.isnan(limits[0])}, largest=1)
