"""The finished work of one estimator in one scenario.

Floating-point sums depend on their order, so the order is fixed here. Replications
are tallied in fixed leaves, and two tallies merge only if they are the halves of an
aligned range of twice their size. Whoever does the work, in whatever order and however often, the
same binary tree results; and a range of n replications is held in about log n tallies.
"""

from collections.abc import Mapping
from functools import reduce

from simstudy.measures.results import Results, join
from simstudy.measures.tallier import Tallier
from simstudy.measures.tally import Tally
from simstudy.store.ranges import Range, gaps, union
from simstudy.store.tiling import cuts, tile_at

Piece = Tally | Results


class Ledger:
    """Collects pieces of work. ``leaf`` and ``unit`` are the greatest widths of leaves and slices.

    Where the unit is smaller than a leaf, as for slow estimators, the results wait untallied until
    their leaf is full. Otherwise a run that ends inside a leaf leaves one short tally, which is
    done again if the run is extended.
    """

    def __init__(self, leaf: int, unit: int, null_values: Mapping[str, float]) -> None:
        self._leaf, self._unit, self._null_values = leaf, unit, null_values
        self._nodes: dict[int, Tally] = {}
        self._waiting: list[Results] = []
        self._short: Tally | None = None

    def add(self, piece: Piece, tallier: Tallier | None = None) -> None:
        """Take a piece; whatever of it is here already is ignored."""
        if isinstance(piece, Tally):
            self._add_tally(piece)
            return
        tallier = tallier or Tallier(self._null_values)
        for tile in cuts((piece.start, piece.stop), self._leaf):
            if self._unit >= self._leaf:
                self._add_tally(tallier.tally(piece.cut(*tile)))
                continue
            for gap in gaps(tile, self._covered()):
                self._add_results(piece.cut(*gap), tallier)

    def pieces(self) -> list[Piece]:
        found: list[Piece] = [*self._nodes.values(), *self._waiting, *filter(None, [self._short])]
        return sorted(found, key=lambda piece: piece.start)

    def done(self, goal: int) -> list[Range]:
        """Return the ranges that count towards a run of ``goal`` replications."""
        short = (
            [(self._short.start, self._short.stop)]
            if self._short and self._short.stop == goal
            else []
        )
        return union([*self._covered(), *short])

    @property
    def extent(self) -> int:
        """One more than the highest replication here."""
        return max((piece.stop for piece in self.pieces()), default=0)

    def total(self) -> Tally | None:
        """Merge everything here, in order."""
        tallier = Tallier(self._null_values)
        tallies = [p if isinstance(p, Tally) else tallier.tally(p) for p in self.pieces()]
        return reduce(Tally.merge, tallies) if tallies else None

    def _covered(self) -> list[Range]:
        pieces: list[Piece] = [*self._waiting, *self._nodes.values()]
        return [(piece.start, piece.stop) for piece in pieces]

    def _add_results(self, new: Results, tallier: Tallier) -> None:
        leaf = new.start // self._leaf
        before = [p for p in self._waiting if p.stop == new.start and p.start // self._leaf == leaf]
        after = [p for p in self._waiting if p.start == new.stop and p.start // self._leaf == leaf]
        joined = join([*before, new, *after])
        # Tables and full arrays are summed differently, so only one of the forms may wait here.
        outcomes = {name: outcome.expanded() for name, outcome in joined.outcomes.items()}
        joined = Results(joined.start, joined.stop, outcomes, joined.events)
        self._waiting = [p for p in self._waiting if not joined.start <= p.start < joined.stop]
        if joined.stop - joined.start == self._leaf:
            self._add_tally(tallier.tally(joined))
        else:
            self._waiting.append(joined)

    def _add_tally(self, new: Tally) -> None:
        if any(old.start <= new.start and new.stop <= old.stop for old in self._nodes.values()):
            return
        if tile_at(new.stop, self._leaf)[0] != new.stop:
            if not self._short or self._short.stop < new.stop:
                self._short = new
            return
        inside = range(new.start, new.stop)
        self._nodes = {start: old for start, old in self._nodes.items() if start not in inside}
        self._waiting = [part for part in self._waiting if part.start not in inside]
        if self._short and self._short.start in inside:
            self._short = None
        while True:
            width = new.stop - new.start
            sibling = self._nodes.get(new.start ^ width)
            if sibling is None or sibling.stop - sibling.start != width:
                break
            del self._nodes[sibling.start]
            new = sibling.merge(new) if sibling.start < new.start else new.merge(sibling)
        self._nodes[new.start] = new
