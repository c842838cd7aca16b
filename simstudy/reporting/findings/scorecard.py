"""The scorecard: for each parameter and estimator, its figures' range over the scenarios."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from simstudy.reporting.columns import in_families
from simstudy.reporting.findings.verdicts import Verdicts
from simstudy.reporting.tables.digits import plain, printed
from simstudy.reporting.tables.notes import replications
from simstudy.reporting.tables.sheet import Labels, Note, TableCell, TableSheet, plain_title

#: A parameter and an estimator -> its cell.
Column = dict[Any, TableCell]
FAILED = "Failed %"
_WHOSE = ["parameter", "estimator"]


def scorecard(verdicts: Verdicts) -> TableSheet | None:
    """Return the table, or nothing if there is nothing to judge."""
    errors: dict[str, float] = {}

    def ranges(head: str, rows: pd.DataFrame, judged: pd.DataFrame | None = None) -> Column:
        """``judged`` are all rows of that kind, with the heavy-tailed ones that ``rows`` lack."""
        column = {key: _range(own) for key, own in rows.groupby(_WHOSE, sort=False)}
        if (rows.groupby(_WHOSE).size() > 1).any() and rows["mcse"].max() > 0:
            errors[head] = rows["mcse"].max()
        for key in (
            [] if judged is None else judged.loc[judged["heavy_tail"]].set_index(_WHOSE).index
        ):
            column[key] = column.get(key, TableCell())._replace(marks=("heavy",))
        return column

    columns = {head: column for head, column in _columns(verdicts, ranges) if column}
    known = list(verdicts.summary["estimator"].unique())
    order = in_families(verdicts.summary["parameter"].unique())
    judged = {key for head, column in columns.items() for key in column if head != FAILED}
    judged |= {key for key, cell in columns.get(FAILED, {}).items() if cell.value == "100"}
    rows: list[Labels] = [(p, e) for p in order for e in known]
    if not (rows := [row for row in rows if row in judged]):
        return None
    cells = [[column.get(row, TableCell()) for row in rows] for column in columns.values()]
    count = verdicts.summary["place"].nunique()
    title = "Performance of each method" + f": range over the {count:,} scenarios" * (count > 1)
    title += f" ({size})." if (size := replications(verdicts.source.summary)) else "."
    remarks = []
    if "Won" in columns:
        remarks.append(
            Note("Won, lost: scenarios with an MSE clearly below, or above, the reference's.")
        )
    if errors:
        largest = ", ".join(f"{plain(mcse, 2)} ({head})" for head, mcse in errors.items())
        remarks.append(Note(f"Largest MCSE: {largest}."))
    elif any(cell.mcse for column in cells for cell in column):
        remarks.append(Note("Monte Carlo standard errors (MCSE) in brackets."))
    if any(cell.marks for column in cells for cell in column):
        remarks.append(Note("Without the scenarios in which the errors are heavy-tailed.", "heavy"))
    heads: list[Labels] = [(head,) for head in columns]
    shape = tuple(_WHOSE), ("",), rows, heads
    return TableSheet(*shape, cells, plain_title(title), remarks, naming=verdicts.source.naming)


def _columns(verdicts: Verdicts, ranges: Callable[..., Column]) -> Iterator[tuple[str, Column]]:
    bias, every = verdicts.bias, verdicts.rows("mse")
    is_relative = bias["relative"].notna().groupby(bias["parameter"]).transform("all").astype(bool)
    percent = bias.assign(
        value=100 * bias["relative"], mcse=100 * bias["mcse"] / bias["truth"].abs()
    )
    absolute = every["parameter"].isin(bias.loc[~is_relative, "parameter"])
    yield "Bias %", ranges("Bias %", percent[is_relative], every[~absolute])
    yield "Bias", ranges("Bias", bias[~is_relative], every[absolute])
    rates = {"Coverage": verdicts.coverage, "Size": verdicts.size, "Power": verdicts.power}
    for head, rows in {**rates, "Rejections": verdicts.bare_rejections}.items():
        yield head, ranges(head, rows)
    if len(pairs := verdicts.mse_pairs):
        ratio = np.exp(pairs["loss"])
        ratios = pairs.assign(value=ratio, mcse=ratio * pairs["error"])[np.isfinite(ratio)]
        references = pairs.drop_duplicates("parameter")[["parameter", "reference"]].to_numpy()
        column = ranges("MSE ratio", ratios, verdicts.rows("mse"))
        yield "MSE ratio", column | {tuple(each): TableCell("reference") for each in references}
        for head, side in ("Won", pairs["loss"] < 0), ("Lost", pairs["loss"] > 0):
            counts = (pairs["clear"] & side).groupby([pairs[key] for key in _WHOSE]).sum()
            yield head, {key: TableCell(str(count)) for key, count in counts.items()}
    failed = verdicts.rows("failure_rate").groupby(_WHOSE)["value"].max()
    if failed.any():
        yield FAILED, {key: TableCell(plain(100 * share, 3)) for key, share in failed.items()}


def _range(rows: pd.DataFrame) -> TableCell:
    if len(rows) == 1:
        value, mcse, _ = printed(rows["value"].iloc[0], rows["mcse"].iloc[0])
        return TableCell(value, "" if mcse == "0" else mcse)
    # An end is rounded as its own Monte Carlo error allows, and no finer than the typical one
    # or than three digits.
    both = rows.loc[[rows["value"].idxmin(), rows["value"].idxmax()]]
    errors = both["mcse"].clip(lower=rows["mcse"].median())
    third_digit = 10.0 ** (np.floor(np.log10(both["value"].abs().clip(lower=1e-300))) - 2)
    errors = errors.clip(lower=2 * third_digit).where(both["mcse"] > 0, errors)
    ends = (printed(*end).value for end in zip(both["value"], errors, strict=True))
    return TableCell(" to ".join(dict.fromkeys(ends)))
