"""Fits of laws with a threshold, on the real line, and on the whole numbers."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import simstudy
from simstudy import InputError
from simstudy.estimators.general.bayes.estimator import Bayes
from simstudy.estimators.general.minimum_distance import (
    AndersonDarling,
    CramerVonMises,
    LeastSquares,
    Spacings,
)
from simstudy.estimators.general.mle import Mle
from simstudy.generators.lifetimes import LifeTesting
from tests.models.catalogue import law
from tests.models.test_supports import named

SLOW = pytest.mark.slow
TABLES = Path(__file__).parents[2] / "fitting" / "tables"
SHIFTED = law("survival", "exp(-(t - g) / s)", g=10, s=2)
TYPED_WEIBULL = {"cdf": "1-exp(-((t-g)/s)^k)"}


def drawn(settings, size, **more):
    return LifeTesting(**settings, **more).generate(np.random.default_rng(1), size).data


def fitted(table, estimator="mle", **settings):
    found = simstudy.fit(pd.DataFrame(table), estimator, settings=settings)
    return found.set_index("parameter")


def near(values, expected):
    """Tell whether the mean is within 4 Monte Carlo standard errors."""
    return abs(np.mean(values) - expected) < 4 * np.std(values) / math.sqrt(len(values))


def test_the_exponentials_threshold_is_the_first_failure_with_its_exact_bias():
    data = drawn(SHIFTED, 2000, units=10, plan={"failures": 6}, estimands=["mean"])
    found = Mle().estimate(data)
    first = data.time[:, 0]
    exposure = ((data.time - first[:, None]) * (1 + data.removed)).sum(axis=1)
    assert_allclose(found["g"].estimate, first, rtol=1e-12)
    assert_allclose([found["s"].estimate, found["s"].se], [exposure / 6, exposure / 6**1.5], 1e-6)
    assert near(found["g"].estimate - 10, 2 / 10)
    assert near(found["s"].estimate - 2, -2 / 6)
    assert np.isnan(found["g"].lower).all()
    assert found["g"].notes["the maximum is at the edge that the data set to g"].all()
    assert_allclose(found["mean"].se, found["s"].se, rtol=1e-4)


@SLOW
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_maxima_at_either_edge_in_any_unit(unit):
    data = drawn(named("pareto", shape=2, scale=unit), 200, units=8)
    found, first = Mle().estimate(data), data.time[:, :1]
    assert_allclose(found["scale"].estimate, first[:, 0], rtol=1e-11)
    assert_allclose(found["shape"].estimate, 1 / np.log(data.time / first).mean(axis=1), 1e-6)

    data = drawn(law("cdf", "(t-a)/(b-a)", a=unit, b=3 * unit), 200, units=8)
    found = Mle().estimate(data)
    assert_allclose([found["a"].estimate, found["b"].estimate], data.time.T[[0, -1]], rtol=1e-11)

    data = drawn(law("cdf", "(r*t)^a", {"support": [0, "1/r"]}, r=1 / unit, a=2), 200, units=8)
    assert_allclose(Mle().estimate(data)["r"].estimate, 1 / data.time[:, -1], rtol=1e-11)


def weibull_profile(time, gaps):
    """Return the log-likelihood at thresholds so far below the first failure, at its best shape."""
    logs = np.log(time - time.min() + gaps[:, None])
    top = logs.max(axis=1, keepdims=True)
    low, high = np.full((2, len(gaps), 1), [[[-5.0]], [[15.0]]])
    for _ in range(50):
        shape = np.exp((low + high) / 2)
        powers = np.exp(shape * (logs - top))
        mean = (powers * logs).sum(axis=1, keepdims=True) / powers.sum(axis=1, keepdims=True)
        rises = 1 / shape + logs.mean(axis=1, keepdims=True) > mean
        low, high = np.where(rises, np.log(shape), low), np.where(rises, high, np.log(shape))
    each = np.log(shape / powers.mean(axis=1, keepdims=True)) + shape * (logs - top) - logs - 1
    return each.sum(axis=1)


@pytest.mark.parametrize(
    ("shape", "scale", "units"),
    [
        (1.5, 2, 15),
        *(
            pytest.param(*case, marks=SLOW)
            for case in [(0.8, 1, 20), (1.2, 1e-3, 50), (4, 1e4, 20)]
        ),
    ],
)
def test_a_threshold_gets_the_regular_maximum_wherever_there_is_one(shape, scale, units):
    size = 50 if shape == 1.5 else 200
    data = drawn(named("weibull_3", shape=shape, scale=scale, threshold=100), size, units=units)
    solution, _ = Mle().fitted(data, None)
    maxima, missed = solution.maxima, 0
    for row, time in enumerate(data.time):
        profile = weibull_profile(time, scale * np.geomspace(1e-6, 100, 300))
        peaks = profile[1:-1][(profile[1:-1] > profile[:-2]) & (profile[1:-1] > profile[2:])]
        if len(peaks):
            missed += not (maxima.found[row] and maxima.value[row] > peaks.max() - 1e-6)
        elif not maxima.found[row]:
            reasons = " ".join(why for why, where in maxima.reasons.items() if where[row].any())
            assert "spacings" in reasons or "falls without limit" in reasons
    assert missed <= 0.01 * size
    assert not maxima.at_edge.any()


@SLOW
def test_spacings_fit_a_threshold_where_the_likelihood_is_unbounded():
    data = drawn(named("weibull_3", shape=0.6, scale=2, threshold=5), 20, units=30)
    assert np.isnan(Mle().estimate(data)["shape"].estimate).all()
    found = Spacings().estimate(data)

    def loss(point, time):
        cdf = stats.weibull_min.cdf(
            time, np.exp(point[0]), time[0] - np.exp(point[2]), np.exp(point[1])
        )
        return -np.log(np.diff(np.r_[0, cdf, 1])).sum()

    for row, time in enumerate(data.time[:5]):
        options = {"xatol": 1e-7, "fatol": 1e-11}
        best = optimize.minimize(loss, [0, 0, -4], (time,), "Nelder-Mead", options=options).x
        ours = [found[name].estimate[row] for name in ("shape", "scale", "threshold")]
        assert_allclose([*ours[:2], time[0] - ours[2]], np.exp(best), rtol=1e-4)


@SLOW
def test_the_posterior_of_a_threshold_is_the_exact_one():
    data = drawn(SHIFTED | {"parameters": {"g": 100, "s": 2}}, 5, units=8)
    found = Bayes(prior={"g": "flat", "s": "reciprocal"}).estimate(data)
    first = data.time[:, 0]
    total = (data.time - first[:, None]).sum(axis=1)
    assert_allclose(found["s"].estimate, total / 6, rtol=1e-3)
    assert_allclose(first - found["g"].estimate, total / 48, rtol=1e-3)
    assert_allclose(first - found["g"].lower, total / 8 * (0.025 ** (-1 / 7) - 1), rtol=1e-2)


THRESHOLD_FITS = {
    "threshold": (539.85, 240.57, 1.9558),
    "threshold_survivor": (539.85, 240.57, 1.9558),
    "threshold_missed": (524.12, 213.41, 2.9369),
}


@pytest.mark.parametrize("name", THRESHOLD_FITS)
def test_a_threshold_that_is_typed_without_its_support(name):
    estimands = {"b10": "quantile(0.1)", "life": "mean", "early": "reliability(300)"}
    table = pd.read_csv(TABLES / f"{name}.csv")
    found = fitted(table, distribution=TYPED_WEIBULL, estimands=estimands).estimate
    assert_allclose(found[["g", "s", "k"]], THRESHOLD_FITS[name], rtol=5e-5)
    if name == "threshold":
        assert_allclose(found[list(estimands)], [615.98, 753.15, 1], rtol=1e-5)


def test_a_normal_law_has_the_mean_of_the_whole_line():
    typed = {"cdf": "normal_cdf((t-m)/s)"}
    found = fitted(pd.read_csv(TABLES / "normal.csv"), distribution=typed, estimands=["mean"])
    assert found.estimate["mean"] == pytest.approx(100)


def test_a_table_with_negative_times_has_real_zeros():
    table = {"lower": [-2, 0, None, 0, 1.5, -1], "upper": [-2, 1, -0.5, None, 1.5, None]}
    found = fitted(table, distribution="normal").estimate
    exact = stats.norm(found["mu"], found["sigma"])
    chances = [
        *exact.pdf([-2, 1.5]),
        exact.cdf(1) - exact.cdf(0),
        exact.cdf(-0.5),
        *exact.sf([0, -1]),
    ]
    assert found["log_likelihood"] == pytest.approx(np.log(chances).sum())
    with pytest.raises(InputError, match="is negative"):
        fitted(table, distribution="weibull")


@SLOW
@pytest.mark.parametrize("method", [Mle, Spacings, LeastSquares, CramerVonMises, AndersonDarling])
def test_an_extreme_value_fit_is_the_weibulls_of_the_logarithms(method):
    plan = {"failures": 8, "removals": "equal"} if method in (Mle, Spacings, LeastSquares) else {}
    lives = drawn(named("weibull", shape=2, scale=1), 20, units=15, plan=plan)
    logs = drawn(named("smallest_extreme_value", mu=0, sigma=0.5), 20, units=15, plan=plan)
    assert_allclose(logs.time, np.log(lives.time), atol=1e-12)
    weibull, extreme = (method(interval="none").estimate(data) for data in (lives, logs))
    assert_allclose(extreme["mu"].estimate, np.log(weibull["scale"].estimate), atol=1e-6)
    assert_allclose(extreme["sigma"].estimate, 1 / weibull["shape"].estimate, rtol=1e-6)


def test_a_law_of_positive_times_says_that_it_cannot_fit_others():
    data = drawn(named("normal", mu=2, sigma=1), 50, units=20, estimands=["mean"])
    found = Mle(distribution="weibull").estimate(data)["mean"]
    negative = data.time[:, 0] < 0
    assert 0 < negative.sum() < 50
    assert (np.isnan(found.estimate) == negative).all()
    assert (found.notes["a time lies outside the law's support, from 0 to inf"] == negative).all()


def test_the_geometrics_bias_and_coverage_are_the_exact_sums():
    p, units = 0.3, 12
    total = np.arange(1, 400)
    chance, estimate = stats.nbinom.pmf(total, units, p), units / (units + total)
    margin = stats.norm.ppf(0.975) * estimate * np.sqrt((1 - estimate) / units)
    data = drawn(named("geometric", p=p), 5000, units=units)
    found = Mle(interval="wald").estimate(data)["p"]
    assert_allclose(found.estimate, units / (units + (data.time * data.count).sum(axis=1)))
    assert near(found.estimate, chance @ estimate)
    assert near((found.lower < p) & (p < found.upper), chance @ (np.abs(estimate - p) < margin))


@SLOW
def test_cox_and_snells_correction_of_a_discrete_law():
    data = drawn(named("geometric", p=0.3), 20, units=12)
    plain, corrected = (Mle(correction=x).estimate(data)["p"].estimate for x in (None, "cox_snell"))
    assert_allclose(plain - corrected, plain * (1 - plain) / 12, rtol=1e-5)


@SLOW
def test_the_posterior_and_the_bootstrap_of_a_poisson_rate():
    data = drawn(named("poisson", rate=2), 3, units=30)
    total = (data.time * data.count).sum(axis=1)
    posterior = Bayes(prior={"rate": {"gamma": [2, 1]}}).estimate(data)["rate"]
    assert_allclose(posterior.estimate, (2 + total) / 31, rtol=1e-4)
    resampled = Mle(interval="bootstrap", resamples=2000).estimate(data, rng=1)["rate"]
    assert_allclose(resampled.se, np.sqrt(total) / 30, rtol=4 / math.sqrt(2 * 2000))


def test_a_discrete_unit_that_is_censored_at_zero_has_outlived_it():
    table = {"time": [0, 0, 1, 2, 2, 3, 5, 0, 4], "event": [1] * 7 + [0, 0]}
    assert fitted(table, distribution="geometric").estimate["p"] == pytest.approx(7 / 26)


def test_fractional_times_are_refused_for_a_discrete_law():
    with pytest.raises(InputError, match=r"times must be whole, and 2\.5 is not"):
        fitted({"time": [1, 2.5, 3]}, distribution="geometric")
    with pytest.raises(InputError, match="times must be whole"):
        Mle(distribution="poisson").check(drawn(named("exponential", rate=1), 1, units=5))


def test_a_discrete_law_loses_the_share_that_is_asked_for():
    data = drawn(named("geometric", p=0.3), 2000, units=10, plan={"censoring": {"share": 0.4}})
    assert near((data.count * (data.own_rows() & ~data.failed)).sum(axis=1) / 10, 0.4)


@pytest.mark.parametrize(
    ("second", "reference", "shift", "group"),
    [
        (named("normal", mu=11, sigma=2), stats.norm, 0, 1),
        (named("normal", mu=1e6 + 11, sigma=2), stats.norm, 1e6, 3),
        (named("weibull", shape=0.7, scale=40), lambda k, s: stats.weibull_min(k, 0, s), 0, 1),
    ],
)
def test_a_cause_is_named_in_an_interval_from_minus_infinity(second, reference, shift, group):
    causes = {"a": named("normal", mu=shift + 10, sigma=5), "b": second}
    plan = {"inspections": [shift + age for age in (8, 10, 12)], "group_size": group}
    data = drawn({"causes": causes}, 1, units=60, plan=plan)
    found = Mle().fit(data).estimates
    theta = np.array(
        [found[f"{x}_{c}"].estimate[0] for c in causes for x in causes[c]["parameters"]]
    )
    own = data.own_rows()[0]
    columns = [x[0, own] for x in (data.time, data.upper, data.count, data.candidates.argmax(2))]
    rows, counts = np.unique(np.nan_to_num(columns).T, axis=0, return_counts=True)

    def log_likelihood(theta):
        laws, total = (stats.norm(*theta[:2]), reference(*theta[2:])), 0

        def survival(t):
            return (laws[0].sf(t) * laws[1].sf(t)) ** group

        def density(t, own):
            return group * own.pdf(t) / own.sf(t) * survival(t)

        for (lower, upper, count, cause), times in zip(rows, counts, strict=True):
            chance, own = survival(lower), laws[int(cause)]
            if upper:
                ends = [lower, upper] if lower else [shift - 80, shift, upper]
                ends = np.maximum(ends, own.support()[0])
                areas = integrate.tanhsinh(lambda t, own=own: density(t, own), ends[:-1], ends[1:])
                chance = areas.integral.sum()
            total += times * count * np.log(chance)
        return total

    top = log_likelihood(theta)
    assert found["log_likelihood"].estimate[0] == pytest.approx(top, abs=1e-5)
    for step in 0.01 * np.eye(4):
        assert max(log_likelihood(theta + step), log_likelihood(theta - step)) < top
