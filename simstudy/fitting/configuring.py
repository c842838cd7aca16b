"""The estimators that a user named: their settings, and the record that they need."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from simstudy.contract import Settings
from simstudy.data.records.history import EventHistory
from simstudy.data.records.life_test import LifeTest
from simstudy.errors import InputError, suggest
from simstudy.fitting.kinds import KINDS, REPAIRABLE
from simstudy.fitting.kinds.kind import Kind
from simstudy.fitting.methods import Method
from simstudy.fitting.ranking import repairs, variants
from simstudy.study.plugins import Definition, define
from simstudy.study.plugins.signatures import asks_for_scenario, parameters
from simstudy.study.plugins.validation_errors import explain
from simstudy.study.scenarios import overlay

_CALLED = {LifeTest: "a life test", EventHistory: "a repairable log"}
#: The general model that is fitted if none is named.
_USUAL = {LifeTest: ("distribution", "weibull"), EventHistory: ("intensity", "power_law")}
_RECORDS = {"distribution": LifeTest} | dict.fromkeys(
    ("intensity", "repair", "frailty"), EventHistory
)


def definitions(estimators: object) -> list[Definition]:
    """Look up a name, function or object, a list of them, or None."""
    if not isinstance(estimators, list | tuple):
        estimators = [] if estimators is None else [estimators]
    found: dict[str, Definition] = {}
    for estimator in estimators:
        definition = define("estimator", estimator, [Path.cwd()])
        if asks_for_scenario(getattr(definition.found, "estimate", definition.found)):
            raise InputError(
                f"{definition.name} asks for the scenario, which real data do not have. Make what "
                "it needs a setting, and give that with --set."
            )
        if found.setdefault(definition.name, definition).found is not definition.found:
            raise InputError(f"{definition.name} is given twice. Fit each setting of it in turn.")
    return list(found.values())


def kinds_accepted(definition: Definition) -> list[Kind]:
    """Return the families that an estimator belongs to; none for a plain function."""
    if not hasattr(definition.found, "estimate"):
        return []
    accepts: Any = getattr(definition.found, "accepts", None)
    general = [kind for kind in KINDS if kind.general and isinstance(accepts, type)]
    kinds = [kind for kind in general if issubclass(kind.accepts, accepts)]
    if kinds := kinds or [kind for kind in KINDS if kind.accepts is accepts]:
        return kinds
    raise InputError(
        f"{definition.name} cannot be given a table: its 'accepts' must be one of "
        f"{', '.join(kind.accepts.__name__ for kind in KINDS)}."
    )


def _models_named(settings: Mapping[str, Any]) -> dict[type, str]:
    """Return the records whose general models some settings name, each with such a setting."""
    keys = (part for key in settings for part in key.split(".")[:2])
    return {_RECORDS[key]: f"--set {key}" for key in keys if key in _RECORDS}


def names_a_model(settings: Mapping[str, Any]) -> bool:
    """Say whether some settings are those of a general model."""
    return bool(_models_named(settings)) or not _lists_labels(settings.get("causes"))


def suit_the_power_law(settings: Mapping[str, Any]) -> bool:
    """Say whether these are all settings of the default estimator of a log, or of its data."""
    (usual,) = definitions("plp_reference")
    known = {*_setting_names(usual), *REPAIRABLE.settings.model_fields}
    keys = {key.removeprefix(f"{usual.name}.") for key in settings}
    return keys <= known and _lists_labels(settings.get("causes"))


def _lists_labels(causes: object) -> bool:
    """Tell the data's ``causes`` from a general estimator's, which gives them laws."""
    return not (isinstance(causes, Mapping) or (isinstance(causes, str) and causes == "pooled"))


def record_wanted(estimators: Sequence[Definition], settings: Mapping[str, Any]) -> type | None:
    """Return the record that the estimators or their settings need, unless either would do."""
    records = {each.name: {kind.record for kind in kinds_accepted(each)} for each in estimators}
    general = any(kind.general for e in estimators for kind in kinds_accepted(e))
    needs = _models_named(settings) if general else {}
    needs |= {own.pop(): name for name, own in records.items() if len(own) == 1}
    if len(needs) > 1:
        first, second = (f"{name} fits {_CALLED[record]}" for record, name in needs.items())
        raise InputError(f"{first}, and {second}. Fit them separately.")
    return next(iter(needs), None)


def configure(
    estimators: Sequence[Definition],
    usual: Kind,
    settings: Mapping[str, Any],
    defaults: Mapping[str, Any],
) -> list[Method]:
    """Give each setting to the data and to every estimator that has it.

    ``NAME.key`` is for the estimator NAME alone. A shipped data set's ``defaults`` go to the data
    if they can, and else to the estimators. A plain function joins the first other estimator's
    kind, or else the ``usual`` one.
    """
    accepted = {
        each.name: kind
        for each in estimators
        for kind in kinds_accepted(each)
        if kind.record is usual.record
    }
    kinds = {
        each.name: accepted.get(each.name, [*accepted.values(), usual][0]) for each in estimators
    }
    of_data = {key for kind in kinds.values() for key in kind.settings.model_fields}
    taken = {each.name: _setting_names(each) for each in estimators}
    own: dict[str, dict[str, Any]] = {name: {} for name in taken}
    for key, value in sorted(settings.items(), key=lambda item: item[0].count(".")):
        head = key.partition(".")[0]
        takers = [name for name in taken if head in taken[name]]
        if key == "causes" and _lists_labels(value):
            takers = [name for name in takers if not kinds[name].general]  # It lists the labels.
        if named := [name for name in taken if key.startswith(f"{name}.")]:
            takers, key = named, key.removeprefix(f"{named[0]}.")
        elif not takers and key not in of_data:
            hint = suggest(head, sorted(of_data.union(*taken.values())))
            raise InputError(f"'{key}' is not a setting of {' or '.join(taken)}. {hint}")
        for name in takers:
            own[name] = overlay(own[name], {key: value})

    described = {
        k: v for k, v in {**defaults, **settings}.items() if k != "causes" or _lists_labels(v)
    }
    methods = []
    for each in estimators:
        kind, of_its_own = kinds[each.name], taken[each.name] - of_data
        shipped = {key: value for key, value in defaults.items() if key in of_its_own}
        for label, given in _models(each, kind, own[each.name]):
            try:
                plugin = each.configure(shipped | given)
            except InputError:  # The user's settings may be another way to say the same.
                plugin = each.configure(given)
            methods.append(Method(plugin, kind, _facts(kind, described), label))
    return methods


def _models(
    estimator: Definition, kind: Kind, settings: dict[str, Any]
) -> list[tuple[str, dict[str, Any]]]:
    """Return an estimator's settings for each model that it is to fit, after its label."""
    key, usual = _USUAL[kind.record]
    if not kind.general or key not in _setting_names(estimator):
        return [("", settings)]
    if not hasattr(estimator.found, "candidates"):
        return list(variants({key: usual, **settings}))
    # It chooses among the models itself.
    if "repair" in settings:
        settings = {key: [usual], **settings, "repair": repairs(settings["repair"])}
    return [("", settings)]


def _facts(kind: Kind, settings: Mapping[str, Any]) -> Settings:
    known = kind.settings.model_fields
    try:
        return kind.settings.model_validate({k: v for k, v in settings.items() if k in known})
    except ValidationError as error:
        raise InputError(explain(error, kind.settings)) from None


def _setting_names(definition: Definition) -> set[str]:
    found = definition.found
    if hasattr(found, "estimate"):
        return set(parameters(found if isinstance(found, type) else type(found)))
    return set(list(parameters(found))[1:]) - {"level", "rng"} if callable(found) else set()
