"""The general estimators on repairable logs: ranking, forecasts, studies and published results."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import InputError
from simstudy.fitting import fit

FLEET = pd.DataFrame({"system": [*"AAAABBBCC"], "time": [3, 6, 8, 9, 5, 7, 9.5, 4, 8.5]})
ARA_1, ARA_ALL, ARI_1, ARI_ALL = (
    {"repair": {"type": kind, "memory": memory}} for kind in ("ara", "ari") for memory in (1, "all")
)


def test_the_general_and_the_special_power_law_agree_in_windows(fit_csv):
    rows = "id,start,stop,event A,2,6,1 A,6,9,1 A,9,10,0 A,12,15,1 B,4,7,1 B,7,14,0"
    table = fit_csv(rows, ["mle", "plp_mle"], at=5).set_index(["estimator", "parameter"])
    general = table.loc["mle"].loc[["shape", "scale", "intensity"], ["estimate", "se"]]
    special = table.loc["plp_mle"].loc[["beta_1", "mu_1", "intensity"], ["estimate", "se"]]
    np.testing.assert_allclose(general, special, rtol=1e-5)
    assert fit_csv(rows).estimator[0] == "mle"  # as plp_reference cannot
    with pytest.raises(InputError, match="power_law cannot draw data like these"):
        fit_csv(rows, "plp_mle", calibrate=True)


def test_labels_as_covariates_give_the_ratio_of_the_rates():
    log = FLEET.assign(make=["new"] * 4 + ["old one"] * 5)
    table = fit(log, end_time=10, covariates="make", settings={"intensity": "constant"})
    assert table.parameter[:2].tolist() == ["rate", "effect_make_old_one"]
    assert table.estimate[:2].tolist() == pytest.approx([4 / 10, np.log(2.5 / 4)])
    with pytest.raises(InputError, match=r"row 1 .* differs from another row"):
        fit(FLEET.assign(make=[*"baaaccccc"]), end_time=10, covariates="make")


def test_a_covariate_whose_decimal_mark_is_in_doubt_is_not_taken_for_labels(fit_csv):
    rows = "system;time;load A;3;1,200 A;6;1,200 B;5;2,500 C;4;4,100 C;8;4,100"
    options = {"end_time": 10, "covariates": "load"}
    with pytest.raises(InputError, match=r"load '1,200' could be 1200 or 1\.2"):
        fit_csv(rows, **options)
    shown_by_a_time = fit_csv(rows.replace("A;3;", "A;3,0;"), **options)
    pd.testing.assert_frame_equal(
        shown_by_a_time, fit_csv(rows.replace(",", "."), decimal=".", **options)
    )
    assert "effect_load" in set(shown_by_a_time.parameter)


def test_a_ranking_with_its_report_and_study():
    settings = {"intensity": ["constant", "power_law"], "estimands": "replacement_period@2"}
    table = fit(FLEET, end_time=10, window=1, settings=settings, report="a.html", study="a.yaml")
    assert list(table.estimator.unique()) == ["mle/power_law", "mle/constant", "checks"]
    page = Path("a.html").read_text(encoding="utf-8")
    for title in "The models", "Residuals", "Cost of periodic replacement":
        assert title in page
    truth = simstudy.run("a.yaml", replications=4, n_jobs=1).groupby("parameter").truth.first()
    assert truth["shape"] == pytest.approx(9 / np.log(10 / FLEET.time).sum())


@pytest.fixture
def panels(monkeypatch):
    """The pictures of a report, as numbers."""
    from simstudy.fitting import report

    drawn = []
    monkeypatch.setattr(report, "_draw", lambda panel, *_: drawn.append(panel))
    return drawn


@pytest.mark.parametrize("reference_time", [None, 5])
def test_a_fitted_mean_ends_at_the_failures_per_system(panels, reference_time):
    fit(FLEET, "plp_mle", end_time=10, settings={"reference_time": reference_time}, report="a.html")
    means = [panel for panel in panels if panel.title.startswith(("Mean cumulative", "Duane"))]
    assert [curve.y[-1] for panel in means for curve in panel.curves] == pytest.approx([9 / 3] * 4)


def test_a_formulas_alpha_is_not_drawn_as_an_expected_count(panels):
    log = FLEET.assign(cause=[*"ababababa"])
    fit(log, end_time=10, settings={"intensity.mean": "alpha * t^beta"}, report="a.html")
    (mean,) = (panel for panel in panels if panel.title == "Mean cumulative function")
    assert all(curve.y[-1] == pytest.approx(9 / 3) for curve in mean.curves)


def test_the_report_of_grouped_counts_counts_them_all(panels):
    counts = pd.DataFrame({"week": [1, 2, 3], "count": [4, 0, 9]})
    fit(counts, inspections=True, settings={"intensity": "power_law"}, report="a.html")
    totals = [c.y[-1] for panel in panels for c in panel.curves if c.label == "observed"]
    assert totals == [13, 13]


def test_a_pooled_log_cannot_show_the_effect_of_repairs():
    with pytest.raises(InputError, match="--system-column"):
        fit(FLEET[["time"]], end_time=10, systems=3, settings=ARA_1)


@pytest.mark.parametrize("named", [{"repair": "minimal"}, {"frailty": "none"}])
def test_naming_a_default_changes_neither_a_pooled_fit_nor_its_warning(named):
    bunched = pd.DataFrame({"time": np.linspace(48, 52, 30)})
    usual, table = (
        fit(bunched, "mle", end_time=100, systems=3, settings=settings) for settings in ({}, named)
    )
    pd.testing.assert_frame_equal(table, usual)
    assert "The power law does not fit" in table.attrs["remarks"][0]


@pytest.mark.parametrize(
    ("estimator", "in_report", "in_study"),
    [("mle", 'repair="minimal"', "repair: minimal"), ("best_fit", 'repair=["minimal"', "[minimal")],
)
def test_the_report_and_the_study_name_minimal_repair(estimator, in_report, in_study):
    settings = {"repair.type": ["minimal", "ara"]}
    fit(FLEET, estimator, end_time=10, settings=settings, report="a.html", study="a.yaml")
    assert in_report in html.unescape(Path("a.html").read_text(encoding="utf-8"))
    assert in_study in Path("a.yaml").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"intensity": "power_law"}, ARA_1])
def test_forecasts_of_a_large_fleet_are_calibrated(outside, settings):
    path = outside / "histories/trucks_toledo.csv"
    table = fit(path, settings=settings, window=20, at=50, calibrate=300).set_index("parameter")
    forecasts = table.coverage.filter(like="_failures")
    assert len(forecasts) == 1 + ("intensity" in settings)
    assert list(forecasts) == pytest.approx([0.95] * len(forecasts), abs=4 * np.sqrt(0.0475 / 300))
    assert np.isnan(table.coverage.mcf) == ("repair" in settings)


def test_the_advice_where_the_power_law_does_not_fit_can_be_followed(outside, fit_command):
    path = outside / "histories/halfbeak.csv"
    advice = re.search(r"--estimator .*?(?=\. The)", fit(path).attrs["remarks"][0])[0]
    ranking = fit_command(f"{path} {advice}").partition("Ranking")[2].splitlines()
    assert "log_linear" in next(line for line in ranking if line.startswith("mle/"))


# The table, the settings, the first estimates, and the log-likelihood where it is published.
PUBLISHED = [
    ("trucks_toledo", ARA_1, (1.32913, 4.94092, 0.975845, -304.70395)),
    ("trucks_toledo", ARA_ALL, (1.80639, 7.59413, 0.401632, -300.31645)),
    ("trucks_toledo", ARI_1, (1.41997, 4.18068, 0.767424, -306.21461)),
    ("trucks_toledo", ARI_ALL, (1.89833, 7.65204, 0.328229, -300.11547)),
    ("amc_ambassador", ARA_1, (3.10186, 165.793, 0.898122, -91.99591)),
    ("amc_ambassador", ARA_ALL, (3.58288, 263.532, 0.245793, -92.67778)),
    ("amc_ambassador", {"intensity": "bounded"}, (0.0199183, 595.841, -95.11286)),
    ("offroad_engines_pm", ARA_ALL, (2.649683, 16240.24, 0.476248, 0.830216, -2112.40909)),
    (
        "transformers_gilardoni",
        {"estimands": "replacement_period@15"},
        (1.995078, 24365.67, 6285.7, -232.73374),
    ),
    ("halfbeak", {}, (2.76031, 5.447256)),
    ("grampus", {}, (1.135071, 0.461277)),
    ("valve_seats", {}, (1.399579, 553.643)),
    ("halfbeak", {"intensity": "log_linear"}, (-1.4275, 0.14935)),
    ("grampus", {"intensity": "log_linear"}, (1.15932, 0.011503)),
    ("valve_seats", {"intensity": "log_linear"}, (-6.8324, 0.0016572)),
    ("braking_grids", {}, (1.105056, 464.0465, 0.399584)),
    ("amsaa_windows", {}, (2.50856, 4686.75, -1564.09711)),
    ("ntds", {"intensity": "goel_okumoto"}, (33.993, 0.005790, -82.69015)),
    ("tohma_grouped", {"intensity": "goel_okumoto"}, (497.29, 0.030796, -359.8777)),
]
OPTIONS = {
    "offroad_engines_pm": {"failure_truncated": True},
    "braking_grids": {"covariates": "batch"},
}


@pytest.mark.parametrize(("name", "settings", "right"), PUBLISHED)
def test_published_estimates(outside, name, settings, right):
    table = fit(
        outside / f"histories/{name}.csv", "mle", settings=settings, **OPTIONS.get(name, {})
    )
    assert table.estimate[: len(right)].tolist() == pytest.approx(right, rel=1e-4)
    if "estimands" in settings:
        assert table.se[2] == pytest.approx(722.2, abs=0.05)
