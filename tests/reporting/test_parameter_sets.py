"""Named plans that are crossed with whole sets of true values, as many papers have them."""

import pytest
from matplotlib import pyplot

import simstudy
from simstudy import plots

PRIOR = {"shape": {"gamma": [2, 1]}, "scale": {"gamma": [3, 1.5]}}
STUDY = {
    "generator": {"name": "lifetimes", "distribution": "weibull"},
    "scenarios": {
        "I": {"units": 20, "plan": {"failures": 10, "removals": "early"}},
        "II": {"units": 20, "plan": {"failures": 10, "removals": "late"}},
        "III": {"units": 40, "plan": {"failures": 20, "removals": "early"}},
    },
    "grid": {"parameters": [{"shape": 0.8, "scale": 1}, {"shape": 2, "scale": 30}]},
    "estimators": {"mle": {"name": "mle"}, "bayes": {"name": "bayes", "prior": PRIOR}},
    "labels": {"shape": {"tex": r"\beta"}},
}


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    yield simstudy.run(STUDY, replications=20, n_jobs=1, output_dir=tmp_path_factory.mktemp("sets"))
    pyplot.close("all")


def test_a_table_names_each_set_by_its_values(summary):
    text = simstudy.table(summary, "markdown", where={"parameters": "(2, 30)"})
    assert r"($\beta$, scale) = (2, 30)" in text
    assert "parameters=" not in simstudy.table(summary, "markdown")
    assert simstudy.table(summary, "csv").splitlines()[0] == ",".join(summary.columns)


def test_the_methods_give_the_sets_once_and_not_as_if_they_were_crossed(summary):
    text = simstudy.methods(summary, width=9999)
    assert text.count("(shape, scale) = (0.8, 1) or (2, 30).") == 1
    assert text.count("In scenario") == 3
    assert "for shape with shape 2 and rate 1 and a gamma prior for scale with shape 3" in text


def test_a_figure_has_the_plans_on_x_and_each_set_has_its_own_scale(summary):
    left, right = plots.panels(summary, "rmse", where={"parameter": "scale"}).axes
    assert [each.get_text() for each in left.get_xticklabels()] == ["I", "II", "III"]
    assert right.get_title().endswith("= (2, 30)")
    assert left.get_ylim()[1] < right.get_ylim()[0]
    assert right.get_yticklabels()


def test_against_the_sample_size_all_panels_have_one_x_axis(summary):
    axes = plots.panels(summary, "coverage", "units", where={"parameter": "shape"}).axes
    assert len(axes) == 4  # two schemes, of which one has a single size
    ((low, high),) = {ax.get_xlim() for ax in axes}
    assert low < 20 < 40 < high


def test_tests_are_told_by_their_settings():
    fleet = {"name": "repairable", "intensity": "power_law", "end_time": 9}
    fleet["parameters"] = {"shape": 1, "scale": 1}
    ratio = {"name": "likelihood_ratio", "hypothesis": {"fixed": {"shape": 1}}}
    tests = {"a": {"name": "trend", "alternative": "rising"}, "b": ratio}
    study = {"generator": fleet, "estimators": tests}
    text = simstudy.methods(simstudy.run(study, replications=3), width=9999)
    assert "against a rising intensity (a)" in text
    assert "test of shape = 1, with p-values from the chi-square law (b)" in text


def plans(*given, **grid):
    lives = {"name": "lifetimes", "distribution": "exponential", "parameters": {"rate": 1}}
    study = {"generator": lives | {"units": 20}, "grid": {"plan": given, **grid}}
    return simstudy.run(study | {"estimators": ["mle"]}, replications=5)


def test_plans_with_other_keys_are_each_named_and_none_is_dropped():
    summary = plans({}, {"failures": 10}, {"end_time": 1})
    (ax,) = plots.panels(summary, "bias").axes
    assert [x.get_text() for x in ax.get_xticklabels()] == ["none", "failures 10", "end time 1"]
    assert "In 1 scenario, each test had 20 units, none of them censored." in simstudy.methods(
        summary, width=9999
    )


def test_paired_settings_are_not_told_as_crossed_and_another_axis_is_not_of_the_set():
    summary = plans({"failures": 10, "end_time": 1}, {"failures": 15, "end_time": 2})
    text = simstudy.methods(summary, width=9999)
    assert "at failure 10 or at time 1," in text
    assert "at failure 15 or at time 2," in text
    summary = plans({"failures": 10}, {"failures": 15}, **{"plan.end_time": [1, 2]})
    figure = plots.panels(summary, "bias", "end time")
    assert [ax.get_title() for ax in figure.axes] == ["failures = 10", "failures = 15"]


def test_each_method_is_told_with_its_own_repair_and_resamples():
    fleet = {"name": "repairable", "intensity": "power_law", "end_time": 4, "systems": 3}
    fleet["parameters"] = {"shape": 2, "scale": 1}
    corrected = {"correction": "bootstrap", "resamples": 50, "interval": "wald"}
    methods = {"a": {"name": "mle", "repair": {"type": "ari"}}, "b": {"name": "mle", **corrected}}
    summary = simstudy.run({"generator": fleet, "estimators": methods}, replications=2)
    text = simstudy.methods(summary, width=9999)
    assert "assuming arithmetic reduction of intensity" in text
    assert "bias correction from 50 resamples and Wald intervals (b)" in text
