"""What `fit` needs of a family of models: its form of the data, and how to simulate from a fit."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from simstudy.contract import Batch, Floats, Settings
from simstudy.errors import InputError
from simstudy.study.plugins import define

Truth = float | Floats | None


class Shortcut(NamedTuple):
    """A batched estimator whose ``estimate`` gives some rows of a fit for many data sets at once.

    ``rows`` maps their names in the fit to its own. It sees the data after ``prepare``.
    """

    estimator: Any
    rows: Mapping[str, str]
    prepare: Callable[[Any], Any] = lambda data: data


@dataclass(frozen=True)
class FittedModel:
    """A model whose ``generator`` mirrors the user's ``dataset``.

    As it stands it serves the special models of life tests. The others have subclasses.
    """

    generator: Any
    dataset: Any

    def draw(self, rng: np.random.Generator, size: int) -> Batch:
        """Draw data sets that tell an estimator no more than the user's does."""
        batch: Batch = self.generator.generate(rng, size)
        if hasattr(self.dataset, "shape"):
            return replace(batch, data=replace(batch.data, shape=self.dataset.shape))
        return batch

    def one(self, batch: Batch, rng: np.random.Generator) -> Any:
        """Return the data set in a batch of one, as if it had been read from a table."""
        return self.generator.dataset(batch.data, 0, rng)

    def truth(
        self, name: str, rows: Collection[str], batch: Batch, rng: np.random.Generator
    ) -> Truth:
        """Return what the row ``name`` estimates, if the model says. Its fit has these ``rows``."""
        if (time := _mission_time(name)) is not None:
            asked = self.generator.model_copy(update={"mission_time": time})
            return min(float(asked.generate(rng, 1).truth["reliability"]), 1.0)
        # The risks of a model with more or fewer of them are other risks.
        if name.startswith(("theta_", "beta_")) and _scales(rows) != _scales(batch.truth):
            return None
        return batch.truth.get(name)

    def shortcuts(self, estimator: Any, rows: Collection[str]) -> Iterator[Shortcut]:
        """Yield ways to get these rows of a batched estimator's fit."""
        yield Shortcut(estimator, {name: name for name in rows})
        for name in rows:
            if (time := _mission_time(name)) is not None:
                yield Shortcut(
                    estimator, {name: "reliability"}, partial(replace, mission_time=time)
                )

    def _known_truth(self, name: str, batch: Batch) -> Truth:
        """Return the truth that came with the batch, or else ask a generator that has ``truth``."""
        try:
            return batch.truth[name] if name in batch.truth else self.generator.truth(name)
        except KeyError:
            return None


def _mission_time(name: str) -> float | None:
    quantity, _, time = name.partition("@")
    return float(time) if quantity == "reliability" and time else None


def _scales(names: Collection[str]) -> int:
    return sum(name.startswith("theta_") for name in names)


@dataclass(frozen=True)
class Adapter:
    """Turns a record into the one class of batch that a family's estimators take.

    Attributes
    ----------
    record
        `LifeTest` or `EventHistory`.
    accepts
        The batch class that this adapter's estimators accept.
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
