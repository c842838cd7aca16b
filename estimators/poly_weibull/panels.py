"""The picture of a fitted reliability curve beside the data."""

import numpy as np

from simstudy.contract import Curve, Estimate, Floats, Mask, Panel
from simstudy.generators.poly_weibull import LifetimeData

_MOST_STEPS = 1000


def time_grid(data: LifetimeData, points: int) -> Floats:
    """Return times from 0 to a little beyond the data, closer together near 0."""
    return 1.1 * float(data.time.max()) * np.linspace(0, 1, points) ** 1.5


def reliability_panel(title: str, data: LifetimeData, times: Floats, fitted: Estimate) -> Panel:
    """Draw the estimates at ``times``, with their limits, and Kaplan and Meier's curve."""
    model = Curve("Poly-Weibull", times, fitted.estimate, fitted.lower, fitted.upper)
    return Panel(title, "Time", "Reliability", [model, _kaplan_meier(data.time[0], data.failed[0])])


def _kaplan_meier(time: Floats, failed: Mask) -> Curve:
    steps, deaths = np.unique(time[failed], return_counts=True)
    at_risk = len(time) - np.searchsorted(np.sort(time), steps)
    survival = np.r_[1, np.cumprod(1 - deaths / at_risk)]
    x, y = np.r_[0, steps, time.max()], np.r_[survival, survival[-1]]
    shown = np.linspace(0, len(x) - 1, min(len(x), _MOST_STEPS)).round().astype(int)
    return Curve("Kaplan-Meier", x[shown], y[shown], style="step")
