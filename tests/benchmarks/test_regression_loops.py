"""The loops of the regression benchmark must do the estimator's work, on the same design."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.models import regression
from simstudy.estimators.general.mle import Mle
from simstudy.generators.lifetimes import LifeTesting


@pytest.mark.parametrize("continuous", [False, True])
def test_loops_compute_what_the_estimator_does(continuous):
    settings, rng = regression.study(continuous)["generator"], np.random.default_rng(1)
    del settings["name"]
    data = LifeTesting(**settings).generate(rng, 500).data
    theirs = [regression.draw(rng, continuous) for _ in range(500)]
    ours = (data.time * data.failed * data.covariates["x"]).sum(axis=1)
    assert stats.ks_2samp(ours, [np.prod(each, axis=0).sum() for each in theirs]).pvalue > 0.001
    results = Mle().estimate(data).values()
    for row in range(5):
        test = data.dataset(row)
        columns = test.time, test.failed, test.covariates["x"]
        found = regression.analyse(*(x.repeat(1 if continuous else test.count) for x in columns))
        expected = [[r.estimate[row], r.se[row], r.lower[row], r.upper[row]] for r in results]
        assert_allclose(found, expected, rtol=1e-4, atol=1e-5)
