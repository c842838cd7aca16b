"""The log-likelihood of life tests, without combinatorial constants.

With H the sum over the causes, times the size of a group, each unit adds H(entry) - H(time). A
failure at ``time`` also adds the log of its candidates' summed hazard, and one between ``time`` and
``upper`` the log of the chance that it comes there, given survival to ``time``. Records and
ranked sets add ``n_below`` log F + ``n_above`` log(1 - F).
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from simstudy.contract import Floats, Ints, Mask
from simstudy.data.records.life_test import LifeTests
from simstudy.models.compiler.interface import MOST_ASCENDED, LifeTestKernel, column_of
from simstudy.models.law import Law
from simstudy.models.likelihood import Derivatives, jets
from simstudy.models.likelihood.row_sums import RaggedRows, ascended, sums_of_tests
from simstudy.models.model import Model
from simstudy.models.parameters import to_bounded

# The tanh-sinh rule on (0, 1) (Takahasi and Mori, 1974) copes with a hazard infinite at an end.
_STEPS = np.linspace(-4.5, 3, 61)
_NODES = expit(np.pi * np.sinh(_STEPS))
_LOG_WEIGHTS = np.log(np.cosh(_STEPS) * _NODES * expit(-np.pi * np.sinh(_STEPS)))


class _Terms(NamedTuple):
    """Each cause's law at some rows' conditions, with its points."""

    laws: list[tuple[Law, Floats]]
    variables: list[tuple[int, ...]]
    group: int
    order: int

    def __call__(self, time: Floats) -> tuple[Floats, list[Floats]]:
        """Return the jet of H, and that of each cause's log h in its own parameters."""
        each = [law.terms(time, u, self.order) for law, u in self.laws]
        cumulative = jets.added([H for H, _ in each], self.variables)
        if self.group > 1:
            cumulative = self.group * cumulative
        return cumulative, [log_hazard for _, log_hazard in each]


class _Sum(NamedTuple):
    """What a kernel sums, in the parameters at some ``places``."""

    kernel: LifeTestKernel
    law: Law
    places: tuple[int, ...]
    columns: dict[str, Floats]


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
        self._variables = [cause.places for cause in model.causes]
        time = np.asarray(tests.time, dtype=float)
        self.log_time = np.log(time)
        self._columns = {"time": time, "log_time": self.log_time} | self._other_columns(tests)
        # The code of one kernel for all causes grows as the square of their parameters.
        self._apart = len(model.causes) > 1 and len(model.parameters) > MOST_ASCENDED
        self._sums = list(self._sums_apart(tests)) if self._apart else [self._joint_sum(tests)]
        self._parts = list(self._slow_parts(tests))
        self._constant = np.zeros(len(time))
        if self._group > 1:
            failing = _filled(self._columns["failing"], tests)
            self._constant += np.log(self._group) * failing.sum(axis=1)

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
        read = {name for cause in self._causes for name in cause.law.inputs}
        return found | {"failing": failing} | {column_of(x): self._covariates[x] for x in read}

    def _joint_sum(self, tests: LifeTests) -> _Sum:
        places = tuple(range(1 + max(map(max, self._variables))))
        causes = tuple((cause.law.at(None), cause.places) for cause in self._causes)
        kernel = LifeTestKernel(
            2,
            () if self._variables == [places] else causes,
            intervals=tests.upper is not None,
            truncated=tests.entry is not None,
        )
        candidates = {
            name: self._candidates(tests)[..., k].astype(float)
            for k, name in enumerate(kernel.candidates)
        }
        law = self._causes[0].law.at(self._covariates)
        return _Sum(kernel, law, places, self._columns | candidates)

    def _sums_apart(self, tests: LifeTests) -> Iterator[_Sum]:
        """Yield each cause's H, and its log h at the exact failures that name it alone."""
        kernel = LifeTestKernel(2, truncated=tests.entry is not None)
        candidates = self._candidates(tests)
        unmasked = self._columns["failing"] * (candidates.sum(axis=2) == 1)
        for k, cause in enumerate(self._causes):
            own = unmasked * candidates[..., k] * (tests.time > cause.law.support[0])
            law = cause.law.at(self._covariates)
            yield _Sum(kernel, law, cause.places, self._columns | {"failing": own})

    def _candidates(self, tests: LifeTests) -> Mask:
        if tests.candidates is None or len(self._causes) == 1:
            return np.broadcast_to(True, (*tests.time.shape, len(self._causes)))
        return tests.candidates

    def _slow_parts(self, tests: LifeTests) -> Iterator[_Part]:
        """Yield what the kernels leave out, whether or not these tests have such rows."""

        def part(term: Callable[..., Floats], weight: Floats, cost: int, *columns: Any) -> _Part:
            chosen = (weight := _filled(weight, tests)) != 0
            picked = [column[chosen] for column in (self._columns["time"], *columns)]
            covariates = {name: x[chosen] for name, x in self._covariates.items()}
            return _Part(term, RaggedRows.where(chosen), weight[chosen], covariates, picked, cost)

        candidates = self._candidates(tests)
        if self._apart:
            masked = self._columns["failing"] * (candidates.sum(axis=2) > 1)
            yield part(self._masked, masked, 2, candidates)
        if self._apart and tests.upper is not None:
            yield part(self._between, self._columns["between"], 2, tests.upper)
        if len(self._causes) > 1 and tests.upper is not None:
            named = self._columns["between"] * ~candidates.all(axis=2)
            endless = np.isneginf(tests.time)
            yield part(self._share, named * ~endless, len(_NODES), tests.upper, candidates)
            if not all(cause.law.is_positive for cause in self._causes):
                cost = len(_NODES) * len(self._causes) ** 2
                yield part(self._first_share, named * endless, cost, tests.upper, candidates)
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
        """Return the peak that a few steps from each test's start reach, or else that start."""
        lanes = {"sets": np.arange(len(u)), "first": 0, "length": self.log_time.shape[1]}
        ((kernel, law, _, columns),) = self._sums
        return ascended(kernel, law, u, **lanes, **columns)

    @np.errstate(all="ignore")
    def _jet(self, u: Floats, sets: Ints, order: int) -> Floats:
        sums = [
            sums_of_tests(
                replace(kernel, order=order), law, u[:, places] if self._apart else u, sets, columns
            )
            for kernel, law, places, columns in self._sums
        ]
        result = jets.added(sums, [each.places for each in self._sums])
        for part in self._parts:

            def term(rows: Ints, u: Floats, part: _Part = part) -> Floats:
                columns = (column.take(rows, axis=0) for column in part.columns)
                conditions = {name: x[rows] for name, x in part.covariates.items()}
                laws = [(cause.law.at(conditions), cause.of(u)) for cause in self._causes]
                terms = _Terms(laws, self._variables, self._group, order)
                return part.weight[rows] * part.term(terms, *columns)

            result += part.rows.sums(term, u, sets, len(result), part.cost)
        result[0] += self._constant[sets]
        return result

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
        return self._log_ratio(*terms(time), _LOG_WEIGHTS, np.True_, candidates)

    def _first_share(self, terms: _Terms, _: Floats, upper: Floats, candidates: Mask) -> Floats:
        """Return the same for an interval from minus infinity, whose length gives no scale.

        Each cause's density is integrated on nodes of its own, which follow its quantiles. The
        interval is cut wherever a support starts, since H is not smooth there.
        """
        starts = [
            law.limits(to_bounded(u, law.bounds))[0] for law, u in terms.laws if law.has_ends[0]
        ]
        cuts = np.column_stack([np.full_like(upper, -np.inf), *starts, upper])
        cuts = np.sort(np.minimum(cuts, upper[:, None]))
        times, stretches = [], []
        for law, u in terms.laws:
            levels = self._group * law.terms(cuts, u, 0)[0][0, :, :, None]
            chance = -np.expm1(levels[:, :-1] - levels[:, 1:])
            rise = -np.log1p(-chance * _NODES)
            reached = (levels[:, :-1] + rise).reshape(len(u), -1) / self._group
            times.append(law.inverse_at(reached, u))
            stretches.append((_LOG_WEIGHTS + np.log(chance) + rise).reshape(len(u), -1))
        cumulative, each = terms(np.hstack(times))
        owns = np.eye(len(each), dtype=bool).repeat(times[0].shape[1], axis=1)[:, None]
        own_log_hazard = np.where(owns, [jet[0] for jet in each], 0).sum(axis=0)
        log_weights = np.hstack(stretches) - own_log_hazard
        return self._log_ratio(cumulative, each, log_weights, owns, candidates)

    def _log_ratio(
        self, cumulative: Floats, each: list[Floats], log_weights: Floats, owns: Any, named: Mask
    ) -> Floats:
        """Compare the ``named`` causes' integral with that of all, each on the nodes it owns."""
        cumulative[0] -= log_weights
        integrals = []
        for causes in np.ones_like(named), named:
            chosen = causes.T[:, :, None] & owns
            density = jets.log_of_chosen(each, chosen, self._variables) - cumulative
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
