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
from .expectations import NEGLIGIBLE_WEIGHT, failure_nodes
from .plans import varies
from .scheme import LifeTestScheme

_AT_ONCE = 256  # points times kinds of unit, which bounds the memory


def biases(problem: Problem, u: Floats) -> dict[str, Floats]:
    """Return each quantity's first-order bias at the points ``u``."""
    step = max(_AT_ONCE // sum(1 for _ in _kinds_of_unit(problem, slice(0, 1))), 1)
    parts = [_expansion(problem, u, slice(i, i + step)) for i in range(0, len(u), step)]
    bias, covariance = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    return problem.expected_changes(u, bias, covariance)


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
        times, mass = failure_nodes(law, full[:, places], group)
        cumulative, log_hazard = law.terms(times, full[:, places], 2)
        own = (log_hazard - group * cumulative).T  # nodes, points, entries
        if law.discrete:
            mass = np.nan_to_num(mass * np.exp(own[..., 0]))
        is_whole &= np.abs(total(mass) - 1) < NEGLIGIBLE_WEIGHT
        # A far node may round to the end of the support. It is dropped if it has next to no weight.
        kept = np.isfinite(own).all(axis=2) | (mass > NEGLIGIBLE_WEIGHT)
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
