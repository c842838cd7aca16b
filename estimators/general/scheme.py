"""What the solver and the intervals know of a model with a batch of data sets."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Self

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.models.likelihood import Likelihood
from simstudy.models.model import Model

from .edges import Edge
from .exchangeable import Exchangeable


class Scheme(Protocol):
    """A model with R data sets of one kind: life tests, or event histories."""

    @property
    def model(self) -> Model:
        """The model that is fitted."""

    @property
    def data(self) -> Any:
        """The `LifeTests` or `EventHistories`."""

    @property
    def likelihood(self) -> Likelihood:
        """The log-likelihood of each data set."""

    @property
    def size(self) -> int:
        """The number of data sets, R."""

    @property
    def failures(self) -> Floats:
        """The number of failures; shape (R,)."""

    @property
    def observations(self) -> Floats:
        """The sample size that the BIC counts; shape (R,)."""

    def starts(self, fixed: Mapping[str, float]) -> list[Floats]:
        """Return a point (R, P) for each data set, from its data alone.

        More follow if there may be several maxima, with NaN in needless rows; those of a repair's
        rho cover its whole range. The solver makes its own restarts for a data set whose first
        search leaves a doubt. ``fixed`` holds the unbounded forms of the parameters that are held.
        """

    def obstacles(self) -> Mapping[str, Mask]:
        """Map reasons to the parameters, (R, P), that the data plainly give no estimate of."""

    def edges(self) -> list[Edge]:
        """List the limits that the data set to single parameters."""

    def exchangeable(self) -> list[Exchangeable]:
        """List the pairs of causes with one law."""

    def by_sample(self) -> Sequence["Scheme"]:
        """Return the scheme of each sample, whose model has the parameters that concern it."""

    def redrawn(self, u: Floats, sets: Ints, rng: np.random.Generator) -> Self:
        """Return the scheme of n new data sets, drawn at ``u`` under the design of ``sets``."""

    def select(self, rows: slice) -> Self:
        """Return the scheme of some of the data sets."""
