"""Each test's statistic against its definition, and its size and power against exact laws."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import simstudy
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.errors import InputError
from simstudy.estimators.general.significance.goodness_of_fit import GoodnessOfFit
from simstudy.estimators.general.significance.likelihood_ratio import UNIDENTIFIED, LikelihoodRatio
from simstudy.generators.lifetimes import LifeTesting
from simstudy.generators.repairable import Repairable

TIMES = np.array([0.3, 0.7, 0.9, 1.2, 1.6, 2.4, 2.5, 4.0])
WEIBULL = {"distribution": "weibull", "parameters": {"shape": 1.5, "scale": 2}}
GAMMA = {"distribution": "gamma", "parameters": {"shape": 2, "rate": 1}}
EXPONENTIAL = {"distribution": "exponential", "parameters": {"rate": 2}}
POWER_LAW = {
    "name": "repairable",
    "intensity": "power_law",
    "parameters": {"shape": 2.5, "scale": 1},
}
DISTANCES = ["kolmogorov_smirnov", "cramer_von_mises", "anderson_darling"]
ALL = [*DISTANCES, "correlation"]
LOADS = {"x": {"effect": 0.7, "values": [0, 1, 2]}, "z": {"effect": 0, "values": [0, 1]}}
SIZES = [1, pytest.param(10, marks=pytest.mark.slow)]


def ratio(hypothesis, **more):
    return {"name": "likelihood_ratio", "hypothesis": hypothesis, **more}


def test_two_exponential_samples_have_the_power_of_the_f_law(measured):
    samples = {"a": {"parameters": {"rate": 1}}, "b": {"parameters": {"rate": 2.5}}}
    generator = {"distribution": "exponential", "units": 8, "samples": samples}
    estimators = {"chi": ratio({"separate": []}), "drawn": ratio({"separate": []}, resamples=999)}
    found = measured(generator, estimators, 1000)
    # The statistic is 16 log((1 + r)^2 / (4 r)), for the ratio r of the means.
    by_chi_square = np.roots([1, 2 - 4 * np.exp(stats.chi2.isf(0.05, 1) / 16), 1]).max()
    for label, r in ("chi", by_chi_square), ("drawn", stats.f.isf(0.025, 16, 16)):
        power = stats.f.sf(r / 2.5, 16, 16) + stats.f.cdf(1 / r / 2.5, 16, 16)
        found.assert_share(power, "rejection_rate", label)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    ("generator", "test"),
    [
        (WEIBULL | {"units": 200, "plan": {"end_time": 2}}, ratio({"fixed": {"shape": 1.5}})),
        (WEIBULL | {"units": 200}, ratio({"fixed": WEIBULL["parameters"]})),
        (WEIBULL | {"units": 200, "covariates": LOADS}, ratio({"covariates": ["x"]})),
        (WEIBULL | {"units": 200}, ratio({"define": {"scale": "shape + 0.5"}})),
        (
            EXPONENTIAL | {"units": 200},
            ratio({"distribution": "exponential"}, distribution="gamma"),
        ),
        (
            WEIBULL | {"units": 6, "plan": {"failures": 3}},
            ratio({"fixed": {"shape": 1.5}}, resamples=39),
        ),
        (
            EXPONENTIAL | {"units": 10},
            ratio({"distribution": "exponential"}, distribution="lomax", resamples=39),
        ),
    ],
)
def test_the_size_of_a_likelihood_ratio(measured, generator, test, size):
    found = measured(generator, {"test": test}, (500 if "resamples" in test else 2000) * size)
    found.assert_share(0.05, "rejection_rate")
    assert found.values("failure_rate").max() < 0.002


@pytest.mark.slow
@pytest.mark.parametrize(
    ("generator", "test"),
    [
        (POWER_LAW | {"systems": 400, "end_time": 2}, ratio({"frailty": "none"}, frailty="gamma")),
        (POWER_LAW | {"systems": 100, "end_time": 3}, ratio({"repair": "minimal"}, repair="ara")),
        (
            EXPONENTIAL | {"units": 5000},
            ratio({"distribution": "exponential"}, distribution="lomax"),
        ),
    ],
)
def test_on_a_bound_the_mixture_has_the_size(measured, generator, test):
    measured(generator, {"test": test}, 3000).assert_share(0.05, "rejection_rate")


def test_on_a_bound_the_p_value_is_halved():
    settings = {key: value for key, value in POWER_LAW.items() if key != "name"}
    data = Repairable(**settings, systems=5, end_time=3).generate(np.random.default_rng(1), 40).data
    results = [
        LikelihoodRatio(repair="ara", hypothesis=each, show_statistic=True).estimate(data)
        for each in ({"repair": "minimal"}, {"fixed": {"rho": 0}})
    ]
    for found in results:
        statistic = found["likelihood_ratio_statistic"].value
        assert 10 < np.sum(statistic == 0) < 30
        expected = np.where(statistic > 0, stats.chi2.sf(statistic, 1) / 2, 1)
        assert_allclose(found["likelihood_ratio"].p_value, expected)
        assert_allclose(statistic, results[0]["likelihood_ratio_statistic"].value, atol=1e-7)
    flat = LikelihoodRatio(repair="ara", hypothesis={"fixed": {"shape": 1}}).estimate(data)
    assert flat["likelihood_ratio"].notes[UNIDENTIFIED].all()
    assert np.isnan(flat["likelihood_ratio"].p_value).all()


def test_a_positive_parameter_may_be_tested_at_zero():
    lives, law = pd.DataFrame({"time": TIMES}), {"hazard": "a + b * t"}
    first, *others = (
        simstudy.fit(lives, "likelihood_ratio", settings={"distribution": law, "hypothesis": each})
        for each in ({"distribution": "exponential"}, {"fixed": {"b": 0}}, {"define": {"b": 0}})
    )
    assert first.estimate[1] == pytest.approx(stats.chi2.sf(first.estimate[0], 1) / 2)
    assert first.note[0] == "p is from an equal mixture of chi-square(0) and chi-square(1)"
    for table in others:
        assert_allclose(table.estimate, first.estimate)


def statistics(test, **settings):
    found = GoodnessOfFit(statistic=ALL, resamples=20, **settings).fit(
        LifeTests.from_datasets([test])
    )
    return [row.estimate[0] for row in found.estimates.values()]


def test_the_statistics_of_a_complete_sample_are_scipys():
    x, names = TIMES - 1, ["ks", "cvm", "ad"]
    known = {"loc": x.mean(), "scale": x.std()}
    expected = [
        stats.goodness_of_fit(
            stats.norm, x, known_params=known, statistic=name, n_mc_samples=9
        ).statistic
        for name in names
    ]
    expected.append(np.corrcoef(x, stats.norm.ppf((np.arange(1, 9) - 3 / 8) / 8.25))[0, 1])
    assert_allclose(statistics(LifeTest(x), distribution="normal"), expected, 1e-7)


def test_the_statistics_of_a_censored_sample_are_integrals_of_kaplan_and_meiers_estimate():
    failed = np.array([0, 1, 1, 0, 1, 1, 1, 0], bool)
    u = stats.expon.cdf(TIMES, scale=TIMES.sum() / 5)
    estimate = stats.ecdf(stats.CensoredData.right_censored(u, ~failed)).cdf.evaluate
    grid = np.r_[u, u - 1e-12]
    expected = [np.abs(estimate(grid) - grid).max()] + [
        8 * integrate.quad(lambda v, w=w: (estimate(v) - v) ** 2 * w(v), 0, u[-1], points=u[:-1])[0]
        for w in (lambda v: 1, lambda v: 1 / (v - v * v))
    ]
    assert_allclose(
        statistics(LifeTest(TIMES, failed), distribution="exponential")[:3], expected, 1e-7
    )


@pytest.mark.parametrize(
    "n", [10, 20, *(pytest.param(n, marks=pytest.mark.slow) for n in (30, 50, 100))]
)
def test_the_published_critical_values_of_the_weibull_plot(outside, n):
    cells = pd.read_csv(outside / "tables/weibull_plot_correlation.csv").query(f"n == {n}")
    test = GoodnessOfFit(statistic="correlation")
    data = LifeTesting(**WEIBULL, units=n).generate(np.random.default_rng(1), 1).data
    null = -test.null_law(test.bare_problem(data))["correlation"]
    assert len(cells) == 3
    for _, alpha, value in cells.itertuples(index=False):
        assert abs(np.mean(null < value) - alpha) < 4 * np.sqrt(alpha * (1 - alpha) / len(null))


PROGRESSIVE = {"plan": {"failures": 8, "removals": {"probability": 0.3}, "group_size": 2}}
TWO = {
    "a": {"parameters": {"scale": 1}},
    "b": {"parameters": {"scale": 3}, "plan": {"failures": 7}},
}


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    ("generator", "settings", "is_free"),
    [
        (WEIBULL, {"statistic": ALL}, True),
        (WEIBULL | PROGRESSIVE, {"statistic": ALL}, True),
        (WEIBULL | {"plan": {"ranked_sets": 3}}, {"statistic": ALL}, True),
        (WEIBULL | {"covariates": LOADS}, {"statistic": DISTANCES}, True),
        (WEIBULL | {"parameters": {"shape": 2}, "samples": TWO}, {"statistic": DISTANCES}, True),
        (WEIBULL | {"plan": {"end_time": 2}}, {"fixed": WEIBULL["parameters"]}, True),
        (GAMMA, {"statistic": ALL}, False),
        (WEIBULL | {"plan": {"end_time": 1000}}, {}, False),
        (WEIBULL | {"plan": {"end_time": 2.5}}, {"statistic": ALL}, False),
        (
            WEIBULL | {"plan": {"censoring": {"share": 0.2}, "entry": {"uniform": [0, 1]}}},
            {},
            False,
        ),
    ],
)
def test_the_size_of_a_goodness_of_fit_test(measured, generator, settings, is_free, size):
    generator = generator | {"units": 12 if is_free else 30}
    settings = settings | {"null_draws": 40_000 * size, "resamples": 39}
    test, data = (
        GoodnessOfFit(**settings),
        LifeTesting(**generator).generate(np.random.default_rng(1), 1).data,
    )
    found = measured(
        generator, {"test": {"name": test.name, **settings}}, (3000 if is_free else 600) * size
    )
    found.assert_share(0.05, "rejection_rate")
    assert (test.null_law(test.bare_problem(data)) is not None) == is_free


@pytest.mark.parametrize(
    "test",
    [
        GoodnessOfFit(resamples=3000),
        LikelihoodRatio(hypothesis={"fixed": {"shape": 1}}, resamples=3000),
    ],
)
def test_no_p_value_depends_on_the_rows_that_are_wanted(test):
    data = (
        LifeTesting(**WEIBULL, units=8, plan={"end_time": 3})
        .generate(np.random.default_rng(1), 7)
        .data
    )
    whole, part = (
        next(iter(test.estimate(data, 1, rows).values())).p_value
        for rows in (slice(7), slice(3, 6))
    )
    assert_array_equal(whole[3:6], part)


def test_a_fit_says_whether_its_law_fits(caplog):
    rng = np.random.default_rng(1)
    lives = pd.DataFrame({"time": np.round(rng.lognormal(0, 1, 300), 6)})
    checks = simstudy.fit(lives, settings={"distribution": ["weibull", "lognormal"]})
    checks = checks[checks.estimator == "checks"].set_index("parameter")
    assert checks.estimate["p_anderson_darling_weibull"] < 0.01
    assert checks.note["anderson_darling_lognormal"].endswith("no clear misfit")
    assert not caplog.records or "does not fit" not in caplog.text
    assert "The law does not fit" in simstudy.fit(lives, ["mle", "spacings"]).attrs["remarks"][0]
    with caplog.at_level("INFO", "simstudy"):
        assert "checks" not in set(
            simstudy.fit(
                lives.round().add(1).assign(failed=1), "mle", units=300, inspections=True
            ).estimator
        )
    assert "not tested: the test cannot use failures that are seen only" in caplog.text


@pytest.mark.parametrize("size", SIZES)
def test_the_trend_tests_have_their_size_and_the_chi_square_its_power(measured, size):
    constant = {"name": "repairable", "intensity": "constant", "parameters": {"rate": 2}}
    windows = {"systems": 2, "windows": [[[0, 3], [5, 6]], [[2, 9]]], "frailty": {"variance": 0.2}}
    sides = {x: {"name": "trend", "alternative": x} for x in ("either", "rising", "falling")}
    for design in windows, {"systems": 3, "failures": 6}:
        measured(constant | design, sides, 3000 * size).assert_share(0.05, "rejection_rate")
    found = measured(POWER_LAW | {"failures": 6}, sides, 3000 * size)
    power = stats.chi2.cdf(2.5 * stats.chi2.ppf(0.05, 10), 10)
    found.assert_share(power, "rejection_rate", "rising", "chi_square")


TEN, FLEET = WEIBULL | {"units": 10}, POWER_LAW | {"systems": 3, "end_time": 3}
CAUSES = {"causes": {"a": WEIBULL, "b": WEIBULL}, "units": 10}


@pytest.mark.parametrize(
    ("generator", "test", "words"),
    [
        (TEN, ratio({"distribution": "lognormal"}), "no special case of weibull.*use best_fit"),
        (TEN, ratio({"distribution": "lindley"}), "lindley is no special case of weibull"),
        (TEN, ratio({}), "leaves 2 parameters of 2 free, so it is not nested"),
        (TEN, ratio({"fixed": {"shap": 1}}), "hypothesis: fixed: there is no parameter 'shap'"),
        (TEN, ratio({"shape": 1}), "unknown setting 'hypothesis.shape'"),
        (TEN, ratio({"fixed": {"shape": 1, "scale": 1}}, fixed={"shape": 2}), "holds shape at 2"),
        (
            TEN | {"parameters": {"shape": 2}, "samples": TWO},
            ratio({"separate": ["shape"], "fixed": {"scale": 1}}),
            "it has shape_., which the model lacks",
        ),
        (
            TEN | {"parameters": {"shape": 2}, "samples": TWO},
            ratio({"define": {"scale_a": "scale_b"}}),
            "Pool it by separate",
        ),
        (CAUSES, ratio({"causes": "pooled", "distribution": "weibull"}), "do not compare"),
        (FLEET, ratio({"repair": "perfect"}, repair="ari"), "perfect repair is no special case"),
        (FLEET, ratio({"frailty": "gamma", "fixed": {"shape": 1}}), "has a frailty"),
        (
            FLEET,
            ratio({"repair": "minimal", "frailty": "none"}, repair="ara", frailty="gamma"),
            "rho and eta on bounds.*Set resamples",
        ),
        (FLEET, {"name": "goodness_of_fit"}, "needs a life test. Use trend"),
        (TEN | {"plan": {"inspections": [1]}}, {"name": "goodness_of_fit"}, "Use likelihood_ratio"),
        (CAUSES, {"name": "goodness_of_fit", "statistic": ALL}, "Use anderson_darling"),
        (TEN, {"name": "trend"}, "for repairable systems. For a life test, use"),
        (FLEET | {"inspections": [1, 2]}, {"name": "trend"}, "For grouped counts, use"),
    ],
)
def test_refusals(measured, generator, test, words):
    with pytest.raises(InputError, match=words):
        measured(generator, {"test": test}, 1)
