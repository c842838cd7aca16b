"""A layout with one reading is read, and one with several names the option that settles it."""

import logging
import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.optimize import minimize

from simstudy import InputError
from simstudy.data.records.history import Windows
from simstudy.data.records.life_test import LifeTest
from simstudy.data.records.survival import survival_curve
from simstudy.fitting import fit
from simstudy.fitting.observed.mean_cumulative import mean_cumulative

W = {"estimator": "poly_weibull_mle", "settings": {"risks": 1}}
P = {"estimator": "plp_mle"}
LIVES = pd.DataFrame({"time": [10, 20, 30, 40, 50, 60]})
FAILED = np.array([1, 1, 1, 1, 0, 0])
LOG = pd.DataFrame({"system": [*"AAABBB"], "time": [1, 4, 6, 2, 3, 8]})


def fitted(table):
    estimates = table.set_index("parameter").estimate
    return estimates["beta_1"], estimates.get("theta_1", estimates.get("mu_1"))


# The right values are from SciPy's maximum of each likelihood.
@pytest.mark.parametrize(
    ("rows", "options", "right"),
    [
        ("time,failed,count 100,1,1 250,1,2 400,1,1 500,0,96", W, (1.25804, 6342.01)),
        ("time 100 250 250 400", W | {"units": 100, "end_time": 500}, (1.25804, 6342.01)),
        ("time,failed,entry 12,1,10 15,1,10 18,0,10 21,1,15 25,1,20 30,0,20", W, (0.92223, 7.7904)),
        ("time,time_upper,failed 10,20,1 20,30,1 20,30,1 30,40,1 40,,0", W, (2.942, 33.004)),
        ("system,time,, A,10,40,90 B,20,70, C,30,60,80", P | {"end_time": 100}, (1.10676, 41.2213)),
        ("system,time A,10,40,90 B,20,70 C,30,60,80", P | {"end_time": 100}, (1.10676, 41.2213)),
        ("system,failure_1,failure_2 A,30,80 B,20,100+", P, (1.0939, 62.1611)),
        ("time 50 30 20 12 7 4", P | {"gaps": True}, (3.6056, 74.832)),
        ("Age,Cost,Unit 30,1,A 80,2,A 80,0,A 20,5,B 100,0,B", P, (1.0939, 62.1611)),
        ("TBF 50 30 20 12 7 4", P, (3.6056, 74.832)),
        ("system,time,failed A,30,1 A,80,1 B,20,1 B,100,0", P, (1.0939, 62.1611)),
        (
            "system,tstart,time,failed A,50,60,1 A,60,90,1 A,90,100,0 B,40,70,1 B,70,100,0",
            P,
            (1.50303, 60.0801),
        ),
        ("system,entry,time,end A,50,60,100 A,50,90,100 B,40,70,100", P, (1.50303, 60.0801)),
    ],
)
def test_layouts_against_scipy(fit_csv, rows, options, right):
    table = fit_csv(rows, **options)
    assert fitted(table) == pytest.approx(right, rel=2e-5)
    assert not [remark for remark in table.attrs["remarks"] if "not used" in remark]


@pytest.mark.parametrize(
    ("heading", "values", "doubt", "settling"),
    [
        ("censored", 1 - FAILED, "", {}),
        ("still_running", 1 - FAILED, "", {}),
        ("censored", ["no"] * 4 + ["Censored"] * 2, "", {}),
        ("_d", FAILED, "", {}),
        ("status", [*"TTTTFF"], "", {}),
        ("Censor", [*"FFFFCC"], "", {}),
        ("Condition", [*"FFFFSS"], "", {}),
        ("state", ["broken"] * 4 + ["running"] * 2, "", {}),
        ("mode", ["a", "b", "a", "a", "Suspended", "Suspended"], "", {}),
        ("cause", [1, 2, 1, 1, 0, 0], "", {}),
        ("Censor", FAILED, "--failed-column", {"columns": {"failed": "Censor"}}),
        ("cens", 1 - FAILED, "--censored-column", {"columns": {"censored": "cens"}}),
        ("status", 1 + FAILED, "--failed-values", {"failed_values": 2}),
        ("status", ["Failed"] * 4 + ["In use"] * 2, "--failed-values", {"failed_values": "failed"}),
        ("Zustand", ["Failed"] * 4 + ["ok"] * 2, "--failed-values", {"failed_values": "Failed"}),
        ("mode", [*"abab", None, None], "--failed-values", {"failed_values": "a,b"}),
        ("failed", [*"xxyx--"], "--failed-values", {"failed_values": ["x", "y"]}),
    ],
)
def test_ways_to_mark_survivors(heading, values, doubt, settling):
    lives = LIVES.assign(**{heading: values})
    if doubt:
        with pytest.raises(InputError, match=doubt):
            fit(lives, **W)
    table = fit(lives, **W, **settling)
    assert fitted(table) == pytest.approx((1.48444, 48.6918), rel=1e-5)
    assert f"'{heading}' as status" in table.attrs["reading"]


@pytest.mark.parametrize(
    ("values", "option", "headings"),
    [
        ([1, 2, 1, 1, 1, 96], "--count-column", "Quantity,weights,Weight,n,number,n.risk"),
        ([0, 0, 3, 0, 1, 2], "--removed-column", "Left Censored,survivors"),
        ([0, 5, 5, 20, 0, 30], "--entry-column", "from,lb"),
        ([20, 30, 40, 50, None, None], "--upper-column", "time2,End Time,tstop,Failure 2,to"),
        (["a", "b", "a", "a", "Suspended", "Suspended"], "--failed-values", "remark"),
        (["seal", "shaft"] * 2 + [None] * 2, "--failed-values", "failure,failed_part"),
    ],
)
def test_a_column_in_doubt_is_asked_about(values, option, headings):
    for heading in headings.split(","):
        with pytest.raises(InputError, match=f"'{re.escape(heading)}' .*{option}.*--ignore"):
            fit(LIVES.assign(**{heading: values}), **W)
    ignored = fit(LIVES.assign(**{heading: values}), ignore=heading, **W)
    assert ignored.attrs["remarks"] == [f"Columns not used: '{heading}'."]


def test_a_column_whose_values_change_nothing_is_only_named():
    harmless = {
        "status": "closed",
        "n": [3, 1, 2, 4, 6, 5],
        "weight": [61.5, 70, 80, 55, 62, 90],
        "R": [0.1, 0.1, -1, -1, 0.5, 0.5],
        "d": [3, 4, 5, 3, 4, 5],
        "start": "2020-01-03",
        "state": ["OH", "TX", "OK"] * 2,
        "number": [4711, 1093, 2210, 8054, 3001, 1777],
        "Weight (kg)": [61, 70, 80, 55, 62, 90],
        "frequency_hz": [50, 60] * 3,
        "cycle_count": 40 * LIVES.time,
        "failure": ["crack", "leak"] * 3,
        "failed_part": ["P1", "P2"] * 3,
        "side": ["left", "right"] * 3,
        "sex": [*"FM"] * 3,
    }
    table = fit(LIVES.assign(**harmless), **W)
    assert_frame_equal(table, fit(LIVES, **W))
    assert all(f"'{name}'" in table.attrs["remarks"][0] for name in harmless)


@pytest.mark.parametrize("dated", [False, True])
def test_columns_that_only_describe_a_logs_failures_are_only_named(dated):
    harmless = {
        "status": ["closed", "closed", "open"] * 2,
        "warranty_status": ["covered", "expired", "expired", "covered", "covered", "expired"],
        "http_status": [500, 503, 500, 404, 503, 503],
        "event": ["oil leak", "no power", "belt torn", "oil leak", "noise", "seized"],
        "failed_part": ["pump", "seal", "pump", "seal", "pump", "belt"],
        "component": ["suspension", "brakes", "brakes", "engine", "brakes", "suspension"],
        "count": [1, 2, 3] * 2,
        "Frequency (Hz)": [50, 60] * 3,
        **dict.fromkeys(("2019", "2020", "2021"), 4),
        "shift": ["AM", "PM"] * 3,
        "active": [1, 1, 1, 0, 0, 0],
        "mode": [*"ababab"],
    }
    log, options = LOG.assign(**harmless), P | {"end_time": 9}
    if dated:
        log["time"] = [f"2020-01-0{1 + time}" for time in LOG.time]
        options |= {"start": "2020-01-01", "unit": "days"}
    table = fit(log, **options)
    assert_frame_equal(table, fit(LOG, end_time=9, **P))
    assert all(f"'{name}'" in table.attrs["remarks"][0] for name in harmless)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("status", ["defekt", "defekt", "Ende"] * 2),
        ("event", ["leak", "noise", "sold", "crack", "leak", "sold"]),
        ("failed_part", ["pump", "seal", None] * 2),
        ("status", [1, 2, 1, 2, 1, 1]),
        ("event", ["leak", "overhaul", "leak"] * 2),
        ("remark", ["pump", "seal", "Suspension", "seal", "pump", "pump"]),
    ],
)
def test_labels_that_may_mark_ends_or_maintenance_are_asked_about(heading, values):
    with pytest.raises(InputError, match=f"'{heading}' .*--failed-values"):
        fit(LOG.assign(**{heading: values}), end_time=9, **P)


def test_a_suspension_is_a_cause_if_failures_follow_it():
    table = fit(LOG.assign(cause=["suspension", "brakes"] * 3), end_time=9, **P)
    assert table.set_index("parameter").estimate.alpha_suspension == pytest.approx(1.5)
    ended = fit(LOG.assign(cause=["brakes", "brakes", "suspension"] * 2), **P)
    assert ended.attrs["summary"] == "4 failures in 2 systems, ended between 6 and 8"


def test_a_filter_says_which_systems_it_loses(fit_csv):
    rows = "asset,hours,type A,2,CM A,3,PM B,4,PM C,5,CM C,6,EM C,7,wash"
    table = fit_csv(rows, where="type=cm,EM", end_time=9, **P)
    assert table.attrs["summary"].startswith("3 failures in 2 systems")
    assert "--systems 3" in table.attrs["remarks"][0]
    assert_frame_equal(fit_csv(rows, where=["type!=PM", "type!=wash"], end_time=9, **P), table)


DATED = "system,time,start A,2020-03-01,2020-01-01 B,2020-04-01,2020-02-01"
DAYS = {"start": "2020-01-01", "unit": "days", "end_time": 200}
EVENTS = "system,time,event A,1,start A,3,end A,5,start A,9,end "
PARETO = {"estimator": "pareto_mle", "settings": {"tau": 1}}


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("time,censored 1,0 2,1", W | {"columns": {"failed": "censored"}}, "--censored-column"),
        ("time,failed 1,1 2+,1", W, "row 3 .* marked as a survivor"),
        ("days,fail 1,5 2,7", W, "--inspections .*--count-column 'fail'"),
        ("days,fail 1,5 2,7", W | {"inspections": True}, "12 failures, but no survivors.*--units"),
        ("days,fail 1,5 2,7", W | {"inspections": True, "units": 9}, "the table counts 12"),
        ("days,tested,failed 1,9,2 2,7,1", W, "--inspections.*--inspected-column"),
        ("days,tested,failed 1,2,3", W, "row 2 .* fewer than"),
        ("hours,miles 1,2", W, "both 'hours' and 'miles'.*--time-column"),
        ("time,count 1,2.5", W, "weights that are not whole"),
        ("time,entry 1,2", W, "row 2 .* after the row's time"),
        ("lower,upper 3,2", W, "row 2 .* below the row's lower limit"),
        ("time,status 1,1", W | {"failed_values": "F"}, "no row has 'F'"),
        ("time,type 1,CM", W | {"where": "type=CN"}, "no row has 'CN'"),
        ("time,type 1,CM", W | {"where": "type"}, "COLUMN=VALUE"),
        ("time,group_size 1,2", W, "groups .* mle"),
        ("time,,  1,2,3", W, "several times in a row"),
        ("time,removed,group_size 2,1,2", PARETO, "groups .* mle"),
        ("time,failed 1,1 2,0 2,0", P, "marks it as a life test"),
        ("system,time,removed A,1,2", P | {"end_time": 7}, "'removed' .* a life test"),
        ("system,time,stop A,1,5 B,2,7", P | {"end_time": 7}, "--end-column 'stop'"),
        ("system,time, A,1,5 A,2,7", P | {"end_time": 7}, "row 3 .* has a second row"),
        ("system,start,stop,event A,0,5,1 A,4,9,0", P, "row 3 .* must not overlap"),
        (EVENTS + "A,2,start A,4,end", P, "'A' do not take turns"),
        (EVENTS + "A,4,failure", P, "row 6 .* outside every window"),
        (EVENTS + "A,0.5,failure", P, "row 6 .* outside every window"),
        (EVENTS + "A,2,pm", P, "maintenance.* mle"),
        ("lower,upper,count 0,1,4 1,2,3", P, "counts within intervals.* mle"),
        ("system,time A,1,5 B,2,7", P | {"end_time": 9}, "row 2 .* 3 cells"),
        (
            "unit,time A,1 A,2",
            {"settings": {"distribution": "weibull"}},
            "'unit' .* repairable log",
        ),
        ("time 5 7", P, "another unit's life"),
        (DATED, P | DAYS, "both --start and the column 'start'"),
        ("time 5 7", W | {"ignore": "tim"}, "no column 'tim'"),
    ],
)
def test_refusals(fit_csv, rows, options, message):
    with pytest.raises(InputError, match=message):
        fit_csv(rows, **options)


def test_what_was_understood_comes_first(fit_csv, caplog):
    with caplog.at_level(logging.INFO, "simstudy"):
        fit_csv("engine,hours,event A,5,Repair A,3,Repair A,9,End", **P)
    assert caplog.messages[0].splitlines() == [
        "log.csv: 2 failures in 1 system, ended at 9.",
        "Read 'hours' as time, 'event' as status, 'engine' as system; Repair = failure, "
        "End = no failure.",
    ]
    assert re.match(r"One system's times do not rise \(row 3 .* --gaps", caplog.messages[1])
    assert not fit_csv("time 5 3", gaps=False, end_time=9, **P).attrs["remarks"]


def test_counts_cost_by_their_rows(fit_csv, tmp_path):
    rows = "time,failed,count 100,1,{0} 250,1,{0}0 500,0,{0}00"
    few, many = (fit_csv(rows.format(n), **W, report=tmp_path / "a.html") for n in (1, 10**9))
    assert fitted(many) == pytest.approx(fitted(few), rel=1e-6)
    rows = "time,count 1,{0} 3,{0}0"
    few, many = (fit_csv(rows.format(n), **P, end_time=4) for n in (1, 10**9))
    assert fitted(many)[0] == pytest.approx(fitted(few)[0])


def test_the_bayes_estimator_takes_counts_and_entry(fit_csv):
    settings = {"shape": 1, "a": 2, "b": 5}
    rows = "time,failed,count,entry 4,1,3,1 9,0,20,2"
    table = fit_csv(rows, "poly_weibull_bayes", settings=settings)
    assert table.estimate[0] == pytest.approx((5 + 3 * 3 + 20 * 7) / (2 + 3 - 1))


def test_two_risks_under_intervals_entry_and_counts_against_scipy():
    rng = np.random.default_rng(4)
    life = np.minimum(30 * rng.weibull(0.7, 900), 10 * rng.weibull(5, 900))
    entry = rng.integers(0, 3, 900) * (rng.random(900) < 0.5)
    exact = rng.random(900) < 0.3
    lives = {"entry": entry, "lower": np.where(exact, life, np.floor(life))}
    lives = pd.DataFrame(lives | {"upper": np.where(exact, life, np.ceil(life))})[life > entry]
    lives = lives.value_counts().reset_index()

    def minus_log_likelihood(p):
        def total(t):
            return (t / p[0]) ** p[2] + (t / p[1]) ** p[3]

        t = lives.upper
        hazard = (p[2] * (t / p[0]) ** p[2] + p[3] * (t / p[1]) ** p[3]) / t
        seen = np.where(lives.lower == t, hazard, -np.expm1(total(lives.lower) - total(t)))
        return -lives["count"] @ (np.log(seen) - total(lives.lower) + total(lives.entry))

    table = fit(lives, "poly_weibull_mle")
    best = table.estimate[:4].to_numpy()
    assert table.estimate[4] == pytest.approx(-minus_log_likelihood(best))
    assert minimize(minus_log_likelihood, best).fun > -table.estimate[4] - 1e-7
    steps = np.diag(1e-3 * best)
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    curvature = [
        [sum(i * j * minus_log_likelihood(best + i * a + j * b) for i, j in signs) for a in steps]
        for b in steps
    ] / np.outer(2e-3 * best, 2e-3 * best)
    assert table.se[:4].tolist() == pytest.approx(np.diag(np.linalg.inv(curvature)) ** 0.5, 2e-3)


def test_the_mean_cumulative_function_in_windows_against_its_definition():
    rng = np.random.default_rng(2)
    edges = np.sort(rng.permuted(np.tile(np.arange(30.0), (6, 1)), axis=1)[:, :4])
    windows = Windows(np.repeat(np.arange(6), 2), edges[:, ::2].ravel(), edges[:, 1::2].ravel())
    inside = rng.integers(0, 12, 40)
    time = rng.integers(windows.start[inside] + 1, windows.stop[inside] + 1).astype(float)
    system, count = windows.system[inside], rng.integers(1, 4, 40)
    curve = mean_cumulative(time, system, edges[:, 3], count, windows)
    watched = (windows.start[:, None] < curve.time) & (curve.time <= windows.stop[:, None])
    watched = watched.reshape(6, 2, -1).any(axis=1)
    events = np.zeros(watched.shape)
    np.add.at(events, (system, np.searchsorted(curve.time, time)), count)
    rate = events.sum(axis=0) / watched.sum(axis=0)
    influence = np.cumsum(watched * (events - rate) / watched.sum(axis=0), axis=1)
    assert curve.mean == pytest.approx(np.cumsum(rate))
    assert curve.se == pytest.approx(np.sqrt(np.sum(influence**2, axis=0)), abs=1e-7)


def test_the_survival_curve_under_entry_and_for_current_status():
    late = LifeTest(np.array([2.0, 3, 5, 6]), np.array([1, 0, 1, 0], bool), entry=np.r_[0, 0, 2, 4])
    assert survival_curve(late).survival == pytest.approx([1 / 2, 1 / 4])
    # Of ten units each, 2, 6 and 4 had failed by 1, 2 and 3. The last two shares are pooled.
    status = LifeTest(
        np.array([0.0, 0, 0, 1, 2, 3]),
        np.arange(6) < 3,
        count=np.array([2, 6, 4, 8, 4, 6]),
        upper=np.array([1, 2, 3, np.nan, np.nan, np.nan]),
    )
    assert survival_curve(status).survival == pytest.approx([0.8, 0.5], abs=1e-4)


AS_SAVED = {
    "smrd_bearingcage": (W, 2.035319, 11792.18),
    "smrd_shockabsorber": (W, 3.16047, 27718.72),
    "smrd_deviceg": (W | {"failed_values": "Surge"}, 0.670993, 449.469),
    "genfan": (W, 1.05845, 26296.8),
    "cracks": (W | {"inspections": True, "units": 167}, 1.484768, 2182.004),
    "turbine": (W, 2.17578, 46.77723),
    "smrd_grampus": (P, 1.135071, 0.461277),
    "smrd_valveseat": (P, 1.399579, 553.643),
    "smrd_amsaawindow1": (P, 2.50856, 4686.75),
    "smrd_cylinder": (P, 4.05914, 1419.23),
    "cgd": (P, 1.24562, 447.665),
    "acfail": (P | {"gaps": True}, 1.20495, 152.452),
}


@pytest.mark.parametrize("name", AS_SAVED)
def test_public_tables_as_they_are_saved(outside, name):
    options, *right = AS_SAVED[name]
    assert fitted(fit(outside / f"as_saved/{name}.csv", **options)) == pytest.approx(right, 1e-5)


def test_a_users_function_gets_only_the_parts_that_it_reads(fit_csv):
    def exposure(data, unit=1):
        return {"total": np.sum(data.time - data.entry) / unit}

    rows = "time,entry,count 5,1,2 7,0,1"
    with pytest.raises(InputError, match="cannot use ages at entry"):
        fit_csv(rows, exposure)
    exposure.reads = ["entry"]
    assert fit_csv(rows, exposure, settings={"unit": 3}).estimate[0] == 5


def test_a_missing_column_names_an_option_that_exists(fit_csv):
    with pytest.raises(InputError, match="with --group-size-column"):
        fit_csv("time 1 2", columns={"group_size": "batch"})
