"""Tell installed libraries from users' own code, and find their versions."""

import sys
import sysconfig
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path


def is_installed(file: Path) -> bool:
    """Tell whether an installer put a file where it is. An editable install's files stay put."""
    if in_site_packages(file) or "dist-packages" in file.parts:
        return True
    file = file.absolute()
    roots = (root for root in _import_roots() if root in file.parents)
    return any(is_library_in(root, file.relative_to(root).parts[0]) for root in roots)


def in_site_packages(file: Path) -> bool:
    return "site-packages" in file.parts or file.is_relative_to(sysconfig.get_path("purelib"))


def is_library_in(folder: Path, module: str) -> bool:
    """Tell whether Python imports from a folder, and an installer put the module there."""
    return folder in _import_roots() and module.partition(".")[0] in _records(folder)


def find_top(module: str) -> ModuleSpec | None:
    """Find a module's top-level package without importing it, unless it is Python's or ours."""
    top = module.partition(".")[0]
    if top in {"", "simstudy", "__main__"} or top in sys.stdlib_module_names:
        return None
    try:
        return find_spec(top)
    except (ImportError, ValueError):
        return None


def versions(modules: Iterable[str]) -> dict[str, str]:
    """Return the versions of the installed distributions that provide these modules."""
    found: dict[str, str] = {}
    for spec in filter(None, map(find_top, {module.partition(".")[0] for module in modules})):
        for place in spec.submodule_search_locations or [spec.origin or ""]:
            if is_installed(Path(place)):
                found |= _versions(Path(place).parent, spec.name)
    return dict(sorted(found.items()))


@cache
def _versions(root: Path, top: str) -> dict[str, str]:
    from importlib.metadata import Distribution

    # Linux distributions ship no RECORD, but name the metadata after the package.
    folders = _records(root).get(top) or root.glob(f"{top}[-.]*-info")
    described = (Distribution.at(folder).metadata for folder in folders)
    return {each["Name"]: each["Version"] for each in described if "Name" in each}


def _import_roots() -> tuple[Path, ...]:
    return _with_links_followed(tuple(sys.path), Path.cwd())


@cache
def _with_links_followed(entries: tuple[str, ...], current: Path) -> tuple[Path, ...]:
    roots = [current / entry for entry in entries]
    return tuple(dict.fromkeys([*roots, *(root.resolve() for root in roots)]))


@cache
def _records(root: Path) -> Mapping[str, list[Path]]:
    """Return, for each top-level module in a folder, the metadata folders that list its files."""
    found: dict[str, list[Path]] = {}
    for record in root.glob("*.dist-info/RECORD"):
        lines = record.read_text(encoding="utf-8", errors="replace").splitlines()
        for top in {line.partition("/")[0].partition(".")[0] for line in lines}:
            found.setdefault(top, []).append(record.parent)
    return found
