"""What the frailty estimators need of a fleet's counts, and say when those tell too little."""

import numpy as np

from simstudy.contract import Ints, Mask
from simstudy.data.records.power_law import PowerLawData

NO_FAILURES = "no failures, so the data do not bound the variance"
NO_EXCESS = "the counts vary no more than without frailty, so the interval is one-sided"


def check_fleet(name: str, data: PowerLawData) -> None:
    """Raise `ValueError` unless there are several systems, all observed until one fixed time."""
    if data.systems < 2:
        raise ValueError(
            f"{name} compares systems and needs at least 2, but there is only one. "
            "Add systems, or use plp_reference."
        )
    if not data.common_end:
        fault = "differ" if data.last_causes is None else "are set by failures"
        raise ValueError(
            f"{name} needs all systems watched until one fixed time, but the end times {fault}. "
            "Cut all logs at one time, or use plp_mle, which allows this but assumes no frailty."
        )


def system_totals(data: PowerLawData) -> Ints:
    """Return each system's failures of all causes, of shape (replications, systems)."""
    totals: Ints = data.system_counts.sum(axis=2)
    return totals


def overdispersed(totals: Ints) -> Mask:
    """Whether the variance of the counts (last axis, divisor m) exceeds their mean.

    Exactly then is the likelihood of a gamma frailty greatest at a variance above 0.
    """
    # Centred on a whole number, the sums are exact wherever the answer is close.
    m = totals.shape[-1]
    failures = totals.sum(axis=-1, keepdims=True)
    squares = np.square(totals - failures // m, dtype=float).sum(axis=-1, keepdims=True)
    excess: Mask = (m * (squares - failures) > (failures % m) ** 2)[..., 0]
    return excess
