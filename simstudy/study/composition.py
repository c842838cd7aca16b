"""Let Hydra compose study files that lie anywhere and were saved in any encoding."""

import hashlib
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from omegaconf import Container, OmegaConf
from omegaconf.errors import InterpolationResolutionError, OmegaConfBaseException

from simstudy import catalogue
from simstudy.errors import InputError, naming
from simstudy.study.estimators import with_labels
from simstudy.study.interpolation import Placeholders, filled
from simstudy.study.limits import require_small
from simstudy.study.scenarios import varying_settings
from simstudy.study.yaml_files import read_yaml, respelt

MAX_LOOKUPS = 5_000
MAX_COPIED = 1_000_000  # characters
_MAX_DEFAULTS = 100

Tree = dict[str, Any]


def register(
    path: Path, placeholders: Placeholders, read: list[Path] | None = None
) -> tuple[str, Tree]:
    """Offer a file as a choice of Hydra's ``study`` group; return its name and its keys as typed.

    Entries of its ``defaults`` list may name files beside it, as well as built-in studies.
    """
    read = [] if read is None else read
    typed = read_yaml(path)
    with naming(path):
        typed = with_labels(typed)
        node = placeholders.without(typed)
    if isinstance(defaults := node.get("defaults"), list):
        for place, entry in enumerate(defaults):
            read.append(path)
            if len(read) > _MAX_DEFAULTS:
                limit = f"beyond the limit of {_MAX_DEFAULTS} entries"
                raise InputError(f"{path}: the 'defaults' lists go round in a circle, or {limit}.")
            stem = str(entry).removesuffix(".yaml").removesuffix(".yml")
            beside = (path.parent / f"{stem}{suffix}" for suffix in (".yaml", ".yml"))
            # A file that lists its own name extends the built-in study of that name.
            others = (
                file for file in beside if file != path or path.stem not in catalogue.studies()
            )
            if file := next(filter(Path.is_file, others), None):
                defaults[place], inherited = register(file, placeholders, read)
                typed = _merged(inherited, typed)
        if "_self_" not in defaults:
            defaults.append("_self_")
    name = "file_" + hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]
    with naming(path), hydra_errors():
        ConfigStore.instance().store(name, node, group="study")
    return name, typed


def compose_study(path: Path) -> Tree:
    """Return a study file's keys merged with those of its ``defaults`` list."""
    placeholders = Placeholders()
    name, typed = register(path, placeholders)
    callers = GlobalHydra.instance().hydra  # the calling program may use Hydra itself
    GlobalHydra.instance().hydra = None
    try:
        with (
            naming(path),
            hydra_errors(),
            limited(),
            hydra.initialize_config_dir(str(catalogue.CONF), version_base="1.3"),
        ):
            composed = OmegaConf.to_container(hydra.compose("config", [f"study={name}"]).study)
    finally:
        GlobalHydra.instance().hydra = callers
    tree: Tree = respelt(placeholders.restored(composed), typed)
    return tree


def interpolated(
    tree: Tree, placeholders: Placeholders, overridden: Collection[str], path: Path | None
) -> Tree:
    """Return a study with its interpolations resolved, as they are on the command line."""
    setup_globals()  # Hydra's resolvers
    run_keys = placeholders.without(read_yaml(catalogue.CONF / "config.yaml"))
    with naming(path), hydra_errors():
        config = OmegaConf.create({**run_keys, "study": placeholders.without(tree)})
        study: Tree = filled(
            tree, resolved(config, placeholders, overridden)["study"], placeholders
        )
    return study


def resolved(
    config: Any, placeholders: Placeholders, overridden: Collection[str]
) -> dict[str, Any]:
    """Return the run keys and the study as plain data; ``overridden`` are keys of the study."""
    written: Any = OmegaConf.to_container(config)
    if isinstance(study := written.get("study"), dict):
        fixed = {key.removeprefix("generator.") for key in overridden}
        for setting in re.findall(r"\$\{[\w.]*generator\.([\w.]+)\}", repr(study)):
            if setting in varying_settings(study) - fixed:
                raise InputError(
                    f"'{setting}' varies between scenarios, but an interpolation has one value "
                    "for the whole study. Let the generator pass it on with the data."
                )
    with limited():
        keys: dict[str, Any] = placeholders.restored(
            OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        )
    require_small(keys.get("study"))
    return keys


@contextmanager
def limited() -> Iterator[None]:
    """Stop interpolations that multiply each other: ten short lines can ask for 1e9 values.

    OmegaConf has no such limit and no hook for one, but every look-up goes through one method.
    That is private, so a release without it loses the limit, and nothing else.
    """
    if not hasattr(Container, "_select_impl"):
        yield
        return
    select = Container._select_impl
    lookups = copied = 0

    def counting(*arguments: Any, **options: Any) -> Any:
        nonlocal lookups, copied
        lookups += 1
        if lookups > MAX_LOOKUPS or copied > MAX_COPIED:
            raise InterpolationResolutionError(
                f"the interpolations go beyond the limit of {MAX_LOOKUPS:,} look-ups or "
                f"{MAX_COPIED:,} copied characters"
            )
        found = select(*arguments, **options)
        copied += len(str(found[-1]))
        return found

    Container._select_impl = counting  # type: ignore[method-assign]
    try:
        yield
    finally:
        Container._select_impl = select  # type: ignore[method-assign]


@contextmanager
def hydra_errors() -> Iterator[None]:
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
        raise InputError(message) from None


def _merged(first: Any, second: Any) -> Any:
    if not (isinstance(first, dict) and isinstance(second, dict)):
        return second
    return first | {key: _merged(first.get(key), value) for key, value in second.items()}
