"""A finished fit, and its tidy table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simstudy.contract import Estimate, Fit, Panel
from simstudy.fitting.methods import Method
from simstudy.fitting.observed.record import Fitted, ModelCheck, Observed

NUMBERS = ("estimate", "se", "lower", "upper")
COLUMNS = {"estimator": "str", "parameter": "str", "at": "float"}
COLUMNS |= dict.fromkeys(NUMBERS, "float") | {"note": "str"}
#: Stands in the column ``estimator`` for tests of the model and estimates that need none.
CHECKS = "checks"


@dataclass(frozen=True)
class DataAnalysis:
    """Everything that the table, the report and the study file are made from."""

    name: str
    observed: Observed
    level: float
    methods: Sequence[Method]
    fits: Mapping[str, Fit]
    tests: Mapping[str, ModelCheck]
    model_free: Mapping[str, Estimate]

    @cached_property
    def points(self) -> dict[str, dict[str, float]]:
        """Each estimator's point estimates."""
        return {name: point_estimates(fit) for name, fit in self.fits.items()}

    @property
    def estimates(self) -> dict[str, Mapping[str, Estimate]]:
        """Each estimator's results and then the checks, in the order of the table."""
        checks: dict[str, Estimate] = {}
        for name, test in self.tests.items():
            checks |= test.rows(name)
        checks |= self.model_free
        return {name: fit.estimates for name, fit in self.fits.items()} | {CHECKS: checks}

    def panels(self) -> Sequence[Panel]:
        """Return the pictures of the data, with the fits in them."""
        points, laws = {}, {}
        for method in self.methods:
            fit, values = self.fits[method.name], self.points[method.name]
            if found := method.settled(fit).laws(self.observed, values, self.level):
                laws[method.name] = found
            else:
                points[method.name] = values
        facts = {key: value for method in self.methods for key, value in method.facts}
        return self.observed.panels(Fitted(points, laws, facts), self.level)

    def like(self, method: Method) -> "DataAnalysis":
        """Return the part whose estimators fit the same model as this one."""
        shared = [each for each in self.methods if each.adapter is method.adapter]
        methods = [method] if method.adapter.general else shared
        return replace(self, methods=methods, fits={m.name: self.fits[m.name] for m in methods})

    def table(self) -> pd.DataFrame:
        """Return a row for each estimator, parameter and time."""
        rows = [
            (estimator, self.observed.rename(parameter), time, *_cells(result.expanded()))
            for estimator, estimates in self.estimates.items()
            for name, result in estimates.items()
            for parameter, time in [_split(name)]  # before the user's labels, which may hold an @
        ]
        return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)


def point_estimates(fit: Fit) -> dict[str, float]:
    """Return the estimates of a fit as plain numbers."""
    return {name: _number(result.expanded().estimate) for name, result in fit.estimates.items()}


def _split(name: str) -> tuple[str, float]:
    parameter, _, time = name.rpartition("@")
    try:
        return (parameter, float(time)) if parameter else (name, math.nan)
    except ValueError:
        return name, math.nan


def _cells(result: Estimate) -> tuple[float | str, ...]:
    note = "; ".join(reason for reason, applies in (result.notes or {}).items() if np.any(applies))
    return *(_number(getattr(result, name)) for name in NUMBERS), note


def _number(value: ArrayLike | None) -> float:
    return math.nan if value is None else float(np.asarray(value, dtype=float).item())
