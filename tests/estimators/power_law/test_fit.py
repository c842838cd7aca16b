"""Single logs, against published results."""

import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from simstudy.data.records.history import Windows
from simstudy.estimators.power_law import PlpBarLev, PlpCmle, PlpJeffreys, PlpMle, PlpReference
from simstudy.generators.power_law import FailureLog, PowerLaw, PowerLawData

ALL = [PlpMle, PlpCmle, PlpJeffreys, PlpReference, PlpBarLev]


def batch(time, cause, system, end, causes=None, failure_truncated=False):
    arrays = (
        np.array(time, float),
        np.array(cause, str),
        np.array(system, int),
        np.array(end, float),
    )
    log = FailureLog(*arrays, causes or tuple(sorted(set(cause))), failure_truncated)
    return PowerLawData.from_datasets([log])


def read(path, failure_truncated=False):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    failures = [row for row in rows if row["time"]]
    ends = {row["system"]: row["time" if failure_truncated else "end"] for row in rows}
    system = [list(ends).index(row["system"]) for row in failures]
    time, cause = ([row[key] for row in failures] for key in ("time", "cause"))
    return batch(time, cause, system, list(ends.values()), failure_truncated=failure_truncated)


def fit(estimator, data, at=(), level=0.95):
    """Return parameter -> (estimate, se, lower, upper, notes)."""
    table = {}
    for name, result in estimator.fit(data, level, at).estimates.items():
        r = result.expanded()
        notes = "; ".join(reason for reason, where in (r.notes or {}).items() if where[0])
        table[name] = (r.estimate[0], r.se[0], r.lower[0], r.upper[0], notes)
    return table


@pytest.mark.parametrize(
    ("truncated", "beta", "rate"), [(False, 0.615, 0.461), (True, 0.626, 0.443)]
)
def test_crow_1975(outside, truncated, beta, rate):
    data = read(outside / "repairable/crow1975_three_systems.csv", truncated)
    results = fit(PlpMle(), data, at=[1])
    assert results["beta_1"][0] == pytest.approx(beta, abs=5e-4)
    assert -np.log(results["reliability@1"][0]) == pytest.approx(rate, abs=5e-4)
    if not truncated:
        assert fit(PlpCmle(), data)["beta_1"][0] == pytest.approx(0.598, abs=5e-4)


def test_nist_handbook(outside):
    results = fit(PlpReference(), read(outside / "repairable/nist_power_law.csv"), at=[1500])
    assert results["beta_1"][0] == pytest.approx(0.483506, abs=5e-7)
    assert results["mtbf@1500"][0] == pytest.approx(310.234, abs=5e-4)


def test_warranty_claims(outside):
    # Table III of Almeida et al.
    results = fit(PlpBarLev(), read(outside / "repairable/warranty_cars.csv"))
    betas, alphas = ([results[f"{name}_{k}"][0] for k in "123"] for name in ("beta", "alpha"))
    assert betas == pytest.approx([0.300, 0.409, 0.698], abs=5e-4)
    assert alphas == pytest.approx([0.173, 0.198, 0.253], abs=5e-4)


def test_only_the_cause_that_ended_the_watch_loses_a_failure():
    data = batch([1, 2, 3, 4, 5, 6, 8], "abababa", [0] * 7, [8], failure_truncated=True)
    a, b = np.log(8 / np.array([1, 3, 5])).sum(), np.log(8 / np.array([2, 4, 6])).sum()
    results = fit(PlpReference(), data)
    assert [results["beta_a"][0], results["beta_b"][0]] == pytest.approx([2 / a, 2 / b])
    assert results["beta_a"][2:4] == pytest.approx(stats.chi2.ppf([0.025, 0.975], 6) / (2 * a))
    assert fit(PlpMle(), data)["beta_a"][0] == pytest.approx(4 / a)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize(("ends", "watched"), [([5.999, 6], 1), ([6, 6], 2)])
def test_no_failures_at_all(method, ends, watched):
    results = fit(method(window=2), batch([], [], [], ends, ("1",)), at=[3])
    estimate, _, lower, upper, _ = results["alpha_1"]
    assert (estimate, lower) == (0, 0)
    assert stats.poisson.pmf(0, watched * upper) == pytest.approx(0.05)
    for name in ["beta_1", "mu_1", "mtbf@3", "expected_failures@2"]:
        assert np.isnan(results[name][0])
        assert "shape not estimable" in results[name][4]


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("ends", [[4], [4, 2]])
def test_failures_only_at_the_end(method, ends):
    estimate, *_, note = fit(method(), batch([4, 4], "aa", [0, 0], ends))["beta_a"]
    assert np.isnan(estimate)
    assert "every failure is at the end" in note


def test_rare_causes_do_not_cost_the_system_its_figures():
    data = batch([1, 2, 4, 3], "aaab", [0] * 4, [8], ("a", "b", "c"))
    results = fit(PlpReference(), data, at=[8])
    assert np.isnan(results["beta_b"][0])
    assert results["intensity@8"][0] == pytest.approx((3 * 2 / np.log(64) + 1 / np.log(8 / 3)) / 8)
    assert "stands in" in results["intensity@8"][4]
    assert "left out" in results["intensity@8"][4]


def test_a_stand_in_shape_has_the_spread_of_its_gamma_law():
    data, log_sum = batch([3], "a", [0], [8]), np.log(8 / 3)
    result = PlpReference(estimands="intensity_a@8").estimate(data)["intensity_a@8"]
    # The intensity is alpha beta / 8, and each factor has a relative variance of 1.
    assert result.se == pytest.approx(np.sqrt(2) / log_sum / 8)
    # With G from Gamma(3 / 2, 1) and E exponential, P(G E > y) = (1 + 2 sqrt(y)) exp(-2 sqrt(y)).
    root = 2 * np.sqrt(8 * log_sum * np.r_[result.lower, result.upper])
    assert (1 + root) * np.exp(-root) == pytest.approx([0.975, 0.025], abs=0.002)


@pytest.mark.parametrize(("method", "shape"), [(PlpReference, 2), (PlpBarLev, 2), (PlpMle, 3)])
def test_a_cause_that_only_ended_the_watch_takes_its_nodes_shape(method, shape):
    causes = ["a.x", "a.x", "a.x", "b", "b", "a.y"]
    data = batch([1, 2, 4, 6, 7, 8], causes, [0] * 6, [8], failure_truncated=True)
    results = fit(method(window=1), data, at=[8])
    assert results["intensity_a@8"][0] == pytest.approx((3 * shape + 3) / np.log(64) / 8)
    for name in ["intensity_a@8", "mtbf@8", "future_failures@1"]:
        estimate, se, lower, upper, note = results[name]
        assert 0 <= lower < estimate < upper < np.inf
        assert se > 0
        assert "only ended a watch" in note
    assert np.isnan([results[name][0] for name in ("beta_a.y", "intensity_a.y@8")]).all()
    alone = batch([8], "a", [0], [8], ("a", "b"), failure_truncated=True)
    assert "shape not estimable" in fit(method(), alone, at=[8])["mtbf@8"][4]


def test_curves_by_level_add_up():
    generator = PowerLaw(causes=["a.x", "a.y", "b"], beta=[2, 1, 0.5], alpha=[9] * 3, end_time=4)
    data = generator.generate(np.random.default_rng(1), 1).data
    account = PlpReference().fit(data, at=[4])
    labels = [[curve.label for curve in panel.curves] for panel in account.panels]
    assert labels == [["system"], ["a", "b"], ["a.x", "a.y"]] * 2
    (system,), (a, b), (x, y) = (panel.curves for panel in account.panels[:3])
    np.testing.assert_allclose([system.y, a.y], [a.y + b.y, x.y + y.y])
    last = account.estimates["intensity@4"]
    assert (system.y[-1], system.upper[-1]) == pytest.approx((last.estimate[0], last.upper[0]))


def test_reliability_curves_start_at_one():
    data = batch([0.001, 0.002, 3, 0.01, 5], list("aaabb"), [0] * 5, [10])
    panels = [panel for panel in PlpReference().fit(data).panels if "Reliability" in panel.title]
    (system,), causes = (panel.curves for panel in panels)
    assert [(curve.x[0], curve.y[0]) for curve in (system, *causes)] == [(0, 1)] * 3
    assert system.lower[0] == system.upper[0] == 1


def test_a_single_cause_does_not_repeat_the_systems_rows():
    results = fit(PlpReference(window=2), batch([1, 2, 3], ["a.x"] * 3, [0] * 3, [4]), at=[4])
    timed = "intensity@4 mtbf@4 reliability@4 expected_failures@2 future_failures@2"
    assert list(results) == ["beta_a.x", "alpha_a.x", "mu_a.x", *timed.split()]


@pytest.mark.parametrize("method", [PlpMle, PlpReference])
def test_forecast(method):
    ends = np.array([3, 8, 5.5])
    generator = PowerLaw(beta=1.4, alpha=20, end_time=ends.tolist())
    data = generator.generate(np.random.default_rng(2), 1).data
    results = fit(method(window=2), data)

    def mean(alpha, beta):
        return alpha * sum(((end + 2) / 8) ** beta - (end / 8) ** beta for end in ends)

    expected, se, *_ = results["expected_failures@2"]
    assert expected == pytest.approx(mean(results["alpha_1"][0], results["beta_1"][0]))
    rng, n, size = np.random.default_rng(3), data.counts[0, 0], 200_000
    if method is PlpMle:
        means = rng.lognormal(np.log(expected), se / expected, size)
    else:
        beta = rng.gamma(n, 1 / data.log_sums[0, 0], size)
        means = mean(rng.gamma(n + 1, 1, size) / sum((end / 8) ** beta for end in ends), beta)
    future = rng.poisson(means)
    # The se is by the delta method, which is within a few per cent at this size.
    assert results["future_failures@2"][1] == pytest.approx(future.std(), rel=0.1)
    assert results["future_failures@2"][1] ** 2 == pytest.approx(expected + se**2)
    limits = np.quantile(future, [0.025, 0.975])
    assert results["future_failures@2"][2:4] == pytest.approx(limits, abs=1)


@pytest.mark.parametrize("level", [0.8, 0.95, 0.99])
def test_prediction_limits_are_negative_binomial_where_the_shape_is_all_but_known(level):
    counts, log_sums = np.array([[400, 10**9]]), np.array([[400.0, 1e9]])
    data = PowerLawData(("a", "b"), 1, 1.0, counts, log_sums, counts[:, None])
    result = PlpReference(common_shape=True)._forecast(data, ["a"], 2, level)["future_failures_a@2"]
    limits = stats.nbinom.interval(level, 400.5, 1 / 3)
    assert np.r_[result.lower, result.upper] == pytest.approx(limits, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("method", [PlpMle, PlpReference])
def test_prediction_intervals_hold_the_future_count(method):
    size = 300
    rng, generator = np.random.default_rng(4), PowerLaw(beta=1.5, alpha=20, end_time=1)
    data = generator.generate(rng, size).data
    covered = []
    for row, future in enumerate(rng.poisson(20 * (2**1.5 - 1), size)):
        _, _, lower, upper, _ = fit(method(window=1), data[row : row + 1], level=0.8)[
            "future_failures@1"
        ]
        covered.append(lower <= future <= upper)
    assert np.mean(covered) == pytest.approx(0.8, abs=4 * np.sqrt(0.16 / size))


def test_times_must_be_positive():
    with pytest.raises(ValueError, match="above 0"):
        PlpMle().fit(batch([1], "a", [0], [2]), at=[0])


@settings(max_examples=12)
@given(
    st.sampled_from(ALL),
    st.booleans(),
    st.floats(1e-6, 1e9),
    st.lists(
        st.tuples(st.floats(1e-9, 1), st.sampled_from(["a.x", "a.y", "b"]), st.integers(0, 2)),
        max_size=8,
    ),
)
def test_any_log_gives_ordered_limits_and_the_unit_of_time_is_irrelevant(
    method, common, unit, rows
):
    ends = np.array([1, 0.3, 0.01])
    share, cause, system = (
        (list(column) for column in zip(*rows, strict=True)) if rows else [[]] * 3
    )
    time, causes = np.round(share, 9) * ends[system], ("a.x", "a.y", "b")
    plain, scaled = (
        fit(
            method(common_shape=common, window=u),
            batch(time * u, cause, system, ends * u, causes),
            [u],
        )
        for u in (1, unit)
    )
    for (name, first), second in zip(plain.items(), scaled.values(), strict=True):
        assert not first[2] > first[3]
        assert first[4] or not np.isnan(first[0])
        if name.startswith("beta"):
            np.testing.assert_allclose(first[:4], second[:4], rtol=1e-4)


@pytest.mark.parametrize("truncated", [False, True])
def test_under_late_entry_nothing_stands_in_for_a_shape(truncated):
    time = 10 + 90 * np.linspace(0.01, 0.95, 60) ** 4
    system, end = np.zeros(60, int), np.array([time[-1] if truncated else 100])
    windows = Windows(system[:1], np.array([10.0]), end)
    log = FailureLog(time, np.full(60, "1"), system, end, ("1",), truncated, windows=windows)
    results = fit(PlpMle(window=50), PowerLawData.from_datasets([log], ["windows"]), at=[100])
    assert {"beta_1", "alpha_1", "expected_failures@50"} <= results.keys()
    for estimate, *_, notes in results.values():
        assert np.isnan(estimate)
        assert "too few failures" not in notes
