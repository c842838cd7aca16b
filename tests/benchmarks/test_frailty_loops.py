import numpy as np
import pytest

from benchmarks.models import frailty
from simstudy.estimators.frailty.fleet import PlpFleet
from simstudy.estimators.frailty.gamma import FrailtyGamma
from simstudy.generators.power_law import PowerLaw


def test_loops_compute_what_the_estimators_do():
    generator, rng = PowerLaw(**frailty.DESIGN), np.random.default_rng(1)
    data = generator.generate(rng, 3).data
    results = PlpFleet().estimate(data) | FrailtyGamma().estimate(data)
    for row, counts in enumerate(data.system_counts):
        log = generator.dataset(data, row, rng)
        beta, alpha = frailty.fleet(counts[:, 1], log.time[log.cause == "2"])
        looped = {"beta_2": beta, "alpha_2": alpha, "eta": frailty.gamma(counts.sum(axis=1))}
        for name, figures in looped.items():
            found = results[name].expanded()
            expected = [found.estimate[row], found.se[row], found.lower[row], found.upper[row]]
            assert figures == pytest.approx(expected, rel=1e-4 if name == "eta" else 1e-9)
