"""The search alone, on curves whose roots are known and whose replications cost next to nothing."""

from math import inf, nan, sqrt

import numpy as np
import pytest

from simstudy.tools.solve.search import Points
from tests.tools.solve.curves import (
    BIAS,
    CASES,
    HUMP,
    KINK,
    MRE,
    NEGATIVE_BIAS,
    POWER,
    SQUARED,
    T_TEST,
    ZERO_ONE,
    Case,
    Curve,
    coverage,
)

HARDEST = ["power, edge", "power, step", "bias, small cap", "squared loss, small cap"]
HARDEST += ["mre, small cap", "squared loss, tolerance"]


@pytest.mark.parametrize(
    ("name", "seeds"),
    [(name, 40) for name in HARDEST]
    + [pytest.param(name, 1000, marks=pytest.mark.slow) for name in HARDEST]
    + [pytest.param(name, 60, marks=pytest.mark.slow) for name in CASES if name not in HARDEST],
)
def test_the_interval_holds_the_answer_at_its_level(name, seeds):
    assert coverage(CASES[name], seeds)[0] >= 0.95 - 3 * sqrt(0.95 * 0.05 / seeds)


def test_it_finds_64_for_every_seed_and_spends_near_it():
    for seed in range(20):
        answer, counts = CASES["t test"].run(seed)
        assert answer.value == 64
        assert counts.total() <= 10**6
        assert sum(n for x, n in counts.items() if abs(x - 64) <= 5) > 0.8 * counts.total()


@pytest.mark.parametrize(
    "case",
    [
        Case(BIAS, "bias=0.052", 10, 200, 5000),
        Case(MRE, "mre=1.052", 1, 200, 5000),
        Case(SQUARED, "loss=0.062", 2, 200, 5000),
        Case(ZERO_ONE, "loss<=0.0045", 17, 200, 5000),
    ],
    ids=lambda case: case.until,
)
def test_a_noisy_low_end_leads_to_no_verdict(case):
    assert case.low < case.truth() < case.high
    assert {case.run(seed)[0].status for seed in range(20)} <= {"found", "stopped at the cap"}


def test_a_kink_at_the_root_hardly_moves_the_answer():
    answers = [Case(KINK, "mean=1", -5.0, 5.0, 50_000).run(seed)[0].value for seed in range(10)]
    assert answers == pytest.approx([2] * 10, rel=0.05)


def test_a_tolerance_ends_the_search_early():
    answer, counts = Case(T_TEST, POWER, 10, 300, tolerance=2).run(1)
    assert answer.status == "found"
    assert answer.upper - answer.lower <= 4
    assert counts.total() < 30_000


SIZE = Curve(lambda n: 0.05 + 0.9 / n)


@pytest.mark.parametrize(
    ("curve", "until", "low", "high", "status"),
    [
        (T_TEST, POWER, 5, 40, "not reached"),
        (T_TEST, POWER, 90, 300, "met from the start"),
        (T_TEST, POWER, 900, 3000, "met from the start"),
        (T_TEST, "rejection_rate<=0.8", 5, 300, "met from the start"),
        (Curve(lambda n: 0.05), POWER, 10, 300, "not reached"),
        (SIZE, POWER, 2, 300, "not reached"),
        (SIZE, "rejection_rate=0.06", 2, 20, "not crossed"),
        (SIZE, "rejection_rate<=0.06", 2, 20, "not reached"),
        (SIZE, "rejection_rate>=0.06", 2, 20, "met from the start"),
        (BIAS, "bias=0.052", 1, 10, "not reached"),
        (BIAS, "bias=0.052", 50, 200, "met from the start"),
        (MRE, "mre=1.052", 50, 200, "met from the start"),
        (MRE, "mean=1.052", 50, 200, "not crossed"),
        (NEGATIVE_BIAS, "bias=-0.052", 50, 200, "met from the start"),
        (NEGATIVE_BIAS, "bias=0.052", 5, 200, "not crossed"),
    ],
)
def test_a_target_out_of_range_is_told_cheaply(curve, until, low, high, status):
    for seed in range(5):
        answer, counts = Case(curve, until, low, high).run(seed)
        assert answer.status == status
        assert counts.total() < 50_000


def test_a_target_that_is_met_and_then_missed_again_says_where():
    answer, _ = Case(HUMP, "bias>=0.03", 3, 500).run(1)
    assert answer[:4] == (5, 5, 5, "found")
    assert answer.crosses_back > 5
    assert HUMP.exact(answer.crosses_back) < 0.03


def points(value, mcse):
    counts = np.full(3, 1000)
    used = np.where(np.isnan(value), 0, counts)
    return Points(np.arange(1.0, 4), np.array(value), np.array(mcse), used, counts, counts < 0)


@pytest.mark.parametrize("until", ["loss=1", "loss<=1"])
@pytest.mark.parametrize("first", [nan, inf])
def test_a_value_with_no_fit_or_an_infinite_loss_does_not_meet_the_target(until, first):
    search = Case(None, until, 1, 3).search()
    assert search.answer(points([first, 0.5, 0.4], [nan, 0.01, 0.01]))[:4] == (2, 2, 2, "found")


def test_a_measure_that_starts_exactly_on_the_target_has_met_it():
    answer = Case(None, "mean=1", 1, 3).search().answer(points([1.0, 2, 3], [0.0, 0, 0]))
    assert answer.status == "met from the start"


@pytest.mark.parametrize("until", ["loss=1", "loss<=1"])
@pytest.mark.parametrize("last", [0.5, 1.5])
def test_an_undecided_low_end_stays_in_the_interval_and_gets_more_replications(until, last):
    search, seen = Case(None, until, 1, 3).search(), points([1.1, 2, last], [0.5, 0.01, 0.01])
    answer = search.answer(seen)
    assert (answer.lower, answer.status) == (1, "stopped at the cap")
    assert 1 in search.next_round(seen)
