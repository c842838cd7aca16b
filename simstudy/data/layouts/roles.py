"""Which column holds what: as the user says, else by its heading, else by its words."""

import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from simstudy.data.files import Table
from simstudy.data.files.header import is_number
from simstudy.data.files.numbers import normalised
from simstudy.data.files.unused import Unused, unused_columns, words
from simstudy.data.layouts import events, names
from simstudy.data.layouts.events import RowEvent
from simstudy.data.layouts.options import ROLES, LayoutOptions, column_option
from simstudy.errors import InputError

#: A column with more distinct cells than this holds no words for events.
MOST_WORDS = 1000
#: A column's first cells show whether it holds numbers, unless they are all empty.
_SAMPLED_ROWS = 100
_NUMBER_OR_MARKED = r"[<>≥≤]?=? ?[-+]?[0-9.,' ]+(e[-+]?\d+)? ?\+?|inf(inity)?|\*"
_LABELLED = ("system", "cause")


class FreeColumn:
    """A column that is looked at before it has a role. ``name`` is its heading, in words."""

    def __init__(self, cells: Unused) -> None:
        self.cells, self.heading = cells, cells.name
        self.name = words(cells.name) if cells.titled else ""

    @cached_property
    def texts(self) -> list[str]:
        """Its distinct cells as `events.spelt` gives them, unless they are too many for codes."""
        distinct = self.cells.table.lowered(self.heading).unique()
        return list(dict.fromkeys(events.spelt(distinct))) if len(distinct) <= MOST_WORDS else []

    @cached_property
    def numeric(self) -> bool:
        """Whether its first cells with a value are mostly numbers."""
        table = self.cells.table
        for rows in (_SAMPLED_ROWS, len(table)):
            cells = normalised(table.take(np.arange(min(rows, len(table)))).lowered(self.heading))
            if len(filled := cells[cells != ""]):
                return bool(filled.str.fullmatch(f"(?:{_NUMBER_OR_MARKED})").mean() >= 0.5)
        return False

    @property
    def timelike(self) -> bool:
        """Whether it holds numbers or dates."""
        return self.numeric or self.cells.holds_dates

    @property
    def says(self) -> set[RowEvent]:
        """The events that its words name."""
        return set() if self.numeric else set(events.by_words(list(filter(None, self.texts))))


class Roles:
    """The ``headings`` of a table's columns by role, and the ``free`` columns that have none.

    Attributes
    ----------
    across
        If each row is a system with its times across the columns: the places of those columns.
    guessed
        The roles that were found under another heading than their own name.
    """

    def __init__(self, table: Table, options: LayoutOptions) -> None:
        self.table, self.options = table, options
        covariates = [*options.covariates, *options.in_formulas.values()]
        self.free = [FreeColumn(cells) for cells in unused_columns(table, covariates)]
        self.headings: dict[str, str] = {}
        self.guessed: set[str] = set()
        self.across: list[int] = []
        self._named()
        self._usual("entry", "lower", "upper", "end")
        self._times()
        self._usual("count", "inspected", "removed", "group_size", *_LABELLED)
        self._flag()
        self._spans()

    @property
    def flag(self) -> str | None:
        """The role of the column that says which rows are failures, if there is one."""
        return next((role for role in ("failed", "censored") if role in self.headings), None)

    def release(self, role: str) -> None:
        """Take a role from a column that turned out not to hold it."""
        heading = self.headings.pop(role)
        self.free += [FreeColumn(c) for c in unused_columns(self.table, ()) if c.name == heading]

    def _open(self, role: str) -> bool:
        return role not in self.headings and role not in self.options.columns

    def _candidates(self, pattern: re.Pattern[str] | None = None) -> Iterator[FreeColumn]:
        for column in self.free:
            usable = column.cells.titled and not column.cells.ignored
            if usable and (pattern is None or pattern.fullmatch(column.name)):
                yield column

    def _give(self, role: str, heading: str, *, guessed: bool = True) -> None:
        self.headings[role] = heading
        if guessed:
            self.guessed.add(role)
        self.free = [column for column in self.free if column.heading != heading]

    def _named(self) -> None:
        """Take the columns that the user named, and those that bear a role's own name."""
        for role, name in self.options.columns.items():
            try:
                if name:
                    self._give(role, self.table.name(name), guessed=False)
            except InputError as error:
                mend = f"Name the {role} column with {column_option(role)}."
                raise InputError(f"{error} {mend}") from None
        for role in ROLES:
            if role == "sample":  # Under that heading, most tables only number their specimens.
                continue
            second_flag = role in ("failed", "censored") and self.flag
            if self._open(role) and not second_flag and self.table.has(role.replace("_", " ")):
                heading = self.table.name(role.replace("_", " "))
                if any(column.heading == heading for column in self._candidates()):
                    self._give(role, heading, guessed=False)
        # A start is the date of age 0, or else the age at which the row's observation began.
        start = self.headings.get("start")
        if start and not self.table.holds_dates(start) and "entry" not in self.headings:
            self.headings["entry"] = self.headings.pop("start")

    def _usual(self, *roles: str, dates: bool = True) -> None:
        for role in roles:
            for pattern in names.USUAL[role]:
                found = [each for each in self._candidates(pattern) if self._suits(role, each)]
                found = [each for each in found if dates or not each.cells.holds_dates]
                if len(found) > 1 and self._open(role) and role not in _LABELLED:
                    first, second = (column.heading for column in found[:2])
                    raise InputError(
                        f"both {first!r} and {second!r} of {self.table.source} could be the "
                        f"{role}. Name one with {column_option(role)}."
                    )
                if len(found) == 1 and self._open(role):
                    self._give(role, found[0].heading)

    @staticmethod
    def _suits(role: str, column: FreeColumn) -> bool:
        if role == "count" and names.MEASUREMENT.search(column.heading):
            return False
        return role in _LABELLED or (column.timelike if role in ("time", "end") else column.numeric)

    def _times(self) -> None:
        """Find the column of times, unless two limits stand in for it."""
        held = self.headings
        if "lower" in held and "upper" in held and "time" not in held:
            return
        self._ages_beside_dates()
        stops = [column for column in self._candidates(names.STOP) if column.timelike]
        if self._open("time") and held.keys() & {"entry", "lower", "start"}:
            if stops:
                self._give("time", stops[0].heading)
            elif "end" in held and "end" not in self.options.columns and "start" not in held:
                held["time"] = held.pop("end")
                self.guessed.add("time")
        self._across()
        self._usual("time")
        if self._open("time"):
            numbers = [column for column in self._candidates() if column.timelike]
            known = [names.FLAG, *(each for usual in names.USUAL.values() for each in usual)]
            left = [c for c in numbers if not any(each.fullmatch(c.name) for each in known)]
            left = left or stops
            if len(left) == 1 and not is_number(left[0].heading):
                self._give("time", left[0].heading)
        for role in ("upper", "end"):
            if "time" not in held and role in held and role not in self.options.columns:
                held["time"] = held.pop(role)
        if "time" not in held:
            try:
                self.table.places("time")
            except InputError as error:
                raise InputError(f"{error} Name the time column with --time-column.") from None
            raise InputError("the times need a column. Name it with --time-column.")
        self._across()

    def _ages_beside_dates(self) -> None:
        """Dates are times only with --unit. Without it, a column of ages beside them is meant."""
        timed = [c for usual in (*names.USUAL["time"], names.STOP) for c in self._candidates(usual)]
        if self.options.unit is None and any(column.cells.holds_dates for column in timed):
            self._usual("time", dates=False)

    def _across(self) -> None:
        """Notice a row for each system: times under t1, t2, ..., or under blank headings."""
        if self.across:
            return
        series = [c for c in self._candidates(names.SERIES) if c.timelike or not any(c.texts)]
        time = self.headings.get("time")
        stem, numbers = _numbering(series)
        if time and stem != words(time).rstrip("0123456789 "):
            numbers = []
        # Two such columns may be the limits of an interval, as in R's Surv(time, time2).
        least = 3 if stem in ("time", "t", "age", "") else 2
        first = 2 if time else 1  # The column of times is itself the first of the series.
        consecutive = numbers == list(range(first, first + len(series)))
        if numbers and consecutive and numbers[-1] >= least:
            if not time:
                time = series.pop(0).heading
                self._give("time", time)
        elif time:
            place = self.table.places(time)[0]
            blank = [c for c in self.free if not c.name and c.timelike and not c.cells.ignored]
            series = [c for c in blank if c.cells.place > place]
            series = [c for k, c in enumerate(series, 1) if c.cells.place == place + k]
        if time and series:
            self.across = [self.table.places(time)[0], *(c.cells.place for c in series)]
            self.free = [column for column in self.free if column not in series]

    def _flag(self) -> None:
        if self.flag is None and self._open("failed"):
            self._find_flag()
        # Beside a column of failures, one called "censored" counts the withdrawn units.
        if self.flag == "failed" and self._open("removed"):
            for column in self._candidates(names.CENSORED):
                if column.numeric and set(column.texts) - {"0", "1", ""}:
                    self._give("removed", column.heading)
                    break

    def _find_flag(self) -> None:
        named = sorted(
            self._candidates(names.FLAG), key=lambda c: bool(names.WEAK_FLAG.fullmatch(c.name))
        )
        if listed := set(events.spelt(self.options.failed_values)):
            holding = [c for c in named if listed & set(c.texts)]
            if not holding and "cause" in self.headings:
                return
            holding = holding or [c for c in self._candidates() if listed & set(c.texts)] or named
            if not holding or (len(holding) > 1 and holding[0] not in named):
                raise InputError("name the column of the --failed-values with --failed-column.")
            self._give("failed", holding[0].heading)
            return
        for column in self._candidates(names.CENSORING_CODE):
            if set(column.texts) == events.SIGNED_CODES.keys() and self._open("censored"):
                self._give("censored", column.heading)
                return
        for column in named:
            filled = set(column.texts) - {""}
            known = filled and all(events.of_flags(filled, yes_is_failure=True))
            counts = column.numeric and names.COUNTS_FAILURES.fullmatch(column.name)
            by_codes = filled & {*events.YES, *events.NO, "t"}
            if (known or counts) and not (by_codes and names.EITHER_SENSE.fullmatch(column.name)):
                role = "censored" if names.CENSORED.fullmatch(column.name) else "failed"
                if self._open(role):
                    self._give(role, column.heading)
                    return
        for column in self._candidates():
            if RowEvent.FAILURE in column.says and len(column.says) > 1 and all(column.says):
                self._give("failed", column.heading)
                return

    def _spans(self) -> None:
        """Minitab's Start, End and Frequency are intervals, but R's start and stop have a flag."""
        held = self.headings
        if "entry" not in held or "entry" in self.options.columns or self.flag or "lower" in held:
            return
        start, stop = words(held["entry"]), words(held.get("time", ""))
        paired = "start" in start and "time" in self.guessed and names.STOP.fullmatch(stop)
        if paired and ("count" in held or ("end" in stop and "system" not in held)):
            held["lower"], held["upper"] = held.pop("entry"), held.pop("time")


def _numbering(series: list[FreeColumn]) -> tuple[str, list[int]]:
    """Return the word that headings such as "t 1" and "t 2" share, and their numbers."""
    parts = [column.name.rpartition(" ") for column in series]
    if len({stem for stem, _, _ in parts}) != 1:
        return "", []
    return parts[0][0], [int(number) for _, _, number in parts]
