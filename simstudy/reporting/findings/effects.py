"""The main effects of the design's factors: which settings matter most."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simstudy.reporting import significance
from simstudy.reporting.columns import level_codes
from simstudy.reporting.factors import NAMED
from simstudy.reporting.findings.finding import (
    Cases,
    Finding,
    listed,
    percent,
    rough,
    subject,
    undetected,
    with_mcse,
)

#: Measure -> its name, and the change that matters: of the RMSE's logarithm, or of a share.
_MEASURES = {
    "rmse": ("the RMSE", np.log(1.1)),
    "rejection_rate": ("the rejection rate", 0.02),
    "coverage": ("the coverage", 0.02),
}
_SERIES = ["measure", "estimator", "parameter"]
#: Two effects that differ by less than this many standard errors are reported as tied.
_TIED_WITHIN = 3


def of_settings(cases: Cases) -> Iterator[Finding]:
    names = [name for name in cases.design.columns if name not in ("seed", "job")]
    rows = pd.concat(map(cases.sound, _MEASURES))
    rows = rows[(rows["value"] > 0) | (rows["measure"] != "rmse")]  # it needs a logarithm
    if names in ([], [NAMED]) or rows.empty:
        return
    effects = pd.concat([_effects(cases, rows, name) for name in names], ignore_index=True)
    if effects.empty:
        return
    # The lowest and highest levels are chosen by the same data, so every pair counts as a test.
    alpha = significance.TOPIC_RATE / significance.count_pairs(effects["levels"])
    p = significance.mean_p_value(effects["gap"], effects["error"], effects["n"])
    margin = effects["measure"].map({name: margin for name, (_, margin) in _MEASURES.items()})
    effects = effects.assign(detected=p < alpha, size=effects["gap"] / margin)
    found = effects[effects["detected"]].sort_values("size", ascending=False, kind="stable")
    if found.empty:
        claim = f"No effect of {listed(effects['setting'], 'or')} was detected."
        yield undetected("settings", claim, _missed(effects, alpha))
        return

    matters = bool(found["size"].iloc[0] >= 1)
    largest = (found[found["size"] >= 1] if matters else found).drop_duplicates(
        ["measure", "setting"]
    )
    ranked = [largest[largest["measure"] == name] for name in _MEASURES]
    (claim, evidence), *others = (_ranking(each, effects) for each in ranked if len(each))
    details = [f"{claim}. {evidence}" for claim, evidence in others]
    idle = effects[~effects["setting"].isin(found["setting"])]
    if len(idle):
        text = f"No effect of {listed(idle['setting'], 'or')} was detected."
        details.append(f"{text} {_missed(idle, alpha)}")
    if rows.groupby("parameter")["truth"].nunique().max() > 1:
        details.append("An RMSE is compared only between scenarios that have the same truth.")
    top = next(each for each in ranked if len(each)).iloc[0]
    claim += "." if matters else ", but only slightly."
    yield Finding(
        "settings",
        claim,
        evidence,
        details,
        matters=matters,
        measure=top["measure"],
        parameters=[top["parameter"]],
        setting=top["setting"],
    )


def _effects(cases: Cases, rows: pd.DataFrame, setting: str) -> pd.DataFrame:
    """Return each series' ``gap`` between its lowest and its highest level of a setting.

    A level's figure is the mean over those combinations of the other settings that have all the
    levels. Scenarios are simulated independently, so their variances add.
    """
    design = cases.design
    is_rmse = (rows["measure"] == "rmse").to_numpy()
    codes, labels = level_codes(design[setting])
    others = [name for name in design.columns if name != setting]
    strata = np.zeros(len(design), dtype=int)
    if others:
        strata = design.groupby(others, dropna=False).ngroup().to_numpy()
    at = design.index.get_indexer(pd.Index(rows["place"]))
    scale = rows["value"].where(is_rmse, 1)
    cells = pd.DataFrame(
        {
            "series": rows.groupby(_SERIES, sort=False).ngroup(),
            "stratum": strata[at],
            "level": codes[at],
            "y": rows["value"].mask(is_rmse, np.log(scale)),
            "variance": (rows["mcse"] / scale) ** 2,
            "n": rows["n_used"],
            "truth": rows["truth"].where(is_rmse),
        }
    )
    in_stratum = cells.groupby(["series", "stratum"])
    levels = cells.groupby("series")["level"].transform("nunique")
    # Errors about different truths are not comparable: a scale's RMSE just grows with it.
    one_truth = in_stratum["truth"].transform("nunique") <= 1
    cells = cells[(in_stratum["y"].transform("size") == levels) & (levels > 1) & one_truth]
    by_level = cells.assign(row=cells.index, strata=1).groupby(["series", "level"])
    means = by_level[["y", "variance", "n", "strata"]].sum().assign(row=by_level["row"].first())
    means = means.assign(y=means["y"] / means["strata"]).reset_index().sort_values(["series", "y"])
    low, high = (
        means.drop_duplicates("series", keep=end).reset_index(drop=True)
        for end in ("first", "last")
    )
    return (
        rows.loc[low["row"], _SERIES]
        .reset_index(drop=True)
        .assign(
            setting=setting,
            low=[labels[code] for code in low["level"]],
            high=[labels[code] for code in high["level"]],
            start=low["y"],
            gap=high["y"] - low["y"],
            error=np.sqrt(low["variance"] + high["variance"]) / low["strata"],
            n=np.minimum(low["n"], high["n"]),
            strata=low["strata"],
            levels=levels[low["row"]].to_numpy(),
        )
    )


def _ranking(largest: pd.DataFrame, effects: pd.DataFrame) -> tuple[str, str]:
    """Return the claim and the evidence for one measure, from each setting's largest effect."""
    top = largest.iloc[0]
    noun = _MEASURES[top["measure"]][0]
    close = top["gap"] - largest["gap"] <= _TIED_WITHIN * (top["error"] + largest["error"])
    names = largest["setting"].replace(NAMED, "the scenario")
    if effects.loc[effects["measure"] == top["measure"], "setting"].nunique() > 1:
        claim = f"Of the settings, {subject(names[close], 'matters', 'matter')} most for {noun}"
    else:
        claim = f"The setting {top['setting']} matters for {noun}"
    if not close.all():
        claim += f", then {listed(names[~close])}"
    return claim, _change(top)


def _change(effect: Any) -> str:
    whose = f"{_MEASURES[effect['measure']][0]} of {effect['estimator']} for {effect['parameter']}"
    start, gap, error = effect["start"], effect["gap"], effect["error"]
    if effect["measure"] == "rmse":
        change = f"grows {with_mcse(np.exp(gap), np.exp(gap) * error, ' times')}"
    else:
        change = f"rises from {start:.1%} by {with_mcse(100 * gap, 100 * error, ' points')}"
    averaged = ", averaged over the other settings" if effect["strata"] > 1 else ""
    levels = f"{effect['setting']} = {effect['low']} to {effect['high']}"
    return f"From {levels}, {whose} {change}{averaged}."


def _missed(effects: pd.DataFrame, alpha: float) -> str:
    measure = next(name for name in _MEASURES if (effects["measure"] == name).any())
    own = effects[effects["measure"] == measure]
    gap = (
        significance.detectable_mean(own["n"].min(), alpha)
        * (own["error"] * np.sqrt(own["n"])).max()
    )
    if not 0 < gap < 1:
        size = "any size"
    else:
        size = percent(np.expm1(gap)) if measure == "rmse" else f"{rough(100 * gap)} points"
    return f"A change of {size} in {_MEASURES[measure][0]} could have been missed."
