"""What a repair does to a system: the ARA and ARI models of Doyen and Gaudoin (2004)."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from simstudy.contract import Count, Settings, also_takes
from simstudy.errors import InputError

ONLY_MINIMAL = "the replacement period is that of minimal repair, and this repair is not minimal"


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
    @also_takes({"enum": ["minimal", "perfect", "ara", "ari"]})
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
    def remembered(self) -> int:
        """The failures that a repair reaches back over, or 0 if its memory has no end."""
        return self.memory if self.has_rho and self.memory != "all" else 0

    @property
    def label(self) -> str:
        """A short name, such as ``ara 1``."""
        return f"{self.type} {self.memory}" if self.has_rho else self.type

    def check_maintenance(self) -> None:
        """Refuse a kind that has no rule for preventive actions."""
        if self.type == "ari" or self.remembered:
            raise InputError(
                "preventive maintenance reduces the whole virtual age, so the repair must be "
                "minimal, perfect, or ara with memory: all."
            )
