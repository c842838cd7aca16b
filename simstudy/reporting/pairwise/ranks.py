"""Which of two values of a measure is the better, and the ranks that follow from that."""

import numpy as np
import pandas as pd

from simstudy.reporting.source import SummarySource

_TARGETS = {"bias": 0, "relative_bias": 0, "median_bias": 0, "mre": 1, "relative_error_model_se": 0}
_COVERAGES = ("coverage", "bias_eliminated_coverage")
#: These describe an estimator; no value of theirs is better than another.
_NEUTRAL = ("mean", "sd", "share", "model_se", "mean_lower", "mean_upper")
#: Which way the measures with no ideal value of their own improve: all others are losses.
_GAINS = ("rejection_rate", "relative_precision")
#: The normal quantile of a 95% Monte Carlo interval, and of a pairwise test at the 5% level.
Z_95 = 1.959964
RANKS = ["rank", "rank_lower", "rank_upper"]


def target_of(source: SummarySource, measure: str) -> float | None:
    """Return the value against which a measure is read, where there is one."""
    known: dict[str, float] = {**_TARGETS, "mse_ratio": 1, "relative_precision": 0}
    if level := source.manifest.get("level"):
        known |= dict.fromkeys(_COVERAGES, level) | {"rejection_rate": round(1 - level, 12)}
        known |= dict.fromkeys(["miss_below", "miss_above"], (1 - level) / 2)
    return known.get(measure)


def ideals(source: SummarySource, rows: pd.DataFrame) -> "pd.Series[float]":
    """Return the best value that each row could have, or NaN if that is not known.

    A loss has -inf and a gain inf. A rejection rate is a size where the null value is the truth,
    and a power where it is not; a p-value alone does not tell which.
    """

    def ideal(measure: str) -> float:
        if measure in _NEUTRAL:
            return np.nan
        if measure in (*_TARGETS, *_COVERAGES, "miss_below", "miss_above"):
            return np.nan if (target := target_of(source, measure)) is None else target
        return np.inf if measure in _GAINS else -np.inf

    found = rows["measure"].map({name: ideal(name) for name in rows["measure"].unique()})
    null = rows["parameter"].map(source.manifest.get("null_values") or {}).astype(float)
    tests = rows["measure"] == "rejection_rate"
    size = 1 - (source.manifest.get("level") or np.nan)
    found = found.astype(float).mask(tests & (null == rows["truth"]), size)
    return found.mask(tests & (null.isna() | rows["truth"].isna()))


def as_loss(source: SummarySource, rows: pd.DataFrame) -> "pd.Series[float]":
    """Return a number for each row that is the smaller the better its value; or NaN."""
    ideal = ideals(source, rows)
    value = rows["value"]
    distance = (value - ideal).abs().mask(np.isinf(ideal), -np.sign(ideal) * value)
    # Rounded, so that coverages of 0.94 and 0.96 are equally far from 0.95.
    return distance.map(lambda number: float(f"{number:.9g}")).astype(float)


def groups(source: SummarySource, rows: pd.DataFrame) -> "pd.Series[int]":
    """Number the groups of rows that differ in the estimator alone."""
    keys = [key for key in source.keys if key != "estimator"]
    return rows.groupby(keys, sort=False).ngroup()


def ranked(source: SummarySource, rows: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that have a better and a worse, with their ranks; ties share theirs.

    ``rank_lower`` counts only the estimators that are better beyond Monte Carlo error, and
    ``rank_upper`` all but those that are so much worse. Two that agree in every replication
    are tied for certain.
    """
    loss = as_loss(source, rows).dropna()
    group = groups(source, rows.loc[loss.index])
    rivals = loss.groupby(group).transform("size")
    pairs = pairs[pairs["first"].isin(loss.index) & pairs["second"].isin(loss.index)]
    clear = pairs[_separated(source, rows, pairs)]
    first_wins = loss[clear["first"]].to_numpy() < loss[clear["second"]].to_numpy()

    def times_among(labels: np.ndarray) -> "pd.Series[int]":
        return pd.Series(labels).value_counts().reindex(loss.index, fill_value=0)

    tied = pairs[pairs["paired"] & (pairs["value"] == 0) & (pairs["mcse"] == 0)]
    ties = times_among(tied[["first", "second"]].to_numpy().ravel())
    defeats = times_among(np.where(first_wins, clear["second"], clear["first"]))
    wins = times_among(np.where(first_wins, clear["first"], clear["second"]))
    rank = loss.groupby(group).rank()
    found = rows.loc[loss.index].assign(
        rank=rank,
        rank_lower=np.minimum(1 + defeats + ties / 2, rank),
        rank_upper=np.maximum(rivals - wins - ties / 2, rank),
    )
    found = found[rivals > 1]
    # Sums are fair only over the groups in which all take part.
    return found.assign(summed=rivals[found.index] == found["estimator"].nunique())


def _separated(source: SummarySource, rows: pd.DataFrame, pairs: pd.DataFrame) -> "pd.Series[bool]":
    """Tell for each pair whether one is the better beyond Monte Carlo error."""
    a, b = (rows.loc[pairs[key]].set_axis(pairs.index) for key in ("first", "second"))
    # Where fits failed, the replications that both have must tell the same story as the summary.
    agrees = pairs["value"] * (a["value"] - b["value"]) > 0
    differs = agrees & (pairs["value"].abs() > Z_95 * pairs["mcse"])
    # With errors x and y about a target, |x| < |y| needs both x - y and x + y clear of zero.
    total = (a["value"] + b["value"] - 2 * ideals(source, a)).abs()
    variance = 2 * a["mcse"] ** 2 + 2 * b["mcse"] ** 2 - pairs["mcse"] ** 2
    exact = pairs["paired"] & (pairs["n_failed"] == 0)
    error = (variance.clip(lower=0) ** 0.5).where(exact, a["mcse"] + b["mcse"])
    return differs & (total > Z_95 * error) & ~pairs["heavy_tail"]


def overall(ranks: pd.DataFrame) -> pd.DataFrame:
    """Return a row per estimator with the sum of its ranks, and the rank of that sum."""
    sums = ranks[ranks["summed"]].groupby("estimator", sort=False)[RANKS].sum()
    total, least, most = (sums[name].to_numpy() for name in RANKS)
    return pd.DataFrame(
        {
            "estimator": sums.index,
            "sum": total,
            "sum_lower": least,
            "sum_upper": most,
            "rank": sums["rank"].rank().to_numpy(),
            "rank_lower": 1 + (most < least[:, None]).sum(axis=1),
            "rank_upper": len(sums) - (least > most[:, None]).sum(axis=1),
        }
    )
