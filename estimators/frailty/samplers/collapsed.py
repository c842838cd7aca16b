"""The posterior of `softmax`, by a sampler that integrates the frailties out.

Where counts are small, each says little about its own frailty. The frailties and labels then pin
the mixture down far more tightly than the data do, and Gibbs steps crawl. Given softmax's v, a
count is Poisson(e^y) with y = w + log v. So its marginal probability under a component is one
integral, which all systems with that count share. A sweep moves the weights, means and precisions
of the heavy components on those marginals, and then draws their systems' labels and frailties.
"""

import math

import numpy as np
from numpy.random import Generator

from simstudy.contract import Floats, Ints
from simstudy.models.jit.elementary import exp, log, square

from .compiling import compiled, inlined, kernel
from .mixture import Hyperparameters, component_sizes, fleet_variance, normalise, update_mixture
from .softmax import (
    SoftmaxChain,
    draw_concentration,
    draw_frailties,
    draw_weights,
    drop_empty,
    shift_all,
)

#: A component is heavy if its weight is above this.
_HEAVY = 0.001
#: The share of sweeps with a slice step, which the light components need.
_SLICE_SHARE = 0.1
#: An integral is followed until its integrand has fallen by this much, in logarithms.
_DEPTH = 18.0
#: Added to the curvature that spaces an integral's nodes, so that they are at most 0.6 apart.
_EXTRA_CURVATURE = 2.8
#: The squared Newton decrement at which a mode is found.
_MODE_TOLERANCE = 1e-4
#: Raises the flat part of the rejection envelope above what that leaves of the mode's height.
_ENVELOPE_MARGIN = 1e-6
#: The envelope's tangents touch this many SDs from the mode; sqrt(2) is best for a normal law.
_TANGENT_SDS = 1.4
#: The SD of the random-walk proposals on log scales, before any data narrow them.
_PROPOSAL_SD = 1.5
#: These keep logarithms and exponentials finite.
_TINY, _LARGEST_EXPONENT = 1e-300, 600.0


class CollapsedChain(SoftmaxChain):
    """A chain that starts from the log-frailties ``w``, in one component."""

    def advance(self, rng: Generator, counts: Floats, sweeps: int, adapt: bool = False) -> Floats:
        """Make some sweeps and return the fleet variance in each. There is nothing to adapt."""
        variance = np.empty(sweeps)
        self.c, self.mu, self.tau = _sweeps(
            rng, self.prior, counts, self.w, self.label, self.c, self.mu, self.tau, variance
        )
        return variance


@compiled
def _heavy_components(
    rng: Generator, prior: Hyperparameters, label: Ints, mu: Floats, tau: Floats, c: float
) -> tuple[Floats, Ints]:
    """Return rows of weight, mu and tau, with the heavy empty components added, and the heavy."""
    weights, rest = draw_weights(rng, component_sizes(label), c)
    components = np.empty((mu.size + int(1 / _HEAVY), 3))
    heavy = np.empty(len(components), np.int64)
    size = found = 0
    while size < mu.size or rest > _HEAVY:
        if size < mu.size:
            weight, mean, precision = weights[size], mu[size], tau[size]
        else:
            weight = -rest * math.expm1(-rng.standard_exponential() / c)
            rest -= weight
            if weight <= _HEAVY:
                continue
            precision = rng.standard_gamma(prior.d0) / (prior.d0 * prior.p0)
            mean = prior.m0 + rng.standard_normal() / math.sqrt(prior.s0 * precision)
        components[size, 0], components[size, 1], components[size, 2] = weight, mean, precision
        heavy[found] = size
        size += 1
        if weight > _HEAVY:
            found += 1
    return components[:size], heavy[:found]


@inlined
def _log_joint(n: float, mean: float, precision: float, y: float) -> float:
    """Return the log density of a count and its y, up to a constant."""
    return n * y - exp(y) - precision * square(y - mean) / 2


@compiled
def _modes(counts: Floats, mean: float, precision: float, out: Floats) -> None:
    """Write the modes of y, their heights, and the standard deviations by the curvature there."""
    # A mode lies below this start, from where Newton's method descends without overshoot.
    for g in range(counts.size):
        ceiling = log(max(1.0, counts[g] + precision * max(mean, 0.0)))
        out[0, g] = min(mean + counts[g] / precision, ceiling)
    unsettled = 1
    while unsettled:
        unsettled = 0
        for g in range(counts.size):
            y = out[0, g]
            rate = exp(y)
            step = (counts[g] - rate - precision * (y - mean)) / (rate + precision)
            out[0, g] = y + step
            out[2, g] = 1 / math.sqrt(rate + precision)
            unsettled += square(step) * (rate + precision) > _MODE_TOLERANCE
    for g in range(counts.size):
        out[1, g] = _log_joint(counts[g], mean, precision, out[0, g])


@compiled
def _log_marginals(
    counts: Floats, mean: float, precision: float, out: Floats, work: Floats
) -> None:
    """Integrate over y by the trapezoid rule, whose error at these steps is about 1e-7.

    The nodes spread out from all the modes at once, so that the loop over the counts is vectorised.
    """
    _modes(counts, mean, precision, work)
    for g in range(counts.size):
        work[2, g] = 1 / math.sqrt(square(1 / work[2, g]) + _EXTRA_CURVATURE)
        out[g] = 1.0
    for side in -1.0, 1.0:
        node, going = 0.0, 1
        while going:
            node, going = node + side, 0
            for g in range(counts.size):
                fall = (
                    _log_joint(counts[g], mean, precision, work[0, g] + node * work[2, g])
                    - work[1, g]
                )
                out[g] += exp(fall)
                going += fall > -_DEPTH
    for g in range(counts.size):
        out[g] = work[1, g] + log(out[g] * work[2, g] * math.sqrt(precision))


@compiled
def _draw_log_rates(rng: Generator, laws: Floats, size: int, y: Floats) -> None:
    """Draw each y by rejection, from under the least of three tangents to its log density.

    ``laws`` has a column for each: its count, mean and precision, and then what `_modes` gives.
    """
    waiting, random, excess = np.arange(size), np.empty((2, size)), np.empty(size)
    drawn = np.empty(size)
    while size:
        for i in range(size):
            random[0, i], random[1, i] = 1 - rng.random(), 1 - rng.random()
        for i in range(size):
            n, mean, precision = laws[0, i], laws[1, i], laws[2, i]
            mode, top, sd = laws[3, i], laws[4, i] + _ENVELOPE_MARGIN, laws[5, i]
            left = mode - _TANGENT_SDS * sd
            right = min(mode + _TANGENT_SDS * sd, max(mode, 0.0) + 3)
            before = 1 / (n - exp(left) - precision * (left - mean))
            after = 1 / (exp(right) + precision * (right - mean) - n)
            left += (top - _log_joint(n, mean, precision, left)) * before
            right -= (top - _log_joint(n, mean, precision, right)) * after
            whole = before + right - left + after
            early, late = random[0, i] * whole / before, (1 - random[0, i]) * whole / after
            below = log(max(min(early, late, 1.0), _TINY))
            x = left + (early - 1) * before
            x = right - below * after if late < 1 else x
            x = left + below * before if early < 1 else x
            drawn[i] = x
            excess[i] = _log_joint(n, mean, precision, x) - top - below - log(random[1, i])
        kept = 0
        for i in range(size):
            y[waiting[i]] = drawn[i]
            if excess[i] < 0:
                waiting[kept] = waiting[i]
                for row in range(6):
                    laws[row, kept] = laws[row, i]
                kept += 1
        size = kept


@compiled
def _accept(
    rng: Generator,
    ties: Floats,
    total: Floats,
    change: float,
    gained: Floats,
    lost: Floats,
    log_odds: float,
) -> bool:
    """Decide on adding change * (gained - lost) to the counts' marginals under the mixture."""
    for g in range(total.size):
        log_odds += ties[g] * math.log(max(1 + change * (gained[g] - lost[g]) / total[g], _TINY))
    return log_odds > -rng.standard_exponential()


@compiled
def _log_prior(prior: Hyperparameters, mu: float, tau: float) -> float:
    """That of mu and log tau."""
    rate = prior.d0 * prior.p0 + prior.s0 * square(mu - prior.m0) / 2
    return (prior.d0 + 0.5) * math.log(tau) - rate * tau


@compiled
def _move_mixture(
    rng: Generator,
    prior: Hyperparameters,
    counts: Floats,
    ties: Floats,
    components: Floats,
    heavy: Ints,
    log_v: float,
) -> Floats:
    """Move the heavy components, and return each count's marginal in each, times a factor."""
    marginals, work = np.empty((heavy.size + 1, counts.size)), np.empty((3, counts.size))
    unit = np.full(counts.size, -np.inf)
    total = np.empty(counts.size)
    spare = marginals[heavy.size]
    for a in range(heavy.size):
        own = components[heavy[a]]
        _log_marginals(counts, own[1] + log_v, own[2], marginals[a], work)
        for g in range(counts.size):
            unit[g] = max(unit[g], marginals[a, g])
    systems = 0.0
    for g in range(counts.size):
        systems += ties[g]
        for a in range(heavy.size):
            marginals[a, g] = exp(marginals[a, g] - unit[g])

    # Components are picked at random, since their order in `heavy` tells of the labels.
    for move in range(2 * heavy.size):
        a, b = int(rng.random() * heavy.size), int(rng.random() * (heavy.size - 1))
        own = components[heavy[a]]
        for g in range(counts.size):
            total[g] = 0.0
            for k in range(heavy.size):
                total[g] += components[heavy[k], 0] * marginals[k, g]
        if move % 2:
            step = _PROPOSAL_SD / math.sqrt(1 + own[0] * systems / 10)
            tau = own[2] * math.exp(step * rng.standard_normal())
            # The data fix the mean count, exp(mu + 1 / (2 tau)), far better than mu or tau.
            mu = own[1] + (1 / own[2] - 1 / tau) / 2 + step * rng.standard_normal() / 2
            _log_marginals(counts, mu + log_v, tau, spare, work)
            for g in range(counts.size):
                spare[g] = exp(min(spare[g] - unit[g], _LARGEST_EXPONENT))
            log_odds = _log_prior(prior, mu, tau) - _log_prior(prior, own[1], own[2])
            if _accept(rng, ties, total, own[0], spare, marginals[a], log_odds):
                own[1], own[2] = mu, tau
                for g in range(counts.size):
                    marginals[a, g] = spare[g]
        elif heavy.size > 1:
            # The weights' prior is prod(1 / weight), which is flat in the log of two's ratio.
            b += b >= a
            other = components[heavy[b]]
            both = own[0] + other[0]
            weight = both / (1 + other[0] / own[0] * math.exp(_PROPOSAL_SD * rng.standard_normal()))
            stay_heavy = min(weight, both - weight) > _HEAVY
            if stay_heavy and _accept(
                rng, ties, total, weight - own[0], marginals[a], marginals[b], 0.0
            ):
                own[0], other[0] = weight, both - weight
    return marginals


@compiled
def _collapsed_step(
    rng: Generator,
    prior: Hyperparameters,
    counts: Floats,
    w: Floats,
    label: Ints,
    c: float,
    mu: Floats,
    tau: Floats,
    log_mean: float,
) -> tuple[Floats, Floats]:
    """Update w and label in place, and return the occupied components' mu and tau."""
    components, heavy = _heavy_components(rng, prior, label, mu, tau, c)
    # The systems of the heavy components. Neighbours with one count form a group.
    systems, distinct, ties = np.empty(w.size, np.int64), np.empty(w.size), np.zeros(w.size)
    failures, size, groups = 0.0, 0, 0
    for j in range(w.size):
        failures += counts[j]
        if components[label[j], 0] > _HEAVY:
            if size == 0 or counts[j] != distinct[groups - 1]:
                groups += 1
            distinct[groups - 1] = counts[j]
            ties[groups - 1] += 1
            systems[size] = j
            size += 1
    log_v = math.log(rng.standard_gamma(failures) / w.size) - log_mean
    marginals = _move_mixture(rng, prior, distinct[:groups], ties, components, heavy, log_v)

    modes, laws, y = np.empty((heavy.size, 3, groups)), np.empty((6, size)), np.empty(size)
    for a in range(heavy.size):
        weight, mean, precision = components[heavy[a]]
        _modes(distinct[:groups], mean + log_v, precision, modes[a])
        for g in range(groups):
            marginals[a, g] = weight * marginals[a, g] + (marginals[a - 1, g] if a else 0.0)
    g = 0
    for i in range(size):
        g += counts[systems[i]] != distinct[g]
        mark, a = rng.random() * marginals[heavy.size - 1, g], 0
        for other in range(heavy.size - 1):
            a += marginals[other, g] <= mark
        label[systems[i]] = k = heavy[a]
        laws[0, i], laws[1, i], laws[2, i] = distinct[g], components[k, 1] + log_v, components[k, 2]
        laws[3, i], laws[4, i], laws[5, i] = modes[a, 0, g], modes[a, 1, g], modes[a, 2, g]
    _draw_log_rates(rng, laws, size, y)
    for i in range(size):
        w[systems[i]] = y[i] - log_v

    mu, tau = np.empty(len(components)), np.empty(len(components))
    for k in range(len(components)):
        mu[k], tau[k] = components[k, 1], components[k, 2]
    return drop_empty(label, mu, tau)[1:]


@kernel
def _sweeps(
    rng: Generator,
    prior: Hyperparameters,
    counts: Floats,
    w: Floats,
    label: Ints,
    c: float,
    mu: Floats,
    tau: Floats,
    variance: Floats,
) -> tuple[float, Floats, Floats]:
    """Update w and label in place, once for each entry of ``variance``; return c, mu and tau."""
    z = np.empty(w.size)
    log_mean = normalise(w, z)
    for sweep in range(variance.size):
        c = draw_concentration(rng, prior, c, mu.size, w.size)
        sliced = rng.random() < _SLICE_SHARE
        if sliced:
            weights, rest = draw_weights(rng, component_sizes(label), c)
            mu, tau = update_mixture(rng, prior, w, label, weights, rest, c)
            _, mu, tau = drop_empty(label, mu, tau)
        log_mean += shift_all(rng, prior, w, mu, tau)
        mu, tau = _collapsed_step(rng, prior, counts, w, label, c, mu, tau, log_mean)
        if sliced:
            draw_frailties(rng, counts, w, z, normalise(w, z), label, mu, tau)
        log_mean = normalise(w, z)
        variance[sweep] = fleet_variance(z)
    return c, mu, tau
