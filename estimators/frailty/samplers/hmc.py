"""The sampler of Almeida et al., corrected: slice sampling and Hamiltonian Monte Carlo.

The prior is conditioned on mean(exp(w)) = 1. The m frailties share out m by stick-breaking:
system j takes the part b[j] = 1 / (1 + exp(-x[j])) of what is left, and the last takes the rest.
"""

import math

import numpy as np
from numpy.random import Generator

from simstudy.contract import Floats, Ints
from simstudy.models.jit.elementary import exp, log, square

from .compiling import compiled, kernel
from .mixture import Hyperparameters, component_sizes, fleet_variance, normalise, update_mixture

_LEAPFROG_STEPS = 8
_TARGET_ACCEPTANCE = 0.8
#: The log step size adapts by Robbins and Monro (1951), with gains (sweep + delay)^-decay.
_GAIN_DELAY, _GAIN_DECAY = 10.0, 0.6


class HmcChain:
    """A chain that starts from the log-frailties ``w`` (up to a constant), in one component."""

    def __init__(self, prior: Hyperparameters, w: Floats) -> None:
        self.prior, self.w = prior, w.copy()
        self.x = w[:-1] - np.logaddexp.accumulate(w[:0:-1])[::-1]
        self.label = np.zeros(w.size, np.int64)
        self.c, self.mu, self.tau = 1.0, np.zeros(1), np.ones(1)
        self.step = 0.7 * w.size**-0.25  # the best step falls as the dimension's fourth root
        self.adapted = 0

    def advance(self, rng: Generator, counts: Floats, sweeps: int, adapt: bool = False) -> Floats:
        """Make some sweeps and return the fleet variance after each. Adapt in the burn-in only."""
        variance, gains = np.empty(sweeps), np.zeros(sweeps)
        if adapt:
            gains = (self.adapted + np.arange(sweeps) + _GAIN_DELAY) ** -_GAIN_DECAY
            self.adapted += sweeps
        self.c, self.mu, self.tau, self.step = _sweeps(
            rng, self.prior, counts, self.x, self.w, self.label, self.c, self.step, gains, variance
        )
        return variance


@compiled
def _log_gamma(rng: Generator, shape: float) -> float:
    """Draw log Gamma(shape), which stays finite where the gamma variable itself rounds to 0."""
    return math.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential() / shape


@compiled
def _draw_sticks(
    rng: Generator, prior: Hyperparameters, label: Ints, c: float
) -> tuple[Floats, float, float]:
    """Draw the weights up to the last label in use, then c; return them, the rest and c."""
    sizes = component_sizes(label)
    weights = np.empty(sizes.size)
    later, log_rest = float(label.size), 0.0
    for k in range(sizes.size):
        later -= sizes[k]
        taken, left = math.log(rng.standard_gamma(1 + sizes[k])), _log_gamma(rng, c + later)
        total = max(taken, left) + math.log1p(math.exp(-abs(taken - left)))
        weights[k] = math.exp(log_rest + taken - total)
        log_rest += left - total
    c = rng.standard_gamma(prior.a0 + sizes.size) / (prior.b0 - log_rest)
    return weights, math.exp(log_rest), c


@compiled
def place(x: Floats, b: Floats, w: Floats) -> None:
    """Fill in the parts ``b`` and the log-frailties ``w`` at the point ``x``."""
    for j in range(x.size):
        small = exp(-abs(x[j]))
        b[j] = (1.0 if x[j] > 0 else small) / (1 + small)
        w[j] = max(x[j], 0.0) + log(1 + small)  # -log(1 - b)
    log_left = math.log(w.size)
    for j in range(x.size):
        log_left -= w[j]
        w[j] = log_left + x[j]
    w[x.size] = log_left


@compiled
def log_target(w: Floats, counts: Floats, mu: Floats, tau: Floats) -> float:
    """Return the log density of x, given each system's own mu and tau.

    The Jacobian, prod(z / m), cancels the 1 / z of the log-normal densities.
    """
    total = 0.0
    for j in range(w.size):
        total += counts[j] * w[j] - tau[j] * square(w[j] - mu[j]) / 2
    return total


@compiled
def kick(
    momentum: Floats, time: float, b: Floats, w: Floats, counts: Floats, mu: Floats, tau: Floats
) -> None:
    """Add ``time`` times the gradient of `log_target` in x to ``momentum``."""
    last = b.size
    onward = counts[last] - tau[last] * (w[last] - mu[last])
    for j in range(last - 1, -1, -1):
        own = counts[j] - tau[j] * (w[j] - mu[j])
        onward += own
        momentum[j] += time * (own - b[j] * onward)


@compiled
def _move(
    rng: Generator,
    counts: Floats,
    x: Floats,
    b: Floats,
    w: Floats,
    mu: Floats,
    tau: Floats,
    step: float,
) -> float:
    """Make one Hamiltonian move of x, b and w in place, and return its acceptance probability."""
    # The mass is roughly the curvature. Were it a function of x, the move would be invalid.
    inverse_mass, momentum, moved = np.empty(x.size), np.empty(x.size), np.empty(x.size)
    later = counts[x.size] + tau[x.size] + 0.5
    for j in range(x.size - 1, -1, -1):
        own = counts[j] + tau[j] + 0.5
        inverse_mass[j] = 1 / own + 1 / later
        later += own
    log_ratio = -log_target(w, counts, mu, tau)
    for j in range(x.size):
        noise = rng.standard_normal()
        momentum[j], moved[j] = noise / math.sqrt(inverse_mass[j]), x[j]
        log_ratio += noise * noise / 2

    step *= 0.5 + rng.random()  # jitter, so that no trajectory is periodic
    for leap in range(_LEAPFROG_STEPS):
        kick(momentum, step if leap else step / 2, b, w, counts, mu, tau)
        for j in range(x.size):
            moved[j] += step * inverse_mass[j] * momentum[j]
        place(moved, b, w)
    kick(momentum, step / 2, b, w, counts, mu, tau)

    log_ratio += log_target(w, counts, mu, tau)
    for j in range(x.size):
        log_ratio -= inverse_mass[j] * square(momentum[j]) / 2
    acceptance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
    if rng.random() < acceptance:
        for j in range(x.size):
            x[j] = moved[j]
    else:
        place(x, b, w)
    return acceptance


@kernel
def _sweeps(
    rng: Generator,
    prior: Hyperparameters,
    counts: Floats,
    x: Floats,
    w: Floats,
    label: Ints,
    c: float,
    step: float,
    gains: Floats,
    variance: Floats,
) -> tuple[float, Floats, Floats, float]:
    """Update x, w and label in place, once for each entry of ``variance``.

    ``gains`` says how fast each sweep adapts the step size. Returns c, mu, tau and the step size.
    """
    b, z = np.empty(x.size), np.empty(w.size)
    own_mu, own_tau = np.empty(w.size), np.empty(w.size)
    place(x, b, w)
    for sweep in range(variance.size):
        weights, rest, c = _draw_sticks(rng, prior, label, c)
        mu, tau = update_mixture(rng, prior, w, label, weights, rest, c)
        for j in range(w.size):
            own_mu[j], own_tau[j] = mu[label[j]], tau[label[j]]
        acceptance = _move(rng, counts, x, b, w, own_mu, own_tau, step)
        step *= math.exp(gains[sweep] * (acceptance - _TARGET_ACCEPTANCE))
        normalise(w, z)
        variance[sweep] = fleet_variance(z)
    return c, mu, tau, step
