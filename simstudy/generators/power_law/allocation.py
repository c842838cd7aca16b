"""Share pooled counts among the systems, only when somebody asks."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from simstudy.contract import Floats, Ints

_COUNTS_PER_STREAM = 2**12
#: NumPy draws so many counts in about the time that compiled code takes to load.
_BEFORE_COMPILING = 10**7
#: With more failures than this, for each system or in all, that code is too often unsure.
_LARGEST_MEAN, _LARGEST_TOTAL = 60, 10**6


@dataclass(frozen=True, eq=False)
class Allocation:
    """A (replications, systems, causes) array of counts that is drawn on conversion.

    Every short run of rows has its own stream. So a row is the same in whichever slice it is
    drawn, and asking for one row does not cost a whole block.

    Attributes
    ----------
    counts : (block, causes)
        The pooled counts.
    exposure : (systems, causes)
        Proportional to the counts that systems of frailty 1 expect.
    frailties : (block, systems) or None
    rows
        The rows of the block that this array stands for; all by default.
    latest
        The run drawn last, shared among slices, since data sets are asked for row after row.
    """

    drawn_slowly: ClassVar[int] = 0  # by this process; it bears on the speed alone

    counts: Ints
    exposure: Floats
    frailties: Floats | None
    seed: int
    rows: Ints | None = None
    latest: dict[int, Ints] = field(default_factory=dict)

    def __getitem__(self, rows: slice | Ints) -> "Allocation":
        return replace(self, rows=self._rows()[rows])

    def __array__(self, dtype: object = None, copy: object = None) -> Ints:
        rows = self._rows()
        # The systems lie last in memory, as they are drawn and as estimators sum over them.
        drawn = np.empty((len(rows), *self.exposure.T.shape), dtype=np.int64)
        missing = np.arange(len(rows))
        if self._repays_compiling(rows):
            missing = self._draw_side_by_side(int(rows[0]), drawn)
        runs, within = np.divmod(rows[missing], self._length)
        order = np.argsort(runs, kind="stable")
        distinct, starts = np.unique(runs[order], return_index=True)
        for run, wanted in zip(distinct.tolist(), np.split(order, starts)[1:], strict=True):
            drawn[missing[wanted]] = self._draw(run)[within[wanted]]
        return drawn.transpose(0, 2, 1)

    @property
    def _length(self) -> int:
        return max(1, _COUNTS_PER_STREAM // self.exposure.size)

    def _rows(self) -> Ints:
        return np.arange(len(self.counts)) if self.rows is None else self.rows

    def _weights(self, rows: slice) -> Floats:
        """Return what broadcasts to (rows, causes, systems)."""
        weights = self.exposure.T[None]
        if (weights == 1).all():  # Other sums would change their order, and so their last bit.
            weights = weights[:, :1]
        if self.frailties is None:
            return weights
        return np.asarray(weights * self.frailties[rows, None, :] + np.finfo(float).tiny)

    def _draw(self, run: int) -> Ints:
        if (drawn := self.latest.get(run)) is not None:
            return drawn
        rows = slice(run * self._length, (run + 1) * self._length)
        weights = self._weights(rows)
        shares = weights / weights.sum(axis=-1, keepdims=True)
        drawn = np.random.default_rng([self.seed, run]).multinomial(self.counts[rows], shares)
        self.latest.clear()
        self.latest[run] = drawn
        Allocation.drawn_slowly += drawn.size
        return drawn

    def _repays_compiling(self, rows: Ints) -> bool:
        """Tell whether the rows are many runs on end, of small counts, in a long study."""
        if Allocation.drawn_slowly < _BEFORE_COMPILING or len(rows) < 8 * self._length:
            return False
        most = min(_LARGEST_MEAN * len(self.exposure), _LARGEST_TOTAL)
        return bool(np.all(np.diff(rows) == 1) and self.counts[rows[0] : rows[-1] + 1].max() < most)

    def _draw_side_by_side(self, start: int, out: Ints) -> Ints:
        """Fill in the rows from ``start``. Return the places that are left to NumPy."""
        from simstudy.generators.power_law.multinomial import draw, follows_numpy

        if not follows_numpy():
            return np.arange(len(out))
        length = self._length
        skipped = -start % length  # the end of a run that began earlier
        rows = slice(start + skipped, start + len(out))
        seeds = [[self.seed, row // length] for row in range(rows.start, rows.stop, length)]
        sure = draw(seeds, length, self.counts[rows], self._weights(rows), out[skipped:])
        unsure = np.repeat(~sure, length)[: len(out) - skipped]
        return np.flatnonzero(np.r_[np.full(skipped, True), unsure])
