"""The findings of the pairwise comparisons: which estimator has the least MSE or the most power."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from simstudy.reporting import significance
from simstudy.reporting.findings.finding import (
    Cases,
    Finding,
    case,
    listed,
    percent,
    rough,
    subject,
    undetected,
    with_mcse,
)
from simstudy.reporting.pairwise import ranks
from simstudy.reporting.pairwise.leaders import against_leaders, against_leaders_on_average

_MOST_WINNERS = 3
#: A detectable difference is called "any size" beyond this: ten times the MSE, or the whole rate.
_VAST_IN_MSE = 10
_VAST_IN_RATE = 1
#: The largest detectable difference is given too if it is this many times the median one.
_UNEVEN = 1.5


@dataclass(frozen=True)
class _Criterion:
    """What estimators are compared by. A lead matters from ``margin`` on: see `against_leaders`."""

    topic: str
    noun: str
    best: str
    margin: float


_MSE = _Criterion("mse", "MSE", "the least MSE", 0.05)
_POWER = _Criterion("power", "power", "the most power", 0.02)
_REJECTIONS = _Criterion("rejections", "rejection rate", "the highest rejection rate", 0.02)


def mse(cases: Cases) -> Iterator[Finding]:
    rows = cases.sound("mse")
    several = len(cases.design) > 1
    # With several scenarios, the comparison on average takes half of the topic's error rate.
    error_rate = significance.TOPIC_RATE / (2 if several else 1)
    for found in _best(cases, rows, _MSE, error_rate):
        if several and not found.matters:
            yield _least_on_average(cases, rows, error_rate) or found
        else:
            yield found


def power(cases: Cases, too_large: pd.DataFrame) -> Iterator[Finding]:
    """Compare the tests of false null values, but for those whose size is ``too_large``.

    Bare p-values are compared too, though a higher rate may then be a fault.
    """
    rows = cases.sound("rejection_rate")
    if rows.empty:
        return
    ideal = ranks.ideals(cases.source, rows)
    is_power, is_bare = np.isinf(ideal), ideal.isna()
    keys = ["estimator", "parameter"]
    unfair = pd.MultiIndex.from_frame(rows[keys]).isin(pd.MultiIndex.from_frame(too_large[keys]))
    error_rate = significance.TOPIC_RATE / 2  # the tests of size have the other half
    if is_power.any() and is_bare.any():
        error_rate /= 2
    barred = rows.loc[is_power & unfair, "estimator"]
    note = f" Left out, for too large a size: {listed(barred)}." if len(barred) else ""
    for found in _best(cases, rows[is_power & ~unfair], _POWER, error_rate):
        yield replace(found, evidence=found.evidence + note)
    note = " The results do not tell where the null hypothesis holds: this may be size or power."
    for found in _best(cases, rows[is_bare], _REJECTIONS, error_rate):
        yield replace(found, evidence=found.evidence + note) if found.detected else found


def _best(
    cases: Cases, rows: pd.DataFrame, criterion: _Criterion, error_rate: float
) -> Iterator[Finding]:
    rows = rows.assign(group=ranks.groups(cases.source, rows))
    group_sizes = rows["group"].value_counts()
    rows = rows[rows["group"].map(group_sizes) > 1]
    if rows.empty:
        return
    alpha = error_rate / significance.count_pairs(group_sizes)
    pairs = against_leaders(cases.source, rows, alpha, criterion.margin)
    detected = pairs[pairs["detected"]]
    if detected.empty:
        claim = f"No difference in {criterion.noun} was detected."
        evidence = _missed(cases, pairs, alpha) or "The estimators' figures are the same."
        yield undetected(criterion.topic, claim, evidence)
        return
    matters = bool(detected["lead"].max() >= criterion.margin)
    beaten = detected[detected["lead"] >= criterion.margin] if matters else detected
    beaten = beaten.sort_values("lead", ascending=False, kind="stable")
    (claim, where, evidence), *others = _wins(cases, rows, pairs, beaten, criterion)
    claim += where + ("." if matters else ", but only slightly.")
    also = "".join(f"Elsewhere {claim}{where}." for claim, where, _ in others[:1])
    details = [f"{claim}{where}. {evidence}" for claim, where, evidence in others]
    rest = pairs[~pairs["group"].isin(beaten["group"])]
    if len(rest):
        counts = f"{rest['group'].nunique():,} of the {rows['group'].nunique():,} cases"
        text = f"In {counts} that can be judged, no lead that matters was detected."
        details.append(f"{text} {_missed(cases, rest[~rest['detected']], alpha)}".rstrip())
    yield Finding(
        criterion.topic,
        claim,
        evidence,
        details,
        matters=matters,
        measure=rows["measure"].iloc[0],
        parameters=list(beaten["parameter"].unique()),
        scenario=beaten["place"].iloc[0],
        also=also,
    )


def _wins(
    cases: Cases,
    rows: pd.DataFrame,
    pairs: pd.DataFrame,
    beaten: pd.DataFrame,
    criterion: _Criterion,
) -> Iterator[tuple[str, str, str]]:
    """Yield (claim, where, evidence) for who leads most often, and so on for the other cases."""
    front = rows[rows["group"].isin(beaten["group"])].drop(beaten.index)
    leads = ~front.index.isin(pairs.index)
    # These are unbeaten only because their failures leave nothing to compare.
    unknown = front.index.isin(pairs.index[pairs["failure_bound"] >= criterion.margin])
    front = front.assign(leads=leads, unknown=unknown)
    everyone = cases.rows(rows["measure"].iloc[0])
    for _ in range(_MOST_WINNERS):
        if front.empty:
            return
        winner = front.groupby("estimator", sort=False)["leads"].sum().idxmax()
        own = front[front["estimator"] == winner]
        settled = front["group"].isin(own["group"])
        beside = front[settled & ~front["unknown"]].groupby("estimator", sort=False).size()
        names = [str(winner), *beside.index[beside == len(own)]]
        verb = "has" if settled.sum() == len(own) else "has or shares"
        where = cases.extent(own, rows)
        if everyone.merge(own[["place", "parameter"]])["heavy_tail"].any():
            where += ", heavy tails aside"
        evidence = _lead(beaten[beaten["group"].isin(own["group"])])
        yield f"{subject(names, verb, 'share')} {criterion.best}", where, evidence
        front = front[~settled]


def _lead(pairs: pd.DataFrame) -> str:
    """Give the figures of the first of these pairs, which has the widest gap."""
    pair = pairs.iloc[0]
    leader, rival = pair["leader"], pair["estimator"]
    bound = not pair["paired"]
    if pair["measure"] != "mse":
        gap = with_mcse(100 * pair["gap"], 100 * pair["gap_mcse"], " points", bound=bound)
        text = f"the rate of {leader} is {gap} above the {pair['value']:.1%} of {rival}"
    elif np.isfinite(pair["ratio"]):
        unit = f" times the MSE of {leader}"
        text = f"{rival} has {with_mcse(pair['ratio'], pair['ratio_mcse'], unit, bound=bound)}"
    else:
        unit = f" above that of {leader}"
        text = (
            f"the MSE of {rival} is {with_mcse(pair['gap'], pair['gap_mcse'], unit, bound=bound)}"
        )
    if pair["paired"] and pair["lost"]:
        text += ", where neither failed"
    opening = "The widest gap" if len(pairs) > 1 else "The gap"
    if where := case(pair, pairs):
        opening += f" is{where}"
    return f"{opening}: {text}."


def _missed(cases: Cases, pairs: pd.DataFrame, alpha: float) -> str:
    """Say how large a difference these pairs could hide."""
    if pairs["same"].all():
        return ""
    pairs = pairs[~pairs["same"]]
    spread = pairs["error"] * np.sqrt(pairs["n"])
    detectable = significance.detectable_mean(max(int(pairs["n"].median()), 2), alpha)
    gaps = (pairs["failure_bound"] + detectable * spread).fillna(np.inf)
    is_mse = pairs["measure"].iloc[0] == "mse"

    def amount(gap: float) -> str:
        if gap > (_VAST_IN_MSE if is_mse else _VAST_IN_RATE):
            return "any size"
        return percent(gap) if is_mse else f"{rough(100 * gap)} points"

    typical, most = amount(gaps.quantile(0.5, "lower")), amount(gaps.max())
    size = f"A difference of {typical}"
    if gaps.max() > _UNEVEN * gaps.quantile(0.5, "lower") and typical != most:
        size += f" (in places, of {most})"
    manifest = cases.source.manifest
    can_pair = manifest.get("kind") == "run" and not manifest.get("keep_estimates")
    text = f"{size} could have been missed."
    if can_pair and not pairs["paired"].all():
        text += " With keep_estimates=true the comparison is paired, and sharper."
    return text


def _least_on_average(cases: Cases, rows: pd.DataFrame, error_rate: float) -> Finding | None:
    """Return the finding, if one estimator's geometric mean MSE beats another's by the margin."""
    rows = rows.assign(group=ranks.groups(cases.source, rows))
    means = against_leaders_on_average(rows, error_rate)
    if means.empty:
        return None
    beaten = means[means["detected"] & (means["gap"] >= np.log1p(_MSE.margin))]
    beaten = beaten.sort_values("gap", ascending=False)
    if beaten.empty:
        return None

    top = beaten.iloc[0]
    own = means[means["parameter"] == top["parameter"]]
    names = [top["leader"], *own.drop(beaten.index, errors="ignore")["estimator"]]
    about = f" for {top['parameter']}" if cases.summary["parameter"].nunique() > 1 else ""
    claim = f"On average, {subject(names, 'has', 'share')} the least MSE{about}."
    ratio = np.exp(top["gap"])
    unit = f" times the MSE of {top['leader']}"
    evidence = (
        f"{top['estimator']} has {with_mcse(ratio, ratio * top['error'], unit, bound=True)}, "
    )
    evidence += f"in the geometric mean over {top['count']:,} scenarios. No single one shows this."
    others = beaten.drop_duplicates("parameter").iloc[1:].groupby("leader", sort=False)["parameter"]
    details = [f"{name} leads for {listed(parameters)}." for name, parameters in others]
    parameters = list(beaten["parameter"].unique())
    return Finding("mse", claim, evidence, details, measure="mse", parameters=parameters)
