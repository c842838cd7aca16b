"""The estimator `trend`."""

from typing import Any, ClassVar, Literal

import numpy as np

from simstudy.contract import Fit, Settings
from simstudy.data.records.history import EventHistories
from simstudy.errors import InputError
from simstudy.models.trend import trend_tests, within_windows
from simstudy.prose import Say

from .. import prose
from ..base import Records
from .base import Tested, for_fit, for_study

TOO_FEW = "there is no failure to test, apart from any that ended a record"


class TrendTests(Settings):
    """Laplace's test and the chi-square test for a trend in the failures of repairable systems.

    Attributes
    ----------
    alternative
        A trend either way, or an intensity that is rising or falling.
    show_statistic
        Report each statistic beside its p-value.
    """

    name: ClassVar[str] = "trend"
    accepts: ClassVar[type] = Records

    alternative: Literal["either", "rising", "falling"] = "either"
    show_statistic: bool = False

    @classmethod
    def describe(cls, say: Say) -> str:
        """Return its phrase in a paper's methods."""
        return prose.trend(say)

    def check(self, data: Any) -> None:
        """Refuse lifetimes, and counts between inspections."""
        if not isinstance(data, EventHistories):
            raise InputError(
                "trend is for repairable systems. For a life test, use likelihood_ratio with "
                "hypothesis: {fixed: {shape: 1}}."
            )
        fleet = data.fleet
        if fleet.lower is not None and (data.design or (fleet.lower < fleet.time).any()):
            raise InputError(
                "trend needs the times of the failures. For grouped counts, use likelihood_ratio."
            )

    def estimate(self, data: EventHistories) -> dict[str, Any]:
        """Return the p-values."""
        return for_study(self._tested(data), self.show_statistic)

    def fit(self, data: EventHistories, pictures: bool = False) -> Fit:
        """Return the statistics with their p-values."""
        return for_fit(self._tested(data))

    def _tested(self, data: EventHistories) -> dict[str, Tested]:
        fleet = data.fleet
        time, end, free = within_windows(fleet)
        rows = np.flatnonzero(free).repeat(1 if fleet.count is None else fleet.count[free])
        found = trend_tests(time[rows], end[rows], data.replication[fleet.system[rows]], len(data))
        side = "p" if self.alternative == "either" else self.alternative
        return {
            name: Tested(test.statistic, getattr(test, side), {TOO_FEW: np.isnan(test.statistic)})
            for name, test in found.items()
        }
