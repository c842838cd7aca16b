"""Compare MSEs over all scenarios together, which shows a lead that no single one of them can."""

import numpy as np
import pandas as pd

from simstudy.reporting.findings import chance
from simstudy.reporting.findings.finding import Cases, Finding, figure, listed, subject


def least_on_average(
    cases: Cases, rows: pd.DataFrame, part: float, margin: float
) -> Finding | None:
    """Return the finding, if one estimator's geometric mean MSE beats another's by the margin.

    It is over the scenarios in which all estimators have one of ``rows``, and none failed.
    """
    rows = rows[(rows["n_failed"] == 0) & (rows["value"] > 0)]
    entrants = rows.groupby("parameter")["estimator"].transform("nunique")
    rows = rows[(rows.groupby("contest")["value"].transform("size") == entrants) & (entrants > 1)]
    if rows.empty:
        return None
    terms = rows.assign(log=np.log(rows["value"]), variance=(rows["mcse"] / rows["value"]) ** 2)
    groups = terms.groupby(["parameter", "estimator"], sort=False)
    means = groups[["log", "variance", "n_used"]].mean().assign(count=groups.size()).reset_index()
    by_parameter = means.groupby("parameter")["log"]
    best = means.loc[by_parameter.transform("idxmin")].reset_index(drop=True)
    gap = means["log"] - best["log"]
    # Scenarios are independent, but two estimators in one of them may have any correlation.
    error = (means["variance"] ** 0.5 + best["variance"] ** 0.5) / means["count"] ** 0.5
    # A mean's logarithm is too low by half its relative variance, and averaging does not mend that.
    sure = (gap - means["variance"] - best["variance"]).clip(lower=0)
    alpha = part / (by_parameter.size() * (by_parameter.size() - 1) / 2).sum()
    detected = chance.of_mean(sure, error, means["n_used"] * means["count"]) < alpha
    beaten = means.assign(leader=best["estimator"], gap=gap, error=error)
    beaten = beaten[detected & (gap >= np.log1p(margin))].sort_values("gap", ascending=False)
    if beaten.empty:
        return None

    top = beaten.iloc[0]
    own = means[means["parameter"] == top["parameter"]]
    names = [top["leader"], *own.drop(beaten.index, errors="ignore")["estimator"]]
    about = f" for {top['parameter']}" * (cases.summary["parameter"].nunique() > 1)
    claim = f"On average, {subject(names, 'has', 'share')} the least MSE{about}."
    ratio, unit = np.exp(top["gap"]), f" times the MSE of {top['leader']}"
    evidence = f"{top['estimator']} has {figure(ratio, ratio * top['error'], unit, bound=True)}, "
    evidence += f"in the geometric mean over {top['count']:,} scenarios. No single one shows this."
    others = beaten.drop_duplicates("parameter").iloc[1:].groupby("leader", sort=False)["parameter"]
    details = [f"{name} leads for {listed(parameters)}." for name, parameters in others]
    parameters = list(beaten["parameter"].unique())
    return Finding("mse", claim, evidence, details, measure="mse", parameters=parameters)
