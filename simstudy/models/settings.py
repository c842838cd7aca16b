"""How a study names a law, or types one."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from simstudy.contract import Settings
from simstudy.errors import InputError, look_alike, suggest
from simstudy.models.built_in import DISTRIBUTIONS, INTENSITIES
from simstudy.models.formula import parse
from simstudy.models.law import Law
from simstudy.models.parameters import POSITIVE, REAL, Range

MAX_PARAMETERS = 8  # A kernel holds every second derivative, so it grows as the square of this.
_KINDS = ("survival", "cdf", "cumulative_hazard", "mean")
_USUAL_KIND = {"distribution": "survival", "intensity": "mean", "law": "cumulative_hazard"}
#: Rates that a law might be typed by, each with the key of its integral.
_RATES = {
    "pdf": "cdf",
    "density": "cdf",
    "hazard": "cumulative_hazard",
    "intensity": "cumulative_hazard",
}


def _words_as_range(given: object) -> object:
    words = {"real": REAL, "positive": POSITIVE}
    if isinstance(given, str) and given not in words:
        raise ValueError("should be real, positive or [LOWER, UPPER]")
    return words[given] if isinstance(given, str) else given


def _increasing(ends: Range) -> Range:
    if not ends[0] < ends[1]:
        raise ValueError("give the lower end first, and a higher one after it")
    return ends


# JSON has no infinity, so that is written as text, which reads back as a number.
_End = Annotated[
    float,
    Field(allow_inf_nan=True),
    PlainSerializer(lambda end: end if math.isfinite(end) else str(end)),
]
Ends = Annotated[tuple[_End, _End], BeforeValidator(_words_as_range), AfterValidator(_increasing)]


class Formula(Settings):
    """A law as one formula in ``t``. Every other name in it is a parameter."""

    survival: str | None = None
    cdf: str | None = None
    cumulative_hazard: str | None = None
    mean: str | None = None
    bounds: dict[str, Ends] = Field(default={})
    support: Ends = POSITIVE

    @model_validator(mode="after")
    def _readable(self) -> Self:
        as_law(self)
        return self

    def __hash__(self) -> int:
        return hash(as_law(self))


def as_law(setting: str | Formula) -> Law:
    """Return the law that a `Distribution` or an `Intensity` stands for.

    >>> as_law(Formula(cumulative_hazard="lambda * (exp(t^beta) - 1)")).parameters
    ('lambda', 'beta')
    """
    if isinstance(setting, str):
        return {**DISTRIBUTIONS, **INTENSITIES}[setting]
    kinds = [kind for kind in _KINDS if getattr(setting, kind) is not None]
    if len(kinds) != 1:
        raise InputError(
            "give one formula: survival, cdf or cumulative_hazard, or mean for an intensity."
        )
    text = getattr(setting, kinds[0])
    tree = parse(text)
    parameters = tuple(name for name in tree.names if name != "t")
    if "t" not in tree.names:
        raise InputError("the formula must use the time, which is called t.")
    if not 1 <= len(parameters) <= MAX_PARAMETERS:
        raise InputError(
            f"the formula has {len(parameters)} parameters, and must have 1 to {MAX_PARAMETERS}."
        )
    for name in parameters:
        if difference := look_alike(name, tree.names):
            raise InputError(f"two names only look the same: {difference}. Type both alike.")
    for name in setting.bounds:
        if name not in parameters:
            advice = suggest(name, parameters, slips_only=True)
            raise InputError(f"bounds: '{name}' is not a parameter. {advice}")
    if any(node.operation == "gamma_cdf" and "t" in node.operands[1].names for node in tree.walk()):
        raise InputError("the shape in gamma_cdf(x, shape) must not depend on t.")
    if setting.support[0] < 0:
        raise InputError("support: times cannot be negative, so start it at 0 or later.")
    if kinds == ["mean"] and setting.support != POSITIVE:
        raise InputError("support: a mean function holds for all t > 0, so leave this out.")
    bounds = tuple(setting.bounds.get(name, POSITIVE) for name in parameters)
    return Law(" ".join(text.split()), kinds[0], text, parameters, bounds, setting.support)


def by_form(*, mapping: Callable[[Any], Any], other: Callable[[Any], Any]) -> BeforeValidator:
    """Validate a value as the form that it has: a union would report the errors of both."""
    return BeforeValidator(
        lambda value: mapping(value) if isinstance(value, Mapping | Settings) else other(value)
    )


def _law(given: Any, _: ValidatorFunctionWrapHandler, *, role: str) -> str | Formula:
    """Validate the name or the formula of a law. Messages call it by its ``role``."""
    only_lifetimes = role == "distribution"
    if isinstance(given, dict | Formula):
        if isinstance(given, dict) and (rates := [key for key in given if key in _RATES]):
            integral = _RATES[rates[0]]
            if rates[0] == "intensity" and not only_lifetimes:
                integral = "mean"
            raise InputError(
                f"a law cannot be given by its {rates[0]}. Type the integral of that from 0 to t, "
                f"under the key {integral}."
            )
        formula = Formula.model_validate(given)
        if formula.mean is not None and only_lifetimes:
            raise InputError("a distribution needs survival, cdf or cumulative_hazard, not mean.")
        return formula
    known = list(DISTRIBUTIONS) if only_lifetimes else [*INTENSITIES, *DISTRIBUTIONS]
    if given not in known:
        raise InputError(
            f"unknown {role} {given!r:.80}. {suggest(str(given), known, slips_only=True)} "
            f'Type your own as {{{_USUAL_KIND[role]}: "a formula in t"}}.'
        )
    return str(given)


Distribution = Annotated[str | Formula, WrapValidator(partial(_law, role="distribution"))]
Intensity = Annotated[str | Formula, WrapValidator(partial(_law, role="intensity"))]
#: Either, for a setting that is read before it is known whether the data are lifetimes.
AnyLaw = Annotated[str | Formula, WrapValidator(partial(_law, role="law"))]
