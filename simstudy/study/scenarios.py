"""Expand ``scenarios`` and ``grid`` into settings for each scenario and each estimator."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np

from simstudy.errors import InputError, suggest
from simstudy.study.limits import MAX_SCENARIO_VALUES, count_values
from simstudy.study.plugins.fingerprint import canonical

MAX_SCENARIOS = 20_000
MAX_VARIANTS = 1000  # of one estimator
OF_ESTIMATORS = "estimators."  # begins the grid's keys that are not the generator's

Tree = Mapping[str, Any]


class NoSettingsError(InputError):
    """A dotted key reaches into a value that is not a mapping."""


def expand(base: Tree, scenarios: Mapping[str, Tree], grid: Tree) -> dict[str, Tree]:
    """Return scenario name -> settings: each scenario crossed with each point of the grid."""
    axes = {k: _axis(k, v) for k, v in flatten(grid).items() if not k.startswith(OF_ESTIMATORS)}
    count = len(scenarios) * prod(map(len, axes.values()))
    if count > MAX_SCENARIOS:
        raise InputError(f"the grid gives {count:,} scenarios; the limit is {MAX_SCENARIOS:,}.")
    crossed = product(scenarios.values(), *axes.values())
    if count_values(((base, *each) for each in crossed), MAX_SCENARIO_VALUES) > MAX_SCENARIO_VALUES:
        raise InputError(
            f"the {count:,} scenarios' settings are together beyond the limit of "
            f"{MAX_SCENARIO_VALUES:,} values. Use fewer scenarios, or shorter lists."
        )
    expanded: dict[str, Tree] = {}
    for stem, settings in scenarios.items():
        for point in product(*axes.values()):
            chosen = dict(zip(axes, point, strict=True))
            parts = [stem, *_name_parts(chosen)] if stem else _name_parts(chosen)
            name = "/".join(parts) or "default"
            if name in expanded:
                raise InputError(f"the grid gives the scenario '{name}' twice. Remove the repeat.")
            expanded[name] = overlay(overlay(base, settings), chosen)
    return expanded


def variants(labels: Collection[str], grid: Tree) -> dict[str, tuple[str, Tree]]:
    """Return each estimator at each of its points of the grid: name -> its label and the point.

    >>> variants(["a", "b"], {"estimators.b.k": [1, 2]})
    {'a': ('a', {}), 'b/k=1': ('b', {'k': 1}), 'b/k=2': ('b', {'k': 2})}
    """
    axes: dict[str, dict[str, Sequence[Any]]] = {label: {} for label in labels}
    for key, values in flatten(grid).items():
        if key.startswith(OF_ESTIMATORS):
            rest = key.removeprefix(OF_ESTIMATORS)
            owners = [label for label in labels if rest.startswith(f"{label}.")]
            if not owners:
                hint = suggest(rest.partition(".")[0], labels)
                raise InputError(
                    f"grid.{key} should have the form estimators.LABEL.SETTING. {hint}"
                )
            owner = max(owners, key=len)
            axes[owner][rest.removeprefix(f"{owner}.")] = _axis(key, values)
    found: dict[str, tuple[str, Tree]] = {}
    for label, own in axes.items():
        if (count := prod(map(len, own.values()))) > MAX_VARIANTS:
            raise InputError(
                f"the grid gives {count:,} variants of '{label}'; the limit is {MAX_VARIANTS:,}."
            )
        for values in product(*own.values()):
            point = dict(zip(own, values, strict=True))
            if (name := "/".join([label, *_name_parts(point)])) in found:
                raise InputError(f"the grid gives the estimator '{name}' twice. Remove the repeat.")
            found[name] = label, point
    return found


def with_variants(wanted: Iterable[str], names: Collection[str]) -> list[str]:
    """Replace the label of an estimator that the grid sweeps by the names of its variants."""
    found = []
    for label in wanted:
        swept = [] if label in names else [n for n in names if n.startswith(f"{label}/")]
        found += swept or [label]
    return found


def by_name(scenarios: Any) -> Any:
    """Name the scenarios of a list or a data frame: by their key ``scenario``, or their settings.

    >>> by_name([{"n": 5, "sd": 2}, {"scenario": "big", "n": 50}])
    {'n=5/sd=2': {'n': 5, 'sd': 2}, 'big': {'n': 50}}
    """
    if hasattr(scenarios, "convert_dtypes") and hasattr(scenarios, "columns"):
        scenarios = _rows(scenarios)
    if not isinstance(scenarios, list | tuple):
        return scenarios
    if not scenarios or not all(isinstance(each, Mapping) for each in scenarios):
        raise InputError("a list of scenarios should hold settings, as in [{n: 10}, {n: 50}].")
    named = {}
    for each in scenarios:
        settings = {str(key): value for key, value in each.items() if key != "scenario"}
        name = str(each.get("scenario", "/".join(_name_parts(flatten(settings))) or "default"))
        if name in named:
            raise InputError(f"the scenario '{name}' is listed twice. Remove the repeat.")
        named[name] = settings
    return named


def _rows(frame: Any) -> list[dict[str, Any]]:
    """An empty cell leaves the generator's setting as it is. An index of text names the rows."""
    if len(frame) > MAX_SCENARIOS:
        raise InputError(f"there are {len(frame):,} scenarios; the limit is {MAX_SCENARIOS:,}.")
    if "scenario" not in frame and all(isinstance(name, str) for name in frame.index):
        frame = frame.assign(scenario=frame.index)
    rows: list[dict[str, Any]] = [{} for _ in range(len(frame))]
    for key, column in frame.items():
        # Empty cells have turned whole numbers into floats.
        values = (column.convert_dtypes() if column.hasnans else column).tolist()
        for row, value, given in zip(rows, values, column.notna(), strict=True):
            if given:
                row[key] = value
    return rows


def varying_settings(study: Tree) -> set[str]:
    """Return the dotted settings that a study's scenarios or grid give; it need not be valid."""
    scenarios = by_name(study.get("scenarios"))
    parts = [study.get("grid"), *(scenarios.values() if isinstance(scenarios, Mapping) else ())]
    return {key for part in parts if isinstance(part, Mapping) for key in flatten(part)}


def select(names: Sequence[str], only: Sequence[str]) -> set[str]:
    """Return the scenarios that ``only`` names, wholly or by some of their parts."""
    chosen: set[str] = set()
    for wanted in only:
        parts = set(wanted.split("/"))
        found = {wanted} & set(names) or {name for name in names if parts <= set(name.split("/"))}
        if not found:
            raise InputError(f"only: there is no scenario '{wanted}'. {suggest(wanted, names)}")
        chosen |= found
    return chosen


def overlay(base: Tree, changes: Tree) -> dict[str, Any]:
    """Return ``base`` with the changes merged in; a dotted key reaches a nested setting."""
    merged = dict(base)
    for key, value in changes.items():
        head, _, rest = key.partition(".")
        change = {rest: value} if rest else value
        if isinstance(change, Mapping) and (rest or isinstance(merged.get(head), Mapping)):
            inner = merged.get(head)
            if inner is not None and not isinstance(inner, Mapping):
                raise NoSettingsError(f"cannot set '{key}': '{head}' has no settings of its own.")
            change = overlay(inner or {}, change)
        merged[head] = change
    return merged


def flatten(tree: Tree, prefix: str = "") -> dict[str, Any]:
    """Return nested settings under dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        dotted = f"{prefix}{key}"
        flat |= flatten(value, f"{dotted}.") if isinstance(value, Mapping) else {dotted: value}
    return flat


def _axis(key: str, values: Any) -> Sequence[Any]:
    values = values.tolist() if hasattr(values, "tolist") else values
    if not isinstance(values, list | tuple | range) or not values:
        raise InputError(f"grid.{key} should be a list of values, such as [1, 2].")
    return values


def _name_parts(settings: Tree) -> list[str]:
    return [f"{key}={_label(value)}" for key, value in settings.items()]


def _label(value: Any) -> str:
    """Spell a grid value without characters that a shell or Hydra would need quoted."""
    value = canonical(value)
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return "_".join(map(_label, value))
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def spread_out(names: Sequence[str], most: int) -> list[str]:
    """Return evenly spaced names, the first and the last among them."""
    return [names[at] for at in np.unique(np.linspace(0, len(names) - 1, most).round().astype(int))]
