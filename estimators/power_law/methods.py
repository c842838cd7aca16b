"""The five estimators. With n failures and S = sum of log(end / time), each is two rules."""

from typing import Annotated, ClassVar

from pydantic import Field

from simstudy.contract import Estimate, Ints, Real
from simstudy.data.records.power_law import PowerLawData

from .base import PowerLawEstimator
from .closed_form import Rule, estimate_shared_count
from .exposure import maximise_shape
from .posterior import CountPrior


class PlpMle(PowerLawEstimator):
    """Power law: maximum likelihood, with Wald intervals."""

    name: ClassVar[str] = "plp_mle"
    reads: ClassVar[tuple[str, ...]] = ("count", "windows")

    def _rules(self) -> tuple[Rule, Rule]:
        return Rule(), Rule()

    def exact(self, generator: object, level: float = 0.95) -> dict[str, dict[str, float]]:
        """Return the true measures of beta and alpha, for systems with a common end."""
        from simstudy.generators.power_law import PowerLaw

        simple = isinstance(generator, PowerLaw) and generator.common_end
        return super().exact(generator, level) if simple else {}

    def _shape_counts(self, data: PowerLawData) -> Ints:
        # The likelihood does not depend on the stopping rule, so every failure counts.
        return data.counts

    def _shape(self, data: PowerLawData, cause: int | None, level: float) -> Estimate:
        if (log_ends := data.log_ends) is None:
            return super()._shape(data, cause, level)
        return data.shared(
            (self.name, cause, level), lambda: maximise_shape(data, log_ends, cause, level)
        )


class PlpCmle(PowerLawEstimator):
    """Power law: bias-corrected maximum likelihood, with Wald intervals."""

    name: ClassVar[str] = "plp_cmle"

    def _rules(self) -> tuple[Rule, Rule]:
        return Rule(shift=-1), Rule()


class PlpJeffreys(PowerLawEstimator):
    """Power law: Bayes with the Jeffreys prior; the interval for the shape is exact."""

    name: ClassVar[str] = "plp_jeffreys"

    def _rules(self) -> tuple[Rule, Rule]:
        return Rule(shift=-1, posterior=0), Rule(posterior=1)

    def _prior(self) -> CountPrior | None:
        return CountPrior(0.5, total_power=0.5) if self.common_shape else super()._prior()

    def _count(self, data: PowerLawData, cause: int, level: float) -> Estimate:
        if self._count_follows_rule(len(data.causes)):
            return super()._count(data, cause, level)
        return estimate_shared_count(data, cause, level)

    def _count_follows_rule(self, causes: int) -> bool:
        return not self.common_shape or causes == 1


class PlpReference(PowerLawEstimator):
    """Power law: Bayes with the reference prior; the interval for the shape is exact."""

    name: ClassVar[str] = "plp_reference"

    def _rules(self) -> tuple[Rule, Rule]:
        return Rule(shift=-1, posterior=0), Rule(posterior=0.5)


class PlpBarLev(PowerLawEstimator):
    """Power law: posterior means under Bar-Lev's prior 1 / (alpha beta^zeta).

    Attributes
    ----------
    zeta
        The power of beta in the prior.
    """

    name: ClassVar[str] = "plp_bar_lev"

    zeta: Annotated[Real, Field(ge=0, le=100)] = 2.0

    def _rules(self) -> tuple[Rule, Rule]:
        return Rule(shift=1 - self.zeta, posterior=1 - self.zeta), Rule(posterior=0)
