"""One-sided, exact and bootstrap-t limits, against their formulas and their known coverage."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import simstudy
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.errors import InputError
from simstudy.estimators.general.bayes.estimator import Bayes
from simstudy.estimators.general.mle import Mle

TIMES = np.array([0.3, 0.7, 0.9, 1.2, 1.6, 2.4, 2.5, 4.0])
WEIBULL = {"distribution": "weibull", "parameters": {"shape": 1.5, "scale": 2}}
SIZES = [1, pytest.param(20, marks=pytest.mark.slow)]


@pytest.mark.parametrize(
    "method",
    [
        *(
            lambda kind=kind, **more: Mle(interval=kind, resamples=99, **more)
            for kind in ("wald", "log_wald", "profile", "bootstrap", "bootstrap_t")
        ),
        lambda **more: Bayes(prior="1 / (shape * scale)", **more),
    ],
)
def test_a_bound_is_a_limit_of_the_interval_with_twice_its_tail(method):
    def limits(level, **more):
        found = method(distribution="weibull", **more).estimate(data, level=level, rng=1)["shape"]
        return found.lower[0], found.upper[0]

    data = LifeTests.from_datasets([LifeTest(TIMES)])
    lower, upper = limits(0.8)
    assert_allclose(limits(0.9, side="lower"), (lower, np.inf))
    assert_allclose(limits(0.9, side="upper"), (-np.inf, upper))
    assert_allclose(limits(0.1, side="lower"), (upper, np.inf))
    assert lower < limits(0.5, side="lower")[0] < upper


@pytest.mark.parametrize(
    ("test", "exposure", "degrees"),
    [
        (LifeTest(TIMES), np.sum(TIMES**2), (16, 16)),
        (LifeTest(np.r_[TIMES, 4], np.arange(9) < 8), np.sum(TIMES**2) + 16, (16, 16)),
        (LifeTest(TIMES, TIMES < 4, group_size=3), 3 * np.sum(TIMES**2), (14, 16)),
        (LifeTest(TIMES, entry=np.full(8, 0.2)), np.sum(TIMES**2 - 0.04), (16, 16)),
    ],
)
def test_exact_limits_are_those_of_the_chi_square_law(fit, test, exposure, degrees):
    settings = {"fixed": {"shape": 2}, "interval": "exact", "estimands": ["reliability@1"]}
    found = fit(test, distribution="weibull", **settings)
    rates = stats.chi2.ppf([0.025, 0.975], degrees)[::-1] / (2 * exposure)
    assert_allclose(found["scale"].limits, rates**-0.5, 1e-9)
    assert_allclose(found["reliability@1"].limits, np.exp(-rates), 1e-9)


@pytest.mark.parametrize(
    ("options", "extra"), [({"end_time": 5}, 2), ({"failure_truncated": True}, 0)]
)
def test_exact_limits_of_a_constant_intensity_are_garwoods(options, extra):
    settings = {"intensity": "constant", "interval": "exact"}
    rate = simstudy.fit(pd.DataFrame({"time": TIMES}), "mle", settings=settings, **options).iloc[0]
    expected = stats.chi2.ppf([0.025, 0.975], [16, 16 + extra]) / (2 * options.get("end_time", 4))
    assert_allclose([rate.lower, rate.upper], expected, 1e-9)


@pytest.mark.parametrize("interval", ["exact", "profile", "log_wald"])
@pytest.mark.parametrize("law", [{"distribution": "exponential"}, {"fixed": {"shape": 3}}])
def test_22_survivors_show_a_reliability_of_0_9(law, interval):
    survivors = pd.DataFrame({"time": [500.0], "failed": 0, "count": 22})
    settings = law | {"interval": interval, "side": "lower", "estimands": ["mean"]}
    table = simstudy.fit(survivors, settings=settings, at=500, level=0.9).set_index("parameter")
    assert table.lower["reliability"] == pytest.approx(0.900628, abs=5e-7)
    assert np.isnan(table.estimate["reliability"])
    assert table.attrs["limits"] == "lower bounds"
    assert simstudy.fit(survivors, settings=law).note[0].endswith("interval: exact gives a bound")
    assert 500 < table.lower["mean"] < table.upper["mean"] == np.inf


def test_a_demonstration_is_passed_whenever_nothing_fails(examples):
    summary = simstudy.run(examples / "demonstration.yaml", replications=4000, n_jobs=1)
    for row in summary[summary.measure == "rejection_rate"].itertuples():
        assert row.n_used == 4000
        assert abs(row.value - row.truth**22) < 4 * row.mcse


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    "plan",
    [{"failures": 2}, {"failures": 3, "removals": "early", "group_size": 2}, {"records": "upper"}],
)
def test_exact_limits_cover_at_their_level_if_a_failure_ends_the_test(measured, plan, size):
    exact = {"name": "mle", "fixed": {"shape": 1.5}, "interval": "exact"}
    estimators = {side: exact | {"side": side} for side in ("both", "lower", "upper")}
    generator = WEIBULL | {"units": 6, "plan": plan, "estimands": ["quantile@0.1"]}
    measured(generator, estimators, 5000 * size).assert_share(0.95, "coverage")


@pytest.mark.parametrize("end", [0.2, 1, 4])
def test_exact_limits_do_not_undercover_if_a_time_ends_the_test(measured, end):
    exact = {"name": "mle", "fixed": {"shape": 1.5}, "interval": "exact"}
    estimators = {side: exact | {"side": side} for side in ("both", "lower", "upper")}
    found = measured(WEIBULL | {"units": 10, "plan": {"end_time": end}}, estimators, 5000)
    rows = found.rows.loc["coverage"]
    assert set(rows["n_used"]) == {5000}
    assert (rows["value"] > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 5000)).all()


@pytest.mark.parametrize("size", SIZES)
def test_bootstrap_t_is_exact_where_its_statistic_is_a_pivot(measured, size):
    """For 4 Weibull failures among 10. On its own scale, only the shape's is one."""
    estimators = {
        "log": {"name": "mle", "interval": "log_bootstrap_t", "resamples": 39},
        "bound": {"name": "mle", "interval": "log_bootstrap_t", "resamples": 39, "side": "upper"},
        "plain": {"name": "mle", "interval": "bootstrap_t", "resamples": 39},
    }
    generator = WEIBULL | {"units": 10, "plan": {"failures": 4}, "estimands": ["quantile@0.1"]}
    found = measured(generator, estimators, 1500 * size)
    for key in ("log",), ("bound",), ("plain", "shape"):
        found.assert_share(0.95, "coverage", *key)


@pytest.mark.parametrize("kind", ["bootstrap_t", "log_bootstrap_t"])
def test_refits_that_underflow_widen_a_bootstrap_t_interval(fit, kind):
    test = LifeTest(TIMES[:3], removed=np.array([0, 0, 40]))
    found = fit(test, distribution="weibull", interval=kind, at=[4])["reliability@4"]
    assert found.lower < found.estimate < 1 <= found.upper


@pytest.mark.parametrize(
    ("test", "settings", "words"),
    [
        (LifeTest(TIMES), {}, "needs one free parameter, and this model has 2"),
        (
            LifeTest(TIMES),
            {"fixed": {"scale": 1}},
            "only multiplies the hazard, and shape does not",
        ),
        (LifeTest(TIMES), {"distribution": "lindley"}, "and rate does not"),
        (LifeTest(TIMES, upper=TIMES + 1), {"fixed": {"shape": 1}}, "cannot use inspections"),
        (LifeTest(TIMES), {"interval": "none", "side": "lower"}, "there is none. Set interval"),
    ],
)
def test_refusals(fit, test, settings, words):
    with pytest.raises(InputError, match=words):
        fit(test, **{"distribution": "weibull", "interval": "exact"} | settings)
