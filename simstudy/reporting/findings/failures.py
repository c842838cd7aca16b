"""What the figures leave out: fits that failed, and measures that do not settle."""

from collections.abc import Iterator

import pandas as pd

from simstudy.reporting.findings.finding import (
    MOST_DETAILS,
    Cases,
    Finding,
    case,
    listed,
    percent,
    subject,
)
from simstudy.reporting.pairwise.leaders import MANY_FAILURES

_LONGEST_REASON = 120  # characters
_ROUNDS_TO_ALL = 0.995  # this share would be printed as 100%
_IN_PLACE_OF = {"bias": "median_bias", "mse": "median_absolute_error"}


def failures(cases: Cases) -> Iterator[Finding]:
    rows = cases.rows("failure_rate")
    failed = rows[rows["value"] > 0].sort_values("value", ascending=False, kind="stable")
    if failed.empty:
        return
    many = failed[failed["value"] >= MANY_FAILURES]
    shown = many if len(many) else failed
    worst = shown.iloc[0]
    rate = _rate(worst["value"])
    evidence = ""
    if shown["value"].nunique() > 1:
        rate = f"up to {rate}"
        whose = f" {worst['estimator']}" if shown["estimator"].nunique() > 1 else ""
        evidence = f"The worst is{whose}{case(worst, shown)}. "
    claim = f"{listed(shown['estimator'])} failed in {rate} of the replications"
    claim += f"{cases.extent(shown, rows)}."
    evidence += f"{_reason(cases, worst['estimator'])}The other figures leave these out."
    details = [
        f"{row['estimator']} failed in up to {_rate(row['value'])}{case(row, rows)}. "
        + _reason(cases, row["estimator"]).rstrip()
        for row in failed.drop_duplicates("estimator").head(MOST_DETAILS).to_dict("records")
    ]
    yield Finding(
        "failures",
        claim,
        evidence,
        details if len(details) > 1 else [],
        matters=not many.empty,
        measure="failure_rate",
        parameters=list(shown["parameter"].unique()),
    )


def _rate(share: float) -> str:
    return "over 99%" if _ROUNDS_TO_ALL <= share < 1 else percent(share)


def _reason(cases: Cases, estimator: str) -> str:
    table = cases.source.failures
    if table.empty:
        return ""
    own = table[(table["estimator"] == estimator) & (table["kind"] != "warning")]
    if own.empty:
        return ""
    reason = str(own.groupby("reason", sort=False)["count"].sum().idxmax())
    if len(reason) > _LONGEST_REASON:
        reason = reason[: _LONGEST_REASON - 3] + "..."
    return f'The commonest reason is "{reason}". '


def heavy_tails(cases: Cases) -> Iterator[Finding]:
    rows = pd.concat(map(cases.rows, _IN_PLACE_OF))
    marked = rows[rows["heavy_tail"]]
    if marked.empty:
        return
    measures = [name for name in _IN_PLACE_OF if (marked["measure"] == name).any()]
    cells = marked.drop_duplicates(["place", "estimator", "parameter"])
    claim = f"{subject(cells['estimator'], 'has', 'have')} heavy-tailed errors"
    claim += f"{cases.extent(cells, rows)}."
    what = "The MSE, and in places the bias," if "bias" in measures else "The MSE"
    evidence = f"{what} may be infinite there, so no finding rests on it. "
    evidence += f"Go by {listed(_IN_PLACE_OF[name] for name in measures)}"
    evidence += " (with keep_estimates=true)." if cases.rows("median_bias").empty else "."
    yield Finding("heavy tails", claim, evidence)
