"""manifest.json: what a folder is to hold, and whether it does."""

import json
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from simstudy.errors import InputError
from simstudy.store.files import write_text

FORMAT_VERSION = 1
MANIFEST = "manifest.json"


class DamagedManifestError(InputError):
    """The manifest is cut short, or is somebody else's file."""


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings", defer_build=True)


class PluginRecord(_Record):
    name: str
    description: str
    settings: dict[str, Any]
    identity: str  # a digest of the name and of the settings that differ from their defaults
    arguments: str | None  # those settings as JSON text, for `replay`
    code: str  # a digest of the source


class ScenarioRecord(_Record):
    generator: PluginRecord


class Cell(_Record):
    """One estimator in one scenario."""

    scenario: str
    estimator: str
    key: str  # a digest of all that decides its results; stored work is filed under it
    replications: int  # with a target, the cap
    unit: int
    leaf: int
    keep_estimates: bool
    target_mcse: dict[str, float]
    group: str  # the cells that stop together under a target
    exact: dict[str, dict[str, float]] | None = None


class Manifest(_Record):
    format_version: int = FORMAT_VERSION
    kind: Literal["run", "summarize", "gathered"]
    complete: bool = False
    study: str
    aims: str = ""
    seed: int | None = None
    level: float | None
    baseline: str | None = None
    null_values: dict[str, float] = Field(default_factory=dict)
    keep_estimates: bool = False
    streams: str | None = None
    shards: int | None = None
    plugin_folders: list[str] = Field(default_factory=list)  # where `replay` looks for modules
    source: str | None = None
    by: list[str] = Field(default_factory=list)
    created: str
    platform: str
    versions: dict[str, str]
    checksums: dict[str, str] = Field(default_factory=dict)
    scenarios: dict[str, ScenarioRecord] = Field(default_factory=dict)
    estimators: dict[str, PluginRecord] = Field(default_factory=dict)
    cells: list[Cell] = Field(default_factory=list)

    def plan(self) -> dict[str, Any]:
        """Return what is to be computed, without the state of the work or its provenance."""
        state = {"complete", "checksums", "shards", "created", "platform", "versions"}
        return self.model_dump(exclude={*state, "plugin_folders"})

    def write(self, folder: Path) -> None:
        write_text(folder / MANIFEST, self.model_dump_json(indent=1) + "\n")


def provenance() -> dict[str, Any]:
    """Return the manifest's fields that say when, where and with what."""
    import platform
    from datetime import UTC, datetime
    from importlib.metadata import version

    import simstudy

    versions = {"simstudy": simstudy.__version__, "python": platform.python_version()}
    packages = ("numpy", "scipy", "pandas", "pyarrow", "joblib", "hydra-core", "numba")
    return {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "platform": f"{platform.system()} {platform.machine()}",
        "versions": versions | {package: version(package) for package in packages},
    }


def find_manifest(folder: Path) -> Manifest | None:
    """Return a folder's manifest, or None if it has none."""
    path = folder / MANIFEST
    try:
        fields = json.loads(path.read_bytes())
        newer = fields["format_version"] > FORMAT_VERSION
        if not newer:
            return Manifest.model_validate(fields)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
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
    inside = sorted(path.parent.name for path in folder.glob(f"*/{MANIFEST}"))
    hint = (
        f" Name one of its runs, such as {folder / inside[0]}, or use `simstudy merge`."
        if inside
        else ""
    )
    raise InputError(f"{folder} holds no results: it has no {MANIFEST}.{hint}")


def read_manifest(folder: str | PathLike[str]) -> dict[str, Any]:
    """Return a results folder's manifest as plain data."""
    return require_manifest(Path(folder)).model_dump()
