"""The `frailty_dpm` estimator. numba and ArviZ are imported only once it samples."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from simstudy.contract import Count, Curve, Estimate, Fit, Floats, Ints, Real, Settings
from simstudy.data.records.power_law import PowerLawData

from ..coverage_warnings import with_note
from . import panels
from .counts import NO_EXCESS, NO_FAILURES, check_fleet, overdispersed, system_totals

if TYPE_CHECKING:
    from .chains import Sampling

MIN_DRAWS = 100
MAX_SYSTEMS = 100_000
#: The most sweeps of all chains together, and that times the systems.
MAX_SWEEPS = 10**7
MAX_UPDATES = 10**10
#: Unless it is given a length, a fit doubles its chains up to this one.
MOST_DEFAULT_SWEEPS = 160_000

#: Above so many systems and below this mean count, `collapsed` gives more effective draws a second.
_LARGE_FLEET = 200
_SPARSE_MEAN = 2
#: From this mean count on, a system without failures is far in the prior's lower tail.
_IDLE_IS_RARE = 2

_VARIANCES = "eta", "fleet_variance"
_UNBOUNDED = (0.0, np.nan, 0.0, np.inf)
THESE_SYSTEMS = "describes these systems: for their population it may undercover badly"
RAISED = "the prior raises the variance, so the interval may undercover badly (lower prior.p0)"
IDLE = "no failures, so the prior sets the lower limit and the interval may undercover"


class MixturePrior(Settings):
    """The prior of the mixture of normals that the log-frailties follow.

    Attributes
    ----------
    a0, b0
        The concentration is Gamma(shape a0, rate b0).
    d0, p0
        A component's precision tau is Gamma(shape d0, rate d0 p0), so its variance is about p0.
    m0, s0
        A component's mean is Normal(m0, variance 1 / (s0 tau)).
    """

    a0: Annotated[Real, Field(ge=0.1, le=1000)] = 2
    b0: Annotated[Real, Field(ge=0.01, le=1000)] = 2
    d0: Annotated[Real, Field(ge=0.5, le=1000)] = 2
    p0: Annotated[Real, Field(ge=1e-4, le=100)] = 1
    m0: Annotated[Real, Field(ge=-10, le=10)] = 0
    s0: Annotated[Real, Field(ge=1e-3, le=1000)] = 1

    @model_validator(mode="after")
    def _has_few_components(self) -> Self:
        if self.a0 > 100 * self.b0:
            raise ValueError(
                "The mean concentration a0 / b0 is above the limit of 100. Lower a0 or raise b0."
            )
        return self


class FrailtyDpm(Settings):
    """Variance of a fleet's frailties under a Dirichlet-process mixture, by MCMC.

    The posterior of sum((z - 1)^2) / (m - 1), for m frailties z of mean 1, is reported twice: as
    ``fleet_variance``, which it estimates, and as ``eta``, to be judged against the population's.

    Attributes
    ----------
    sampler
        ``softmax`` divides free frailties by their mean. ``collapsed`` has the same posterior, and
        is faster for large, sparse fleets. ``hmc`` is the sampler of Almeida et al., which
        conditions the prior on a mean of 1; on few failures its posterior differs.
    sweeps, burn_in
        The length of each chain, and how much of it is dropped; by default half. Without
        ``sweeps``, `fit` lengthens its chains until they converge, and picks the faster sampler.
    chains, prior
        The number of chains, and the hyperparameters of the mixture.
    """

    name: ClassVar[str] = "frailty_dpm"
    version: ClassVar[int] = 1
    accepts: ClassVar[type] = PowerLawData
    slice_size: ClassVar[int] = 1

    sampler: Literal["softmax", "collapsed", "hmc"] = "softmax"
    sweeps: Count = 10_000
    burn_in: Count | None = None
    chains: Annotated[Count, Field(ge=1, le=100)] = 1
    prior: MixturePrior = MixturePrior()

    @property
    def _has_length(self) -> bool:
        return "sweeps" in self.model_fields_set

    @property
    def _dropped(self) -> int:
        return self.sweeps // 2 if self.burn_in is None else self.burn_in

    @model_validator(mode="after")
    def _has_a_usable_length(self) -> Self:
        if self.sweeps - self._dropped < MIN_DRAWS:
            raise ValueError(
                f"{self.sweeps:,} sweeps with a burn-in of {self._dropped:,} leave fewer than "
                f"{MIN_DRAWS} draws. Raise sweeps or lower burn_in."
            )
        if self.sweeps * self.chains > MAX_SWEEPS:
            raise ValueError(f"sweeps times chains is above the limit of {MAX_SWEEPS:,}.")
        return self

    def check(self, data: PowerLawData) -> None:
        """Refuse one system, unequal ends, and more work than the limits allow."""
        check_fleet(self.name, data)
        if data.systems > MAX_SYSTEMS:
            raise ValueError(
                f"{self.name} takes at most {MAX_SYSTEMS:,} systems, not {data.systems:,}. "
                "Use frailty_gamma."
            )
        if data.systems * self.sweeps * self.chains > MAX_UPDATES:
            raise ValueError(
                f"systems times sweeps times chains is above the limit of {MAX_UPDATES:,}. "
                "Lower sweeps or chains, or use frailty_gamma."
            )

    def estimate(
        self, data: PowerLawData, level: float, rng: np.random.Generator
    ) -> dict[str, Estimate]:
        """Return the posterior mean, SD and equal-tailed interval of the variance."""
        from ..numerics.convergence import Convergence

        self.check(data)
        fleets = system_totals(data)
        table = np.tile(_UNBOUNDED, (len(fleets), 1))
        notes = {NO_FAILURES: fleets.sum(axis=1) == 0}
        for row in np.flatnonzero(fleets.any(axis=1)):
            draws = self._sampling().variance(rng, fleets[row])
            table[row], reasons = _summarise(draws, fleets[row], level)
            for reason, applies in (reasons | Convergence.of(draws).notes).items():
                notes.setdefault(reason, np.zeros(len(fleets), dtype=bool))[row] = applies
        mean, sd, lower, upper = table.T
        return dict.fromkeys(_VARIANCES, Estimate(mean, sd, lower, upper, notes))

    def fit(self, data: PowerLawData, level: float, rng: np.random.Generator) -> Fit:
        """Add the chains' diagnostics, each system's frailty and the frailty density."""
        from ..numerics.convergence import Convergence, autocorrelation, geweke

        self.check(data)
        (totals,) = system_totals(data)
        if not totals.any():
            return Fit(dict.fromkeys(_VARIANCES, Estimate(*_UNBOUNDED, notes={NO_FAILURES: True})))

        for sampling in self._attempts(totals):
            posterior = sampling.posterior(rng, totals)
            convergence = Convergence.of(posterior.variance)
            if not any(convergence.notes.values()):
                break
        draws = posterior.variance
        tails = [(1 - level) / 2, (1 + level) / 2]
        summary, reasons = _summarise(draws, totals, level)
        z = geweke(draws)
        estimates = dict.fromkeys(_VARIANCES, Estimate(*summary, notes=reasons | convergence.notes))
        if not self._has_length:
            estimates["sweeps"] = Estimate(sampling.burn_in + sampling.draws)
        estimates |= {
            "ess": Estimate(convergence.ess),
            "rhat": Estimate(convergence.rhat),
            "geweke_z": Estimate(z[np.argmax(np.abs(z))]),
        }

        group = np.unique(totals, return_inverse=True)[1]
        limits = np.quantile(posterior.frailties, tails, axis=0)
        table = np.array([posterior.frailty_means, posterior.frailties.std(0, ddof=1), *limits])
        grid = panels.density_grid(table)
        densities = np.array([mixture.density(grid) for mixture in posterior.mixtures])
        low, high = np.quantile(densities, tails, axis=0)
        pictures = [
            panels.frailty_panel(table, group),
            panels.count_panel(table, totals),
            panels.density_panel(Curve("mixture", np.exp(grid), densities.mean(axis=0), low, high)),
            *panels.chain_panels(draws, autocorrelation(draws), sampling.burn_in),
        ]
        estimates |= panels.frailty_rows(table, group)
        return Fit(_with_coverage_warnings(estimates, totals), pictures)

    def _attempts(self, totals: Ints) -> Iterator["Sampling"]:
        """Yield the chains that a fit tries in turn, until one set has converged."""
        if self._has_length:
            yield self._sampling()
            return
        systems = len(totals)
        large_and_sparse = systems > _LARGE_FLEET and totals.mean() < _SPARSE_MEAN
        sampler = self.sampler
        if large_and_sparse and "sampler" not in self.model_fields_set:
            sampler = "collapsed"
        most = min(MOST_DEFAULT_SWEEPS, min(MAX_SWEEPS, MAX_UPDATES // systems) // self.chains)
        sweeps = self.sweeps
        while sweeps <= most:
            yield self.model_copy(update={"sampler": sampler, "sweeps": sweeps})._sampling()
            sweeps *= 2

    def _sampling(self) -> "Sampling":
        from .chains import Sampling
        from .samplers.mixture import Hyperparameters

        prior = Hyperparameters(**{key: float(value) for key, value in self.prior})
        kept = self.sweeps - self._dropped
        return Sampling(self.sampler, prior, self.chains, self._dropped, kept)


def _summarise(
    draws: Floats, totals: Ints, level: float
) -> tuple[tuple[float, float, float, float], dict[str, bool]]:
    """Return the mean, SD and interval of the variance, and the note on a one-sided interval."""
    # The prior rules out a variance of 0, so a lower limit would claim frailty even where the
    # counts show none.
    excess = bool(overdispersed(totals))
    if excess:
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
    else:
        lower, upper = 0.0, np.quantile(draws, level)
    summary = float(draws.mean()), float(draws.std(ddof=1)), float(lower), float(upper)
    return summary, {NO_EXCESS: not excess}


def _with_coverage_warnings(estimates: dict[str, Estimate], totals: Ints) -> dict[str, Estimate]:
    """Note the intervals that are known to undercover, given each system's failures."""
    results = with_note(estimates, THESE_SYSTEMS, ["eta"])
    posterior = results["fleet_variance"]
    mean = totals.mean()
    by_moments = (totals.var(ddof=1) - mean) / mean**2
    if 0 < by_moments < np.subtract(posterior.estimate, np.asarray(posterior.se)):
        results = with_note(results, RAISED, _VARIANCES)
    idle = np.flatnonzero((totals == 0) & (mean >= _IDLE_IS_RARE))
    return with_note(results, IDLE, [f"frailty_{system + 1}" for system in idle])
