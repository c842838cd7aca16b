"""The estimate that each loss gives, and whether the expectation behind it exists."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import ValidatorFunctionWrapHandler, WrapValidator

from simstudy.contract import Floats
from simstudy.errors import InputError

from .lattice import Lattice

#: A quantity may be infinite or undefined with this posterior probability, and still be averaged.
NEGLIGIBLE = 1e-6


def _loss(given: Any, _: ValidatorFunctionWrapHandler) -> Any:
    """Validate a word or a mapping as what it is: a union would report the errors of both."""
    if given in ("squared", "absolute"):
        return given
    if isinstance(given, Mapping) and len(given) == 1:
        ((name, number),) = given.items()
        real = isinstance(number, int | float) and not isinstance(number, bool)
        if name in ("linex", "entropy") and real and 0 < abs(number) < math.inf:
            return {name: float(number)}
    raise InputError("write squared, absolute, {linex: c} or {entropy: q}, with a number not 0.")


Loss = Annotated[Literal["squared", "absolute"] | dict[str, float], WrapValidator(_loss)]


class Expectation(NamedTuple):
    """A number for each posterior, and the share of its integral that the lattice's edge holds.

    That share is small only if the integrand has died out. It is 1 if the integrand is infinite.
    """

    value: Floats
    edge: Floats


def estimate(lattice: Lattice, x: Floats, loss: Loss) -> Expectation:
    """Return the posterior mean, -log(E exp(-c x)) / c, or (E x^-q)^(-1 / q)."""
    if isinstance(loss, str):
        return _expected(lattice, x)
    ((name, c),) = loss.items()
    y = x if name == "linex" else np.log(x)
    # Measured from a typical value, the exponential neither overflows nor rounds to 1.
    typical = _expected(lattice, np.where(np.isfinite(y), y, 0) * (lattice.weight > 1e-7)).value
    excess, edge = _expected(lattice, np.expm1(-c * (y - lattice.spread(typical))))
    value = typical - np.log1p(excess) / c
    return Expectation(value if name == "linex" else np.exp(value), edge)


def deviation(lattice: Lattice, x: Floats) -> Expectation:
    """Return the posterior standard deviation."""
    mean = lattice.sums(lattice.weight * x)
    if not np.isfinite(mean).all():
        mean = _expected(lattice, x).value
    variance, edge = _expected(lattice, (x - lattice.spread(mean)) ** 2)
    return Expectation(np.sqrt(variance), edge)


def _expected(lattice: Lattice, values: Floats) -> Expectation:
    lost, edge, sizes = np.zeros(len(lattice.missed), dtype=bool), lattice.edge, np.abs(values)
    if (odd := ~np.isfinite(values)).any():
        # They count as edge, with the greatest finite size: an overflow then hides no divergence.
        lost, edge = lattice.sums(lattice.weight * odd) > NEGLIGIBLE, edge | odd
        values, sizes = np.where(odd, 0, values), np.where(odd, 0, sizes)
        sizes += odd * lattice.spread(np.maximum.reduceat(sizes, lattice.first[:-1]))
    sizes *= lattice.weight
    share = lattice.sums(sizes * edge) / np.maximum(lattice.sums(sizes), 1e-300)
    mean = lattice.sums(lattice.weight * values)
    return Expectation(np.where(lost, np.nan, mean), np.where(lost, 1, share))
