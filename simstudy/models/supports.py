"""A typed law's support: as the user gives it, or as its formula shows it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simstudy.contract import Floats
from simstudy.errors import InputError
from simstudy.models.checks import trial_values
from simstudy.models.formula import Node, defined, parse
from simstudy.models.law import Law
from simstudy.models.parameters import REAL, UNIT

#: A number, or a formula in the parameters.
End = float | str

#: The value of each kind of formula at the start of the support, and at its end.
_AT_THE_ENDS = {"cdf": (0, 1), "survival": (1, 0), "cumulative_hazard": (0, math.inf)}
#: Towards the start, a law on the whole real line has next to no mass beyond this.
_FAR_BELOW, _NO_MASS = -100.0, 0.05
_ROUNDING = 1e-15


def with_support(law: Law, ends: Sequence[End]) -> Law:
    """Return a law between these ends. If it is discrete, both are among its values."""
    trees = [
        parse(end, known=defined(law.definitions)) if isinstance(end, str) else end for end in ends
    ]
    ends = [
        tree.constant if isinstance(tree, Node) and tree.constant is not None else end
        for tree, end in zip(trees, ends, strict=True)
    ]
    formulas = tuple(end if isinstance(end, str) else "" for end in ends)
    start, end = (_farthest(law, each, side) for side, each in enumerate(ends))
    if law.discrete and any(formulas):
        raise InputError("support: the ends of a discrete law must be numbers.")
    if law.kind == "pmf":
        if any(math.isfinite(each) and each % 1 for each in (start, end)):
            raise InputError("support: the ends of a pmf must be whole numbers.")
        start -= 1
    elif law.discrete:  # These are the ends of the continuous law.
        start, end = start - 1, end - 1
    return replace(law, support=(start, end), ends=(formulas[0], formulas[1]))


def _farthest(law: Law, end: End, side: int) -> float:
    """Return how far an end can go: downwards on side 0, and upwards on side 1."""
    if not isinstance(end, str):
        return end
    tree = parse(end, known=defined(law.definitions))
    if law.variable in tree.names:
        raise InputError(f"support: the end {end} depends on {law.variable}, by a definition.")
    if tree.name in law.parameters:
        return law.bounds[law.parameters.index(tree.name)][side]
    with np.errstate(all="ignore"):
        named = law.named(np.array(trial_values(law)))
        tried = tree.evaluate(dict.fromkeys(law.covariates, 1.0) | named)
    return 0.0 if side == 0 and np.all(tried >= 0) else REAL[side]


@np.errstate(all="ignore")
def shown_support(law: Law) -> tuple[End, End]:
    """Return the support of a formula that is typed without one.

    It starts or ends at a parameter if the cdf is 0 or 1 there, whatever the values. Otherwise it
    starts at 0, unless the formula has some of its mass below that.
    """
    tree, values = law.tree, law.named(np.array(trial_values(law)))

    def at(variable: object) -> Floats:
        return np.asarray(tree.evaluate(values | {law.variable: np.asarray(variable, float)}))

    if law.kind == "quantile":
        reached = [at(u) for u in UNIT]
        found = [[p for p in values if np.allclose(each, values[p])] for each in reached]
        is_real = bool(np.all(reached[0] == -np.inf))
    elif law.kind in _AT_THE_ENDS:
        first, _ = levels = _AT_THE_ENDS[law.kind]
        found = [
            [p for p in values if np.allclose(at(values[p]), level, rtol=0, atol=_ROUNDING)]
            for level in levels
        ]
        below, far_below = np.abs(at(0) - first), np.abs(at(_FAR_BELOW) - first)
        fades = np.all(far_below <= np.minimum(below, _NO_MASS))
        is_real = bool(fades and np.median(below) > _ROUNDING)
    else:
        return 0.0, math.inf
    starts, ends = found
    return starts[0] if starts else -math.inf if is_real else 0.0, ends[0] if ends else math.inf
