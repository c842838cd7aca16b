"""Write the instructions that compute an expression."""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from operator import add, mul

from simstudy.models.compiler import functions, jets, numerical, primitives
from simstudy.models.compiler.jets import Jet
from simstudy.models.compiler.primitives import Expr, Log, Part, derivative, is_variable, uses
from simstudy.models.compiler.vectors import Register, where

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
    primitives.Sin: functions.sine,
    primitives.Cos: partial(functions.sine, quarters=1),
    primitives.Atan: functions.arctan,
    primitives.Asinh: functions.arcsinh,
    primitives.Select: lambda condition, yes, no: where(condition > 0, yes, no),
}
_COUNTED: dict[Expr, Callable[..., Register]] = {
    primitives.Growth: functions.growth,
    primitives.LogGamma: functions.log_gamma,
}


class Translator:
    """Turns expressions into values, given those of the symbols, up to an order of derivatives."""

    def __init__(self, given: Mapping[Expr, Register], order: int = 0) -> None:
        self._known, self._order = dict(given), order
        self._given = given
        self._integrals: dict[Expr, Jet] = {}
        self._code = next(iter(given.values())).code
        self._tails: dict[Expr, tuple[list[Register], list[Register]]] = {}

    def __copy__(self) -> "Translator":
        """Return one that knows as much, and keeps to itself what it learns within a branch."""
        other = Translator(self._given, self._order)
        other._known, other._integrals = dict(self._known), dict(self._integrals)
        other._tails = dict(self._tails)
        return other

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
        if x.func == primitives.Root:
            return self._root(*x.args)
        if x.func in (primitives.LogIntegral, primitives.LogSum):
            return self._integral_term(*x.args)
        k, arguments = int(x.args[0]), x.args[1:]
        if x.func in _COUNTED:
            return _COUNTED[x.func](k, *map(self, arguments))
        if arguments not in self._tails:  # Both gamma tails and their derivatives come at once.
            shape, log_x = map(self, arguments)
            self._tails[arguments] = functions.log_gamma_tails(shape, log_x, self._order)
        return self._tails[arguments][x.func == primitives.LogGammaSurvival][k]

    def _at(self, variable: Expr, value: Register) -> "Translator":
        return Translator({**self._given, variable: value}, self._order)

    def _root(self, x: Expr, function: Expr, target: Expr) -> Register:
        def evaluate(value: Register) -> tuple[Register, Register]:
            at = self._at(x, value)
            return at(function), at(derivative(function, x))

        return numerical.root(evaluate, self(target))

    def _integral_term(
        self, symbols: Expr, part: Expr, x: Expr, g: Expr, end: Expr, *limits: Expr
    ) -> Register:
        """One pass gives all the derivatives of an integral or a sum, and both tails of a law."""
        variables = [each for each in self._given if is_variable(each) and uses(g, each)]
        is_tail = int(part) in (Part.LOWER_TAIL, Part.UPPER_TAIL)
        start = self._at(x, self(end))
        height = start(g)
        slope = self._at(x, self(end) + 1)(g) - height if limits else start(derivative(g, x))
        direction = self._code.constant(math.copysign(1, part))
        wanted = direction
        if is_tail:  # downhill lies the smaller tail
            direction = where(slope < 0, 1, -1)

        def integrand(value: Register) -> Jet:
            at = self._at(x, value)
            names = jets.keys(range(len(variables)), self._order)
            names = [name for name in names if len(name) <= self._order]
            terms = (reduce(derivative, [variables[j] for j in name], g) for name in names)
            return Jet.of(names, map(at, terms))

        if (key := (is_tail or part, x, g, end)) not in self._integrals:
            if limits:
                lowest, highest = map(self, limits)
                first = where(direction > 0, self(end) + 1, self(end))
                last = where(direction > 0, highest, lowest)
                found = numerical.log_sum(integrand, first, last, direction)
            else:
                found = numerical.log_integral(integrand, self(end), direction, height, slope)
            self._integrals[key] = found
        jet = self._integrals[key]
        if is_tail:
            rest = functions.log1mexp(jet.value)
            odds = functions.exp(jet.value - rest)
            other = jet.through(rest, -odds, -odds * (1 + odds))
            jet = jets.choose(direction.equals(wanted), jet, other)
        return jet.terms[tuple(sorted(map(variables.index, symbols), reverse=True))]
