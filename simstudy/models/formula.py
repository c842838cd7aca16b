"""The operations of a formula, and its parser. A formula is data: nothing in it is ever run."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple, NoReturn

import numpy as np

from simstudy.errors import InputError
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


def _gamma_cdf_by_shape(x: Any, shape: Any) -> Any:
    step = _RELATIVE_STEP * np.minimum(shape, np.sqrt(shape))
    return (_gamma_cdf(x, shape + step) - _gamma_cdf(x, shape - step)) / (2 * step)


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
    "gamma_cdf": Operation(_gamma_cdf, (_gamma_density, _gamma_cdf_by_shape)),
    "normal_cdf": Operation(_special("ndtr"), (lambda x: np.exp(-x * x / 2) / math.tau**0.5,)),
}

#: The operations that are called by name, with their numbers of arguments.
FUNCTIONS = {
    name: len(operation.slopes)
    for name, operation in OPERATIONS.items()
    if name.isidentifier() and name != "negative"
}


#: These keep a formula's derivatives quick to compile, and within Python's limit of recursion.
MAX_LENGTH = 1000
MAX_DEPTH = 40

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<symbol>\*\*|\S)"
)
_SPELLINGS = {
    "**": "^",
    "\N{MINUS SIGN}": "-",
    "\N{MULTIPLICATION SIGN}": "*",
    "\N{MIDDLE DOT}": "*",
}
_EQUIVALENTS = {
    "ln": "log(x), which is the natural logarithm",
    "log10": "log(x) / log(10)",
    "log2": "log(x) / log(2)",
    "pow": "x^y",
    "erf": "2 * normal_cdf(x * sqrt(2)) - 1",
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
    """

    operation: str
    operands: tuple["Node", ...] = ()
    name: str = ""
    constant: float | None = None
    depth: int = 0

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all below it, from left to right."""
        yield self
        for operand in self.operands:
            yield from operand.walk()

    @property
    def names(self) -> tuple[str, ...]:
        """The names in the formula, in the order of their first use."""
        return tuple(dict.fromkeys(node.name for node in self.walk() if node.name))


def parse(text: str, more: Mapping[str, int] | None = None) -> Node:
    """Read a formula. ``more`` maps further functions to their numbers of arguments.

    >>> parse("lambda * (exp(t^beta) - 1)").names
    ('lambda', 't', 'beta')
    >>> parse("-2^2 + 2**3^2").constant
    508.0
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    return _Parser(text, {**FUNCTIONS, **(more or {})}).formula()


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


class _Parser:
    """Recursive descent, with a method for each level of precedence."""

    def __init__(self, text: str, functions: Mapping[str, int]) -> None:
        self.text, self.functions = text, functions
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
            return self.call(token) if self.take("(") else Node("name", name=token.text)
        if token.text != "(":
            self.refuse(f"expected a number, a name or '(', but {_found(token)}", token)
        node = self.sum()
        self.close(")")
        return node

    def call(self, token: _Token) -> Node:
        name = token.text
        if name not in self.functions:
            self.refuse(f"unknown function '{name}'. {self.in_place_of(name)}", token)
        arguments = [] if self.ahead[-1].text == ")" else [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.close(")")
        if len(arguments) != self.functions[name]:
            self.refuse(f"{name} takes {counted(self.functions[name], 'argument')}", token)
        return self.join(token, name, *arguments)

    def in_place_of(self, name: str) -> str:
        """Advise on an unknown function. It names no like one: log10 is not log1p."""
        if name.lower() in self.functions:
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
        return Node(operation, operands, constant=constant, depth=depth)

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
