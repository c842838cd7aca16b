"""The prior of one parameter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import TypeAdapter, ValidatorFunctionWrapHandler, WrapValidator

from simstudy.contract import Floats, Real
from simstudy.errors import InputError, suggest
from simstudy.models.parameters import POSITIVE, REAL, Range

_ARGUMENTS = {
    "gamma": "[shape, rate], both above 0",
    "lognormal": "[mu, sigma], with sigma above 0",
    "normal": "[mean, sd], with sd above 0",
    "uniform": "[lower, upper], the lower first",
}
_IMPROPER = ("reciprocal", "flat")
_PAIR = TypeAdapter(tuple[Real, Real])


def _prior(given: Any, _: ValidatorFunctionWrapHandler) -> Any:
    """Validate a word or a mapping as what it is: a union would report the errors of both."""
    if given in _IMPROPER:
        return given
    family, pair = next(iter(given.items())) if isinstance(given, Mapping) and given else (given, 0)
    if not isinstance(family, str) or family not in _ARGUMENTS:
        advice = suggest(str(family), [*_ARGUMENTS, *_IMPROPER])
        raise InputError(f"unknown prior. {advice} Write {{gamma: [2, 1]}}, say, or reciprocal.")
    if isinstance(pair, list | tuple) and len(pair) == 2 and len(given) == 1:
        a, b = _PAIR.validate_python(pair)
        valid = {"gamma": min(a, b) > 0, "uniform": a < b}.get(family, b > 0)
        if valid and math.isfinite(a + b):
            return {family: (a, b)}
    raise InputError(f"write this prior as {{{family}: PAIR}}, where PAIR is {_ARGUMENTS[family]}.")


PriorSetting = Annotated[
    Literal["reciprocal", "flat"] | dict[str, tuple[float, float]], WrapValidator(_prior)
]


@dataclass(frozen=True)
class Prior:
    """A density, cut to the ``range`` that both it and its parameter allow."""

    family: str
    a: float
    b: float
    range: Range

    @classmethod
    def of(cls, setting: PriorSetting, bounds: Range) -> "Prior":
        """Return the prior of a parameter with these bounds."""
        family, (a, b) = (
            (setting, (0, 0)) if isinstance(setting, str) else next(iter(setting.items()))
        )
        if family == "reciprocal" and bounds[0] < 0:
            raise InputError("reciprocal is for a positive parameter. Use flat, or normal.")
        low, high = {"gamma": POSITIVE, "lognormal": POSITIVE, "uniform": (a, b)}.get(family, REAL)
        low, high = max(low, bounds[0]), min(high, bounds[1])
        if low >= high:
            raise InputError(f"it has no mass between the bounds {bounds[0]:g} and {bounds[1]:g}.")
        return cls(family, a, b, (low, high))

    @property
    def proper(self) -> bool:
        """Whether its mass is finite."""
        low, high = self.range
        unlimited = high - low == math.inf or (self.family == "reciprocal" and low == 0)
        return self.family not in _IMPROPER or not unlimited

    @property
    def centre(self) -> float:
        """A typical value; NaN if it has none."""
        if self.family in ("gamma", "lognormal"):
            return self.a / self.b if self.family == "gamma" else float(np.exp(self.a))
        return self.a if self.family == "normal" else math.nan

    def log_density(self, v: Floats) -> Floats:
        """Return that of the unbounded form of the range, up to a constant."""
        low, high = self.range
        if low == -math.inf:
            x, log_slope = (v, 0 * v) if high == math.inf else (high - np.exp(-v), -v)
        elif high == math.inf:
            x, log_slope = low + np.exp(v), v
        else:
            x = low + (high - low) / (1 + np.exp(-v))
            log_slope = -np.logaddexp(0, v) - np.logaddexp(0, -v)
        if self.family in ("flat", "uniform"):
            return log_slope
        if self.family == "normal":
            return np.asarray(log_slope - ((x - self.a) / self.b) ** 2 / 2)
        log_x = v if self.range == POSITIVE else np.log(x)
        rest: Floats = log_slope - log_x
        if self.family == "lognormal":
            return rest - ((log_x - self.a) / self.b) ** 2 / 2
        return rest + self.a * log_x - self.b * x if self.family == "gamma" else rest
