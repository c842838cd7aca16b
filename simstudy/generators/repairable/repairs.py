"""What a repair does to a system, and the parameters of a model of histories."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from simstudy.contract import Count, Real, Settings
from simstudy.errors import InputError
from simstudy.generators.causes import parameter_bounds
from simstudy.laws.bounds import POSITIVE, REAL, Range
from simstudy.laws.law import Law

ONLY_MINIMAL = "the replacement period is that of minimal repair, and this repair is not minimal"


def _efficiency(rho: float) -> float:
    if not 0 <= rho <= 1:
        raise ValueError("should be from 0, as bad as old, to 1, as good as new")
    return rho


Efficiency = Annotated[Real, AfterValidator(_efficiency)]


class RepairKind(Settings):
    """A kind of repair, which a single word also names.

    Attributes
    ----------
    type
        ``ara`` reduces the virtual age by the share rho, and ``ari`` the intensity.
    memory
        The reduction reaches back over this many failures.
    """

    type: Literal["minimal", "perfect", "ara", "ari"] = "minimal"
    memory: Annotated[Count, Field(ge=1)] | Literal["all"] = 1

    @model_validator(mode="before")
    @classmethod
    def _from_a_word(cls, value: Any) -> Any:
        return {"type": value} if isinstance(value, str) else value

    @field_validator("memory", mode="before")
    @classmethod
    def _is_a_memory(cls, value: Any) -> Any:
        if value != "all" and not (isinstance(value, int) and 1 <= value <= 10**6):
            raise ValueError("should be a whole number from 1 to 1,000,000, or all")
        return value

    @property
    def has_rho(self) -> bool:
        """Whether its efficiency is a parameter."""
        return self.type in ("ara", "ari")

    @property
    def reach(self) -> int:
        """The memory, or 0 if it has no end."""
        return self.memory if self.has_rho and self.memory != "all" else 0

    @property
    def label(self) -> str:
        """A short name, such as ``ara 1``."""
        return f"{self.type} {self.memory}" if self.has_rho else self.type

    def check_maintenance(self) -> None:
        """Refuse a kind that has no rule for preventive actions."""
        if self.type == "ari" or self.reach:
            raise InputError(
                "preventive maintenance reduces the whole virtual age, so the repair must be "
                "minimal, perfect, or ara with memory: all."
            )


class Repair(RepairKind):
    """A kind of repair with its true efficiency."""

    rho: Efficiency | None = None

    @model_validator(mode="after")
    def _has_its_efficiency(self) -> Self:
        if self.has_rho and self.rho is None:
            raise ValueError(
                f"{self.type} needs its efficiency, as in {{type: {self.type}, rho: 0.5}}."
            )
        if not self.has_rho and self.rho is not None:
            raise ValueError(f"{self.type} repair has no rho. Set type to ara or ari.")
        return self

    @property
    def kind(self) -> RepairKind:
        """What an estimator may know of it."""
        return RepairKind(type=self.type, memory=self.memory)


def history_parameters(
    laws: Sequence[Law],
    causes: Sequence[str],
    repair: RepairKind,
    maintained: bool,
    covariates: Iterable[str],
    frailty: bool,
) -> dict[str, Range]:
    """Return the bounds of all parameters by name, in the order that arrays of values have."""
    own = parameter_bounds(laws, causes if len(causes) > 1 else ())
    more = {"rho": (0.0, 1.0)} if repair.has_rho else {}
    more |= {"rho_pm": (0.0, 1.0)} if maintained else {}
    more |= {f"effect_{name}": REAL for name in covariates}
    more |= {"eta": POSITIVE} if frailty else {}
    if shared := own.keys() & more.keys():
        raise InputError(f"the model has its own '{min(shared)}'. Rename it in the formula.")
    return own | more
