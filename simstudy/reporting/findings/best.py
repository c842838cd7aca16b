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
    figure,
    listed,
    percent,
    rough,
    subject,
    undetected,
)
from simstudy.reporting.pairwise import ranks
from simstudy.reporting.pairwise.leaders import against_leaders

_MOST_WINNERS = 3


@dataclass(frozen=True)
class _Prize:
    """What a contest is for. A lead matters from ``margin`` on: see `against_leaders`."""

    topic: str
    noun: str
    best: str
    margin: float


_MSE = _Prize("mse", "MSE", "the least MSE", 0.05)
_POWER = _Prize("power", "power", "the most power", 0.02)
_REJECTIONS = _Prize("rejections", "rejection rate", "the highest rejection rate", 0.02)


def mse(cases: Cases) -> Iterator[Finding]:
    rows, several = cases.sound("mse"), len(cases.design) > 1
    part = significance.PART / (1 + several)
    for found in _contest(cases, rows, _MSE, part):
        if several and not found.matters:
            numbered = rows.assign(contest=ranks.contests(cases.source, rows))
            yield least_on_average(cases, numbered, part, _MSE.margin) or found
        else:
            yield found


def power(cases: Cases, too_large: pd.DataFrame) -> Iterator[Finding]:
    """Compare the tests of false null values, but for those whose size is ``too_large``.

    Bare p-values are compared too, though a higher rate may then be a fault.
    """
    rows = cases.sound("rejection_rate")
    if rows.empty:
        return
    ideal, keys = ranks.ideals(cases.source, rows), ["estimator", "parameter"]
    unfair = pd.MultiIndex.from_frame(rows[keys]).isin(pd.MultiIndex.from_frame(too_large[keys]))
    part = significance.PART / 2 / (2 if np.isinf(ideal).any() and ideal.isna().any() else 1)
    barred = rows.loc[np.isinf(ideal) & unfair, "estimator"]
    note = f" Left out, for too large a size: {listed(barred)}." * bool(len(barred))
    for found in _contest(cases, rows[np.isinf(ideal) & ~unfair], _POWER, part):
        yield replace(found, evidence=found.evidence + note)
    note = " The results do not tell where the null hypothesis holds: this may be size or power."
    for found in _contest(cases, rows[ideal.isna()], _REJECTIONS, part):
        yield replace(found, evidence=found.evidence + note * found.detected)


def _contest(cases: Cases, rows: pd.DataFrame, prize: _Prize, part: float) -> Iterator[Finding]:
    rows = rows.assign(contest=ranks.contests(cases.source, rows))
    entrants = rows["contest"].value_counts()
    rows = rows[rows["contest"].map(entrants) > 1]
    if rows.empty:
        return
    # The leader is chosen by the same data, so every pair counts as a test.
    alpha = part / (entrants * (entrants - 1) / 2).sum()
    duels = against_leaders(cases.source, rows, alpha, prize.margin)
    detected = duels[duels["detected"]]
    if detected.empty:
        claim = f"No difference in {prize.noun} was detected."
        evidence = _missed(cases, duels, alpha) or "The estimators' figures are the same."
        yield undetected(prize.topic, claim, evidence)
        return
    matters = bool(detected["lead"].max() >= prize.margin)
    beaten = detected[detected["lead"] >= prize.margin] if matters else detected
    beaten = beaten.sort_values("lead", ascending=False, kind="stable")
    (claim, where, evidence), *others = _wins(cases, rows, duels, beaten, prize)
    claim += where + ("." if matters else ", but only slightly.")
    also = "".join(f"Elsewhere {claim}{where}." for claim, where, _ in others[:1])
    details = [f"{claim}{where}. {evidence}" for claim, where, evidence in others]
    if len(rest := duels[~duels["contest"].isin(beaten["contest"])]):
        counts = f"{rest['contest'].nunique():,} of the {rows['contest'].nunique():,} cases"
        text = f"In {counts} that can be judged, no lead that matters was detected."
        details.append(f"{text} {_missed(cases, rest[~rest['detected']], alpha)}".rstrip())
    yield Finding(
        prize.topic,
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
    cases: Cases, rows: pd.DataFrame, duels: pd.DataFrame, beaten: pd.DataFrame, prize: _Prize
) -> Iterator[tuple[str, str, str]]:
    """Yield (claim, where, evidence) for who leads most often, and so on for the other cases."""
    front = rows[rows["contest"].isin(beaten["contest"])].drop(beaten.index)
    leads = ~front.index.isin(duels.index)
    # These are unbeaten only because their failures leave nothing to compare.
    unknown = front.index.isin(duels.index[duels["slack"] >= prize.margin])
    front = front.assign(leads=leads, unknown=unknown)
    everyone, keys = cases.rows(rows["measure"].iloc[0]), ["place", "parameter"]
    for _ in range(_MOST_WINNERS):
        if front.empty:
            return
        winner = front.groupby("estimator", sort=False)["leads"].sum().idxmax()
        own = front[front["estimator"] == winner]
        settled = front["contest"].isin(own["contest"])
        beside = front[settled & ~front["unknown"]].groupby("estimator", sort=False).size()
        names = [str(winner), *beside.index[beside == len(own)]]
        verb = "has" if settled.sum() == len(own) else "has or shares"
        aside = ", heavy tails aside" * bool(everyone.merge(own[keys])["heavy_tail"].any())
        evidence = _lead(beaten[beaten["contest"].isin(own["contest"])])
        yield (
            f"{subject(names, verb, 'share')} {prize.best}",
            cases.extent(own, rows) + aside,
            evidence,
        )
        front = front[~settled]


def _lead(duels: pd.DataFrame) -> str:
    """Give the figures of the first of these duels, which has the widest gap."""
    duel = duels.iloc[0]
    leader, rival, bound = duel["leader"], duel["estimator"], not duel["paired"]
    if duel["measure"] != "mse":
        gap = figure(100 * duel["gap"], 100 * duel["gap_mcse"], " points", bound=bound)
        text = f"the rate of {leader} is {gap} above the {duel['value']:.1%} of {rival}"
    elif np.isfinite(duel["ratio"]):
        unit = f" times the MSE of {leader}"
        text = f"{rival} has {figure(duel['ratio'], duel['ratio_mcse'], unit, bound=bound)}"
    else:
        unit = f" above that of {leader}"
        text = f"the MSE of {rival} is {figure(duel['gap'], duel['gap_mcse'], unit, bound=bound)}"
    text += ", where neither failed" * bool(duel["paired"] and duel["lost"])
    where = case(duel, duels)
    return f"The {'widest ' * (len(duels) > 1)}gap{where and ' is'}{where}: {text}."


def _missed(cases: Cases, duels: pd.DataFrame, alpha: float) -> str:
    """Say how large a difference these duels could hide."""
    if duels["same"].all():
        return ""
    duels = duels[~duels["same"]]
    spread = duels["error"] * np.sqrt(duels["n"])
    reach = significance.missed_mean(max(int(duels["n"].median()), 2), alpha)
    gaps = (duels["slack"] + reach * spread).fillna(np.inf)
    is_mse = duels["measure"].iloc[0] == "mse"

    def amount(gap: float) -> str:
        if gap > (10 if is_mse else 1):
            return "any size"
        return percent(gap) if is_mse else f"{rough(100 * gap)} points"

    typical, most = amount(gaps.quantile(0.5, "lower")), amount(gaps.max())
    size = f"A difference of {typical}"
    if gaps.max() > 1.5 * gaps.quantile(0.5, "lower") and typical != most:
        size += f" (in places, of {most})"
    manifest = cases.source.manifest
    can_pair = manifest.get("kind") == "run" and not manifest.get("keep_estimates")
    mend = " With keep_estimates=true the comparison is paired, and sharper."
    return f"{size} could have been missed." + mend * bool(can_pair and not duels["paired"].all())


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
    detected = significance.of_mean(sure, error, means["n_used"] * means["count"]) < alpha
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
