"""The general estimators on life tests: ranking, pictures, studies, and published results."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy import Choice, Estimate, InputError, PValue
from simstudy.data.records.life_test import LifeTest
from simstudy.fitting import fit
from simstudy.fitting.observed.life_plots import FittedLaws, probability_plots
from simstudy.models.settings import as_law

LIFE = np.random.default_rng(5).lognormal(2, 1, 80)
LIVES = pd.DataFrame({"time": np.minimum(LIFE, 20), "failed": LIFE < 20})


def test_laws_are_ranked_by_scipys_likelihoods(fit_command):
    LIVES.to_csv("lives.csv", index=False)
    words = "lives.csv --set distribution=weibull,lognormal estimands=quantile@0.5 --at 5"
    table = fit("lives.csv", settings={"distribution": ["weibull", "lognormal"]}, at=5)
    assert list(table.estimator.unique()) == ["mle/lognormal", "mle/weibull", "checks"]
    found = table.set_index(["estimator", "parameter"]).estimate
    data = stats.CensoredData.right_censored(LIVES.time, ~LIVES.failed)
    for name, family in (("lognormal", stats.lognorm), ("weibull", stats.weibull_min)):
        law, own = family(*family.fit(data, floc=0)), found[f"mle/{name}"]
        highest = np.where(LIVES.failed, law.logpdf(LIVES.time), law.logsf(LIVES.time)).sum()
        assert own.aic == pytest.approx(4 - 2 * highest)
        assert own.reliability == pytest.approx(law.sf(5), rel=1e-4)
        assert own.delta_aic == pytest.approx(own.aic - found["mle/lognormal", "aic"])

    assert "excess AIC" in fit_command(f"{words} --report a.html --study a.yaml")
    assert "Probability plot" in Path("a.html").read_text(encoding="utf-8")
    truth = simstudy.run("a.yaml", replications=4, n_jobs=1).groupby("parameter").truth.first()
    assert truth["quantile@0.5"] == pytest.approx(np.exp(found["mle/lognormal", "mu"]))
    assert truth["reliability@5"] == pytest.approx(found["mle/lognormal", "reliability"])


def test_calibration_against_the_exact_coverage_of_an_exponential_rate():
    lives = pd.DataFrame({"time": [1.0, 2, 4]})
    table = fit(lives, "mle", settings={"distribution": "exponential"}, at=1, calibrate=4000)
    # The interval holds the rate if 3 / Gamma(3) is within exp(z / sqrt(3)) of 1.
    exact = np.diff(stats.gamma(3).cdf(3 * np.exp(np.array([-1.96, 1.96]) / np.sqrt(3)))).item()
    assert table.coverage[0] == pytest.approx(exact, abs=4 * table.coverage_mcse[0])
    assert table.replications.count() == 2


@pytest.mark.parametrize("layout", ["censored", "truncated", "intervals", "groups", "causes"])
def test_the_points_of_a_probability_plot_lie_on_the_true_law(layout):
    rng, n, law = np.random.default_rng(1), 20_000, as_law("weibull")
    life, other = 10 * rng.weibull(2, n), 15 * rng.weibull(1, n)
    entry, seen = rng.uniform(3, 9, n), rng.integers(2, 20, n).astype(float)
    first, failed, late = np.minimum(life, other), life < other, life > entry
    test = {
        "censored": lambda: LifeTest(first, failed),
        "truncated": lambda: LifeTest(life[late], entry=entry[late]),
        "intervals": lambda: LifeTest(
            np.where(life < seen, 0, seen), life < seen, upper=np.where(life < seen, seen, np.nan)
        ),
        "groups": lambda: LifeTest(life.reshape(-1, 2).min(axis=1), group_size=2),
        "causes": lambda: LifeTest(first, cause=np.where(failed, "a", "b"), causes=("a", "b")),
    }[layout]()
    laws = [(law, np.array([2.0, 10])), (law, np.array([1.0, 15]))][: max(len(test.causes), 1)]
    panels = list(probability_plots(test, {"true": FittedLaws(laws)}))
    assert len(panels) == 1 + len(test.causes)
    for panel in panels:
        points, line = panel.curves
        middle = (points.x > 4) & (points.x < 15)
        assert middle.sum() > 8
        on_line = np.interp(np.log(points.x), np.log(line.x), line.y)
        assert np.abs(points.y - on_line)[middle].max() < 0.1


@pytest.mark.parametrize(
    ("estimator", "settings", "message"),
    [
        ("cramer_von_mises", {}, "censored between failures. Use mle"),
        ("mle", {"distribution": ["weibull", "weibul"]}, "Did you mean 'weibull'"),
        ("mle", {"distribution": []}, "from 1 to 100 models"),
        (["mle", "plp_mle"], {"distribution": "weibull"}, "Fit them separately"),
        (lambda data, scenario: {}, {}, "real data do not have"),
    ],
)
def test_refusals(estimator, settings, message):
    with pytest.raises(InputError, match=message):
        fit(LIVES, estimator, settings=settings)


def test_all_that_a_users_function_may_return():
    def several(data):
        mean = Estimate(np.array([1.0, 2.0]), se=np.array([1.0, 1.0]), df=1)
        return {"m": mean, "t": Estimate(3, p_value=0.2), "p": PValue(0.1), "law": Choice("a")}

    table = fit(LIVES, several).set_index("parameter")
    assert table.upper.m_2 == pytest.approx(2 + stats.t(1).ppf(0.975))
    assert (table.estimate.p_t, table.estimate.p, table.note.law) == (0.2, 0.1, "a")


UNIT_LOGISTIC = {
    "cdf": "1 / (1 + (mu * (1 - t) / (t * (1 - mu)))^beta)",
    "support": [0, 1],
    "bounds": {"mu": [0, 1]},
}
FLUID, PROGRESSIVE = "insulating_fluid_34kv", "insulating_fluid_progressive"
DEVICE_G = 0.670993, 449.469, 4.337282, 340.384
SHOCKS = 3.383946, 31205.80, 2.822211, 40865.86
# The table, the estimator, its settings, and the first estimates. See the tables' own README.
PUBLISHED = [
    (FLUID, "mle", {}, (0.770821, 12.2222, -68.38603)),
    (FLUID, "mle", {"correction": "cox_snell"}, (0.770821 - 0.05595, 12.2222 - 0.29177)),
    (FLUID, "spacings", {}, (0.67130, 12.7077)),
    (FLUID, "cramer_von_mises", {}, (0.72823, 11.2246)),
    (FLUID, "anderson_darling", {}, (0.71568, 12.0219)),
    (FLUID, "least_squares", {}, (0.671132, 11.7746)),
    (FLUID, "weighted_least_squares", {}, (0.677636, 12.1378)),
    (PROGRESSIVE, "mle", {}, (0.974323, 9.22542, -25.65032)),
    (PROGRESSIVE, "spacings", {}, (0.75942, 11.7290)),
    ("ball_bearings", "mle", {}, (2.101847, 81.87456, -113.69196)),
    ("ball_bearings", "mle", {"distribution": "lognormal"}, (4.150383, 0.521687)),
    ("ball_bearings", "spacings", {}, (1.85750, 83.0746)),
    ("shock_absorber", "mle", {}, SHOCKS),
    ("shock_absorber", "mle", {"causes": "pooled"}, (3.16047, 27718.72)),
    ("bearing_cage", "mle", {"estimands": "quantile@0.1"}, (2.035319, 11792.18, 3903.13, -76.4369)),
    ("device_g", "mle", {}, DEVICE_G),
    ("turbine_wheels", "mle", {}, (2.17578, 46.77723, -189.28719)),
    ("turbine_cracks", "mle", {}, (1.484768, 2182.004, -309.63118)),
    (
        "myeloma_progressive_interval",
        "mle",
        {"distribution": "generalized_exponential"},
        (1.4325, 0.05712, -230.47040),
    ),
    ("transformer_lifetimes_truncated", "mle", {}, (3.465974, 81.4432, -1698.24275)),
    ("guo_masked_weibull", "mle", {}, (1.2576, 994.37, 1.1635, 908.95, 1.1308, 840.11, -228.6851)),
    ("../as_saved/smrd_deviceg", "mle", {}, DEVICE_G),
    ("../as_saved/smrd_shockabsorber", "mle", {}, SHOCKS),
    ("../as_saved/smrd_bearingcage", "mle", {}, (2.035319, 11792.18, -76.4369)),
    ("../as_saved/turbine", "mle", {}, (2.17578, 46.77723, -189.28719)),
]


@pytest.mark.parametrize(("name", "estimator", "settings", "right"), PUBLISHED)
def test_published_estimates(outside, name, estimator, settings, right):
    table = fit(outside / f"life_tests/{name}.csv", estimator, settings=settings)
    assert table.estimate[: len(right)].tolist() == pytest.approx(right, rel=1e-4, abs=1e-5)


def test_published_limits(outside):
    fluid, cage = (outside / f"life_tests/{name}.csv" for name in (PROGRESSIVE, "bearing_cage"))
    assert fit(fluid).se[:2].tolist() == pytest.approx([0.2931, 3.7353], abs=1e-4)
    for path, right in ((fluid, (0.49596, 1.65374)), (cage, (0.970932, 3.57954))):
        shape = fit(path, settings={"interval": "profile"}).iloc[0]
        assert (shape.lower, shape.upper) == pytest.approx(right, rel=2e-5)


def test_a_published_formula_by_five_methods(outside):
    right = {
        "mle": (0.2033, 3.8276),
        "least_squares": (0.2014, 3.6391),
        "weighted_least_squares": (0.2034, 3.7032),
        "cramer_von_mises": (0.2013, 3.7596),
        "anderson_darling": (0.2034, 3.7135),
    }
    path = outside / "life_tests/rock_shape.csv"
    table = fit(path, list(right), settings={"distribution": UNIT_LOGISTIC})
    for name, own in table[table.estimator != "checks"].groupby("estimator"):
        assert own.estimate[:2].tolist() == pytest.approx(right[name], abs=6e-4)


@pytest.mark.parametrize("name", ["hoel_mice", "guinea_pigs_first_failure", "usher_masked_weibull"])
def test_ordinary_tables_need_no_option(outside, name):
    assert np.isfinite(fit(outside / f"life_tests/{name}.csv", "mle").estimate).all()
