"""Test each estimator against a reference: the study's baseline, or else the best overall.

The best is chosen by the same data, so a Bonferroni correction must then count every pair.
"""

import numpy as np
import pandas as pd

from simstudy.reporting import significance
from simstudy.reporting.pairwise import ranks
from simstudy.reporting.pairwise.differences import ROUNDING, bounded, paired
from simstudy.reporting.source import SummarySource

#: From this share of failed replications on, leaving them out may distort a figure.
MANY_FAILURES = 0.01


def against_reference(source: SummarySource, rows: pd.DataFrame, error_rate: float) -> pd.DataFrame:
    """Return the other estimators' rows of the MSE, or of a rejection rate, with their verdicts.

    They gain the ``reference``; the ``loss`` against it, which is the logarithm of the ratio of
    MSEs or the shortfall in the rate, with its ``error``; whether it is ``clear`` of Monte Carlo
    error; and likewise the estimator's mean loss over the scenarios, ``clear_on_average``. The
    chance that any of these verdicts is false is at most ``error_rate``.
    """
    rows = rows.assign(group=ranks.groups(source, rows))
    rows = rows[rows.groupby("group")["value"].transform("size") > 1]
    if rows.empty:
        return rows
    is_mse = rows["measure"].iloc[0] == "mse"
    baseline = source.manifest.get("baseline")
    chosen = {name: _reference(own, baseline, is_mse) for name, own in rows.groupby("parameter")}
    is_reference = rows["estimator"] == rows["parameter"].map(chosen)
    references = rows[is_reference].set_index("group")
    rivals = rows[~is_reference & rows["group"].isin(references.index)].reset_index(drop=True)
    reference = references.loc[rivals["group"]].reset_index()

    def level(sizes: "pd.Series[int]") -> float:
        given = set(chosen.values()) == {baseline}
        tests = (sizes - 1).sum() if given else significance.count_pairs(sizes)
        return error_rate / 2 / max(float(tests), 1)

    found = _tested(source, rivals, reference, level(rows["group"].value_counts()))
    alpha = level(rows.groupby("parameter")["estimator"].nunique())
    return found.assign(clear_on_average=_clear_on_average(found, alpha))


def _reference(rows: pd.DataFrame, baseline: str | None, is_mse: bool) -> str:
    """Return the baseline, or the best of those that are in most scenarios and seldom fail.

    An estimator may seem best only because it fails on the hard data sets.
    """
    if (rows["estimator"] == baseline).any():
        return str(baseline)
    with np.errstate(divide="ignore"):
        loss = np.log(rows["value"]).clip(lower=-1e3) if is_mse else -rows["value"]
    standing = rows.assign(
        absent=-1,
        fails=rows["n_failed"] / (rows["n_used"] + rows["n_failed"]),
        loss=loss - loss.groupby(rows["group"]).transform("mean"),
    ).groupby("estimator", sort=False)
    table = standing.agg({"absent": "sum", "fails": "mean", "loss": "mean"})
    table["fails"] = table["fails"] > table["fails"].min() + MANY_FAILURES
    return str(table.sort_values(["fails", "absent", "loss"], kind="stable").index[0])


@np.errstate(all="ignore")
def _tested(
    source: SummarySource, rivals: pd.DataFrame, reference: pd.DataFrame, alpha: float
) -> pd.DataFrame:
    is_mse = rivals["measure"].iloc[0] == "mse"
    failure_bound = _failure_bound(rivals, reference) + _failure_bound(reference, rivals)

    def judged(pairs: pd.DataFrame) -> pd.DataFrame:
        """Add the loss, its error, and whether it is clear even if the failures favoured it."""
        bound = failure_bound.mask(pairs["paired"], 0)
        loss, error = -pairs["value"], pairs["mcse"]
        if is_mse:
            pairs = _with_baseline(
                source, _with_ratios(pairs, rivals, reference), rivals, reference
            )
            loss, error = np.log(pairs["ratio"]), pairs["ratio_mcse"] / pairs["ratio"]
            bound = failure_bound.mask(pairs["paired"], 0)
            bound = -np.log(
                np.maximum(1 - bound / np.minimum(rivals["value"], reference["value"]), 0)
            )
        p = significance.mean_p_value((loss.abs() - bound).clip(lower=0), error, pairs["n_used"])
        if is_mse:  # an MSE of 0 has no logarithm
            by_gap = significance.mean_p_value(pairs["value"], pairs["mcse"], pairs["n_used"])
            p = np.where(np.isinf(loss) & (bound.fillna(0) == 0), by_gap, p)
        return pairs.assign(loss=loss, error=error, clear=p < alpha)

    # Equal MSEs are one estimator computed in two ways, but two tests' counts may agree by chance.
    same = pd.Series(is_mse, rivals.index)
    for name in "value", "mcse":
        same &= np.isclose(rivals[name], reference[name], rtol=ROUNDING, atol=0)
    pairs = bounded(source, rivals, reference)
    # Reading the kept estimates is dear, so it is done only where it may change a verdict.
    unsettled = (failure_bound > 0) | ~judged(pairs)["clear"]
    pairs = judged(paired(source, pairs, unsettled & ~same & ~pairs["paired"], rivals["mcse"]))
    # The logarithm of a mean is too low by half its relative variance, in every scenario alike.
    drift = (rivals["mcse"] / rivals["value"]) ** 2 + (reference["mcse"] / reference["value"]) ** 2
    return rivals.assign(
        reference=reference["estimator"],
        loss=pairs["loss"].mask(same, 0),
        error=pairs["error"].mask(same, 0),
        drift=drift if is_mse else 0,
        n=pairs["n_used"],
        comparable=pairs["paired"] | (failure_bound == 0),
        same=same | ((pairs["value"] == 0) & (pairs["mcse"] == 0)),
        clear=pairs["clear"] & ~same,
    )


def _clear_on_average(pairs: pd.DataFrame, alpha: float) -> "pd.Series[bool]":
    """Test the mean loss over the scenarios, which can show a lead that no single one does."""
    usable = pairs["comparable"] & np.isfinite(pairs["loss"] + pairs["error"] + pairs["drift"])
    terms = pairs[["loss", "drift", "n"]].assign(variance=pairs["error"] ** 2, count=1)
    series = [pairs["parameter"], pairs["estimator"]]
    sums = terms.where(usable, 0).groupby(series).transform("sum")
    least = (sums["loss"].abs() - sums["drift"]).clip(lower=0)
    p = significance.mean_p_value(least, sums["variance"] ** 0.5, sums["n"])
    agrees = sums["loss"] * pairs["loss"].groupby(series).transform("mean") > 0
    return pd.Series(p < alpha, pairs.index) & agrees


def _failure_bound(own: pd.DataFrame, other: pd.DataFrame) -> "pd.Series[float]":
    """Return the most that a mean can move when the other's failed replications are taken out.

    By the Cauchy-Schwarz inequality, taking m of n values out moves it by sd sqrt(m / (n - m)).
    """
    n, m = own["n_used"], other["n_failed"]
    return (own["mcse"] * (n * m / (n - m).clip(lower=0)) ** 0.5).fillna(np.inf)


def _with_ratios(pairs: pd.DataFrame, a: pd.DataFrame, b: pd.DataFrame) -> pd.DataFrame:
    """Add the ``ratio`` of two MSEs, over the replications of their difference."""
    ratio = 1 + pairs["value"] / pairs["subtracted"]
    # Delta method, with the covariance that the error of the difference implies.
    twice_cov = a["mcse"] ** 2 + b["mcse"] ** 2 - pairs["mcse"] ** 2
    variance = a["mcse"] ** 2 - ratio * twice_cov + (ratio * b["mcse"]) ** 2
    error = (variance.clip(lower=0) ** 0.5).where(pairs["n_failed"] == 0, pairs["mcse"])
    return pairs.assign(ratio=ratio, ratio_mcse=error / pairs["subtracted"])


def _with_baseline(
    source: SummarySource, pairs: pd.DataFrame, a: pd.DataFrame, b: pd.DataFrame
) -> pd.DataFrame:
    """Where fits failed and nothing was kept, ``mse_ratio`` still pairs one with the baseline."""
    summary, keys = source.summary, [key for key in source.keys if key != "measure"]
    ratios = summary[(summary["measure"] == "mse_ratio") & ~summary["heavy_tail"]]
    found = a[keys].merge(ratios, how="left", on=keys)
    of_baseline = b["estimator"] == source.manifest.get("baseline")
    usable = of_baseline & ~pairs["paired"] & np.isfinite(found["mcse"] / found["value"])
    new = {
        "value": (found["value"] - 1) * b["value"],
        "mcse": found["mcse"] * b["value"],
        "ratio": found["value"],
        "ratio_mcse": found["mcse"],
        "n_used": found["n_used"],
        "paired": True,
    }
    return pairs.assign(**{key: pairs[key].mask(usable, x) for key, x in new.items()})
