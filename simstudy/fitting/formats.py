"""The table of a fit as text: for the terminal, CSV, JSON or LaTeX."""

import json
import math
import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import pandas as pd

from simstudy.contract import at_time
from simstudy.fitting.observed.record import ModelCheck
from simstudy.fitting.results import CHECKS, NUMBERS
from simstudy.reporting.naming import TESTS
from simstudy.reporting.tables import escape
from simstudy.reporting.tables.digits import plain
from simstudy.reporting.tables.formats import render
from simstudy.reporting.tables.sheet import Labels, Note, TableCell, TableSheet, plain_title

PHRASES = {
    **TESTS,
    "expected_failures": "expected failures",
    "future_failures": "future failures",
    "mtbf": "MTBF",
    "mcf": "MCF",
    "log_likelihood": "log-likelihood",
    "delta_aic": "excess AIC",
    "aic": "AIC",
    "bic": "BIC",
    "replacement_period": "replacement period",
}
#: Only differences between these matter, so they have fixed decimals.
CRITERIA = re.compile("log_likelihood|delta_aic|[ab]ic(_.*)?")
_PHRASE = re.compile(f"^({'|'.join(PHRASES)})(?=_|$)")


class Line(NamedTuple):
    """A row of a fit, rounded for people to read."""

    estimator: str
    parameter: str
    at: str
    numbers: tuple[str, ...]
    calibration: tuple[str, ...]
    note: str

    @property
    def symbol(self) -> str:
        """The name to typeset, in which the first underscore starts a subscript."""
        name = _PHRASE.sub(lambda found: PHRASES[found[0]], self.parameter)
        return at_time(name, float(self.at)) if self.at else name


def lines(frame: pd.DataFrame) -> Iterator[Line]:
    """Yield the rows, but for the p-values of tests, which the tests' own notes give."""
    p_values = (frame["estimator"] == CHECKS) & frame["parameter"].str.startswith("p_")
    for row in frame[~p_values].to_dict("records"):
        at = "" if math.isnan(row["at"]) else f"{row['at']:.10g}"
        shown = "{:.2f}".format if CRITERIA.fullmatch(row["parameter"]) else plain
        numbers = tuple("" if math.isnan(row[name]) else shown(row[name]) for name in NUMBERS)
        yield Line(row["estimator"], row["parameter"], at, numbers, _calibration(row), row["note"])


def check_line(name: str, check: ModelCheck) -> Line:
    """Return a test with its statistic and p-value as numbers, and its verdict as note."""
    statistic = "" if math.isnan(check.statistic) else plain(check.statistic)
    return Line(CHECKS, name, "", (statistic, check.shown_p), (), check.verdict)


def calibration_headings(frame: pd.DataFrame) -> tuple[str, ...]:
    """Return the headings of `Line.calibration`."""
    return ("coverage (MCSE)", "no interval") if "coverage" in frame else ()


def calibration_note(frame: pd.DataFrame) -> str:
    """Say what those columns hold, if there are any."""
    if "coverage" not in frame:
        return ""
    sizes = frame["replications"].dropna()
    if sizes.empty:
        return "No row has an interval whose coverage could be measured."
    span = " to ".join(f"{size:,.0f}" for size in sorted({sizes.min(), sizes.max()}))
    plan = f" The data sets assume {frame.attrs['plan']}." if frame.attrs.get("plan") else ""
    return (
        f"Coverage is measured on {span} data sets drawn from the model at the fitted values, "
        f"among those that gave an interval. Beside it is the share that gave none.{plan}"
    )


def _calibration(row: Mapping[Hashable, Any]) -> tuple[str, ...]:
    if "coverage" not in row:
        return ()
    coverage, mcse, lacking = row["coverage"], row["coverage_mcse"], row["no_interval"]
    digits = 3 if math.isnan(mcse) else max(3, math.ceil(-math.log10(mcse)))
    return (
        "" if math.isnan(coverage) else f"{coverage:.{digits}f} ({mcse:.{digits}f})",
        "" if math.isnan(lacking) else f"{lacking:.2g}",
    )


def as_text(frame: pd.DataFrame, format: Literal["table", "latex"]) -> str:
    """Return the estimates, the tests of the model and the ranking, each as a table of its own."""
    is_test = (frame["estimator"] == CHECKS) & frame["at"].isna()
    is_rank = (frame["parameter"] == "delta_aic") & frame["note"].str.fullmatch(r"rank \d+ of \d+")
    sheets = [_estimates(frame, list(lines(frame[~(is_test | is_rank)])), format)]
    if checked := list(lines(frame[is_test])):
        labels = [(_name(line, format), line.note) for line in checked]
        statistics = [line.numbers[:1] for line in checked]
        sheets.append(
            _sheet(
                "Checks of the model", ("parameter", "verdict"), labels, ["statistic"], statistics
            )
        )
    if ranks := frame.attrs.get("comparison"):
        (_, *headings), *models = ranks
        names, cells = [(row[0],) for row in models], [row[1:] for row in models]
        verdict = [frame.attrs["verdict"]]
        sheets.append(_sheet("Ranking by AIC", ("model",), names, headings, cells, verdict))
    return str(render([sheet for sheet in sheets if sheet.rows], format))


def _name(line: Line, format: str) -> str:
    if format == "latex":
        return line.symbol
    return f"{line.parameter}@{line.at}" if line.at else line.parameter


def _estimates(frame: pd.DataFrame, rows: Sequence[Line], format: str) -> TableSheet:
    distinct = dict.fromkeys(line.note for line in rows if line.note)
    marks = {note: f"[{number}]" for number, note in enumerate(distinct, 1)}
    notes = [calibration_note(frame), *(f"{mark} {note}" for note, mark in marks.items())]
    limits = f" with {100 * frame.attrs['level']:g}% {frame.attrs.get('limits', 'intervals')}"
    return _sheet(
        "Estimates" + limits * bool(frame[["lower", "upper"]].notna().any(axis=None)),
        ("estimator", "parameter"),
        [(line.estimator, _name(line, format)) for line in rows],
        [*NUMBERS, "note", *calibration_headings(frame)],
        [(*line.numbers, marks.get(line.note, ""), *line.calibration) for line in rows],
        notes,
    )


def _sheet(
    title: str,
    keys: Labels,
    labels: Sequence[Labels],
    headings: Sequence[str],
    rows: Sequence[Sequence[str]],
    notes: Sequence[str] = (),
) -> TableSheet:
    """Return a table of printed cells, without its empty columns."""
    columns = {name: [row[place] for row in rows] for place, name in enumerate(headings)}
    columns = {name: cells for name, cells in columns.items() if any(cells) or name == headings[0]}
    return TableSheet(
        row_keys=keys,
        column_keys=("",),
        rows=list(labels),
        columns=[(name,) for name in columns],
        cells=[list(map(TableCell, cells)) for cells in columns.values()],
        title=plain_title(title),
        notes=[Note(text) for text in notes if text],
    )


def as_json(frame: pd.DataFrame) -> str:
    """Return a list of rows. JSON has no NaN or infinity: they are null and "Infinity"."""

    def portable(value: object) -> object:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else json.dumps(value)
        return value

    rows = (
        {name: portable(cell) for name, cell in row.items()} for row in frame.to_dict("records")
    )
    return "[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n"


FORMATS: dict[str, Callable[[pd.DataFrame], str]] = {
    "table": partial(as_text, format="table"),
    "csv": escape.csv_table,
    "json": as_json,
    "latex": partial(as_text, format="latex"),
}
