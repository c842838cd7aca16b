"""Cox and Snell's (1968) first-order bias of the MLE from complete samples.

With l the log density of one observation, and K the expected information of all, Bartlett's third
identity turns their formula into one without third derivatives:

    bias(u_s) = -1/2 sum over observations and i, j, l of K^si K^jl E[l_i (l_jl + l_j l_l)].

A quantity q(u) then has the bias q' bias(u) + trace(q'' K^-1) / 2.
"""

from collections.abc import Iterator

import numpy as np

from simstudy.contract import Floats
from simstudy.models.law import Law
from simstudy.models.likelihood import jets
from simstudy.models.likelihood.jets import total
from simstudy.models.likelihood.life_tests import weights

from ..newton import invert
from ..problem import Problem
from ..samples import places_of
from .plans import varies
from .scheme import LifeTestScheme

# H(T) is standard exponential for every law. This is the double-exponential rule for it
# (Takahasi and Mori, 1974).
_STEPS = np.linspace(-3.4, 3.8, 37)
_NODES = np.exp(_STEPS - np.exp(-_STEPS))
_WEIGHTS = 0.2 * _NODES * (1 + np.exp(-_STEPS)) * np.exp(-_NODES)
_NEGLIGIBLE_WEIGHT = 1e-6
#: A discrete law is summed between these levels of H, over at most so many values.
_COUNTED_LEVELS, _MOST_COUNTS = (1e-13, 30.0), 2048
_DIFFERENCE = 1e-4  # the step of central differences, in standard deviations
_AT_ONCE = 256  # points times kinds of unit, which bounds the memory


def biases(problem: Problem, u: Floats) -> dict[str, Floats]:
    """Return each quantity's first-order bias at the points ``u``."""
    step = max(_AT_ONCE // sum(1 for _ in _kinds_of_unit(problem, slice(0, 1))), 1)
    parts = [_expansion(problem, u, slice(i, i + step)) for i in range(0, len(u), step)]
    bias, covariance = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))

    def gradients(points: Floats) -> dict[str, Floats]:
        return {name: np.asarray(q.gradient).T for name, q in problem.quantities(points).items()}

    found = {name: total(gradient * bias) for name, gradient in gradients(u).items()}
    for j, column in enumerate(covariance):  # the trace, by central differences of the gradient
        step = _DIFFERENCE / np.sqrt(column[j])
        ahead, behind = gradients(u + (step * column).T), gradients(u - (step * column).T)
        for name in found:
            found[name] = found[name] + (ahead[name][j] - behind[name][j]) / (4 * step)
    return found


def _kinds_of_unit(problem: Problem, rows: slice) -> Iterator[tuple[Law, list[int], int, Floats]]:
    """Yield each kind of unit in some tests: its law, places, group size, and count in each."""
    for sample in problem.scheme.by_sample():
        assert isinstance(sample, LifeTestScheme)
        ((_, law),), tests = sample.model.laws, sample.tests.select(rows)
        counts = weights(tests)[0]
        if not varies(sample):
            counts = counts.sum(axis=1, keepdims=True)
        for k, count in enumerate(counts.T):
            conditions = {name: x[:, k] for name, x in (tests.covariates or {}).items()}
            yield law.at(conditions), places_of(sample, problem.model), tests.group_size, count


def _expansion(problem: Problem, u: Floats, rows: slice) -> tuple[Floats, Floats]:
    """Return the bias of u (P, n), and the inverse of K (P, P, n), for some of the tests."""
    full = problem.full(u[rows])
    size, all_jets, masses = full.shape[1], [], []
    is_whole = np.ones(len(full), dtype=bool)
    for law, places, group, count in _kinds_of_unit(problem, rows):
        times, mass = _nodes(law, full[:, places], group)
        cumulative, log_hazard = law.terms(times, full[:, places], 2)
        own = (log_hazard - group * cumulative).T  # nodes, points, entries
        if law.discrete:
            mass = np.nan_to_num(mass * np.exp(own[..., 0]))
        is_whole &= np.abs(total(mass) - 1) < _NEGLIGIBLE_WEIGHT
        # A far node may round to the end of the support. It is dropped if it has next to no weight.
        kept = np.isfinite(own).all(axis=2) | (mass > _NEGLIGIBLE_WEIGHT)
        all_jets.append(np.zeros((*own.shape[:2], jets.length(size, 2))))
        all_jets[-1][..., jets.places(tuple(places), size, 2)] = np.where(kept[..., None], own, 0)
        masses.append(mass * count)
    jet, mass = np.concatenate(all_jets), np.concatenate(masses)
    _, score, curvature = jets.unpacked(jet.reshape(-1, jet.shape[2]).T)
    shape, free = jet.shape[:2], problem.places
    score = score.T[free].reshape(-1, *shape)
    curvature = curvature.T[free][:, free].reshape(-1, len(score), *shape)

    def expected(values: Floats) -> Floats:
        return np.asarray((values * mass).cumsum(axis=-2)[..., -1, :])  # in a fixed order

    products = score * score[:, None]
    covariance, least_pivot = invert(expected(products))
    spread = total(total(covariance[:, :, None] * (curvature + products)))
    bias = -total(covariance * expected(score * spread)[:, None]) / 2
    return np.where((least_pivot > 0) & is_whole, bias, np.nan), covariance


def _nodes(law: Law, u: Floats, group: int) -> tuple[Floats, Floats]:
    """Return times (n, nodes) with weights (nodes, n), which a discrete law's pmf must multiply."""
    if not law.discrete:
        return law.inverse_at(np.tile(_NODES / group, (len(u), 1)), u), _WEIGHTS[:, None]
    first, last = law.inverse_at(np.array([_COUNTED_LEVELS]), u).T
    offsets = np.arange(np.clip(np.nan_to_num(last - first).max(initial=0) + 1, 1, _MOST_COUNTS))
    times = first[:, None] + offsets
    return times, (times <= last[:, None]).T.astype(float)
