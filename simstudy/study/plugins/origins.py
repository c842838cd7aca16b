"""Where a plug-in's code comes from, and the digest of it that stored work is tied to.

The digest is the same under every Python.
"""

import ast
import dataclasses
import inspect
from collections.abc import Callable, Iterable, Sequence
from enum import Enum, EnumType
from functools import cached_property, partial
from pathlib import Path
from types import FunctionType
from typing import Any

from simstudy.catalogue import Kind
from simstudy.study.plugins import format_1
from simstudy.study.plugins.fingerprint import (
    ANNOTATORS,
    ObjectReader,
    digest,
    imports,
    is_users_own,
)
from simstudy.study.plugins.sources import Sources, imported_by, own_sources, package_sources, texts
from simstudy.study.plugins.syntax import function_outline, nested_code, outline, reached_code


@dataclasses.dataclass(frozen=True)
class Origin:
    """A plug-in's code. What is seldom needed is worked out on demand."""

    digest: str | None  # None for a built-in, which declares a version instead
    imports: Callable[[], Iterable[str]]
    find_format_1: Callable[[], str | None]

    @cached_property
    def format_1(self) -> str | None:
        return self.find_format_1()


def of_built_in(kind: Kind, name: str, module: str) -> Origin:
    imported = partial(_package_imports, module, f"simstudy.{kind}s")
    return Origin(None, imported, partial(format_1.of_built_in, name))


def of_local(sources: Sources, module: str, attribute: str, folders: Sequence[Path]) -> Origin:
    """An attribute of a user's file beside the study."""
    trees, elsewhere = reached_code(sources, module, attribute)
    others = own_sources(elsewhere)
    code = digest(sorted(map(outline, trees)), _outlines(others))
    earlier = partial(format_1.of_local, sources, module, attribute, folders)
    return Origin(code, partial(set, elsewhere | imported_by(others)), earlier)


def of_installed(found: object, module: str) -> Origin:
    """An attribute of a module that Python can import: it is tied to its own package's files."""
    home, package = getattr(found, "__module__", None) or module, module.partition(".")[0]
    code = digest(texts(package_sources(home, package)))
    return Origin(code, partial(_package_imports, home, package), partial(str, code))


def of_object(found: object, module: str) -> Origin:
    """A live function, class or object, such as a notebook's."""
    reader = _SourceReader()
    code = reader.digest(found)
    if not is_users_own(module):
        installed = of_installed(None, module)
        code = digest(code, installed.digest)
        reader.imported.update(installed.imports())
    return Origin(code, partial(set, reader.imported), partial(format_1.of_object, found, module))


def _package_imports(module: str, package: str) -> set[str]:
    imported = {package, *imported_by(package_sources(module, package))}
    if "simstudy.models.jit" in imported:  # by which the built-ins use numba
        imported.add("numba")
    return imported


def _outlines(sources: Sources) -> list[str]:
    return sorted(outline(ast.parse(source.text)) for source in sources.values())


class _SourceReader(ObjectReader):
    """Reads source in place of bytecode, and leaves out what Python itself generates."""

    def __init__(self) -> None:
        super().__init__()
        self.imported: set[str] = set()

    def parts(self, value: Any) -> list[Any]:
        if isinstance(module := getattr(value, "__module__", None), str):
            self.imported.add(module)
        if isinstance(value, Enum):
            return [type(value), value.name, value.value]
        return super().parts(value)

    def modules(self, names: list[str]) -> list[str]:
        sources = own_sources(names)
        self.imported.update(names, imported_by(sources))
        return _outlines(sources)

    def installed_parts(self, value: FunctionType | type) -> list[Any]:
        # Things move within their package: Path is in pathlib, or in pathlib._local.
        return [(value.__module__ or "").partition(".")[0], value.__qualname__]

    def function_parts(self, function: FunctionType) -> list[Any]:
        code, defaults, cells, named = super().function_parts(function)
        if not self.is_own(function.__globals__.get("__name__")):  # a library's decorator
            return [code.co_qualname, defaults, cells]
        imported = [name for each in nested_code(code) for name in imports(each)]
        return [function_outline(code) or code, self.modules(imported), defaults, cells, named]

    def class_parts(self, cls: type) -> list[Any]:
        name, bases, members, preset = super().class_parts(cls)
        if dataclasses.is_dataclass(cls):
            for field in dataclasses.fields(cls):
                given = field.default, field.default_factory
                preset[field.name] = [each for each in given if each is not dataclasses.MISSING]
        if isinstance(cls, EnumType):
            preset = dict(cls.__members__)
            members = {key: members[key] for key in members if key not in preset and key[-1] != "_"}
        if issubclass(cls, tuple):  # a named tuple's fields are getters of Python's making
            getters = members.get("_fields", ())
            members = {key: members[key] for key in members if key not in getters}
        return [name, bases, members, preset]

    def is_authored(self, name: str, member: object) -> bool:
        if name.startswith("__") and isinstance(member, FunctionType) and name not in ANNOTATORS:
            inner = inspect.unwrap(member)
            made_in = inner.__code__.co_qualname if inspect.isfunction(inner) else ""
            by_dataclass = "__create_fn__" in made_in
            return self.is_own(member.__module__) and not by_dataclass
        by_pydantic = name in {"model_fields", "model_computed_fields"}  # before its 2.10
        return super().is_authored(name, member) and not by_pydantic
