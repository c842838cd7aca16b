"""Read and write manifest.json."""

import json
from pathlib import Path

from simstudy.engine.plan.manifest import FORMAT_VERSION, Manifest
from simstudy.engine.store.files import read_if_there, write_text
from simstudy.errors import InputError
from simstudy.text import natural_order

MANIFEST = "manifest.json"


class DamagedManifestError(InputError):
    """The manifest is cut short, or is somebody else's file."""


def write_manifest(folder: Path, manifest: Manifest) -> None:
    current = manifest.model_copy(update={"format_version": FORMAT_VERSION})
    write_text(folder / MANIFEST, current.model_dump_json(indent=1) + "\n")


def find_manifest(folder: Path) -> Manifest | None:
    """Return a folder's manifest, or None if it has none."""
    path = folder / MANIFEST
    if (content := read_if_there(path)) is None:
        return None
    try:
        fields = json.loads(content)
        newer = fields["format_version"] > FORMAT_VERSION
        if not newer:
            return Manifest.model_validate(fields)
    except (ValueError, KeyError, TypeError):
        mend = "If this is a run's folder, repeat its command: the stored work is used again."
        raise DamagedManifestError(f"{path} is damaged, or is not simstudy's. {mend}") from None
    raise InputError(
        f"{folder} is in format {fields['format_version']}, and this simstudy reads up to "
        f"{FORMAT_VERSION}. Upgrade simstudy."
    )


def require_manifest(folder: Path) -> Manifest:
    if manifest := find_manifest(folder):
        return manifest
    if not folder.is_dir():
        raise InputError(f"there is no folder {folder}.")
    problem = f"{folder} holds no results: it has no {MANIFEST}."
    if inside := with_manifests(folder):
        problem += f" Name one of its runs, such as {inside[0]}, or use `simstudy merge`."
    raise InputError(problem)


def with_manifests(folder: Path) -> list[Path]:
    """Return the sub-folders that hold results, with the numbers in their names in order."""
    found = (path.parent for path in folder.glob(f"*/{MANIFEST}"))
    return sorted(found, key=lambda path: natural_order(path.name))


def began_in_format_1(folder: Path) -> bool:
    """Tell, without the cost of validating its manifest."""
    text = read_if_there(folder / MANIFEST) or b""
    return text.rstrip().endswith(b"]\n}") and (
        b'"format_version": 1,' in text or b'"filed_as": "' in text
    )
