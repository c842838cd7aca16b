"""The masked Pareto generator against the literal experiment, and its refusals."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from simstudy.errors import InputError
from simstudy.generators.masked_pareto import MaskedPareto, MaskedParetoData, ProgressiveTest

DESIGN = {
    "theta": [0.8, 0.6, 0.2],
    "tau": 2.0,
    "units": 14,
    "failures": 6,
    "removal_probability": 0.25,
    "masking": 0.3,
    "mission_time": 2.4,
}
FIXED = {"removal_probability": None, "removals": [3, 0, 0, 4, 0, 1]}
TEST = ProgressiveTest(
    time=np.array([1.04, 1.11, 1.19, 1.37, 1.62, 2.30]),
    cause=np.array(["pump", "", "seal", "pump", "", "pump"]),
    removed=np.array([1, 0, 2, 1, 0, 2]),
    causes=("pump", "seal"),
    tau=1.0,
    mission_time=1.2,
)


def literal_test(design, rng):
    """Put units on test, watch them fail, and withdraw survivors at random."""
    lives = design.tau * rng.random((design.units, 3)) ** (-1 / np.array(design.theta))
    running, rows = list(rng.permutation(design.units)), []
    for i in range(design.failures):
        unit = min(running, key=lambda unit: lives[unit].min())
        running.remove(unit)
        spare = len(running) - (design.failures - i - 1)
        if design.removals:
            removed = design.removals[i]
        elif i == design.failures - 1:
            removed = spare
        else:
            removed = rng.binomial(spare, design.removal_probability)
        running = list(rng.permutation(running)[removed:])
        cause = "" if rng.random() < design.masking else str(lives[unit].argmin() + 1)
        rows.append((lives[unit].min(), cause, removed))
    return ProgressiveTest(*map(np.array, zip(*rows, strict=True)), ("1", "2", "3"), design.tau)


def features(tests):
    """Per-failure values and sufficient statistics, with their squares and products."""
    data = MaskedParetoData.from_datasets(tests)
    causes = np.array([test.cause for test in tests])
    columns = np.column_stack(
        [
            np.log(data.times / data.tau),
            data.removals,
            causes[:, [0, -1]] == "1",
            causes[:, [0, -1]] == "",
            data.counts,
            data.exposure,
            data.spared,
        ]
    )
    first, second = np.triu_indices(columns.shape[1])
    return np.hstack([columns, columns[:, first] * columns[:, second]])


@pytest.mark.parametrize("changes", [{}, FIXED], ids=["binomial", "fixed"])
def test_the_generator_has_the_law_of_the_literal_experiment(changes):
    design, rng, size = MaskedPareto(**DESIGN | changes), np.random.default_rng(1), 3000
    data = design.generate(rng, size).data
    fast = features([design.dataset(data, row, rng) for row in range(size)])
    literal = features([literal_test(design, rng) for _ in range(size)])
    mcse = np.sqrt((fast.var(axis=0) + literal.var(axis=0)) / size)
    assert np.all(np.abs(fast.mean(axis=0) - literal.mean(axis=0)) <= 4 * mcse)
    for failure in range(design.failures):
        assert stats.ks_2samp(fast[:, failure], literal[:, failure]).pvalue > 1e-4


@given(
    failures=st.integers(1, 30),
    spare=st.integers(0, 30),
    causes=st.integers(1, 5),
    p=st.floats(0, 1),
    masking=st.floats(0, 1),
)
def test_failure_times_describe_the_same_data_as_the_statistics(
    failures, spare, causes, p, masking
):
    design = MaskedPareto(
        theta=[0.7] * causes,
        units=failures + spare,
        failures=failures,
        removal_probability=p,
        masking=masking,
    )
    rng = np.random.default_rng(2)
    data = design.generate(rng, 4).data
    again = MaskedParetoData.from_datasets([design.dataset(data, row, rng) for row in range(4)])
    assert_allclose(again.exposure, data.exposure, rtol=1e-9)
    for field in ("counts", "masked", "withdrawn", "spared", "removals"):
        assert_array_equal(getattr(again, field), getattr(data, field))
    assert_array_equal(data.removals.sum(axis=1), spare)


@pytest.mark.parametrize(("masking", "masked"), [(0, 0), (1, 6)])
def test_masking_may_be_none_or_total(masking, masked):
    batch = MaskedPareto(**DESIGN | {"masking": masking}).generate(np.random.default_rng(3), 50)
    assert_array_equal(batch.data.masked, masked)
    assert_array_equal(batch.data.failures, 6)


def test_the_estimands_follow_the_design():
    rng = np.random.default_rng(4)
    assert MaskedPareto(**DESIGN).generate(rng, 1).truth == pytest.approx(
        {"theta_1": 0.8, "theta_2": 0.6, "theta_3": 0.2, "p": 0.25, "reliability": 1.2**-1.6}
    )
    bare = MaskedPareto(**DESIGN | FIXED | {"mission_time": None, "causes": ["a", "b", "c"]})
    assert list(bare.generate(rng, 1).truth) == ["theta_a", "theta_b", "theta_c"]


def test_a_prior_gives_each_replication_its_own_truth():
    design = MaskedPareto(prior={"a": [6, 0.5], "b": [7, 2]}, units=9, failures=4, mission_time=2)
    truth = design.generate(np.random.default_rng(5), 5000).truth
    assert stats.kstest(truth["theta_1"] * 7, stats.gamma(6).cdf).pvalue > 1e-4
    assert stats.kstest(truth["theta_2"] * 2, stats.gamma(0.5).cdf).pvalue > 1e-4
    assert stats.kstest(truth["p"], "uniform").pvalue > 1e-4
    assert_allclose(truth["reliability"], 0.5 ** (truth["theta_1"] + truth["theta_2"]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"failures": 15}, "14 units cannot give 15 failures"),
        (FIXED | {"removals": [3, 0, 0, 4, 0, 2]}, "add up to 9, but must add up to .* 8"),
        (FIXED | {"removals": [8]}, "one for each of the 6 failures"),
        (FIXED | {"removals": [9, -1, 0, 0, 0, 0]}, "greater than or equal to 0"),
        ({"removals": FIXED["removals"]}, "not both"),
        ({"removal_probability": None}, "give removal_probability"),
        ({"mission_time": 1.9}, r"mission_time \(1.9\) .* at least tau \(2\)"),
        ({"masking": 1.1}, "less than or equal to 1"),
        ({"theta": [0.8, 0]}, "greater than"),
        ({"theta": None}, "either theta or a prior"),
        ({"prior": {"a": 1, "b": 1}}, "either theta or a prior"),
        ({"theta": None, "prior": {"a": [1, 2], "b": [1]}}, "one per cause"),
        ({"causes": ["a", "a", "b"]}, "3 different labels"),
        ({"units": 10**9}, "less than or equal to 10000000"),
    ],
)
def test_a_bad_design_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        MaskedPareto(**DESIGN | changes)


def test_a_real_test_reduces_to_the_hand_computed_statistics():
    data = MaskedParetoData.from_datasets([TEST])
    assert_allclose(data.exposure, 4.315436, atol=1e-6)
    assert (data.counts.tolist(), data.masked, data.withdrawn, data.spared) == ([[3, 1]], 2, 4, 17)


def test_row_order_never_matters_even_with_ties():
    tied = replace(TEST, time=np.array([1.1, 1.1, 1.1, 1.4, 2.0, 2.0]))
    backwards = replace(tied, **{name: values[::-1] for name, values in tied.columns().items()})
    data = MaskedParetoData.from_datasets([tied, backwards])
    for field in (data.exposure, data.counts, data.withdrawn, data.spared):
        assert_array_equal(field[0], field[1])


def test_tests_of_different_lengths_share_a_batch():
    short = replace(TEST, **{name: values[:3] for name, values in TEST.columns().items()})
    both, alone = (MaskedParetoData.from_datasets(tests) for tests in ([short, TEST], [short]))
    for field in ("failures", "exposure", "withdrawn", "spared"):
        assert_allclose(getattr(both, field)[0], getattr(alone, field)[0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tau": 1.1}, "time 1.04 comes before tau"),
        ({"tau": 0.0}, "tau must be a positive number"),
        ({"mission_time": 0.5}, "at least tau"),
        ({"time": TEST.time * np.nan}, "finite"),
        ({"removed": -TEST.removed}, "not negative"),
        ({"removed": TEST.removed[:2]}, "each with time, cause and removed"),
        ({"causes": ("pump", "seals")}, "'seal' is not one of the causes"),
    ],
)
def test_a_bad_real_test_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        MaskedParetoData.from_datasets([replace(TEST, **changes)])


def test_a_fit_becomes_a_design_like_the_data():
    thetas = {"theta_pump": 1.04, "theta_seal": 0.35}
    assert MaskedPareto(**MaskedPareto.from_fit(TEST, thetas | {"p": 0.19})) == MaskedPareto(
        theta=[1.04, 0.35],
        causes=["pump", "seal"],
        units=12,
        failures=6,
        removal_probability=0.19,
        masking=1 / 3,
        mission_time=1.2,
    )
    assert MaskedPareto(**MaskedPareto.from_fit(TEST, thetas)).removals == (1, 0, 2, 1, 0, 2)
    with pytest.raises(InputError, match="positive estimate of theta for every cause"):
        MaskedPareto.from_fit(TEST, thetas | {"theta_seal": 0.0})
