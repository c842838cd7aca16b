"""What `simstudy.fit` needs to know about a record, and about each family of models."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from simstudy.contract import Estimate, Panel, Settings
from simstudy.errors import InputError
from simstudy.fitting.kinds.fitted_model import FittedModel
from simstudy.study.plugins import define

_LEAST_SHOWN_P = 0.001


class Check(NamedTuple):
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
    """

    dataset: Any
    summary: str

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

    def check(self, settings: Mapping[str, Any]) -> None:
        """Refuse an estimator's model if it needs something that the table leaves unknown."""

    def mark(self, batch: Any) -> Any:
        """Return a batch of this data set, with whatever the table leaves unknown marked so."""
        return batch

    def rename(self, parameter: str) -> str:
        """Return an estimator's parameter under the user's own labels."""
        return parameter

    def ticks(self, axis: str) -> Sequence[str]:
        """Return the names of the positions 1, 2, ... on an axis with this label, if any."""
        return ()

    def tests(self, level: float, warn: bool) -> Mapping[str, Check]:
        """Return tests of the simplest model. If ``warn`` is set, log those that it fails."""
        return {}

    def model_free(self, at: Sequence[float], level: float) -> Mapping[str, Estimate]:
        """Return estimates that need no model, each named with its time."""
        return {}

    @abstractmethod
    def panels(self, fitted: Fitted, level: float) -> Sequence[Panel]:
        """Return pictures of the data, with the fits in them."""


@dataclass(frozen=True)
class Kind:
    """A family of models, whose estimators take one class of batch.

    Attributes
    ----------
    record
        `LifeTest` or `EventHistory`.
    accepts
        The batch class that this kind's estimators accept.
    generator
        The name of the one whose ``from_fit`` turns a fit into a study.
    settings
        What ``--set`` may say about the data, as opposed to an estimator.
    dataset
        Turns the record, those settings and the names of the record's optional parts that an
        estimator ``reads`` into the model's data set.
    causes
        Whether the model tells causes apart: never, if a column is called so, or also if it has
        another usual name.
    stand_in
        An estimator that supplies a study's true values where the user's estimators give none.
    model
        Draws data sets like the user's, for ``--calibrate``.
    general
        Whether an estimator's settings name the model, so that each may fit another.
    """

    record: type
    accepts: type
    generator: str
    settings: type[Settings]
    dataset: Callable[[Any, Any, Collection[str]], Any]
    causes: Literal["never", "named", "usual"]
    stand_in: str | None = None
    model: type[FittedModel] = FittedModel
    general: bool = False

    def generator_class(self) -> Any:
        return define("generator", self.generator, ()).found


class CannotExpressError(InputError):
    """A model has no place for something that the table holds."""

    def __init__(self, what: str, instead: str) -> None:
        super().__init__(f"it cannot use {what}. Use --estimator {instead}.")
