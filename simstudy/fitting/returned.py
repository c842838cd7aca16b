"""Whatever an estimator returned for one data set, as rows of a fit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.contract import Choice, Estimate, Fit, PValue, Value
from simstudy.engine.replication.vectors import flattened
from simstudy.errors import PluginError
from simstudy.measures.results import limits_from


def as_fit(returned: object, name: str, level: float, *, batched: bool) -> Fit:
    """Return the results of the estimator ``name`` as a `Fit` of nothing but `Estimate`."""
    fit = returned if isinstance(returned, Fit) else Fit(returned)  # type: ignore[arg-type]
    if not isinstance(fit.estimates, Mapping):
        raise PluginError(f"{name} returned {type(returned).__name__}, not a dict of parameters.")
    results = flattened(fit.estimates, axis=int(batched))
    rows = (row for key, result in results.items() for row in _rows(key, result, level))
    return replace(fit, estimates=dict(rows))


def _rows(name: str, result: Any, level: float) -> Iterator[tuple[str, Estimate]]:
    match result:
        case PValue(number, notes) | Value(number, notes):
            yield name, Estimate(number, notes=notes)
        case Choice(label, among, notes):
            chosen = np.ravel(label)[0]
            if among is not None and isinstance(chosen, np.integer) and chosen not in among:
                chosen = among[int(chosen)] if chosen >= 0 else None
            yield name, Estimate(np.nan, notes={str(chosen): chosen is not None, **(notes or {})})
        case Estimate():
            result = result.expanded()
            if result.se is not None and result.lower is None and result.upper is None:
                estimate, se = (np.ravel(x).astype(float) for x in (result.estimate, result.se))
                df = None if result.df is None else np.ravel(result.df).astype(float)
                lower, upper = limits_from(estimate, se, df, level)
                result = replace(result, lower=lower, upper=upper)
            yield name, result
            if result.p_value is not None:
                yield f"p_{name}", Estimate(result.p_value)
        case _:
            yield name, Estimate(result)
