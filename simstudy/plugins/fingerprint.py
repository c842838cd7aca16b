"""Stable digests of settings and of code, so that stored work is never mixed with other work."""

import ast
import hashlib
import json
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from simstudy.plugins.sources import Sources

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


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


def source_digest(sources: Sources, module: str, attribute: str) -> str:
    """Digest the code behind an attribute; comments and unrelated definitions do not count."""
    trees = {name: ast.parse(source.text) for name, source in sources.items()}
    trees[module].body = _needed(trees[module].body, attribute.partition(".")[0])
    for node in (node for tree in trees.values() for node in ast.walk(tree)):
        if isinstance(node, (ast.Module, *_DEFINITIONS)) and ast.get_docstring(node) is not None:
            del node.body[0]
    return digest(sorted(ast.unparse(tree) for tree in trees.values()))


def _needed(statements: list[ast.stmt], name: str) -> list[ast.stmt]:
    """Drop the functions, classes, constants and imports that ``name`` does not lead to."""
    kept = {id(statement) for statement in statements if _defined(statement) is None}
    wanted = {name}
    while True:
        for statement in statements:
            if wanted & (_defined(statement) or set()):
                kept.add(id(statement))
        nodes = [node for s in statements if id(s) in kept for node in ast.walk(s)]
        used = {node.id for node in nodes if isinstance(node, ast.Name)}
        if used & {"globals", "eval", "vars"}:  # anything may be reached
            return statements
        if used <= wanted:
            break
        wanted |= used
    for statement in statements:
        if isinstance(statement, ast.Import | ast.ImportFrom) and _defined(statement):
            statement.names = [alias for alias in statement.names if _bound(alias) in wanted]
    return [statement for statement in statements if id(statement) in kept]


def _defined(statement: ast.stmt) -> set[str] | None:
    """Return the names that a statement binds, or None if it may do more than that."""
    match statement:
        case ast.FunctionDef(decorator_list=[]) | ast.ClassDef():
            return {statement.name}
        case ast.Import(names) | ast.ImportFrom(names=names) if names[0].name != "*":
            return {_bound(alias) for alias in names}
        case ast.Assign([ast.Name(name)], value) if not any(
            isinstance(node, ast.Call) for node in ast.walk(value)
        ):
            return {name}
    return None


def _bound(alias: ast.alias) -> str:
    return alias.asname or alias.name.partition(".")[0]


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
    file = Path(getattr(sys.modules.get(module or ""), "__file__", None) or "")
    return "site-packages" not in file.parts and not file.is_relative_to(
        sysconfig.get_path("purelib")
    )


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
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, ModuleType):
        file = getattr(value, "__file__", None)
        return [
            Path(file).read_bytes() if file and is_users_own(value.__name__) else value.__name__
        ]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType | type) and not is_users_own(value.__module__):
        return [value.__module__, value.__qualname__]
    if isinstance(value, FunctionType):
        named = sorted(_global_names(value.__code__) & value.__globals__.keys())
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        defaults = [value.__defaults__, value.__kwdefaults__]
        return [value.__code__, defaults, cells, [value.__globals__[name] for name in named]]
    if isinstance(value, type):
        members = [v for k, v in vars(value).items() if k[:1] != "_" or type(v) is FunctionType]
        return [value.__name__, value.__bases__, members]
    if inner := getattr(value, "__wrapped__", None) or getattr(value, "fget", None):
        return [inner]
    if is_users_own(type(value).__module__) and hasattr(value, "__dict__"):
        return [type(value), vars(value)]
    return [_pickled(value)]


def _global_names(code: CodeType) -> set[str]:
    inner = (_global_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _pickled(value: object) -> str:
    import joblib

    try:
        return str(joblib.hash(value))
    except Exception:  # locks, files and the like have no state that could be compared
        return type(value).__qualname__
