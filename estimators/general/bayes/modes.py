"""Where each posterior's mass lies, and whether that mass is finite."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.likelihood.jets import total
from simstudy.models.parameters import to_bounded

from ..newton import Searches, invert, newton_search
from ..solver import OneHeld
from .posterior import Posterior

_ROUGH = 1e-3  # the decrement at which a search may stop
_CONFLICT = 6.0  # With a log prior this far below its top, the prior may have a mode of its own.
_OUT_OF_SIGHT = 50.0  # A marginal log density that has fallen this far is not followed.


@dataclass(frozen=True)
class Modes:
    """The local maxima of R posteriors.

    Attributes
    ----------
    centre, root
        The weightiest maximum (R, P), and the Cholesky factor of a covariance there (R, P, P).
    found
        Whether the search came to rest at a possible point.
    others
        Further maxima (R, P) with their log densities, which are NaN where they hold little mass.
    """

    centre: Floats
    root: Floats
    found: Mask
    others: list[tuple[Floats, Floats]]


def find_modes(posterior: Posterior) -> Modes:
    """Search from the model's starts, from the prior's centre, and with confused causes swapped."""
    problem, everyone = posterior.problem, np.arange(posterior.problem.size)
    bounds = problem.free.bounds

    def search(theta: Floats, wanted: Mask) -> tuple[Ints, Searches]:
        sets, start = np.flatnonzero(wanted), posterior.coordinates(theta)
        return sets, newton_search(posterior, start[sets], sets, posterior.scales, 80, _ROUGH)

    start, others = problem.starts()
    first = to_bounded(start, bounds)
    rounds = [search(first, np.ones(problem.size, dtype=bool))]
    best = rounds[0][1].take(everyone)
    u, log_prior = posterior.located(best.u, everyone)
    centres = np.array([prior.centre for prior in posterior.priors])
    typical = np.where(np.isnan(centres), first, centres)
    conflict = posterior.located(posterior.coordinates(typical), everyone)[1] - log_prior
    starts = [(to_bounded(x, bounds), np.asarray(np.isfinite(x).all(axis=1))) for x in others]
    starts.append((typical, ~best.stationary | (conflict > _CONFLICT)))
    for pair in problem.exchangeable:
        if not posterior.same_priors(pair):
            swapped = to_bounded(u, bounds)
            pair.swap(swapped, pair.where)
            starts.append((swapped, pair.where))
    for theta, wanted in starts:
        if wanted.any():
            rounds.append(search(theta, wanted))
            sets, searches = rounds[-1]
            gain = _log_mass(searches, posterior) - _log_mass(best.take(sets), posterior)
            better = np.flatnonzero(gain > 0.01)
            best.put(sets[better], searches.take(better))

    weighty = []
    for sets, searches in rounds if len(rounds) > 1 else ():
        points, values = best.u.copy(), np.full(len(everyone), np.nan)
        share = _log_mass(searches, posterior) - _log_mass(best.take(sets), posterior)
        points[sets], values[sets] = searches.u, np.where(share > -8, searches.value, np.nan)
        weighty.append((points, values))
    return Modes(best.u, _root(best, posterior), best.stationary, weighty)


def _root(searches: Searches, posterior: Posterior) -> Floats:
    """Factor the covariance. On a plateau, a logarithm's standard deviation is taken as 2."""
    information = searches.information + np.diag(1 / (2 * posterior.scales) ** 2)
    covariance, root = invert(information.T)[0], np.zeros_like(information.T)
    for j in range(len(root)):
        root[j:, j] = covariance[j:, j] / np.sqrt(covariance[j, j])
        covariance = covariance - root[:, None, j] * root[None, :, j]
    return root.transpose(2, 0, 1)


def _log_mass(searches: Searches, posterior: Posterior) -> Floats:
    """Return Laplace's approximation, up to a constant; -inf where no maximum was found."""
    mass = searches.value + total(np.log(np.einsum("rii->ir", _root(searches, posterior))))
    return np.where(searches.stationary & ~np.isnan(mass), mass, -np.inf)


def improper(posterior: Posterior, modes: Modes) -> Mask:
    """Mark the posteriors whose mass is infinite.

    Each coordinate with an improper prior is followed outwards in doubling strides, with the others
    at their best. Its marginal density must in the end fall faster than 1 / distance.
    """
    axes = [j for j, prior in enumerate(posterior.priors) if not prior.proper]
    verdict = ~modes.found & bool(axes)
    ways = list(product(np.flatnonzero(modes.found), axes, (-1, 1)))
    if not ways:
        return verdict
    sets, held, side = np.array(ways).T
    spread = np.sqrt(total((modes.root[sets, held] ** 2).T))
    scales = posterior.scales[held]
    stride = side * np.where(np.isfinite(scales), scales, 4 * spread)
    point, move = modes.centre[sets], np.eye(len(posterior.priors))[held] * stride[:, None]

    def marginal(start: Floats) -> tuple[Floats, Floats]:
        objective, rows = OneHeld(posterior, sets, held), np.arange(len(sets))
        searches = newton_search(objective, start, rows, posterior.scales, 40, 1e-2)
        return searches.u, searches.value + np.linalg.slogdet(searches.covariance).logabsdet / 2

    top = height = marginal(point)[1]
    for _ in range(7):
        point, reached = marginal(point + move)
        fall, going = height - reached, reached > top - _OUT_OF_SIGHT
        if not going.any():
            return verdict
        sets, held, point = sets[going], held[going], point[going]
        top, height, fall = top[going], reached[going], fall[going]
        move = point - modes.centre[sets]
    verdict[sets[fall < 1.25 * np.log(2)]] = True
    return verdict
