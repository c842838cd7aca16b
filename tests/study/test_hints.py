"""Refusals and warnings lead to what the user meant, in the user's words."""

import re
from pathlib import Path

import pytest

import simstudy
from simstudy.errors import InputError
from simstudy.study.study import build_study

MICRO, MU = "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"
WEIBULL = {"distribution": "weibull", "parameters": {"shape": 2, "scale": 1}}
TEST = {"name": "lifetimes", **WEIBULL, "units": 10}
FLEET = {
    "name": "repairable",
    "intensity": "constant",
    "parameters": {"rate": 1},
    "end_time": 3,
}
BY_MEAN = {"distribution": {"survival": "exp(-t / mean)"}, "parameters": {"mean": 2}}


def study(generator, **more):
    return {"generator": generator, "estimators": {"mle": {"name": "mle"}}, **more}


def typed(formula, **parameters):
    return TEST | {"distribution": {"cumulative_hazard": formula}, "parameters": parameters}


@pytest.mark.parametrize(
    ("generator", "message"),
    [
        (TEST | {"distribution": {"intensity": "a * t"}}, "For a lifetime, use hazard"),
        (TEST | {"discrete": True}, "The key 'discrete' goes under 'distribution'."),
        (TEST | {"distribution": {"sf": "a"}}, "Choose from: survival, cdf, cumulative_hazard"),
        (TEST | {"distribution": {"survivl": "a"}}, "Did you mean 'survival'?"),
        (TEST | {"distribution": {"cdf": "a * t", "bounds": {"a": "any"}}}, "be real, positive or"),
        (TEST | {"distribution": "rayleigh"}, "Choose from: exponential,"),
        (TEST | {"distribution": "gamma"}, "of gamma. Choose from: shape, rate."),
        (TEST | {"estimands": ["median"]}, "Choose from: reliability@T,"),
        (TEST | {"estimands": ["mttf"]}, "Choose from: reliability@T,"),
        (TEST | {"estimands": ["quantil@0.001"]}, "Did you mean 'quantile@P'?"),
        (typed("a * log10(1 + t)", a=1), "Write log(x) / log(10)"),
        (typed("a * Exp(t)", a=1), "Write exp:"),
        (typed("a * floor(t)", a=1), "The functions are exp,"),
        (typed("a * normal_pdf(t)", a=1), "The functions are exp,"),
        (typed(f"{MU} * t", **{MICRO: 1}), f"'{MICRO}' has U+00B5 (micro sign), and '{MU}' has"),
        (typed(f"{MU} * t^{MICRO}", **{MU: 1}), "two names only look the same"),
        (TEST | {"end_time": 1}, "The key 'end_time' goes under 'plan'."),
        (TEST | {"plan": {"shares": 0.3}}, "'plan.shares'. Choose from: end_time, failures,"),
        (TEST | {"plan": {"entry": {"share": 0.3}}}, "Choose from: distribution, parameters,"),
        (TEST | {"causes": {"plan": WEIBULL | {"unit": 1}}}, "from: distribution, parameters."),
        (FLEET | {"covariates": {"x": {"efect": 1}}}, "Did you mean 'effect'?"),
        (
            TEST | {"plan": {"censoring": 0.3}},
            "plan.censoring: should be a mapping with keys from: distribution, parameters, "
            "uniform, times, "
            "probabilities, share, law; found 0.3.",
        ),
        (TEST | {"parameters": [2, 1]}, "parameters: should be a mapping, as in {KEY: VALUE}"),
        (TEST | {"plan": {"inspections": {"every": 1}}}, "inspections: should be a list; found"),
        (TEST | {"units": 2.5}, "units: should be a whole number; found 2.5."),
        (TEST | {"plan": {"end_time": "soon"}}, "end_time: should be a number; found 'soon'."),
        (FLEET | {"end_time": []}, "end_time: should have a length of at least 1"),
        (TEST | BY_MEAN | {"estimands": ["mean"]}, "'mean' is both a parameter and a quantity"),
        (TEST | BY_MEAN | {"estimands": {"life": "mean"}}, "both a parameter and a quantity"),
    ],
)
def test_a_refusal_leads_to_what_was_meant(generator, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build_study(study(generator), Path())


def test_a_setting_with_several_forms_is_faulted_in_the_one_that_it_has():
    estimators = {"best": {"name": "best_fit", "distribution": {"a": "weibul", "b": "gamma"}}}
    with pytest.raises(InputError, match=r"distribution\.a: .*Did you mean 'weibull'"):
        build_study(study(TEST, estimators=estimators), Path())


@pytest.mark.parametrize(
    ("generator", "law"),
    [
        (TEST | BY_MEAN, {"distribution": "weibull"}),
        (TEST, {"distribution": BY_MEAN["distribution"]}),
        (
            FLEET | {"intensity": BY_MEAN["distribution"], "parameters": {"mean": 2}},
            {"intensity": "constant"},
        ),
    ],
)
def test_an_estimators_estimand_is_not_taken_for_a_parameter(generator, law):
    estimators = {"mle": {"name": "mle", "estimands": ["mean"], **law}}
    with pytest.raises(InputError, match="'mean' is both a parameter and a quantity"):
        simstudy.run(study(generator, estimators=estimators), output_dir="out", n_jobs=1)


@pytest.mark.parametrize(
    ("generator", "warning"),
    [
        (FLEET | {"failures": 1}, "whatever its end_time"),
        (FLEET | {"failures": 1, "stop": "failures"}, None),
        (FLEET | {"failures": 1, "stop": "first"}, None),
        (TEST | {"plan": {"censoring": {"share": 0.3}, "end_time": 1}}, "censored by end_time"),
        (TEST | {"plan": {"censoring": {"share": 0.3}, "entry": 1}}, None),
        (FLEET | {"repair": {"memory": 2}}, "repair.memory does nothing"),
        (
            TEST | {"plan": {"inspections": [], "end_time": 1, "removals": {"probability": 0.5}}},
            "plan.removals does nothing",
        ),
    ],
)
def test_a_key_that_overrules_another_is_warned_of_once(generator, warning, caplog):
    build_study(study(generator, scenarios={"a": {}, "b": {}}), Path())
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


def test_naming_the_default_stop_keeps_the_draws():
    scenarios = {"unnamed": {}, "named": {"stop": "failures"}}
    both = build_study(study(FLEET | {"failures": 1}, scenarios=scenarios), Path()).scenarios
    assert both[0].plugin.stream_name == both[1].plugin.stream_name
