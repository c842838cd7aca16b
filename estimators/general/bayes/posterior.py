"""The posterior density, in coordinates ``v`` in which it is smooth and has no edges."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import log_expit

from simstudy.contract import Floats, Ints
from simstudy.models.likelihood import Derivatives
from simstudy.models.likelihood.jets import total
from simstudy.models.parameters import Range, to_bounded, to_unbounded, typical_scales

from ..problem import Problem
from ..scheme import Exchangeable
from .priors import Prior


@dataclass(frozen=True)
class Posterior:
    """A problem with a prior for each free parameter.

    A coordinate is the unbounded form of its prior's range. If neither the data nor the priors tell
    two causes apart, they are put in order: the later one's first coordinate then gives its lead
    over the earlier one's, as log(1 + e^v).
    """

    problem: Problem
    priors: tuple[Prior, ...]

    @property
    def ranges(self) -> list[Range]:
        """The range of each parameter."""
        return [prior.range for prior in self.priors]

    @cached_property
    def scales(self) -> Floats:
        """The typical scale of each coordinate."""
        return typical_scales(self.ranges)

    def same_priors(self, pair: Exchangeable) -> bool:
        """Tell whether two causes' priors do not tell them apart either."""
        places = zip(pair.first.places, pair.second.places, strict=True)
        return all(self.priors[one] == self.priors[other] for one, other in places)

    @cached_property
    def ordered(self) -> list[Exchangeable]:
        """The confused pairs of causes with the same priors, and no third such cause between."""
        pairs, nearest = list(filter(self.same_priors, self.problem.exchangeable)), []
        for first, second, same in pairs:
            for other, later, between in pairs:
                if later == second and other.places > first.places:
                    same = same & ~between
            nearest.append(Exchangeable(first, second, same))
        return nearest

    def located(self, v: Floats, sets: Ints) -> tuple[Floats, Floats]:
        """Return the model's points u, and the log density of the prior in v."""
        u, log_prior = np.array(v, order="F"), np.zeros(len(v))
        for first, second, same in self.ordered:
            rows, lead = same[sets], v[same[sets], second.places[0]]
            u[rows, second.places[0]] = u[rows, first.places[0]] - log_expit(-lead)
            log_prior[rows] += log_expit(lead)
        for j, (prior, bounds) in enumerate(
            zip(self.priors, self.problem.free.bounds, strict=True)
        ):
            log_prior += prior.log_density(u[:, j])
            if prior.range != bounds:
                u[:, [j]] = to_unbounded(to_bounded(u[:, [j]], [prior.range]), [bounds])
        return u, log_prior

    def coordinates(self, theta: Floats) -> Floats:
        """Return a point near the parameters (R, P) that the priors allow."""
        v = to_unbounded(theta, self.ranges)
        below = theta <= [low for low, _ in self.ranges]
        v = np.where(np.isfinite(v), v, np.where(below, -2, 2))
        for pair in self.ordered * len(self.ordered):
            pair.swap(v, pair.out_of_order(v))
        for first, second, same in reversed(self.ordered):
            lead = np.maximum(v[same, second.places[0]] - v[same, first.places[0]], 0.2)
            v[same, second.places[0]] = np.log(np.expm1(lead))
        return v

    def derivatives(self, v: Floats, sets: Ints) -> Derivatives:
        """Use differences for all but the likelihood, since a rough mode will do."""
        size = v.shape[1]
        steps = 1e-3 * np.where(np.isfinite(self.scales), self.scales, np.maximum(np.abs(v), 1)).T
        pairs, axes = list(combinations(range(size), 2)), np.eye(size)
        moves = np.array([0 * axes[0], *axes, *-axes, *(axes[i] + axes[j] for i, j in pairs)])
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
        curvature[range(size), range(size)] += (linear[up] + linear[down]) / steps**2
        for both, (i, j) in zip(linear[2 * size + 1 :], pairs, strict=True):
            mixed = (both - linear[1 + i] - linear[1 + j]) / (steps[i] * steps[j])
            curvature[[i, j], [j, i]] += mixed
        slope = (linear[up] - linear[down]) / (2 * steps)
        return Derivatives(value + log_prior[0], slope.T, curvature.T)
