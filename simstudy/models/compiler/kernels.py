"""Write a law's kernel: a loop over groups of lanes, and within it a loop over rows."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from simstudy.models.compiler.forms import Forms, forms_of
from simstudy.models.compiler.interface import WIDTH, Definition, Variant
from simstudy.models.compiler.inversion import inverse
from simstudy.models.compiler.primitives import Expr, Log, T
from simstudy.models.compiler.translation import Translator
from simstudy.models.compiler.vectors import DECLARATIONS, REALS, Code, Value, where


def source(law: Definition, variant: Variant) -> str:
    """Return the kernel that writes a variant's terms for each time."""
    arguments = "rows", "lanes", "stride", "t", "log_t", "u", "out"
    return module(arguments, partial(_rows, forms_of(law), variant))


def module(arguments: Sequence[str], group: Callable[[Value], None]) -> str:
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

    def __init__(self, lane: Value) -> None:
        self.code, self._lane = lane.code, lane

    def load(self, array: str, row: Value | int) -> Value:
        pointer = self._pointer(array, row)
        return self.code.value(REALS, f"load {REALS}, {REALS}* {{}}, align 8", pointer)

    def store(self, row: Value | int, value: Value) -> None:
        pointer = self._pointer("out", row)
        line = f"store {REALS} {value.name}, {REALS}* {pointer.name}, align 8"
        self.code.levels[-1].lines.append(line)

    def _pointer(self, array: str, row: Value | int) -> Value:
        value = self.code.value
        row = self.code.integer(row) if isinstance(row, int) else row
        index = value("i64", "add i64 {}, {}", value("i64", "mul i64 {}, %stride", row), self._lane)
        address = value("i64", f"add i64 %{array}, {{}}", value("i64", "shl i64 {}, 3", index))
        return value(f"{REALS}*", f"inttoptr i64 {{}} to {REALS}*", address)


def _rows(forms: Forms, variant: Variant, lane: Value) -> None:
    code, arrays, outputs = lane.code, Arrays(lane), variant.outputs(len(forms.u))
    parameters = {symbol: arrays.load("u", n) for n, symbol in enumerate(forms.u)}
    with code.loop(code.integer(0)) as rows:
        (row,) = rows.state
        t = arrays.load("t", row)
        given = {**parameters, T: t, Log(T): arrays.load("log_t", row)}
        inverting = variant.of == "inverse"
        values = [inverse(forms, parameters, t)] if inverting else terms_at(forms, variant, given)
        first = code.value("i64", f"mul i64 {{}}, {outputs}", row)
        for n, value in enumerate(values):
            arrays.store(code.value("i64", f"add i64 {{}}, {n}", first), value)
        following = code.value("i64", "add i64 {}, 1", row)
        rows.repeat(code.value("i1", "icmp slt i64 {}, %rows", following), following)


def terms_at(forms: Forms, variant: Variant, given: Mapping[Expr, Value]) -> list[Value]:
    """Return the terms that are asked for, with their limits outside the support."""
    translate, t = Translator(given, variant.order), given[T]
    start, end = forms.law.support
    early = t <= start
    late = t > end if forms.law.kind == "mean" else t >= end  # A mean function may stay bounded.
    results = []
    for name, function in (("H", forms.cumulative), ("log_h", forms.log_hazard)):
        if variant.of not in (name, "both"):
            continue
        expressions = forms.terms(function, variant.order, variant.time)
        for n, expression in enumerate(expressions):
            before = -math.inf if name == "log_h" and n == 0 else 0
            after = math.inf if name == "H" and n == 0 else before
            outside = where(early, before, after) if before != after else before
            results.append(where(early | late, outside, translate(expression)))
    return results
