"""Put the arguments of `simstudy run` into the form that Hydra needs."""

import re
import shutil
from argparse import ArgumentParser
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString

from simstudy.errors import InputError, require_extra, suggest
from simstudy.study.composition import register
from simstudy.study.interpolation import Placeholders
from simstudy.study.limits import require_shallow, require_small
from simstudy.study.loading import find_study, override
from simstudy.study.schema import RunOptions, StudyFile
from simstudy.study.yaml_files import parse_yaml

_FLAGS_WITH_VALUES = {
    *("--cfg", "-c", "--package", "-p", "--info", "-i"),
    *("--config-dir", "-cd", "--config-path", "-cp", "--config-name", "-cn"),
}
_TEXT_KEYS = {"output_dir", "scheduler", "study.name", "study.aims", "study.published"}


@dataclass
class Arguments:
    flags: list[str] = field(default_factory=list)
    overrides: list[str] = field(default_factory=list)
    #: Choice of Hydra's study group -> its file, and its keys as they were typed.
    studies: dict[str, tuple[Path, dict[str, Any]]] = field(default_factory=dict)
    typed: dict[str, Any] = field(default_factory=dict)  # the study's keys that are overridden
    output_dir: str | None = None
    launcher: str | None = None
    dry_run: bool = False
    placeholders: Placeholders = field(default_factory=Placeholders)

    @property
    def multirun(self) -> bool:
        return (
            bool({"-m", "--multirun"} & set(self.flags)) or "hydra.mode=MULTIRUN" in self.overrides
        )

    @property
    def starts_jobs(self) -> bool:
        flags = {flag.partition("=")[0] for flag in self.flags}
        return not flags & {"--cfg", "-c", "--info", "-i", "--help", "-h", "--hydra-help"}

    def as_typed(self, choice: str) -> Any:
        try:
            return override(self.studies[choice][1], self.typed)
        except (InputError, KeyError):  # such as an index into a list, which only Hydra knows
            return self.studies.get(choice, (None, None))[1]


def translate(words: list[str]) -> Arguments:
    found, plain = Arguments(), []
    waiting = iter(words)
    for word in waiting:
        if not word.startswith("-"):
            plain.append(word)
            continue
        if word == "--dry-run":
            found.dry_run = True
            continue
        if (key := word.lstrip("-").partition("=")[0].replace("-", "_")) in RunOptions.model_fields:
            raise InputError(f"write {key}=VALUE, not {word}.")
        found.flags.append(word)
        if word in _FLAGS_WITH_VALUES and (value := next(waiting, None)):
            found.flags.append(value)
    named = [word for word in plain if _names_study(word)]
    if len(named) > 1:
        raise InputError(f"give one study, not '{named[0]}' and '{named[1]}'; or -m study=A,B.")
    if named:
        found.overrides.append(_study_choice(named[0], found))
    found.overrides += [_translate(word, found) for word in plain if word not in named]
    return found


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _names_study(word: str) -> bool:
    is_file = word.endswith((".yaml", ".yml")) and Path(word).is_file()
    return word.startswith("study=") or is_file or ("=" not in word and word[:1] != "~")


def _study_choice(word: str, found: Arguments) -> str:
    text = _unquoted(word.removeprefix("study="))
    several = found.multirun and not Path(text).is_file()
    parser = ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd", nargs="?")
    folders = list(filter(None, [parser.parse_known_args(found.flags)[0].config_dir]))
    choices = []
    for name in text.split(",") if several else [text]:
        # Left to itself, Hydra would prefer a built-in study to the user's file of that name.
        own = (Path(f, "study", name + suffix) for f in folders for suffix in (".yaml", ".yml"))
        path = next((file for file in own if file.is_file()), None) or find_study(name)
        choice, typed = register(path, found.placeholders)
        found.studies[choice] = path.absolute(), typed
        choices.append(choice)
    return f"study={','.join(choices)}"


def _translate(word: str, found: Arguments) -> str:
    left, equals, value = word.partition("=")
    key = left.lstrip("+~")
    head = re.split(r"[./@]", key)[0]
    if head not in {"study", "hydra", *RunOptions.model_fields} and left == key:
        if head in StudyFile.model_fields:
            raise InputError(f"unknown key '{key}'. Did you mean 'study.{key}'?")
        hint = suggest(head, ["study", *RunOptions.model_fields])
        raise InputError(f"unknown key '{key}'. {hint}")
    require_shallow(word)
    require_small({key: None})
    if not equals or left.startswith("~"):
        return word
    if key == "hydra/launcher" and value != "basic":
        if value == "slurm" or value.startswith("submitit"):
            require_extra("hydra_plugins.hydra_submitit_launcher", "slurm", word)
        if value in ("slurm", "submitit_slurm") and not shutil.which("srun") and found.starts_jobs:
            raise InputError(f"{word}: SLURM's commands are not on this machine.")
        found.launcher = value
        return f"{left}={'slurm' if value == 'submitit_slurm' else value}"
    if not value and head in RunOptions.model_fields:
        raise InputError(f"{key} has no value.")
    if key == "target_mcse" and not value.startswith("{"):
        raise InputError(f"name the measure, as in target_mcse.coverage={value}.")
    if key == "output_dir":
        found.output_dir = None if value == "null" else _unquoted(value)
    if key.startswith("study."):
        typed = found.typed[key.removeprefix("study.")] = _typed(value)
        if isinstance(typed, list) and isinstance(token := found.placeholders.without(typed), str):
            value = quoted(token)
        elif isinstance(typed, list) and key == "study.estimators":  # Hydra would merge it
            value = quoted(found.placeholders.hold(typed, "a list"))
    if key in _TEXT_KEYS and value != "null":
        value = quoted(_unquoted(value))
    elif key in ("only", "redo") and value != "null":
        names = ",".join(quoted(_unquoted(name.strip())) for name in _items(value))
        value = names if found.multirun and not value.startswith("[") else f"[{names}]"
    elif not value.isascii() and not re.search(r"""['"${]""", value):
        value = re.sub(r"[^\[\],]*[^\x00-\x7f][^\[\],]*", lambda m: quoted(m[0].strip()), value)
    # Hydra wants ++ for a key that may not be there yet; misspelt ones are caught by validation.
    return f"{'++' + key if head in ('study', 'target_mcse') else left}={value}"


def _typed(value: str) -> Any:
    try:
        return parse_yaml(value, "")
    except InputError:
        return None


def _items(value: str) -> list[str]:
    inner = value[1:-1] if value.startswith("[") and value.endswith("]") else value
    return re.findall(r"""\s*'[^']*'|\s*"[^"]*"|[^,]+""", inner)


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text
