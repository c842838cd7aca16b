"""Read a table of estimates that were made elsewhere into a row per estimate."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from simstudy.contract import Floats
from simstudy.data.files import Table
from simstudy.data.files.unused import mention, unused_columns, words
from simstudy.errors import InputError, suggest
from simstudy.measures.results import limits_from

Names = str | Sequence[str] | None
Truth = float | str | Mapping[str, float] | None

# The usual headings of columns that are of use here, by their option.
_USUAL = {
    "--df": ("df", "dof"),
    "--variance": ("var", "variance"),
    "--p-value": ("p", "p val", "pval", "p value", "pvalue"),
}
_P_ROUNDING = 1e-9  # another program's rounding may put a p-value this far outside 0 to 1


@dataclass(frozen=True)
class Columns:
    """The headings that the user gave. Each of ``numbers`` may name a column per method."""

    numbers: Mapping[str, Names]  # estimate, se, variance, lower, upper, df and p_value
    truth: Truth
    estimator: str | None
    parameter: str | None
    replication: str | None
    by: Sequence[str]

    def expected(self) -> list[str]:
        """Return the headings by which to find the table in its file."""
        lists = [[n, *n.split(",")] if isinstance(n, str) else n for n in self.numbers.values()]
        names = [name for each in lists for name in each or ()]
        return list(filter(None, [*names, self.estimator, self.parameter, *self.by]))


def read_rows(table: Table, columns: Columns, level: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the estimates with their labels, and the settings; the index is the table's row."""
    if not len(table):
        raise InputError("the table has no rows.")
    methods = _methods(table, columns)
    names = [name for method in methods for name in method.values()]
    truth = columns.truth
    of_truth = truth if isinstance(truth, str) and table.has(truth) else None
    labels = [columns.estimator, columns.parameter, columns.replication, *columns.by, of_truth]
    by = dict.fromkeys(map(table.name, columns.by))
    settings = pd.DataFrame({name: _labels(table, name) for name in by}, index=range(len(table)))

    parts = []
    for method in methods:
        rows = pd.DataFrame({role: table.numbers(name, names) for role, name in method.items()})
        heading = table.name(method.get("estimate") or method["p_value"])
        rows["scenario"] = _scenario_names(settings)
        if len(methods) > 1:
            rows["estimator"], rows["parameter"] = heading, "estimate"
        else:
            rows["estimator"] = table.text(columns.estimator) if columns.estimator else "estimator"
            rows["parameter"] = heading
        if columns.parameter:
            rows["parameter"] = table.text(columns.parameter)
        rows["truth"] = _truth(table, truth, rows["parameter"])
        rows["replication"] = (
            _labels(table, columns.replication) if columns.replication else rows.index
        )
        parts.append(_completed(table, rows, level))
    _report_unused_columns(table, [*names, *filter(None, labels)], bool(columns.replication))
    if columns.replication:
        _refuse_repeats(table, parts[0], columns.replication)
    return pd.concat(parts), settings


def _methods(table: Table, columns: Columns) -> list[dict[str, str]]:
    """Return role -> heading for each method that has columns of its own; usually there is one."""
    listed = {role: _headings(table, names) for role, names in columns.numbers.items() if names}
    main = "estimate" if "estimate" in listed else "p_value"
    count = len(listed[main])
    for role, names in listed.items():
        if len(names) != count:
            raise InputError(
                f"name as many columns for {role} as for {main}, in the same order: {count}, not "
                f"{len(names)}."
            )
    if len({table.name(name) for name in listed[main]}) < count:
        raise InputError(f"a column is named twice for {main}.")
    if count > 1 and columns.estimator:
        raise InputError(
            "with a column per method, the headings name the estimators. Give "
            f"'{columns.estimator}' as --by, not as --estimator."
        )
    return [{role: names[at] for role, names in listed.items()} for at in range(count)]


def _headings(table: Table, names: str | Sequence[str]) -> Sequence[str]:
    """Split a text at its commas, unless it is itself a column's heading."""
    if not isinstance(names, str):
        return names
    return [names] if table.has(names) else names.split(",")


def _completed(table: Table, rows: pd.DataFrame, level: float) -> pd.DataFrame:
    """Refuse numbers that cannot be meant, and add the standard errors and limits they imply."""
    rows["estimate"] = rows.get("estimate", np.nan)
    is_test = rows["estimate"].isna() & ("p_value" in rows)
    faults = {"the truth is not a finite number": ~(np.isfinite(rows["truth"]) | is_test)}
    for role, noun in ("se", "standard error"), ("variance", "variance"):
        if role in rows:
            faults[f"the {noun} is negative"] = rows[role] < 0
    if "lower" in rows:
        faults["the lower limit is above the upper"] = rows["lower"] > rows["upper"]
    if "df" in rows:
        faults["the degrees of freedom are not above 0"] = rows["df"] <= 0
    if "p_value" in rows:
        outside = (rows["p_value"] < -_P_ROUNDING) | (rows["p_value"] > 1 + _P_ROUNDING)
        faults["the p-value is not between 0 and 1"] = outside
    for fault, where in faults.items():
        if where.any():
            raise InputError(f"{table.row(int(np.argmax(where)))}: {fault}.")
    if "variance" in rows:
        rows["se"] = np.sqrt(rows["variance"])
    if "se" in rows and "lower" not in rows:
        estimate, se = rows["estimate"].to_numpy(), rows["se"].to_numpy()
        df = rows["df"].to_numpy() if "df" in rows else None
        rows["lower"], rows["upper"] = limits_from(estimate, se, df, level)
    return rows


def _truth(table: Table, truth: Truth, parameters: "pd.Series[str]") -> float | Floats:
    if truth is None:
        return np.nan
    if isinstance(truth, str) and table.has(truth):
        return table.numbers(truth)
    given: Any = truth
    if isinstance(truth, str) and "=" in truth:
        pairs = (pair.rpartition("=") for pair in truth.split(","))
        given = {name.strip(): value for name, _, value in pairs}
    with suppress(ValueError, TypeError):
        if not hasattr(given, "items"):
            return float(given)
        given = {str(name): float(value) for name, value in given.items()}
    if not (isinstance(given, dict) and all(type(value) is float for value in given.values())):
        raise InputError(
            f"the truth '{truth}' is neither a number nor a column, nor like trt=-0.5,fv=0.75. "
            f"{suggest(str(truth), table.columns)}"
        )
    present = parameters.unique().tolist()
    for name in given:
        if name not in present:
            raise InputError(f"the truth names no parameter: '{name}'. {suggest(name, present)}")
    for name in present:
        if name not in given:
            raise InputError(f"the parameter '{name}' has no truth. Add {name}=VALUE.")
    return parameters.map(given).to_numpy(np.float64)


def _report_unused_columns(table: Table, used: Sequence[str], numbered: bool) -> None:
    """Name the columns that play no part, and refuse one that counts rows."""
    unused = unused_columns(table, used)
    advice = "Rows are pooled over them unless you name them with --estimator, --parameter or --by."
    if not numbered:
        advice += " If one numbers the data sets, give --replication instead, which finds repeats."
    for column in (column for column in unused if not column.ignored):
        name = words(column.name)
        if name in ("count", "counts", "freq", "frequency") and not column.holds(["1"]).all():
            raise column.refusal(
                "may say how many replications each row stands for",
                "Give each replication a row of its own, or if it is a setting, name it with --by.",
            )
        for option, usual in _USUAL.items():
            if name in usual:
                advice += f" To use {column.name!r}, give {option}."
    mention(unused, advice)


def _labels(table: Table, name: str) -> Any:
    """Return a column as text in which 50.0 is spelt 50, if both occur. 1.10 is not 1.1."""
    codes, texts = table.factor(name)
    spellings: dict[str, str] = {}
    values = [re.sub(r"^(-?\d+)\.0+$", r"\1", text) for text in texts]
    for text, value in sorted(zip(texts, values, strict=True)):
        spellings.setdefault(value, text)
    return np.array([spellings[value] for value in values], dtype=object)[codes]


def _refuse_repeats(table: Table, rows: pd.DataFrame, column: str) -> None:
    keys = rows[["scenario", "estimator", "parameter", "replication"]]
    if (repeats := keys.duplicated()).any():
        index = int(np.argmax(repeats))
        first = int(np.argmax((keys == keys.iloc[index]).all(axis=1)))
        raise InputError(
            f"{table.cell(column, index)} repeats the replication in {table.row(first)}, which "
            "would count twice. Remove one, or name what tells them apart with --estimator, "
            "--parameter or --by."
        )


def _scenario_names(settings: pd.DataFrame) -> Any:
    parts = [v if name == "scenario" else f"{name}=" + v for name, v in settings.items()]
    return reduce(lambda left, right: left + "/" + right, parts) if parts else "default"
