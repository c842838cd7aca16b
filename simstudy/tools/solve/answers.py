"""A search's answers, as rows of a data frame and as a table with sentences."""

from collections.abc import Iterator, Mapping
from math import floor, isfinite, log10
from typing import Any

import numpy as np
import pandas as pd

from simstudy.reporting.tables import escape
from simstudy.reporting.tables.digits import plain, printed
from simstudy.reporting.tables.formats import Format, render
from simstudy.reporting.tables.sheet import Note, Spelling, TableCell, TableSheet
from simstudy.tools.solve.search import Answer, Points

_COLUMNS = ("scenario", "estimator", "parameter", "measure", "target", "status", "replications")
_COLUMNS_OF_ENDS = ("at_start", "at_start_mcse", "at_end", "at_end_mcse")
_COLUMNS_OF_CAVEATS = ("heavy_tail", "failure_rate", "crosses_back")
_MOST_EXPLAINED = 8  # scenarios
#: Leaving out this share of the replications can move a figure by as much as a search resolves.
_MANY_FAILURES = 0.01


def column_of(setting: str) -> str:
    """Name the answer's column after the setting, unless that name is taken."""
    taken = setting in (*_COLUMNS, *_COLUMNS_OF_ENDS, *_COLUMNS_OF_CAVEATS)
    return f"generator.{setting}" if taken else setting


def answer_row(setting: str, answer: Answer, points: Points) -> dict[str, Any]:
    """Return one scenario's answer, with what the values that were tried say of it."""
    name, x = column_of(setting), points.x
    ends = points.value[0], points.mcse[0], points.value[-1], points.mcse[-1]
    at_answer = min(int(np.searchsorted(x, answer.value)), len(x) - 1)  # or else the range's end
    near = slice(max(at_answer - 1, 0), at_answer + 1)  # the values on either side of the root
    return {
        name: answer.value,
        f"{name}_lower": float(answer.lower),
        f"{name}_upper": float(answer.upper),
        "status": answer.status,
        "replications": int(points.replications.sum()),
        "heavy_tail": bool(points.heavy_tail[near].any()),
        **dict(zip(_COLUMNS_OF_ENDS, ends, strict=True)),
        "failure_rate": 1 - points.n_used[at_answer] / points.replications[at_answer],
        "crosses_back": answer.crosses_back,
    }


def interval(lower: float, upper: float, high: float) -> str:
    """Put an answer's interval into words; ``high`` ends the range that was searched.

    >>> interval(63, 65, 300), interval(0.90123, 0.9187, 3), interval(280, float("inf"), 300)
    ('63 to 65', '0.901 to 0.919', '280 or more')
    """
    if not isfinite(upper):
        return f"above {plain(high, 12)}" if lower >= high else f"{plain(lower, 7)} or more"
    return " to ".join(_rounded(end, lower, upper) for end in (lower, upper))


def _rounded(value: float, lower: float, upper: float) -> str:
    """Print a value to the digits that its interval supports."""
    if not 0 < upper - lower < float("inf") or all(x == round(x) for x in (value, lower, upper)):
        return plain(value, 12 if value == round(value) else 5)
    return f"{value:z.{max(1 - floor(log10(upper - lower)), 0)}f}"


def answer_table(answers: pd.DataFrame, format: Format, width: int | None = None) -> str:
    """Print what `simstudy.solve` returned."""
    if format == "csv":
        return escape.csv_table(answers)
    setting, low, high = answers.attrs["over"]
    name, records = column_of(setting), answers.to_dict("records")
    cells = []
    for row in records:
        lower, upper = row[f"{name}_lower"], row[f"{name}_upper"]
        value = "none" if pd.isna(row[name]) else _rounded(row[name], lower, upper)
        span = "-" if row["status"] == "met from the start" else interval(lower, upper, high)
        answer = TableCell(value, marks=("heavy",) if row["heavy_tail"] else ())
        status = row["status"]
        if row["failure_rate"] >= _MANY_FAILURES:
            status += f"; {row['failure_rate']:.0%} of fits fail"
        cells.append(
            [answer, TableCell(span), TableCell(f"{row['replications']:,}"), TableCell(status)]
        )

    def title(spell: Spelling) -> str:
        first = records[0]
        kind = "whole number" if answers[name].dtype == "Int64" else "value"
        aim = f"The smallest {kind} of {setting} in [{plain(low, 12)}, {plain(high, 12)}] at which "
        verb = {"=": "reaches", "<=": "is at most", ">=": "is at least"}[answers.attrs["relation"]]
        aim += f"{first['measure']} {verb} {first['target']:g}; estimator {first['estimator']}; "
        return spell.text(f"{aim}parameter ") + spell.parameter(first["parameter"])

    rows: list[tuple[str, ...]] = [(row["scenario"],) for row in records]
    heads: list[tuple[str, ...]] = [(setting,), ("95% interval",), ("Replications",), ("Status",)]
    columns = [list(column) for column in zip(*cells, strict=True)]
    sheet = TableSheet(("scenario",), ("",), rows, heads, columns, title, list(_notes(answers)))
    return render([sheet], format, width)


def _notes(answers: pd.DataFrame) -> Iterator[Note]:
    remarks = [
        (row, " ".join(_remarks(row, *answers.attrs["over"]))) for row in answers.to_dict("records")
    ]
    for row, text in [(row, text) for row, text in remarks if text][:_MOST_EXPLAINED]:
        yield Note(f"{row['scenario']}: {text}" if len(answers) > 1 else text)
    if (answers["failure_rate"] >= _MANY_FAILURES).any():
        yield Note(
            "The measure leaves out the fits that fail, and the rest may be "
            "untypical. Solve for failure_rate too, and take the range from there."
        )
    if (answers["status"] == "stopped at the cap").any():
        yield Note(
            "A search that stopped at the cap still has a valid interval. "
            "To narrow it, repeat the command with a larger replications=N."
        )
    if answers["heavy_tail"].any():
        unsound = "The measure is heavy-tailed here and may be infinite: do not trust this answer."
        yield Note(unsound, "heavy")


def _remarks(row: Mapping[Any, Any], setting: str, low: float, high: float) -> Iterator[str]:
    measure, target = row["measure"], f"{row['target']:g}"
    verdicts = {
        "not reached": "The target is not reached within the range.",
        "met from the start": f"The target is met from the start, so a smaller {setting} may do.",
        "not crossed": "It does not cross the target. Say which side meets it: "
        f"'{measure}<={target}' or '{measure}>={target}'.",
    }
    if row["status"] in verdicts:
        ends = [
            "{0.value} ({0.mcse})".format(printed(row[end], row[f"{end}_mcse"]))
            + f" at {setting} = {plain(x, 12)}"
            for end, x in (("at_start", low), ("at_end", high))
        ]
        yield f"{measure} is {' and '.join(ends)}. {verdicts[row['status']]}"
    if isfinite(row["crosses_back"]):
        yield (
            f"By {setting} = {plain(row['crosses_back'], 12)}, {measure} has crossed back over the "
            "target. For a later crossing, start the range there."
        )
