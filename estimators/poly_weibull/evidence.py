"""The marginal likelihood of the shapes, and the search for its maximum."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from simstudy.contract import Floats, Ints, Mask

from .mixture import Mixture, posterior_size
from .sample import Sample, chunks
from .scale_law import match_moments
from .search import Maxima, maximise

#: Number of risks -> points along each log shape in the scan for starts.
GRID_POINTS = {1: 16, 2: 12, 3: 7, 4: 5}
_STARTS = 4
_DIFFERENCE = 5e-4


@dataclass(frozen=True)
class Evidence:
    """The log marginal likelihood as a function of the log shapes, with theta's moments held."""

    sample: Sample
    mean: Floats
    sd: Floats

    def posterior(self, sample: Sample, log_shape: Floats) -> Mixture:
        """Return the posteriors of ``sample`` at log shapes of shape (R, m)."""
        shape = np.exp(log_shape)
        a, log_b = np.empty_like(shape), np.empty_like(shape)
        for j, column in enumerate(shape.T):
            # Grids and difference stencils repeat each shape many times.
            distinct, which = np.unique(column, return_inverse=True)
            solved = match_moments(self.mean[j], self.sd[j], distinct)
            a[:, j], log_b[:, j] = (values[which] for values in solved)
        return Mixture.of_weibull(sample, shape, a, log_b)

    def value(self, log_shape: Floats, rows: Ints) -> Floats:
        """Evaluate at one point for each of ``rows``."""
        parts = chunks(len(rows), posterior_size(self.sample, len(self.mean)))
        posteriors = (self.posterior(self.sample.take(rows[k]), log_shape[k]) for k in parts)
        return np.concatenate([posterior.log_evidence for posterior in posteriors])

    def around(self, centres: Floats, offsets: Floats, rows: Ints) -> Floats:
        """Evaluate at each row's centre plus each offset; shape (rows, offsets)."""
        points = (centres[:, None, :] + offsets).reshape(-1, len(self.mean))
        return self.value(points, rows.repeat(len(offsets))).reshape(len(rows), -1)

    def evaluate(self, log_shape: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the value, with derivatives by central differences along axes and diagonals."""
        risks = len(self.mean)
        axes, pairs = np.eye(risks), list(combinations(range(risks), 2))
        steps = _DIFFERENCE * np.array([*axes, *(axes[j] + axes[k] for j, k in pairs)])
        values = self.around(log_shape, np.vstack([steps, -steps, np.zeros(risks)]), rows)
        up, down = np.split(values[:, :-1] - values[:, -1:], 2, axis=1)
        second = (up + down) / _DIFFERENCE**2
        hessian = second[:, :risks, None] * axes
        for both, (j, k) in zip(second.T[risks:], pairs, strict=True):
            hessian[:, j, k] = hessian[:, k, j] = (both - second[:, j] - second[:, k]) / 2
        return values[:, -1], (up - down)[:, :risks] / (2 * _DIFFERENCE), hessian

    def maximum(self, bounds: tuple[float, float]) -> Maxima:
        """Scan a grid, climb from its best points, and keep each row's highest end."""
        risks, rows = len(self.mean), np.arange(len(self.sample.failures))
        low, high = (np.full(risks, bound) for bound in np.log(bounds))
        points = GRID_POINTS[risks]
        axis = np.linspace(low[0], high[0], 2 * points + 1)[1::2]
        grid = np.array(list(product(axis, repeat=risks)))
        scan = self.around(np.zeros((len(rows), risks)), grid, rows)
        # The grid's own peaks come first, as they lie on different hills.
        order = np.lexsort((-scan, ~_peaks(scan, (points,) * risks)), axis=1)
        owner = rows.repeat(_STARTS)
        ends = maximise(
            lambda x, which: self.evaluate(x, owner[which]),
            grid[order[:, :_STARTS].ravel()],
            low,
            high,
            longest_step=np.ones((len(owner), risks)),
        )
        heights = np.where(ends.converged, ends.value, -np.inf).reshape(-1, _STARTS)
        return ends.take(_STARTS * rows + heights.argmax(axis=1))


def _peaks(scan: Floats, grid_shape: tuple[int, ...]) -> Mask:
    """Mark the grid points that no neighbour along an axis exceeds."""
    values = scan.reshape(-1, *grid_shape)
    peaks = np.ones(values.shape, dtype=bool)
    for axis in range(1, values.ndim):
        peaks &= np.diff(values, axis=axis, prepend=-np.inf) >= 0
        peaks &= np.diff(values, axis=axis, append=-np.inf) <= 0
    return peaks.reshape(scan.shape)
