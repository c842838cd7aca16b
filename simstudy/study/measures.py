"""The study key ``measures``: the further built-in measures, and a user's losses."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from simstudy.errors import InputError, naming, suggest
from simstudy.measures.formulas import FROM_KEPT, MEASURES, ON_REQUEST, PAIRED
from simstudy.measures.losses import BUILT_IN, INPUTS
from simstudy.study.plugins import Plugin
from simstudy.study.plugins.definition import Plugins, as_entry
from simstudy.study.plugins.signatures import parameters

#: Label -> a user's loss, or None for the built-in measure of that name.
Measures = Mapping[str, Plugin | None]


def chosen_measures(given: Any, baseline: str | None, plugins: Plugins | None = None) -> Measures:
    """Validate a name, a list of names, or label -> entry."""
    names = [given] if isinstance(given, str) else given
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        given = dict.fromkeys(names)
    if not isinstance(given, Mapping):
        raise InputError(
            "measures should be a list of names, or like {mae: {}, mine: {name: module:function}}."
        )
    found: dict[str, Plugin | None] = {}
    for label, entry in given.items():
        with naming(f"measures.{label}"):
            own = _measure(str(label), as_entry(entry), plugins or Plugins([Path.cwd()]))
            found[str(label)] = own
    for label in PAIRED:
        if label in found and baseline is None:
            raise InputError(f"the measure {label} needs a 'baseline' estimator to compare with.")
    return found


def losses_of(measures: Measures) -> dict[str, Callable[..., Any]]:
    """Return label -> function, for those that are the mean of a loss."""
    return {
        label: plugin.target if plugin else BUILT_IN[label]
        for label, plugin in measures.items()
        if plugin or label in BUILT_IN
    }


def _measure(label: str, entry: Mapping[str, Any], plugins: Plugins) -> Plugin | None:
    name = entry.get("name") or label
    if label in MEASURES:
        if name != label:
            raise InputError("that is a built-in measure's name. Give yours another label.")
        if entry.keys() - {"name"}:
            raise InputError("a built-in measure has no settings.")
        return None
    if isinstance(name, str) and ":" not in name:
        hint = suggest(name, sorted(ON_REQUEST | FROM_KEPT))
        raise InputError(
            f"a built-in measure goes by its own name: write '{name}: {{}}'."
            if name in MEASURES
            else f"unknown measure '{name}'. {hint} For your own, write {{name: module:function}}."
        )
    plugin = plugins.configure("measure", entry)
    if not parameters(plugin.target).keys() & INPUTS:
        raise InputError(f"{plugin.name} should name some of {', '.join(INPUTS)}.")
    return plugin
