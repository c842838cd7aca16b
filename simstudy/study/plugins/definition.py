"""From a study's entry or an object, by way of its `Definition`, to a configured `Plugin`."""

import dataclasses
import inspect
import json
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from simstudy import catalogue
from simstudy.catalogue import Kind
from simstudy.errors import InputError, PluginError, suggest
from simstudy.measures.losses import INPUTS
from simstudy.study.plugins import libraries, origins
from simstudy.study.plugins.fingerprint import canonical, digest
from simstudy.study.plugins.origins import Origin
from simstudy.study.plugins.printing import prints_to_stderr
from simstudy.study.plugins.signatures import asks_for_scenario, match_settings, parameters, unspelt
from simstudy.study.plugins.sources import Source, Sources, find_local, private_name, serve
from simstudy.study.plugins.validation_errors import explain

#: In a stored study, ``{_object_: module:attribute}`` stands where a run was given a live object.
OBJECT = "_object_"
_METHODS = {"generator": "generate", "estimator": "estimate", "measure": ""}


class Named:
    """An object that stands for the entry of a plug-in with a name."""

    name: str
    settings: Mapping[str, Any]
    target: Any  # what that entry gives


@dataclass(frozen=True)
class Plugin:
    """A generator, an estimator or a user's measure, with its settings."""

    name: str
    description: str
    settings: Mapping[str, Any]  # as JSON would hold them, without those at their defaults
    arguments: str | None  # the same as JSON text, types and order intact; None if it cannot be
    origin: Origin
    target: Any  # the batched object, or the plain function with its settings bound
    batched: bool
    given: Mapping[str, Any] | None  # `settings` as Python objects; None for a ready-made object

    def all_settings(self) -> dict[str, Any]:
        """Return the settings with their defaults, as an estimator may ask for them."""
        if isinstance(self.target, BaseModel):
            return self.target.model_dump()
        taken = parameters(type(self.target) if self.batched else self.target)
        if self.given is None:  # it need not have been made with its class's defaults
            return {key: getattr(self.target, key) for key in taken if hasattr(self.target, key)}
        defaults = {key: p.default for key, p in taken.items() if p.default is not p.empty}
        if self.batched and dataclasses.is_dataclass(self.target):
            for field in dataclasses.fields(self.target):
                if field.init and field.default_factory is not dataclasses.MISSING:
                    defaults[field.name] = getattr(self.target, field.name)
        return {key: value for key, value in (defaults | dict(self.given)).items() if key != "rng"}

    @cached_property
    def stream_name(self) -> str:
        """What its random streams are keyed on. Editing the code does not change them."""
        return digest(self.name, self.settings)

    @property
    def built_in(self) -> bool:
        return self.origin.digest is None

    @property
    def code(self) -> str:
        """What stored work is tied to: a built-in's declared version, or a digest of the source."""
        return self.origin.digest or f"version {getattr(self.target, 'version', 1)}"

    @property
    def format_1_code(self) -> str | None:
        """The code that format 1 stored for this plug-in, or None if its results differed then."""
        return None if self.built_in and self.code != "version 1" else self.origin.format_1

    def is_stored_as(self, code: str) -> bool:
        """Tell whether work that was stored with this code is this plug-in's."""
        return code == self.code or code == self.format_1_code

    def libraries(self) -> dict[str, str]:
        """Return the versions of the installed distributions that its code imports."""
        return libraries.versions(self.origin.imports())


@dataclass(frozen=True)
class Definition:
    """A function, class or object that serves as a generator, an estimator or a measure."""

    kind: Kind
    name: str
    found: Any
    origin: Origin
    sources: Sources  # the user's files that a worker needs

    def takes(self, setting: str) -> bool:
        """Tell whether it may be given a setting of this name."""
        found = self.found
        if hasattr(found, _METHODS[self.kind]) and not isinstance(found, type):
            found = type(found)
        taken = parameters(found).values() if callable(found) else ()
        return any(each.name == setting or each.kind is each.VAR_KEYWORD for each in taken)

    def configure(self, settings: Mapping[str, Any]) -> Plugin:
        """Validate the settings and apply them."""
        batched = hasattr(self.found, _METHODS[self.kind])
        apply = self._instance if batched else self._function
        try:
            with prints_to_stderr():
                target, changed = apply(settings)
        except ValidationError as error:
            model = self.found if isinstance(self.found, type) else type(self.found)
            raise InputError(f"{self.kind} {self.name}: {explain(error, model)}") from None
        except (ValueError, TypeError) as error:
            raise InputError(f"{self.kind} {self.name}: {error}") from None
        except Exception:
            problem = f"{self.kind} {self.name} raised on its settings"
            raise PluginError(f"{problem}:\n\n{traceback.format_exc()}") from None
        arguments = _as_json(changed, validated=isinstance(target, BaseModel))
        description = inspect.cleandoc(self.found.__doc__ or "").partition("\n")[0]
        return Plugin(
            self.name,
            description,
            canonical(changed),
            arguments,
            self.origin,
            target,
            batched,
            None if batched and target is self.found else changed,
        )

    def _instance(self, settings: Mapping[str, Any]) -> tuple[Any, Mapping[str, Any]]:
        found = self.found
        if isinstance(found, BaseModel):
            held = found.model_dump(exclude_unset=True)
            found, settings = type(found), {**held, **settings}
        elif dataclasses.is_dataclass(found) and not isinstance(found, type):
            held = {f.name: getattr(found, f.name) for f in dataclasses.fields(found) if f.init}
            found, settings = type(found), {**held, **settings}
        if not isinstance(found, type):
            if settings:
                raise InputError("an object takes no settings; name its class instead.")
            return found, {}
        if issubclass(found, BaseModel):
            if found.model_config.get("extra") is None:  # pydantic would ignore a misspelt key
                match_settings(found, settings, ())
            model = found.model_validate(settings)
            return model, model.model_dump(exclude_defaults=True)
        settings = unspelt(settings)
        changed = match_settings(found, settings, ())
        return found(**settings), changed

    def _function(self, settings: Mapping[str, Any]) -> tuple[Any, Mapping[str, Any]]:
        if isinstance(self.found, type) or not callable(self.found):
            method = _METHODS[self.kind]
            other = f", or a class with a method '{method}'" if method else ""
            raise InputError(f"expected a function{other}.")
        supplied = {*INPUTS, "level"} if self.kind == "measure" else {"rng"}
        if self.kind == "estimator":
            supplied |= {"level", *list(parameters(self.found))[:1]}
            if asks_for_scenario(self.found) and "scenario" not in settings:
                supplied.add("scenario")
        settings = unspelt(settings)
        changed = match_settings(self.found, settings, supplied)
        return partial(self.found, **settings) if settings else self.found, changed


def _as_json(settings: Mapping[str, Any], *, validated: bool) -> str | None:
    """Return text from which the very same arguments can be had again."""
    # Validation restores the types. Without it 2 is not 2.0, and a tuple is not a list.
    ordered = dict(sorted((canonical(settings) if validated else settings).items()))
    try:
        text = json.dumps(ordered)
    except (TypeError, ValueError):
        return None
    return text if repr(json.loads(text)) == repr(ordered) else None


def define(kind: Kind, name: object, folders: Sequence[Path]) -> Definition:
    """Resolve a built-in name, an entry point or ``module:attribute``, or wrap an object."""
    if not isinstance(name, str):
        return _define_object(kind, name.target if isinstance(name, Named) else name)
    if entry := catalogue.built_in(kind).get(name):
        module, _, attribute = entry.reference.partition(":")
        return _define_object(kind, getattr(import_module(module), attribute))
    reference = name
    if ":" not in name:
        known = {**catalogue.installed(kind), **catalogue.built_in(kind)}
        if name not in known:
            hint = "For your own code, write module:attribute."
            raise InputError(f"unknown {kind} '{name}'. {suggest(name, known)} {hint}")
        reference, folders = known[name].reference, ()
    found, module, sources = _attribute(kind, reference, folders)
    attribute = reference.partition(":")[2]
    if sources:
        origin = origins.of_local(sources, module, attribute, folders)
    else:
        origin = _built_in_origin(kind, found) or origins.of_installed(found, module)
    return Definition(kind, name, found, origin, sources)


def _attribute(kind: str, name: str, folders: Sequence[Path]) -> tuple[Any, str, Sources]:
    """Return what ``module:attribute`` names, the module, and its sources if it is a user's."""
    module, _, attribute = name.partition(":")
    if not all(part.isidentifier() for part in f"{module}.{attribute}".split(".")):
        raise InputError(f"{kind} '{name}' should have the form module:attribute.")
    if module.endswith(".py"):
        raise InputError(f"{kind} '{name}': leave out '.py', as in {module[:-3]}:{attribute}.")
    loaded, sources = _import(f"{kind} {name}", module, folders)
    try:
        found = reduce(getattr, attribute.split("."), loaded)
    except AttributeError:
        names = [key for key, value in vars(loaded).items() if callable(value) and key[0] != "_"]
        problem = f"{getattr(loaded, '__file__', module)} has no '{attribute}'"
        raise InputError(f"{kind} {name}: {problem}. {suggest(attribute, names)}") from None
    return found, module, sources


def _import(whose: str, module: str, folders: Sequence[Path]) -> tuple[Any, Sources]:
    try:
        sources = find_local(module, folders)
        serve(sources)
        with prints_to_stderr():
            return import_module(private_name(module) if sources else module), sources
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            places = "".join(f"in {folder}, " for folder in dict.fromkeys(folders))
            problem = f"no module '{module}' {places}or among the installed packages"
            raise InputError(f"{whose}: {problem}.") from None
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.name == "<module>"]
        where = f" ({own[0].filename}, line {own[0].lineno})" if own else ""
        problem = f"{type(error).__name__}: {error}{where}"
        raise InputError(f"{whose}: importing '{module}' failed with {problem}") from None


def _built_in_origin(kind: Kind, found: Any) -> Origin | None:
    """Recognise a built-in class, or an instance of one."""
    cls = found if isinstance(found, type) else type(found)
    name = getattr(cls, "name", None)
    entry = catalogue.built_in(kind).get(name) if isinstance(name, str) else None
    if name and entry and entry.reference == f"{cls.__module__}:{cls.__qualname__}":
        return origins.of_built_in(kind, name, cls.__module__)
    return None


def _define_object(kind: Kind, found: Any) -> Definition:
    if not (callable(found) or hasattr(found, _METHODS[kind])):
        raise InputError(f"the {kind}'s name should be text or a function; found {found!r:.60}.")
    if origin := _built_in_origin(kind, found):
        return Definition(kind, found.name, found, origin, {})
    named: Any = found.func if isinstance(found, partial) else found
    named = named if hasattr(named, "__qualname__") else type(named)
    name = f"{named.__module__}:{named.__qualname__}"
    return Definition(kind, name, found, origins.of_object(found, named.__module__), {})


class Plugins:
    """Finds plug-ins in some folders: each name once, however many scenarios use it."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self._folders = folders
        self._defined: dict[object, Definition] = {}
        self.sources: dict[str, Source] = {}  # the user's files that those found so far need

    def configure(self, kind: Kind, entry: Mapping[str, Any]) -> Plugin:
        settings = dict(entry)
        return self.define(kind, settings.pop("name", None)).configure(settings)

    def define(self, kind: Kind, name: object) -> Definition:
        if name is None:
            raise InputError(f"the {kind} needs a 'name'; `simstudy list` shows the built-ins.")
        key = (kind, name if isinstance(name, str) else id(name))
        if key not in self._defined:
            self._defined[key] = define(kind, name, self._folders)
            self.sources |= self._defined[key].sources
        return self._defined[key]

    def with_objects(self, tree: Any) -> Any:
        """Return a study with the value that each `OBJECT` stands for."""
        if isinstance(tree, list):
            return list(map(self.with_objects, tree))
        if not isinstance(tree, dict):
            return tree
        if list(tree) != [OBJECT]:
            return {key: self.with_objects(value) for key, value in tree.items()}
        found, _, sources = _attribute(OBJECT, str(tree[OBJECT]), self._folders)
        # The values are carried to workers whole, but not the modules that they name.
        self.sources |= sources
        return found


def as_entry(entry: Any) -> dict[str, Any]:
    """Return a plug-in's entry as a mapping, with Hydra's ``_target_`` turned into ``name``."""
    given = entry if isinstance(entry, Mapping) else {"name": entry}
    named = {str(key): value for key, value in given.items()}
    if isinstance(handle := named.get("name"), Named):
        return {"name": None, **handle.settings, **named} | {"name": handle.name}
    if "_target_" in named:
        if "name" in named:
            raise InputError("give a plug-in either 'name' or '_target_', not both.")
        target = str(named.pop("_target_"))
        named.pop("_partial_", None)  # a function is always bound, never called
        named["name"] = target if ":" in target else ":".join(target.rsplit(".", 1))
    return named
