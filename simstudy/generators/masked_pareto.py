"""Masked Pareto risks under progressive censoring, drawn through their sufficient statistics."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from simstudy.contract import (
    Batch,
    Count,
    Floats,
    Ints,
    Label,
    OneOrMore,
    Positive,
    Probability,
    Settings,
)
from simstudy.data.records.masked_pareto import MaskedParetoData, ProgressiveTest, check_times
from simstudy.errors import InputError
from simstudy.generators.removals import check_counts, draw_removals
from simstudy.models.papers.masked_pareto import MAX_FAILURES, MAX_UNITS, PerCause


class GammaPrior(Settings):
    """Independent gamma distributions for the thetas, with shapes ``a`` and rates ``b``."""

    a: PerCause
    b: PerCause

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.a) != len(self.b):
            raise ValueError(f"a has {len(self.a)} values and b {len(self.b)}; give one per cause.")
        return self


class MaskedPareto(Settings):
    """Pareto competing risks with masked causes, under progressive Type-II censoring.

    Attributes
    ----------
    theta
        Each cause's shape: a unit survives it to t > tau with probability (tau / t)^theta.
    prior
        In place of ``theta``: each replication draws its own thetas, and also a uniform removal
        probability unless ``removal_probability`` or ``removals`` is given.
    tau
        The common, known scale.
    units, failures
        The units on test, and the failure at which the test ends.
    removal_probability
        The chance that a unit not needed for the remaining failures is withdrawn after a failure.
    removals
        In place of ``removal_probability``: the number withdrawn after each failure.
    masking
        The chance that a failure's cause is hidden.
    mission_time
        The time of the estimand ``reliability``, which is left out without it.
    causes
        Labels for the causes; 1, 2, ... by default.
    """

    name: ClassVar[str] = "masked_pareto"
    version: ClassVar[int] = 1

    theta: PerCause | None = None
    prior: GammaPrior | None = None
    tau: Positive = 1.0
    units: Annotated[Count, Field(ge=1, le=MAX_UNITS)]
    failures: Annotated[Count, Field(ge=1, le=MAX_FAILURES)]
    removal_probability: Probability | None = None
    removals: Annotated[tuple[Count, ...], OneOrMore] | None = None
    masking: Probability = 0.0
    mission_time: Positive | None = None
    causes: Annotated[tuple[Label, ...], OneOrMore] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.theta is None) == (self.prior is None):
            raise ValueError("give either theta or a prior to draw it from, and not both.")
        count = self._cause_count
        if self.causes is not None and not len(self.causes) == len(set(self.causes)) == count:
            raise ValueError(f"causes must hold {count} different labels, one per theta.")
        if self.removals is None:
            if self.removal_probability is None and self.prior is None:
                raise ValueError("give removal_probability, or a list of fixed removals.")
        elif self.removal_probability is not None:
            raise ValueError("give removal_probability or removals, and not both.")
        check_counts(self.units, self.failures, self.removals)
        check_times(self.tau, self.mission_time)
        return self

    @property
    def _cause_count(self) -> int:
        return len(self.prior.a if self.prior else self.theta or ())

    @property
    def labels(self) -> tuple[str, ...]:
        """The causes' labels, in the order of ``theta``."""
        return self.causes or tuple(str(j + 1) for j in range(self._cause_count))

    @property
    def block_size(self) -> int:
        """Replications per block: fewer for long tests, to keep a block to a few megabytes."""
        return min(8192, 2**19 // (self.failures + self._cause_count))

    def generate(self, rng: np.random.Generator, size: int) -> Batch:
        """Draw the exposure, the causes and the removals, which are independent."""
        theta, p = self._parameters(rng, size)
        total = theta.sum(axis=-1)
        exposure = rng.standard_gamma(self.failures, size) / total
        masked = rng.binomial(self.failures, self.masking, size)
        counts = rng.multinomial(self.failures - masked, theta / total[..., None])
        removals = self._removals(rng, size, p)
        data = MaskedParetoData(
            counts,
            masked,
            exposure,
            withdrawn=self.units - self.failures - removals[:, -1],
            spared=removals @ np.arange(self.failures),
            removals=removals,
            causes=self.labels,
            tau=self.tau,
            mission_time=self.mission_time,
            fixed_removals=p is None,
        )
        truth = {f"theta_{label}": theta.T[j] for j, label in enumerate(self.labels)}
        if p is not None:
            truth["p"] = p
        if self.mission_time is not None:
            truth["reliability"] = (self.tau / self.mission_time) ** total
        return Batch(data, truth)

    def _parameters(
        self, rng: np.random.Generator, size: int
    ) -> tuple[Floats, float | Floats | None]:
        if self.prior is None:
            return np.array(self.theta), self.removal_probability
        # Draws from a very vague prior underflow, and a total of 0 would never fail.
        theta = np.maximum(rng.standard_gamma(self.prior.a, (size, len(self.prior.a))), 1e-100)
        draws_p = self.removals is None and self.removal_probability is None
        return theta / self.prior.b, rng.random(size) if draws_p else self.removal_probability

    def _removals(self, rng: np.random.Generator, size: int, p: float | Floats | None) -> Ints:
        if p is None:
            return np.tile(np.array(self.removals, np.int64), (size, 1))
        return draw_removals(rng, self.units, self.failures, p, size)

    def dataset(
        self, data: MaskedParetoData, row: int, rng: np.random.Generator
    ) -> ProgressiveTest:
        """Draw one replication's failure times and order of causes, given its statistics."""
        removed = data.removals[row]
        at_risk = np.cumsum((removed + 1)[::-1])[::-1]
        # The gaps in log time, each times the number at risk, split the exposure uniformly.
        gaps = data.exposure[row] * rng.dirichlet(np.ones(len(removed))) / at_risk
        with np.errstate(over="ignore"):
            time = self.tau * np.exp(np.cumsum(gaps))
        cause = rng.permutation(
            np.repeat([*data.causes, ""], [*data.counts[row], data.masked[row]])
        )
        return ProgressiveTest(
            time, cause, removed, data.causes, data.tau, data.mission_time, data.fixed_removals
        )

    @classmethod
    def from_fit(cls, dataset: ProgressiveTest, estimates: Mapping[str, float]) -> dict[str, Any]:
        """Return the settings that mirror a real test's design at its fitted values."""
        theta = [float(estimates.get(f"theta_{label}", np.nan)) for label in dataset.causes]
        if not theta or not all(0 < value < np.inf for value in theta):
            raise InputError(
                "a study needs a positive estimate of theta for every cause. "
                "pareto_bayes with loss=mean always gives one."
            )
        data = MaskedParetoData.from_datasets([dataset])
        failures, removals = len(dataset.time), data.removals[0].tolist()
        p = np.nan if dataset.fixed_removals else float(estimates.get("p", np.nan))
        settings = {
            "theta": theta,
            "causes": [str(label) for label in dataset.causes],
            "tau": float(dataset.tau),
            "units": failures + sum(removals),
            "failures": failures,
            **({"removal_probability": p} if 0 <= p <= 1 else {"removals": removals}),
            "masking": int(data.masked[0]) / failures,
        }
        if dataset.mission_time is not None:
            settings["mission_time"] = float(dataset.mission_time)
        return settings
