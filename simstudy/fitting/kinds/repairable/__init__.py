"""The special models of repairable logs: power laws under minimal repair."""

from collections.abc import Collection
from dataclasses import replace
from typing import Annotated

import numpy as np

from simstudy.contract import Label, OneOrMore, Positive, Settings
from simstudy.data.records.causes import cause_tree
from simstudy.data.records.history import EventHistory
from simstudy.data.records.life_test import OR
from simstudy.data.records.power_law import PowerLawData
from simstudy.errors import InputError
from simstudy.fitting.kinds.kind import CannotExpressError, Kind
from simstudy.fitting.kinds.repairable.fitted_fleet import FittedFleet
from simstudy.fitting.kinds.repairable.observed import one_row_each

_GENERAL = "mle --set intensity=power_law"
#: What a model may have no place for, and the estimator that has.
_PARTS = {
    "lower": ("counts within intervals", _GENERAL),
    "covariates": ("covariates", _GENERAL),
    "maintenance": ("preventive maintenance", f"{_GENERAL} repair.type=ara repair.memory=all"),
    "windows": ("a watch that began late or had breaks", f"plp_mle, or {_GENERAL}"),
}


class LogSettings(Settings):
    """What the table does not hold; as in `EventHistory`."""

    causes: Annotated[tuple[Label, ...], OneOrMore] | None = None
    reference_time: Positive | None = None


def _log(log: EventHistory, settings: LogSettings, reads: Collection[str]) -> EventHistory:
    for name, (what, instead) in _PARTS.items():
        if getattr(log, name) is not None and name not in reads:
            raise CannotExpressError(what, instead)
    if not np.isin(log.cause, log.causes).all():
        raise CannotExpressError(
            f"masked failures, which have no cause or several, as in a{OR}b",
            f"{_GENERAL}, or give them a label of their own, such as 'unknown'",
        )
    try:
        cause_tree(log.causes)
    except ValueError as error:
        raise InputError(str(error)) from None
    log = replace(log, reference_time=settings.reference_time)
    return log if "count" in reads else one_row_each(log)


REPAIRABLE = Kind(
    EventHistory,
    PowerLawData,
    "power_law",
    LogSettings,
    _log,
    causes="named",
    stand_in="plp_mle",  # It needs only one failure of each cause.
    model=FittedFleet,
)
