"""The `plp_fleet` estimator."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field
from scipy.special import stdtrit

from simstudy.contract import Estimate, Ints, Real, Settings
from simstudy.generators.power_law import PowerLawData

from ..power_law.closed_form import estimate_shape
from ..power_law.rules import Rule
from .counts import check_fleet

_NO_FAILURES = "no failures: one-sided upper bound, which assumes no frailty"


class PlpFleet(Settings):
    """Power law: intervals for the population mean alpha that allow for any shared frailty.

    A frailty does not bear on beta, which is that of `plp_bar_lev` with the same ``zeta``.
    """

    name: ClassVar[str] = "plp_fleet"
    accepts: ClassVar[type] = PowerLawData

    zeta: Annotated[Real, Field(ge=0, le=100)] = 2.0

    def check(self, data: PowerLawData) -> None:
        """Refuse one system and unequal ends."""
        check_fleet(self.name, data)

    def estimate(self, data: PowerLawData, level: float = 0.95) -> dict[str, Estimate]:
        """Estimate beta and alpha of every cause."""
        self.check(data)
        rule = Rule(shift=1 - self.zeta, posterior=1 - self.zeta)
        shapes, means = {}, {}
        for k, cause in enumerate(data.causes):
            shapes[f"beta_{cause}"] = estimate_shape(data, data.free_counts, k, rule, level)
            means[f"alpha_{cause}"] = _population_mean(data.system_counts[:, :, k], level)
        return shapes | means


@np.errstate(invalid="ignore", over="ignore")
def _population_mean(counts: Ints, level: float) -> Estimate:
    """Student's interval on the log scale, from counts of shape (replications, systems)."""
    systems = counts.shape[1]
    mean = counts.sum(axis=1) / systems
    deviations = np.subtract(counts, mean[:, None], order="C")
    variance = np.square(deviations, out=deviations).sum(axis=1) / (systems - 1)
    # A frailty can only add to the Poisson variance, which is the mean.
    se = np.sqrt(np.maximum(variance, mean) / systems)
    factor = np.exp(stdtrit(systems - 1, (1 + level) / 2) * se / mean)
    unseen = mean == 0
    return Estimate(
        mean,
        np.where(unseen, np.nan, se),
        np.where(unseen, 0, mean / factor),
        np.where(unseen, -np.log1p(-level) / systems, mean * factor),
        {_NO_FAILURES: unseen},
    )
