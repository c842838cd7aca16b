import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.stats import norm

from simstudy.estimators.frailty.chains import MixtureDraw
from simstudy.estimators.frailty.samplers import hmc
from simstudy.estimators.frailty.samplers.mixture import Hyperparameters
from simstudy.models.jit import elementary

PRIOR = Hyperparameters(2.0, 2.0, 2.0, 1.0, 0.0, 1.0)
X = np.array([0.3 - np.log(3), -0.2 - np.log(2), 0.5])
COUNTS, MU, TAU = np.array([[0, 2, 3, 7], [-1, -1, 0.5, 0.5], [0.5, 0.5, 2, 2]])


def place(x):
    b, w = np.empty(len(x)), np.empty(len(x) + 1)
    hmc.place(x, b, w)
    return b, w


def slopes(function, x, step=1e-6):
    return np.array([function(x + h) - function(x - h) for h in step * np.eye(len(x))]) / (2 * step)


def test_hmc_target_and_gradient():
    # The figures are from an independent implementation.
    b, w = place(X)
    gradient = np.zeros(3)
    hmc.kick(gradient, 1.0, b, w, COUNTS, MU, TAU)
    assert np.exp(w) == pytest.approx([1.241290, 0.801297, 1.218410, 0.739003], abs=1e-6)
    assert hmc.log_target(w, COUNTS, MU, TAU) == pytest.approx(-3.224251, abs=1e-6)
    assert gradient == pytest.approx([-4.708211, -2.403573, -3.995206], abs=1e-6)
    assert gradient == pytest.approx(
        slopes(lambda x: hmc.log_target(place(x)[1], COUNTS, MU, TAU), X)
    )


def test_hmc_jacobian_is_the_product_of_the_shares():
    jacobian = slopes(lambda x: np.exp(place(x)[1][:-1]) / 4, X)
    assert np.linalg.det(jacobian) == pytest.approx(np.prod(np.exp(place(X)[1]) / 4))


def test_hmc_coordinates_survive_extreme_frailties():
    w = np.array([-900.0, -40.0, np.log(5), -800.0, -3000.0])
    assert place(hmc.HmcChain(PRIOR, w).x)[1] == pytest.approx(w)


def test_hmc_adapts_during_the_burn_in_only():
    rng, chain = np.random.default_rng(1), hmc.HmcChain(PRIOR, np.zeros(4))
    chain.step = 50.0
    chain.advance(rng, COUNTS, 2000, adapt=True)
    step = chain.step
    moved = np.diff(chain.advance(rng, COUNTS, 4000)) != 0
    assert chain.step == step
    assert moved.mean() == pytest.approx(0.8, abs=0.08)


def test_exp_and_log_are_right_to_rounding():
    x = np.concatenate([np.linspace(-708, 709, 20_001), np.linspace(-1, 1, 2001)])
    exps = np.array([elementary.exp(value) for value in x])
    np.testing.assert_allclose(exps, np.exp(x), rtol=1e-15)
    logs = [elementary.log(value) for value in exps[10:]]
    np.testing.assert_allclose(logs, np.log(exps[10:]), rtol=1e-15)


def test_the_rough_exp_has_eight_digits():
    x = np.linspace(-708, 709, 20_001)
    np.testing.assert_allclose([elementary.rough_exp(value) for value in x], np.exp(x), rtol=4e-9)


@pytest.mark.parametrize(
    ("x", "expected"), [(-np.inf, 0), (-800, 0), (800, np.inf), (np.inf, np.inf), (np.nan, np.nan)]
)
def test_exp_at_the_extremes(x, expected):
    np.testing.assert_equal(elementary.exp(float(x)), expected)
    np.testing.assert_equal(elementary.rough_exp(float(x)), expected)


def test_mixture_density_against_quadrature():
    prior = Hyperparameters(2.0, 2.0, 2.5, 0.7, 0.4, 0.6)
    mixture = MixtureDraw(np.array([3, 1]), np.array([-1, 0.5]), np.array([4, 0.25]), 2.0, prior)
    w, tau = np.linspace(-5, 5, 11), np.linspace(1e-9, 30, 30_001)[:, None]
    gamma = tau**1.5 * np.exp(-2.5 * 0.7 * tau)
    new = trapezoid(gamma * norm.pdf(w, 0.4, np.sqrt((1 + 1 / 0.6) / tau)), axis=0) / gamma.sum()
    expected = (3 * norm.pdf(w, -1, 0.5) + norm.pdf(w, 0.5, 2) + 2 * new) / 6
    assert mixture.density(w) == pytest.approx(expected, rel=1e-5)
