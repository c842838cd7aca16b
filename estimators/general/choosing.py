"""The model that an estimator fits: each part from its settings, or else from the data's design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from simstudy.data.records.design import Design
from simstudy.data.records.history import EventHistories
from simstudy.data.records.life_test import LifeTests
from simstudy.errors import InputError, suggest
from simstudy.models.model import SOLE, Laws, Model
from simstudy.models.repairs import RepairKind
from simstudy.models.settings import as_law

from .histories.scheme import HistoryScheme
from .life_tests.scheme import LifeTestScheme


def life_test_scheme(tests: LifeTests, distribution: Any, causes: Any) -> LifeTestScheme:
    """Return life tests with their model. ``causes`` may give each its law, or be "pooled"."""
    if causes == "pooled":
        tests = replace(tests, causes=(), candidates=None)
    advice = "Set distribution, for example to weibull."
    laws = _laws(tests.causes, causes, distribution, tests.design, advice)
    for _, law in laws:
        if law.kind == "mean":
            raise InputError(
                f"{law.name} is an intensity of repairable systems, not a lifetime's law."
            )
    return LifeTestScheme(Model(laws), tests)


def history_scheme(
    histories: EventHistories,
    intensity: Any,
    causes: Any,
    repair: RepairKind | None,
    frailty: str | None,
) -> HistoryScheme:
    """Return event histories with their model."""
    fleet, design = histories.fleet, histories.design
    labels = fleet.causes if len(fleet.causes) > 1 and causes != "pooled" else ()
    if len(fleet.causes) == 1 and isinstance(causes, Mapping):  # it has a label, but no suffix
        intensity, causes = _own_laws(causes, fleet.causes).get(fleet.causes[0], intensity), None
    laws = _laws(labels, causes, intensity, design, "Set intensity, for example to power_law.")
    model = Model(
        laws,
        repair or (design and design.model.repair) or RepairKind(),
        maintained=fleet.maintenance is not None and bool(design or len(fleet.maintenance.time)),
        covariates=tuple(fleet.covariates or ()),
        frailty=frailty == "gamma" if frailty else bool(design and design.model.frailty),
    )
    grouped = fleet.lower is not None and bool(design or (fleet.lower < fleet.time).any())
    if grouped and not model.is_poisson:
        raise InputError(
            "grouped counts do not say when repairs were made, so they need minimal repair, "
            "without maintenance."
        )
    return HistoryScheme(model, histories)


def _laws(
    labels: Sequence[str], causes: Any, common: Any, design: Design | None, advice: str
) -> Laws:
    """Give each cause its law from the setting ``causes``, else ``common``, else the design's."""
    own, true = _own_laws(causes, labels), dict(design.model.laws) if design else {}
    laws = []
    for label in labels or (SOLE,):
        setting = own.get(label, common)
        if (law := true.get(label) if setting is None else as_law(setting)) is None:
            raise InputError(f"nothing says which law to fit. {advice}")
        laws.append((label, law))
    return tuple(laws)


def _own_laws(causes: Any, labels: Sequence[str]) -> Mapping[str, Any]:
    own = causes if isinstance(causes, Mapping) else {}
    for cause in own:
        if cause not in labels:
            raise InputError(f"causes: the data have no cause '{cause}'. {suggest(cause, labels)}")
    return own
