"""The solver against SciPy, on 200 complete samples of 100 from each law of the catalogue."""

from collections import Counter

import numpy as np
import pytest

from simstudy.estimators.general import solver
from simstudy.estimators.general.mle import Mle
from simstudy.generators.lifetimes import LifeTesting
from tests.estimators.general.typed_reference import LOG_DENSITIES, TypedLikelihood
from tests.models.catalogue import CATALOGUE

SETS, SAME = 200, 1e-4


@np.errstate(all="ignore")
def maxima(data, truth_of=None, **settings):
    estimator = Mle(**settings)
    return estimator.solve(estimator.posed(data, truth_of=truth_of)).maxima


@pytest.mark.slow
@pytest.mark.parametrize("name", CATALOGUE)
def test_the_maxima_are_those_of_scipy(name):
    settings = CATALOGUE[name]
    truth, generator = settings["parameters"], LifeTesting(**settings, units=100)
    data, rng = generator.generate(np.random.default_rng(1), SETS).data, np.random.default_rng(2)
    wide = maxima(data)
    local = maxima(data, generator.truth, start="truth")
    parameters, counts = data.design.model.parameters, Counter()
    for row, times in enumerate(data.time):
        likelihood = TypedLikelihood(settings, times, LOG_DENSITIES.get(name))
        ends = likelihood.searches(truth, 6 if len(truth) > 2 else 2, rng)
        counts["regular from the truth"] += ends[0].regular
        # SciPy may halt on the way to a limit of the family, and is then a little lower.
        gain = local.value[row] - ends[0].value
        same = (-SAME if local.found[row] else 0) < gain < SAME
        counts["ends elsewhere"] += ends[0].regular and not same
        if wide.found[row] and not wide.on_bound[row].any():
            point = likelihood.point(parameters.named(parameters.to_bounded(wide.u[row])))
            counts["another value"] += abs(likelihood(point)[0] - wide.value[row]) > SAME
        counts["no estimate"] += not wide.found[row]
        counts["missed"] += any(end.regular and end.value > wide.value[row] + SAME for end in ends)
    print(name, {key: int(count) for key, count in counts.items()})
    assert counts["regular from the truth"] > SETS / 4
    assert counts["ends elsewhere"] <= SETS / 100
    assert counts["missed"] <= SETS / 100
    assert counts["another value"] == 0


@pytest.mark.parametrize("name", ["Dagum", "Poisson-exponential"])
def test_giving_up_low_restarts_changes_no_estimate(name, monkeypatch):
    """Of these small samples, many have two maxima, or fit best in a distant limit."""
    data = LifeTesting(**CATALOGUE[name], units=25).generate(np.random.default_rng(1), 300).data
    sparing = maxima(data)
    monkeypatch.setattr(solver, "_CONTENDING", np.inf)
    thorough = maxima(data)
    assert 0 < thorough.found.sum() < len(data)
    np.testing.assert_array_equal(sparing.found, thorough.found)
    np.testing.assert_allclose(sparing.value, thorough.value, atol=SAME)
