"""The true values of a mechanism's parameters and estimands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from simstudy.contract import Floats
from simstudy.errors import InputError
from simstudy.models.estimands import Derived, Estimands
from simstudy.models.mechanism import Mechanism
from simstudy.models.quantities import LEAST_TAIL_INDEX, exponential_nodes
from simstudy.models.repairs import ONLY_MINIMAL

_FAR_TAIL = 50.0  # the cumulative hazard at which the index of a tail is read

Quantities = dict[str, Callable[..., Floats]]


@dataclass(frozen=True)
class Truths:
    """A generator's mechanism and ``estimands``. One that does not exist has the truth NaN."""

    mechanism: Mechanism
    estimands: Any
    _asked: dict[str, float] = field(default_factory=dict, init=False)

    @cached_property
    def listed(self) -> dict[str, float]:
        """The parameters, and the generator's own estimands."""
        model = self.mechanism.model
        if self._repairs_matter and Estimands(self.estimands, model).uses("replacement_period"):
            raise InputError(f"estimands: {ONLY_MINIMAL}.")
        parameters = model.parameters.named(self.mechanism.values)
        return parameters | self._derived(self.estimands)

    def of(self, name: str) -> float:
        """Return any truth, also of an estimand that only an estimator names; else `KeyError`."""
        if name in self.listed:
            return self.listed[name]
        if common := self.mechanism.model.counterpart(name):
            return self.listed[common]
        if name not in self._asked:
            try:
                (self._asked[name],) = self._derived([name]).values()
            except ValueError:  # It is none, or a prediction.
                raise KeyError(name) from None
        return self._asked[name]

    @property
    def _repairs_matter(self) -> bool:
        model = self.mechanism.model
        if model.rho:
            return bool(model.rho.of(self.mechanism.values) != 0)
        return model.repair_type == "perfect"

    def _derived(self, setting: Any) -> dict[str, float]:
        model = self.mechanism.model
        special = [*_of_dependent_causes(self.mechanism)] if self.mechanism.copula else []
        if self.mechanism.copula or self._repairs_matter:
            special.append("replacement_period")
        overrides = {name: partial(_overridden, self.mechanism, name) for name in special}
        u = model.parameters.to_unbounded(self.mechanism.values[None])
        found = Estimands(setting, model, overrides).at(u, gradient=False)
        return {label: float(each.value[0]) for label, each in found.items()}


def _of_dependent_causes(mechanism: Mechanism) -> Quantities:
    """Return the quantities of a unit's lifetime, which do not follow from the sum of its laws."""

    def hazard(t: float | Floats) -> Floats:
        return np.asarray(np.exp(mechanism.log_hazards(np.ravel(t))).sum(axis=0))

    def mean() -> Floats:
        nodes, weights = exponential_nodes()
        far = mechanism.inverse(np.array([_FAR_TAIL]))  # survival falls as the power t h(t)
        exists = far * hazard(far) > LEAST_TAIL_INDEX
        return np.where(exists, mechanism.inverse(nodes) @ weights, np.nan)

    return {
        "reliability": lambda t: np.exp(-mechanism.cumulative_hazard(np.array([t]))),
        "quantile": lambda p: mechanism.inverse(-np.log1p([-p])),
        "hazard": hazard,
        "intensity": hazard,
        "mtbf": lambda t: 1 / hazard(t),
        "mean": mean,
    }


def _overridden(
    mechanism: Mechanism, name: str, conditions: Mapping[str, float], *arguments: float
) -> Derived:
    if name == "replacement_period":
        return Derived(np.array([np.nan]))
    quantities = _of_dependent_causes(mechanism.unstepped.at(conditions))
    return Derived(np.ravel(quantities[name](*arguments)))
