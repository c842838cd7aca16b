"""State an estimator's covariates and estimands in terms of the table that was read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from simstudy.contract import at_time
from simstudy.data.layouts.covariates import as_word
from simstudy.errors import InputError, suggest
from simstudy.fitting.adapters.general import with_estimands
from simstudy.fitting.methods import Method
from simstudy.fitting.observed.groups import CONDITION, indicators, stated
from simstudy.fitting.observed.record import Observed


def with_conditions(method: Method, observed: Observed, at: Sequence[float]) -> Method:
    """Spell out the columns of labels, and turn the times ``at`` into estimands of each group."""
    target = method.plugin.target
    varies = bool(observed.groups or _steps(method))
    if not (
        hasattr(target, "define") and (varies or observed.labels or any(observed.origins.values()))
    ):
        return method
    changes: dict[str, Any] = {}
    if isinstance(target.covariates, Mapping):  # It adds steps to the table's own covariates.
        own = {x: each for x, each in target.covariates.items() if x not in observed.labels}
        changes["covariates"] = {x: {} for x in observed.dataset.covariates or ()} | own
    elif target.covariates:
        spelt = {column: indicators(column, labels) for column, labels in observed.labels.items()}
        changes["covariates"] = [x for name in target.covariates for x in spelt.get(name, [name])]
    if isinstance(estimands := getattr(target, "estimands", None), Mapping):
        estimands = {label: _spelt_out(text, observed) for label, text in estimands.items()}
    else:
        estimands = [_spelt_out(text, observed) for text in estimands or ()]
    curves = observed.curves if varies and hasattr(target, "estimands") else ()
    timed = [name for curve in curves for name in of_groups(method, observed, curve, at)]
    if estimands or timed:
        changes["estimands"] = with_estimands(estimands, timed)
    target = type(target)(**{x: getattr(target, x) for x in target.model_fields_set} | changes)
    changed = target.model_dump(mode="json", exclude_defaults=True, include=set(changes))
    plugin = replace(method.plugin, target=target, settings={**method.plugin.settings, **changed})
    return replace(method, plugin=plugin, holds_times=varies)


def of_groups(
    method: Method, observed: Observed, quantity: str, arguments: Sequence[float]
) -> list[str]:
    """Return the estimands that give a quantity in each group, at each value of any steps."""
    steps, names = _steps(method), []
    places = [(group.sample, group.conditions) for group in observed.groups] or [("", {})]
    for (sample, given), values in product(places, product(*steps.values())):
        name = f"{quantity}_{sample}" if sample else quantity
        conditions = stated({**given, **dict(zip(steps, values, strict=True))})
        names += [
            f"{name}({x:.15g}, {conditions})" if conditions else at_time(name, x) for x in arguments
        ]
    return names


def _steps(method: Method) -> dict[str, list[float]]:
    """Return the values that each covariate with steps takes."""
    given = getattr(method.plugin.target, "covariates", None)
    pairs = given.items() if isinstance(given, Mapping) else ()
    return {name: sorted({x for _, x in each.steps}) for name, each in pairs if each.steps}


def _spelt_out(estimand: str, observed: Observed) -> str:
    """Put conditions in the record's terms, such as those of the indicators for group=Poor."""

    def spelt(found: re.Match[str]) -> str:
        column, word = found[1], as_word(found[2])
        if not (labels := observed.labels.get(column)):
            return found[0]
        if word not in labels:
            raise InputError(f"estimands: no {column} is '{word}'. {suggest(word, labels)}")
        return observed.spelt_out(column, word)

    return CONDITION.sub(spelt, observed.shifted(estimand, -1))
