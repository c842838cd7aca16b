"""Sample posteriors by Markov chains, which see nothing but the log density.

Each sweep has a Metropolis-Hastings step with an independent Student proposal, which mixes fast
near a normal law, and a random-walk step, which copes elsewhere (Tierney, 1994). The warm-up fits
their centre and covariance to the draws; after it they stay fixed. Every data set has a stream of
its own, and no arithmetic mixes data sets, so its draws are the same in any batch.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simstudy.contract import Floats, Ints

from .lattice import Integrals, Summarise
from .points import WeightedPoints
from .posterior import LogPosterior, Modes

CHAINS = 4
_WARM_UP = (1 / 16, 1 / 16, 1 / 8, 1 / 4)  # its windows, as shares of the sweeps that are kept
_DEGREES = 6  # of freedom of the Student proposal
#: A random-walk step is the best one for a normal law (Roberts, Gelman and Gilks, 1997), divided by
#: up to the second number.
_BEST_STEP, _MOST_SHORTENED = 2.38, 4.0
_OLD_COVARIANCE = 0.05  # its share in the next, so that a chain that was stuck can move again
_OUTERMOST_SHARE = 5e-4  # of the draws, by their density
_NUMBERS_AT_ONCE = 2**21  # of the kept draws, which bounds the memory


def sample(
    posterior: LogPosterior,
    modes: Modes,
    sets: Ints,
    summarise: Summarise,
    seeds: Ints,
    sweeps: int,
) -> Integrals:
    """Summarise the chosen posteriors. Add the parameters' least "ess" and greatest "rhat"."""
    from ...numerics.convergence import Convergence

    count, size = modes.centre.shape
    found = Integrals({}, np.ones(count, dtype=bool))
    at_once = max(_NUMBERS_AT_ONCE // (CHAINS * sweeps * size), 1)
    for part in (sets[start : start + at_once] for start in range(0, len(sets), at_once)):
        streams = [np.random.default_rng(seed) for seed in seeds[part]]
        v, density = _run(posterior, modes, part, streams, sweeps)
        density = density.reshape(len(part), -1)
        u = posterior.located(v.reshape(-1, size), part.repeat(density.shape[1]))[0]
        edge = density <= np.quantile(density, _OUTERMOST_SHARE, 1, keepdims=True, method="lower")
        first = np.arange(len(part) + 1) * density.shape[1]
        points = WeightedPoints(u, np.full(len(u), 1 / first[1]), edge.ravel(), first)
        found.add(part, summarise(part, points, []))
        found.last = points, []
        checks = [[Convergence.of(x) for x in own] for own in np.moveaxis(u.reshape(v.shape), 3, 1)]
        ess, rhat = np.transpose([[(x.ess, x.rhat) for x in own] for own in checks])
        found.add(part, {"ess": ess.min(axis=0), "rhat": rhat.max(axis=0)})
    return found


def _run(
    posterior: LogPosterior,
    modes: Modes,
    sets: Ints,
    streams: Sequence[np.random.Generator],
    sweeps: int,
) -> tuple[Floats, Floats]:
    """Return draws (n, chains, sweeps, P) with their log densities. Some start at further modes."""
    centre, root = modes.centre[sets], np.ascontiguousarray(modes.root[sets])
    v = np.repeat(centre[:, None], CHAINS, axis=1)
    further = np.zeros(len(sets), np.int64)
    for points, values in modes.others:
        rows = np.flatnonzero(~np.isnan(values[sets]) & (points[sets] != centre).any(axis=1))
        v[rows, 1 + further[rows] % (CHAINS - 1)] = points[sets[rows]]
        further[rows] += 1
    state: Any = np.linalg.solve(root, (v - centre[:, None]).mT).mT  # in units of the proposal
    for share in _WARM_UP:
        draws, _ = _window(posterior, sets, streams, centre, root, state, int(share * sweeps))
        pooled = draws.reshape(len(sets), -1, draws.shape[3])
        mean = pooled.mean(axis=1, keepdims=True)
        covariance = (pooled - mean).mT @ (pooled - mean) / pooled.shape[1]
        factor = np.linalg.cholesky(covariance + _OLD_COVARIANCE * np.eye(draws.shape[3]))
        state = np.linalg.solve(factor, (draws[:, :, -1] - mean).mT).mT
        centre, root = centre + (mean @ root.mT)[:, 0], root @ factor
    draws, density = _window(posterior, sets, streams, centre, root, state, sweeps)
    return centre[:, None, None] + draws @ root.mT[:, None], density


def _window(
    posterior: LogPosterior,
    sets: Ints,
    streams: Sequence[np.random.Generator],
    centre: Floats,
    root: Floats,
    state: Floats,
    sweeps: int,
) -> tuple[Floats, Floats]:
    """Make some sweeps from a ``state`` (n, chains, P). A point z stands for centre + root z."""
    n, _, size = state.shape

    def log_density(z: Floats) -> Floats:
        v = centre[:, None] + np.ascontiguousarray(z).reshape(n, -1, size) @ root.mT
        return posterior.log_density(v.reshape(-1, size), sets.repeat(v.shape[1]))[1].reshape(
            z.shape[:-1]
        )

    def log_proposal(z: Floats) -> Floats:
        return np.asarray(-(_DEGREES + size) / 2 * np.log1p((z * z).sum(axis=-1) / _DEGREES))

    shape = CHAINS, sweeps
    jumps, steps = np.stack([rng.standard_normal((2, *shape, size)) for rng in streams], axis=1)
    jumps /= np.sqrt([rng.chisquare(_DEGREES, (*shape, 1)) / _DEGREES for rng in streams])
    to_jump, to_step, length = np.stack([rng.random((3, *shape)) for rng in streams], axis=1)
    steps *= (_BEST_STEP / np.sqrt(size) / _MOST_SHORTENED**length)[..., None]
    at_jumps = log_density(jumps)  # They do not depend on the state, so one call serves all.
    bar_of_jumps, bar_of_steps = at_jumps - log_proposal(jumps) - np.log(to_jump), np.log(to_step)

    draws, densities = np.empty_like(jumps), np.empty_like(at_jumps)
    state = np.ascontiguousarray(state)
    density = log_density(state)
    for k in range(sweeps):
        accepted = bar_of_jumps[:, :, k] > density - log_proposal(state)
        state = np.where(accepted[..., None], jumps[:, :, k], state)
        density = np.where(accepted, at_jumps[:, :, k], density)
        at_trial = log_density(trial := state + steps[:, :, k])
        accepted = at_trial - density > bar_of_steps[:, :, k]
        draws[:, :, k] = state = np.where(accepted[..., None], trial, state)
        densities[:, :, k] = density = np.where(accepted, at_trial, density)
    return draws, densities
