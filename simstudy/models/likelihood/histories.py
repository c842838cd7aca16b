"""The log-likelihood of event histories, with its derivatives.

A system with n failures adds the sum of its log intensities, n x'b for its covariates, and -a,
where a is exp(x'b) times the integral of its intensity over its windows. Under a gamma frailty of
variance eta, the sum over j < n of log(1 + j eta), less (n + 1 / eta) log(1 + eta a), replaces -a
(Lawless, 1987). Any other covariates are within the laws.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from simstudy.contract import Floats, Ints
from simstudy.data.records.history import EventHistories, members
from simstudy.models.compiler.interface import END, REPAIR, HistoryKernel
from simstudy.models.law import Law
from simstudy.models.likelihood import Derivatives, jets
from simstudy.models.likelihood.risk_intervals import RiskIntervals
from simstudy.models.likelihood.row_sums import ascended, row_sums
from simstudy.models.model import Model
from simstudy.models.parameters import Parameter

#: Systems without factors of their own are summed together, in spans of about this many intervals.
_SPAN = 2048
_NUMBERS_AT_ONCE = 2**19  # in the jets of one pass, which bounds the memory
_LEAST_ETA = 1e-300  # so that 1 / eta stays finite


class _Spans(NamedTuple):
    """Runs of whole systems' intervals, each of which one vector lane goes through."""

    first: Ints
    length: Ints
    history: Ints


class _Masked(NamedTuple):
    """The intervals whose failures have several candidates, and the span of each."""

    interval: Ints
    span: Ints


@dataclass(frozen=True)
class HistoryLikelihood:
    """The log-likelihood of a model of repairable systems."""

    model: Model
    histories: EventHistories
    intervals: RiskIntervals

    def values(self, u: Floats, sets: Ints) -> Floats:
        """Return the values alone."""
        return np.asarray(self._jets(u, sets, 0)[0])

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        """Return the values with their gradients and Hessians."""
        return jets.unpacked(self._jets(u, sets, 2))

    def ascended(self, u: Floats) -> Floats:
        """Return where a few steps from each history's start stop gaining, or else that start."""
        if not self._in_kernel_order or self.model.has_factors:
            return u
        history, found = self._spans.history, u.copy()
        spans = np.flatnonzero(((np.bincount(history) == 1) & ~np.isnan(u[:, 0]))[history])
        lanes, sets = self._lanes(spans), history[spans]
        found[sets] = ascended(self._kernel(2, False), self._laws[0], u[sets], **lanes)
        return found

    def parts(self, u: Floats, sets: Ints, order: int) -> tuple[Floats, Floats]:
        """Return the jets of the sum of log intensities, and of their integral, at factors of 1."""
        spans, point = members(self._spans.history, sets)
        logs, integral = _by_group(self._sums(u[point], spans, order), point)
        return logs, integral

    def integrals(self, u: Floats) -> Floats:
        """Return that integral by point and system, for a single history with a frailty."""
        spans, point = members(self._spans.history, np.zeros(len(u), np.int64))
        return np.asarray(self._sums(u[point], spans, 0)[1, 0].reshape(len(u), -1))

    def gains(self, u: Floats) -> Floats:
        """Return that integral over each interval, at each history's point ``u`` (R, P)."""
        first, _, history = self._spans
        gains, kept = np.zeros(len(self.intervals.stop)), np.empty((len(self.intervals.stop), 2))
        lanes = self._lanes(np.arange(len(first))) | {"of_cause": -1.0, "slot": first, "kept": kept}
        for law, own in zip(self._laws, self._variables, strict=True):
            row_sums(self._kernel(0, True), law, u[history][:, own], **lanes)
            gains += kept[:, 1]
        return gains

    def total(self, values: Floats) -> Floats:
        """Sum a value of each interval by history."""
        return np.add.reduceat(values, self._first_intervals)

    @cached_property
    def failures(self) -> Floats:
        """The failures of each system."""
        return np.asarray(np.bincount(self.intervals.system, self.intervals.count), dtype=float)

    @cached_property
    def _laws(self) -> list[Law]:
        """Each cause's law, with the covariates of each interval."""
        laws, given = [cause.law for cause in self.model.causes], self.histories.fleet.covariates
        names, system = {name for law in laws for name in law.inputs}, self.intervals.system
        columns = {x: np.asarray((given or {})[x], dtype=float)[None, system] for x in names}
        return [law.at(columns) for law in laws]

    @cached_property
    def _spans(self) -> _Spans:
        ends = np.flatnonzero(self.intervals.action == END) + 1
        first, history = np.append(0, ends[:-1]), self.histories.replication
        if not self.model.has_factors:  # otherwise each system is a span
            part = (first - first[_firsts(history)][history]) // _SPAN
            new = np.diff(history, prepend=-1).astype(bool) | np.diff(part, prepend=-1).astype(bool)
            first, history = first[new], history[new]
        return _Spans(first, np.diff(first, append=ends[-1]), history)

    @cached_property
    def _first_intervals(self) -> Ints:
        return self._spans.first[_firsts(self._spans.history)]

    @cached_property
    def _constants(self) -> Floats:
        """The factorials of each data set's grouped counts."""
        intervals, size = self.intervals, len(self.histories)
        history = self.histories.replication[intervals.system[intervals.grouped]]
        return np.bincount(history, -gammaln(intervals.count[intervals.grouped] + 1), size).astype(
            float
        )

    @cached_property
    def _cost(self) -> int:
        """The most numbers that are held for each term of one point."""
        history = self._spans.history
        masked = np.bincount(history[self._masked.span]).max(initial=0) * len(self._laws)
        failures = self.failures.max() if self.model.frailty else 0
        return int(max(np.bincount(history).max(), masked, failures))

    @cached_property
    def _columns(self) -> dict[str, Any]:
        """The intervals, as a kernel reads them."""
        intervals, memory = self.intervals, self._memory
        names = ["stop", "observed", "count", "action"]
        if self._grouped:
            names += ["start", "grouped"]
        columns = {name: np.asarray(getattr(intervals, name), dtype=float)[None] for name in names}
        if not self._grouped and intervals.count.max() == 1:  # one number is read faster than many
            columns["count"] = np.ones(())
        if intervals.observed.all():
            columns["observed"] = np.ones(())
        if memory:
            repairs = np.flatnonzero(intervals.action == REPAIR)
            earlier, later = repairs[:-memory], repairs[memory:]
            columns["forgotten"] = np.zeros((1, len(intervals.stop)))
            same = intervals.system[earlier] == intervals.system[later]
            columns["forgotten"][0, later] = intervals.stop[earlier] * same
        if len(self._laws) == 1:
            return columns | {"of_cause": 0.0}
        cause = intervals.candidates.argmax(axis=1).astype(float)
        cause[self._masked.interval] = -1
        return columns | {"of_cause": cause[None]}

    @cached_property
    def _grouped(self) -> bool:
        return bool(self.intervals.grouped.any())

    @cached_property
    def _masked(self) -> _Masked:
        intervals, rows = self.intervals, np.zeros(0, np.int64)
        if len(self._laws) > 1:
            rows = np.flatnonzero((intervals.candidates.sum(axis=1) > 1) & (intervals.count > 0))
        return _Masked(rows, np.searchsorted(self._spans.first, rows, "right") - 1)

    @cached_property
    def _variables(self) -> list[tuple[int, ...]]:
        """For each cause, the places in ``u`` of its law's parameters and of the repair's."""
        shared = tuple(parameter.place for parameter in self.model.efficiencies)
        return [cause.places + shared for cause in self.model.causes]

    @cached_property
    def _in_kernel_order(self) -> bool:
        """Whether a point begins with the variables of a single kernel, so that none must move."""
        return self._variables == [tuple(range(self._size_without_factors))]

    @cached_property
    def _size_without_factors(self) -> int:
        return len(self.model.without_factors().parameters)

    @property
    def _memory(self) -> int:
        return self.model.repair.remembered if self.model.repair else 0

    def _kernel(self, order: int, keeps: bool) -> HistoryKernel:
        repair = self.model.repair_type, self._memory, self.model.maintained
        return HistoryKernel(order, *repair, self._grouped, keeps)

    def _lanes(self, spans: Ints) -> dict[str, Any]:
        first, length, _ = self._spans
        return {"sets": 0, "first": first[spans], "length": length[spans], **self._columns}

    def _jets(self, u: Floats, sets: Ints, order: int) -> Floats:
        result = np.empty((jets.length(u.shape[1], order), len(sets)))
        step = max(_NUMBERS_AT_ONCE // (len(result) * self._cost), 1)
        for first in range(0, len(sets), step):
            some = slice(first, first + step)
            spans, point = members(self._spans.history, sets[some])
            logs, integral = self._sums(u[some][point], spans, order)
            if self.model.has_factors:
                total = self._with_factors(logs, integral, u[some], spans, point, order)
            else:
                total = logs - integral
            result[:, some] = _by_group(total, point)
        result[0] += self._constants[sets]
        return result

    @np.errstate(all="ignore")
    def _sums(self, u: Floats, spans: Ints, order: int) -> Floats:
        """Return the two jets of each span at its point, in the laws' and repair's parameters."""
        size, lanes = self._size_without_factors, self._lanes(spans)
        kernel = self._kernel(order, len(self._masked.interval) > 0)
        if self._in_kernel_order:
            sums = row_sums(kernel, self._laws[0], u[:, :size], **lanes)
            return sums.reshape(2, len(sums) // 2, len(spans))
        sums, rates = np.zeros((2, jets.length(size, order), len(spans))), []
        if kernel.keeps:
            masked, lane = members(self._masked.span, spans)
            lanes["slot"] = np.searchsorted(lane, np.arange(len(spans)))
        for k, (law, own) in enumerate(zip(self._laws, self._variables, strict=True)):
            places = jets.places(own, size, order)
            if kernel.keeps:
                lanes["kept"] = np.empty((len(places) + 1, len(lane))).T
                rates.append(lanes["kept"].T[:-1])
            found = row_sums(kernel, law, u[:, own], cause=k, **lanes)
            sums[:, places] += found.reshape(2, len(places), -1)
        if kernel.keeps and len(lane):
            rows = self._masked.interval[masked]
            mixed = jets.log_of_chosen(rates, self.intervals.candidates[rows].T, self._variables)
            sums[0][:, np.unique(lane)] += _by_group(self.intervals.count[rows] * mixed, lane)
        return sums

    def _with_factors(
        self, logs: Floats, integral: Floats, u: Floats, systems: Ints, point: Ints, order: int
    ) -> Floats:
        """Return each system's jet in all the parameters."""
        size, n = u.shape[1], self.failures[systems]
        columns = self.histories.fleet.covariates or {}
        x = {effect.place: columns[name][systems] for name, effect in self.model.effects.items()}
        log_factor = sum((u[point, j] * x[j] for j in x), np.zeros(len(n)))
        total, a = np.zeros((2, jets.length(size, order), len(n)))
        places = jets.places(tuple(range(self._size_without_factors)), size, order)
        total[places], a[places] = logs, integral * np.exp(log_factor)
        total[0] += n * log_factor
        if order:
            for j in x:
                total[1 + j], a[1 + j] = n * x[j], a[0] * x[j]
            for j in x:
                a[jets.hessian_row(j, size)] = a[1 : 1 + size] * x[j]
        if not self.model.eta:
            return np.asarray(total - a)
        return _with_gamma_frailty(total, a, n, self.model.eta, u, point)


def _with_gamma_frailty(
    total: Floats, a: Floats, n: Floats, variance: Parameter, u: Floats, point: Ints
) -> Floats:
    """Add the frailty's term to each system's jet ``total``, in the module's notation."""
    variances = np.maximum(np.exp(variance.of(u)), _LEAST_ETA)
    steps = variances[:, None] * np.arange(-1, n.max()).clip(0)

    def over_failures(terms: Floats) -> Floats:
        return np.asarray(terms.cumsum(axis=1)[point, n.astype(np.int64)])

    eta = variances[point]
    log_growth, shrink = np.log1p(eta * a[0]), 1 / (1 + eta * a[0])
    value = over_failures(np.log1p(steps)) - (n + 1 / eta) * log_growth
    slope = -(1 + n * eta) * shrink
    total += jets.composed(a, value, slope, -eta * shrink * slope)
    if len(total) > 1:
        j, size = variance.place, u.shape[1]
        row, shrunk = jets.hessian_row(j, size), a[0] * shrink
        excess = log_growth / eta - shrunk
        total[1 + j] = over_failures(steps / (1 + steps)) - n * eta * shrunk + excess
        total[row] = eta * (a[0] - n) * shrink**2 * a[1 : 1 + size]
        total[row[j]] = over_failures(steps / (1 + steps) ** 2) - excess
        total[row[j]] += eta * shrunk * shrink * (a[0] - n)
    return np.asarray(total)


def _firsts(groups: Ints) -> Ints:
    return np.flatnonzero(np.diff(groups, prepend=-1))


def _by_group(terms: Floats, groups: Ints) -> Floats:
    """Sum over the last axis, whose entries belong to groups with rising numbers."""
    if not len(groups) or np.all(groups[1:] > groups[:-1]):
        return terms
    return np.add.reduceat(terms, _firsts(groups), axis=-1)
