"""What lies ahead of drawn fleets: the truths against which their forecasts are calibrated."""

import numpy as np

from simstudy.contract import Batch, Floats
from simstudy.generators.repairable.drawing import Explosion, Process
from simstudy.generators.repairable.watches import continued, covariate_factors


def outlook(
    process: Process, batch: Batch, window: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return each fleet's mean number of failures in a window after its ends, and one draw of it.

    The mean is that of minimal repair. A process that explodes has infinitely many.
    """
    fleet, owner, size = batch.data.fleet, batch.data.replication, len(batch.data)
    frailty = batch.latent.get("frailty")
    factors = covariate_factors(fleet.covariates, process.values, frailty is not None)
    factors = factors * (np.ones(len(owner)) if frailty is None else frailty.ravel())
    rise = process.mean_function(fleet.end + window) - process.mean_function(fleet.end)
    try:
        failures = continued(rng, batch.data, process, factors, window)
        count = np.bincount(owner[failures.system], minlength=size).astype(float)
    except Explosion:
        count = np.full(size, np.inf)
    return np.bincount(owner, factors * rise, size).astype(float), count
