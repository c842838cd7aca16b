"""The prior of one parameter, and a joint prior by formula."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import TypeAdapter, ValidatorFunctionWrapHandler, WrapValidator

from simstudy.contract import Floats, Ints, Real, also_takes
from simstudy.errors import InputError, suggest
from simstudy.models.formula import Node, parse
from simstudy.models.parameters import POSITIVE, REAL, Range, log_slopes, to_bounded

from ..problem import Problem

#: The log of a density in the parameters themselves, at unbounded points of some data sets.
LogDensity = Callable[[Floats, Ints], Floats]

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
_EACH = TypeAdapter(dict[str, PriorSetting])


@also_takes({"type": "number"})
def _priors(given: Any, _: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(given, str | int | float) and not isinstance(given, bool):
        parse(str(given))
        return "1" if given == "flat" else str(given)
    return _EACH.validate_python(given)


#: One for each parameter; or a joint one, by its name or as a formula.
Priors = Annotated[dict[str, PriorSetting] | str, WrapValidator(_priors)]


def by_formula(text: str, problem: Problem) -> LogDensity:
    """Return a joint prior that is typed in the model's parameters."""
    tree, known = parse(text), problem.model.parameters
    for name in tree.names:
        if name not in known:
            advice = suggest(name, [*known, "jeffreys", "jeffreys_complete"], slips_only=True)
            raise InputError(f"'{name}' is not a parameter. {advice}")

    def log_density(u: Floats, sets: Ints) -> Floats:
        values = dict(zip(known, problem.mechanism(u).values.T, strict=True))
        logs = {name: p.of(problem.full(u)) for name, p in known.items() if p.bounds == POSITIVE}
        return np.asarray(_log(tree, values, logs) + np.zeros(len(u)))

    trials = np.vstack([each * problem.trial_points for each in (1, 4, -4)])
    with np.errstate(all="ignore"):
        found = log_density(trials, np.zeros(len(trials), np.int64))
    for point in problem.free.to_bounded(trials[np.isnan(found) | ~(found > -np.inf).any()]):
        values = ", ".join(f"{name} = {x:.3g}" for name, x in problem.free.named(point).items())
        raise InputError(f"the formula is not above 0 at {values}. To cut a range, set bounds.")
    return log_density


def _log(node: Node, values: Mapping[str, Floats], logs: Mapping[str, Floats]) -> Any:
    """Take the logarithm of a product part by part, since a density underflows in its tails."""
    match node.operation, node.operands:
        case "name", _ if node.name in logs:
            return logs[node.name]
        case "exp", (exponent,):
            return exponent.evaluate(values)
        case "sqrt", (inner,):
            found = _log(inner, values, logs) / 2
        case "*" | "/", (left, right):
            found = _log(left, values, logs) + _log(right, values, logs) * (
                1 if node.operation == "*" else -1
            )
        case "^", (base, exponent):
            found = exponent.evaluate(values) * _log(base, values, logs)
        case _:
            return np.log(node.evaluate(values))
    # A part may be negative where the whole is not.
    return (
        np.where(np.isnan(found), np.log(node.evaluate(values)), found)
        if np.isnan(found).any()
        else found
    )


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
        log_slope = log_slopes(v[:, None], [self.range])[:, 0]
        if self.family in ("flat", "uniform"):
            return log_slope
        x = to_bounded(v[:, None], [self.range])[:, 0]
        if self.family == "normal":
            return np.asarray(log_slope - ((x - self.a) / self.b) ** 2 / 2)
        log_x = v if self.range == POSITIVE else np.log(x)
        rest: Floats = log_slope - log_x
        if self.family == "lognormal":
            return rest - ((log_x - self.a) / self.b) ** 2 / 2
        return rest + self.a * log_x - self.b * x if self.family == "gamma" else rest
