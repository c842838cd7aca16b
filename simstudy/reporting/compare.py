"""`compare`: paired differences between estimators, and their ranks over the scenarios."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from simstudy.errors import InputError
from simstudy.reporting.columns import label
from simstudy.reporting.pairwise.differences import all_pairs
from simstudy.reporting.pairwise.ranks import RANKS, overall, ranked
from simstudy.reporting.source import (
    Names,
    SummaryOrDir,
    SummarySource,
    as_list,
    choose_measures,
    open_source,
    require,
    with_jobs,
)
from simstudy.reporting.tables import csv, escape, notes
from simstudy.reporting.tables.formats import Format, render, require_format
from simstudy.reporting.tables.layout import Layout, arrange, kinds, sections
from simstudy.reporting.tables.sheet import Note, Spelling, TableCell, TableSheet, plain_title
from simstudy.reporting.tables.style import Style, cells_of
from simstudy.text import joined

TABLES = ("differences", "ranks", "overall")
# By default these are left out: they repeat the bias or the MSE, or only describe.
_SPARE = ("mre", "mse_ratio", "relative_precision", "sd", "failure_rate")
_FIGURES = ["value", "mcse", "n_used", "n_failed", "heavy_tail"]


class Comparison:
    """What `compare` found, as three data frames, and as text from `table`.

    Attributes
    ----------
    differences
        ``value`` is the measure of ``estimator`` less that of ``against``. Where ``paired`` is
        false, ``mcse`` is an upper bound.
    ranks
        Each estimator's ``rank`` by scenario, parameter and measure. Monte Carlo error leaves it
        open from ``rank_lower`` to ``rank_upper``. ``summed`` says that it counts overall.
    overall
        Each estimator's ``sum`` of ranks and the ``rank`` of that, each with such a range.
    """

    def __init__(
        self, source: SummarySource, measures: list[str], pairs: pd.DataFrame, ranks: pd.DataFrame
    ) -> None:
        self._source = source
        self._measures = measures
        self._pairs = pairs
        self._ranks = ranks
        keys = [key for key in source.keys if key != "estimator"]
        whose = [*keys, *source.settings, "estimator"]
        self.differences = pairs[[*whose, "against", *_FIGURES, "paired"]].reset_index(drop=True)
        self.ranks = ranks[[*whose, *_FIGURES, *RANKS, "summed"]].reset_index(drop=True)
        self.overall = overall(ranks)

    def table(
        self,
        format: Format = "table",
        only: str | None = None,
        *,
        width: int | None = None,
        mcse: bool = True,
        decimals: int | None = None,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        """Return the three tables, or ``only`` the one with that name; see `simstudy.table`.

        CSV holds one table, by default the differences.
        """
        require_format(format, width)
        require(filter(None, [only]), TABLES, "table")
        style = Style(mcse, decimals, caption=caption, label=label)
        style.require_suits(format)
        if (caption or label) and not only:
            raise InputError("a caption or label is for one table. Choose it with --only.")
        why = _why_unranked(self._measures, self.ranks, self.overall)
        if only and getattr(self, only).empty:
            raise InputError(f"there is no such table here. {' '.join(note.text for note in why)}")
        if format == "csv":
            frame = getattr(self, only or "differences")
            return escape.csv_table(frame if only == "overall" else csv.styled(frame, style))
        names = [only] if only else [name for name in TABLES if len(getattr(self, name))]
        found = [sheet for name in names for sheet in self._sheets(name, style)]
        if only != "differences":
            found[-1].notes.extend(why)
        return render(style.titled(found), format, width)

    def _sheets(self, name: str, style: Style) -> list[TableSheet]:
        source, measures = self._source, self._measures
        if name == "differences":
            kind = self._pairs["parameter"].map(kinds(source.summary))
            parts = (self._pairs[kind == each] for each, _ in sections(source))
            return [_differences_sheet(source, p, measures, style) for p in parts if len(p)]
        if name == "ranks":
            return [_ranks_sheet(source, self._ranks, measures, style)]
        return [_overall_sheet(source, self.overall, self.ranks, style)]

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return str(self.table("html"))


def compare(
    summary_or_dir: SummaryOrDir,
    measures: Names | None = None,
    *,
    baseline: str | None = None,
    where: Mapping[str, object] | None = None,
    labels: Mapping[str, object] | None = None,
) -> Comparison:
    """Compare the estimators of a study, which all saw the same data sets.

    Parameters
    ----------
    summary_or_dir
        A summary or a results folder. The paired Monte Carlo errors need ``keep_estimates=true``.
    measures, where, labels
        The measures to compare by, the rows to keep, and how they are shown; see `simstudy.table`.
    baseline
        The estimator to subtract from the others; by default the study's. Without one, each two
        estimators have a difference.
    """
    source = with_jobs(open_source(summary_or_dir).labelled(labels).where(where or {}))
    known = list(source.summary["estimator"].unique())
    require(filter(None, [baseline]), known, "estimator")
    chosen, rows = _chosen(source, measures)
    if rows.duplicated(source.keys).any():
        raise InputError("the summary has several rows for one estimator. Add a column 'job'.")
    pairs = all_pairs(source, rows)
    if pairs.empty:
        raise InputError(
            "there is nothing to compare: no two estimators have the same measure of the same "
            f"parameter in one scenario. The estimators are: {', '.join(known[:20])}."
        )
    chosen = [name for name in chosen if name in set(pairs["measure"])]
    ranks = ranked(source, rows, pairs)
    shown = _against(pairs, baseline or source.manifest.get("baseline"))
    if baseline and shown is pairs:
        raise InputError(f"'{baseline}' shares none of these measures with another estimator.")
    return Comparison(source, chosen, shown, ranks)


def _chosen(source: SummarySource, measures: Names | None) -> tuple[list[str], pd.DataFrame]:
    """Return the measures and their rows; by default, those that suit each kind of output."""
    if measures is not None:
        chosen = choose_measures(source, measures)
        return chosen, source.summary[source.summary["measure"].isin(chosen)]
    chosen, parts = [], []
    for _, section in sections(source):
        usual = choose_measures(section, None)
        own = [name for name in usual if name not in _SPARE] or usual
        chosen += own
        parts.append(section.summary[section.summary["measure"].isin(own)])
    return as_list(chosen), pd.concat(parts).sort_index()


def _against(pairs: pd.DataFrame, baseline: str | None) -> pd.DataFrame:
    """Keep the differences from the baseline, if it has any, with the baseline subtracted."""
    turned = pairs[pairs["estimator"] == baseline]
    turned = turned.assign(
        estimator=turned["against"],
        against=baseline,
        value=0 - turned["value"],  # so that a zero does not become -0.0
        exact=-turned["exact"],
    )
    kept = [part for part in (turned, pairs[pairs["against"] == baseline]) if len(part)]
    return pd.concat(kept).sort_index() if kept else pairs


def _differences_sheet(
    source: SummarySource, pairs: pd.DataFrame, measures: list[str], style: Style
) -> TableSheet:
    shown_as = partial(notes.spelling(source).row, "estimator")
    named = pairs.assign(
        estimator=pairs["estimator"].map(shown_as) + " - " + pairs["against"].map(shown_as)
    )
    layout = arrange(replace(source, summary=named), measures)
    shown = layout.data
    cells = [
        cell if paired or not style.mcse else cell._replace(marks=(*cell.marks, "bound"))
        for cell, paired in zip(cells_of(shown, style), shown["paired"], strict=True)
    ]
    remarks = notes.cautions(source)
    errors = "Monte Carlo standard errors of the differences in brackets."
    remarks.append(Note(errors if style.mcse else notes.largest_errors(source, shown)))
    if not shown["paired"].all():
        mend = "Run the study with keep_estimates=true for the paired one, often far smaller."
        if source.manifest.get("kind") == "summarize":
            mend = "Summarize with --baseline and --replication to pair the MSE and RMSE."
        elif source.manifest.get("keep_estimates"):
            mend = "The kept estimates do not give the paired one of this measure."
        text = "An upper bound: the sum of the two estimators' standard errors."
        remarks.append(Note(text, "bound" if style.mcse else None, mend))
    if shown["heavy_tail"].any():
        remarks.append(Note("Heavy-tailed: the standard error means nothing.", "heavy"))
    if shown["n_failed"].any():
        text = "Some fits failed. A paired difference is over the replications that both have."
        remarks.append(Note(text, "gaps"))
    return layout.sheet(cells, _title("Differences", source, layout), remarks, source)


def _ranks_sheet(
    source: SummarySource, ranks: pd.DataFrame, measures: list[str], style: Style
) -> TableSheet:
    ranked = [name for name in measures if name in set(ranks["measure"])]
    layout = arrange(replace(source, summary=ranks), ranked, columns="estimator")
    shown = layout.data
    cells = [
        _cell(numbers, style)._replace(marks=cell.marks)
        for numbers, cell in zip(shown[RANKS].to_numpy(), cells_of(shown), strict=True)
    ]
    remarks = notes.cautions(source)
    remarks.append(Note("Rank 1 is nearest the target, or has the least loss or the most power."))
    if any(cell.mcse for cell in cells):
        remarks.append(Note("In brackets are the ranks that Monte Carlo error leaves open."))
    if shown["heavy_tail"].any():
        remarks.append(Note("Heavy-tailed, so it is not told apart from any other.", "heavy"))
    if shown["n_failed"].any():
        remarks.append(Note("Ranked without the replications in which it failed.", "gaps"))
    return layout.sheet(cells, _title("Ranks", source, layout), remarks, source)


def _overall_sheet(
    source: SummarySource, overall: pd.DataFrame, ranks: pd.DataFrame, style: Style
) -> TableSheet:
    sums = [_cell(row, style) for row in overall[["sum", "sum_lower", "sum_upper"]].to_numpy()]
    places = [_cell(row, style) for row in overall[RANKS].to_numpy()]
    summed = ranks[ranks["summed"]]
    over = joined(list(map(notes.spelling(source).measure, summed["measure"].unique())))
    title = f"Overall ranks, from {len(summed) // len(overall):,} rankings by {over}."
    remarks = notes.cautions(source)
    if any(cell.mcse for cell in sums):
        remarks.append(Note("In brackets is what Monte Carlo error leaves open."))
    if (overall["rank_lower"] == 1).sum() > 1:
        leaders = overall.loc[overall["rank_lower"] == 1, "estimator"]
        shown = (notes.spelling(source).row("estimator", each) for each in leaders)
        remarks.append(Note(f"Any of these may be first: {', '.join(shown)}."))
    if not ranks["summed"].all():
        remarks.append(Note("Rankings that lack an estimator are not in the sums."))
    rows: list[tuple[str, ...]] = [(name,) for name in overall["estimator"]]
    heads: list[tuple[str, ...]] = [("Sum of ranks",), ("Overall rank",)]
    shape = ("estimator",), ("",), rows, heads
    return TableSheet(*shape, [sums, places], plain_title(title), remarks, naming=source.naming)


def _why_unranked(
    measures: Sequence[str], ranks: pd.DataFrame, overall: pd.DataFrame
) -> list[Note]:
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


def _cell(numbers: Iterable[float], style: Style) -> TableCell:
    value, lower, upper = numbers
    open_to = f"{label(float(lower))} to {label(float(upper))}"
    return TableCell(label(float(value)), open_to if style.mcse and lower < upper else "")


def _title(what: str, source: SummarySource, layout: Layout) -> Callable[[Spelling], str]:
    return lambda spell: ". ".join(filter(None, [what, notes.title(source, layout, spell)]))
