"""Spacings, least squares and the distances against their definitions; `best_fit`; refusals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import simstudy
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.errors import InputError
from simstudy.estimators.general import minimum_distance as methods
from simstudy.estimators.general.best_fit import NONE_FITS, BestFit
from simstudy.estimators.general.mle import Mle
from simstudy.generators.lifetimes import LifeTesting

TIMES = np.array([0.3, 0.7, 0.9, 1.2, 1.6, 2.4, 2.5, 4.0])
REMOVED = np.array([0, 0, 3, 0, 3, 0, 0, 5])
RANKS = np.arange(1, 9)
AT_RISK = np.cumsum((1 + REMOVED)[::-1])[::-1]
SURVIVING = np.cumprod(AT_RISK / (AT_RISK + 1))
VARIANCE = np.cumprod(AT_RISK / (AT_RISK + 2)) - SURVIVING**2
LOSSES = {
    methods.Spacings: lambda u: -np.log(np.diff([0, *u, 1])).sum() - REMOVED @ np.log(1 - u),
    methods.LeastSquares: lambda u: np.sum((1 - u - SURVIVING) ** 2),
    methods.WeightedLeastSquares: lambda u: np.sum((1 - u - SURVIVING) ** 2 / VARIANCE),
    methods.CramerVonMises: lambda u: np.sum((u - (2 * RANKS - 1) / 16) ** 2),
    methods.AndersonDarling: lambda u: -(2 * RANKS - 1) @ np.log(u * (1 - u[::-1])),
}


#: Luceño's statistics, as he writes them, and a criterion of a user's own.
ODD = (2 * RANKS - 1) / 8
TAILS = [
    ({"tail": "right"}, lambda u: -2 * u.sum() - ODD @ np.log(1 - u[::-1])),
    ({"tail": "left"}, lambda u: 2 * u.sum() - ODD @ np.log(u)),
    ({"tail": "right", "order": 2}, lambda u: 2 * np.log(1 - u).sum() + ODD @ (1 / (1 - u[::-1]))),
    ({"tail": "left", "order": 2}, lambda u: 2 * np.log(u).sum() + ODD @ (1 / u)),
    ({"order": 2}, lambda u: 2 * np.log(u - u * u).sum() + ODD @ (1 / u + 1 / (1 - u[::-1]))),
    ({"criterion": "1e-9 * (u - i / (n + 1))^4"}, lambda u: 1e4 * np.sum((u - RANKS / 9) ** 4)),
    ({"criterion": "1e9 * (log(u) - log(mean))^2"}, lambda u: np.sum(np.log(u * 9 / RANKS) ** 2)),
    ({"criterion": "sqrt((u - i / n)^2 + 1e-6)"}, lambda u: np.hypot(u - RANKS / 8, 1e-3).sum()),
]


def minimum(loss, start):
    options = {"xatol": 1e-9, "fatol": 1e-15, "maxfev": 5000, "maxiter": 5000}
    return optimize.minimize(loss, start, method="Nelder-Mead", options=options).x


@pytest.mark.parametrize(("settings", "loss"), TAILS)
def test_a_criterion_is_minimised_whatever_its_scale(fit, settings, loss):
    method = methods.MinimumDistance if "criterion" in settings else methods.AndersonDarling
    best = minimum(lambda p: loss(1 - np.exp(-((TIMES / p[1]) ** p[0]))), [1.5, 2])
    assert_allclose(
        pair(fit(LifeTest(TIMES), method, distribution="weibull", **settings)), best, 1e-5
    )


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("moments", {}, (2.065885, 81.53022)),
        ("l_moments", {}, (2.034479, 81.51498)),
        ("percentiles", {}, (1.779286, 81.89882)),
        ("rank_regression", {}, (2.247746, 80.96782)),
        ("anderson_darling", {"tail": "right"}, (1.910712, 79.89427)),
        (
            "minimum_distance",
            {"criterion": "-2*u - (2*(n-i)+1)/n * log(1-u)"},
            (1.910712, 79.89427),
        ),
    ],
)
def test_the_ball_bearings(outside, name, settings, expected):
    table = simstudy.fit(outside / "life_tests/ball_bearings.csv", name, settings=settings)
    assert_allclose(table.estimate[:2], expected, 3e-7)


@pytest.mark.parametrize("unit", [1, 1e-7, 1e7])
def test_rank_regression_is_a_line_through_johnsons_ranks(fit, unit):
    failed, ranks = np.array([0, 1, 1, 0, 1, 0, 1, 1], bool), [0]
    for position in np.flatnonzero(failed):
        ranks.append(ranks[-1] + (9 - ranks[-1]) / (9 - position))
    p = (np.array(ranks[1:]) - 0.3) / 8.4
    test = LifeTest(unit * TIMES, failed)
    slope, intercept = np.polyfit(np.log(-np.log1p(-p)), np.log(test.time[failed]), 1)
    found = fit(test, methods.RankRegression, distribution="weibull")
    assert_allclose(pair(found), [1 / slope, np.exp(intercept)], 1e-8)
    found = fit(LifeTest(test.time - unit, failed), methods.RankRegression, distribution="normal")
    line = np.polyfit(stats.norm.ppf(p), test.time[failed] - unit, 1)
    assert_allclose([found["sigma"].estimate, found["mu"].estimate], line, 1e-7)


@pytest.mark.parametrize("count", [1, 3])
def test_no_line_is_fitted_through_one_point(fit, count):
    test = LifeTest(np.array([900.0, 1000]), np.array([True, False]), count=np.array([count, 39]))
    shape = fit(test, methods.RankRegression, distribution="weibull")["shape"]
    assert np.isnan(shape.estimate)
    assert shape.notes == [methods.TOO_FEW]


def test_percentiles_need_no_closed_quantile_function(fit):
    best = minimum(lambda p: np.sum((TIMES - stats.gamma.isf(SURVIVING, p[0]) / p[1]) ** 2), [2, 1])
    found = fit(LifeTest(TIMES, removed=REMOVED), methods.Percentiles, distribution="gamma")
    assert_allclose([found["shape"].estimate, found["rate"].estimate], best, 1e-6)


def pair(found):
    return [found["shape"].estimate, found["scale"].estimate]


@pytest.mark.parametrize("method", LOSSES)
def test_each_minimises_its_statistic(fit, method):
    """The rows are shuffled, and each unit is a group of three."""
    complete = method in (methods.CramerVonMises, methods.AndersonDarling)
    order = np.random.default_rng(1).permutation(8)
    test = LifeTest(TIMES[order], removed=None if complete else REMOVED[order], group_size=3)
    best = optimize.minimize(
        lambda p: LOSSES[method](1 - np.exp(-3 * (TIMES / p[1]) ** p[0])),
        [1.5, 5],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-14},
    )
    assert_allclose(pair(fit(test, method, distribution="weibull")), best.x, 1e-6)


@pytest.mark.parametrize("method", [methods.Spacings, methods.WeightedLeastSquares])
def test_the_layout_of_a_table_does_not_matter(fit, method):
    counts = np.array([1, 3, 1, 1, 2, 1, 1, 1])
    compact = LifeTest(TIMES, count=counts, removed=REMOVED)
    time = np.concatenate([TIMES.repeat(REMOVED), TIMES.repeat(counts)])
    long = LifeTest(time, np.arange(len(time)) >= REMOVED.sum())
    first, second = (pair(fit(test, method, distribution="weibull")) for test in (compact, long))
    assert_allclose(first, second, 1e-9)


def study(plan=None, generator=(), **estimator):
    lifetimes = {"distribution": "weibull", "parameters": {"shape": 2, "scale": 1}, "units": 10}
    return {
        "generator": {"name": "lifetimes", **lifetimes, "plan": plan, **dict(generator)},
        "estimators": {"mine": {"name": "mle", **estimator}},
    }


@pytest.mark.parametrize(
    ("refused", "words"),
    [
        (study({"failures": 5}, name="anderson_darling"), "Use mle, spacings or least_squares"),
        # Hardly any of these tests is cut short, but the plan allows it.
        (study({"end_time": 50}, name="least_squares"), "between failures. Use mle, spacings or"),
        (study({"inspections": [1, 2]}, name="spacings"), "only at inspections. Use mle\\."),
        (study({"entry": 0.1}, name="spacings"), "enter late. Use mle\\."),
        (study({"failures": 5}, correction="cox_snell"), "Use correction: bootstrap"),
        (study(name="least_squares", interval="profile"), "'bootstrap' or 'none'"),
        (study({"end_time": 2}, name="percentiles"), "Use mle, spacings or rank_regression"),
        (study({"records": "upper"}, name="rank_regression"), "cannot use records. Use mle\\."),
        (study({"ranked_sets": 2}, correction="cox_snell"), "cannot use ranked sets"),
        (study({"failures": 5}, name="minimum_distance", criterion="(u - i / n)^2"), "withdrawn"),
        (study(name="minimum_distance", criterion="(F - i / n)^2"), "'F' has no meaning"),
        (study(name="minimum_distance", criterion="-(u - i / n)^2"), "change its sign"),
        (study(name="minimum_distance", criterion="i / n"), "must have a minimum"),
        (study(name="minimum_distance", criterion="abs(u - i / n)"), "must be smooth"),
        (
            study(
                generator={"distribution": "poisson", "parameters": {"rate": 2}}, name="percentiles"
            ),
            "needs a continuous law",
        ),
        (study(distribution="exponential"), "Give the generator estimands"),
        (study(fixed={"shap": 1}), "Did you mean 'shape'"),
        (study(fixed={"shape": 0}), "shape must lie between 0 and inf"),
        (study(fixed={"shape": 1, "scale": 1}), "Leave at least one"),
        (study(causes={"a": "weibull"}), "no cause 'a'"),
        (study(name="best_fit", distribution=["weibull", "weibull"]), "at least two models"),
        (study(name="best_fit", distribution=["weibull", "weibul"]), "Did you mean 'weibull'"),
    ],
)
def test_refusals(refused, words, tmp_path):
    with pytest.raises(InputError, match=words):
        simstudy.run(refused, output_dir="out")
    assert not (tmp_path / "out").exists()


def test_bare_records_need_a_law(fit):
    with pytest.raises(InputError, match="Set distribution"):
        fit(LifeTest(TIMES))
    causes = LifeTest(TIMES, causes=("a", "b"))
    with pytest.raises(InputError, match=r"several causes. Use mle, or causes: pooled"):
        fit(causes, methods.Spacings, distribution="weibull")


def test_another_law_is_compared_by_its_derived_estimands_alone():
    """The exponential MLE of the mean is the sample's mean, which is unbiased under any law."""
    wrong = study(generator={"estimands": ["mean"]}, distribution="exponential")
    summary = simstudy.run(wrong, replications=2000, output_dir="out", progress=False)
    assert set(summary["parameter"]) == {"mean"}
    (bias,) = summary[summary["measure"] == "bias"].itertuples()
    assert abs(bias.value) < 4 * bias.mcse


@pytest.mark.parametrize(("criterion", "penalty"), [("aic", 2), ("bic", np.log(20))])
def test_best_fit_reports_the_chosen_laws_estimands(criterion, penalty):
    time = np.random.default_rng(1).weibull(1.3, (30, 20))
    data, settings = LifeTests(time, np.ones_like(time, bool)), {"estimands": ["quantile@0.1"]}
    laws = ["exponential", "weibull"]
    found = BestFit(distribution=laws, criterion=criterion, **settings).estimate(data)
    gain = [
        stats.weibull_min.logpdf(t, *stats.weibull_min.fit(t, floc=0)).sum()
        - stats.expon.logpdf(t, scale=t.mean()).sum()
        for t in time
    ]
    chosen = 2 * np.array(gain) > penalty
    assert 5 < chosen.sum() < 25
    assert list(found) == ["model", "quantile@0.1"]
    assert_array_equal(found["model"].label, chosen)
    each = [Mle(distribution=law, **settings).estimate(data)["quantile@0.1"] for law in laws]
    assert_array_equal(found["quantile@0.1"].upper, np.where(chosen, each[1].upper, each[0].upper))


def test_best_fit_passes_over_a_law_without_a_maximum(fit):
    estimator = BestFit(distribution={"heavy": "lomax", "light": "weibull"}, estimands=["mean"])
    found = estimator.estimate(
        LifeTests.from_datasets([LifeTest(TIMES), LifeTest(TIMES, TIMES < 0)])
    )
    assert_array_equal(found["model"].label, [1, -1])
    assert_array_equal(found["model"].notes["heavy has no maximum, and is passed over"], [1, 0])
    assert_array_equal(found["mean"].notes[NONE_FITS], [0, 1])
    assert np.isnan(found["mean"].estimate[1])
    rows = fit(LifeTest(TIMES), BestFit, distribution=["lomax", "weibull"])
    assert rows["aic_weibull"].notes == ["this model is chosen"]
    assert rows["aic"].estimate == rows["aic_weibull"].estimate < rows["aic_lomax"].estimate


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"side": "lower", "interval": "none"}, "side concerns an interval"),
        ({"prediction": "calibrated"}, "nothing is predicted"),
    ],
)
def test_best_fit_refuses_what_mle_does_but_needs_no_estimand(settings, words):
    data, laws = LifeTests.from_datasets([LifeTest(TIMES)]), ["weibull", "lognormal"]
    with pytest.raises(InputError, match=words):
        BestFit(distribution=laws, **settings).check(data)
    truth = LifeTesting(distribution="exponential", parameters={"rate": 1}, units=5)
    BestFit(distribution=laws).check(truth.generate(np.random.default_rng(1), 1).data)
