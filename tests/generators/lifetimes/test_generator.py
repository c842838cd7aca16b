import copy

import numpy as np
import pytest
from scipy import integrate

import simstudy
from simstudy.data.records.life_test import LifeTest, LifeTests
from simstudy.errors import InputError
from simstudy.generators.lifetimes import LifeTesting, redraw
from simstudy.generators.lifetimes.observed import observed_experiment
from simstudy.models.built_in import DISTRIBUTIONS
from simstudy.models.mechanism import Mechanism
from simstudy.models.model import Model
from simstudy.study.plugins import define


def weibull(shape, scale):
    return {"distribution": "weibull", "parameters": {"shape": shape, "scale": scale}}


ONE = weibull(1.5, 2)
TWO = {"causes": {"a": weibull(1, 1), "b": weibull(1, 0.5)}}
WEIBULL = Model.of(DISTRIBUTIONS["weibull"])


def draw(size=2000, **settings):
    return LifeTesting(**settings).generate(np.random.default_rng(1), size)


@pytest.mark.parametrize(
    ("scheme", "removed"),
    [
        ("early", [7, 0, 0, 0, 0]),
        ("middle", [0, 7, 0, 0, 0]),
        ("late", [0, 0, 0, 0, 7]),
        ("equal", [2, 2, 1, 1, 1]),
    ],
)
def test_named_schemes(scheme, removed):
    tests = draw(3, **ONE, units=12, plan={"failures": 5, "removals": scheme}).data
    assert tests.removed.tolist() == [removed] * 3


@pytest.mark.parametrize("more", [{}, {"group_size": 3, "entry": weibull(2, 1)}])
def test_censoring_has_its_share(more):
    tests = draw(**weibull(0.5, 1e6), units=50, plan={"censoring": {"share": 0.3}, **more}).data
    assert 1 - tests.failed.mean() == pytest.approx(0.3, abs=4 * np.sqrt(0.21 / 1e5))


@pytest.mark.parametrize(
    "more",
    [
        {"entry": 0.5},
        {"inspections": [1, 2, 3]},
        {"inspections": [1, 2], "end_time": 2.5, "entry": 0.5, "group_size": 2},
        {"inspections": [1, 2, 5], "end_time": 4, "entry": weibull(1, 1.5)},
        {"inspections": [2, 4], "entry": {"times": [0, 1, 5]}},
        {"inspections": [], "entry": weibull(2, 1)},
    ],
)
def test_the_share_counts_the_survivors_of_the_last_inspection(more):
    tests = draw(**ONE, units=50, plan={"censoring": {"share": 0.3}, **more}).data
    units = (tests.failed | (tests.time > 0)) * (1 if tests.count is None else tests.count)
    share = np.average(~tests.failed, weights=units)
    assert share == pytest.approx(0.3, abs=4 * np.sqrt(0.21 / units.sum()))


def test_the_first_cause_under_claytons_copula_has_its_exact_share():
    tests = draw(**TWO, units=50, copula={"family": "clayton", "theta": 2}).data
    assert tests.candidates[..., 0].mean() == pytest.approx(0.2, abs=4 * np.sqrt(0.16 / 1e5))


COPULAS = {
    "clayton": lambda u, v, a: (u**-a + v**-a - 1) ** (-1 / a),
    "gumbel": lambda u, v, a: np.exp(-(((-np.log(u)) ** a + (-np.log(v)) ** a) ** (1 / a))),
    "frank": lambda u, v, a: -np.log1p(np.expm1(-a * u) * np.expm1(-a * v) / np.expm1(-a)) / a,
}


@pytest.mark.parametrize(
    ("family", "theta"), [("clayton", 2), ("gumbel", 3), ("frank", 5), ("frank", -5)]
)
def test_truths_are_those_of_the_dependent_causes(family, theta):
    def survival(t):
        return COPULAS[family](np.exp(-t), np.exp(-2 * t), theta)

    estimands = {"odds": "reliability(0.5) / (1 - reliability(0.5))"}
    copula = {"family": family, "theta": theta}
    truth = LifeTesting(**TWO, units=5, copula=copula, estimands=estimands).truth
    assert truth("odds") == pytest.approx(survival(0.5) / (1 - survival(0.5)), rel=1e-10)
    assert survival(truth("quantile@0.9")) == pytest.approx(0.1, rel=1e-10)
    assert truth("mean") == pytest.approx(integrate.quad(survival, 0, 40)[0], rel=1e-7)
    slope = np.log(survival(1 - 1e-5) / survival(1 + 1e-5)) / 2e-5
    assert truth("hazard@1") == pytest.approx(slope, rel=1e-7)
    assert truth("reliability_a@1") == pytest.approx(np.exp(-1))


@pytest.mark.parametrize(
    "copula", [None, ("clayton", 100), ("gumbel", 100), ("frank", 100), ("frank", -100)]
)
def test_the_inverse_holds_in_both_tails_of_unlike_causes(copula):
    causes = {"a": weibull(0.2, 1e3), "b": weibull(30, 2)}
    copula = copula and {"family": copula[0], "theta": copula[1]}
    series = LifeTesting(causes=causes, copula=copula, units=1)._mechanism
    hazard = np.geomspace(1e-12, 60, 400)
    assert series.cumulative_hazard(series.inverse(hazard)) == pytest.approx(hazard, rel=1e-9)


def test_estimands_that_only_an_estimator_names_have_truths():
    generator = LifeTesting(**ONE, units=5)
    assert generator.truth("reliability@2") == pytest.approx(np.exp(-1))
    with pytest.raises(KeyError):
        generator.truth("rate")


def test_the_order_of_the_causes_changes_nothing():
    backwards = dict(reversed(TWO["causes"].items()))
    first, second = (draw(5, causes=causes, units=4).data for causes in (TWO["causes"], backwards))
    assert np.array_equal(first.candidates, second.candidates)


def test_the_design_holds_no_true_value():
    design = draw(1, **ONE, units=5, plan={"failures": 3}).data.design
    assert "1.5" not in repr([getattr(design, name) for name in design.__slots__])
    assert copy.deepcopy(design) is design


def test_a_plain_estimator_and_replay_get_life_tests():
    def rate(test):
        exposure = test.time @ (test.count + test.removed)
        return {"hazard@1": test.failed.sum() / exposure}

    plan = {"failures": 20, "removals": "early", "end_time": 0.5}
    generator = {
        "name": "lifetimes",
        **TWO,
        "units": 40,
        "plan": plan,
        "masking": {"candidates": 0.5},
    }
    study = {"generator": generator, "estimators": {"rate": {"name": rate}}, "replications": 300}
    summary = simstudy.run(study, output_dir="out", n_jobs=1, progress=False)
    assert set(summary["truth"]) == {3}
    replay = simstudy.replay("out", summary["scenario"][0], 7, study=study)
    assert set(replay.table()["cause"]) == {"a", "b", ""}
    assert (replay.data.count + replay.data.removed).sum() == 40


def test_a_bootstrap_draws_each_test_at_its_own_values():
    tests = draw(2, **ONE, units=40, plan={"failures": 30, "removals": "early"}).data
    values = np.array([[50, 1.0], [50, 100.0]] * 40)
    again = redraw(np.random.default_rng(1), tests, np.zeros(80, int), Mechanism(WEIBULL, values))
    assert again.removed[:, 0].tolist() == [10] * 80
    assert np.median(again.time, axis=1) == pytest.approx(values[:, 1], rel=0.05)


def test_tests_without_a_design_are_each_redrawn_under_their_own_plan():
    short, long = LifeTest(np.ones(2)), LifeTest(np.arange(1.0, 4), removed=np.array([1, 0, 5]))
    tests, values = LifeTests.from_datasets([short, long]), np.ones((3, 2))
    again = redraw(np.random.default_rng(1), tests, np.array([1, 0, 1]), Mechanism(WEIBULL, values))
    assert again.failed.sum(axis=1).tolist() == [3, 2, 3]
    assert again.removed.sum(axis=1).tolist() == [6, 0, 6]


@pytest.mark.parametrize(
    "plan",
    [
        {},
        {"end_time": 1.5, "group_size": 2},
        {"failures": 40, "entry": 0.5},
        {"failures": 3, "removals": [90, 0, 7]},
        {"inspections": [0.5, 1, 2]},
    ],
)
def test_a_study_from_a_fit_has_the_plan_that_gave_the_data(plan):
    test = draw(1, **ONE, units=100, plan=plan).data.dataset(0)
    settings = LifeTesting.from_fit(test, ONE["parameters"], {"distribution": "weibull"})
    assert settings == ONE | {"units": 100} | ({"plan": plan} if plan else {})


@pytest.mark.parametrize("inspections", [None, [], [1, 2, 3]])
def test_random_losses_and_masking_are_estimated_from_the_records(inspections):
    plan = {"censoring": {"times": [1, 2, 3], "probabilities": [0.2, 0.3, 0.5]}}
    causes = {label: weibull(1, 12) for label in "abc"}
    settings = {"masking": {"candidates": 0.3}, "plan": plan | {"inspections": inspections}}
    found = observed_experiment(draw(1, causes=causes, units=20_000, **settings).data.dataset(0))
    assert found.plan.censoring.times == (1, 2, 3)
    assert found.plan.censoring.probabilities == pytest.approx([0.2, 0.3, 0.5], abs=0.017)
    assert found.plan.inspections == (inspections if inspections is None else tuple(inspections))
    assert found.masking.candidates == pytest.approx(0.3, abs=0.015)


def test_a_study_from_a_fit_counts_losses_from_each_units_entry():
    plan = {"entry": {"times": [0.5, 1]}, "censoring": {"times": [2]}}
    test = draw(1, **ONE, units=100, plan=plan).data.dataset(0)
    found = LifeTesting.from_fit(test, ONE["parameters"], {"distribution": "weibull"})
    assert found["plan"]["censoring"] == {"times": [2], "probabilities": [1]}


@pytest.mark.parametrize(
    ("hidden", "masking"), [("", {"probability": 0.8}), ("a|b", {"candidates": 0.4})]
)
def test_a_study_from_a_fit_counts_masked_failures_and_not_their_rows(hidden, masking):
    cause, count = np.array(["a", "c", hidden]), np.array([1, 1, 8])
    test = LifeTest(np.arange(1.0, 4), cause=cause, count=count, causes=("a", "b", "c"))
    rates = {f"rate_{label}": 1 for label in test.causes}
    found = LifeTesting.from_fit(test, rates, {"distribution": "exponential"})
    assert found["masking"] == pytest.approx(masking)


def test_records_that_no_plan_gives_are_not_redrawn():
    with pytest.raises(InputError, match="some are intervals"):
        observed_experiment(LifeTest(np.array([0.0, 2]), upper=np.array([1, np.nan])))
    with pytest.raises(InputError, match="intervals overlap"):
        observed_experiment(LifeTest(np.array([1.0, 2]), upper=np.array([3.0, 4])))


UNIT = {"cdf": "t^a", "support": [0, 1]}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"plan": {"failures": 11}}, "10 units cannot give 11 failures"),
        ({"plan": {"removals": [1, 2]}}, "add up to 3, but must add up to units - failures = 8"),
        ({"plan": {"failures": 3, "removals": [1, 6]}}, "one for each of the 3 failures"),
        ({"plan": {"failures": 3, "removals": "erly"}}, "plan.removals: .*Did you mean 'early'"),
        ({"plan": {"failures": 3, "removals": [1, -1, 7]}}, r"plan.removals \(item 2\)"),
        ({"plan": {"failures": 3, "removals": {"probability": 2}}}, "removals.probability"),
        ({"plan": {"removals": "early"}}, "at failures or at inspections"),
        ({"plan": {"removals": []}}, "at failures or at inspections"),
        ({"plan": {"failures": 3, "stop": "last"}}, "give both"),
        ({"plan": {"failures": 3, "adaptive_time": 1}}, "Give removals"),
        ({"plan": {"inspections": [2, 1]}}, "must rise"),
        ({"plan": {"inspections": []}}, "only when it leaves"),
        ({"plan": {"inspections": [1, 2], "removals": [1]}}, "each of the 2 inspections"),
        ({"plan": {"inspections": [1, 2], "removals": [9, 9]}}, "more than the units"),
        ({"plan": {"inspections": [1], "removals": "late"}}, "is a list or"),
        ({"plan": {"entry": 2, "end_time": 1}}, "nothing can be seen by 1"),
        ({"plan": {"entry": {"times": [2, 3]}, "end_time": 1}}, "nothing can be seen by 1"),
        ({"plan": {"inspections": [2], "censoring": {"share": 0.3}}}, "share of 0.368 outlives"),
        ({"plan": {"entry": -1}}, "plan.entry"),
        ({"plan": {"entry": {"times": [1], "probabilities": [0.5]}}}, "must add up to 1"),
        ({"plan": {"censoring": {"share": 1}}}, "censoring.share"),
        ({"plan": {"censoring": {"share": 0.1, **ONE}}}, "give one of"),
        ({"plan": {"censoring": {"distribution": "weibull"}}}, "censoring: .*needs a value"),
        ({"plan": {"failure": 3}}, "Did you mean 'failures'"),
        ({"parameters": {"shape": 1}}, "'scale' of weibull needs a value"),
        ({"parameters": {"shape": 1, "scale": 1, "rate": 1}}, "'rate' is not a parameter"),
        ({"distribution": None, "parameters": None}, "give distribution and parameters, or"),
        ({"distribution": UNIT, "parameters": {"a": 1}, "plan": {"entry": 1}}, "no unit lives"),
        ({"estimands": ["quantile@2"]}, "between 0 and 1"),
        ({"masking": {"probability": 0.1}}, "give causes"),
        (TWO, "each has its own distribution"),
        ({"causes": {"a": ONE}}, "from 2 to 100"),
        ({"causes": {"a|b": ONE, "c": ONE}}, "Rename it"),
        ({"copula": {"family": "gumbel", "theta": 0.5}}, "at least 1"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(settings, message):
    with pytest.raises(InputError, match=message):
        define("generator", "lifetimes", []).configure({**ONE, "units": 10, **settings})
