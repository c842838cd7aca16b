"""From an estimator's settings and the histories' design to a model."""

from dataclasses import replace
from typing import Any

from simstudy.errors import InputError
from simstudy.generators.causes import parameter_bounds
from simstudy.generators.repairable import ONLY_MINIMAL, RepairKind, history_parameters
from simstudy.laws.estimands import Estimands
from simstudy.records.history import EventHistories

from ..causes import chosen_laws
from .model import HistoryModel


def history_model(
    histories: EventHistories,
    intensity: Any,
    causes: Any,
    repair: RepairKind | None,
    frailty: str | None,
    estimands: Any,
) -> HistoryModel:
    """Take each part of the model from the settings, or else from the design."""
    fleet, design = histories.fleet, histories.design
    labels = ("",) if causes == "pooled" and len(fleet.causes) > 1 else fleet.causes
    drawn = dict(zip(fleet.causes, design.laws, strict=False)) if design else {}
    advice = "Set intensity, for example to power_law."
    laws = chosen_laws(labels, causes, intensity, drawn, advice)

    repair = repair or (design.repair if design else RepairKind())
    has_frailty = (frailty or (design and design.frailty)) == "gamma"
    maintained = fleet.maintenance is not None and bool(design or len(fleet.maintenance.time))
    if maintained:
        repair.check_maintenance()
    if repair.type != "minimal" and "replacement_period" in str(estimands):
        raise InputError(f"{ONLY_MINIMAL}. Give this estimator other estimands.")
    counted = fleet.lower is not None and bool(design or (fleet.lower < fleet.time).any())
    if counted and (maintained or repair.type != "minimal"):
        raise InputError(
            "grouped counts do not say when repairs were made, so they need minimal repair, "
            "without maintenance."
        )

    parameters = history_parameters(
        laws, labels, repair, maintained, fleet.covariates or (), has_frailty
    )
    derived = Estimands(estimands, laws, parameters, labels if len(labels) > 1 else ())
    model = HistoryModel(histories, laws, repair, maintained, has_frailty, derived, ())
    other: list[str] = []  # the parameters that mean something else in the generator
    if design:
        causes_drawn = fleet.causes if len(design.laws) > 1 else ()
        derived.require_apart_from(parameter_bounds(design.laws, causes_drawn))
        for cause, law, own in zip(labels, laws, model.own, strict=True):
            if cause not in drawn or replace(drawn[cause], name=law.name) != law:
                other += list(parameters)[own]
        # Minimal repair is any kind with rho 0, and perfect repair is ARA with rho 1.
        true_kind = design.repair.type
        nested = true_kind == "minimal" or (true_kind, repair.type) == ("perfect", "ara")
        if repair.has_rho and not (nested or repair.type == true_kind):
            other.append("rho")
    return replace(model, comparable=tuple(name for name in parameters if name not in other))
