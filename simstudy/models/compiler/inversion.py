"""Write the instructions that solve H(t) = target, to within rounding."""

import math
from collections.abc import Mapping

import sympy

from simstudy.models.compiler import elementary
from simstudy.models.compiler import primitives as p
from simstudy.models.compiler.forms import Forms
from simstudy.models.compiler.primitives import Expr, T, derivative, uses
from simstudy.models.compiler.stable import Rewriter, bounded
from simstudy.models.compiler.translation import Translator
from simstudy.models.compiler.vectors import Value, clip, iterate, where

_TARGET, _X = sympy.symbols("target x")
_FARTHEST = 708.0  # of the unbounded time
_MAX_STEPS = 300
_INVERSES = {
    p.Exp: p.Log,
    p.Log: p.Exp,
    p.Expm1: p.Log1p,
    p.Log1p: p.Expm1,
    p.Softplus: lambda y: y + p.LogFailure(p.Log(y)),
    p.LogSoftplus: lambda y: p.Exp(y) + p.LogFailure(y),
    p.LogFailure: lambda y: p.OtherTail(p.Log(-y)),
    p.OtherTail: p.OtherTail,
}


def inverse(forms: Forms, parameters: Mapping[Expr, Value], target: Value) -> Value:
    """Return the time at which H reaches the target; infinity if it never does."""
    start, end = forms.law.support
    ceiling = target.code.constant(math.inf)
    if forms.law.kind == "mean":
        last = target.code.constant(1e300)
        ceiling = Translator({**parameters, T: last})(forms.cumulative)
    if (solution := closed_form(forms.cumulative)) is not None:
        t = Translator({**parameters, _TARGET: target})(solution)
    else:
        t = _newton(forms, parameters, where(target >= ceiling, math.nan, target))
    t = where(target >= ceiling, end, clip(t, start, end))
    return where(target > 0, t, where(target.equals(0), start, math.nan))


def closed_form(side: Expr) -> Expr | None:
    """Undo the operations around t one by one, if t occurs once and each has an inverse."""
    solution = _TARGET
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


def _newton(forms: Forms, parameters: Mapping[Expr, Value], target: Value) -> Value:
    """Apply Newton's method to log H in the unbounded time x, where most laws are nearly linear.

    A step that leaves the bracket, or is not much shorter than the last, gives way to bisection.
    """
    rewriter, time = Rewriter(forms.law.support), bounded(_X, forms.law.support)
    log_time, log_stretch = rewriter.log(time), rewriter.log(derivative(time, _X))

    def step(x: Value, low: Value, high: Value, previous: Value, left: Value) -> list[Value]:
        of_x = Translator({_X: x})
        at = Translator({**parameters, T: of_x(time), p.Log(T): of_x(log_time)})
        cumulative = at(forms.cumulative)
        below = cumulative < target  # An overflow to NaN counts as above.
        low, high = where(below, x, low), where(below, high, x)
        excess = elementary.log(cumulative / target)
        move = -excess * cumulative / elementary.exp(at(forms.log_hazard) + of_x(log_stretch))
        converged = (abs(excess) < 1e-9) & (abs(move) < 1e-8)
        trusted = converged | ((low < x + move) & (x + move < high) & (abs(move) < 0.75 * previous))
        reach = 2 + abs(x)  # While one end of the bracket is far away, the steps only double.
        x = x + where(trusted, move, clip((low + high) / 2 - x, -reach, reach))
        finished = converged | (high - low < 2e-16 * reach)
        return [x, low, high, where(trusted, abs(move), math.inf), where(finished, 0, left - 1)]

    starts = map(target.code.constant, (0, -_FARTHEST, _FARTHEST, math.inf))
    steps = where(target > 0, _MAX_STEPS, 0)
    x = iterate(step, lambda *state: state[-1] > 0, *starts, steps)[0]
    t = where(x > _FARTHEST - 1, forms.law.support[1], Translator({_X: x})(time))
    for parameter in parameters.values():
        t = where(parameter.equals(parameter), t, math.nan)
    return t
