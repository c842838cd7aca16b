"""Rank the estimators in each scenario and over all, as far as Monte Carlo error allows."""

import numpy as np
import pandas as pd

from simstudy.reporting.tables import merit
from simstudy.reporting.tables.source import Source

_Z = 1.959964  # each two estimators are compared at the 5% level
RANKS = ["rank", "rank_lower", "rank_upper"]


def ranked(source: Source, rows: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that have a better and a worse, with their ranks; ties share theirs.

    ``rank_lower`` counts only the estimators that are better beyond Monte Carlo error, and
    ``rank_upper`` all but those that are so much worse. Two that agree in every replication
    are tied for certain.
    """
    shortfall = merit.shortfalls(source, rows).dropna()
    contest = merit.contests(source, rows.loc[shortfall.index])
    rivals = shortfall.groupby(contest).transform("size")
    pairs = pairs[pairs["first"].isin(shortfall.index) & pairs["second"].isin(shortfall.index)]
    clear = pairs[_separated(source, rows, pairs)]
    first_wins = shortfall[clear["first"]].to_numpy() < shortfall[clear["second"]].to_numpy()

    def times(labels: np.ndarray) -> "pd.Series[int]":
        return pd.Series(labels).value_counts().reindex(shortfall.index, fill_value=0)

    tied = pairs[pairs["paired"] & (pairs["value"] == 0) & (pairs["mcse"] == 0)]
    ties = times(tied[["first", "second"]].to_numpy().ravel())
    losses = times(np.where(first_wins, clear["second"], clear["first"]))
    wins = times(np.where(first_wins, clear["first"], clear["second"]))
    rank = shortfall.groupby(contest).rank()
    found = rows.loc[shortfall.index].assign(
        rank=rank,
        rank_lower=np.minimum(1 + losses + ties / 2, rank),
        rank_upper=np.maximum(rivals - wins - ties / 2, rank),
    )
    found = found[rivals > 1]
    # Sums are fair only over the contests in which all take part.
    return found.assign(summed=rivals[found.index] == found["estimator"].nunique())


def _separated(source: Source, rows: pd.DataFrame, pairs: pd.DataFrame) -> "pd.Series[bool]":
    a, b = (rows.loc[pairs[key]].set_axis(pairs.index) for key in ("first", "second"))
    # Where fits failed, the replications that both have must tell the same story as the summary.
    agrees = pairs["value"] * (a["value"] - b["value"]) > 0
    differs = agrees & (pairs["value"].abs() > _Z * pairs["mcse"])
    # With errors x and y about a target, |x| < |y| needs both x - y and x + y clear of zero.
    total = (a["value"] + b["value"] - 2 * merit.ideals(source, a)).abs()
    variance = 2 * a["mcse"] ** 2 + 2 * b["mcse"] ** 2 - pairs["mcse"] ** 2
    exact = pairs["paired"] & (pairs["n_failed"] == 0)
    error = (variance.clip(lower=0) ** 0.5).where(exact, a["mcse"] + b["mcse"])
    return differs & (total > _Z * error) & ~pairs["heavy_tail"]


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
