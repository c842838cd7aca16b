"""What every model's likelihood must satisfy. A new law, plan or repair adds a line to `CASES`.

Its value is that of the definition, worked out row by row without the product's code. Its
derivatives are those of its value. No bit depends on the other data sets. And at the truth its
score has mean zero, which ties the likelihood to the generator.
"""

from dataclasses import replace
from functools import cache
from math import exp, lgamma, log

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.estimators.general.mle import Mle
from simstudy.generators.lifetimes import LifeTesting
from simstudy.generators.repairable import Repairable
from simstudy.models.built_in import DISTRIBUTIONS, INTENSITIES
from tests import literal_histories as histories
from tests.estimators.general.reference import LOGS as TWO_LOGS

REPLICATIONS = 1500


def logs_of(frozen):
    def logs(t, *values):
        exact = frozen(*values)
        return getattr(exact, "logpdf", getattr(exact, "logpmf", None))(t), exact.logsf(t)

    return logs


LOGS = TWO_LOGS | {
    "generalized_gamma": logs_of(lambda a, scale, c: stats.gengamma(a, c, scale=scale)),
    "inverse_gaussian": logs_of(lambda mean, shape: stats.invgauss(mean / shape, scale=shape)),
    "birnbaum_saunders": logs_of(lambda shape, scale: stats.fatiguelife(shape, scale=scale)),
    "normal": logs_of(stats.norm),
    "logistic": logs_of(stats.logistic),
    "smallest_extreme_value": logs_of(stats.gumbel_l),
    "weibull_3": logs_of(lambda shape, scale, start: stats.weibull_min(shape, start, scale)),
    "pareto": logs_of(lambda shape, scale: stats.pareto(shape, scale=scale)),
    "geometric": logs_of(lambda p: stats.geom(p, loc=-1)),
    "poisson": logs_of(stats.poisson),
}
VALUES = {"geometric": (0.3,), "weibull_3": (3.5, 2, -0.5), "normal": (0.3, 0.8)}


def law(name, *values):
    given = values or VALUES.get(name, (1.3, 0.8, 1.6))
    return {
        "distribution": name,
        "parameters": dict(zip(DISTRIBUTIONS[name].parameters, given, strict=False)),
    }


def intensity(name):
    values = dict(zip(INTENSITIES[name].parameters, (1.7, 0.6), strict=False))
    return {"intensity": name, "parameters": values, **histories.FLEET}


THREE_CAUSES = {
    "a": law("weibull", 0.6, 3),
    "b": law("exponential", 0.4),
    "c": law("weibull", 2.5, 2),
}
MASKED = {"causes": THREE_CAUSES, "masking": {"probability": 0.2, "candidates": 0.3}}
LOSSES = {"censoring": {"distribution": "exponential", "parameters": {"rate": 0.4}}}
PLANS = {
    "type I": {"end_time": 0.6},
    "progressive groups": {"failures": 4, "removals": {"probability": 0.3}, "group_size": 3},
    "adaptive hybrid": {"failures": 5, "removals": "equal", "adaptive_time": 0.3, "end_time": 0.7},
    "late entry": {"entry": {"times": [0, 0.2, 0.5]}, **LOSSES},
    "inspections": {"inspections": [0.3, 0.8, 1.5], "removals": {"probability": 0.2}},
    "generalized hybrid": {"minimum_failures": 3, "failures": 6, "end_time": 0.4},
    "upper records": {"records": "upper"},
    "lower records": {"records": "lower"},
    "ranked sets": {"ranked_sets": 5},
}
WHOLE_PLANS = {
    "progressive": {"failures": 4, "removals": {"probability": 0.3}},
    "hybrid groups": {"failures": 7, "end_time": 2, "group_size": 2},
    "late entry": {"entry": {"times": [0, 1, 2]}, **LOSSES},
    "inspections": {"inspections": [1, 3], "removals": {"probability": 0.2}, **LOSSES},
}
LIFE_TESTS = {
    **{name: law(name) | {"plan": LOSSES} for name in DISTRIBUTIONS},
    **{name: law("weibull") | {"plan": plan} for name, plan in PLANS.items()},
    **{f"normal, {name}": law("normal") | {"plan": plan} for name, plan in PLANS.items()},
    **{f"geometric, {name}": law("geometric") | {"plan": x} for name, x in WHOLE_PLANS.items()},
    "normal, failures": law("normal") | {"plan": {"failures": 3, **LOSSES}},
    "masked": MASKED | {"plan": PLANS["late entry"]},
    "masked and inspected": MASKED | {"plan": PLANS["inspections"] | {"group_size": 2}},
}
GROUPED = {"systems": 2, "windows": [[0.5, 2], [3, 4]], "inspections": [1, 3.5]}
HISTORIES = {
    **{name: intensity(name) for name in INTENSITIES},
    **histories.MODELS,
    "grouped": histories.CAUSES | GROUPED | {"covariates": histories.LOADS},
}
CASES = LIFE_TESTS | HISTORIES
# Each law costs a second to compile.
SLOW = {*LOGS} - {*TWO_LOGS, "normal", "geometric", "weibull_3"}
every_case = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in CASES]
)


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):  # as in the estimators
        yield


def at_the_truth(settings, size):
    """Return a batch, the likelihood of its own model, and the true point for each data set."""
    lifetimes = "distribution" in str(settings.get("causes") or list(settings))
    generator = LifeTesting(**settings, units=10) if lifetimes else Repairable(**settings)
    batch = generator.generate(np.random.default_rng(1), size)
    scheme = Mle().scheme(batch.data)
    parameters = scheme.model.parameters
    u = parameters.to_unbounded(parameters.point(batch.truth))
    return batch, scheme.likelihood, np.tile(u, (size, 1))


@cache
def few(name):
    return at_the_truth(CASES[name], 9)


def literal_life_test(settings, test):
    causes = list(settings.get("causes", {"": settings}).values())
    group, discrete = test.group_size, DISTRIBUTIONS[causes[0]["distribution"]].discrete

    def logs(t):
        each = [LOGS[c["distribution"]](np.float64(t), *c["parameters"].values()) for c in causes]
        return np.array(each).T

    def survival(t):
        return exp(group * logs(t)[1].sum())

    def survival_since(t):
        """An entry or a lower limit of 0 is the start."""
        return survival(t) if t else 1

    def density(t, candidates):
        log_density, log_survival = logs(t)
        return group * np.exp(log_density - log_survival)[candidates].sum() * survival(t)

    def column(name, default):
        given = getattr(test, name)
        return np.full(len(test.time), default) if given is None else given

    named = test.candidates() if test.causes else np.ones((len(test.time), 1), bool)
    columns = map(column, ("upper", "entry", "count", "removed"), (np.nan, 0, 1, 0))
    total = 0
    for t, failed, candidates, upper, entry, count, removed in zip(
        test.time, test.failed, named, *columns, strict=True
    ):
        if not failed:
            chance = survival(t)
        elif np.isnan(upper) and discrete:
            chance = survival(t - 1) - survival(t)
        elif np.isnan(upper):
            chance = density(t, candidates)
        elif candidates.all():
            chance = survival_since(t) - survival(upper)
        else:
            chance = integrate.quad(density, t, upper, (candidates,), epsabs=0)[0]
        total += count * log(chance / survival_since(entry))
        total += removed * log(survival(t) / survival_since(entry))
    plan = settings.get("plan", {})
    for t in test.time[:-1] if "records" in plan else ():  # The next is drawn from beyond it.
        total -= log(survival(t) if plan["records"] == "upper" else -np.expm1(logs(t)[1].sum()))
    for rank, t in enumerate(test.time) if "ranked_sets" in plan else ():
        total += rank % 5 * log(1 - survival(t)) + (4 - rank % 5) * log(survival(t))
    return total


def literal_history(settings, truth, history):
    total = 0.0
    for system in range(len(history.end)):
        rates, _, integral = histories.rescaled(settings, truth, history, system)
        if history.lower is None:
            total += np.log(rates).sum()
        if eta := truth.get("eta"):
            total += log(over_frailties(len(rates), integral, eta))
        else:
            total -= integral
    return total if history.lower is None else total + grouped_counts(settings, truth, history)


def over_frailties(n, integral, eta):
    frailty = stats.gamma(1 / eta, scale=eta)
    return integrate.quad(lambda z: z**n * exp(-z * integral) * frailty.pdf(z), 0, 20, epsabs=0)[0]


def grouped_counts(settings, truth, history):
    """Return the terms of Poisson's law that hold the counts."""
    total = 0.0
    for row, candidates in enumerate(history.candidates()):
        mean = 0.0
        for cause in np.array(list(settings["causes"].values()))[candidates]:
            function, values = histories.LAWS[cause["intensity"]][0], cause["parameters"]
            mean += function(history.time[row], **values) - function(history.lower[row], **values)
        for name, x in history.covariates.items():
            mean *= exp(truth[f"effect_{name}"] * x[history.system[row]])
        total += history.count[row] * log(mean) - lgamma(history.count[row] + 1)
    return total


@every_case
def test_the_value_is_that_of_the_definition(name):
    batch, likelihood, u = few(name)
    if name in LIFE_TESTS:
        expected = literal_life_test(CASES[name], batch.data.dataset(2))
    else:
        expected = literal_history(CASES[name], batch.truth, batch.data[2:3].fleet)
    assert likelihood.values(u, np.arange(9))[2] == pytest.approx(expected, rel=1e-9)


def check_derivatives(likelihood, point, which):
    steps, sets = 1e-5 * np.eye(len(point)), np.full(len(point), which)
    value, gradient, hessian = (each[0] for each in likelihood.derivatives(point[None], sets[:1]))
    assert value == pytest.approx(likelihood.values(point[None], sets[:1])[0], rel=1e-12)
    up, down = (likelihood.derivatives(point + sign * steps, sets) for sign in (1, -1))
    assert_allclose(gradient, (up.value - down.value) / 2e-5, rtol=1e-6, atol=1e-7)
    assert_allclose(hessian, (up.gradient - down.gradient) / 2e-5, rtol=1e-6, atol=1e-7)


@every_case
def test_the_derivatives_are_those_of_the_value(name):
    _, likelihood, u = few(name)
    check_derivatives(likelihood, u[1], 1)


@every_case
def test_no_bit_depends_on_the_other_data_sets(name):
    batch, likelihood, u = few(name)
    rng = np.random.default_rng(2)
    sets = rng.integers(9, size=21)
    u = u[sets] + rng.normal(0, 0.02, (21, u.shape[1]))
    together = likelihood.derivatives(u, sets)
    for i in 0, 20:
        alone = Mle().scheme(batch.data.select(sets[[i]])).likelihood
        for whole, part in zip(together, alone.derivatives(u[[i]], np.zeros(1, int)), strict=True):
            assert_array_equal(whole[i], part[0])


@every_case
def test_the_score_has_mean_zero_at_the_truth(name):
    _, likelihood, u = at_the_truth(CASES[name], REPLICATIONS)
    scores = likelihood.derivatives(u, np.arange(REPLICATIONS)).gradient
    if name == "pareto":  # The scale's is always positive, so that its estimate is at the edge.
        assert np.all(scores[:, 1] >= 0)
        scores = scores[:, :1]
    mcse = scores.std(axis=0, ddof=1) / np.sqrt(REPLICATIONS)
    assert np.all(np.abs(scores.mean(axis=0)) < 4 * mcse)


def messy_test(rng, rows, group_size=2):
    """Exact, masked, interval and censored rows, with counts, removals and entry."""
    entry = rng.random(rows) * rng.integers(2, size=rows)
    failed, interval = rng.random(rows) < 0.8, rng.random(rows) < 0.4
    time = entry + rng.exponential(1, rows) * ~(failed & interval & (rng.random(rows) < 0.4))
    return LifeTest(
        time,
        failed,
        cause=rng.choice(["a", "b", "c", "a|c", "b|c", ""], rows),
        causes=tuple(THREE_CAUSES),
        count=rng.integers(0, 4, rows),
        removed=rng.integers(0, 3, rows),
        entry=entry,
        upper=np.where(failed & interval, time + rng.exponential(1, rows), np.nan),
        group_size=group_size,
    )


def likelihood_of(tests):
    laws = {label: cause["distribution"] for label, cause in THREE_CAUSES.items()}
    return Mle(causes=laws).scheme(LifeTests.from_datasets(tests)).likelihood


def test_records_that_no_plan_gives_conform_too():
    rng, point = np.random.default_rng(1), few("masked")[2][0]
    tests = [messy_test(rng, rows) for rows in (40, 1, 7, 65, 2500)]
    likelihood = likelihood_of(tests)
    together = likelihood.derivatives(np.tile(point, (5, 1)), np.arange(5))
    expected = [literal_life_test(MASKED, test) for test in tests[:3]]
    assert_allclose(together.value[:3], expected, rtol=1e-9)
    check_derivatives(likelihood, point, 0)
    for i, test in enumerate(tests):
        alone = likelihood_of([test]).derivatives(point[None], np.zeros(1, int))
        for whole, part in zip(together, alone, strict=True):
            assert_array_equal(whole[i], part[0])


def test_one_long_data_set(fit):
    time = 3 * np.random.default_rng(3).weibull(1.5, 50_001)
    found = fit(LifeTest(time), distribution="weibull")
    shape, scale = found["shape"].estimate, found["scale"].estimate
    assert np.mean((time / scale) ** shape) == pytest.approx(1, abs=1e-12)  # the score of the scale
    value = stats.weibull_min.logpdf(time, shape, scale=scale).sum()
    criteria = [found[name].estimate for name in ("log_likelihood", "aic", "bic")]
    assert_allclose(criteria, [value, 4 - 2 * value, 2 * np.log(50_001) - 2 * value], rtol=1e-12)


def test_a_large_fleet_is_the_sum_of_its_systems():
    batch, whole, u = at_the_truth(HISTORIES["ara 1"] | {"systems": 200}, 1)
    apart = Mle().scheme(replace(batch.data, replication=np.arange(200))).likelihood
    each = apart.values(u[[0] * 200], np.arange(200))
    assert whole.values(u, np.zeros(1, int))[0] == pytest.approx(each.sum(), rel=1e-12)


def test_an_intensity_that_turns_negative_is_impossible():
    _, likelihood, _ = few("ari 1")
    parameters = likelihood.model.parameters
    falling = parameters.to_unbounded(parameters.point({"shape": 0.3, "scale": 1, "rho": 0.95}))
    assert not np.any(likelihood.values(np.tile(falling, (9, 1)), np.arange(9)) > -np.inf)
