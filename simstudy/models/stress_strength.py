"""The chance that strengths exceed a stress (Bhattacharyya and Johnson, 1974)."""

import numpy as np

from simstudy.contract import Floats
from simstudy.models.quantities import Derived, SeriesSystem, derived

#: Between the times at which either law's H has these values, the integrand is smooth.
_LEVELS = np.array([1e-13, 1e-9, 1e-6, 1e-4, 1e-3, 0.01, 0.05, 0.2, 0.5, 1, 2, 3.5, 6, 10, 16, 30])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_POINTS_AT_ONCE = 128  # so that their nodes stay in the processor's cache
_MOST_COUNTS = 4096  # of a discrete stress's values
_TOO_MANY = f"the stress has more than {_MOST_COUNTS:,} likely values, too many to sum over"


def exceeds(strength: SeriesSystem, stress: SeriesSystem, needed: int, among: int) -> Derived:
    """Return the chance that at least so many among some strengths exceed one stress."""
    expectation = _over_counts if stress.discrete else _over_levels
    parts = []
    for start in range(0, max(len(stress.u), 1), _POINTS_AT_ONCE):
        rows = slice(start, start + _POINTS_AT_ONCE)
        held, weights = expectation(strength.take(rows), stress.take(rows))
        chance = _enough(held, needed, among)
        terms = chance * weights[0]
        terms[1:] += chance[0] * weights[1:]
        terms = np.where(weights[0] * chance[0] == 0, 0, terms)
        # In order, so that the zeros after a point's own nodes change no bit.
        parts.append(np.vstack([terms.cumsum(axis=-1)[..., -1], weights[0].sum(axis=-1)]))
    value, *slopes, mass = np.hstack(parts)
    return derived(value, slopes, {_TOO_MANY: mass < 1 - 1e-9} if stress.discrete else {})


def _enough(cumulative: Floats, needed: int, among: int) -> Floats:
    """Return the chance that enough strengths hold, with its derivatives, from those of their H."""
    survival = np.exp(-cumulative[0])
    chance = slope = survival
    if among > 1:
        from scipy.stats import binom

        chance = binom.sf(needed - 1, among, survival)
        slope = needed * binom.pmf(needed, among, survival)
    return np.concatenate([chance[None], np.where(slope == 0, 0, -slope * cumulative[1:])])


def _over_levels(strength: SeriesSystem, stress: SeriesSystem) -> tuple[Floats, Floats]:
    """Return the strength's H, and weights, at nodes of the stress's H, which is exponential."""
    crossing = stress.values_at().cumulative(strength.times(_LEVELS)[0])[0]
    marks = np.hstack([np.broadcast_to(_LEVELS, crossing.shape), crossing])
    edges = np.log(np.sort(marks.clip(_LEVELS[0], _LEVELS[-1])))
    half = np.diff(edges)[..., None] / 2
    shape = len(edges), half.shape[1] * len(_NODES)
    levels = np.exp(edges[:, :-1, None] + half * (1 + _NODES)).reshape(shape)
    (cause,) = stress.causes
    t = cause.law.inverse_at(levels, cause.of(stress.u))
    held = strength.cumulative(t)
    if stress.order:  # A node moves with the stress's parameters.
        ratio = strength.values_at().hazard(t) / stress.values_at().hazard(t)
        held[1:] -= np.where(ratio > 0, ratio * stress.cumulative(t)[1:], 0)
    weights = np.zeros_like(held)
    weights[0] = (half * _WEIGHTS).reshape(shape) * levels * np.exp(-levels)
    return held, weights


def _over_counts(strength: SeriesSystem, stress: SeriesSystem) -> tuple[Floats, Floats]:
    """Return the strength's H at each likely value of a discrete stress, and their chances."""
    first, last = stress.times(_LEVELS[[0, -1]])[0].T
    count = np.clip(np.nan_to_num(last - first).max(initial=0) + 1, 1, _MOST_COUNTS)
    t = first[:, None] + np.arange(-1, count)
    cumulative = stress.cumulative(t)
    survival = np.exp(-cumulative[:1])
    both = np.concatenate([survival, np.where(survival == 0, 0, -survival * cumulative[1:])])
    return strength.cumulative(t[:, 1:]), -np.diff(both) * (t[:, 1:] <= last[:, None])
