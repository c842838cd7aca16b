"""`compare`: paired differences between estimators, and their ranks over the scenarios."""

from collections.abc import Mapping

import pandas as pd

from simstudy.errors import InputError
from simstudy.reporting.comparisons import sheets
from simstudy.reporting.comparisons.differences import all_pairs
from simstudy.reporting.comparisons.ranks import RANKS, overall, ranked
from simstudy.reporting.tables import csv, escape
from simstudy.reporting.tables.formats import Format, render, require_format
from simstudy.reporting.tables.jobs import with_jobs
from simstudy.reporting.tables.sections import kinds, sections
from simstudy.reporting.tables.sheet import Sheet
from simstudy.reporting.tables.source import (
    Names,
    Source,
    SummaryOrDir,
    as_list,
    choose_measures,
    open_source,
    require,
)
from simstudy.reporting.tables.style import Style

__all__ = ["TABLES", "Comparison", "compare"]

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
        self, source: Source, measures: list[str], pairs: pd.DataFrame, ranks: pd.DataFrame
    ) -> None:
        self._source, self._measures, self._pairs, self._ranks = source, measures, pairs, ranks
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
        why = sheets.why_unranked(self._measures, self.ranks, self.overall)
        if only and getattr(self, only).empty:
            raise InputError(f"there is no such table here. {' '.join(note.text for note in why)}")
        if format == "csv":
            frame = getattr(self, only or "differences")
            return escape.csv_table(frame if only == "overall" else csv.styled(frame, style))
        names = [only] if only else [name for name in TABLES if len(getattr(self, name))]
        found = [sheet for name in names for sheet in self._sheets(name, style)]
        found[-1].notes.extend(why if only != "differences" else ())
        return render(style.titled(found), format, width)

    def _sheets(self, name: str, style: Style) -> list[Sheet]:
        source, measures = self._source, self._measures
        if name == "differences":
            kind = self._pairs["parameter"].map(kinds(source.summary))
            parts = (self._pairs[kind == each] for each, _ in sections(source))
            return [sheets.of_differences(source, p, measures, style) for p in parts if len(p)]
        if name == "ranks":
            return [sheets.of_ranks(source, self._ranks, measures, style)]
        return [sheets.of_overall(source, self.overall, self.ranks, style)]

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
) -> Comparison:
    """Compare the estimators of a study, which all saw the same data sets.

    Parameters
    ----------
    summary_or_dir
        A summary or a results folder. The paired Monte Carlo errors need ``keep_estimates=true``.
    measures, where
        The measures to compare by, and the rows to keep; see `simstudy.table`.
    baseline
        The estimator to subtract from the others; by default the study's. Without one, each two
        estimators have a difference.
    """
    source = with_jobs(open_source(summary_or_dir).where(where or {}))
    labels = list(source.summary["estimator"].unique())
    require(filter(None, [baseline]), labels, "estimator")
    chosen, rows = _chosen(source, measures)
    if rows.duplicated(source.keys).any():
        raise InputError("the summary has several rows for one estimator. Add a column 'job'.")
    pairs = all_pairs(source, rows)
    if pairs.empty:
        raise InputError(
            "there is nothing to compare: no two estimators have the same measure of the same "
            f"parameter in one scenario. The estimators are: {', '.join(labels[:20])}."
        )
    chosen = [name for name in chosen if name in set(pairs["measure"])]
    ranks = ranked(source, rows, pairs)
    shown = _against(pairs, baseline or source.manifest.get("baseline"))
    if baseline and shown is pairs:
        raise InputError(f"'{baseline}' shares none of these measures with another estimator.")
    return Comparison(source, chosen, shown, ranks)


def _chosen(source: Source, measures: Names | None) -> tuple[list[str], pd.DataFrame]:
    """Return the measures and their rows; by default, those that suit each kind of output."""
    chosen, parts = [], []
    for part in [source] if measures is not None else dict(sections(source)).values():
        own = choose_measures(part, measures)
        own = [name for name in own if measures is not None or name not in _SPARE] or own
        chosen += own
        parts.append(part.summary[part.summary["measure"].isin(own)])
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
