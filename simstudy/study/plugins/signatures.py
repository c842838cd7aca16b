"""Match settings, ``rng`` and ``level`` to what a function or class takes."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

from simstudy.errors import InputError, suggest

_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except ValueError:  # some compiled functions have no signature
        return {}


def call_with(function: Callable[..., Any], *arguments: Any, **offered: Any) -> Any:
    """Call a function, passing those of the offered keywords that it names."""
    wanted = parameters(function)
    return function(*arguments, **{key: offered[key] for key in offered if key in wanted})


def asks_for_scenario(estimator: Callable[..., Any]) -> bool:
    """Tell whether it names ``scenario``. With a default, that is a setting of its own."""
    taken = list(parameters(estimator).values())[1:]
    return any(each.name == "scenario" and each.default is each.empty for each in taken)


def match_settings(
    function: Callable[..., Any], settings: Mapping[str, Any], supplied: Collection[str]
) -> dict[str, Any]:
    """Check the settings' names, and return those that differ from the function's defaults.

    ``supplied`` names the arguments that the engine passes.
    """
    taken = parameters(function)
    known = {key: p.default for key, p in taken.items() if p.kind in _NAMED and key not in supplied}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in taken.values())
    for key in settings:
        if key in supplied:
            raise InputError(f"'{key}' is passed by simstudy, and cannot be a setting.")
        if key not in known and not takes_any:
            raise InputError(f"unknown setting '{key}'. {suggest(key, known)}")
    for key, default in known.items():
        if default is inspect.Parameter.empty and key not in settings:
            raise InputError(f"the setting '{key}' is missing.")
    return {
        key: value for key, value in settings.items() if repr(value) != repr(known.get(key, ...))
    }


def unspelt(value: Any) -> Any:
    """Replace numbers that remember their spelling by ordinary ones."""
    if isinstance(value, Mapping):
        return {key: unspelt(item) for key, item in value.items()}
    if isinstance(value, list):
        return [unspelt(item) for item in value]
    return value.real if isinstance(value, int | float) and hasattr(value, "text") else value
