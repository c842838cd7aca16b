"""A study as files that run anywhere: ``study.yaml``, and the user's code in ``plugins/``."""

from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from simstudy.study.plugins import Plugin
from simstudy.study.plugins.definition import OBJECT, as_entry
from simstudy.study.plugins.extraction import OPENING, ExtractedModule, NotStorableError
from simstudy.study.plugins.fingerprint import canonical
from simstudy.study.plugins.sources import Sources, own_sources
from simstudy.study.scenarios import flatten
from simstudy.study.study import PLUGINS, Study
from simstudy.study.yaml_files import as_yaml

STUDY = "study.yaml"
_MODULE = "notebook"
_EXTRACTED = OPENING.partition("\n")[0].encode()
_OWN_NAME = ("name", "_target_")


class Portable(NamedTuple):
    """Files by their relative paths, and a sentence on each thing that they lack."""

    files: dict[str, bytes]
    lacking: list[str]


def portable(study: Study, opening: str) -> Portable:
    """Return the study as it now is. Its file begins with the comment ``opening``."""
    plugins = [
        *(each.plugin for each in study.scenarios),
        *(plugin for each in study.scenarios for plugin in each.estimators.values()),
        *filter(None, study.measures.values()),
    ]
    own = list({each.name: each for each in plugins if not each.built_in}.values())
    writer = _Writer(study, plugins)
    tree = {key: value for key, value in study.tree.items() if key != "published"}
    tree["estimators"] = {label: as_entry(entry) for label, entry in tree["estimators"].items()}
    text = as_yaml(writer.plain(tree, ""))
    files = {STUDY: (opening + text).encode()}
    named = {each.name.partition(":")[0] for each in own if each.name in writer.texts}
    imported = {name for each in own if each.name in writer.texts for name in each.origin.imports()}
    beyond = (named | imported | writer.module.imported) - study.sources.keys()
    for name, source in {**own_sources(beyond), **_written_by_user(study)}.items():
        path = PurePosixPath(PLUGINS, *name.split("."))
        is_package = source.path.name == "__init__.py"
        files[str(path / "__init__.py" if is_package else path.with_suffix(".py"))] = source.text
    if module := writer.module.text():
        files[f"{PLUGINS}/{writer.module_name}.py"] = module.encode()
        files |= {f"{PLUGINS}/{name}": data for name, data in writer.module.pickles.items()}
    return Portable(dict(sorted(files.items())), list(dict.fromkeys(writer.lacking)))


def _written_by_user(study: Study) -> Sources:
    """Leave out a stored study's own module, since its objects are written anew."""
    return {k: each for k, each in study.sources.items() if not each.text.startswith(_EXTRACTED)}


class _Writer:
    """Turns a study into plain data, and its live objects into the source of a module."""

    def __init__(self, study: Study, plugins: list[Plugin]) -> None:
        self.module = ExtractedModule()
        taken = {name.partition(".")[0] for name in _written_by_user(study)}
        self.module_name = f"{_MODULE}_code" if _MODULE in taken else _MODULE
        self.lacking: list[str] = []
        self.texts: set[str] = set()  # those of the plug-ins that are given by name
        # A plain function can tell a tuple or an array from the list that YAML would make of it.
        self._typed = {
            id(value)
            for plugin in plugins
            if plugin.arguments is None
            for value in flatten(plugin.given or {}).values()
            if isinstance(value, tuple | np.ndarray)
        }

    def plain(self, value: Any, key: str) -> Any:
        """Return the value that lies under a dotted key."""
        last = key.rpartition(".")[2]
        if isinstance(value, Mapping):
            return {str(k): self.plain(v, f"{key}.{k}".lstrip(".")) for k, v in value.items()}
        if id(value) in self._typed:
            return self._object(value, key)
        if isinstance(value, list | tuple | range) or hasattr(value, "tolist"):
            items = value.tolist() if hasattr(value, "tolist") else value
            if isinstance(items, list | tuple | range):
                return [self.plain(each, key) for each in items]
            value = items
        if isinstance(value, str) and last in _OWN_NAME:
            self.texts.add(as_entry({last: value})["name"])
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if last in _OWN_NAME or key == "generator" or key.rpartition(".")[0] == "measures":
            found = self._object(value, key)
            return found if last in _OWN_NAME else {"name": found}
        # Its digest keys the random streams, and would not outlast this process.
        kind = "a Path" if isinstance(value, Path) else f"a {type(value).__name__} object"
        self.lacking.append(f"{key}, which is {kind} (settings should be numbers, text or lists)")
        return canonical(value)

    def _object(self, value: Any, key: str) -> Any:
        try:
            name = self.module.name_of(value, key.removesuffix(".name").rpartition(".")[2])
        except NotStorableError as error:
            self.lacking.append(f"{key.removesuffix('.name')}, since {error}")
            return None
        return {OBJECT: f"{self.module_name}:{name}"}
