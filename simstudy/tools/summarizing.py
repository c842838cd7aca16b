"""`summarize`: the performance measures of estimates that were made elsewhere."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.contract import Floats
from simstudy.data.files import ReadOptions, read_table
from simstudy.engine.plan.manifest import Manifest
from simstudy.engine.plan.planning import measure_records
from simstudy.engine.plan.provenance import provenance
from simstudy.engine.replication.losses import Losses, with_losses
from simstudy.engine.store import Folder
from simstudy.engine.workers.environment import working
from simstudy.errors import InputError, suggest
from simstudy.measures.kept import bias_eliminated_coverage, median_figures, series_of
from simstudy.measures.results import Outcome, Results
from simstudy.measures.summary import (
    RESERVED,
    failure_rows,
    failures_frame,
    summary_frame,
    summary_rows,
)
from simstudy.measures.tallier import Criteria, Tallier
from simstudy.study.measures import chosen_measures, losses_of
from simstudy.tools.estimate_rows import Columns, Names, Truth, read_rows

log = logging.getLogger("simstudy")


def summarize(
    source: str | PathLike[str] | pd.DataFrame,
    *,
    estimate: Names = None,
    truth: Truth = None,
    se: Names = None,
    variance: Names = None,
    df: Names = None,
    lower: Names = None,
    upper: Names = None,
    p_value: Names = None,
    estimator: str | None = None,
    parameter: str | None = None,
    by: str | Sequence[str] = (),
    level: float | None = None,
    null_value: float | None = None,
    baseline: str | None = None,
    replication: str | None = None,
    measures: Sequence[str] | Mapping[str, Any] = (),
    output_dir: str | PathLike[str] | None = None,
    overwrite: bool = False,
    **reading: Any,
) -> pd.DataFrame:
    """Return the summary of a table with a row per estimate, with the ``by`` columns added.

    Parameters
    ----------
    source
        A data frame, or a file: CSV, a workbook, Parquet, Stata, SPSS or R.
    estimate, se, variance, df, lower, upper, p_value
        Column names; or lists of them, if each method has its own. A ``p_value`` may stand alone.
    estimator, parameter, by
        The columns that the rows are grouped by.
    level
        Of the intervals that ``se`` or ``variance`` gives, and of the tests; by default 0.95.
    truth
        The true value, the name of its column, or parameter -> its true value.
    null_value
        Adds ``rejection_rate``.
    baseline, replication
        An estimator's label, and the column that pairs the rows up. They add ``mse_ratio``. No
        estimator may have a replication twice.
    measures
        Further measures, as in a study file.
    output_dir, overwrite
        Where to store the results for `load` and `report`, and whether to replace another file's.
    **reading
        How to read an ambiguous file, and which columns to ``ignore``, as for `fit`.

    Examples
    --------
    >>> estimates = pd.DataFrame({"b": [0.25, 0.5, 1.5]})
    >>> summarize(estimates, estimate="b", truth=0.5).set_index("measure")["value"]["bias"].item()
    0.25
    """
    how = ReadOptions.of(summarize, reading)
    numbers = {"estimate": estimate, "se": se, "variance": variance, "df": df}
    numbers |= {"lower": lower, "upper": upper, "p_value": p_value}
    by = [by] if isinstance(by, str) else list(by)
    columns = Columns(numbers, truth, estimator, parameter, replication, by)
    asked = chosen_measures(measures, baseline)
    given = {role for role in numbers if numbers[role]}
    _require_consistent(given, truth, level, null_value, asked)
    level = 0.95 if level is None else level
    table = read_table(source, expect=columns.expected(), options=how)
    rows, settings = read_rows(table, columns, level)
    if baseline is not None:
        if len(rows) == len(table) and None in (estimator, replication):  # one column for all
            raise InputError("a baseline needs the estimator's and the replication's columns.")
        rows["baseline"] = _baseline(rows, baseline)

    study = "estimates" if isinstance(source, pd.DataFrame) else Path(source).stem
    nulls = (
        {} if null_value is None else dict.fromkeys(rows["parameter"].unique(), float(null_value))
    )
    summary, failures = _measure(study, rows, Criteria(level, nulls, asked), losses_of(asked))
    by_scenario = settings.groupby(rows["scenario"].iloc[: len(table)]).first()
    headings = _add_settings(summary, by_scenario)
    if output_dir is None:
        return summary
    manifest = Manifest(
        kind="summarize",
        complete=True,
        study=study,
        level=level,
        baseline=baseline,
        source=None if isinstance(source, pd.DataFrame) else Path(source).name,
        null_values=nulls,
        measures=measure_records(asked),
        by=headings,
        **provenance(),
    )
    return _store(Path(output_dir).expanduser(), manifest, summary, failures, overwrite)


def _require_consistent(
    given: set[str], truth: Truth, level: float | None, null: float | None, asked: Mapping[str, Any]
) -> None:
    """Refuse options that contradict each other, and warn of one that changes nothing."""
    if "estimate" not in given and given != {"p_value"}:
        raise InputError("name the column of estimates, with --estimate; or --p-value alone.")
    if ("estimate" in given) != (truth is not None):
        raise InputError("--estimate and --truth go together.")
    if len(given & {"lower", "upper"}) == 1:
        raise InputError("give both the lower and the upper limits' columns, or neither.")
    if {"se", "variance"} <= given:
        raise InputError("give --se or --variance, not both.")
    if level is not None and not 0 < level < 1:
        raise InputError(f"the level should lie between 0 and 1; found {level}.")
    if "lower" in given or not given & {"se", "variance"}:
        reason = "without --se there is no interval"
        if "lower" in given:
            reason = "the limits in --lower and --upper are taken as they are"
        if level is not None and not ("p_value" in given or losses_of(asked).keys() - {"mae"}):
            log.warning("--level changes no figure: %s.", reason)
        if "df" in given:
            log.warning("--df changes no figure: %s.", reason)
    if null is not None and not given & {"se", "variance", "lower", "p_value"}:
        log.warning("--null-value changes no figure: without --se there is no interval.")
    if "p_value" in given and null is not None and given & {"se", "variance", "lower"}:
        raise InputError("--p-value and --null-value would each give rejection_rate. Choose one.")


def _add_settings(summary: pd.DataFrame, by_scenario: pd.DataFrame) -> list[str]:
    """Give the summary the ``by`` columns; return their headings, which avoid its own."""
    headings = []
    for name in by_scenario.columns:
        heading = f"by.{name}" if name in RESERVED - {"scenario"} else name
        if heading != "scenario":
            summary[heading] = summary["scenario"].map(_typed(by_scenario[name]))
        headings.append(heading)
    return headings


def _typed(labels: "pd.Series[str]") -> "pd.Series[Any]":
    """Return labels as numbers, unless one is spelt as no number need be: 1.10, 1.000 or 007."""
    numbers = pd.to_numeric(labels, errors="coerce")
    doubtful = labels.str.contains(r"\.\d+0$|^0\d").any() or numbers.nunique() < labels.nunique()
    return labels if doubtful or numbers.isna().any() else numbers


def _baseline(rows: pd.DataFrame, label: str) -> Floats:
    theirs = rows[rows["estimator"] == label]
    if theirs.empty:
        hint = suggest(label, rows["estimator"].unique())
        raise InputError(f"the baseline '{label}' is not among the estimators. {hint}")
    keys = ["scenario", "parameter", "replication"]
    return rows[keys].merge(theirs[[*keys, "estimate"]], "left")["estimate"].to_numpy()


def _measure(
    study: str, rows: pd.DataFrame, criteria: Criteria, losses: Losses
) -> tuple[pd.DataFrame, pd.DataFrame]:
    found: list[Any] = []
    failures: list[Any] = []
    with working():
        for (scenario, label, name), group in _groups(rows):
            # A method may have no se at all.
            given = {"truth", "estimate", *group.dropna(axis=1, how="all")}
            arrays: dict[str, Any] = {
                role: group[role].to_numpy(np.float64, copy=True)
                for role in given & {*Outcome._fields, "p_value"}
            }
            series = {"p_value": arrays.pop("p_value")} if "p_value" in arrays else {}
            outcome = Outcome(**arrays, series=series)
            results = with_losses(Results(0, len(group), {name: outcome}), losses, criteria.level)
            tally = Tallier(criteria).tally(results)
            both = series_of(outcome.truth, outcome.estimate, outcome.lower, outcome.upper)
            errors, limits = (partial(np.array_split, each, 1) for each in both)
            kept = median_figures(errors)
            if "bias_eliminated_coverage" in criteria.measures:
                kept |= bias_eliminated_coverage(errors, limits)
            found += [(study, scenario, label, *row) for row in summary_rows(tally, {name: kept})]
            failures += [(scenario, label, *row) for row in failure_rows(tally)]
    return summary_frame(found), failures_frame(failures)


def _groups(rows: pd.DataFrame) -> Iterator[tuple[Any, pd.DataFrame]]:
    for _, scenario in rows.groupby("scenario", sort=False):
        yield from scenario.groupby(["scenario", "estimator", "parameter"], sort=False)


def _store(
    path: Path, manifest: Manifest, summary: pd.DataFrame, failures: pd.DataFrame, overwrite: bool
) -> pd.DataFrame:
    stored = Folder(path).inspect()
    if stored and stored.kind != "summarize":
        raise InputError(f"{path} holds the results of a run. Choose another output folder.")
    if stored and stored.source != manifest.source and not overwrite:
        raise InputError(
            f"{path} holds the summary of {stored.source}. Choose another folder, or overwrite it."
        )
    return Folder(path).publish_tables(manifest, summary, failures)
