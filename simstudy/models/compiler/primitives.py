"""The functions in which stable forms are written, and their derivatives.

They are inert in SymPy, which only collects and cancels terms. Each derivative is a product of
exponentials where it can be, so that its logarithm is a plain sum.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import lru_cache, reduce
from typing import Any

import sympy
from sympy import Add, Function, Mul, Tuple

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
Sin, Cos, Atan, Asinh = map(Function, ("Sin", "Cos", "Atan", "Asinh"))
Select = Function("Select")  # (c, a, b): a where c > 0, else b

# These three are found numerically. Their variable x is bound, as in an integral.
#: (symbols, part, x, g, end): the log of a `Part` of the integral of exp(g(x)), differentiated in
#: those symbols of g.
LogIntegral = Function("LogIntegral")
#: (symbols, part, x, g, end, first, last): likewise for a tail of the sum over the whole x from
#: first to last. The lower tail includes the end.
LogSum = Function("LogSum")
Root = Function("Root")  # (x, f, y): the x at which a positive, rising f(x) is y


class Part(IntEnum):
    """The part of an integral that lies below or above its end.

    A tail is that of a density, whose whole integral is 1. The smaller one is integrated.
    """

    BELOW, ABOVE, LOWER_TAIL, UPPER_TAIL = -2, 2, -1, 1


def log_integral(part: int, x: Expr, g: Expr, end: Expr) -> Expr:
    """Return a `LogIntegral` without derivatives."""
    return LogIntegral(Tuple(), int(part), x, g, end)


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
    Sin: lambda x: [Cos(x)],
    Cos: lambda x: [-Sin(x)],
    Atan: lambda x: [1 / (1 + x**2)],
    Asinh: lambda x: [Exp(-Log1p(x**2) / 2)],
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


def is_variable(x: Expr) -> bool:
    """Tell whether a symbol has derivatives. A covariate's has none, and a space in its name."""
    return bool(x.is_Symbol and " " not in x.name)


@lru_cache(maxsize=100_000)
def uses(expression: Expr, symbol: Expr) -> bool:
    """Say whether a symbol occurs."""
    if expression.func == Root and expression.args[0] == symbol:
        return False
    return bool(expression == symbol) or any(uses(part, symbol) for part in expression.args)


@lru_cache(maxsize=100_000)
def derivative(expression: Expr, symbol: Expr) -> Expr:
    """Differentiate each distinct subexpression once; SymPy's `diff` visits every copy."""
    if not uses(expression, symbol):
        return sympy.S.Zero
    if expression.is_Symbol:
        return sympy.S.One
    parts = expression.args
    if expression.func == Select:
        return select(parts[0], *(derivative(part, symbol) for part in parts[1:]))
    if expression.func == LogIntegral:
        return _integral_derivative(expression, symbol)
    if expression.func == LogSum:  # Its end is a whole time, in which there is no derivative.
        return LogSum(Tuple(*sorted([*parts[0], symbol], key=str)), *parts[1:])
    if expression.func == Root:  # by the implicit function theorem
        x, f, y = parts
        change = (derivative(y, symbol) - derivative(f, symbol)) / derivative(f, x)
        return change.xreplace({x: expression})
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


def select(condition: Expr, yes: Expr, no: Expr) -> Expr:
    """Return a `Select`, unless both choices are the same."""
    return yes if yes == no else Select(condition, yes, no)


def _integral_derivative(integral: Expr, symbol: Expr) -> Expr:
    """Apply Leibniz's rule: the integrand may depend on the symbol, and so may the end."""
    symbols, part, x, g, end = integral.args
    result = sympy.S.Zero
    if uses(g, symbol):
        result = LogIntegral(Tuple(*sorted([*symbols, symbol], key=str)), part, x, g, end)
    if uses(end, symbol):
        # While those symbols vary, the end is held, under a name of its own.
        held = sympy.Dummy()
        slope = -sympy.sign(part) * Exp(g.xreplace({x: held}) - log_integral(part, x, g, held))
        result += reduce(derivative, symbols, slope).xreplace({held: end}) * derivative(end, symbol)
    return result
