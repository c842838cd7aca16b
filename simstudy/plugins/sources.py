"""Users' plug-in files: read once, and imported from that text in every process.

A worker therefore runs the code that the run began with, even if the file has been edited since or
lies on another machine.
"""

import ast
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import find_spec, resolve_name, spec_from_file_location
from pathlib import Path
from types import CodeType
from typing import NamedTuple

#: Put before the name of a user's module where an installed one has that name.
_ALIAS = "_simstudy_local_"


class Source(NamedTuple):
    path: Path
    text: bytes
    imports: frozenset[str]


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
            package = name if path.name == "__init__.py" else name.rpartition(".")[0]
            imports = frozenset(_imports(ast.parse(text, path), package)) | {package}
            sources[name] = Source(path, text, imports)
            waiting.extend(imports)
    return sources


def module_file(folder: Path, name: str) -> Path | None:
    """Return the file that holds a (dotted) module below a folder."""
    base = folder.joinpath(*name.split("."))
    files = (base / "__init__.py", base.parent / f"{base.name}.py")
    return next((file for file in files if file.is_file()), None)


def find_local(module: str, folders: Sequence[Path]) -> tuple[str, dict[str, Source]]:
    """Return the name to import a module by, and its sources if it lies in one of the folders."""
    top = module.partition(".")[0]
    home = next((folder for folder in folders if module_file(folder, module)), None)
    if home is None or top == "simstudy":
        return module, {}

    def locate(name: str) -> Path | None:
        real = name.removeprefix(_ALIAS)
        if not real or name.partition(".")[0] in {"simstudy", *sys.stdlib_module_names}:
            return None
        found = (module_file(folder, real) for folder in (home, *folders))
        bare = home.joinpath(*real.split("."), "__init__.py")
        return next(filter(None, found), bare if module.startswith(f"{real}.") else None)

    name = _ALIAS + module if _is_taken(top, home) else module
    return name, read_sources(name, locate)


def serve(sources: Sources) -> None:
    """Make these sources importable, in place of any earlier text of the same modules."""
    stale = {name for name, source in sources.items() if _served.get(name, source) != source}
    while stale:
        for name in stale:
            del _served[name]
            sys.modules.pop(name, None)
        stale = {name for name, source in _served.items() if source.imports & stale}
    _served.update(sources)
    if sources and _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


def _is_taken(top: str, home: Path) -> bool:
    if top in _served:
        return False
    if top in sys.modules:
        return True
    spec = find_spec(top)
    return bool(spec and spec.origin and Path(spec.origin) != module_file(home, top))


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield base
            yield from (f"{base}.{alias.name}" for alias in node.names)


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return compile(_served[fullname].text, self.path, "exec", dont_inherit=True)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in _served:
            return None
        file = str(_served[name].path)
        return spec_from_file_location(name, file, loader=_Loader(name, file))
