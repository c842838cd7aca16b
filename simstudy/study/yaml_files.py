"""Read YAML without its traps: keys are text, 010 is ten, and 1.10 remembers its spelling."""

import re
from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from simstudy.errors import InputError, invisible
from simstudy.study.limits import MAX_DEPTH, MAX_VALUES, TOO_DEEP
from simstudy.text import as_seen, read_text

MAX_BYTES = 5_000_000
_LONGEST_INTEGER = 100  # characters; Python refuses to convert thousands of digits

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_INTEGER = re.compile(r"[-+]?[0-9]+(_[0-9]{3})*")
_FLOAT = re.compile(r"[-+]?(([0-9]+(_[0-9]{3})*\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|\.inf|\.nan)")
_CONTROL = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f]")
_WORDS = {
    **dict.fromkeys(["", "~", "null"]),
    **dict.fromkeys(["true", "yes", "on"], True),
    **dict.fromkeys(["false", "no", "off"], False),
}


class _SpeltInt(int):
    text: str


class _SpeltFloat(float):
    text: str


def read_yaml(path: Path, *, typed: bool = True) -> dict[str, Any]:
    """Return a file's mapping; any fault is an `InputError` that names the file and the line.

    A file that a person has ``typed`` is read as it looks, whatever invisible characters it holds.
    """
    text = read_text(path, MAX_BYTES)
    tree = parse_yaml(as_seen(text) if typed else text, str(path))
    if not isinstance(tree, dict):
        raise InputError(f"{path} should hold keys such as 'generator:' and 'estimators:'.")
    return tree


def parse_yaml(text: str, where: str) -> Any:
    if control := _CONTROL.search(text):
        number = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{where}, line {number}: remove {invisible(control[0])}.")
    try:
        depth = 0
        for event in yaml.parse(text, _LOADER):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:  # composing it could overflow the stack
                raise _fault(event, TOO_DEEP)
        root = yaml.compose(text, _LOADER)
        return root and _build(root, 0, values=count(1))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." if "\t" in text else ""
        problem = TOO_DEEP if "nesting depth" in str(error.problem) else error.problem
        if "another document" in str(problem):
            problem = "a file holds one study, so remove the '---'"
        raise InputError(f"{where}{line}: {problem}.{hint}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{where} is not YAML: {str(error).splitlines()[0]}.") from None


def as_yaml(tree: Any) -> str:
    """Return text that `read_yaml` and Hydra give back as this plain data."""
    style: dict[str, Any] = {"sort_keys": False, "default_flow_style": None, "width": 100}
    return str(yaml.dump(tree, Dumper=_Dumper, allow_unicode=True, **style))


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_data(self, data: Any) -> yaml.Node:
        if isinstance(data, _SpeltInt | _SpeltFloat):  # with the tag that spares it quotes
            tag = self.resolve(yaml.ScalarNode, data.text, (True, False))  # type: ignore[no-untyped-call]
            return self.represent_scalar(tag, data.text)
        if not isinstance(data, str):
            return super().represent_data(data)
        quotes = None if isinstance(_scalar(data), str) else "'"
        quotes = quotes if data.isprintable() and as_seen(data) == data else '"'
        text = re.sub(r"(\\*)\$\{", r"\1\1\\${", data)  # it is no interpolation
        return self.represent_scalar("tag:yaml.org,2002:str", text, quotes)


def respelt(tree: Any, typed: Any) -> Any:
    """Give numbers that went through OmegaConf back the spelling they have in ``typed``."""
    if isinstance(tree, dict):
        typed = typed if isinstance(typed, dict) else {}
        return {str(key): respelt(value, typed.get(str(key))) for key, value in tree.items()}
    if isinstance(tree, list):
        typed = typed if isinstance(typed, list) and len(typed) == len(tree) else [None] * len(tree)
        return [respelt(*pair) for pair in zip(tree, typed, strict=True)]
    # On the command line Hydra takes 010 and no for text.
    meant = _scalar(tree) if isinstance(tree, str) else tree
    return typed if isinstance(typed, _SpeltInt | _SpeltFloat | bool) and typed == meant else tree


def texts(tree: Any) -> Iterator[str]:
    """Yield the values in a tree that are text."""
    if isinstance(tree, str):
        yield tree
    elif isinstance(tree, Mapping | list | tuple):
        for value in tree.values() if isinstance(tree, Mapping) else tree:
            yield from texts(value)


def _fault(at: Any, problem: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=at.start_mark)


def _build(node: yaml.Node, depth: int, values: Iterator[int]) -> Any:
    if next(values) > MAX_VALUES or depth > MAX_DEPTH:
        raise _fault(node, f"beyond the limit of {MAX_VALUES:,} values or {MAX_DEPTH} levels")
    if isinstance(node, yaml.SequenceNode):
        return [_build(item, depth + 1, values) for item in node.value]
    if isinstance(node, yaml.ScalarNode):
        return node.value if node.style else _scalar(node.value)
    own: dict[str, Any] = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise _fault(key, "a key should be a plain name")
        if key.value in own:
            raise _fault(key, f"the key '{key.value}' appears twice")
        own[key.value] = _build(value, depth + 1, values)
    merged = own.pop("<<", [])
    for inherited in merged if isinstance(merged, list) else [merged]:
        if not isinstance(inherited, dict):
            raise _fault(node, "'<<' should be followed by a mapping")
        own = inherited | own
    return own


def _scalar(text: str) -> Any:
    lower = text.lower()
    if lower in _WORDS:
        return _WORDS[lower]
    number: _SpeltInt | _SpeltFloat
    if _INTEGER.fullmatch(text) and len(text) < _LONGEST_INTEGER:
        number = _SpeltInt(text)
    elif _FLOAT.fullmatch(lower):
        number = _SpeltFloat(lower.replace(".inf", "inf").replace(".nan", "nan"))
    else:
        return text
    number.text = text
    return number
