"""The posterior of several causes' shapes, when they come from one population of shapes.

Under independent priors each sparse cause's posterior is wide and skewed, and a sum over causes
keeps every one's bias while their noise averages out. So here the shapes are Gamma(a, b), with
the prior 1 / b and a half-Cauchy prior on their coefficient of variation, 1 / sqrt(a). Given a and
b, a shape is Gamma(n + a, S + b). For one cause that averages to Gamma(n, S), whatever a is.

A few failures cannot show that one cause is unlike the rest, yet it may dominate a forecast.
So a second posterior leaves one cause, each as likely as any other, its own Gamma(n, S).

This is compiled: import it only where it is used.
"""

import math
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from simstudy.contract import Floats, Ints
from simstudy.models.jit import compiled, fused, kernel
from simstudy.models.jit.elementary import exp, log, rough_exp

from .closed_form import gamma_quantile
from .points import Variables, midpoints

#: Values of a, which are equally likely under its prior.
_A = np.tan(midpoints(24) * np.pi / 2) ** -2
#: Given a, log b has this many cells, whose centres span so many standard deviations either way.
_CELLS, _HALF_RANGE = 25, 6.0
_WIDTH = 2 * _HALF_RANGE / (_CELLS - 1)
#: For the cells of all values of a: which a, that a, and the centre in standard deviations.
_ORDER_OF_A = np.repeat(np.arange(_A.size, dtype=np.uint32), _CELLS)
_A_OF_CELL, _SCORES = (
    _A[_ORDER_OF_A],
    np.tile(np.linspace(-_HALF_RANGE, _HALF_RANGE, _CELLS), _A.size),
)
#: Keeps b within floats, where its likelihood is flat between shapes that are far apart.
_LARGEST_SD = 50.0
#: Steps of the fixed-point iteration for the mode of b, which only has to centre the cells.
_MODE_STEPS = 8
#: Quantiles in the table of each Gamma(a, 1).
_QUANTILES = 1024
#: So many neighbouring points share their a and b, which weigh least of all in a sum.
_RUN = 4


class Population(NamedTuple):
    """The population of shapes in some replications, and how the points draw from it.

    Attributes
    ----------
    n : (replications, causes)
    given : (replications, 3, values of a)
        Given a: the mode and SD of log b, and the logarithm of what its cells' masses share.
    gammas : (values of a, quantiles)
        Gamma(a, 1) at the midpoints of equal cells.
    cells : (causes, points)
        The quantile of each cause's Gamma(a, 1) at the points.
    lone : (points,)
        The cause that the second posterior sets apart.
    """

    n: Floats
    given: Floats
    gammas: Floats
    cells: Any
    lone: Ints


def population(n: Ints, log_sums: Floats, cells: Ints, places: Ints) -> Population:
    """Prepare the pooling of ``n`` and ``log_sums``, which are (replications, causes) and above 0.

    Each row of ``cells`` permutes equal cells of (0, 1) for one cause. The points are in order of
    the quantile that picks a and b.
    """
    causes, size = cells.shape
    distinct, which = np.unique(n, return_inverse=True)
    ratios = gammaln(_A + distinct[:, None]) - gammaln(_A)
    counts = n.astype(float)
    given = np.empty((len(n), 3, _A.size))
    given[:, 2] = sum(ratios[column] for column in which.reshape(n.shape).T)
    _locate(counts, log_sums, given)
    quantiles = (cells // (size // _QUANTILES)).astype(np.uint16)
    return Population(counts, given, _gamma_table(), quantiles, places * causes // size)


@cache
def _gamma_table() -> Floats:
    return gamma_quantile(_A[:, None], midpoints(_QUANTILES))


@kernel
def _locate(n: Floats, log_sums: Floats, given: Floats) -> None:
    """Complete `Population.given`, which holds the gamma functions of the masses."""
    rate, above, below = np.empty(_A.size), np.empty(_A.size), np.empty(_A.size)
    for row in range(len(n)):
        for step in range(_MODE_STEPS):
            for j in range(_A.size):
                rate[j] = _A[j] * above[j] / below[j] if step else 0.0
                above[j] = below[j] = given[row, 1, j] = 0.0
            for k in range(n.shape[1]):
                count, log_sum = n[row, k], log_sums[row, k]
                for j in range(_A.size):
                    weight = 1 / (rate[j] + log_sum) if step else 1.0
                    above[j] += weight * log_sum
                    below[j] += weight * count
                    given[row, 1, j] += (_A[j] + count) * (rate[j] * weight) * (log_sum * weight)
        for j in range(_A.size):
            sd = min(1 / math.sqrt(given[row, 1, j]), _LARGEST_SD)
            given[row, 0, j], given[row, 1, j] = log(rate[j]), sd
            given[row, 2, j] += log(sd)


@kernel
def pooled_shapes(own: Variables, log_sums: Floats, population: Population, row: int) -> Floats:
    """Return one replication's shapes, (2, causes, points): all pooled, and with one set apart."""
    causes, size = population.cells.shape
    shapes, rates = np.empty((2, causes, size)), np.empty(size)
    firsts = _draw_rates(population.n[row], log_sums[row], population.given[row], rates)
    for k in range(causes):
        pooled, cells = shapes[0, k], population.cells[k]
        for j in range(_A.size):
            for i in range(firsts[j], firsts[j + 1]):
                pooled[i] = population.gammas[j, cells[i]]
        alone = own.tables[own.which[row, k]]
        _combine(alone, log_sums[row, k], rates, population.lone, k, pooled, shapes[1, k])
    return shapes


@fused
def _combine(
    alone: Floats, log_sum: float, rates: Floats, lone: Ints, k: int, pooled: Floats, apart: Floats
) -> None:
    """Turn the Gamma(a, 1) in ``pooled`` into one cause's shapes."""
    inverse = 1 / log_sum
    for i in range(rates.size):
        pooled[i] = shape = (pooled[i] + alone[i]) / (log_sum + rates[i])
        apart[i] = alone[i] * inverse if lone[i] == k else shape


@fused
def _draw_rates(n: Floats, log_sums: Floats, given: Floats, rates: Floats) -> Any:
    """Fill in each point's b. Return the first point of each a, and then the number of points.

    The cells of all values of a lie end to end, so that one quantile picks both a and b. Scaled so
    that run i of the points lies at i, each cell covers a span from its start.
    """
    cells, runs = _A.size * _CELLS, rates.size // _RUN
    mass = _masses(n, log_sums, given)
    start = np.empty(cells + 1)
    start[0] = total = 0.0
    for cell in range(cells):
        total += mass[cell]
        start[cell + 1] = total
    scale = runs / total
    cell_at = np.zeros(runs + 2, np.uint32)
    for cell in range(cells):
        start[cell] = start[cell] * scale - 0.5
        cell_at[np.uint32(start[cell] + 1 if start[cell] < runs else runs)] = cell
    firsts = np.empty(_A.size + 1, np.uint32)
    firsts[_A.size] = rates.size
    for j in range(_A.size):
        firsts[j] = _RUN * (int(start[j * _CELLS] + 1) if start[j * _CELLS] < runs - 1 else runs)
    log_rates = np.empty(runs)
    at = cell_at[0]
    for run in range(runs):
        at = max(at, cell_at[run])
        within = (run - start[at]) / (mass[at] * scale) - 0.5
        j = _ORDER_OF_A[at]
        log_rates[run] = given[0, j] + given[1, j] * (_SCORES[at] + _WIDTH * within)
    for run in range(runs):
        rate = rough_exp(log_rates[run])
        for i in range(_RUN):
            rates[_RUN * run + i] = rate
    return firsts


@fused
def _masses(n: Floats, log_sums: Floats, given: Floats) -> Floats:
    """Return the cells' likelihoods, with the shapes integrated out, over the greatest."""
    mass, rates = np.empty(_SCORES.size), np.empty(_SCORES.size)
    for j in range(_A.size):
        mode, sd, constant, power = given[0, j], given[1, j], given[2, j], n.size * _A[j]
        for i in range(_CELLS):
            at = np.uint32(j * _CELLS + i)  # unsigned, so that numba need not wrap it round
            rates[at] = log_rate = mode + sd * _SCORES[at]
            mass[at] = constant + power * log_rate
    for cell in range(mass.size):
        rates[cell] = exp(rates[cell])
    for k in range(n.size):
        count, log_sum = n[k], log_sums[k]
        for cell in range(mass.size):
            mass[cell] -= (_A_OF_CELL[cell] + count) * log(rates[cell] + log_sum)
    top = _greatest(mass)
    for cell in range(mass.size):
        mass[cell] = rough_exp(mass[cell] - top)
    return mass


@partial(compiled, fastmath=True)  # lets the comparisons run side by side
def _greatest(values: Floats) -> float:
    top = values[0]
    for i in range(values.size):
        top = values[i] if values[i] > top else top
    return float(top)
