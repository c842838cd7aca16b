"""`fit` with the general estimators, on each layout of a life test and of a log."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy

INTERVAL = "estimate", "se", "lower", "upper"
#: The posterior's limits are documented to this accuracy or better.
POSTERIOR = 2e-3

TIMES = [0.31, 0.52, 0.74, 0.9, 1.13, 1.32, 1.58, 1.71, 2.05, 2.4, 2.96, 3.7]
COMPLETE = pd.DataFrame({"time": TIMES})
CENSORED = COMPLETE.assign(failed=[1, 1, 0, 1, 1, 1, 0, 1, 1, 1, 1, 0])
PROGRESSIVE = COMPLETE.assign(removed=[2, 0, 0, 1, 0, 0, 3, 0, 0, 0, 0, 2])
CAUSES = CENSORED.assign(cause=["a", "a", "", "b", "a", "a|b", "", "b", "", "b", "a", ""])
LIFE_TESTS = {
    "counts": CENSORED.assign(count=[1, 2, 1, 1, 3, 1, 4, 1, 1, 2, 1, 5]),
    "entry": CENSORED.assign(entry=[0, 0, 0.2, 0, 0.5, 0, 1, 0.3, 0, 1, 0, 2]),
    "groups": PROGRESSIVE.assign(group_size=3),
    "intervals": pd.DataFrame(
        {"lower": [0, 1, 1.4, 2, 3], "upper": [1, 2, 1.4, 3, np.inf], "count": [4, 6, 1, 3, 5]}
    ),
    "current status": pd.DataFrame({"time": [1, 2, 3], "inspected": 10, "failed": [2, 5, 9]}),
    "causes": CAUSES,
    "inspected causes": CAUSES.assign(
        lower=np.floor(TIMES), upper=np.where(CAUSES["failed"], np.ceil(TIMES), np.inf), count=3
    ).drop(columns="time"),
}

AGES = {
    "A": [2.9, 4.6, 6.1, 7.0, 8.2, 8.8, 9.7],
    "B": [5.2, 8.9],
    "C": [1.7, 3.4, 4.1, 5.5, 6.3, 6.8, 7.7, 8.1, 8.6, 9.2, 9.5, 9.9],
    "D": [3.8, 6.6, 9.1],
}
LOG = pd.DataFrame(
    [(system, age) for system, ages in AGES.items() for age in ages], columns=["system", "time"]
)


@pytest.fixture
def fit_as_released(as_released):
    def compare(name, table, estimator, settings, rel=1e-5, **options):
        found = simstudy.fit(table, estimator, settings=settings, level=0.9, seed=3, **options)
        as_released(name, found.query("estimator != 'checks'"), *INTERVAL, rel=rel)
        return found

    return compare


@pytest.mark.parametrize("layout", LIFE_TESTS)
def test_the_layouts_of_a_life_test(fit_as_released, layout):
    settings = {"distribution": "weibull", "interval": "profile"}
    found = fit_as_released(layout, LIFE_TESTS[layout], "mle", settings, at=[1])
    assert {"summary", "reading", "remarks"} <= set(found.attrs)


def test_every_built_in_distribution(fit_as_released):
    laws = """exponential weibull lognormal loglogistic gamma gompertz lindley
        generalized_exponential inverse_weibull exponentiated_weibull"""
    fit_as_released("laws", CENSORED, "mle", {"distribution": laws.split()})
    heavy = CENSORED.assign(time=CENSORED["time"] ** 3)
    fit_as_released("lomax", heavy, "mle", {"distribution": "lomax"})


def test_every_built_in_intensity(fit_as_released):
    rising = {"intensity": ["constant", "power_law", "log_linear"]}
    fit_as_released("rising", LOG, "mle", rising, end_time=10)
    fit_as_released(
        "levelling", "log.csv", "mle", {"intensity": "bounded", "causes": "pooled"}, end_time=14
    )
    falling = LOG.assign(time=10 - LOG["time"]).sort_values(["system", "time"])
    fit_as_released("falling", falling, "mle", {"intensity": "goel_okumoto"}, end_time=10)


@pytest.mark.parametrize(
    ("name", "table", "estimator", "settings"),
    [
        ("pooled", CAUSES, "mle", {"causes": "pooled"}),
        ("a law each", CAUSES, "mle", {"causes": {"a": "weibull", "b": "lognormal"}}),
        ("one held", CAUSES, "mle", {"fixed": {"shape_a": 1}}),
        ("bias", PROGRESSIVE, "mle", {"correction": "bootstrap", "resamples": 40}),
        ("progressive spacings", PROGRESSIVE, "spacings", {"interval": "wald"}),
        ("tied spacings", LIFE_TESTS["counts"], "spacings", {}),
        ("progressive squares", PROGRESSIVE, "weighted_least_squares", {}),
        ("resampled", COMPLETE, "anderson_darling", {"interval": "bootstrap", "resamples": 40}),
        (
            "bic",
            CENSORED,
            "best_fit",
            {"distribution": ["weibull", "lognormal"], "criterion": "bic"},
        ),
    ],
)
def test_the_settings_for_a_life_test(fit_as_released, name, table, estimator, settings):
    fit_as_released(name, table, estimator, settings | {"estimands": ["quantile@0.5"]})


@pytest.mark.parametrize(
    ("name", "shape", "scale", "loss", "interval"),
    [
        ("mean", {"gamma": [2, 1]}, {"lognormal": [0, 1.5]}, "squared", "equal_tailed"),
        ("median", "reciprocal", {"uniform": [0.5, 6]}, "absolute", "hpd"),
        ("linex", "flat", {"normal": [2, 1]}, {"linex": 1}, "none"),
        ("entropy", {"gamma": [4, 2]}, {"gamma": [4, 2]}, {"entropy": 1}, "equal_tailed"),
    ],
)
def test_bayes(fit_as_released, name, shape, scale, loss, interval):
    settings = {"prior": {"shape": shape, "scale": scale}, "loss": loss, "interval": interval}
    fit_as_released(f"posterior {name}", CENSORED, "bayes", settings, rel=POSTERIOR, at=[1])


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("replacement", {"estimands": ["replacement_period@0.1"], "interval": "profile"}),
        ("ranked repairs", {"repair": ["minimal", "perfect"]}),
        ("profile of rho", {"repair": {"type": "ara", "memory": 1}, "interval": "profile"}),
        ("profile of eta", {"frailty": "gamma", "interval": "profile"}),
        ("resampled fleet", {"interval": "bootstrap", "resamples": 40}),
    ],
)
def test_the_settings_for_a_log(fit_as_released, name, settings):
    fit_as_released(name, LOG, "mle", settings, end_time=10)


def test_bayes_for_a_log(fit_as_released):
    prior = {"shape": {"gamma": [4, 2]}, "scale": {"lognormal": [1, 1]}}
    fit_as_released("posterior of a log", LOG, "bayes", {"prior": prior}, POSTERIOR, end_time=10)


def test_the_layouts_of_a_log(fit_as_released):
    law = {"intensity": "power_law"}
    loaded = LOG.assign(load=LOG["system"].map({"A": 2.0, "B": 0.5, "C": 3.0, "D": 1.5}))
    options = {"covariates": ["load"], "where": {"system": ["A", "B", "C"]}}
    fit_as_released("covariates", loaded, "mle", law, end_time=10, **options)
    fit_as_released("forecast", LOG, "mle", law, end_time=10, at=[5], window=2)
    gaps = LOG.assign(time=LOG.groupby("system")["time"].diff().fillna(LOG["time"]))
    fit_as_released("gaps", gaps, "mle", law, gaps=True, failure_truncated=True)
    counts = pd.DataFrame({"time": [3, 6, 10], "count": [2, 7, 15]})
    fit_as_released("grouped", counts, "mle", law, inspections=True, systems=4)
    visits = pd.DataFrame({"system": list(AGES), "time": 5.0, "event": "PM"})
    events = pd.concat([LOG.assign(event="failure"), visits]).sort_values(["system", "time"])
    fit_as_released("maintenance", events, "mle", law, end_time=10)


def test_calibration_a_study_and_a_report(as_released):
    table = CENSORED.assign(failed=CENSORED["failed"] + 1)
    options = {"failed_values": [2], "units": 15, "study": "like.yaml", "report": "fit.html"}
    found = simstudy.fit(table, settings={"distribution": "weibull"}, calibrate=100, **options)
    columns = "coverage", "coverage_mcse", "no_interval", "replications"
    assert set(columns) <= set(found)
    as_released("calibrated", found, *INTERVAL)
    assert found["coverage"].dropna().between(0.8, 1).tolist() == [True, True]
    assert "Kaplan" in Path("fit.html").read_text(encoding="utf-8")
    like = simstudy.run("like.yaml", replications=20, n_jobs=1, progress=False)
    truths = like.groupby("parameter")["truth"].first()
    fitted = found.set_index("parameter")["estimate"]
    for name in "shape", "scale":
        assert truths[name] == pytest.approx(fitted[name], rel=1e-3)


def test_a_function_that_reads_further_columns():
    def rate(test):
        return {"rate": test.failed.sum() / (test.time - test.entry).sum()}

    rate.reads = ("entry",)
    table = LIFE_TESTS["entry"]
    found = simstudy.fit(table, rate).query("parameter == 'rate'")
    assert found["estimate"].item() == pytest.approx(9 / (sum(TIMES) - 5))
