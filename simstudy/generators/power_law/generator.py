"""The `power_law` generator."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import add
from typing import Any, ClassVar

import numpy as np

from simstudy.contract import Batch, Floats, Ints
from simstudy.data.records.causes import cause_tree
from simstudy.data.records.history import EventHistory
from simstudy.data.records.power_law import PowerLawData
from simstudy.errors import InputError
from simstudy.generators.power_law import counts as laws
from simstudy.generators.power_law.counts import Allocation
from simstudy.generators.power_law.erlang import draw_erlang
from simstudy.generators.power_law.events import draw_log, draw_until_failure
from simstudy.generators.power_law.settings import PowerLawSettings
from simstudy.models.papers.power_law import Estimand

# The table of a Poisson law spans about this many SDs.
_TABLE_SDS = 20
# Convolution is quadratic in the tables' length, and too slow beyond this total mean.
_LARGEST_CONVOLVED_MEAN = 1e6


class PowerLaw(PowerLawSettings):
    """Repairable systems with competing power-law causes, and optionally a shared frailty.

    Examples
    --------
    >>> generator = PowerLaw(beta=[1.5, 1], alpha=[6.45, 2.75], end_time=5.5, min_events=2)
    >>> batch = generator.generate(np.random.default_rng(1), 1000)
    >>> batch.data.counts.min(axis=0)
    array([2, 2])
    """

    name: ClassVar[str] = "power_law"
    version: ClassVar[int] = 1

    @property
    def block_size(self) -> int:
        """Enough to hide Python's cost per block; wider ones crowd the cores' shared cache."""
        causes = len(self.beta)
        processes = causes * self.fleet_size
        if not self.common_end:
            rows = min(1024 // causes, 2**17 // processes)  # Bayes estimators integrate row by row
        elif self.active_frailty:
            rows = min(2**14 // causes, 2**18 // processes)
        else:
            rows = min(2**17, max(2**18 // causes, 512), 2**21 // processes)
        return 1 << max(rows.bit_length() - 1, 0)

    def generate(self, rng: np.random.Generator, size: int) -> Batch:
        """Draw the sufficient statistics of ``size`` data sets."""
        truth: dict[str, float | Floats] = dict(self._parameters())
        latent = {}
        if self.failure_truncated:
            data = self._draw_failure_truncated(rng, size)
        elif frailty := self.active_frailty:
            frailties, variance = frailty.draw(rng, size, self.fleet_size)
            data = self._draw_time_truncated(rng, size, frailties)
            truth["fleet_variance"] = variance
            latent = {"frailty": frailties, "fleet_variance": variance}
        else:
            data = self._draw_time_truncated(rng, size, None)
        return Batch(data, truth, latent)

    def dataset(self, data: PowerLawData, row: int, rng: np.random.Generator) -> EventHistory:
        """Draw the failure times of one row, given its statistics."""
        return draw_log(rng, data[row : row + 1], self.planned_ends())

    def truth(self, parameter: str) -> float:
        """Return the true value of a parameter or a derived estimand, at frailty 1."""
        if parameter in (parameters := self._parameters()):
            return parameters[parameter]
        try:
            estimand = Estimand.parse(parameter)
        except ValueError:
            raise KeyError(parameter) from None
        leaves = cause_tree(self.labels).get(estimand.node)
        if leaves is None or (estimand.quantity == "mu" and estimand.node not in self.labels):
            raise KeyError(parameter)
        log_alpha, beta = np.log(self.alpha)[leaves], np.array(self.beta)[leaves]
        terms = estimand.log_terms(log_alpha, beta, self.reference_time)
        with np.errstate(over="ignore"):
            return float(estimand.value(np.logaddexp.reduce(terms)))

    def count_law(self, leaves: Sequence[int]) -> laws.CountLaw | None:
        """Return the law of the total `free_counts` of some causes, if a short table holds it."""
        if self.failure_truncated:
            stops = self._stops()
            if len(leaves) < len(self.beta) or not stops.all():
                return None
            free = int(np.sum(stops - 1))
            return laws.CountLaw(np.array([free]), np.ones(1), free)
        means = [self.expected_counts[leaf] for leaf in leaves]
        if _TABLE_SDS * np.sqrt(sum(means)) > laws.MAX_TERMS:
            return None
        frailty = self.active_frailty
        if frailty and not self.common_end:
            return None
        if frailty and frailty.scaling == "iid":
            if frailty.distribution != "gamma":
                return None
            return laws.negative_binomial(sum(means), self.fleet_size / frailty.variance)
        if self.min_events == 0:
            return laws.poisson(sum(means))
        if len(means) > 1 and sum(means) > _LARGEST_CONVOLVED_MEAN:
            return None
        return reduce(add, [laws.poisson(mean, self.min_events) for mean in means])

    @classmethod
    def from_fit(cls, log: EventHistory, estimates: Mapping[str, float]) -> dict[str, Any]:
        """Return the settings (without ``name``) that mirror a log's design at fitted values.

        ``estimates`` holds ``alpha_<cause>``, and ``beta_<cause>`` or a common ``beta``. An ``eta``
        or ``fleet_variance`` above 0 adds gamma frailties.
        """
        data = PowerLawData.from_datasets([log])
        shape = estimates.get("beta", np.nan)
        beta = [float(estimates.get(f"beta_{cause}", shape)) for cause in log.causes]
        alpha = [float(estimates.get(f"alpha_{cause}", np.nan)) for cause in log.causes]
        for cause, *values in zip(log.causes, beta, alpha, strict=True):
            if not all(0 < value < np.inf for value in values):
                raise InputError(
                    f"cause '{cause}' has no estimate of beta or alpha above 0, so no study can "
                    "mirror this fit. Merge rare causes, or fit plp_mle, which needs one failure."
                )
        ends = np.asarray(log.end, dtype=float)
        settings: dict[str, Any] = {"causes": list(log.causes), "beta": beta, "alpha": alpha}
        if data.last_causes is not None:
            ended = data.last_causes[0] >= 0
            totals = data.system_counts[0].sum(axis=1).tolist()
            stops = [total if stop else None for total, stop in zip(totals, ended, strict=True)]
            settings["failures"] = _one_if_equal(stops)
            ends = np.where(ended, data.end_time, ends)
        # The generator's alpha refers to the latest end, which a log's reference time need not be.
        growth = (ends.max() / data.end_time) ** np.array(beta)
        settings["alpha"] = (growth * alpha).tolist()
        settings |= {"end_time": _one_if_equal(ends.tolist()), "systems": data.systems}
        if (eta := estimates.get("eta", estimates.get("fleet_variance", 0.0))) > 0:
            settings["frailty"] = {"distribution": "gamma", "variance": float(eta)}
        return settings

    def _parameters(self) -> dict[str, float]:
        values: dict[str, float] = {}
        for cause, beta, alpha in zip(self.labels, self.beta, self.alpha, strict=True):
            values |= {f"beta_{cause}": beta, f"alpha_{cause}": alpha}
        if len(set(self.beta)) == 1:
            values["beta"] = self.beta[0]
        if frailty := self.active_frailty:
            return values | {"eta": frailty.variance}
        return values | {"eta": 0.0, "fleet_variance": 0.0}

    def _stops(self) -> Ints:
        """Return the failure that ends each system's observation; 0 where time does."""
        return np.full(self.fleet_size, [stop or 0 for stop in self.failures or [0]])

    def _planned_log_ends(self) -> Floats:
        return np.asarray(np.log(self.planned_ends()) - np.log(self.reference_time))

    def _draw_time_truncated(
        self, rng: np.random.Generator, size: int, frailties: Floats | None
    ) -> PowerLawData:
        exposure = self.exposure()
        counts = np.empty((size, len(self.beta)), dtype=np.int64, order="F")
        for k, mean in enumerate(self.expected_counts):
            if frailties is None or self.min_events:  # with min_events, frailties average 1
                counts[:, k] = laws.draw_poisson(rng, mean, self.min_events, size)
            else:
                weights = frailties if self.common_end else frailties * exposure[:, k]
                counts[:, k] = rng.poisson(self.alpha[k] * weights.sum(axis=1))
        log_ends = None
        if not self.common_end:
            log_ends = np.broadcast_to(self._planned_log_ends(), (size, self.fleet_size))
        return PowerLawData(
            self.labels,
            self.fleet_size,
            self.reference_time,
            counts,
            self._draw_log_sums(rng, counts),
            Allocation(counts, exposure, frailties, seed=int(rng.integers(2**63))),
            log_ends,
        )

    def _draw_failure_truncated(self, rng: np.random.Generator, size: int) -> PowerLawData:
        alpha, beta = np.array(self.alpha), np.array(self.beta)
        stops = self._stops()
        timed = stops == 0
        log_ends = np.tile(self._planned_log_ends(), (size, 1))
        last_causes = np.full(log_ends.shape, -1)
        per_system = np.empty((*log_ends.shape, len(beta)), dtype=np.int64)
        per_system[:, timed] = rng.poisson(
            alpha * self.exposure()[timed], per_system[:, timed].shape
        )
        log_ends[:, ~timed], last_causes[:, ~timed], per_system[:, ~timed] = draw_until_failure(
            rng, stops[~timed], alpha, beta, size
        )
        counts = np.asfortranarray(per_system.sum(axis=1))
        ended = np.sum(last_causes[:, :, None] == np.arange(len(beta)), axis=1)
        log_sums = self._draw_log_sums(rng, counts - ended)
        design = self.labels, self.fleet_size, self.reference_time
        return PowerLawData(*design, counts, log_sums, per_system, log_ends, last_causes)

    def _draw_log_sums(self, rng: np.random.Generator, counts: Ints) -> Floats:
        log_sums = np.empty(counts.shape, order="F")
        for k, beta in enumerate(self.beta):
            np.multiply(draw_erlang(rng, counts[:, k]), 1 / beta, out=log_sums[:, k])
        return log_sums


def _one_if_equal(values: list[Any]) -> Any:
    return values[0] if len(set(values)) == 1 else values
