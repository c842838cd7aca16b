"""Failure counts: their laws as tables, and their allocation to systems when somebody asks."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import betainc

from simstudy.contract import Floats, Ints

#: A law that needs more terms than this is not a short sum.
MAX_TERMS = 200_000
_BINS = 4096  # a power of two, so that random bits choose a bin
_LARGEST_TABLED_MEAN = 10_000  # above it, NumPy draws the counts
#: Probabilities that a table may leave off: of a term of a convolution, and of a whole tail.
_NEGLIGIBLE_TERM = 1e-30
_NEGLIGIBLE_TAIL = 1e-20

#: Counts that an `Allocation` draws from one random stream. The draws depend on it.
_COUNTS_PER_STREAM = 2**12


@dataclass(frozen=True, eq=False)
class CountLaw:
    """The probabilities of consecutive counts, with negligible tails left off.

    Attributes
    ----------
    least
        The smallest count that is possible at all, which may lie in the tail left off.
    """

    values: Ints
    probabilities: Floats
    least: int

    def __add__(self, other: "CountLaw") -> "CountLaw":
        """Return the law of the sum of two independent counts."""
        probabilities = np.convolve(self.probabilities, other.probabilities)
        values = self.values[0] + other.values[0] + np.arange(len(probabilities))
        kept = probabilities > _NEGLIGIBLE_TERM
        return CountLaw(values[kept], probabilities[kept], self.least + other.least)

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        """Invert the distribution function by a guide table (Chen and Asau, 1974).

        A uniform number's leading bits nearly always settle the count, so the rest are drawn only
        if needed.
        """
        cumulative, guide = self._guide
        words = rng.integers(2**64, size=-(-size // 4), dtype=np.uint64)
        bins = words.view(np.uint16)[:size] & np.uint16(_BINS - 1)
        counts = guide.take(bins, mode="clip")
        unsure = np.flatnonzero(counts < 0)
        uniform = (bins[unsure] + rng.random(len(unsure))) / _BINS  # may round up to 1
        counts[unsure] = self.values.take(cumulative.searchsorted(uniform, "right"), mode="clip")
        return counts

    @cached_property
    def _guide(self) -> tuple[Floats, Ints]:
        """The distribution function, and the count in each bin of [0, 1); -1 if it has several."""
        cumulative = np.cumsum(self.probabilities)
        cumulative /= cumulative[-1]
        edges = np.arange(_BINS + 1) / _BINS
        first = cumulative.searchsorted(edges[:-1], side="right")
        last = cumulative.searchsorted(edges[1:], side="left")
        return cumulative, np.where(first == last, self.values[first], -1)


def draw_poisson(rng: np.random.Generator, mean: float, least: int, size: int) -> Ints:
    """Draw Poisson counts given that they are at least ``least``."""
    if mean > _LARGEST_TABLED_MEAN and least < mean - _tail_width(mean):
        return rng.poisson(mean, size)  # the condition fails with probability below 1e-23
    return poisson(mean, least).draw(rng, size)


@lru_cache(maxsize=1024)
def poisson(mean: float, least: int = 0) -> CountLaw:
    """Return the Poisson law given a count of at least ``least``.

    >>> law = poisson(2.75, least=2)
    >>> round(float(law.values @ law.probabilities) / 2.75, 4)
    1.2312
    """
    start = max(least, int(mean - _tail_width(mean)))
    values = np.arange(start, int(max(least, mean) + _tail_width(mean)))
    return _from_ratios(values, np.log(mean) - np.log(values[1:]), least)


def negative_binomial(mean: float, size: float) -> CountLaw | None:
    """Return the law of variance mean + mean^2 / size, or None if it has too many terms."""
    odds = mean / (mean + size)
    stop = mean + _tail_width(mean)
    while stop <= MAX_TERMS and betainc(stop, size, odds) > _NEGLIGIBLE_TAIL:  # P(count >= stop)
        stop *= 1.25
    if stop > MAX_TERMS:
        return None
    values = np.arange(int(stop))
    return _from_ratios(values, np.log(odds * (values[:-1] + size) / values[1:]), 0)


def _tail_width(mean: float) -> float:
    """Return the distance from its mean beyond which a Poisson law is negligible."""
    return float(10 * np.sqrt(mean) + 40)


def _from_ratios(values: Ints, log_ratios: Floats, least: int) -> CountLaw:
    # Ratios of neighbouring terms stay accurate far out in a tail, where the terms underflow.
    logs = np.concatenate([[0.0], np.cumsum(log_ratios)])
    weights = np.exp(logs - logs.max())
    return CountLaw(values, weights / weights.sum(), least)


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
