"""Frailties: factors of mean 1 that multiply all intensities of a system."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from simstudy.contract import Floats, Real, Settings


class Frailty(Settings):
    """The law of the systems' frailties.

    Attributes
    ----------
    variance
        The nominal variance eta; 0 means no frailty.
    scaling
        ``iid`` leaves the draws as they are, and ``normalised`` divides them by their mean.
        ``calibrated`` (gamma only) does too, from a law that keeps the expected variance at eta.
    share
        For ``two_group``: the probability that a system is in the group that fails more.
    """

    distribution: Literal["gamma", "lognormal", "inverse_gaussian", "two_group"] = "gamma"
    variance: Annotated[Real, Field(ge=0, le=1e4)]
    scaling: Literal["iid", "normalised", "calibrated"] = "iid"
    share: Annotated[Real, Field(gt=0, lt=1)] = 0.1

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if 0 < self.variance < 1e-12:
            raise ValueError("A frailty variance is 0, for no frailty, or at least 1e-12.")
        if self.scaling == "calibrated" and self.distribution != "gamma":
            raise ValueError("Only gamma frailties can be calibrated. Use scaling: normalised.")
        if self.distribution == "two_group" and self.variance * self.share >= 1 - self.share:
            raise ValueError(
                f"Two groups cannot have variance {self.variance:g} with share {self.share:g}. "
                f"Set share below {1 / (1 + self.variance):.4g}."
            )
        return self

    def check(self, systems: int) -> None:
        """Raise `ValueError` if a fleet of this size cannot have these frailties."""
        if self.scaling != "iid" and systems == 1:
            raise ValueError(
                f"A {self.scaling} frailty of one system is always 1. "
                "Set systems to at least 2, or use scaling: iid."
            )
        if self.scaling == "calibrated" and self.variance >= systems:
            raise ValueError(
                f"Calibrated frailties need a variance below the number of systems, {systems}, "
                f"not {self.variance:g}. Lower the variance, add systems or use scaling: iid."
            )

    def draw(self, rng: np.random.Generator, size: int, systems: int) -> tuple[Floats, Floats]:
        """Return the frailties (size, systems) and each fleet's realised variance (size,).

        That is the sample variance of the frailties divided by their mean: counts cannot tell the
        fleet's mean frailty from alpha.
        """
        logs = self._draw_logs(rng, (size, systems))
        relative = np.exp(logs - logs.max(axis=1, keepdims=True))
        relative /= relative.mean(axis=1, keepdims=True)
        variance = np.square(relative - 1).sum(axis=1) / max(systems - 1, 1)
        return (np.exp(logs) if self.scaling == "iid" else relative), variance

    def _draw_logs(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        eta = self.variance
        match self.distribution:
            case "gamma":
                a = 1 / eta - (1 / shape[1] if self.scaling == "calibrated" else 0)
                # Gamma(a) = Gamma(a + 1) U^(1 / a), in logs because small shapes underflow.
                logs: Floats = np.log(rng.standard_gamma(a + 1, shape) * (1 / a))
                logs -= rng.standard_exponential(shape) / a
                return logs
            case "lognormal":
                spread = float(np.log1p(eta))
                return rng.normal(-spread / 2, float(np.sqrt(spread)), shape)
            case "inverse_gaussian":
                return np.log(rng.wald(1, 1 / eta, shape))
            case "two_group":
                odds = self.share / (1 - self.share)
                high, low = np.log1p([np.sqrt(eta / odds), -np.sqrt(eta * odds)])
                return np.where(rng.random(shape) < self.share, float(high), float(low))
