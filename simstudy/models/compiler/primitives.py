"""The functions in which stable forms are written, and their derivatives.

They are inert in SymPy, which only collects and cancels terms. Each derivative is a product of
exponentials where it can be, so that its logarithm is a plain sum.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import sympy
from sympy import Add, Function, Mul

Expr = Any  # SymPy has no type annotations.

T = sympy.Symbol("t")

Exp, Expm1, Log, Log1p = map(Function, ("Exp", "Expm1", "Log", "Log1p"))
ExpExcess = Function("ExpExcess")  # e^x - 1 - x
Softplus = Function("Softplus")  # log(1 + e^x)
LogSoftplus = Function("LogSoftplus")  # log(log(1 + e^x))
LogAdd = Function("LogAdd")  # log(e^x + e^y)
LogFailure = Function("LogFailure")  # log F from log H: log(1 - exp(-e^x))
OtherTail = Function("OtherTail")  # log(-log F) from log(-log S), and back
LogNormalCdf = Function("LogNormalCdf")

# The first argument of these is a whole number k, which counts derivatives in the second.
Growth = Function("Growth")  # (k, rate, end): the integral of s^k exp(rate s) from 0 to end
LogGamma = Function("LogGamma")  # (k, x)
LogGammaCdf = Function("LogGammaCdf")  # (k, shape, log x)
LogGammaSurvival = Function("LogGammaSurvival")  # (k, shape, log x)

_SLOPES: dict[Expr, Callable[..., list[Expr]]] = {
    Exp: lambda x: [Exp(x)],
    Expm1: lambda x: [Exp(x)],
    ExpExcess: lambda x: [Expm1(x)],
    Log: lambda x: [1 / x],
    Log1p: lambda x: [1 / (1 + x)],
    Softplus: lambda x: [Exp(-Softplus(-x))],
    LogSoftplus: lambda x: [Exp(-Softplus(-x) - LogSoftplus(x))],
    LogAdd: lambda x, y: [Exp(-Softplus(y - x)), Exp(-Softplus(x - y))],
    LogFailure: lambda x: [Exp(x - Exp(x) - LogFailure(x))],
    OtherTail: lambda x: [-Exp(x - Exp(x) - LogFailure(x) - OtherTail(x))],
    LogNormalCdf: lambda x: [Exp(-(x**2) / 2 - math.log(math.tau) / 2 - LogNormalCdf(x))],
    Growth: lambda k, rate, end: [0, Growth(k + 1, rate, end), end**k * Exp(rate * end)],
    LogGamma: lambda k, x: [0, LogGamma(k + 1, x)],
    LogGammaCdf: lambda *arguments: _gamma_slopes(LogGammaCdf, *arguments),
    LogGammaSurvival: lambda *arguments: _gamma_slopes(LogGammaSurvival, *arguments),
}


def _gamma_slopes(tail: Expr, k: Expr, shape: Expr, log_x: Expr) -> list[Expr]:
    density = Exp(shape * log_x - Exp(log_x) - LogGamma(0, shape) - tail(0, shape, log_x))
    score = log_x - LogGamma(1, shape) - tail(1, shape, log_x)
    factor = [1, score, score**2 - LogGamma(2, shape) - tail(2, shape, log_x)][k]
    return [0, tail(k + 1, shape, log_x), (1 if tail == LogGammaCdf else -1) * density * factor]


@lru_cache(maxsize=100_000)
def uses(expression: Expr, symbol: Expr) -> bool:
    """Say whether a symbol occurs."""
    return bool(expression == symbol) or any(uses(part, symbol) for part in expression.args)


@lru_cache(maxsize=100_000)
def derivative(expression: Expr, symbol: Expr) -> Expr:
    """Differentiate each distinct subexpression once; SymPy's `diff` visits every copy."""
    if not uses(expression, symbol):
        return sympy.S.Zero
    if expression.is_Symbol:
        return sympy.S.One
    parts = expression.args
    if expression.is_Add:
        slopes = [1] * len(parts)
    elif expression.is_Mul:
        slopes = [Mul(*parts[:n], *parts[n + 1 :]) for n in range(len(parts))]
    elif expression.is_Pow:  # always with a whole exponent
        slopes = [parts[1] * parts[0] ** (parts[1] - 1), 0]
    else:
        slopes = _SLOPES[expression.func](*parts)
    pairs = zip(slopes, parts, strict=True)
    return Add(*(slope * derivative(part, symbol) for slope, part in pairs if uses(part, symbol)))
