"""Run the chains of the Dirichlet-process mixture, and keep what is needed of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.special import betaln

from simstudy.contract import Floats, Ints

from .samplers.collapsed import CollapsedChain
from .samplers.hmc import HmcChain
from .samplers.mixture import Hyperparameters
from .samplers.softmax import SoftmaxChain

Chain = SoftmaxChain | HmcChain

_CHAINS: dict[str, type[Chain]] = {
    "softmax": SoftmaxChain,
    "collapsed": CollapsedChain,
    "hmc": HmcChain,
}
# Compiled code cannot be interrupted, so one call makes at most this many updates of a system.
_UPDATES_PER_CALL = 2_000_000
# Sweeps whose frailties are kept: the most, unless they would hold too many numbers, and the least.
_SNAPSHOTS = 4000
_LEAST_SNAPSHOTS = 200
_SNAPSHOT_ELEMENTS = 2_000_000


@dataclass(frozen=True)
class MixtureDraw:
    """One draw of the law of a further system's log-frailty, relative to the fleet's mean.

    It joins an occupied component in proportion to ``sizes``, or a new one in proportion to ``c``.
    """

    sizes: Ints
    mu: Floats
    tau: Floats
    c: float
    prior: Hyperparameters

    def density(self, w: Floats) -> Floats:
        """Return the density at the log-frailties ``w``."""
        squares = self.tau * (w[:, None] - self.mu) ** 2
        occupied = np.sum(self.sizes * np.sqrt(self.tau / (2 * np.pi)) * np.exp(-squares / 2), 1)
        # A new component, with its mean and precision integrated out, is Student's t on 2 d0 df.
        d0 = self.prior.d0
        spread = 2 * d0 * self.prior.p0 * (1 + 1 / self.prior.s0)
        log_t = -(d0 + 0.5) * np.log1p((w - self.prior.m0) ** 2 / spread) - betaln(d0, 0.5)
        new = self.c * np.exp(log_t) / np.sqrt(spread)
        return np.asarray((occupied + new) / (self.sizes.sum() + self.c))


@dataclass(frozen=True)
class Draws:
    """The draws for one fleet.

    Systems with equal counts have one posterior, so frailties are kept by distinct count, in
    increasing order, and only at some thousand evenly spaced sweeps.

    Attributes
    ----------
    variance : (chains, draws)
        The fleet variance at every sweep after the burn-in.
    frailty_means : (distinct counts,)
    frailties : (snapshots, distinct counts)
        The frailty of one system with each count.
    """

    variance: Floats
    frailty_means: Floats
    frailties: Floats
    mixtures: list[MixtureDraw]


@dataclass(frozen=True)
class Sampling:
    """How to sample: each of the ``chains`` drops ``burn_in`` sweeps and keeps ``draws``."""

    sampler: str
    prior: Hyperparameters
    chains: int
    burn_in: int
    draws: int

    def variance(self, rng: np.random.Generator, totals: Ints) -> Floats:
        """Return draws of the fleet variance, (chains, draws), given each system's failures."""
        parts = [part for part, _ in self._run(rng, totals, self.draws)]
        return np.concatenate(parts).reshape(self.chains, self.draws)

    def posterior(self, rng: np.random.Generator, totals: Ints) -> Draws:
        """Return the same draws as `variance` does, with the frailties and their mixture."""
        _, first, ties = np.unique(np.sort(totals), return_index=True, return_counts=True)
        snapshots = min(_SNAPSHOTS, max(_SNAPSHOT_ELEMENTS // len(first), _LEAST_SNAPSHOTS))
        stride = ceil(self.chains * self.draws / snapshots)

        parts, frailties, mixtures = [], [], []
        sums = np.zeros(len(first))
        for turn, (part, chain) in enumerate(self._run(rng, totals, stride)):
            log_mean = chain.w.max() + np.log(np.mean(np.exp(chain.w - chain.w.max())))
            z = np.exp(chain.w - log_mean)
            parts.append(part)
            sums += np.add.reduceat(z, first)
            frailties.append(z[first + turn % ties])
            mixtures.append(_mixture(chain, log_mean))
        variance = np.concatenate(parts).reshape(self.chains, self.draws)
        return Draws(variance, sums / (ties * len(parts)), np.array(frailties), mixtures)

    def _run(
        self, rng: np.random.Generator, totals: Ints, stride: int
    ) -> Iterator[tuple[Floats, Chain]]:
        """Yield the next draws of the variance and the chain as it then is, chain after chain."""
        # Sorted counts suit the stick-breaking of HMC, and make the order of systems irrelevant.
        counts = np.sort(totals).astype(np.float64)
        longest = max(_UPDATES_PER_CALL // len(counts), 1)
        for _ in range(self.chains):
            start = np.log(rng.standard_gamma(counts + 0.5) / (counts.mean() + 0.5))
            chain = _CHAINS[self.sampler](self.prior, start)
            for sweeps in _split(self.burn_in, longest):
                chain.advance(rng, counts, sweeps, adapt=True)
            for step in _split(self.draws, stride):
                parts = [chain.advance(rng, counts, sweeps) for sweeps in _split(step, longest)]
                yield np.concatenate(parts), chain


def _split(total: int, longest: int) -> Iterator[int]:
    return (min(longest, total - done) for done in range(0, total, longest))


def _mixture(chain: Chain, log_mean: float) -> MixtureDraw:
    sizes = np.bincount(chain.label)
    used = np.flatnonzero(sizes)
    prior = chain.prior._replace(m0=chain.prior.m0 - log_mean)
    return MixtureDraw(sizes[used], chain.mu[used] - log_mean, chain.tau[used], chain.c, prior)
