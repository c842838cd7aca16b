"""Add a run to what a folder holds already, or say why the two contradict each other."""

import platform
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TypeVar

from simstudy.engine.plan.manifest import Manifest, PluginRecord
from simstudy.engine.plan.planning import keyed
from simstudy.errors import InputError
from simstudy.study import Study
from simstudy.study.scenarios import flatten, with_variants
from simstudy.text import counted

T = TypeVar("T")

_MOST_NAMED = 5


def filed_as(wanted: Manifest, study: Study | None, stored: Manifest) -> Manifest:
    """Give a plan the keys under which a stored run, perhaps of format 1, has filed the same work.

    That holds for the study's plug-ins whose code is unchanged. Without a study, all count as such.
    """

    def filed(record: PluginRecord, old: PluginRecord) -> PluginRecord:
        code = old.filed_as or old.code
        return record.model_copy(update={"filed_as": None if code == record.code else code})

    generators = {each.name: each.plugin for each in study.scenarios} if study else {}
    scenarios, estimators = dict(wanted.scenarios), dict(wanted.estimators)
    for name in scenarios.keys() & stored.scenarios.keys():
        old = stored.scenarios[name].generator
        if not study or generators[name].is_stored_as(old.code):
            generator = filed(scenarios[name].generator, old)
            scenarios[name] = scenarios[name].model_copy(update={"generator": generator})
    for label in estimators.keys() & stored.estimators.keys():
        old = stored.estimators[label]
        if not study or study.estimators[label].is_stored_as(old.code):
            estimators[label] = filed(estimators[label], old)
    return keyed(wanted.model_copy(update={"scenarios": scenarios, "estimators": estimators}))


def to_redo(stored: Manifest, wanted: Manifest, redo: Collection[str]) -> set[str]:
    """Return the estimators whose stored work is to be discarded."""
    labels = stored.estimators.keys() & with_variants(redo, wanted.estimators)
    if wanted.shards:  # a sibling may have begun the new work already
        labels = {label for label in labels if any(_estimator_changes(stored, wanted, label))}
    # Every estimator's tallies are paired with the baseline's estimates.
    return set(stored.estimators) if stored.baseline in labels else labels


def without(stored: Manifest, labels: Collection[str]) -> Manifest:
    """Take some estimators out of a plan."""
    if not labels:
        return stored
    theirs = tuple(f"The estimator '{label}' " for label in labels)
    scenarios = {
        name: each.model_copy(
            update={"estimators": {k: v for k, v in each.estimators.items() if k not in labels}}
        )
        for name, each in stored.scenarios.items()
    }
    changes = {
        "scenarios": scenarios,
        "estimators": {k: v for k, v in stored.estimators.items() if k not in labels},
        "cells": [cell for cell in stored.cells if cell.estimator not in labels],
        "doubts": [doubt for doubt in stored.doubts if not doubt.startswith(theirs)],
        "cpu_spent": {k: v for k, v in stored.cpu_spent.items() if k not in labels},
        "complete": False,
        "checksums": {},
    }
    return stored.model_copy(update=changes)


def assessed_as(stored: Manifest, wanted: Manifest) -> Manifest:
    """Give a stored plan another's baseline, null values and measures, and so new keys."""
    changes = {key: getattr(wanted, key) for key in ("baseline", "null_values", "measures")}
    rekeyed = keyed(stored.model_copy(update=changes))
    tails = {c.scenario: c.tail_indices for c in stored.cells if c.estimator == wanted.baseline}
    cells = [
        new.model_copy(
            update={
                "former_keys": [k for k in distinct([*old.former_keys, old.key]) if k != new.key],
                "baseline_tail_indices": tails.get(new.scenario) or {},
            }
        )
        for old, new in zip(stored.cells, rekeyed.cells, strict=True)
    ]
    return rekeyed.model_copy(update={"cells": cells})


def obstacle_to_reassessing(stored: Manifest, wanted: Manifest) -> str | None:
    """Say why another baseline, null value or measure cannot be had from the stored work."""
    if not all(cell.keep_estimates for cell in stored.cells):
        return "Only with keep_estimates=true can that be changed afterwards."
    if wanted.shards:
        return "To compute that from the kept estimates, run once without shards."
    if wanted.baseline is not None and wanted.baseline not in stored.estimators:
        return f"Add '{wanted.baseline}' to the run first, and then make it the baseline."
    return None


def combine(stored: Manifest, wanted: Manifest, folder: Path) -> Manifest:
    """Add a run to what a folder holds; refuse it if the two contradict each other."""
    if difference := next(_differences(stored, wanted), None):
        raise refusal(folder, difference)
    if difference := next(_other_assessment(stored, wanted), None):
        if stored.cells and (obstacle := obstacle_to_reassessing(stored, wanted)):
            raise refusal(folder, difference, f"{obstacle} Or choose")
        stored = assessed_as(stored, wanted) if stored.cells else stored
    for label in filter(stored.estimators.__contains__, wanted.estimators):
        if difference := next(_estimator_changes(stored, wanted, label), None):
            mend = f"Do that estimator again with redo=[{wanted.label_of(label)}], choose"
            raise refusal(folder, difference, mend)
    before = {cell.key: cell for cell in stored.cells}
    cells = []
    for cell in wanted.cells:
        if old := before.pop(cell.key, None):
            keep = old.keep_estimates or cell.keep_estimates
            exact = old.exact if cell.exact is None else cell.exact
            carried = {"keep_estimates": keep, "exact": exact, "former_keys": old.former_keys}
            cell = cell.model_copy(update=carried)
        cells.append(cell)
    # What is stored keeps its place, unless this run names all of it and so gives the order.
    first = stored if before else wanted
    scenarios, estimators = first.scenarios | wanted.scenarios, first.estimators | wanted.estimators
    for name in stored.scenarios.keys() & wanted.scenarios.keys():
        own = stored.scenarios[name].estimators | wanted.scenarios[name].estimators
        scenarios[name] = scenarios[name].model_copy(update={"estimators": own})
    places = [{name: at for at, name in enumerate(names)} for names in (scenarios, estimators)]
    cells = sorted(
        [*cells, *before.values()], key=lambda c: (places[0][c.scenario], places[1][c.estimator])
    )
    return wanted.model_copy(
        update={
            "scenarios": scenarios,
            "estimators": estimators,
            "cells": cells,
            "keep_estimates": any(cell.keep_estimates for cell in cells),
            "timeout": wanted.timeout or stored.timeout,
            "created": stored.created,
            "cpu_spent": stored.cpu_spent,
            "study_files": stored.study_files,
            "not_stored": stored.not_stored,
            "environments": distinct([*stored.environments, *wanted.environments]),
            "doubts": distinct([*stored.doubts, *wanted.doubts]),
        }
    )


def held_over(stored: Manifest, study: Study) -> str:
    """Say which of a folder's estimators and scenarios a study does not have, if any."""
    scenarios = {scenario.name for scenario in study.scenarios}
    others = {
        "estimator": [label for label in stored.estimators if label not in study.estimators],
        "scenario": [name for name in stored.scenarios if name not in scenarios],
    }
    parts = []
    for noun, names in others.items():
        if names:
            shown = names if len(names) <= _MOST_NAMED else [*names[:_MOST_NAMED], "..."]
            parts.append(f"{counted(len(names), noun)} ({', '.join(shown)})")
    if not parts:
        return ""
    return (
        f"The folder's results include {' and '.join(parts)} from earlier commands, which the "
        "study does not have. For the study alone, choose another output_dir."
    )


def distinct(items: list[T]) -> list[T]:
    return [item for place, item in enumerate(items) if item not in items[:place]]


def refusal(folder: Path, difference: str, opening: str = "Choose") -> InputError:
    return InputError(
        f"{folder} holds a run that differs from this one: {difference}. "
        f"{opening} another output_dir, or discard that run with overwrite=true."
    )


def _differences(stored: Manifest, wanted: Manifest) -> Iterator[str]:
    if stored.kind != "run":
        yield "it holds a summary of other results"
    elif stored.streams is None:
        yield "it was being discarded when the command was stopped"
    for key in "seed", "level":
        if getattr(stored, key) != getattr(wanted, key):
            yield f"{key} is {getattr(stored, key)} there and {getattr(wanted, key)} here"
    if stored.streams != wanted.streams:
        yield f"the random streams' version is {stored.streams} there and {wanted.streams} here"
    for name, record in wanted.scenarios.items():
        if name in stored.scenarios:
            yield from _changes(
                f"scenario {name}", stored.scenarios[name].generator, record.generator, stored
            )
    if stored.study != wanted.study and not stored.scenarios.keys() & wanted.scenarios.keys():
        yield f"the study is {stored.study} there and {wanted.study} here"


def _other_assessment(stored: Manifest, wanted: Manifest) -> Iterator[str]:
    for key in "baseline", "null_values":
        if getattr(stored, key) != getattr(wanted, key):
            yield f"{key} is {getattr(stored, key)} there and {getattr(wanted, key)} here"
    there, here = stored.tallied_measures(), wanted.tallied_measures()
    for label in there | here:
        if label not in there or label not in here:
            yield f"the measure {label} is asked for {'here' if label in here else 'there'} alone"
        elif there[label] != here[label]:
            yield f"the code or the settings of the measure {label} have changed"


def _estimator_changes(stored: Manifest, wanted: Manifest, label: str) -> Iterator[str]:
    whose = f"estimator '{label}'"
    yield from _changes(whose, stored.estimators[label], wanted.estimators[label], stored)
    there, here = ({c.scenario for c in m.cells if c.estimator == label} for m in (stored, wanted))
    for name in sorted(there & here):
        records = stored.estimator_in(name, label), wanted.estimator_in(name, label)
        yield from _changes(f"{whose} of scenario {name}", *records, stored)


def _changes(where: str, old: PluginRecord, new: PluginRecord, stored: Manifest) -> Iterator[str]:
    if old.name != new.name:
        yield f"{where} uses {old.name} there and {new.name} here"
    if old.identity != new.identity:
        there, here = flatten(old.settings), flatten(new.settings)
        for key in there | here:
            if there.get(key) != here.get(key):
                values = there.get(key, "unset"), here.get(key, "unset")
                yield f"in {where}, {key} is {values[0]} there and {values[1]} here"
    if old.arguments != new.arguments:
        yield f"in {where}, the settings are {old.arguments} there and {new.arguments} here"
    if old.essence != new.essence:
        if new.code.startswith("version"):
            yield f"in {where}, this release of {new.name} gives other results"
        change = f"in {where}, the source code of {new.name} has changed"
        if new.name.startswith("__main__:"):
            change += ", or a global variable that it names (such as a cache)"
        python = stored.versions["python"].rpartition(".")[0]
        if stored.format_version == 1 and not platform.python_version().startswith(f"{python}."):
            change += f", or only seems to: first repeat the command once under Python {python}"
        yield change
