"""How a study names a law, or types one."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from simstudy.contract import Settings, also_takes
from simstudy.errors import InputError, look_alike, suggest
from simstudy.models.built_in import DISTRIBUTIONS, INTENSITIES
from simstudy.models.compiler.interface import KINDS
from simstudy.models.formula import Node, parse
from simstudy.models.law import Law
from simstudy.models.parameters import POSITIVE, REAL, Range
from simstudy.models.supports import End, shown_support, with_support

log = logging.getLogger("simstudy")

MAX_PARAMETERS = 20  # A kernel holds every second derivative, so it grows as the square of this.
MAX_KINKS = 5  # Each may double the smooth pieces, and a kernel holds them all.
_USUAL_KIND = {"distribution": "survival", "intensity": "mean", "law": "cumulative_hazard"}


@also_takes({"enum": ["real", "positive"]})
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
    WithJsonSchema({"type": ["number", "string"]}),
]
Ends = Annotated[tuple[_End, _End], BeforeValidator(_words_as_range), AfterValidator(_increasing)]


def _number_or_formula(given: object) -> End:
    if isinstance(given, str) and given.strip("+-.").lower() != "inf":
        return given if (constant := parse(given).constant) is None else constant
    return _END.validate_python(given.replace(".", "") if isinstance(given, str) else given)


def _in_order(ends: tuple[End, End]) -> tuple[End, End]:
    start, end = ends
    return ends if isinstance(start, str) or isinstance(end, str) else _increasing((start, end))


_END: TypeAdapter[float] = TypeAdapter(_End)
_SupportEnd = Annotated[
    End,
    PlainValidator(_number_or_formula),
    PlainSerializer(lambda end: end if isinstance(end, str) or math.isfinite(end) else str(end)),
    WithJsonSchema({"type": ["number", "string"]}),
]
Support = Annotated[
    tuple[_SupportEnd, _SupportEnd], BeforeValidator(_words_as_range), AfterValidator(_in_order)
]


class Formula(Settings):
    """A law as one formula in its ``variable``, in which every other name is a parameter.

    With ``discrete`` it is the whole part of that law, or of the built-in one with this ``name``.
    """

    survival: str | None = None
    cdf: str | None = None
    cumulative_hazard: str | None = None
    mean: str | None = None
    hazard: str | None = None
    intensity: str | None = None
    density: str | None = None
    pdf: str | None = None
    quantile: str | None = None
    pmf: str | None = None
    name: str | None = None
    discrete: bool = False
    variable: str | None = None
    bounds: dict[str, Ends] = Field(default={})
    support: Support = POSITIVE

    @model_validator(mode="after")
    def _readable(self) -> Self:
        as_law(self)  # Whether it can be compiled shows only once its definitions are known.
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
    keys = [key for key in (*KINDS, "pdf", "name") if getattr(setting, key) is not None]
    if len(keys) != 1:
        raise InputError(
            "give one formula: survival, cdf, density, hazard, cumulative_hazard, quantile or pmf; "
            "or for repairable systems, mean or intensity."
        )
    if setting.name is not None:
        return _built_in(setting.name, setting)
    text, kind = getattr(setting, keys[0]), "density" if keys == ["pdf"] else keys[0]
    variable = setting.variable or ("u" if kind == "quantile" else "t")
    parameters = _parameters(setting, parse(text), variable)
    bounds = tuple(setting.bounds.get(name, POSITIVE) for name in parameters)
    law = Law(" ".join(text.split()), kind, text, parameters, bounds, variable=variable)
    if law.is_intensity and setting.support != POSITIVE:
        raise InputError("support: a mean function holds for all t > 0, so leave this out.")
    return with_support(replace(law, discrete=setting.discrete or kind == "pmf"), setting.support)


def as_distribution(setting: str | Formula) -> Law:
    """Return the law of a lifetime. If it is typed without a support, its formula may show one.

    >>> as_distribution(Formula(survival="exp(-((t - g) / s)^k)")).ends
    ('g', '')
    """
    law = as_law(setting)
    is_open = isinstance(setting, Formula) and not setting.name and setting.support == POSITIVE
    return _with_shown_support(law) if is_open else law


@lru_cache(maxsize=64)
def _with_shown_support(law: Law) -> Law:
    if law.variable not in law.tree.names or (support := shown_support(law)) == POSITIVE:
        return law
    start, end = (each if isinstance(each, str) else f"{each:g}" for each in support)
    log.info("By its formula, the support of %.70s is from %s to %s.", law.name, start, end)
    return with_support(law, support)


def _built_in(name: str, setting: Formula) -> Law:
    if name not in DISTRIBUTIONS:
        advice = suggest(name, DISTRIBUTIONS, slips_only=True)
        raise InputError(f"name: unknown distribution {name!r:.80}. {advice}")
    if setting.variable or setting.bounds or setting.support != POSITIVE:
        raise InputError("a built-in law has its own variable, bounds and support: leave them out.")
    law = DISTRIBUTIONS[name]
    if law.discrete or not setting.discrete:
        return law
    return with_support(replace(law, name=f"discrete_{name}", discrete=True), law.written_ends)


def _parameters(setting: Formula, tree: Node, variable: str) -> tuple[str, ...]:
    """Return the names in a formula and its support, some of which may yet be defined."""
    in_ends = [name for end in setting.support if isinstance(end, str) for name in parse(end).names]
    if variable in in_ends:
        raise InputError(f"support: its ends may hold parameters, but not {variable}.")
    parameters = tuple(dict.fromkeys(name for name in (*tree.names, *in_ends) if name != variable))
    for name in setting.bounds:
        if name not in parameters:
            advice = suggest(name, parameters, slips_only=True)
            raise InputError(f"bounds: '{name}' is not a parameter. {advice}")
    return parameters


def require_compilable(law: Law) -> Law:
    """Refuse a formula that is no function of its variable, or is too much for a kernel."""
    tree, variable = law.tree, law.variable
    if variable not in tree.names:
        meaning = "probability" if law.kind == "quantile" else "time"
        raise InputError(
            f"the formula must use the {meaning}, which is called {variable}. "
            "If yours has another name, give that as variable."
        )
    if len(tree.kinks) > MAX_KINKS:
        raise InputError(
            f"the formula has {len(tree.kinks)} different calls of abs, min and max; "
            f"the limit is {MAX_KINKS}."
        )
    if not 1 <= len(law.parameters) <= MAX_PARAMETERS:
        raise InputError(
            f"the formula has {len(law.parameters)} parameters, and must have 1 to "
            f"{MAX_PARAMETERS}."
        )
    for name in law.parameters:
        if difference := look_alike(name, (*tree.names, *law.parameters)):
            raise InputError(f"two names only look the same: {difference}. Type both alike.")
    for node in tree.walk():
        is_cdf = node.operation in ("gamma_cdf", "beta_cdf")
        if is_cdf and any(variable in shape.names for shape in node.operands[1:]):
            raise InputError(f"a shape in {node.operation}(x, ...) must not depend on {variable}.")
    return law


def by_form(*, mapping: Callable[[Any], Any], other: Callable[[Any], Any]) -> BeforeValidator:
    """Validate a value as the form that it has: a union would report the errors of both."""
    return BeforeValidator(
        lambda value: mapping(value) if isinstance(value, Mapping | Settings) else other(value)
    )


def _law(given: Any, _: ValidatorFunctionWrapHandler, *, role: str) -> str | Formula:
    """Validate the name or the formula of a law. Messages call it by its ``role``."""
    only_lifetimes = role == "distribution"
    if isinstance(given, dict | Formula):
        formula = Formula.model_validate(given)
        if role == "intensity":
            require_intensity(as_law(formula))
        if (law := as_law(formula)).is_intensity and only_lifetimes:
            instead = "cumulative_hazard" if law.kind == "mean" else "hazard"
            raise InputError(
                f"{law.kind} is for repairable systems. For a lifetime, use {instead}."
            )
        return formula
    known = list(DISTRIBUTIONS) if only_lifetimes else [*INTENSITIES, *DISTRIBUTIONS]
    if given not in known:
        raise InputError(
            f"unknown {role} {given!r:.80}. {suggest(str(given), known, slips_only=True)} "
            f'Type your own as {{{_USUAL_KIND[role]}: "a formula in t"}}.'
        )
    if role == "intensity":
        require_intensity(as_law(given))
    return str(given)


def require_intensity(law: Law) -> Law:
    """Refuse a law that cannot be that of a repairable system."""
    if law.discrete or not law.is_positive:
        why = "is discrete" if law.discrete else "allows times below 0"
        raise InputError(f"{law.name:.70} {why}, so it cannot be that of a repairable system.")
    return law


_Name = Annotated[str, WithJsonSchema({"enum": list(DISTRIBUTIONS)})]
_AnyName = Annotated[str, WithJsonSchema({"enum": [*INTENSITIES, *DISTRIBUTIONS]})]
Distribution = Annotated[_Name | Formula, WrapValidator(partial(_law, role="distribution"))]
Intensity = Annotated[_AnyName | Formula, WrapValidator(partial(_law, role="intensity"))]
#: Either, for a setting that is read before it is known whether the data are lifetimes.
AnyLaw = Annotated[_AnyName | Formula, WrapValidator(partial(_law, role="law"))]
