"""`fit` gives a record the numbers of `simstudy.estimator`, and both check one that was typed."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import simstudy
from simstudy import EventHistory, InputError, LifeTest
from simstudy.generators.masked_pareto import ProgressiveTest
from simstudy.generators.poly_weibull import Lifetimes

TIMES = [4.5, 1, 9, 3, 2, 6]
TEST = LifeTest(TIMES, [1, 1, 0, 1, 1, 1])
LOG = EventHistory([2, 5, 7, 3, 4], ["pump"] * 5, [0, 0, 0, 1, 1], [7, 10], ["pump"])
WEIBULL, POWER = {"distribution": "weibull"}, {"intensity": "power_law"}
LIVES = {"name": "lifetimes", **WEIBULL, "parameters": {"shape": 2, "scale": 1}, "units": 20}
FLEET = {"name": "repairable", **POWER, "parameters": {"shape": 2, "scale": 1}, "end_time": 4}
LOGNORMAL = {**LIVES, "distribution": "lognormal", "parameters": {"mu": 0, "sigma": 1}}
ARA = {**FLEET, "systems": 4, "repair": {"type": "ara", "memory": 1, "rho": 0.5}}
MIXED = {"name": "power_law", "beta": [1.2], "alpha": [5], "end_time": 10, "failures": [5, None]}
SAMPLES = {"sample": list("bbbaaa"), "samples": ["b", "a"]}

RECORDS = {
    "mixed ends": (replace(LOG, failure_truncated=True), "plp_mle", {}),
    "mixed ends, given": (replace(LOG, failure_truncated=True), "plp_reference", {}),
    "drawn mixed ends": (MIXED, "plp_mle", {}),
    "reference time": (replace(LOG, reference_time=20), "plp_mle", {}),
    "windows": (replace(LOG, windows=([0, 1, 1], [0, 0, 6], [7, 5, 10])), "plp_mle", {}),
    "counts": (replace(LOG, count=[1.0, 2, 1, 1, 3]), "plp_mle", {}),
    "codes 1 and 2": (replace(LOG, covariates={"count": [1, 2]}), "mle", POWER),
    "tau": (
        ProgressiveTest(TIMES, [1, 2, 1, 2, 1, ""], [1, 0, 0, 2, 0, 1], ("1", "2"), 0.5, 3, True),
        "pareto_mle",
        {},
    ),
    "shape": (
        Lifetimes(TIMES, [True] * 6, shape=(0.5, 2), mission_time=3),
        "poly_weibull_mle",
        {"known_shapes": True},
    ),
    "entry": (replace(TEST, entry=[0, 0, 1, 2, 0, 1]), "poly_weibull_mle", {"risks": 1}),
    "samples": (replace(TEST, **SAMPLES), "mle", WEIBULL),
    "causes like events": (
        LifeTest(TIMES, cause=["0", "NA", "0", "NA", "0", "NA"], causes=["NA", "0"]),
        "mle",
        WEIBULL,
    ),
    "drawn estimands": ({**LIVES, "estimands": ["mean"]}, "mle", {}),
    "drawn plan": ({**LIVES, "plan": {"end_time": 9}}, "mle", {"interval": "bootstrap"}),
    "another law": (LOGNORMAL, "mle", WEIBULL),
    "drawn repair": (ARA, "mle", {"repair": {"type": "ara", "memory": 1}}),
}


@pytest.mark.parametrize("case", RECORDS)
def test_fit_gives_the_estimators_numbers(case):
    record, name, settings = RECORDS[case]
    record = simstudy.draw(record) if isinstance(record, dict) else record
    table = simstudy.fit(record, name, settings=settings).set_index("parameter")
    for parameter, found in simstudy.estimator(name, **settings)(record).items():
        expected = np.array([found.estimate, found.lower, found.upper], dtype=float)
        shown = table.loc[parameter, ["estimate", "lower", "upper"]].to_numpy(dtype=float)
        known = ~np.isnan(expected)
        np.testing.assert_allclose(shown[known], expected[known], rtol=1e-6, err_msg=parameter)


def test_a_system_that_outlives_its_last_failure_keeps_its_end():
    table = simstudy.fit(replace(LOG, failure_truncated=True), "plp_mle")
    beta, ends = table["estimate"][0], np.array([7, 10])
    score = 1 / beta + np.log(LOG.time).mean() - np.average(np.log(ends), weights=ends**beta)
    assert score == pytest.approx(0, abs=1e-9)


def test_the_study_of_a_record_is_that_of_its_table():
    for source, name in (TEST, "record"), (TEST.to_frame(), "table"):
        simstudy.fit(source, study=f"{name}.yaml", report=f"{name}.html")
    record, table = (Path(f"{name}.yaml").read_text() for name in ("record", "table"))
    assert len(record.splitlines()) == len(table.splitlines())
    assert record.partition("plan")[2] == table.partition("plan")[2] != ""


def test_logs_with_unequally_many_windows_are_fitted_as_if_alone():
    windows = None, ([0, 1], [1, 0], [7, 10]), ([0, 0, 1, 1], [0, 4, 0, 6], [3, 7, 5, 10])
    logs, mle = [replace(LOG, windows=each) for each in windows], simstudy.estimator("plp_mle")
    for name, together in mle(logs).items():
        for row, log in enumerate(logs):
            alone = mle(log)[name]
            assert (together.estimate[row], together.upper[row]) == pytest.approx(
                (alone.estimate, alone.upper)
            )


@pytest.mark.parametrize(
    ("record", "changes", "message"),
    [
        (TEST, {"removed": [0.9] * 6}, "`removed` should hold whole"),
        (TEST, {"count": [np.nan] * 6}, "`count` should hold finite"),
        (TEST, {"cause": list("ababab")}, "in `causes`"),
        (TEST, {"samples": ["a", "b"]}, "each row's `sample`"),
        (TEST, {"entry": [1]}, "one value of `entry`"),
        (TEST, {"entry": [2] * 6}, "`entry` cannot be after `time` .at index 1"),
        (TEST, {"upper": [5] * 6}, "`upper` cannot be below"),
        (TEST, {"group_size": 0}, "`group_size` cannot be below 1"),
        (TEST, {"time": list("abcdef")}, "`time` should be a list of numbers"),
        (LOG, {"system": [1, 1, 1, 2, 2]}, "counts from 0"),
        (LOG, {"system": [0, 0, 0, -1, 0.5]}, "counts from 0"),
        (LOG, {"maintenance": ([2], [1])}, "counts from 0"),
        (LOG, {"causes": ()}, "in `causes`"),
        (LOG, {"end": [6, 10]}, "at most its system's end"),
        (LOG, {"count": [0.5] * 5}, "`count` should hold whole"),
        (LOG, {"covariates": {"x": [1, 2, 3]}}, "one value of `x`"),
        (LOG, {"windows": ([0, 1], [3, 0], [7, 10])}, "one of its system's `windows`"),
        (LOG, {"windows": ([0, 0, 1], [0, 1, 0], [3, 7, 10])}, "must lie apart"),
    ],
)
def test_both_refuse_a_slip(record, changes, message):
    mle = simstudy.estimator("mle", **(WEIBULL if record is TEST else POWER))
    for call in simstudy.fit, mle:
        with pytest.raises(InputError, match=message):
            call(replace(record, **changes))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simstudy.fit(replace(TEST, **SAMPLES, group_sizes=(2, 3))), "group_sizes that"),
        (lambda: simstudy.fit(LOG, end_time=12), "end_time describes a table"),
        (lambda: simstudy.fit(TEST, where="failed=1"), "where describes a table"),
        (lambda: simstudy.fit(TEST, "plp_mle"), "this is a life test"),
        (lambda: simstudy.fit(LOG, settings={"causes": ["a", "b"]}), "its own causes"),
        (lambda: simstudy.fit(simstudy.draw(LOGNORMAL), "mle"), "Give the distribution"),
        (lambda: simstudy.fit(simstudy.draw(ARA), "mle", settings=POWER), "any repair"),
        (lambda: simstudy.estimator("plp_mle")(replace(LOG, system=[1] * 4 + [2])), "from 0"),
        (
            lambda: simstudy.estimator("poly_weibull_mle")(replace(TEST, count=[0.5] * 6)),
            "not whole",
        ),
    ],
)
def test_what_cannot_be_fitted_as_it_stands_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("source", [TEST, TEST.to_frame()])
def test_an_estimator_that_is_given_as_an_object_keeps_its_law(source):
    mle = simstudy.estimator("mle", distribution="lognormal")
    table = simstudy.fit(source, mle, study="like.yaml").set_index("parameter")
    assert table.loc["sigma", "estimate"] == pytest.approx(mle(TEST)["sigma"].estimate)
    assert Path("like.yaml").read_text().count("lognormal") == 2
