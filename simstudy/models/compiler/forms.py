"""A law's H and log h as stable expressions in the unbounded parameters, with derivatives."""

from dataclasses import dataclass
from functools import lru_cache

import sympy

from simstudy.models.compiler.interface import Definition
from simstudy.models.compiler.primitives import Expr, T, derivative
from simstudy.models.compiler.stable import ONE, Rewriter, bounded
from simstudy.models.formula import parse


@dataclass(frozen=True)
class Forms:
    """The expressions of a law, in `T` and the symbols ``u``."""

    law: Definition
    u: tuple[Expr, ...]
    cumulative: Expr
    log_hazard: Expr

    def terms(self, function: Expr, order: int, time: bool) -> list[Expr]:
        """Return a function's terms, in the order that `Variant` describes."""
        variables = (*self.u, T) if time else self.u
        gradient = [derivative(function, x) for x in variables if order >= 1]
        triangle = [(i, j) for i in range(len(variables)) for j in range(i + 1) if order >= 2]
        return [function, *gradient, *(derivative(gradient[i], variables[j]) for i, j in triangle)]


@lru_cache(maxsize=64)
def forms_of(law: Definition) -> Forms:
    """Return the forms of a law."""
    rewriter = Rewriter(law.support)
    u = sympy.symbols(f"u:{len(law.parameters)}")
    names = dict(zip(law.parameters, map(bounded, u, law.bounds), strict=True))
    cumulative = rewriter.expression(parse(law.formula), {"t": T, **names})
    if law.kind == "survival":
        cumulative = -rewriter.log(cumulative)
    elif law.kind == "cdf":
        cumulative = -rewriter.log(rewriter.add(ONE, -cumulative))
    return Forms(law, u, cumulative, rewriter.log(derivative(cumulative, T)))
