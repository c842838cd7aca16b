"""The log-likelihood of a model, for a batch of life tests or of event histories.

A point ``u`` holds the model's P parameters in their unbounded forms. ``sets`` says which data set
each of n points belongs to. It may name a data set many times, and in any order; no bit of a
point's result may depend on the other points.
"""

from typing import NamedTuple, Protocol

from simstudy.contract import Floats, Ints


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
