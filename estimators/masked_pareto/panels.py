"""The numbers behind the pictures of one fitted test."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, betaln, xlog1py, xlogy

from simstudy.contract import Curve, Estimate, Floats, Panel
from simstudy.data.records.life_test import LifeTest
from simstudy.data.records.masked_pareto import MaskedParetoData

from ..kaplan_meier import kaplan_meier
from ..numerics import gamma_mixture
from .posterior import CredibleInterval, ThetaPosterior

_POINTS = 200


def time_grid(data: MaskedParetoData, at: Sequence[float]) -> Floats:
    """Return times from tau to the last one observed or asked about."""
    last = 2 * data.tau if data.times is None else np.nanmax(data.times)
    return np.geomspace(data.tau, max(last, data.mission_time or 0, *at), _POINTS)


def reliability_panel(
    data: MaskedParetoData, title: str, times: Floats, values: ArrayLike, band: Estimate
) -> Panel:
    """Set a reliability curve and its band beside the Kaplan-Meier estimate."""
    lower, upper = (np.clip(np.asarray(limit), 0, 1) for limit in (band.lower, band.upper))
    curves = [Curve("Pareto model", times, values, lower, upper)]
    if data.times is not None:
        removed = data.removals[0]
        curves.append(kaplan_meier(LifeTest(data.times[0], removed=removed), data.tau))
    return Panel(title, "Time", "Reliability", curves, log_x=bool(times[-1] > 20 * times[0]))


def predictive_panel(
    data: MaskedParetoData, posterior: ThetaPosterior, times: Floats, level: float
) -> Panel:
    """Show the chance that a new unit survives, with the equal-tailed band of the reliability."""
    scale = np.log(times / data.tau)
    predictive = posterior.take(np.zeros(len(times), np.int64)).laplace(scale)
    upper, lower = np.exp(-scale * CredibleInterval(level).total(posterior))
    band = Estimate(predictive, lower=lower, upper=upper)
    return reliability_panel(data, "Predictive reliability", times, predictive, band)


def density_panels(
    data: MaskedParetoData, posterior: ThetaPosterior, a: Floats, b: Floats
) -> list[Panel]:
    """Show each parameter's prior and posterior density, over the range of the posterior."""
    panels = []
    for cause, label in enumerate(data.causes):
        theta = posterior.marginal(cause)
        x = _around(*CredibleInterval(0.999).theta(theta)[:, 0])
        before = b[cause] * gamma_mixture.pdf(a[cause], np.ones((1, 1)), b[cause] * x)
        after = theta.rate * gamma_mixture.pdf(theta.shape, theta.weights, theta.rate * x)
        panels.append(_density_panel(f"theta_{label}", x, before, after))
    if not data.fixed_removals:
        u, v = data.withdrawn[0] + 1, data.spared[0] + 1
        lower, upper = betaincinv(u, v, [0.0005, 0.9995])
        x = _around(lower, upper, largest=1)
        after = np.exp(xlogy(u - 1, x) + xlog1py(v - 1, -x) - betaln(u, v))
        panels.append(_density_panel("p", x, np.ones_like(x), after))
    return panels


def _around(lower: float, upper: float, largest: float = np.inf) -> Floats:
    margin = (upper - lower) / 5
    # The first point is dropped, as a density may be infinite at 0.
    return np.linspace(max(lower - margin, 0), min(upper + margin, largest), _POINTS + 1)[1:]


def _density_panel(parameter: str, x: Floats, prior: Floats, posterior: Floats) -> Panel:
    curves = [Curve("Posterior", x, posterior), Curve("Prior", x, prior, style="dashed")]
    return Panel(f"Prior and posterior of {parameter}", parameter, "Density", curves)
