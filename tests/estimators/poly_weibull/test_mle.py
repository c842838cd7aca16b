from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from simstudy.errors import InputError
from simstudy.estimators.poly_weibull import PolyWeibullMle, newton
from simstudy.estimators.poly_weibull.mle import FEW_FAILURES
from simstudy.generators.poly_weibull import LifetimeData, PolyWeibull

NAMES = "theta_1", "theta_2", "beta_1", "beta_2"


def log_likelihood(scale, shape, time, failed):
    cumulative = (time[:, None] / scale) ** shape
    return np.log((cumulative @ shape / time)[failed]).sum() - cumulative.sum()


@pytest.mark.parametrize("unit", [1, 1e6, 1e-6])
def test_finds_aarsets_local_maximum(outside, one, reasons, unit):
    # As the `reliability` package finds it.
    time = np.loadtxt(outside / "lifetimes" / "aarset.csv", delimiter=",", skiprows=1, usecols=1)
    results = PolyWeibullMle().fit(one(time * unit)).estimates
    found = [results[name].estimate[0] for name in NAMES]
    assert_allclose(found, [61.6627 * unit, 84.9078 * unit, 0.702493, 82.335], 1e-6)
    assert_allclose(results["log_likelihood"].estimate + 50 * np.log(unit), -206.0963, 0, 6e-5)
    assert reasons(results["beta_2"]) == FEW_FAILURES.format(100)  # and no bound is reached


@pytest.mark.parametrize("known", [False, True])
def test_agrees_with_scipy_and_numerical_information(known, numbers):
    generator = PolyWeibull(shape=[4, 0.6], scale=[3, 7], units=80, censoring={"random_mean": 9})
    data = generator.generate(np.random.default_rng(1), 1).data
    results = PolyWeibullMle(known_shapes=known).fit(data, 0.9, [2]).estimates

    def parameters(x):
        return np.exp(x[:2]), np.array([4, 0.6]) if known else np.exp(x[2:])

    def loss(x):
        return -log_likelihood(*parameters(x), data.time[0], data.failed[0])

    def logs(x):
        scale, shape = parameters(x)
        return np.r_[x, np.log(np.sum((2 / scale) ** shape))]

    best = optimize.minimize(loss, np.log([3, 7] if known else [3, 7, 4, 0.6]))
    information = optimize.approx_fprime(
        best.x, lambda x: optimize.approx_fprime(x, loss, 1e-5), 1e-5
    )
    slopes = optimize.approx_fprime(best.x, logs)
    se = np.sqrt(np.diag(slopes @ np.linalg.inv(information) @ slopes.T))
    value, factor = np.exp(logs(best.x)), np.exp(stats.norm.ppf(0.95) * se)
    *expected, (hazard, spread, low, high) = np.c_[
        value, value * se, value / factor, value * factor
    ]
    assert_allclose([numbers(results[name]) for name in NAMES[: len(best.x)]], expected, 1e-3)
    reliability = np.exp([-hazard, -hazard, -high, -low]) * [1, spread, 1, 1]
    assert_allclose(numbers(results["reliability@2"]), reliability, 1e-3)
    assert_allclose(results["log_likelihood"].estimate, -best.fun, 1e-9)


def test_one_risk_is_the_censored_weibull_fit(tied):
    censored = stats.CensoredData.right_censored(tied.time[0], ~tied.failed[0])
    shape, _, scale = stats.weibull_min.fit(censored, floc=0)
    results = PolyWeibullMle(risks=1).estimate(tied)
    assert_allclose(
        [results["beta_1"].estimate[0], results["theta_1"].estimate[0]], [shape, scale], 1e-4
    )


@pytest.mark.parametrize(
    ("known", "size"), [(True, 1000), pytest.param(False, 600, marks=pytest.mark.slow)]
)
def test_intervals_cover_in_large_samples(known, size):
    generator = PolyWeibull(shape=[0.5, 4], scale=[5, 3], units=400, mission_time=2)
    batch = generator.generate(np.random.default_rng(2), size)
    for name, result in PolyWeibullMle(known_shapes=known).estimate(batch.data).items():
        covered = (result.lower <= batch.truth[name]) & (batch.truth[name] <= result.upper)
        assert abs(covered.mean() - 0.95) < 4 * np.sqrt(0.95 * 0.05 / size), name


@pytest.mark.parametrize("known", [False, True])
def test_rows_depend_neither_on_each_other_nor_on_the_order_of_units(known, numbers, reasons):
    design = {"censoring": {"time": 2500}, "mission_time": 500}
    generator = PolyWeibull(shape=[0.5, 2], scale=[750, 3000], units=15, **design)
    data = generator.generate(np.random.default_rng(3), 12).data
    estimator = PolyWeibullMle(known_shapes=known)
    together = estimator.estimate(data)
    for row in range(12):
        single = replace(data, time=data.time[[row], ::-1], failed=data.failed[[row], ::-1])
        for name, alone in estimator.estimate(single).items():
            assert_allclose(numbers(alone), numbers(together[name], row), 1e-5)
            assert reasons(alone) == reasons(together[name], row)


def test_three_risks_are_numbered_as_the_generator_has_them():
    generator = PolyWeibull(shape=[2, 20, 0.4], scale=[3, 3, 30], units=1000)
    results = PolyWeibullMle().estimate(generator.generate(np.random.default_rng(1), 1).data)
    for j, shape in enumerate(generator.shape, 1):
        assert abs(results[f"beta_{j}"].estimate - shape) < 4 * results[f"beta_{j}"].se


def test_tied_data_put_a_shape_at_its_bound(tied, numbers, reasons):
    results = PolyWeibullMle().estimate(tied)
    assert_allclose(numbers(results["beta_2"]), [200, np.nan, np.nan, np.nan])
    assert np.isfinite(numbers(results["theta_2"])).tolist() == [True, False, False, False]
    assert np.isfinite([numbers(results["theta_1"]), numbers(results["beta_1"])]).all()
    assert all("at its bound" in reasons(result) for result in results.values())


@pytest.mark.parametrize(("more", "exceeded"), [([], True), ([0.01, 8.5, 11], False)])
def test_a_local_maximum_says_when_a_bound_is_higher(one, reasons, more, exceeded):
    time = np.array([0.1, 0.5, 1.5, 4, 7, 8, 9, 10, 12, *more])
    results = PolyWeibullMle(shape_bounds=[0.05, 1000]).fit(one(time)).estimates
    spike = optimize.minimize(
        lambda x: -log_likelihood([np.exp(x[0]), 12], [np.exp(x[1]), 1000], time, time > 0), [2, 0]
    )
    assert (-spike.fun > results["log_likelihood"].estimate) == exceeded
    assert reasons(results["beta_2"]).startswith("a local maximum") == exceeded
    assert results["beta_2"].estimate < 20


def test_a_risk_that_is_not_needed_has_no_scale(one, reasons):
    results = PolyWeibullMle(shape=[1, 5]).estimate(one([1, 2, 10], [1, 1, 0], mission_time=3))
    assert_allclose(results["theta_1"].estimate, 13 / 2)
    assert_allclose(results["reliability"].estimate, np.exp(-3 * 2 / 13))
    assert np.isnan(results["theta_2"].estimate)
    assert "without one of the risks" in reasons(results["theta_2"])


def test_risks_that_cannot_be_separated_leave_the_reliability(one, reasons):
    data = one([2, 2.5, 3, 4, 10, 10], [1, 1, 1, 1, 0, 0], mission_time=3)
    results, single = PolyWeibullMle().estimate(data), PolyWeibullMle(risks=1).estimate(data)
    assert np.isnan([results[name].estimate for name in NAMES]).all()
    assert "do not separate" in reasons(results["theta_1"])
    assert_allclose(results["reliability"].estimate, single["reliability"].estimate, 1e-5)


@pytest.mark.parametrize("settings", [{}, {"shape": [1, 2]}])
def test_every_unit_censored_is_a_failure_with_a_reason(one, reasons, settings):
    for result in PolyWeibullMle(**settings).estimate(one([5, 6], False, mission_time=1)).values():
        assert np.isnan(result.estimate)
        assert reasons(result) == "every unit is censored"


def test_non_convergence_is_a_failure_with_a_reason(one, paper_times, reasons, monkeypatch):
    monkeypatch.setattr(newton, "_MAX_STEPS", 1)
    for result in PolyWeibullMle().estimate(one(paper_times)).values():
        assert np.isnan(result.estimate)
        assert "did not converge" in reasons(result)


@given(
    st.lists(st.tuples(st.floats(1e-6, 1e6), st.booleans()), min_size=1, max_size=8),
    st.sampled_from([{}, {"risks": 3}, {"shape": [0.3, 1, 40]}]),
)
def test_any_data_give_numbers_or_a_reason(units, settings):
    time, failed = (np.array([column]) for column in zip(*units, strict=True))
    for result in PolyWeibullMle(**settings).estimate(LifetimeData(time, failed, None, 1)).values():
        explained = any(where[0] for where in result.notes.values())
        assert explained or result.lower <= result.estimate <= result.upper


def test_another_number_of_risks_is_compared_by_reliability_alone(one):
    estimator = PolyWeibullMle(risks=1)
    assert list(estimator.estimate(one([1, 2, 4], shape=(1, 2), mission_time=1))) == ["reliability"]
    with pytest.raises(InputError, match="mission_time"):
        estimator.check(one([1, 2, 4], shape=(1, 2)))


def test_refuses_missing_or_contradictory_shapes(one):
    with pytest.raises(InputError, match="Set shape"):
        PolyWeibullMle(known_shapes=True).check(one([1]))
    with pytest.raises(ValueError, match="number of unknown shapes"):
        PolyWeibullMle(shape=[1, 2], risks=2)
    with pytest.raises(InputError, match="not negative"):
        PolyWeibullMle().fit(one([1]), at=[-1])
