"""The table of a fit as text: for the terminal, CSV, JSON or LaTeX."""

import json
import math
import re
import textwrap
from collections.abc import Callable, Hashable, Iterator, Mapping
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd
from rich.cells import cell_len

from simstudy.contract import at_time
from simstudy.fitting.kinds.kind import Check
from simstudy.fitting.results import CHECKS, NUMBERS
from simstudy.tables import escape
from simstudy.tables.digits import plain

_LONGEST_NOTE = 48
# Two more columns need smaller type and gaps. What is still too wide enters both margins alike.
_TIGHT = r"\footnotesize\tabcolsep=3pt\LTleft=0pt plus 1fill minus 1in\LTright=\LTleft"
_PHRASES = {
    "laplace": "Laplace",
    "chi_square": "chi-square",
    "cramer_von_mises": "Cramér-von Mises",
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
_CRITERIA = re.compile("log_likelihood|delta_aic|[ab]ic(_.*)?")
_PHRASE = re.compile(f"^({'|'.join(_PHRASES)})(?=_|$)")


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
        name = _PHRASE.sub(lambda found: _PHRASES[found[0]], self.parameter)
        return at_time(name, float(self.at)) if self.at else name


def lines(frame: pd.DataFrame) -> Iterator[Line]:
    """Yield the rows, but for the p-values of tests, which the tests' own notes give."""
    p_values = (frame["estimator"] == CHECKS) & frame["parameter"].str.startswith("p_")
    for row in frame[~p_values].to_dict("records"):
        at = "" if math.isnan(row["at"]) else f"{row['at']:.10g}"
        shown = "{:.2f}".format if _CRITERIA.fullmatch(row["parameter"]) else plain
        numbers = tuple("" if math.isnan(row[name]) else shown(row[name]) for name in NUMBERS)
        yield Line(row["estimator"], row["parameter"], at, numbers, _calibration(row), row["note"])


def check_line(name: str, check: Check) -> Line:
    """Return a test with its statistic and p-value as numbers, and its verdict as note."""
    statistic = "" if math.isnan(check.statistic) else plain(check.statistic)
    return Line(CHECKS, name, "", (statistic, check.shown_p), (), check.verdict)


def ranking(frame: pd.DataFrame) -> list[list[str]]:
    """Return the headings and rows of a table of the models that were ranked, if any were."""
    names = frame["estimator"][frame["parameter"] == "delta_aic"]
    criteria = ("log_likelihood", "aic", "delta_aic")
    rows = lines(frame[frame["parameter"].isin(criteria)])
    cells = {(line.estimator, line.parameter): line.numbers[0] for line in rows}
    table = [[name, *(cells.get((name, each), "") for each in criteria)] for name in names]
    return [["model", *(_PHRASES[each] for each in criteria)], *table] if table else []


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
    return (
        f"Coverage is measured on {span} data sets drawn from the model at the fitted values, "
        "among those that gave an interval. Beside it is the share that gave none."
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


def as_table(frame: pd.DataFrame) -> str:
    """Return aligned columns, with long notes below them."""
    footnotes: dict[str, str] = {}
    numeric = ["at", *NUMBERS, *calibration_headings(frame)]
    rows = [["estimator", "parameter", *numeric, "note"]]
    for line in lines(frame):
        note = line.note
        if len(note) > _LONGEST_NOTE:
            note = footnotes.setdefault(note, f"[{len(footnotes) + 1}]")
        cells = line.estimator, line.parameter, line.at, *line.numbers, *line.calibration, note
        rows.append([escape.terminal(cell) for cell in cells])
    heading, *body = _aligned(rows, numeric)
    pairs = groupby(zip(rows[1:], body, strict=True), lambda pair: pair[0][0])
    text = [heading, "\n\n".join("\n".join(line for _, line in block) for _, block in pairs)]
    if ranks := [list(map(escape.terminal, row)) for row in ranking(frame)]:
        text += ["", *_aligned(ranks, ranks[0][1:])]
    text += ["", f"lower and upper bound {100 * frame.attrs['level']:g}% intervals."]
    text += textwrap.wrap(calibration_note(frame), 100)
    for note, mark in footnotes.items():
        text += textwrap.wrap(f"{mark} {escape.terminal(note)}", 100, subsequent_indent="    ")
    return "\n".join(text) + "\n"


def _aligned(rows: list[list[str]], numeric: list[str]) -> Iterator[str]:
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [
            gap + cell if name in numeric else cell + gap
            for name, cell, gap in zip(rows[0], row, gaps, strict=True)
        ]
        yield "  ".join(cells).rstrip()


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


def as_latex(frame: pd.DataFrame) -> str:
    """Return a longtable in booktabs style, with a heading for each estimator."""
    level = rf"{100 * frame.attrs['level']:g}\%"
    stacked = [r"\shortstack[r]{Coverage\\(MCSE)}", r"\shortstack[r]{No\\interval}"]
    added, size = (stacked, _TIGHT) if "coverage" in frame else ([], r"\small")
    width = 5 + len(added)
    headings = ["Parameter", "Estimate", "SE", _spanning(2, "c", f"{level} interval"), *added]
    text = [
        r"% \usepackage{booktabs,longtable}",
        rf"{{{size}\begin{{longtable}}{{l{'r' * (width - 1)}}}",
        r"\toprule",
        " & ".join(headings) + r" \\",
        r"\endhead",
    ]
    footnotes: dict[str, str] = {}
    for estimator, group in groupby(lines(frame), key=lambda line: line.estimator):
        title = rf"\emph{{{escape.latex(estimator)}}}"
        text += [r"\midrule", _spanning(width, "l", title) + r" \\*"]
        for line in group:
            cells = [escape.latex_parameter(line.symbol), *map(_latex_number, line.numbers)]
            cells += line.calibration
            note = escape.latex(line.note)
            if note and len(line.note) <= _LONGEST_NOTE and not any(line.numbers[1:]):
                cells[2:] = [_spanning(width - 2, "l", rf"\footnotesize {note}")]
            elif note:
                mark = rf"\textsuperscript{{[{len(footnotes) + 1}]}}"
                cells[0] += footnotes.setdefault(note, mark)
            text.append(" & ".join(cells) + r" \\")
    text.append(r"\bottomrule")
    notes = [rf"{mark}\,{note}" for note, mark in footnotes.items()]
    notes += [f" {escape.latex(calibration_note(frame))}"] if added else []
    for note in notes:
        text.append(_spanning(width, r"p{0.7\linewidth}", rf"\footnotesize{note}") + r" \\")
    return "\n".join([*text, r"\end{longtable}}", ""])


def _spanning(columns: int, alignment: str, text: str) -> str:
    return rf"\multicolumn{{{columns}}}{{{alignment}}}{{{text}}}"


def _latex_number(number: str) -> str:
    mantissa, _, power = number.replace("inf", r"\infty").partition("e")
    return number and (rf"${mantissa}\times10^{{{power}}}$" if power else f"${mantissa}$")


FORMATS: dict[str, Callable[[pd.DataFrame], str]] = {
    "table": as_table,
    "csv": escape.csv_table,
    "json": as_json,
    "latex": as_latex,
}
