"""The paragraph on a study's methods."""

import re
from pathlib import Path

import pytest
import yaml

import simstudy
from simstudy import methods

DESIGNS = yaml.safe_load((Path(__file__).parents[1] / "versions/designs.yaml").read_text())
WEIBULL = {"name": "lifetimes", "distribution": "weibull", "parameters": {"shape": 1.5, "scale": 2}}
NUMBER = r"(?<![\w.])\d+(?:\.\d+)?"


def nothing(data):
    return {"one": simstudy.Value(1.0)}


def drawn(generator, **keys):
    study = {"generator": generator, "estimators": {"e": nothing}, **keys}
    return simstudy.run(study, replications=2, n_jobs=1)


@pytest.fixture(scope="module")
def censored(tmp_path_factory):
    study = {
        "aims": "To compare two intervals at 95% & more",
        "generator": WEIBULL | {"estimands": ["B10"]},
        "scenarios": {"early": {"parameters": {"shape": 0.8}}, "wear": {}},
        "grid": {"units": [15, 30], "plan.censoring.share": [0.2, 0.4]},
        "estimators": {
            "W": {"name": "mle", "interval": "wald"},
            "P": {"name": "mle", "interval": "profile"},
        },
        "baseline": "W",
        "labels": {"shape": {"tex": r"\beta"}, "scale": {"tex": r"\eta"}},
    }
    folder = tmp_path_factory.mktemp("methods")
    return simstudy.run(study, replications=10, seed=7, n_jobs=1, output_dir=folder)


def test_it_goes_from_aims_by_data_estimands_and_methods_to_performance(censored):
    text = methods(censored, measures=["bias", "coverage", "mse_ratio"], width=9999)
    in_order = [
        "To compare two intervals at 95% & more. Lifetimes followed the Weibull law",
        "15 or 30 units",
        "independent exponential times, set to censor 20% or 40%",
        "In scenario early, the true values were shape = 0.8 and scale = 2.",
        "In scenario wear, the true values were shape = 1.5 and scale = 2.",
        "8 scenarios, with 10 replications each.",
        "The estimands were shape, scale and the 0.1 quantile.",
        "maximum likelihood, with Wald intervals (W)",
        "maximum likelihood, with profile-likelihood intervals (P)",
        "We report the bias, coverage of 95% intervals and MSE ratio to W,",
        "from the seed 7.",
    ]
    places = [text.index(words) for words in in_order]
    assert places == sorted(places)
    assert places[0] == 0


def test_it_tells_only_what_is_kept(censored, command):
    where = ["scenario=wear", "units=30", "estimator=P"]
    done = command("show", censored.attrs["output_dir"], "--methods", "--where", *where)
    text = " ".join(done.stdout.split())
    for words in "shape = 1.5", "had 30 units", "2 scenarios", "The method was":
        assert words in text
    assert not re.search(r"0\.8|15|Wald", text)


def test_the_latex_has_the_law_as_a_formula_and_compiles(censored, pdflatex):
    text = methods(censored, "latex")
    assert r"cumulative hazard $H(t) = (t/\eta)^{\beta}$." in text
    assert "Missing character" not in pdflatex(f"\n{text}")


@pytest.mark.parametrize("name", DESIGNS)
def test_every_number_of_a_generator_is_told(name):
    generator = {k: v for k, v in DESIGNS[name]["generator"].items() if k != "estimands"}
    text = methods(drawn(generator), width=9999).partition("simulation.")[2]
    text = text.partition("There were")[0]
    told = [float(x) / (100 if share else 1) for x, share in re.findall(f"({NUMBER})(%?)", text)]
    given = [float(x) for x in re.findall(NUMBER, str(generator))]
    if "..." in text:  # a long list is cut short
        given = set(given)
    for number in given:
        assert number in told, text
        told.remove(number)


def test_a_users_own_generator_has_its_settings_listed(toy):
    study = toy(replications=2, grid={"mu": [-1, 2.5]})
    text = methods(simstudy.run(study, n_jobs=1), width=9999)
    assert "Its settings were n = 5 and mu = -1 or 2.5." in text


def test_many_values_are_told_by_their_range_in_any_order(toy):
    study = toy(replications=2, grid={"mu": [5, 9, 1, 2, 3, 4, 6, 7, 8]})
    assert "mu = 9 values from 1 to 9." in methods(simstudy.run(study, n_jobs=1), width=9999)


def test_a_typed_law_compiles_with_labels_that_are_formulas(pdflatex):
    generator = {
        "name": "lifetimes",
        "distribution": {"cumulative_hazard": "a^2 * (t / b)^k_1 / 1e-5"},
        "parameters": {"a": 1, "b": 2, "k_1": 3},
        "units": 3,
    }
    labels = {"a": {"tex": r"\alpha^*"}, "b": {"tex": r"1/\lambda"}}
    text = methods(drawn(generator, labels=labels), "latex")
    assert r"$H(t) = (\alpha^*)^{2} \, (t/(1/\lambda))^{k_{1}}/(1 \times 10^{-5})$" in text
    pdflatex(f"\n{text}")


@pytest.mark.parametrize(
    ("stop", "words"),
    [
        ("last", "time 4 or failure 5, whichever came last."),
        ("failures", "failure 5, regardless of time 4."),
    ],
)
def test_it_says_which_of_two_ends_stops_a_system(stop, words):
    generator = {
        "name": "repairable",
        "intensity": "power_law",
        "parameters": WEIBULL["parameters"],
    }
    generator |= {"end_time": 4, "failures": 5, "stop": stop}
    assert f"was observed until {words}" in methods(drawn(generator), width=9999)
