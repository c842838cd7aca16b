"""A user's life test: its summary and its pictures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simstudy.contract import Mask, Panel
from simstudy.data.records.life_test import OR, LifeTest
from simstudy.fitting.kinds.kind import Fitted, Observed
from simstudy.fitting.kinds.life_tests import forms
from simstudy.fitting.kinds.life_tests.panels import probability_plots
from simstudy.text import amount, counted


@dataclass(frozen=True)
class ObservedTest(Observed):
    """A life test as it was read."""

    dataset: LifeTest

    @property
    def size(self) -> int:
        """A drawn test may have a row for each unit."""
        return int(forms.units(forms.plain(self.dataset)).sum())

    def without_causes(self) -> LifeTest:
        return replace(self.dataset, cause=None, causes=())

    def panels(self, fitted: Fitted, level: float) -> Sequence[Panel]:
        return list(probability_plots(self.dataset, fitted.laws))


def observe_test(test: LifeTest) -> ObservedTest:
    """Return a test with its summary."""
    rows = forms.plain(test)
    units, failed = forms.units(rows), np.asarray(rows.failed)

    def total(among: Mask | slice = slice(None)) -> float:
        return float(units[among].sum())

    details = []
    if rows.upper is not None:
        details.append(f"{amount(total(~np.isnan(rows.upper)))} within intervals")
    if len(test.causes) > 1 and rows.cause is not None:
        details.append(f"by {len(test.causes):,} causes")
        masked = failed & ((rows.cause == "") | (np.char.find(rows.cause, OR) >= 0))
        details += [f"{amount(total(masked))} masked"] if masked.any() else []
    text = counted(total(), "unit" if test.group_size == 1 else "group")
    text += f" of {test.group_size:,}" if test.group_size > 1 else ""
    text += f", {counted(total(failed), 'failure')}"
    text += f" ({', '.join(details)})" if details else ""
    text += f", {amount(total(~failed))} censored" if not failed.all() else ", none censored"
    if rows.entry is not None:
        text += f", {amount(total(rows.entry > 0))} entered late"
    return ObservedTest(test, text)
