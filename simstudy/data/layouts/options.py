"""The options that say what a table's columns and rows mean, and which rows to use."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from numbers import Integral
from typing import NamedTuple

import numpy as np

from simstudy.data.files import Table
from simstudy.data.files.header import key
from simstudy.data.layouts.events import spelt
from simstudy.errors import InputError, suggest

MAX_SYSTEMS = 5_000_000
MAX_UNITS = 10**12

#: The columns that the models read.
ROLES = (
    *("time", "lower", "upper", "entry", "failed", "censored", "cause", "count", "removed"),
    *("inspected", "group_size", "system", "end", "start", "sample"),
)
#: Other names of two roles, as a log has them.
SYNONYMS = {"event": "failed", "stop": "time"}

#: Seconds in each unit. Months and years are averages over four years.
UNITS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86_400,
    "weeks": 7 * 86_400,
    "months": 365.25 / 12 * 86_400,
    "years": 365.25 * 86_400,
}

Where = str | Iterable[str] | Mapping[str, object] | None


@dataclass(frozen=True)
class LayoutOptions:
    """What the user says of a table, and of how its systems were observed."""

    end_time: float | str | date | None = None
    failure_truncated: bool = False
    systems: int | None = None
    start: str | date | None = None
    unit: str | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)
    failed_values: Sequence[str] = ()
    gaps: bool | None = None
    inspections: bool = False
    units: int | None = None
    covariates: Sequence[str] = ()
    #: The further covariates that formulas name, each with its column.
    in_formulas: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.failure_truncated and self.end_time is not None:
            raise InputError("give either --end-time or --failure-truncated, not both.")
        if (end := self.numeric_end) is not None and not 0 < end < math.inf:
            raise InputError(f"--end-time must be a finite time above 0, not {end:g}.")
        if self.systems is not None:
            checked_count(self.systems, "--systems", MAX_SYSTEMS)
        if self.unit is not None:
            unit = str(self.unit).lower().removesuffix("s") + "s"
            if unit not in UNITS:
                raise InputError(f"--unit must be one of {', '.join(UNITS)}, not '{self.unit}'.")
            object.__setattr__(self, "unit", unit)
        if self.units is not None:
            checked_count(self.units, "--units", MAX_UNITS)
        columns = {SYNONYMS.get(role, role): name for role, name in self.columns.items()}
        for role in columns:
            if role not in ROLES:
                raise InputError(f"no model reads a column '{role}'. {suggest(role, ROLES)}")
        if columns.get("failed") and columns.get("censored"):
            raise InputError("give either --failed-column or --censored-column, not both.")
        names = [key(str(name)) for name in columns.values() if name]
        if len(set(names)) < len(names) or len(columns) < len(self.columns):
            raise InputError("no column can be used twice, and no role given twice.")
        object.__setattr__(self, "columns", {r: str(name or "") for r, name in columns.items()})

    @property
    def numeric_end(self) -> float | None:
        """``end_time``, unless it is absent or a date."""
        try:
            return float(str(self.end_time))
        except ValueError:
            return None

    @property
    def tells_apart(self) -> bool:
        """Whether the units or systems have covariates or samples."""
        return bool(self.covariates or self.in_formulas or self.columns.get("sample"))

    def refuse(self, *options: str, what: str) -> None:
        """Refuse those of these options that were given, as they do not apply to ``what``."""
        for option in options:
            if getattr(self, option):
                flag = option.replace("_", "-")
                raise InputError(f"--{flag} does not describe {what}. Leave it out.")


def listed(values: object) -> tuple[str, ...]:
    """Return one value or several as texts. Commas separate them in a single text.

    >>> listed("F, Repair"), listed(2), listed([1, "a,b"])
    (('F', 'Repair'), ('2',), ('1', 'a,b'))
    """
    if isinstance(values, str):
        values = values.split(",")
    elif not isinstance(values, Iterable):
        values = [] if values is None else [values]
    return tuple(str(value).strip() for value in values)


def column_option(role: str) -> str:
    """Return the option that names the column of a role."""
    return f"--{role.replace('_', '-')}-column"


def checked_count(value: object, option: str, most: int) -> int:
    """Return an option's whole number, or refuse it."""
    if not (isinstance(value, Integral) and 1 <= int(value) <= most):
        raise InputError(f"{option} must be a whole number from 1 to {most:,}, not {value!s:.60}.")
    return int(value)


class Condition(NamedTuple):
    """The rows in which a column holds one of the values, or if not ``wanted``, none of them."""

    column: str
    values: tuple[str, ...]
    wanted: bool = True


def conditions(where: Where) -> list[Condition]:
    """Parse texts such as "type=CM,EM" and "site!=north", or a mapping from columns to values."""
    if isinstance(where, Mapping):
        return [Condition(str(column), listed(values)) for column, values in where.items()]
    found = []
    for text in [where] if isinstance(where, str) else where or ():
        if not (parts := re.fullmatch(r"(.+?)(!=|==?)(.*)", str(text))):
            raise InputError(f"--where takes COLUMN=VALUE or COLUMN!=VALUE, not {text!r}.")
        found.append(Condition(parts[1].strip(), listed(parts[3]), parts[2] != "!="))
    return found


def selected(table: Table, where: Iterable[Condition]) -> Table:
    """Return the rows that meet every condition. Letter case does not matter."""
    kept = np.ones(len(table), dtype=bool)
    for column, values, wanted in where:
        codes, cells = table.factor(column)
        texts = spelt(cells)
        for value, text in zip(values, spelt(values), strict=True):
            if text not in texts:
                hint = suggest(value, [cell[:40] for cell in cells[:1000]])
                raise InputError(f"--where: no row has {value!r} under {column!r}. {hint}")
        kept &= np.isin(texts, spelt(values))[codes] == wanted
    if len(table) and not kept.any():
        raise InputError(f"--where leaves no row of {table.source}.")
    return table if kept.all() else table.take(np.flatnonzero(kept))
