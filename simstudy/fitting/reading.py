"""Open a user's table, tell which record it holds, and read it."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import pandas as pd

from simstudy.data.files import ReadOptions, Table, read_table
from simstudy.data.files.delimited import LongRowError
from simstudy.data.layouts import events, names
from simstudy.data.layouts.entries import Entries
from simstudy.data.layouts.events import RowEvent
from simstudy.data.layouts.history import read_history
from simstudy.data.layouts.life_test import read_life_test
from simstudy.data.layouts.options import ROLES, Condition, LayoutOptions, selected
from simstudy.data.layouts.roles import MOST_WORDS, Roles
from simstudy.data.layouts.unread import Unread
from simstudy.data.records.history import EventHistory
from simstudy.data.records.life_test import LifeTest
from simstudy.errors import InputError
from simstudy.fitting.formulas import Names
from simstudy.fitting.observed.history import observe_log
from simstudy.fitting.observed.life_test import observe_test
from simstudy.fitting.observed.record import Observed
from simstudy.fitting.options import MAX_ROWS, File
from simstudy.text import counted

log = logging.getLogger("simstudy")


def open_table(
    source: File | pd.DataFrame,
    layout: LayoutOptions,
    where: Sequence[Condition],
    reading: ReadOptions,
    named: Names,
) -> Entries:
    """Return the selected rows of a table, with its columns in their roles."""
    table = _table(source, layout, reading)
    chosen = selected(table, where)
    entries = Entries(chosen, named.added_to(layout, chosen))
    entries.filters = [table.name(each.column) for each in where]
    if where:
        entries.understood.append(f"{len(chosen):,} of {counted(len(table), 'row')}")
    if where and entries.has("system") and layout.systems is None:
        before, after = (len(t.factor(entries.heading("system"))[1]) for t in (table, chosen))
        if after < before and shown_record(entries) is EventHistory:
            log.warning(
                "--where leaves no row of %s. If they were observed and did not fail, count them "
                "with --systems %d.",
                *(counted(before - after, "system"), before),
            )
    return entries


def _table(source: File | pd.DataFrame, layout: LayoutOptions, reading: ReadOptions) -> Table:
    expect = {*names.LANDMARKS, *filter(None, layout.columns.values())}
    read = partial(read_table, source, expect=expect, options=reading, max_rows=MAX_ROWS)
    try:
        return read()
    except LongRowError:
        # Rows longer than the header may hold a system's times. One cell more is a decimal comma.
        with suppress(InputError):
            table = read(ragged=True)
            roles = Roles(table, layout)
            if len(roles.across) > 2 and "system" in roles.headings:
                return table
        raise


def shown_record(entries: Entries) -> type | None:
    """Return the record that a table's layout and the options suggest, if any."""
    layout, roles = entries.options, entries.roles
    if layout.units:
        return LifeTest
    ends_given = layout.end_time is not None or layout.failure_truncated or layout.systems
    if ends_given or layout.gaps or roles.across or entries.has("end"):
        return EventHistory
    if entries.has("system"):
        systems = entries.table.factor(entries.heading("system"))[1]
        if "system" not in roles.guessed or len(systems) < len(entries) or layout.covariates:
            return EventHistory
    role = roles.flag or "cause"
    cells = entries.table.factor(entries.heading(role))[1] if entries.has(role) else []
    texts = events.spelt(cells[:MOST_WORDS])
    said = set(events.by_words(texts))
    if roles.flag and (said & {RowEvent.START, RowEvent.MAINTENANCE} or "end" in texts):
        return EventHistory
    of_lives = "lower", "upper", "entry", "count", "removed", "inspected", "group_size"
    marked = entries.beyond.any() or entries.before.any() or any("|" in text for text in texts)
    if marked or roles.flag or (RowEvent.END in said and "end" not in texts):
        return LifeTest
    return LifeTest if any(map(entries.has, of_lives)) or layout.tells_apart else None


def observe(
    entries: Entries, record: type, causes: tuple[str, ...] | None, by_cause: bool
) -> Observed:
    """Read the table as a `LifeTest` or an `EventHistory`, and account for its other columns."""
    unread = Unread(entries, is_log=record is EventHistory)
    unread.refuse_doubtful()
    observed: Observed
    if record is EventHistory:
        history, systems = read_history(entries, causes, by_cause)
        observed = observe_log(history, systems, bool(entries.options.in_formulas))
    else:
        observed = observe_test(read_life_test(entries, causes, by_cause), entries.levels)
    unread.mention()
    return replace(observed, labels=entries.levels, origins=entries.origins)


def understood(entries: Entries) -> str:
    """Say which column served as what, and what the words in them meant."""
    called = {
        "entry": "start of observation",
        "lower": "lower limit",
        "upper": "upper limit",
        "failed": "status",
        "censored": "status",
        "removed": "units withdrawn",
        "inspected": "units inspected",
        "group_size": "group size",
        "end": "end of observation",
        "start": "date of age 0",
    }
    called |= entries.called
    if "cause" in entries.used and "cause" in entries.called:
        called["cause"] = "cause and status"
    used = [role for role in ROLES if role in entries.used or role in entries.called]
    columns = [f"{entries.heading(role)!r} as {called.get(role, role)}" for role in used]
    if further := len(entries.roles.across[1:]):
        columns[0] = f"{entries.heading('time')!r} and {counted(further, 'more column')} as times"
    return "; ".join(filter(None, (", ".join(columns), ", ".join(entries.understood))))
