"""The likelihood of a repair's efficiency often has several maxima."""

import numpy as np
import pytest
from scipy.special import expit

from simstudy.estimators.general.mle import Mle
from simstudy.estimators.general.newton import newton_search
from simstudy.generators.repairable import Repairable

#: type, memory, rho, shape, systems, failures of each
DESIGNS = [
    ("ara", "all", 0.4, 1.8, 1, 15),
    ("ara", "all", 0.4, 1.8, 5, 25),
    ("ara", "all", 0.7, 0.7, 5, 25),
    ("ara", "all", 0.5, 1.1, 5, 25),
    ("ara", 1, 0.9, 1.4, 3, 20),
    ("ara", 1, 0.3, 2.5, 2, 10),
    ("ara", 3, 0.05, 1.5, 5, 25),
    ("ari", 1, 0.5, 2, 5, 25),
    ("ari", "all", 0.3, 2, 2, 12),
]


@np.errstate(all="ignore")
def shortfalls(kind, memory, rho, shape, systems, failures, size):
    """Return how far each fit lies below the best of nine searches, from all over rho's range."""
    data = (
        Repairable(
            intensity="power_law",
            parameters={"shape": shape, "scale": 7.6},
            repair={"type": kind, "rho": rho, "memory": memory},
            systems=systems,
            failures=failures,
        )
        .generate(np.random.default_rng(2), size)
        .data
    )
    problem, best = Mle().problem(data), np.full(size, -np.inf)
    for logit in -7, -4, -2, -1, 0, 1, 2, 4, 7:
        held = Mle(fixed={"rho": expit(logit)})
        start = np.column_stack([held.solve(held.problem(data)).maxima.u, np.full(size, logit)])
        ends = newton_search(problem.likelihood, start, np.arange(size), problem.free.scales)
        best = np.fmax(best, ends.value)
    return best - Mle().solve(problem).maxima.value


@pytest.mark.parametrize(
    ("designs", "size"), [(DESIGNS[:3], 100), pytest.param(DESIGNS, 1000, marks=pytest.mark.slow)]
)
def test_a_higher_maximum_is_seldom_missed_and_never_by_much(designs, size):
    gaps = np.array([shortfalls(*design, size) for design in designs])
    print((gaps > 1e-4).sum(axis=1), gaps.max())
    assert (gaps > 1e-4).mean(axis=1).max() <= 0.02
    assert gaps.max() < 1.92  # so that it lies within the likelihood's own interval
