"""Arithmetic on vectors of lanes that writes LLVM's assembly language instead of computing.

No instruction mixes lanes, so a lane's result depends on neither its neighbours nor its place.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count

from simstudy.models.compiler.interface import WIDTH

REALS, BITS, FLAGS = (f"<{WIDTH} x {element}>" for element in ("double", "i64", "i1"))
_INTRINSICS = {"fabs": 1, "sqrt": 1, "fmuladd": 3}
DECLARATIONS = [
    f"declare {REALS} @llvm.{name}.v{WIDTH}f64({', '.join([REALS] * arguments)})"
    for name, arguments in _INTRINSICS.items()
]


@dataclass
class _Level:
    """The instructions at one depth of loops and branches, and the values that they give."""

    lines: list[str] = field(default_factory=list)
    known: dict[str, "Register"] = field(default_factory=dict)
    is_branch: bool = False


class Code:
    """A function's body as it is being written.

    An instruction is written once, in the outermost loop that has all its operands. So common
    subexpressions are shared, and what depends on the parameters alone stays out of the rows.
    But what a branch alone needs of its own loop stays in the branch.
    """

    def __init__(self) -> None:
        self.levels = [_Level()]
        self._numbers = count()

    def value(self, kind: str, template: str, *operands: "Register") -> "Register":
        """Write an instruction, whose template has a place for each operand."""
        depth = max((x.depth for x in operands), default=0)
        text = template.format(*(x.name for x in operands))
        for inner in self.levels[depth + 1 :]:
            if text in self.levels[depth].known or not inner.is_branch:
                break
            depth += 1
        level = self.levels[depth]
        if text not in level.known:
            level.known[text] = Register(self, f"%v{next(self._numbers)}", kind, depth)
            level.lines.append(f"{level.known[text].name} = {text}")
        return level.known[text]

    def constant(self, number: "Operand") -> "Register":
        """Return a number in every lane."""
        if isinstance(number, Register):
            return number
        return Register(self, _repeated(f"double 0x{bits_of(number):016X}"), REALS, 0)

    def integer(self, number: int | str) -> "Register":
        """Return a single integer, or an argument of the function by its name."""
        return Register(self, str(number), "i64", 0)

    def either(
        self, condition: "Register", *ways: Callable[[], Sequence["Register"]]
    ) -> list["Register"]:
        """Return the values of the first of two ways if a single condition holds, or the second."""
        label, depth = f"either{next(self._numbers)}", len(self.levels) - 1
        lines, results = [f"br i1 {condition.name}, label %{label}.0, label %{label}.1"], []
        for n, way in enumerate(ways):
            self.levels.append(_Level(is_branch=True))
            results.append(way())
            lines += [f"{label}.{n}:", *self.levels.pop().lines, f"br label %{label}.{n}.end"]
            lines += [f"{label}.{n}.end:", f"br label %{label}"]
        values = [Register(self, f"%{label}.v{n}", x.kind, depth) for n, x in enumerate(results[0])]
        self.levels[-1].lines += [
            *lines,
            f"{label}:",
            *(
                f"{x.name} = phi {x.kind} [{a.name}, %{label}.0.end], [{b.name}, %{label}.1.end]"
                for x, a, b in zip(values, *results, strict=True)
            ),
        ]
        return values

    @contextmanager
    def loop(self, *starts: "Register") -> Iterator["Loop"]:
        """Write a loop that runs at least once. Its body must call `Loop.repeat`."""
        label = f"loop{next(self._numbers)}"
        self.levels.append(_Level())
        depth = len(self.levels) - 1
        loop = Loop([Register(self, f"%{label}.{n}", x.kind, depth) for n, x in enumerate(starts)])
        yield loop
        body = self.levels.pop().lines
        self.levels[-1].lines += [
            f"br label %{label}.before\n{label}.before:\nbr label %{label}\n{label}:",
            *(
                f"{x.name} = phi {x.kind} [{a.name}, %{label}.before], [{b.name}, %{label}.end]"
                for x, a, b in zip(loop.state, starts, loop.following, strict=True)
            ),
            *body,
            f"br label %{label}.end\n{label}.end:",
            f"br i1 {loop.condition}, label %{label}, label %{label}.after\n{label}.after:",
        ]
        loop.state = [Register(self, x.name, x.kind, depth - 1) for x in loop.following]


@dataclass
class Loop:
    """The variables of a loop: their current values within it, and their last ones after it."""

    state: list["Register"]
    following: Sequence["Register"] = ()
    condition: str = ""

    def repeat(self, condition: "Register", *following: "Register") -> None:
        """Give the variables their next values, and go round again if the condition holds."""
        self.condition, self.following = condition.name, following


def _binary(kind: str, instruction: str, swap: bool = False) -> "Callable[..., Register]":
    def method(self: "Register", other: "Operand") -> "Register":
        operands = [self, self.code.constant(other)]
        if swap:
            operands.reverse()
        return self.code.value(kind, f"{instruction} {self.kind} {{}}, {{}}", *operands)

    return method


@dataclass(frozen=True, eq=False)
class Register:
    """A register, with the operators of a NumPy array. Comparisons with NaN are false."""

    code: Code
    name: str
    kind: str
    depth: int

    __add__ = __radd__ = _binary(REALS, "fadd")
    __mul__ = __rmul__ = _binary(REALS, "fmul")
    __sub__, __rsub__ = _binary(REALS, "fsub"), _binary(REALS, "fsub", swap=True)
    __truediv__, __rtruediv__ = _binary(REALS, "fdiv"), _binary(REALS, "fdiv", swap=True)
    __lt__, __le__ = _binary(FLAGS, "fcmp olt"), _binary(FLAGS, "fcmp ole")
    __gt__, __ge__ = _binary(FLAGS, "fcmp ogt"), _binary(FLAGS, "fcmp oge")
    __and__, __or__ = _binary(FLAGS, "and"), _binary(FLAGS, "or")
    equals = _binary(FLAGS, "fcmp oeq")

    def __neg__(self) -> "Register":
        return self.code.value(REALS, f"fneg {REALS} {{}}", self)

    def __abs__(self) -> "Register":
        return intrinsic("fabs", self)

    def on_bits(self, instruction: str, integer: int) -> "Register":
        """Apply an integer instruction to the bits of each number."""
        bits = self.code.value(BITS, f"bitcast {REALS} {{}} to {BITS}", self)
        operand = _repeated(f"i64 {integer}")
        bits = self.code.value(BITS, f"{instruction} {BITS} {{}}, {operand}", bits)
        return self.code.value(REALS, f"bitcast {BITS} {{}} to {REALS}", bits)


Operand = Register | float


def intrinsic(name: str, first: Register, *others: Operand) -> Register:
    """Call one of the functions that the processor has as an instruction."""
    arguments = ", ".join([f"{REALS} {{}}"] * _INTRINSICS[name])
    call = f"call {REALS} @llvm.{name}.v{WIDTH}f64({arguments})"
    return first.code.value(REALS, call, first, *map(first.code.constant, others))


def fused(x: Register, y: Operand, z: Operand) -> Register:
    """Return x y + z, rounded once where the processor can."""
    return intrinsic("fmuladd", x, y, z)


def where(condition: Register, yes: Operand, no: Operand) -> Register:
    """Choose lane by lane."""
    code, select = condition.code, f"select {FLAGS} {{}}, {REALS} {{}}, {REALS} {{}}"
    return code.value(REALS, select, condition, code.constant(yes), code.constant(no))


def clip(x: Register, low: Operand, high: Operand) -> Register:
    """Limit numbers to a range; NaN stays."""
    return where(x < low, low, where(x > high, high, x))


def iterate(
    step: Callable[..., Sequence[Register]], going: Callable[..., Register], *starts: Register
) -> list[Register]:
    """Replace a state by ``step(*state)`` in each lane, for as long as it is ``going`` there."""
    code = starts[0].code
    with code.loop(*starts) as loop:
        active, proposed = going(*loop.state), step(*loop.state)
        state = [where(active, new, old) for new, old in zip(proposed, loop.state, strict=True)]
        loop.repeat(any_lane(going(*state)), *state)
    return loop.state


def any_lane(condition: Register) -> Register:
    """Tell whether a condition holds in some lane."""
    return condition.code.value("i1", f"icmp ne i{WIDTH} {{}}, 0", _packed(condition))


def every_lane(condition: Register) -> Register:
    """Tell whether a condition holds in all lanes."""
    return condition.code.value("i1", f"icmp eq i{WIDTH} {{}}, -1", _packed(condition))


def _packed(condition: Register) -> Register:
    return condition.code.value(f"i{WIDTH}", f"bitcast {FLAGS} {{}} to i{WIDTH}", condition)


def spread(x: Register) -> Register:
    """Put a single number into every lane."""
    kind = f"<{WIDTH} x {x.kind}>"
    first = x.code.value(kind, f"insertelement {kind} undef, {x.kind} {{}}, i32 0", x)
    shuffle = f"shufflevector {kind} {{}}, {kind} undef, <{WIDTH} x i32> zeroinitializer"
    return x.code.value(kind, shuffle, first)


def bits_of(number: float) -> int:
    """Return the bits of a double as an integer."""
    return int.from_bytes(struct.pack(">d", number))


def _repeated(element: str) -> str:
    return f"<{', '.join([element] * WIDTH)}>"
