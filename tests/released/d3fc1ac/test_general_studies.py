"""The generators `lifetimes` and `repairable`, and the general estimators in a study."""

import numpy as np
import pytest

import simstudy

KEPT = "truth", "estimate", "se", "lower", "upper"
WEIBULL = {"distribution": "weibull", "parameters": {"shape": 1.5, "scale": 2}}
POWER_LAW = {"intensity": "power_law", "parameters": {"shape": 2, "scale": 3}}
DELAY = {"distribution": "weibull", "parameters": {"shape": 2, "scale": 0.5}}
MLE = {"mle": "mle"}


def digest(table):
    """The number of rows, and for each column a sum that depends on every entry and its place."""
    sums = {"rows": len(table)}
    for name, column in table.items():
        if column.dtype.kind not in "biuf":
            column = column.fillna("").map(lambda label: sum(map(ord, label)))
        entries = np.nan_to_num(column.to_numpy(float), nan=-1, posinf=-2)
        sums[name] = entries @ np.sqrt(np.arange(1, len(table) + 1))
    return sums


@pytest.fixture
def study_as_released(as_released):
    """Compare the second data set of each scenario, and its estimates."""

    def compare(name, generator, scenarios, estimators=MLE, rel=1e-5):
        # A replay needs some estimator, and this one costs nothing.
        estimators = estimators | {"idle": lambda data: {"one": simstudy.Value(1)}}
        study = {"generator": generator, "scenarios": scenarios, "estimators": estimators}
        keys = {"replications": 2, "seed": 11, "level": 0.9, "keep_estimates": True}
        simstudy.run(study, output_dir="out", n_jobs=1, progress=False, **keys)
        kept = simstudy.load("out", "estimates").query("replication == 1 and estimator != 'idle'")
        as_released(name, kept.drop(columns="replication"), *KEPT, rel=rel)
        for scenario in scenarios:
            data = simstudy.replay("out", scenario, 1, estimators=["idle"], study=study).table()
            as_released(f"{name}, data of {scenario}", digest(data), rel=1e-9)

    return compare


def test_every_plan(study_as_released):
    plans = {
        "complete": {},
        "type_1": {"end_time": 2},
        "type_2": {"failures": 12},
        "first": {"failures": 12, "end_time": 1.5, "stop": "first"},
        "last": {"failures": 12, "end_time": 2.5, "stop": "last"},
        "listed": {"failures": 8, "removals": [4, 0, 3, 0, 0, 5, 0, 4]},
        "early": {"failures": 12, "removals": "early"},
        "middle": {"failures": 12, "removals": "middle"},
        "late": {"failures": 12, "removals": "late"},
        "equal": {"failures": 12, "removals": "equal"},
        "binomial": {"failures": 12, "removals": {"probability": 0.2}},
        "progressive_hybrid": {"failures": 12, "removals": "equal", "end_time": 1.5},
        "adaptive": {"failures": 12, "removals": "equal", "adaptive_time": 0.8},
        "groups": {"failures": 12, "removals": "equal", "group_size": 3},
        "share": {"censoring": {"share": 0.3}},
        "lost": {"censoring": WEIBULL, "end_time": 3},
        "lost_at_times": {"censoring": {"times": [1, 3], "probabilities": [0.4, 0.6]}},
        "inspected": {"inspections": [1, 2, 3]},
        "inspected_with_removals": {"inspections": [1, 2, 3], "removals": [2, 1, 0]},
        "entry": {"entry": 0.5, "end_time": 3},
        "random_entry": {"entry": DELAY, "censoring": WEIBULL},
    }
    study_as_released(
        "plans",
        {"name": "lifetimes", **WEIBULL, "units": 24},
        {name: {"plan": plan} for name, plan in plans.items()},
    )


def test_competing_causes(study_as_released):
    wear = {"distribution": "weibull", "parameters": {"shape": 4, "scale": 2}}
    generator = {"name": "lifetimes", "causes": {"early": WEIBULL, "wear": wear}, "units": 60}
    scenarios = {
        "known": {"plan": {"end_time": 2}},
        "masked": {"masking": {"probability": 0.3}, "plan": {"failures": 50}},
        "candidates": {"masking": {"candidates": 0.3}},
        "clayton": {"copula": {"family": "clayton", "theta": 1}},
        "gumbel": {"copula": {"family": "gumbel", "theta": 1.5}},
        "frank": {"copula": {"family": "frank", "theta": 3}},
    }
    generator["estimands"] = ["reliability@1", "reliability_wear@1.5"]
    study_as_released("competing", generator, scenarios)


def test_the_estimators_of_life_tests(study_as_released):
    estimands = ["reliability@1", "hazard@1", "quantile@0.1", "mean"]
    estimators = {
        "log_wald": {"name": "mle", "interval": "log_wald"},
        "wald": {"name": "mle", "interval": "wald"},
        "profile": {"name": "mle", "interval": "profile", "estimands": ["quantile@0.1"]},
        "cox_snell": {"name": "mle", "correction": "cox_snell", "interval": "none"},
        "fixed": {"name": "mle", "fixed": {"shape": 2}},
        "wrong_law": {"name": "mle", "distribution": "lognormal"},
        "bootstrap": {"name": "mle", "interval": "bootstrap", "resamples": 40},
        "spacings": {"name": "spacings", "interval": "log_wald"},
        "least_squares": "least_squares",
        "weighted_least_squares": "weighted_least_squares",
        "cramer_von_mises": "cramer_von_mises",
        "anderson_darling": "anderson_darling",
        "best_fit": {"name": "best_fit", "distribution": ["weibull", "lognormal"]},
    }
    generator = {"name": "lifetimes", **WEIBULL, "units": 12, "estimands": estimands}
    study_as_released("methods", generator, {"complete": {}}, estimators)


def test_a_typed_law_with_bounds_and_support(study_as_released):
    generator = {
        "name": "lifetimes",
        "distribution": {"cdf": "1 - (1 - t^a)^b", "support": [0, 1], "bounds": {"a": [0.1, 20]}},
        "parameters": {"a": 2, "b": 3},
        "units": 25,
        "estimands": {"median": "quantile(0.5)", "ratio": "a / b"},
    }
    study_as_released("typed", generator, {"censored": {"plan": {"end_time": 0.7}}})


def test_every_repair(study_as_released):
    generator = {"name": "repairable", **POWER_LAW, "systems": 8, "end_time": 10}
    scenarios = {
        "minimal": {"repair": "minimal"},
        "perfect": {"repair": "perfect"},
        "kijima_1": {"repair": {"type": "ara", "rho": 0.4}},
        "kijima_2": {"repair": {"type": "ara", "rho": 0.4, "memory": "all"}},
        "ara_2": {"repair": {"type": "ara", "rho": 0.4, "memory": 2}},
        "ari_1": {"repair": {"type": "ari", "rho": 0.4, "memory": 1}},
        "ari_all": {"repair": {"type": "ari", "rho": 0.2, "memory": "all"}},
        "maintained": {"maintenance": {"every": 3, "rho": 0.6}},
        "both": {
            "maintenance": {"times": [4, 7], "rho": 0.6},
            "repair": {"type": "ara", "rho": 0.2, "memory": "all"},
        },
    }
    study_as_released("repairs", generator, scenarios)


def test_every_watch(study_as_released):
    scenarios = {
        "ends": {"end_time": [6, 8, 10]},
        "failures": {"failures": [4, 6, 9]},
        "entry": {"end_time": 10, "entry": [0, 2, 5]},
        "random_entry": {"end_time": 10, "entry": DELAY},
        "windows": {"windows": [[0, 4], [7, 10]]},
        "inspections": {"end_time": 10, "inspections": [3, 6, 10]},
    }
    study_as_released("watches", {"name": "repairable", **POWER_LAW, "systems": 3}, scenarios)


def test_frailty_and_covariates(study_as_released):
    gamma = {"distribution": "gamma", "variance": 0.5}
    scenarios = {
        "frailty": {"frailty": gamma},
        "values": {"covariates": {"load": {"effect": 0.5, "values": [0, 1]}}},
        "drawn": {
            "covariates": {
                "heat": {"effect": 0.3, "normal": [0, 1]},
                "dust": {"effect": -0.4, "uniform": [0, 2]},
            }
        },
        "all": {
            "frailty": gamma,
            "covariates": {"load": {"effect": 0.5, "values": [0, 1]}},
            "repair": {"type": "ara", "rho": 0.3},
        },
    }
    generator = {"name": "repairable", **POWER_LAW, "systems": 12, "end_time": 10}
    study_as_released("fleets", generator, scenarios)


def test_causes_of_repairable_systems(study_as_released):
    wear = {"intensity": "power_law", "parameters": {"shape": 3, "scale": 5}}
    generator = {"name": "repairable", "causes": {"pump": POWER_LAW, "wear": wear}, "end_time": 10}
    scenarios = {
        "known": {"systems": 3},
        "masked": {"systems": 5, "masking": {"probability": 0.3}, "repair": "perfect"},
    }
    study_as_released("repaired causes", generator, scenarios)


def test_the_estimators_of_histories(study_as_released):
    generator = {
        "name": "repairable",
        **POWER_LAW,
        "repair": {"type": "ara", "rho": 0.4, "memory": "all"},
        "systems": 6,
        "end_time": 10,
        "estimands": ["intensity@5", "mtbf@5"],
    }
    estimators = {
        "minimal": {"name": "mle", "repair": "minimal", "interval": "wald"},
        "own": "mle",
        "best_fit": {"name": "best_fit", "repair": ["minimal", "perfect"], "criterion": "bic"},
        "closed_form": "plp_mle",
    }
    study_as_released("histories", generator, {"ara": {}}, estimators)


def test_samples_without_a_maximum_are_counted(as_released):
    generator = {"name": "lifetimes", **WEIBULL, "units": 4, "plan": {"end_time": 1}}
    study = {"generator": generator, "estimators": MLE}
    summary = simstudy.run(study, replications=200, n_jobs=1, progress=False)
    rows = summary.query("measure in ['failure_rate', 'coverage']")
    as_released("no maximum", rows, "value", "n_used", "n_failed")
