"""Gamma mixtures against term-by-term sums of SciPy's incomplete gamma function."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import gammainc

from simstudy.estimators.numerics import gamma_mixture


def summed_cdf(shape, weights, x):
    shapes = np.reshape(shape, (-1, 1)) + np.arange(weights.shape[1])
    return np.sum(weights * gammainc(shapes, np.reshape(x, (-1, 1))), axis=1)


def summed_pdf(shape, weights, x):
    shapes = np.reshape(shape, (-1, 1)) + np.arange(weights.shape[1])
    return np.sum(weights * stats.gamma.pdf(np.reshape(x, (-1, 1)), shapes), axis=1)


@pytest.mark.parametrize("shape", [0.05, 1.0, 15.0, 1e5])
@pytest.mark.parametrize("terms", [1, 2, 11, 2001])
@pytest.mark.parametrize("concentration", [0.002, 1.0], ids=["spiky", "even"])
def test_density_and_quantiles_agree_with_the_plain_sum(shape, terms, concentration):
    weights = np.random.default_rng(1).dirichlet(np.full(terms, concentration), 6)
    for p in (1e-6, 0.025, 0.5, 0.975, 0.9999):
        x = gamma_mixture.quantile(shape, weights, p)
        assert_allclose(summed_cdf(shape, weights, x), p, rtol=0, atol=1e-7 * min(p, 1 - p))
        assert_allclose(gamma_mixture.pdf(shape, weights, x), summed_pdf(shape, weights, x), 1e-8)


@given(
    shape=st.floats(0.05, 1e4),
    raw=st.lists(st.floats(0, 1), min_size=1, max_size=30).filter(lambda raw: sum(raw) > 0.01),
    p=st.floats(1e-6, 1 - 1e-6),
)
def test_the_quantile_inverts_any_mixture(shape, raw, p):
    weights = np.array([raw]) / sum(raw)
    x = gamma_mixture.quantile(shape, weights, p)
    assert_allclose(summed_cdf(shape, weights, x), p, rtol=1e-8)


def test_each_row_has_its_own_shape_and_probability_and_ignores_the_others():
    rng = np.random.default_rng(2)
    shape, weights, p = rng.uniform(0.2, 30, 40), rng.dirichlet(np.ones(8), 40), rng.random(40)
    together = gamma_mixture.quantile(shape, weights, p)
    assert_allclose(summed_cdf(shape, weights, together), p, rtol=1e-9)
    alone = [gamma_mixture.quantile(shape[r], weights[[r]], p[r])[0] for r in range(40)]
    assert_array_equal(together, alone)


def test_one_row_of_weights_serves_many_points():
    p = [0, 0.1, 0.9, 1]
    x = gamma_mixture.quantile(2.0, np.array([[0.0, 1.0]]), p)
    assert_allclose(x, stats.gamma.ppf(p, 3))


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_the_central_interval_leaves_equal_tails(level):
    weights = np.random.default_rng(4).dirichlet(np.ones(5), 3)
    lower, upper = gamma_mixture.equal_tailed(1.5, weights, level)
    assert_allclose(summed_cdf(1.5, weights, lower), (1 - level) / 2)
    assert_allclose(summed_cdf(1.5, weights, upper), (1 + level) / 2)


def test_a_row_without_weights_costs_only_itself():
    x = gamma_mixture.quantile(1.0, np.array([[np.nan, np.nan], [1.0, 0.0]]), 0.5)
    assert_allclose(x, [np.nan, np.log(2)])


def test_a_quantile_between_two_distant_modes_is_found():
    weights = np.zeros((1, 2001))
    weights[0, [0, -1]] = 0.5
    assert_allclose(summed_cdf(3, weights, gamma_mixture.quantile(3, weights, 0.5)), 0.5)


@pytest.mark.parametrize("decay", [0.0, 0.05, 0.6, 1.5])
@pytest.mark.parametrize("shape", [0.3, 1.0, 1.2, 8.0])
def test_no_interval_of_the_same_probability_is_shorter_than_the_hpd(shape, decay):
    weights = np.random.default_rng(3).dirichlet(np.full(12, 0.3), 8)
    weights[0] = [0.07, *[0] * 10, 0.93]  # a small mode at 0 that is best left out

    def width(lower, upper):
        return np.exp(-decay * lower) - np.exp(-decay * upper) if decay else upper - lower

    lower, upper = gamma_mixture.hpd(shape, weights, 0.9, decay)
    assert_allclose(summed_cdf(shape, weights, upper) - summed_cdf(shape, weights, lower), 0.9)
    below = np.linspace(0, 0.1, 201)
    for row, found in enumerate(width(lower, upper)):
        rivals = (gamma_mixture.quantile(shape, weights[[row]], p) for p in (below, below + 0.9))
        assert found <= width(*rivals).min() * (1 + 1e-9)


def test_the_hpd_has_equal_density_at_both_limits_or_starts_at_zero():
    weights = stats.binom.pmf(np.arange(2001), 2000, [[0.3], [0.001]])
    lower, upper = gamma_mixture.hpd(4.0, weights, 0.95)
    assert_allclose(summed_pdf(4.0, weights, lower), summed_pdf(4.0, weights, upper), rtol=1e-7)
    assert_allclose(gamma_mixture.hpd(1.0, np.ones((1, 1)), 0.95), [[0], [np.log(20)]])
