"""Lifetimes that end at the first of several Weibull risks, whose cause is not seen."""

from collections.abc import Mapping
from itertools import count, takewhile
from math import comb, isfinite
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from simstudy.contract import Batch, Count, Floats, Positive, Positives, Settings
from simstudy.data.records.poly_weibull import LifetimeData, Lifetimes
from simstudy.errors import InputError
from simstudy.models.papers.poly_weibull import MAX_UNITS, Shapes

# Logarithms are held within this, so that times and scales stay positive and finite.
_LOG_RANGE = 700.0


class Censoring(Settings):
    """When a working unit leaves the test. Kinds may be combined: the earliest applies."""

    time: Positive | None = None
    failures: Annotated[Count, Field(ge=1)] | None = None
    random_mean: Positive | None = None


class ScalePrior(Settings):
    """Independent laws ``scale ** -shape ~ Gamma(a, rate b)``, one for each risk."""

    a: Positives
    b: Positives


class PolyWeibull(Settings):
    """Lifetimes under competing Weibull risks with unseen causes, possibly right-censored.

    Attributes
    ----------
    shape, scale
        Those of each risk.
    scale_prior
        In place of ``scale``: the gamma laws from which each replication draws scale^-shape.
    units, censoring
        The size of the test, and how it ends.
    mission_time
        The time of the estimand ``reliability``.
    """

    name: ClassVar[str] = "poly_weibull"
    version: ClassVar[int] = 1

    shape: Shapes
    scale: Positives | None = None
    scale_prior: ScalePrior | None = None
    units: Annotated[Count, Field(ge=1, le=MAX_UNITS)]
    censoring: Censoring | None = None
    mission_time: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.scale is None) == (self.scale_prior is None):
            raise ValueError(
                "Give either scale or scale_prior. To drop an inherited one, set it to null."
            )
        lists = {"scale": self.scale}
        if self.scale_prior:
            lists = {"scale_prior.a": self.scale_prior.a, "scale_prior.b": self.scale_prior.b}
        for key, values in lists.items():
            if values and len(values) != len(self.shape):
                raise ValueError(
                    f"{key} needs one value for each shape: {len(self.shape)}, not {len(values)}."
                )
        if self.censoring and (self.censoring.failures or 0) > self.units:
            raise ValueError(
                f"censoring.failures is {self.censoring.failures}, more than the {self.units} "
                "units on test. Lower it or raise units."
            )
        return self

    @property
    def block_size(self) -> int:
        """Fewer replications where one is large, or its posterior has many terms."""
        risks = len(self.shape)
        failures = (self.censoring and self.censoring.failures) or self.units
        by_work = max(2**25 // comb(failures + risks, risks), 8)
        return max(min(2**18 // (self.units * risks), by_work, 1024), 1)

    def generate(self, rng: np.random.Generator, size: int) -> Batch:
        """Draw ``size`` life tests. The latent ``cause`` is the risk that would end each unit."""
        shape = np.array(self.shape)
        log_scale = self._log_scales(rng, size)
        # A Weibull time is scale * E ** (1 / shape), and -log E is Gumbel.
        noise = rng.gumbel(size=(len(shape), size, self.units))
        log_times = log_scale.T[:, :, None] - noise / shape[:, None, None]
        life = np.exp(log_times.min(axis=0).clip(-_LOG_RANGE, _LOG_RANGE))
        censored_at = self._censoring_times(life, rng)
        data = LifetimeData(
            np.minimum(life, censored_at), life <= censored_at, self.shape, self.mission_time
        )
        return Batch(data, self._truth(log_scale), {"cause": log_times.argmin(axis=0) + 1})

    def dataset(self, data: LifetimeData, row: int, rng: np.random.Generator) -> Lifetimes:
        """Return one replication."""
        return Lifetimes(data.time[row], data.failed[row], data.shape, data.mission_time)

    @classmethod
    def from_fit(cls, dataset: Lifetimes, estimates: Mapping[str, float]) -> dict[str, Any]:
        """Return settings that mirror a life test's design at fitted values.

        ``estimates`` holds ``theta_1``, ... and, unless the data set has shapes, ``beta_1``, ...
        """
        risks = list(takewhile(lambda j: f"theta_{j}" in estimates, count(1)))
        scale = [float(estimates[f"theta_{j}"]) for j in risks]
        shape = [float(estimates[f"beta_{j}"]) for j in risks if f"beta_{j}" in estimates]
        shape = shape or [float(value) for value in dataset.shape or ()]
        if not risks or len(shape) != len(scale) or not all(map(isfinite, shape + scale)):
            raise InputError(
                "A study needs a finite shape and scale for every risk, and this fit lacks some. "
                "Try fewer risks, or poly_weibull_bayes."
            )
        settings: dict[str, Any] = {"shape": shape, "scale": scale, "units": len(dataset.time)}
        if censoring := _observed_censoring(dataset):
            settings["censoring"] = censoring
        if dataset.mission_time is not None:
            settings["mission_time"] = float(dataset.mission_time)
        return settings

    def _log_scales(self, rng: np.random.Generator, size: int) -> Floats:
        """Shape (size, risks), or (1, risks) when the scales are fixed."""
        if self.scale_prior is None:
            return np.asarray(np.log(np.array([self.scale])))
        a, draws = np.array(self.scale_prior.a), (size, len(self.shape))
        # Gamma(a) = Gamma(a + 1) * U ** (1 / a), whose logarithm cannot underflow for small a.
        log_gamma = np.log(rng.gamma(a + 1, size=draws)) - rng.exponential(size=draws) / a
        log_scale: Floats = (np.log(self.scale_prior.b) - log_gamma) / self.shape
        return log_scale.clip(-_LOG_RANGE, _LOG_RANGE)

    def _censoring_times(self, life: Floats, rng: np.random.Generator) -> Floats:
        plan = self.censoring or Censoring()
        censored_at = np.full(life.shape, plan.time or np.inf)
        if plan.random_mean:
            censored_at = np.minimum(censored_at, rng.exponential(plan.random_mean, life.shape))
        if plan.failures:
            seen = np.where(life <= censored_at, life, np.inf)
            last = np.partition(seen, plan.failures - 1, axis=1)[:, plan.failures - 1]
            censored_at = np.minimum(censored_at, last[:, None])
        return censored_at

    def _truth(self, log_scale: Floats) -> dict[str, float | Floats]:
        truth: dict[str, float | Floats] = {}
        for j, shape in enumerate(self.shape):
            truth[f"theta_{j + 1}"] = self.scale[j] if self.scale else np.exp(log_scale[:, j])
            truth[f"beta_{j + 1}"] = shape
        if self.mission_time is not None:
            log_hazard = (np.log(self.mission_time) - log_scale) * self.shape
            reliability = np.exp(-np.exp(log_hazard.clip(max=_LOG_RANGE)).sum(axis=1))
            truth["reliability"] = float(reliability[0]) if self.scale else reliability
        return truth


def _observed_censoring(dataset: Lifetimes) -> dict[str, float]:
    """Read the censoring plan off the data.

    Units still working at the latest time show the end of the test: after a number of failures
    if one falls at that time, and else at a fixed time. Earlier withdrawals are taken as random.
    """
    time, failed = np.asarray(dataset.time, dtype=float), np.asarray(dataset.failed, dtype=bool)
    at_end = time == time.max()
    survivors, withdrawn = np.sum(~failed & at_end), np.sum(~failed & ~at_end)
    plan: dict[str, float] = {}
    # Among random withdrawals, a single one that happens to be last shows no planned end.
    if survivors == 1 and withdrawn:
        survivors, withdrawn = survivors - 1, withdrawn + 1
    if survivors and np.sum(failed & at_end) == 1:
        plan["failures"] = int(failed.sum())
    elif survivors:
        plan["time"] = float(time.max())
    if withdrawn:
        plan["random_mean"] = float(time.sum() / withdrawn)  # the exponential's MLE
    return plan
