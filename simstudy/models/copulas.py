"""Archimedean copulas of the causes' survival functions, in terms of cumulative hazards.

A unit survives all causes with probability psi(sum of phi(S_k)), where psi inverts the generator
phi. Everything here is a function of H = -log S, and in logarithms, to hold in both tails.
The families and their generators are as in Nelsen (2006).
"""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from simstudy.contract import Floats, Real, Settings

_FAR_GENERATOR = 500  # Beyond this phi, exp(-phi) nears underflow, and the asymptote is exact.
_MOST_THETA = 100  # The causes then all but move as one, and exp(theta) is still far from overflow.


class Copula(Settings):
    """Dependence between the causes' latent lifetimes.

    They are independent at ``theta`` 0, or 1 for ``gumbel``, and move together as it rises.
    """

    family: Literal["clayton", "gumbel", "frank"]
    theta: Annotated[Real, Field(ge=-_MOST_THETA, le=_MOST_THETA)]

    @model_validator(mode="after")
    def _is_in_range(self) -> Self:
        least = {"clayton": 0, "gumbel": 1}.get(self.family, -np.inf)
        if self.theta < least:
            raise ValueError(
                f"{self.family} needs a theta of at least {least}, not {self.theta:g}."
            )
        return self

    @property
    def independent(self) -> bool:
        """Whether it is the product of the survival functions."""
        return self.theta == (1 if self.family == "gumbel" else 0)

    def log_generator(self, hazard: Floats) -> Floats:
        """Return log phi at a cumulative hazard."""
        theta = self.theta
        if self.family == "gumbel":  # phi = H^theta
            return np.asarray(theta * np.log(hazard))
        if self.family == "clayton":  # phi = exp(theta H) - 1
            return np.asarray(theta * hazard + np.log(-np.expm1(-theta * hazard)))
        # phi = -log(expm1(-theta S) / expm1(-theta)), and that ratio is 1 - `short`.
        short = np.expm1(-theta * np.expm1(-hazard)) / np.expm1(theta)
        late = hazard - np.log(_exprel(-theta * np.exp(-hazard)) * -theta / np.expm1(-theta))
        return np.asarray(np.log(np.where(short < 0.5, -np.log1p(-short), late)))

    def log_slope(self, hazard: Floats) -> Floats:
        """Return the logarithm of d phi / d H."""
        theta = self.theta
        if self.family == "gumbel":
            return np.asarray(np.log(theta) + (theta - 1) * np.log(hazard))
        if self.family == "clayton":
            return np.asarray(np.log(theta) + theta * hazard)
        return np.asarray(-np.log(_exprel(theta * np.exp(-hazard))))

    def cumulative_hazard(self, log_generator: Floats) -> Floats:
        """Invert `log_generator`."""
        theta = self.theta
        if self.family == "gumbel":
            return np.exp(log_generator / theta)
        if self.family == "clayton":
            return np.asarray(np.logaddexp(0, log_generator) / theta)
        phi = np.exp(log_generator)
        weight, rest = np.exp(-phi), -np.expm1(-phi)
        failed, surviving = _log_mixed(rest, weight, theta), _log_mixed(weight, rest, -theta)
        far = phi - np.log(np.expm1(-theta) / -theta)  # where S underflows
        late = np.where(phi > _FAR_GENERATOR, far, -np.log(surviving))
        return np.where(failed < 0.5, -np.log1p(-failed), late)


def _exprel(x: Floats) -> Floats:
    return np.where(x == 0, 1, np.expm1(x) / x)


def _log_mixed(weight: Floats, rest: Floats, x: float) -> Floats:
    """Return log(rest + weight e^x) / x, for two weights that add up to 1."""
    change = weight * np.expm1(x)
    logs: Floats = np.where(change > -0.5, np.log1p(change), np.log(rest + weight * np.exp(x)))
    return logs / x
