"""A law's H and log h as SymPy expressions in the unbounded parameters, from any kind of formula.

A density, and any but the simplest hazard, is integrated numerically. A quantile function is
inverted numerically. Both are done in unbounded variables, in which the ends of the support lie at
infinity and most laws are smooth.

Two kinds of law wrap a simpler one. A support that moves or starts below 0 is mapped to a standard
one, and a discrete law is the whole part of a continuous one, unless it has a pmf.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy

from simstudy.models.compiler.interface import LawDefinition
from simstudy.models.compiler.primitives import (
    Exp,
    Expr,
    Growth,
    Log,
    LogFailure,
    LogSum,
    Part,
    Root,
    T,
    derivative,
    log_integral,
    select,
    uses,
)
from simstudy.models.compiler.rewriting import (
    ONE,
    Rewriter,
    bounded,
    each_piece,
    exp,
    from_line,
    number,
    to_line,
)
from simstudy.models.formula import Node, parse
from simstudy.models.parameters import POSITIVE, REAL, UNIT, Range

#: The value of H at which an inverse is wanted.
TARGET = sympy.Symbol("target")
_X = sympy.Symbol("bound")  # the variable of an integral, a sum or a root
_RATES = ("hazard", "intensity", "density")


@dataclass(frozen=True)
class SymbolicLaw:
    """The expressions of a law, in `T` and the symbols ``u``.

    Attributes
    ----------
    ends
        Those of the support.
    inverse
        For a quantile function: the time at which H is `TARGET`.
    log_density, mass
        For a density or a discrete law: the log-likelihood of a failure, which needs no integral.
        For a density or a pmf: its whole integral or sum.
    standard
        The law on its standard support, if it has one; and the time at the standard time `T`.
    """

    law: LawDefinition
    u: tuple[Expr, ...]
    ends: tuple[Expr, Expr]
    cumulative: Expr
    log_hazard: Expr
    inverse: Expr | None = None
    log_density: Expr | None = None
    mass: Expr | None = None
    standard: "tuple[SymbolicLaw, Expr] | None" = None

    def terms(self, function: Expr, order: int, time: bool) -> list[Expr]:
        """Return a function's terms, in the order that `LawKernel` describes."""
        variables = (*self.u, T) if time else self.u
        gradient = [derivative(function, x) for x in variables if order >= 1]
        triangle = [(i, j) for i in range(len(variables)) for j in range(i + 1) if order >= 2]
        return [function, *gradient, *(derivative(gradient[i], variables[j]) for i, j in triangle)]


@lru_cache(maxsize=64)
def to_symbolic(law: LawDefinition) -> SymbolicLaw:
    """Return a law's expressions."""
    u = sympy.symbols(f"u:{len(law.parameters)}")
    names: Mapping[str | Node, Expr] = dict(
        zip(law.parameters, map(bounded, u, law.bounds), strict=True)
    )
    start, end = (
        Rewriter(POSITIVE).piecewise(parse(text), names) if text else number(fixed)
        for text, fixed in zip(law.ends, law.support, strict=True)
    )

    def formula(variable: Expr, support: Range) -> Expr:
        return Rewriter(support).piecewise(parse(law.formula), {**names, law.variable: variable})

    if law.kind == "pmf":
        term = each_piece(Rewriter(law.support).log, formula(T, law.support))
        return _summed(law, u, (start, end), term)
    if law.discrete:
        return _whole_part(law, to_symbolic(law.continuous))
    if not law.moves and (law.is_positive or law.support == REAL):
        return _continuous(law, u, lambda variable: formula(variable, law.support))

    support, time, to_standard = _standardised(law.has_ends, start, end)
    stretch = derivative(time, T)

    def standard_formula(variable: Expr) -> Expr:
        if law.kind == "quantile":
            return each_piece(to_standard, formula(variable, support))
        value = formula(time.xreplace({T: variable}), support)
        if law.kind in _RATES:
            return each_piece(lambda rate: rate * stretch.xreplace({T: variable}), value)
        return value

    inner = _continuous(replace(law, support=support, ends=("", "")), u, standard_formula)
    log_stretch = Rewriter(support).log(stretch)

    def outer(function: Expr | None, is_log_rate: bool = False) -> Expr | None:
        if function is None:
            return None
        return (function - log_stretch if is_log_rate else function).xreplace({T: to_standard(T)})

    return SymbolicLaw(
        law,
        u,
        (start, end),
        outer(inner.cumulative),
        outer(inner.log_hazard, is_log_rate=True),
        log_density=outer(inner.log_density, is_log_rate=True),
        mass=outer(inner.mass),
        standard=(inner, time),
    )


def _standardised(
    has_ends: tuple[bool, bool], start: Expr, end: Expr
) -> tuple[Range, Expr, Callable[[Expr], Expr]]:
    """Return a standard support, the time at its point `T`, and the way back."""
    match has_ends:
        case True, False:
            return POSITIVE, start + T, lambda t: t - start
        case True, True:
            return UNIT, start + (end - start) * T, lambda t: (t - start) / (end - start)
    return POSITIVE, end - 1 / T, lambda t: 1 / (end - t)


def _continuous(
    law: LawDefinition, u: tuple[Expr, ...], formula: Callable[[Expr], Expr]
) -> SymbolicLaw:
    """Return the expressions on a fixed support: the real line, or one that is not negative."""
    rewriter, ends = Rewriter(law.support), (number(law.support[0]), number(law.support[1]))

    def log_slope(function: Expr, variable: Expr) -> Expr:
        return each_piece(lambda piece: rewriter.log(derivative(piece, variable)), function)

    def positive(time: Expr) -> Expr:
        return Exp(to_line(time, REAL)) if law.support == REAL else time - ends[0]

    if law.kind == "quantile":  # Its variable is log H.
        time = formula(Exp(LogFailure(_X)))
        root = Root(_X, positive(time), positive(T))
        log_hazard = root - log_slope(time, _X).xreplace({_X: root})
        return SymbolicLaw(law, u, ends, Exp(root), log_hazard, time.xreplace({_X: Log(TARGET)}))

    if law.kind in _RATES:
        rate, (time, log_stretch) = formula(T), from_line(_X, law.support)
        log_rate = each_piece(rewriter.log, rate)
        if law.kind != "density" and (closed := _closed_integral(rate, rewriter)) is not None:
            return SymbolicLaw(law, u, ends, closed, log_rate)
        integrand = each_piece(rewriter.log, formula(time)) + log_stretch
        below, above, upper_tail = (
            log_integral(part, _X, integrand, to_line(T, law.support))
            for part in (Part.BELOW, Part.ABOVE, Part.UPPER_TAIL)
        )
        if law.kind != "density":
            return SymbolicLaw(law, u, ends, Exp(below), log_rate)
        mass = Exp(below) + Exp(above)
        return SymbolicLaw(law, u, ends, -upper_tail, log_rate - upper_tail, None, log_rate, mass)

    cumulative = formula(T)
    if law.kind == "cdf":
        cumulative = each_piece(lambda cdf: rewriter.add(ONE, -cdf), cumulative)
    if law.kind in ("survival", "cdf"):
        cumulative = each_piece(lambda survival: -rewriter.log(survival), cumulative)
    return SymbolicLaw(law, u, ends, cumulative, log_slope(cumulative, T))


def _whole_part(law: LawDefinition, continuous: SymbolicLaw) -> SymbolicLaw:
    """Return the law with P(T = t) = S(t) - S(t + 1), for the S of a continuous one."""
    start, end = continuous.ends
    before, after = continuous.cumulative, continuous.cumulative.xreplace({T: T + 1})
    if math.isfinite(law.support[0]):
        before = select(T - start, before, 0)
    log_share = LogFailure(Log(after - before))  # of those at risk, that fail at t
    if math.isfinite(law.support[1]):
        log_share = select(end - T - 1, log_share, 0)
    log_pmf = log_share - before
    return SymbolicLaw(
        law, continuous.u, (start - 1, end - 1), after, log_pmf + after, None, log_pmf
    )


def _summed(
    law: LawDefinition, u: tuple[Expr, ...], ends: tuple[Expr, Expr], log_pmf: Expr
) -> SymbolicLaw:
    term, limits = log_pmf.xreplace({T: _X}), (ends[0] + 1, ends[1])
    below, above, upper_tail = (
        LogSum(sympy.Tuple(), int(part), _X, term, T, *limits)
        for part in (Part.BELOW, Part.ABOVE, Part.UPPER_TAIL)
    )
    mass = Exp(below) + Exp(above)
    return SymbolicLaw(law, u, ends, -upper_tail, log_pmf - upper_tail, None, log_pmf, mass)


def _closed_integral(rate: Expr, rewriter: Rewriter) -> Expr | None:
    """Return the integral from 0 of a sum of powers and exponentials of t; None for any other."""
    if rewriter.support[0] != 0:
        return None
    total = sympy.S.Zero
    for term in sympy.Add.make_args(rate):
        if not (sign := rewriter.sign(term)):
            return None
        logarithm = rewriter.log(sign * term)
        growth = derivative(logarithm, T)
        power = rewriter.add(ONE, sympy.expand_mul(growth * T))  # of the integral
        if not uses(power, T) and rewriter.sign(power) > 0:
            total += sign * exp(logarithm + Log(T) - rewriter.log(power))
        elif not uses(growth, T):
            total += sign * exp(logarithm.xreplace({T: 0})) * Growth(0, growth, T)
        else:
            return None
    return total
