"""Tables of a summary, for the terminal, a paper or another program."""

from collections.abc import Mapping

from simstudy.reporting.source import (
    Names,
    SummaryOrDir,
    SummarySource,
    choose_measures,
    open_source,
    with_jobs,
)
from simstudy.reporting.tables import csv, notes
from simstudy.reporting.tables.formats import FORMATS, Format, render, require_format
from simstudy.reporting.tables.layout import Layout, arrange, layouts
from simstudy.reporting.tables.sheet import Note, TableSheet
from simstudy.reporting.tables.style import Style, sheet_of

__all__ = ["FORMATS", "overview", "table"]

_LONGEST_OVERVIEW = 400  # rows
_REASONS = 1  # for failures, at the end of a run
_EXCERPT = 40  # rows that are shown of a longer one: about a screenful


def table(
    summary_or_dir: SummaryOrDir,
    format: Format = "table",
    measures: Names | None = None,
    rows: Names | None = None,
    columns: Names | None = None,
    *,
    where: Mapping[str, object] | None = None,
    width: int | None = None,
    mcse: bool = True,
    decimals: int | None = None,
    bold: bool = False,
    caption: str | None = None,
    label: str | None = None,
    ranks: bool = False,
    labels: Mapping[str, object] | None = None,
) -> str:
    """Return a summary as a table, each value rounded as its Monte Carlo standard error allows.

    Parameters
    ----------
    summary_or_dir
        A summary, as `simstudy.run` returns it, or a results folder.
    format
        "table" is plain text, which a notebook displays as HTML. "csv" is the tidy summary itself
        unless ``rows`` or ``columns`` are given. The others are "latex", "markdown" and "html".
    measures
        The measures to show, in order, or "all". By default bias, MRE, MSE and coverage, and
        those that the study calls for, such as the failure rate if anything failed; tests,
        choices and plain values then get tables of their own.
    rows, columns
        Names among "scenario", "parameter", "estimator", "measure" and the settings that vary,
        outermost first. Those that are left out are added where they are needed.
    where
        Name -> the value, or the values, to keep.
    width
        The characters in a line, beyond which columns go on below. By default the terminal's
        width (100 in a pipe), and for LaTeX that of a page.
    mcse
        Whether each value has its Monte Carlo standard error. If not, a footnote gives the largest.
    decimals
        Round every value to so many decimals.
    bold
        Set the best estimator's value in bold, in each scenario and for each parameter and measure.
    caption, label
        Text in place of the title, and the name by which a document refers to the table.
    ranks
        Give each value its rank among the estimators, as a superscript.
    labels
        More of the study's ``labels``, such as ``{"units": "n"}``.

    Examples
    --------
    >>> import pandas as pd
    >>> summary = pd.DataFrame({
    ...     "scenario": "s1", "parameter": "beta", "estimator": ["mle", "cmle"],
    ...     "measure": "bias", "value": [0.36021, -0.00113], "mcse": [0.0049, 0.0014],
    ... })
    >>> print(table(summary), end="")
    scenario s1; parameter beta
    <BLANKLINE>
    ---------------------------
    estimator        Bias
    ---------------------------
    mle         0.360  (0.005)
    cmle       -0.0011 (0.0014)
    ---------------------------
    Monte Carlo standard errors in brackets.
    """
    require_format(format, width)
    style = Style(mcse, decimals, bold, caption, label, ranks)
    style.require_suits(format)
    source = open_source(summary_or_dir).labelled(labels).where(where or {})
    if bold or ranks:
        source = with_jobs(source)
    if format == "csv" and not (rows or columns):
        return csv.tidy(source, choose_measures(source, measures or "all"), style)
    if format == "csv":
        layout = arrange(
            source, choose_measures(source, measures), rows, columns, by_settings=False
        )
        return csv.wide(source, layout, style)
    sheets = [sheet_of(*each, style) for each in layouts(source, measures, rows, columns)]
    return render(style.titled(sheets), format, width, list(notes.failure_lines(source)))


def overview(summary_or_dir: SummaryOrDir | SummarySource) -> str:
    """Return the tables that end a run: the default ones, or the beginning of a very long one."""
    source = open_source(summary_or_dir)
    sheets = [_excerpt(*each) for each in layouts(source, None)]
    return render(sheets, "table", failures=list(notes.failure_lines(source, _REASONS)))


def _excerpt(source: SummarySource, layout: Layout) -> TableSheet:
    if (total := len(layout.rows)) <= _LONGEST_OVERVIEW:
        return sheet_of(source, layout)
    # End where a scenario ends, if one does soon enough.
    scenarios = [row[: layout.outer] for row in layout.rows[: _EXCERPT + 1]]
    starts = [i for i in range(1, _EXCERPT + 1) if scenarios[i] != scenarios[i - 1]]
    sheet = sheet_of(source, layout.head(max(starts, default=_EXCERPT)))
    remark = f"These are the first {len(sheet.rows)} of {total:,} rows; 'simstudy show' prints all."
    sheet.notes.append(Note(remark))
    return sheet
