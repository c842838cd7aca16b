"""What `fit` says that it understood is what it fits, and its advice leads to the right fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import weibull_min

from simstudy import InputError
from simstudy.fitting import fit
from simstudy.fitting.formats import FORMATS

TABLES = Path(__file__).with_name("tables")
LEFT, SIGNED = (0.72734, 40.729), (0.75005, 42.053)
INTERVALS = "25,50,Interval,4 50,100,Interval,3 100,100,Right,3"


def weibull(table):
    estimates = table.set_index("parameter").estimate
    return pytest.approx((estimates["shape"], estimates["scale"]), rel=1e-4)


def by_scipy(lower, upper, weight=1, entry=0):
    """Equal limits are an exact time."""
    lower, upper = np.array(lower, float), np.array(upper, float)

    def loss(logs):
        law = {"c": np.exp(logs[0]), "scale": np.exp(logs[1])}
        within = weibull_min.sf(lower, **law) - weibull_min.sf(upper, **law)
        chance = np.where(lower == upper, weibull_min.pdf(upper.clip(max=1e9), **law), within)
        return -np.sum(weight * np.log(chance / weibull_min.sf(entry, **law)))

    start = [0, np.log(lower.mean())]
    return tuple(np.exp(minimize(loss, start, method="Nelder-Mead", tol=1e-7).x))


@pytest.mark.parametrize(
    ("name", "options", "right"),
    [
        ("left_equal_limits.csv", {}, LEFT),
        ("left_equal_limits.csv", {"failed_values": "Left,Interval"}, LEFT),
        ("status_decimals.csv", {}, (1.7757, 50.692)),
        ("xcn.csv", {"columns": {"time": "x", "count": "n"}}, SIGNED),
        ("xcn.csv", {"columns": {"time": "x", "count": "n", "censored": "c"}}, SIGNED),
    ],
)
def test_tables_against_scipy(name, options, right):
    assert weibull(fit(TABLES / name, "mle", **options)) == right


@pytest.mark.parametrize("first", ["25,25,left-censored", "0,25,Left", ",25,LeftCensored"])
def test_ways_to_write_a_left_censored_row(fit_csv, first):
    assert weibull(fit_csv(f"lower,upper,event,count {first},10 {INTERVALS}")) == LEFT
    assert weibull(fit_csv(f"time,upper,event,count {first},10 {INTERVALS}")) == LEFT
    assert weibull(fit_csv(f"lower,time,event,count {first},10 {INTERVALS}")) == LEFT


def test_meeker_and_escobars_tubes(outside):
    right = by_scipy([0, 25, 50, 75, 100], [25, 50, 75, 100, np.inf], [109, 42, 17, 7, 13])
    assert weibull(fit(outside / "as_saved" / "smrd_v7tube.rda")) == right


@pytest.mark.parametrize(
    ("one", "zero"), [("1,0", "0,0"), ("1.000000e+00", "0.000000e+00"), ("1.", "0."), ("1E0", "0")]
)
def test_a_status_with_decimals(fit_csv, one, zero):
    lives = f"time;event 12;{one} 20;{zero} 31;{one} 40;{zero} 40;{zero}"
    assert weibull(fit_csv(lives)) == (1.7757, 50.692)
    assert weibull(fit_csv(lives, failed_values=1)) == (1.7757, 50.692)
    log = fit_csv(f"system;time;event A;30;{one} A;80;{one} A;100;{zero}", "plp_mle")
    beta = log.set_index("parameter").estimate["beta_1"]
    assert beta == pytest.approx(2 / np.log(100 / 30 * 100 / 80))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("time,status 12,100 20,200 31,100", "may say which rows are failures"),
        ("time,status 12,2 20,2 31,2", "may say which rows are failures"),
        ("time,c 12,-1 20,0 31,0", "may say which rows are failures.*left-censored"),
        ("time,outcome 12,2 20,1 31,2", "may say which rows are failures"),
        ("time,failed,how 12,1,left-censored 20,1,exact 31,0,", "marks rows as left-censored"),
        ("time,status 12,interval 20,failed 31,censored", "row 2 .* needs two different limits"),
        ("lower,upper,event 10,25,Left 25,50,Interval", "row 2 .* marked as left-censored"),
        ("time,lower,upper 15,10,20 25,20,30", "row 2 .* is not the row's lower limit"),
        ("lower,time,failed 10,20,1 30,,1", "row 3 .* is no upper limit"),
    ],
)
def test_what_would_be_fitted_as_something_else_is_refused(fit_csv, rows, message):
    with pytest.raises(InputError, match=message):
        fit_csv(rows, "mle")


def test_the_advice_on_limits_and_ages_at_entry_leads_to_the_right_fit(fit_csv):
    rows = "L,U,T 10,20,2 20,30,5 20,30,0 30,40,12 40,,3"
    for columns in {}, {"upper": "U"}:
        with pytest.raises(InputError, match="--lower-column 'L' --upper-column 'U'"):
            fit_csv(rows, "mle", columns=columns)
    limits = {"lower": "L", "upper": "U"}
    with pytest.raises(InputError, match="--entry-column 'T'"):
        fit_csv(rows, "mle", columns=limits)
    right = by_scipy([10, 20, 20, 30, 40], [20, 30, 30, 40, np.inf], entry=[2, 5, 0, 12, 3])
    assert weibull(fit_csv(rows, "mle", columns=limits | {"entry": "T"})) == right
    assert weibull(fit_csv(rows, "mle", columns={"lower": "L", "time": "U", "entry": "T"})) == right


def test_statas_encoded_times():
    times = np.array([120, 340, 560, 1100, 2500, 4000])
    right = by_scipy(times, np.where([1, 1, 0, 1, 0, 1], times, np.inf))
    assert weibull(fit(TABLES / "encoded_time.dta")) == right


def test_a_workbook_is_fitted_as_it_is_shown_or_with_a_warning():
    estimates = fit(TABLES / "merged_cause.xlsx").set_index("parameter").estimate
    times = np.array([5, 8, 12, 20, 33, 41])
    right = by_scipy(times, np.where(times <= 12, times, np.inf))
    assert (estimates["shape_wear"], estimates["scale_wear"]) == pytest.approx(right, rel=1e-4)
    assert "2 hidden or filtered rows" in fit(TABLES / "hidden_rows.xlsx").attrs["remarks"][0]


def test_a_failure_at_the_end_is_not_after_it(fit_csv):
    table = fit(TABLES / "float_end.dta", "plp_mle", end_time=10.1)
    right = 5 / np.log(10.1 / np.array([1.3, 2.6, 4.1, 7.7, 10.1])).sum()
    assert table.set_index("parameter").estimate["beta_1"] == pytest.approx(right, rel=1e-12)
    table = fit_csv("gap 0.1 0.2", "plp_mle", end_time=0.3)
    assert table.set_index("parameter").estimate["beta_1"] == pytest.approx(2 / np.log(3))


def test_thousands_with_any_space(same_bits):
    text = (TABLES / "nbsp_thousands.csv").read_text("utf-8")
    Path("plain.csv").write_text(text.replace("\xa0", "").replace("\u202f", ""), "utf-8")
    same_bits(fit(TABLES / "nbsp_thousands.csv"), fit("plain.csv"))


@pytest.mark.parametrize("heading", ["date", "failure date", "stop", "start"])
def test_dates_beside_the_ages(heading):
    lives = pd.DataFrame({"hours": [12, 20, 31, 40, 40], "event": [1, 0, 1, 0, 0]})
    table = fit(lives.assign(**{heading: "2020-04-23"}))
    assert weibull(table) == (1.7757, 50.692)
    assert f"Columns not used: '{heading}'" in table.attrs["remarks"][0]


def test_an_end_that_is_a_date_beside_ages_is_named(fit_csv):
    with pytest.raises(InputError, match=r"'end' holds dates.*--ignore 'end'"):
        fit_csv("time,end 12,2020-04-23 20,2020-04-23")


WEIGHTED = pd.DataFrame(
    {"time": [12, 20, 31, 40], "failed": [1, 0, 1, 1], "count": [1.5, 0.25, 1, 0.5]}
)


@pytest.mark.parametrize("factor", [1, 0.001, 0.5])
def test_weights_need_not_be_whole(factor):
    table = fit(WEIGHTED.assign(count=WEIGHTED["count"] * factor))
    assert weibull(table) == by_scipy(WEIGHTED.time, [12, np.inf, 31, 40], WEIGHTED["count"].values)
    assert table.attrs["summary"].startswith(f"{3.25 * factor:g} units, {3 * factor:g} failures")


@pytest.mark.slow
def test_a_posterior_with_weights_is_the_conjugate_one():
    settings = {"distribution": "exponential", "prior": {"rate": {"gamma": [2, 10]}}}
    rate = fit(WEIGHTED, "bayes", settings=settings).set_index("parameter").loc["rate"]
    exposure = WEIGHTED.time @ WEIGHTED["count"]
    assert rate.estimate == pytest.approx((2 + 3) / (10 + exposure), rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "least_squares"},
        {"estimator": "poly_weibull_mle"},
        {"estimator": "plp_mle", "end_time": 50},
        {"settings": {"interval": "bootstrap"}},
        {"calibrate": True},
    ],
)
def test_what_needs_whole_units_says_so(options):
    with pytest.raises(InputError, match="not whole"):
        fit(WEIGHTED, **options)


def test_calibration_says_which_plan_it_assumed():
    table = fit(TABLES / "type_2_entry.csv", calibrate=1000)
    assert table.attrs["plan"] == "Type II censoring at failure 6, late entry"
    assert "Type II censoring" in " ".join(FORMATS["table"](table).split())
    # Taken as Type I, the same intervals would cover 91% and 85%.
    rows = table.set_index("parameter").loc[["shape", "scale"]]
    assert (abs(rows.coverage - [0.81, 0.72]) < 3 * rows.coverage_mcse).all()


def test_a_status_in_other_words_is_read_or_pointed_out():
    lives = pd.DataFrame({"hours": [1, 2, 3, 4], "status": ["broke", "still in service"] * 2})
    assert "2 failures, 2 censored" in fit(lives).attrs["summary"]
    remarks = fit(lives.assign(status=["kaputt", "intakt"] * 2), end_time=5).attrs["remarks"]
    assert "If 'status' marks the failures, give --failed-values." in " ".join(remarks)


def test_a_masked_failure_of_listed_causes_is_a_failure(fit_csv):
    lives = "time;cause 1;a 2;b 3;a|b 4;a 5;b 6;a|b 7;x"
    found = fit_csv(
        lives, "mle", settings={"distribution": "exponential"}, failed_values=["a", "b"]
    )
    rates = found.set_index("parameter").estimate[["rate_a", "rate_b"]]
    assert rates.tolist() == pytest.approx([3 / 28, 3 / 28])
