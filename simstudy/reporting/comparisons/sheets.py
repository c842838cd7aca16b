"""A comparison's three tables, ready to print."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import pandas as pd

from simstudy.reporting.comparisons.ranks import RANKS
from simstudy.reporting.tables import notes
from simstudy.reporting.tables.columns import label
from simstudy.reporting.tables.layout import Layout, arrange
from simstudy.reporting.tables.sheet import Cell, Note, Sheet, Spelling, plain_title
from simstudy.reporting.tables.source import Source, measure_title
from simstudy.reporting.tables.style import Style, cells_of

_RANGES = "In brackets are the ranks that Monte Carlo error leaves open."


def of_differences(source: Source, pairs: pd.DataFrame, measures: list[str], style: Style) -> Sheet:
    named = pairs.assign(estimator=pairs["estimator"] + " - " + pairs["against"])
    layout = arrange(replace(source, summary=named), measures)
    shown = layout.data
    cells = [
        cell if paired or not style.mcse else cell._replace(marks=(*cell.marks, "bound"))
        for cell, paired in zip(cells_of(shown, style), shown["paired"], strict=True)
    ]
    remarks = notes.cautions(source)
    errors = "Monte Carlo standard errors of the differences in brackets."
    remarks.append(Note(errors if style.mcse else notes.largest_errors(shown)))
    if not shown["paired"].all():
        mend = "Run the study with keep_estimates=true for the paired one, often far smaller."
        if source.manifest.get("kind") == "summarize":
            mend = "Summarize with --baseline and --replication to pair the MSE and RMSE."
        elif source.manifest.get("keep_estimates"):
            mend = "The kept estimates do not give the paired one of this measure."
        text = f"An upper bound: the sum of the two estimators' standard errors. {mend}"
        remarks.append(Note(text, "bound" if style.mcse else None))
    if shown["heavy_tail"].any():
        remarks.append(Note("Heavy-tailed: the standard error means nothing.", "heavy"))
    if shown["n_failed"].any():
        text = "Some fits failed. A paired difference is over the replications that both have."
        remarks.append(Note(text, "gaps"))
    return layout.sheet(cells, _title("Differences", source, layout), remarks, source.settings)


def of_ranks(source: Source, ranks: pd.DataFrame, measures: list[str], style: Style) -> Sheet:
    ranked = [name for name in measures if name in set(ranks["measure"])]
    layout = arrange(replace(source, summary=ranks), ranked, columns="estimator")
    shown = layout.data
    cells = [
        _cell(numbers, style)._replace(marks=cell.marks)
        for numbers, cell in zip(shown[RANKS].to_numpy(), cells_of(shown), strict=True)
    ]
    remarks = notes.cautions(source)
    remarks.append(Note("Rank 1 is nearest the target, or has the least loss or the most power."))
    remarks += [Note(_RANGES)] * any(cell.mcse for cell in cells)
    if shown["heavy_tail"].any():
        remarks.append(Note("Heavy-tailed, so it is not told apart from any other.", "heavy"))
    if shown["n_failed"].any():
        remarks.append(Note("Ranked without the replications in which it failed.", "gaps"))
    return layout.sheet(cells, _title("Ranks", source, layout), remarks, source.settings)


def of_overall(source: Source, overall: pd.DataFrame, ranks: pd.DataFrame, style: Style) -> Sheet:
    sums = [_cell(row, style) for row in overall[["sum", "sum_lower", "sum_upper"]].to_numpy()]
    places = [_cell(row, style) for row in overall[RANKS].to_numpy()]
    summed = ranks[ranks["summed"]]
    over = ", ".join(map(measure_title, summed["measure"].unique()))
    title = f"Overall ranks, from {len(summed) // len(overall):,} rankings by {over}"
    remarks = notes.cautions(source)
    if any(cell.mcse for cell in sums):
        remarks.append(Note("In brackets is what Monte Carlo error leaves open."))
    if (overall["rank_lower"] == 1).sum() > 1:
        leaders = overall.loc[overall["rank_lower"] == 1, "estimator"]
        remarks.append(Note(f"Any of these may be first: {', '.join(leaders)}."))
    if not ranks["summed"].all():
        remarks.append(Note("Rankings that lack an estimator are not in the sums."))
    rows: list[tuple[str, ...]] = [(name,) for name in overall["estimator"]]
    heads: list[tuple[str, ...]] = [("Sum of ranks",), ("Overall rank",)]
    return Sheet(("estimator",), ("",), rows, heads, [sums, places], plain_title(title), remarks)


def why_unranked(measures: Sequence[str], ranks: pd.DataFrame, overall: pd.DataFrame) -> list[Note]:
    """Say which measures have no ranks, and why there may be no overall rank."""
    found = []
    if without := [name for name in measures if name not in set(ranks["measure"])]:
        text = f"Not ranked, since no value is known to be the best: {', '.join(without)}."
        if "rejection_rate" in without:
            text += " A rejection rate may be a size or a power."
        found.append(Note(text))
    if len(ranks) and overall.empty:
        found.append(Note("No ranking has all the estimators, so there is no overall rank."))
    return found


def _cell(numbers: Iterable[float], style: Style) -> Cell:
    value, lower, upper = numbers
    open_to = f"{label(float(lower))} to {label(float(upper))}"
    return Cell(label(float(value)), open_to if style.mcse and lower < upper else "")


def _title(what: str, source: Source, layout: Layout) -> Callable[[Spelling], str]:
    return lambda spell: ". ".join(filter(None, [what, notes.title(source, layout, spell)]))
