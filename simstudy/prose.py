"""What a built-in needs in order to describe itself in a study's paragraph on methods.

It does so in a class method ``describe(say)``, which returns text that is spelt by ``say``.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any, Self

from simstudy.text import joined

__all__ = ["Say", "joined", "listing", "written"]

_MOST_LISTED = 8


@dataclass(frozen=True)
class Say:
    """A plug-in's settings over some scenarios, and the spelling of one format.

    ``say(key)`` lists a setting's values, and ``key in say`` tells whether it or anything under it
    is set. The keys that have been asked for are ``told``; the paragraph lists the rest.

    Attributes
    ----------
    scenarios
        The settings of each, by dotted keys.
    text, parameter
        They spell any text, and a parameter's name.
    maths
        It is given a formula as text and as TeX, and returns the one that the format shows.
    symbol
        It gives a parameter's name as such a pair.
    """

    scenarios: Sequence[Mapping[str, Any]]
    text: Callable[[str], str]
    parameter: Callable[[str], str]
    maths: Callable[[str, str], str]
    symbol: Callable[[str], tuple[str, str]]
    prefix: str = ""
    told: set[str] = field(default_factory=set)

    @cached_property
    def values(self) -> dict[str, list[Any]]:
        """For each dotted key, its distinct values."""
        found: dict[str, list[Any]] = {}
        for key, value in (pair for each in self.scenarios for pair in each.items()):
            if value not in found.setdefault(key, []):
                found[key].append(value)
        return found

    def __contains__(self, key: str) -> bool:
        return self.prefix + key in self.values or bool(self.names(key))

    def __call__(self, key: str, *, percent: bool = False) -> str:
        values = self.all(key)
        if len(values) > _MOST_LISTED and all(isinstance(each, int | float) for each in values):
            values = sorted(values)
        if percent:
            values = [f"{100 * each:.10g}%" for each in values]
        words = list(map(written, values))
        if len(words) > _MOST_LISTED:
            return self.text(f"{len(words):,} values from {words[0]} to {words[-1]}")
        return self.text(joined(words, "or"))

    def all(self, key: str) -> Sequence[Any]:
        self.told.add(self.prefix + key)
        return self.values.get(self.prefix + key, ())

    def get(self, key: str, default: Any = None) -> Any:
        """Return a setting that is the same in all these scenarios, as any text is."""
        return next(iter(self.all(key)), default)

    def names(self, key: str) -> list[str]:
        """Return the keys one level below this one."""
        stem = f"{self.prefix}{key}."
        inner = (each.removeprefix(stem) for each in self.values if each.startswith(stem))
        return list(dict.fromkeys(each.partition(".")[0] for each in inner))

    def under(self, key: str) -> Self:
        return replace(self, prefix=f"{self.prefix}{key}.")

    def equations(self, key: str) -> list[str]:
        """Return "name = values" for each parameter under a key, or for those that go together."""
        counts = {name: len(self.all(f"{key}.{name}")) for name in self.names(key)}
        found = {name: f"{self.parameter(name)} = {self(f'{key}.{name}')}" for name in counts}
        varied = [name for name, count in counts.items() if count > 1]
        rows = ([each.get(f"{self.prefix}{key}.{x}") for x in varied] for each in self.scenarios)
        sets = list(dict.fromkeys(map(written, rows)))
        if len(varied) < 2 or len(sets) == prod(counts[name] for name in varied):
            return list(found.values())
        told = joined(sets, "or") if len(sets) <= 2 * _MOST_LISTED else f"{len(sets):,} sets"
        together = f"({', '.join(map(self.parameter, varied))}) = {self.text(told)}"
        if len(sets) > 2 * _MOST_LISTED:
            together += f", with {listing([found[name] for name in varied])}"
        return [together, *(text for name, text in found.items() if name not in varied)]

    def rest(self) -> list[str]:
        """Return the settings that have not been told."""
        return [f"{self.text(key)} = {self(key)}" for key in self.values if key not in self.told]


def written(value: Any) -> str:
    """Return a setting's value as a paper would print it."""
    if value in ({}, []):
        return "none"
    if isinstance(value, list | tuple):
        inner = list(map(written, value))
        shown = inner if len(inner) <= 2 * _MOST_LISTED else [*inner[:3], "...", inner[-1]]
        return inner[0] if len(inner) == 1 else f"({', '.join(shown)})"
    return str(value).lower() if isinstance(value, bool) or value is None else str(value)


def listing(parts: Sequence[str]) -> str:
    """Join phrases, with semicolons if they hold commas."""
    if len(parts) < 2 or not any(", " in each or " or " in each for each in parts[:-1]):
        return joined(parts)
    mark = ";" if len(parts) > 2 or "with" in parts[0] else ","
    return f"{'; '.join(parts[:-1])}{mark} and {parts[-1]}"
