"""The operations of a formula, and its parser. A formula is data: nothing in it is ever run."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from typing import Any, NamedTuple, NoReturn

import numpy as np

from simstudy.errors import InputError, naming
from simstudy.text import counted

_RELATIVE_STEP = 1e-5  # of a central difference: about the cube root of the rounding error


class Operation(NamedTuple):
    """A function of arrays, and its derivative in each argument."""

    value: Callable[..., Any]
    slopes: tuple[Callable[..., Any], ...]


def _special(name: str) -> Callable[..., Any]:
    """Return a function of scipy.special, which is slow to load, and loaded by the first call."""
    return lambda *arguments: getattr(import_module("scipy.special"), name)(*arguments)


def _gamma_cdf(x: Any, shape: Any) -> Any:
    return _special("gammainc")(shape, x)


def _gamma_density(x: Any, shape: Any) -> Any:
    return np.exp((shape - 1) * np.log(x) - x - _special("gammaln")(shape))


def _beta_cdf(x: Any, a: Any, b: Any) -> Any:
    return _special("betainc")(a, b, x)


def _beta_density(x: Any, a: Any, b: Any) -> Any:
    return np.exp((a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - _special("betaln")(a, b))


def _by_shape(cdf: Callable[..., Any], place: int) -> Callable[..., Any]:
    """Return a cdf's derivative in one of its shapes, by a central difference."""

    def slope(*arguments: Any) -> Any:
        before, shape, after = arguments[:place], arguments[place], arguments[place + 1 :]
        step = _RELATIVE_STEP * np.minimum(shape, np.sqrt(shape))
        up, down = (cdf(*before, shape + side * step, *after) for side in (1, -1))
        return (up - down) / (2 * step)

    return slope


def _beta_by_first(a: Any, b: Any) -> Any:
    return _special("beta")(a, b) * (_special("psi")(a) - _special("psi")(a + b))


def _polygamma(order: int) -> Callable[..., Any]:
    return lambda x: _special("polygamma")(order, x)


OPERATIONS = {
    "+": Operation(np.add, (lambda x, y: 1, lambda x, y: 1)),
    "-": Operation(np.subtract, (lambda x, y: 1, lambda x, y: -1)),
    "*": Operation(np.multiply, (lambda x, y: y, lambda x, y: x)),
    "/": Operation(np.divide, (lambda x, y: 1 / y, lambda x, y: -x / y / y)),
    "^": Operation(np.power, (lambda x, y: y * x ** (y - 1), lambda x, y: x**y * np.log(x))),
    "negative": Operation(np.negative, (lambda x: -1,)),
    "exp": Operation(np.exp, (np.exp,)),
    "expm1": Operation(np.expm1, (np.exp,)),
    "log": Operation(np.log, (lambda x: 1 / x,)),
    "log1p": Operation(np.log1p, (lambda x: 1 / (1 + x),)),
    "sqrt": Operation(np.sqrt, (lambda x: 0.5 / np.sqrt(x),)),
    "gamma": Operation(_special("gamma"), (lambda x: _special("gamma")(x) * _special("psi")(x),)),
    "gamma_cdf": Operation(_gamma_cdf, (_gamma_density, _by_shape(_gamma_cdf, 1))),
    "normal_cdf": Operation(_special("ndtr"), (lambda x: np.exp(-x * x / 2) / math.tau**0.5,)),
    "erf": Operation(_special("erf"), (lambda x: 2 * np.exp(-x * x) / math.pi**0.5,)),
    "lgamma": Operation(_special("gammaln"), (_polygamma(0),)),
    "digamma": Operation(_polygamma(0), (_polygamma(1),)),
    "trigamma": Operation(_polygamma(1), (_polygamma(2),)),
    "beta": Operation(_special("beta"), (_beta_by_first, lambda a, b: _beta_by_first(b, a))),
    "beta_cdf": Operation(
        _beta_cdf, (_beta_density, _by_shape(_beta_cdf, 1), _by_shape(_beta_cdf, 2))
    ),
    "abs": Operation(np.abs, (np.sign,)),
    "min": Operation(np.minimum, (np.less, np.greater_equal)),
    "max": Operation(np.maximum, (np.greater, np.less_equal)),
    "sin": Operation(np.sin, (np.cos,)),
    "cos": Operation(np.cos, (lambda x: -np.sin(x),)),
    "tan": Operation(np.tan, (lambda x: np.cos(x) ** -2,)),
    "asin": Operation(np.arcsin, (lambda x: (1 - x * x) ** -0.5,)),
    "acos": Operation(np.arccos, (lambda x: -((1 - x * x) ** -0.5),)),
    "atan": Operation(np.arctan, (lambda x: 1 / (1 + x * x),)),
    "sinh": Operation(np.sinh, (np.cosh,)),
    "cosh": Operation(np.cosh, (np.sinh,)),
    "tanh": Operation(np.tanh, (lambda x: np.cosh(x) ** -2,)),
    "asinh": Operation(np.arcsinh, (lambda x: (x * x + 1) ** -0.5,)),
    "acosh": Operation(np.arccosh, (lambda x: (x * x - 1) ** -0.5,)),
    "atanh": Operation(np.arctanh, (lambda x: 1 / (1 - x * x),)),
}

#: The operations that are called by name, with their numbers of arguments.
FUNCTIONS = {
    name: len(operation.slopes)
    for name, operation in OPERATIONS.items()
    if name.isidentifier() and name != "negative"
}


#: These keep a formula's derivatives quick to compile, and within Python's limit of recursion.
MAX_LENGTH, MAX_SIZE = 1000, 2000
MAX_DEPTH = 40

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<symbol>\*\*|\S)"
)
_SPELLINGS = {
    "**": "^",
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{EM DASH}": "-",
    "\N{HYPHEN}": "-",
    "\N{NON-BREAKING HYPHEN}": "-",
    "\N{MULTIPLICATION SIGN}": "*",
    "\N{MIDDLE DOT}": "*",
}
_KINKED = ("abs", "min", "max")
_BRACKETS = {"(": ")", "[": "]"}
_OTHER_NAMES = {"ln": "log"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
_EQUIVALENTS = {
    "log10": "log(x) / log(10)",
    "log2": "log(x) / log(2)",
    "pow": "x^y",
    "erfc": "2 * normal_cdf(-x * sqrt(2))",
    "pnorm": "normal_cdf(x)",
}


@dataclass(frozen=True)
class Node:
    """A number, a name, or an operation on other nodes.

    Attributes
    ----------
    operation
        "number", "name", one of ``+ - * / ^``, "negative", or a function's name.
    constant
        The value, if that depends on no name.
    conditions
        For a call of a quantity, the covariates' values, as in ``quantile(0.1, celsius=25)``.
    """

    operation: str
    operands: tuple["Node", ...] = ()
    name: str = ""
    constant: float | None = None
    depth: int = 0
    size: int = 1
    conditions: tuple[tuple[str, float], ...] = ()

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all below it, from left to right."""
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """Return the value as it is written, given a number or an array for each name."""
        if not self.operands:
            return values[self.name] if self.name else self.constant
        return OPERATIONS[self.operation].value(*(each.evaluate(values) for each in self.operands))

    @cached_property
    def kinks(self) -> tuple["Node", ...]:
        """The distinct calls of abs, min and max that depend on a name, the inner ones first."""
        found = [n for n in self.walk() if n.operation in _KINKED and n.constant is None]
        return tuple(sorted(dict.fromkeys(found), key=lambda node: node.depth))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names in the formula, in the order of their first use."""
        return tuple(dict.fromkeys(node.name for node in self.walk() if node.name))


def parse(
    text: str,
    quantities: Mapping[str, tuple[int, ...]] | None = None,
    known: Mapping[str, Node] | None = None,
) -> Node:
    """Read a formula, with each ``known`` name replaced by its tree.

    ``quantities`` maps further functions to the numbers of arguments that they may have. After
    those they take conditions.

    >>> parse("lambda * (exp(t^beta) - 1)").names
    ('lambda', 't', 'beta')
    >>> parse("-2^2 + 2**3^2").constant
    508.0
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    return _Parser(text, quantities or {}, known or {}).formula()


@lru_cache(maxsize=256)
def defined(definitions: tuple[tuple[str, str], ...]) -> Mapping[str, Node]:
    """Return the tree of each name, in which no defined name is left.

    >>> defined((("a", "b * c"), ("b", "2")))["a"].names
    ('c',)
    """
    texts, trees = dict(definitions), dict[str, Node]()
    uses = {}
    for name, text in definitions:
        with naming(name):
            uses[name] = [each for each in parse(text).names if each in texts]
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        first, *others = reversed(error.args[1][1:])
        through = f", through {' and '.join(others)}" if others else ""
        raise InputError(f"the definition of {first} names itself{through}.") from None
    for name in order:
        with naming(name):
            trees[name] = parse(texts[name], known=trees)
    return trees


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


class _Parser:
    """Recursive descent, with a method for each level of precedence."""

    def __init__(
        self, text: str, quantities: Mapping[str, tuple[int, ...]], known: Mapping[str, Node]
    ) -> None:
        self.text, self.quantities, self.known = text, quantities, known
        self.functions: dict[str, tuple[int, ...]]
        self.functions = {name: (count,) for name, count in FUNCTIONS.items()} | dict(quantities)
        tokens = [
            _Token(str(match.lastgroup), _SPELLINGS.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(text)
        ]
        self.ahead = [_Token("end", "", len(text.rstrip())), *reversed(tokens)]
        self.nesting = 0

    def formula(self) -> Node:
        tree = self.sum()
        self.close("")
        return tree

    def sum(self) -> Node:
        node = self.product()
        while token := self.take("+", "-"):
            node = self.join(token, token.text, node, self.product())
        return node

    def product(self) -> Node:
        node = self.factor()
        while token := self.take("*", "/"):
            node = self.join(token, token.text, node, self.factor())
        return node

    def factor(self) -> Node:
        """Read a signed power. Every recursion passes through here, so this guards the depth."""
        self.nesting += 1
        self.limit_depth(self.nesting, self.ahead[-1])
        if token := self.take("-"):
            node = self.join(token, "negative", self.factor())
        elif self.take("+"):
            node = self.factor()
        else:
            node = self.atom()
            if token := self.take("^"):
                node = self.join(token, "^", node, self.factor())
        self.nesting -= 1
        return node

    def atom(self) -> Node:
        token = self.ahead.pop()
        if token.kind == "number":
            return Node("number", constant=self.finite(float(token.text), token))
        if token.kind == "name":
            if not token.text.isidentifier():
                self.refuse(f"{token.text!r} is not a name; write a power with ^", token)
            if opening := self.take(*_BRACKETS):
                return self.call(token, opening)
            return self.known.get(token.text) or Node("name", name=token.text)
        if token.text not in _BRACKETS:
            self.refuse(f"expected a number, a name or '(', but {_found(token)}", token)
        node = self.sum()
        self.close(_BRACKETS[token.text])
        return node

    def call(self, token: _Token, opening: _Token) -> Node:
        name, closing = _OTHER_NAMES.get(token.text, token.text), _BRACKETS[opening.text]
        if name not in self.functions:
            self.refuse(f"unknown function '{name}'. {self.in_place_of(name)}", token)
        arguments, conditions = list[Node](), dict[str, float]()
        more = self.ahead[-1].text != closing
        while more:
            argument = self.sum()
            if name in self.quantities and argument.name and (sign := self.take("=")):
                if (value := self.sum().constant) is None or argument.name in conditions:
                    self.refuse(f"give {argument.name} one value, which is a number", sign)
                conditions[argument.name] = value
            else:
                arguments.append(argument)
            more = bool(self.take(","))
        self.close(closing)
        if len(arguments) not in (counts := self.functions[name]):
            fewer = "".join(f"{count} or " for count in counts[:-1])
            problem = f"{name} takes {fewer}{counted(counts[-1], 'argument')}"
            if name == "beta" and len(arguments) == 1:
                problem += ". If beta is a factor, write beta * (...)"
            self.refuse(problem, token)
        first = arguments[0] if arguments else None
        if name == "sqrt" and first and first.operation == "^" and first.operands[1].constant == 2:
            return self.join(token, "abs", first.operands[0])
        return replace(self.join(token, name, *arguments), conditions=tuple(conditions.items()))

    def in_place_of(self, name: str) -> str:
        """Advise on an unknown function. It names no like one: log10 is not log1p."""
        if name.lower() in self.functions or name.lower() in _OTHER_NAMES:
            return f"Write {name.lower()}"
        if name.lower() in _EQUIVALENTS:
            return f"Write {_EQUIVALENTS[name.lower()]}"
        listed = f"The functions are {', '.join(self.functions)}"
        if hasattr(math, name) or name.endswith(("pdf", "cdf")):
            return listed
        return f"{listed}. If {name} is a factor, write {name} * (...)"

    def join(self, token: _Token, operation: str, *operands: Node) -> Node:
        depth = 1 + max((operand.depth for operand in operands), default=0)
        self.limit_depth(depth, token)
        constants = [operand.constant for operand in operands]
        constant = None
        if operation in OPERATIONS and None not in constants:
            with np.errstate(all="ignore"):
                constant = self.finite(float(OPERATIONS[operation].value(*constants)), token)
        elif operation == "/" and constants[1] == 0:
            self.refuse("this divides by zero", token)
        if (size := 1 + sum(operand.size for operand in operands)) > MAX_SIZE:
            self.refuse(f"with its definitions, the formula has over {MAX_SIZE:,} parts", token)
        return Node(operation, operands, constant=constant, depth=depth, size=size)

    def take(self, *texts: str) -> _Token | None:
        return self.ahead.pop() if self.ahead[-1].text in texts else None

    def close(self, text: str) -> None:
        if not self.take(text):
            wanted = "an operator such as *" + (f", or '{text}'" if text else "")
            self.refuse(f"expected {wanted}, but {_found(self.ahead[-1])}", self.ahead[-1])

    def finite(self, number: float, token: _Token) -> float:
        if not math.isfinite(number):
            self.refuse("this gives no finite number", token)
        return number

    def limit_depth(self, depth: int, token: _Token) -> None:
        if depth > MAX_DEPTH:
            self.refuse(f"the formula is more than {MAX_DEPTH} operations deep", token)

    def refuse(self, problem: str, token: _Token) -> NoReturn:
        start = max(token.position - 50, 0)
        excerpt = "".join(c if c.isprintable() else " " for c in self.text[start : start + 76])
        pointer = " " * (token.position - start) + "^"
        place = f"at character {token.position + 1} of the formula"
        raise InputError(f"{place}, {problem}:\n    {excerpt}\n    {pointer}")


def _found(token: _Token) -> str:
    return "the formula ends" if token.kind == "end" else f"found {token.text!r}"
