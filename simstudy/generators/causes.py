"""Competing causes and their masking, as life tests and event histories share them."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import TypeAdapter, model_validator

from simstudy.contract import Floats, Ints, Mask, Probability, Settings
from simstudy.data.records.life_test import OR
from simstudy.errors import InputError
from simstudy.models.model import SOLE, Model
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
    # Each cause's column lies together in memory, since NumPy is slow along a short axis.
    candidates: Mask = np.moveaxis(np.equal.outer(np.arange(causes), cause), 0, -1)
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
    """Return the settings that give a fit's laws, each under ``key``, at their estimates.

    The ``model`` in ``family``, if there is one, says what the causes and samples share, and which
    effects and steps the covariates have. Their values and the samples' sizes are left to add.
    """
    own = {str(label): law for label, law in (family.get("causes") or {}).items()}
    laws = {x: form.validate_python(own.get(x, family.get(key))) for x in causes or [SOLE]}
    model = family.get("model") or Model(tuple((x, as_law(law)) for x, law in laws.items()))
    entries: dict[str, Any] = {label: {key: law, "parameters": {}} for label, law in laws.items()}
    shared, samples, covariates = dict[str, float](), dict[str, Any](), dict[str, Any]()
    for sample in model.samples or (model,):
        apart = {whole: name for name, whole in sample.own}
        samples[sample.sample] = {"parameters": {}}
        for label, law in sample.laws:
            effects = {f"{kind}_{x}": (kind, x) for kind, x in law.effects}
            for name in law.parameters:
                value = fitted_value(whole := sample.name_of(name, label), estimates)
                if name in effects:  # which gives the law that effect, whoever has its value
                    covariates.setdefault(effects[name][1], {})[effects[name][0]] = value
                if whole in apart:
                    samples[sample.sample]["parameters"][apart[whole]] = value
                elif whole != name:
                    entries[label]["parameters"][name] = value
                elif name not in effects:
                    shared[name] = value
    for name, steps in model.regression.steps:
        covariates.setdefault(name, {})["steps"] = steps
    settings = {"causes": entries} if causes else {key: laws[SOLE]}
    settings |= {
        "parameters": shared,
        "covariates": covariates,
        "samples": model.samples and samples,
    }
    settings |= {term: family.get(term) for term in ("define", "bounds", "exposure")}
    return {term: value for term, value in settings.items() if value}


def fitted_value(name: str, estimates: Mapping[str, float]) -> float:
    """Return an estimate that a study is to take as true."""
    if not np.isfinite(value := float(estimates.get(name, np.nan))):
        raise InputError(f"'{name}' has no estimate, so no study can mirror this fit.")
    return value
