"""Set each estimator against the leader of its case, paired where the stored results allow."""

import numpy as np
import pandas as pd

from simstudy.contract import Mask
from simstudy.reporting import significance
from simstudy.reporting.pairwise.differences import bounded, paired
from simstudy.reporting.source import SummarySource

#: From this share of failed replications on, failures matter.
MANY_FAILURES = 0.01


def against_leaders(
    source: SummarySource, rows: pd.DataFrame, alpha: float, margin: float
) -> pd.DataFrame:
    """Return those of one measure's rows that do not lead their ``contest``.

    They gain the ``leader``, its ``lead`` and the ``error`` of that from ``n`` replications, and
    whether the lead is ``detected`` at the level ``alpha``. A lead in MSE is a share of the
    leader's MSE; one in a rejection rate is the plain difference. It matters from ``margin`` on.
    """
    sign = 1 if rows["measure"].iloc[0] == "mse" else -1
    # An estimator may seem best only because it fails on the hard data sets. So one that often
    # fails gets the lead only by beating the best of the others.
    shaky = rows["n_failed"] >= MANY_FAILURES * (rows["n_used"] + rows["n_failed"])
    ranked = rows.assign(shaky=shaky, loss=sign * rows["value"]).sort_values(["shaky", "loss"])
    firsts = ranked["contest"].drop_duplicates()
    leaders = pd.Series(firsts.index, firsts.to_numpy())
    duels = _duels(source, rows, leaders, sign, alpha, margin)
    if len(upsets := duels[duels["upset"]]):
        leaders = upsets["lead"].groupby(upsets["contest"]).idxmin()
        again = _duels(
            source, rows[rows["contest"].isin(leaders.index)], leaders, sign, alpha, margin
        )
        duels = pd.concat([duels[~duels["contest"].isin(leaders.index)], again])
    return duels


def _duels(
    source: SummarySource,
    rows: pd.DataFrame,
    leaders: "pd.Series[int]",
    sign: int,
    alpha: float,
    margin: float,
) -> pd.DataFrame:
    rivals = rows.drop(leaders.to_numpy())
    a = rivals.reset_index(drop=True)
    b = rows.loc[rivals["contest"].map(leaders)].reset_index(drop=True)
    slack = _slack(a, b) + _slack(b, a)

    def detected(pairs: pd.DataFrame, sign: int = sign) -> Mask:
        sure = (sign * pairs["value"] - slack.mask(pairs["paired"], 0)).clip(lower=0)
        return significance.of_mean(sure, pairs["mcse"], pairs["n_used"]) < alpha

    pairs, unit = bounded(source, a, b), b["value"] if sign > 0 else 1.0
    # Two ways to compute one estimator differ by rounding alone.
    alike = np.isclose(a["value"], b["value"], 1e-9, 0) & np.isclose(a["mcse"], b["mcse"], 1e-9, 0)
    alike &= sign > 0  # two tests' counts may agree by chance
    # Reading the kept estimates is dear, so it is done only where it may change a verdict.
    may_matter = (pairs["value"].abs() + 3 * pairs["mcse"]) / unit >= margin
    unsettled = (slack > 0) | (may_matter & ~detected(pairs))
    pairs = paired(source, pairs, unsettled & ~alike & ~pairs["paired"], a["mcse"])
    if sign > 0:
        pairs = _with_baseline(source, _with_ratios(pairs, a, b), a, b)
    found = pairs.filter(["paired", "ratio", "ratio_mcse"]).assign(
        leader=b["estimator"],
        gap=sign * pairs["value"],
        gap_mcse=pairs["mcse"],
        lead=(sign * pairs["value"] / unit).fillna(0).mask(alike, 0),
        error=pairs["mcse"] / unit,
        slack=slack.mask(pairs["paired"], 0) / unit,
        n=pairs["n_used"],
        lost=pairs["n_failed"],
        same=alike | ((pairs["value"] == 0) & (pairs["mcse"] == 0)),
        detected=detected(pairs) & ~alike,
        upset=detected(pairs, -sign) & ~alike,
    )
    return rivals.join(found.set_axis(rivals.index))


def _slack(own: pd.DataFrame, other: pd.DataFrame) -> "pd.Series[float]":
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
