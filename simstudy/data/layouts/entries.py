"""A table's cells by role, with errors that name the row."""

import numpy as np
import pandas as pd

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.files import Table
from simstudy.data.files.numbers import MISSING
from simstudy.data.layouts.labels import Labels, one_each, tidy
from simstudy.data.layouts.options import MAX_UNITS, UNITS, LayoutOptions
from simstudy.data.layouts.roles import Roles
from simstudy.errors import InputError
from simstudy.text import counted

#: Times that differ by less than this share differ only by rounding, as 0.1 + 0.2 and 0.3 do.
ROUNDING = 1e-12
#: A label becomes part of the names of results.
_LONGEST_LABEL = 100
_TIMED = ("time", "lower", "upper", "entry", "end", "start")


class Entries:
    """The rows of a user's table, read by role: "time", "cause", "end", ...

    Attributes
    ----------
    used
        The roles that were read, so that `fit` can say so and account for the other columns.
    called
        What a role's column served as, where its name does not say.
    understood
        What else the reader took the table to mean, in phrases.
    levels
        The labels of each covariate that holds text, as words.
    origins
        What was subtracted from each covariate of a log.
    filters
        The columns without a role that served to select or mark rows.
    beyond, before
        The rows whose time is marked as a lower bound (40+, >40) and as an upper one (<40).
    signed
        Whether a time may be 0 or less, as some laws allow.
    table_rows
        Each row's position in the table, in which one row may hold several times.
    """

    def __init__(self, table: Table, options: LayoutOptions) -> None:
        self.options = options
        self.roles = Roles(table, options)
        self.used: set[str] = set()
        self.called: dict[str, str] = {}
        self.understood: list[str] = []
        self.levels: dict[str, tuple[str, ...]] = {}
        self.origins: dict[str, float] = {}
        self.filters: list[str] = []
        self.signed = False
        self.table_rows = np.arange(len(table))
        if self.roles.across:
            table, self.table_rows = table.stacked(self.roles.across)
        self.beyond = self.before = np.zeros(len(table), dtype=bool)
        for role, heading in self.roles.headings.items():
            if role == "time":
                table, self.beyond = table.without(heading, r"^(?:>=?|≥) ?| ?\+$")
                table, self.before = table.without(heading, r"^(?:<=?|≤) ?")
            elif role in ("lower", "upper"):
                table, _ = table.without(heading, r"^\*$")  # Minitab's empty cell
        self.table = table

    def __len__(self) -> int:
        return len(self.table)

    def has(self, role: str) -> bool:
        """Say whether a column plays this role."""
        return role in self.roles.headings

    @property
    def dated(self) -> bool:
        """Whether the times are dates."""
        return any(map(self._holds_dates, ("time", "lower", "upper")))

    @property
    def grouped(self) -> bool:
        """Whether failures may be known only to lie within intervals."""
        return self.has("lower") or self.has("upper") or self.options.inspections

    def heading(self, role: str) -> str:
        """Return the name of the column in a role, as the file spells it."""
        return self.roles.headings[role]

    def refuse(self, where: Mask, role: str, reason: str) -> None:
        """Raise an error about the first row at fault, if there is one."""
        if where.any():
            others = int(where.sum()) - 1
            more = f" ({counted(others, 'more row')} like it)" if others else ""
            raise InputError(f"{self.cell(role, int(where.argmax()))}{more} {reason}")

    def refuse_roles(self, *roles: str, what: str, mend: str) -> None:
        """Refuse the columns that show the table to be ``what`` it is not being read as."""
        for heading in map(self.heading, filter(self.has, roles)):
            raise InputError(
                f"the column {heading!r} of {self.table.source} marks it as {what}. {mend} Only if "
                f"it means something else, give --ignore {heading!r}."
            )

    def cell(self, role: str, index: int) -> str:
        """Start a message about a cell. An upper limit stands in for a time."""
        stand_in = "time" if self.has("time") else "upper"
        return self.table.cell(self.heading(role if self.has(role) else stand_in), index)

    def factor(self, role: str) -> tuple[Ints, list[str]]:
        """Return each row's index among the distinct texts of a column, and those texts."""
        self.used.add(role)
        return self.table.factor(self.heading(role))

    def numbers(self, role: str) -> Floats:
        """Return a column of numbers that are not negative, with NaN where empty."""
        self.used.add(role)
        numbers = self.table.numbers(self.heading(role), beside=self.timed_columns())
        if role in ("lower", "upper"):  # An infinite limit is none.
            numbers[numbers == (np.inf if role == "upper" else -np.inf)] = np.nan
        if not (self.signed and role in ("time", "lower", "upper")):
            self.refuse(numbers < 0, role, "is negative.")
        self.refuse(np.isinf(numbers), role, "is not finite.")
        return numbers

    def counts(self, role: str, what: str, required: Mask | bool = True) -> Ints:
        """Return a column of whole numbers. Where none is ``required``, an empty cell is 0."""
        numbers = self.weights(role, what, required)
        reason = f"must be the number of {what}, which is whole."
        self.refuse(numbers != np.floor(numbers), role, reason)
        return numbers.astype(np.int64)

    def weights(self, role: str, what: str, required: Mask | bool = True) -> Floats:
        """Return a column of counts that need not be whole."""
        numbers = self.numbers(role)
        numbers[np.isnan(numbers) & ~np.asarray(required)] = 0
        reason = f"must be the number of {what}, from 0 to {MAX_UNITS:,}."
        self.refuse(~(numbers <= MAX_UNITS), role, reason)
        return numbers

    def labels(self, role: str) -> Labels:
        """Return a column of labels. NA is no cause, but may well be a system's name."""
        codes, texts = self.factor(role)
        overlong = np.array([len(text) > _LONGEST_LABEL for text in texts], dtype=bool)
        reason = f"is longer than the limit of {_LONGEST_LABEL} characters."
        self.refuse(overlong[codes], role, reason)
        return tidy(codes, texts, role, missing=MISSING if role == "cause" else ())

    def times(self, role: str, systems: Labels | None = None) -> Floats:
        """Return a column of times, with NaN where empty. Dates count from each system's start."""
        if not self.has(role):
            return np.full(len(self), np.nan)
        if not self._holds_dates(role):
            numbers = self.numbers(role)
            self._check_plain_times(numbers, role)
            return numbers
        times = self._elapsed(self._dates(role), systems)
        self.refuse(times < 0, role, "is before the start.")
        return times

    def end_option(self, systems: Labels | None = None) -> Floats:
        """Return --end-time for each row. A date is another age for each start."""
        if (end := self.options.numeric_end) is not None:
            return np.full(len(self), end)
        dates = self._option_date(self.options.end_time, "--end-time", "a time such as 5000 or ")
        ends = self._elapsed(dates, systems)
        if (ends <= 0).any():
            row = self.table.row(int(np.argmax(ends <= 0)))
            raise InputError(f"--end-time {self.options.end_time} is not after the start of {row}.")
        return ends

    def by_system(self, values: Floats, role: str, systems: Labels) -> Floats:
        """Return each system's one value in a column; NaN if none of its rows has one."""
        value, clashes = one_each(values, systems)
        for first, index in clashes[:1]:
            system, earlier = systems.codes[index], self.cell(role, first)
            owner = f"system {systems.names[system]!r}" if systems.names[system] else "the system"
            raise InputError(
                f"{owner} has two different {role}s ({earlier}, and {self.cell(role, index)}). "
                "Give each system one."
            )
        return value

    def _check_plain_times(self, numbers: Floats, role: str) -> None:
        """Refuse numbers where dates were to be expected, or that do not count from age 0."""
        options = self.options
        has_origin = options.start is not None or (options.unit is not None and self.has("start"))
        dated = [
            self.heading(each) for each in _TIMED if each != "start" and self._holds_dates(each)
        ]
        if has_origin:
            mend = "give ages throughout and leave out --start and --unit"
            reason = f"is not a date. Format a spreadsheet's serial numbers as dates, or {mend}."
        elif dated:
            reason = (
                f"is not a date, but {dated[0]!r} holds dates. Give dates in both or ages in both, "
                f"or --ignore {dated[0]!r}."
            )
        else:
            return
        self.refuse(~np.isnan(numbers), role, reason)

    def timed_columns(self) -> list[str]:
        """Return the headings of the times, which may show how numbers or dates are written."""
        return [self.heading(role) for role in _TIMED if self.has(role)]

    def _dates(self, role: str) -> pd.DatetimeIndex:
        self.used.add(role)
        return self.table.dates(self.heading(role), beside=self.timed_columns())

    def _holds_dates(self, role: str) -> bool:
        return self.has(role) and self.table.holds_dates(self.heading(role))

    def _option_date(self, value: object, option: str, other: str = "") -> pd.DatetimeIndex:
        text = str(value)
        if sum(map(str.isdigit, text)) < 3 or not set(text) & set("-/. "):
            raise InputError(f"{option} must be {other}a date such as 2020-04-23, not {text!r}.")
        return self.table.date(text, option, beside=self.timed_columns())

    def _elapsed(self, dates: pd.DatetimeIndex, systems: Labels | None) -> Floats:
        start, unit = self.options.start, self.options.unit
        if unit is None or (start is None and not self.has("start")):
            raise InputError(
                "dates need an origin and a unit. Give --start DATE (or a column 'start' with "
                f"each system's date) and --unit {'|'.join(UNITS)}. If another column holds the "
                "ages, name it with --time-column."
            )
        if start is not None:
            starts = self._option_date(start, "--start")
            origin = np.full(len(self), _microseconds(starts)[0])
        else:
            starts = self._dates("start")
            origin = _microseconds(starts)
            if systems is not None:
                origin = self.by_system(origin, "start", systems)[systems.codes]
            self.refuse(np.isnan(origin), "start", "is empty. Give the date of age 0.")
        if (starts.tz is None) != (dates.tz is None):
            raise InputError(
                "some dates name a time zone and others do not. Give one to the start, the "
                "times and the end alike, as in 2020-04-23T00:00+02:00."
            )
        elapsed: Floats = (_microseconds(dates) - origin) / (1e6 * UNITS[unit])
        return elapsed


def _microseconds(dates: pd.DatetimeIndex) -> Floats:
    ticks = dates.tz_localize(None).as_unit("us").to_numpy().astype(np.int64)
    return np.where(dates.isna(), np.nan, ticks)
