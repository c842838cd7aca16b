from datetime import date

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from simstudy import InputError
from simstudy.fitting import fit

FLEET = "system,time,end A,2,5 B,,5 C,5,9 C,7,9"
DATED = "time 2020-01-03 2020-01-06"
DAYS = {"start": "2020-01-01", "unit": "days"}


def by_name(table):
    return table.set_index("parameter")


BAD = [
    ("time 2 5", {}, "never guessed. Give --end-time"),
    ("time 0 2 5", {"end_time": 8}, "row 2 of log.csv: time '0' is a failure at time 0"),
    ("time 2 6", {"end_time": 4}, "row 3 of log.csv: time '6' is a failure after the end .* 4"),
    ("time 2 -1 -3", {"end_time": 4}, r"row 3 .* '-1' \(1 more row like it\) is negative"),
    ("time 2 soon", {"end_time": 4}, "row 3 .* 'soon' is not a number"),
    ("time,end 2,inf", {}, "row 2 .* not finite"),
    ("system,time,end A,1,5 B,1,7 A,2,6", {}, "'A' has two different ends .*row 2.*row 4"),
    ("time,cause 1,a 2, 3,b", {"end_time": 4, "estimator": "plp_mle"}, "masked failures.* mle"),
    ("time,cause 1,a 2,NA", {"end_time": 4, "estimator": "plp_mle"}, "masked failures.* mle"),
    ("time,cause 1,a ,b", {"end_time": 4}, "row 3 .* cause 'b' has no time"),
    ("time,cause 1,a 2,a.b", {"end_time": 4}, "both a cause and the parent"),
    ("time,cause 1,a@5", {"end_time": 4}, "row 2 .* holds '@'"),
    ("time,cause 1,c", {"end_time": 4, "settings": {"causes": ["a"]}}, "row 2 .* not among a"),
    ("system,time A,1 ,2", {"end_time": 4}, "row 3 .* Name the system"),
    ("system,time,end A,1,5 B,2,", {}, "row 3 .* 'B' has no end"),
    ("time,end 1,5", {"end_time": 6}, "row 2 .* is not --end-time 6"),
    ("time,start 3,2", {"end_time": 6, "estimator": "plp_cmle"}, "late entry.* plp_mle"),
    (FLEET, {"failure_truncated": True}, "system 'B' has no failure"),
    ("time,end 6,5", {"failure_truncated": True}, "row 2 .* before the last failure"),
    (FLEET, {"systems": 2}, "--systems is 2, but log.csv names 3"),
    (FLEET, {"systems": 4}, "adds 1 without failures, whose end time is never guessed"),
    (FLEET, {"end_time": 9, "failure_truncated": True}, "not both"),
    (FLEET, {"end_time": -1}, "above 0"),
    (FLEET, {"at": [0]}, "above 0"),
    (FLEET, {"columns": {"end": "time", "time": "time"}}, "used twice"),
    (FLEET, {"level": 95}, "between 0 and 1"),
    (FLEET, {"columns": {"cause": "mode"}}, "no column 'mode'.*--cause-column"),
    (FLEET, {"settings": {"windw": 1}}, "Did you mean 'window'"),
    (FLEET, {"estimator": "frailty_gamma"}, "end times differ.*use plp_"),
    (FLEET, {"estimator": ["plp_mle", "pareto_mle"]}, "Fit them separately"),
    (FLEET, {"estimator": "poly_weibull_mle"}, "repairable log. Use --estimator plp_reference"),
    (FLEET, {"study": "log.csv"}, "ends in .yaml"),
    ("time 1 2", {"end_time": "5,000"}, "a time such as 5000"),
    ("time 1 2", {"end_time": 3, "systems": 2, "estimator": "frailty_gamma"}, "which system"),
    ("x,y 1,2", {"end_time": 3}, "no column 'time'.*--time-column"),
    (DATED, {"end_time": 9}, "--start DATE .* --unit"),
    (DATED, {"end_time": 9, "start": "2020-01-04", "unit": "days"}, "row 2 .* before the start"),
    (DATED, {"end_time": "2019-01-01", **DAYS}, "not after the start"),
    (DATED, {"end_time": "01/09/2020", **DAYS}, "--end-time '01/09/2020' .*--day-first"),
    ("time 2020-01-03T10:00Z", {"end_time": 9, **DAYS}, "time zone"),
    ("time,end 2020-01-03,43840", DAYS, "row 2 .* end '43840' is not a date"),
    ("time 43833", {"end_time": 9, **DAYS}, "serial numbers"),
]


@pytest.mark.parametrize(("rows", "options", "message"), BAD, ids=[case[2] for case in BAD])
def test_bad_input_names_its_cause(fit_csv, rows, options, message):
    with pytest.raises(InputError, match=message):
        fit_csv(rows, **options)


def test_systems_without_any_failure(fit_csv):
    table = by_name(fit_csv("system,time,end A,,5 B,,6", report="report.html"))
    assert table.estimate.alpha_1 == 0
    assert 0 < table.upper.alpha_1 < np.inf
    assert np.isnan(table.estimate.beta_1)
    assert "shape not estimable" in table.note.beta_1


def test_mean_cumulative_function_with_a_failure_at_anothers_end(fit_csv):
    curve = by_name(fit_csv(FLEET)).loc["mcf"]
    assert list(curve["at"]) == [2, 5, 7]
    assert list(curve.estimate) == pytest.approx([1 / 3, 2 / 3, 5 / 3])
    beyond = by_name(fit_csv(FLEET, at=[1, 10])).loc["mcf"]
    np.testing.assert_array_equal(beyond.estimate, [0, np.nan])


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ("system,time,end A,2, A,,5 C,7,9 C,5,", {"systems": 3, "end_time": 5}),
        ("system,time,end A,2, B,, C,7,9 C,5,", {"end_time": 5}),
        ("system,time,cause,end A,2,1.0,5 B,NA,NA,5 C,5,1.0,9 C,7,1.0,9", {}),
        ("system,time,end A,2,5 B,,5 C,5,9 c,7,9", {}),
        ("system,end,stop A,2,5 B,,5 C,5,9 C,7,9", {"columns": {"time": "end", "end": "stop"}}),
        ("system,time,failed A,2,1 A,5,0 B,5,0 C,5,1 C,7,yes C,9,no", {}),
        (
            "Car,Km,Odo A,2,5 B,,5 C,5,9 C,7,9",
            {"columns": {"system": "car", "time": "km", "end": "odo"}},
        ),
        (
            "system,start,time A,13/03/2020,15/03/2020 B,13/03/2020, C,09/03/2020,14/03/2020 "
            "C,,16/03/2020",
            {"unit": "Day", "end_time": date(2020, 3, 18)},
        ),
        (
            "system,time,end A,2020-01-03, B,, C,2020-01-06, C,2020-01-08,2020-01-10",
            {"end_time": 5, **DAYS},
        ),
        ("system,time,end A,2,5 B,,5 C.,5,9 \uff23,7,9", {}),
    ],
)
def test_other_ways_to_write_the_same_fleet(fit_csv, rows, options):
    assert_frame_equal(fit_csv(rows, **options), fit_csv(FLEET))


def test_labels_are_text_in_natural_order(fit_csv):
    table = by_name(fit_csv("time,cause 1,1.10 2,1.1 3,1.10 4,1.2", end_time=5))
    alphas = table.estimate.filter(like="alpha")
    assert list(alphas.items()) == [("alpha_1.1", 1), ("alpha_1.2", 1), ("alpha_1.10", 2)]


def test_systems_that_are_alike_give_neither_rounding_noise_nor_an_empty_interval(fit_csv):
    table = by_name(fit_csv("system,time A,2 A,6 B,3 B,7 C,4 C,8", end_time=10, at=4))
    assert table.estimate.laplace == table.estimate.heterogeneity == 0
    assert table.estimate.mcf == pytest.approx(1)
    assert np.isnan(table.upper.mcf)
    assert "do not differ" in table.note.mcf


def test_a_pooled_log_counts_all_its_systems(fit_csv):
    table = by_name(fit_csv("time 1 2 3", end_time=4, systems=6, at=4))
    assert table.estimate.alpha_1 == table.estimate.mcf == pytest.approx(0.5)
    assert np.isnan(table.se.mcf)
    assert "heterogeneity" not in table.index


def test_the_last_failure_is_taken_off_its_own_cause(fit_csv):
    table = by_name(fit_csv("time,cause 1,a 2,b 4,b 8,a", failure_truncated=True))
    # One failure of a, at 1/8 of the watch; two of b, at 1/4 and 1/2.
    assert table.estimate.laplace_a == pytest.approx((1 / 8 - 1 / 2) * np.sqrt(12))
    assert table.estimate.laplace_b == pytest.approx((3 / 4 - 1) * np.sqrt(6))


def test_nothing_is_passed_over_in_silence(fit_csv):
    table = fit_csv("system,time,mode A,1,x A,,y a,2,x", end_time=3)
    case, timeless, unused = table.attrs["remarks"]
    assert "'mode'" in unused
    assert "--cause-column" in unused
    assert "'a' counts as 'A'" in case
    assert "row 3" in timeless


def test_row_order_changes_nothing_and_systems_keep_their_labels():
    rng = np.random.default_rng(3)
    system = np.repeat(["car 10", "car 9", "van", "bus"], [30, 2, 6, 9])
    log = pd.DataFrame(
        {"system": system, "time": rng.integers(1, 20, 47), "cause": rng.choice(["a.1", "b"], 47)}
    )
    options = {"end_time": 20, "systems": 5, "at": 5, "window": 2, "settings": {"sweeps": 400}}
    estimators = ["plp_reference", "frailty_dpm"]
    table = fit(log, estimators, **options)
    shuffled = log.sample(frac=1, random_state=1)
    assert_frame_equal(fit(shuffled, estimators, **options), table, check_exact=True)
    frailty = by_name(table).estimate.filter(like="frailty_").sort_values()
    names = [name.removeprefix("frailty_") for name in frailty.index]
    assert names == ["(unlisted 1)", "car 9", "van", "bus", "car 10"]
