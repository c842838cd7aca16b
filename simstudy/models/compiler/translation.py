"""Write the instructions that compute an expression."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from operator import add, mul

from simstudy.models.compiler import elementary, primitives, special
from simstudy.models.compiler.primitives import Expr
from simstudy.models.compiler.vectors import Value

_FUNCTIONS: dict[Expr, Callable[..., Value]] = {
    primitives.Exp: elementary.exp,
    primitives.Expm1: elementary.expm1,
    primitives.ExpExcess: elementary.exp_excess,
    primitives.Log: elementary.log,
    primitives.Log1p: elementary.log1p,
    primitives.Softplus: elementary.softplus,
    primitives.LogSoftplus: elementary.log_softplus,
    primitives.LogAdd: elementary.log_add,
    primitives.LogFailure: elementary.log_failure,
    primitives.OtherTail: elementary.other_tail,
    primitives.LogNormalCdf: special.log_normal_cdf,
}
_COUNTED: dict[Expr, Callable[..., Value]] = {
    primitives.Growth: elementary.growth,
    primitives.LogGamma: special.log_gamma,
}


class Translator:
    """Turns expressions into values, given those of the symbols, up to an order of derivatives."""

    def __init__(self, given: Mapping[Expr, Value], order: int = 0) -> None:
        self._known, self._order = dict(given), order
        self._code = next(iter(given.values())).code
        self._tails: dict[Expr, tuple[list[Value], list[Value]]] = {}

    def __call__(self, x: Expr) -> Value:
        if x not in self._known:
            self._known[x] = self._translate(x)
        return self._known[x]

    def _translate(self, x: Expr) -> Value:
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
            return special.power(self(x.base), int(x.exp))
        if x.func in _FUNCTIONS:
            return _FUNCTIONS[x.func](*map(self, x.args))
        k, arguments = int(x.args[0]), x.args[1:]
        if x.func in _COUNTED:
            return _COUNTED[x.func](k, *map(self, arguments))
        if arguments not in self._tails:  # Both gamma tails and their derivatives come at once.
            shape, log_x = map(self, arguments)
            self._tails[arguments] = special.log_gamma_tails(shape, log_x, self._order)
        return self._tails[arguments][x.func == primitives.LogGammaSurvival][k]
