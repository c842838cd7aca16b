"""The special models of life tests: poly-Weibull risks, and Pareto causes under removals."""

import logging
from collections.abc import Collection
from dataclasses import replace
from typing import Annotated

import numpy as np

from simstudy.contract import Label, OneOrMore, Positive, Settings
from simstudy.data.records.life_test import OR, LifeTest
from simstudy.data.records.masked_pareto import MaskedParetoData, ProgressiveTest
from simstudy.data.records.poly_weibull import LifetimeData, Lifetimes
from simstudy.errors import InputError
from simstudy.fitting.adapters import reshaping
from simstudy.fitting.adapters.adapter import Adapter, CannotExpressError
from simstudy.models.papers.masked_pareto import MAX_CAUSES, MAX_UNITS
from simstudy.models.papers.poly_weibull import Shapes

log = logging.getLogger("simstudy")

_PARTS = {
    "upper": "failures within intervals",
    "entry": "ages at entry",
    "group_size": "groups that leave at their first failure",
}


class LifetimeSettings(Settings):
    """What the table does not hold; as in `Lifetimes`."""

    shape: Shapes | None = None
    mission_time: Positive | None = None


class ProgressiveSettings(Settings):
    """What the table does not hold; as in `ProgressiveTest`."""

    tau: Positive | None = None
    mission_time: Positive | None = None
    causes: Annotated[tuple[Label, ...], OneOrMore] | None = None
    fixed_removals: bool = False


def _require_alike(test: LifeTest, reads: Collection[str]) -> None:
    for name, what in ("covariates", "covariates"), ("sample", "samples"):
        if getattr(test, name) is not None and name not in reads:
            raise CannotExpressError(what, "mle, or fit one group at a time with --where")


def _lifetimes(test: LifeTest, settings: LifetimeSettings, reads: Collection[str]) -> Lifetimes:
    _require_alike(test, reads)
    test = replace(reshaping.plain(test), cause=None, causes=())
    for name, what in _PARTS.items():
        if name in test.columns() and name not in reads:
            raise CannotExpressError(what, "mle --set distribution=weibull")
    test = test if "count" in reads or "weights" in reads else reshaping.one_row_per_unit(test)
    return Lifetimes(**vars(test), **dict(settings))


def _progressive(
    test: LifeTest, settings: ProgressiveSettings, reads: Collection[str]
) -> ProgressiveTest:
    _require_alike(test, reads=())  # A `ProgressiveTest` has no place for them.
    if (tau := settings.tau) is None:
        raise InputError(
            "the Pareto scale, the earliest time at which a unit can fail, is never guessed. "
            "Give it as --set tau=VALUE."
        )
    instead = (
        f"mle --set \"distribution={{survival: '({tau:g}/t)^theta', support: [{tau:g}, .inf]}}\""
    )
    for name in _PARTS.keys() & test.columns().keys():
        raise CannotExpressError(_PARTS[name], instead)
    if (rows := reshaping.progressive(test)) is None:
        raise CannotExpressError("units that left when none failed", instead)
    causes, cause = rows.causes, rows.cause
    if cause is None or not causes:
        causes, cause = ("1",), np.full(len(rows.time), "1" if cause is None else "")
        if not cause[0]:
            log.warning(
                "Every cause is masked, so all count as one. Name them with --set causes=1,2."
            )
    if (np.char.find(cause, OR) >= 0).any():
        raise CannotExpressError(
            "a failure with several causes as candidates, but not all", instead
        )
    if len(causes) > MAX_CAUSES or np.max(np.asarray(rows.removed)) > MAX_UNITS:
        raise InputError(f"the limits are {MAX_CAUSES} causes, and {MAX_UNITS:,} units withdrawn.")
    facts = settings.model_dump(exclude={"causes"})
    return ProgressiveTest(rows.time, cause, np.asarray(rows.removed), causes, **facts)


LIFETIMES = Adapter(LifeTest, LifetimeData, "poly_weibull", LifetimeSettings, _lifetimes, "never")
PROGRESSIVE = Adapter(
    LifeTest, MaskedParetoData, "masked_pareto", ProgressiveSettings, _progressive, "named"
)
