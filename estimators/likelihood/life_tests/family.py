"""From an estimator's settings and the data's design to a model; and which methods suit it."""

from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.errors import InputError
from simstudy.generators.causes import parameter_bounds
from simstudy.laws.estimands import Estimands
from simstudy.laws.law import Law
from simstudy.records.life_test import LifeTests

from ..causes import chosen_laws
from ..model import Model
from .likelihood import weights
from .model import LifeTestModel

REMOVED = "units that are withdrawn at a failure"
CENSORED = "units that are censored between failures"
_INTERVALS, _ENTRY = "failures that are seen only at inspections", "units that enter late"
_CAUSES = "several causes"


def life_test_model(
    tests: LifeTests, distribution: Any, causes: Any, estimands: Any
) -> LifeTestModel:
    """Take each cause's law from the settings, or else from the design."""
    drawn: dict[str, Law] = {}
    if tests.design:
        drawn = dict(zip(tests.causes or ("",), tests.design.laws, strict=True))
    if causes == "pooled":
        tests = replace(tests, causes=(), candidates=None)
    advice = "Set distribution, for example to weibull."
    laws, comparable = chosen_laws(tests.causes, causes, distribution, drawn, advice), list[str]()
    for cause, law in zip(tests.causes or ("",), laws, strict=True):
        if law.kind == "mean":
            raise InputError(
                f"{law.name} is an intensity of repairable systems, not a lifetime's law."
            )
        if tests.design is None or law == drawn.get(cause):
            comparable += parameter_bounds((law,), (cause,) * bool(cause))
    derived = Estimands(estimands, laws, parameter_bounds(laws, tests.causes), tests.causes)
    if tests.design:
        derived.require_apart_from(parameter_bounds(tests.design.laws, [*filter(None, drawn)]))
    return LifeTestModel(tests, laws, derived, tuple(comparable))


def require_plan(model: Model, method: str, *allowed: str) -> LifeTestModel:
    """Refuse anything but a complete sample of one law, or one with the ``allowed`` features."""
    if not isinstance(model, LifeTestModel):
        raise InputError(f"{method} needs a life test. For repairable systems, use mle.")
    features = _features(model.tests)
    if unsuited := [feature for feature in features if feature not in allowed]:
        if features == [REMOVED]:
            instead = "mle, spacings or least_squares"
        else:
            instead = "mle or spacings" if {*features} <= {REMOVED, CENSORED} else "mle"
        if method == "cox_snell":
            instead = "correction: bootstrap"
        elif features == [_CAUSES]:
            instead += ", or causes: pooled"
        raise InputError(f"{method} cannot use {unsuited[0]}. Use {instead}.")
    return model


def _features(tests: LifeTests) -> list[str]:
    """List how the tests depart from complete samples, or by their plan may."""
    failing, leaving = weights(tests)
    survivors = (leaving > failing) & (tests.time > 0)
    alone = survivors & (failing == 0)
    between = (
        ~np.isin(tests.time[r, alone[r]], tests.time[r, failing[r] > 0])
        for r in np.flatnonzero(alone.any(axis=1))
    )
    plan = getattr(tests.design and tests.design.plan, "plan", None)

    def planned(*keys: str) -> bool:
        return any(getattr(plan, key, None) is not None for key in keys)

    found = {
        _CAUSES: len(tests.causes) > 1,
        _INTERVALS: planned("inspections")
        or not (tests.upper is None or np.isnan(tests.upper).all()),
        _ENTRY: tests.entry is not None and tests.entry.any(),
        CENSORED: planned("end_time", "censoring") or any(each.any() for each in between),
        REMOVED: survivors.any(),
    }
    return [feature for feature, present in found.items() if present]
