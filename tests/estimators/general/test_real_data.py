"""Fits of other people's data, against what their packages and papers give."""

import numpy as np
import pandas as pd
import pytest

from simstudy.data.records.life_test import LifeTest
from simstudy.estimators.general import minimum_distance as distances
from simstudy.estimators.general.exchangeable import ALIKE
from simstudy.estimators.general.mle import Mle
from simstudy.estimators.general.solver import LOCAL
from tests.estimators.general.reference import UNIT_LOGISTIC


@pytest.fixture
def read(outside):
    def life_test(name, folder="life_tests", censored=None):
        table = pd.read_csv(
            outside / folder / f"{name}.csv", dtype={"cause": str, "candidates": str}
        )
        table = table.rename(columns={"shape": "time", "lower": "time", "candidates": "cause"})
        given = {k: table[k].to_numpy() for k in ("count", "removed", "entry") if k in table}
        failed = table["failed"].to_numpy() > 0 if "failed" in table else None
        if "upper" in table:
            failed = np.isfinite(table["upper"].to_numpy())
            given["upper"] = np.where(failed, table["upper"], np.nan)
        if "cause" in table and table["cause"].notna().any():
            failed = (table["cause"].notna() & (table["cause"] != censored)).to_numpy()
            given["cause"] = np.where(failed, table["cause"], "").astype(str)
            given["causes"] = tuple(sorted(set("|".join(given["cause"][failed]).split("|"))))
        if "group_size" in table:
            given["group_size"] = int(table["group_size"][0])
        return LifeTest(table["time"].to_numpy(float), failed, **given)

    return life_test


def printed(text):
    """A printed number, to a unit of its last digit: the searches behind them stop early too."""
    return pytest.approx(float(text), abs=10.0 ** -len(text.partition(".")[2]))


def assert_printed(found, cells):
    expected = dict(cell.split("=") for cell in cells.split())
    names = {name: {"ll": "log_likelihood"}.get(name, name) for name in expected}
    assert {name: found[names[name]].estimate for name in expected} == {
        name: printed(text) for name, text in expected.items()
    }


@pytest.mark.parametrize(
    ("name", "estimator", "cells"),
    [
        ("insulating_fluid_34kv", Mle, "shape=0.770821 scale=12.2222 ll=-68.38603"),
        ("insulating_fluid_34kv", distances.Spacings, "shape=0.67130 scale=12.7077"),
        ("insulating_fluid_34kv", distances.CramerVonMises, "shape=0.72823 scale=11.2246"),
        ("insulating_fluid_34kv", distances.AndersonDarling, "shape=0.71568 scale=12.0219"),
        ("insulating_fluid_34kv", distances.LeastSquares, "shape=0.671132 scale=11.7746"),
        ("insulating_fluid_34kv", distances.WeightedLeastSquares, "shape=0.677636 scale=12.1378"),
        ("insulating_fluid_progressive", Mle, "shape=0.974323 scale=9.22542 ll=-25.65032"),
        ("insulating_fluid_progressive", distances.Spacings, "shape=0.75942 scale=11.7290"),
        ("ball_bearings", Mle, "shape=2.101847 scale=81.87456 ll=-113.69196"),
        ("ball_bearings", distances.Spacings, "shape=1.85750 scale=83.0746"),
        ("bearing_cage", Mle, "shape=2.035319 scale=11792.18 ll=-76.43690"),
        ("turbine_wheels", Mle, "shape=2.17578 scale=46.77723 ll=-189.28719"),
        ("turbine_cracks", Mle, "shape=1.484768 scale=2182.004 ll=-309.63118"),
        # relife and lifelines stop at the shape 3.465974; this is the root of the score equation.
        ("transformer_lifetimes_truncated", Mle, "shape=3.465972 scale=81.4432 ll=-1698.24275"),
    ],
)
def test_weibull(read, fit, name, estimator, cells):
    assert_printed(fit(read(name), estimator, distribution="weibull"), cells)


def test_lognormal(read, fit):
    found = fit(read("ball_bearings"), distribution="lognormal")
    assert_printed(found, "mu=4.150383 sigma=0.521687")


def test_standard_errors_and_profile_limits(read, fit):
    settings = {"distribution": "weibull", "interval": "profile"}
    fluid = fit(read("insulating_fluid_progressive"), **settings)
    assert (fluid["shape"].se, fluid["scale"].se) == (printed("0.2931"), printed("3.7353"))
    assert fluid["shape"].limits == (printed("0.49596"), printed("1.65374"))
    cage = fit(read("bearing_cage"), estimands=["quantile@0.1"], **settings)
    assert cage["shape"].limits == (printed("0.970932"), printed("3.57954"))
    assert_printed(cage, "quantile@0.1=3903.13")


def test_cox_snell(read, fit):
    test = read("insulating_fluid_34kv")
    plain, corrected = (
        fit(test, distribution="weibull", correction=c) for c in (None, "cox_snell")
    )
    biases = [plain[name].estimate - corrected[name].estimate for name in ("shape", "scale")]
    # For the Weibull law both have a closed form. The figures of mle.tools are under 0.1% off it.
    shape, scale = plain["shape"].estimate, plain["scale"].estimate
    exact = [1.3795307 * shape / 19, scale * (0.5543324 - 0.3698145 * shape) / (19 * shape**2)]
    assert biases == pytest.approx(exact, rel=1e-6)
    assert biases == pytest.approx([0.05595, 0.29177], rel=1e-3)


@pytest.mark.parametrize(
    ("estimator", "expected"),
    [
        (Mle, (0.2033, 3.8276)),
        (distances.LeastSquares, (0.2014, 3.6391)),
        (distances.WeightedLeastSquares, (0.2034, 3.7032)),
        (distances.CramerVonMises, (0.2013, 3.7596)),
        (distances.AndersonDarling, (0.2034, 3.7135)),
    ],
)
def test_a_typed_law_on_the_unit_interval(read, fit, estimator, expected):
    found = fit(read("rock_shape"), estimator, distribution=UNIT_LOGISTIC)
    assert (found["mu"].estimate, found["beta"].estimate) == pytest.approx(expected, abs=0.0006)


def test_competing_causes(read, fit):
    shocks = read("shock_absorber", censored="0")
    assert_printed(
        fit(shocks, distribution="weibull"),
        "shape_1=3.383946 scale_1=31205.80 shape_2=2.822211 scale_2=40865.86",
    )
    assert_printed(
        fit(shocks, distribution="weibull", causes="pooled"), "shape=3.16047 scale=27718.72"
    )
    assert_printed(
        fit(read("device_g", censored="censored"), distribution="weibull"),
        "shape_surge=0.670993 scale_surge=449.469 shape_wearout=4.337282 scale_wearout=340.384",
    )


@pytest.mark.parametrize(
    ("name", "folder"),
    [("guo_masked_weibull", "life_tests"), ("usher_hodgson_masked", "lifetimes")],
)
def test_candidate_sets(read, fit, name, folder):
    assert_printed(
        fit(read(name, folder), distribution="weibull"),
        "shape_1=1.2576 shape_2=1.1635 shape_3=1.1308 ll=-228.6851 "
        "scale_1=994.37 scale_2=908.95 scale_3=840.11",
    )


def test_progressive_inspections(outside, fit):
    table = pd.read_csv(outside / "life_tests" / "myeloma_progressive_interval.csv")
    test = LifeTest(
        np.concatenate([table["lower"], table["upper"]]),
        np.repeat([True, False], len(table)),
        upper=np.concatenate([table["upper"], np.full(len(table), np.nan)]),
        count=np.concatenate([table["failed"], table["removed"]]),
    )
    found = fit(test, distribution="generalized_exponential")
    assert_printed(found, "shape=1.4325 rate=0.05712 ll=-230.47040")


def test_the_bathtub_has_a_local_maximum_and_says_so(read, fit):
    found = fit(
        LifeTest(read("aarset", "lifetimes").time, causes=("a", "b")), distribution="weibull"
    )
    assert_printed(
        found, "shape_a=0.702493 shape_b=82.335 scale_a=61.6627 scale_b=84.9078 ll=-206.0963"
    )
    assert set(found["shape_b"].notes) <= {LOCAL, ALIKE.format("shape_a and shape_b")}


@pytest.mark.parametrize("name", ["hoel_mice", "guinea_pigs_first_failure", "usher_masked_weibull"])
def test_other_files_have_a_maximum(read, fit, name):
    for row in fit(read(name), distribution="weibull").values():
        assert np.isfinite(row.estimate)
        assert not row.notes
