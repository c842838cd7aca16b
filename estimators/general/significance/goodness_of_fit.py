"""Tests of a fitted law against the life test itself.

The distances are those between the Kaplan-Meier estimate and the fitted cdf, up to the last time
on test (Koziol and Green, 1976; Pettitt and Stephens, 1976). For a complete sample they are the
usual statistics. They are taken on the scale of the Cox-Snell residuals H(t), which are standard
exponential whatever a unit's sample, covariates, causes or age at entry.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from simstudy.contract import Count, Floats, OneOrMore
from simstudy.errors import InputError
from simstudy.models.mechanism import Mechanism
from simstudy.prose import Say

from .. import prose
from ..base import ALL, require_laws, selected
from ..bootstrap import mid_p, resample
from ..life_tests.distances import Ordered, failing_and_surviving
from ..life_tests.plans import CAUSES, ENTRY, INTERVALS, RECORDS, VARIED, features
from ..life_tests.scheme import LifeTestScheme
from ..point import Resamples
from ..problem import Problem
from ..samples import places_of
from .base import ModelTest, Tested, best_of, by_bootstrap

Statistic = Literal["kolmogorov_smirnov", "cramer_von_mises", "anderson_darling", "correlation"]

TOO_FEW = "there are too few distinct failures to test the fit"

#: Blom's plotting positions serve up to this many units, and Hazen's beyond, as in R's ppoints.
_FEW_UNITS = 10
#: A statistic is free of the parameters if these data sets give the same values at two points.
_TRIAL_SETS, _SAME = 16, 1e-5
_MOST_NULL_LAWS = 4  # that are kept; a worker does one scenario after another

_null_laws: dict[Any, dict[str, Floats] | None] = {}


class _Residuals:
    """The ordered residuals of a fit, with their Kaplan-Meier estimate before and after each."""

    def __init__(self, problem: Problem, u: Floats) -> None:
        values, parts = problem.mechanism(u).values, list[tuple[Floats, ...]]()
        for sample in _samples(problem):
            tests = sample.records
            units = Mechanism(sample.model, values[:, places_of(sample, problem.model)])
            units = units.at(tests.covariates)
            H = units.cumulative_hazard(tests.time)
            if tests.entry is not None:
                H = H - units.hazard_by_entry(tests.entry)
            parts.append((tests.group_size * H, *failing_and_surviving(sample)))
        if len(parts) > 1:
            columns = zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
            parts = [tuple(map(np.hstack, columns))]
        self.rows = rows = Ordered.sorted(*parts[0])
        self.after = 1 - np.cumprod(np.where(rows.failed > 0, 1 - 1 / rows.at_risk, 1), axis=1)
        self.before = np.pad(self.after[:, :-1], [(0, 0), (1, 0)])
        # The comparison ends at the last time, unless the estimate has reached 1.
        self.last = self.after[:, -1]
        self.end = np.where(self.last < 1, rows.time.max(axis=1), np.inf)

    @cached_property
    def u(self) -> Floats:
        return np.asarray(-np.expm1(-self.rows.time))

    def kolmogorov_smirnov(self) -> Floats:
        gaps = np.maximum(self.u - self.before, self.after - self.u)
        return np.asarray((gaps * (self.rows.at_risk > 0)).max(axis=1))

    def cramer_von_mises(self) -> Floats:
        """Integrate (estimate - u)^2 over u, piece by piece."""
        early, late = self.u - self.before, self.u - self.after
        jumps = self.rows.total(early * early * early - late * late * late)[:, 0]
        return np.asarray(
            self.rows.units[:, 0] * (jumps - (np.expm1(-self.end) + self.last) ** 3) / 3
        )

    def anderson_darling(self) -> Floats:
        """Integrate the same over u (1 - u)."""
        before, after, end = self.before, self.after, self.end
        terms = (before**2 - after**2) * np.log(self.u)
        terms += ((1 - before) ** 2 - (1 - after) ** 2) * self.rows.time
        reached = -np.expm1(-end)
        rest = self.last**2 * np.log(reached) + (1 - self.last) ** 2 * np.nan_to_num(end) - reached
        return np.asarray(self.rows.units[:, 0] * (self.rows.total(terms)[:, 0] + rest))


def _correlation(problem: Problem, u: Floats) -> Floats:
    """Return that of the points in the probability plot (Filliben, 1975).

    Its axes are logarithmic for a law with a start and two free parameters, like Weibull paper.
    """
    (sample,) = _samples(problem)
    rows, law = Ordered.of(sample), problem.model.causes[0].law.at(sample.conditions)
    positions = rows.plotting_positions(np.where(rows.units <= _FEW_UNITS, 3 / 8, 1 / 2))
    x, y = (
        rows.time,
        law.inverse_at(-np.log1p(-positions) / sample.tests.group_size, problem.full(u)),
    )
    if law.is_positive and len(problem.free) > 1:
        x, y = np.log(x), np.log(y)
    x, y = rows.centred(x), rows.centred(y)
    found = rows.total(x * y) / np.sqrt(rows.total(x * x) * rows.total(y * y))
    return np.where(rows.total(rows.failed) > 2, found, np.nan)[:, 0]


def _samples(problem: Problem) -> list[LifeTestScheme]:
    samples = problem.scheme.by_sample()
    if not (tests := [each for each in samples if isinstance(each, LifeTestScheme)]):
        raise InputError("goodness_of_fit needs a life test. Use trend or likelihood_ratio.")
    return tests


class GoodnessOfFit(ModelTest):
    """Tests of a law that is fitted by maximum likelihood, with simulated p-values.

    Attributes
    ----------
    statistic
        One or several.
    null_draws
        The data sets that give the null law, once for a scenario, if it is free of the parameters.
    resamples
        Otherwise, or with 0 of those: the data sets that are drawn at each fit.
    """

    name: ClassVar[str] = "goodness_of_fit"

    statistic: Annotated[tuple[Statistic, ...], OneOrMore, Field(min_length=1)] = (
        "anderson_darling",
    )
    null_draws: Annotated[Count, Field(le=10**7)] = 200_000
    resamples: Resamples = 1000

    @classmethod
    def describe(cls, say: Say) -> str:
        """Return its phrase in a paper's methods."""
        return prose.goodness_of_fit(say)

    def check(self, data: Any) -> None:
        """Refuse data without exact residuals, and a plot that they cannot share."""
        problem = self.bare_problem(data)
        samples = _samples(problem)
        present = [each for sample in samples for each in features(sample)]
        present += ["a discrete law"] * problem.model.discrete
        for feature in {INTERVALS, RECORDS, "a discrete law"}.intersection(present):
            raise InputError(f"goodness_of_fit cannot use {feature}. Use likelihood_ratio.")
        present += ["several samples"] * (len(samples) > 1)
        for feature in {CAUSES, VARIED, ENTRY, "several samples"}.intersection(present):
            if "correlation" in self.statistic:
                raise InputError(f"the correlation cannot use {feature}. Use anderson_darling.")
        require_laws(problem, data)

    def statistics(self, problem: Problem, u: Floats) -> dict[str, Floats]:
        """Return each at the points ``u``. The correlation has a minus, so that large is bad."""
        distances = [name for name in self.statistic if name != "correlation"]
        residuals = _Residuals(problem, u) if distances else None
        found: dict[str, Floats] = {name: getattr(residuals, name)() for name in distances}
        if "correlation" in self.statistic:
            found["correlation"] = -_correlation(problem, u)
        lost = np.isnan(u).any(axis=1) | (problem.scheme.failures <= len(problem.free))
        return {name: np.where(lost, np.nan, found[name]) for name in self.statistic}

    def _refitted(self, problem: Problem, *_: object) -> dict[str, Floats]:
        return self.statistics(problem, best_of(problem).u)

    def tested(self, data: Any, rng: np.random.Generator, rows: slice) -> dict[str, Tested]:
        """Compare each statistic with the scenario's null law, or with a bootstrap."""
        problem = self.bare_problem(selected(data, rows))
        best, null, tests = best_of(problem), self.null_law(problem), {}
        for name, x in self.statistics(problem, best.u).items():
            p = np.full(len(x), np.nan)
            if null:
                below, at_most = (null[name].searchsorted(x, side) for side in ("left", "right"))
                size = len(null[name])
                p = np.where(np.isnan(x), p, mid_p(size - at_most, at_most - below, size))
            tests[name] = Tested(x, p, {**best.notes, TOO_FEW: np.isnan(x) & ~np.isnan(best.value)})
        if not null:
            tests = by_bootstrap(tests, self, self._refitted, data, rows, self.resamples, rng)
        if test := tests.get("correlation"):
            tests["correlation"] = test._replace(statistic=-test.statistic)
        return tests

    def null_law(self, problem: Problem) -> Mapping[str, Floats] | None:
        """Return sorted draws of each statistic, if its law is the same for all parameters."""
        if not (self.null_draws and (design := problem.scheme.data.design)):
            return None
        key = self.model_dump_json(), problem.model, repr(design.plan)
        if key not in _null_laws:
            if len(_null_laws) >= _MOST_NULL_LAWS:
                del _null_laws[next(iter(_null_laws))]
            _null_laws[key] = self._simulated(problem.select(slice(1)))
        return _null_laws[key]

    def _simulated(self, problem: Problem) -> dict[str, Floats] | None:
        """Try the same random numbers at two points, unless the plan itself sets a scale."""
        plans = [sample.tests.design.plan for sample in _samples(problem) if sample.tests.design]
        if any(x.is_random for each in plans for x in each.covariates.values()):
            return None
        if problem.free and any(each.plan.has_ages for each in plans):
            return None

        def draws(u: Floats, size: int) -> dict[str, Floats]:
            rng, drawn = np.random.default_rng(size), np.ones(1, dtype=bool)
            found = resample(problem, u[None], drawn, self._refitted, size, rng, ALL)
            return {name: found[name].values[0] for name in self.statistic}

        points = problem.trial_points
        first, second = (np.array([*draws(u, _TRIAL_SETS).values()]) for u in points)
        if not (np.abs(first - second) < _SAME * np.abs(first)).all():
            return None
        return {x: np.sort(y[~np.isnan(y)]) for x, y in draws(points[0], self.null_draws).items()}
