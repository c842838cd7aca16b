"""Competing causes and their masking, as life tests and event histories share them."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import TypeAdapter, model_validator

from simstudy.contract import Floats, Ints, Mask, Probability, Settings
from simstudy.data.records.life_test import OR
from simstudy.errors import InputError
from simstudy.models.model import SOLE, parameter_name
from simstudy.models.settings import as_law

MAX_CAUSES = 100

_Value = TypeVar("_Value")


class Masking(Settings):
    """How causes are hidden.

    Attributes
    ----------
    probability
        The chance that a failure's cause is wholly unknown.
    candidates
        The chance that each sound cause is suspected along with the true one.
    """

    probability: Probability | None = None
    candidates: Probability | None = None

    @model_validator(mode="after")
    def _is_given(self) -> Self:
        if self.probability is None and self.candidates is None:
            raise ValueError("give its probability, or that of further candidates.")
        return self

    @classmethod
    def seen_in(cls, candidates: Mask, counts: Ints) -> Self | None:
        """Estimate the masking from failures' candidates, of shape (rows, causes)."""
        sizes, causes = candidates.sum(axis=1), candidates.shape[1]
        if np.all(sizes == 1):
            return None
        if np.all((sizes == 1) | (sizes == causes)):
            return cls(probability=float(np.average(sizes > 1, weights=counts)))
        return cls(candidates=float(np.average(sizes - 1, weights=counts)) / (causes - 1))


def draw_candidates(
    rng: np.random.Generator, cause: Ints, causes: int, masking: Masking | None
) -> Mask:
    """Return what is seen of the causes, with a last axis for the candidates."""
    candidates: Mask = cause[..., None] == np.arange(causes)
    if masking and masking.candidates:
        candidates |= rng.random(candidates.shape) < masking.candidates
    if masking and masking.probability:
        candidates |= (rng.random(cause.shape) < masking.probability)[..., None]
    return candidates


def draw_causes(rng: np.random.Generator, log_rates: Floats) -> Ints:
    """Choose along the first axis, in proportion to the rates."""
    with np.errstate(invalid="ignore"):  # rows without a failure have no rates
        totals = np.cumsum(np.exp(log_rates - log_rates.max(axis=0)), axis=0)
        cause: Ints = np.sum(totals[:-1] < rng.random(totals.shape[1:]) * totals[-1], axis=0)
    return cause


def in_order(labelled: Mapping[str, _Value]) -> dict[str, _Value]:
    """Sort by label, numbers by value. A mapping's order is no part of a scenario's identity.

    >>> list(in_order({"pump": 0, "10": 0, "9": 0}))
    ['9', '10', 'pump']
    """
    order = sorted(labelled, key=lambda text: (len(text) if text.isdigit() else np.inf, text))
    return {label: labelled[label] for label in order}


def checked_causes(causes: Mapping[str, _Value] | None) -> dict[str, _Value] | None:
    """Validate the setting ``causes``."""
    if causes is None:
        return None
    if not 2 <= len(causes) <= MAX_CAUSES:
        raise ValueError(f"give from 2 to {MAX_CAUSES} of them. A single law needs no causes.")
    for label in causes:
        if OR in label or "@" in label or not label.strip():
            raise ValueError(f"the label '{label}' is blank or holds '{OR}' or '@'. Rename it.")
    return in_order(causes)


def fitted_laws(
    key: str,
    form: TypeAdapter[Any],
    family: Mapping[str, Any],
    causes: Sequence[str],
    estimates: Mapping[str, float],
) -> dict[str, Any]:
    """Return the settings that give a fit's laws, each under ``key``, at their estimates."""
    own = {str(label): law for label, law in (family.get("causes") or {}).items()}
    entries = []
    for label in causes or [SOLE]:
        setting = form.validate_python(own.get(label, family.get(key)))
        names = as_law(setting).parameters
        values = {name: fitted_value(parameter_name(name, label), estimates) for name in names}
        entries.append({key: setting, "parameters": values})
    return {"causes": dict(zip(causes, entries, strict=True))} if causes else entries[0]


def fitted_value(name: str, estimates: Mapping[str, float]) -> float:
    """Return an estimate that a study is to take as true."""
    if not np.isfinite(value := float(estimates.get(name, np.nan))):
        raise InputError(f"'{name}' has no estimate, so no study can mirror this fit.")
    return value
