"""The rows and pictures in the fit of a frailty model."""

from math import ceil

import numpy as np

from simstudy.contract import Curve, Estimate, Floats, Ints, Panel

_TRACE_POINTS = 1000
_LAGS = 50
_CHAINS_SHOWN = 4


def frailty_rows(table: Floats, group: Ints, note: str | None = None) -> dict[str, Estimate]:
    """Name each system's frailty.

    ``table`` (4, groups) holds estimate, se, lower and upper; ``group`` (systems,) is each
    system's column in it.
    """
    notes = {note: True} if note else None
    rows = [Estimate(value, se, low, high, notes) for value, se, low, high in table.T.tolist()]
    return {f"frailty_{system}": rows[k] for system, k in enumerate(group.tolist(), start=1)}


def frailty_panel(table: Floats, group: Ints) -> Panel:
    """Show each system's frailty with its interval; the arguments are those of `frailty_rows`."""
    estimate, _, lower, upper = table[:, group]
    curves = [
        Curve("frailty", np.arange(1, len(group) + 1), estimate, lower, upper, "points"),
        Curve("average system", [1, len(group)], [1, 1], style="dashed"),
    ]
    return Panel("Frailty of each system", "system", "frailty", curves)


def count_panel(table: Floats, totals: Ints) -> Panel:
    """Show how far the model shrinks each frailty from its count's own ratio towards 1."""
    counts = np.unique(totals)
    estimate, _, lower, upper = table
    curves = [
        Curve("frailty", counts, estimate, lower, upper, "points"),
        Curve("count over the mean", counts, counts / totals.mean(), style="dashed"),
    ]
    return Panel("Frailty against count", "failures of a system", "frailty", curves)


def density_grid(table: Floats) -> Floats:
    """Return log-frailties that span the systems' estimates with a margin."""
    return np.linspace(np.log(table[0].min()) - 3, np.log(table[0].max()) + 1.5, 200)


def density_panel(curve: Curve) -> Panel:
    """Show the density of the log-frailty over the frailty."""
    return Panel("Frailty density", "frailty", "density of log frailty", [curve], log_x=True)


def chain_panels(draws: Floats, autocorrelation: Floats, burn_in: int) -> list[Panel]:
    """Show the trace and autocorrelation, both (chains, draws), of the first few chains."""
    length = draws.shape[1]
    shown = np.arange(0, length, ceil(length / _TRACE_POINTS))
    lags = np.arange(min(_LAGS + 1, length))
    traces, decays = [], []
    for k in range(min(len(draws), _CHAINS_SHOWN)):
        traces.append(Curve(f"chain {k + 1}", burn_in + 1 + shown, draws[k, shown]))
        decays.append(Curve(f"chain {k + 1}", lags, autocorrelation[k, lags]))
    return [
        Panel("Trace of the fleet variance", "sweep", "fleet variance", traces),
        Panel("Autocorrelation of the fleet variance", "lag", "autocorrelation", decays),
    ]
