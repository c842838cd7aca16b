"""Quantities of a system whose cumulative hazard is the sum of its causes', with gradients."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.compiler import loading
from simstudy.models.compiler.interface import LawKernel
from simstudy.models.model import Cause
from simstudy.models.papers.power_law import NEVER
from simstudy.models.parameters import to_bounded

#: Survival must fall as a higher power of time than this, for the mean to be finite.
LEAST_TAIL_INDEX = 1 + 1e-9
_EARLIEST, _LATEST = 1e-300, 1e300  # about the range of floats
_COSTS_OF_REPAIRS = np.logspace(-6, 9, 31)  # in a period, in units of a replacement's cost
_BRACKET_MARGIN = 0.01  # so that rounding cannot put a root outside its bracket
_ROOT_TOLERANCE = 1e-14  # as a share of the bracket in log t: near rounding
#: Up to this H, 1 - F is right to 1e-10. Beyond it, its digits are tested over a small rise of H.
_NOISELESS, _TEST_RISE = 12.0, 1e-3
_NOISE, _LEAST_NOISE = 1e-7, 1e-13  # allowed in that rise; and as a share of H, from rounding
_TESTED_LEVELS = (25, 40, 100, 700)  # of H, before a mean is integrated so far

NO_DIGITS = (
    "this cannot be computed, as the formula has no digits left so far in its tail: "
    "type the law by its survival function or its density"
)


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

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """The times between which the first failure can happen; each of shape (n,)."""
        each = [c.law.limits(to_bounded(c.of(self.u), c.law.bounds)) for c in self.causes]
        start, end = np.min(each, axis=0)
        return start, end

    @property
    def has_ends(self) -> tuple[bool, bool]:
        """Whether those are finite."""
        starts, ends = zip(*(cause.law.has_ends for cause in self.causes), strict=True)
        return all(starts), any(ends)

    @property
    def discrete(self) -> bool:
        """Whether the times are whole. There is then one cause."""
        return self.causes[0].law.discrete

    @property
    def is_positive(self) -> bool:
        """Whether every time is above 0."""
        return all(cause.law.is_positive for cause in self.causes)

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
        return np.array([c.law.inverse_at(targets, c.of(self.u)) for c in self.causes])

    def marks(self, levels: ArrayLike) -> Floats:
        """Return those times in order, inside the support, until a cause is at the last level."""
        start, end = self.limits
        earliest = np.maximum(np.nextafter(start, end), np.maximum(start + _EARLIEST, -_LATEST))
        latest = np.minimum(np.nextafter(end, start), _LATEST)
        times = np.clip(self.times(levels), earliest[:, None], latest[:, None])
        last = times[:, :, -1:].min(axis=0)
        return np.sort(np.minimum(np.hstack(list(times)), last), axis=1)

    @property
    def has_kinks(self) -> bool:
        """Whether a formula has abs, min or max in it."""
        return any(cause.law.tree.kinks for cause in self.causes)

    @property
    def may_lose_digits(self) -> bool:
        """Whether survival may be a difference of numbers near 1, as in any typed closed form."""
        laws = [cause.law for cause in self.causes if not cause.law.is_built_in]
        return any(law.kind in ("survival", "cdf", "cumulative_hazard") for law in laws)

    def is_resolved(self, t: ArrayLike) -> Mask:
        """Tell where H rises about t as its slope says, and so is no rounding noise."""
        plain = self.values_at()
        rate = plain.hazard(t)[0]
        column = -1, *[1] * (rate.ndim - 1)
        step = np.fmin(
            _TEST_RISE / rate, _TEST_RISE * np.subtract(t, self.limits[0].reshape(column))
        )
        before, after = t - step, t + step
        low, high = plain.cumulative(before)[0], plain.cumulative(after)[0]
        allowed = _NOISE + _LEAST_NOISE * (high + rate * np.abs(t))
        return np.asarray(
            (high < _NOISELESS) | (np.abs(high - low - rate * (after - before)) < allowed)
        )

    def has_noisy_tail(self) -> Mask:
        """Tell where the formula runs out of digits before its tail has been integrated."""
        if not self.may_lose_digits or self.has_ends[1] or self.discrete:
            return np.zeros(len(self.u), dtype=bool)
        marks = np.minimum(self.times(_TESTED_LEVELS).min(axis=0), _LATEST)
        return np.asarray(~self.is_resolved(marks).all(axis=1))

    def noise_at(self, t: ArrayLike) -> dict[str, Mask]:
        """Return the note for the points whose formula has no digits left at a time."""
        if not self.may_lose_digits:
            return {}
        if self.discrete:
            (cause,) = self.causes
            return replace(self, causes=(replace(cause, law=cause.law.continuous),)).noise_at(t)
        inside = np.less(t, self.limits[1]) & ~np.isnan(self.u).any(axis=1)
        return {NO_DIGITS: inside & ~self.is_resolved(t)}

    def take(self, rows: Ints | slice) -> "SeriesSystem":
        """Return the system at some of its points."""
        return replace(self, u=self.u[rows])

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
    cumulative = system.cumulative(math.floor(t) if system.discrete else t)
    survival = np.exp(-cumulative[0])
    return derived(survival, np.where(survival == 0, 0, -survival * cumulative[1:]))


def hazard(system: SeriesSystem, t: float) -> Derived:
    """Return the hazard or intensity. For a discrete law it is P(T = t) / P(T >= t)."""
    terms = _rate(system, t)
    return derived(terms[0], terms[1:], system.noise_at(t))


def mtbf(system: SeriesSystem, t: float) -> Derived:
    """Return the reciprocal of the intensity."""
    terms = _rate(system, t)
    reason = "the intensity is 0 at that time, so the MTBF is infinite"
    return derived(
        1 / terms[0], -terms[1:] / terms[0] / terms[0], {reason: terms[0] == 0} | system.noise_at(t)
    )


def _rate(system: SeriesSystem, t: float) -> Floats:
    terms = system.hazard(t)
    if system.discrete:  # Its h is the odds of failing at t.
        odds = terms[0].copy()
        terms[0] = 1 / (1 + 1 / odds)
        terms[1:] = np.where(odds == np.inf, 0, terms[1:] / (1 + odds) ** 2)
    return terms


def quantile(system: SeriesSystem, probability: float) -> Derived:
    """Return the time by which the first failure has that probability."""
    level = -math.log1p(-probability)
    if len(system.causes) == 1:
        t = system.times(level)[0, :, 0]
    else:  # By then no cause has passed the level, and one has reached its share of it.
        levels = (1 - _BRACKET_MARGIN) * level / len(system.causes), (1 + _BRACKET_MARGIN) * level
        earliest = _EARLIEST if system.is_positive else -_LATEST
        low, high = np.clip(system.times(levels).min(axis=0).T, earliest, _LATEST)
        t = _root(lambda part, at: part.cumulative(at)[0] - level, system, low, high)
        t[system.values_at().cumulative(high)[0] < level] = np.inf
    slopes = -system.cumulative(t)[1:] / system.values_at().hazard(t) if system.order else ()
    if system.discrete:  # It moves only by jumps.
        slopes = np.zeros_like(slopes)
    notes = {"a failure never becomes that probable": t == np.inf}
    return derived(t, slopes, notes | (system.noise_at(t) if level > _NOISELESS else {}))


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
    return derived(t, slopes, {NEVER: never})


def exponential_nodes() -> tuple[Floats, Floats]:
    """Return nodes and weights for a mean over a standard exponential (Takahasi and Mori, 1974)."""
    step = 1 / 16
    s = np.arange(-56, 104) * step
    nodes = np.exp(s - np.exp(-s))
    return nodes, step * nodes * (1 + np.exp(-s)) * np.exp(-nodes)


def _root(
    function: Callable[[SeriesSystem, Floats], Floats],
    system: SeriesSystem,
    low: Floats,
    high: Floats,
) -> Floats:
    """Return each point's time between two at which a function is 0, or NaN."""
    from scipy.optimize.elementwise import find_root

    def time(share: Floats, rows: Ints | slice) -> Floats:
        if system.is_positive:
            return np.asarray(low[rows] * np.exp(share * (np.log(high[rows]) - np.log(low[rows]))))
        return np.asarray(low[rows] + share * (high[rows] - low[rows]))

    def of_share(share: Floats, rows: Floats) -> Floats:
        chosen = rows.astype(np.int64)
        return function(system.values_at(chosen), time(share, chosen))

    rows = np.arange(len(low), dtype=float)
    found = find_root(
        of_share,
        (np.zeros_like(rows), np.ones_like(rows)),
        args=(rows,),
        tolerances={"xatol": _ROOT_TOLERANCE},
    )
    return np.where(found.success, time(found.x, slice(None)), np.nan)


def derived(value: Floats, slopes: ArrayLike, notes: Mapping[str, Mask] | None = None) -> Derived:
    """Return values (n,) with their slopes (P, n). They are NaN wherever a note applies."""
    gradient = np.asarray(slopes)
    for mask in (notes or {}).values():
        value = np.where(mask, np.nan, value)
    if not len(gradient):
        return Derived(value, None, notes or {})
    return Derived(value, np.where(np.isnan(value), np.nan, gradient).T, notes or {})
