"""A model: its samples, causes, laws, repair and frailty, without data or values.

A generator draws from a model and an estimator fits one. Both find every parameter through it, so
the order of a point is written here alone.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from simstudy.contract import Floats, Ints, Mask
from simstudy.errors import InputError, suggest
from simstudy.models.law import Law
from simstudy.models.parameters import POSITIVE, REAL, UNIT, Parameter, Parameters, Range, entries
from simstudy.models.regression import EFFECT, Regression
from simstudy.models.repairs import RepairKind
from simstudy.models.settings import MAX_PARAMETERS

#: The label of a model's only law, whose parameters keep their own names.
SOLE = ""

Laws = tuple[tuple[str, Law], ...]


@dataclass(frozen=True)
class Cause:
    """A law within a model. ``parameters`` are the model's for it, in the law's own order."""

    label: str
    law: Law
    parameters: tuple[Parameter, ...]

    @cached_property
    def places(self) -> tuple[int, ...]:
        """Where its parameters lie in the model's points."""
        return tuple(parameter.place for parameter in self.parameters)

    @cached_property
    def columns(self) -> slice | list[int]:
        """The same as an index, which copies nothing where they lie side by side."""
        run = range(self.places[0], self.places[0] + len(self.places))
        return slice(run.start, run.stop) if tuple(run) == self.places else list(self.places)

    def of(self, points: Floats) -> Floats:
        """Return the law's own points."""
        return points[..., self.columns]

    def entries(self, rows: Mask | Ints) -> tuple[Any, ...]:
        """Return the index of its entries in some rows of an array (n, P)."""
        return entries(rows, self.parameters)

    def with_effects(self, effects: Mapping[str, Parameter]) -> "Cause":
        """Return the cause with some covariates' factors written into its law."""
        law = replace(
            self.law,
            parameters=(*self.law.parameters, *(each.name for each in effects.values())),
            bounds=(*self.law.bounds, *(each.bounds for each in effects.values())),
            covariates=tuple(dict.fromkeys([*self.law.covariates, *effects])),
            effects=(*self.law.effects, *((EFFECT, name) for name in effects)),
        )
        return Cause(self.label, law, (*self.parameters, *effects.values()))

    def held(self, fixed: Mapping[str, float]) -> dict[int, float]:
        """Return those of some named values that are its own, by their places in the law."""
        return {j: fixed[p.name] for j, p in enumerate(self.parameters) if p.name in fixed}


@dataclass(frozen=True)
class Model:
    """Independent causes whose cumulative hazards add up; for systems, also what acts on them.

    Attributes
    ----------
    laws
        Each cause's label and law. A parameter is named NAME_LABEL, or NAME for the `SOLE` law.
    repair
        What a repair does, with the parameter ``rho`` if it is imperfect; None for lifetimes.
    maintained
        Whether there is preventive maintenance, whose efficiency is ``rho_pm``.
    covariates
        The names of those that multiply a system's intensity by exp(``effect_NAME`` x).
    frailty
        Whether a random factor of variance ``eta`` multiplies it too.
    regression
        What has been applied to the laws.
    shared
        The pairs of a cause and a parameter that do not get its label, and so are common.
    sample, own
        The sample that the model is of; and its own parameters, each with their name in the whole.
    samples
        The model of each sample. If they differ, this one has no laws, and joins theirs.
    ranges
        The low and high values that each covariate typically takes in the design.

    Examples
    --------
    >>> from simstudy.models.built_in import INTENSITIES
    >>> laws = ("pump", INTENSITIES["power_law"]), ("valve", INTENSITIES["constant"])
    >>> model = Model(laws, RepairKind(type="ara"), frailty=True)
    >>> list(model.parameters)
    ['shape_pump', 'scale_pump', 'rate_valve', 'rho', 'eta']
    >>> model.causes[1].places, model.eta.place
    ((2,), 4)
    """

    laws: Laws
    repair: RepairKind | None = None
    maintained: bool = False
    covariates: tuple[str, ...] = ()
    frailty: bool = False
    regression: Regression = field(default=Regression(), compare=False)
    shared: frozenset[tuple[str, str]] = frozenset()
    sample: str = field(default=SOLE, compare=False)
    own: frozenset[tuple[str, str]] = frozenset()
    samples: tuple["Model", ...] = ()
    ranges: Mapping[str, Range] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        if self.repair and self.maintained:
            self.repair.check_maintenance()
        rejuvenates = self.maintained or self.repair_type in ("ara", "perfect")
        if rejuvenates and any(law.steps for _, law in self.laws):
            raise InputError(
                "a covariate's steps come at a system's true ages, but this repair or maintenance "
                "puts the intensity at a virtual age. Steps need minimal or ari repair, without "
                "maintenance."
            )
        if len(self.laws) > 1 and any(law.discrete for _, law in self.laws):
            raise InputError(
                "a discrete law cannot be that of a competing cause, as two could strike at once."
            )
        _ = self.parameters

    @classmethod
    def of(cls, law: Law) -> "Model":
        """Return the model of lifetimes from one law."""
        return cls(((SOLE, law),))

    @classmethod
    def joined(cls, samples: Sequence["Model"]) -> "Model":
        """Return the model of independent samples, in which parameters of one name are one."""
        first = samples[0]
        names = dict.fromkeys(name for each in samples for name in each.ranges)
        ends = {name: [end for each in samples for end in each.ranges[name]] for name in names}
        ranges = {name: (min(values), max(values)) for name, values in ends.items()}
        whole: dict[str, Any] = {"sample": SOLE, "samples": tuple(samples), "ranges": ranges}
        if all(each == first for each in samples):
            return replace(first, **whole)
        return replace(first, laws=(), own=frozenset(), **whole)

    def with_own(self, sample: str, names: Collection[str]) -> "Model":
        """Return this model as that of a sample, which has some parameters to itself."""
        own = frozenset((name, parameter_name(name, sample)) for name in names)
        return replace(self, sample=sample, own=own)

    def of_sample(self, label: str) -> "Model":
        """Return the model of one sample. Without samples, it holds for any."""
        return next((each for each in self.samples if each.sample == label), self)

    def name_of(self, name: str, cause: str) -> str:
        """Return the model's name for a parameter of a cause's law."""
        name = name if (cause, name) in self.shared else parameter_name(name, cause)
        return dict(self.own).get(name, name)

    @cached_property
    def parameters(self) -> Parameters:
        """The laws' parameters, cause after cause; then rho, rho_pm, the effects, and eta."""
        if not self.laws:
            every = [each for sample in self.samples for each in sample.parameters.values()]
            return Parameters(_distinct([(each.name, each.bounds) for each in every]))
        keys = [
            (self.name_of(name, label), bounds, SOLE if (label, name) in self.shared else label)
            for label, law in self.laws
            for name, bounds in zip(law.parameters, law.bounds, strict=True)
        ]
        named = _distinct([(name, bounds) for name, bounds, _ in keys])
        if len({(name, owner) for name, _, owner in keys}) > len(named):
            raise InputError("two causes' parameters come to have one name. Rename a cause.")
        further: dict[str, Range] = {}
        if self.repair and self.repair.has_rho:
            further["rho"] = UNIT
        if self.maintained:
            further["rho_pm"] = UNIT
        further |= {f"effect_{name}": REAL for name in self.covariates}
        if self.frailty:
            further["eta"] = POSITIVE
        if taken := dict(named).keys() & further.keys():
            raise InputError(f"the model has its own '{min(taken)}'. Rename it in the formula.")
        return Parameters([*named, *further.items()])

    @cached_property
    def causes(self) -> tuple[Cause, ...]:
        """The laws with their parameters, of all samples."""

        def placed(model: Model, label: str, law: Law) -> Cause:
            names = (model.name_of(name, label) for name in law.parameters)
            return Cause(label, law, tuple(self.parameters[name] for name in names))

        models = (self,) if self.laws else self.samples
        return tuple(dict.fromkeys(placed(each, *pair) for each in models for pair in each.laws))

    def causes_of(self, sample: "Model") -> tuple[Cause, ...]:
        """Return a sample's causes, with the places that their parameters have in this model."""
        return tuple(
            replace(cause, parameters=tuple(self.parameters[p.name] for p in cause.parameters))
            for cause in sample.causes
        )

    def parameters_only_of(self, cause: Cause) -> list[Parameter]:
        """Return those of a cause's parameters that no other cause has."""
        others = {p for other in self.causes if other != cause for p in other.parameters}
        return [p for p in cause.parameters if p not in others]

    @property
    def conditions(self) -> dict[str, float]:
        """The covariates that have one value for all units, at all ages."""
        return {name: low for name, (low, high) in self.ranges.items() if low == high}

    @cached_property
    def probes(self) -> list[dict[str, float]]:
        """Typical conditions: each covariate at either end of its range, and the others midway."""
        middle = {name: (low + high) / 2 for name, (low, high) in self.ranges.items()}
        ends = [(name, end) for name, both in self.ranges.items() for end in both]
        return [middle | {name: end} for name, end in dict.fromkeys(ends)] or [{}]

    def probed(self, law: Law) -> Law:
        """Return a law without its steps, whose conditions list the `probes`."""
        return law.unstepped.at({x: tuple(each[x] for each in self.probes) for x in law.covariates})

    @property
    def labels(self) -> tuple[str, ...]:
        """The causes' labels; none for the `SOLE` law."""
        return tuple(label for label, _ in self.laws if label != SOLE)

    @property
    def discrete(self) -> bool:
        """Whether the times are whole."""
        return any(cause.law.discrete for cause in self.causes)

    @property
    def is_positive(self) -> bool:
        """Whether every time is above 0."""
        return all(cause.law.is_positive for cause in self.causes)

    @property
    def rho(self) -> Parameter | None:
        """The efficiency of a repair. Where there is none, a formula may use that name."""
        return self.parameters["rho"] if self.repair and self.repair.has_rho else None

    @property
    def rho_pm(self) -> Parameter | None:
        """The efficiency of preventive maintenance."""
        return self.parameters["rho_pm"] if self.maintained else None

    @property
    def efficiencies(self) -> tuple[Parameter, ...]:
        """Those of rho and rho_pm that it has."""
        return tuple(filter(None, (self.rho, self.rho_pm)))

    @property
    def effects(self) -> dict[str, Parameter]:
        """Each covariate's coefficient."""
        return {name: self.parameters[f"effect_{name}"] for name in self.covariates}

    @property
    def eta(self) -> Parameter | None:
        """The frailty's variance."""
        return self.parameters["eta"] if self.frailty else None

    @property
    def repair_type(self) -> str:
        """The kind of repair. Lifetimes have none, and their estimands are those of minimal."""
        return self.repair.type if self.repair else "minimal"

    @property
    def is_poisson(self) -> bool:
        """Whether no repair or maintenance bears on a system's intensity."""
        return self.repair_type == "minimal" and not self.maintained

    @property
    def has_factors(self) -> bool:
        """Whether the systems' intensities differ by factors."""
        return bool(self.covariates) or self.frailty

    def without_factors(self) -> "Model":
        """Return the model of a system whose factor is 1. Its parameters keep their places."""
        return replace(self, covariates=(), frailty=False) if self.has_factors else self

    def counterpart(self, name: str) -> str | None:
        """Return the parameter of this name, or the common one of which that is a label's own."""
        labels = [each.sample for each in self.samples] + [cause.label for cause in self.causes]
        shorter = [name.removesuffix(f"_{label}") for label in labels]
        return next((each for each in (name, *shorter) if each in self.parameters), None)

    def comparable_with(self, true: "Model") -> list[str]:
        """Return the parameters that mean what they do in the model that drew the data."""
        different = set[Parameter]()
        for sample in self.samples or (self,):
            true_laws = dict(true.of_sample(sample.sample).laws or true.samples[0].laws)
            for cause in self.causes_of(sample):
                theirs = true_laws.get(cause.label)
                if not (theirs and cause.law.origin.is_same_as(theirs.origin)):
                    different.update(cause.parameters[: len(cause.law.baseline.parameters)])
                different.update(p for p in cause.parameters if not true.counterpart(p.name))
            effects = (self.parameters[p.name] for p in sample.effects.values())
            different.update(p for p in effects if not true.counterpart(p.name))
        # Minimal repair is any kind with rho 0, and perfect repair is ARA with rho 1.
        kinds = true.repair_type, self.repair_type
        if self.rho and kinds[0] not in ("minimal", kinds[1]) and kinds != ("perfect", "ara"):
            different.add(self.rho)
        return [name for name, each in self.parameters.items() if each not in different]


def require_few_parameters(joined: Model, advice: str = "") -> None:
    """Refuse samples that together have more parameters than a kernel can take."""
    if len(joined.parameters) > MAX_PARAMETERS:
        raise InputError(
            f"the samples have {len(joined.parameters)} parameters, and the limit is "
            f"{MAX_PARAMETERS}. {advice}".rstrip()
        )


def refuse_unused(keys: Iterable[str], laws: Iterable[tuple[str, Law]]) -> None:
    """Raise `InputError` for the first of some keys, such as ``define.x``, that no law uses."""
    for key in sorted(keys):
        known = dict.fromkeys(name for _, law in laws for name in law.origin.parameters)
        advice = suggest(key.partition(".")[2], known, slips_only=True)
        raise InputError(f"{key}: no law has a use for it. {advice}")


def require_steps(models: Iterable[Model]) -> None:
    """Refuse the setting ``exposure`` unless one of these models has a covariate with steps."""
    if not any(each.regression.steps for each in models):
        raise InputError("exposure concerns a covariate with steps, and there is none.")


def _distinct(named: list[tuple[str, Range]]) -> list[tuple[str, Range]]:
    """Keep the first of the parameters with one name. They must have the same bounds."""
    first = dict(reversed(named))
    for name, bounds in named:
        if bounds != first[name]:
            raise InputError(f"the laws that share '{name}' give it different bounds.")
    return list(dict(named).items())


def parameter_name(name: str, label: str) -> str:
    """Return the model's name for a parameter of a cause's law."""
    return name if label == SOLE else f"{name}_{label}"
