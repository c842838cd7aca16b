"""A law's H and log h as SymPy expressions in the unbounded parameters, from any kind of formula.

A density, and any but the simplest hazard, is integrated numerically. A quantile function is
inverted numerically. Both are done in unbounded variables, in which the ends of the support lie at
infinity and most laws are smooth.

Some laws wrap a simpler one. From the outside in: a discrete law is the whole part of a continuous
one, unless it has a pmf; steps join the laws at several covariates; effects multiply the hazard or
the time; and a support that moves or starts below 0 is mapped to a standard one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy

from simstudy.models.compiler import primitives
from simstudy.models.compiler.interface import LawDefinition, column_of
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
from simstudy.models.formula import Node
from simstudy.models.parameters import POSITIVE, REAL, UNIT, Range

#: The value of H at which an inverse is wanted.
TARGET = sympy.Symbol("target")
_X = sympy.Symbol("bound")  # the variable of an integral, a sum or a root
_RATES = ("hazard", "intensity", "density")
_LOG_OF_ZERO = -1e5  # so low that t^b vanishes, but not so low that sums with it lose their digits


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
        A simpler law from which this has its inverse; that law's H where this has `TARGET`; and the
        time at that law's time `T`.
    """

    law: LawDefinition
    u: tuple[Expr, ...]
    ends: tuple[Expr, Expr]
    cumulative: Expr
    log_hazard: Expr
    inverse: Expr | None = None
    log_density: Expr | None = None
    mass: Expr | None = None
    standard: "tuple[SymbolicLaw, Expr, Expr] | None" = None

    @property
    def x(self) -> tuple[Expr, ...]:
        """The symbols of the covariates that a kernel reads."""
        return tuple(map(_covariate, self.law.inputs))

    @property
    def has_closed_inverse(self) -> bool:
        """Whether the time at which H reaches a value is a formula."""
        if self.standard:
            return self.standard[0].has_closed_inverse
        return (self.inverse or closed_form(self.cumulative)) is not None

    def terms(self, function: Expr, order: int, time: bool) -> list[Expr]:
        """Return a function's terms, in the order that `LawKernel` describes."""
        variables = (*self.u, T) if time else self.u
        gradient = [derivative(function, x) for x in variables if order >= 1]
        triangle = [(i, j) for i in range(len(variables)) for j in range(i + 1) if order >= 2]
        return [function, *gradient, *(derivative(gradient[i], variables[j]) for i, j in triangle)]


@lru_cache(maxsize=64)
def to_symbolic(law: LawDefinition) -> SymbolicLaw:
    """Return a law's expressions."""
    if law.discrete and law.kind != "pmf":
        return _whole_part(law, to_symbolic(law.continuous))
    if law.steps:
        return _stepped(law, to_symbolic(law.unstepped))
    u = sympy.symbols(f"u:{len(law.parameters)}")
    if law.effects:
        return _with_effects(law, u, to_symbolic(law.baseline))
    names: dict[str | Node, Expr] = {name: _covariate(name) for name in law.covariates}
    names |= zip(law.parameters, map(bounded, u, law.bounds), strict=True)
    start, end = (Rewriter(POSITIVE).piecewise(tree, names) for tree in law.end_trees)

    def formula(variable: Expr, support: Range) -> Expr:
        return Rewriter(support).piecewise(law.tree, {**names, law.variable: variable})

    if law.kind == "pmf":
        term = each_piece(Rewriter(law.support).log, formula(T, law.support))
        return _summed(law, u, (start, end), _at_zero_too(term) if law.support[0] == -1 else term)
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
        standard=(inner, TARGET, time),
    )


def _covariate(name: str) -> Expr:
    return sympy.Symbol(column_of(name))


def _with_effects(law: LawDefinition, u: tuple[Expr, ...], baseline: SymbolicLaw) -> SymbolicLaw:
    """Return the law with H(t) = exp(a) H0(t / exp(b)), for the effects' sums a and b."""
    terms = zip(law.effects, u[len(baseline.u) :], strict=True)
    sums = dict.fromkeys(("effect", "time_effect"), sympy.S.Zero)
    for (kind, name), coefficient in terms:
        sums[kind] += coefficient * _covariate(name)
    of_hazard, of_time = sums.values()
    rescaled = {T: T * exp(-of_time), Log(T): Log(T) - of_time}
    cumulative = baseline.cumulative.xreplace(rescaled) * exp(of_hazard)
    log_hazard = baseline.log_hazard.xreplace(rescaled) + of_hazard - of_time
    standard = baseline, TARGET * exp(-of_hazard), T * exp(of_time)
    return SymbolicLaw(law, u, baseline.ends, cumulative, log_hazard, standard=standard)


def _stepped(law: LawDefinition, steady: SymbolicLaw) -> SymbolicLaw:
    """Join the laws at each step's covariates, so that H is continuous.

    Under cumulative exposure (Nelson, 1980) a unit goes on from the age at which the new law has
    its H. Otherwise it has the new hazard at its own age (Bhattacharyya and Soejoeti, 1989).
    """
    cumulative = log_hazard = latest = None
    for age in sorted({age for _, steps in law.steps for age, _ in steps}):
        values = {
            _covariate(name): number([value for since, value in steps if since <= age][-1])
            for name, steps in law.steps
        }
        own, log_rate = (each.xreplace(values) for each in (steady.cumulative, steady.log_hazard))
        if latest is None:
            cumulative, log_hazard, latest = own, log_rate, own
            continue
        at_step = {T: number(age)}
        reached = latest.xreplace(at_step)
        if law.exposure == "hazard":
            latest = own - own.xreplace(at_step) + reached
        else:
            equivalent = {T: T - number(age) + _age_at(own, reached)}
            latest, log_rate = own.xreplace(equivalent), log_rate.xreplace(equivalent)
        cumulative = select(T - number(age), latest, cumulative)
        log_hazard = select(T - number(age), log_rate, log_hazard)
    return SymbolicLaw(law, steady.u, steady.ends, cumulative, log_hazard)


def _age_at(cumulative: Expr, level: Expr) -> Expr:
    """Return the time above 0 at which an H has a value."""
    if (solution := closed_form(cumulative)) is not None:
        return solution.xreplace({TARGET: level})
    x = sympy.Dummy()
    return Exp(Root(x, cumulative.xreplace({T: Exp(x), Log(T): x}), level))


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


def _at_zero_too(log_pmf: Expr) -> Expr:
    """Give a pmf with t^b in it derivatives at t = 0, where t^b log t has the limit 0."""
    if not log_pmf.has(Log(T)):
        return log_pmf
    first = log_pmf.xreplace({Log(T): number(_LOG_OF_ZERO)})
    return select(T, log_pmf, select(Exp(first), first, number(-math.inf)))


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


_INVERSES = {
    primitives.Exp: Log,
    Log: primitives.Exp,
    primitives.Expm1: primitives.Log1p,
    primitives.Log1p: primitives.Expm1,
    primitives.Softplus: lambda y: y + primitives.LogFailure(Log(y)),
    primitives.LogSoftplus: lambda y: primitives.Exp(y) + primitives.LogFailure(y),
    primitives.LogFailure: lambda y: primitives.OtherTail(Log(-y)),
    primitives.OtherTail: primitives.OtherTail,
}


def closed_form(side: Expr) -> Expr | None:
    """Undo the operations around t one by one, if t occurs once and each has an inverse."""
    solution = TARGET
    while side != T:
        inner = [part for part in side.args if uses(part, T)]
        if len(inner) != 1:
            return None
        others = [part for part in side.args if not uses(part, T)]
        if side.is_Add:
            solution -= sympy.Add(*others)
        elif side.is_Mul:
            solution /= sympy.Mul(*others)
        elif side.is_Pow and side.exp == -1:
            solution = 1 / solution
        elif side.func in _INVERSES:
            solution = _INVERSES[side.func](solution)
        else:
            return None
        side = inner[0]
    return solution
