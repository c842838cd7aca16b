"""What the tests of a fitted model share: the fit, the bootstrap, and the form of the results."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from simstudy.contract import Estimate, Fit, Floats, Mask, PValue, Value

from ..base import ALL, ModelSettings, selected
from ..bootstrap import resample
from ..problem import Problem
from ..solver import maximise

_REFITS_PER_STREAM = 2**13
#: A logarithm with a larger standard error has no effect if moving it changes less than rounding.
_FLAT_SE, _NO_EFFECT = 1e3, 1e-10


class Best(NamedTuple):
    """The highest log-likelihood of each data set, with its point; NaN where none was found.

    A limit of the family will do. ``notes`` explain the gaps, and ``ridge`` marks the fits in
    which a parameter has no effect.
    """

    u: Floats
    value: Floats
    notes: dict[str, Mask]
    ridge: Mask
    at_edge: Mask


def best_of(problem: Problem) -> Best:
    """Maximise the likelihood, unless every parameter is held."""
    never = np.zeros(problem.size, dtype=bool)
    if not problem.free:
        u = np.empty((problem.size, 0))
        return Best(u, problem.likelihood.values(u, np.arange(problem.size)), {}, never, never)
    maxima = maximise(problem.likelihood, problem)
    usable = maxima.stationary & (problem.scheme.failures > 0)
    notes = {why: where.any(axis=1) & ~usable for why, where in maxima.reasons.items()}
    ridge = maxima.lost.any(axis=1) & np.isnan(maxima.limit).all(axis=1)
    # A parameter without any effect may also stop anywhere, or drift to a bound.
    flat = np.einsum("rii->ri", maxima.covariance) > (_FLAT_SE * problem.free.scales) ** 2
    if flat.any():
        moved = problem.likelihood.values(maxima.u * ~flat, np.arange(problem.size))
        ridge |= flat.any(axis=1) & (np.abs(moved - maxima.value) < _NO_EFFECT)
    u, value = np.where(usable[:, None], maxima.u, np.nan), np.where(usable, maxima.value, np.nan)
    return Best(u, value, notes, np.asarray(ridge & usable), np.asarray(maxima.at_edge.any(axis=1)))


class Tested(NamedTuple):
    """One test's statistics and p-values, with notes."""

    statistic: Floats
    p: Floats
    notes: Mapping[str, Mask]


def for_study(tests: Mapping[str, Tested], show_statistic: bool) -> dict[str, PValue | Value]:
    """Return each p-value under its test's name, and perhaps the statistic as NAME_statistic."""
    results: dict[str, PValue | Value] = {name: PValue(p, x) for name, (_, p, x) in tests.items()}
    for name, (statistic, _, notes) in tests.items() if show_statistic else ():
        results[f"{name}_statistic"] = Value(statistic, notes)
    return results


def for_fit(tests: Mapping[str, Tested]) -> Fit:
    """Return each statistic under its test's name. A fit's table gives the p-value a row too."""
    return Fit({name: Estimate(x, notes=notes, p_value=p) for name, (x, p, notes) in tests.items()})


class ModelTest(ModelSettings):
    """A test that rejects a fitted model for large values of some statistics.

    Attributes
    ----------
    show_statistic
        Report each statistic beside its p-value.
    """

    reads: ClassVar[tuple[str, ...]] = ()
    slice_size: ClassVar[int] = 4096

    show_statistic: bool = False

    def tested(self, data: Any, rng: np.random.Generator, rows: slice) -> dict[str, Tested]:
        """Return each test of some data sets."""
        raise NotImplementedError

    @np.errstate(all="ignore")
    def estimate(self, data: Any, rng: Any = None, wanted_rows: slice = ALL) -> dict[str, Any]:
        """Return the p-values."""
        tests = self.tested(data, np.random.default_rng(rng), wanted_rows)
        return for_study(tests, self.show_statistic)

    @np.errstate(all="ignore")
    def fit(self, data: Any, rng: Any = None, pictures: bool = False) -> Fit:
        """Return the statistics with their p-values."""
        return for_fit(self.tested(data, np.random.default_rng(rng), ALL))


def by_bootstrap(
    tests: Mapping[str, Tested],
    null: ModelSettings,
    statistics: Callable[[Problem], Mapping[str, Floats]],
    data: Any,
    rows: slice,
    resamples: int,
    rng: np.random.Generator,
) -> dict[str, Tested]:
    """Give the tests of some rows their p-values, from data sets drawn at the null model's fit.

    Each few data sets of the batch have a stream of their own, so that the others need no draws.
    """
    start, stop, _ = rows.indices(len(data))
    width, key = max(_REFITS_PER_STREAM // resamples, 1), int(rng.integers(2**63))
    parts: dict[str, list[tuple[Floats, dict[str, Mask]]]] = {name: [] for name in tests}
    for first in range(start - start % width, stop, width):
        problem = null.bare_problem(selected(data, slice(first, first + width)))
        best, wanted = best_of(problem), slice(max(start - first, 0), min(stop - first, width))
        drawn, own = np.isfinite(best.value), np.random.default_rng([key, first])
        refits = resample(
            problem, best.u, drawn, lambda x, _: statistics(x), resamples, own, wanted
        )
        for name, (statistic, *_) in tests.items():
            observed = statistic[first + wanted.start - start : first + wanted.stop - start]
            found = refits[name].p_value(observed), refits[name].notes(~np.isnan(observed))
            parts[name].append(found)
    results = {}
    for name, test in tests.items():
        p, notes = zip(*parts[name], strict=True)
        more = {why: np.concatenate([each[why] for each in notes]) for why in notes[0]}
        results[name] = Tested(test.statistic, np.concatenate(p), {**test.notes, **more})
    return results
