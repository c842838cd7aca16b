"""A study's estimators: their variants, where each runs, and its settings there."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from simstudy.errors import InputError, naming, suggest
from simstudy.study.plugins import Plugin
from simstudy.study.plugins.definition import Plugins, as_entry
from simstudy.study.plugins.fingerprint import canonical
from simstudy.study.scenarios import OF_ESTIMATORS, Tree, overlay, select
from simstudy.study.schema import Selection, validate


class Lineup(NamedTuple):
    """The estimators as the study lists them, and those of each scenario."""

    listed: dict[str, Plugin]
    by_scenario: dict[str, dict[str, Plugin]]
    limited: set[str]  # the labels that have an `only`


def with_labels(study: Tree) -> dict[str, Any]:
    """Return a study in which a list of estimators is labelled by their names.

    >>> with_labels({"estimators": ["mle", {"name": "mine:shrunk", "by": 2}]})["estimators"]
    {'mle': {'name': 'mle'}, 'shrunk': {'name': 'mine:shrunk', 'by': 2}}
    """
    if not isinstance(estimators := study.get("estimators"), list | tuple):
        return dict(study)
    labelled: dict[str, Tree] = {}
    for entry in map(as_entry, estimators):
        name = entry.get("name")
        label = name.rpartition(":")[2] if isinstance(name, str) else _name_of(name)
        if not label.isidentifier() or label in labelled:
            problem = f"has '{label}' twice" if label in labelled else "has one without a name"
            raise InputError(
                f"the list of estimators {problem}. Give each a label, as in "
                "{first: {name: mle}, second: {name: spacings}}."
            )
        labelled[label] = entry
    return {**study, "estimators": labelled}


def _name_of(plugin: object) -> str:
    declared = getattr(plugin, "name", None) or getattr(plugin, "__name__", None)
    return str(declared or ("" if plugin is None else type(plugin).__name__))


def apart(entry: Tree, labels: Collection[str]) -> tuple[Tree, dict[str, Tree]]:
    """Split a scenario's settings into the generator's, and each estimator's by its label."""
    given = entry.get(OF_ESTIMATORS.removesuffix("."))
    if not isinstance(given, Mapping):
        return entry, {}
    own: dict[str, Tree] = {}
    for key, settings in ((str(key), value) for key, value in given.items()):
        owners = [label for label in labels if f"{key}.".startswith(f"{label}.")]
        if not owners:
            raise InputError(f"estimators: there is no estimator '{key}'. {suggest(key, labels)}")
        label = max(owners, key=len)
        settings = settings if key == label else {key.removeprefix(f"{label}."): settings}
        if not isinstance(settings, Mapping) or settings.keys() & {"name", "_target_"}:
            raise InputError(
                f"estimators.{label} should hold the settings that differ here, and no name. "
                "For another method, list it under a label of its own, with 'only'."
            )
        own[label] = overlay(own.get(label, {}), settings)
    return {key: value for key, value in entry.items() if value is not given}, own


def line_up(
    entries: Tree,
    points: Mapping[str, tuple[str, Tree]],
    changes: Mapping[str, Mapping[str, Tree]],
    plugins: Plugins,
) -> Lineup:
    """Configure each variant. ``changes`` maps each scenario to its settings by label."""
    lineup = Lineup({}, {scenario: {} for scenario in changes}, set())
    for name, (label, point) in points.items():
        with naming(f"estimators.{name}"):
            entry = as_entry(entries[label])
            scenarios = list(changes)
            # A user's plug-in may have a setting of that name.
            if "only" in entry and not plugins.define("estimator", entry.get("name")).takes("only"):
                only = validate(Selection, {"only": entry.pop("only")}).only
                chosen = select(scenarios, only or scenarios)
                scenarios = [each for each in scenarios if each in chosen]
                lineup.limited.add(label)
                _require_used(label, scenarios, changes)
            own = {}
            for scenario in (each for each in scenarios if changes[each].get(label)):
                changed = overlay(overlay(entry, changes[scenario][label]), point)
                with naming(f"in scenario {scenario}"):
                    own[scenario] = plugins.configure("estimator", changed)
            entry = overlay(entry, point)
            try:
                listed = plugins.configure("estimator", entry)
            except InputError:
                if plain := [each for each in scenarios if each not in own]:
                    with naming(f"in scenario {plain[0]}" if own else None):
                        raise
                # Each scenario gives what the list lacks, so this one is recorded and never run.
                written = canonical({key: entry[key] for key in entry if key != "name"})
                listed = replace(own[scenarios[0]], settings=written, arguments=None)
        lineup.listed[name] = listed
        for scenario in scenarios:
            lineup.by_scenario[scenario][name] = own.get(scenario, listed)
    for scenario, present in lineup.by_scenario.items():
        if not present:
            raise InputError(
                f"no estimator runs in scenario {scenario}: each 'only' leaves it out."
            )
    return lineup


def _require_used(label: str, running: list[str], changes: Mapping[str, Tree]) -> None:
    """Refuse settings that are never used. At some points of a grid they may well be idle."""
    used = [changes[scenario].get(label) for scenario in running]
    for scenario, own in changes.items():
        if label in own and own[label] not in used:
            raise InputError(
                f"it has settings in scenario {scenario}, which its 'only' leaves out."
            )
