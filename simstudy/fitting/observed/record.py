"""What `fit` needs of each type of record, whichever model is fitted to it."""

import math
import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

from simstudy.contract import Estimate, Panel
from simstudy.fitting.observed.groups import CONDITION, Group, indicators, stated
from simstudy.models.formula import parse

_LEAST_SHOWN_P = 0.001


class ModelCheck(NamedTuple):
    """A test with its verdict in words. The numbers are NaN if the data are too few."""

    statistic: float
    p: float
    verdict: str

    @property
    def shown_p(self) -> str:
        """The p-value for people to read: "0.027", "< 0.001", or nothing."""
        if math.isnan(self.p):
            return ""
        return f"< {_LEAST_SHOWN_P}" if self.p < _LEAST_SHOWN_P else f"{self.p:.3f}"

    def rows(self, name: str) -> dict[str, Estimate]:
        """Return its rows in the table of a fit: the statistic with a note, and the p-value."""
        if math.isnan(self.p):
            return {name: Estimate(math.nan, notes={self.verdict: True})}
        p = f"p {self.shown_p}" if self.p < _LEAST_SHOWN_P else f"p = {self.shown_p}"
        return {
            name: Estimate(self.statistic, notes={f"{p}: {self.verdict}": True}),
            f"p_{name}": Estimate(self.p),
        }


class Fitted(NamedTuple):
    """What the pictures of the data need to know of the fits.

    Attributes
    ----------
    points
        The point estimates of the estimators without ``laws``. A formula's parameters are not
        among them, because its alpha and beta need not be those of a power-law estimator.
    laws
        Each general estimator's `FittedLaws`.
    facts
        What ``--set`` said about the data.
    """

    points: Mapping[str, Mapping[str, float]]
    laws: Mapping[str, Any]
    facts: Mapping[str, Any]


@dataclass(frozen=True)
class Observed:
    """A user's table as a record. Each type of record may add checks and pictures.

    Attributes
    ----------
    dataset
        The `LifeTest` or `EventHistory`.
    summary
        What was read, in a phrase.
    labels
        Those of each covariate that holds text. The record has an indicator of all but the first.
    origins
        The table's value of a covariate at which the record has 0.
    drawn
        Whether it came from `simstudy.draw`, with a design.
    """

    #: The quantities that ``--at`` asks for.
    curves: ClassVar[tuple[str, ...]]

    dataset: Any
    summary: str
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict, kw_only=True)
    origins: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    drawn: bool = field(default=False, kw_only=True)

    @property
    def groups(self) -> Sequence[Group]:
        """Its like units or systems; none if all are alike."""
        return ()

    @property
    @abstractmethod
    def size(self) -> int:
        """The rows in a table of a like data set that is drawn."""

    @property
    def weighted(self) -> bool:
        """Whether some of its counts are weights that are not whole."""
        count = self.dataset.count
        return count is not None and bool((count % 1).any())

    @abstractmethod
    def without_causes(self) -> Any:
        """Return the record as if all failures had one cause."""

    def without_design(self) -> Self:
        """Return it as real data would be."""
        return replace(self, dataset=replace(self.dataset, design=None), drawn=False)

    def check(self, settings: Mapping[str, Any]) -> None:
        """Refuse an estimator's model if it needs something that the table leaves unknown."""

    def mark(self, batch: Any) -> Any:
        """Return a batch of this data set, with whatever the table leaves unknown marked so."""
        return batch

    def rename(self, parameter: str) -> str:
        """Return an estimator's parameter under the user's own labels."""
        for column, labels in self.labels.items():
            for label in labels:
                spelt = rf"\b{self.spelt_out(column, label)}(?=[,)]|$)"
                parameter = re.sub(spelt, f"{column}={label}", parameter)
        return self.shifted(parameter, 1)

    def shifted(self, estimand: str, sign: int) -> str:
        """Move conditions from the record's values to the table's, or with the sign -1 back."""

        def moved(found: re.Match[str]) -> str:
            if not (origin := self.origins.get(found[1])):
                return found[0]
            value = parse(found[2]).constant
            return found[0] if value is None else stated({found[1]: value + sign * origin})

        return CONDITION.sub(moved, estimand)

    def spelt_out(self, column: str, label: str) -> str:
        """Return the conditions that stand for one label of a covariate."""
        names = indicators(column, self.labels[column])
        return stated({name: name == f"{column}_{label}" for name in names})

    def ticks(self, axis: str) -> Sequence[str]:
        """Return the names of the positions 1, 2, ... on an axis with this label, if any."""
        return ()

    def tests(self, level: float, warn: bool) -> Mapping[str, ModelCheck]:
        """Return tests of the simplest model. If ``warn`` is set, log those that it fails."""
        return {}

    def model_free(self, at: Sequence[float], level: float) -> Mapping[str, Estimate]:
        """Return estimates that need no model, each named with its time."""
        return {}

    @abstractmethod
    def panels(self, fitted: Fitted, level: float) -> Sequence[Panel]:
        """Return pictures of the data, with the fits in them."""
