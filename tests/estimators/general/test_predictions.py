"""Predictions against exact predictive laws, a literal future, and their known coverage."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import simstudy
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.errors import InputError
from simstudy.estimators.general.bayes.estimator import Bayes
from simstudy.estimators.general.mle import Mle
from simstudy.generators.lifetimes import LifeTesting
from simstudy.models.built_in import DISTRIBUTIONS
from simstudy.models.mechanism import Mechanism
from simstudy.models.model import Model
from simstudy.models.predictions import Prediction

TIMES = np.array([0.3, 0.7, 0.9, 1.2, 1.6, 2.4, 2.5, 4.0])
WEIBULL = {"distribution": "weibull", "parameters": {"shape": 1.5, "scale": 2}}
SIZES = [1, pytest.param(20, marks=pytest.mark.slow)]


@given(
    st.lists(
        st.tuples(st.floats(0.01, 9), st.sampled_from([1, 2, 30, 700, 9000])),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([1e-6, 0.05, 1, 30]),
)
def test_a_count_has_the_law_of_a_sum_of_binomials(rows, window):
    ages, counts = np.transpose(rows)
    test = LifeTest(ages, np.zeros(len(ages), bool), count=counts.astype(int))
    mechanism = Mechanism(Model.of(DISTRIBUTIONS["weibull"]), np.array([1.5, 2]))
    law = Prediction("", window, {}).given(LifeTests.from_datasets([test]), mechanism)
    chances, pmf = -np.expm1((ages / 2) ** 1.5 - ((ages + window) / 2) ** 1.5), [1]
    for count, p in zip(counts, chances, strict=True):
        pmf = np.convolve(pmf, stats.binom.pmf(np.arange(count + 1), count, p))
    assert law.point[0] == pytest.approx(counts @ chances)
    tolerance = 1e-9 if counts @ (chances * (1 - chances)) < 900 else 1e-4
    for p in 0.025, 0.5, 0.975:
        y = law.quantile(p)
        assert law.below(y)[0] < p <= law.cdf(y)[0]
        assert law.cdf(y)[0] == pytest.approx(pmf[: int(y[0]) + 1].sum(), abs=tolerance)


def test_the_truth_is_that_of_running_the_test_on():
    """Of the units that survive to the age 1, those fail that a test until 1.8 would add."""

    def batch(end, estimands):
        covariates = {"x": {"effect": 1, "values": [0, 1]}}
        plan = {"end_time": end, "group_size": 2}
        settings = WEIBULL | {"units": 12, "plan": plan, "covariates": covariates}
        return LifeTesting(**settings, estimands=estimands).generate(np.random.default_rng(1), 4000)

    both = batch(1, ["next_lifetime(x=1)", "future_failures@0.8"])
    early, late = (batch(end, []).data for end in (1, 1.8))
    assert_array_equal(both.data.time, early.time)
    added, counts = (
        late.failed.sum(axis=1) - early.failed.sum(axis=1),
        both.truth["future_failures@0.8"],
    )
    for view in lambda y: y, lambda y: y**2, lambda y: y * early.failed.sum(axis=1):
        assert stats.ttest_rel(view(added), view(counts)).pvalue > 1e-3
    lives = both.truth["next_lifetime(x=1)"]
    assert stats.kstest(np.e * (lives / 2) ** 1.5, "expon").pvalue > 1e-3
    assert abs(np.corrcoef(lives, counts)[0, 1]) < 4 / 4000**0.5
    assert_array_equal(batch(1, ["future_failures@0.8"]).truth["future_failures@0.8"], counts)


def test_the_bearing_cage_expects_five_failures(outside):
    table = simstudy.fit(outside / "life_tests/bearing_cage.csv", window=300).set_index("parameter")
    assert table.estimate["future_failures"] == pytest.approx(5.0582, abs=5e-5)
    assert "may undercover" in table.note["future_failures"]


def test_predictive_intervals_are_students_and_the_mixed_binomials(fit):
    test, logs = LifeTest(TIMES), np.log(TIMES)
    found = fit(
        test, Bayes, distribution="lognormal", prior="1 / sigma", estimands=["next_lifetime"]
    )
    law = stats.t(7, logs.mean(), logs.std(ddof=1) * np.sqrt(9 / 8))
    row = found["next_lifetime"]
    assert_allclose(
        [row.lower, row.estimate, row.upper], np.exp(law.ppf([0.025, 0.5, 0.975])), 1e-3
    )

    test = LifeTest(TIMES, removed=40 * (TIMES == 4))
    row = fit(test, Bayes, distribution="exponential", prior="1 / rate", window=9)[
        "future_failures@9"
    ]
    rates = stats.gamma.ppf((np.arange(20_000) + 0.5) / 20_000, 8) / (TIMES.sum() + 160)
    cdf = stats.binom.cdf(np.arange(41)[:, None], 40, -np.expm1(-9 * rates)).mean(axis=1)
    assert row.limits == tuple(np.searchsorted(cdf, [0.025, 0.975]))
    assert row.estimate == pytest.approx(40 * (1 - (1 + 9 / (TIMES.sum() + 160)) ** -8))


@pytest.mark.parametrize("size", SIZES)
def test_a_new_lifetime_is_covered_as_theory_says(measured, size):
    """After 3 exponential failures, it is an F(2, 6) variable times their mean."""
    generator = {"distribution": "exponential", "parameters": {"rate": 2}, "units": 3}
    estimators = {"plug_in": {"name": "mle"}, "upper": {"name": "mle", "side": "upper"}}
    found = measured(generator | {"estimands": ["next_lifetime"]}, estimators, 5000 * size)
    low, top, high = stats.f.cdf(stats.expon.ppf([0.025, 0.95, 0.975]), 2, 6)
    found.assert_share(high - low, "coverage", "plug_in", "next_lifetime")
    found.assert_share(top, "coverage", "upper", "next_lifetime")

    estimators = {
        "calibrated": {"name": "mle", "prediction": "calibrated", "resamples": 39},
        "bayes": {"name": "bayes", "prior": "1 / (shape * scale)"},
    }
    generator = WEIBULL | {"units": 12, "plan": {"failures": 8}, "estimands": ["next_lifetime"]}
    found = measured(generator, estimators, 600 * size)
    for label in estimators:
        found.assert_share(0.95, "coverage", label, "next_lifetime")


@pytest.mark.parametrize("size", SIZES)
def test_calibration_mends_the_coverage_of_a_count(measured, size):
    estimators = {
        "plug_in": {"name": "mle"},
        "calibrated": {"name": "mle", "prediction": "calibrated", "resamples": 199},
        "bayes": {"name": "bayes", "prior": "1 / (shape * scale)"},
    }
    generator = WEIBULL | {
        "units": 200,
        "plan": {"end_time": 0.6},
        "estimands": ["future_failures@0.4"],
    }
    found = measured(generator, estimators, 200 * size).values("coverage")
    found, mcse = found.xs("future_failures@0.4", level=1), np.sqrt(0.95 * 0.05 / 200 / size)
    assert found["plug_in"] < 0.8
    assert found.drop("plug_in").min() > 0.95 - 4 * mcse


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("kind", "law"), [("upper", "weibull"), ("lower", "inverse_weibull")])
def test_the_next_record(measured, kind, law, size):
    generator = WEIBULL | {"distribution": law, "plan": {"records": kind}}
    longer = LifeTesting(**generator, units=7).generate(np.random.default_rng(1), 3000).data.time
    generator |= {"units": 6, "estimands": ["next_record"]}
    batch = LifeTesting(**generator).generate(np.random.default_rng(2), 3000)
    ratios = batch.truth["next_record"] / batch.data.time[:, 5], longer[:, 6] / longer[:, 5]
    assert stats.ks_2samp(*ratios).pvalue > 1e-3
    estimators = {
        "calibrated": {"name": "mle", "prediction": "calibrated", "resamples": 39},
        "bayes": {"name": "bayes", "prior": "1 / (shape * scale)"},
    }
    found = measured(generator, estimators, 300 * size)
    for label in estimators:
        found.assert_share(0.95, "coverage", label, "next_record")


SAMPLES = {
    "distribution": "weibull",
    "parameters": {"shape": 1.5},
    "samples": {"a": {"parameters": {"scale": 1}}, "b": {"parameters": {"scale": 3}}},
    "units": 10,
    "plan": {"failures": 6},
}


@pytest.mark.parametrize(
    "method",
    [Mle(prediction="calibrated", resamples=20), Bayes(prior="1 / (shape * scale_a * scale_b)")],
)
def test_samples_add_up_and_no_bit_depends_on_the_batch(method):
    wanted = ["next_lifetime_b", *(f"future_failures{x}@1" for x in ("", "_a", "_b"))]
    data = LifeTesting(**SAMPLES, estimands=wanted).generate(np.random.default_rng(1), 5).data
    found, part = (method.estimate(data, rng=1, wanted_rows=x) for x in (slice(5), slice(2, 3)))
    assert_allclose(
        found[wanted[1]].estimate, found[wanted[2]].estimate + found[wanted[3]].estimate
    )
    for name in wanted:
        for field in "estimate", "lower", "upper":
            assert getattr(found[name], field)[2] == getattr(part[name], field)[0]


def test_a_forecast_is_calibrated_like_any_row_of_a_fit():
    lives = pd.DataFrame(
        {"time": np.r_[TIMES, 4.5], "failed": np.arange(9) < 8, "count": [1] * 8 + [40]}
    )
    table = simstudy.fit(lives, window=6, calibrate=400).set_index("parameter")
    assert 0.4 < table.coverage["future_failures"] < 0.85


@pytest.mark.parametrize(
    ("generator", "estimator", "words"),
    [
        ({"estimands": ["next_lifetime"]}, {}, "say whose next_lifetime is meant"),
        ({"estimands": ["next_lifetime_c"]}, {}, "there is no sample 'c'"),
        ({"estimands": ["future_failures"]}, {}, "needs a window above 0"),
        ({"estimands": ["future_failures@-1"]}, {}, "needs a window above 0"),
        ({"estimands": ["next_lifetime_a@2"]}, {}, "takes no argument"),
        ({"estimands": {"x": "2 * next_lifetime_a"}}, {}, "no part of a formula"),
        ({}, {"estimands": ["next_lifetime_a"]}, "list it among its estimands"),
        ({"estimands": ["next_record_a"]}, {}, "needs data that are records"),
        ({"estimands": ["future_failures@1"], "plan": None}, {}, "and there are none"),
        ({}, {"window": 2}, "list it among its estimands"),
        ({}, {"prediction": "calibrated"}, "nothing is predicted"),
        (
            {"estimands": ["next_lifetime_a"]},
            {"name": "bayes", "prior": "1", "method": "lindley"},
            "gives no prediction",
        ),
    ],
)
def test_refusals(measured, generator, estimator, words):
    with pytest.raises(InputError, match=words):
        measured(SAMPLES | generator, {"mine": {"name": "mle"} | estimator}, 1)
