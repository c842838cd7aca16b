"""Settle what the user left open: the type of record, the estimator, and its model."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simstudy.data.layouts.entries import Entries
from simstudy.data.records.history import EventHistory
from simstudy.data.records.life_test import LifeTest
from simstudy.fitting import configuring
from simstudy.fitting.kinds import LIFETIMES, PROGRESSIVE, REPAIRABLE
from simstudy.fitting.kinds.kind import CannotExpressError, Kind, Observed
from simstudy.fitting.methods import Method
from simstudy.fitting.reading import observe, shown_record
from simstudy.study.plugins import Definition

log = logging.getLogger("simstudy")


def choose_and_read(
    entries: Entries,
    estimators: Sequence[Definition],
    settings: Mapping[str, Any],
    defaults: Mapping[str, Any],
) -> tuple[list[Method], Observed]:
    """Configure the estimators, and read the record that they or the table call for."""
    if not estimators and not configuring.suit_the_power_law(settings):
        estimators = configuring.definitions("mle")
    record = configuring.record_wanted(estimators, settings) or shown_record(entries)
    if record is None:  # To a general estimator bare times are lives, as a log would have an end.
        kinds = [kind for each in estimators for kind in configuring.kinds_accepted(each)]
        record = LifeTest if kinds and not entries.has("system") else EventHistory
    usual: Kind = REPAIRABLE
    if record is LifeTest:
        usual = PROGRESSIVE if entries.has("removed") and "tau" in settings else LIFETIMES

    def configured(default: str) -> list[Method]:
        named = estimators or configuring.definitions(default)
        return configuring.configure(named, usual, settings, defaults)

    general = record is LifeTest or entries.design.covariates
    chosen = configured("mle" if general else "plp_reference")
    if record is LifeTest and all(method.kind.general for method in chosen):
        _refuse_repeated_systems(entries)
    # All estimators share one record, which has the causes if any of them reads that column.
    readers = {"usual"} if "cause" in entries.roles.guessed else {"named", "usual"}
    by_cause = any(method.kind.causes in readers for method in chosen)
    causes = next(filter(None, (getattr(method.facts, "causes", None) for method in chosen)), None)
    observed = observe(entries, record, causes, by_cause)
    if not (estimators or general):
        try:
            REPAIRABLE.dataset(observed.dataset, chosen[0].facts, chosen[0].reads)
        except CannotExpressError:
            chosen = configured("mle")
    return chosen, observed


def _refuse_repeated_systems(entries: Entries) -> None:
    """A unit has one life, unless that is cut into rows from a start to a stop."""
    if entries.has("system") and not entries.has("entry"):
        labels = entries.table.factor(entries.heading("system"))[1]
        if len(labels) < len(entries):
            mend = "Fit it with --set intensity=power_law, in place of a distribution."
            entries.refuse_roles("system", what="a repairable log", mend=mend)


def say_models(chosen: Sequence[Method], settings: Mapping[str, Any]) -> None:
    """Name the law that general estimators fit, if the user did not."""
    named = {part for key in settings for part in key.split(".")[:2]}
    for key in {"distribution", "intensity"} - named:
        if method := next((each for each in chosen if key in each.plugin.settings), None):
            law = np.ravel(method.plugin.settings[key])[0]
            log.info("Fitting %s=%s by %s; --set names others.", key, law, method.plugin.name)


def fits_power_law(method: Method, record: Any) -> bool:
    """Say whether an estimator's model is the plain power law that a log's checks are tests of."""
    if not isinstance(record, EventHistory) or record.maintenance or record.covariates:
        return False
    if not method.kind.general:
        return True
    settings = method.settings
    model = (
        settings.get("intensity"),
        settings.get("repair", "minimal"),
        settings.get("frailty", "none"),
    )
    return model == ("power_law", "minimal", "none") and not method.variant
