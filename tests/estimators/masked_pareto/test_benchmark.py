"""The benchmark's loops must do the estimators' work, or its ratios mean nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.models import masked_pareto as benchmark
from simstudy.estimators.masked_pareto import ParetoBayes, ParetoMLE
from simstudy.generators.masked_pareto import MaskedPareto

DESIGN = MaskedPareto(**benchmark.DESIGN)


@pytest.mark.parametrize(
    ("loop", "estimator"),
    [(benchmark.mle, ParetoMLE()), (benchmark.bayes, ParetoBayes(**benchmark.PRIOR))],
)
def test_the_loop_computes_the_same_numbers(loop, estimator, numbers):
    data = DESIGN.generate(np.random.default_rng(1), 40).data
    results = estimator.estimate(data).values()
    rows = zip(data.counts, data.masked, data.exposure, data.withdrawn, data.spared, strict=True)
    for row, statistics in enumerate(rows):
        assert_allclose(loop(*statistics), [numbers(result, row) for result in results], rtol=1e-7)


def test_the_loop_draws_the_same_design():
    size = 4000
    estimates = benchmark.CASES[0].loop(size)[:, :, 0]
    for column, known in zip(estimates.T, ParetoMLE().exact(DESIGN).values(), strict=True):
        assert abs(np.nanmean(column) - known["mean"]) <= 4 * known["empirical_se"] / size**0.5
