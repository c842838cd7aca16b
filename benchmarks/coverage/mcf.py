"""The limits of the mean cumulative function, which `fit` gives for any fleet.

A whole fit takes far longer than the curve, so these studies call the curve's own function.
"""

import numpy as np

from benchmarks.coverage import Study, Table
from simstudy import Estimate
from simstudy.fitting.observed.mean_cumulative import mean_cumulative

BETA, END = 1.5, 10
TIMES = {"early": 2, "late": 9}


def draw(rng, systems, alpha=10, first_end=END, eta=0):
    end = np.linspace(first_end, END, systems)
    frailty = rng.gamma(1 / eta, eta, systems) if eta else 1
    system = np.repeat(np.arange(systems), rng.poisson(frailty * alpha * (end / END) ** BETA))
    time = end[system] * rng.random(system.size) ** (1 / BETA)
    return (time, system, end), {name: alpha * (at / END) ** BETA for name, at in TIMES.items()}


def estimate(log, level):
    curve = mean_cumulative(*log).at(np.array([*TIMES.values()]))
    limits = np.where(curve.se > 0, curve.limits(level), np.nan)
    return dict(zip(TIMES, map(Estimate, curve.mean, curve.se, *limits), strict=True))


DESIGNS = {
    "m = 3": {"systems": 3},
    "m = 10": {"systems": 10},
    "m = 50": {"systems": 50},
    "m = 50, alpha = 0.5": {"systems": 50, "alpha": 0.5},
    "m = 20, ends from 1 to 10": {"systems": 20, "first_end": 1},
    "m = 10, eta = 1": {"systems": 10, "eta": 1},
    "m = 50, eta = 5": {"systems": 50, "eta": 5},
}

TABLES = [
    Table(
        "the mean cumulative function",
        {f"At time {time}": name for name, time in TIMES.items()},
        [
            Study(label, {"name": draw, **design}, {"mcf": {"name": estimate}}, 2000)
            for label, design in DESIGNS.items()
        ],
    )
]
