"""The finished work of one estimator in one scenario.

Floating-point sums depend on their order, so the order is fixed here. Replications are tallied in
fixed blocks, and two tallies merge only if they are the halves of an aligned range of twice their
size. Whoever does the work, in whatever order and however often, the same binary tree results; and
a range of n replications is held in about 2 log n tallies.

The first block's tally merges with none, so that tallies of every size stay, and `verify` can make
small ones again. The total merges them from the left, which is the order of the tree.
"""

from collections.abc import Callable
from functools import reduce

from simstudy.engine.replication.ranges import Range, block_at, cuts, gaps, union
from simstudy.measures.results import Results, join
from simstudy.measures.tallier import Criteria, Tallier
from simstudy.measures.tally import Tally

Part = Tally | Results
_AT_ONCE = 1 << 16  # replications that are read back together, which bounds the memory


class TallyTree:
    """Collects results and tallies, in any order.

    Where an estimator's slices are narrower than ``tally_size``, as slow ones' are, its results
    wait untallied until their block is full. Otherwise a run that ends inside a block leaves one
    short tally, which is done again if the run is extended.
    """

    def __init__(self, tally_size: int, slice_size: int, criteria: Criteria) -> None:
        self._width, self._criteria = tally_size, criteria
        self._results_wait = slice_size < tally_size
        self._nodes: dict[int, Tally] = {}  # by their first replication
        self._waiting: list[Results] = []
        self._short: Tally | None = None

    def add(self, part: Part, tallier: Tallier | None = None) -> None:
        """Take some work; whatever of it is here already is ignored."""
        if isinstance(part, Tally):
            self._add_tally(part)
            return
        tallier = tallier or Tallier(self._criteria)
        for block in cuts((part.start, part.stop), self._width):
            if self._results_wait:
                for gap in gaps(block, self._covered()):
                    self._add_results(part.cut(*gap), tallier)
            else:
                self._add_tally(tallier.tally(part.cut(*block)))

    def parts(self) -> list[Part]:
        """Return all that is here, in order."""
        found: list[Part] = [*self._nodes.values(), *self._waiting, *filter(None, [self._short])]
        return sorted(found, key=lambda part: part.start)

    def done(self, goal: int) -> list[Range]:
        """Return the ranges that count towards a run of ``goal`` replications."""
        covered = self._covered()
        if self._short and self._short.stop == goal:
            covered.append((self._short.start, goal))
        return union(covered)

    @property
    def extent(self) -> int:
        """One more than the highest replication here."""
        return max((part.stop for part in self.parts()), default=0)

    def total(self) -> Tally | None:
        """Merge everything here, in order."""
        tallier = Tallier(self._criteria)
        tallies = [p if isinstance(p, Tally) else tallier.tally(p) for p in self.parts()]
        return reduce(Tally.merge, tallies) if tallies else None

    def _covered(self) -> list[Range]:
        parts: list[Part] = [*self._waiting, *self._nodes.values()]
        return [(part.start, part.stop) for part in parts]

    def _add_results(self, new: Results, tallier: Tallier) -> None:
        block = new.start // self._width
        same_block = [part for part in self._waiting if part.start // self._width == block]
        before = [part for part in same_block if part.stop == new.start]
        after = [part for part in same_block if part.start == new.stop]
        joined = join([*before, new, *after])
        # Tables and full arrays are summed differently, so only one of the forms may wait here.
        outcomes = {name: outcome.expanded() for name, outcome in joined.outcomes.items()}
        joined = Results(joined.start, joined.stop, outcomes, joined.events)
        self._waiting = [p for p in self._waiting if not joined.start <= p.start < joined.stop]
        if joined.stop - joined.start == self._width:
            self._add_tally(tallier.tally(joined))
        else:
            self._waiting.append(joined)

    def _add_tally(self, new: Tally) -> None:
        if any(old.start <= new.start and new.stop <= old.stop for old in self._nodes.values()):
            return
        ends_inside_a_block = block_at(new.stop, self._width)[0] != new.stop
        if ends_inside_a_block:
            if not self._short or self._short.stop < new.stop:
                self._short = new
            return
        inside = range(new.start, new.stop)
        self._nodes = {start: old for start, old in self._nodes.items() if start not in inside}
        self._waiting = [part for part in self._waiting if part.start not in inside]
        if self._short and self._short.start in inside:
            self._short = None
        while sibling := self._take_sibling(new):
            new = sibling.merge(new) if sibling.start < new.start else new.merge(sibling)
        self._nodes[new.start] = new

    def _take_sibling(self, node: Tally) -> Tally | None:
        """Remove and return the other half of the aligned range of twice a node's width."""
        width = node.stop - node.start
        if node.start in (0, width):
            return None
        other = self._nodes.get(node.start ^ width)
        return self._nodes.pop(other.start) if other and other.stop - other.start == width else None


def reassessed(
    part: Part, assessed: Callable[[Range], Results], tally_size: int, criteria: Criteria
) -> Part:
    """Return a part as a run with these criteria would have made it.

    ``assessed`` gives a range's kept results with the new baseline and losses. Kept estimates do
    not say why a fit failed, nor what was never chosen, so that is taken from the old part.
    """
    if isinstance(part, Results):
        found = assessed((part.start, part.stop)).outcomes
        outcomes = {
            name: found[name] if name in found and not old.labels else old
            for name, old in part.outcomes.items()
        }
        return Results(part.start, part.stop, outcomes, part.events)
    tree = TallyTree(tally_size, tally_size, criteria)
    for within in cuts((part.start, part.stop), max(tally_size, _AT_ONCE)):
        tree.add(assessed(within))
    fresh = reduce(Tally.merge, [each for each in tree.parts() if isinstance(each, Tally)])
    parameters = {
        name: fresh.parameters.get(name, old)._replace(choices=old.choices)
        for name, old in part.parameters.items()
    }
    return part._replace(parameters=parameters)
