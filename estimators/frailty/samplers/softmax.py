"""The sampler for free log-frailties w, with frailties z = exp(w) / mean(exp(w)).

The likelihood is prod(exp(n w)) / sum(exp(w))^N. Given v ~ Gamma(N, sum(exp(w))) it factorises
over the systems, so no step needs a gradient or tuning.
"""

import math

import numpy as np
from numpy.random import Generator

from simstudy.contract import Floats, Ints
from simstudy.models.jit.elementary import exp, log, square

from .compiling import compiled, kernel
from .mixture import Hyperparameters, component_sizes, fleet_variance, normalise, update_mixture

#: A logistic law whose scale is this many SDs is close to a normal one, with heavier tails.
_LOGISTIC_SCALE = 0.6
#: The squared last step towards a proposal's centre, over its scale. It bears on efficiency alone.
_MODE_TOLERANCE = 0.2
#: Stands for a uniform draw of 0, whose logit is infinite.
_LEAST_UNIFORM = 2.0**-54


class SoftmaxChain:
    """A chain that starts from the log-frailties ``w``, in one component."""

    def __init__(self, prior: Hyperparameters, w: Floats) -> None:
        self.prior, self.w = prior, w.copy()
        self.label = np.zeros(w.size, np.int64)
        self.c, self.mu, self.tau = 1.0, np.zeros(1), np.ones(1)

    def advance(self, rng: Generator, counts: Floats, sweeps: int, adapt: bool = False) -> Floats:
        """Make some sweeps and return the fleet variance after each. There is nothing to adapt."""
        variance = np.empty(sweeps)
        self.c, self.mu, self.tau = _sweeps(
            rng, self.prior, counts, self.w, self.label, self.c, variance
        )
        return variance


@compiled
def draw_concentration(rng: Generator, prior: Hyperparameters, c: float, k: int, m: int) -> float:
    """The step of Escobar and West (1995), given k occupied components with unordered labels."""
    part = rng.standard_gamma(c + 1)
    rate = prior.b0 - math.log(part / (part + rng.standard_gamma(float(m))))
    shape = prior.a0 + k - 1
    if rng.random() * (shape + m * rate) < shape:
        shape += 1
    return rng.standard_gamma(shape) / rate


@compiled
def draw_weights(rng: Generator, sizes: Floats, c: float) -> tuple[Floats, float]:
    """Draw the occupied components' weights and the rest from Dirichlet(sizes, c)."""
    weights = np.empty(sizes.size)
    total = rest = rng.standard_gamma(c)
    for k in range(sizes.size):
        weights[k] = rng.standard_gamma(sizes[k])
        total += weights[k]
    for k in range(sizes.size):
        weights[k] /= total
    return weights, rest / total


@compiled
def drop_empty(label: Ints, mu: Floats, tau: Floats) -> tuple[Floats, Floats, Floats]:
    """Renumber the occupied components, and return their sizes, mu and tau."""
    sizes = component_sizes(label)
    renamed = np.empty(sizes.size, np.int64)
    kept = 0
    for k in range(sizes.size):
        if sizes[k] > 0:
            renamed[k], sizes[kept], mu[kept], tau[kept] = kept, sizes[k], mu[k], tau[k]
            kept += 1
    for j in range(label.size):
        label[j] = renamed[label[j]]
    return sizes[:kept], mu[:kept], tau[:kept]


@compiled
def shift_all(rng: Generator, prior: Hyperparameters, w: Floats, mu: Floats, tau: Floats) -> float:
    """Move all of w and mu by one amount, which the likelihood cannot see, and return it."""
    precision = pull = 0.0
    for k in range(mu.size):
        precision += tau[k]
        pull += tau[k] * (prior.m0 - mu[k])
    shift = pull / precision + rng.standard_normal() / math.sqrt(prior.s0 * precision)
    for k in range(mu.size):
        mu[k] += shift
    for j in range(w.size):
        w[j] += shift
    return shift


@compiled
def _proposals(counts: Floats, mean: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Fit a logistic centre and scale to each density exp(n y - e^y - tau (y - mean)^2 / 2)."""
    centre, scale = np.empty(counts.size), np.empty(counts.size)
    # Both terms bound the mode from above, from where Newton's method descends without overshoot.
    for j in range(counts.size):
        ceiling = log(max(1.0, counts[j] + precision[j] * max(mean[j], 0.0)))
        centre[j] = min(mean[j] + counts[j] / precision[j], ceiling)
    unsettled = 1
    while unsettled:
        unsettled = 0
        for j in range(counts.size):
            rate = exp(centre[j])
            variance = 1 / (rate + precision[j])
            step = (counts[j] - rate - precision[j] * (centre[j] - mean[j])) * variance
            centre[j] += step
            scale[j] = _LOGISTIC_SCALE * math.sqrt(variance)
            # The error left is below step^2 / 2: enough when that is a small part of the scale.
            unsettled += step * step > _MODE_TOLERANCE * min(scale[j], 1.0)
    return centre, scale


@compiled
def draw_frailties(
    rng: Generator,
    counts: Floats,
    w: Floats,
    z: Floats,
    log_mean: float,
    label: Ints,
    mu: Floats,
    tau: Floats,
) -> None:
    """Draw v, then move each y = w + log v by an independence Metropolis-Hastings step."""
    failures = 0.0
    for n in counts:
        failures += n
    mean_rate = rng.standard_gamma(failures) / w.size  # e^y is mean_rate * z
    log_v = math.log(mean_rate) - log_mean

    mean, precision = np.empty(w.size), np.empty(w.size)
    quantile, threshold = np.empty(w.size), np.empty(w.size)
    for j in range(w.size):
        mean[j], precision[j] = mu[label[j]] + log_v, tau[label[j]]
        quantile[j], threshold[j] = max(rng.random(), _LEAST_UNIFORM), rng.random()
    centre, scale = _proposals(counts, mean, precision)

    # A loop of its own, without calls or branches, is vectorised.
    for j in range(w.size):
        p = quantile[j]
        old, new = w[j] + log_v, centre[j] + scale[j] * log(p / (1 - p))
        log_ratio = (new - old) * (counts[j] - precision[j] * ((new + old) / 2 - mean[j]))
        log_ratio -= exp(new) - mean_rate * z[j]
        # The logistic density is p (1 - p) at the new point and e^-t / (1 + e^-t)^2 at the old.
        t = abs(old - centre[j]) / scale[j]
        accepted = threshold[j] * p * (1 - p) * square(1 + exp(-t)) < exp(log_ratio - t)
        w[j] = new - log_v if accepted else w[j]


@kernel
def _sweeps(
    rng: Generator,
    prior: Hyperparameters,
    counts: Floats,
    w: Floats,
    label: Ints,
    c: float,
    variance: Floats,
) -> tuple[float, Floats, Floats]:
    """Update w and label in place, once for each entry of ``variance``; return c, mu and tau."""
    z = np.empty(w.size)
    log_mean = normalise(w, z)
    sizes = component_sizes(label)
    for sweep in range(variance.size):
        c = draw_concentration(rng, prior, c, sizes.size, w.size)
        weights, rest = draw_weights(rng, sizes, c)
        mu, tau = update_mixture(rng, prior, w, label, weights, rest, c)
        sizes, mu, tau = drop_empty(label, mu, tau)
        log_mean += shift_all(rng, prior, w, mu, tau)
        draw_frailties(rng, counts, w, z, log_mean, label, mu, tau)
        log_mean = normalise(w, z)
        variance[sweep] = fleet_variance(z)
    return c, mu, tau
