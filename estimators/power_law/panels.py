"""The intensity and reliability curves of one real log, a panel per level of the cause tree."""

from collections.abc import Iterator

import numpy as np

from simstudy.contract import Curve, Estimate, Floats, Panel
from simstudy.data.records.causes import SYSTEM, ancestors, cause_tree
from simstudy.models.papers.power_law import Estimand

from ..costs import cost_panel
from .derived import derive
from .posterior import CountPrior
from .processes import Processes

#: More curves in a panel cannot be told apart.
_MOST_CURVES = 8
#: A reliability below this looks like 0 in a panel.
_VISIBLE_RELIABILITY = 0.02
_MOST_HALVINGS = 40
_GRID = np.linspace(0, 1, 61)[1:]
_AXES = {"intensity": "failures per unit of time", "reliability": "probability of no failure yet"}


def curve_panels(processes: Processes, prior: CountPrior | None, level: float) -> Iterator[Panel]:
    """Yield the panels. The system's curves have pointwise intervals."""
    data = processes.data
    tree = cause_tree(data.causes)
    levels: dict[int, list[str]] = {}
    for node in processes.nodes:
        if not np.isnan(_value(processes, Estimand("reliability", node, data.end_time))):
            levels.setdefault(len(ancestors(node)), []).append(node)

    for quantity, axis in _AXES.items():
        for depth, nodes in sorted(levels.items()):
            commonest = sorted(nodes, key=lambda node: -data.counts[0, tree[node]].sum())
            shown = [node for node in nodes if node in commonest[:_MOST_CURVES]]
            title = quantity.capitalize()
            title += f" by cause, level {depth}" if depth else " of the system"
            if len(shown) < len(nodes):
                title += f" (the {len(shown)} with most failures)"
            times = data.end_time * _GRID
            if quantity == "reliability":  # It falls fastest near 0 if failures are getting rarer.
                times = _horizon(processes, shown) * _GRID**2
            curves = [_curve(processes, quantity, node, times, prior, level) for node in shown]
            if quantity == "reliability":
                curves = [_from_certainty(curve) for curve in curves]
            yield Panel(title, "time", axis, curves)


def period_panel(processes: Processes, estimand: Estimand, period: Estimate, level: float) -> Panel:
    """Return the cost curve of a replacement period, with a band by the delta method."""
    sides = processes.critical_value(level) * np.array([[0], [-1], [1]])

    def expected(times: Floats) -> Floats:
        found = [processes.log_sum(Estimand("reliability", SYSTEM, time)) for time in times]
        logs, errors = np.transpose(found)[0]
        return np.asarray(np.exp(logs + sides * errors))

    with np.errstate(all="ignore"):
        return cost_panel(estimand.time or 0.0, period, processes.data.end_time, expected)


def _curve(
    processes: Processes,
    quantity: str,
    node: str,
    times: Floats,
    prior: CountPrior | None,
    level: float,
) -> Curve:
    estimands = [Estimand(quantity, node, time) for time in times]
    if node != SYSTEM:
        return Curve(node, times, np.array([_value(processes, point) for point in estimands]))
    results = derive(processes, estimands, prior, level).values()
    y, lower, upper = np.array([[r.estimate, r.lower, r.upper] for r in results])[:, :, 0].T
    return Curve("system", times, y, lower, upper)


def _from_certainty(curve: Curve) -> Curve:
    """Start a reliability curve at (0, 1), which needs no estimate."""
    lower, upper = (None if y is None else np.r_[1.0, y] for y in (curve.lower, curve.upper))
    return Curve(curve.label, np.r_[0.0, curve.x], np.r_[1.0, curve.y], lower, upper)


def _horizon(processes: Processes, nodes: list[str]) -> float:
    """Halve the end time while all the reliabilities are near 0, as they mostly are by then."""
    time = processes.data.end_time
    for _ in range(_MOST_HALVINGS):
        halfway = (_value(processes, Estimand("reliability", node, time / 2)) for node in nodes)
        if any(reliability > _VISIBLE_RELIABILITY for reliability in halfway):
            break
        time /= 2
    return time


@np.errstate(all="ignore")
def _value(processes: Processes, estimand: Estimand) -> float:
    return float(estimand.value(processes.log_sum(estimand)[0])[0])
