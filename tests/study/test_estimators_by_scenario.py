"""An estimator's settings in one scenario, `only`, and lists of estimators."""

from pathlib import Path

import pytest

import simstudy
from simstudy import InputError

PLUGINS = """
def draw(rng, mu=0, n=1):
    return rng.normal(mu, 1, n), {"mu": mu}

def mean(data):
    return {"mu": data.mean()}

def guess(data, at, plus=0):
    return {"mu": at + plus}

def picky(data, only="first"):
    return {"mu": len(only)}
"""


@pytest.fixture
def study():
    Path("own.py").write_text(PLUGINS)
    return {
        "generator": {"name": "own:draw"},
        "scenarios": {
            "a": {"mu": 1, "estimators": {"guess": {"at": 3}}},
            "b": {"mu": 2, "estimators.guess.at": 7},
            "c": {"mu": 3},
        },
        "estimators": {"mean": "own:mean", "guess": {"name": "own:guess", "only": ["a", "b"]}},
        "replications": 5,
    }


def biases(summary, estimator="guess"):
    rows = summary[(summary["measure"] == "bias") & (summary["estimator"] == estimator)]
    return dict(zip(rows["scenario"], rows["value"], strict=True))


def test_each_scenario_has_its_settings_and_the_data_stay(study, same_bits):
    summary = simstudy.run({**study, "baseline": "mean"})
    assert biases(summary) == {"a": 2, "b": 5}
    plain = {name: {"mu": each["mu"]} for name, each in study["scenarios"].items()}
    alone = simstudy.run({**study, "scenarios": plain, "estimators": ["own:mean"]})
    assert biases(alone, "mean") == biases(summary, "mean")
    folder = summary.attrs["output_dir"]
    assert simstudy.replay(folder, "b", 0).estimates["estimate"].iloc[1] == 7
    assert simstudy.verify(folder).verdict == "identical"
    assert simstudy.check(study).checks["passed"].all()
    assert simstudy.report(folder).exists()


def test_a_grid_crosses_them_and_an_override_wins(study):
    grid = {"n": [1, 2], "estimators.guess.plus": [0, 10]}
    summary = simstudy.run({**study, "grid": grid}, only="n=2")
    assert biases(summary, "guess/plus=10") == {"a/n=2": 12, "b/n=2": 15}
    assert biases(simstudy.run(study, overrides={"estimators.guess.at": 0})) == {"a": -1, "b": -2}
    assert set(simstudy.run(study, only="c")["estimator"]) == {"mean"}


def test_a_folder_grows_but_never_mixes_settings(study):
    simstudy.run(study, only="b", output_dir="out")
    study["scenarios"] = {"c": {"mu": 3}, **study["scenarios"]}
    assert biases(simstudy.run(study, output_dir="out")) == {"a": 2, "b": 5}
    study["scenarios"]["b"]["estimators.guess.at"] = 8
    with pytest.raises(InputError, match="'guess' of scenario b, at is 7 there and 8 here"):
        simstudy.run(study, output_dir="out")
    assert biases(simstudy.run(study, output_dir="out", redo="guess")) == {"a": 2, "b": 6}


def test_solve_searches_where_the_estimator_runs(study):
    study["estimators"]["mean"] = {"name": "own:mean", "only": ["b", "c"]}
    found = simstudy.solve(
        study, {"n": (2, 40)}, {"mse": 0.1}, estimator="mean", replications=20000
    )
    assert list(found["scenario"]) == ["b", "c"]
    assert found["n"].between(9, 12).all()


def test_a_plugins_own_setting_named_only_is_still_its_own(study):
    estimators = {"picky": {"name": "own:picky", "only": "abc"}}
    summary = simstudy.run({"generator": "own:draw", "estimators": estimators}, replications=2)
    assert biases(summary, "picky") == {"default": 3}


def test_a_list_is_labelled_by_name_on_the_command_line_too(study, command):
    Path("s.yaml").write_text(
        "generator: own:draw\nestimators: [own:mean, {name: own:guess, at: 1}]"
    )
    command("run", "s.yaml", "study.estimators.guess.plus=2", "replications=2", "output_dir=a")
    assert biases(simstudy.load("a")) == {"default": 3}
    command("run", "s.yaml", "study.estimators=[own:picky]", "replications=2", "output_dir=b")
    assert set(simstudy.load("b")["estimator"]) == {"picky"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimators.guess.only": "d"}, "estimators.guess: only: there is no scenario 'd'"),
        ({"estimators.guess.only": None}, "in scenario c: .* 'at' is missing"),
        ({"scenarios.c.guess": {"at": 1}}, "settings go under estimators"),
        ({"scenarios.a.estimators.gues": {"at": 1}}, "scenario a: .* Did you mean 'guess'"),
        ({"scenarios.a.estimators.guess.name": "mle"}, "no name"),
        ({"scenarios.a.estimators.guess.att": 1}, "in scenario a: .* Did you mean 'at'"),
        ({"baseline": "guess"}, "must run in every scenario"),
        ({"estimators.mean": {"name": "own:mean", "only": "a"}}, "no estimator runs in scenario c"),
        ({"scenarios.c.estimators.guess.at": 1}, "in scenario c, which its 'only' leaves out"),
        ({"estimators": ["mle", "mle"]}, "has 'mle' twice"),
        ({"estimators": [lambda data: {}]}, "one without a name"),
    ],
)
def test_what_cannot_be_meant_is_refused(study, changes, message):
    with pytest.raises(InputError, match=message):
        simstudy.run(study, overrides=changes)
