from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from simstudy.errors import InputError
from simstudy.estimators.poly_weibull import PolyWeibullBayes, Posterior
from simstudy.generators.poly_weibull import LifetimeData, Lifetimes, PolyWeibull


def test_fit_of_the_papers_example(one, paper_times, paper_prior, numbers):
    fit = PolyWeibullBayes(**paper_prior, shape=[0.5, 2]).fit(one(paper_times), at=[0, 500])
    results = fit.estimates
    assert_allclose(numbers(results["theta_1"]), [1002.5913, 439.7363, 442.589, 2108.368], 0, 6e-4)
    assert_allclose(numbers(results["theta_2"]), [2466.8547, 887.4634, 1508.009, 4596.539], 0, 6e-4)
    assert_allclose(results["correlation_1_2"].estimate, -0.1943, 0, 6e-5)
    assert_allclose(results["reliability@500"].estimate, 0.453013, 0, 6e-7)
    assert_allclose(numbers(results["reliability@0"]), [1, 0, 1, 1], 0, 1e-15)
    assert results["beta_2"].estimate == [2]
    for panel in fit.panels[:2]:
        assert [curve.label for curve in panel.curves] == ["Prior", "Posterior"]
        for curve in panel.curves:
            assert 0.98 < integrate.trapezoid(curve.y, curve.x) < 1.001


def test_the_reliability_picture_has_a_band_and_kaplan_meier(tied):
    estimator = PolyWeibullBayes(shape=[1, 5], prior_mean=[50, 20], prior_sd=[30, 10])
    model, steps = estimator.fit(tied).panels[-1].curves
    assert np.all((model.lower[1:] < model.y[1:]) & (model.y[1:] < model.upper[1:]))
    censored = stats.CensoredData.right_censored(tied.time[0], ~tied.failed[0])
    assert_allclose(steps.y, stats.ecdf(censored).sf.evaluate(steps.x))


@pytest.mark.parametrize(
    ("shape", "a", "b", "design"),
    [
        ([0.5, 2], [15, 1.9], [430, 10_575_000], {"units": 20}),
        ([0.5, 2], [15, 3], [430, 2e7], {"units": 4, "censoring": {"time": 300}}),
        ([0.7, 3, 1], [6, 3, 5], [900, 2e9, 1e4], {"units": 12, "censoring": {"failures": 6}}),
        ([4, 1], [2, 5], [1e12, 5e3], {"units": 10, "censoring": {"random_mean": 1000}}),
    ],
)
@pytest.mark.parametrize("size", [4000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_is_calibrated_when_scales_come_from_the_prior(shape, a, b, design, size):
    generator = PolyWeibull(shape=shape, scale_prior={"a": a, "b": b}, mission_time=500, **design)
    batch = generator.generate(np.random.default_rng(1), size)
    for name, result in PolyWeibullBayes(a=a, b=b).estimate(batch.data, 0.9).items():
        truth = batch.truth[name]
        for missed in result.upper < truth, result.lower > truth:
            assert abs(missed.mean() - 0.05) < 4 * np.sqrt(0.05 * 0.95 / size), name
        errors = result.estimate - truth
        assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(size), name
        if name == "reliability":
            excess = errors**2 - result.se**2
            assert abs(excess.mean()) < 4 * excess.std() / np.sqrt(size)


@pytest.mark.parametrize("quantiles", ["exact", "approximate"])
def test_each_row_is_its_own_posterior(quantiles, numbers):
    # The sizes span both the plain recursion and the one in logs.
    rng, shape, prior = np.random.default_rng(2), (0.5, 2, 1), ([1, 3, 5], [1, 2, 2])
    datasets = [
        Lifetimes(rng.exponential(size=n), rng.random(n) < share, shape, 0.7)
        for n, share in [(9, 0.5), (3, 0), (150, 1), (1, 1), (170, 1)]
    ]
    estimator = PolyWeibullBayes(prior_mean=prior[0], prior_sd=prior[1], quantiles=quantiles)
    results = estimator.estimate(LifetimeData.from_datasets(datasets))
    for row, dataset in enumerate(datasets):
        exact = Posterior.from_moments(shape, *prior).update(dataset.time, dataset.failed)
        limits = exact.quantile([0.025, 0.975], approximate=quantiles == "approximate")
        found = [numbers(results[f"theta_{j}"], row) for j in (1, 2, 3)]
        assert_allclose(found, np.transpose([exact.mean(), exact.sd(), *limits]), 1e-8)
        limits = exact.reliability_quantile(0.7, [0.025, 0.975])
        assert_allclose(numbers(results["reliability"], row)[2:], limits, 1e-8)


@pytest.mark.parametrize("factor", [1e6, 1e-6])
@pytest.mark.parametrize("units", [20, 2000])
def test_the_unit_of_time_does_not_matter(factor, units, numbers):
    generator = PolyWeibull(shape=[0.5, 60], scale=[7, 3], units=units, mission_time=2.9)
    data = generator.generate(np.random.default_rng(3), 1).data
    plain = PolyWeibullBayes(prior_mean=[9, 3], prior_sd=[6, 1]).estimate(data)
    estimator = PolyWeibullBayes(prior_mean=[9 * factor, 3 * factor], prior_sd=[6 * factor, factor])
    scaled = estimator.estimate(replace(data, time=data.time * factor, mission_time=2.9 * factor))
    for name, unit in ("theta_1", factor), ("theta_2", factor), ("reliability", 1):
        expected = unit * np.array(numbers(plain[name]))
        assert_allclose(numbers(scaled[name]), expected, 1e-8, equal_nan=False)


def test_a_hundred_failures_from_four_risks_agree_with_quadrature():
    shape, a = np.array([0.5, 1, 2, 5]), np.array([8, 4, 3, 2])
    scale = np.array([4e3, 3e3, 2e3, 1.5e3])
    b = a * scale**shape
    generator = PolyWeibull(shape=list(shape), scale=list(scale), units=100, mission_time=900)
    data = generator.generate(np.random.default_rng(4), 1).data
    results, time = PolyWeibullBayes(a=list(a), b=list(b)).estimate(data), data.time[0][:, None]
    # B lambda is a gamma variable times shares that sum to 1. Integrate over the shares.
    rate, alpha = b + np.sum(time**shape, axis=0), a.sum() + 100
    nodes, weights = special.roots_legendre(50)
    u, v, w = np.reshape(np.meshgrid(*[(nodes + 1) / 2] * 3), (3, -1))
    share = np.array([u * v, u * (1 - v), (1 - u) * w, (1 - u) * (1 - w)])
    log_density = sum(np.log(row @ share) for row in shape * time ** (shape - 1) / rate)
    log_density += (a - 1) @ np.log(share) + np.log(u * (1 - u))
    weights = special.softmax(log_density + np.log(np.meshgrid(*[weights] * 3)).sum(axis=0).ravel())
    mean = special.poch(alpha, -1 / shape) * ((rate / share.T) ** (1 / shape)).T.dot(weights)
    assert_allclose([results[f"theta_{j}"].estimate[0] for j in (1, 2, 3, 4)], mean, 1e-7)
    limit = -np.log(results["reliability"].lower[0])
    below = weights @ special.gammainc(alpha, limit / (900**shape / rate @ share))
    assert below == pytest.approx(0.975, abs=1e-7)


def test_every_unit_censored_updates_the_prior_and_says_so(one, reasons):
    results = PolyWeibullBayes(a=[3, 3], b=[4, 4], shape=[1, 2]).estimate(one([2, 5], False))
    assert results["theta_1"].estimate == pytest.approx((4 + 7) / 2)
    assert "every unit is censored" in reasons(results["theta_1"])


def test_a_missing_moment_has_a_reason_and_keeps_the_interval(one, numbers, reasons):
    results = PolyWeibullBayes(a=[2, 0.9], b=[1, 1], shape=[0.5, 2]).fit(one([1, 2, 3])).estimates
    assert list(np.isnan(numbers(results["theta_1"]))) == [True, True, False, False]
    assert list(np.isnan(numbers(results["theta_2"]))) == [False, True, False, False]
    assert "mean does not exist" in reasons(results["theta_1"])
    assert "SD does not exist" in reasons(results["theta_2"])


def test_too_many_terms_are_refused_or_explained(one, reasons):
    estimator = PolyWeibullBayes(a=[5] * 10, b=[5] * 10, shape=list(range(1, 11)))
    with pytest.raises(InputError, match="limit is 500,000 terms"):
        estimator.check(one(np.ones(14)))
    result = estimator.estimate(LifetimeData(np.ones((2, 14)), np.arange(14) < [[2], [14]]))
    assert list(np.isnan(result["theta_1"].estimate)) == [False, True]
    assert reasons(result["theta_1"], 1) == "more mixture terms than the limit"


def test_shapes_must_come_from_somewhere_and_match_the_prior(one, paper_prior):
    with pytest.raises(InputError, match="Set shape"):
        PolyWeibullBayes(**paper_prior).check(one([1]))
    data = one([1], shape=(0.5,))
    with pytest.raises(InputError, match="prior is for 2 risks, but the data have 1"):
        PolyWeibullBayes(**paper_prior).check(data)
    results = PolyWeibullBayes(**paper_prior, trim_prior=True).estimate(data)
    assert results["theta_1"].estimate == pytest.approx(431**2 / (15 * 14))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "either as a and b"),
        ({"a": [1, 2], "prior_sd": [1, 2]}, "either as a and b"),
        ({"a": 1, "b": 1, "prior_mean": 1, "prior_sd": 1}, "either as a and b"),
        ({"a": [1, 2], "b": [1]}, "a has 2, b has 1"),
        ({"a": [1, -2], "b": [1, 1]}, "greater than 0"),
        ({"a": [1, 2], "b": [1, 1], "shape": [2, 2]}, "must all differ"),
        ({"prior_mean": 1, "prior_sd": 1e-6}, "prior SD"),
    ],
)
def test_refuses_an_invalid_prior(settings, message):
    with pytest.raises(ValueError, match=message):
        PolyWeibullBayes(**settings)
