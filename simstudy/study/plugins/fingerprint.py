"""Stable digests of settings, data and live objects, so that stored work is never mixed up.

Random streams and stored results are keyed on them, so they must never change.
"""

import dis
import hashlib
import json
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from math import isfinite
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from simstudy.study.plugins.libraries import in_site_packages, is_installed
from simstudy.study.plugins.pinned_names import pinned_hash, pinned_name
from simstudy.study.plugins.sources import own_sources, texts
from simstudy.study.plugins.syntax import nested_code

_EXACT_INTEGERS = 2**53  # below it, a float holds every integer
#: From Python 3.14 on, a class keeps its annotations as a function under one of these names.
ANNOTATORS = "__annotate__", "__annotate_func__"


def digest(*parts: object) -> str:
    """Return 16 hexadecimal digits that depend on the parts' `canonical` form alone."""
    return hashlib.sha256(json.dumps(canonical(parts), sort_keys=True).encode()).hexdigest()[:16]


def canonical(value: Any) -> Any:
    """Return a value as JSON would hold it, with 5 and 5.0 the same."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, float):
        if not isfinite(value):
            return repr(float(value))
        return int(value) if value.is_integer() and abs(value) < _EXACT_INTEGERS else float(value)
    if isinstance(value, int):
        return int(value)
    if isinstance(value, Mapping):
        return {str(key): canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [canonical(item) for item in value]
    # Random streams are keyed on this text, so its rule for what is installed can never change.
    content = ObjectReader(in_site_packages).digest(value)
    return f"<{getattr(value, '__name__', type(value).__name__)} {content}>"


def object_digest(value: object) -> str:
    """Digest a live object, to compare it with another in the same process."""
    return ObjectReader().digest(value)


def is_users_own(module: str | None, installed: Callable[[Path], bool] = is_installed) -> bool:
    """Tell whether a module is neither Python's, nor installed, nor part of simstudy."""
    top = (module or "").partition(".")[0]
    if top == "simstudy" or top in sys.stdlib_module_names:
        return False
    return not installed(Path(getattr(sys.modules.get(module or ""), "__file__", None) or ""))


class ObjectReader:
    """Takes an object apart, down to numbers, text and bytecode, and stops at installed code.

    A setting that is an object names its random streams by this digest: it must never change.
    """

    def __init__(self, installed: Callable[[Path], bool] = is_installed) -> None:
        self.installed = installed

    def digest(self, value: object) -> str:
        found = hashlib.sha256()
        for token in self._tokens(value, {}):
            found.update(token.encode(errors="backslashreplace") + b"\0")
        return found.hexdigest()[:16]

    def _tokens(self, value: Any, seen: dict[int, object]) -> Iterator[str]:
        if value is None or isinstance(value, bool | int | float | complex | str | bytes | Path):
            yield repr(value)
        elif isinstance(value, np.ndarray | np.generic) and value.dtype != object:
            yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, set | frozenset):
            yield from sorted(map(self.digest, value))
        elif id(value) not in seen:
            seen[id(value)] = value  # holding it keeps its id from being reused
            yield type(value).__name__
            for part in self.parts(value):
                yield from self._tokens(part, seen)
            yield "end"
            if isinstance(value, tuple | list | Mapping):
                del seen[id(value)]  # only cycles matter, not whether equal containers are shared

    def parts(self, value: Any) -> list[Any]:
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts, *self.modules(imports(value))]
        if isinstance(value, ModuleType):
            return [value.__name__, *self.modules([value.__name__])]
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, FunctionType | type) and not self.is_own(value.__module__):
            return self.installed_parts(value)
        if isinstance(value, FunctionType):
            return self.function_parts(value)
        if isinstance(value, type):
            return self.class_parts(value)
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, property | cached_property):
            return [value.fget if isinstance(value, property) else value.func]
        if inner := getattr(value, "__wrapped__", None):
            return [inner]
        if self.is_own(type(value).__module__) and hasattr(value, "__dict__"):
            return [type(value), vars(value)]
        return [_pickled(value)]

    def is_own(self, module: str | None) -> bool:
        return is_users_own(module, self.installed)

    def modules(self, names: list[str]) -> list[str]:
        return texts(own_sources(names, self.installed))

    def installed_parts(self, value: FunctionType | type) -> list[Any]:
        return list(pinned_name(value))

    def function_parts(self, function: FunctionType) -> list[Any]:
        """Return the code, the defaults, the closure and the global variables that it names."""
        names = {name for code in nested_code(function.__code__) for name in code.co_names}
        named = [function.__globals__[name] for name in sorted(names & function.__globals__.keys())]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = [function.__defaults__, function.__kwdefaults__, vars(function)]
        return [function.__code__, defaults, cells, named]

    def class_parts(self, cls: type) -> list[Any]:
        fields = getattr(cls, "model_fields", None) or {}  # pydantic moves defaults there
        preset = {name: (each.default, each.default_factory) for name, each in fields.items()}
        members = {name: each for name, each in vars(cls).items() if self.is_authored(name, each)}
        return [cls.__name__, cls.__bases__, members, preset]

    def is_authored(self, name: str, member: object) -> bool:
        """Tell a class's own members from the records that Python and pydantic keep on it."""
        is_record = name.startswith(("__", "_abc_")) and name != "__private_attributes__"
        return not is_record or (isinstance(member, FunctionType) and name not in ANNOTATORS)


def imports(code: CodeType) -> list[str]:
    """Return every name that may be a module which a code object imports."""
    named = [step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"]
    return named + [f"{package}.{name}" for package in named for name in code.co_names]


def _pickled(value: object) -> str:
    try:
        return pinned_hash(value)
    except Exception:  # locks, files and the like have no state that could be compared
        return type(value).__qualname__
