"""The log-likelihood of life tests, without combinatorial constants.

With H the sum over the causes, times the size of a group, each unit adds H(entry) - H(time). A
failure at ``time`` also adds the log of its candidates' summed hazard, and one between ``time`` and
``upper`` the log of the chance that it comes there, given survival to ``time``. Records and
ranked sets add ``n_below`` log F + ``n_above`` log(1 - F).
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.life_test import LifeTests
from simstudy.models.compiler.interface import LifeTestKernel
from simstudy.models.likelihood import Derivatives, jets
from simstudy.models.likelihood.row_sums import RaggedRows, ascended, sums_of_tests
from simstudy.models.model import Model

# The tanh-sinh rule on (0, 1) (Takahasi and Mori, 1974) copes with a hazard infinite at an end.
_STEPS = np.linspace(-4.5, 3, 61)
_NODES = expit(np.pi * np.sinh(_STEPS))
_LOG_WEIGHTS = np.log(np.cosh(_STEPS) * _NODES * expit(-np.pi * np.sinh(_STEPS)))

#: Gives the jets of H and of each cause's log h at some times.
_Terms = Callable[[Floats], tuple[Floats, list[Floats]]]


class _Part(NamedTuple):
    """Rows that add ``weight`` times ``term(terms, *columns)``, which takes ``cost`` jets."""

    term: Callable[..., Floats]
    rows: RaggedRows
    weight: Floats
    covariates: Mapping[str, Floats]
    columns: list[Floats | Mask]
    cost: int


def weights(tests: LifeTests) -> tuple[Floats, Floats]:
    """Return how many of each row's units failed, and how many left the test in all."""
    count = 1.0 if tests.count is None else tests.count
    leaving = count if tests.removed is None else count + compact(tests.removed)
    failing = count * compact(tests.failed)
    return _filled(failing, tests), _filled(leaving, tests)


def compact(column: Floats | Ints | Mask) -> Floats:
    """Return a column's first row alone if all data sets share it, to spare the work on it."""
    return np.asarray(column[:1] if column.strides[0] == 0 else column, dtype=float)


def _filled(column: ArrayLike, tests: LifeTests) -> Floats:
    return np.broadcast_to(np.asarray(column, dtype=float), tests.time.shape)


def _as_intervals(tests: LifeTests) -> LifeTests:
    """Write each failure at a whole time t as one after t - 1. No row may have removals."""
    upper = np.full(tests.time.shape, np.nan) if tests.upper is None else tests.upper
    exact = tests.failed & np.isnan(upper)
    return replace(tests, time=tests.time - exact, upper=np.where(exact, tests.time, upper))


class LifeTestLikelihood:
    """The log-likelihood of independent causes, each with its law. Counts may be fractions."""

    def __init__(self, model: Model, tests: LifeTests) -> None:
        if model.discrete and tests.group_size > 1:  # A group's hazard is no multiple of a unit's.
            tests = _as_intervals(tests)
        self._causes, self._group = model.causes, tests.group_size
        self._covariates = dict(tests.covariates or {})
        self._laws = [cause.law.at(self._covariates) for cause in model.causes]
        self._variables = [cause.places for cause in model.causes]
        self._size = len(model.parameters)
        time = np.asarray(tests.time, dtype=float)
        self.log_time = np.log(time)
        failing, leaving = map(compact, weights(tests))
        exact: Any = np.True_ if tests.upper is None else np.isnan(tests.upper)
        self._parts, of_each_cause = self._nonlinear_parts(tests, time, failing, exact)

        # What is linear in one law's H and log h takes the compiled path.
        self._linear: list[tuple[int, dict[str, Floats]]] = []
        if tests.n_above is not None:
            leaving = leaving + compact(tests.n_above)
        ages = [(time, self.log_time, -self._group * leaving, of_each_cause)]
        if tests.entry is not None:
            entry = np.asarray(tests.entry, float)
            no_failures = [np.zeros_like(failing)] * len(self._causes)
            ages.append((entry, np.log(entry), self._group * leaving, no_failures))
        for age, log_age, weight, failures in ages:
            earliest = age.min(initial=np.inf)
            for k, (cause, own) in enumerate(zip(self._causes, failures, strict=True)):
                factors = {"of_cumulative": weight, "of_log_hazard": own}
                begins = cause.law.support[0]
                if earliest <= begins:  # H is 0 until then
                    factors = {key: factor * (age > begins) for key, factor in factors.items()}
                self._linear.append((k, {"time": age, "log_time": log_age, **factors}))
        self._constant = np.zeros(len(time))
        if self._group > 1:
            self._constant += np.log(self._group) * (failing * exact).sum(axis=1)

    def _nonlinear_parts(
        self, tests: LifeTests, time: Floats, failing: Floats, exact: Mask
    ) -> tuple[list[_Part], list[Floats]]:
        """Return the masked and the interval-censored failures, and each cause's other ones."""
        parts: list[_Part] = []
        causes = len(self._causes)
        candidates = tests.candidates if causes > 1 else None

        def add(
            term: Callable[..., Floats],
            chosen: Any,
            cost: int,
            *columns: Any,
            weight: Any = failing,
        ) -> None:
            chosen = np.broadcast_to(chosen & (weight != 0), time.shape)
            if chosen.any():
                picked: list[Floats | Mask] = [column[chosen] for column in columns]
                count = _filled(weight, tests)[chosen]
                covariates = {name: x[chosen] for name, x in self._covariates.items()}
                parts.append(_Part(term, RaggedRows.where(chosen), count, covariates, picked, cost))

        timed = failing if tests.upper is None else failing * exact
        of_each_cause = [timed]
        if candidates is not None:
            suspects = candidates.sum(axis=2)
            of_each_cause = [timed * ((suspects == 1) & candidates[..., k]) for k in range(causes)]
            add(self._masked, exact & (suspects > 1), 2, time, candidates)
        if tests.upper is not None:
            add(self._between, ~exact, 2, time, tests.upper)
            if candidates is not None:
                named = ~exact & (suspects < causes)
                add(self._share, named, len(_NODES), time, tests.upper, candidates)
        if tests.n_below is not None:
            add(self._below, True, 1, time, weight=tests.n_below)
        return parts, of_each_cause

    def values(self, u: Floats, sets: Ints) -> Floats:
        """Return the log-likelihood of each point."""
        return np.asarray(self._jet(u, sets, 0)[0])

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        """Return the log-likelihood of each point, with its derivatives."""
        return jets.unpacked(self._jet(u, sets, 2))

    @property
    def ascends(self) -> bool:
        """Whether a single kernel gives the whole of it, as `ascended` needs."""
        in_kernel_order = self._variables == [tuple(range(self._size))]
        is_single = in_kernel_order and len(self._linear) == 1 and not self._parts
        return is_single and not self._causes[0].law.moves  # whose edges need the solver

    def ascended(self, u: Floats) -> Floats:
        """Return where a few steps from each test's start stop gaining, or else that start."""
        ((_, columns),) = self._linear
        rows = columns["time"].shape[1]
        lanes = {"sets": np.arange(len(u)), "first": 0, "length": rows}
        return ascended(LifeTestKernel(2), self._laws[0], u, **lanes, **columns)

    @np.errstate(all="ignore")
    def _jet(self, u: Floats, sets: Ints, order: int) -> Floats:
        sums = [np.zeros((jets.length(len(own), order), len(sets))) for own in self._variables]
        for k, columns in self._linear:
            own = self._causes[k].of(u)
            sums[k] += sums_of_tests(LifeTestKernel(order), self._laws[k], own, sets, columns)
        result = jets.added(sums, self._variables)
        for part in self._parts:

            def term(rows: Ints, u: Floats, part: _Part = part) -> Floats:
                columns = (column.take(rows, axis=0) for column in part.columns)
                conditions = {name: x[rows] for name, x in part.covariates.items()}
                terms = partial(self._terms, u, order, conditions)
                return part.weight[rows] * part.term(terms, *columns)

            result += part.rows.sums(term, u, sets, len(result), part.cost)
        result[0] += self._constant[sets]
        return result

    def _terms(
        self, u: Floats, order: int, conditions: Mapping[str, Floats], time: Floats
    ) -> tuple[Floats, list[Floats]]:
        """Return the jet of H, and that of each cause's log h in its own parameters."""
        each = [cause.law.at(conditions).terms(time, cause.of(u), order) for cause in self._causes]
        cumulative = jets.added([H for H, _ in each], self._variables)
        if self._group > 1:
            cumulative = self._group * cumulative
        return cumulative, [log_hazard for _, log_hazard in each]

    def _masked(self, terms: _Terms, time: Floats, candidates: Mask) -> Floats:
        return jets.log_of_chosen(terms(time)[1], candidates.T, self._variables)

    def _between(self, terms: _Terms, lower: Floats, upper: Floats) -> Floats:
        cumulative, _ = terms(np.stack([lower, upper]).T)
        return _log_chance(cumulative[..., 1] - cumulative[..., 0])

    def _below(self, terms: _Terms, time: Floats) -> Floats:
        return _log_chance(terms(time)[0])

    def _share(self, terms: _Terms, lower: Floats, upper: Floats, candidates: Mask) -> Floats:
        """Return the log of the chance that a failure in the interval is of these candidates."""
        time = lower[:, None] + (upper - lower)[:, None] * _NODES
        cumulative, each = terms(time)
        cumulative[0] -= _LOG_WEIGHTS
        integrals = []
        for chosen in np.ones_like(candidates), candidates:
            density = jets.log_of_chosen(each, chosen.T[:, :, None], self._variables) - cumulative
            density[0] = np.where(np.isnan(density[0]), -np.inf, density[0])  # beyond the support
            integrals.append(jets.log_sum(density.swapaxes(1, 2)))
        return integrals[1] - integrals[0]


def _log_chance(rise: Floats) -> Floats:
    """Return the jet of log(1 - exp(-x)), the chance to fail while H rises by x."""
    chance = -np.expm1(-rise[0])
    odds = np.exp(-rise[0]) / chance
    if (certain := odds == 0).any():  # the derivatives of H may have overflowed
        rise[:, certain] = 0
    return jets.composed(rise, np.log(chance), odds, -odds / chance)
