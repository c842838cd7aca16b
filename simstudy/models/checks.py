"""Test on a grid of times whether a formula is a law, and name a point where it is not."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simstudy.contract import Floats
from simstudy.errors import InputError
from simstudy.models.compiler import loading
from simstudy.models.compiler.interface import Definition, Variant
from simstudy.models.formula import Node, parse
from simstudy.models.operations import OPERATIONS
from simstudy.models.parameters import to_bounded

# Unbounded times: steps of 2% from 1e-13 to 1e13, and longer ones from 1e-300 to 1e300.
_GRID = np.concatenate([np.arange(-690, -30), np.arange(-1500, 1500) / 50, np.arange(30, 691)])
_ROUNDING = 1e-9


def trial_values(law: Definition) -> list[Floats]:
    """Return parameters of moderate size, in rising and in falling order."""
    spread = np.linspace(-1, 1.1, len(law.parameters))
    points = [centre + tilt * spread for centre in (0.4, -0.7, 1.5) for tilt in (0.2, 1, -1)]
    return list(to_bounded(points, law.bounds))


def require_law(law: Definition, candidates: Sequence[Floats]) -> None:
    """Raise `InputError` unless a typed formula is a law for one of these parameters."""
    if law.name.isidentifier():  # a built-in, which is a law for all of them
        return
    with np.errstate(all="ignore"):
        if all(_fault(law, theta) for theta in candidates):
            theta = candidates[0]
            values = ", ".join(f"{n} = {v:.4g}" for n, v in zip(law.parameters, theta, strict=True))
            what = "mean function" if law.kind == "mean" else "distribution"
            raise InputError(
                f"{law.kind} '{law.name}' is no {what}: with {values}, {_fault(law, theta)}. "
                "Check the formula, its bounds and its support."
            )


def _fault(law: Definition, theta: Floats) -> str | None:
    t = np.unique(to_bounded(_GRID[:, None], [law.support]))
    t = t[(law.support[0] < t) & (t < law.support[1])]
    shown = _formula_values(law, t, theta)
    probability = law.kind in ("survival", "cdf")
    # This rises from 0: to 1 if it is a probability, and to infinity if it is a cumulative hazard.
    rising = 1 - shown if law.kind == "survival" else shown
    top = 1 if probability else np.inf

    def at(places: Any) -> str:
        """Describe the one of these places whose time is the least extreme."""
        index = min(np.atleast_1d(places), key=lambda each: abs(np.log(t[each])))
        return f"{shown[index]:.6g} at t = {t[index]:.6g}"

    known = np.flatnonzero(~np.isnan(rising))
    if len(wrong := np.flatnonzero((rising < -_ROUNDING) | (rising > top + _ROUNDING))):
        return f"it is {at(wrong)}, {'outside [0, 1]' if probability else 'below 0'}"

    # Where nothing has happened yet, or everything has, an overflow does no harm.
    early = np.flatnonzero(rising < _ROUNDING).max(initial=-1)
    done = 1 - _ROUNDING if probability else 1e9 if law.kind == "mean" else 25
    late = np.flatnonzero(rising > done).min(initial=len(t))
    between = np.arange(len(t))[max(early - 3, 0) : late + 2]
    gaps = between[np.isnan(rising[between]) & (np.abs(np.log(t[between])) < 100)]
    if len(gaps) or len(known) < 4:
        return f"it is {at(gaps if len(gaps) else np.arange(len(t)))}, which is not a number"

    highest = np.maximum.accumulate(rising[known])
    if len(falls := known[rising[known] < highest * (1 - _ROUNDING) - _ROUNDING]):
        peak = known[np.argmax(rising[known[known < falls[0]]])]
        lowest = falls[np.argmax(rising[falls] <= (rising[peak] + rising[falls].min()) / 2)]
        verb = "rises" if law.kind == "survival" else "falls"
        return f"it {verb} from {at(peak)} to {at(lowest)}"

    # A limit may be reached too slowly to be seen, so it is wrong only if the values have settled.
    first, last, reach = known[0], known[-1], min(200, len(known) // 4)
    if rising[first] > max(_ROUNDING, 0.999 * rising[known[reach]]):
        return f"it is {at(first)}, but must start at {int(law.kind == 'survival')}"
    if law.kind == "mean":
        return None if rising[last] > 0 else f"it is still {at(last)}"
    left = 1 - rising if probability else np.exp(-rising)
    if left[last] > max(_ROUNDING, 0.999 * left[known[-reach]]):
        end = {"survival": "fall to 0", "cdf": "rise to 1"}.get(law.kind, "grow without limit")
        return f"it is {at(last)}, but must {end}"
    return None


def _formula_values(law: Definition, t: Floats, theta: Floats) -> Floats:
    """Evaluate the formula by its kernel, and literally where that finds no cumulative hazard."""
    values = {"t": t, **dict(zip(law.parameters, theta, strict=True))}

    def literal(node: Node) -> Any:
        if not node.operands:
            return values[node.name] if node.name else node.constant
        return OPERATIONS[node.operation].value(*map(literal, node.operands))

    cumulative = loading.value(law, Variant("H"), t, theta)
    forms = {"survival": np.exp(-cumulative), "cdf": -np.expm1(-cumulative)}
    compiled = forms.get(law.kind, cumulative)
    return np.where(np.isnan(compiled), literal(parse(law.formula)), compiled)
