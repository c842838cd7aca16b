"""The covariates of a design: constant, listed, random or stepped."""

from collections.abc import Mapping
from typing import Annotated, Self
from zlib import crc32

import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter, model_validator

from simstudy.contract import Count, Floats, Label, OneOrMore, Positive, Probability, Real, Settings
from simstudy.data.records.life_test import COLUMNS
from simstudy.generators.causes import in_order
from simstudy.models.parameters import Range
from simstudy.models.regression import StepList
from simstudy.models.settings import by_form

FORMS = ("values", "normal", "uniform", "bernoulli", "steps")
_TYPICAL_SDS = 2
#: An average over random covariates is taken over about so many units, and at most the second.
_AVERAGED_UNITS, _MOST_AVERAGED = 512, 4096


class Covariate(Settings):
    """A unit's or a system's x. A formula may name it, or else it has an effect.

    Attributes
    ----------
    values, normal, uniform, bernoulli
        The units take the values in turn, or draw from a law: a normal one by mean and SD.
    fixed
        Draw them once, for all replications. A number chooses another such draw.
    steps
        Pairs of an age and the value from then on.
    effect, time_effect
        exp(``effect`` x) multiplies the hazard, and exp(``time_effect`` x) the lifetime.
    """

    effect: Real | None = None
    time_effect: Real | None = None
    values: Annotated[tuple[Real, ...], OneOrMore, Field(min_length=1)] | None = None
    normal: tuple[Real, Positive] | None = None
    uniform: tuple[Real, Real] | None = None
    bernoulli: Probability | None = None
    steps: StepList | None = None
    fixed: bool | Count = False

    @model_validator(mode="after")
    def _keys_combine(self) -> Self:
        if len(self.forms) > 1:
            raise ValueError(f"give one of {', '.join(FORMS[:-1])} and {FORMS[-1]}.")
        if self.uniform and self.uniform[0] >= self.uniform[1]:
            raise ValueError("give the lower end of uniform first, and a higher one after it.")
        if self.fixed and (self.values or self.steps):
            raise ValueError("fixed concerns a random covariate. Leave it out.")
        return self

    @property
    def forms(self) -> list[str]:
        """The keys that give its values: one, unless each sample is to give its own."""
        return [form for form in FORMS if getattr(self, form) is not None]

    @property
    def range(self) -> Range:
        """The low and high values that it typically takes."""
        if self.normal:
            mean, sd = self.normal
            return mean - _TYPICAL_SDS * sd, mean + _TYPICAL_SDS * sd
        stepped = [value for _, value in self.steps or ()]
        values = self.values or self.uniform or stepped or (0.0, 1.0)
        return min(values), max(values)

    @property
    def varies(self) -> bool:
        """Whether units differ in it."""
        return self.steps is None and self.range[0] < self.range[1]

    @property
    def is_random(self) -> bool:
        """Whether each replication draws it anew."""
        return not (self.values or self.steps or self.fixed)

    @property
    def high_factor(self) -> float:
        """About the most that its ``effect`` multiplies an intensity by."""
        with np.errstate(over="ignore"):
            return float(np.exp((self.effect or 0.0) * np.array(self.range)).max())

    def draw(self, rng: np.random.Generator, size: int, units: int, name: str = "") -> Floats:
        """Return the x of each unit, data set after data set. If it has steps, at the age 0."""
        if self.is_random:
            return self._random(rng, size * units)
        if self.fixed:  # A larger design begins with the same values.
            own = np.random.default_rng([int(self.fixed), crc32(name.encode())])
            return np.tile(self._random(own, units), size)
        listed = self.values or [value for _, value in self.steps or ()][:1]
        return np.tile(np.resize(np.array(listed, dtype=float), units), size)

    def at(self, ages: Floats) -> Floats:
        """Return the value that its steps give it up to each age."""
        since, values = np.transpose(self.steps or ())
        return np.asarray(values[np.searchsorted(since[1:], ages)])

    def _random(self, rng: np.random.Generator, count: int) -> Floats:
        if self.normal:
            return rng.normal(*self.normal, count)
        if self.uniform:
            return rng.uniform(*self.uniform, count)
        return (rng.random(count) < (self.bernoulli or 0)).astype(float)


def _apart_from_columns(covariates: dict[str, object]) -> dict[str, object]:
    for name in covariates.keys() & set(COLUMNS):
        raise ValueError(f"the data have their own '{name}'. Give the covariate another name.")
    return covariates


#: Each is a `Covariate`, or one number for all units.
Covariates = Annotated[
    dict[
        Label,
        Annotated[
            Covariate | float,
            by_form(mapping=Covariate.model_validate, other=TypeAdapter(Real).validate_python),
        ],
    ],
    AfterValidator(in_order),
]
CovariatesOfLives = Annotated[Covariates, AfterValidator(_apart_from_columns)]


def as_covariates(setting: Mapping[str, Covariate | float] | None) -> dict[str, Covariate]:
    """Return a `Covariate` for each entry of the setting."""
    return {
        name: each if isinstance(each, Covariate) else Covariate(values=(each,))
        for name, each in (setting or {}).items()
    }


def representative(
    covariates: Mapping[str, Covariate], units: int
) -> tuple[dict[str, Floats], Floats]:
    """Return some units' covariates with weights, to average over a design.

    A random one is stratified, as in a Latin hypercube.
    """
    any_random = any(each.is_random for each in covariates.values())
    copies = -(-_AVERAGED_UNITS // units) if any_random else 1
    rng, count, columns = np.random.default_rng(0), min(copies * units, _MOST_AVERAGED), []
    for name, each in covariates.items():
        if each.is_random:
            many = np.sort(each.draw(rng, _MOST_AVERAGED // 16, count))
            columns.append(rng.permutation(many.reshape(count, -1)[:, _MOST_AVERAGED // 32]))
        else:
            columns.append(each.draw(rng, copies, units, name)[:count])
    rows, counts = np.unique(np.reshape(columns, (-1, count)).T, axis=0, return_counts=True)
    return dict(zip(covariates, rows.T, strict=True)), counts / count
