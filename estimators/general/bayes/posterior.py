"""The posterior density, its modes, and whether its mass is finite.

It is taken in coordinates ``v`` in which it is smooth and has no edges.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product

import numpy as np
from scipy.special import log_expit

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.likelihood import Derivatives
from simstudy.models.likelihood.jets import total
from simstudy.models.parameters import (
    UNIT,
    Range,
    log_slopes,
    to_bounded,
    to_unbounded,
    typical_scales,
)
from simstudy.models.symmetries import remainder

from ..edges import Edge
from ..exchangeable import Exchangeable, ordered
from ..newton import OneHeld, Searches, invert, newton_search
from ..problem import Problem
from .priors import LogDensity, Prior

#: A start outside a prior's range moves to this coordinate, well inside its nearer end.
_INSIDE = 2
#: An edge outside a prior's range is put this far out, and no start lies nearer to one than this.
_FAR_EDGE, _LEAST_SPREAD = 30.0, 1e-9
#: Ordered components start at least this far apart, since a tie lies at v = -inf.
_LEAST_LEAD = 0.2
_DIFFERENCE = 1e-3  # the step of finite differences, in typical scales

#: A mode only centres the lattice, so its search may stop early, and one along a tail earlier.
_MODE_STEPS, _MODE_TOLERANCE = 80, 1e-3
_TAIL_STEPS, _TAIL_TOLERANCE = 40, 1e-2
#: With a log prior this far below its top, the prior may have a mode of its own.
_PRIOR_CONFLICT = 6.0
#: In log mass: the gain that shows another mode, and the deficit at which one is negligible.
_LEAST_GAIN, _NEGLIGIBLE_MODE = 0.01, 8
#: A tail is followed for so many doublings, unless its log density has fallen by _NEGLIGIBLE_TAIL.
_DOUBLINGS, _NEGLIGIBLE_TAIL = 7, 50.0
#: A tail like distance^-a has finite mass if a > 1. The rest is a margin for the approximation.
_LEAST_TAIL_EXPONENT = 1.25


@dataclass(frozen=True)
class LogPosterior:
    """A problem with a prior for each free parameter.

    A coordinate is the unbounded form of its prior's range. If neither the data nor the priors tell
    two components apart, they are put in order: a coordinate of the later one then gives its lead
    over the earlier one's, as log(1 + e^v).

    A ``joint`` density multiplies the priors, and so does a ``factor`` whose expectation is wanted.
    On its ``own_scale``, the density is that of the parameters themselves, and has no Jacobian.
    """

    problem: Problem
    priors: tuple[Prior, ...]
    joint: LogDensity | None = None
    factor: LogDensity | None = None
    own_scale: bool = False

    def is_proper(self, place: int) -> bool:
        """Tell whether a parameter's prior is known to have a finite mass."""
        return self.joint is None and self.priors[place].proper

    @property
    def ranges(self) -> list[Range]:
        """The range of each parameter."""
        return [prior.range for prior in self.priors]

    @cached_property
    def scales(self) -> Floats:
        """The typical scale of each coordinate."""
        scales = typical_scales(self.ranges)
        scales[[edge.parameter.place for edge in self.edges]] = 1
        return scales

    @cached_property
    def edges(self) -> list[Edge]:
        """The limits that the data set, on the unbounded forms of the priors' ranges."""
        found = []
        for edge in self.problem.edges:
            own, wanted = edge.parameter.bounds, self.ranges[edge.parameter.place]
            if wanted != own:
                ends = np.stack([edge.limit, edge.limit - edge.side * edge.spread])[..., None]
                values = to_bounded(ends, [own]).clip(*wanted)
                limit, further = to_unbounded(values, [wanted])[..., 0].clip(-_FAR_EDGE, _FAR_EDGE)
                spread = np.abs(limit - further).clip(_LEAST_SPREAD, 1)
                edge = Edge(replace(edge.parameter, bounds=wanted), edge.side, limit, spread)
            found.append(edge)
        return found

    def same_priors(self, pair: Exchangeable) -> bool:
        """Tell whether two components' priors do not tell them apart either."""
        both = zip(pair.first, pair.second, strict=True)
        same = all(self.priors[one.place] == self.priors[other.place] for one, other in both)
        for prior in (self.priors[weight.place] for weight in pair.weights):
            mirrored = prior.range == UNIT or (len(pair.weights) == 1 and sum(prior.range) == 1)
            same &= prior.family in ("flat", "uniform") and mirrored and pair.reweigh is remainder
        if same and self.joint:
            u, sets = self.problem.trial_points, np.zeros(2, np.int64)
            same = np.allclose(self.joint(u, sets), self.joint(pair.swapped(u), sets))
        return same

    @cached_property
    def ordered(self) -> list[Exchangeable]:
        """The neighbours among the components with the same priors, from the first to the last."""
        pairs = [pair for pair in self.problem.exchangeable if self.same_priors(pair)]

        def rank(key: int) -> Ints:
            return np.asarray(sum(pair.where & (pair.keys[1] == key) for pair in pairs))

        neighbours = []
        for place, pair in product(range(len(self.priors)), pairs):
            earlier, later = map(rank, pair.keys)
            if (where := pair.where & (earlier == place) & (later == place + 1)).any():
                weights = (replace(p, bounds=self.ranges[p.place]) for p in pair.weights)
                neighbours.append(replace(pair, where=where, weights=tuple(weights)))
        return neighbours

    def located(self, v: Floats, sets: Ints) -> tuple[Floats, Floats]:
        """Return the model's points u, and the log density of the prior."""
        w, log_slope = self._in_ranges(v, sets)
        u, log_prior = w.copy(order="F"), self._of_priors(w)
        for j, (own, bounds) in enumerate(zip(self.ranges, self.problem.free.bounds, strict=True)):
            if own != bounds:
                u[:, [j]] = to_unbounded(to_bounded(w[:, [j]], [own]), [bounds])
        for each in filter(None, (self.joint, self.factor)):
            log_prior += each(u, sets)
        return u, log_prior + (-_log_slope(w, self.ranges) if self.own_scale else log_slope)

    def log_density(self, v: Floats, sets: Ints) -> tuple[Floats, Floats]:
        """Return the model's points u, and the log posterior, which is -inf where impossible."""
        u, log_prior = self.located(v, sets)
        density = self.problem.likelihood.values(u, sets) + log_prior
        return u, np.where(density < np.inf, density, -np.inf)

    def log_jacobian(self, v: Floats, sets: Ints) -> Floats:
        """Return that of the map from v to the parameters."""
        w, log_slope = self._in_ranges(v, sets)
        return log_slope + _log_slope(w, self.ranges)

    def log_prior_in_u(self, u: Floats, sets: Ints) -> Floats:
        """Return the log density of the model's own unbounded points; NaN beyond a range."""
        bounds = self.problem.free.bounds
        w = to_unbounded(to_bounded(u, bounds), self.ranges)
        found = self._of_priors(w) - _log_slope(w, self.ranges) + _log_slope(u, bounds)
        return found + self.joint(u, sets) if self.joint else found

    def _in_ranges(self, v: Floats, sets: Ints) -> tuple[Floats, Floats]:
        """Return the unbounded forms w of the priors' ranges, and the log Jacobian of that map."""
        w, log_slope = np.array(v, order="F"), np.zeros(len(v))
        for edge in self.edges:
            w[:, edge.parameter.place], slope, _ = edge.located(edge.parameter.of(v), sets)
            log_slope += np.log(slope)
        for pair in self.ordered:
            rows, (earlier, later) = pair.where[sets], pair.keys
            lead = v[rows, later]
            w[rows, later] = w[rows, earlier] - log_expit(-lead)
            log_slope[rows] += log_expit(lead)
        return w, log_slope

    def _of_priors(self, w: Floats) -> Floats:
        return np.asarray(sum(prior.log_density(w[:, j]) for j, prior in enumerate(self.priors)))

    def coordinates(self, theta: Floats) -> Floats:
        """Return a point near the parameters (R, P) that the priors allow."""
        v = to_unbounded(theta, self.ranges)
        below = theta <= [low for low, _ in self.ranges]
        v = np.where(np.isfinite(v), v, np.where(below, -_INSIDE, _INSIDE))
        v = ordered(v, self.ordered)
        for pair in reversed(self.ordered):
            rows, (earlier, later) = pair.where, pair.keys
            lead = np.maximum(v[rows, later] - v[rows, earlier], _LEAST_LEAD)
            v[rows, later] = np.log(np.expm1(lead))
        for edge in self.edges:
            v[:, edge.parameter.place] = edge.coordinate(edge.parameter.of(v), np.arange(len(v)))
        return v

    def derivatives(self, v: Floats, sets: Ints) -> Derivatives:
        """Use central differences for all but the likelihood."""
        size = v.shape[1]
        steps = (
            _DIFFERENCE
            * np.where(np.isfinite(self.scales), self.scales, np.maximum(np.abs(v), 1)).T
        )
        pairs, axes = list(combinations(range(size), 2)), np.eye(size)
        diagonals = [side * (axes[i] + axes[j]) for i, j in pairs for side in (1, -1)]
        moves = np.array([0 * axes[0], *axes, *-axes, *diagonals])
        around = (v + moves[:, None] * steps.T).reshape(-1, size)
        u, log_prior = self.located(around, np.tile(sets, len(moves)))
        u, log_prior = u.T.reshape(size, len(moves), -1), log_prior.reshape(len(moves), -1)
        value, gradient, hessian = self.problem.likelihood.derivatives(u[:, 0].T, sets)

        # The log posterior with the likelihood taken as linear in u; its curvature is added after.
        linear = log_prior - log_prior[0] + total(gradient.T[:, None] * (u - u[:, :1]))
        up, down = slice(1, size + 1), slice(size + 1, 2 * size + 1)
        jacobian = (u[:, up] - u[:, down]) / (2 * steps)
        half = total(hessian.T[:, :, None] * jacobian[:, None])
        curvature = total(jacobian[:, :, None] * half[:, None])
        bends, beyond = linear[up] + linear[down], linear[2 * size + 1 :]
        curvature[range(size), range(size)] += bends / steps**2
        for both, (i, j) in zip(beyond[::2] + beyond[1::2], pairs, strict=True):
            mixed = (both - bends[i] - bends[j]) / (2 * steps[i] * steps[j])
            curvature[[i, j], [j, i]] += mixed
        slope = (linear[up] - linear[down]) / (2 * steps)
        return Derivatives(value + log_prior[0], slope.T, curvature.T)


def _log_slope(u: Floats, bounds: list[Range]) -> Floats:
    return total(log_slopes(u, bounds).T)


@dataclass(frozen=True)
class Modes:
    """The local maxima of R posteriors.

    Attributes
    ----------
    centre, root
        The mode with most mass (R, P), and the Cholesky factor of a covariance there (R, P, P).
    found
        Whether the search came to rest at a possible point.
    others
        Further maxima (R, P) with their log densities, which are NaN where they hold little mass.
    """

    centre: Floats
    root: Floats
    found: Mask
    others: list[tuple[Floats, Floats]]


def find_modes(posterior: LogPosterior) -> Modes:
    """Search from the model's starts, from the prior's centre, and with components exchanged."""
    problem, everyone = posterior.problem, np.arange(posterior.problem.size)
    bounds = problem.free.bounds

    def search(theta: Floats, wanted: Mask) -> tuple[Ints, Searches]:
        sets, start = np.flatnonzero(wanted), posterior.coordinates(theta)
        return sets, newton_search(
            posterior, start[sets], sets, posterior.scales, _MODE_STEPS, _MODE_TOLERANCE
        )

    start, others = problem.starts()
    first = to_bounded(start, bounds)
    rounds = [search(first, np.ones(problem.size, dtype=bool))]
    best = rounds[0][1].take(everyone)
    u, log_prior = posterior.located(best.u, everyone)
    centres = np.array([prior.centre for prior in posterior.priors])
    typical = np.where(np.isnan(centres), first, centres)
    conflict = posterior.located(posterior.coordinates(typical), everyone)[1] - log_prior
    starts = [(to_bounded(x, bounds), np.asarray(np.isfinite(x).all(axis=1))) for x in others]
    starts.append((typical, ~best.stationary | (conflict > _PRIOR_CONFLICT)))
    for pair in problem.exchangeable:
        if not posterior.same_priors(pair):
            starts.append((to_bounded(pair.swapped(u), bounds), pair.where))
    for theta, wanted in starts:
        if wanted.any():
            rounds.append(search(theta, wanted))
            sets, searches = rounds[-1]
            gain = _log_mass(searches, posterior) - _log_mass(best.take(sets), posterior)
            better = np.flatnonzero(gain > _LEAST_GAIN)
            best.put(sets[better], searches.take(better))

    further_modes = []
    for sets, searches in rounds if len(rounds) > 1 else ():
        points, values = best.u.copy(), np.full(len(everyone), np.nan)
        share = _log_mass(searches, posterior) - _log_mass(best.take(sets), posterior)
        points[sets], values[sets] = (
            searches.u,
            np.where(share > -_NEGLIGIBLE_MODE, searches.value, np.nan),
        )
        further_modes.append((points, values))
    return Modes(best.u, _cholesky(best, posterior), best.stationary, further_modes)


def _cholesky(searches: Searches, posterior: LogPosterior) -> Floats:
    """Factor the covariance. On a plateau, a logarithm's standard deviation is taken as 2."""
    information = searches.information + np.diag(1 / (2 * posterior.scales) ** 2)
    covariance, root = invert(information.T)[0], np.zeros_like(information.T)
    for j in range(len(root)):
        root[j:, j] = covariance[j:, j] / np.sqrt(covariance[j, j])
        covariance = covariance - root[:, None, j] * root[None, :, j]
    return root.transpose(2, 0, 1)


def _log_mass(searches: Searches, posterior: LogPosterior) -> Floats:
    """Return Laplace's approximation, up to a constant; -inf where no maximum was found."""
    mass = searches.value + total(np.log(np.einsum("rii->ir", _cholesky(searches, posterior))))
    return np.where(searches.stationary & ~np.isnan(mass), mass, -np.inf)


def improper(posterior: LogPosterior, modes: Modes) -> Mask:
    """Mark the posteriors whose mass is infinite.

    Each coordinate with an improper prior is followed outwards in doubling strides, with the others
    at their best. Its marginal density must in the end fall faster than 1 / distance.
    """
    axes = [j for j in range(len(posterior.priors)) if not posterior.is_proper(j)]
    is_improper = ~modes.found & bool(axes)
    tails = list(product(np.flatnonzero(modes.found), axes, (-1, 1)))
    if not tails:
        return is_improper
    sets, held, side = np.array(tails).T
    spread = np.sqrt(total((modes.root[sets, held] ** 2).T))
    scales = posterior.scales[held]
    stride = side * np.where(np.isfinite(scales), scales, 4 * spread)
    point = modes.centre[sets]
    move = np.eye(len(posterior.priors))[held] * stride[:, None]

    def marginal(start: Floats) -> tuple[Floats, Floats]:
        objective, rows = OneHeld(posterior, sets, held), np.arange(len(sets))
        searches = newton_search(
            objective, start, rows, posterior.scales, _TAIL_STEPS, _TAIL_TOLERANCE
        )
        return searches.u, searches.value + np.linalg.slogdet(searches.covariance).logabsdet / 2

    top = height = marginal(point)[1]
    for _ in range(_DOUBLINGS):
        point, reached = marginal(point + move)
        fall = height - reached
        going = reached > top - _NEGLIGIBLE_TAIL
        if not going.any():
            return is_improper
        sets, held, point = sets[going], held[going], point[going]
        top, height, fall = top[going], reached[going], fall[going]
        move = point - modes.centre[sets]
    is_improper[sets[fall < _LEAST_TAIL_EXPONENT * np.log(2)]] = True
    return is_improper
