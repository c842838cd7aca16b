"""A user's life test: its summary, its groups of like units, and its pictures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simstudy.contract import Mask, Panel
from simstudy.data.records.life_test import OR, LifeTest
from simstudy.fitting.adapters import reshaping
from simstudy.fitting.observed.groups import Group, groups_of, numeric
from simstudy.fitting.observed.life_plots import probability_plots
from simstudy.fitting.observed.record import Fitted, Observed
from simstudy.fitting.observed.regression_plots import RegressionPlots
from simstudy.text import amount, counted

#: Of more models, only so many get pictures of a regression: the best, if they are ranked.
_MOST_DRAWN = 3


@dataclass(frozen=True)
class ObservedTest(Observed):
    """A life test as it was read."""

    curves = ("reliability",)

    dataset: LifeTest

    @cached_property
    def groups(self) -> Sequence[Group]:
        """The rows of each sample and stress."""
        test = self.dataset
        units = test.leaving()
        return groups_of(test.sample, test.samples, test.covariates or {}, self.labels, units)

    @property
    def size(self) -> int:
        """A drawn test may have a row for each unit."""
        return int(reshaping.units(reshaping.plain(self.dataset)).sum())

    def without_causes(self) -> LifeTest:
        return replace(self.dataset, cause=None, causes=())

    def panels(self, fitted: Fitted, level: float) -> Sequence[Panel]:
        if fitted.facts.get("records"):  # Their empirical cdf does not estimate the law.
            return []
        if not (self.groups or any(fit.laws[0][0].steps for fit in fitted.laws.values())):
            return list(probability_plots(self.dataset, fitted.laws))
        panels = []
        for name, fit in list(fitted.laws.items())[:_MOST_DRAWN]:
            prefix = f"{name}: " if len(fitted.laws) > 1 else ""
            drawn = RegressionPlots(self, fit).panels()
            panels += [replace(panel, title=prefix + panel.title) for panel in drawn]
        return panels


def observe_test(test: LifeTest, labels: Mapping[str, Sequence[str]]) -> ObservedTest:
    """Return a test with its summary. ``labels`` are those of its covariates that hold text."""
    rows = reshaping.plain(test)
    units, failed = reshaping.units(rows), np.asarray(rows.failed)

    def total(among: Mask | slice = slice(None)) -> float:
        return float(units[among].sum())

    details = []
    if rows.upper is not None:
        details.append(f"{amount(total(~np.isnan(rows.upper)))} within intervals")
    if len(test.causes) > 1 and rows.cause is not None:
        details.append(f"by {len(test.causes):,} causes")
        masked = failed & ((rows.cause == "") | (np.char.find(rows.cause, OR) >= 0))
        if masked.any():
            details.append(f"{amount(total(masked))} masked")
    text = counted(total(), "unit" if test.group_size == 1 else "group")
    if test.group_size > 1:
        text += f" of {test.group_size:,}"
    text += f", {counted(total(failed), 'failure')}"
    if details:
        text += f" ({', '.join(details)})"
    text += f", {amount(total(~failed))} censored" if not failed.all() else ", none censored"
    if rows.entry is not None:
        text += f", {amount(total(rows.entry > 0))} entered late"
    if test.samples:
        text += f", in {len(test.samples)} samples"
    counts = {column: len(own) for column, own in labels.items()}
    counts |= {x: len(np.unique(v)) for x, v in numeric(test.covariates, labels).items()}
    if counts:
        text += ", at " + " and ".join(f"{counted(n, 'value')} of {x}" for x, n in counts.items())
    return ObservedTest(test, text)
