"""Users' plug-in files: read once, and imported from that text in every process.

A worker therefore runs the code that the run began with, even if the file has been edited since or
lies on another machine. The modules get private names, so they neither hide installed ones nor meet
older copies that a notebook has imported.
"""

import ast
import builtins
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import resolve_name, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from simstudy.study.plugins.libraries import find_top, is_installed, is_library_in

_PRIVATE = "_simstudy_local_"


class Source(NamedTuple):
    path: Path
    text: bytes
    imports: frozenset[str]


#: By the names that the user knows them by.
Sources = Mapping[str, Source]
_served: dict[str, Source] = {}


def read_sources(module: str, locate: Callable[[str], Path | None]) -> dict[str, Source]:
    """Return a module's source and that of all it imports, as far as ``locate`` finds them."""
    sources: dict[str, Source] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in sources and (path := locate(name)):
            text = path.read_bytes() if path.exists() else b""  # a package without __init__.py
            sources[name] = Source(path, text, _imports_in(text, name, path))
            waiting.extend(sources[name].imports)
    return sources


def own_sources(
    modules: Iterable[str], installed: Callable[[Path], bool] = is_installed
) -> dict[str, Source]:
    """Return the source of importable modules and their imports, as far as they are the user's."""

    def locate(name: str) -> Path | None:
        if (spec := find_top(name)) is None:
            return None
        rest = name.partition(".")[2]
        inner = (module_file(Path(each), rest) for each in spec.submodule_search_locations or ())
        files = inner if rest else [Path(spec.origin or "")]
        return next((f for f in files if f and f.suffix == ".py" and not installed(f)), None)

    return {name: each for start in modules for name, each in read_sources(start, locate).items()}


@cache
def package_sources(module: str, package: str) -> Sources:
    """Return an imported module's source, with that of the files of its package that it uses."""
    root = sys.modules[package]

    def locate(name: str) -> Path | None:
        if name == package:
            file = Path(getattr(root, "__file__", None) or "")
            return file if file.suffix == ".py" else None
        inner = name.removeprefix(f"{package}.")
        files = (module_file(Path(folder), inner) for folder in getattr(root, "__path__", ()))
        return next(filter(None, files), None) if inner != name else None

    return read_sources(module, locate) or read_sources(package, locate)


def texts(sources: Sources) -> list[str]:
    return sorted(source.text.decode(errors="replace") for source in sources.values())


def imported_by(sources: Sources) -> set[str]:
    return {name for source in sources.values() for name in source.imports}


def imports_of(tree: ast.AST, module: str, path: Path) -> frozenset[str]:
    """Return every name that may be a module which this code needs, its own package among them."""
    parent = module.rpartition(".")[0]
    package = module if path.name == "__init__.py" else parent
    return frozenset(_imports(tree, package)) | {parent}


def module_file(folder: Path, name: str) -> Path | None:
    """Return the file that holds a (dotted) module below a folder."""
    base = folder.joinpath(*name.split("."))
    files = (base / "__init__.py", base.parent / f"{base.name}.py")
    return next((file for file in files if file.is_file()), None)


def find_local(
    module: str, folders: Sequence[Path], is_library: Callable[[Path, str], bool] = is_library_in
) -> dict[str, Source]:
    """Return a module's sources if it lies in one of the folders, and otherwise none."""

    def own_file(folder: Path, name: str) -> Path | None:
        file = module_file(folder, name)
        return file if file and not is_library(folder, name) else None

    home = next((folder for folder in folders if own_file(folder, module)), None)
    if home is None or module.partition(".")[0] == "simstudy":
        return {}
    packages = {module}

    def locate(name: str) -> Path | None:
        is_package = any(f"{known}.".startswith(f"{name}.") for known in packages)
        reserved = name.partition(".")[0] in {"simstudy", *sys.stdlib_module_names}
        if not name or (reserved and not is_package):
            return None
        for folder in home, *folders:
            if file := own_file(folder, name):
                packages.add(name)
                return file
        return home.joinpath(*name.split("."), "__init__.py") if is_package else None

    return read_sources(module, locate)


def serve(sources: Sources) -> None:
    """Make these sources importable, in place of any earlier text of the same modules."""
    stale = {name for name, source in sources.items() if _served.get(name, source) != source}
    while stale:
        for name in stale:
            del _served[name]
            sys.modules.pop(private_name(name), None)
        stale = {name for name, source in _served.items() if source.imports & stale}
    _served.update(sources)
    if sources and _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


def private_name(module: str) -> str:
    return _PRIVATE + module


@lru_cache(256)  # Each plug-in and scenario of a study asks for the same few files.
def _imports_in(text: bytes, module: str, path: Path) -> frozenset[str]:
    return imports_of(ast.parse(text, path), module, path)


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield base
            yield from (f"{base}.{alias.name}" for alias in node.names)
        elif not isinstance(node, ast.expr):  # which is most of a tree, and holds no statement
            yield from _imports(node, package)


def _redirected_import(
    name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
) -> ModuleType:
    """The ``import`` statement within a user's module."""
    top = name.partition(".")[0]
    own = level == 0 and top in _served and top not in sys.stdlib_module_names
    return __import__(private_name(name) if own else name, globals, locals, fromlist, level)


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        text = _served[module.__name__.removeprefix(_PRIVATE)].text
        vars(module)["__builtins__"] = {**vars(builtins), "__import__": _redirected_import}
        exec(compile(text, self.path, "exec", dont_inherit=True), vars(module))


class _Finder:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        source = name.startswith(_PRIVATE) and _served.get(name.removeprefix(_PRIVATE))
        if not source:
            return None
        file = str(source.path)
        return spec_from_file_location(name, file, loader=_Loader(name, file))
