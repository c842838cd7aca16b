"""A study's entries for its plug-ins: a name, and settings."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from simstudy.catalogue import Kind
from simstudy.errors import InputError
from simstudy.study.plugins import Definition, Plugin, define
from simstudy.study.plugins.sources import Sources


class Plugins:
    """Finds plug-ins in some folders: each name once, however many scenarios use it."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self._folders = folders
        self._defined: dict[object, Definition] = {}

    def configure(self, kind: Kind, entry: Mapping[str, Any]) -> Plugin:
        settings = dict(entry)
        if (name := settings.pop("name", None)) is None:
            raise InputError(f"the {kind} needs a 'name'; `simstudy list` shows the built-ins.")
        key = (kind, name if isinstance(name, str) else id(name))
        if key not in self._defined:
            self._defined[key] = define(kind, name, self._folders)
        return self._defined[key].configure(settings)

    @property
    def sources(self) -> Sources:
        """The user's files that those found so far need."""
        return {
            name: text for each in self._defined.values() for name, text in each.sources.items()
        }


def as_entry(entry: Any) -> dict[str, Any]:
    """Return a plug-in's entry as a mapping, with Hydra's ``_target_`` turned into ``name``."""
    if not isinstance(entry, Mapping):
        return {"name": entry}
    named = {str(key): value for key, value in entry.items()}
    if "_target_" in named:
        if "name" in named:
            raise InputError("give a plug-in either 'name' or '_target_', not both.")
        target = str(named.pop("_target_"))
        named.pop("_partial_", None)  # a function is always bound, never called
        named["name"] = target if ":" in target else ":".join(target.rsplit(".", 1))
    return named
