"""What happened in each row, to how many, and by which cause."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.files.unused import words
from simstudy.data.layouts import events, names
from simstudy.data.layouts.entries import Entries
from simstudy.data.layouts.events import RowEvent
from simstudy.data.layouts.labels import Labels, natural_order
from simstudy.data.records.causes import MAX_CAUSES
from simstudy.data.records.life_test import OR
from simstudy.errors import InputError


class Outcomes(NamedTuple):
    """Each row's `RowEvent`, and its units or failures. It is ``stated`` if the table says which.

    The counts are floats only if some are weights that are not whole.
    """

    event: Ints
    count: NDArray[Any]  # type: ignore[assignment]
    stated: bool


def read_outcomes(
    entries: Entries, timed: Mask, says_no_failure: Callable[[str, Mask], bool]
) -> Outcomes:
    """Read the rows that are ``timed``. The others are ends, unless a flag calls them failures.

    ``says_no_failure`` tells whether a label among the causes, in those rows, marks a survivor.
    """
    event = np.full(len(entries), RowEvent.FAILURE)
    count = np.ones(len(entries))
    flag = entries.roles.flag
    if entries.has("count"):
        count = entries.weights("count", "units or failures that the row stands for", timed)
    if _counts_failures(entries):
        count, flag = entries.weights("failed", "failures", timed), None
        entries.called["failed"] = "count of failures"
    elif flag:
        event = _of_flag(entries, flag, timed)
        entries.refuse(
            (event == RowEvent.FAILURE) & ~timed & (flag == "failed"),
            "time",
            "is empty, but the row is marked as a failure.",
        )
        reason = f"is marked as a survivor, but {entries.heading(flag)!r} says that it failed."
        entries.refuse(entries.beyond & (event == RowEvent.FAILURE), "time", reason)
    if not flag and entries.has("cause"):
        event = _of_causes(entries, timed, says_no_failure)
    for marked, meaning, phrase in (
        (entries.beyond, RowEvent.END, "+ or > = no failure"),
        (entries.before, RowEvent.LEFT_CENSORED, "< = earlier failure"),
    ):
        if marked.any():
            event[marked] = meaning
            entries.understood.append(phrase)
    stated = bool(flag) or bool((event[timed] != RowEvent.FAILURE).any())
    whole = np.array_equal(count, np.floor(count))
    return Outcomes(
        np.where(timed, event, RowEvent.END), count.astype(np.int64) if whole else count, stated
    )


def refuse_exact_intervals(entries: Entries, exact: Mask) -> None:
    """Refuse a row that is called interval-censored, but would be fitted as an ``exact`` time."""
    if flag := entries.roles.flag:
        called = entries.table.lowered(entries.heading(flag)).str.startswith("interval")
        entries.refuse(
            exact & called.to_numpy(dtype=bool),
            flag,
            "needs two different limits. Give them under 'lower' and 'upper', or give "
            "--inspections if it failed since the time before.",
        )


def _counts_failures(entries: Entries) -> bool:
    """Say whether the column 'failed' counts the failures in each row, and is no flag."""
    if not entries.has("failed") or entries.has("count") or entries.options.failed_values:
        return False
    heading = entries.heading("failed")
    texts = set(events.spelt(entries.table.lowered(heading).unique())) - {""}
    if not all(map(str.isdigit, texts)):
        return False
    several = bool(texts - {"0", "1"})
    if entries.has("inspected") or entries.options.inspections:
        return several or entries.has("inspected") or entries.options.units is not None
    by_interval = entries.has("lower") and names.COUNTS_FAILURES.fullmatch(words(heading))
    return bool(by_interval and (several or entries.has("removed")))


def _of_flag(entries: Entries, role: str, timed: Mask) -> Ints:
    codes, cells = entries.factor(role)
    texts, heading = events.spelt(cells), entries.heading(role)
    if listed := entries.options.failed_values:
        meanings = events.of_listed(texts, listed, heading)
    else:
        meanings = events.of_flags(texts, yes_is_failure=role == "failed")
        by_codes = set(texts) & {*events.YES, *events.NO}
        if role == "failed" and by_codes and names.CENSORED.fullmatch(words(heading)):
            raise InputError(
                f"--failed-column reads 1 as a failure, but by its name the column {heading!r} "
                f"marks the opposite. Give --censored-column {heading!r}, or --failed-values 1."
            )
    event = np.array(meanings, dtype=np.int64)[codes]
    entries.refuse(timed & (event == RowEvent.UNKNOWN), role, _unknown(heading, texts, role))
    _tell(entries, cells, meanings)
    return event


def _unknown(heading: str, texts: Sequence[str], role: str) -> str:
    one, zero = ("failed", "still working") if role == "failed" else ("still working", "failed")
    reason = (
        f"must be 1 ({one}), 0 ({zero}) or a word such as 'suspended'. For other codes, list "
        f"those of failures with --failed-values. {events.HOW_TO_MARK_EARLIER}"
    )
    if all(map(str.isdigit, texts)):
        reason += (
            " If the column counts failures, give --inspections if they were found at these "
            f"times, or --count-column {heading!r} if they happened at them."
        )
    return reason


def _of_causes(entries: Entries, timed: Mask, says_no_failure: Callable[[str, Mask], bool]) -> Ints:
    heading = entries.heading("cause")
    codes, cells = entries.table.factor(heading)
    texts = events.spelt(cells)
    if listed := entries.options.failed_values:
        meanings = events.of_listed(texts, listed, heading)
    elif "failed" in entries.options.columns:  # The user said that no column marks survivors.
        return np.full(len(entries), RowEvent.FAILURE)
    else:
        meanings = [RowEvent.FAILURE] * len(texts)
        for code, (text, named) in enumerate(zip(texts, events.by_words(texts), strict=True)):
            suspect = named > RowEvent.FAILURE or text in ("", "0", "-")
            if suspect and says_no_failure(text, timed & (codes == code)):
                meanings[code] = named or RowEvent.END
    if others := [code for code, event in enumerate(meanings) if event != RowEvent.FAILURE]:
        entries.called["cause"] = "status"
        _tell(entries, [cells[code] for code in others], [meanings[code] for code in others])
    return np.array(meanings, dtype=np.int64)[codes]


def _tell(entries: Entries, cells: Sequence[str], meanings: Sequence[int]) -> None:
    """Note what the words and codes were taken to mean."""
    phrases = {
        RowEvent.FAILURE: "failure",
        RowEvent.END: "no failure",
        RowEvent.START: "start of observation",
        RowEvent.MAINTENANCE: "maintenance",
        RowEvent.LEFT_CENSORED: "earlier failure",
    }
    for event, phrase in phrases.items():
        said = sorted(cell for cell, own in zip(cells, meanings, strict=True) if own == event)
        shown = [cell[:20] or "empty" for cell in said[:4]]
        if len(said) > len(shown):
            shown.append("...")
        if shown:
            entries.understood.append(f"{'/'.join(shown)} = {phrase}")


def ends_without_cost(entries: Entries, systems: Labels, time: Floats) -> Mask:
    """Mark the last rows of the systems, if those and no others have a cost of 0, as in JMP."""
    for column in entries.roles.free:
        if column.name == "cost" and not (column.cells.ignored or entries.has("end")):
            codes, costs = column.cells.table.factor(column.heading)
            free = np.isin(events.spelt(costs), "0")[codes][entries.table_rows]
            ends = np.full(len(systems.names), np.nan)
            ends[systems.codes[free]] = time[free]
            if free.sum() == len(ends) and (time <= ends[systems.codes]).all():
                entries.understood.append(f"{column.heading} 0 = no failure")
                entries.filters.append(column.heading)
                return free
    return np.zeros(len(entries), dtype=bool)


def read_causes(
    entries: Entries, failed: Mask, listed: tuple[str, ...] | None, by_cause: bool
) -> tuple[Labels, tuple[str, ...]]:
    """Return the failures' labels, which may name several candidates, and all single causes."""
    if not (by_cause and entries.has("cause")):
        if listed and len(listed) > 1:
            raise InputError("--set causes lists several causes, but the failures have none.")
        return Labels(np.where(failed, 0, -1), listed or ()), listed or ()
    seen = entries.labels("cause")
    codes = np.where(failed, seen.codes, -1)
    used = np.unique(codes[codes >= 0]).tolist()
    parts = {code: set(filter(None, map(str.strip, seen.names[code].split(OR)))) for code in used}
    causes = listed or tuple(sorted(set().union(*parts.values()), key=natural_order))
    if len(causes) > MAX_CAUSES or len(set(causes)) < len(causes):
        raise InputError(f"the causes must be at most {MAX_CAUSES:,} different labels.")
    labels = list(seen.names)
    for code, named in parts.items():
        if not named <= set(causes):
            entries.refuse(codes == code, "cause", f"is not among {', '.join(causes)}.")
        if "@" in labels[code]:
            reason = "holds '@', which marks a time in the names of results. Rename the cause."
            entries.refuse(codes == code, "cause", reason)
        # Every cause as a candidate is a wholly masked one.
        masked = len(named) == len(causes) > 1
        labels[code] = "" if masked else OR.join(sorted(named, key=natural_order))
    return Labels(codes, tuple(labels)), causes
