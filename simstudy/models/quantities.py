"""Quantities of a system whose cumulative hazard is the sum of its causes', with gradients."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.compiler import loading
from simstudy.models.compiler.interface import LawKernel
from simstudy.models.model import Cause
from simstudy.models.papers.power_law import NEVER
from simstudy.models.parameters import Range, to_bounded, to_unbounded

#: Survival must fall as a higher power of time than this, for the mean to be finite.
LEAST_TAIL_INDEX = 1 + 1e-9
_EARLIEST, _LATEST = 1e-300, 1e300  # about the range of floats
# Between the times at which each cause's H has these values, survival is smooth in log t.
_LEVELS = (1e-13, 1e-9, 1e-6, 1e-4, 1e-3, 0.01, 0.05, 0.2, 0.5, 1, 2, 3.5, 6, 10, 16, 25, 40, 64)
_LEVELS_OF_MEAN = np.array([*_LEVELS, 100, 160, 260, 420, 700])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_COSTS_OF_REPAIRS = np.logspace(-6, 9, 31)  # in a period, in units of a replacement's cost
_MARKS_AT_ONCE = 4096  # so that their nodes stay in the processor's cache
_BRACKET_MARGIN = 0.01  # so that rounding cannot put a root outside its bracket
_ROOT_TOLERANCE = 1e-14  # as a share of the bracket in log t: near rounding


@dataclass(frozen=True)
class Derived:
    """A quantity at n points: values (n,), and gradients (n, P) in the unbounded parameters.

    The value is NaN where the quantity does not exist, and ``notes`` maps each reason to its mask.
    """

    value: Floats
    gradient: Floats | None = None
    notes: Mapping[str, Mask] = field(default_factory=dict)


@dataclass(frozen=True)
class SeriesSystem:
    """Causes at n points ``u`` of shape (n, P); ``order`` is 1 if gradients are wanted.

    A function of time is an array with the value and then any derivatives along its first axis,
    and the points along its second.
    """

    causes: tuple[Cause, ...]
    u: Floats
    order: int

    @property
    def support(self) -> Range:
        """The times at which the first failure can happen."""
        starts, ends = zip(*(cause.law.support for cause in self.causes), strict=True)
        return min(starts), min(ends)

    def cumulative(self, t: ArrayLike) -> Floats:
        """Return H(t)."""
        return self._sum(LawKernel("H", self.order), t, lambda terms: terms)

    def hazard(self, t: ArrayLike, time: bool = False) -> Floats:
        """Return h(t); with ``time``, the last derivative is that in t."""

        def from_log(terms: Floats) -> Floats:
            hazard = np.exp(terms[:1])
            return np.concatenate([hazard, np.where(hazard == 0, 0, hazard * terms[1:])])

        return self._sum(LawKernel("log_h", self.order, time), t, from_log)

    def times(self, levels: ArrayLike) -> Floats:
        """Return when each cause's H reaches each level; shape (causes, n, levels)."""
        targets = np.reshape(levels, (1, -1))
        return np.concatenate(
            [loading.run(c.law, LawKernel("inverse"), targets, c.of(self.u)) for c in self.causes]
        )

    def marks(self, levels: ArrayLike) -> Floats:
        """Return those times in order, inside the support, until a cause is at the last level."""
        start, end = np.nextafter(self.support, self.support[::-1])
        times = np.clip(self.times(levels), max(start, _EARLIEST), min(end, _LATEST))
        last = times[:, :, -1:].min(axis=0)
        return np.sort(np.minimum(np.hstack(list(times)), last), axis=1)

    def values_at(self, rows: Ints | slice = slice(None)) -> "SeriesSystem":
        """Return the system at some of its points, without derivatives."""
        return replace(self, u=self.u[rows], order=0)

    def _sum(self, kernel: LawKernel, t: ArrayLike, form: Callable[[Floats], Floats]) -> Floats:
        total = np.zeros((kernel.outputs(self.u.shape[1]), len(self.u), *np.shape(t)[1:]))
        for cause in self.causes:
            terms = form(loading.run(cause.law, kernel, t, cause.of(self.u)))
            total[0] += terms[0]
            if self.order:
                total[1:][cause.columns] += terms[1 : 1 + len(cause.places)]
            if kernel.time:
                total[-1] += terms[-1]
        return total


def reliability(system: SeriesSystem, t: float) -> Derived:
    """Return the chance of no failure by the time t."""
    cumulative = system.cumulative(t)
    survival = np.exp(-cumulative[0])
    return _derived(survival, np.where(survival == 0, 0, -survival * cumulative[1:]))


def hazard(system: SeriesSystem, t: float) -> Derived:
    """Return the hazard or intensity."""
    terms = system.hazard(t)
    return _derived(terms[0], terms[1:])


def mtbf(system: SeriesSystem, t: float) -> Derived:
    """Return the reciprocal of the intensity."""
    terms = system.hazard(t)
    reason = "the intensity is 0 at that time, so the MTBF is infinite"
    return _derived(1 / terms[0], -terms[1:] / terms[0] / terms[0], {reason: terms[0] == 0})


def quantile(system: SeriesSystem, probability: float) -> Derived:
    """Return the time by which the first failure has that probability."""
    level = -math.log1p(-probability)
    if len(system.causes) == 1:
        t = system.times(level)[0, :, 0]
    else:  # By then no cause has passed the level, and one has reached its share of it.
        levels = (1 - _BRACKET_MARGIN) * level / len(system.causes), (1 + _BRACKET_MARGIN) * level
        low, high = np.clip(system.times(levels).min(axis=0).T, _EARLIEST, _LATEST)
        t = _root(lambda part, at: part.cumulative(at)[0] - level, system, low, high)
        t[system.values_at().cumulative(high)[0] < level] = np.inf
    slopes = -system.cumulative(t)[1:] / system.values_at().hazard(t) if system.order else ()
    return _derived(t, slopes, {"a failure never becomes that probable": t == np.inf})


def mean(system: SeriesSystem) -> Derived:
    """Integrate the survival function."""
    marks = system.marks(_LEVELS_OF_MEAN)
    step = max(1, _MARKS_AT_ONCE // marks.shape[1])
    blocks = [slice(start, start + step) for start in range(0, max(len(marks), 1), step)]
    body = np.hstack([_area(replace(system, u=system.u[rows]), marks[rows]) for rows in blocks])
    if system.support[1] < math.inf:
        return _derived(marks[:, 0] + body[0], body[1:])

    # After the last mark, survival is taken to fall as a power of t, whose index is t h(t).
    last = marks[:, -1]
    final, index = system.cumulative(last), last * system.hazard(last)
    tail = np.exp(np.log(last) - final[0]) / (index[0] - 1)
    tail_slopes = np.where(tail == 0, 0, -tail * (final[1:] + index[1:] / (index[0] - 1)))
    infinite = {"the mean is infinite, because the tail is too heavy": index[0] < LEAST_TAIL_INDEX}
    return _derived(marks[:, 0] + body[0] + tail, body[1:] + tail_slopes, infinite)


def replacement_period(system: SeriesSystem, ratio: float) -> Derived:
    """Minimise the cost rate (1 + ratio H(t)) / t. It is level where t h - H = 1 / ratio.

    This is periodic replacement with minimal repair (Barlow and Hunter, 1960).
    """

    def rise(part: SeriesSystem, t: Floats) -> Floats:
        return np.asarray(t * part.hazard(t)[0] - part.cumulative(t)[0] - 1 / ratio)

    plain, everyone = system.values_at(), np.arange(len(system.u))
    grid = system.marks(_COSTS_OF_REPAIRS / ratio)
    slope = rise(plain, grid)
    cost = (1 + ratio * plain.cumulative(grid)[0]) / grid
    dips = (slope[:, :-1] < 0) & (slope[:, 1:] >= 0)
    best = np.where(dips, np.minimum(cost[:, :-1], cost[:, 1:]), np.inf).argmin(axis=1)
    t = _root(rise, system, grid[everyone, best], grid[everyone, best + 1])
    pays = dips.any(axis=1) & ((1 + ratio * plain.cumulative(t)[0]) / t <= cost[:, -1])
    never = ~pays & ~np.isnan(system.u).any(axis=1)
    slopes: Floats | tuple[()] = ()
    if system.order:
        intensity = system.hazard(t, time=True)
        slopes = (system.cumulative(t)[1:] / t - intensity[1:-1]) / intensity[-1]
    return _derived(t, slopes, {NEVER: never})


def exponential_nodes() -> tuple[Floats, Floats]:
    """Return nodes and weights for a mean over a standard exponential (Takahasi and Mori, 1974)."""
    step = 1 / 16
    s = np.arange(-56, 104) * step
    nodes = np.exp(s - np.exp(-s))
    return nodes, step * nodes * (1 + np.exp(-s)) * np.exp(-nodes)


def _area(system: SeriesSystem, marks: Floats) -> Floats:
    """Apply Gauss-Legendre quadrature to the survival function between marks, in unbounded time."""
    start, end = system.support
    edges = to_unbounded(marks[:, :, None], [system.support])
    half = np.diff(edges, axis=1) / 2
    shape = len(marks), (marks.shape[1] - 1) * len(_NODES)
    x = (edges[:, :-1] + half * (1 + _NODES)).reshape(*shape, 1)
    t = to_bounded(x, [system.support])[..., 0]
    jacobian = t - start if end == math.inf else (t - start) * (end - t) / (end - start)
    terms = system.cumulative(t)
    areas = (half * _WEIGHTS).reshape(shape) * jacobian * np.exp(-terms[0])
    terms[0], terms[1:] = areas, np.where(areas == 0, 0, -areas * terms[1:])
    return np.asarray(terms.sum(axis=-1))


def _root(
    function: Callable[[SeriesSystem, Floats], Floats],
    system: SeriesSystem,
    low: Floats,
    high: Floats,
) -> Floats:
    """Return each point's time between two at which a function is 0, or NaN."""
    from scipy.optimize.elementwise import find_root

    def of_share(share: Floats, rows: Floats) -> Floats:
        chosen = rows.astype(np.int64)
        return function(system.values_at(chosen), low[chosen] * np.exp(share * span[chosen]))

    span, rows = np.log(high) - np.log(low), np.arange(len(low), dtype=float)
    found = find_root(
        of_share,
        (np.zeros_like(rows), np.ones_like(rows)),
        args=(rows,),
        tolerances={"xatol": _ROOT_TOLERANCE},
    )
    return np.where(found.success, low * np.exp(found.x * span), np.nan)


def _derived(value: Floats, slopes: ArrayLike, notes: Mapping[str, Mask] | None = None) -> Derived:
    gradient = np.asarray(slopes)
    for mask in (notes or {}).values():
        value = np.where(mask, np.nan, value)
    if not len(gradient):
        return Derived(value, None, notes or {})
    return Derived(value, np.where(np.isnan(value), np.nan, gradient).T, notes or {})
