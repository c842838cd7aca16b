"""The options of `simstudy.fit`, checked before any table is read."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from difflib import get_close_matches
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from simstudy.datasets import DATASETS, Dataset
from simstudy.errors import InputError, suggest
from simstudy.reading.header import key

#: Of a table, and of a data set whose counts are written out as rows.
MAX_ROWS = 5_000_000
MAX_SYSTEMS = 5_000_000
MAX_UNITS = 10**12
MAX_TIMES = 1000
MAX_REPLICATIONS = 10_000_000

File = str | os.PathLike[str]

#: The columns that the models read.
ROLES = (
    *("time", "lower", "upper", "entry", "failed", "censored", "cause", "count", "removed"),
    *("inspected", "group_size", "system", "end", "start"),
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


@dataclass(frozen=True)
class Design:
    """The options that say what a table's columns and rows mean, and how systems were watched."""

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

    def __post_init__(self) -> None:
        if self.failure_truncated and self.end_time is not None:
            raise InputError("give either --end-time or --failure-truncated, not both.")
        if (end := self.numeric_end) is not None and not 0 < end < math.inf:
            raise InputError(f"--end-time must be a finite time above 0, not {end:g}.")
        if self.systems is not None:
            _check_count(self.systems, "--systems", MAX_SYSTEMS)
        if self.unit is not None:
            unit = str(self.unit).lower().removesuffix("s") + "s"
            if unit not in UNITS:
                raise InputError(f"--unit must be one of {', '.join(UNITS)}, not '{self.unit}'.")
            object.__setattr__(self, "unit", unit)
        if self.units is not None:
            _check_count(self.units, "--units", MAX_UNITS)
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


def shipped_dataset(source: object) -> Dataset | None:
    """Return the shipped data set that is meant, unless a file has that name."""
    if not isinstance(source, str):
        return None
    if source in DATASETS:
        return None if Path(source).is_file() else DATASETS[source]
    if (near := get_close_matches(source, DATASETS, n=1)) and not os.path.lexists(source):
        raise InputError(f"there is no file {source}. Did you mean the data set '{near[0]}'?")
    return None


def sorted_times(at: float | Iterable[float]) -> list[float]:
    """Return the distinct times in ``at``."""
    listed = list(at) if isinstance(at, Iterable) and not isinstance(at, str) else [at]
    try:
        times = np.unique(np.array(listed, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(f"at must be a time or a list of times, not {at!r:.60}.") from None
    for time in times[~(times > 0) | np.isinf(times)]:
        raise InputError(f"every time in --at must be finite and above 0, not {time:g}.")
    if times.size > MAX_TIMES:
        raise InputError(f"--at has more times than the limit of {MAX_TIMES:,}.")
    return list(times.tolist())


def check_level_and_seed(level: object, seed: object) -> None:
    """Refuse a level that is no probability, or a seed that NumPy would."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"--level must be between 0 and 1, such as 0.95, not {level}.")
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise InputError(f"--seed must be a whole number from 0, not {seed}.")


def replications(calibrate: object) -> int | None:
    """Return the number of replications that ``calibrate`` asks for, if it names one."""
    if calibrate is None or isinstance(calibrate, bool | np.bool_):
        return None
    return _check_count(calibrate, "--replications", MAX_REPLICATIONS)


def output_path(file: File | None, option: str, *suffixes: str) -> Path | None:
    """Return where to write. The suffix is required so that no slip overwrites the data."""
    if file is None:
        return None
    path = Path(file).expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{option} needs a file name that ends in {suffixes[0]}, not '{file}'.")
    return path


def _check_count(value: object, option: str, most: int) -> int:
    if not (isinstance(value, Integral) and 1 <= int(value) <= most):
        raise InputError(f"{option} must be a whole number from 1 to {most:,}, not {value!s:.60}.")
    return int(value)
