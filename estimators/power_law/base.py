"""What the power-law estimators have in common: everything but their two rules."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, field_validator

from simstudy.contract import Estimate, Fit, Ints, Label, OneOrMore, Positive, Settings
from simstudy.data.records.causes import SYSTEM, cause_tree
from simstudy.data.records.power_law import PowerLawData
from simstudy.errors import suggest
from simstudy.models.papers.power_law import PERIOD, TIMED, Estimand

from ..notes import annotated
from .closed_form import Rule, estimate_count, estimate_shape, select
from .coverage_warnings import (
    FEW_FAILURES,
    count_undercovers,
    credible_notes,
    noted,
    shape_undercovers,
    wald_notes,
)
from .derived import derive, forecast
from .exact import count_performance, shape_performance, tail_indices
from .exposure import ONE_SIDED, bound_without_failures
from .panels import curve_panels, period_panel
from .posterior import CountPrior
from .processes import Processes


class PowerLawEstimator(Settings):
    """Base of the estimators.

    Attributes
    ----------
    common_shape
        Pool the causes for one ``beta``.
    estimands
        Derived quantities to estimate too, such as ``mu``, ``intensity_1.1@5``, ``reliability@4``
        or ``replacement_period@15``.
    window
        For `fit`: forecast the failures in this much time after each system's end of observation.
    """

    accepts: ClassVar[type] = PowerLawData
    reads: ClassVar[tuple[str, ...]] = ("count",)

    common_shape: bool = False
    estimands: Annotated[tuple[Label, ...], OneOrMore, Field(max_length=1000)] = ()
    window: Positive | None = None

    @field_validator("estimands")
    @classmethod
    def _are_known(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(Estimand.parse(name).name for name in names))

    @abstractmethod
    def _rules(self) -> tuple[Rule, Rule]:
        """Return the rules for beta and for alpha."""

    @property
    def _shape_rule(self) -> Rule:
        return self._rules()[0]

    @property
    def _count_rule(self) -> Rule:
        return self._rules()[1]

    @property
    def version(self) -> int:
        """With an estimand at a time: 3 under a prior, 2 for separate shapes. Otherwise 1."""
        if not any(Estimand.parse(name).time for name in self.estimands):
            return 1
        if self._prior():
            return 3
        return 1 if self.common_shape else 2

    @property
    def slice_size(self) -> int | None:
        """Credible intervals of derived estimands are integrated one replication at a time.

        For intensity, MTBF and reliability that is so quick that Python's cost per slice would
        show, so their slices are wider. Another width for any settings needs another `version`.
        """
        if not self.estimands or self._prior() is None:
            return None
        quantities = {Estimand.parse(name).quantity for name in self.estimands}
        wide = PERIOD not in quantities and not quantities.isdisjoint(TIMED)
        intervals_per_slice = 16384 if wide else 512
        return int(np.clip(intervals_per_slice // len(self.estimands), 2, 4096))

    @property
    def is_instant(self) -> bool:
        """In closed form, a thousand replications cost no more than the call for one."""
        return self.slice_size is None

    def check(self, data: PowerLawData) -> None:
        """Refuse estimands of causes that the data do not have."""
        self._requested(data)

    def estimate(self, data: PowerLawData, level: float = 0.95) -> dict[str, Estimate]:
        """Estimate beta and alpha of every cause, and the derived estimands."""
        return self._estimate(data, level, self._requested(data))

    def fit(
        self,
        data: PowerLawData,
        level: float = 0.95,
        at: Sequence[float] = (),
        pictures: bool = True,
    ) -> Fit:
        """For one log, add mu, the cause tree at the times ``at``, the forecast and curves."""
        if not all(0 < time < np.inf for time in at):
            raise ValueError("Intensity, MTBF and reliability need finite times above 0.")
        estimands = [Estimand("mu", cause) for cause in data.causes]
        processes = self._processes(data, level)
        for quantity in TIMED:
            estimands += [Estimand(quantity, node, time) for node in processes.nodes for time in at]
        estimands += self._requested(data)
        results = self._estimate(data, level, estimands)
        for name, leaf in self._shape_names(data.causes).items():
            n = int(select(self._shape_counts(data), leaf)[0])
            free = int(select(data.free_counts, leaf)[0])
            undercovers = shape_undercovers(self._shape_rule, n, free, level)
            results[name] = noted(results[name], {FEW_FAILURES: undercovers})
        for k, cause in enumerate(data.causes):
            alpha = _annotate_alpha(results[f"alpha_{cause}"], data, k, level)
            results[f"alpha_{cause}"] = noted(alpha, self._count_notes(data, k, alpha, level))
        for estimand in estimands:
            result = results[estimand.name]
            results[estimand.name] = noted(result, self._derived_notes(processes, estimand, result))
        if self.window:
            results |= self._forecast(data, processes.nodes, self.window, level)
        if not pictures:
            return Fit(results)
        periods = [estimand for estimand in estimands if estimand.quantity == PERIOD]
        costs = [period_panel(processes, each, results[each.name], level) for each in periods]
        return Fit(results, [*curve_panels(processes, self._prior(), level), *costs])

    def exact(self, generator: object, level: float = 0.95) -> dict[str, dict[str, float]]:
        """Return the true measures of beta and alpha, where a short sum gives them."""
        from simstudy.generators.power_law import PowerLaw

        if not isinstance(generator, PowerLaw):
            return {}
        measures = {}
        everything = range(len(generator.beta))
        for name, cause in self._shape_names(generator.labels).items():
            leaves = everything if cause is None else [cause]
            betas = {generator.beta[leaf] for leaf in leaves}
            if len(betas) == 1 and (law := generator.count_law(leaves)):
                measures[name] = shape_performance(law, self._shape_rule, betas.pop(), level)
        rule = self._count_rule if self._count_follows_rule(len(everything)) else None
        for k, label in enumerate(generator.labels):
            if generator.common_end and (law := generator.count_law([k])):
                measures[f"alpha_{label}"] = count_performance(
                    law, rule, generator.alpha[k], generator.fleet_size, level
                )
        return measures

    def tail_indices(self, generator: object) -> dict[str, dict[float, float]]:
        """Return the chances of the counts that give the estimates of beta a heavy tail."""
        return tail_indices(generator, self._shape_names, self._shape_rule)

    def _shape(self, data: PowerLawData, cause: int | None, level: float) -> Estimate:
        return estimate_shape(data, self._shape_counts(data), cause, self._shape_rule, level)

    def _shape_counts(self, data: PowerLawData) -> Ints:
        return data.free_counts

    def _count(self, data: PowerLawData, cause: int, level: float) -> Estimate:
        return estimate_count(data, cause, self._count_rule, level)

    def _count_follows_rule(self, causes: int) -> bool:
        """Whether the interval for alpha is the rule's, a function of its own count alone."""
        return True

    def _count_notes(
        self, data: PowerLawData, cause: int, alpha: Estimate, level: float
    ) -> dict[str, bool]:
        n = int(data.counts[0, cause])
        if data.log_ends is not None and self._prior() is None:
            # The error of beta enters too: take the count that would be as precise.
            n = int(np.fmin(n, np.ceil(np.divide(alpha.estimate, np.asarray(alpha.se))[0] ** 2)))
        return {FEW_FAILURES: count_undercovers(self._count_rule, n, level)}

    def _derived_notes(
        self, processes: Processes, estimand: Estimand, result: Estimate
    ) -> dict[str, bool]:
        if self._prior() is None:
            return wald_notes(processes, estimand)
        relative_time = (estimand.time or 0) / processes.data.end_time
        return credible_notes(processes, estimand, result, relative_time)

    def _forecast(
        self, data: PowerLawData, nodes: list[str], window: float, level: float
    ) -> dict[str, Estimate]:
        return forecast(self._processes(data, level), nodes, window, self._prior(), level)

    def _prior(self) -> CountPrior | None:
        return (
            None if self._count_rule.posterior is None else CountPrior(self._count_rule.posterior)
        )

    def _shape_names(self, causes: Sequence[str]) -> dict[str, int | None]:
        if self.common_shape:
            return {"beta": None}
        return {f"beta_{cause}": k for k, cause in enumerate(causes)}

    def _shapes(self, data: PowerLawData, level: float) -> dict[str, Estimate]:
        names = self._shape_names(data.causes)
        return {name: self._shape(data, cause, level) for name, cause in names.items()}

    def _processes(self, data: PowerLawData, level: float) -> Processes:
        return Processes.from_shapes(data, self._shapes(data, level).values(), self._shape_rule)

    def _estimate(
        self, data: PowerLawData, level: float, estimands: list[Estimand]
    ) -> dict[str, Estimate]:
        results = self._shapes(data, level)
        if data.log_ends is None:
            for k, cause in enumerate(data.causes):
                results[f"alpha_{cause}"] = self._count(data, k, level)
        else:  # alpha then depends on beta too
            estimands = [Estimand("alpha", cause) for cause in data.causes] + estimands
        if estimands:
            results |= derive(self._processes(data, level), estimands, self._prior(), level)
        return results

    def _requested(self, data: PowerLawData) -> list[Estimand]:
        estimands = []
        for estimand in map(Estimand.parse, self.estimands):
            if estimand == Estimand("mu"):
                estimands += [Estimand("mu", cause) for cause in data.causes]
                continue
            known = data.causes if estimand.quantity == "mu" else cause_tree(data.causes)
            if estimand.node not in known:
                raise ValueError(
                    f"The estimand {estimand.name} names '{estimand.node}', which is not a cause "
                    f"that it applies to. {suggest(estimand.node, sorted(set(known) - {SYSTEM}))}"
                )
            estimands.append(estimand)
        return estimands


def _annotate_alpha(alpha: Estimate, data: PowerLawData, cause: int, level: float) -> Estimate:
    """Give a real log's alpha an upper bound if it is 0, and its time if that is not plain."""
    alpha = alpha.expanded()
    always = np.array([True])
    if data.counts[0, cause] == 0:
        zero = np.zeros(1)
        bound = bound_without_failures(data, level)
        alpha = Estimate(zero, np.full(1, np.nan), zero, bound, {ONE_SIDED: always})
    notes = {} if data.common_end else {f"failures per system by time {data.end_time:g}": always}
    return annotated(alpha, notes)
