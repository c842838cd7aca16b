from decimal import Decimal
from math import inf, nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy.reporting.tables.digits import printed


@pytest.mark.parametrize(
    ("value", "mcse", "expected"),
    [
        (0.950123, 0.000218, ("0.9501", "0.0002")),
        (1.240137, 0.00162, ("1.2401", "0.0016")),
        (-0.00001, 0.003, ("0.000", "0.003")),
        (0.5, 0.0996, ("0.50", "0.10")),
        (12345.6, 420, ("12300", "400")),
        (3.21e-9, 4e-11, ("3.21e-9", "0.04e-9")),
        (2.5e300, 2.4e300, ("2e300", "2e300")),
        (1, 0, ("1", "0")),
        (2.0000000000000004, 3e-17, ("2", "0")),
        (2.123456789, 3e-11, ("2.1234568", "3e-11")),
        (0.25, nan, ("0.25", "n/a")),
        (inf, nan, ("inf", "n/a")),
    ],
)
def test_digits_follow_the_mcse(value, mcse, expected):
    assert printed(value, mcse)[:2] == expected


@pytest.mark.parametrize(
    ("exact", "text"), [(2.5, "2.50"), (inf, "inf"), (3e12, "3e12"), (nan, "")]
)
def test_exact_values_are_rounded_like_their_neighbours(exact, text):
    assert printed(2.47, 0.03, exact).exact == text


@given(st.floats(-1e6, 1e6), st.floats(1, 10), st.integers(-200, 200))
def test_rounding_costs_less_than_the_monte_carlo_error(ratio, digits, power):
    mcse = digits * 10.0**power
    value, error, _ = printed(ratio * mcse, mcse)
    assert abs(float(value) - ratio * mcse) <= 0.26 * mcse
    assert float(error) == pytest.approx(mcse, rel=0.26, abs=0)
    assert len(Decimal(error).normalize().as_tuple().digits) <= 2


@given(st.floats(), st.floats(min_value=0), st.floats())
def test_any_number_prints_briefly(value, mcse, exact):
    assert all(len(text) <= 22 for text in printed(value, mcse, exact))
