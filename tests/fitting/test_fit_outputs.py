import io
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import simstudy
from simstudy import InputError, catalogue
from simstudy.fitting import fit
from simstudy.fitting.formats import FORMATS
from simstudy.study import load_study

FLEET = "system,time " + " ".join(f"A,{t}" for t in range(1, 13)) + " B,2 B,9 C,"
TEST = "time,cause,removed 1.04,a,1 1.11,,0 1.19,b,2 1.37,a,1 1.62,,0 2.30,a,2"
LIVES = "time,failed 9,1 76,1 88,1 130,1 305,1 392,1 845,1 982,1 1661,1 1793,1 2000,0 2000,0"
PRIOR = {"prior_mean": [1000, 3000], "prior_sd": [600, 1600]}
AWKWARD = ["<b>&", "$x_{1}^2$", "=1+1", "${oc.env:HOME}", "no", "1.10", "1e3", "_é 50%\\"]


def case_for(estimator):
    if estimator.startswith("pareto"):
        return TEST, {"settings": {"tau": 1, "mission_time": 1.2}}
    if estimator.startswith("poly_weibull"):
        known = {"shape": [0.5, 2]}
        settings = {"bayes": PRIOR | known, "type2": PRIOR, "mle": known}
        return LIVES, {"settings": settings[estimator.removeprefix("poly_weibull_")]}
    if not estimator.startswith(("plp", "frailty")):
        prior = {"prior": {"shape": "reciprocal", "scale": {"lognormal": [5, 1]}}}
        settings = {"best_fit": {"distribution": ["weibull", "lognormal"]}, "bayes": prior}
        settings["minimum_distance"] = {"criterion": "(u - i / n)^2"}
        return "time 9 76 88 130 305 392", {"settings": settings.get(estimator, {}), "at": 100}
    return FLEET, {"end_time": 15, "settings": {"sweeps": 400} if "dpm" in estimator else {}}


TESTS = {
    "goodness_of_fit": (LIVES, {}),
    "likelihood_ratio": (LIVES, {"settings": {"hypothesis": {"fixed": {"shape": 1}}}}),
    "trend": (FLEET, {"end_time": 15}),
}


@pytest.mark.parametrize("test", TESTS)
def test_a_test_joins_the_study_of_an_estimator(fit_csv, test):
    rows, options = TESTS[test]
    with pytest.raises(InputError, match=r"is a test. Name mle before it"):
        fit_csv(rows, test, study="mine.yaml", **options)
    table = fit_csv(rows, ["mle", test], study="mine.yaml", report="mine.html", **options)
    assert table[table.estimator == test].parameter.str.startswith("p_").any()
    summary = simstudy.run("mine.yaml", replications=4, n_jobs=1)
    assert "rejection_rate" in set(summary[summary.estimator == test].measure)


@pytest.mark.parametrize("estimator", sorted(catalogue.built_in("estimator").keys() - TESTS))
def test_every_estimator_fits_and_its_study_runs_at_the_fitted_values(fit_csv, estimator):
    rows, options = case_for(estimator)
    table = fit_csv(rows, estimator, study="mine.yaml", **options)
    assert ",".join(table) == "estimator,parameter,at,estimate,se,lower,upper,note"
    summary = simstudy.run("mine.yaml", replications=4, n_jobs=1)
    truth = summary.groupby("parameter").truth.first()
    fitted = table.set_index("parameter").estimate
    truth = truth.rename({"reliability@100": "reliability"})
    compared = [name for name in truth.index if re.match("alpha|beta|theta|eta|shape|scale", name)]
    compared = compared or ["reliability"]
    assert compared
    assert list(truth[compared]) == pytest.approx(list(fitted[compared]))


@pytest.mark.parametrize(
    ("rows", "options", "design"),
    [
        ("system,time,end A,2,5 B,,5 C,5,9 C,7,9", {}, {"end_time": (5, 5, 9), "failures": None}),
        ("system,time A,2 A,3 C,5 C,7 C,8", {"failure_truncated": True}, {"failures": (2, 3)}),
        ("time 1 2 3", {"end_time": 4, "systems": 6, "window": 1}, {"alpha": (0.5,), "systems": 6}),
        ("time,cause 1,a 2,b 3,b", {"end_time": 4}, {"alpha": (1, 2)}),
    ],
    ids=["unequal ends", "failure-truncated", "pooled", "a cause seen once"],
)
def test_a_study_mirrors_the_design(fit_csv, rows, options, design):
    fit_csv(rows, study="mine.yaml", **options)
    generator = load_study("mine.yaml").scenarios[0].generator
    generator = getattr(generator, "target", generator)
    assert {key: getattr(generator, key) for key in design} == design
    assert len(simstudy.run("mine.yaml", replications=4, n_jobs=1))


def test_no_study_is_written_without_values_for_it(fit_csv):
    with pytest.raises(InputError, match="no study can mirror") as refusal:
        fit_csv("time,end ,5", study="mine.yaml")
    assert_frame_equal(refusal.value.table, fit("log.csv"))
    assert not Path("mine.yaml").exists()


def test_the_command_prints_the_estimates_though_no_study_can_be_written(command):
    Path("log.csv").write_text("time,end\n,5\n")
    done = command("fit", "log.csv", "--study", "mine.yaml", "--format", "csv", status=2)
    assert "alpha_1" in list(pd.read_csv(io.StringIO(done.stdout)).parameter)
    assert "no study can mirror" in done.stderr


@pytest.fixture
def awkward_log():
    causes = np.repeat(AWKWARD, 3)
    return pd.DataFrame({"time": np.arange(1, 25), "cause": causes, "system": np.roll(causes, 1)})


def test_labels_stay_text_in_the_report_and_the_study(awkward_log):
    fit(awkward_log, ["plp_mle"], end_time=30, report="out/fit.html", study="out/fit.yaml")
    page = Path("out/fit.html").read_text(encoding="utf-8")
    assert "<b>" not in page
    assert "<sub>&lt;b&gt;&amp;</sub>" in page
    assert ">$x_{1}^2$</text>" in page
    for title in ("Failures by system", "Failures by cause", "Duane plot", "Mean cumulative"):
        assert f"<figcaption>{title}" in page
    assert "<figcaption>Intensity by cause" in page
    summary = simstudy.run("out/fit.yaml", replications=4, n_jobs=1)
    assert {f"alpha_{cause}" for cause in AWKWARD} <= set(summary.parameter)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "titles"),
    [
        ("frailty_dpm", ["Frailty of each system", "Trace of"]),
        ("pareto_bayes", ["Prior and posterior", "Predictive reliability"]),
        ("poly_weibull_bayes", ["Prior and posterior", "Predictive reliability"]),
    ],
)
def test_reports_show_the_estimators_pictures(fit_csv, estimator, titles):
    rows, options = case_for(estimator)
    fit_csv(rows, estimator, report="fit.html", **options)
    page = Path("fit.html").read_text(encoding="utf-8")
    figures = [
        each for each in re.findall("<figure>.*?</figure>", page, re.DOTALL) if "<svg" in each
    ]
    assert all(any(f"<figcaption>{title}" in each for each in figures) for title in titles)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("calibrated", [False, True])
def test_latex_compiles_and_keeps_its_coverage_on_the_page(awkward_log, calibrated):
    if calibrated:
        table = fit("harvester", "plp_mle", at=100, window=20, calibrate=2)
    else:
        table = fit(awkward_log, "plp_mle", end_time=30, at=1e-9, window=2)
    body = FORMATS["latex"](table)
    Path("fit.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
        + f"\n{body}\\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "fit.tex"], capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout[-600:]
    assert not (calibrated and b"Overfull" in done.stdout)


def test_json_is_strict(fit_csv):
    table = fit_csv("system,time,end A,,5 B,,5", "frailty_gamma")
    first = json.loads(FORMATS["json"](table), parse_constant=pytest.fail)[0]
    assert (first["parameter"], first["se"], first["upper"]) == ("eta", None, "Infinity")


def test_the_command_prints_what_the_function_returns(fit_command, caplog):
    caplog.set_level("INFO", "simstudy")
    Path("log.csv").write_text("Title\n\nHours;Cause\n1.200;1.1\n2.500;1.1\n4.100;1.10\n")
    with pytest.raises(InputError, match=r"row 4 of log.csv: Hours '1.200' could be 1200 or 1.2"):
        fit_command("log.csv --time-column hours")

    words = "--time-column hours --decimal , --end-time 5000 --at 10,20 --format csv --set zeta=1"
    printed = fit_command(f"{words} --estimator plp_mle plp_bar_lev log.csv")
    assert "log.csv: 3 failures by 2 causes in 1 system, ended at 5000" in caplog.text
    log = pd.DataFrame({"time": [1200, 2500, 4100], "cause": ["1.1", "1.1", "1.10"]})
    table = fit(log, ["plp_mle", "plp_bar_lev"], end_time=5000, at=[10, 20], settings={"zeta": 1})
    assert_frame_equal(pd.read_csv(io.StringIO(printed)).fillna({"note": ""}), table)


def test_the_table_for_people():
    text = FORMATS["table"](fit("harvester", "plp_mle", level=0.9))
    # 10 -+ 1.6449 sqrt(10)
    assert re.search(r"^ +alpha_1 +10 +3\.1623 +4\.7985 +15\.201 +\[\d\]$", text, re.MULTILINE)
    assert re.search(r"^laplace_1 +p = 0\.027: failures are becoming rarer +-2\.2106$", text, re.M)
    assert "90% intervals" in text


def test_a_log_beyond_the_limit_is_refused_unparsed():
    Path("log.csv").write_text("time\n" + "x\n" * 5_000_001)
    with pytest.raises(InputError, match="limit of 5,000,000"):
        fit("log.csv", end_time=1)


@pytest.mark.slow
def test_a_million_rows_recover_their_shape():
    from benchmarks.fitting import write_log

    table = fit(write_log("log.csv", 1_000_000), window=10).set_index("parameter")
    shapes = table.loc[["beta_1.1", "beta_1.2", "beta_2.1", "beta_2.2"]]
    assert (abs(shapes.estimate - 1.3) < 4 * shapes.se).all()


def test_the_report_gives_a_tests_statistic_p_value_and_verdict_their_own_columns():
    table = fit("harvester", report="fit.html").set_index("parameter")["estimate"]
    page = Path("fit.html").read_text(encoding="utf-8")
    row = re.search(r"<tr><th>Laplace<sub>1</sub></th>(.*?)</tr>", page)[1]
    statistic, p_value, verdict = re.findall(r"<td[^>]*>(.*?)</td>", row)
    assert float(statistic) == pytest.approx(table["laplace_1"], abs=1e-4)
    assert float(p_value) == pytest.approx(table["p_laplace_1"], abs=5e-4)
    assert verdict == "failures are becoming rarer"
