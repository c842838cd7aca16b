"""Starting values for any law, from two points that its H should pass near.

Nothing says which parameter of a typed formula is a scale, or how it depends on the unit of time,
so a wide search is needed. It is made once for each cell of a grid of such pairs of points, and
cached. A start then costs a look-up, and still depends on its own data set alone.

A law with covariates comes with several typical conditions, and is to pass near the points at all
of them. So a search begins where the covariates have no effect, whatever their units.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations, product

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.law import Law
from simstudy.models.likelihood import Derivatives
from simstudy.models.likelihood.jets import total
from simstudy.models.parameters import POSITIVE, to_bounded, to_unbounded, typical_scales
from simstudy.models.symmetries import symmetries

from .newton import newton_search

# The grid's steps in the log of the points' distance, and in the log slope and the height of the
# line through them. Cells are searched in square blocks of the last two.
_WIDTH_STEP, _STEP, _BLOCK = 0.7, 0.2, 4
#: So many combinations of rough values are evaluated, and the best few are improved by a search.
_MOST_GUESSES, _BEST_GUESSES = 1500, 3
_SEARCH_STEPS, _SEARCH_TOLERANCE = 40, 1e-5  # a start may be rough
#: Bounds on the memory: the blocks that are cached for a law, and those searched in one call.
_MOST_BLOCKS, _BLOCKS_AT_ONCE = 20_000, 64
#: The grid's extent in each index, so that a block's four indices pack into one integer.
_MOST_WIDTH, _MOST_CENTRE, _MOST_HEIGHT, _MOST_RISE = 60, 2**30, 500, 100
#: A parameter is a scale if it undoes a change of unit to within this relative rounding error.
_SCALING_TOLERANCE = 1e-9
_MOST_SCALES = 4  # of one law, as in a mixture
#: So many points are scattered for a law of several parts.
_SCATTER = 256
#: This keeps a law that cannot follow the line, as Lomax's with a rising hazard, from diverging.
_RIDGE_PENALTY = 1e-3
#: A number without bounds may be in any unit. It is only kept still where the line says nothing
#: of it, as of a parameter that acts after a later kink.
_SLIGHT_PENALTY = 1e-10
#: A coefficient among the `_switches` is guessed to be 0, unless another value lowers the mean
#: square by the first of these. The second is the penalty that keeps it near its guess.
_GUESSED_COEFFICIENT, _SWITCH_PENALTY = 1.5, 0.3
_SIDES = np.array([-1.0, 0.0, 1.0])


def on_line(law: Law, time: Floats) -> Floats:
    """Map the law's support to the real line: the logarithm, for most laws."""
    return to_unbounded(time[..., None], [law.support])[..., 0]


def from_line(law: Law, z: Floats) -> Floats:
    """Invert `on_line`."""
    return to_bounded(z[..., None], [law.support])[..., 0]


@np.errstate(all="ignore")
def matching(
    law: Law, times: Floats, log_H: Floats, latest: Floats, fixed: Mapping[int, float]
) -> Floats:
    """Return points u (R, p) at which log H at ``times`` (R, 2) is near ``log_H`` (R, 2).

    The times must rise, within the law's support. ``fixed`` maps positions in u to their values.
    A law with a scale is matched in units of a late time of each data set, whose logarithm is
    ``latest``, so that no start depends on the unit of the data.
    """
    early, late = on_line(law, times).T
    low, high = log_H.T
    scaling = _scaling(law, tuple(fixed), *law.conditions.values())
    origin = np.where(np.isfinite(latest) & scaling.any(), latest, 0)
    early, late = early - origin, late - origin
    slope = (high - low) / (late - early)
    width = _rounded(np.log((late - early) / 2) / _WIDTH_STEP, _MOST_WIDTH)
    unit = np.exp(_WIDTH_STEP * width)
    centre = _rounded((early + late) / 2 / unit, _MOST_CENTRE)
    height = _rounded((low + slope * (centre * unit - early)) / _STEP, _MOST_HEIGHT)
    rise = _rounded(np.log(slope * unit) / _STEP, _MOST_RISE)

    block = np.array([centre, width, height // _BLOCK, rise // _BLOCK])
    packed = ((block[0] * 256 + block[1]) * 256 + block[2]) * 256 + block[3]
    codes, first, which = np.unique(packed, return_index=True, return_inverse=True)
    known = _cache(law, tuple(sorted(fixed.items())), *law.conditions.values())
    if len(known) > _MOST_BLOCKS:
        known.clear()
    tables = [known.get(code) for code in codes.tolist()]
    missing = [place for place, table in enumerate(tables) if table is None]
    for i in range(0, len(missing), _BLOCKS_AT_ONCE):
        some = missing[i : i + _BLOCKS_AT_ONCE]
        for place, table in zip(some, _search(law, block[:, first[some]], fixed), strict=True):
            known[int(codes[place])] = tables[place] = table
    cell = (which * _BLOCK + height % _BLOCK) * _BLOCK + rise % _BLOCK
    points: Floats = np.concatenate(tables).T.take(cell, axis=1)  # type: ignore[arg-type]
    return np.asarray(points + scaling[:, None] * origin).T


@lru_cache(maxsize=64)
def _scaling(law: Law, fixed: tuple[int, ...], *conditions: object) -> Floats:
    """Return how u moves with the log of the times, if free scales and rates take it all up."""
    size = len(law.parameters)
    free = [j for j in range(size) if j not in fixed and law.support == POSITIVE]
    moves = [np.zeros(size)]
    for count in range(1, min(_MOST_SCALES, law.freedom) + 1):
        for places in combinations(free, count):
            signs = [(1,) * count, (-1,) * count] if count > 2 else product((1, -1), repeat=count)
            moves += [np.asarray(each) @ np.eye(size)[list(places)] for each in signs]
    t = np.array([[0.3, 0.8, 1.7]])  # any times and points without a special value will do
    works = np.ones(len(moves), dtype=bool)
    for u in np.linspace(-0.6, 0.7, 2 * size).reshape(2, size):
        u = u - 2 * np.isfinite(law.bounds).all(axis=1)  # so that weights sum to less than 1
        before, after = (
            _cumulative(law, t * np.exp(d), u + d * np.array(moves), 0) for d in (0, 0.9)
        )
        works &= (np.abs(after / before - 1) < _SCALING_TOLERANCE).all(axis=(0, 2))
    return moves[int(works.argmax())]


def has_several_parts(law: Law) -> bool:
    """Tell whether a law has components, or enough parameters to have them.

    No line says how those share the failures, and a poor maximum can be as sharp as the best.
    """
    return law.freedom > 3 or bool(symmetries(law))


def scattered(law: Law, start: Floats, centre: Floats, fixed: Mapping[int, float]) -> Floats:
    """Return points (_SCATTER, R, p) about a law whose scales are at the log time ``centre``.

    If it has none, they lie about its ``start``. The pattern is the same for every data set.
    """
    scaling = _scaling(law, tuple(fixed), *law.conditions.values())
    middle = scaling * centre[:, None] if scaling.any() else start
    unit = np.where(_has_bound(law) | scaling.any(), 1, np.abs(start) / 2)
    points = middle + unit * np.random.default_rng(0).standard_normal((_SCATTER, 1, len(scaling)))
    points[..., list(fixed)] = list(fixed.values())
    return np.asarray(points)


def _cumulative(law: Law, times: Floats, u: Floats, order: int) -> Floats:
    """Return the terms of H at some times (n, 3), for one of the law's conditions after another."""
    probes = max(map(len, law.conditions.values()), default=1)
    conditions = {name: np.repeat(x, times.shape[1])[None] for name, x in law.conditions.items()}
    return law.at(conditions).terms(np.tile(times, probes), u, order)[0]


def _switches(law: Law) -> list[int]:
    """Return the coefficients that could switch a part of a law off, such as a cure share.

    That would suit a line, but no search returns from there.
    """
    return law.coefficients if law.freedom > 2 else []


def _has_bound(law: Law) -> Mask:
    return np.isfinite(typical_scales(law.bounds))


def _rounded(x: Floats, limit: int) -> Ints:
    return np.asarray(np.rint(np.where(np.isnan(x), 0, x).clip(-limit, limit)), dtype=np.int64)


@lru_cache(maxsize=64)
def _cache(law: Law, fixed: object, *conditions: object) -> dict[int, Floats]:
    """Return the store of the blocks searched so far, by their codes. The caller fills it."""
    return {}


def _search(law: Law, blocks: Ints, fixed: Mapping[int, float]) -> Floats:
    """Return the best point for each cell of each block; shape (blocks, cells, p)."""
    centre, width, height, rise = blocks.repeat(_BLOCK**2, axis=1)
    up, across = np.divmod(np.arange(len(centre)) % _BLOCK**2, _BLOCK)
    unit = np.exp(_WIDTH_STEP * width)
    rise = np.exp(_STEP * (rise * _BLOCK + across))
    times = from_line(law, (centre[:, None] + _SIDES) * unit[:, None])
    wanted = _STEP * (height * _BLOCK + up)[:, None] + _SIDES * rise[:, None]

    size = len(law.parameters)
    middles = slice(_BLOCK * (_BLOCK + 1) // 2, None, _BLOCK**2)
    lines = zip(times[middles], wanted[middles], (rise / unit)[middles], strict=True)
    guesses = np.concatenate(
        [np.tile(_guesses(law, *line, fixed), (_BLOCK**2, 1)) for line in lines]
    )
    free = np.array([j not in fixed for j in range(size)])
    times, wanted = (each.repeat(_BEST_GUESSES, axis=0) for each in (times, wanted))
    mismatch = _LeastSquares(law, times, wanted, guesses, free)
    start = np.where(free, guesses, 0)
    searches = newton_search(
        mismatch,
        start,
        np.arange(len(start)),
        typical_scales(law.bounds),
        _SEARCH_STEPS,
        _SEARCH_TOLERANCE,
    )
    best = searches.value.reshape(-1, _BEST_GUESSES).argmax(axis=1)
    points = np.where(free, searches.u, guesses)[np.arange(len(best)) * _BEST_GUESSES + best]
    return np.reshape(points, (-1, _BLOCK**2, size))


def _guesses(
    law: Law, times: Floats, wanted: Floats, slope: float, fixed: Mapping[int, float]
) -> Floats:
    """Try each parameter as a plain number, a shape, a time, a rate, and a rate of t^shape."""
    time = times[1]
    log_time, log_slope = np.log(np.abs(time)), np.log(slope)
    logs = np.array([2, log_slope, log_time, slope * log_time, 2 * log_time])
    reals = np.array([1, slope, log_time, time, 1 / time])
    sizes = np.where(_has_bound(law)[:, None], logs, reals)
    values = np.concatenate([np.zeros((len(sizes), 1)), sizes, -sizes], axis=1)
    values[list(fixed)] = np.array(list(fixed.values()))[:, None]
    u = np.take_along_axis(values, _combinations(*values.shape), axis=1).T
    cumulative = _cumulative(law, times[None], u, 0)[0]
    squares = total((np.log(cumulative) - np.resize(wanted, cumulative.shape[1])).T ** 2)
    squares += _GUESSED_COEFFICIENT * cumulative.shape[1] * (u[:, _switches(law)] != 0).sum(axis=1)
    return u[np.argsort(squares, kind="stable")[:_BEST_GUESSES]]


@lru_cache
def _combinations(size: int, choices: int) -> Ints:
    if choices**size <= _MOST_GUESSES:
        return np.indices([choices] * size).reshape(size, -1)
    # Too many: a fixed sample, in which most parameters keep the first choice, 0.
    rng = np.random.default_rng(0)
    shape = size, _MOST_GUESSES
    return rng.integers(choices, size=shape) * (rng.random(shape) < 2.5 / size)


@dataclass(frozen=True)
class _LeastSquares:
    """Minus half the squared residuals of log H, penalised, with a Gauss-Newton Hessian."""

    law: Law
    times: Floats
    wanted: Floats
    guesses: Floats
    free: Mask

    @cached_property
    def _penalties(self) -> Floats:
        """The weight of each squared distance from the guess. A switch's unit is that of log H."""
        slight = _SLIGHT_PENALTY / np.maximum(self.guesses**2, 1)
        if places := _switches(self.law):
            jet = _cumulative(self.law, self.times, self.guesses, 2)
            slopes = np.nan_to_num(jet[1:][places] / jet[0], posinf=0, neginf=0)
            slight[:, places] += _SWITCH_PENALTY * (slopes**2).sum(axis=2).T
        return np.where(_has_bound(self.law) | ~self.free, _RIDGE_PENALTY, slight)

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        size, guess = u.shape[1], self.guesses[sets]
        jet = _cumulative(self.law, self.times[sets], np.where(self.free, u, guess), 2)
        residual = (np.log(jet[0]) - np.tile(self.wanted[sets], jet.shape[2] // len(_SIDES))).T
        slopes = (jet[1 : 1 + size] / jet[0]).T * self.free
        penalty = self._penalties[sets]
        away = np.where(self.free, u - guess, 0)
        return Derivatives(
            -(total(residual**2) + total((penalty * away**2).T)) / 2,
            -total(residual[..., None] * slopes) - penalty * away,
            -total(slopes[..., None] * slopes[..., None, :]) - penalty[:, None] * np.eye(size),
        )
