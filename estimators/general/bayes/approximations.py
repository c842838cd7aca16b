"""Bayes estimates from maxima alone: the mode, and two approximations of an expectation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simstudy.contract import Estimate, Floats, Ints

from ..mle import OUT_OF_BOUNDS
from ..newton import Searches, newton_search
from ..problem import DIFFERENCE
from ..solution import Solution
from ..solver import maximise
from .posterior import LogPosterior, Modes
from .summaries import Loss

NO_PEAK = "the posterior density has no highest point"
ON_BOUND = "the mode is on a bound"
NO_EXPANSION = "this approximation does not exist for these data: use method: lattice"

_RUNAWAY = 8  # in typical scales: a search that has moved so far is on its way to an end
_TILT = 0.05  # in posterior SDs: the step for the slope of a log moment-generating function


def _peaks(posterior: LogPosterior, start: Floats, sets: Ints) -> Searches:
    return newton_search(posterior, start, sets, posterior.scales)


def _highest(posterior: LogPosterior, modes: Modes) -> Searches:
    """Search for the top of the density from each of the modes that were found with a Jacobian."""
    best = _peaks(posterior, modes.centre, np.arange(len(modes.centre)))
    for points, values in modes.others:
        sets = np.flatnonzero(~np.isnan(values))
        if len(sets):
            found = _peaks(posterior, points[sets], sets)
            higher = np.flatnonzero(found.stationary & (found.value > best.value[sets]))
            best.put(sets[higher], found.take(higher))
    return best


def mode(posterior: LogPosterior, modes: Modes) -> dict[str, Estimate]:
    """Return each quantity at the highest point of the density of the parameters themselves."""
    posterior, problem = replace(posterior, own_scale=True), posterior.problem
    peak = _highest(posterior, modes)
    moved = peak.u - modes.centre
    running = np.abs(moved) > _RUNAWAY * posterior.scales
    has_end = np.isfinite(np.where(moved > 0, *np.transpose(posterior.ranges)[::-1]))
    for edge in posterior.edges:
        has_end[:, edge.parameter.place] |= edge.parameter.of(moved) * edge.side > 0
    lost = ~peak.stationary | (running & ~has_end).any(axis=1)
    u = posterior.located(peak.u, np.arange(problem.size))[0]
    notes = {NO_PEAK: lost, ON_BOUND: running.any(axis=1) & ~lost}
    quantities = problem.quantities(np.where(lost[:, None], np.nan, u))
    return {name: Estimate(q.value, notes={**q.notes, **notes}) for name, q in quantities.items()}


def lindley(posterior: LogPosterior, loss: Loss) -> dict[str, Estimate]:
    """Expand each expectation about the MLE, to the order 1 / n (Lindley, 1980).

    The result is the same in any coordinates. The third derivatives of the log-likelihood enter as
    the gradient of the log determinant of the information.
    """
    problem, sets = posterior.problem, np.arange(posterior.problem.size)
    solution = Solution(problem, maximise(problem.likelihood, problem))
    u, covariance = solution.maxima.u, solution.maxima.covariance.T

    def pull(points: Floats) -> Floats:
        information = -problem.likelihood.derivatives(points, sets).hessian
        return np.asarray(
            posterior.log_prior_in_u(points, sets) - np.linalg.slogdet(information)[1] / 2
        )

    shift = np.empty(u.T.shape)
    for j, column in enumerate(covariance):
        step = DIFFERENCE / np.sqrt(column[j])
        shift[j] = (pull(u + (step * column).T) - pull(u - (step * column).T)) / (2 * step)
    regular = ~(solution.maxima.lost | solution.maxima.on_bound).any(axis=1)
    results = {}
    for name, change in problem.expected_changes(u, shift, covariance).items():
        quantity = solution.quantities[name]
        x, variance = np.where(regular, quantity.value, np.nan), quantity.se**2
        match loss:
            case {"linex": float(c)}:
                value = x - np.log1p(-c * change + c * c * variance / 2) / c
            case {"entropy": float(q)}:
                value = x * (1 - q * change / x + q * (q + 1) * variance / x**2 / 2) ** (-1 / q)
                value = np.where(x > 0, value, np.nan)
            case _:
                value = x + change
        low, high = quantity.bounds
        notes = {NO_EXPANSION: ~np.isfinite(value), OUT_OF_BOUNDS: (value < low) | (value > high)}
        results[name] = Estimate(value, notes=quantity.notes | notes)
    return results


def tierney_kadane(posterior: LogPosterior, modes: Modes, loss: Loss) -> dict[str, Estimate]:
    """Take each expectation as a ratio of two Laplace integrals in the parameters themselves.

    See Tierney and Kadane (1986). The mean of what may be negative is the slope of its log
    moment-generating function (Tierney, Kass and Kadane, 1989).
    """
    plain, problem = replace(posterior, own_scale=True), posterior.problem
    sets, peak = np.arange(problem.size), _highest(plain, modes)

    def log_integral(searches: Searches) -> Floats:
        volume = np.linalg.slogdet(searches.covariance)[1] / 2 + plain.log_jacobian(
            searches.u, sets
        )
        return np.where(searches.regular, searches.value + volume, np.nan)

    def log_mean(name: str, log_factor: Callable[[Floats, Ints], Floats]) -> Floats:
        """Return the log of the expected factor, which is a function of a quantity."""
        tilted = replace(plain, factor=lambda u, own: log_factor(value_of(name, u), own))
        return log_integral(_peaks(tilted, peak.u, sets)) - log_integral(peak)

    def value_of(name: str, u: Floats) -> Floats:
        if name in problem.free:
            return problem.free[name].value(u)
        return problem.estimands.with_infinities(problem.full(u), name)

    def estimate(name: str) -> Floats:
        match loss:
            case {"linex": float(c)}:
                return -log_mean(name, lambda x, _: -c * x) / c
            case {"entropy": float(q)}:
                return np.exp(-log_mean(name, lambda x, _: -q * np.log(x)) / q)
        if problem.bounds[name][0] >= 0:
            return np.exp(log_mean(name, lambda x, _: np.log(x)))
        centre = value_of(name, plain.located(peak.u, sets)[0])
        ends = (plain.located(peak.u + column, sets)[0] for column in modes.root.transpose(2, 0, 1))
        s = _TILT / np.sqrt(sum((value_of(name, u) - centre) ** 2 for u in ends))
        up = log_mean(name, lambda x, own: s[own] * (x - centre[own]))
        down = log_mean(name, lambda x, own: s[own] * (centre[own] - x))
        return np.asarray(centre + (up - down) / (2 * s))

    found = {name: estimate(name) for name in problem.bounds}
    return {name: Estimate(x, notes={NO_EXPANSION: np.isnan(x)}) for name, x in found.items()}
