"""Sums over the rows of data sets of any length, in bounded memory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from simstudy.contract import Floats, Ints, Mask

#: A long data set is summed in pieces of this many rows, whatever else is in the batch.
_PIECE = 512


@dataclass(frozen=True)
class Rows:
    """Some rows of each data set, numbered through: those of data set r start at ``first[r]``."""

    first: Ints
    count: Ints

    @classmethod
    def where(cls, chosen: Mask) -> Self:
        """Number the chosen rows (R, rows) in the order in which ``column[chosen]`` lists them."""
        count = chosen.sum(axis=1)
        return cls(np.cumsum(count) - count, count)

    def sums(
        self, term: Callable[[Ints, Floats], Floats], u: Floats, sets: Ints, entries: int, cost: int
    ) -> Floats:
        """Sum ``term(rows, u)``, a jet for each row, over each point's data set.

        The result has the shape (entries, n). A row takes ``cost`` times the memory of its jet.
        """
        count, result = self.count[sets], np.zeros((entries, len(sets)))
        point, offset = _spread(-(-count // _PIECE))
        offset *= _PIECE
        first, length = self.first[sets][point] + offset, np.minimum(count[point] - offset, _PIECE)
        ends = np.cumsum(length)
        at_once = max(_PIECE, 2**16 // (entries * cost))
        cuts = np.flatnonzero(np.diff(ends // at_once, prepend=-1))
        pieces = np.empty((entries, len(point)))
        for part in map(slice, cuts, [*cuts[1:], None]):
            own = length[part]
            starts = np.cumsum(own) - own
            rows = np.arange(own.sum()) + (first[part] - starts).repeat(own)
            terms = term(rows, u.T[:, point[part]].repeat(own, axis=1).T)
            pieces[:, part] = np.add.reduceat(terms, starts, axis=1)
        if len(point):
            result[:, count > 0] = np.add.reduceat(pieces, np.flatnonzero(offset == 0), axis=1)
        return result


def _spread(counts: Ints) -> tuple[Ints, Ints]:
    """Repeat each position by its count, and number the repeats.

    >>> [part.tolist() for part in _spread(np.array([2, 0, 1]))]
    [[0, 0, 2], [0, 1, 0]]
    """
    owners = np.arange(len(counts)).repeat(counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
