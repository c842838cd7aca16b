"""Find a study by name or path, apply overrides, and validate it."""

import re
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, cast

from simstudy import catalogue
from simstudy.errors import InputError, naming, suggest
from simstudy.study.estimators import with_labels
from simstudy.study.interpolation import Placeholders
from simstudy.study.limits import require_small
from simstudy.study.scenarios import NoSettingsError, by_name, flatten, overlay, varying_settings
from simstudy.study.study import Study, build_study
from simstudy.study.yaml_files import read_yaml, texts

StudySource = str | PathLike[str] | Mapping[str, Any] | Study

# Python's text may hold TeX, such as ${\beta}$. So there only these count: ${a.b}, ${a:b}, and ${a}
# standing alone.
_INTERPOLATION = re.compile(r"\$\{\s*\w*[.:\[]|\A\$\{\w+\}\Z")


def load_study(source: StudySource, overrides: Mapping[str, Any] | None = None) -> Study:
    """Return the study for a built-in name, a file, or a dict in the form of a study file.

    ``overrides`` maps dotted keys, such as ``generator.end_time``, to values.
    """
    changes = {key.removeprefix("study."): value for key, value in (overrides or {}).items()}
    changes = _with_named_scenarios(changes)
    require_small(changes)
    if isinstance(source, Study):
        if not changes:
            return source
        return build_study(
            _without_overridden(override(source.tree, changes), changes), source.folders[0]
        )
    path = None if isinstance(source, Mapping) else find_study(source)
    tree = read_yaml(path) if path else dict(cast("Mapping[str, Any]", source))
    tree = with_labels(_with_named_scenarios(tree))
    require_small(tree)
    composed = path and ("defaults" in tree or any("${" in text for text in texts(tree)))
    if not (composed or any(map(_INTERPOLATION.search, texts([tree, changes])))):
        return finish(override(tree, changes), path, changes)

    from simstudy.study.composition import compose_study, interpolated

    if path and composed:
        tree = compose_study(path)
    placeholders = Placeholders() if composed else Placeholders(_INTERPOLATION.search)
    try:
        tree = interpolated(override(tree, changes), placeholders, changes, path)
    except NoSettingsError:  # a change reaches into what an interpolation stands for
        tree = override(interpolated(tree, placeholders, changes, path), changes)
    return finish(tree, path, changes)


def find_study(name: str | PathLike[str]) -> Path:
    """Return the file of a built-in study's name, or of a path with or without its suffix."""
    built_in = catalogue.studies()
    if isinstance(name, str) and name in built_in:
        return built_in[name]
    if not isinstance(name, str | PathLike):
        raise InputError(f"a study is a name, a path or a dict; found {name!r:.60}.")
    path = Path(name).expanduser()
    for candidate in path, Path(f"{path}.yaml"), Path(f"{path}.yml"), path / "study.yaml":
        if candidate.is_file():
            return candidate
    if path.suffix or path.parent != Path():
        beside = [str(file) for file in path.parent.glob("*.y*ml")]
        hint = suggest(str(path), beside) if beside else ""
        raise InputError(f"there is no study file {path}. {hint}")
    raise InputError(f"unknown study '{name}'. {suggest(str(name), built_in)}")


def override(tree: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply dotted keys to a study. The grid's own keys may hold dots."""
    changed = dict(tree)
    for key, value in changes.items():
        section, _, rest = key.partition(".")
        if section == "measures" and rest and isinstance(changed.get(section), list | tuple):
            changed[section] = {str(name): {} for name in changed[section]}
        if section in {"grid", "null_values", "labels"} and rest:
            changed[section] = {**(changed.get(section) or {}), rest: value}
        elif isinstance(value, Mapping) and not rest and section != "generator":
            changed[section] = value
        else:
            changed = overlay(changed, {key: value})
    return changed


def finish(tree: Mapping[str, Any], path: Path | None, overridden: Iterable[str]) -> Study:
    """Validate a study whose overrides have been applied."""
    tree = _without_overridden(tree, overridden)
    if path is None:
        return build_study(tree, Path.cwd())
    with naming(path.stem if path in catalogue.studies().values() else path):
        return build_study({"name": path.stem, **tree}, path.parent)


def _without_overridden(tree: Mapping[str, Any], overridden: Iterable[str]) -> dict[str, Any]:
    """Take overridden settings out of the scenarios and the grid, so that the overrides win."""
    tree = with_labels(tree)
    if "scenarios" in tree:
        tree["scenarios"] = by_name(tree["scenarios"])
    for section, _, setting in (key.partition(".") for key in overridden):
        if section == "estimators" and "." in setting:
            setting = f"estimators.{setting}"
        elif section != "generator":
            continue
        if setting:
            whole, _, index = setting.rpartition(".")
            if section == "generator" and index.isdigit() and whole in varying_settings(tree):
                raise InputError(
                    f"the scenarios set '{whole}', so give all of it, as in {whole}=[1,2]."
                )
            if isinstance(grid := tree.get("grid"), Mapping):
                tree["grid"] = _without(flatten(grid), setting)
            if isinstance(scenarios := tree.get("scenarios"), Mapping):
                tree["scenarios"] = {name: _without(s, setting) for name, s in scenarios.items()}
    return tree


def _with_named_scenarios(tree: dict[str, Any]) -> dict[str, Any]:
    """Turn a data frame of scenarios into plain data. A list may still hold interpolations."""
    is_frame = hasattr(tree.get("scenarios"), "columns")
    return {**tree, "scenarios": by_name(tree["scenarios"])} if is_frame else tree


def _without(settings: Any, dotted: str) -> Any:
    if not isinstance(settings, Mapping):
        return settings
    head, _, rest = dotted.partition(".")
    return {
        key: _without(value, rest) if key == head else value
        for key, value in settings.items()
        if not f"{key}.".startswith(f"{dotted}.")
    }
