"""Figures that miss their target: a bias, a coverage, or the size of a test."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from simstudy.reporting import significance
from simstudy.reporting.findings.finding import (
    MOST_DETAILS,
    Cases,
    Finding,
    case,
    despite_failures,
    listed,
    part_of,
    subject,
    undetected,
    with_mcse,
)
from simstudy.reporting.pairwise import ranks

#: A bias matters from this share of the truth on, or of the errors' standard deviation.
_OF_TRUTH = 0.05
_OF_SD = 0.2
#: A bias below this share of the truth is rounding error, however small its MCSE.
_ROUNDING = 1e-12
#: A detectable bias of more standard deviations than this is called "any bias".
_VAST_BIAS = 100
#: A rate of misses or of false rejections matters if it is off by this share of itself. This
#: is the liberal criterion of robustness of Bradley (1978).
_OF_RATE = 0.5
#: The topics of conservative intervals and tests.
CONSERVATIVE_TOPICS = ("overcoverage", "undersize")


@dataclass(frozen=True)
class _Fault:
    """One way to miss a target, and the words for it.

    ``rows`` have ``detected``, and ``size``, which is 1 where the fault begins to matter.
    """

    topic: str
    rows: pd.DataFrame
    claim: Callable[[pd.DataFrame], str]
    amount: Callable[[Any], str]
    nothing: str
    missed: Callable[[int], str]  # from so many replications


def bias(cases: Cases) -> Iterator[Finding]:
    rows = cases.sound("bias")
    if rows.empty:
        return
    n = rows["n_used"]
    alpha = significance.TOPIC_RATE / len(rows)
    p = significance.mean_p_value(rows["value"], rows["mcse"], n, _skewness(cases, rows))
    of_sd = (rows["value"] / (rows["mcse"] * np.sqrt(n))).abs()
    of_truth = (rows["value"] / rows["truth"].where(rows["truth"] != 0)).abs()
    rounding = of_truth < _ROUNDING
    size = np.fmax(of_sd / _OF_SD, of_truth / _OF_TRUTH)
    rows = rows.assign(detected=(p < alpha) & ~rounding, size=size, of_sd=of_sd, of_truth=of_truth)

    def claim(rows: pd.DataFrame) -> str:
        text = f"{subject(rows['estimator'], 'is', 'are')} biased"
        if (rows["value"] > 0).all():
            return f"{text} upwards"
        if (rows["value"] < 0).all():
            return f"{text} downwards"
        return text

    def amount(row: Any) -> str:
        scales = {"the truth": row["of_truth"], "its SD": row["of_sd"]}
        shares = [part_of(x, name) for name, x in scales.items() if np.isfinite(x)]
        text = f"a bias of {with_mcse(row['value'], row['mcse'])}"
        return f"{text}, which is {' and '.join(shares)}" if shares else text

    def missed(n: int) -> str:
        gap = significance.detectable_mean(n, alpha)
        return f"A bias of up to {part_of(gap, 'the SD')}" if gap < _VAST_BIAS else "Any bias"

    yield _finding(cases, _Fault("bias", rows, claim, amount, "No bias was detected.", missed))


def _skewness(cases: Cases, rows: pd.DataFrame) -> Any:
    """Bound the errors' skewness by the root of their kurtosis, which is in the MCSE of the SD."""
    keys = ["place", "estimator", "parameter"]
    sd = rows[keys].merge(cases.rows("empirical_se"), how="left", on=keys)
    return np.fmax(
        2 * np.sqrt(sd["n_used"]) * sd["mcse"] / sd["value"], significance.SKEWNESS
    ).to_numpy()


def coverage(cases: Cases) -> Iterator[Finding]:
    rows = cases.sound("coverage")
    level = cases.source.manifest.get("level")
    if rows.empty or not level:
        return
    intervals = f"{100 * level:.10g}% intervals"
    alpha = significance.TOPIC_RATE / len(rows)

    def fault(rows: pd.DataFrame, high: bool) -> _Fault:
        way = "undercover" if high else "overcover"
        return _Fault(
            "coverage" if high else "overcoverage",
            rows,
            lambda rows: f"The {intervals} of {listed(rows['estimator'])} {way}",
            lambda row: f"a coverage of {with_mcse(row['value'], row['mcse'], '%')}",
            f"No {intervals} were found to undercover.",
            lambda n: f"A coverage as low as {_hidden(n, 1 - level, alpha, -1)}",
        )

    yield from _of_rates(cases, rows, 1 - rows["value"], 1 - level, alpha, fault)


def size(cases: Cases) -> Iterator[Finding]:
    """Judge the rejection rates of null values that are true."""
    rows, nominal, alpha = _sizes(cases)
    if rows.empty:
        return
    level = f"{100 * nominal:.10g}%"

    def fault(rows: pd.DataFrame, high: bool) -> _Fault:
        way = f"a true null value {'more' if high else 'less'} often than {level}"
        return _Fault(
            "size" if high else "undersize",
            rows,
            lambda rows: f"{subject(rows['estimator'], 'rejects', 'reject')} {way}",
            lambda row: f"a size of {with_mcse(row['value'], row['mcse'], '%')}",
            f"No test was found to have a size above {level}.",
            lambda n: f"A size as high as {_hidden(n, nominal, alpha, 1)}",
        )

    yield from _of_rates(cases, rows, rows["value"], nominal, alpha, fault)


def too_large(cases: Cases) -> pd.DataFrame:
    """Return the rows of the sizes that are too large to make a fair comparison of power."""
    rows, nominal, alpha = _sizes(cases)
    off = significance.binomial_p_value(rows["value"], rows["n_used"], nominal) < alpha
    return rows[off & ((rows["value"] / nominal - 1).round(9) >= _OF_RATE)]


def _sizes(cases: Cases) -> tuple[pd.DataFrame, float, float]:
    """Return the rejection rates that are sizes, their target, and the level of each one's test."""
    rows = cases.sound("rejection_rate")
    rows = rows[np.isfinite(ranks.ideals(cases.source, rows))] if len(rows) else rows
    nominal = 1 - (cases.source.manifest.get("level") or np.nan)
    return rows, nominal, significance.TOPIC_RATE / 2 / max(len(rows), 1)


def _hidden(n: int, nominal: float, alpha: float, sign: int) -> str:
    """Print the rate of error that could go unseen; with the sign -1, its complement."""
    rate = significance.detectable_share(n, nominal, alpha)
    decimals = max(int(-np.log10(max(rate - nominal, 1e-9))), 0)  # two digits of the gap
    return f"{rate if sign > 0 else 1 - rate:.{decimals}%}"


def _of_rates(
    cases: Cases,
    rows: pd.DataFrame,
    rate: "pd.Series[float]",
    nominal: float,
    alpha: float,
    fault: Callable[[pd.DataFrame, bool], _Fault],
) -> Iterator[Finding]:
    """Yield a finding on rates of error that are too high, and one on any that are too low."""
    off = significance.binomial_p_value(rate, rows["n_used"], nominal) < alpha
    rows = rows.assign(size=(rate / nominal - 1).abs().round(9) / _OF_RATE)
    yield _finding(cases, fault(rows.assign(detected=off & (rate > nominal)), True))
    low = off & (rate < nominal)
    if low.any():
        yield _finding(cases, fault(rows.assign(detected=low), False))


def _finding(cases: Cases, fault: _Fault) -> Finding:
    rows = fault.rows
    found = rows[rows["detected"]].sort_values("size", ascending=False, kind="stable")
    if found.empty:
        return undetected(fault.topic, fault.nothing, _missed(fault, rows))
    matters = bool(found["size"].iloc[0] >= 1)
    shown = found[found["size"] >= 1] if matters else found

    # The claim is about the worst estimator, and all that fall short for the same parameters.
    worst = shown.iloc[0]
    affected = shown.groupby("estimator")["parameter"].agg(frozenset)
    alike = shown["estimator"].map(affected) == affected[worst["estimator"]]
    main, others = shown[alike], shown[~alike]
    claim = (
        fault.claim(main) + cases.extent(main, rows) + ("." if matters else ", but only slightly.")
    )
    whose = f" {worst['estimator']}" if main["estimator"].nunique() > 1 else ""
    opening = f"The worst is{whose}{case(worst, main)}, with" if len(main) > 1 else "It has"
    evidence = f"{opening} {fault.amount(worst)}{despite_failures(worst)}."
    also = ""
    if len(others):
        also = f"Also affected: {listed(others['estimator'])},{cases.extent(others, rows)}."
    details = list(_details(cases, fault, found, shown, told=not whose))
    return Finding(
        fault.topic,
        claim,
        evidence,
        details,
        matters=matters,
        measure=worst["measure"],
        parameters=list(shown["parameter"].unique()),
        scenario=worst["place"],
        also=also,
    )


def _details(
    cases: Cases, fault: _Fault, found: pd.DataFrame, shown: pd.DataFrame, told: bool
) -> Iterator[str]:
    """Yield a line for each estimator that is ``shown``, and then say what became of the rest.

    ``told`` says that the claim has already said all about the first.
    """
    rows = fault.rows
    whose: dict[str, list[str]] = {}
    for name, own in islice(shown.groupby("estimator", sort=False), MOST_DETAILS):
        worst = own.iloc[0]
        at_worst = f"; at worst{case(worst, own)}" if len(own) > 1 else ""
        text = (
            f"{cases.extent(own, rows)}{at_worst}: {fault.amount(worst)}{despite_failures(worst)}"
        )
        whose.setdefault(text, []).append(str(name))
    lines = [f"{listed(names)}{text}." for text, names in whose.items()]
    yield from lines[1:] if told or len(lines) == 1 else lines
    slight = found[~found["estimator"].isin(shown["estimator"])]
    if len(slight):
        yield f"Detectable, but too slight to matter: {listed(slight['estimator'])}."
    clear = rows[~rows["estimator"].isin(found["estimator"])]
    if len(clear) and fault.topic not in CONSERVATIVE_TOPICS:
        yield f"Not detected for {listed(clear['estimator'])}. {_missed(fault, clear)}"


def _missed(fault: _Fault, rows: pd.DataFrame) -> str:
    return f"{fault.missed(int(rows['n_used'].min()))} could have been missed."
