from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from simstudy.errors import InputError
from simstudy.estimators.poly_weibull import PolyWeibullType2, Posterior, newton
from simstudy.generators.poly_weibull import PolyWeibull

MEAN, SD = [1015.934, 3000.016], [625.264, 1658.283]
ESTIMATOR = PolyWeibullType2(prior_mean=MEAN, prior_sd=SD)


def posterior_at(shape, time, failed=True):
    return Posterior.from_moments(shape, MEAN, SD).update(time, failed)


def test_the_papers_example(one, paper_times, paper_prior, numbers):
    # An independent computation finds (0.832, 0.980), 1.69 above the printed (0.51, 2.02).
    fit = PolyWeibullType2(**paper_prior, shape=[0.5, 2]).fit(one(paper_times), at=[500])
    results = fit.estimates
    shape = [results[name].estimate[0] for name in ("beta_1", "beta_2")]
    assert_allclose(shape, [0.832, 0.980], 0, 6e-4)
    printed = posterior_at([0.51, 2.02], paper_times).log_marginal_likelihood
    assert_allclose(results["log_marginal_likelihood"].estimate - printed, 1.69, 0, 6e-3)

    exact = posterior_at(shape, paper_times)
    expected = np.transpose([exact.mean(), exact.sd(), *exact.quantile([0.025, 0.975])])
    assert_allclose([numbers(results["theta_1"]), numbers(results["theta_2"])], expected, 1e-5)
    assert_allclose(results["reliability@500"].estimate, exact.predictive_reliability(500), 1e-5)
    assert len(fit.panels) == 4
    first = fit.panels[3].curves[0]
    assert first.x[first.y.argmax()] == pytest.approx(shape[0])
    aside = posterior_at([first.x[40], shape[1]], paper_times).log_marginal_likelihood
    assert_allclose(np.log(first.y[40]), aside - exact.log_marginal_likelihood, 1e-6)

    def slope(x):
        return optimize.approx_fprime(
            x, lambda x: posterior_at(x, paper_times).log_marginal_likelihood, 1e-4
        )

    covariance = np.linalg.inv(-optimize.approx_fprime(shape, slope, 1e-4))
    found = [results[name].se[0] for name in ("beta_1", "beta_2")]
    assert_allclose(found, np.sqrt(np.diag(covariance)), 5e-3)


@pytest.mark.parametrize(("size", "points"), [(3, 7), pytest.param(12, 25, marks=pytest.mark.slow)])
def test_no_grid_point_is_higher(size, points):
    generator = PolyWeibull(shape=[0.5, 2], scale=[750, 3000], units=15, censoring={"time": 2500})
    data = generator.generate(np.random.default_rng(1), size).data
    results = ESTIMATOR.estimate(data)
    found = np.transpose([results["beta_1"].estimate, results["beta_2"].estimate])
    axis = np.geomspace(0.1, 50, points)
    for best, time, failed in zip(found, data.time, data.failed, strict=True):
        rivals = [best * [1, 1.01], best / [1.01, 1], *((x, y * 1.001) for x in axis for y in axis)]
        heights = [posterior_at(x, time, failed).log_marginal_likelihood for x in [best, *rivals]]
        assert np.argmax(heights) == 0


def test_recovers_three_shapes_in_any_unit_of_time():
    generator = PolyWeibull(shape=[0.4, 6, 1.2], scale=[30, 3, 5], units=80)
    data = generator.generate(np.random.default_rng(2), 1).data
    found = []
    for unit in 1e-6, 1e6:
        mean = unit * np.array([30, 3, 5])
        estimator = PolyWeibullType2(prior_mean=list(mean), prior_sd=list(mean / 5))
        results = estimator.estimate(replace(data, time=data.time * unit), level=0.9999)
        for j, shape in enumerate(generator.shape, 1):
            assert results[f"beta_{j}"].lower < shape < results[f"beta_{j}"].upper
        found.append([results["beta_2"].estimate, results["theta_1"].estimate / unit])
    assert_allclose(*found, 1e-5)


def test_tied_data_fit_and_a_bound_is_named(tied, numbers, reasons):
    prior = {"prior_mean": [50, 20], "prior_sd": [30, 10]}
    for result in PolyWeibullType2(**prior).estimate(tied).values():
        assert np.isfinite(numbers(result)).all()
        assert reasons(result) == ""
    results = PolyWeibullType2(**prior, shape_bounds=[0.2, 10]).estimate(tied)
    assert_allclose(numbers(results["beta_2"]), [10, np.nan, np.nan, np.nan])
    assert np.isfinite(numbers(results["theta_2"])).tolist() == [True, False, False, False]
    assert np.isfinite(numbers(results["theta_1"])).all()
    assert "at its bound" in reasons(results["theta_1"])


def test_a_risk_that_the_data_never_reach_has_a_flat_likelihood(one, paper_times, reasons):
    estimator = PolyWeibullType2(prior_mean=[800, 1e9], prior_sd=[500, 1e8])
    results = estimator.estimate(one(paper_times))
    assert np.isfinite(results["beta_1"].se)
    assert np.isnan(results["beta_2"].se)
    assert "flat" in reasons(results["beta_2"])


def test_every_unit_censored_is_a_failure_with_a_reason(one, reasons):
    for result in ESTIMATOR.fit(one([5, 6], False), at=[3]).estimates.values():
        assert np.isnan(result.estimate)
        assert reasons(result).startswith("every unit is censored")


def test_non_convergence_is_a_failure_with_a_reason(one, paper_times, reasons, monkeypatch):
    monkeypatch.setattr(newton, "_MAX_STEPS", 1)
    for result in ESTIMATOR.estimate(one(paper_times)).values():
        assert np.isnan(result.estimate)
        assert "did not converge" in reasons(result)


def test_refuses_what_it_cannot_search(one):
    with pytest.raises(InputError, match="no finite SD"):
        PolyWeibullType2(a=[3, 3], b=[1, 1], shape=[0.5, 2]).check(one([1]))
    with pytest.raises(InputError, match="2,000 failures"):
        ESTIMATOR.check(one(np.ones(2001)))
    with pytest.raises(ValueError, match="limit is 4 risks"):
        PolyWeibullType2(prior_mean=[1] * 5, prior_sd=[1] * 5)
    with pytest.raises(ValueError, match="lower bound first"):
        PolyWeibullType2(prior_mean=1, prior_sd=1, shape_bounds=[3, 2])
