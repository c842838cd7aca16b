"""The solver against SciPy, on 200 complete samples of 100 from each law of the catalogue."""

from collections import Counter

import numpy as np
import pytest

from simstudy.estimators.general.mle import Mle
from simstudy.generators.lifetimes import LifeTesting
from tests.estimators.general.typed_reference import TypedLikelihood
from tests.models.catalogue import CATALOGUE

SETS, MOST_MISSES, SAME = 200, 2, 1e-4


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
    wide, local = maxima(data), maxima(data, generator.truth, start="truth")
    parameters, counts = data.design.model.parameters, Counter()
    for row, times in enumerate(data.time):
        likelihood = TypedLikelihood(settings, times)
        ends = likelihood.searches(truth, 6 if len(truth) > 2 else 2, rng)
        best = max((end.value for end in ends if end.regular), default=-np.inf)
        if wide.found[row] and not wide.on_bound[row].any():
            point = likelihood.point(parameters.named(parameters.to_bounded(wide.u[row])))
            counts["another value"] += abs(likelihood(point)[0] - wide.value[row]) > SAME
        counts["no estimate"] += not wide.found[row]
        counts["missed"] += best > wide.value[row] + SAME
        counts["regular from the truth"] += ends[0].regular
        same = local.found[row] and abs(local.value[row] - ends[0].value) < SAME
        counts["ends elsewhere"] += ends[0].regular and not same
    print(name, {key: int(count) for key, count in counts.items()})
    assert counts["regular from the truth"] > SETS / 4
    assert max(counts[key] for key in ("missed", "ends elsewhere", "another value")) <= MOST_MISSES
