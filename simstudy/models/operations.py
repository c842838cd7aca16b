"""The operators and functions that a formula may use, as NumPy computes them."""

import math
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """A function of arrays, and its derivative in each argument."""

    value: Callable[..., Any]
    slopes: tuple[Callable[..., Any], ...]


def _special(name: str) -> Callable[..., Any]:
    """Return a function of scipy.special, which is slow to load, and loaded by the first call."""
    return lambda *arguments: getattr(import_module("scipy.special"), name)(*arguments)


def _gamma_cdf(x: Any, shape: Any) -> Any:
    return _special("gammainc")(shape, x)


def _gamma_density(x: Any, shape: Any) -> Any:
    return np.exp((shape - 1) * np.log(x) - x - _special("gammaln")(shape))


def _gamma_cdf_by_shape(x: Any, shape: Any) -> Any:
    step = 1e-5 * np.minimum(shape, np.sqrt(shape))
    return (_gamma_cdf(x, shape + step) - _gamma_cdf(x, shape - step)) / (2 * step)


OPERATIONS = {
    "+": Operation(np.add, (lambda x, y: 1, lambda x, y: 1)),
    "-": Operation(np.subtract, (lambda x, y: 1, lambda x, y: -1)),
    "*": Operation(np.multiply, (lambda x, y: y, lambda x, y: x)),
    "/": Operation(np.divide, (lambda x, y: 1 / y, lambda x, y: -x / y / y)),
    "^": Operation(np.power, (lambda x, y: y * x ** (y - 1), lambda x, y: x**y * np.log(x))),
    "negative": Operation(np.negative, (lambda x: -1,)),
    "exp": Operation(np.exp, (np.exp,)),
    "expm1": Operation(np.expm1, (np.exp,)),
    "log": Operation(np.log, (lambda x: 1 / x,)),
    "log1p": Operation(np.log1p, (lambda x: 1 / (1 + x),)),
    "sqrt": Operation(np.sqrt, (lambda x: 0.5 / np.sqrt(x),)),
    "gamma": Operation(_special("gamma"), (lambda x: _special("gamma")(x) * _special("psi")(x),)),
    "gamma_cdf": Operation(_gamma_cdf, (_gamma_density, _gamma_cdf_by_shape)),
    "normal_cdf": Operation(_special("ndtr"), (lambda x: np.exp(-x * x / 2) / math.tau**0.5,)),
}

#: The operations that are called by name, with their numbers of arguments.
FUNCTIONS = {
    name: len(operation.slopes)
    for name, operation in OPERATIONS.items()
    if name.isidentifier() and name != "negative"
}
