"""`fit` with samples and covariates: published results, pictures, studies and refusals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import simstudy
from simstudy import InputError
from simstudy.fitting import fit, report

approx, slow = pytest.approx, pytest.mark.slow

ARRHENIUS = {"distribution": "lognormal", "define": {"mu": "b0 + b1 * 11605 / (celsius + 273.15)"}}
EXPONENTIAL = {"distribution": "exponential"}
LIVES = pd.DataFrame(
    {
        "hours": [3, 9, 14, 20, 20, 1, 2, 4, 5, 20.0],
        "failed": [1, 1, 1, 0, 0, 1, 1, 1, 1, 0],
        "supplier": ["north"] * 5 + ["south"] * 5,
        "volts": [10] * 5 + [20] * 5,
    }
)
#: Each supplier's failures over its time on test.
NORTH, SOUTH = 3 / 66, 4 / 32
FLEET = pd.DataFrame(
    {
        "system": [*"AAABBCCCCDDDDD"],
        "time": [3, 6, 8, 5, 9, 1, 4, 7, 9, 2, 3, 5, 8, 9.5],
        "site": ["dry"] * 5 + ["wet"] * 9,
        "load": [1] * 5 + [3] * 9,
    }
)
CONSTANT = {"intensity": "constant"}


def rows(table):
    return table[table.estimator != "checks"].set_index("parameter")


def truths(study):
    return simstudy.run(study, replications=4, n_jobs=1).groupby("parameter").truth.first()


@pytest.fixture
def panels(monkeypatch):
    drawn = []
    monkeypatch.setattr(report, "_draw", lambda panel, *_: drawn.append(panel))
    return drawn


def test_device_a_as_survreg_fits_it(outside):
    settings = ARRHENIUS | {"estimands": {"b1_life": "quantile(0.01, celsius=10)"}}
    found = rows(fit(outside / "regression/device_a.csv", settings=settings))
    names = ["b0", "b1", "sigma", "log_likelihood", "b1_life"]
    right = [-13.468649, 0.6278530, 0.9778233, -321.70278, 21793.4]
    assert found.estimate[names].tolist() == approx(right, rel=3e-6)
    assert found.se[["b1", "b1_life"]].tolist() == approx([0.0828388, 8704.5], rel=1e-5)


@slow
def test_the_motorettes_as_survreg_fits_them(outside):
    settings = {
        "distribution": "lognormal",
        "define": {"mu": "b0 + b1 * 1000 / (273.2 + temp)"},
        "estimands": {"median": "quantile(0.5, temp=130)"},
    }
    found = rows(fit(outside / "regression/motorettes.csv", where="temp!=150", settings=settings))
    right = [-10.470562, 8.322083, 0.604035, 26095.68]
    assert found.estimate[["b0", "b1", "sigma", "median"]].tolist() == approx(right, rel=3e-6)
    assert found.se["median"] == approx(11359.45, rel=1e-5)


def test_breast_cancer_groups_as_survreg_fits_them(outside):
    source, columns = outside / "regression/breast_cancer.csv", {"time": "recyrs"}
    columns["failed"] = "censrec"
    found = rows(fit(source, columns=columns, covariates="group")).estimate
    names = ["shape", "scale", "time_effect_group_Medium", "time_effect_group_Poor"]
    assert found[names].tolist() == approx([1.379652, 11.4229, -0.613589, -1.212214], rel=5e-6)
    assert found["log_likelihood"] == approx(-811.94191, abs=1e-5)
    pooled = rows(fit(source, columns=columns)).estimate
    assert pooled["log_likelihood"] == approx(-873.20705, abs=1e-5)


def test_the_solar_step_stress_test_has_its_closed_form(outside):
    settings = EXPONENTIAL | {
        "covariates": {"high": {"steps": [[0, 0], [5, 1]]}},
        "estimands": {"before": "mean(high=0)", "after": "mean(high=1)"},
    }
    source, columns = outside / "regression/solar_step_stress.csv", {"time": "hundred_hours"}
    found = rows(fit(source, columns=columns, settings=settings)).estimate
    assert found[["before", "after"]].tolist() == approx([8.4676875, 0.5464], rel=1e-7)


@slow
def test_the_lasers_increments_have_their_closed_form(outside):
    paths = pd.read_csv(outside / "regression/gaas_laser.csv").groupby("unit")
    increments = pd.DataFrame({"time": paths.increase.diff(), "dt": paths.hours.diff() / 1000})
    define = {"mu": "drift * dt", "sigma": "diffusion * sqrt(dt)"}
    found = rows(fit(increments.dropna(), settings={"distribution": "normal", "define": define}))
    assert found.estimate[["drift", "diffusion"]].tolist() == approx([2.037907, 0.400334], abs=1e-6)


def test_samples_have_their_own_parameters_unless_they_are_pooled():
    options = {"columns": {"sample": "supplier"}, "at": [2]}
    settings = EXPONENTIAL | {"estimands": {"R": "exceeds(north, south)"}}
    found = rows(fit(LIVES, settings=settings, **options)).estimate
    names = ["rate_north", "rate_south", "R", "reliability_south"]
    assert found[names].tolist() == approx(
        [NORTH, SOUTH, SOUTH / (NORTH + SOUTH), np.exp(-2 * SOUTH)]
    )
    pooled = rows(fit(LIVES, settings=EXPONENTIAL | {"separate": []}, **options)).estimate
    assert pooled["rate"] == approx(7 / 98)


@pytest.mark.parametrize(
    ("settings", "name", "right"),
    [
        ({}, "time_effect_supplier_south", np.log(NORTH / SOUTH)),
        ({"effects": "hazard"}, "effect_supplier_south", np.log(SOUTH / NORTH)),
        ({"estimands": {"life": "mean(supplier=south)"}}, "life", 1 / SOUTH),
    ],
)
def test_a_column_of_labels_has_an_effect_for_each_but_the_first(settings, name, right):
    table = fit(LIVES, covariates="supplier", settings=EXPONENTIAL | settings, at=[2])
    found = rows(table).estimate
    assert (found["rate"], found[name]) == approx((NORTH, right))
    assert found["reliability(2, supplier=north)"] == approx(np.exp(-2 * NORTH))


def test_a_column_that_a_formula_names_is_a_covariate_and_fit_says_so():
    table = fit(LIVES, settings=EXPONENTIAL | {"define": {"rate": "exp(a + b * volts)"}})
    assert "'volts' as the covariate volts in the formula" in table.attrs["reading"]
    assert rows(table).estimate["b"] == approx(np.log(SOUTH / NORTH) / 10)


def test_the_order_of_the_rows_does_not_matter():
    options = {"columns": {"sample": "supplier"}, "settings": {"separate": ["scale"]}}
    pd.testing.assert_frame_equal(fit(LIVES[::-1], **options), fit(LIVES, **options))


def test_a_single_stress_costs_only_what_it_touches():
    found = rows(fit(LIVES.assign(volts=10), covariates="volts"))
    assert np.isnan(found.estimate["time_effect_volts"])
    assert found.note["time_effect_volts"]
    assert found.estimate["shape"] == approx(rows(fit(LIVES)).estimate["shape"], rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"volts": [10, 10, None, *[20] * 7]}, {"covariates": "volts"}, r"row 3\b.* is no value"),
        ({"supplier": [*"aaaabbbb", None, "b"]}, {"columns": {"sample": "supplier"}}, r"row 9\b"),
        ({"supplier": "one"}, {"columns": {"sample": "supplier"}}, "needs from 2 to 100 labels"),
        ({"supplier": "one"}, {"covariates": "supplier"}, "every unit has the same 'supplier'"),
        ({}, {"settings": {"define": {"scale": "exp(a * supplier)"}}}, "A formula needs numbers"),
        (
            {},
            {"settings": {"define": {"scale": "a * volts"}, "fixed": {"volts": 1}}},
            "'volts' is both a column of .* and a parameter in fixed",
        ),
        (
            {},
            {"covariates": "volts", "settings": {"estimands": ["mean"]}},
            r"as in mean\(volts=10\)",
        ),
        (
            {},
            {"covariates": "supplier", "settings": {"estimands": ["mean(supplier=sooth)"]}},
            "no supplier is 'sooth'",
        ),
        (
            {"ph.karno": LIVES.volts},
            {"settings": {"define": {"scale": "exp(a + b * ph.karno)"}}},
            "write the column 'ph.karno' as ph_karno",
        ),
        ({}, {"covariates": "volts", "units": 12, "end_time": 20}, "are never guessed"),
        ({}, {"covariates": "volts", "estimator": "poly_weibull_mle"}, "covariates"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(InputError, match=message):
        fit(LIVES.assign(**changes), **options)


def test_a_study_mirrors_each_stress_and_its_plan():
    table = fit(LIVES, covariates="volts", settings=EXPONENTIAL, study="a.yaml", calibrate=200)
    samples = yaml.safe_load(Path("a.yaml").read_text(encoding="utf-8"))["generator"]["samples"]
    designs = [(own["units"], own["plan"], own["covariates"]) for own in samples.values()]
    assert designs == [(5, {"end_time": 20}, {"volts": volts}) for volts in (10, 20)]
    assert truths("a.yaml")["time_effect_volts"] == approx(np.log(NORTH / SOUTH) / 10)
    assert rows(table).coverage["time_effect_volts"] == approx(0.95, abs=4 * 0.0154)


def test_a_study_mirrors_samples():
    options = {"columns": {"sample": "supplier"}, "settings": EXPONENTIAL}
    table = fit(LIVES, **options, study="a.yaml", calibrate=200)
    assert truths("a.yaml")[["rate_north", "rate_south"]].tolist() == approx([NORTH, SOUTH])
    assert rows(table).coverage["rate_south"] == approx(0.95, abs=4 * 0.0154)


def test_the_report_has_the_three_pictures_of_a_regression(panels):
    settings = EXPONENTIAL | {"estimands": ["mean(volts=5)"]}
    fit(LIVES, covariates="volts", settings=settings, report="a.html")
    life, residuals, probability = panels
    assert [curve.label for curve in probability.curves[::2]] == ["10", "20"]
    assert probability.title.startswith("Probability plot by volts")
    median = next(curve for curve in life.curves if curve.label == "50% life")
    assert (median.x[0], median.y[-1]) == approx((5, np.log(2) / SOUTH))
    failures = LIVES[LIVES.failed == 1]
    right = failures.hours * np.where(failures.volts == 10, NORTH, SOUTH)
    assert residuals.curves[0].x == approx(np.sort(right))


def test_a_logs_samples_are_fitted_and_mirrored():
    options = {"end_time": 10, "columns": {"sample": "site"}, "settings": CONSTANT}
    found = rows(fit(FLEET, **options, at=[2], study="a.yaml", report="a.html", calibrate=200))
    assert found.estimate[["rate_dry", "intensity_wet"]].tolist() == approx([5 / 20, 9 / 20])
    assert truths("a.yaml")["rate_wet"] == approx(9 / 20)
    assert found.coverage["rate_wet"] == approx(0.95, abs=4 * 0.0154)
    with pytest.raises(InputError, match="samples"):
        fit(FLEET, "plp_mle", end_time=10, columns={"sample": "site"})


@pytest.mark.parametrize(
    ("options", "slope", "sign"),
    [
        ({"settings": CONSTANT | {"define": {"rate": "exp(a + b * load)"}}}, "b", 1),
        ({"settings": CONSTANT, "covariates": "load"}, "effect_load", 1),
        pytest.param(
            {"settings": CONSTANT | {"effects": "time"}, "covariates": "load"},
            "time_effect_load",
            -1,
            marks=slow,
        ),
    ],
)
def test_a_logs_regression_is_fitted_and_mirrored(options, slope, sign):
    found = rows(fit(FLEET, end_time=10, study="a.yaml", report="a.html", **options)).estimate
    assert (found[slope], truths("a.yaml")[slope]) == approx([sign * np.log(9 / 5) / 2] * 2)


def test_times_are_given_for_each_stress_of_a_log_and_a_label_is_a_condition():
    settings = CONSTANT | {"define": {"rate": "exp(a + b * load)"}}
    found = rows(fit(FLEET, end_time=10, settings=settings, at=[2])).estimate
    assert found["intensity(2, load=3)"] == approx(9 / 20)
    settings = CONSTANT | {"estimands": {"wet": "intensity(2, site=wet)"}}
    found = rows(fit(FLEET, end_time=10, covariates="site", settings=settings, at=[2])).estimate
    assert found[["wet", "intensity"]].tolist() == approx([9 / 20, 5 / 20])


@pytest.mark.parametrize("codes", [(1, 2), (1, 3), (-1, 0), (2023, 2024)])
def test_conditions_use_the_codes_of_the_logs_table(codes):
    log = FLEET.assign(line=np.where(FLEET.site == "dry", *codes))
    wanted = [f"intensity(1, line={code})" for code in codes]
    options = {"end_time": 10, "covariates": "line", "settings": CONSTANT | {"estimands": wanted}}
    assert rows(fit(log, **options)).estimate[wanted].tolist() == approx([5 / 20, 9 / 20])


@pytest.mark.parametrize(
    "rate",
    [
        "K * volts^n",
        pytest.param("(volts / K)^n", marks=slow),
        pytest.param("exp(log(K) + n * log(volts))", marks=slow),
        pytest.param("K / volts * exp(-n / volts)", marks=slow),
    ],
)
def test_a_multiplier_is_positive_and_of_any_size(rate):
    settings = EXPONENTIAL | {"define": {"rate": rate}, "estimands": {"life": "mean(volts=3100)"}}
    found = rows(fit(LIVES.assign(volts=2900 + 10 * LIVES.volts), settings=settings))
    assert found.lower["K"] > 0
    assert (found.estimate["life"], found.se["life"]) == approx((1 / SOUTH, 0.5 / SOUTH), rel=1e-4)


def test_the_life_at_the_only_stress_keeps_its_interval():
    wanted = {"tested": "quantile(0.1, volts=10)", "other": "quantile(0.1, volts=5)"}
    found = rows(fit(LIVES.assign(volts=10), covariates="volts", settings={"estimands": wanted}))
    plain = rows(fit(LIVES, settings={"estimands": {"tested": "quantile(0.1)"}}))
    limits = ["estimate", "lower", "upper"]
    assert found.loc["tested", limits].tolist() == approx(
        plain.loc["tested", limits].tolist(), 1e-3
    )
    assert np.isnan(found.estimate["other"])


def test_times_are_given_at_one_median_for_all_groups():
    table = fit(LIVES.assign(age=range(10)), covariates="supplier,age", at=[2])
    for supplier in "north", "south":
        assert f"reliability(2, supplier={supplier}, age=4)" in set(table.parameter)


def test_slips_in_a_covariate_or_its_name_get_a_warning():
    slip = fit(LIVES.assign(volts=["1O", *LIVES.volts[1:]]), covariates="volts").attrs["remarks"]
    assert any("row 1" in each and "its numbers too" in each for each in slip)
    table = fit(LIVES, settings=EXPONENTIAL | {"define": {"rate": "a * vols"}})
    assert "vols is a parameter. Did you mean the column volts?" in table.attrs["remarks"]


def test_the_status_of_rs_ovarian_is_read_and_one_like_it_is_not_passed_over():
    lives = LIVES.rename(columns={"hours": "futime", "failed": "fustat"})
    assert "7 failures, 3 censored" in fit(lives).attrs["summary"]
    for heading in "censrec", "pstat":
        with pytest.raises(InputError, match="may say which rows are failures"):
            fit(lives.rename(columns={"fustat": heading}))
