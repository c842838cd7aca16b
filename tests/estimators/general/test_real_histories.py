"""Other people's histories, with the results of VAM, surpyval and SciPy."""

import numpy as np
import pandas as pd
import pytest

from simstudy.data.records.history import EventHistory, Maintenance, Windows
from simstudy.estimators.general.best_fit import BestFit


@pytest.fixture
def read(outside):
    def history(name):
        table = pd.read_csv(outside / "histories" / f"{name}.csv")
        if "count" in table:
            time, lower = table["upper"].to_numpy(float), table["lower"].to_numpy(float)
            rows = time, np.full(len(time), "1"), np.zeros(len(time), int), time[-1:], ("1",)
            return EventHistory(*rows, count=table["count"].to_numpy(), lower=lower)
        table["system"] = pd.factorize(table["system"])[0]
        systems = table.groupby("system")
        events = {
            event: (rows["system"].to_numpy(), rows["time"].to_numpy(float))
            for event, rows in table.groupby("event")
        }
        more = {}
        if "start" in events:
            more["windows"] = Windows(*events["start"], events["end"][1])
        if "pm" in events:
            more["maintenance"] = Maintenance(*events["pm"])
        if "batch" in table:
            more["covariates"] = {"batch": systems["batch"].first().to_numpy(float) - 1}
        system, time = events["failure"]
        end = systems["time"].max().to_numpy(float)
        return EventHistory(time, np.full(len(time), "1"), system, end, ("1",), True, **more)

    return history


def model(kind=None, memory=None, intensity="power_law"):
    return {"intensity": intensity} | ({"repair": {"type": kind, "memory": memory}} if kind else {})


POWER, LOG_LINEAR = model(), model(intensity="log_linear")
RESULTS = [  # the parameters in their order, and the log-likelihood, as they were printed
    ("trucks_toledo", model("ara", 1), "1.32913 4.94092 0.975845 -304.70395"),
    ("trucks_toledo", model("ara", "all"), "1.80639 7.59413 0.401632 -300.31645"),
    ("trucks_toledo", model("ari", 1), "1.41997 4.18068 0.767424 -306.21461"),
    ("trucks_toledo", model("ari", "all"), "1.89833 7.65204 0.328229 -300.11547"),
    ("amc_ambassador", model("ara", 1), "3.10186 165.793 0.898122 -91.99591"),
    ("amc_ambassador", model("ara", "all"), "3.58288 263.532 0.245793 -92.67778"),
    ("amc_ambassador", model(intensity="bounded"), "0.0199183 595.841 -95.11286"),
    ("offroad_engines_pm", model("ara", "all"), "2.649683 16240.24 0.476248 0.830216 -2112.40909"),
    ("transformers_gilardoni", POWER, "1.995078 24365.67 -232.73374"),
    ("halfbeak", POWER, "2.76031 5.447256"),
    ("grampus", POWER, "1.135071 0.461277"),
    ("valve_seats", POWER, "1.399579 553.643"),
    ("halfbeak", LOG_LINEAR, "-1.4275 0.14935"),
    ("grampus", LOG_LINEAR, "1.15932 0.011503"),
    ("valve_seats", LOG_LINEAR, "-6.8324 0.0016572"),
    ("braking_grids", POWER, "1.105056 464.0465 0.399584"),
    ("amsaa_windows", POWER, "2.50856 4686.75 -1564.09711"),
    ("ntds", model(intensity="goel_okumoto"), "33.993 0.005790 -82.69015"),
    ("tohma_grouped", model(intensity="goel_okumoto"), "497.29 0.030796 -359.8777"),
]


@pytest.mark.parametrize(("name", "settings", "printed"), RESULTS)
def test_the_maximum_is_the_known_one(read, fit, name, settings, printed):
    found = fit(read(name), **settings)
    for (parameter, row), text in zip(found.items(), printed.split(), strict=False):
        last_digit = 10.0 ** -len(text.partition(".")[2])
        # Other searches stop a little short of the maximum, which shows less in its height.
        slack = 0 if parameter == "log_likelihood" else 2e-4 * row.se
        assert row.estimate == pytest.approx(float(text), abs=last_digit / 2 + slack), parameter


def test_the_transformers_have_their_replacement_period(read, fit):
    name = "replacement_period@15"
    period = fit(read("transformers_gilardoni"), **POWER, estimands=name)[name]
    assert [period.estimate, period.se] == pytest.approx([6285.7, 722.2], abs=0.05)


def test_the_trucks_models_are_ranked(read, fit):
    repairs = ["minimal", *({"type": t, "memory": m} for t in ("ara", "ari") for m in (1, "all"))]
    found = fit(read("trucks_toledo"), BestFit, intensity="power_law", repair=repairs)
    assert found["aic_power_law, ari all"].notes == ["this model is chosen"]
    assert found["rho"].estimate == pytest.approx(0.328229, abs=1e-5)


def test_engines_with_few_failures_each_are_fitted(read, fit):
    found = fit(read("offroad_engines_toledo"), **model("ara", 1))
    minimal = fit(read("offroad_engines_toledo"), **POWER)
    assert found["log_likelihood"].estimate > minimal["log_likelihood"].estimate
