"""Known hazard functions h, with integrals H, that a `Posterior` adds as sum lambda_j h_j."""

from dataclasses import dataclass
from math import isfinite
from typing import Protocol

import numpy as np

from simstudy.contract import Floats
from simstudy.errors import InputError


class Component(Protocol):
    """A hazard known up to its factor lambda. It must be positive at every failure.

    Its scale is theta = 1 / lambda; for a `Weibull` it is lambda ** (-1 / shape).
    """

    def log_hazard(self, time: Floats) -> Floats:
        """Return log h(time)."""

    def log_cumulative(self, time: Floats) -> Floats:
        """Return log H(time), where H(0) = 0."""


@dataclass(frozen=True)
class Weibull:
    """h(t) = shape * t^(shape - 1) and H(t) = t^shape."""

    shape: float

    def __post_init__(self) -> None:
        if not (isfinite(self.shape) and self.shape > 0):
            raise InputError(f"A Weibull shape must be a positive number, not {self.shape}.")

    def log_hazard(self, time: Floats) -> Floats:
        """Return log h(time)."""
        return np.asarray(np.log(self.shape) + (self.shape - 1) * np.log(time))

    def log_cumulative(self, time: Floats) -> Floats:
        """Return log H(time)."""
        return self.shape * np.log(time)


@dataclass(frozen=True)
class Lomax:
    """h(t) = 1 / (c + t) and H(t) = log(1 + t / c), for c > 0."""

    c: float

    def __post_init__(self) -> None:
        if not (isfinite(self.c) and self.c > 0):
            raise InputError(f"c in the hazard 1 / (c + t) must be positive, not {self.c}.")

    def log_hazard(self, time: Floats) -> Floats:
        """Return log h(time)."""
        return -np.log(self.c + time)

    def log_cumulative(self, time: Floats) -> Floats:
        """Return log H(time)."""
        return np.log(np.log1p(time / self.c))


@dataclass(frozen=True)
class Gompertz:
    """h(t) = exp(c t) and H(t) = (exp(c t) - 1) / c, for c other than 0."""

    c: float

    def __post_init__(self) -> None:
        if not isfinite(self.c) or self.c == 0:
            raise InputError(
                "c in the hazard exp(c t) must be finite and not 0. Weibull(1) is constant."
            )

    def log_hazard(self, time: Floats) -> Floats:
        """Return log h(time)."""
        return self.c * time

    def log_cumulative(self, time: Floats) -> Floats:
        """Return log H(time), without forming exp(c t)."""
        rate = abs(self.c)
        return np.asarray(max(self.c, 0) * time + np.log(-np.expm1(-rate * time) / rate))
