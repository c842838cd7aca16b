"""The prior of the two Bayes estimators, and its settings.

A scale is theta = lambda ** (-1 / shape), where lambda is Gamma(a, rate b). The functions for the
moments of that law are elementwise.
"""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator
from scipy.special import gammaln

from simstudy.contract import Floats, Ints, Positives, Settings
from simstudy.data.records.poly_weibull import LifetimeData
from simstudy.errors import InputError
from simstudy.models.papers.poly_weibull import MAX_RISKS, Shapes

from ..numerics.roots import increasing_root

# The work for a reliability interval grows with the square root of a.
MAX_A = 1e8
_LISTS = "a", "b", "prior_mean", "prior_sd", "shape"
# Above this, three terms of Stirling's series are more exact than a difference of log gammas.
_STIRLING_FROM = 50
# In log(a - 2 / shape): the step of the forward difference, and the last step of Newton's method.
_DIFFERENCE = 1e-4
_LAST_STEP = 1e-8
# a - 2 / shape is searched down to exp(-30) / shape, below which the rounding of a takes over.
_LEAST_LOG_EXCESS = -30


def log_gamma_ratio(a: Floats, k: Floats) -> Floats:
    """Return log(Gamma(a - k) / Gamma(a)), or inf where a <= k.

    That is the log of E[lambda^-k] for rate 1. Stirling's series keeps its digits for large a.
    """
    with np.errstate(all="ignore"):
        rest = a - k
        series = (rest - 0.5) * np.log1p(-k / a) + k * (1 - np.log(a))
        series += _stirling_remainder(rest) - _stirling_remainder(a)
        ratio = np.where(np.minimum(a, rest) > _STIRLING_FROM, series, gammaln(rest) - gammaln(a))
    return np.where(rest <= 0, np.inf, ratio)


def log_spread(a: Floats, shape: Floats) -> Floats:
    """Return log(1 + (sd / mean)^2) of theta; not finite where it has no variance."""
    with np.errstate(invalid="ignore"):
        return log_gamma_ratio(a, 2 / shape) - 2 * log_gamma_ratio(a, 1 / shape)


def match_moments(mean: Floats, sd: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """Return the a and log b that give theta this mean and SD; NaN if these are not finite.

    >>> a, log_b = match_moments(np.array([1015.934]), np.array([625.264]), np.array([0.5]))
    >>> a.round(3), np.exp(log_b).round(1)
    (array([15.]), array([430.]))
    """
    mean, sd, shape = np.broadcast_arrays(mean, sd, shape)
    with np.errstate(all="ignore"):
        power = shape.ravel()
        target = np.log1p((sd / mean).ravel() ** 2)
        target[np.isinf(target)] = np.nan

        # In u = log(a - 2 / shape), the log of the spread is close to a straight line.
        def newton(u: Floats, rows: Ints) -> tuple[Floats, Floats]:
            a = 2 / power[rows] + np.exp([u, u + _DIFFERENCE])
            here, beside = np.log(target[rows] / log_spread(a, power[rows]))
            return here, -here * _DIFFERENCE / (beside - here)

        # The spread is below trigamma(z) / shape^2 < (1 / z + 1 / z^2) / shape^2, with z = exp(u).
        ratio = 2 / (power**2 * target)
        high = np.log(np.maximum(ratio, np.sqrt(ratio)))
        low = np.minimum(_LEAST_LOG_EXCESS - np.log(power), high - 1)
        root = increasing_root(newton, high - 1, low, high, np.full(len(high), _LAST_STEP))
        a = (2 / power + np.exp(root)).reshape(shape.shape)
        return a, shape * (np.log(mean) - log_gamma_ratio(a, 1 / shape))


def _stirling_remainder(x: Floats) -> Floats:
    inverse_square = 1 / (x * x)
    return (1 / 12 - (1 / 360 - inverse_square / 1260) * inverse_square) / x


def check_relative_sd(mean: Floats, sd: Floats) -> None:
    """Refuse a prior that is too narrow or too wide to be matched."""
    if not np.all((sd >= mean / 1000) & (sd / 1000 <= mean)):
        raise InputError("Each prior SD must lie between 0.001 and 1000 times its prior mean.")


class PriorSettings(Settings):
    """Independent gamma priors on theta ** -shape, given directly or by theta's mean and SD.

    Attributes
    ----------
    a, b
        The gamma's shape and rate, for each risk.
    prior_mean, prior_sd
        In their place: those of each scale.
    shape
        By default the generator's.
    quantiles
        "approximate" takes a scale's limits from one gamma term with the same mean and SD.
    trim_prior
        Let scenarios with fewer risks use the prior's first entries.
    """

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
