"""What the solver and the intervals know of a batch of data sets.

A point ``u`` holds a model's P parameters on the unbounded scale of `simstudy.laws.bounds`, along
its last axis. ``sets`` says which data set each of n points belongs to. It may name a data set many
times, and in any order; no bit of a point's result may depend on the other points.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol, Self

import numpy as np

from simstudy.contract import Floats, Ints, Mask
from simstudy.laws.bounds import Range
from simstudy.laws.estimands import Estimands
from simstudy.laws.law import Law


class Derivatives(NamedTuple):
    """Values (n,), with their gradients (n, P) and Hessians (n, P, P)."""

    value: Floats
    gradient: Floats
    hessian: Floats


class Objective(Protocol):
    """A function to maximise for each data set. It is NaN or -inf where a point is impossible."""

    def derivatives(self, u: Floats, sets: Ints) -> Derivatives:
        """Evaluate the points ``u``, of shape (n, P). The arrays returned are the caller's."""


class Likelihood(Objective, Protocol):
    """A log-likelihood."""

    def values(self, u: Floats, sets: Ints) -> Floats:
        """Return the values alone, which is cheaper."""


class Model(Protocol):
    """A family of laws, with a batch of R data sets to which it is fitted."""

    @property
    def laws(self) -> tuple[Law, ...]:
        """The law of each cause."""

    @property
    def parameters(self) -> Mapping[str, Range]:
        """The names and bounds of all P parameters, in the order of ``u``."""

    @property
    def comparable(self) -> tuple[str, ...]:
        """The parameters that mean what they do in the generator, so that a study reports them."""

    @property
    def estimands(self) -> Estimands:
        """The derived estimands."""

    @property
    def likelihood(self) -> Likelihood:
        """The log-likelihood of each data set."""

    @property
    def failures(self) -> Floats:
        """The number of failures; shape (R,)."""

    @property
    def observations(self) -> Floats:
        """The sample size that the BIC counts; shape (R,)."""

    @property
    def screened(self) -> tuple[str, ...]:
        """The parameters whose whole range the starts cover, so that no restart need move them."""

    def starts(self, fixed: Mapping[int, float]) -> list[Floats]:
        """Return a point (R, P) for each data set, from its data alone.

        More follow if there may be several maxima, with NaN in needless rows. The solver makes its
        own restarts for a data set whose first search leaves a doubt. ``fixed`` maps the positions
        of the parameters that are held to their values in ``u``.
        """

    def obstacles(self) -> Mapping[str, Mask]:
        """Map reasons to the parameters, (R, P), that the data plainly give no estimate of."""

    def alike(self) -> list[tuple[slice, slice, Mask]]:
        """List pairs of causes, by their parts of ``u``, with the data sets that confuse them."""

    def redrawn(self, u: Floats, sets: Ints, rng: np.random.Generator) -> Self:
        """Return the model of n new data sets, drawn at ``u`` under the design of ``sets``."""

    def select(self, rows: slice) -> Self:
        """Return the model of some of the data sets."""
