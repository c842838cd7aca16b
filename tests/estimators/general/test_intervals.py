"""Intervals and corrections on single data sets, against closed forms and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.estimators.general import bootstrap, profile
from simstudy.estimators.general.minimum_distance import Spacings
from simstudy.estimators.general.mle import OUT_OF_BOUNDS, Mle
from simstudy.generators.lifetimes import LifeTesting
from simstudy.generators.repairable import Repairable
from tests.estimators.general import reference

Z = special.ndtri(0.975)
SIDES = np.array([-1, 1])
TIMES = np.array([0.3, 0.7, 0.9, 1.2, 1.6, 2.4, 2.5, 4.0])
PROGRESSIVE = LifeTest(TIMES, removed=np.array([0, 0, 3, 0, 3, 0, 0, 5]))
RATE = 8 / (TIMES @ (1 + PROGRESSIVE.removed))


def test_wald_intervals(fit):
    settings = {"distribution": "exponential", "estimands": ["mean"], "at": [2]}
    wald, log = (fit(PROGRESSIVE, interval=kind, **settings) for kind in ("wald", "log_wald"))
    margin = SIDES * Z / 8**0.5
    assert_allclose(wald["rate"].limits, RATE * (1 + margin), 1e-6)
    assert_allclose(wald["mean"].limits, (1 + margin) / RATE, 1e-6)
    assert_allclose(log["rate"].limits, RATE * np.exp(margin), 1e-6)
    r = np.exp(-2 * RATE)
    logits = special.logit(r) + margin * 2 * RATE / (1 - r)
    assert_allclose(log["reliability@2"].limits, special.expit(logits), 1e-6)
    assert fit(PROGRESSIVE, interval="none", **settings)["rate"].limits == (None, None)


#: Quantity -> the Weibull (shape, scale), from its value and the log of the other parameter.
SOLVED = {
    "shape": lambda q, x: (q, np.exp(x)),
    "scale": lambda q, x: (np.exp(x), q),
    "quantile@0.1": lambda q, x: (np.exp(x), q / (-np.log(0.9)) ** np.exp(-x)),
    "reliability@1": lambda q, x: (np.exp(x), (-np.log(q)) ** -np.exp(-x)),
    "mean": lambda q, x: (np.exp(x), q / special.gamma(1 + np.exp(-x))),
}


@np.errstate(all="ignore")
def deviance(test, top, name, value):
    def loss(x):
        found = reference.log_likelihood("weibull", SOLVED[name](value, x), test)
        return np.nan_to_num(-found, nan=1e300)

    grid = np.linspace(-300, 300, 24_001) if name == "shape" else np.linspace(-7, 7, 561)
    near = grid[loss(grid[:, None]).argmin()]
    best = optimize.minimize_scalar(loss, bounds=near + 0.05 * SIDES, options={"xatol": 1e-9})
    return 2 * (top + best.fun)


@pytest.mark.parametrize("count", [25, pytest.param(400, marks=pytest.mark.slow)])
def test_the_deviance_at_each_profile_limit_is_the_quantile(count):
    tests = [reference.awkward_test("weibull", np.random.default_rng(i))[1] for i in range(count)]
    estimator = Mle(distribution="weibull", interval="profile", estimands=list(SOLVED))
    found = estimator.fit(LifeTests.from_datasets(tests)).estimates
    tops, checked = found["log_likelihood"].estimate, 0
    for name in SOLVED:
        result = found[name]
        assert not result.notes[profile.NOT_FOUND].any()
        for row in np.flatnonzero(np.isfinite(result.estimate)):
            assert result.lower[row] <= result.estimate[row] <= result.upper[row]
            for limit in result.lower[row], result.upper[row]:
                if 0 < limit < (1 if "reliability" in name else np.inf):
                    reached = deviance(tests[row], tops[row], name, limit)
                    assert reached == pytest.approx(Z**2, abs=1e-3), (name, row, limit)
                    checked += 1
    assert checked > 8 * count


def test_a_profile_that_never_falls_far_enough_ends_at_the_bound(fit):
    """The exponential law, which is the limit of Lomax's, fits these times nearly as well."""
    test = LifeTest(TIMES**2)
    found = fit(test, distribution="lomax", interval="profile")
    limit = fit(test, distribution="exponential")["log_likelihood"].estimate
    assert 0 < 2 * (found["log_likelihood"].estimate - limit) < Z**2
    assert 0 < found["shape"].lower < found["shape"].estimate < found["shape"].upper == np.inf
    assert found["rate"].lower == 0


def test_the_bootstrap_has_the_exact_law_of_the_estimate(fit):
    """A refit of the rate is 8 RATE / G, with G gamma of shape 8, under any progressive plan."""
    settings = {"interval": "bootstrap", "correction": "bootstrap", "resamples": 20_000}
    found = fit(PROGRESSIVE, distribution="exponential", **settings)["rate"]
    law = stats.invgamma(8, scale=8 * RATE)
    assert_allclose(law.cdf(found.limits), [0.025, 0.975], atol=4 * (0.025 * 0.975 / 20_000) ** 0.5)
    assert found.estimate == pytest.approx(2 * RATE - law.mean(), abs=4 * law.std() / 20_000**0.5)
    assert found.se == pytest.approx(law.std(), rel=0.05)


@pytest.mark.parametrize(
    "watch", [{"stop": "first", "end_time": 1e3}, {"stop": "last", "end_time": 1e-3}]
)
def test_a_bootstrap_stops_by_the_plan_and_not_at_the_recorded_end(watch):
    """Both watches all but surely end at the fourth failure."""
    generator = Repairable(intensity="constant", parameters={"rate": 1}, failures=4, **watch)
    data, rng = generator.generate(np.random.default_rng(1), 1).data, np.random.default_rng(2)
    found = Mle(interval="bootstrap", resamples=2000).estimate(data, level=0.8, rng=rng)["rate"]
    tails = stats.invgamma.cdf([found.lower[0], found.upper[0]], 4, scale=4 * found.estimate[0])
    assert_allclose(tails, [0.1, 0.9], atol=4 * (0.09 / 2000) ** 0.5)


def test_a_bootstrap_refits_by_its_own_method(fit):
    """Spacings underestimate a Weibull shape, and so do their refits; the MLE does the opposite."""
    settings = {"distribution": "weibull", "interval": "bootstrap"}
    own, mle = (fit(LifeTest(TIMES), method, **settings)["shape"] for method in (Spacings, Mle))
    assert own.upper / own.estimate < 0.85 * mle.upper / mle.estimate


def test_refits_that_fail_are_noted(fit):
    found = fit(LifeTest(TIMES**3), distribution="lomax", interval="bootstrap", resamples=100)
    assert found["shape"].notes == [bootstrap.SOME_FAILED]
    assert found["shape"].lower < found["shape"].estimate < found["shape"].upper


def test_cox_snell_corrects_each_quantity_by_its_own_bias(fit):
    settings = {"correction": "cox_snell", "estimands": ["mean", "reliability@2"]}
    found, rate = fit(LifeTest(TIMES), distribution="exponential", **settings), 1 / TIMES.mean()
    x = 2 * rate
    expected = rate * 7 / 8, 1 / rate, np.exp(-x) * (1 - (x**2 / 2 - x) / 8)
    assert_allclose([found[k].estimate for k in ("rate", "mean", "reliability@2")], expected, 1e-7)
    held = fit(LifeTest(TIMES), distribution="weibull", fixed={"shape": 1}, **settings)
    assert held["scale"].estimate == pytest.approx(1 / rate)


def test_a_correction_beyond_the_bounds_is_noted(fit):
    found = fit(LifeTest(np.array([1e-4, 1, 1e4])), distribution="weibull", correction="cox_snell")
    assert found["scale"].estimate < 0
    assert found["scale"].notes == [OUT_OF_BOUNDS]


def test_the_profile_of_a_quantile_is_found_among_few_failures():
    # Here the quantile's contours are tightly curved in the log parameters.
    law = {"distribution": "weibull", "parameters": {"shape": 1.5, "scale": 2}}
    generator = LifeTesting(**law, units=50, plan={"failures": 5}, estimands=["quantile@0.1"])
    data = generator.generate(np.random.default_rng(1), 60).data
    found = Mle(interval="profile").estimate(data)["quantile@0.1"]

    def best(time, log_quantile):
        def loss(log_shape):
            z = np.exp(log_shape) * (np.log(time) - log_quantile) + np.log(-np.log(0.9))
            return np.exp(z) @ [1, 1, 1, 1, 46] - z.sum() - 5 * log_shape

        return optimize.minimize_scalar(loss, bounds=(-4, 4), method="bounded").fun

    for time, *points in zip(data.time, found.estimate, found.lower, found.upper, strict=True):
        top, *ends = (best(time, np.log(point)) for point in points)
        assert 2 * (np.array(ends) - top) == pytest.approx([3.8415, 3.8415], abs=1e-3)


def test_an_interval_that_rounding_has_closed_says_so():
    data = LifeTests.from_datasets([LifeTest(np.array([0.99, 1, 1.02]))])
    found = Mle(distribution="weibull", estimands=["reliability@1", "reliability@2"]).estimate(data)
    closed = [
        any("single point" in why and at for why, at in r.notes.items()) for r in found.values()
    ]
    assert closed[-2:] == [False, True]
