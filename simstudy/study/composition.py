"""Let Hydra compose study files that lie anywhere and were saved in any encoding."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy import catalogue
from simstudy.errors import InputError
from simstudy.plugins.signatures import unspelt
from simstudy.study.scenarios import varying_settings
from simstudy.study.yaml_files import read_yaml, respelt

_MAX_CHAIN = 20


def register(path: Path, depth: int = 0) -> tuple[str, dict[str, Any]]:
    """Offer a file as a choice of Hydra's ``study`` group; return its name and its keys as typed.

    Entries of its ``defaults`` list may name files beside it, as well as built-in studies.
    """
    if depth > _MAX_CHAIN:
        raise InputError(f"{path}: the 'defaults' lists go round in a circle.")
    tree = read_yaml(path)
    node, typed = unspelt(tree), tree
    if isinstance(defaults := node.get("defaults"), list):
        for place, entry in enumerate(defaults):
            stem = str(entry).removesuffix(".yaml").removesuffix(".yml")
            beside = (path.parent / f"{stem}{suffix}" for suffix in (".yaml", ".yml"))
            if file := next(
                (f for f in beside if f.is_file() and not _extends_built_in(f, path)), None
            ):
                defaults[place], inherited = register(file, depth + 1)
                typed = _merged(inherited, typed)
        if "_self_" not in defaults:
            defaults.append("_self_")
    for setting in re.findall(r"\$\{[\w.]*generator\.([\w.]+)\}", repr(tree)):
        if setting in varying_settings(typed):
            raise InputError(
                f"{path}: '{setting}' varies between scenarios, but an interpolation has one value "
                "for the whole study. Let the generator pass it on with the data."
            )
    name = "file_" + hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]
    with hydra_errors(f"{path}: "):
        ConfigStore.instance().store(name, node, group="study")
    return name, typed


def compose_study(path: Path) -> dict[str, Any]:
    """Return a study file's keys with its ``defaults`` list and interpolations resolved."""
    name, typed = register(path)
    callers, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None
    try:
        with (
            hydra_errors(f"{path}: "),
            hydra.initialize_config_dir(str(catalogue.CONF), version_base="1.3"),
        ):
            composed = hydra.compose("config", [f"study={name}"])
            tree: dict[str, Any] = respelt(resolved(composed.study), typed)
    finally:
        GlobalHydra.instance().hydra = callers
    return tree


def resolved(config: Any) -> Any:
    return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)


@contextmanager
def hydra_errors(where: str = "") -> Iterator[None]:
    """Turn Hydra's and OmegaConf's complaints into short `InputError`s."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        lines = [str(each).strip().splitlines() for each in (error, error.__cause__) if each]
        message = " ".join(dict.fromkeys(f"{each[0].rstrip('.')}." for each in lines if each))
        if override := getattr(error, "override", None):
            examples = "key=[1,2], key.0=1 or key=\"'some text'\""
            message = f"cannot read '{override}'. Write an override as {examples}."
        elif key := getattr(error, "full_key", None):
            message = f"{key}: {message}"
        raise InputError(f"{where}{message}") from None


def _extends_built_in(found: Path, path: Path) -> bool:
    return found == path and path.stem in catalogue.studies()


def _merged(first: Any, second: Any) -> Any:
    if not (isinstance(first, dict) and isinstance(second, dict)):
        return second
    return first | {key: _merged(first.get(key), value) for key, value in second.items()}
