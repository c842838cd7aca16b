"""Whether Markov chains have converged."""

from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats
from numpy.typing import ArrayLike

from simstudy.contract import Floats, Mask

#: The thresholds that Vehtari et al. (2021) recommend.
MAX_RHAT = 1.01
MIN_ESS = 400


@dataclass(frozen=True)
class Convergence:
    """The bulk effective sample size and the rank-normalised split R-hat of one quantity."""

    ess: float
    rhat: float

    @classmethod
    def of(cls, draws: Floats) -> "Convergence":
        """Assess draws of shape (chains, draws)."""
        # ArviZ gives no R-hat for a single chain, so that is passed as its two halves.
        half = draws.shape[1] // 2
        chains = draws if len(draws) > 1 else draws[0, -2 * half :].reshape(2, half)
        with np.errstate(all="ignore"):
            return cls(float(array_stats.ess(draws)), float(array_stats.rhat(chains)))

    @property
    def notes(self) -> dict[str, bool]:
        """Each warning, and whether it applies."""
        return {
            why: bool(applies) for why, applies in convergence_notes(self.ess, self.rhat).items()
        }


def convergence_notes(ess: ArrayLike, rhat: ArrayLike) -> dict[str, Mask]:
    """Return each warning, and where it applies. A chain that never moved has an R-hat of NaN."""
    return {
        f"not converged (R-hat above {MAX_RHAT}); raise sweeps": ~np.less_equal(rhat, MAX_RHAT),
        f"not converged (ESS below {MIN_ESS}); raise sweeps": ~np.greater_equal(ess, MIN_ESS),
    }


def geweke(draws: Floats) -> Floats:
    """Return each chain's z of Geweke (1992): the mean of its first tenth against its last half.

    ArviZ has no such test, but supplies the two means' standard errors.
    """
    length = draws.shape[1]
    early, late = draws[:, : length // 10], draws[:, length // 2 :]
    with np.errstate(all="ignore"):
        errors = [array_stats.mcse(part[:, None, :]) for part in (early, late)]
        z: Floats = (early.mean(axis=1) - late.mean(axis=1)) / np.hypot(*errors)
    return z


def autocorrelation(draws: Floats) -> Floats:
    """Return each chain's autocorrelation at the lags 0, 1, ..."""
    return np.asarray(array_stats.autocorr(draws))
