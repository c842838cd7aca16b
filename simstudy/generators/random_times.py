"""Times that a design draws for each unit: its entry, or its loss."""

from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, TypeAdapter, model_validator

from simstudy.contract import Floats, OneOrMore, Probability, Real, Settings
from simstudy.models.law import Law
from simstudy.models.parameters import REAL
from simstudy.models.quantities import exponential_nodes
from simstudy.models.settings import Distribution, as_distribution, by_form, require_compilable

Age = Annotated[Real, Field(ge=0, allow_inf_nan=False)]
_SLACK = 1e-6  # for probabilities that were rounded
_RAREST = 1e-9  # A law may have a smaller chance of a time below 0, which then counts as 0.
_UNIFORM = Law(
    "uniform", "cdf", "(t - a) / (b - a)", ("a", "b"), (REAL, REAL), REAL, ends=("a", "b")
)
_MOST_TIMES = 200  # in a law that is read off data, so that the study's file stays readable


class RandomTime(Settings):
    """A ``distribution`` with its ``parameters``, a ``uniform`` range, or a list of ``times``.

    The ``probabilities`` of the times are equal by default. If they add up to less than 1, the
    rest is the chance that the time never comes.
    """

    distribution: Distribution | None = None
    parameters: dict[str, Real] | None = None
    uniform: tuple[Age, Age] | None = None
    times: Annotated[tuple[Age, ...], OneOrMore, Field(min_length=1)] | None = None
    probabilities: Annotated[tuple[Probability, ...], OneOrMore] | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if sum(form is not None for form in (self.distribution, self.uniform, self.times)) != 1:
            raise ValueError("give either a distribution, a uniform range or a list of times.")
        return self

    @model_validator(mode="after")
    def _is_a_law(self) -> Self:
        if self.parameters is not None and self.distribution is None:
            raise ValueError("parameters belong to a distribution, and there is none.")
        if self.uniform and self.uniform[0] >= self.uniform[1]:
            raise ValueError("give the lower end of uniform first, and a higher one after it.")
        if self._law and self._law[0].inverse(_RAREST, self._law[1]) < 0:
            raise ValueError(f"{self._law[0].name:.70} gives times below 0. Choose another law.")
        if self.probabilities is not None:
            if len(self.probabilities) != len(self.times or ()):
                raise ValueError("give one of the probabilities for each of the times.")
            if (total := sum(self.probabilities)) > 1 + _SLACK:
                raise ValueError(f"the probabilities add up to {total:g}, which is more than 1.")
        return self

    @cached_property
    def _law(self) -> tuple[Law, tuple[float, ...]] | None:
        """The law with its values, unless the times are listed."""
        if self.uniform:
            return _UNIFORM, self.uniform
        if self.distribution is None:
            return None
        law = require_compilable(as_distribution(self.distribution))
        return law, tuple(law.checked(self.parameters or {}))

    @property
    def certain(self) -> bool:
        """Whether the time always comes."""
        return self.probabilities is None or sum(self.probabilities) >= 1 - _SLACK

    @property
    def latest(self) -> float:
        """The end of the times' range."""
        if self._law is None:
            return max(self.times or ())
        law, values = self._law
        return float(law.limits(np.array(values))[1])

    @property
    def earliest(self) -> float:
        """The start of the times' range."""
        if self._law is None:
            times, chances = self.points()
            return float(times[chances > 0].min(initial=np.inf))
        law, values = self._law
        return max(float(law.limits(np.array(values))[0]) + law.discrete, 0.0)

    def at(self, exponentials: Floats) -> Floats:
        """Turn standard exponentials into times."""
        if self._law:
            law, values = self._law
            return law.inverse(exponentials, np.array(values)).clip(min=0)
        times, chances = self.points()
        edges = np.cumsum(chances)
        if self.certain:
            edges[-1] = np.inf
        return np.append(times, np.inf)[np.searchsorted(edges, -np.expm1(-exponentials), "right")]

    def points(self, before: float = np.inf) -> tuple[Floats, Floats]:
        """Return times and weights, whose sums are expectations given a time ``before`` that."""
        if self._law:
            nodes, weights = exponential_nodes()
            if before < self.latest:
                law, values = self._law
                cumulative = law.cumulative_hazard(before, values)
                nodes = truncated(nodes, -np.expm1(-cumulative))
            return self.at(nodes), weights
        times = np.array(self.times)
        chances = np.array(self.probabilities or np.full(len(times), 1 / len(times)))
        if (early := times < before).all():
            return times, chances
        return times[early], chances[early] / chances[early].sum()

    @classmethod
    def among(cls, times: Floats, chances: Floats) -> Self:
        """Return the law of rising ``times``, with close ones pooled if there are very many."""
        if len(times) > _MOST_TIMES:
            middle = (np.cumsum(chances) - chances / 2) / chances.sum()
            pool = (middle * _MOST_TIMES).astype(int)
            _, first, sizes = np.unique(pool, return_index=True, return_counts=True)
            times, chances = times[first + sizes // 2], np.add.reduceat(chances, first)
        return cls(times=tuple(times.tolist()), probabilities=tuple(chances.round(9).tolist()))


def truncated(exponentials: Floats, share: Floats) -> Floats:
    """Turn standard exponentials into ones that lie in the lowest ``share`` of their law."""
    with np.errstate(divide="ignore"):
        return np.where(share < 1, -np.log1p(share * np.expm1(-exponentials)), exponentials)


def random_entry(value: object) -> RandomTime:
    """Validate the law of the ages at entry."""
    entry = RandomTime.model_validate(value)
    if not entry.certain:
        raise ValueError("every unit enters, so the probabilities must add up to 1.")
    return entry


#: The age at which a unit comes under observation.
Entry = Annotated[
    RandomTime | float,
    by_form(mapping=random_entry, other=TypeAdapter(Age).validate_python),
]


def draw_entries(
    rng: np.random.Generator,
    entry: RandomTime | tuple[float, ...] | float | None,
    shape: tuple[int, ...],
) -> Floats:
    """Return each unit's age at entry."""
    if isinstance(entry, RandomTime):
        return entry.at(rng.standard_exponential(shape))
    return np.broadcast_to(entry or 0.0, shape)
