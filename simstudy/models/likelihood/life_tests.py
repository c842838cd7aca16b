"""The log-likelihood of life tests, without combinatorial constants.

With H the sum over the causes, times the size of a group, each unit adds H(entry) - H(time). A
failure at ``time`` also adds the log of its candidates' summed hazard, and one between ``time`` and
``upper`` the log of the chance that it comes there, given survival to ``time``. Records and
ranked sets add ``n_below`` log F + ``n_above`` log(1 - F).
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.life_test import LifeTests
from simstudy.models.compiler.interface import LifeTestKernel, column_of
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
        self._law = model.causes[0].law.at(self._covariates)
        self._variables = [cause.places for cause in model.causes]
        in_kernel_order = self._variables == [tuple(range(len(model.parameters)))]
        self._kernel = LifeTestKernel(
            2,
            () if in_kernel_order else tuple((c.law.at(None), c.places) for c in model.causes),
            intervals=tests.upper is not None,
            truncated=tests.entry is not None,
        )
        time = np.asarray(tests.time, dtype=float)
        self.log_time = np.log(time)
        self._columns = {"time": time, "log_time": self.log_time} | self._other_columns(tests)
        self._parts = list(self._slow_parts(tests))
        self._constant = np.zeros(len(time))
        if self._group > 1:
            self._constant += np.log(self._group) * _filled(self._columns["failing"], tests).sum(axis=1)

    def _other_columns(self, tests: LifeTests) -> dict[str, Floats]:
        failing, leaving = map(compact, weights(tests))
        if tests.n_above is not None:
            leaving = leaving + compact(tests.n_above)
        found = {"leaving": self._group * leaving, "group": np.array(float(self._group))}
        for name in "upper", "entry":
            if (age := getattr(tests, name)) is not None:
                found |= {name: np.asarray(age, float), f"log_{name}": np.log(age, dtype=float)}
        if tests.upper is not None:
            exact = np.isnan(tests.upper)
            found["between"], failing = failing * ~exact, failing * exact
        begins = min(cause.law.support[0] for cause in self._causes)
        if tests.time.min(initial=np.inf) <= begins:
            failing = failing * (tests.time > begins)
        named = tests.candidates if len(self._causes) > 1 else None
        for k, name in enumerate(self._kernel.candidates):
            found[name] = np.array(1.0) if named is None else named[..., k].astype(float)
        covariates = {name for cause in self._causes for name in cause.law.inputs}
        return found | {"failing": failing} | {column_of(x): self._covariates[x] for x in covariates}

    def _slow_parts(self, tests: LifeTests) -> Iterator[_Part]:
        """Yield what the kernel leaves out, whether or not these tests have such rows."""

        def part(term: Callable[..., Floats], weight: Floats, cost: int, *columns: Any) -> _Part:
            chosen = (weight := _filled(weight, tests)) != 0
            picked = [column[chosen] for column in (self._columns["time"], *columns)]
            covariates = {name: x[chosen] for name, x in self._covariates.items()}
            return _Part(term, RaggedRows.where(chosen), weight[chosen], covariates, picked, cost)

        if tests.upper is not None and tests.candidates is not None and len(self._causes) > 1:
            named = self._columns["between"] * ~tests.candidates.all(axis=2)
            yield part(self._share, named, len(_NODES), tests.upper, tests.candidates)
        if tests.n_below is not None:
            yield part(self._below, compact(tests.n_below), 1)

    def values(self, u: Floats, sets: Ints) -> Floats:
        """Return the log-likelihood of each point."""
        return np.asarray(self._jet(u, sets, 0)[0])

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        """Return the log-likelihood of each point, with its derivatives."""
        return jets.unpacked(self._jet(u, sets, 2))

    @property
    def ascends(self) -> bool:
        """Whether a single kernel gives the whole of it, as `ascended` needs."""
        moves = any(cause.law.moves for cause in self._causes)  # whose edges need the solver
        return not (self._parts or moves)

    def ascended(self, u: Floats) -> Floats:
        """Return where a few steps from each test's start stop gaining, or else that start."""
        lanes = {"sets": np.arange(len(u)), "first": 0, "length": self.log_time.shape[1]}
        return ascended(self._kernel, self._law, u, **lanes, **self._columns)

    @np.errstate(all="ignore")
    def _jet(self, u: Floats, sets: Ints, order: int) -> Floats:
        kernel = replace(self._kernel, order=order)
        result = sums_of_tests(kernel, self._law, u, sets, self._columns)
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

    def _below(self, terms: _Terms, time: Floats) -> Floats:
        """Return the jet of log F."""
        cumulative, _ = terms(time)
        chance = -np.expm1(-cumulative[0])
        odds = np.exp(-cumulative[0]) / chance
        cumulative[:, odds == 0] = 0  # The derivatives of H may have overflowed.
        return jets.composed(cumulative, np.log(chance), odds, -odds / chance)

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
