"""The methods of moments and of L-moments against closed forms and SciPy's moments."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.errors import InputError
from simstudy.estimators.general.moments import NO_MOMENT, NO_SOLUTION, LMoments, Moments
from simstudy.generators.lifetimes import LifeTesting

TIMES = np.array([0.3, 0.7, 0.9, 1.2, 1.6, 2.4, 2.5, 4.0, 9.5])


def estimates(found):
    return [row.estimate for row in found.values()][:-3]


def l_moments(x):
    """Those of the first three orders, as means over all pairs and triples."""
    x = np.sort(x)
    i, j, k = np.indices([len(x)] * 3)
    triples = (x[k] - 2 * x[j] + x[i])[(i < j) & (j < k)]
    return x.mean(), np.abs(x - x[:, None]).sum() / len(x) / (len(x) - 1) / 2, triples.mean() / 3


@given(st.integers(0, 99), st.sampled_from([0.3, 2, 500]), st.sampled_from([1e-8, 1, 1e8]))
def test_the_gamma_law_has_its_closed_form_in_any_unit(seed, shape, unit):
    x = unit * np.random.default_rng(seed).gamma(shape, size=(1, 12))
    found = Moments(distribution="gamma").estimate(LifeTests(x, x > 0))
    assert found["shape"].estimate == pytest.approx(x.mean() ** 2 / x.var(), rel=1e-6)
    assert found["rate"].estimate == pytest.approx(x.mean() / x.var(), rel=1e-6)


LAWS = {
    "weibull_3": lambda shape, scale, start: stats.weibull_min(shape, start, scale),
    "lomax": lambda shape, rate: stats.lomax(shape, scale=1 / rate),
    "inverse_weibull": lambda shape, scale: stats.invweibull(shape, scale=scale),
    "logistic": stats.logistic,
    "pareto": lambda shape, scale: stats.pareto(shape, scale=scale),
}


@pytest.mark.parametrize("name", LAWS)
def test_the_fitted_law_has_the_samples_moments(fit, name):
    law = LAWS[name](*(found := estimates(fit(LifeTest(TIMES), Moments, distribution=name))))
    for order in range(1, len(found) + 1):
        assert law.moment(order) == pytest.approx(np.mean(TIMES**order), rel=1e-7)
    law = LAWS[name](*estimates(fit(LifeTest(TIMES), LMoments, distribution=name)))
    polynomials = [[1], [2, -1], [6, -6, 1]][: len(found)]
    own = [
        integrate.quad(lambda p, c=c: law.ppf(p) * np.polyval(c, p), 0, 1)[0] for c in polynomials
    ]
    assert_allclose(own, l_moments(TIMES)[: len(found)], 1e-6)


@pytest.mark.parametrize("largest", [1e2, 1e3, 1e5])
def test_a_root_may_have_a_tail_that_barely_has_a_mean(fit, largest):
    """The log-logistic law's second L-moment is its mean over its shape."""
    times = np.r_[TIMES, largest]
    mean, spread, _ = l_moments(times)
    found = fit(LifeTest(times), LMoments, distribution="loglogistic")
    assert found["shape"].estimate - 1 == pytest.approx(mean / spread - 1, rel=1e-4)


def test_the_support_may_leave_data_out_and_a_held_parameter_spares_a_moment(fit):
    uniform = {"cdf": "t / top", "support": [0, "top"]}
    assert estimates(fit(LifeTest(TIMES), Moments, distribution=uniform)) == [
        pytest.approx(2 * TIMES.mean())
    ]
    held = fit(LifeTest(TIMES), LMoments, distribution="gamma", fixed={"shape": 2})
    assert held["rate"].estimate == pytest.approx(2 / TIMES.mean())


def test_discrete_laws(fit):
    values, count = np.array([0.0, 1, 2, 5, 11]), np.array([4, 3, 3, 2, 1])
    test, x = LifeTest(values, count=count), values.repeat(count)
    assert fit(test, Moments, distribution="geometric")["p"].estimate == pytest.approx(
        1 / (1 + x.mean())
    )
    whole = {"name": "weibull", "discrete": True}
    for method in Moments, LMoments:
        shape, scale = estimates(fit(test, method, distribution=whole))
        k = np.arange(2000)
        above = np.exp(-(((k + 1) / scale) ** shape))
        second = (2 * k + 1) @ above if method is Moments else above @ (1 - above)
        expected = np.mean(x**2) if method is Moments else l_moments(x)[1]
        assert_allclose([above.sum(), second], [x.mean(), expected], 1e-7)


def test_equations_without_a_root_and_a_true_law_without_the_moment():
    """Lomax's law has a coefficient of variation above 1, and for a shape of 1.5 no variance."""
    generator = LifeTesting(distribution="lomax", parameters={"shape": 1.5, "rate": 1}, units=12)
    data = generator.generate(np.random.default_rng(1), 150).data
    found = Moments().estimate(data, truth_of=generator.truth)["shape"]
    squared = data.time.var(axis=1) / data.time.mean(axis=1) ** 2
    assert_array_equal(found.notes[NO_SOLUTION], squared < 1)
    assert_allclose(
        found.estimate, np.where(squared > 1, 2 * squared / (squared - 1), np.nan), 1e-5
    )
    assert found.notes[NO_MOMENT]
    assert not LMoments().estimate(data, truth_of=generator.truth)["shape"].notes[NO_MOMENT]
    alone = Moments().estimate(data.select(slice(7, 9)))["shape"]
    assert_array_equal(alone.estimate, found.estimate[7:9])


def test_each_sample_matches_its_own(fit):
    test = LifeTest(np.r_[TIMES, TIMES**2], sample=np.repeat(["a", "b"], 9), samples=("a", "b"))
    found = fit(test, Moments, distribution="gamma")
    assert found["rate_b"].estimate == pytest.approx(np.mean(TIMES**2) / np.var(TIMES**2))
    with pytest.raises(InputError, match=r"that samples share. List all under separate"):
        fit(test, Moments, distribution="gamma", separate=["rate"])


@pytest.mark.parametrize(
    ("method", "test", "settings", "words"),
    [
        (
            LMoments,
            LifeTest(TIMES),
            {"distribution": {"cdf": "t / (t + s)"}},
            "no finite mean. Use",
        ),
        (
            Moments,
            LifeTest(TIMES),
            {"distribution": "lomax", "fixed": {"shape": 0.9}},
            "no finite mean",
        ),
        (
            Moments,
            LifeTest(TIMES),
            {"distribution": {"cdf": "(1 - (1 + t / s)^-1.5)^k"}},
            "no finite moment of order 2. Use l_moments",
        ),
        (Moments, LifeTest(TIMES, TIMES < 5), {"distribution": "gamma"}, "Use mle, spacings or"),
        (Moments, LifeTest(TIMES, group_size=2), {"distribution": "gamma"}, "cannot use groups"),
    ],
)
def test_refusals(fit, method, test, settings, words):
    with pytest.raises(InputError, match=words):
        fit(test, method, **settings)
