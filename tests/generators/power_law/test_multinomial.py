"""The compiled multinomial draws are NumPy's own, so a seed keeps its data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy.generators.power_law import PowerLaw, multinomial
from simstudy.generators.power_law.allocation import Allocation


def both(totals, weights, length, seed):
    """Return whether each row is sure, and whether it has NumPy's counts."""
    counts = np.empty((*totals.shape, weights.shape[-1]), np.int64)
    firsts = range(0, len(totals), length)
    sure = multinomial.draw([[seed, at] for at in firsts], length, totals, weights, counts)
    shares = np.broadcast_to(weights / weights.sum(axis=-1, keepdims=True), counts.shape)
    runs = [slice(at, at + length) for at in firsts]
    wanted = [
        np.random.default_rng([seed, r.start]).multinomial(totals[r], shares[r]) for r in runs
    ]
    equal = (counts == np.concatenate(wanted)).all(axis=(1, 2))
    return np.repeat(sure, length)[: len(totals)], equal


@pytest.mark.parametrize("rows", [2000, pytest.param(100_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("variance", [0, 0.1, 1, 100])
@pytest.mark.parametrize(("systems", "mean"), [(2, 30), (3, 0.4), (50, 13), (50, 30), (20, 95)])
def test_the_counts_are_numpys(systems, mean, variance, rows):
    rng, shape = np.random.default_rng(1), (rows, 1, systems)
    weights = rng.gamma(1 / variance, variance, shape) + 1e-308 if variance else np.ones(shape)
    totals = rng.poisson(weights.sum(axis=-1) * [mean, mean / 3])
    sure, equal = both(totals, weights, 7, 2**62 + 5)
    assert equal[sure].all()
    assert sure.mean() > 0.9


@given(
    st.lists(st.sampled_from([1e-308, 1e-17, 1.0]) | st.floats(1e-3, 9), min_size=2, max_size=6),
    st.sampled_from([0, 1, 59, 60, 61, 120, 10**6]) | st.integers(0, 3000),
    st.integers(0, 2**63 - 1),
)
def test_ties_and_vanishing_shares(weights, total, seed):
    sure, equal = both(np.full((30, 1), total), np.array([[weights]]), 4, seed)
    assert equal[sure].all()


def test_this_numpy_is_followed():
    assert multinomial.follows_numpy()


@pytest.mark.parametrize("followed", [True, False])
@pytest.mark.parametrize("rows", [slice(None), slice(53, 1999), np.arange(2000)[::-1]])
@pytest.mark.parametrize(
    "design",
    [
        {"systems": 50, "frailty": {"variance": 3}},
        {"systems": 50, "frailty": {"variance": 1, "distribution": "two_group"}},
        {"end_time": np.linspace(1, 2, 30).tolist(), "frailty": {"variance": 1}},
        {"systems": 70},
    ],
)
def test_a_long_study_has_the_counts_of_a_short_one(monkeypatch, design, rows, followed):
    generator = PowerLaw(**{"beta": [0.7, 2], "alpha": [2, 21], "end_time": 1} | design)
    data = generator.generate(np.random.default_rng(1), 2000).data
    monkeypatch.setattr(multinomial, "follows_numpy", lambda: followed)
    monkeypatch.setattr(Allocation, "drawn_slowly", 0)
    short = data[rows].system_counts
    Allocation.drawn_slowly = start = 10**9
    np.testing.assert_array_equal(data[rows].system_counts, short)
    compiled = Allocation.drawn_slowly - start < short.size / 2
    assert compiled == (followed and isinstance(rows, slice))


@pytest.mark.parametrize("slowly", [0, 10**9])
@pytest.mark.parametrize("end_time", [[3] * 11 + [5] * 11, [5] * 22])
def test_systems_of_equal_weight_keep_their_counts(monkeypatch, end_time, slowly):
    """Their chance is a half but for the last bit, which depends on the order of a sum."""
    monkeypatch.setattr(Allocation, "drawn_slowly", slowly)
    generator = PowerLaw(beta=[1.5, 1.5], alpha=[5, 3], end_time=end_time)
    data, length = generator.generate(np.random.default_rng(1), 1000).data, 4096 // 44
    weights = generator.exposure().T
    shares = weights / weights.sum(axis=-1, keepdims=True)
    wanted = np.random.default_rng([data.allocation.seed, 0]).multinomial(
        data.counts[:length], shares
    )
    np.testing.assert_array_equal(data.system_counts[:length], wanted.transpose(0, 2, 1))
