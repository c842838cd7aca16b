from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from simstudy.engine.replication import ranges
from simstudy.engine.replication.tally_tree import TallyTree
from simstudy.engine.store.checkpoints import decode, encode
from simstudy.measures.results import Event, Outcome, Results
from simstudy.measures.tallier import Criteria

N = 203
RNG = np.random.default_rng(1)
ESTIMATE = np.where(RNG.random(N) < 0.1, np.nan, RNG.normal(size=N))
OUTCOME = Outcome(0.3, ESTIMATE, RNG.random(N), ESTIMATE - 1, ESTIMATE + 1, RNG.normal(size=N))
ALL = Results(0, N, {"x": OUTCOME}, {Event("", "warning", "odd"): np.arange(1, N, 14)})


def bits(tree):
    header, values = encode(tree.total())
    return header, values.tobytes()


def filled(parts, unit):
    """Pass each part through a tree of its own and through its stored form, as a run does."""
    tree = TallyTree(8, unit, Criteria(0.95, {"x": 0.0}))
    for part in parts:
        workers = TallyTree(8, unit, Criteria(0.95, {"x": 0.0}))
        workers.add(ALL.cut(*part))
        for part in workers.parts():
            tree.add(decode(part.start, part.stop, *encode(part)))
    return tree


@given(st.data(), st.sampled_from([1, 8]))
def test_any_division_order_and_repetition_gives_the_same_bits(data, unit):
    cuts = st.sets(st.integers(1, N // unit - 1).map(lambda at: at * unit), max_size=12)
    parts = list(pairwise([0, *sorted(data.draw(cuts)), N]))
    earlier_run = list(pairwise([0, *sorted(data.draw(cuts)), N - 2]))[:3]
    tree = filled(data.draw(st.permutations(parts + earlier_run)), unit)
    assert tree.done(N) == [(0, N)]
    assert bits(tree) == bits(filled([(0, N)], unit))
    assert [part.stop for part in tree.parts()] == [8, 16, 32, 64, 128, 192, 200, 203]


def test_a_short_tally_counts_only_for_its_own_goal():
    tree = filled([(0, 21)], unit=8)
    assert (tree.done(21), tree.done(30)) == ([(0, 21)], [(0, 16)])
    assert filled([(0, 21)], unit=1).done(30) == [(0, 21)]


RANGES = st.tuples(st.integers(0, 30), st.integers(0, 30)).map(sorted).map(tuple)


@given(RANGES, st.lists(RANGES))
def test_gaps_are_the_set_difference(within, covered):
    expected = set(range(*within)).difference(*(range(*each) for each in covered))
    assert [at for gap in ranges.gaps(within, covered) for at in range(*gap)] == sorted(expected)
