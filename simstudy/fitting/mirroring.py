"""The generator that mirrors a fit: the design of the user's data, at the fitted values."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from simstudy.contract import at_time
from simstudy.errors import InputError
from simstudy.fitting.adapters.general import with_estimands
from simstudy.fitting.conditions import of_groups
from simstudy.fitting.configuring import definitions
from simstudy.fitting.results import DataAnalysis, point_estimates
from simstudy.study.plugins.validation_errors import explain

log = logging.getLogger("simstudy")

_PLANS = {
    "failures": "Type II censoring at failure {}",
    "end_time": "Type I censoring at {:g}",
    "time": "Type I censoring at {:g}",
    "removals": "fixed removals",
    "removal_probability": "random removals",
    "inspections": "inspections",
    "censoring": "random censoring",
    "random_mean": "random censoring",
    "entry": "late entry",
    "records": "{} records",
}


def cannot_mirror(reason: object) -> InputError:
    """Return the error for a fit from which no study or calibration can be made."""
    return InputError(f"no study can mirror this fit: {reason}")


def generator_settings(analysis: DataAnalysis, at: Sequence[float] = ()) -> dict[str, Any]:
    """Return those that mirror the design, with the first estimator's values as the truth."""
    first = analysis.methods[0]
    adapter, dataset = first.adapter, mirrored(analysis)
    if adapter.general:
        return _general_settings(analysis, dataset, at)
    estimates = _first_finite(analysis.like(first).points.values())
    try:
        return dict(adapter.generator_class().from_fit(dataset, estimates))
    except InputError:
        if adapter.stand_in is None:
            raise
    stand_in = replace(first, plugin=definitions(adapter.stand_in)[0].configure({}))
    filling = point_estimates(stand_in.apply(analysis.observed, (), analysis.level, seed=1))
    try:
        settings = adapter.generator_class().from_fit(dataset, _first_finite([estimates, filling]))
    except InputError:
        lacking = next((name for name, value in filling.items() if not value > 0), "a parameter")
        raise cannot_mirror(
            f"the data are too few to estimate {lacking}. Merge "
            "rare causes, or leave out --study and --calibrate."
        ) from None
    log.warning("The study takes the values that this fit lacks from %s.", adapter.stand_in)
    return dict(settings)


def assumed_plan(settings: Mapping[str, Any]) -> str:
    """Say how a generator's life tests are run, which a table only suggests; nothing for a log.

    >>> assumed_plan({"units": 9, "plan": {"failures": 6, "entry": 0.5}})
    'Type II censoring at failure 6, late entry'
    """
    if samples := settings.get("samples"):
        plans = {label: assumed_plan(own) for label, own in samples.items()}
        if len(distinct := set(plans.values())) == 1:
            return distinct.pop()
        return "; ".join(f"{plan} in {label}" for label, plan in plans.items())
    if "units" not in settings:
        return ""
    # Each generator of life tests keeps these keys in another place.
    plan = settings.get("plan") or settings.get("censoring") or settings
    said = [phrase.format(plan[key]) for key, phrase in _PLANS.items() if key in plan]
    return ", ".join(said) or "no censoring"


def _general_settings(analysis: DataAnalysis, dataset: Any, at: Sequence[float]) -> dict[str, Any]:
    first = analysis.methods[0]
    settled, observed = first.settled(analysis.fits[first.name]), analysis.observed
    family = dict(settled.plugin.settings)
    if hasattr(settled.plugin.target, "show_statistic"):
        raise cannot_mirror(f"{first.name} is a test. Name mle before it.")
    if not family.keys() & {"distribution", "intensity"}:
        raise cannot_mirror(f"{first.name} names no model.")
    if family.get("causes") == "pooled":
        del family["causes"]
    # Estimators of other laws can be compared only on derived estimands.
    is_test = "distribution" in family
    wanted = of_groups(first, observed, observed.curves[0], at)
    others = any(
        each.variant or hasattr(each.plugin.target, "candidates") for each in analysis.methods
    )
    if others and not wanted and not family.get("estimands"):
        if is_test:
            wanted = of_groups(first, observed, "quantile", [0.1, 0.5])
        else:
            wanted = of_groups(first, observed, "intensity", [dataset.end.max()])
    if is_test and (window := family.get("window")):
        wanted.append(at_time("future_failures", window))
    family["estimands"] = with_estimands(family.get("estimands"), wanted)
    family["model"] = settled.model(observed)
    estimates = analysis.points[first.name] | family.get("fixed", {})
    generator = first.adapter.generator_class()
    try:
        return dict(generator.from_fit(dataset, estimates, family))
    except ValidationError as error:
        raise cannot_mirror(explain(error, generator)) from None


def mirrored(analysis: DataAnalysis) -> Any:
    """Return the data set as the generator of the first estimator's model would draw it."""
    first = analysis.methods[0]
    try:
        return first.dataset(analysis.observed, drawable=True)
    except InputError:
        raise cannot_mirror(
            f"the generator {first.adapter.generator} cannot draw "
            "data like these. Fit them with --estimator mle instead."
        ) from None


def _first_finite(fits: Iterable[Mapping[str, float]]) -> dict[str, float]:
    merged: dict[str, float] = {}
    for estimates in fits:
        merged = {name: value for name, value in estimates.items() if math.isfinite(value)} | merged
    return merged
