"""`bayes` against conjugate posteriors, one-dimensional quadrature and plain sums over grids."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy import optimize, special, stats

import simstudy
from simstudy.data.records.life_test import LifeTest
from simstudy.errors import InputError
from simstudy.estimators.general.bayes import estimator, lattice
from simstudy.estimators.general.bayes.estimator import Bayes
from simstudy.generators.lifetimes import LifeTesting
from simstudy.generators.repairable import Repairable

TIMES = np.array(
    [0.19, 0.78, 0.96, 1.31, 2.78, 3.16, 4.15, 4.67, 4.85, 6.5, 7.35, 8.01, 8.27, 12.1]
)
TEST, EXPOSURE = LifeTest(TIMES), TIMES.sum()
UNIT, RECIPROCAL = {"gamma": [1, 1]}, {"shape": "reciprocal", "scale": "reciprocal"}
WEIBULL = {"distribution": "weibull", "parameters": {"shape": 1.5, "scale": 2}, "units": 30}


@pytest.fixture
def bayes(fit):
    return lambda test, law, prior, **more: fit(test, Bayes, distribution=law, prior=prior, **more)


def row(result):
    return result.estimate, result.se, result.lower, result.upper


def shortest(quantile):
    tail = optimize.minimize_scalar(
        lambda p: quantile(p + 0.95) - quantile(p), bounds=(0, 0.05), options={"xatol": 1e-9}
    ).x
    return quantile(tail), quantile(tail + 0.95)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_a_conjugate_posterior_in_any_unit(bayes, unit):
    def run(**more):
        prior, wanted = {"rate": {"gamma": [2, unit]}}, ["mean", f"reliability@{3 * unit}"]
        return list(
            bayes(LifeTest(TIMES * unit), "exponential", prior, estimands=wanted, **more).values()
        )

    a, b = 16, (1 + EXPOSURE) * unit
    rate, mean, reliability = run()
    for found, law in (rate, stats.gamma(a, scale=1 / b)), (mean, stats.invgamma(a, scale=b)):
        exact = law.mean(), law.std(), *law.interval(0.95)
        assert row(found) == pytest.approx(exact, rel=1e-6, abs=0)
        assert not found.notes
    assert reliability.estimate == pytest.approx((1 + 3 * unit / b) ** -a, rel=1e-9)
    assert reliability.limits == pytest.approx(np.exp(-3 * unit * np.array(rate.limits[::-1])))
    for loss, exact in [
        ({"linex": 3 * min(unit, 1)}, a * np.log1p(3 * min(unit, 1) / b) / (3 * min(unit, 1))),
        ({"linex": -9 * unit}, a * np.log1p(-9 * unit / b) / (-9 * unit)),
        ({"entropy": 2}, np.sqrt((a - 1) * (a - 2)) / b),
        ("absolute", stats.gamma(a).median() / b),
    ]:
        assert run(loss=loss)[0].estimate == pytest.approx(exact, rel=1e-6, abs=0)
    rate, mean, _ = run(interval="hpd")
    assert rate.limits == pytest.approx(shortest(stats.gamma(a, scale=1 / b).ppf), rel=1e-4, abs=0)
    assert mean.limits == pytest.approx(shortest(stats.invgamma(a, scale=b).ppf), rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("prior", "density", "low", "high"),
    [
        ({"uniform": [0.25, 0.4]}, np.ones_like, 0.25, 0.4),
        ({"normal": [-0.1, 0.1]}, stats.norm(-0.1, 0.1).pdf, 0, 1),
        ({"lognormal": [1, 0.1]}, stats.lognorm(0.1, scale=np.e).pdf, 0, 5),
        ("flat", np.ones_like, 0, 2),
    ],
)
def test_each_prior(bayes, prior, density, low, high):
    edges = np.linspace(low, high, 100_001)
    x = (edges[1:] + edges[:-1]) / 2
    mass = density(x) * x ** len(TIMES) * np.exp(-x * EXPOSURE)
    cdf = np.r_[0, mass.cumsum()] / mass.sum()
    found = bayes(TEST, "exponential", {"rate": prior}, interval="hpd")["rate"]
    assert found.estimate == pytest.approx(np.average(x, weights=mass), rel=1e-7)
    assert found.limits == pytest.approx(shortest(lambda p: np.interp(p, cdf, edges)), rel=1e-4)


@pytest.mark.parametrize(
    ("failures", "size", "of_parameters", "of_others"),
    [
        (10, 13, 5e-5, 1e-3),
        pytest.param(3, 60, 5e-5, 4e-3, marks=pytest.mark.slow),
        pytest.param(10, 60, 5e-5, 1e-3, marks=pytest.mark.slow),
        pytest.param(30, 60, 5e-5, 2e-4, marks=pytest.mark.slow),
    ],
)
def test_two_parameters_and_functions_of_both(failures, size, of_parameters, of_others):
    wanted = {"r": "reliability(2)", "b10": "quantile(0.1)", "bowl": "log(shape / 1.5)^2"}
    generator = LifeTesting(**WEIBULL | {"units": 50}, plan={"failures": failures})
    data = generator.generate(np.random.default_rng(1), 60).data.select(slice(size))
    found = Bayes(prior={"shape": UNIT, "scale": "reciprocal"}, estimands=wanted).estimate(data)
    for n in range(size):
        means, cdfs = weibull_posterior(data.time[n], 1 + data.removed[n])
        for name, mean in means.items():
            assert found[name].estimate[n] == pytest.approx(mean, abs=1e-3 * found[name].se[n])
        for name, cdf in cdfs.items():
            error = of_parameters if name in ("shape", "scale") else of_others
            assert cdf(found[name].upper[n]) == pytest.approx(0.975, abs=error), (name, n)
            if name != "bowl" and found[name].lower[n] > 1e-100:  # or nodes beside it underflow
                assert cdf(found[name].lower[n]) == pytest.approx(0.025, abs=error), (name, n)
    if failures == 3:  # The scale has no mean, and with so few failures that shows.
        assert found["scale"].notes[estimator.NO_MOMENT].all()
        assert np.isnan(found["scale"].estimate).all()


def weibull_posterior(times, leaving):
    """With a reciprocal prior, scale^-shape is gamma given the shape, which leaves one integral."""
    shape, failures = np.exp(np.linspace(-12, 4, 3001)), len(times)
    sums = (leaving * times ** shape[:, None]).sum(axis=1)
    mass = special.softmax(shape * (np.log(times).sum() - 1) + failures * np.log(shape / sums))

    @np.errstate(over="ignore")
    def reaches(t, level):  # the chance that H(t) is above a level
        return mass @ special.gammaincc(failures, level * sums * t**-shape)

    def below(x):
        return np.interp(x, shape, mass.cumsum() - mass / 2)

    return {"shape": mass @ shape, "r": mass @ (1 + 2**shape / sums) ** -failures}, {
        "shape": below,
        "scale": lambda x: reaches(x, 1),
        "r": lambda x: reaches(2, -np.log(x)),
        "b10": lambda x: reaches(x, -np.log(0.9)),
        "bowl": lambda x: below(1.5 * np.exp(x**0.5)) - below(1.5 * np.exp(-(x**0.5))),
    }


@pytest.mark.slow
def test_a_real_parameter_has_students_posterior(bayes):
    logs = np.log(TIMES[:5])
    prior = {"mu": "flat", "sigma": "reciprocal"}
    found = bayes(LifeTest(TIMES[:5]), "lognormal", prior, interval="hpd")["mu"]
    law = stats.t(4, logs.mean(), stats.sem(logs))
    assert row(found) == pytest.approx((law.mean(), law.std(), *law.interval(0.95)), abs=2e-3)
    found = bayes(TEST, "lognormal", prior, loss={"entropy": 1})
    assert found["mu"].notes[0] == estimator.NOT_POSITIVE


@pytest.mark.parametrize(
    ("test", "law", "prior"),
    [
        (LifeTest(TIMES, TIMES < 0), "exponential", {"rate": "reciprocal"}),
        (LifeTest(TIMES, TIMES < 0.2), "weibull", RECIPROCAL),
        (LifeTest(TIMES[:1]), "weibull", RECIPROCAL),
        pytest.param(  # It has a mode, but the likelihood levels out towards the exponential's.
            LifeTest(TIMES**2), "lomax", {"shape": "reciprocal", "rate": "reciprocal"},
            marks=pytest.mark.slow,
        ),
    ],
)  # fmt: skip
def test_an_improper_posterior_is_a_failure_with_its_reason(bayes, test, law, prior):
    for result in bayes(test, law, prior).values():
        assert np.isnan(row(result)).all()
        assert estimator.IMPROPER in result.notes


def test_moments_that_do_not_exist(bayes):
    def mean(failures, **more):
        test = LifeTest(TIMES, np.arange(14) < failures)
        return bayes(test, "exponential", {"rate": "reciprocal"}, estimands=["mean"], **more)[
            "mean"
        ]

    assert (np.isnan(mean(1).estimate), mean(1).notes) == (True, [estimator.NO_MOMENT])
    assert mean(1).limits == pytest.approx(
        stats.invgamma(1, scale=EXPOSURE).interval(0.95), rel=1e-5
    )
    assert mean(2).estimate == pytest.approx(EXPOSURE)
    assert (np.isnan(mean(2).se), mean(2).notes) == (True, [estimator.NO_VARIANCE])
    assert mean(3).se == pytest.approx(EXPOSURE / 2, rel=1e-4)
    assert mean(3, loss={"linex": -0.01}).notes == [estimator.NO_MOMENT]


def test_a_vague_prior_without_a_failure(bayes):
    prior = {"rate": {"gamma": [0.01, 0.01]}}
    found = bayes(LifeTest(TIMES, TIMES < 0), "exponential", prior)["rate"]
    law = stats.gamma(0.01, scale=1 / (EXPOSURE + 0.01))
    assert row(found) == pytest.approx(
        (law.mean(), law.std(), *law.interval(0.95)), rel=1e-3, abs=0
    )


def test_never_replace_is_the_end_of_an_interval(bayes):
    wanted = {"period": "replacement_period(2)", "root": "sqrt(shape - 1)"}
    settings = {"fixed": {"scale": 5}, "estimands": wanted, "loss": "absolute"}
    shape, period, root = bayes(TEST, "weibull", {"shape": UNIT}, **settings).values()
    assert shape.lower < 1 < shape.estimate
    exact = [5 * (2 * (x - 1)) ** (-1 / x) for x in (shape.estimate, shape.upper)]
    assert (period.estimate, *period.limits) == pytest.approx((*exact, np.inf), rel=1e-4)
    assert estimator.INFINITE in period.notes
    assert (np.isnan(row(root)).all(), root.notes) == (True, [estimator.UNDEFINED])


def test_an_integration_that_cannot_settle_says_so(bayes, monkeypatch):
    prior = {"shape": UNIT, "scale": UNIT}
    monkeypatch.setitem(lattice._EFFORTS, 2, lattice._Effort(3, 15, 100, 1e-3, 100))
    assert estimator.UNSETTLED in bayes(TEST, "weibull", prior)["shape"].notes
    monkeypatch.setattr(lattice, "MOST_NODES", 10)
    result = bayes(TEST, "weibull", prior)["shape"]
    assert (np.isnan(result.estimate), result.notes) == (True, [estimator.TOO_WIDE])


def test_a_result_does_not_depend_on_its_batch():
    generator = LifeTesting(**WEIBULL, plan={"end_time": 0.5}, estimands=["reliability@1"])
    data, method = generator.generate(np.random.default_rng(1), 24).data, Bayes(prior=RECIPROCAL)
    together = method.estimate(data)
    assert 0 < np.isnan(together["shape"].estimate).sum() < 12
    for rows in slice(3, 4), slice(9, 14):
        for name, alone in method.estimate(data.select(rows)).items():
            np.testing.assert_array_equal(row(alone), np.array(row(together[name]))[:, rows])


def test_masked_causes_of_the_ibm_computers(bayes, outside):
    table = pd.read_csv(outside / "life_tests" / "ibm_ps2_masked.csv", dtype={"candidates": str})
    test = LifeTest(
        table.time.to_numpy(float),
        table.candidates.notna().to_numpy(),
        cause=table.candidates.fillna("").to_numpy(str),
        causes=("1", "2", "3"),
        count=table["count"].to_numpy(),
    )
    found = bayes(test, "exponential", {f"rate_{k}": "reciprocal" for k in "123"})
    printed = [(9.5978e-6, 1.4007e-6, 2.4371e-5)] * 2 + [(6.6446e-6, 2.3559e-7, 2.0774e-5)]
    for result, (mean, *limits) in zip(found.values(), printed, strict=True):
        assert result.estimate == pytest.approx(mean, rel=1e-4)
        assert result.limits == pytest.approx(limits, rel=2e-3)


def test_causes_that_nothing_tells_apart_are_put_in_order(bayes):
    test = LifeTest(TIMES, cause=np.array([""] * 14), causes=("a", "b"))
    found = bayes(test, "exponential", {"rate_a": UNIT, "rate_b": UNIT})
    total = 16 / (1 + EXPOSURE)  # which is shared out uniformly
    assert [x.estimate for x in found.values()] == pytest.approx(
        [total / 4, 3 * total / 4], rel=1e-5
    )
    assert "ordered" in found["rate_a"].notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("shapes", [[{"uniform": [0.1, 1]}, {"uniform": [1, 10]}], [UNIT, UNIT]])
def test_poly_weibull_with_unknown_shapes_against_importance_sampling(bayes, shapes):
    rng, scale = np.random.default_rng(5), {"lognormal": [0, 0.7]}
    times = np.minimum(2 * rng.weibull(0.7, 20), rng.weibull(4, 20))
    prior = {"shape_a": shapes[0], "scale_a": scale, "shape_b": shapes[1], "scale_b": scale}
    test = LifeTest(times, cause=np.array([""] * 20), causes=("a", "b"))
    found = bayes(test, "weibull", prior, estimands=["reliability@0.5"])

    n = 3_000_000  # draws from the prior, weighted by the likelihood
    if shapes[0] == UNIT:
        shape = np.sort(rng.exponential(size=(2, n)), axis=0)
    else:
        shape = rng.uniform([[0.1], [1]], [[1], [10]], (2, n))
    scale, log_weight = rng.lognormal(0, 0.7, (2, n)), 0
    for t in times:
        cumulative = (t / scale) ** shape
        log_weight += np.log((shape * cumulative).sum(axis=0)) - cumulative.sum(axis=0)
    weight = special.softmax(log_weight)
    draws = shape[0], scale[0], shape[1], scale[1], np.exp(-((0.5 / scale) ** shape).sum(axis=0))
    for result, x in zip(found.values(), draws, strict=True):
        assert estimator.UNSETTLED not in result.notes
        for values, exact in (
            (x, result.estimate),
            (x < result.lower, 0.025),
            (x > result.upper, 0.025),
        ):
            error = weight * (values - exact)
            assert abs(error.sum()) < 4 * np.sqrt(error @ error)


@pytest.mark.slow
def test_a_repairable_system_has_the_conjugate_posterior_and_forecast():
    log = pd.DataFrame({"system": 1, "time": TIMES})
    settings = {"intensity": "constant", "prior": {"rate": {"gamma": [2, 1]}}}
    table = simstudy.fit(log, "bayes", end_time=15, window=20, settings=settings)
    found = table.set_index("parameter")[["estimate", "lower", "upper"]]
    law = stats.gamma(16, scale=1 / 16)
    assert list(found.loc["rate"]) == pytest.approx([1, *law.interval(0.95)], rel=1e-6)
    assert list(found.loc["expected_failures"]) == pytest.approx(20 * found.loc["rate"], rel=0.01)
    counts = stats.nbinom(16, 16 / 36).interval(0.95)
    assert list(found.loc["future_failures"])[1:] == pytest.approx(counts, abs=1)


@pytest.mark.slow
def test_imperfect_repair_against_a_plain_grid():
    generator = Repairable(
        intensity="power_law",
        parameters={"shape": 2.5, "scale": 2},
        repair={"type": "ara", "rho": 0.5, "memory": 1},
        end_time=9,
    )
    data = generator.generate(np.random.default_rng(2), 1).data
    prior = {"shape": {"uniform": [1, 5]}, "scale": {"uniform": [1, 4]}, "rho": "flat"}
    found = Bayes(prior=prior).estimate(data)
    middles = (np.arange(80) + 0.5) / 80
    grid = shape, scale, rho = np.meshgrid(1 + 4 * middles, 1 + 3 * middles, middles)
    log_mass, times = 0, [0, *data.fleet.time, 9]
    for last, t in pairwise(times):
        age = t - rho * last
        log_mass += ((1 - rho) * last / scale) ** shape - (age / scale) ** shape
        log_mass += (t < 9) * np.log(shape / age * (age / scale) ** shape)
    means = [np.sum(special.softmax(log_mass) * x) for x in grid]
    assert [result.estimate[0] for result in found.values()] == pytest.approx(means, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "replications"), [("poly_weibull_bayes", 4), ("formula", 40)])
def test_the_examples_run(examples, name, replications):
    summary = simstudy.run(examples / f"{name}.yaml", replications=replications, n_jobs=1)
    assert not summary[summary["estimator"] == "bayes"].n_failed.any()
    assert summary.query("estimator == 'bayes' and measure == 'coverage'").value.mean() > 0.7


def test_exact_bias_and_mse_of_each_loss():
    exact = {
        "squared": ("squared", 0.2289755, 0.2240089),
        "linex": ({"linex": 1}, 0.1525106, 0.1537465),
        "entropy": ({"entropy": 1}, 0.106078, 0.1502316),
    }
    common = {"name": "bayes", "prior": {"rate": {"gamma": [2, 1]}}, "interval": "none"}
    generator = {"name": "lifetimes", "distribution": "exponential", "parameters": {"rate": 1}}
    study = {
        "generator": generator | {"units": 19, "plan": {"removals": [0, 0, 3, 0, 3, 0, 0, 5]}},
        "estimators": {label: common | {"loss": loss} for label, (loss, *_) in exact.items()},
    }
    summary = simstudy.run(study, replications=5000, n_jobs=1, output_dir="out")
    assert not summary.n_failed.any()
    summary = summary.set_index(["estimator", "measure"])
    for label, (_, bias, mse) in exact.items():
        for measure, value in ("bias", bias), ("mse", mse):
            cell = summary.loc[label, measure]
            assert abs(cell.value - value) < 4 * cell.mcse


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prior": {"shape": "jeffreys"}}, "unknown prior"),
        ({"prior": {"shape": {"gama": [1, 1]}}}, "Did you mean 'gamma'"),
        ({"prior": {"shape": "gamma"}}, r"\[shape, rate\]"),
        ({"prior": {"shape": {"gamma": [0, 1]}}}, "both above 0"),
        ({"prior": {"shape": {"uniform": [2, 1]}}}, "the lower first"),
        ({"prior": RECIPROCAL, "loss": {"linex": 0}}, "a number not 0"),
        ({"prior": {"shape": UNIT}}, "give one for scale"),
        ({"prior": RECIPROCAL, "fixed": {"scale": 2}}, "'scale' is not a free parameter"),
        ({"prior": RECIPROCAL | {"shape": {"uniform": [-2, -1]}}}, "shape: it has no mass"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    data = LifeTesting(**WEIBULL).generate(np.random.default_rng(1), 2).data
    with pytest.raises((InputError, ValidationError), match=message):
        Bayes(**settings).check(data)


def test_a_lattice_refuses_too_many_parameters(bayes):
    test = LifeTest(TIMES[:3], cause=np.array(["a", "b", "c"]), causes=("a", "b", "c"))
    with pytest.raises(InputError, match="at most 5 parameters, and this model has 6"):
        bayes(test, "weibull", "1", method="lattice")
