"""Values that carry their derivatives, so that the rules of calculus are applied in one place."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from operator import add

from simstudy.models.compiler import functions
from simstudy.models.compiler.vectors import Register, where

#: The variables in which a term is a derivative: none, one, or two in falling order.
Key = tuple[int, ...]


def keys(variables: Iterable[int], order: int) -> list[Key]:
    """List the terms of a function, in the order in which kernels write them.

    >>> keys(range(2), 2)
    [(), (0,), (1,), (0, 0), (1, 0), (1, 1)]
    """
    own = list(variables) if order else []
    return [(), *((a,) for a in own), *((a, b) for a in own for b in own if b <= a)]


@dataclass(frozen=True)
class Jet:
    """A function's terms up to the second order. Those that are left out are 0."""

    terms: Mapping[Key, Register]

    @classmethod
    def of(cls, names: Sequence[Key], values: Iterable[Register]) -> "Jet":
        """Name as many of the values as there are names."""
        return cls(dict(zip(names, values, strict=False)))

    @property
    def value(self) -> Register:
        """The function itself."""
        return self.terms[()]

    def listed(self, names: Iterable[Key]) -> list[Register]:
        """Return these terms."""
        return [self.terms.get(name, self.value.code.constant(0)) for name in names]

    def __add__(self, other: "Jet") -> "Jet":
        return _collected([*self.terms.items(), *other.terms.items()])

    def __sub__(self, other: "Jet") -> "Jet":
        return self + Jet({key: -term for key, term in other.terms.items()})

    def __mul__(self, other: "Jet") -> "Jet":
        pairs = product(self.terms.items(), other.terms.items())
        return _collected(
            (tuple(sorted(a + b, reverse=True)), x * (y + y if a == b != () else y))
            for (a, x), (b, y) in pairs
            if len(a + b) <= 2
        )

    def through(self, value: Register, slope: Register, bend: Register) -> "Jet":
        """Apply the chain rule, given a function's value and two derivatives at this value."""
        firsts = {key[0]: term for key, term in self.terms.items() if len(key) == 1}
        products = [((a, b), bend * firsts[a] * firsts[b]) for a, b in product(firsts, repeat=2)]
        linear = [(key, slope * term) for key, term in self.terms.items() if key]
        return _collected([((), value), *linear, *(x for x in products if x[0][0] >= x[0][1])])

    def substituted(self, last: int, inner: "Jet") -> "Jet":
        """Put a function of later variables in place of the variable ``last``."""
        if (last,) not in self.terms:
            return self
        own = Jet({key: term for key, term in self.terms.items() if last not in key})
        chained = inner.through(self.value, self.terms[last,], self.terms[last, last])
        firsts = [(key[0], term) for key, term in inner.terms.items() if len(key) == 1]
        mixed = {(a, j): self.terms[last, j] * slope for a, slope in firsts for j in range(last)}
        return Jet(dict([*own.terms.items(), *chained.terms.items(), *mixed.items()]))


def constant(value: Register) -> Jet:
    """Return a jet without derivatives."""
    return Jet({(): value})


def choose(condition: Register, yes: Jet, no: Jet) -> Jet:
    """Choose lane by lane."""
    names = dict.fromkeys([*yes.terms, *no.terms])
    return Jet({k: where(condition, yes.terms.get(k, 0), no.terms.get(k, 0)) for k in names})


def exp(x: Jet) -> Jet:
    """Return e^x."""
    value = functions.exp(x.value)
    return x.through(value, value, value)


def log(x: Jet) -> Jet:
    """Return log x. The ratios to x are taken first, as their parts' squares might overflow."""
    one = x.value.code.constant(1)
    return (x * constant(1 / x.value)).through(functions.log(x.value), one, -one)


def log_add(x: Jet, y: Jet) -> Jet:
    """Return log(e^x + e^y). One of no weight may have any derivatives."""
    gap = where(y.value.equals(-math.inf), -math.inf, y.value - x.value)
    ratio = functions.exp(-abs(gap))
    major = 1 / (1 + ratio)
    minor = ratio * major
    shares = where(gap > 0, minor, major), where(gap > 0, major, minor)
    value = where(gap > 0, y.value, x.value) + functions.log1p(ratio)
    x, y = (choose(share.equals(0), Jet({}), z) for share, z in zip(shares, (x, y), strict=True))
    slopes = [(key, term) for key, term in (y - x).terms.items() if len(key) == 1]
    bend = [(a + b, major * minor * p * q) for (a, p), (b, q) in product(slopes, slopes) if a >= b]
    mean = x * constant(shares[0]) + y * constant(shares[1])
    return _collected([((), value), *((k, term) for k, term in mean.terms.items() if k), *bend])


def _collected(parts: Iterable[tuple[Key, Register]]) -> Jet:
    groups: dict[Key, list[Register]] = {}
    for key, part in parts:
        groups.setdefault(key, []).append(part)
    return Jet({key: reduce(add, group) for key, group in groups.items()})
