"""The picture of what periodic replacement costs, with minimal repairs in between."""

from collections.abc import Callable

import numpy as np

from simstudy.contract import Curve, Estimate, Floats, Panel


def cost_panel(
    ratio: float, period: Estimate, end: float, expected: Callable[[Floats], Floats]
) -> Panel:
    """Plot the cost rate (1 + ratio H(t)) / t, and mark the best period with its interval.

    ``expected`` returns H and its two limits, of shape (3, times). Observation ends at ``end``.
    """
    best, lower, upper = (
        np.nan if value is None else float(np.ravel(value)[0])
        for value in (period.estimate, period.lower, period.upper)
    )
    # Near 0 the rate has no limit, and would flatten the rest.
    first, last = (best / 4, 2.5 * best) if best > 0 else (end / 8, 2 * end)
    times = np.linspace(first, last, 80)
    curves = [Curve("cost rate", times, *((1 + ratio * expected(times)) / times))]
    title = f"Cost of periodic replacement, if a repair costs {ratio:g} replacements"
    if best > 0:
        least = (1 + ratio * expected(np.array([best]))[0]) / best
        curves.append(Curve(f"best period, {best:.4g}", [best], least, style="points"))
        if lower < upper:
            ends = np.clip([lower, upper], times[0], times[-1])
            curves.append(Curve("its interval", ends, least.repeat(2), style="dashed"))
    return Panel(title, "replacement period", "replacements' worth per unit of time", curves)
