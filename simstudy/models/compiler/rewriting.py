"""Rewrite a formula to avoid cancellation and overflow in both tails.

Users write 1 - exp(-x) and (1 + x)^-a. Here products and powers become sums of logarithms, and a
probability that is taken from 1 becomes the other tail of the same function.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache, reduce

import sympy
from sympy import Add, Mul, Rational

from simstudy.models.compiler.primitives import (
    Asinh,
    Atan,
    Cos,
    Exp,
    ExpExcess,
    Expm1,
    Expr,
    Growth,
    Log,
    Log1p,
    LogAdd,
    LogFailure,
    LogGamma,
    LogGammaCdf,
    LogGammaSurvival,
    LogIntegral,
    LogNormalCdf,
    LogSoftplus,
    OtherTail,
    Part,
    Select,
    Sin,
    Softplus,
    T,
    derivative,
    log_integral,
    select,
    uses,
)
from simstudy.models.formula import Node
from simstudy.models.parameters import REAL, Range

ONE = sympy.S.One
_LOG_PROBABILITIES = LogNormalCdf, LogGammaCdf, LogGammaSurvival


class Rewriter:
    """Builds stable expressions, from the signs that their parts have on a support."""

    def __init__(self, support: Range) -> None:
        self.support = support
        self.sign, self.log = cache(self._sign), cache(self._log)

    def piecewise(self, tree: Node, known: Mapping[str | Node, Expr]) -> Expr:
        """Translate a formula into a `Select` among smooth pieces, each rewritten by itself.

        ``known`` has the expression of each name, and of each kink that has been decided.
        """
        kink = next((each for each in tree.kinks if each not in known), None)
        if kink is None:
            return self.expression(tree, known)
        first, *others = (self.expression(operand, known) for operand in kink.operands)
        second = others[0] if others else -first
        excess = first - second if others else first
        choices = (second, first) if kink.operation == "min" else (first, second)
        if sign := self.sign(excess):
            return self.piecewise(tree, {**known, kink: choices[sign < 0]})
        return select(excess, *(self.piecewise(tree, {**known, kink: x}) for x in choices))

    def expression(self, node: Node, known: Mapping[str | Node, Expr]) -> Expr:
        """Translate a smooth formula."""
        if node.constant is not None:
            return number(node.constant)
        if (key := node.name or node) in known:
            return known[key]
        operations: dict[str, Callable[..., Expr]] = {
            "+": self.add,
            "-": lambda x, y: self.add(x, -y),
            "*": lambda x, y: self.product(x * y),
            "/": lambda x, y: self.product(x / y),
            "^": self.power,
            "negative": lambda x: -x,
            "exp": exp,
            "expm1": expm1,
            "log": self.log,
            "log1p": lambda x: self.log(self.add(ONE, x)),
            "sqrt": lambda x: self.power(x, ONE / 2),
            "gamma": lambda x: Exp(LogGamma(0, x)),
            "gamma_cdf": lambda x, shape: Exp(LogGammaCdf(0, shape, self.log(x))),
            "normal_cdf": lambda x: Exp(LogNormalCdf(x)),
            "erf": self.erf,
            "lgamma": lambda x: LogGamma(0, x),
            "digamma": lambda x: LogGamma(1, x),
            "trigamma": lambda x: LogGamma(2, x),
            "beta": lambda a, b: Exp(_log_beta(a, b)),
            "beta_cdf": self.beta_cdf,
            "sin": Sin,
            "cos": Cos,
            "tan": lambda x: Sin(x) / Cos(x),
            "asin": lambda x: 2 * Atan(x / (1 + self.root_of_rest(x))),
            "acos": lambda x: 2 * Atan(self.root_of_rest(x) / (1 + x)),
            "atan": Atan,
            "sinh": lambda x: -exp(x) * expm1(-2 * x) / 2,
            "cosh": lambda x: Exp(x + Softplus(-2 * x)) / 2,
            "tanh": lambda x: -expm1(-2 * x) * Exp(-Softplus(-2 * x)),
            "asinh": Asinh,
            "acosh": lambda x: 2 * Asinh(self.power(self.add(x, -ONE) / 2, ONE / 2)),
            "atanh": lambda x: (self.log(self.add(ONE, x)) - self.log(self.add(ONE, -x))) / 2,
        }
        return operations[node.operation](*(self.expression(x, known) for x in node.operands))

    def erf(self, x: Expr) -> Expr:
        """Return the error function. For one sign it is a gamma cdf, which keeps both tails."""
        if sign := self.sign(x):
            return sign * Exp(LogGammaCdf(0, ONE / 2, 2 * self.log(sign * x)))
        return Expm1(Log(2) + LogNormalCdf(math.sqrt(2) * x))

    def beta_cdf(self, x: Expr, a: Expr, b: Expr) -> Expr:
        """Return the regularised incomplete beta function, as an integral over the logit."""
        logit = sympy.Dummy()
        density = -a * Softplus(-logit) - b * Softplus(logit) - _log_beta(a, b)
        end = _fewer_terms(self.log(x) - self.log(self.add(ONE, -x)))
        return Exp(log_integral(Part.LOWER_TAIL, logit, density, end))

    def root_of_rest(self, x: Expr) -> Expr:
        """Return sqrt(1 - x^2)."""
        return self.power(self.add(ONE, -x) * (1 + x), ONE / 2)

    def add(self, x: Expr, y: Expr) -> Expr:
        """Return x + y, with a difference that could cancel as a product."""
        total = x + y
        if not total.is_Add or len(total.args) != 2:
            return total
        for base, other in (total.args, total.args[::-1]):
            for factor in Mul.make_args(other):
                if factor.func == Expm1:
                    weight, exponent = other / factor, factor.args[0]
                    if base == -weight * exponent:
                        return weight * ExpExcess(exponent)
                    if base == weight or (base.is_Number and weight.is_Number):
                        return self.add(base - weight, weight * Exp(exponent))
            opposed = self.sign(base) * self.sign(other) < 0
            steady = base.is_Number or (uses(other, T) and not uses(base, T))
            if opposed and steady and other.as_coeff_Mul()[1] != T:  # t itself has no error
                return -base * expm1(self.log(-other / base))
        return total

    def product(self, x: Expr) -> Expr:
        """Return a product, with (exp(b z) - 1) / b as a function that is smooth at b = 0."""
        factors = Mul.make_args(x)
        for factor in (each for each in factors if each.func == Expm1):
            for rate in Mul.make_args(factor.args[0]):
                if not self.sign(rate) and not uses(rate, T) and 1 / rate in factors:
                    return x / factor * rate * Growth(0, rate, factor.args[0] / rate)
        return x

    def power(self, base: Expr, exponent: Expr) -> Expr:
        """Return a power. Only a whole one may have a negative base."""
        if base == 0:  # as in a piece of max(t - 5, 0)^k
            return base
        if exponent.is_Integer and (abs(exponent) <= 2 or self.sign(base) <= 0):
            coefficient, rest = base.as_coeff_Mul()
            # In exact arithmetic, powers of powers could fill the memory.
            if abs(coefficient) != 1:
                coefficient = sympy.Float(coefficient)
            return coefficient**exponent * rest**exponent
        return exp(exponent * self.log(base))

    def _sign(self, x: Expr) -> int:
        """Return 1 or -1 if that is the sign for all times and parameters, and otherwise 0."""
        if x.is_Number:
            return int(sympy.sign(x)) if x.is_finite else 0
        if x == T:
            return int(self.support[0] >= 0)
        if x.func in (Exp, Softplus, ExpExcess):
            return 1
        if x.func in (LogFailure, *_LOG_PROBABILITIES):
            return -1
        if x.func == LogIntegral:
            return -1 if _is_tail(x) else 0
        if x.is_Mul:
            return math.prod(map(self.sign, x.args))
        if x.is_Pow:
            return self.sign(x.base) if x.exp % 2 else 1
        if x.func in (Expm1, Log1p, Growth, Atan, Asinh):
            return self.sign(x.args[-1])
        if x == Log(T):
            return self.sign(T - 1)
        if x.func == Log and x.args[0].is_Number:
            return self.sign(x.args[0] - 1)
        if not x.is_Add:
            return 0
        constant, rest = x.as_coeff_Add()
        slope, variable = rest.as_coeff_Mul()
        if variable == T:
            root = float(-constant / slope)
            start, end = self.support
            if root <= start:
                return self.sign(slope)
            return -self.sign(slope) if root >= end else 0
        signs = set(map(self.sign, x.args))
        return signs.pop() if len(signs) == 1 else 0

    def _log(self, x: Expr) -> Expr:
        """Return the logarithm, as a sum over the factors whose signs are known."""
        factors = Mul.make_args(x)
        logs = [self._log_factor(f, self.sign(f)) for f in factors if self.sign(f)]
        sign = math.prod(self.sign(f) or 1 for f in factors)
        unknown = [f for f in factors if not self.sign(f)]
        if len(unknown) == 1:
            logs.append(self._log_factor(unknown[0], sign))
        else:
            logs.append(_plain_log(sign * Mul(*unknown)))
        return _fewer_terms(Add(*logs))

    def _log_factor(self, x: Expr, sign: int) -> Expr:
        """Return log(sign x) for an x that is not a product."""
        if x.is_Pow and (x.exp % 2 or self.sign(x.base)):
            return x.exp * self.log((self.sign(x.base) or sign) * x.base)
        if x.is_Add:
            return self._log_sum(sign * x)
        if x.func == Exp:
            return x.args[0]
        if x.func == Expm1:
            exponent = x.args[0]
            return (exponent if sign > 0 else 0) + self._log_complement(-sign * exponent)
        if x.func == Softplus:
            return LogSoftplus(*x.args)
        return OtherTail(*x.args) if x.func == LogFailure else _plain_log(sign * x)

    def _log_sum(self, x: Expr) -> Expr:
        gains = [term for term in x.args if self.sign(term) > 0]
        losses = [-term for term in x.args if self.sign(term) < 0]
        constant, rest = x.as_coeff_Add()
        exact = losses and rest.as_coeff_Mul()[1] == T
        # A square such as (t - m)^2 may be 0, where its logarithm has no derivative.
        factors = [factor for term in x.args for factor in Mul.make_args(term)]
        may_vanish = any(each.is_Pow and not self.sign(each.base) for each in factors)
        # The log of a probability underflows to 0, and then no difference can be relative to it.
        may_vanish |= bool(losses) and any(each.func in _LOG_PROBABILITIES for each in factors)
        if exact or may_vanish or not gains or len(gains) + len(losses) < len(x.args):
            return _plain_log(constant) + Log1p(rest / constant) if constant > 0 else Log(x)
        gain = reduce(_log_add, map(self.log, gains))
        if not losses:
            return gain
        loss = reduce(_log_add, map(self.log, losses))
        return gain + self._log_complement(_fewer_terms(loss - gain))

    def _log_complement(self, log_p: Expr) -> Expr:
        """Return log(1 - p)."""
        known = _known_complement(log_p)
        return LogFailure(self.log(-log_p)) if known is None else known


def bounded(u: Expr, bounds: Range) -> Expr:
    """Return a parameter in terms of its unbounded form, as `parameters.to_bounded` does."""
    low, high = bounds
    if low == -math.inf:
        return u if high == math.inf else number(high) - Exp(-u)
    if high == math.inf:
        return number(low) + Exp(u)
    return number(low) + (number(high) - number(low)) * Exp(-Softplus(-u))


def from_line(x: Expr, support: Range) -> tuple[Expr, Expr]:
    """Return the time at a point of the real line, and the log of its slope there.

    The support is the real line itself, or has a lower end. Far out, x is always a logarithm.
    """
    if support == REAL:
        return -Exp(x) * Expm1(-2 * x) / 2, LogAdd(x, -x) - Log(2)
    time = bounded(x, support)
    return time, Rewriter(support).log(derivative(time, x))


def to_line(t: Expr, support: Range) -> Expr:
    """Undo `from_line`."""
    start, end = support
    if support == REAL:
        return Asinh(t)
    return Log(t - number(start)) - (Log(number(end) - t) if end < math.inf else 0)


def each_piece(function: Callable[[Expr], Expr], x: Expr) -> Expr:
    """Apply a function to each smooth piece of an expression."""
    if x.func != Select:
        return function(x)
    condition, *pieces = x.args
    return select(condition, *(each_piece(function, piece) for piece in pieces))


def exp(x: Expr) -> Expr:
    """Return e^x."""
    if x == 0:
        return ONE
    return x.args[0] if x.func == Log else Exp(x)


def expm1(x: Expr) -> Expr:
    """Return e^x - 1."""
    if x.func == Softplus:
        return exp(x.args[0])
    known = _known_complement(x)
    return Expm1(x) if known is None else -exp(known)


def _known_complement(log_p: Expr) -> Expr | None:
    """Return log(1 - p) if p is one tail of a function whose other tail is at hand."""
    if (-log_p).func == Softplus:
        return -Softplus(-(-log_p).args[0])
    if _is_tail(log_p):
        _, part, *rest = log_p.args
        return log_integral(-part, *rest)
    others = {
        LogFailure: lambda x: -exp(x),
        LogNormalCdf: lambda x: LogNormalCdf(-x),
        LogGammaCdf: LogGammaSurvival,
        LogGammaSurvival: LogGammaCdf,
    }
    return others[log_p.func](*log_p.args) if log_p.func in others else None


def _is_tail(x: Expr) -> bool:
    """Tell whether an expression is the log of a density's integral over one of its tails."""
    tails = Part.LOWER_TAIL, Part.UPPER_TAIL
    return bool(x.func == LogIntegral and not x.args[0] and int(x.args[1]) in tails)


def _log_beta(a: Expr, b: Expr) -> Expr:
    return LogGamma(0, a) + LogGamma(0, b) - LogGamma(0, a + b)


def _log_add(x: Expr, y: Expr) -> Expr:
    """Return log(e^x + e^y), relative to a term that cannot be so large as to drown the other."""
    for base, other in sorted([(x, y), (y, x)], key=lambda pair: (pair[0] != 0, uses(pair[0], T))):
        if _logarithmic(base):
            return base + Softplus(other - base)
    return LogAdd(x, y)


def _logarithmic(x: Expr) -> bool:
    """Say whether an expression is a sum or product of logarithms, as far as time enters it."""
    if x.func in (Add, Mul):
        return all(map(_logarithmic, x.args))
    return x.func in (Log, Log1p) or not uses(x, T)


def _fewer_terms(total: Expr, flips: int = 2) -> Expr:
    """Use softplus(x) = x + softplus(-x), a few times over, wherever terms then cancel."""
    forms = [total]
    for term in Add.make_args(total) if flips else ():
        weight, rest = term.as_coeff_Mul()
        if rest.func == Softplus:
            x = rest.args[0]
            forms.append(_fewer_terms(total - term + weight * x + weight * Softplus(-x), flips - 1))
    return min(forms, key=lambda form: len(Add.make_args(form)))


def _plain_log(x: Expr) -> Expr:
    if x.is_Rational and 0 < x < 1:  # so that log(1/2) cancels log(2)
        return -Log(1 / x)
    return sympy.S.Zero if x == 1 else Log(x)


def number(value: float) -> Expr:
    """Return a number as it is written in decimals."""
    return Rational(repr(float(value))) if math.isfinite(value) else sympy.Float(value)
