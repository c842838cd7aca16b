import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from simstudy.fitting.kinds.repairable import trend
from simstudy.fitting.kinds.repairable.mean_cumulative import mean_cumulative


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
        (trend.laplace, 1, 12),
        (trend.chi_square, 1, 4),
        (trend.cramer_von_mises, 2.5, 6),
        (trend.cramer_von_mises, 0.5, 1000),
    ],
)
def test_tests_keep_their_level_with_unequal_ends(test, beta, failures):
    rng = np.random.default_rng(1)
    end = np.resize([3.0, 10.0, 50.0], failures)
    times = end * rng.random((3000, failures)) ** (1 / beta)
    assert rejects_at_ten_percent([test(time, end).p for time in times])


@pytest.mark.parametrize(("systems", "failures"), [(5, 200), (400, 250)])
def test_heterogeneity_keeps_its_level_for_rich_and_sparse_counts(systems, failures):
    share = np.linspace(0.2, 1, systems) / (0.6 * systems)
    fleets = np.random.default_rng(2).multinomial(failures, share, 3000)
    assert rejects_at_ten_percent([trend.heterogeneity(n, failures * share).p for n in fleets])
