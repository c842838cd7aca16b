"""Account for the columns that a reader left: name them all, and ask about those in doubt.

A heading raises the doubt, and the values may clear it: counts that are all 1 change nothing.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.files.unused import mention, words
from simstudy.data.layouts import events, names
from simstudy.data.layouts.entries import Entries
from simstudy.data.layouts.events import RowEvent
from simstudy.data.layouts.roles import FreeColumn
from simstudy.errors import InputError

_OFFERS = {"system": "the system", "cause": "the cause of failure", "end": "the end of observation"}
#: The states of a repair order. In a log, each is that of a failure.
_WORK_ORDER = {"open", "closed", "pending", "in progress", "done", "complete", "completed", "fixed"}
_SMALL_CODES = {"", "-1", "0", "1", "2", "3"}
#: More numbers than this under a heading such as "status" measure something.
_MOST_CODES = 10
#: So many distinct numbers, all so large, are serial numbers and hardly counts.
_FEWEST_SERIALS, _SERIALS_ABOVE = 4, 100
#: Each label that is tried as a mark of ends costs a pass over the table.
_MOST_LABELS_TRIED = 50


class Unread:
    """The columns of a table that have no role, in a log or else in a life test."""

    def __init__(self, entries: Entries, is_log: bool) -> None:
        self.entries, self.is_log = entries, is_log

    @property
    def columns(self) -> list[FreeColumn]:
        """Those that serve for nothing else either."""
        return [c for c in self.entries.roles.free if c.heading not in self.entries.filters]

    def refuse_doubtful(self) -> None:
        """Refuse a column that may change what a row means, with the options that settle it."""
        entries = self.entries
        turned_off = {role for role, name in entries.options.columns.items() if not name}
        if entries.roles.across:
            return
        in_doubt = [c for c in self.columns if not (c.cells.ignored or c.name in turned_off)]
        # Advice on one limit alone would pair it with the column of times, so pairs come first.
        for doubt in (self._count, self._limits, self._entry, self._other_time, self._flag):
            for column in in_doubt:
                if fault := doubt(column):
                    raise column.cells.refusal(*fault)

    def mention(self) -> None:
        """Warn of all columns that were not read."""
        entries = self.entries
        read = entries.used | entries.called.keys()
        left = {role: name for role, name in entries.roles.headings.items() if role not in read}
        if "start" in left and entries.dated:
            raise InputError(
                f"both --start and the column {left['start']!r} give the date of age 0. Leave out "
                f"the option, or give --ignore {left['start']!r}."
            )
        offered = _OFFERS if self.is_log else {}
        offers = [
            f"{what}, give --{r}-column" for r, what in offered.items() if r not in entries.used
        ]
        advice = f" If one holds {'; if '.join(offers)}." if offers else ""
        if not self.is_log:
            advice += " Each row is taken as another unit of one population."
            if entries.options.tells_apart:
                advice = ""
        for column in self.columns:
            if not (self.is_log or entries.has("count")) and names.WEIGHT.fullmatch(column.name):
                advice += f" To weight the rows, give --count-column {column.heading!r}."
            if names.FLAG.fullmatch(column.name) and not entries.roles.flag:
                advice += f" If {column.heading!r} marks the failures, give --failed-values."
        mention([column.cells for column in self.columns], advice, also=left.values())

    @cached_property
    def _time(self) -> Floats:
        """The times, or numbers in their order if they are dates."""
        entries = self.entries
        heading = entries.heading("time" if entries.has("time") else "upper")
        if entries.dated:
            return np.asarray(pd.Series(entries.table.dates(heading)).rank())
        return entries.table.numbers(heading, beside=entries.roles.headings.values())

    @cached_property
    def _system(self) -> Ints:
        entries = self.entries
        if self.is_log and entries.has("system"):
            return entries.table.factor(entries.heading("system"))[0]
        return np.zeros(len(entries), np.int64)

    def _only_numbers_rows(self, values: Floats) -> bool:
        """Say whether values count up the rows, of the table or of each system, or are serials."""
        running = pd.Series(values).groupby(self._system).cumcount().to_numpy() + 1
        if np.array_equal(np.sort(values), np.arange(1, len(values) + 1)):
            return True
        # The numbers at risk are distinct too, but they fall.
        distinct = len(values) >= _FEWEST_SERIALS and np.unique(values).size == len(values)
        serial = distinct and values.min() > _SERIALS_ABOVE and (np.diff(values) > 0).any()
        return bool(serial or (self.is_log and np.array_equal(values, running)))

    def _count(self, column: FreeColumn) -> tuple[str, str] | None:
        entries, heading = self.entries, column.heading
        if not names.MAYBE_COUNT.fullmatch(column.name) or names.MEASUREMENT.search(heading):
            return None
        tallied = entries.has("count") or (entries.has("failed") and entries.has("removed"))
        counted = tallied and "censored" not in column.name
        if counted or (self.is_log and entries.has("entry")):
            return None
        if (values := column.cells.numbers) is None or (values > np.floor(values)).any():
            return None
        harmless = 0 if "censored" in column.name or column.name == "survivors" else 1
        if not (np.abs(values - harmless) > 0).any() or self._only_numbers_rows(values):
            return None
        mend = f"If it counts those that each row stands for, give --count-column {heading!r}"
        if not self.is_log:
            mend += "; if those withdrawn or inspected, --removed-column or --inspected-column"
        return "may count units or failures", f"{mend}."

    def _limits(self, column: FreeColumn) -> tuple[str, str] | None:
        """Doubt a column that may be the lower limit to an upper one, other than the time."""
        entries, heading = self.entries, column.heading
        if entries.has("lower") or not names.MAYBE_EARLIER.fullmatch(column.name):
            return None
        later = [c for c in self.columns if names.MAYBE_LATER.fullmatch(c.name) and c.numeric]
        uppers = [c.heading for c in later if not c.cells.ignored]
        for upper in [entries.heading("upper")] if entries.has("upper") else uppers:
            if self._lies_below(column, upper):
                mend = (
                    f"If so, give --lower-column {heading!r} --upper-column {upper!r}; for ages at "
                    f"entry, --entry-column {heading!r}."
                )
                return "may hold the lower limits of intervals", mend
        return None

    def _entry(self, column: FreeColumn) -> tuple[str, str] | None:
        """Doubt a third time that is never after the limits."""
        entries = self.entries
        timed = any(usual.fullmatch(column.name) for usual in names.USUAL["time"])
        if not (timed and entries.has("upper")) or entries.has("entry") or self.is_log:
            return None
        if not self._lies_below(column, entries.heading("upper")):
            return None
        return "may hold ages at entry", f"If so, give --entry-column {column.heading!r}."

    def _lies_below(self, column: FreeColumn, heading: str) -> bool:
        """Say whether a column has times above 0, and none above those under a heading."""
        if self.entries.dated or (values := column.cells.numbers) is None:
            return False
        try:
            limits = self.entries.table.numbers(heading, beside=self.entries.timed_columns())
        except InputError:
            return False
        return bool((values > 0).any() and (values < limits).any() and not (values > limits).any())

    def _other_time(self, column: FreeColumn) -> tuple[str, str] | None:
        entries, name, heading = self.entries, column.name, column.heading
        stem = words(entries.roles.headings.get("time", "")).rstrip("0123456789 ")
        series = names.SERIES.fullmatch(name)
        named = names.STOP.fullmatch(name) or (
            series and (series[1] or "").strip() in (stem, "failure")
        )
        earlier, later = names.MAYBE_EARLIER.fullmatch(name), names.MAYBE_LATER.fullmatch(name)
        if entries.dated or not (named or earlier or later):
            return None
        if (values := column.cells.numbers) is None:
            return None
        above, below = (values > self._time).any(), (values < self._time).any()
        if earlier and below and not above and (values > 0).any():
            mend = (
                f"Give --entry-column {heading!r} for the first, or --lower-column for the second."
            )
            return "may hold ages at entry, or the lower limits of intervals", mend
        at_the_end = (values == entries.options.numeric_end).all()
        if above and not at_the_end and (named or (later and not below)):
            time = entries.heading("time" if entries.has("time") else "upper")
            mend = (
                f"For the upper limits of intervals, give --upper-column {heading!r}; for rows "
                f"from a start to a stop, --entry-column {time!r} --time-column {heading!r}"
            )
            if self.is_log:
                mend += f"; for the end of observation, --end-column {heading!r}"
            return "may hold later times", f"{mend}."
        return None

    def _flag(self, column: FreeColumn) -> tuple[str, str] | None:
        entries, name, heading = self.entries, column.name, column.heading
        if (
            entries.roles.flag
            or entries.options.failed_values
            or "failed" in entries.options.columns
        ):
            if RowEvent.LEFT_CENSORED not in column.says:
                return None
            return "marks rows as left-censored", f"Give --failed-column {heading!r}."
        weak = names.WEAK_FLAG.fullmatch(name)
        named = weak or names.FLAG.fullmatch(name) or names.MAYBE_FLAG.fullmatch(name)
        if not named and column.numeric:
            return None
        texts = set(column.texts)
        if texts - {""} and texts <= {*events.YES, *events.NO, "t", "f", ""} and named:
            if len(texts) == 1 and not names.EITHER_SENSE.fullmatch(name):
                return None
            mend = (
                f"Give --failed-column {heading!r} if 1 marks a failure, or --censored-column "
                f"{heading!r} if it marks a survivor."
            )
            return "may say which rows are failures", mend
        if weak:
            coded = len(texts - {""}) > 1 and texts <= _SMALL_CODES
        else:
            coded = bool(named) and (len(texts) > 1 or column.numeric) and self._coded(column)
        if coded or (len(texts) > 1 and self._has_survivors(column)):
            shown = ", ".join(sorted(texts - {""})[:6])[:100]
            mend = f"If so, list those of its values ({shown}) with --failed-values"
            if not names.FLAG.fullmatch(name):
                mend += f" and give --failed-column {heading!r}"
            return "may say which rows are failures", f"{mend}. {events.HOW_TO_MARK_EARLIER}"
        return None

    def _has_survivors(self, column: FreeColumn) -> bool:
        """Say whether its words, under any heading, set some rows apart from the failures."""
        plain = [t for t in column.texts if t not in events.ALSO_CAUSES and t not in ("pm", "end")]
        said = set(map(events.by_word, plain))
        if said & {RowEvent.END, RowEvent.MAINTENANCE, RowEvent.LEFT_CENSORED} or {
            "failed",
            "failure",
        } & set(plain):
            return True
        return any(
            self._keeps_to_the_end(column, text) for text in {*column.texts} - {*plain, "pm"}
        )

    def _coded(self, column: FreeColumn) -> bool:
        """Say whether the values under a flag's heading could be codes, and not descriptions."""
        if column.cells.holds_dates:
            return False
        if column.numeric:
            values = column.cells.numbers
            short = all(len(text) <= 2 for text in column.texts)
            coded = short or bool(
                names.FLAG.fullmatch(column.name) and len(column.texts) <= _MOST_CODES
            )
            return coded and (values is None or not self._only_numbers_rows(values))
        if not self.is_log:
            return "" in column.texts or not column.name.startswith(("failure", "failed "))
        texts = [text for text in column.texts if text not in _WORK_ORDER]
        if any(0 < len(text) <= 2 for text in texts):
            return True
        # Among many labels, a rare one may come last by chance.
        least = 1 if len(column.texts) <= 2 else max(2, np.unique(self._system).size / 2)
        return any(
            self._keeps_to_the_end(column, text, least) for text in texts[:_MOST_LABELS_TRIED]
        )

    def _keeps_to_the_end(self, column: FreeColumn, text: str, least: float = 1) -> bool:
        """Say whether a label stands only in the last rows of systems, as an end would."""
        rows = column.cells.holds([text]) & ~np.isnan(self._time)
        return bool(rows.sum() >= least and (not self.is_log or self._latest[rows].all()))

    @cached_property
    def _latest(self) -> Mask:
        times = pd.Series(self._time)
        return (times == times.groupby(self._system).transform("max")).to_numpy()
