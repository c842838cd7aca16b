"""The loop of the lifetimes benchmark must do the estimator's work, on the same design."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.models import lifetimes
from simstudy.estimators.general.mle import Mle
from simstudy.generators.lifetimes import LifeTesting


def test_the_loop_computes_what_the_estimator_does():
    draw, analyse = lifetimes.draw_weibull, lifetimes.weibull_with_derivatives
    settings, rng = lifetimes.study(lifetimes.WEIBULL)["generator"], np.random.default_rng(1)
    del settings["name"]
    data = LifeTesting(**settings).generate(rng, 1000).data
    assert stats.ks_2samp(data.time[:, -1], [draw(rng)[-1] for _ in range(1000)]).pvalue > 0.001
    results = Mle().estimate(data).values()
    for row in range(10):
        expected = [[r.estimate[row], r.se[row], r.lower[row], r.upper[row]] for r in results]
        assert_allclose(analyse(data.time[row]), expected, rtol=1e-4)
