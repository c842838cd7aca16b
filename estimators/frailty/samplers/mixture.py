"""The steps that the samplers share: the slice sampler of Walker (2007) for a normal mixture.

System j has the log-frailty ``w[j]`` and belongs to the component ``label[j]``. Component l has
the weight ``rho[l]``, the mean ``mu[l]`` and the precision ``tau[l]``; ``c`` is the concentration.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from simstudy.contract import Floats, Ints
from simstudy.models.jit.elementary import exp, square

from .compiling import compiled


class Hyperparameters(NamedTuple):
    """c ~ Gamma(a0, b0); tau ~ Gamma(d0, d0 p0); mu ~ Normal(m0, 1 / (s0 tau)). Gammas by rate."""

    a0: float
    b0: float
    d0: float
    p0: float
    m0: float
    s0: float


@compiled
def component_sizes(label: Ints) -> Floats:
    """Count the systems of each component, up to the last one in use."""
    last = 0
    for k in label:
        last = max(last, k)
    sizes = np.zeros(last + 1)
    for k in label:
        sizes[k] += 1
    return sizes


@compiled
def normalise(w: Floats, z: Floats) -> float:
    """Fill ``z`` with the frailties exp(w) / mean(exp(w)), and return the log of that mean."""
    top = -math.inf
    for value in w:
        top = max(top, value)
    for j in range(w.size):
        z[j] = exp(w[j] - top)
    total = 0.0
    for value in z:
        total += value
    for j in range(w.size):
        z[j] *= w.size / total
    return top + math.log(total / w.size)


@compiled
def fleet_variance(z: Floats) -> float:
    """Return the sample variance of frailties whose mean is 1."""
    total = 0.0
    for value in z:
        total += square(value - 1)
    return total / (z.size - 1)


@compiled
def _draw_slices(
    rng: Generator, label: Ints, weights: Floats, rest: float, c: float
) -> tuple[Floats, Floats]:
    """Draw each system's slice, and break up the ``rest`` of the stick until it is below all."""
    slices = np.empty(label.size)
    lowest = 1.0
    for j in range(label.size):
        slices[j] = weights[label[j]] * (1 - rng.random())
        lowest = min(lowest, slices[j])

    rho, size = weights, weights.size
    while rest > lowest:
        if size == rho.size:
            full, rho = rho, np.empty(2 * size + 16)
            for k in range(size):
                rho[k] = full[k]
        left = rest * math.exp(-rng.standard_exponential() / c)  # 1 - Beta(1, c) is U^(1 / c)
        rho[size] = rest - left
        rest = left
        size += 1
    return slices, rho[:size]


@compiled
def _draw_atoms(
    rng: Generator, prior: Hyperparameters, w: Floats, label: Ints, components: int
) -> tuple[Floats, Floats]:
    """Draw every component's mean and precision from their normal-gamma conditional."""
    size, mean, squares = np.zeros(components), np.zeros(components), np.zeros(components)
    for j in range(w.size):
        size[label[j]] += 1
        mean[label[j]] += w[j]
    for k in range(components):
        mean[k] /= max(size[k], 1.0)
    for j in range(w.size):
        squares[label[j]] += square(w[j] - mean[label[j]])

    mu, tau = np.empty(components), np.empty(components)
    for k in range(components):
        weight = prior.s0 + size[k]
        spread = squares[k] + prior.s0 * size[k] * square(mean[k] - prior.m0) / weight
        tau[k] = rng.standard_gamma(prior.d0 + size[k] / 2) / (prior.d0 * prior.p0 + spread / 2)
        centre = (prior.s0 * prior.m0 + size[k] * mean[k]) / weight
        mu[k] = centre + rng.standard_normal() / math.sqrt(weight * tau[k])
    return mu, tau


@compiled
def _heaviest_first(rho: Floats) -> Ints:
    # Insertion: the weights are few and nearly in order, and np.argsort takes seconds to compile.
    order = np.empty(rho.size, np.int64)
    for k in range(rho.size):
        place = k
        while place > 0 and rho[order[place - 1]] < rho[k]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = k
    return order


@compiled
def _draw_labels(
    rng: Generator, w: Floats, label: Ints, slices: Floats, rho: Floats, mu: Floats, tau: Floats
) -> None:
    """Draw each label among the components heavier than its slice, by their densities at w."""
    order = _heaviest_first(rho)
    height, odds = np.empty(rho.size), np.empty(rho.size)
    for k in range(rho.size):
        height[k] = math.log(tau[k]) / 2

    for j in range(w.size):
        if rho.size == 1 or rho[order[1]] < slices[j]:
            continue
        choices, top = 0, -math.inf
        while choices < rho.size and rho[order[choices]] >= slices[j]:
            k = order[choices]
            odds[choices] = height[k] - tau[k] * square(w[j] - mu[k]) / 2
            top = max(top, odds[choices])
            choices += 1
        total = 0.0
        for i in range(choices):
            total += math.exp(odds[i] - top)
            odds[i] = total
        mark, chosen = total * rng.random(), 0
        for i in range(choices - 1):
            chosen += odds[i] <= mark
        label[j] = order[chosen]


@compiled
def update_mixture(
    rng: Generator,
    prior: Hyperparameters,
    w: Floats,
    label: Ints,
    weights: Floats,
    rest: float,
    c: float,
) -> tuple[Floats, Floats]:
    """Draw slices, components and ``label`` (in place); return the components' mu and tau."""
    slices, rho = _draw_slices(rng, label, weights, rest, c)
    mu, tau = _draw_atoms(rng, prior, w, label, rho.size)
    _draw_labels(rng, w, label, slices, rho, mu, tau)
    return mu, tau
