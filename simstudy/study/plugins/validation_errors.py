"""Put what pydantic finds wrong with some settings into a user's words."""

from collections.abc import Mapping, Sequence
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from simstudy.errors import suggest

#: What a value should be, by the start of the name of pydantic's error.
_EXPECTED = {
    ("model_", "dict_", "mapping_", "dataclass_"): "be a mapping, as in {{KEY: VALUE}}",
    ("tuple_", "list_", "set_", "frozen_set_", "sequence_"): "be a list",
    ("int_",): "be a whole number",
    ("float_",): "be a number",
    ("bool_",): "be true or false",
    ("string_type", "path_type"): "be text",
    ("string_too_short", "too_short"): "have a length of at least {min_length}",
    ("string_too_long", "too_long"): "have a length of at most {max_length}",
}


def explain(error: ValidationError, model: type[BaseModel], noun: str = "setting") -> str:
    """Put the first of pydantic's errors into one sentence."""
    # A misspelt key also makes the right one look missing; the former is the cause.
    first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    # A setting with several forms is faulted in each. The one that it has gets furthest.
    rivals = (each for each in error.errors() if each["loc"][:1] == first["loc"][:1])
    found = first
    if first["type"] != "extra_forbidden":
        found = max(rivals, key=lambda each: len(_follow(model, each["loc"])[0]))
    kind = found["type"]
    steps, levels = _follow(model, found["loc"])
    place = "".join(f" (item {s + 1})" if isinstance(s, int) else f".{s}" for s in steps)
    place = place.removeprefix(".")
    if kind == "extra_forbidden":
        return f"unknown {noun} '{place}'. {_hint(str(steps[-1]), _fields(levels[-2]))}"
    if kind == "missing":
        return f"the {noun} '{place}' is missing."
    message = found["msg"].removeprefix("Value error, ").removeprefix("Input ").rstrip(".")
    if kind == "model_type" and (keys := _fields(levels[-1])):
        message = f"should be a mapping with keys from: {', '.join(keys)}"
    elif expected := next((text for key, text in _EXPECTED.items() if kind.startswith(key)), None):
        message = f"should {expected.format(**found.get('ctx', {}))}"
    if not place:
        return message if message.endswith("?") else f"{message}."
    if kind == "value_error" and not message.startswith("should"):
        return f"{place}: {message}{'' if message.endswith('?') else '.'}"
    return f"{place}: {message[0].lower()}{message[1:]}; found {found['input']!r:.60}."


def _hint(key: str, fields: Mapping[str, Any]) -> str:
    """Name the keys of this level, or the one setting under which an unknown key belongs."""
    owners = [name for name, inner in fields.items() if key in _fields(_forms(inner))]
    belongs = f" The key '{key}' goes under '{owners[0]}'." if len(owners) == 1 else ""
    return suggest(key, fields, slips_only=True) + belongs


def _follow(model: type, path: Sequence[str | int]) -> tuple[list[str | int], list[list[Any]]]:
    """Return the steps of a path that the user wrote, and the types before and after each."""
    steps: list[str | int] = []
    levels: list[list[Any]] = [[model]]
    for step in path:
        here, fields = levels[-1], _fields(levels[-1])
        if step in fields:
            inner = [fields[str(step)]]
        elif isinstance(step, str) and _names_a_type(step, here):
            continue
        else:  # a label, or a position in a list
            inner = [item for form in here for item in get_args(form)]
        steps.append(step)
        levels.append([form for each in inner for form in _forms(each)])
    return steps, levels


def _names_a_type(step: str, forms: Sequence[Any]) -> bool:
    """Pydantic puts the names of a union's members, such as "tuple[float, ...]", into a path."""
    names = [getattr(form, "__name__", None) for form in forms if form is not type(None)]
    return "[" in step or step.startswith("constrained-") or (len(names) > 1 and step in names)


def _forms(annotation: Any) -> list[Any]:
    """Return the types that an annotation allows."""
    if get_origin(annotation) is Annotated:
        return _forms(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [form for member in get_args(annotation) for form in _forms(member)]
    return [annotation]


def _fields(forms: Sequence[Any]) -> dict[str, Any]:
    """Return the keys that these types take, with their annotations."""
    return {
        name: field.annotation
        for form in forms
        for name, field in getattr(form, "model_fields", {}).items()
    }
