"""Definitions, covariates and samples of life tests: their draws, and their fits."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

import simstudy
from benchmarks.coverage.covariates import DESIGNS, example
from simstudy import InputError
from simstudy.data.records.life_test import LifeTests
from simstudy.estimators.general.bayes.estimator import Bayes
from simstudy.estimators.general.best_fit import BestFit
from simstudy.estimators.general.minimum_distance import CramerVonMises, LeastSquares, Spacings
from simstudy.estimators.general.mle import Mle
from simstudy.generators.lifetimes import LifeTesting
from tests.estimators.general.test_supports import near

SLOW = pytest.mark.slow
WEIBULL = {"distribution": "weibull", "parameters": {"shape": 1.5, "scale": 2}}
LOG_LINEAR = {
    "distribution": "weibull",
    "define": {"scale": "exp(b0 + b1 * x)"},
    "parameters": {"shape": 1.5, "b0": 1, "b1": -1},
}
UNIFORM = {"covariates": {"x": {"uniform": [0, 1]}}}
STRESS_STRENGTH = {
    "distribution": "exponential",
    "samples": {
        "strength": {"parameters": {"rate": 1}, "units": 10},
        "stress": {"parameters": {"rate": 3}, "units": 15},
    },
    "estimands": {"R": "exceeds(strength, stress)", "two": "exceeds(strength, stress, 2, 4)"},
}


def generator(settings, **more):
    return LifeTesting(**{key: v for key, v in (settings | more).items() if key != "name"})


def drawn(settings, size, **more):
    return generator(settings, **more).generate(np.random.default_rng(1), size).data


def levels(*values, **more):
    return {"samples": {f"s{k}": {"covariates": {"x": x}, **more} for k, x in enumerate(values)}}


def test_the_exact_bias_and_mse_of_a_stress_strength_estimate():
    study = {
        "generator": {"name": "lifetimes", **STRESS_STRENGTH},
        "estimators": {"m": {"name": "mle"}},
    }
    found = simstudy.run(study, replications=10_000, n_jobs=1).set_index(["parameter", "measure"])
    assert found.truth["R", "bias"] == pytest.approx(0.75, rel=1e-8)
    assert found.truth["two", "bias"] == pytest.approx(31 / 35, rel=1e-8)
    for measure, exact in ("bias", -0.0108828), ("mse", 0.00637936):
        assert abs(found.value["R", measure] - exact) < 4 * found.mcse["R", measure]


def test_exceeds_has_the_delta_methods_standard_error():
    found = Mle().estimate(drawn(STRESS_STRENGTH, 5))
    weak, strong = found["rate_strength"].estimate, found["rate_stress"].estimate
    chance = strong / (strong + weak)
    assert_allclose(found["R"].estimate, chance, rtol=1e-8)
    assert_allclose(found["R"].se, chance * (1 - chance) * math.sqrt(1 / 10 + 1 / 15), rtol=1e-6)


def own(name, **parameters):
    return {"distribution": name, "parameters": parameters}


@SLOW
@pytest.mark.parametrize(
    ("strength", "stress", "laws"),
    [
        (
            own("normal", mu=5, sigma=0.01),
            own("weibull", shape=0.8, scale=2),
            (stats.norm(5, 0.01), stats.weibull_min(0.8, scale=2)),
        ),
        (
            own("pareto", shape=2, scale=2),
            own("pareto", shape=3, scale=1.5),
            (stats.pareto(2, scale=2), stats.pareto(3, scale=1.5)),
        ),
        (
            own("poisson", rate=4),
            own("geometric", p=0.3),
            (stats.poisson(4), stats.geom(0.3, loc=-1)),
        ),
    ],
)
def test_exceeds_of_any_two_laws(strength, stress, laws):
    first, second = laws
    found = generator({"samples": {"a": strength, "b": stress}}, units=5)

    def enough(t):
        return stats.binom.sf(1, 3, first.sf(t))

    if hasattr(second, "pmf"):
        exact = enough(np.arange(200)) @ second.pmf(np.arange(200))
    else:
        edges = np.unique(second.cdf(np.r_[first.ppf([0, 1e-9, 0.5, 1 - 1e-9]), -np.inf, np.inf]))
        exact = integrate.quad(lambda u: enough(second.ppf(u)), 0, 1, points=edges[1:-1])[0]
    assert found.truth("exceeds(a, b, 2, 3)") == pytest.approx(exact, rel=1e-6)

    problem = Mle(estimands=["exceeds(a, b, 2, 3)"]).problem(
        found.generate(np.random.default_rng(1), 1).data
    )
    u = problem.free.to_unbounded(found._mechanism.values)
    steps = 1e-5 * np.eye(len(u))
    at, up, down = (
        next(iter(problem.derived(x).values())) for x in (u[None], u + steps, u - steps)
    )
    assert_allclose(at.gradient[0], (up.value - down.value) / 2e-5, atol=2e-5)


STEPS = [[0, 0], [1, 1], [1.5, 0.5]]


def literal_stepped_life(rng, law_at, exposure):
    """Live through the steps. At each, a survivor's remaining life is drawn anew."""
    age, earlier = 0.0, None
    for (start, x), (stop, _) in zip(STEPS, [*STEPS[1:], (np.inf, 0)], strict=True):
        law = law_at(x)
        if earlier and exposure == "cumulative":
            age = law.isf(earlier.sf(age))
        life = law.isf(rng.random() * law.sf(age))
        if life - age < stop - start:
            return start + life - age
        age, earlier = age + stop - start, law
    raise AssertionError


STEPPED = {
    "weibull": (LOG_LINEAR, lambda x: stats.weibull_min(1.5, scale=math.exp(1 - x))),
    "gamma": (
        own("gamma", a=0.5, b=1, rate=1) | {"define": {"shape": "exp(a - b * x)"}},
        lambda x: stats.gamma(math.exp(0.5 - x)),
    ),
}


@pytest.mark.parametrize(
    ("name", "exposure"),
    [
        ("weibull", "cumulative"),
        *(pytest.param(*x, marks=SLOW) for x in [("weibull", "hazard"), ("gamma", "cumulative")]),
    ],
)
def test_steps_are_those_of_a_literal_experiment(name, exposure):
    settings, law_at = STEPPED[name]
    laws = {x: law_at(x) for _, x in STEPS}
    design = {"covariates": {"x": {"steps": STEPS}}, "exposure": exposure}
    rng = np.random.default_rng(2)
    literal = [literal_stepped_life(rng, laws.get, exposure) for _ in range(1500)]
    data = drawn(settings | design, 400, units=50)
    assert stats.ks_2samp(data.time.ravel(), literal).pvalue > 0.001
    assert_array_equal(
        data.covariates["x"], np.select([data.time <= 1, data.time <= 1.5], [0, 1], 0.5)
    )
    problem = Mle().problem(data)
    u = problem.free.to_unbounded(problem.free.point(settings["parameters"]))
    scores = problem.likelihood.derivatives(np.tile(u, (400, 1)), np.arange(400)).gradient
    assert all(near(score, 0) for score in scores.T)


def weibull_loss(u, test, scale_of):
    """Minus the log-likelihood of any rows, written with SciPy's law."""
    law = stats.weibull_min(np.exp(u[0]), scale=scale_of(u, test))
    count = 1 if test.count is None else test.count
    terms = np.where(test.failed, law.logpdf(test.time), law.logsf(test.time))
    if test.upper is not None:
        terms = np.where(test.failed, np.log(law.sf(test.time) - law.sf(test.upper)), terms)
    total = np.sum(count * (terms - (0 if test.entry is None else law.logsf(test.entry))))
    return -total - (0 if test.removed is None else test.removed @ law.logsf(test.time))


def log_linear(u, test):
    return np.exp(u[1] + u[2] * test.covariates["x"])


def by_sample(u, test):
    return np.exp(np.where(test.sample == "a", u[1], u[2]))


TWO = {
    "distribution": "weibull",
    "parameters": {"shape": 1.5},
    "samples": {
        "a": {"parameters": {"scale": 2}, "plan": {"failures": 12, "removals": "equal"}},
        "b": {"parameters": {"scale": 1}, "plan": {"end_time": 1.5}, "units": 20},
    },
}
FITS = {
    "random": (LOG_LINEAR | UNIFORM | {"plan": {"censoring": {"uniform": [0, 5]}}}, log_linear),
    "progressive levels": (
        LOG_LINEAR | levels(0, 1, plan={"failures": 20, "removals": "early"}),
        log_linear,
    ),
    "inspected": (
        LOG_LINEAR | UNIFORM | {"plan": {"inspections": [1, 2, 3], "entry": 0.2}},
        log_linear,
    ),
    "shared shape": (TWO, by_sample),
}


@pytest.mark.parametrize("name", FITS)
@np.errstate(all="ignore")  # as in the estimators
def test_the_maximum_is_scipys_in_any_batch_and_without_the_design(name):
    settings, scale_of = FITS[name]
    data = drawn(settings, 20, units=40)
    together = Mle().solve(Mle().problem(data)).maxima
    test = data.dataset(3)
    best = optimize.minimize(weibull_loss, [0.4, 0.7, 0], (test, scale_of))
    assert_allclose(together.u[3], best.x, atol=1e-4)
    assert together.value[3] == pytest.approx(-best.fun, abs=1e-7)
    assert_array_equal(
        Mle().solve(Mle().problem(data.select(slice(3, 4)))).maxima.u[0], together.u[3]
    )

    told = {"define": settings.get("define"), "separate": ["scale"] * (name == "shared shape")}
    told = {
        key: value for key, value in told.items() if value or (key == "separate" and test.samples)
    }
    alone = Mle(distribution="weibull", interval="bootstrap", resamples=400, **told)
    found = alone.fit(LifeTests.from_datasets([replace(test, design=None)]), rng=1).estimates
    assert found["log_likelihood"].estimate == pytest.approx(-best.fun, abs=1e-7)
    # The bootstrap keeps the design, so its spread is near that of the information.
    assert found["shape"].se / found["shape"].estimate == pytest.approx(
        together.covariance[3, 0, 0] ** 0.5, rel=0.3
    )


def test_effects_multiply_the_hazard_or_the_lifetime():
    covariates = {
        "a": {"bernoulli": 0.3, "effect": 0.7},
        "b": {"normal": [1, 2], "time_effect": -0.4},
    }
    data = drawn(WEIBULL, 200, units=50, covariates=covariates)
    a, b = data.covariates.values()
    hazard = np.exp(0.7 * a) * (data.time / 2 / np.exp(-0.4 * b)) ** 1.5
    assert stats.kstest(hazard.ravel(), "expon").pvalue > 0.001
    assert near(a.ravel(), 0.3)
    mixed, accelerated = (
        Mle().estimate(data),
        Mle(effects="time").fit(data.select(slice(1))).estimates,
    )
    expected = -mixed["effect_a"].estimate[0] / mixed["shape"].estimate[0]
    assert accelerated["time_effect_a"].estimate == pytest.approx(expected)


def test_fixed_covariates_are_drawn_once_and_a_bootstrap_keeps_random_ones():
    fixed = {"covariates": {"x": {"uniform": [0, 1], "fixed": True}}}
    small, large = (np.sort(drawn(LOG_LINEAR | fixed, 3, units=n).covariates["x"]) for n in (5, 9))
    assert (small == small[0]).all()
    assert np.isin(small, large).all()
    data = drawn(LOG_LINEAR | UNIFORM, 3, units=9, plan={"end_time": 2})
    again = Mle().scheme(data).redrawn(np.zeros((2, 3)), np.array([2, 0]), np.random.default_rng(1))
    assert_array_equal(np.sort(again.tests.covariates["x"]), np.sort(data.covariates["x"][[2, 0]]))
    assert not np.isin(data.covariates["x"][0], data.covariates["x"][1]).any()


def test_a_share_is_censored_over_all_the_covariates():
    covariates = {"x": {"normal": [0, 2]}}
    data = drawn(
        LOG_LINEAR, 2000, units=20, covariates=covariates, plan={"censoring": {"share": 0.3}}
    )
    assert near(1 - data.failed.mean(axis=1), 0.3)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1e-6), (0, 1e6), (1000, 1), (-3e5, 1e3)])
@pytest.mark.parametrize("design", ["log_linear", pytest.param("cure", marks=SLOW)])
def test_no_result_depends_on_a_covariates_origin_or_unit(design, origin, unit):
    settings = LOG_LINEAR | {"plan": {"end_time": 3}} if design == "log_linear" else example("cure")
    data = drawn(settings | UNIFORM, 30, units=150)
    moved = replace(data, covariates={"x": origin + unit * data.covariates["x"]}, design=None)
    terms = {key: settings[key] for key in ("distribution", "define")}

    def fitted(tests, x):
        estimator = Mle(**terms, estimands={"r": f"reliability(1, x={x})"}, interval="profile")
        return estimator.results(*estimator.fitted(tests, None, shown="all"), 0.95)

    plain, found = fitted(data, 2), fitted(moved, origin + 2 * unit)
    for name, factor in ("shape", 1), ("r", 1), ("b1", unit):
        for part in "estimate", "se", "lower", "upper":
            ours, expected = (getattr(each[name], part) for each in (found, plain))
            assert_allclose(ours * factor, expected, rtol=1e-3, atol=1e-5, equal_nan=False)


@SLOW
def test_the_arrhenius_law_is_the_same_in_one_over_kelvin():
    data = drawn(example("accelerated"), 100)
    kelvin = {"scale": "exp(b0 + slope / (celsius + 273.15))"}
    plain, found = Mle().estimate(data), Mle(define=kelvin).estimate(data)
    assert_allclose(
        [found["b10"].estimate, found["b10"].se],
        [plain["b10"].estimate, plain["b10"].se],
        1e-6,
        equal_nan=False,
    )


def reasons(result):
    return " ".join(why for why, where in result.notes.items() if np.any(where))


@pytest.mark.parametrize("design", ["one level", pytest.param("collinear", marks=SLOW)])
def test_what_the_covariates_cannot_tell_spares_the_shape(design):
    settings, lost = LOG_LINEAR | {"covariates": {"x": 0.7}}, ["b0", "b1"]
    if design == "collinear":
        twins = {
            "a": {"values": [0, 1, 2], "time_effect": 0.3},
            "b": {"values": [0, 2, 4], "time_effect": 0},
        }
        settings, lost = WEIBULL | {"covariates": twins}, ["time_effect_a", "time_effect_b"]
    data = drawn(settings, 50, units=30)
    found = Mle().estimate(data)
    for name in lost:
        assert np.isnan(found[name].estimate).all()
        assert f"do not identify {name}" in reasons(found[name])
    simpler = Mle(define={}) if design == "one level" else Mle(covariates=["a"])
    for name, expected in simpler.estimate(data).items():
        if name not in lost:
            assert_allclose(
                [found[name].estimate, found[name].se],
                [expected.estimate, expected.se],
                1e-4,
                equal_nan=False,
            )


@pytest.mark.parametrize("design", ["own scale", "regression"])
def test_a_sample_without_failures_spares_the_others(design):
    idle, working = {"plan": {"end_time": 1e-4}}, {"plan": {"end_time": 3}}
    samples = {
        "a": working | {"parameters": {"scale": 2}},
        "b": idle | {"parameters": {"scale": 9}},
    }
    settings, spared, lost = TWO, ["shape", "scale_a"], "scale_b"
    if design == "regression":
        samples = {"a": working | {"covariates": {"x": 0}}, "b": idle | {"covariates": {"x": -1}}}
        settings, spared, lost = LOG_LINEAR, ["shape", "b0"], "b1"
    many = Mle().estimate(drawn(settings, 2000, units=15, samples=samples))
    assert np.isnan(many[lost].estimate).all()  # also where a start is far out on the plateau
    data = drawn(settings, 20, units=15, samples=samples)
    found = Mle().estimate(data)
    assert reasons(found[lost]) in (
        "no unit failed in the sample b",
        "there is no maximum: the fit keeps improving as b1 falls without limit",
    )
    for row in range(3):
        test = data.dataset(row).of_sample("a")
        best = optimize.minimize(weibull_loss, [0.4, 0.7], (test, lambda u, _: np.exp(u[1]))).x
        expected = np.exp(best) if design == "own scale" else [np.exp(best[0]), best[1]]
        assert_allclose([found[name].estimate[row] for name in spared], expected, atol=1e-4)
    assert np.isfinite([found[name].se for name in spared]).all()


def test_separate_samples_are_fitted_as_if_alone_and_pooled_ones_as_one():
    data = drawn(TWO, 5, units=30, estimands={"mean_life": "mean_a"})
    for method in Mle, Spacings:
        apart = method(separate=["shape", "scale"]).estimate(data)
        for label in "ab":
            alone = method(estimands=[]).fit(data.select(slice(1)).of_samples([label])).estimates
            assert apart[f"shape_{label}"].estimate[0] == pytest.approx(alone["shape"].estimate)
    assert generator(TWO, units=30).truth("shape_b") == 1.5
    assert list(Mle(separate=[]).estimate(data)) == ["shape", "mean_life"]


@SLOW
@pytest.mark.parametrize("method", [Spacings, LeastSquares, CramerVonMises])
def test_a_distance_fits_a_regression_on_levels(method):
    found = method().estimate(drawn(LOG_LINEAR | levels(0, 0.5, 1), 200, units=1000))
    assert all(near(found[name].estimate, LOG_LINEAR["parameters"][name]) for name in ("b0", "b1"))
    with pytest.raises(InputError, match="covariates that differ within a sample"):
        method().check(drawn(LOG_LINEAR | UNIFORM, 1, units=10))


@SLOW
def test_cox_and_snells_correction_of_a_normal_regression():
    """To first order, the MLE of sigma with p coefficients has the bias -(2p + 1) sigma / 4n."""
    linear = own("normal", a=1, b=2, sigma=3) | {"define": {"mu": "a + b * x"}}
    for design in UNIFORM | {"units": 12}, levels(0, 1, 5) | {"units": 4}:
        data = drawn(linear | design, 5)
        plain, corrected = (Mle(correction=x).estimate(data) for x in (None, "cox_snell"))
        assert_allclose(corrected["sigma"].estimate, plain["sigma"].estimate * (1 + 5 / 48), 1e-5)
        assert_allclose(corrected["b"].estimate, plain["b"].estimate, atol=1e-6)


@SLOW
def test_the_posterior_of_two_samples_is_the_exact_one():
    data = drawn(STRESS_STRENGTH, 3)
    found = Bayes(prior=dict.fromkeys(["rate_strength", "rate_stress"], "reciprocal")).estimate(
        data
    )
    strength, stress = (data.of_samples([x]).time.mean(axis=1) for x in data.samples)
    odds = strength / stress * stats.f.ppf(0.025, 30, 20)
    assert_allclose(found["R"].lower, odds / (1 + odds), rtol=2e-3)


@SLOW
def test_causes_share_a_parameter_and_have_regressions_of_their_own():
    causes = {
        "wear": own("weibull", b0=1, b1=-1),
        "shock": own("weibull", scale=3),
    }
    settings = {
        "causes": causes,
        "parameters": {"shape": 1.5},
        "define": {"scale_wear": "exp(b0 + b1 * x)"},
    }
    design = generator(settings | levels(0, 1), units=400, masking={"probability": 0.2})
    batch = design.generate(np.random.default_rng(1), 300)
    assert sorted(batch.truth) == ["b0_wear", "b1_wear", "scale_shock", "shape"]
    assert design.truth("reliability_wear_s1(1)") == pytest.approx(math.exp(-1))
    for name, result in Mle().estimate(batch.data).items():
        assert near((result.lower < batch.truth[name]) & (batch.truth[name] < result.upper), 0.95)
    pooled = drawn(settings | UNIFORM, 1, units=50)
    assert "shape_wear" in Mle(separate=["shape", "scale", "b0", "b1"]).estimate(pooled)


@SLOW
def test_the_best_law_is_chosen_with_its_effects():
    data = drawn(
        WEIBULL,
        50,
        units=400,
        covariates={"x": {"uniform": [0, 2], "time_effect": 1}},
        estimands={"median": "quantile(0.5, x=1)"},
    )
    found = BestFit(distribution=["weibull", "lognormal"]).estimate(data)
    assert not np.any(found["model"].label)
    assert near(found["median"].estimate, 2 * math.e * math.log(2) ** (1 / 1.5))


@SLOW
def test_definitions_give_constants_and_generated_families():
    family = {
        "distribution": {"cdf": "1 - (1 - G^a)^b"},
        "define": {"G": "1 - exp(-rate * t)", "b": 2},
        "parameters": {"a": 3, "rate": 0.5},
    }
    assert generator(family, units=5).truth("reliability@2") == pytest.approx(
        (1 - (1 - math.exp(-1)) ** 3) ** 2
    )
    known_scale = own("pareto", shape=2) | {"define": {"scale": 3}}
    data = drawn(known_scale, 5, units=20)
    assert_allclose(Mle().estimate(data)["shape"].estimate, 1 / np.log(data.time / 3).mean(axis=1))


@SLOW
def test_twenty_parameters():
    covariates = {f"x{k}": {"normal": [k, 1], "time_effect": 0.1} for k in range(18)}
    batch = generator(WEIBULL, units=1500, covariates=covariates).generate(
        np.random.default_rng(1), 40
    )
    found = Mle().estimate(batch.data)
    scores = [(found[name].estimate - 0.1) / found[name].se for name in found if "effect" in name]
    assert len(found) == 20
    assert stats.kstest(np.ravel(scores), "norm").pvalue > 0.001
    with pytest.raises(ValueError, match="has 21 parameters"):
        generator(WEIBULL, units=5, covariates=covariates | {"y": covariates["x0"]})


@SLOW
@pytest.mark.parametrize("kind", DESIGNS)
def test_intervals_cover_at_their_level_in_large_tests(kind):
    estimators = {"wald": {"name": "mle"}, "profile": {"name": "mle", "interval": "profile"}}
    study = {"generator": DESIGNS[kind][2], "estimators": estimators}
    found = simstudy.run(study, replications=2000, n_jobs=1).query("measure == 'coverage'")
    assert len(found) >= 6
    assert (found.n_used == 2000).all()
    assert (abs(found.value - 0.95) < 4 * found.mcse).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"define": {"scale": "2 * scale"}}, "the definition of scale names itself"),
        ({"define": {"scale": "a", "a": "scale + x"}}, "names itself, through"),
        (
            {"define": {"scale": "exp(b0 + b1 * x)", "shap": 2}},
            "no law has a use for it. Did you mean 'shape'",
        ),
        ({"define": {"scale": "b0 + 5 * b1 * x"}}, "is no distribution: with x = 1"),
        ({"define": {"scale": "exp(b0 + b1 * x)", "x": 2}}, "both a covariate and a definition"),
        ({"define": {f"a{k}": f"a{k + 1} + a{k + 1}" for k in range(30)}}, "over 2,000 parts"),
        (
            {"covariates": {"x": 1, "shape": 2}},
            "'shape' is a covariate|both a covariate and a parameter",
        ),
        ({"covariates": {"x": 1, "time": 2}}, "the data have their own 'time'"),
        ({"covariates": {"x": {"effect": 1}}}, "give one of values"),
        ({"covariates": {"x": {"steps": [[1, 2]]}}}, "ages rise from 0"),
        ({"exposure": "hazard"}, "a covariate with steps, and there is none"),
        (
            {"estimands": ["quantile@0.1"]},
            r"depends on x, so state the conditions, as in quantile\(0.1, x=0\)",
        ),
        ({"estimands": ["mean(y=1)"]}, "'y' is not a covariate"),
        ({"estimands": ["exceeds(a, b)"]}, "compares two samples, and there are none"),
        (
            {"samples": {"a": {"parameters": {"shape": 2}}, "b": {}}, "estimands": ["mean(x=1)"]},
            "say whose mean is meant",
        ),
        (
            {"samples": {"a": {"parameters": {"rate": 2}}, "b": {}}},
            "samples.a: 'rate' is not a parameter|samples.a: parameters.rate",
        ),
        ({"samples": {"a": {"plan": {"failures": 9}}, "b": {}}}, "samples.a: "),
        ({"samples": {"a b": {}, "c": {}}}, "only letters, digits and _"),
    ],
)
def test_a_design_that_cannot_be_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        generator(LOG_LINEAR | UNIFORM | changes, units=5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"distribution": "lognormal"}, "does not depend on the covariate x"),
        ({"define": {"mu": "a * x"}}, "define.mu: no law has a use for it"),
        ({"covariates": ["y"]}, "the data have no 'y'"),
        ({"separate": ["shape"]}, "the data have neither"),
        ({"exposure": "hazard"}, "there is none"),
    ],
)
def test_a_model_that_does_not_suit_the_data_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Mle(**settings).check(drawn(LOG_LINEAR | UNIFORM, 1, units=5))


def test_a_cause_that_is_never_seen_leaves_a_shared_parameter_its_estimate():
    scales = {"a": 1, "b": 6}
    causes = {x: {"distribution": "weibull", "parameters": {"scale": s}} for x, s in scales.items()}
    data = drawn({"causes": causes, "parameters": {"shape": 2}}, 10, units=30)
    found, unseen = Mle().estimate(data), ~data.candidates[..., 1].any(axis=1)
    assert unseen.any()
    assert_array_equal(np.isnan(found["scale_b"].estimate), unseen)
    # With a common shape, the first failure is Weibull with that shape, whatever its cause.
    shapes = [stats.weibull_min.fit(time, floc=0)[0] for time in data.time]
    assert_allclose(found["shape"].estimate, shapes, rtol=1e-4)
    assert np.isfinite(found["shape"].se).all()
