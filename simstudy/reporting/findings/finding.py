"""A finding, and the phrases of which its sentences are made."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simstudy.reporting.columns import in_families, is_numeric, label
from simstudy.reporting.factors import factors, scenario_names
from simstudy.reporting.pairwise.leaders import MANY_FAILURES
from simstudy.reporting.source import SummarySource
from simstudy.reporting.tables.digits import plain, printed

MOST_DETAILS = 30  # estimators
_FIGURES = ("truth", "value", "mcse", "exact", "n_used", "n_failed", "heavy_tail")
# A description of scenarios is worth giving if it fits no more than this share of them all,
_CONFINING = 0.8
_PEAKED = 0.25  # or if the share of them that is meant varies this much between levels.
_MOST_NAMED = 4
_LONGEST_LIST = 40  # characters


@dataclass(frozen=True)
class Finding:
    """One sentence, the figures that bear it out, and what a closer reader may want besides.

    All of it is plain text. A finding that is not ``detected`` says what could have been missed.
    A picture of it shows ``measure`` for the ``parameters``, of which the first, in ``scenario``,
    is the plainest case; and it may run along ``setting``.
    """

    topic: str
    claim: str
    evidence: str
    details: Sequence[str] = ()
    _: KW_ONLY
    detected: bool = True
    matters: bool = True
    measure: str | None = None
    parameters: Sequence[str] = ()
    scenario: str | None = None
    setting: str | None = None
    also: str = ""  # stands in for the details where there is no room for them


def undetected(topic: str, claim: str, missed: str) -> Finding:
    """Return the finding that nothing was found; ``missed`` says what could have been."""
    return Finding(topic, claim, missed, detected=False, matters=False)


@dataclass(frozen=True)
class Cases:
    """One study's results. A case is a parameter in a scenario."""

    source: SummarySource

    @cached_property
    def design(self) -> pd.DataFrame:
        return factors(self.source)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The summary without its settings. ``place`` is the scenario's name in ``design``."""
        summary = self.source.summary
        return summary.filter([*self.source.keys, *_FIGURES]).assign(place=scenario_names(summary))

    def rows(self, measure: str) -> pd.DataFrame:
        return self.summary[self.summary["measure"] == measure]

    def sound(self, measure: str) -> pd.DataFrame:
        """Return the rows of a measure on which a finding may be built."""
        rows = self.rows(measure)
        finite = np.isfinite(rows["value"]) & np.isfinite(rows["mcse"])
        sound: pd.Series[bool] = finite & ~rows["heavy_tail"] & (rows["n_used"] > 1)
        return rows[sound]

    def extent(self, rows: pd.DataFrame, among: pd.DataFrame) -> str:
        """Say which cases these rows are: " for beta in 3 of 8 scenarios, all with n = 10"."""
        rows = rows.sort_index()
        counts = rows.groupby("estimator")["place"].nunique()
        known = self.summary["parameter"].unique()
        own = set(rows["parameter"].unique())
        parameters = [name for name in in_families(known) if name in own and name != "(all)"]
        word = "and" if len(rows) >= len(parameters) * counts.sum() else "or"
        text = ""
        if len(parameters) > 2 and not _fit_a_list(parameters):
            some_of = "some of " if word == "or" else ""
            text = f" for {some_of}{len(parameters):,} parameters"
        elif parameters and len(known) > 1:
            text = f" for {listed(parameters, word)}"
        return text + self._places(list(rows["place"].unique()), counts, among["place"].unique())

    def _places(self, places: list[str], counts: "pd.Series[int]", among: Any) -> str:
        """``counts`` has the number of these scenarios that concern each estimator."""
        fewest, most, total = counts.min(), counts.max(), len(self.design)
        if fewest == total:
            return " in every scenario" if total > 1 else ""
        on_a_grid = self.design.shape[1] > 1 and len(places) > 2
        if len(places) == 1 or (_fit_a_list(places) and not on_a_grid):
            return f" in {listed(places, 'and' if fewest == len(places) else 'or')}"
        some = f"{fewest:,} to {most:,}" if fewest < most else f"{most:,}"
        return f" in {some} of {total:,} scenarios{self._in_common(places, among)}"

    def _in_common(self, places: Sequence[str], among: Any) -> str:
        """Name the two settings that best confine these scenarios, or else where most lie."""
        design = self.design.loc[among].drop(columns=["seed", "job"], errors="ignore")
        bounds, peaks = [], []
        for name, column in design.items():
            inside, text = _confined(column[places], column)
            if inside <= _CONFINING:
                bounds.append((inside, f"{name} {text}"))
            rates = pd.Series(design.index.isin(places)).groupby(column.to_numpy()).mean()
            if len(rates) < len(design) and np.ptp(rates) >= _PEAKED:
                peaks.append((np.ptp(rates), f"{name} = {label(rates.idxmax())}"))
        if bounds:
            return f", all with {' and '.join(text for _, text in sorted(bounds)[:2])}"
        return f", most often with {max(peaks)[1]}" if peaks else ""


def _confined(own: "pd.Series[Any]", every: "pd.Series[Any]") -> tuple[float, str]:
    """Describe a setting's values, and return the share of all scenarios that fit the words."""
    if is_numeric(every) and own.nunique() > 1 and own.notna().all():
        low, high = own.min(), own.max()
        text = f"at most {label(high)}" if low == every.min() else f"at least {label(low)}"
        if every.min() < low and high < every.max():
            text = f"from {label(low)} to {label(high)}"
        return every.between(low, high).mean(), text
    names = list(map(label, own.unique()))
    return every.isin(own).mean() if _fit_a_list(names) else 1, f"= {listed(names, 'or')}"


def case(row: Any, among: pd.DataFrame) -> str:
    """Tell a row's case from those of the others: " for beta in s1"."""
    words = {"parameter": "for", "place": "in"}
    return "".join(f" {word} {row[key]}" for key, word in words.items() if among[key].nunique() > 1)


def listed(names: Iterable[str], word: str = "and") -> str:
    """Give a few names, and the number of the rest.

    >>> listed("ab"), listed("abcdefg", "or")
    ('a and b', 'a, b, c or 4 others')
    """
    names = list(dict.fromkeys(names))
    if len(names) > 2 and not _fit_a_list(names):
        shown = 3 if len(names) > _MOST_NAMED and _fit_a_list(names[:3]) else 1
        names = [*names[:shown], f"{len(names) - shown:,} others"]
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _fit_a_list(names: Sequence[str]) -> bool:
    return len(names) <= _MOST_NAMED and sum(map(len, names)) <= _LONGEST_LIST


def subject(names: Iterable[str], one: str, several: str) -> str:
    """Return names and the verb that agrees with them."""
    names = list(dict.fromkeys(names))
    return f"{listed(names)} {one if len(names) == 1 else several}"


def with_mcse(value: float, mcse: float, unit: str = "", *, bound: bool = False) -> str:
    """Print a value with its Monte Carlo error, or a bound on that; with the unit "%", a share."""
    scale = 100 if unit == "%" else 1
    text = printed(scale * value, scale * mcse)
    if not mcse:
        return text.value + unit
    error = f"at most {text.mcse}" if bound else text.mcse
    return f"{text.value}{unit} (MCSE {error})"


def rough(number: float) -> str:
    """Print a size to two digits, or in whole numbers."""
    return f"{number:,.0f}" if 10 <= number < 1e6 else plain(number, 2)


def percent(share: float) -> str:
    return f"{rough(100 * share)}%"


def part_of(ratio: float, whole: str) -> str:
    return f"{percent(ratio)} of {whole}" if ratio < 2 else f"{rough(ratio)} times {whole}"


def despite_failures(row: Any) -> str:
    """Say that a figure is conditional on success, where that matters."""
    used = row["n_used"] / (row["n_used"] + row["n_failed"])
    text = f", in the {percent(used)} of replications that gave a result"
    return text if 1 - used >= MANY_FAILURES else ""
