"""What a results folder contains: its manifest, and which files are ours to replace or remove."""

import json
import logging
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from simstudy.engine.plan.manifest import FORMAT_VERSION, Environment, Manifest
from simstudy.engine.store import files
from simstudy.engine.store.stored import could_be_ours, is_ours, stored_files
from simstudy.errors import InputError
from simstudy.text import natural_order

MANIFEST = "manifest.json"
log = logging.getLogger("simstudy")

CONFIG = "config.yaml"
WORK = "work"
ESTIMATES = "estimates"
TABLES = {"summary": "summary.parquet", "failures": "failures.parquet"}
#: Says that a plug-in has taken its process down, so that all calls are to be made in workers.
#: It is empty until a worker has proven the crash: the process may only have been killed.
CRASH_MARKER = ".crashed"
#: In the head of every page that simstudy writes.
PAGE_MARK = '<meta name="generator" content="simstudy'
_HEAD_BYTES = 2000  # within which that mark lies
_REPORT = "report.html"
_CONFIG_START = re.compile(rb"replications: \d+\s+seed: \d+\s+level: |\0*\Z")


class DamagedManifestError(InputError):
    """The manifest is cut short, or is somebody else's file."""


def write_manifest(folder: Path, manifest: Manifest) -> None:
    current = manifest.model_copy(update={"format_version": FORMAT_VERSION})
    files.write_text(folder / MANIFEST, current.model_dump_json(indent=1) + "\n")


def find_manifest(folder: Path) -> Manifest | None:
    """Return a folder's manifest, or None if it has none."""
    path = folder / MANIFEST
    if (content := files.read_if_there(path)) is None:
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
    text = files.read_if_there(folder / MANIFEST) or b""
    return text.rstrip().endswith(b"]\n}") and (
        b'"format_version": 1,' in text or b'"filed_as": "' in text
    )


def inspect(folder: Path) -> Manifest | None:
    """Return the manifest of a folder that is to be written to; refuse one that cannot be."""
    try:
        return files.with_retries(lambda: _inspect(folder))
    except OSError as error:
        raise _unwritable(folder, error.strerror) from None


def _inspect(folder: Path) -> Manifest | None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise _unwritable(folder, f"{existing} is a file")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise _unwritable(folder, "permission denied")
    for path in (folder / name for name in TABLES.values()):
        if path.exists() and not could_be_ours(path):
            raise InputError(_in_the_way(folder, path.name))
    # Listed before the manifest is read: another shard may be starting, and writes that first.
    present = [name for name in (CONFIG, *TABLES.values()) if (folder / name).exists()]
    try:
        manifest = find_manifest(folder)
    except DamagedManifestError:
        if not _has_work(folder):
            raise InputError(_in_the_way(folder, MANIFEST)) from None
        log.warning("%s is damaged, and is written anew.", folder / MANIFEST)
        return None
    if present and manifest is None and not _has_work(folder):
        raise InputError(_in_the_way(folder, present[0]))
    return manifest


def create(folder: Path) -> None:
    try:
        files.make_folder(folder)
    except OSError as error:
        raise _unwritable(folder, error.strerror) from None


def write_config(folder: Path, configuration: str) -> None:
    """Record a run's settings, unless the user's own file has that name."""
    if _CONFIG_START.match(files.read_if_there(folder / CONFIG) or b""):
        files.write_text(folder / CONFIG, configuration)
    else:
        log.warning("%s was not written by simstudy, and is left as it is.", folder / CONFIG)


def write_study(
    folder: Path, wanted: Mapping[str, bytes], recorded: Mapping[str, str]
) -> dict[str, str]:
    """Store the files of a study in place of the ``recorded`` ones; return their checksums.

    A file that has no recorded checksum, or another, is the user's and stays as it is.
    """
    checksums = {}
    for name in {**recorded, **wanted}:
        path, content = folder / name, wanted.get(name)
        if not path.resolve().is_relative_to(folder.resolve()):
            continue
        present = files.read_if_there(path) if path.is_file() else None
        in_the_way = path.is_dir() or (path.parent.exists() and not path.parent.is_dir())
        ours = present is None or files.checksum_of(present) == recorded.get(name)
        if content is None:
            if ours and present is not None:
                files.remove(path)
        elif (ours and not in_the_way) or present == content:
            if present != content:
                files.make_folder(path.parent)
                files.write_bytes(path, content)
            if ours:
                checksums[name] = files.checksum_of(content)
        else:
            log.warning("%s was not written by simstudy, and is left as it is.", path)
    return checksums


def write_environment(work: Path, environment: Environment) -> None:
    """Record where work is done. That needs no lock, and travels with the work."""
    text = environment.model_dump_json(indent=1) + "\n"
    path = work / f"environment-{files.checksum_of(text.encode())}.json"
    if not path.exists():
        files.write_text(path, text)


def read_environments(work: Path) -> Iterator[Environment]:
    for path in sorted(work.glob("environment-*.json")):
        with suppress(OSError, ValueError):
            yield Environment.model_validate_json(path.read_bytes())


def is_our_page(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as page:
        return PAGE_MARK.encode() in page.read(_HEAD_BYTES)
    return False


def withdraw_tables(folder: Path) -> None:
    """Remove what would make an inspected folder with work ahead of it look finished."""
    with files.writing(folder):
        for name in TABLES.values():
            files.remove(folder / name)
        if is_our_page(folder / _REPORT):
            files.remove(folder / _REPORT)


def clear(folder: Path, writer: files.Writer | None = None) -> None:
    """Remove the stored work, or one writer's, and nothing else."""
    for part in folder / WORK, folder / ESTIMATES:
        for path in part.glob("*"):
            if (writer is None or writer.owns(path)) and is_ours(path):
                files.remove(path)
        files.sync(part)
    if writer is None:
        with suppress(OSError):
            (folder / ESTIMATES).rmdir()


def copy_work(source: Path, target: Path) -> None:
    """Share the stored files, which never change, or copy them where links cannot be made."""
    for part in WORK, ESTIMATES:
        create(target / part)
        for path in [*stored_files(source / part), *(source / part).glob("environment-*.json")]:
            copy = target / part / path.name
            try:
                os.link(path, copy)
            except (FileExistsError, FileNotFoundError):
                continue  # another process has shared it or replaced it; what lacks is done again
            except OSError:
                with files.drafting(copy.parent) as draft:
                    shutil.copyfile(path, draft)
                    files.put_in_place(draft, copy)


def _has_work(folder: Path) -> bool:
    return any(map(is_ours, stored_files(folder / WORK)))


def _unwritable(folder: Path, cause: str | None) -> InputError:
    return InputError(
        f"cannot write to the folder {folder}: {cause}. Choose another output folder."
    )


def _in_the_way(folder: Path, name: str) -> str:
    return f"{folder / name} was not written by simstudy. Move it, or choose another output folder."
