"""Assemble what the estimators return."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from simstudy.contract import Estimate, Floats, Mask
from simstudy.data.records.poly_weibull import LifetimeData
from simstudy.errors import InputError

Results = dict[str, Estimate]
_FIELDS = "estimate", "se", "lower", "upper", "notes"

AT_BOUND = "a shape is at its bound (shape_bounds), so that risk has no intervals"
NOT_CONVERGED = "the search for the maximum did not converge"


def log_wald(value: Floats, log_se: Floats, level: float) -> Estimate:
    """Return a positive quantity with the Wald interval of its logarithm."""
    factor = np.exp(ndtri((1 + level) / 2) * log_se)
    return Estimate(value, value * log_se, value / factor, value * factor)


def joined(parts: Sequence[Any]) -> Any:
    """Join arrays, estimates, or mappings of them, that are for consecutive rows and alike."""
    if isinstance(parts[0], Mapping):
        return {key: joined([part[key] for part in parts]) for key in parts[0]}
    if isinstance(parts[0], Estimate):
        return Estimate(*(joined([getattr(part, key) for part in parts]) for key in _FIELDS))
    return None if parts[0] is None else np.concatenate(parts)


def noted(result: Estimate, reason: str, where: Mask, *, void: bool = False) -> Estimate:
    """Add a reason to some rows. With ``void`` they lose their numbers and other reasons."""
    notes = result.notes or {}
    if void:
        result = blanked(result, where, "estimate", "se", "lower", "upper")
        notes = {other: np.logical_and(rows, ~where) for other, rows in notes.items()}
    return replace(result, notes={**notes, reason: where})


def blanked(result: Estimate, where: Mask, *fields: str) -> Estimate:
    """Put NaN into some rows of these fields, if the result has them."""
    given = (field for field in fields if getattr(result, field) is not None)
    blank: dict[str, Any] = {key: np.where(where, np.nan, getattr(result, key)) for key in given}
    return replace(result, **blank)


def check_comparable(data: LifetimeData, risks: int) -> None:
    """Refuse a model of which nothing could be compared with the truth."""
    if data.shape and len(data.shape) != risks and data.mission_time is None:
        raise InputError(
            f"The estimator has {risks} risks and the data {len(data.shape)}, so only reliability "
            "can be compared. Set the generator's mission_time, or match the number of risks."
        )


def comparable(results: Results, data: LifetimeData, risks: int) -> Results:
    """Keep what has a truth: the risks of a model with more or fewer of them have none."""
    if data.shape and len(data.shape) != risks:
        return {name: result for name, result in results.items() if name == "reliability"}
    return results


def fixed_shapes(shape: Floats) -> Results:
    """Report the shapes that a fit took as known."""
    notes = {"fixed, not estimated": np.array([True])}
    return {f"beta_{j}": Estimate(np.array([one]), notes=notes) for j, one in enumerate(shape, 1)}


def asked_times(at: Sequence[float]) -> list[float]:
    """Return the times at which a fit is to give the reliability."""
    times = [float(time) for time in at]
    if not all(0 <= time < np.inf for time in times):
        raise InputError("The times in `at` must be finite and not negative.")
    return times
