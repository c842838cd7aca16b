"""Test each estimator against the best of its group, paired where the stored results allow.

The leader is chosen by the same data, so a Bonferroni correction must count every pair as a test.
"""

import numpy as np
import pandas as pd

from simstudy.contract import Mask
from simstudy.reporting import significance
from simstudy.reporting.pairwise.differences import ROUNDING, bounded, paired
from simstudy.reporting.source import SummarySource

#: From this share of failed replications on, leaving them out may distort a figure.
MANY_FAILURES = 0.01
#: A difference that is this many MCSEs short of mattering will not matter once it is paired.
_SAFETY_MCSES = 3


def against_leaders(
    source: SummarySource, rows: pd.DataFrame, alpha: float, margin: float
) -> pd.DataFrame:
    """Return those rows of the MSE, or of a rejection rate, that do not lead their ``group``.

    They gain the ``leader``, its ``lead`` and the ``error`` of that from ``n`` replications, and
    whether the lead is ``detected`` at the level ``alpha``. A lead in MSE is a share of the
    leader's MSE; one in a rejection rate is the plain difference. It matters from ``margin`` on.
    """
    # An estimator may seem best only because it fails on the hard data sets. So one that often
    # fails gets the lead only by beating the best of the others.
    often_fails = rows["n_failed"] >= MANY_FAILURES * (rows["n_used"] + rows["n_failed"])
    loss = rows["value"] if _is_mse(rows) else -rows["value"]
    ranked = rows.assign(often_fails=often_fails, loss=loss).sort_values(["often_fails", "loss"])
    firsts = ranked["group"].drop_duplicates()
    leaders = pd.Series(firsts.index, firsts.to_numpy())
    rivals = _test_rivals(source, rows, leaders, alpha, margin)

    better = rivals[rivals["beats_leader"]]
    if better.empty:
        return rivals
    leaders = better["lead"].groupby(better["group"]).idxmin()
    again = _test_rivals(source, rows[rows["group"].isin(leaders.index)], leaders, alpha, margin)
    return pd.concat([rivals[~rivals["group"].isin(leaders.index)], again])


def against_leaders_on_average(rows: pd.DataFrame, error_rate: float) -> pd.DataFrame:
    """Compare geometric mean MSEs, which can show a lead that no single scenario does.

    The means are over the ``count`` scenarios in which all estimators have a row and none failed.
    Return a row per parameter and estimator, with the ``leader``, the ``gap`` in log MSE, its
    ``error``, and whether it is ``detected`` at this familywise error rate.
    """
    rows = rows[(rows["n_failed"] == 0) & (rows["value"] > 0)]
    estimators = rows.groupby("parameter")["estimator"].transform("nunique")
    rows = rows[(rows.groupby("group")["value"].transform("size") == estimators) & (estimators > 1)]
    if rows.empty:
        return rows
    terms = rows.assign(log=np.log(rows["value"]), variance=(rows["mcse"] / rows["value"]) ** 2)
    series = terms.groupby(["parameter", "estimator"], sort=False)
    means = series[["log", "variance", "n_used"]].mean().assign(count=series.size()).reset_index()
    by_parameter = means.groupby("parameter")["log"]
    best = means.loc[by_parameter.transform("idxmin")].reset_index(drop=True)
    gap = means["log"] - best["log"]
    # Scenarios are independent, but two estimators in one of them may have any correlation.
    error = (means["variance"] ** 0.5 + best["variance"] ** 0.5) / means["count"] ** 0.5
    # A mean's logarithm is too low by half its relative variance, and averaging does not mend that.
    least_gap = (gap - means["variance"] - best["variance"]).clip(lower=0)
    alpha = error_rate / significance.count_pairs(by_parameter.size())
    detected = significance.mean_p_value(least_gap, error, means["n_used"] * means["count"]) < alpha
    return means.assign(leader=best["estimator"], gap=gap, error=error, detected=detected)


def _is_mse(rows: pd.DataFrame) -> bool:
    return bool(rows["measure"].iloc[0] == "mse")


def _test_rivals(
    source: SummarySource,
    rows: pd.DataFrame,
    leaders: "pd.Series[int]",
    alpha: float,
    margin: float,
) -> pd.DataFrame:
    """Test the other rows against ``leaders``, which maps each group to the label of a row."""
    is_mse = _is_mse(rows)
    sign = 1 if is_mse else -1  # makes a difference positive where the leader is better
    rivals = rows.drop(leaders.to_numpy())
    rival = rivals.reset_index(drop=True)
    leader = rows.loc[rivals["group"].map(leaders)].reset_index(drop=True)
    unit = leader["value"] if is_mse else 1.0
    failure_bound = _failure_bound(rival, leader) + _failure_bound(leader, rival)

    def detected(pairs: pd.DataFrame, direction: int) -> Mask:
        least = (direction * pairs["value"] - failure_bound.mask(pairs["paired"], 0)).clip(lower=0)
        return significance.mean_p_value(least, pairs["mcse"], pairs["n_used"]) < alpha

    # Equal MSEs are one estimator computed in two ways, but two tests' counts may agree by chance.
    alike = pd.Series(is_mse, rival.index)
    for name in "value", "mcse":
        alike &= np.isclose(rival[name], leader[name], rtol=ROUNDING, atol=0)
    pairs = bounded(source, rival, leader)
    # Reading the kept estimates is dear, so it is done only where it may change a verdict.
    may_matter = (pairs["value"].abs() + _SAFETY_MCSES * pairs["mcse"]) / unit >= margin
    unsettled = (failure_bound > 0) | (may_matter & ~detected(pairs, sign))
    pairs = paired(source, pairs, unsettled & ~alike & ~pairs["paired"], rival["mcse"])
    if is_mse:
        pairs = _with_baseline(source, _with_ratios(pairs, rival, leader), rival, leader)
    found = pairs.filter(["paired", "ratio", "ratio_mcse"]).assign(
        leader=leader["estimator"],
        gap=sign * pairs["value"],
        gap_mcse=pairs["mcse"],
        lead=(sign * pairs["value"] / unit).fillna(0).mask(alike, 0),
        error=pairs["mcse"] / unit,
        failure_bound=failure_bound.mask(pairs["paired"], 0) / unit,
        n=pairs["n_used"],
        lost=pairs["n_failed"],
        same=alike | ((pairs["value"] == 0) & (pairs["mcse"] == 0)),
        detected=detected(pairs, sign) & ~alike,
        beats_leader=detected(pairs, -sign) & ~alike,
    )
    return rivals.join(found.set_axis(rivals.index))


def _failure_bound(own: pd.DataFrame, other: pd.DataFrame) -> "pd.Series[float]":
    """Return the most that a mean can move when the other's failed replications are taken out.

    By the Cauchy-Schwarz inequality, taking m of n values out moves it by sd sqrt(m / (n - m)).
    """
    n, m = own["n_used"], other["n_failed"]
    return (own["mcse"] * (n * m / (n - m).clip(lower=0)) ** 0.5).fillna(np.inf)


def _with_ratios(pairs: pd.DataFrame, a: pd.DataFrame, b: pd.DataFrame) -> pd.DataFrame:
    """Add the ``ratio`` of two MSEs, unless their difference is over other replications."""
    ratio = (a["value"] / b["value"]).mask(pairs["paired"] & (pairs["n_failed"] > 0))
    # Delta method, with the covariance that the error of the difference implies.
    twice_cov = a["mcse"] ** 2 + b["mcse"] ** 2 - pairs["mcse"] ** 2
    variance = a["mcse"] ** 2 - ratio * twice_cov + (ratio * b["mcse"]) ** 2
    return pairs.assign(ratio=ratio, ratio_mcse=variance.clip(lower=0) ** 0.5 / b["value"])


def _with_baseline(
    source: SummarySource, pairs: pd.DataFrame, a: pd.DataFrame, b: pd.DataFrame
) -> pd.DataFrame:
    """Where fits failed and nothing was kept, ``mse_ratio`` still pairs one with the baseline."""
    baseline, summary = source.manifest.get("baseline"), source.summary
    if not baseline or pairs["paired"].all():
        return pairs
    keys = [key for key in source.keys if key != "measure"]
    ratios = summary[(summary["measure"] == "mse_ratio") & ~summary["heavy_tail"]]
    for own, base, power in (a, b, 1), (b, a, -1):
        found = own[keys].merge(ratios, how="left", on=keys)
        ratio, relative = found["value"] ** power, found["mcse"] / found["value"]
        usable = (base["estimator"] == baseline) & ~pairs["paired"] & np.isfinite(relative)
        new = {
            "value": (ratio - 1) * b["value"],
            "mcse": relative * ratio * b["value"],
            "ratio": ratio,
            "ratio_mcse": relative * ratio,
            "n_used": found["n_used"],
            "paired": True,
        }
        pairs = pairs.assign(**{key: pairs[key].mask(usable, x) for key, x in new.items()})
    return pairs
