"""The pictures of one fitted test: its reliability beside the data, and the scales' densities."""

import numpy as np

from simstudy.contract import Curve, Estimate, Floats, Panel
from simstudy.data.records.poly_weibull import LifetimeData

from ..kaplan_meier import kaplan_meier
from .mixture import Mixture
from .results import joined


def time_grid(data: LifetimeData, points: int) -> Floats:
    """Return times from 0 to a little beyond the data, closer together near 0."""
    latest = data.time if data.upper is None else np.fmax(data.time, data.upper)
    return 1.1 * float(latest.max()) * np.linspace(0, 1, points) ** 1.5


def reliability_panel(title: str, data: LifetimeData, times: Floats, fits: list[Estimate]) -> Panel:
    """Draw the estimates at ``times``, with their limits, and the Kaplan-Meier curve."""
    fitted = joined(fits)
    model = Curve("Poly-Weibull", times, fitted.estimate, fitted.lower, fitted.upper)
    # Units that entered late say nothing of the ages before, so the curve starts on the model's.
    start = 0.0 if data.entry is None else float(data.entry.min())
    reached = np.interp(start, times, np.asarray(fitted.estimate)) if start else 1.0
    observed = kaplan_meier(data.dataset(0), start, float(reached))
    return Panel(title, "Time", "Reliability", [model, observed])


def density_panels(prior: Mixture, posterior: Mixture) -> list[Panel]:
    """Draw the prior and the posterior density of each scale."""
    laws = {"Prior": prior, "Posterior": posterior}
    # Points over each law's own range, so that a narrow posterior is drawn as finely as its prior.
    ranges = [[law.quantile(p).clip(1e-300, 1e300) for p in (0.001, 0.99)] for law in laws.values()]
    grid = np.sort(np.concatenate([np.geomspace(low, high, 100) for low, high in ranges]), axis=0)
    densities = {label: np.vstack([law.density(x) for x in grid]) for label, law in laws.items()}
    panels = []
    for j, x in enumerate(grid[:, 0].T):
        curves = [
            Curve(label, x, y[:, j], style="dashed" if label == "Prior" else "line")
            for label, y in densities.items()
        ]
        name = f"theta_{j + 1}"
        wide = bool(x[-1] > 100 * x[0])
        panels.append(Panel(f"Prior and posterior of {name}", name, "Density", curves, log_x=wide))
    return panels
