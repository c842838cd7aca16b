"""Cox and Snell's (1968) first-order bias of the MLE from a complete sample.

With l the log density of one observation and K its expected information, Bartlett's third identity
turns their formula into one without third derivatives:

    n bias(u_s) = -1/2 sum over i, j, l of K^si K^jl E[l_i (l_jl + l_j l_l)].

A quantity q(u) then has the bias q' bias(u) + trace(q'' K^-1) / 2n.
"""

import numpy as np

from simstudy.contract import Floats
from simstudy.models.law import Law
from simstudy.models.likelihood import jets
from simstudy.models.likelihood.jets import total

from ..newton import invert
from ..problem import Problem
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
_AT_ONCE = 256  # points, which bounds the memory


def biases(problem: Problem, u: Floats) -> dict[str, Floats]:
    """Return each quantity's first-order bias at the points ``u``."""
    parts = [_one_observation(problem, u[i : i + _AT_ONCE]) for i in range(0, len(u), _AT_ONCE)]
    bias, covariance = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))

    def gradients(points: Floats) -> dict[str, Floats]:
        return {name: np.asarray(q.gradient).T for name, q in problem.quantities(points).items()}

    found = {name: total(gradient * bias) for name, gradient in gradients(u).items()}
    for j, column in enumerate(covariance):  # the trace, by central differences of the gradient
        step = _DIFFERENCE / np.sqrt(column[j])
        ahead, behind = gradients(u + (step * column).T), gradients(u - (step * column).T)
        for name in found:
            found[name] = found[name] + (ahead[name][j] - behind[name][j]) / (4 * step)
    return {name: each / problem.scheme.observations for name, each in found.items()}


def _one_observation(problem: Problem, u: Floats) -> tuple[Floats, Floats]:
    """Return n times the bias of u (P, n), and the inverse of K (P, P, n)."""
    scheme, full = problem.scheme, problem.full(u)
    assert isinstance(scheme, LifeTestScheme)
    ((_, law),) = scheme.model.laws
    group = scheme.tests.group_size
    times, weights = _nodes(law, full, group)
    cumulative, log_hazard = law.terms(times, full, 2)
    jet = (log_hazard - group * cumulative).T  # nodes, points, entries
    if law.discrete:
        weights = np.nan_to_num(weights * np.exp(jet[..., 0]))
    # A far node may round to the end of the support. It is dropped if it has next to no weight.
    kept = np.isfinite(jet).all(axis=2) | (weights > _NEGLIGIBLE_WEIGHT)
    jet = np.where(kept[..., None], jet, 0)
    _, score, curvature = jets.unpacked(jet.reshape(-1, jet.shape[2]).T)
    shape, free = jet.shape[:2], problem.places
    score = score.T[free].reshape(-1, *shape)
    curvature = curvature.T[free][:, free].reshape(-1, len(score), *shape)

    def expected(values: Floats) -> Floats:
        return total(np.moveaxis(values * weights, -2, 0))

    products = score * score[:, None]
    covariance, least_pivot = invert(expected(products))
    spread = total(total(covariance[:, :, None] * (curvature + products)))
    bias = -total(covariance * expected(score * spread)[:, None]) / 2
    is_whole = np.abs(total(weights) - 1) < _NEGLIGIBLE_WEIGHT
    return np.where((least_pivot > 0) & is_whole, bias, np.nan), covariance


def _nodes(law: Law, u: Floats, group: int) -> tuple[Floats, Floats]:
    """Return times (n, nodes) with weights (nodes, n), which a discrete law's pmf must multiply."""
    if not law.discrete:
        return law.inverse_at(np.tile(_NODES / group, (len(u), 1)), u), _WEIGHTS[:, None]
    first, last = law.inverse_at(np.array([_COUNTED_LEVELS]), u).T
    offsets = np.arange(np.clip(np.nan_to_num(last - first).max(initial=0) + 1, 1, _MOST_COUNTS))
    times = first[:, None] + offsets
    return times, (times <= last[:, None]).T.astype(float)
