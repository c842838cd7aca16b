from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from simstudy.fitting.observed import model_checks
from simstudy.fitting.observed.mean_cumulative import mean_cumulative
from simstudy.fitting.observed.model_checks import heterogeneity


@st.composite
def fleets(draw):
    """Whole-number times, so that failures tie with each other and with ends."""
    ends = draw(st.lists(st.integers(1, 8), min_size=1, max_size=6))
    failures = [(t, i) for i, end in enumerate(ends) for t in draw(st.lists(st.integers(1, end)))]
    time, system = np.array(draw(st.permutations(failures)), int).reshape(-1, 2).T
    return time.astype(float), system, np.array(ends, float)


@given(fleets())
def test_mean_cumulative_function_follows_its_definition(fleet):
    time, system, end = fleet
    curve = mean_cumulative(time, system, end)
    mean, influence = 0.0, np.zeros(len(end))
    assert list(curve.time) == sorted(set(time))
    for step, t in enumerate(curve.time):
        watched, counts = end >= t, np.bincount(system[time == t], minlength=len(end))
        rise = counts.sum() / watched.sum()
        mean += rise
        influence += watched * (counts - rise) / watched.sum()
        assert_allclose([curve.mean[step], curve.se[step] ** 2], [mean, sum(influence**2)], 0, 1e-9)


def rejects_at_ten_percent(p_values):
    mcse = np.sqrt(0.1 * 0.9 / len(p_values))
    return np.mean(np.array(p_values) < 0.1) == pytest.approx(0.1, abs=4 * mcse)


@pytest.mark.parametrize(
    ("test", "beta", "failures"),
    [
        (model_checks.cramer_von_mises, 2.5, 6),
        (model_checks.cramer_von_mises, 0.5, 400),
    ],
)
def test_tests_keep_their_level_with_unequal_ends(test, beta, failures):
    rng = np.random.default_rng(1)
    end = np.resize([3.0, 10.0, 50.0], failures)
    times = end * rng.random((3000, failures)) ** (1 / beta)
    assert rejects_at_ten_percent([test(time, end).p for time in times])


@pytest.mark.parametrize(
    ("time", "system", "end"),
    [
        ([1, 2, 3, 4], [0, 0, 1, 2], [5] * 9),
        ([1, 2, 2, 4, 7], [0, 0, 3, 5, 5], [2, 2, 3, 3, 4, 9, 0.5]),
        ([1, 1, 1, 2, 3, 4, 5, 9], [0, 0, 0, 0, 1, 2, 1, 2], [2, 5, 9]),
    ],
    ids=["sparse", "sparse and lopsided", "more failures than systems"],
)
def test_heterogeneity_has_the_mid_p_value_of_all_ways_to_share_the_failures(time, system, end):
    time, system, end = np.array(time, float), np.array(system), np.array(end, float)
    expected = mean_cumulative(time, system, end).at(end).mean

    def pearson(system):
        counts = np.bincount(system, minlength=len(end))
        return round(sum((n - e) ** 2 / e for n, e in zip(counts, expected, strict=True) if e), 9)

    null = np.array([pearson(way) for way in product(*(np.flatnonzero(end >= t) for t in time))])
    exact = np.mean(null > pearson(system)) + np.mean(null == pearson(system)) / 2
    statistic, p = heterogeneity(time, system, end)
    assert statistic == pytest.approx(pearson(system) / (np.count_nonzero(expected) - 1))
    assert p == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 9999))


def fleets_without_frailty(end, mean, replications):
    """Power laws of shape 1.5, which expect `mean` failures per system."""
    rng = np.random.default_rng(2)
    for _ in range(replications):
        system = np.repeat(np.arange(len(end)), rng.poisson(mean * end**1.5 / np.mean(end**1.5)))
        yield end[system] * rng.random(len(system)) ** (1 / 1.5), system, end


def test_heterogeneity_keeps_its_level_in_a_sparse_fleet_too_large_to_simulate():
    end = np.repeat([1.0, 10.0], [5000, 2000])
    fleets = fleets_without_frailty(end, 0.8, 600)
    assert rejects_at_ten_percent([heterogeneity(*fleet).p for fleet in fleets])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("end", "mean"),
    [
        (np.ones(20), 0.5),
        (np.ones(100), 0.2),
        (np.linspace(0.02, 1, 40), 0.5),
        (np.r_[np.ones(30), 20], 1),
        (np.array([1.0, 3.0, 10.0]), 30),
    ],
    ids=["sparse", "sparser", "staggered", "one old system", "three unequal systems"],
)
def test_heterogeneity_rejects_five_percent_of_fleets_without_frailty(end, mean):
    p = np.array([heterogeneity(*fleet).p for fleet in fleets_without_frailty(end, mean, 2000)])
    assert np.mean(p < 0.05) == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 2000))
