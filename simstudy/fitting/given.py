"""Take a `LifeTest` or an `EventHistory` as it stands, with no table in between."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from simstudy.data.layouts.options import LayoutOptions
from simstudy.data.records.history import EventHistories, EventHistory
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.errors import InputError, naming
from simstudy.fitting.configuring import USUAL, choose_for_record, keys_named
from simstudy.fitting.formulas import Names
from simstudy.fitting.methods import Method
from simstudy.fitting.observed.history import observe_log
from simstudy.fitting.observed.life_test import observe_test
from simstudy.fitting.observed.record import Observed
from simstudy.models.model import Model
from simstudy.study.plugins import Definition

#: The fields of records that are settings of an adapter, since no table holds them.
_FACTS = ("reference_time", "tau", "shape", "mission_time", "fixed_removals")


def refuse_table_options(layout: LayoutOptions, others: Mapping[str, Any]) -> None:
    """Refuse the options that say how a table is read; ``others`` are those beside the layout."""
    usual = vars(LayoutOptions())
    given = [name for name, value in vars(layout).items() if value != usual[name]]
    for name in given + [name for name, value in others.items() if value is not None]:
        raise InputError(
            f"{name} describes a table, and a record is fitted as it stands. Change the record, "
            "or fit its to_frame()."
        )


def choose_and_take(
    record: Any, estimators: Sequence[Definition], settings: Mapping[str, Any]
) -> tuple[list[Method], Observed]:
    """Configure the estimators for a record, and check it."""
    observed: Observed
    if isinstance(record, LifeTest):
        observed = observe_test(_life_test(record), {})
    elif isinstance(record, EventHistory):
        systems = tuple(str(number + 1) for number in range(len(record.end)))
        in_formulas = set(Names.of(settings, estimators).free) & set(record.covariates or ())
        observed = observe_log(_history(record), systems, bool(in_formulas))
    else:
        raise InputError(
            "fit takes one LifeTest or EventHistory. For others, see simstudy.estimator."
        )
    for label in *record.causes, *record.samples, *(record.covariates or ()):
        if "@" in label:
            raise InputError(f"'{label}' holds '@', which marks a time in the names of results.")
    facts = {x.name: getattr(record, x.name) for x in fields(record) if x.name in _FACTS}
    facts = {name: np.asarray(value).tolist() for name, value in facts.items() if value is not None}
    chosen = choose_for_record(observed.dataset, estimators, settings, facts)
    observed = replace(observed, drawn=record.design is not None)
    for method in chosen:
        if getattr(method.facts, "causes", None) not in (None, record.causes):
            raise InputError(
                "a record lists its own causes. Leave out the setting, or change them."
            )
        if observed.drawn and method.adapter.general:
            with naming(method.name):
                _require_stated_model(method, observed, settings)
    return chosen, observed


def _life_test(test: LifeTest) -> LifeTest:
    test.require_possible()
    test = LifeTests.from_datasets([test]).dataset(0)
    if not test.leaving().any():
        raise InputError("the life test has no units.")
    if test.n_below is not None or test.n_above is not None:
        raise InputError("fit cannot use n_below and n_above, but simstudy.estimator can.")
    if test.group_sizes:
        raise InputError("fit cannot use group_sizes that differ, but simstudy.estimator can.")
    return test


def _history(history: EventHistory) -> EventHistory:
    history.require_possible()
    fleet = EventHistories.from_datasets([history]).fleet
    fleet.candidates()  # It refuses a cause that is not listed.
    count = None if fleet.count is None else fleet.count.astype(np.int64)
    return replace(fleet, time=fleet.time.astype(float), end=fleet.end.astype(float), count=count)


def _require_stated_model(method: Method, observed: Observed, settings: Mapping[str, Any]) -> None:
    """Refuse drawn data whose design would add to the model that the settings state.

    The checks, the report and the study know the model from the settings alone.
    """
    target, (key, usual) = method.plugin.target, USUAL[method.adapter.record]
    by_default = key not in keys_named(settings) and method.plugin.settings.get(key) == usual
    drawn, bare = method.batch(observed), method.batch(observed.without_design())
    for each in getattr(target, "candidates", {"": target}).values():
        if hasattr(each, "scheme"):
            as_set = each.model_copy(update={key: None}) if by_default else each
            if _form(as_set.scheme(drawn).model) != _form(each.scheme(bare).model):
                raise InputError(
                    f"fit takes no model from drawn data, and theirs is not the one that it would "
                    f"fit. Give the {key} and any repair, frailty, define, effects or separate in "
                    "settings, or use simstudy.estimator, which takes them from the data."
                )


def _form(model: Model) -> object:
    return list(model.parameters), [(x.laws, x.repair) for x in model.samples or (model,)]
