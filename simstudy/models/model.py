"""A model: its causes with their laws, its repair and its frailty, without data or values.

A generator draws from a model and an estimator fits one. Both find every parameter through it, so
the order of a point is written here alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from simstudy.contract import Floats, Ints, Mask
from simstudy.errors import InputError
from simstudy.models.law import Law
from simstudy.models.parameters import POSITIVE, REAL, UNIT, Parameter, Parameters, Range, entries
from simstudy.models.repairs import RepairKind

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

    def __post_init__(self) -> None:
        if self.repair and self.maintained:
            self.repair.check_maintenance()
        if self.discrete and len(self.laws) > 1:
            raise InputError(
                "a discrete law cannot be that of a competing cause, as two could strike at once."
            )
        _ = self.parameters

    @classmethod
    def of(cls, law: Law) -> "Model":
        """Return the model of lifetimes from one law."""
        return cls(((SOLE, law),))

    @cached_property
    def parameters(self) -> Parameters:
        """The laws' parameters, cause after cause; then rho, rho_pm, the effects, and eta."""
        named = [
            (parameter_name(name, label), bounds)
            for label, law in self.laws
            for name, bounds in zip(law.parameters, law.bounds, strict=True)
        ]
        if len(dict(named)) < len(named):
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
        """The laws with their parameters."""

        def own(label: str, law: Law) -> tuple[Parameter, ...]:
            return tuple(self.parameters[parameter_name(name, label)] for name in law.parameters)

        return tuple(Cause(label, law, own(label, law)) for label, law in self.laws)

    @property
    def labels(self) -> tuple[str, ...]:
        """The causes' labels; none for the `SOLE` law."""
        return tuple(label for label, _ in self.laws if label != SOLE)

    @property
    def discrete(self) -> bool:
        """Whether the times are whole."""
        return any(law.discrete for _, law in self.laws)

    @property
    def is_positive(self) -> bool:
        """Whether every time is above 0."""
        return all(law.is_positive for _, law in self.laws)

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

    def comparable_with(self, true: "Model") -> list[str]:
        """Return the parameters that mean what they do in the model that drew the data."""
        true_laws, different = dict(true.laws), set[Parameter]()
        for cause in self.causes:
            if not (cause.label in true_laws and cause.law.is_same_as(true_laws[cause.label])):
                different.update(cause.parameters)
        # Minimal repair is any kind with rho 0, and perfect repair is ARA with rho 1.
        kinds = true.repair_type, self.repair_type
        if self.rho and kinds[0] not in ("minimal", kinds[1]) and kinds != ("perfect", "ara"):
            different.add(self.rho)
        return [name for name, each in self.parameters.items() if each not in different]


def parameter_name(name: str, label: str) -> str:
    """Return the model's name for a parameter of a cause's law."""
    return name if label == SOLE else f"{name}_{label}"
