"""Joint priors, Jeffreys's prior, the mode, the approximations and the chains of `bayes`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError
from scipy import optimize, stats

import simstudy
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.errors import InputError
from simstudy.estimators.general.bayes import approximations, estimator
from simstudy.estimators.general.bayes.estimator import Bayes
from simstudy.estimators.general.bayes.jeffreys import Jeffreys
from simstudy.estimators.general.mle import Mle
from simstudy.generators.lifetimes import LifeTesting

TIMES = np.array([0.3, 0.7, 0.9, 1.2, 1.6, 2.4, 2.5, 4.0])
WEIBULL = {"distribution": "weibull", "parameters": {"shape": 1.5, "scale": 2}}
GAMMA = {"distribution": "gamma", "parameters": {"shape": 2, "rate": 1}}
SIZES = [1, pytest.param(20, marks=pytest.mark.slow)]


@pytest.fixture
def bearings(outside):
    def run(**settings):
        return simstudy.fit(outside / "life_tests/ball_bearings.csv", "bayes", settings=settings)

    return run


@pytest.mark.parametrize("prior", ["jeffreys", "sqrt(shape * trigamma(shape) - 1) / rate"])
def test_the_gamma_law_of_the_ball_bearings(bearings, prior):
    table = bearings(distribution="gamma", prior=prior)
    assert_allclose(table.estimate[:2], [4.024533, 0.05572535], 2e-7)
    assert_allclose([table.lower[0], table.upper[0]], [2.120356, 6.559987], 2e-5)
    modes = bearings(distribution="gamma", prior=prior, loss="zero_one")
    assert_allclose(modes.estimate[:2], [3.526670, 0.04822971], 2e-7)
    assert modes.lower[0] == table.lower[0]


@pytest.mark.parametrize(
    ("method", "mean"),
    [("lattice", 0.01419583), ("lindley", 0.01421687), ("tierney_kadane", 0.01419781)],
)
def test_the_exponential_law_of_the_ball_bearings(bearings, method, mean):
    for prior in {"rate": {"gamma": [2, 100]}}, "rate * exp(-100 * rate)":
        table = bearings(distribution="exponential", prior=prior, method=method)
        assert table.estimate[0] == pytest.approx(mean, abs=5e-9)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("plan", [None, {"failures": 5}])
def test_the_invariant_prior_covers_at_exactly_its_level(measured, plan, size):
    bayes = {"name": "bayes", "prior": "1 / (shape * scale)", "loss": "absolute"}
    generator = WEIBULL | {"units": 10, "plan": plan, "estimands": ["quantile@0.1"]}
    found = measured(generator, {"both": bayes, "bound": bayes | {"side": "lower"}}, 500 * size)
    found.assert_share(0.95, "coverage")
    assert set(found.rows.loc["coverage", "n_used"]) == {500 * size}


LOGLOGISTIC = {"distribution": "loglogistic", "parameters": {"shape": 1.5, "scale": 2}}
SAMPLES = {"a": {"plan": {"failures": 4}}, "b": {"plan": {"end_time": 1.5}}}


@pytest.mark.parametrize(
    "generator",
    [
        GAMMA,
        GAMMA | {"plan": {"failures": 4}},
        GAMMA | {"plan": {"removals": [5, 0, 4], "group_size": 2}},
        GAMMA | {"plan": {"records": "upper"}, "units": 4},
        WEIBULL | {"plan": {"end_time": 1, "group_size": 2}},
        LOGLOGISTIC | {"samples": SAMPLES},
        WEIBULL | {"plan": {"end_time": 2}, "covariates": {"x": {"effect": 1, "values": [0, 1]}}},
        WEIBULL | {"distribution": {"name": "weibull", "discrete": True}},
    ],
)
def test_jeffreys_prior_is_that_of_the_mean_observed_information(generator):
    batch = LifeTesting(**{"units": 12} | generator).generate(np.random.default_rng(1), 40_000)
    problem = Mle().problem(batch.data)
    theta = problem.free.point(batch.truth)
    u = np.tile(problem.free.to_unbounded(theta), (40_000, 1))
    with np.errstate(all="ignore"):
        observed = -problem.likelihood.derivatives(u, np.arange(40_000)).hessian
        found = Jeffreys(problem, complete=False)(u[:1], np.zeros(1, int))[0]
        # The same prior is read off the records, unless those happen to look like another plan's.
        records = Mle(distribution=generator["distribution"]).problem(
            replace(batch.data, design=None)
        )
        if not generator.keys() & {"samples", "covariates"}:
            assert Jeffreys(records, False)(u[:1], np.zeros(1, int))[0] == pytest.approx(found)
    mean = observed.mean(axis=0)
    expected = np.linalg.slogdet(mean)[1] / 2 - np.log(theta[:2]).sum()
    mcse = stats.sem(np.einsum("ij,rji->r", np.linalg.inv(mean), observed)) / 2
    assert found == pytest.approx(expected, abs=4 * mcse + 1e-9)


def test_the_prior_of_a_complete_sample_serves_any_plan(fit):
    test = LifeTest(TIMES, np.arange(8) % 3 > 0)
    with pytest.raises(InputError, match=r"has censoring. Use jeffreys_complete"):
        fit(test, Bayes, distribution="lognormal", prior="jeffreys")
    named, typed = (
        fit(test, Bayes, distribution="lognormal", prior=each)["mu"]
        for each in ("jeffreys_complete", "1 / sigma^2")
    )
    assert named.limits == pytest.approx(typed.limits, rel=1e-6)


@pytest.mark.parametrize(
    ("prior", "mode", "note"),
    [
        ({"gamma": [3, 2]}, 10 / (2 + TIMES.sum()), []),
        ({"uniform": [0.1, 2]}, 8 / TIMES.sum(), []),
        ({"uniform": [1, 2]}, 1, [approximations.ON_BOUND]),
    ],
)
def test_the_mode_is_on_the_parameters_own_scale(fit, prior, mode, note):
    settings = {"prior": {"rate": prior}, "loss": "zero_one", "estimands": ["mean"]}
    found = fit(LifeTest(TIMES), Bayes, distribution="exponential", interval="none", **settings)
    assert [found["rate"].estimate, 1 / found["mean"].estimate] == pytest.approx([mode, mode])
    assert found["rate"].notes == note


def log_posterior(shape, scale):
    prior = stats.gamma.logpdf(shape, 3) - np.log(shape + scale)
    return stats.weibull_min.logpdf(TIMES, shape, scale=scale).sum() + prior


def laplace(function):
    """Return the log of Laplace's integral of exp(function), by SciPy."""
    from scipy.differentiate import hessian

    options = {"xatol": 1e-10, "fatol": 1e-14}
    best = optimize.minimize(
        lambda p: -function(*p), [1.5, 2], method="Nelder-Mead", options=options
    )
    curvature = hessian(lambda p: np.vectorize(function)(*p), best.x, initial_step=0.05).ddf
    return -best.fun - np.linalg.slogdet(curvature)[1] / 2


@pytest.mark.parametrize(
    ("loss", "log_factor", "undo"),
    [
        ("squared", np.log, np.exp),
        ({"linex": 2}, lambda x: -2 * x, lambda y: -y / 2),
        ({"entropy": 0.5}, lambda x: -0.5 * np.log(x), lambda y: np.exp(-2 * y)),
    ],
)
def test_tierney_and_kadanes_ratio(fit, loss, log_factor, undo):
    settings = {"prior": "shape^2 * exp(-shape) / (shape + scale)", "estimands": ["reliability@1"]}
    found = fit(
        LifeTest(TIMES),
        Bayes,
        distribution="weibull",
        method="tierney_kadane",
        loss=loss,
        **settings,
    )
    quantities = {"scale": lambda a, b: b, "reliability@1": lambda a, b: np.exp(-(b**-a))}
    for name, g in quantities.items():
        tilted = laplace(lambda a, b, g=g: log_posterior(a, b) + log_factor(g(a, b)))
        assert found[name].estimate == pytest.approx(
            undo(tilted - laplace(log_posterior)), rel=1e-5
        )


@pytest.mark.parametrize("method", ["lindley", "tierney_kadane"])
@pytest.mark.parametrize("loss", ["squared", {"linex": 1}, {"entropy": 2}])
def test_an_approximations_error_falls_with_the_square_of_the_size(fit, method, loss):
    """Repeating the data leaves the MLE as it is. Its own error falls only tenfold."""
    settings = {"prior": "exp(-shape) / (shape + scale)", "loss": loss, "distribution": "weibull"}
    settings["estimands"] = {"R": "reliability@1", "gap": "scale - shape + 2"}

    def errors(copies):
        test = LifeTest(TIMES, count=np.full(8, copies))
        exact, found = (fit(test, Bayes, method=each, **settings) for each in ("lattice", method))
        return np.array([found[name].estimate - exact[name].estimate for name in exact])

    assert np.all(np.abs(errors(50)) < np.abs(errors(5)) / 40 + 2e-6)


@pytest.mark.parametrize(
    "more", [{}, {"loss": "zero_one"}, {"method": "lindley"}, {"method": "mcmc"}]
)
def test_an_improper_posterior_gives_no_estimate(fit, more):
    found = fit(LifeTest(TIMES), Bayes, distribution="lomax", prior="1 / (shape * rate)", **more)
    assert np.isnan(found["shape"].estimate)
    assert found["shape"].notes == [estimator.IMPROPER]


MASKED = {
    "causes": {"a": WEIBULL, "b": {"distribution": "exponential", "parameters": {"rate": 0.3}}},
    "masking": {"probability": 0.5},
}


@pytest.mark.parametrize(
    ("generator", "settings"),
    [
        (GAMMA | {"plan": {"failures": 5}}, {"prior": "jeffreys", "interval": "hpd"}),
        (MASKED, {"prior": "exp(-shape_a - scale_a / 2 - rate_b)", "loss": {"entropy": -0.5}}),
    ],
)
def test_the_chains_agree_with_the_lattice(generator, settings):
    """Forty runs on one data set show the chains' own Monte Carlo error."""
    wanted = {"units": 12, "estimands": ["reliability@1", "next_lifetime"]}
    data = LifeTesting(**generator, **wanted).generate(np.random.default_rng(1), 1).data
    exact = Bayes(**settings).estimate(data)
    found = Bayes(**settings, method="mcmc").estimate(data.select(np.zeros(40, int)), rng=1)
    for name, row in exact.items():
        for field in "estimate", "lower", "upper":
            runs, width = getattr(found[name], field), row.upper - row.lower
            assert abs(runs.mean() - getattr(row, field)) < 4 * stats.sem(runs) + 3e-3 * width
    assert found["least_ess"].value.min() > 400


def test_a_chain_has_the_same_bits_in_any_batch_and_says_if_it_is_too_short():
    data = LifeTesting(**MASKED, units=12).generate(np.random.default_rng(1), 21).data
    method = Bayes(prior="exp(-shape_a - scale_a / 2 - rate_b)", method="mcmc", sweeps=160)
    whole = method.estimate(data, rng=1)
    for rows in slice(0, 1), slice(4, 9), slice(20, 21):
        part = method.estimate(data, rng=1, wanted_rows=rows)
        for field in "estimate", "se", "lower", "upper":
            assert_array_equal(
                getattr(part["rate_b"], field), getattr(whole["rate_b"], field)[rows]
            )
        assert_array_equal(part["greatest_rhat"].value, whole["greatest_rhat"].value[rows])
    short = whole["rate_b"].notes["not converged (ESS below 400); raise sweeps"]
    assert_array_equal(short, whole["least_ess"].value < 400)
    assert short.mean() > 0.5


@pytest.mark.parametrize("size", [48, pytest.param(1500, marks=pytest.mark.slow)])
def test_the_chains_are_calibrated_at_eight_parameters(size):
    """With the truth drawn from the prior, it is a draw of the posterior (Talts et al., 2018).

    Four Weibull causes compete among 25 units, with censoring, and 40% of the failures masked.
    """
    rng, causes = np.random.default_rng(1), ("a", "b", "c", "d")
    means = np.array([[-0.5, 1], [0, 0.7], [0.5, 0.4], [1, 0.1]])
    truth = rng.lognormal(means, 0.4, (size, 4, 2))
    lives = truth[:, None, :, 1] * rng.weibull(truth[:, None, :, 0], (size, 25, 4))
    named = (lives == lives.min(axis=2, keepdims=True)) | (rng.random((size, 25, 1)) < 0.4)
    time = lives.min(axis=2)
    data = LifeTests(time.clip(max=1), time < 1, causes=causes, candidates=named)
    names = [f"{kind}_{cause}" for cause in causes for kind in ("shape", "scale")]
    prior = {name: {"lognormal": [mean, 0.4]} for name, mean in zip(names, means.flat, strict=True)}
    method = Bayes(
        distribution="weibull", prior=prior, loss="absolute", sweeps=2000 if size > 48 else 400
    )
    wide, narrow = (method.estimate(data, level=level, rng=1) for level in (0.95, 0.5))
    assert size == 48 or np.mean(wide["greatest_rhat"].value > 1.01) < 0.05
    for name, values in zip(names, truth.reshape(size, 8).T, strict=True):
        edges = [wide[name].lower, narrow[name].lower, wide[name].estimate, narrow[name].upper]
        ranks = np.sum(values > np.array([*edges, wide[name].upper]), axis=0)
        expected = size * np.diff([0, 0.025, 0.25, 0.5, 0.75, 0.975, 1])
        assert stats.chisquare(np.bincount(ranks, minlength=6), expected).pvalue > 1e-3 / 8


def test_records_in_a_table_have_their_closed_forms():
    """Upper records leave H of the last as the exposure; lower ones do so for 1 / t."""
    shape = 8 / np.log(4 / TIMES).sum()
    upper = simstudy.fit(
        pd.DataFrame({"time": TIMES}), settings={"records": "upper"}, study="s.yaml"
    )
    assert_allclose(upper.estimate[:2], [shape, 4 / 8 ** (1 / shape)], 1e-8)
    assert "records: upper" in Path("s.yaml").read_text()
    settings = {"records": "lower", "distribution": "inverse_weibull", "interval": "bootstrap"}
    lower = simstudy.fit(pd.DataFrame({"time": 1 / TIMES}), settings=settings, report="r.html")
    assert_allclose(lower.estimate[:2], [shape, 8 ** (1 / shape) / 4], 1e-8)
    with pytest.raises(InputError, match="records are distinct, exact times"):
        simstudy.fit(pd.DataFrame({"time": [1, 2, 2]}), settings={"records": "upper"})


@pytest.mark.parametrize(
    ("generator", "settings", "words"),
    [
        (WEIBULL, {"prior": "jefreys"}, "Did you mean 'jeffreys'"),
        (WEIBULL, {"prior": "1 / (shape * rate)"}, "'rate' is not a parameter"),
        (WEIBULL, {"prior": "-shape"}, "not above 0"),
        (WEIBULL, {"prior": "log(shape) / scale"}, r"not above 0 at shape = 0\.67"),
        (WEIBULL, {"prior": "1 / (shape"}, "the formula ends"),
        (MASKED, {"prior": "jeffreys"}, "one law. Type the prior as a formula"),
        (WEIBULL | {"distribution": "pareto"}, {"prior": "jeffreys"}, "a fixed support"),
        (
            WEIBULL | {"plan": {"failures": 3, "end_time": 1}},
            {"prior": "jeffreys"},
            "does not cover",
        ),
        (WEIBULL, {"prior": 1, "method": "lindley", "interval": "hpd"}, "gives no interval"),
        (WEIBULL, {"prior": 1, "method": "lindley", "loss": "absolute"}, "Use method: lattice"),
        (WEIBULL, {"prior": 1, "interval": "hpd", "side": "lower"}, "one limit of an equal_tailed"),
        (WEIBULL, {"prior": 1, "sweeps": 500}, "Set method: mcmc"),
    ],
)
def test_refusals(generator, settings, words):
    data = LifeTesting(**generator, units=5).generate(np.random.default_rng(1), 1).data
    with pytest.raises((InputError, ValidationError), match=words):
        Bayes(**settings).check(data)


@pytest.mark.parametrize("method", ["lindley", "tierney_kadane"])
def test_an_approximation_gives_no_forecast_of_a_log(method):
    log = pd.DataFrame({"system": "A", "time": TIMES, "end": 5})
    settings = {"intensity": "constant", "prior": {"rate": {"gamma": [2, 1]}}, "method": method}
    with pytest.raises(InputError, match=f"{method} gives no prediction"):
        simstudy.fit(log, "bayes", settings=settings, window=1)
