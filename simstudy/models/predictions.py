"""Estimands that are yet to be observed: a new lifetime or record, and the survivors' failures."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from simstudy.contract import Floats, Ints, at_time
from simstudy.data.records.life_test import LifeTests
from simstudy.errors import InputError, suggest
from simstudy.models.formula import parse
from simstudy.models.likelihood.life_tests import weights
from simstudy.models.mechanism import Mechanism
from simstudy.models.model import SOLE, Model

_FORM = re.compile(r"(next_lifetime|next_record|future_failures)(?:_(\w+))?\s*(?:@(.*)|(\(.*\)))?")
_HALVINGS = 52  # of the range of all floats, which leaves 12 digits
#: A count's chances are tabulated over a range that has this many SDs, and at least so many values.
_TABULATED_SDS, _LEAST_WIDTH = 16, 32
#: With a larger variance, a normal law that is corrected for skewness has its cdf to about 1e-4.
_NORMAL_VARIANCE = 900
_CDF_ROUNDING = 1e-12


class Conditional(Protocol):
    """The law of what is predicted, at each of N points."""

    @property
    def is_whole(self) -> bool:
        """Whether its values are whole numbers."""

    def cdf(self, y: Floats) -> Floats:
        """Return the chance of each point's y or less."""


@dataclass(frozen=True)
class Predictive:
    """The laws for n data sets. Each is a mixture over the points that it ``owns``."""

    conditional: Conditional
    owners: Ints
    weights: Floats

    def cdf(self, y: Floats) -> Floats:
        """Return the chance of y or less."""
        return self._mixed(self.conditional.cdf(y[self.owners]))

    def below(self, y: Floats) -> Floats:
        """Return the chance of less than y."""
        return self.cdf(y - self.conditional.is_whole)

    @property
    def point(self) -> Floats:
        """The prediction: a count's mean, and a lifetime's median, as its mean may be infinite."""
        if isinstance(self.conditional, _Counts):
            return self._mixed(self.conditional.cumulant(1))
        return self.quantile(0.5)

    def quantile(self, p: float | Floats) -> Floats:
        """Return the least value whose cdf reaches p."""
        p = np.broadcast_to(p, self.owners[-1] + 1)
        if isinstance(self.conditional, _Lifetimes) and len(p) == len(self.owners):
            return self.conditional.quantile(p)
        if not isinstance(self.conditional, _Counts):
            found = self._bisected(p, -1, 1, _HALVINGS, _float_at)
            return np.round(found) if self.conditional.is_whole else found
        most = np.zeros(len(p))
        most[self.owners] = np.ceil(self.conditional.survivors.sum(axis=1))
        found = self._bisected(p, -1, most + 1, int(most.max() + 2).bit_length(), np.floor)
        # So near 0 or 1, the cdf no longer tells counts apart.
        return np.select(
            [p < _CDF_ROUNDING, p > 1 - _CDF_ROUNDING], [0 * found, most + 0 * found], found
        )

    def _bisected(
        self, p: Floats, low: Any, high: Any, halvings: int, value: Callable[[Floats], Floats]
    ) -> Floats:
        """Search among the ``value`` of the numbers between two. It is NaN if the law is."""
        low, high = low + 0 * p, high + 0 * p
        for _ in range(halvings):
            middle = (low + high) / 2
            reached = self.cdf(value(middle)) >= p
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(np.isnan(p + self.cdf(value(high))), np.nan, value(high))

    def _mixed(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.owners, self.weights * values), dtype=float)


def _float_at(share: Floats) -> Floats:
    """Map (-1, 1) to the floats in their order, which is that of their bits. 1 is infinity."""
    bits = (np.abs(share) * np.array(np.inf).view(np.int64)).astype(np.int64)
    return np.asarray(np.sign(share) * bits.view(np.float64))


@dataclass(frozen=True)
class _Lifetimes:
    """A unit's lifetime, given that its H lies between two levels."""

    unit: Mechanism
    low: Floats | float = 0.0
    high: Floats | float = np.inf

    @property
    def is_whole(self) -> bool:
        return self.unit.model.discrete

    def cdf(self, y: Floats) -> Floats:
        level = self.unit.cumulative_hazard(y).clip(self.low, self.high)
        return np.asarray(np.expm1(self.low - level) / np.expm1(self.low - self.high))

    def quantile(self, p: Floats) -> Floats:
        return self.unit.inverse(self.low - np.log1p(p * np.expm1(self.low - self.high)))


@dataclass(frozen=True)
class _Counts:
    """Sums of binomial counts: each row's ``survivors`` fail with its ``chances``; (N, rows)."""

    survivors: Floats
    chances: Floats
    is_whole = True

    def cumulant(self, order: int) -> Floats:
        """Return the mean, the variance or the third central moment."""
        p = self.chances
        each = p if order == 1 else p * (1 - p) * (1 if order == 2 else 1 - 2 * p)
        return np.asarray((self.survivors * each).cumsum(axis=1)[:, -1])  # in a fixed order

    @cached_property
    def _cumulants(self) -> list[Floats]:
        return [self.cumulant(order) for order in (1, 2, 3)]

    @cached_property
    def _tables(self) -> list[tuple[Ints, Floats, Floats]]:
        """Some points with their least likely count, and the cdf from one below it on.

        The chances are the Fourier transform of the characteristic function (Hong, 2013).
        """
        mean, variance, _ = self._cumulants
        widths = 2 ** np.ceil(np.log2(_TABULATED_SDS * np.sqrt(variance) + _LEAST_WIDTH))
        tables = []
        for width in np.unique(widths[variance <= _NORMAL_VARIANCE]).astype(int):
            points = np.flatnonzero((widths == width) & (variance <= _NORMAL_VARIANCE))
            circle = np.exp(-2j * np.pi * np.arange(width // 2 + 1) / width) - 1
            spectrum = np.ones((len(points), len(circle)), dtype=complex)
            for count, p in zip(self.survivors[points].T, self.chances[points].T, strict=True):
                some = np.flatnonzero(count)
                spectrum[some] *= (1 + p[some, None] * circle) ** count[some, None]
            first = np.maximum(np.floor(mean[points]) - width // 2, 0)
            places = (first.astype(np.int64)[:, None] + np.arange(width)) % width
            pmf = np.take_along_axis(np.fft.irfft(spectrum), places, axis=1)
            tables.append((points, first, np.pad(pmf.cumsum(axis=1).clip(0, 1), [(0, 0), (1, 0)])))
        return tables

    @np.errstate(all="ignore")
    def cdf(self, y: Floats) -> Floats:
        from scipy.special import ndtr

        mean, variance, third = self._cumulants
        z = (y + 0.5 - mean) / np.sqrt(variance)
        found = ndtr(z - third / variance**1.5 * np.minimum(z * z - 1, np.sqrt(variance)) / 6)
        for points, first, table in self._tables:
            places = np.nan_to_num(y[points] - first + 1).clip(0, table.shape[1] - 1)
            found[points] = table[np.arange(len(points)), places.astype(np.int64)]
        found[y >= self.survivors.sum(axis=1)] = 1
        return np.where(np.isnan(y + mean), np.nan, found)


@dataclass(frozen=True)
class Prediction:
    """The failures of the survivors within a ``window``; else a new lifetime, or the next record.

    It is of one ``sample``, or of all. The ``conditions`` are a new unit's covariates.
    """

    sample: str
    window: float | None
    conditions: Mapping[str, float]
    is_record: bool = False

    def check(self, tests: LifeTests) -> None:
        """Refuse data that leave nothing of this kind to predict."""
        parts = self._samples(tests).values()
        if self.is_record and not any(map(_kind_of_records, parts)):
            raise InputError("next_record needs data that are records. Use next_lifetime.")
        if self.window and not any(map(_may_have_survivors, parts)):
            raise InputError("future_failures counts among the survivors, and there are none.")

    def _samples(self, tests: LifeTests) -> dict[str, LifeTests]:
        labels = [self.sample] if self.sample else tests.samples
        return {label: tests.of_samples([label]) for label in labels} or {SOLE: tests}

    @np.errstate(all="ignore")
    def given(
        self,
        tests: LifeTests,
        mechanism: Mechanism,
        owners: Ints | None = None,
        weights: Floats | None = None,
    ) -> Predictive:
        """Return its law after each test. The mechanism has a point for each, or for each owner."""
        owners = np.arange(len(tests)) if owners is None else owners
        values = np.broadcast_to(mechanism.values, (len(owners), mechanism.values.shape[-1]))
        mechanism = replace(mechanism, values=values)
        conditional: Conditional
        if self.window is None:
            unit = mechanism.of_sample(self.sample).unstepped.at(self.conditions)
            conditional = _Lifetimes(unit)
            if self.is_record:
                (own,) = self._samples(tests).values()
                is_last = (own.n_below == 0) & (own.n_above == 0) & own.failed
                level = unit.cumulative_hazard(np.where(is_last, own.time, 0).sum(axis=1)[owners])
                upper = _kind_of_records(own) == "upper"
                conditional = _Lifetimes(unit, level) if upper else _Lifetimes(unit, 0, level)
        else:
            parts = zip(*self._at_risk(tests, mechanism, owners, self.window), strict=True)
            conditional = _Counts(*map(np.hstack, parts))
        return Predictive(conditional, owners, np.ones(len(owners)) if weights is None else weights)

    def _at_risk(
        self, tests: LifeTests, mechanism: Mechanism, owners: Ints, window: float
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield each sample's rows of survivors, with their chances to fail in the window."""
        for label, own in self._samples(tests).items():
            failing, leaving = weights(own)
            survivors = (leaving - failing) * own.own_rows()
            # Only the rows that have any are kept.
            rows = np.argsort(survivors == 0, axis=1, kind="stable")
            rows = rows[:, : max(np.count_nonzero(survivors, axis=1).max(), 1)]
            survivors, age, *x = (
                np.take_along_axis(column, rows, axis=1)[owners]
                for column in (survivors, own.time, *(own.covariates or {}).values())
            )
            units = mechanism.of_sample(label).at(dict(zip(own.covariates or (), x, strict=True)))
            gain = units.cumulative_hazard(age + window) - units.cumulative_hazard(age)
            yield survivors, np.where(survivors > 0, -np.expm1(-own.group_size * gain), 0)


def _kind_of_records(tests: LifeTests) -> str | None:
    """A single record is told by its plan alone."""
    if tests.design:
        return tests.design.plan.plan.records  # type: ignore[no-any-return]
    sides = {"upper": tests.n_above, "lower": tests.n_below}
    return next((kind for kind, x in sides.items() if x is not None and (x < 0).any()), None)


def _may_have_survivors(tests: LifeTests) -> bool:
    plan = tests.design and tests.design.plan.plan
    failing, leaving = weights(tests)
    planned = plan and (plan.has_ages or plan.last_failure)
    return bool(planned or ((leaving > failing) & tests.own_rows()).any())


def prediction_in(text: str, model: Model) -> tuple[str, Prediction] | None:
    """Read an estimand that is a prediction, and return it with its name in results."""
    if text.strip() in model.parameters or not (form := _FORM.fullmatch(text.strip())):
        return None
    kind, sample, at, call = form.groups(SOLE)
    name, labels = f"{kind}_{sample}".rstrip("_"), [each.sample for each in model.samples]
    if model.repair:
        raise InputError(f"{kind} is for life tests. To forecast a log, use fit --window.")
    if sample and sample not in labels:
        raise InputError(f"there is no sample '{sample}'. {suggest(sample, labels)}")
    node = parse(f"{name}{call or f'({at})'}", {name: (0, 1)})
    numbers = [each.constant or math.nan for each in node.operands]
    if kind == "future_failures":
        if node.operation != name or node.conditions or not (numbers and numbers[0] > 0):
            raise InputError(f"{name} needs a window above 0, as in {name}@100.")
        return at_time(name, numbers[0]), Prediction(sample, numbers[0], {})
    if node.operation != name or numbers:
        raise InputError(f"{name} takes no argument, and can be no part of a formula.")
    if not (unit := model.of_sample(sample)).laws or (
        kind == "next_record" and labels and not sample
    ):
        raise InputError(f"the samples differ, so say whose {name} is meant: {name}_{labels[0]}.")
    for stated, _ in node.conditions:
        if stated not in model.ranges:
            raise InputError(f"'{stated}' is not a covariate. {suggest(stated, model.ranges)}")
    conditions = unit.conditions | dict(node.conditions)
    for needed in (x for _, law in unit.laws for x in law.covariates if x not in conditions):
        raise InputError(
            f"{name} depends on {needed}, so state it, as in "
            f"{name}({needed}={model.ranges[needed][0]:.3g})."
        )
    return " ".join(text.split()), Prediction(sample, None, conditions, kind == "next_record")
