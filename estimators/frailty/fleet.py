"""The `plp_fleet` estimator."""

from typing import ClassVar

import numpy as np
from scipy.special import stdtrit

from simstudy.contract import Estimate, Floats, Ints
from simstudy.data.records.power_law import PowerLawData
from simstudy.models.papers.power_law import Estimand

from ..power_law.coverage_warnings import wald_notes
from ..power_law.derived import forecast
from ..power_law.exposure import ONE_SIDED
from ..power_law.methods import PlpBarLev
from ..power_law.processes import Processes
from .counts import check_fleet

FEW_SYSTEMS = "few systems have most of the failures, so coverage can be far from the level"
#: The effective number of systems below which coverage was measured to stray from the level.
_ENOUGH_SYSTEMS = 20


class PlpFleet(PlpBarLev):
    """Power law: intervals for the population mean alpha that allow for any shared frailty.

    The point estimates are those of `plp_bar_lev`, and so is beta, on which a frailty does not
    bear. The intervals of alpha, and of what is derived from it, use the spread between systems.
    """

    name: ClassVar[str] = "plp_fleet"
    version: ClassVar[int] = 1

    def check(self, data: PowerLawData) -> None:
        """Refuse one system, unequal ends, and estimands of causes that the data do not have."""
        check_fleet(self.name, data)
        super().check(data)

    def _estimate(
        self, data: PowerLawData, level: float, estimands: list[Estimand]
    ) -> dict[str, Estimate]:
        check_fleet(self.name, data)
        return super()._estimate(data, level, estimands)

    def _count(self, data: PowerLawData, cause: int, level: float) -> Estimate:
        return _population_mean(data.system_counts[:, :, cause], data.counts[:, cause], level)

    def _count_follows_rule(self, causes: int) -> bool:
        return False

    def _count_notes(
        self, data: PowerLawData, cause: int, alpha: Estimate, level: float
    ) -> dict[str, bool]:
        return _few_systems(data, [cause])

    def _derived_notes(
        self, processes: Processes, estimand: Estimand, result: Estimate
    ) -> dict[str, bool]:
        few = _few_systems(processes.data, processes.leaves(estimand))
        return wald_notes(processes, estimand) | few

    def _prior(self) -> None:
        return None

    def _processes(self, data: PowerLawData, level: float) -> Processes:
        return _Population.from_shapes(data, self._shapes(data, level).values(), self._shape_rule)

    def _forecast(
        self, data: PowerLawData, nodes: list[str], window: float, level: float
    ) -> dict[str, Estimate]:
        # The same systems go on with the same frailties, so the population does not enter.
        return forecast(super()._processes(data, level), nodes, window, super()._prior(), level)


class _Population(Processes):
    """The delta method, with the systems as a sample whose causes may be dependent."""

    def critical_value(self, level: float) -> float:
        return float(stdtrit(self.data.systems - 1, (1 + level) / 2))

    def _count_variance(self, weights: Floats, leaves: list[int]) -> Floats:
        per_failure = weights / np.maximum(self.data.counts[:, leaves], 1)
        influence = np.einsum("rmk,rk->rm", self.data.system_counts[:, :, leaves], per_failure)
        spread = self.data.systems * influence.var(axis=1, ddof=1)
        return np.asarray(np.maximum(spread, super()._count_variance(weights, leaves)))


def _few_systems(data: PowerLawData, causes: list[int]) -> dict[str, bool]:
    """Judge by the effective number of systems, sum(n)^2 / sum(n^2) (Kish, 1965)."""
    counts = data.system_counts[0][:, causes].sum(axis=1, dtype=float)
    return {FEW_SYSTEMS: counts.sum() ** 2 < _ENOUGH_SYSTEMS * np.sum(counts**2)}


@np.errstate(invalid="ignore", over="ignore")
def _population_mean(counts: Ints, totals: Ints, level: float) -> Estimate:
    """Student's interval on the log scale, from counts of shape (replications, systems)."""
    systems = counts.shape[1]
    mean = totals / systems
    deviations = np.subtract(counts, mean[:, None], order="C")
    variance = np.einsum("rm,rm->r", deviations, deviations) / (systems - 1)
    # A frailty can only add to the Poisson variance, which is the mean.
    se = np.sqrt(np.maximum(variance, mean) / systems)
    factor = np.exp(stdtrit(systems - 1, (1 + level) / 2) * se / mean)
    unseen = mean == 0
    return Estimate(
        mean,
        np.where(unseen, np.nan, se),
        np.where(unseen, 0, mean / factor),
        np.where(unseen, -np.log1p(-level) / systems, mean * factor),
        {ONE_SIDED: unseen},
    )
