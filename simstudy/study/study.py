"""A validated study: scenarios, estimators, and how they are compared."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from simstudy.errors import InputError, naming, suggest
from simstudy.study.estimators import apart, line_up
from simstudy.study.labels import checked_labels
from simstudy.study.measures import Measures, chosen_measures
from simstudy.study.plugins import Plugin
from simstudy.study.plugins.definition import Plugins, as_entry
from simstudy.study.plugins.fingerprint import canonical
from simstudy.study.plugins.sources import Sources
from simstudy.study.scenarios import expand, select, variants, with_variants
from simstudy.study.schema import RunOptions, StudyFile, validate

log = logging.getLogger("simstudy")

PLUGINS = "plugins"  # beside a study file, a further folder of modules
_OF_ESTIMATORS = (
    "An estimator's settings go under estimators: {LABEL: {...}}, "
    "and its own 'only' says where it runs."
)
MAX_CELLS = 200_000  # where the grid sweeps estimators


@dataclass(frozen=True)
class Scenario:
    name: str
    settings: Mapping[str, Any]  # the generator's, as given
    plugin: Plugin
    entry: Mapping[str, Any]  # the generator's name and settings, as written
    estimators: Mapping[str, Plugin]  # those that run here, with their settings here
    changes: Mapping[str, Any]  # an estimator's label -> the settings that it has only here

    @property
    def generator(self) -> Any:
        return self.plugin.target


@dataclass(frozen=True)
class Study:
    name: str
    aims: str
    scenarios: tuple[Scenario, ...]
    estimators: Mapping[str, Plugin]  # as the study lists them, before a scenario's changes
    limited: frozenset[str]  # the labels that have an `only`
    swept: Mapping[str, Mapping[str, Any]]  # estimator -> the grid's keys that it has -> its value
    measures: Measures
    replications: int
    seed: int
    level: float
    baseline: str | None
    null_values: Mapping[str, float]
    labels: Mapping[str, dict[str, str]]
    published: Path | None
    folders: tuple[Path, ...]  # where users' modules were looked for
    sources: Sources
    tree: Mapping[str, Any]  # the study in the form of a study file

    def under(self, options: RunOptions) -> "Study":
        """Return the study as the run keys change it."""
        changes = options.model_dump(include={"replications", "seed", "level"}, exclude_none=True)
        scenarios = self.scenarios
        if options.only:
            chosen = select([scenario.name for scenario in scenarios], options.only)
            scenarios = tuple(scenario for scenario in scenarios if scenario.name in chosen)
        running = {label for scenario in scenarios for label in scenario.estimators}
        estimators = {label: each for label, each in self.estimators.items() if label in running}
        tree = {**self.tree, **changes}
        return replace(self, scenarios=scenarios, estimators=estimators, tree=tree, **changes)


def build_study(tree: Mapping[str, Any], folder: Path) -> Study:
    """Validate a study's keys and configure its plug-ins; ``folder`` holds the study file."""
    if "study" in tree and "generator" not in tree:
        raise InputError("this is a record of a run's keys. Run the study.yaml beside it.")
    beside = [folder.resolve(), *filter(Path.is_dir, [folder.resolve() / PLUGINS])]
    folders = tuple(dict.fromkeys([*beside, Path.cwd()]))
    plugins = Plugins(folders)
    tree = plugins.with_objects(dict(tree))
    file = validate(StudyFile, tree)
    changes = {name: as_entry(entry or {}) for name, entry in (file.scenarios or {}).items()}
    generator = as_entry(file.generator)
    expanded = expand(generator, changes or {"": {}}, file.grid or {})
    labels = list(file.estimators)
    points = variants(labels, file.grid or {})
    if len(points) > len(file.estimators) and len(points) * len(expanded) > MAX_CELLS:
        raise InputError(
            f"the grid gives {len(points):,} estimators in each of {len(expanded):,} scenarios; "
            f"the limit is {MAX_CELLS:,} in all."
        )
    if file.baseline is not None and file.baseline not in points:
        hint = suggest(file.baseline, points)
        if (swept := with_variants([file.baseline], points)) != [file.baseline]:
            hint = f"The grid sweeps it, so name one of its variants, such as '{swept[0]}'."
        raise InputError(f"the baseline '{file.baseline}' is not an estimator's label. {hint}")
    generators, own = {}, {}
    for name, entry in expanded.items():
        with naming(f"scenario {name}" if len(expanded) > 1 else None):
            # A generator may have a setting of that name too.
            entry, own[name] = (entry, {}) if "estimators" in generator else apart(entry, labels)
            try:
                plugin = plugins.configure("generator", entry)
            except InputError as error:
                meant = {"estimator", "estimators", *labels} & entry.keys() - generator.keys()
                raise InputError(f"{error} {_OF_ESTIMATORS}") if meant else error from None
            given = {key: value for key, value in entry.items() if key != "name"}
            generators[name] = as_shown(given, plugin.settings), plugin, entry
    estimators, running, limited = line_up(file.estimators, points, own, plugins)
    scenarios = [Scenario(name, *generators[name], running[name], own[name]) for name in expanded]
    _warn_of_settings(scenarios)
    if file.baseline and any(file.baseline not in each for each in running.values()):
        raise InputError(f"the baseline '{file.baseline}' must run in every scenario: drop 'only'.")
    measures = chosen_measures(file.measures or {}, file.baseline, plugins)
    return Study(
        **file.model_dump(include={"name", "aims", "replications", "seed", "level", "baseline"}),
        scenarios=tuple(scenarios),
        estimators=estimators,
        limited=frozenset(limited),
        swept={
            name: {f"estimators.{label}.{key}": canonical(value) for key, value in point.items()}
            for name, (label, point) in points.items()
        },
        measures=measures,
        null_values=file.null_values or {},
        labels=checked_labels(tree.get("labels") or {}),
        published=folder / file.published if file.published else None,
        folders=folders,
        sources=plugins.sources,
        tree={**tree, **file.model_dump(include={"name", "replications", "seed", "level"})},
    )


def _warn_of_settings(scenarios: Sequence[Scenario]) -> None:
    """Give each of the built-in generators' cautions once, with the first scenario that has it."""
    first: dict[str, str] = {}
    for scenario in (each for each in scenarios if each.plugin.built_in):
        for caution in getattr(scenario.generator, "cautions", ()):
            first.setdefault(caution, scenario.name)
    for caution, name in first.items():
        log.warning("In scenario %s, %s", name, caution)


def as_shown(given: Mapping[str, Any], checked: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings as validated (the label 1.10 as text), but a lone value not as a list."""
    shown: dict[str, Any] = canonical(given)
    return shown | {key: value for key, value in checked.items() if value != [shown.get(key)]}
