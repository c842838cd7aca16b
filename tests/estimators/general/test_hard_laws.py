"""Limits of a family, bounds, kinks, and profiles with several maxima or without an end."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import simstudy
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.estimators.general.mle import Mle
from simstudy.estimators.general.profile import GAP
from simstudy.estimators.general.solution import CONVERGES, PLATEAU
from simstudy.generators.lifetimes import LifeTesting
from tests.models.catalogue import CATALOGUE

slow = pytest.mark.slow
CHI_SQUARE = stats.chi2.ppf(0.95, 1)
TRANSMUTED = CATALOGUE["transmuted Weibull"]["distribution"]


def table(name):
    rows = pd.read_csv(Path(__file__).with_name("tables") / f"{name}.csv")
    rows = rows.rename(columns={"event": "failed"}).astype({"time": float})
    columns = {key: column.to_numpy() for key, column in rows.items()}
    return LifeTest(**columns | {"failed": np.asarray(columns.get("failed", rows["time"])) > 0})


def drawn(size, units, **settings):
    return LifeTesting(**settings, units=units).generate(np.random.default_rng(1), size).data


def lomax_fit(times):
    """Return the shape and R(3), from the rate's profile on a grid, down to the exponential."""
    rate = np.exp(np.linspace(-14, 6, 4001))
    sums = np.log1p(rate[:, None] * times).sum(axis=1)
    shape = len(times) / sums
    best = np.argmax(len(times) * np.log(shape * rate) - sums)
    return shape[best] if best else np.inf, (1 + 3 * rate[best]) ** -shape[best]


def test_a_limit_of_the_family_keeps_its_estimands_and_counts_in_medians():
    generator = {"name": "lifetimes", "distribution": "lomax", "units": 25}
    generator |= {"parameters": {"shape": 5, "rate": 0.25}, "estimands": ["reliability@3"]}

    def grid(data):
        shape, reliability = lomax_fit(data.time)
        shape = simstudy.Estimate(shape if shape < np.inf else np.nan, limit=shape)
        return {"shape": shape, "reliability@3": reliability}

    study = {"generator": generator, "estimators": {"mle": "mle", "grid": grid}}
    keys = {"keep_estimates": True, "output_dir": "out", "n_jobs": 1, "progress": False}
    summary = simstudy.run(study, replications=200, **keys)
    rows = summary.set_index(["estimator", "parameter", "measure"]).sort_index()
    for key in ("shape", "median_bias"), ("shape", "bias"), ("reliability@3", "bias"):
        own, other = rows.loc["mle", *key], rows.loc["grid", *key]
        assert own["n_used"] == other["n_used"]
        assert own["value"] == pytest.approx(other["value"], rel=0.02, abs=1e-5)
    assert rows.loc["mle", "shape", "bias"]["n_used"] < 150

    kept = simstudy.load("out", "estimates").query("estimator == 'mle'")
    for name, limit in ("shape", np.inf), ("rate", 0):
        own = kept[kept["parameter"] == name]
        errors = own["estimate"].fillna(limit) - own["truth"]
        assert set(own["limit"].dropna()) == {limit}
        assert rows.loc["mle", name, "median_bias"]["value"] == errors.median()
        assert rows.loc["mle", name, "median_absolute_error"]["value"] == errors.abs().median()


@slow
def test_a_median_among_the_runaways_is_infinite_in_every_output():
    generator = {"name": "lifetimes", "distribution": "lomax", "units": 5}
    study = {"generator": generator | {"parameters": {"shape": 50, "rate": 1}}}
    study["estimators"] = {"mle": "mle", "spacings": "spacings"}
    summary = simstudy.run(study, replications=100, keep_estimates=True, output_dir="out", n_jobs=1)
    rows = summary.set_index(["estimator", "parameter", "measure"])["value"]
    assert (rows["mle", "shape", "median_bias"], rows["mle", "rate", "median_bias"]) == (np.inf, -1)
    assert "inf" in simstudy.table("out", measures=["median_bias"]).lower()
    assert simstudy.report("out").exists()


def test_only_what_converges_is_kept(fit):
    times = np.array([0.3, 0.7, 0.9, 1.2, 1.6, 2.4])
    wanted = {"life": "quantile(0.9)", "hazard_0": "shape * rate", "scale": "1 / rate"}
    found = fit(LifeTest(times), distribution="lomax", estimands=wanted)
    assert found["life"].estimate == pytest.approx(np.log(10) * times.mean())
    assert found["hazard_0"].estimate == pytest.approx(1 / times.mean())
    assert found["life"].notes == [CONVERGES]
    assert np.isnan([found["life"].se, found["scale"].estimate]).all()


@pytest.mark.parametrize("law", ["weibull", pytest.param("loglogistic", marks=slow)])
def test_when_only_the_last_unit_fails_the_scale_nears_its_time(law):
    times = np.sort(np.random.default_rng(0).uniform(5000, 10_000, (100, 5)).round(-1))
    tests = [table("last_fails"), *(LifeTest(t, t == t.max()) for t in times)]
    found = Mle(distribution=law).estimate(LifeTests.from_datasets(tests))
    notes = [why for why, where in found["scale"].notes.items() if where.any()]
    assert notes == ["there is no maximum: the fit keeps improving as shape grows without limit"]
    assert_allclose(found["scale"].limit, [9350, *times[:, -1]], 1e-6)


@slow
def test_no_runaway_parameter_is_a_success():
    law = {"survival": "(1 - (1 - exp(-(t/s)^k))^a)^b"}
    data = drawn(60, 100, distribution=law, parameters={"a": 2, "b": 1.5, "k": 1.5, "s": 1})
    with np.errstate(all="ignore"):
        solution = Mle().solve(Mle().problem(data))
        a = solution.quantities["a"]
    runaway = solution.problem.free["a"].of(solution.maxima.u) > 700
    assert runaway.sum() > 10
    assert not np.isinf(a.value).any()
    assert np.isnan(a.value[runaway]).all()
    assert (a.limit[runaway] == np.inf).all()
    assert all("a grows without limit" in why for why, on in a.notes.items() if on[runaway].any())


@slow
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_bound_is_the_right_one_in_any_unit(fit, unit):
    times = np.array([0.3, 0.7, 0.9, 1.2, 1.6, 2.4]) ** 4 * unit
    found = fit(LifeTest(times), distribution={"cumulative_hazard": "a * t + b * t^2"})["b"]
    assert (found.estimate, found.notes) == (0, ["the maximum is on the bound b = 0"])


@slow
def test_a_gamma_law_for_very_tight_times(fit):
    """By SciPy's density, with the log of the mean as the second parameter."""
    test = table("gamma_tight")

    def profile(log_shape):
        def cost(mean):
            law = stats.gamma(np.exp(log_shape), scale=mean / np.exp(log_shape))
            return -np.where(test.failed, law.logpdf(test.time), law.logsf(test.time)).sum()

        return optimize.minimize_scalar(cost, bounds=(999, 1001), options={"xatol": 1e-8}).fun

    shape = fit(test, distribution="gamma")["shape"]
    assert shape.estimate == pytest.approx(1.1405e7, rel=1e-3)
    curvature = np.diff([profile(np.log(1.1405e7) + d) for d in (-0.1, 0, 0.1)], 2)[0] / 0.01
    assert shape.se / shape.estimate == pytest.approx(curvature**-0.5, rel=0.05)


@slow
def test_a_kink_at_a_known_time():
    formula = (
        "((t + 5 - sqrt((t - 5)^2)) / (2 * exp(mu1))"
        " + (t - 5 + sqrt((t - 5)^2)) / (2 * exp(mu2)))^k"
    )
    law = {"cumulative_hazard": formula, "bounds": {"mu1": "real", "mu2": "real"}}
    found = Mle().estimate(
        drawn(500, 50, distribution=law, parameters={"mu1": 2, "mu2": 1, "k": 2})
    )
    for name, truth in ("mu1", 2), ("mu2", 1), ("k", 2):
        covered = (found[name].lower < truth) & (truth < found[name].upper)
        assert np.isfinite(found[name].se).all()
        assert covered.mean() > 0.9


@slow
@pytest.mark.parametrize("units", [21, 100])
def test_a_kink_that_moves(units):
    """Laplace's law has the median and the mean absolute deviation as its estimates."""
    data = drawn(50, units, **CATALOGUE["log-Laplace"])
    logs = np.log(data.time)
    median = np.median(logs, axis=1)

    def deviation(centre):
        return np.abs(logs - centre[:, None]).mean(axis=1)

    wald, profile = Mle().estimate(data), Mle(interval="profile").estimate(data)
    assert_allclose(np.log(wald["m"].estimate), median, atol=1e-8)
    assert_allclose(wald["s"].estimate, deviation(median), 1e-8)
    assert np.isnan(wald["m"].se).all()
    assert_allclose(wald["s"].se, deviation(median) / units**0.5, 1e-5)
    for end in profile["m"].lower, profile["m"].upper:
        deviance = 2 * units * np.log(deviation(np.log(end)) / deviation(median))
        assert_allclose(deviance, CHI_SQUARE, atol=0.01)


def test_an_end_that_is_never_reached_is_the_bound(fit):
    found = fit(table("profile_late_entry"), distribution="weibull", interval="profile")
    assert found["shape"].limits == (0, pytest.approx(2.8997, abs=1e-4))
    assert not found["shape"].notes


@slow
def test_every_test_with_late_entry_has_a_profile_interval():
    law = {"distribution": "weibull", "parameters": {"shape": 1.5, "scale": 2}}
    data = drawn(300, 30, **law, plan={"entry": 0.5, "failures": 20})
    for found in Mle(interval="profile").estimate(data).values():
        exists = np.isfinite(found.estimate)
        assert (found.lower == 0).sum() > 20
        assert not np.isnan([found.lower[exists], found.upper[exists]]).any()


@slow
def test_a_maximum_inside_is_found_although_the_first_search_ends_on_a_bound(fit):
    found = fit(table("transmuted_missed_maximum"), distribution=TRANSMUTED)
    assert_allclose(
        [found[k].estimate for k in ("l", "log_likelihood")], [-0.665, -29.468], 0, 1e-3
    )


@slow
def test_a_profile_interval_spans_all_accepted_values(fit):
    test = table("transmuted_profile")
    found = fit(test, distribution=TRANSMUTED, interval="profile")
    assert found["l"].limits == (-1, 1)
    assert GAP in found["l"].notes

    # The deviance on a grid of l and k, with the best of many scales.
    weight, s = np.linspace(-1, 1, 41)[:, None, None], np.geomspace(0.8, 3, 150)[:, None]
    shapes, best = np.linspace(0.9, 2.3, 141), []
    for k in shapes:
        law = stats.weibull_min(k, scale=s)
        density = law.pdf(test.time) * (1 + weight - 2 * weight * law.cdf(test.time))
        best.append(np.log(density.clip(1e-300)).sum(axis=2).max())
    accepted = shapes[2 * (found["log_likelihood"].estimate - np.array(best)) < CHI_SQUARE]
    assert_allclose(found["k"].limits, accepted[[0, -1]], atol=0.011)


@slow
def test_a_profile_ends_at_the_edge_that_the_data_set(fit):
    test = table("threshold")
    times, n, first = test.time, len(test.time), test.time.min()
    found = fit(test, distribution="weibull_3", interval="profile", estimands=["quantile@0.1"])
    assert found["threshold"].upper == pytest.approx(first)
    assert np.isfinite([row.limits for row in (found["scale"], found["quantile@0.1"])]).all()
    assert found["shape"].lower == 0  # Below 1, the likelihood is unbounded.
    gaps = times - found["threshold"].lower
    value = stats.weibull_min.logpdf(gaps, *stats.weibull_min.fit(gaps, 60, floc=0, scale=7e3))
    assert 2 * (found["log_likelihood"].estimate - value.sum()) == pytest.approx(CHI_SQUARE, 1e-3)

    found = fit(test, distribution="pareto", interval="profile")
    assert found["scale"].upper == pytest.approx(first)
    ratio = np.log(times / found["scale"].lower).sum() / np.log(times / first).sum()
    assert 2 * n * np.log(ratio) == pytest.approx(CHI_SQUARE, 1e-4)
    for ratio in np.divide(found["shape"].limits, found["shape"].estimate):
        assert 2 * n * (ratio - 1 - np.log(ratio)) == pytest.approx(CHI_SQUARE, 1e-4)


@slow
def test_the_skew_normal_is_not_held_at_its_saddle_point():
    density = "2 / w * exp(-((t - m) / w)^2 / 2) / 2.5066282746310002 * normal_cdf(a * (t - m) / w)"
    typed = {"density": density, "support": "real", "bounds": {"m": "real", "a": "real"}}
    data = drawn(60, 100, distribution=typed, parameters={"m": 0, "w": 2, "a": 3})
    with np.errstate(all="ignore"):
        maxima = Mle().solve(Mle().posed(data)).maxima
    best = [stats.skewnorm.logpdf(times, *stats.skewnorm.fit(times)).sum() for times in data.time]
    assert np.all(maxima.value > np.array(best) - 1e-4)
    assert not any("m falls" in why or "m grows" in why for why in maxima.reasons)


@slow
@pytest.mark.parametrize("survival", ["q^(t^b)", "q^log(1 + t^b)"])
def test_a_pmf_with_a_power_of_t_is_fitted_to_zeros(fit, survival):
    test = LifeTest(np.array([0, 0, 0, 1, 1, 2, 3, 7.0]), np.ones(8, bool))
    bounds, pmf = {"q": [0, 1]}, f"{survival} - {survival.replace('t', '(t + 1)')}"
    found = fit(test, distribution={"pmf": pmf, "bounds": bounds})
    right = fit(test, distribution={"survival": survival, "discrete": True, "bounds": bounds})
    for name in "qb":
        assert_allclose(found[name].limits, right[name].limits, rtol=1e-6)


@slow
def test_a_pmf_that_vanishes_at_zero_cannot_give_one(fit):
    test = LifeTest(np.array([0, 1, 2, 4.0]), np.ones(4, bool))
    found = fit(test, distribution={"pmf": "t * p^2 * (1 - p)^(t - 1)", "bounds": {"p": [0, 1]}})
    assert np.isnan(found["p"].estimate)


@pytest.mark.parametrize("interval", ["log_wald", "profile"])
@pytest.mark.parametrize(
    ("law", "estimand", "value"), [("pareto", "reliability@1", 1), ("geometric", "quantile@0.5", 3)]
)
def test_an_estimand_on_a_plateau_has_no_interval_of_one_point(fit, law, estimand, value, interval):
    test = LifeTest(np.array([2, 3, 4, 5, 8.0]), np.ones(5, bool))
    found = fit(test, distribution=law, estimands=[estimand], interval=interval)[estimand]
    assert found.estimate == value
    assert np.isnan([found.lower, found.upper]).all()
    assert PLATEAU in found.notes
