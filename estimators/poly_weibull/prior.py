"""The settings that the two Bayes estimators share: a prior, and the kind of interval."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from simstudy.contract import Floats, Positives, Settings
from simstudy.data.records.poly_weibull import LifetimeData
from simstudy.errors import InputError
from simstudy.models.papers.poly_weibull import MAX_RISKS, Shapes

from .scale_law import log_gamma_ratio, log_spread, match_moments

# The work for a reliability interval grows with the square root of a.
MAX_A = 1e8
_LISTS = "a", "b", "prior_mean", "prior_sd", "shape"


def check_relative_sd(mean: Floats, sd: Floats) -> None:
    """Refuse a prior that is too narrow or too wide to be matched."""
    if not np.all((sd >= mean / 1000) & (sd / 1000 <= mean)):
        raise InputError("Each prior SD must lie between 0.001 and 1000 times its prior mean.")


class PriorSettings(Settings):
    """Independent gamma priors on theta ** -shape, given directly or by theta's mean and SD."""

    accepts: ClassVar[type] = LifetimeData
    reads: ClassVar[tuple[str, ...]] = ("count", "entry")

    a: Positives | None = None
    b: Positives | None = None
    prior_mean: Positives | None = None
    prior_sd: Positives | None = None
    shape: Shapes | None = None
    quantiles: Literal["exact", "approximate"] = "exact"
    trim_prior: bool = False

    @model_validator(mode="after")
    def _one_whole_prior(self) -> Self:
        given = {key: len(values) for key in _LISTS if (values := getattr(self, key))}
        if given.keys() - {"shape"} not in ({"a", "b"}, {"prior_mean", "prior_sd"}):
            raise ValueError(
                "Give the prior either as a and b, or as prior_mean and prior_sd of the scales, "
                "with one value for each risk."
            )
        if len(set(given.values())) > 1:
            lengths = ", ".join(f"{key} has {length}" for key, length in given.items())
            raise ValueError(f"Give one value for each risk: {lengths}.")
        if self.risks > MAX_RISKS:
            raise ValueError(f"The limit is {MAX_RISKS} risks.")
        if self.a and max(self.a) > MAX_A:
            raise ValueError(f"Each a must be at most {MAX_A:g}.")
        if self.prior_mean:
            check_relative_sd(np.array(self.prior_mean), np.array(self.prior_sd))
        return self

    @property
    def risks(self) -> int:
        """The number of risks."""
        return len(self.a or self.prior_mean or ())

    @property
    def approximate(self) -> bool:
        """Whether the scales' intervals are moment-matched."""
        return self.quantiles == "approximate"

    def trimmed(self, data: LifetimeData) -> Self:
        """With ``trim_prior``, keep the entries for as many risks as the data have."""
        if not (self.trim_prior and data.shape):
            return self
        lists = {key: values for key in _LISTS if (values := getattr(self, key))}
        return self.model_copy(update={key: lists[key][: len(data.shape)] for key in lists})

    def known_shapes(self, data: LifetimeData) -> Floats:
        """Return the shapes of the settings, or else those of the data."""
        shape = self.shape or data.shape
        if shape is None:
            raise InputError(
                "These data do not say what the shapes are. Set shape, one for each risk, or "
                "estimate them by poly_weibull_type2 with prior_mean and prior_sd."
            )
        if len(shape) != self.risks:
            raise InputError(
                f"The prior is for {self.risks} risks, but the data have {len(shape)}. "
                "Give it one value for each risk, or set trim_prior to ignore spare values."
            )
        return np.array(shape, dtype=float)

    def gamma_prior(self, shape: Floats) -> tuple[Floats, Floats]:
        """Return a and log b at these shapes."""
        if self.a and self.b:
            return np.array(self.a), np.log(self.b)
        return match_moments(np.array(self.prior_mean), np.array(self.prior_sd), shape)

    def prior_moments(self, data: LifetimeData) -> tuple[Floats, Floats]:
        """Return the prior mean and SD of each scale."""
        if self.prior_mean:
            return np.array(self.prior_mean), np.array(self.prior_sd)
        shape = self.known_shapes(data)
        a, log_b = self.gamma_prior(shape)
        with np.errstate(all="ignore"):
            mean = np.exp(log_b / shape + log_gamma_ratio(a, 1 / shape))
            sd = mean * np.sqrt(np.expm1(log_spread(a, shape)))
        if not np.isfinite(sd).all():
            raise InputError(
                "This prior gives a scale no finite SD to hold while the shapes vary. "
                "Raise a above 2 / shape, or give prior_mean and prior_sd."
            )
        check_relative_sd(mean, sd)
        return mean, sd
