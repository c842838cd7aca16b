"""Fit an estimator with each of several models, and rank them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from simstudy.contract import Estimate, Fit
from simstudy.errors import InputError
from simstudy.models.formula import parse
from simstudy.models.regression import Definitions
from simstudy.models.settings import AnyLaw, as_law

MAX_MODELS = 100


def variants(settings: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the settings for each combination of the models that they list, after its label.

    >>> [label for label, _ in variants({"repair": {"type": ["minimal", "ara"], "memory": [1, 2]}})]
    ['minimal', 'ara 1', 'ara 2']
    """
    choices = {
        key: _each(settings[key]) for key in ("distribution", "intensity") if key in settings
    }
    if "repair" in settings:
        choices["repair"] = repairs(settings["repair"])
    if math.prod(map(len, choices.values())) > MAX_MODELS or not all(choices.values()):
        raise InputError(f"list from 1 to {MAX_MODELS} models to rank.")
    for chosen in product(*(enumerate(values, 1) for values in choices.values())):
        model = dict(zip(choices, chosen, strict=True))
        labels = [_label(*model[key]) for key in choices if len(choices[key]) > 1]
        yield "/".join(labels), {**settings, **{key: value for key, (_, value) in model.items()}}


def with_own_terms(
    models: list[tuple[str, dict[str, Any]]], key: str
) -> list[tuple[str, dict[str, Any]]]:
    """Spare each of the laws under ``key`` the names that only the others have.

    A law that would be left with no definition, or nothing separate, keeps all, and is refused.
    """
    if len(models) < 2 or not models[0][1].keys() & {"define", "separate"}:
        return models
    try:
        laws = [as_law(TypeAdapter(AnyLaw).validate_python(own[key])) for _, own in models]
        define = TypeAdapter(Definitions).validate_python(models[0][1].get("define") or {})
        names = [_reached(law.parameters, define) for law in laws]
    except ValueError:  # which the estimator reports, with its key
        return models
    for (_, settings), own in zip(models, names, strict=True):
        others = set[str]().union(*names) - own
        for term in settings.keys() & {"define", "separate", "bounds"}:
            if isinstance(given := settings[term], Mapping):
                kept = {name: value for name, value in given.items() if name not in others}
                settings[term] = kept if kept or term == "bounds" else given
            elif isinstance(given, list | tuple):
                settings[term] = [name for name in given if name not in others] or given
    return models


def _reached(names: Iterable[str], define: Mapping[str, str]) -> set[str]:
    """Return some names, with all that their definitions lead to."""
    inner = (_reached(parse(define[name]).names, define) for name in names if name in define)
    return set(names).union(*inner)


def _each(setting: Any) -> list[Any]:
    listed = setting if isinstance(setting, list | tuple) else [setting]
    return [value for place, value in enumerate(listed) if value not in listed[:place]]


def repairs(setting: Any) -> list[Any]:
    """Return each repair that a setting lists. Minimal and perfect repair have no memory."""
    found: list[Any] = []
    for repair in _each(setting):
        if not isinstance(repair, Mapping):
            found.append(repair)
            continue
        for values in product(*map(_each, repair.values())):
            one = dict(zip(repair, values, strict=True))
            found.append(one["type"] if one.get("type") in ("minimal", "perfect") else one)
    return _each(found)


def _label(place: int, value: Any) -> str:
    if not isinstance(value, Mapping):
        return str(value)
    if "type" not in value:
        return f"formula {place}"
    return f"{value['type']} {value['memory']}" if "memory" in value else str(value["type"])


def ranked(fits: Mapping[str, Fit]) -> dict[str, Fit]:
    """Put fits in the order of their AIC, and give each its excess over the least.

    A model without a maximum comes last, whatever its likelihood tends to.
    """

    def standing(name: str) -> tuple[bool, float]:
        aic = fits[name].estimates.get("aic", Estimate(np.nan))
        value = float(np.asarray(aic.estimate).item())
        faulty = math.isnan(value) or any(map(np.any, (aic.notes or {}).values()))
        return faulty, math.inf if math.isnan(value) else value

    order = sorted(fits, key=standing)
    if len(order) < 2 or standing(order[0])[0]:
        return dict(fits)
    found = {}
    for rank, name in enumerate(order, 1):
        faulty, aic = standing(name)
        excess = np.nan if faulty else aic - standing(order[0])[1]
        note = "not ranked: it has no maximum" if faulty else f"rank {rank} of {len(order)}"
        row = {"delta_aic": Estimate(excess, notes={note: True})}
        found[name] = replace(fits[name], estimates={**fits[name].estimates, **row})
    return found
