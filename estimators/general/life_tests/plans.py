"""Which methods suit a life test's plan."""

import numpy as np

from simstudy.errors import InputError
from simstudy.models.likelihood.life_tests import weights
from simstudy.models.model import Model

from ..scheme import Scheme
from .scheme import LifeTestScheme

REMOVED = "units that are withdrawn at a failure"
CENSORED = "units that are censored between failures"
INTERVALS, ENTRY = "failures that are seen only at inspections", "units that enter late"
CAUSES = "several causes"
RANKED, RECORDS = "ranked sets", "records"
VARIED = "covariates that differ within a sample"


def require_plan(scheme: Scheme, method: str, *allowed: str) -> LifeTestScheme:
    """Refuse anything but a complete sample of one law, or one with the ``allowed`` features."""
    if not isinstance(scheme, LifeTestScheme):
        raise InputError(f"{method} needs a life test. For repairable systems, use mle.")
    if method == "cox_snell" and any(law.moves for _, law in scheme.model.laws):
        raise InputError("cox_snell needs a support without parameters. Use correction: bootstrap.")
    if method == "cox_snell" and scheme.model.discrete and scheme.tests.group_size > 1:
        raise InputError(
            "cox_snell cannot use groups of a discrete law. Use correction: bootstrap."
        )
    present = features(scheme)
    if unsuited := [feature for feature in present if feature not in allowed]:
        if present == [REMOVED]:
            instead = "mle, spacings or least_squares"
        else:
            right_censored = {*present} <= {REMOVED, CENSORED, RANKED}
            instead = "mle, spacings or rank_regression" if right_censored else "mle"
        if method == "cox_snell":
            instead = "correction: bootstrap"
        elif present == [VARIED]:
            instead += ", or make each level of them a sample"
        elif present == [CAUSES]:
            instead += ", or causes: pooled"
        raise InputError(f"{method} cannot use {unsuited[0]}. Use {instead}.")
    return scheme


def require_continuous(model: Model, method: str) -> None:
    """Refuse a discrete law, whose quantiles move only by jumps."""
    if model.discrete:
        raise InputError(f"{method} needs a continuous law. Use mle or moments.")


def varies(scheme: LifeTestScheme) -> bool:
    """Tell whether the units of a test differ in a covariate that its law reads, or may do so."""
    tests, names = scheme.tests, {name for _, law in scheme.model.laws for name in law.inputs}
    if tests.design:
        return any(tests.design.plan.covariates[name].varies for name in names)
    return any(np.ptp((tests.covariates or {})[name], axis=1).any() for name in names)


def features(scheme: LifeTestScheme) -> list[str]:
    """List how the tests depart from complete samples, or by their plan may."""
    tests = scheme.records
    failing, leaving = weights(tests)
    survivors = (leaving > failing) & (tests.time > scheme.origin)
    alone = survivors & (failing == 0)
    between = (
        ~np.isin(tests.time[r, alone[r]], tests.time[r, failing[r] > 0])
        for r in np.flatnonzero(alone.any(axis=1))
    )
    plan = getattr(tests.design and tests.design.plan, "plan", None)

    def planned(*keys: str) -> bool:
        return any(getattr(plan, key, None) is not None for key in keys)

    others = np.sum([x for x in (tests.n_below, tests.n_above) if x is not None], axis=0)
    found = {
        RECORDS: (others < 0).any(),
        RANKED: (others > 0).any(),
        CAUSES: len(tests.causes) > 1,
        VARIED: varies(scheme),
        INTERVALS: planned("inspections")
        or not (tests.upper is None or np.isnan(tests.upper).all()),
        ENTRY: tests.entry is not None and (tests.entry > 0).any(),
        CENSORED: planned("end_time", "censoring") or any(each.any() for each in between),
        REMOVED: survivors.any(),
    }
    return [feature for feature, present in found.items() if present]
