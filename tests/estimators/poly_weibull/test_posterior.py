from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from simstudy.errors import InputError
from simstudy.estimators.poly_weibull import Gompertz, Lomax, Posterior, Weibull
from simstudy.estimators.poly_weibull.prior import match_moments
from simstudy.generators.poly_weibull import PolyWeibull


@pytest.fixture
def example(paper_times, paper_prior):
    return Posterior.from_gamma([0.5, 2], **paper_prior).update(paper_times)


def test_reference_values(example, paper_prior):
    # Berger and Sun's Table 2, to more digits from an independent computation.
    prior = Posterior.from_gamma([0.5, 2], **paper_prior)
    assert_allclose(
        [prior.mean(), prior.sd()], [[1015.934, 3000.016], [625.264, 1658.283]], 0, 6e-4
    )
    assert_allclose(example.mean(), [1002.5913, 2466.8547], 0, 6e-5)
    assert_allclose(example.sd(), [439.7363, 887.4634], 0, 6e-5)
    assert_allclose(example.covariance()[0, 1], -75822.65, 0, 6e-3)
    quantiles = [[442.589, 1508.009], [909.272, 2270.100], [2108.368, 4596.539]]
    assert_allclose(example.quantile([0.025, 0.5, 0.975]), quantiles, 0, 6e-4)
    reliability = example.predictive_reliability([0, 100, 500, 1000, 2000, 3000])
    assert_allclose(reliability, [1, 0.715019, 0.453013, 0.287524, 0.106851, 0.034749], 0, 6e-7)


def test_moment_matched_quantiles(example):
    shape, mean, sd = np.array([0.5, 2]), example.mean(), example.sd()
    a, log_b = match_moments(mean, sd, shape)
    assert_allclose(a, [25.2603, 3.0347], 0, 6e-5)
    expected = (2 * np.exp(log_b) / stats.chi2(2 * a).isf(0.9)) ** (1 / shape)  # their equation 21
    assert_allclose(example.quantile(0.9, approximate=True), expected)

    def iteration(a):  # their equation 19, which only approximates the solution
        top = np.log1p((sd / mean) ** 2) + 2 / shape * np.log1p(-1 / (a * shape - 1))
        return 0.5 + top / np.log1p(-1 / (a * shape - 1) ** 2)

    assert_allclose(optimize.fsolve(lambda a: iteration(a) - a, a), [25.2535, 2.9893], 0, 1e-3)


@given(st.floats(-3, 5), st.floats(-6.9, 4), st.floats(-10, 10))
def test_a_prior_has_the_moments_asked_for(log_shape, log_ratio, log_mean):
    mean, sd = np.exp(log_mean), np.exp(log_mean + log_ratio)
    prior = Posterior.from_moments([np.exp(log_shape)], mean, sd)
    assert_allclose([prior.mean()[0], prior.sd()[0]], [mean, sd], 1e-5)


@pytest.mark.parametrize("risks", [1, 2, 3, 4])
def test_agrees_with_all_assignments_of_failures_to_risks(risks):
    shape, a, b = np.array([[0.5, 2, 1, 3.5], [5, 1.5, 3, 2], [4, 2, 3, 9]])[:, :risks]
    failures, censored = np.array([0.2, 0.9, 0.9, 1.7, 0.4]), np.array([1.0, 2.0])
    rate = b + np.sum(np.r_[failures, censored][:, None] ** shape, axis=0)

    def integral(orders=0, time=0):
        total = 0
        for causes in map(list, product(range(risks), repeat=5)):
            alpha = a + np.bincount(causes, minlength=risks) - orders / shape
            hazards = shape[causes] * failures ** (shape[causes] - 1)
            total += hazards.prod() * np.prod(special.gamma(alpha) / (rate + time**shape) ** alpha)
        return total

    posterior = Posterior.from_gamma(shape, a, b).update(failures).update(censored, False)
    axes, total = np.eye(risks), integral()
    mean = np.array([integral(axis) for axis in axes]) / total
    products = np.array([[integral(j + k) for j in axes] for k in axes]) / total
    assert_allclose(posterior.mean(), mean, 1e-12)
    assert_allclose(posterior.covariance(), products - np.outer(mean, mean), 1e-9)
    assert_allclose(posterior.moment(-1.5)[0], integral(-1.5 * axes[0]) / total, 1e-12)
    assert_allclose(posterior.predictive_reliability(0.8), integral(time=0.8) / total, 1e-12)
    evidence = np.log(total * np.prod(b**a / special.gamma(a)))
    assert_allclose(posterior.log_marginal_likelihood, evidence, 1e-12)


COMPONENTS = {
    Weibull(0.5): (lambda t: 0.5 / np.sqrt(t), np.sqrt, 0.5),
    Weibull(2): (lambda t: 2 * t, np.square, 2),
    Lomax(0.7): (lambda t: 1 / (0.7 + t), lambda t: np.log((0.7 + t) / 0.7), 1),
    Gompertz(0.9): (lambda t: np.exp(0.9 * t), lambda t: np.expm1(0.9 * t) / 0.9, 1),
    Gompertz(-2): (lambda t: np.exp(-2 * t), lambda t: np.expm1(-2 * t) / -2, 1),
}


@pytest.mark.parametrize("pair", [(0, 1), (2, 3), (4, 1)])
def test_agrees_with_quadrature_of_prior_times_likelihood(pair):
    parts = [list(COMPONENTS)[j] for j in pair]
    (h1, big_h1, shape1), (h2, big_h2, shape2) = (COMPONENTS[part] for part in parts)
    time, failed = np.array([0.1, 0.3, 0.8, 1.1, 1.5, 1.5]), np.array([1, 1, 0, 1, 1, 0], bool)
    posterior = Posterior.from_gamma(parts, [7, 4], [9, 10]).update(time, failed)

    def kernel(x, y):
        value = x**6 * y**3 * np.exp(-x * (9 + big_h1(time).sum()) - y * (10 + big_h2(time).sum()))
        return value * np.prod([x * h1(t) + y * h2(t) for t in time[failed]], axis=0)

    nodes, weights = special.roots_legendre(80)
    nodes, weights = (nodes + 1) / 2, weights / 2

    def integral(f=lambda x, y: 1, x_top=6, y_top=lambda x: 6):
        x = x_top * nodes[:, None]
        y = y_top(x) * nodes
        return x_top * weights @ (y_top(x) * f(x, y) * kernel(x, y)) @ weights

    total = integral()
    assert_allclose(posterior.mean()[0], integral(lambda x, y: x ** (-1 / shape1)) / total, 1e-7)
    survival = integral(lambda x, y: np.exp(-x * big_h1(0.6) - y * big_h2(0.6))) / total
    assert_allclose(posterior.predictive_reliability(0.6), survival, 1e-9)
    assert_allclose(integral(x_top=posterior.quantile(0.1)[0] ** -shape1) / total, 0.9, 1e-9)
    for p in 0.025, 0.5, 0.999:
        limit = -np.log(posterior.reliability_quantile(0.6, p))
        inside = integral(
            x_top=limit / big_h1(0.6), y_top=lambda x, c=limit: (c - x * big_h1(0.6)) / big_h2(0.6)
        )
        assert_allclose(inside / total, 1 - p, 0, 2e-8)
    x, y = 1.4**-shape1, 1.9**-shape2
    jacobians = shape1 * x / 1.4, shape2 * y / 1.9
    assert_allclose(posterior.joint_density([1.4, 1.9]), kernel(x, y) * np.prod(jacobians) / total)
    marginal = 6 * weights @ kernel(x, 6 * nodes) * jacobians[0] / total
    assert_allclose(posterior.density([[1.4], [-1]])[:, 0], [marginal, 0])


@pytest.mark.parametrize("time", [1e-6, 0.01, 1, 4])
@pytest.mark.parametrize("a", [(0.3, 0.5), (2, 400)])
def test_reliability_quantiles_when_the_risks_differ_greatly(a, time):
    prior = Posterior.from_gamma([0.5, 2], a, a)
    first, second = (
        stats.gamma(one, scale=time**k / one) for one, k in zip(a, (0.5, 2), strict=True)
    )
    for p in 0.025, 0.9:
        x = -np.log(prior.reliability_quantile(time, p))
        top = second.cdf(x)
        below, _ = integrate.fixed_quad(lambda u, x=x: first.cdf(x - second.ppf(u)), 0, top, n=1000)
        assert below == pytest.approx(1 - p, abs=1e-6)


@given(st.lists(st.tuples(st.floats(1e-3, 1e3), st.booleans()), min_size=1, max_size=12))
def test_updating_one_by_one_in_any_order_gives_the_same(units):
    prior = stepwise = Posterior.from_gamma([0.5, 1, 3], [6, 3, 2], [9, 50, 1e4])
    for time, failed in reversed(units):
        stepwise = stepwise.update(time, failed)
    at_once = prior.update(*zip(*units, strict=True))
    assert_allclose(stepwise.quantile(0.3), at_once.quantile(0.3), 1e-9)
    assert_allclose(stepwise.log_marginal_likelihood, at_once.log_marginal_likelihood, 0, 1e-9)
    assert prior.failures == 0


@pytest.mark.parametrize("shape", [(0.5, 2), (1, 1.01), (0.2, 30)])
def test_two_thousand_failures_agree_with_quadrature(shape):
    generator = PolyWeibull(shape=shape, scale=[750, 3000], units=2000)
    time = np.sort(generator.generate(np.random.default_rng(1), 1).data.time[0])
    prior = Posterior.from_moments(shape, [1000, 3000], [600, 1600])
    posterior, shape = prior.update(time), np.array(shape)
    # With x = log(lambda_1 / lambda_2), the common factor of the lambdas integrates to a gamma.
    rate = np.exp(prior.log_b) + np.sum(time[:, None] ** shape, axis=0)
    hazards, alpha = shape * time[:, None] ** (shape - 1) / rate, prior.a.sum() + 2000
    x = np.linspace(-12, 22, 2500)
    share = special.expit([x, -x])
    log_density = np.log(hazards @ share).sum(axis=0) + prior.a @ np.log(share)
    weights = special.softmax(log_density)
    mean, square = (
        special.poch(alpha, -k) * ((rate[:, None] / share) ** k[:, None] @ weights)
        for k in (1 / shape, 2 / shape)
    )
    assert_allclose(posterior.mean(), mean, 1e-8)
    assert_allclose(posterior.sd(), np.sqrt(square - mean**2), 1e-5)
    limit = -np.log(posterior.reliability_quantile(2500, 0.025))
    below = weights @ special.gammainc(alpha, limit / (2500**shape / rate @ share))
    assert below == pytest.approx(0.975, abs=1e-7)


def test_moments_that_do_not_exist_are_infinite():
    posterior = Posterior.from_gamma([0.5, 2], [2, 0.9], [1, 1]).update([1, 2, 3])
    assert list(np.isinf(posterior.mean())) == [True, False]
    assert np.isinf(posterior.sd()).all()
    assert np.isfinite(posterior.quantile(0.975)).all()
    assert np.isnan(posterior.quantile(0.975, approximate=True)).all()
    # A single risk is known to have caused every failure.
    assert Posterior.from_gamma([1], 0.5, 1).update([1, 2, 3]).mean() == pytest.approx(7 / 2.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: Posterior.from_gamma([2, 2], [1, 1], [1, 1]), "all differ"),
        (lambda p: Posterior.from_gamma([1, 2], [1], [1, 1]), "a needs 2 positive"),
        (lambda p: Posterior.from_gamma([1, 2], [1, 1], [1, 0]), "b needs 2 positive"),
        (lambda p: Posterior.from_moments([1], 1, 1e-9), "prior SD"),
        (lambda p: Weibull(-1), "positive"),
        (lambda p: Lomax(0), "positive"),
        (lambda p: Gompertz(0), "not 0"),
        (lambda p: p.update(0), "above 0"),
        (lambda p: p.update(np.nan, False), "finite"),
        (lambda p: p.update([1, 2, 3], [True, False]), "one for each time"),
        (lambda p: p.update(np.ones(20_000)), "limit is 500,000 terms and 20,000 failures"),
        (lambda p: p.quantile(1), "between"),
        (lambda p: p.density([1, 2, 3]), "last axis"),
    ],
)
def test_refuses_bad_input(example, call, message):
    with pytest.raises(InputError, match=message):
        call(example)
