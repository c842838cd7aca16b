"""Settle the estimators, their models and settings, and the type of record that they read."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from simstudy.contract import Settings
from simstudy.data.layouts.entries import Entries
from simstudy.data.records.history import EventHistory
from simstudy.data.records.life_test import LifeTest
from simstudy.errors import InputError, suggest
from simstudy.fitting.adapters import ADAPTERS, LIFETIMES, PROGRESSIVE, REPAIRABLE
from simstudy.fitting.adapters.adapter import Adapter, CannotExpressError
from simstudy.fitting.methods import Method
from simstudy.fitting.observed.record import Observed
from simstudy.fitting.ranking import repairs, variants, with_own_terms
from simstudy.fitting.reading import observe, shown_record
from simstudy.study.plugins import Definition, define
from simstudy.study.plugins.signatures import asks_for_scenario, parameters
from simstudy.study.plugins.validation_errors import explain
from simstudy.study.scenarios import overlay

log = logging.getLogger("simstudy")


_CALLED = {LifeTest: "a life test", EventHistory: "a repairable log"}
#: The general model that is fitted if none is named.
USUAL = {LifeTest: ("distribution", "weibull"), EventHistory: ("intensity", "power_law")}
_RECORDS = {"distribution": LifeTest} | dict.fromkeys(
    ("intensity", "repair", "frailty"), EventHistory
)


def choose_and_read(
    entries: Entries,
    estimators: Sequence[Definition],
    settings: Mapping[str, Any],
    defaults: Mapping[str, Any],
) -> tuple[list[Method], Observed]:
    """Configure the estimators, and read the record that they or the table call for."""
    if not estimators and not suit_the_power_law(settings):
        estimators = definitions("mle")
    record = record_wanted(estimators, settings) or shown_record(entries)
    if record is None:  # To a general estimator bare times are lives, as a log would have an end.
        adapters = [adapter for each in estimators for adapter in adapters_for(each)]
        record = LifeTest if adapters and not entries.has("system") else EventHistory
    usual = _usual_adapter(record, entries.has("removed") and "tau" in settings)

    def configured(default: str) -> list[Method]:
        named = estimators or definitions(default)
        return configure(named, usual, settings, defaults)

    general = record is LifeTest or entries.options.tells_apart
    chosen = configured("mle" if general else "plp_reference")
    if record is LifeTest and all(method.adapter.general for method in chosen):
        _refuse_repeated_systems(entries)
    # All estimators share one record, which has the causes if any of them reads that column.
    readers = {"usual"} if "cause" in entries.roles.guessed else {"named", "usual"}
    by_cause = any(method.adapter.causes in readers for method in chosen)
    causes = next(filter(None, (getattr(method.facts, "causes", None) for method in chosen)), None)
    positive = (getattr(method.plugin.target, "needs_positive_times", True) for method in chosen)
    entries.signed = record is LifeTest and not all(positive)
    observed = observe(entries, record, causes, by_cause)
    if record is EventHistory and entries.options.covariates and not names_a_model(settings):
        _mention_lives(entries, observed.dataset)
    if not (estimators or general or _can_express(chosen[0], observed.dataset)):
        chosen = configured("mle")
    return chosen, observed


def choose_for_record(
    dataset: LifeTest | EventHistory,
    estimators: Sequence[Definition],
    settings: Mapping[str, Any],
    facts: Mapping[str, Any],
) -> list[Method]:
    """Configure the estimators for a record, whose own ``facts`` yield to the ``settings``."""
    record, named = type(dataset), estimators or definitions("mle")
    if (wanted := record_wanted(named, settings) or record) is not record:
        raise InputError(
            f"this is {_CALLED[record]}, and the estimator or its settings fit {_CALLED[wanted]}."
        )
    removals = getattr(dataset, "removed", None) is not None
    usual = _usual_adapter(record, removals and "tau" in {*settings, *facts})
    if record is EventHistory and not estimators and suit_the_power_law(settings):
        chosen = configure(definitions("plp_reference"), usual, settings, facts)
        if _can_express(chosen[0], dataset):
            return chosen
    return configure(named, usual, settings, facts)


def _usual_adapter(record: type, progressive: bool) -> Adapter:
    if record is EventHistory:
        return REPAIRABLE
    return PROGRESSIVE if progressive else LIFETIMES


def _can_express(method: Method, dataset: Any) -> bool:
    try:
        method.adapter.dataset(dataset, method.facts, method.reads)
    except CannotExpressError:
        return False
    return True


def _refuse_repeated_systems(entries: Entries) -> None:
    """A unit has one life, unless that is cut into rows from a start to a stop."""
    if entries.has("system") and not entries.has("entry"):
        labels = entries.table.factor(entries.heading("system"))[1]
        if len(labels) < len(entries):
            mend = "Fit it with --set intensity=power_law, in place of a distribution."
            entries.refuse_roles("system", what="a repairable log", mend=mend)


def _mention_lives(entries: Entries, history: EventHistory) -> None:
    if entries.has("system") and len(history.end) == len(entries):
        log.warning(
            "With --covariates, the column %r makes this a log of repairable systems. If each row "
            "is a life, give --set distribution=weibull.",
            entries.heading("system"),
        )


def say_models(chosen: Sequence[Method], settings: Mapping[str, Any]) -> None:
    """Name the law that general estimators fit, if the user did not."""
    for key in {"distribution", "intensity"}.difference(keys_named(settings)):
        if method := next((each for each in chosen if key in each.plugin.settings), None):
            law = np.ravel(method.plugin.settings[key])[0]
            log.info("Fitting %s=%s by %s; --set names others.", key, law, method.plugin.name)


def fits_power_law(method: Method, record: Any) -> bool:
    """Say whether an estimator's model is the plain power law that a log's checks are tests of."""
    if not isinstance(record, EventHistory) or record.maintenance or record.covariates:
        return False
    if not method.adapter.general:
        return True
    settings = method.settings
    if settings.get("define"):
        return False
    model = (
        settings.get("intensity"),
        settings.get("repair", "minimal"),
        settings.get("frailty", "none"),
    )
    return model == ("power_law", "minimal", "none") and not method.variant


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


def adapters_for(definition: Definition) -> list[Adapter]:
    """Return the adapters that can feed an estimator; none for a plain function."""
    if not hasattr(definition.found, "estimate"):
        return []
    accepts: Any = getattr(definition.found, "accepts", None)
    general = [adapter for adapter in ADAPTERS if adapter.general and isinstance(accepts, type)]
    adapters = [adapter for adapter in general if issubclass(adapter.accepts, accepts)]
    if not adapters:
        adapters = [adapter for adapter in ADAPTERS if adapter.accepts is accepts]
    if adapters:
        return adapters
    raise InputError(
        f"{definition.name} cannot be given a table: its 'accepts' must be one of "
        f"{', '.join(adapter.accepts.__name__ for adapter in ADAPTERS)}."
    )


def keys_named(settings: Mapping[str, Any]) -> list[str]:
    """Return the settings that some keys concern, for all estimators or for one."""
    return [part for key in settings for part in key.split(".")[:2]]


def _models_named(settings: Mapping[str, Any]) -> dict[type, str]:
    """Return the records whose general models some settings name, each with such a setting."""
    return {_RECORDS[key]: f"--set {key}" for key in keys_named(settings) if key in _RECORDS}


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
    records = {each.name: {adapter.record for adapter in adapters_for(each)} for each in estimators}
    general = any(adapter.general for e in estimators for adapter in adapters_for(e))
    needs = _models_named(settings) if general else {}
    needs |= {own.pop(): name for name, own in records.items() if len(own) == 1}
    if len(needs) > 1:
        first, second = (f"{name} fits {_CALLED[record]}" for record, name in needs.items())
        raise InputError(f"{first}, and {second}. Fit them separately.")
    return next(iter(needs), None)


def configure(
    estimators: Sequence[Definition],
    usual: Adapter,
    settings: Mapping[str, Any],
    defaults: Mapping[str, Any],
) -> list[Method]:
    """Give each setting to the data and to every estimator that has it.

    ``NAME.key`` is for the estimator NAME alone. A shipped data set's ``defaults`` go to the data
    if they can, and else to the estimators. A plain function joins the first other estimator's
    adapter, or else the ``usual`` one.
    """
    accepted = {
        each.name: adapter
        for each in estimators
        for adapter in adapters_for(each)
        if adapter.record is usual.record
    }
    adapters = {
        each.name: accepted.get(each.name, [*accepted.values(), usual][0]) for each in estimators
    }
    of_data = {key for adapter in adapters.values() for key in adapter.settings.model_fields}
    taken = {each.name: _setting_names(each) for each in estimators}
    own: dict[str, dict[str, Any]] = {name: {} for name in taken}
    for key, value in sorted(settings.items(), key=lambda item: item[0].count(".")):
        head = key.partition(".")[0]
        takers = [name for name in taken if head in taken[name]]
        if key == "causes" and _lists_labels(value):
            takers = [name for name in takers if not adapters[name].general]  # It lists the labels.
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
        adapter, of_its_own = adapters[each.name], taken[each.name] - of_data
        shipped = {key: value for key, value in defaults.items() if key in of_its_own}
        for label, given in _models(each, adapter, own[each.name]):
            try:
                plugin = each.configure(shipped | given)
            except InputError:  # The user's settings may be another way to say the same.
                plugin = each.configure(given)
            methods.append(Method(plugin, adapter, _facts(adapter, described), label))
    return methods


def _models(
    estimator: Definition, adapter: Adapter, settings: dict[str, Any]
) -> list[tuple[str, dict[str, Any]]]:
    """Return an estimator's settings for each model that it is to fit, after its label."""
    key, usual = USUAL[adapter.record]
    if not adapter.general or key not in _setting_names(estimator):
        return [("", settings)]
    has_law = isinstance(estimator.found, Settings) and getattr(estimator.found, key, None)
    if not hasattr(estimator.found, "candidates"):
        return with_own_terms(
            list(variants(settings if has_law else {key: usual, **settings})), key
        )
    # It chooses among the models itself.
    if "repair" in settings:
        settings = {key: [usual], **settings, "repair": repairs(settings["repair"])}
    return [("", settings)]


def _facts(adapter: Adapter, settings: Mapping[str, Any]) -> Settings:
    known = adapter.settings.model_fields
    try:
        return adapter.settings.model_validate({k: v for k, v in settings.items() if k in known})
    except ValidationError as error:
        raise InputError(explain(error, adapter.settings)) from None


def _setting_names(definition: Definition) -> set[str]:
    found = definition.found
    if hasattr(found, "estimate"):
        return set(parameters(found if isinstance(found, type) else type(found)))
    return set(list(parameters(found))[1:]) - {"level", "rng"} if callable(found) else set()
