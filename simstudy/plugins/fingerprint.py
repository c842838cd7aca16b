"""Stable digests of settings and of code, so that stored work is never mixed with other work."""

import dis
import hashlib
import json
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, partial
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from simstudy.plugins.sources import module_file, read_sources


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
        if not np.isfinite(value):
            return repr(float(value))
        return int(value) if value.is_integer() and abs(value) < 2**53 else float(value)
    if isinstance(value, int):
        return int(value)
    if isinstance(value, Mapping):
        return {str(key): canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [canonical(item) for item in value]
    return f"<{getattr(value, '__name__', type(value).__name__)} {object_digest(value)}>"


def object_digest(value: object) -> str:
    """Digest a live object, such as a notebook's function: its code and all that the code names."""
    found = hashlib.sha256()
    for token in _tokens(value, {}):
        found.update(token.encode(errors="backslashreplace") + b"\0")
    return found.hexdigest()[:16]


def is_users_own(module: str | None) -> bool:
    """Tell whether a module is neither Python's, nor installed, nor part of simstudy."""
    top = (module or "").partition(".")[0]
    if top == "simstudy" or top in sys.stdlib_module_names:
        return False
    return not _is_installed(Path(getattr(sys.modules.get(module or ""), "__file__", None) or ""))


def own_texts(modules: Iterable[str]) -> list[str]:
    """Return the source of these modules and their imports, as far as they are the user's own."""

    def locate(name: str) -> Path | None:
        top, _, rest = name.partition(".")
        if not top or top in {"simstudy", "__main__", *sys.stdlib_module_names}:
            return None
        try:
            spec = find_spec(top)
        except (ImportError, ValueError):
            return None
        if spec is None:
            return None
        inner = (
            module_file(Path(folder), rest) for folder in spec.submodule_search_locations or ()
        )
        files = inner if rest else [Path(spec.origin or "")]
        return next((f for f in files if f and f.suffix == ".py" and not _is_installed(f)), None)

    found = {
        name: each for module in modules for name, each in read_sources(module, locate).items()
    }
    return sorted(source.text.decode(errors="replace") for source in found.values())


def _is_installed(file: Path) -> bool:
    return "site-packages" in file.parts or file.is_relative_to(sysconfig.get_path("purelib"))


def _tokens(value: Any, seen: dict[int, object]) -> Iterator[str]:
    if value is None or isinstance(value, bool | int | float | complex | str | bytes | Path):
        yield repr(value)
    elif isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield from sorted(map(object_digest, value))
    elif id(value) not in seen:
        seen[id(value)] = value  # holding it keeps its id from being reused
        yield type(value).__name__
        for part in _parts(value):
            yield from _tokens(part, seen)
        yield "end"
        if isinstance(value, tuple | list | Mapping):
            del seen[id(value)]  # only cycles matter, not whether equal containers are shared


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, CodeType):
        steps = dis.get_instructions(value)
        imported = [step.argval for step in steps if step.opname == "IMPORT_NAME"]
        imported += [f"{package}.{name}" for package in imported for name in value.co_names]
        return [value.co_code, value.co_names, value.co_consts, *own_texts(imported)]
    if isinstance(value, ModuleType):
        return [value.__name__, *own_texts([value.__name__])]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType | type) and not is_users_own(value.__module__):
        return [value.__module__, value.__qualname__]
    if isinstance(value, FunctionType):
        named = sorted(_global_names(value.__code__) & value.__globals__.keys())
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        defaults = [value.__defaults__, value.__kwdefaults__, vars(value)]
        return [value.__code__, defaults, cells, [value.__globals__[name] for name in named]]
    if isinstance(value, type):
        fields = getattr(value, "model_fields", None) or {}  # pydantic moves defaults there
        preset = {name: (each.default, each.default_factory) for name, each in fields.items()}
        members = {name: each for name, each in vars(value).items() if _is_authored(name, each)}
        return [value.__name__, value.__bases__, members, preset]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property | cached_property):
        return [value.fget if isinstance(value, property) else value.func]
    if inner := getattr(value, "__wrapped__", None):
        return [inner]
    if is_users_own(type(value).__module__) and hasattr(value, "__dict__"):
        return [type(value), vars(value)]
    return [_pickled(value)]


def _is_authored(name: str, member: object) -> bool:
    """Tell a class's own members from the records that Python and pydantic keep on it."""
    is_record = name.startswith(("__", "_abc_")) and name != "__private_attributes__"
    return not is_record or isinstance(member, FunctionType)


def _global_names(code: CodeType) -> set[str]:
    inner = (_global_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _pickled(value: object) -> str:
    import joblib

    try:
        return str(joblib.hash(value))
    except Exception:  # locks, files and the like have no state that could be compared
        return type(value).__qualname__
