"""Calibration against coverages that are known exactly."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.stats import gamma, norm, poisson

from simstudy import Estimate, InputError
from simstudy.fitting import fit
from simstudy.fitting.formats import FORMATS
from simstudy.fitting.observed.mean_cumulative import mean_cumulative, mean_cumulative_rows

Z = norm.ppf(0.975)
TWELVE = pd.DataFrame({"time": np.arange(1, 13)})
LIVES = pd.DataFrame({"time": [1, 2, 3, 6]})


def rows(table):
    return table.set_index("parameter")


def assert_covers(row, exact):
    intervals = row.replications * (1 - row.no_interval)
    assert row.coverage == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / intervals))
    assert row.coverage_mcse == pytest.approx(
        np.sqrt(row.coverage * (1 - row.coverage) / intervals) or 1 / intervals
    )


def test_a_power_laws_closed_forms():
    table = fit(TWELVE, "plp_mle", end_time=15, at=15, calibrate=True)
    n = np.arange(1, 80)
    chance = poisson.pmf(n, 12)
    # beta S is Gamma(n), and the Wald limits are (n -+ z sqrt(n)) / S.
    holds_beta = gamma.cdf(n + Z * np.sqrt(n), n) - gamma.cdf(n - Z * np.sqrt(n), n)
    assert_covers(rows(table).loc["beta_1"], chance @ holds_beta / chance.sum())
    assert_covers(rows(table).loc["alpha_1"], chance @ (abs(n - 12) <= Z * np.sqrt(n)))
    # At the end the mean function is n, with limits n exp(-+z / sqrt(n)).
    assert_covers(rows(table).loc["reliability"], chance @ (abs(np.log(n / 12)) <= Z / np.sqrt(n)))
    assert set(table.replications.dropna()) == {10_000}
    assert table.coverage.notna().equals(table.lower.notna())


def test_a_rare_cause_is_judged_by_the_bound_that_a_fit_prints():
    table = rows(fit(pd.DataFrame({"time": [3]}), "plp_mle", end_time=5, calibrate=40))
    n = np.arange(30)  # Without a failure, the bound of 3 holds the truth, 1.
    assert_covers(table.loc["alpha_1"], poisson.pmf(n, 1) @ ((n == 0) | (n - Z * np.sqrt(n) <= 1)))
    assert table.no_interval.beta_1 == pytest.approx(np.exp(-1), abs=4 * np.sqrt(0.24 / 40))


def test_lifetimes_and_progressive_tests():
    # With 4 failures of one exponential risk, the time on test is the scale times Gamma(4).
    table = rows(fit(LIVES, "poly_weibull_mle", settings={"shape": 1}, at=2, calibrate=True))
    exact = np.diff(gamma.cdf(4 * np.exp([-Z / 2, Z / 2]), 4)).item()
    assert_covers(table.loc["theta_1"], exact)
    assert_covers(table.loc["reliability"], exact)

    test = LIVES.assign(time=LIVES.time + 1, removed=[1, 0, 2, 1])
    table = fit(test, "pareto_mle", settings={"tau": 1}, at=[0.5], level=0.8, calibrate=True)
    reach = 2 * norm.ppf(0.9)
    assert_covers(rows(table).loc["theta_1"], np.diff(gamma.cdf([4 - reach, 4 + reach], 4)).item())
    assert rows(table).coverage.reliability == 1  # Nothing fails before tau.


def fixed(values, **limits):
    """An estimator with the same answers for all data, so that only the truths are tested."""
    intervals = {name: Estimate(low, None, low, high) for name, (low, high) in limits.items()}
    return lambda log: values | intervals


def around(value):
    return value * (1 - 1e-9), value * (1 + 1e-9)


def test_the_truths_of_forecasts_and_derived_rows():
    log = pd.DataFrame({"system": [1, 2], "time": [1, 2], "cause": ["a", "b"], "end": [5, 10]})
    values = {"beta_a": 2, "alpha_a": 4, "beta_b": 1, "alpha_b": 3}
    of_a = 4 * (0.7**2 - 0.5**2 + 1.2**2 - 1)
    limits = {
        "expected_failures_a@2": around(of_a),
        "expected_failures@2": around(of_a + 3 * 0.4),
        "intensity@5": around(4 * 2 * 5 / 100 + 3 / 10),
        "future_failures@2": (2, 5),
        "other": (0, 1),
    }
    table = rows(fit(log, fixed(values, **limits), calibrate=150))
    assert (
        list(table.coverage[["expected_failures_a", "expected_failures", "intensity"]]) == [1] * 3
    )
    assert_covers(table.loc["future_failures"], np.diff(poisson.cdf([1, 5], of_a + 1.2)).item())
    assert np.isnan(table.coverage.other)
    assert "no true value" in table.note.other


def test_the_truths_of_a_frail_fleet():
    log = pd.DataFrame({"system": ["A", "B"], "time": [1, 2]})
    limits = {"frailty_2": (0.5, 2), "expected_failures@10": (0, 6)}
    estimator = fixed({"beta_1": 1, "alpha_1": 3, "eta": 0.5}, **limits)
    table = rows(fit(log, estimator, end_time=10, at=10, calibrate=200))
    assert_covers(table.loc["frailty_B"], np.diff(gamma.cdf([0.5, 2], 2, scale=0.5)).item())
    assert_covers(table.loc["expected_failures"], gamma.cdf(2, 4, scale=0.5))


def test_alpha_refers_to_each_data_sets_own_last_failure():
    estimator = fixed({"beta_1": 1.5}, alpha_1=(3, 5))
    table = rows(fit(LIVES, estimator, failure_truncated=True, calibrate=200))
    assert_covers(table.loc["alpha_1"], np.diff(gamma.cdf([3, 5], 4)).item())


def test_the_mean_cumulative_function_of_two_systems():
    log = pd.DataFrame({"system": [1, 1, 1, 2], "time": [1, 2, 3, 4]})
    row = rows(fit(log, fixed({"beta_1": 1, "alpha_1": 2}), end_time=5, at=5, calibrate=300))
    exact = lacking = 0.0
    for a, b in zip(*np.triu_indices(10), strict=True):
        chance = poisson.pmf(a, 2) * poisson.pmf(b, 2) * (1 + (a != b))
        curve = mean_cumulative(np.ones(a + b), np.repeat([0, 1], [a, b]), np.full(2, 5.0))
        mcf = mean_cumulative_rows(curve, [5], 5, 0.95, "")["mcf@5"]
        lacking += chance * (mcf.lower is None)
        exact += chance * (mcf.lower is not None and mcf.lower <= 2 <= mcf.upper)
    assert_covers(row.loc["mcf"], exact / (1 - lacking))
    assert row.no_interval.mcf == pytest.approx(lacking, abs=4 * np.sqrt(0.25 / 300))


def test_fits_that_fail_have_no_interval():
    def fragile(lives):
        if lives.time[0] > 3:
            raise ArithmeticError
        return {"theta_1": Estimate(3, None, 2, 4), "beta_1": 1}

    row = rows(fit(LIVES.assign(failed=1), fragile, calibrate=400)).loc["theta_1"]
    assert row.coverage == 1
    assert row.no_interval == pytest.approx(np.exp(-1), abs=4 * np.sqrt(0.24 / 400))


def test_it_repeats_changes_no_estimate_and_leaves_no_file():
    options = {"estimator": "plp_mle", "end_time": 15}
    table = fit(TWELVE, calibrate=True, **options)
    assert_frame_equal(fit(TWELVE, calibrate=True, **options), table, check_exact=True)
    assert not fit(TWELVE, calibrate=True, seed=2, **options).coverage.equals(table.coverage)
    plain = fit(TWELVE, **options)
    assert_frame_equal(table[plain.columns], plain, check_exact=True)
    assert not list(Path().iterdir())


def test_every_format_gives_the_coverage_with_its_error(fit_command):
    LIVES.to_csv("lives.csv", index=False)
    options = {"estimator": "poly_weibull_mle", "settings": {"shape": 1}, "calibrate": 400}
    table = fit("lives.csv", report="fit.html", **options)
    shown = f"{table.coverage[0]:.3f} ({table.coverage_mcse[0]:.3f})"
    for text in (
        FORMATS["table"](table),
        FORMATS["latex"](table),
        Path("fit.html").read_text("utf-8"),
    ):
        assert shown in text
        assert "measured on 400 data sets" in text
    assert json.loads(FORMATS["json"](table))[0]["coverage_mcse"] == table.coverage_mcse[0]
    words = "--estimator poly_weibull_mle --set shape=1 --calibrate --replications 400 --format csv"
    printed = pd.read_csv(io.StringIO(fit_command(f"lives.csv {words}")))
    assert printed.coverage[0] == pytest.approx(table.coverage[0])


def test_a_shortfall_is_pointed_out():
    table = fit(LIVES, "poly_weibull_mle", settings={"risks": 1}, calibrate=300)
    assert "coverage is well below 95%" in table.attrs["remarks"][-1]


def test_data_too_few_to_calibrate_keep_their_estimates(fit_csv):
    with pytest.raises(InputError, match=r"too few .* --calibrate") as refusal:
        fit_csv("time,end ,5", calibrate=True)
    assert_frame_equal(refusal.value.table, fit("log.csv"))
    with pytest.raises(InputError, match="--replications must be a whole number"):
        fit("log.csv", calibrate=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimators", "options"),
    [
        (["plp_reference", "plp_jeffreys", "plp_cmle", "plp_bar_lev"], {"failure_truncated": True}),
        (["plp_fleet", "frailty_gamma", "frailty_dpm"], {"end_time": 15}),
    ],
)
def test_every_interval_of_a_fleet_is_measured(estimators, options):
    log = TWELVE.assign(system=[*"AAAAAAAAABBC"], cause=["x.1", "x.2"] * 6)
    table = fit(log, estimators, at=5, window=2, calibrate=8, **options)
    assert table.coverage.notna().equals(table.lower.notna())
