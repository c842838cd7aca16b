"""Write a law's kernels: H and log h with their derivatives, and the inverse of H.

A kernel is a loop over groups of lanes, and within it a loop over rows.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from operator import add, mul

import sympy

from simstudy.models.compiler import functions, primitives
from simstudy.models.compiler.interface import END_OF_TIME, WIDTH, LawDefinition, LawKernel
from simstudy.models.compiler.primitives import Expr, Log, T, derivative, uses
from simstudy.models.compiler.symbolic import Rewriter, SymbolicLaw, bounded, to_symbolic
from simstudy.models.compiler.vectors import (
    DECLARATIONS,
    REALS,
    Code,
    Register,
    clip,
    iterate,
    where,
)


def source(law: LawDefinition, kernel: LawKernel) -> str:
    """Return the kernel that writes a kernel's terms for each time."""
    arguments = "rows", "lanes", "stride", "t", "log_t", "u", "out"
    return module(arguments, partial(_rows, to_symbolic(law), kernel))


def module(arguments: Sequence[str], group: Callable[[Register], None]) -> str:
    """Return LLVM's assembly language for a function ``kernel`` of integers.

    ``group`` writes its work on one group of the ``lanes``, given the number of the first.
    """
    code = Code()
    with code.loop(code.integer(0)) as lanes:
        (lane,) = lanes.state
        group(lane)
        following = code.value("i64", f"add i64 {{}}, {WIDTH}", lane)
        lanes.repeat(code.value("i1", "icmp slt i64 {}, %lanes", following), following)
    return "\n".join(
        [
            *DECLARATIONS,
            f"define void @kernel({', '.join(f'i64 %{name}' for name in arguments)}) nounwind {{",
            "%any = icmp sgt i64 %lanes, 0",
            "br i1 %any, label %work, label %nothing\nnothing:\nret void\nwork:",
            *code.levels[0].lines,
            "ret void\n}",
        ]
    )


class Arrays:
    """Reads and writes one group of lanes in the kernel's arguments."""

    def __init__(self, lane: Register) -> None:
        self.code, self._lane = lane.code, lane

    def load(self, array: str, row: Register | int) -> Register:
        pointer = self._pointer(array, row)
        return self.code.value(REALS, f"load {REALS}, {REALS}* {{}}, align 8", pointer)

    def store(self, row: Register | int, value: Register) -> None:
        pointer = self._pointer("out", row)
        line = f"store {REALS} {value.name}, {REALS}* {pointer.name}, align 8"
        self.code.levels[-1].lines.append(line)

    def _pointer(self, array: str, row: Register | int) -> Register:
        value = self.code.value
        row = self.code.integer(row) if isinstance(row, int) else row
        index = value("i64", "add i64 {}, {}", value("i64", "mul i64 {}, %stride", row), self._lane)
        address = value("i64", f"add i64 %{array}, {{}}", value("i64", "shl i64 {}, 3", index))
        return value(f"{REALS}*", f"inttoptr i64 {{}} to {REALS}*", address)


def _rows(symbolic: SymbolicLaw, kernel: LawKernel, lane: Register) -> None:
    code, arrays, outputs = lane.code, Arrays(lane), kernel.outputs(len(symbolic.u))
    parameters = {symbol: arrays.load("u", n) for n, symbol in enumerate(symbolic.u)}
    with code.loop(code.integer(0)) as rows:
        (row,) = rows.state
        t = arrays.load("t", row)
        given = {**parameters, T: t, Log(T): arrays.load("log_t", row)}
        inverting = kernel.of == "inverse"
        values = (
            [inverse(symbolic, parameters, t)] if inverting else terms_at(symbolic, kernel, given)
        )
        first = code.value("i64", f"mul i64 {{}}, {outputs}", row)
        for n, value in enumerate(values):
            arrays.store(code.value("i64", f"add i64 {{}}, {n}", first), value)
        following = code.value("i64", "add i64 {}, 1", row)
        rows.repeat(code.value("i1", "icmp slt i64 {}, %rows", following), following)


def terms_at(
    symbolic: SymbolicLaw, kernel: LawKernel, given: Mapping[Expr, Register]
) -> list[Register]:
    """Return the terms that are asked for, with their limits outside the support."""
    translate, t = Translator(given, kernel.order), given[T]
    start, end = symbolic.law.support
    early = t <= start
    late = t > end if symbolic.law.kind == "mean" else t >= end  # A mean function may stay bounded.
    results = []
    for name, function in (("H", symbolic.cumulative), ("log_h", symbolic.log_hazard)):
        if kernel.of not in (name, "both"):
            continue
        expressions = symbolic.terms(function, kernel.order, kernel.time)
        for n, expression in enumerate(expressions):
            before = -math.inf if name == "log_h" and n == 0 else 0
            after = math.inf if name == "H" and n == 0 else before
            outside = where(early, before, after) if before != after else before
            results.append(where(early | late, outside, translate(expression)))
    return results


_FUNCTIONS: dict[Expr, Callable[..., Register]] = {
    primitives.Exp: functions.exp,
    primitives.Expm1: functions.expm1,
    primitives.ExpExcess: functions.exp_excess,
    Log: functions.log,
    primitives.Log1p: functions.log1p,
    primitives.Softplus: functions.softplus,
    primitives.LogSoftplus: functions.log_softplus,
    primitives.LogAdd: functions.log_add,
    primitives.LogFailure: functions.log_failure,
    primitives.OtherTail: functions.other_tail,
    primitives.LogNormalCdf: functions.log_normal_cdf,
}
_COUNTED: dict[Expr, Callable[..., Register]] = {
    primitives.Growth: functions.growth,
    primitives.LogGamma: functions.log_gamma,
}


class Translator:
    """Turns expressions into values, given those of the symbols, up to an order of derivatives."""

    def __init__(self, given: Mapping[Expr, Register], order: int = 0) -> None:
        self._known, self._order = dict(given), order
        self._code = next(iter(given.values())).code
        self._tails: dict[Expr, tuple[list[Register], list[Register]]] = {}

    def __call__(self, x: Expr) -> Register:
        if x not in self._known:
            self._known[x] = self._translate(x)
        return self._known[x]

    def _translate(self, x: Expr) -> Register:
        if x.is_number and not x.args:  # A formula such as t / (a - a) leaves one that is not real.
            return self._code.constant(float(x) if x.is_extended_real else math.nan)
        if (x.is_Add or x.is_Mul) and -x in self._known:
            return -self._known[-x]
        if x.is_Mul and x.args[0] == -1:
            return -self(-x)
        if x.is_Add or x.is_Mul:  # What does not change from row to row is combined first.
            parts = sorted(map(self, x.args), key=lambda part: part.depth)
            return reduce(add if x.is_Add else mul, parts)
        if x.is_Pow:
            return functions.power(self(x.base), int(x.exp))
        if x.func in _FUNCTIONS:
            return _FUNCTIONS[x.func](*map(self, x.args))
        k, arguments = int(x.args[0]), x.args[1:]
        if x.func in _COUNTED:
            return _COUNTED[x.func](k, *map(self, arguments))
        if arguments not in self._tails:  # Both gamma tails and their derivatives come at once.
            shape, log_x = map(self, arguments)
            self._tails[arguments] = functions.log_gamma_tails(shape, log_x, self._order)
        return self._tails[arguments][x.func == primitives.LogGammaSurvival][k]


_TARGET, _X = sympy.symbols("target x")
_FARTHEST = 708.0  # of the unbounded time: exp overflows soon after
_MAX_STEPS = 300  # far more than bisection alone needs to close the bracket
#: In log H and in the unbounded time. Newton's next step would be lost in rounding.
_RESIDUAL_TOLERANCE, _STEP_TOLERANCE = 1e-9, 1e-8
#: A Newton step must be shorter than this share of the last, or bisection may well be faster.
_CONTRACTION = 0.75
_RESOLUTION = 2e-16  # the relative width at which a bracket of floats has closed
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


def inverse(
    symbolic: SymbolicLaw, parameters: Mapping[Expr, Register], target: Register
) -> Register:
    """Return the time at which H reaches the target; infinity if it never does."""
    start, end = symbolic.law.support
    ceiling = target.code.constant(math.inf)
    if symbolic.law.kind == "mean":
        last = target.code.constant(END_OF_TIME)
        ceiling = Translator({**parameters, T: last})(symbolic.cumulative)
    if (solution := closed_form(symbolic.cumulative)) is not None:
        t = Translator({**parameters, _TARGET: target})(solution)
    else:
        t = _newton(symbolic, parameters, where(target >= ceiling, math.nan, target))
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


def _newton(
    symbolic: SymbolicLaw, parameters: Mapping[Expr, Register], target: Register
) -> Register:
    """Apply Newton's method to log H in the unbounded time x, where most laws are nearly linear.

    A step that leaves the bracket, or is not much shorter than the last, gives way to bisection.
    """
    rewriter, time = Rewriter(symbolic.law.support), bounded(_X, symbolic.law.support)
    log_time, log_stretch = rewriter.log(time), rewriter.log(derivative(time, _X))

    def step(
        x: Register, low: Register, high: Register, previous: Register, left: Register
    ) -> list[Register]:
        of_x = Translator({_X: x})
        at = Translator({**parameters, T: of_x(time), Log(T): of_x(log_time)})
        cumulative = at(symbolic.cumulative)
        below = cumulative < target  # An overflow to NaN counts as above.
        low, high = where(below, x, low), where(below, high, x)
        excess = functions.log(cumulative / target)
        move = -excess * cumulative / functions.exp(at(symbolic.log_hazard) + of_x(log_stretch))
        converged = (abs(excess) < _RESIDUAL_TOLERANCE) & (abs(move) < _STEP_TOLERANCE)
        inside = (low < x + move) & (x + move < high)
        trusted = converged | (inside & (abs(move) < _CONTRACTION * previous))
        longest = 2 + abs(x)  # While one end of the bracket is far away, the steps only double.
        x = x + where(trusted, move, clip((low + high) / 2 - x, -longest, longest))
        finished = converged | (high - low < _RESOLUTION * longest)
        return [x, low, high, where(trusted, abs(move), math.inf), where(finished, 0, left - 1)]

    starts = map(target.code.constant, (0, -_FARTHEST, _FARTHEST, math.inf))
    steps = where(target > 0, _MAX_STEPS, 0)
    x = iterate(step, lambda *state: state[-1] > 0, *starts, steps)[0]
    t = where(x > _FARTHEST - 1, symbolic.law.support[1], Translator({_X: x})(time))
    for parameter in parameters.values():
        t = where(parameter.equals(parameter), t, math.nan)
    return t
