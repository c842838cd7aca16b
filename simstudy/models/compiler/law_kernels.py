"""Write a law's kernels: H and log h with their derivatives, and the inverse of H.

A kernel is a loop over groups of lanes, and within it a loop over rows.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import sympy

from simstudy.models.compiler import functions
from simstudy.models.compiler.interface import END_OF_TIME, WIDTH, LawDefinition, LawKernel
from simstudy.models.compiler.numerical import FARTHEST, root
from simstudy.models.compiler.primitives import Expr, Log, T
from simstudy.models.compiler.rewriting import Rewriter, from_line, to_line
from simstudy.models.compiler.symbolic import TARGET, SymbolicLaw, closed_form, to_symbolic
from simstudy.models.compiler.translation import Translator
from simstudy.models.compiler.vectors import (
    DECLARATIONS,
    REALS,
    Code,
    Register,
    clip,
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
    parameters = {symbol: arrays.load("u", n) for n, symbol in enumerate(symbolic.u + symbolic.x)}
    with code.loop(code.integer(0)) as rows:
        (row,) = rows.state
        t = arrays.load("t", row)
        given = {**parameters, T: t, Log(T): arrays.load("log_t", row)}
        if kernel.of == "inverse":
            values = [inverse(symbolic, parameters, t)]
        elif kernel.of == "mass":
            values = [Translator(given)(symbolic.mass)]
        else:
            values = terms_at(symbolic, kernel, given)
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
    start, end = map(translate, symbolic.ends)
    early = t <= start
    late = t > end if symbolic.law.is_intensity else t >= end  # Its H may stay bounded.
    results = []
    for name, function in (("H", symbolic.cumulative), ("log_h", symbolic.log_hazard)):
        if kernel.of not in (name, "both"):
            continue
        expressions = symbolic.terms(function, kernel.order, kernel.time)
        for n, expression in enumerate(expressions):
            before = -math.inf if name == "log_h" and n == 0 else 0
            after = math.inf if name == "H" and n == 0 else before
            if symbolic.law.discrete and n == 0:  # All that reach its last time fail there.
                after = math.inf
            outside = where(early, before, after) if before != after else before
            results.append(where(early | late, outside, translate(expression)))
    return results


_X = sympy.Symbol("x")


def inverse(
    symbolic: SymbolicLaw,
    parameters: Mapping[Expr, Register],
    target: Register,
    near: Register | None = None,
) -> Register:
    """Return the time at which H reaches the target, or infinity. A search starts ``near`` it."""
    if symbolic.standard:
        inner, level, time = symbolic.standard
        target = Translator({**parameters, TARGET: target})(level)
        return Translator({**parameters, T: inverse(inner, parameters, target)})(time)
    start, end = symbolic.law.support
    solution = symbolic.inverse or closed_form(symbolic.cumulative)
    ceiling = target.code.constant(math.inf)
    # Above the limit of a bounded H, a closed form may give any number.
    if symbolic.law.is_intensity or (
        solution is not None and not symbolic.inverse and end == math.inf
    ):
        last = target.code.constant(END_OF_TIME)
        ceiling = Translator({**parameters, T: last})(symbolic.cumulative)
    if solution is not None:
        t = Translator({**parameters, TARGET: target})(solution)
    else:
        t = _solved(symbolic, parameters, where(target >= ceiling, math.nan, target), near)
    t = where(target >= ceiling, end, clip(t, start, end))
    return where(target > 0, t, where(target.equals(0), start, math.nan))


def _solved(
    symbolic: SymbolicLaw,
    parameters: Mapping[Expr, Register],
    target: Register,
    near: Register | None,
) -> Register:
    """Solve H = target in the unbounded time x, in which log H is nearly linear for most laws."""
    time, log_stretch = from_line(_X, symbolic.law.support)
    log_time = Rewriter(symbolic.law.support).log(time)

    def cumulative(x: Register) -> tuple[Register, Register]:
        of_x = Translator({_X: x})
        at = Translator({**parameters, T: of_x(time), Log(T): of_x(log_time)})
        return at(symbolic.cumulative), functions.exp(at(symbolic.log_hazard) + of_x(log_stretch))

    start = target.code.constant(0)
    if near is not None:
        guess = Translator({T: near})(to_line(T, symbolic.law.support))
        start = where(abs(guess) < FARTHEST, guess, start)
    x = root(cumulative, target, start)
    t = where(x > FARTHEST - 1, symbolic.law.support[1], Translator({_X: x})(time))
    for parameter in parameters.values():
        t = where(parameter.equals(parameter), t, math.nan)
    return t
