"""Write the study that asks how the estimators do on data like the user's."""

import logging
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from simstudy.contract import at_time
from simstudy.errors import InputError
from simstudy.fitting.adapters.general import with_estimands
from simstudy.fitting.conditions import of_groups
from simstudy.fitting.configuring import definitions
from simstudy.fitting.methods import Method
from simstudy.fitting.results import DataAnalysis, point_estimates
from simstudy.study import load_study
from simstudy.study.plugins.validation_errors import explain
from simstudy.study.yaml_files import MAX_BYTES, parse_yaml

log = logging.getLogger("simstudy")

OPENING = "# The fitted values of"

_WORD = re.compile(r"(?!(null|true|false|yes|no|on|off)$)[a-z_][\w:]*", re.IGNORECASE | re.ASCII)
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
# A study of a table with more rows than these gets fewer replications, so that it stays short.
_LONG_TABLE, _VERY_LONG_TABLE = 5000, 50_000
# An estimator that takes slices of at least this many data sets is a quick one.
_QUICK_SLICE = 1000


class _Dumper(yaml.SafeDumper):
    """Lists on one line, and quotes around all text that could be read as something else."""

    def represent_data(self, data: Any) -> Any:
        if isinstance(data, str):
            style = None if _WORD.fullmatch(data) else '"'
            # Hydra would take ${...} in a label for an interpolation.
            return self.represent_scalar("tag:yaml.org,2002:str", data.replace("${", r"\${"), style)
        if isinstance(data, list | tuple):
            return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=True)
        return super().represent_data(data)

    def ignore_aliases(self, data: Any) -> bool:
        return True


def study_text(analysis: DataAnalysis, settings: Mapping[str, Any], path: Path) -> str:
    """Return a study file at the fitted values, checked as ``simstudy run`` would check it."""
    # Samples that stand for levels have nothing separate, and the causes follow the generator's.
    levels = "samples" in settings and not analysis.observed.dataset.samples
    estimators = (_estimator(each, analysis.methods[0], levels) for each in analysis.methods)
    study = {
        "aims": f"How well do the estimators work on data like {analysis.name}?",
        "generator": {"name": analysis.methods[0].adapter.generator, **settings},
        "estimators": dict(estimators),
        "replications": _replications(analysis),
        "seed": 1,
        "level": analysis.level,
    }
    text = f"{OPENING} {analysis.observed.summary}.\n"
    text += yaml.dump(study, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)
    try:
        if len(text.encode()) > MAX_BYTES:
            raise InputError(f"it would be larger than the limit of {MAX_BYTES / 1e6:g} MB.")
        load_study(parse_yaml(text, str(path)))
    except InputError as error:
        raise InputError(f"no study can mirror this fit: {error}") from None
    return text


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
        raise InputError(
            f"no study can mirror this fit: the data are too few to estimate {lacking}. Merge "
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
        raise InputError(
            f"no study can mirror this fit: {first.name} is a test. Name mle before it."
        )
    if not family.keys() & {"distribution", "intensity"}:
        raise InputError(f"no study can mirror this fit: {first.name} names no model.")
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
        raise InputError(f"no study can mirror this fit: {explain(error, generator)}") from None


def mirrored(analysis: DataAnalysis) -> Any:
    """Return the data set as the generator of the first estimator's model would draw it."""
    first = analysis.methods[0]
    try:
        return first.dataset(analysis.observed, drawable=True)
    except InputError:
        raise InputError(
            f"no study can mirror this fit: the generator {first.adapter.generator} cannot draw "
            "data like these. Fit them with --estimator mle instead."
        ) from None


def _first_finite(fits: Iterable[Mapping[str, float]]) -> dict[str, float]:
    merged: dict[str, float] = {}
    for estimates in fits:
        merged = {name: value for name, value in estimates.items() if math.isfinite(value)} | merged
    return merged


def _estimator(method: Method, first: Method, levels: bool) -> tuple[str, dict[str, Any]]:
    # A log's forecast has no true value in a study, and a life test's is among the estimands.
    settings = {key: value for key, value in method.settings.items() if key != "window"}
    if levels:
        settings.pop("separate", None)
    shared = first.adapter.general and method.adapter.general
    if shared and settings.get("estimands") == first.plugin.settings.get("estimands"):
        settings.pop("estimands", None)  # They are the generator's, with those of --at.
    return re.sub("[:./ ]", "_", method.name), {"name": method.plugin.name, **settings}


def _replications(analysis: DataAnalysis) -> int:
    """Return fewer for long tables, and for estimators so slow that they take small slices."""
    plugins = [method.plugin for method in analysis.methods]
    slices = min(getattr(plugin.target, "slice_size", None) or math.inf for plugin in plugins)
    rows = analysis.observed.size
    if slices == 1 or rows > _VERY_LONG_TABLE:
        return 200
    quick = (
        slices >= _QUICK_SLICE and rows <= _LONG_TABLE and all(plugin.batched for plugin in plugins)
    )
    return 10_000 if quick else 1000
