"""What the two general generators share: a model from laws, definitions, covariates and samples."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self, TypeVar
from zlib import crc32

from pydantic import AfterValidator, Field, ValidationError

from simstudy.contract import Label, Real, Settings
from simstudy.errors import InputError, naming
from simstudy.generators.causes import in_order
from simstudy.generators.covariates import FORMS, Covariate, Covariates, as_covariates
from simstudy.models.estimands import EstimandList
from simstudy.models.mechanism import Mechanism
from simstudy.models.model import (
    SOLE,
    Laws,
    Model,
    refuse_unused,
    require_few_parameters,
    require_steps,
)
from simstudy.models.regression import EFFECT, TIME_EFFECT, Definitions, Exposure, Regression
from simstudy.models.settings import Ends, as_distribution, as_law
from simstudy.models.truths import Truths

MAX_SAMPLES = 100

_Sample = TypeVar("_Sample")


def _labelled(samples: dict[str, _Sample]) -> dict[str, _Sample]:
    if not 2 <= len(samples) <= MAX_SAMPLES:
        raise ValueError(f"give from 2 to {MAX_SAMPLES} of them. A single one needs no samples.")
    for label in samples:
        if not f"_{label}".isidentifier():
            raise ValueError(f"the label '{label}' may hold only letters, digits and _.")
    return in_order(samples)


Samples = Annotated[dict[Label, _Sample], AfterValidator(_labelled)]


class Modelled(Settings):
    """The settings of a model. A subclass adds its law, its ``causes`` and its ``samples``.

    Attributes
    ----------
    parameters
        The values of those that all causes and samples share.
    define, bounds
        Names in the law with a number or formula for each; and the bounds of any new names.
    exposure
        What a step of a covariate keeps: the "cumulative" hazard, or the age, for "hazard".
    covariates
        Name -> its values or its law, and any effect.
    estimands
        What is estimated beside the parameters, such as mean, reliability@5 or quantile@0.1.
    """

    #: The setting that holds the law.
    law_key: ClassVar[str]
    #: Whether an effect on the hazard stays outside the laws, where it can.
    has_factors: ClassVar[bool] = False

    parameters: dict[str, Real] | None = None
    define: Definitions = Field(default={})
    bounds: dict[str, Ends] = Field(default={})
    covariates: Covariates | None = None
    exposure: Exposure = "cumulative"
    estimands: EstimandList = ()

    @cached_property
    def _parts(self) -> dict[str, Self]:
        """A generator for each sample, with this one's settings wherever it has none of its own."""
        parts, unused = {}, []
        for label, sample in (getattr(self, "samples", None) or {}).items():
            own = {key: value for key, value in sample if value is not None}
            own["parameters"] = {**(self.parameters or {}), **(sample.parameters or {})}
            own["covariates"] = _overlaid(self._covariates, sample.covariates, label)
            settings = {key: getattr(self, key) for key in self.model_fields_set}
            settings |= own | {"samples": None, "estimands": ()}
            with naming(f"samples.{label}"):
                draft = self.model_construct(**settings)
                unused.append(draft._unused - {f"parameters.{x}" for x in sample.parameters or ()})
                for key, _, name in (each.partition(".") for each in unused[-1]):
                    settings[key] = {x: value for x, value in settings[key].items() if x != name}
                parts[label] = self._validated(settings)
            unused[-1] |= self._overridden_by(sample)
        for key in sorted(set.intersection(*unused)) if parts else ():
            raise InputError(
                f"{key}: no sample has a use for it. Remove it, or set it within a sample."
            )
        if len({tuple(part._covariates) for part in parts.values()}) > 1:
            raise InputError("samples: give every sample the same covariates.")
        return parts

    def _overridden_by(self, sample: Any) -> set[str]:
        """Return the keys of those settings in place of which a sample has its own."""
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        own = {key for key, value in sample if value is not None} - {"parameters", "covariates"}
        values = (self.parameters or {}).keys() & (sample.parameters or {}).keys()
        drawn = {name for name, each in self._covariates.items() if each.forms}
        return (
            given & own
            | {f"parameters.{name}" for name in values}
            | {f"covariates.{name}" for name in drawn & (sample.covariates or {}).keys()}
        )

    @classmethod
    def _validated(cls, settings: Mapping[str, Any]) -> Self:
        try:
            return cls(**settings)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(str(first.get("ctx", {}).get("error", first["msg"]))) from None

    @cached_property
    def _covariates(self) -> dict[str, Covariate]:
        return as_covariates(self.covariates)

    @cached_property
    def _effects(self) -> dict[tuple[str, str], float]:
        """The value of each kind of effect of each covariate."""
        return {
            (kind, name): value
            for kind in (EFFECT, TIME_EFFECT)
            for name, each in self._covariates.items()
            if (value := getattr(each, kind)) is not None
        }

    @cached_property
    def _factored(self) -> tuple[Regression, tuple[str, ...]]:
        """What goes into the laws, and the covariates whose effects are factors instead."""
        covariates = self._covariates
        steps = tuple((name, each.steps) for name, each in covariates.items() if each.steps)
        terms = tuple(self.define.items()), tuple(self.bounds.items()), tuple(covariates)
        whole = Regression(*terms, tuple(self._effects), steps, self.exposure)
        return whole.factored() if self.has_factors else (whole, ())

    @property
    def _regression(self) -> Regression:
        return self._factored[0]

    @cached_property
    def _causes(self) -> dict[str, Any]:
        """The settings that hold each cause's law."""
        key, causes = self.law_key, getattr(self, "causes", None)
        if causes and getattr(self, key):
            raise InputError(
                f"with causes, each has its own {key}. "
                "Remove the outer one, or set it to null if it is inherited."
            )
        if not (causes or getattr(self, key)):
            raise InputError(f"give {key} and parameters, or causes.")
        return dict(causes or {SOLE: self})

    @cached_property
    def _laws(self) -> Laws:
        read = as_distribution if self.law_key == "distribution" else as_law
        laws = []
        for label, cause in self._causes.items():
            with naming(label and f"causes.{label}"):
                law = self._regression.applied(read(getattr(cause, self.law_key)), label)
            laws.append((label, law))
        return tuple(laws)

    @cached_property
    def _values(self) -> dict[str, dict[str, float]]:
        """Each cause's values for its law: its own, and else those that are shared."""
        effects = {f"{kind}_{x}": self._effects[kind, x] for kind, x in self._regression.effects}
        top, found = self.parameters or {}, {}
        for label, law in self._laws:
            found[label] = effects | {x: top[x] for x in law.parameters if x in top}
            found[label] |= self._causes[label].parameters or {}
            found[label] |= {x: top[key] for x in law.parameters if (key := f"{x}_{label}") in top}
        return found

    @cached_property
    def _shared(self) -> frozenset[tuple[str, str]]:
        """The pairs of a cause and a parameter whose value is not its own."""
        return frozenset(
            (label, name)
            for label, law in self._laws
            for name in law.parameters
            if label
            and name not in (self._causes[label].parameters or ())
            and f"{name}_{label}" not in (self.parameters or ())
        )

    @cached_property
    def _unused(self) -> set[str]:
        """The keys among parameters, definitions and bounds that no law has a use for."""
        used = {name for _, name in self._shared}
        for label, law in self._laws:
            used |= {f"{name}_{label}" if label else name for name in law.parameters}
        unused = {f"parameters.{name}" for name in self.parameters or () if name not in used}
        return unused | self._regression.unused_by(self._laws)

    @property
    def _idle_covariates(self) -> list[str]:
        """Warn of each covariate on which the data do not depend."""
        used = {name for _, law in self._laws for name in law.covariates}
        return [
            f"no formula names the covariate {name}, and it has no effect. If it is meant to have "
            "none, give it effect: 0 or time_effect: 0."
            for name, each in self._covariates.items()
            if name not in used and each.effect is None
        ]

    def _model_of_laws(self, *, cure: bool = False) -> tuple[Model, dict[str, float]]:
        """Check the laws; return their model, and their values by its names."""
        for name, each in self._covariates.items():
            if not each.forms:
                raise InputError(f"covariates.{name}: give one of {', '.join(FORMS)}.")
        for name in (self.parameters or {}).keys() & {*self.define, *self._covariates}:
            what = "is defined" if name in self.define else "is a covariate"
            raise InputError(f"parameters: '{name}' {what}, so it cannot have a value here.")
        ranges = {name: each.range for name, each in self._covariates.items()}
        model = Model(self._laws, regression=self._regression, shared=self._shared, ranges=ranges)
        model = replace(model, covariates=self._factored[1])
        values = {each.name: self._effects[EFFECT, name] for name, each in model.effects.items()}
        for label, law in self._laws:
            with naming(label and f"causes.{label}"):
                for conditions in model.probes:
                    law.at(conditions).checked(self._values[label], cure=cure)
            values |= {model.name_of(x, label): value for x, value in self._values[label].items()}
        refuse_unused(self._unused, self._laws)
        if self.exposure != "cumulative":
            require_steps([model])
        return model, values

    @cached_property
    def _mechanism(self) -> Mechanism:
        """The model with its values. Without samples, it is the subclass's `_own_mechanism`."""
        if not self._parts:
            return self._own_mechanism()
        models, values = [], dict[str, float]()
        for label, part in self._parts.items():
            mechanism, own = part._mechanism, self.samples[label].parameters or {}  # type: ignore[attr-defined]
            models.append(mechanism.model.with_own(label, own))
            values |= models[-1].parameters.named(mechanism.values)
        model = Model.joined(models)
        require_few_parameters(model)
        return Mechanism(model, model.parameters.point(values))

    def _own_mechanism(self) -> Mechanism:
        raise NotImplementedError

    @cached_property
    def _truths(self) -> Truths:
        return Truths(self._mechanism, self.estimands)


def _overlaid(
    common: Mapping[str, Covariate], own: Mapping[str, Covariate | float] | None, label: str
) -> dict[str, Covariate]:
    """Give a sample its own values for the covariates. An effect is that of all samples."""
    found = dict(common)
    for name, each in as_covariates(own).items():
        if each.effect is not None or each.time_effect is not None:
            raise InputError(
                f"samples.{label}.covariates.{name}: an effect is common to all samples, so give "
                "it under the generator's covariates."
            )
        effects = common[name].model_dump(include={EFFECT, TIME_EFFECT}) if name in common else {}
        found[name] = each.model_copy(update=effects)
    for name, each in found.items():
        if each.fixed:  # Each sample has a draw of its own.
            found[name] = each.model_copy(update={"fixed": each.fixed + crc32(label.encode())})
    return in_order(found)
