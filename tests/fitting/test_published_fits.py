"""Results printed by others. applications.csv holds the papers' tables, cell by cell."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

from simstudy.data.datasets import DATASETS
from simstudy.fitting import fit

PRINTED = pd.read_csv(Path(__file__).with_name("applications.csv"), dtype={"value": str})


def estimates(*arguments, **options):
    table = fit(*arguments, **options)
    return table.set_index("parameter").estimate


def test_every_printed_value_is_compared():
    assert len(PRINTED) == 383
    assert set(PRINTED.dataset) == set(DATASETS)


@pytest.mark.parametrize("name", DATASETS)
def test_the_papers_applications_to_one_unit_of_the_last_digit(name):
    printed = PRINTED[PRINTED.dataset == name]
    # All but the harvester's follow from the shipped end time.
    end_time = printed.end_time.iloc[0] if name == "harvester" else None
    table = fit(
        name, list(printed.estimator.unique()), end_time=end_time, at=printed["at"].dropna()
    )
    both = printed.merge(table, on=["estimator", "parameter", "at"], how="left", validate="m:1")
    for row in both.to_dict("records"):
        digits, _, power = row["value"].lower().partition("e")
        unit = 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
        assert row[row["quantity"]] == approx(float(row["value"]), abs=unit, rel=0), row


def test_crows_three_systems(outside):
    """Crow (1975), AMSAA Technical Report 138."""
    path = outside / "repairable" / "crow1975_three_systems.csv"
    mle = estimates(path, "plp_mle")
    assert (mle.beta_1, mle.alpha_1 / 200**mle.beta_1) == approx((0.615, 0.461), abs=5e-4)
    assert estimates(path, "plp_cmle").beta_1 == approx(0.598, abs=5e-4)
    assert mle.cramer_von_mises == approx(0.06953, abs=5e-6)
    assert mle.laplace == approx(-3.012036, abs=5e-7)
    assert mle.chi_square == approx(117.0092, abs=5e-5)
    assert mle.p_cramer_von_mises > 0.2

    mle = estimates(path, "plp_mle", failure_truncated=True)
    last = pd.read_csv(path).time.max()
    assert (mle.beta_1, mle.alpha_1 / last**mle.beta_1) == approx((0.626, 0.443), abs=5e-4)


def test_nist_handbook(outside):
    """NIST/SEMATECH e-Handbook, 8.4.5.2."""
    found = estimates(outside / "repairable" / "nist_power_law.csv", at=1500)
    assert found.beta_1 == approx(0.483506, abs=5e-7)
    assert found.mtbf == approx(310.234, abs=5e-4)


def test_nelsons_valve_seats(outside):
    table = fit(outside / "repairable" / "valve_seats.csv", at=[98, 377, 653])
    curve = table[table.parameter == "mcf"]
    assert list(curve.estimate) == approx([0.146, 0.659, 1.543], abs=5e-4)
    assert list(curve.se) == approx([0.055, 0.132, 0.312], abs=5e-4)


def test_halfbeak_is_said_not_to_fit(outside):
    table = fit(outside / "repairable" / "halfbeak.csv")
    assert "does not fit" in table.set_index("parameter").note.cramer_von_mises
    assert "does not fit" in table.attrs["remarks"][0]


def test_proschans_aircraft_each_lose_their_last_failure(outside):
    path = outside / "repairable" / "proschan_aircon.csv"
    rows = pd.read_csv(path)
    log_sum = np.log(rows.end / rows.time).sum()
    found = estimates(path, failure_truncated=True)
    assert found.beta_1 == approx((len(rows) - 13 - 1) / log_sum)
    assert "--failure-truncated" in fit(path).attrs["remarks"][0]


def test_warranty_cars(outside):
    """Table III of Almeida et al., and the negative binomial maximum likelihood variance."""
    path = outside / "repairable" / "warranty_cars.csv"
    found = estimates(path, ["plp_bar_lev", "frailty_gamma"])
    assert list(found[:6]) == approx([0.300, 0.409, 0.698, 0.173, 0.198, 0.253], abs=5e-4)
    assert found.eta == approx(1.079021, abs=1e-6)
    assert found.p_heterogeneity < 0.001

    claims = pd.read_csv(path).dropna().drop(columns="end")
    counted = estimates(claims, ["plp_bar_lev", "frailty_gamma"], end_time=3000, systems=439)
    assert list(counted) == approx(list(found))


def test_aarset(outside):
    """The local maximum that the `reliability` package finds."""
    found = estimates(outside / "lifetimes" / "aarset.csv", "poly_weibull_mle")
    assert (found.beta_1, found.beta_2) == approx((0.702493, 82.335), rel=1e-4)
    assert (found.theta_1, found.theta_2) == approx((61.6627, 84.9078), rel=1e-5)
    assert found.log_likelihood == approx(-206.0963, abs=5e-5)
