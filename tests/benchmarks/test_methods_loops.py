"""The loops of the methods' benchmark must do the estimators' work, on the same design."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.models import methods
from simstudy.generators.lifetimes import LifeTesting
from simstudy.study.plugins import define


@pytest.mark.parametrize("label", methods.METHODS)
def test_loops_compute_what_the_estimator_does(label):
    (law, entry, analyse), rng = methods.METHODS[label], np.random.default_rng(1)
    data = LifeTesting(**methods.LAWS[law], units=methods.UNITS).generate(rng, 20).data
    theirs = np.ravel([methods.DRAWS[law](rng) for _ in range(20)])
    assert stats.ks_2samp(data.time.ravel(), theirs).pvalue > 0.001
    settings = {key: value for key, value in entry.items() if key != "name"}
    found = define("estimator", entry["name"], []).configure(settings).target.estimate(data)
    ours = np.transpose([each.estimate for each in found.values()])
    assert_allclose([analyse(time) for time in data.time[:5]], ours[:5], rtol=2e-5)
