"""A user's life test: its summary and its pictures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simstudy.contract import Panel
from simstudy.fitting.kinds.kind import Fitted, Observed
from simstudy.fitting.kinds.life_tests import forms
from simstudy.fitting.kinds.life_tests.panels import probability_plots
from simstudy.records.life_test import OR, LifeTest
from simstudy.text import counted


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
    details = []
    if rows.upper is not None:
        details.append(f"{units[~np.isnan(rows.upper)].sum():,} within intervals")
    if len(test.causes) > 1 and rows.cause is not None:
        details.append(f"by {len(test.causes):,} causes")
        masked = failed & ((rows.cause == "") | (np.char.find(rows.cause, OR) >= 0))
        details += [f"{units[masked].sum():,} masked"] if masked.any() else []
    text = counted(int(units.sum()), "unit" if test.group_size == 1 else "group")
    text += f" of {test.group_size:,}" if test.group_size > 1 else ""
    text += f", {counted(int(units[failed].sum()), 'failure')}"
    text += f" ({', '.join(details)})" if details else ""
    text += f", {units[~failed].sum():,} censored" if not failed.all() else ", none censored"
    if rows.entry is not None:
        text += f", {units[rows.entry > 0].sum():,} entered late"
    return ObservedTest(test, text)
