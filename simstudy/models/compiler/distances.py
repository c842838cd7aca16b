"""Write one row of a distance: a formula in the fitted cdf u, or in a fitted quantile q."""

import math
from collections.abc import Callable, Mapping

import sympy

from simstudy.models.compiler.interface import DistanceKernel, LawKernel
from simstudy.models.compiler.jets import Jet, Key, keys
from simstudy.models.compiler.law_kernels import inverse, terms_at
from simstudy.models.compiler.primitives import Expm1, Expr, Log, T, derivative
from simstudy.models.compiler.rewriting import Rewriter
from simstudy.models.compiler.symbolic import SymbolicLaw
from simstudy.models.compiler.translation import Translator
from simstudy.models.compiler.vectors import Register, where
from simstudy.models.formula import Node, parse
from simstudy.models.parameters import POSITIVE, REAL


def criterion_at(
    symbolic: SymbolicLaw,
    kernel: DistanceKernel,
    parameters: Mapping[Expr, Register],
    column: Callable[[str], Register],
) -> list[Register]:
    """Return the criterion's terms. It is written as a function of `T`, which stands for H or q."""
    tree, names = parse(kernel.criterion), keys(range(len(symbolic.u)), 2)
    if "q" in tree.names:
        inner, support = _quantile(symbolic, parameters, column("level"), column("time")), REAL
    else:
        given = {**parameters, T: column("time"), Log(T): column("log_time")}
        terms = terms_at(symbolic, LawKernel("H", 2), given)
        inner, support = Jet.of(names, (column("group") * term for term in terms)), POSITIVE
    columns = {name: sympy.Symbol(name) for name in tree.names if name in kernel.columns}
    known: dict[str | Node, Expr] = {"u": -Expm1(-T), "q": T}
    function = Rewriter(support).expression(tree, known | columns)
    translate = Translator({T: inner.value} | {x: column(name) for name, x in columns.items()})
    slope = derivative(function, T)
    value, slope, bend = map(translate, (function, slope, derivative(slope, T)))
    # Where u is 0 or 1 to the last digit, the derivatives of H may be infinite.
    level = (slope.equals(0) & bend.equals(0)) | inner.value.equals(math.inf)
    if support == POSITIVE:
        level |= inner.value.equals(0)
    _, *derivatives = inner.through(value, slope, bend).listed(names)
    return [value, *(where(level, 0, each) for each in derivatives)]


def _quantile(
    symbolic: SymbolicLaw, parameters: Mapping[Expr, Register], level: Register, near: Register
) -> Jet:
    """Differentiate H(q; u) = level twice, by the implicit function theorem."""
    q, t = inverse(symbolic, parameters, level, near), len(symbolic.u)
    terms = terms_at(symbolic, LawKernel("H", 2, time=True), {**parameters, T: q})
    H = Jet.of(keys(range(t + 1), 2), terms).terms
    factor = -1 / H[t,]
    found: dict[Key, Register] = {(j,): factor * H[j,] for j in range(t)}
    for j, k in keys(range(t), 2)[1 + t :]:
        through_q = H[t, j] * found[k,] + (H[t, k] + H[t, t] * found[k,]) * found[j,]
        found[j, k] = factor * (H[j, k] + through_q)
    return Jet({(): q, **found})
