"""Share pooled counts among the systems, only when somebody asks."""

from dataclasses import dataclass, field, replace

import numpy as np

from simstudy.contract import Floats, Ints

_COUNTS_PER_STREAM = 2**12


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
        runs, within = np.divmod(rows, self._length)
        order = np.argsort(runs, kind="stable")
        distinct, starts = np.unique(runs[order], return_index=True)
        for run, wanted in zip(distinct.tolist(), np.split(order, starts)[1:], strict=True):
            drawn[wanted] = self._draw(run)[within[wanted]]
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
        return drawn
