"""Maximum likelihood, in closed form."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from simstudy.contract import Estimate, Fit, Floats, Mask, Settings, at_time
from simstudy.data.records.masked_pareto import MaskedParetoData

from . import coverage_warnings
from .panels import reliability_panel, time_grid


class ParetoMLE(Settings):
    """Maximum likelihood for masked Pareto risks, with Wald intervals."""

    name: ClassVar[str] = "pareto_mle"
    version: ClassVar[int] = 1
    accepts: ClassVar[type] = MaskedParetoData

    def estimate(self, data: MaskedParetoData, level: float = 0.95) -> dict[str, Estimate]:
        """Estimate each ``theta_<cause>``, and ``p`` and ``reliability`` if the design has them."""
        results = _thetas(data, level)
        if not data.fixed_removals:
            results["p"] = _removal_probability(data, level)
        if data.mission_time is not None:
            results["reliability"] = _reliability(data, data.mission_time, level)
        return results

    def exact(self, generator: object, level: float = 0.95) -> dict[str, dict[str, float]]:
        """Return the true moments of the estimates, given that they exist."""
        from . import exact  # It imports the generator, which a fit of real data does not need.

        return exact.performance(generator)

    def tail_indices(self, generator: object) -> dict[str, dict[float, float]]:
        """Return the orders from which the estimates' moments are infinite, with their chances."""
        from . import exact

        return exact.tail_indices(generator)

    def fit(self, data: MaskedParetoData, level: float = 0.95, at: Sequence[float] = ()) -> Fit:
        """Add the reliability at the times ``at``, and its curve, for one test."""
        extras = {at_time("reliability", time): _reliability(data, time, level) for time in at}
        times = time_grid(data, at)
        band = _reliability(data, times, level)
        panel = reliability_panel(data, "Fitted reliability", times, band.estimate, band)
        return Fit(coverage_warnings.of_wald(self.estimate(data, level) | extras, data), [panel])


def _wald(value: Floats, se: Floats, level: float, notes: dict[str, Mask]) -> Estimate:
    margin = ndtri((1 + level) / 2) * se
    return Estimate(value, se, value - margin, value + margin, notes)


def _total(data: MaskedParetoData) -> tuple[Floats, dict[str, Mask]]:
    """Estimate the sum of the thetas."""
    instant = data.exposure == 0
    notes = {"every failure is at tau, so the likelihood has no maximum": instant}
    return data.failures / np.where(instant, np.nan, data.exposure), notes


def _thetas(data: MaskedParetoData, level: float) -> dict[str, Estimate]:
    total, notes = _total(data)
    failures = data.failures
    counts = data.counts
    if len(data.causes) == 1:
        counts = failures[:, None]
        notes["only one cause is named, so it is given the masked failures"] = data.masked > 0
    seen = np.einsum("rk->r", counts)
    hidden = seen == 0
    seen = np.where(hidden, np.nan, seen)
    results = {}
    for label, count in zip(data.causes, counts.T, strict=True):
        share = count / seen
        se = total * np.sqrt(share**2 / failures + share * (1 - share) / seen)
        reasons = notes | {
            "every cause is masked": hidden,
            "cause never seen: the estimate is 0 and its interval has no width": share == 0,
        }
        results[f"theta_{label}"] = _wald(total * share, se, level, reasons)
    return results


def _removal_probability(data: MaskedParetoData, level: float) -> Estimate:
    chances = data.withdrawn + data.spared
    trials = np.where(chances == 0, np.nan, chances)
    p = data.withdrawn / trials
    notes = {
        "no unit could be withdrawn before the last failure": chances == 0,
        "the estimate is 0 or 1 and its interval has no width": (p == 0) | (p == 1),
    }
    return _wald(p, np.sqrt(p * (1 - p) / trials), level, notes)


def _reliability(data: MaskedParetoData, time: float | Floats, level: float) -> Estimate:
    total, notes = _total(data)
    hazard = total * np.log(np.maximum(time / data.tau, 1))
    value = np.exp(-hazard)
    return _wald(value, value * hazard / np.sqrt(data.failures), level, notes)
